"""The first steps of a batch of trials: who takes part, their arms, and the random numbers for their outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Family, Flags, Floats, Indices, Key, Population, Purpose, stream_keys
from sigacy._spec.design import Design

# A rule that looks at the joint strata keeps a counter for each. With more than this many, it is cheaper to number
# only those that a trial meets.
MOST_COUNTERS = 1_024

RUNS = 2  # of the whole rule, each from its own substream. The re-runs of the comparisons take those after them.

PAIRS = SHEAF // 2  # the replicates on one sequence, which together are one sheaf of its paths
FEWEST_SEQUENCES = 200  # with so many, a calibration's error comes from its paths, and hardly from its sequences


class Participants(NamedTuple):
    """Arrays are [participant, trial], in order of enrolment."""

    strata: Indices
    profiles: Indices  # see `Profiles`
    groups: Indices  # the counter that the rule keeps for the participant's stratum
    group_count: int
    first_trial: int = 0  # the batch's place among all the trials of a run
    share: int = 1  # consecutive trials that have the same sequence of participants

    @classmethod
    def of(cls, strata: Indices, rule: inputs.CompiledRule, first_trial: int = 0, share: int = 1) -> "Participants":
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


@dataclass(frozen=True, eq=False)
class Enrolment:
    """An endless supply of trials. Trial t depends on the seed, the family, ``share`` and t alone."""

    population: Population
    rule: inputs.CompiledRule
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
        rule: inputs.CompiledRule,
        participants: Participants,
        substream: int,
        recorded: Flags | None = None,
        likeliest: Flags | None = None,
    ) -> Flags:
        arms, groups = np.empty(participants.strata.shape, np.uint8), (participants.groups, participants.group_count)
        stream = self.keys[Purpose.ALLOCATION], participants.first_trial, substream
        _kernels.active.allocate_general_trials(rule, *stream, participants.strata, *groups, recorded, arms, likeliest)
        return arms


def allocate_pairs(enrolment: Enrolment, participants: Participants) -> Flags:
    """What `Enrolment.allocate_twice` gives, in law, for an enrolment whose share is `PAIRS`."""
    states, key = np.empty(participants.strata.shape, np.uint8), enrolment.keys[Purpose.PATHS]
    for sequence, own in participants.sequences():
        strata, groups = (
            np.ascontiguousarray(each[:, own.start]) for each in (participants.strata, participants.groups)
        )
        first_pair = (participants.first_trial + own.start) % PAIRS
        _kernels.active.allocate_pairs(
            enrolment.rule, key, sequence, strata, groups, participants.group_count, first_pair, states[:, own]
        )
    return states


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
