"""Enrolling simulated participants, and allocating them."""

from dataclasses import dataclass

import numpy as np

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Family, Flags, Floats, Key, Population, Purpose, stream_keys
from sigacy._spec.design import Design
from sigacy._trials.participants import Participants

RUNS = 2  # of the whole rule, each from its own substream. The re-runs of the comparisons take those after them.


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
        rule = design.rule._compile(strata, design._arms)
        return cls(Population.of(strata.probability), rule, stream_keys(seed, family), share)

    def enrol(self, first: int, count: int, n: int) -> Participants:
        """The first n participants of ``count`` trials, from trial number ``first`` on."""
        sequences = np.arange(first, first + count) // self.share
        strata = np.empty((n, sequences[-1] - sequences[0] + 1), np.int32)
        _kernels.active.draw_strata(self.keys[Purpose.STRATA], int(sequences[0]), self.population, strata)
        if self.share > 1:
            by_sequence, strata = strata, np.empty((n, count), np.int32)
            _kernels.active.repeat_columns(by_sequence, np.bincount(sequences - sequences[0]).astype(np.int32), strata)
        return Participants.of(strata, self.rule, first, self.share)

    def allocate(self, participants: Participants) -> Flags:
        """Each participant's arm, with 0 for control."""
        if self.rule.lots is None:
            return self._run_plain(participants, twice=False)
        return self._run_general(self.rule, participants, 0)

    def allocate_twice(self, participants: Participants) -> Flags:
        """For two arms: each participant's arm on one run of the rule, plus 2 times their arm on another."""
        if self.rule.lots is None:
            return self._run_plain(participants, twice=True)
        first, second = (self._run_general(self.rule, participants, run) for run in range(RUNS))
        return first + second + second

    def reallocate(self, participants: Participants, arms: Flags, treatment: int) -> Flags:
        """Everyone's arm on another run, which holds those whose ``arms`` are neither control nor the treatment."""
        rule = self.rule.holding_all_but(treatment)
        if rule is self.rule:  # nobody is held
            return self.allocate_twice(participants) // 2
        return self._run_general(rule, participants, RUNS + treatment, np.ascontiguousarray(arms))

    def allocate_and_guess(self, participants: Participants) -> tuple[Flags, Floats]:
        """The arms of `allocate`, and the chance that each was guessed by naming one of the likeliest arms."""
        noted = np.empty(participants.strata.shape, np.uint8)
        if self.rule.lots is None:
            return self._run_plain(participants, twice=False, half_points=noted), noted / 2
        arms = self._run_general(self.rule, participants, 0, likeliest=noted)
        bits_set = np.array([byte.bit_count() for byte in range(256)])
        return arms, (noted >> arms & 1) / bits_set[noted]

    def _run_plain(self, participants: Participants, *, twice: bool, half_points: Flags | None = None) -> Flags:
        arms, groups = np.empty(participants.strata.shape, np.uint8), (participants.groups, participants.group_count)
        key, first = self.keys[Purpose.ALLOCATION], participants.first_trial
        _kernels.active.allocate_trials(self.rule, key, first, participants.strata, *groups, twice, arms, half_points)
        return arms

    def _run_general(
        self,
        rule: inputs.Rule,
        participants: Participants,
        substream: int,
        recorded: Flags | None = None,
        likeliest: Flags | None = None,
    ) -> Flags:
        arms, groups = np.empty(participants.strata.shape, np.uint8), (participants.groups, participants.group_count)
        stream = self.keys[Purpose.ALLOCATION], participants.first_trial, substream
        _kernels.active.allocate_general_trials(rule, *stream, participants.strata, *groups, recorded, arms, likeliest)
        return arms
