"""The three version numbers that every result records."""

VERSION = "3.0.0"

# The layout of stored results. Every earlier layout must still load.
FORMAT_VERSION = 3

# The map from a call and its seed to counts. Raise it whenever an existing call would give other counts.
STREAM_VERSION = 3

# The stream versions that `verify` can run again to the count. They draw the same random numbers. Version 1 had no
# null-variance floor, left the lattice tail out of a trial with a missing outcome, and took a confidence interval
# from the tails of the hypothesis that was asked. Neither it nor version 2 studentized a test. Their score for tied
# event times was a mistake, and is not kept.
REPRODUCIBLE_STREAMS = (1, 2, 3)
