"""When participants enter a trial."""

from typing import NamedTuple

import numpy as np

from sigacy._kernels.inputs import Floats


class Accrual(NamedTuple):
    """The rate of entry rises linearly from 0 during the ramp, and is level afterwards. Dates count from its start."""

    length: float
    ramp_up: float

    @property
    def _length_at_full_rate(self) -> float:
        return self.length - self.ramp_up / 2

    def share_by(self, dates: Floats | float) -> Floats:
        """The share of participants who have entered by each date."""
        if self.length == 0:
            return np.where(np.asarray(dates) >= 0, 1.0, 0.0)
        elapsed = np.clip(dates, 0, self.length)
        on_ramp = np.minimum(elapsed, self.ramp_up)
        entered = elapsed - on_ramp
        if self.ramp_up:
            entered += on_ramp**2 / (2 * self.ramp_up)
        return np.asarray(entered / self._length_at_full_rate)

    def dates(self, arrivals: Floats, total: Floats) -> Floats:
        """The inverse of `share_by`, at the shares ``arrivals / total``."""
        dates = arrivals * (self._length_at_full_rate / total)
        if self.ramp_up:
            on_ramp = np.minimum(dates, self.ramp_up / 2)
            dates -= on_ramp
            on_ramp *= 2 * self.ramp_up
            dates += np.sqrt(on_ramp, out=on_ramp)
        return dates
