"""What the user specifies: designs, rules, outcomes, hypotheses and analyses. Nothing here simulates."""
