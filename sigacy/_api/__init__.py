"""The public functions. Each checks all its arguments, then runs jobs, then assembles a dataset."""
