"""Jobs over the paths of one given sequence of participants. Their chunks are read one by one, not summed."""

from dataclasses import dataclass, replace

import numpy as np

from sigacy import _kernels
from sigacy._execution import Totals
from sigacy._inference.evidence import Evidence
from sigacy._inference.randomization import count_extreme
from sigacy._inference.trials import Participants
from sigacy._kernels.inputs import BLOCK, Floats, Indices, Key, Rule
from sigacy._simulation.batches import chunk_size


def _whole_blocks(count: int, nanoseconds_each: float) -> int:
    return -(-chunk_size(count, nanoseconds_each) // BLOCK) * BLOCK


@dataclass(frozen=True, eq=False)
class AllocationJob:
    rule: Rule
    participants: Participants
    key: Key
    count: int

    unit = "paths"

    @property
    def chunk_size(self) -> int:
        return _whole_blocks(self.count, self.participants.strata.size)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        strata, groups, group_count = (
            self.participants.strata[:, 0],
            self.participants.groups[:, 0],
            self.participants.group_count,
        )
        arms = np.empty((stop - start, len(strata)), np.uint8)
        _kernels.active.allocate_paths(self.rule, self.key, 0, start // BLOCK, strata, groups, group_count, arms)
        return {"arms": arms}


@dataclass(frozen=True, eq=False)
class RerandomizationJob:
    """For each score of an observed trial: the count of extreme paths, and T* on every path."""

    evidence: Evidence
    scores: Floats  # [score, participant]
    sides: Indices
    stretch: Floats
    count: int

    unit = "paths"

    @property
    def chunk_size(self) -> int:
        return _whole_blocks(self.count, 0.1 * self.scores.size)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        statistics = np.empty((len(self.scores), 1, stop - start))
        evidence, paths = replace(self.evidence, cancel=cancel), range(start, stop)
        extreme = count_extreme(evidence, self.scores[:, None], self.sides, self.stretch[:, None], paths, statistics)
        return {"extreme": extreme[:, 0], "statistics": statistics[:, 0]}
