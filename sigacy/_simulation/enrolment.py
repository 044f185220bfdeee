"""Drawing participants and allocating them."""

from dataclasses import dataclass

import numpy as np

from sigacy import _kernels
from sigacy._inference.allocation import kernel_rule
from sigacy._inference.trials import Participants
from sigacy._kernels.inputs import Family, Flags, Key, Population, Purpose, Rule, stream_keys
from sigacy._spec.design import Design


@dataclass(frozen=True, eq=False)
class Enrolment:
    """An endless supply of trials. Trial t depends on the seed, the family and t alone."""

    population: Population
    rule: Rule
    keys: dict[Purpose, Key]

    @classmethod
    def of(cls, design: Design, seed: int, family: Family) -> "Enrolment":
        strata = design._strata
        return cls(Population.of(strata.probability), kernel_rule(design.rule, strata), stream_keys(seed, family))

    @property
    def stratum_count(self) -> int:
        return len(self.population.upper)

    def trials(
        self, first: int, count: int, n: int, *, twice: bool = False, guesses: Flags | None = None
    ) -> tuple[Participants, Flags]:
        """The participants and their arms, as [participant, trial].

        With ``twice`` the rule is run twice, and an arm is the pair: the first run's + 2 * the second run's.
        ``guesses`` receives the half points won by guessing the likelier arm: 2 if right, 0 if wrong, 1 between equals.
        """
        strata, arms = np.empty((n, count), np.int32), np.empty((n, count), np.uint8)
        _kernels.active.draw_strata(self.keys[Purpose.STRATA], first, self.population, strata)
        participants = Participants.of(strata, self.stratum_count)
        key, groups = self.keys[Purpose.ALLOCATION], (participants.groups, participants.group_count)
        _kernels.active.allocate_trials(self.rule, key, first, strata, *groups, twice, arms, guesses)
        return participants, arms
