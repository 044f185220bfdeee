"""The parts of a finished trial's table as plain arrays, with the sentences that say how each was read."""
