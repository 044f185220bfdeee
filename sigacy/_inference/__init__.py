"""Scores and p-values for a batch of trials. An observed trial is a batch of one."""
