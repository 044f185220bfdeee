"""The three version numbers that every result records."""

VERSION = "1.0.0"

# The layout of stored results. Raise it only together with a tested migration from every earlier layout.
FORMAT_VERSION = 1

# The map from a seed to simulated trials and paths. Raise it whenever an existing call would give other counts.
STREAM_VERSION = 1
