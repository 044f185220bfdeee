"""Enrolling simulated participants, and allocating them."""

from dataclasses import dataclass

import numpy as np

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Family, Flags, Key, Population, Purpose, stream_keys
from sigacy._spec.design import Design
from sigacy._trials.participants import Participants


@dataclass(frozen=True, eq=False)
class Enrolment:
    """An endless supply of trials. Trial t depends on the seed, the family, ``share`` and t alone."""

    population: Population
    rule: inputs.Rule
    keys: dict[Purpose, Key]
    share: int = 1  # consecutive trials that have the same sequence of participants

    @classmethod
    def of(cls, design: Design, seed: int, family: Family, share: int = 1) -> "Enrolment":
        strata = design._strata
        return cls(Population.of(strata.probability), design.rule._compile(strata), stream_keys(seed, family), share)

    def enrol(self, first: int, count: int, n: int) -> Participants:
        """The first n participants of ``count`` trials, from trial number ``first`` on."""
        sequences = np.arange(first, first + count) // self.share
        strata = np.empty((n, sequences[-1] - sequences[0] + 1), np.int32)
        _kernels.active.draw_strata(self.keys[Purpose.STRATA], int(sequences[0]), self.population, strata)
        if self.share > 1:
            strata = np.repeat(strata, np.bincount(sequences - sequences[0]), axis=1)
        return Participants.of(strata, self.rule, first, self.share)

    def allocate(self, participants: Participants, guesses: Flags | None = None) -> Flags:
        """Each participant's arm. ``guesses`` receives the half points won by guessing the likelier arm: 2 if that is
        right, 0 if it is wrong, and 1 between equals."""
        return self._run(participants, False, guesses)

    def allocate_twice(self, participants: Participants) -> Flags:
        """Each participant's arm on one run of the rule, plus 2 times their arm on another."""
        return self._run(participants, True, None)

    def _run(self, participants: Participants, twice: bool, guesses: Flags | None) -> Flags:
        arms, groups = np.empty(participants.strata.shape, np.uint8), (participants.groups, participants.group_count)
        key, first = self.keys[Purpose.ALLOCATION], participants.first_trial
        _kernels.active.allocate_trials(self.rule, key, first, participants.strata, *groups, twice, arms, guesses)
        return arms
