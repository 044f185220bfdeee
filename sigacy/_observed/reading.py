"""What an outcome's reader gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution


class OutcomeReading(NamedTuple):
    """Arrays have a value for each participant."""

    values: NDArray[np.float64]  # measurements, 0 and 1, or times; NaN where missing
    events: NDArray[np.float64] | None  # 1 for the event and 0 for none, if the type has events
    sentences: list[str]
    cautions: list[Caution]
    exposure: NDArray[np.float64] | None = None  # of a count
    categories: tuple[str, ...] = ()  # of an ordinal outcome, rising; the values are places in this list

    def in_order(self, rows: NDArray[np.intp]) -> "OutcomeReading":
        events, exposure = (None if each is None else each[rows] for each in (self.events, self.exposure))
        return self._replace(values=self.values[rows], events=events, exposure=exposure)
