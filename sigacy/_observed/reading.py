"""What an outcome's reader gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class OutcomeReading(NamedTuple):
    """Arrays have a value for each participant."""

    values: NDArray[np.float64]  # measurements, 0 and 1, or times; NaN where missing
    events: NDArray[np.float64] | None  # 1 for the event and 0 for none, if the type has events
    sentences: list[str]
    cautions: list[str]

    def in_order(self, rows: NDArray[np.intp]) -> "OutcomeReading":
        return self._replace(values=self.values[rows], events=None if self.events is None else self.events[rows])
