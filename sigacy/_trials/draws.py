"""The random numbers from which outcomes are generated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import Floats, Key, Purpose


class Draws(NamedTuple):
    """A batch's random numbers, as [participant, trial].

    They depend on the purpose, the trial and the participant alone. So they are the same for every effect and
    sample size, and asking twice for one purpose gives the same numbers.
    """

    keys: Mapping[Purpose, Key]
    first_trial: int
    shape: tuple[int, ...]

    def uniform(self, purpose: Purpose, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        _kernels.active.draw_uniform(self.keys[purpose], self.first_trial, out)
        return out

    def exponential(self, purpose: Purpose) -> Floats:
        """With mean 1, as [trial, participant], which is how times are sorted."""
        out = np.empty(self.shape[::-1])
        _kernels.active.draw_exponential(self.keys[purpose], self.first_trial, False, out)
        return out

    def arrivals(self, purpose: Purpose) -> Floats:
        """Running sums of `exponential`, for one more than there are participants."""
        out = np.empty((self.shape[1], self.shape[0] + 1))
        _kernels.active.draw_exponential(self.keys[purpose], self.first_trial, True, out)
        return out

    def normal(self, purpose: Purpose, sd: float = 1.0, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        _kernels.active.draw_normal(self.keys[purpose], self.first_trial, sd, out)
        return out
