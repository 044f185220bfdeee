"""The analysis of a finished trial: its tests, estimates and intervals. It is a batch of one trial."""
