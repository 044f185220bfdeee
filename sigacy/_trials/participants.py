"""Who takes part in each trial of a batch."""

from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Indices

# A rule that looks at the joint strata keeps a counter for each. With more than this many, it is cheaper to number
# only those that a trial meets.
MOST_COUNTERS = 1_024


class Participants(NamedTuple):
    """Arrays are [participant, trial], in order of enrolment."""

    strata: Indices
    profiles: Indices  # see `Profiles`
    groups: Indices  # the counter that the rule keeps for the participant's stratum
    group_count: int
    first_trial: int = 0  # the batch's place among all the trials of a run
    share: int = 1  # consecutive trials that have the same sequence of participants

    @classmethod
    def of(cls, strata: Indices, rule: inputs.Rule, first_trial: int = 0, share: int = 1) -> "Participants":
        stratum_count = rule.terms.codes.shape[1]
        if stratum_count <= MOST_COUNTERS or not rule.terms.has_own_stratum:
            return cls(strata, strata, strata, stratum_count, first_trial, share)
        return cls(strata, strata, numbered_as_met(strata), min(stratum_count, len(strata)), first_trial, share)

    def first(self, n: int) -> "Participants":
        return self._replace(strata=self.strata[:n], profiles=self.profiles[:n], groups=self.groups[:n])

    def sequences(self) -> list[tuple[int, slice]]:
        """The number of each sequence of participants in the batch, and the trials that share it."""
        first, stop = self.first_trial, self.first_trial + self.strata.shape[1]
        return [
            (sequence, slice(max(sequence * self.share, first) - first, min((sequence + 1) * self.share, stop) - first))
            for sequence in range(first // self.share, (stop - 1) // self.share + 1)
        ]


def numbered_as_met(levels: Indices) -> Indices:
    """Renumber each trial's levels in order of arrival, so that all are below the number of participants."""
    numbers = np.empty_like(levels)
    _kernels.active.number_groups(levels, numbers, np.empty((0, levels.shape[1]), np.int32))
    return numbers
