"""A finished trial's table as plain arrays, with the sentences that say how it was read."""

from sigacy._observed.columns import Columns
from sigacy._observed.recorded import Recorded, read_trial

__all__ = ["Columns", "Recorded", "read_trial"]
