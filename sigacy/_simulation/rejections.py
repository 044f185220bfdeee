"""Simulated trials, tested by every method: the job behind power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sigacy._execution import Totals
from sigacy._inference.evidence import Calibration, Evidence, Plan
from sigacy._inference.methods import METHODS
from sigacy._inference.trials import samples
from sigacy._inference.variances import variances
from sigacy._kernels.inputs import Indices
from sigacy._simulation.batches import chunk_size, sum_batches
from sigacy._simulation.enrolment import Enrolment
from sigacy._simulation.model import Draws, Model


@dataclass(frozen=True, eq=False)
class RejectionsJob:
    """Totals are over [n, effect, boundary, analysis], and then:

    - rejections, and with rt ``shared`` (the trials that rt rejects too), by method;
    - ``floored`` (the trials where V_R's floor acted), by method;
    - with a SIGA method, ``ratio`` (the sum of V_raw / V_S) by side, and ``safeguards``;
    - with SIGA-R, the sums of V_R (``randomization``) and of its terms ``paired`` and ``between``, by side.
    """

    enrolment: Enrolment
    model: Model
    plan: Plan
    methods: Sequence[str]
    sizes: Sequence[int]  # rising
    calibrations: Mapping[int, Calibration]
    count: int

    unit = "trials"

    @property
    def columns(self) -> int:
        return len(self.model.effects) * self.plan.tests.limits.size * len(self.plan.adjustments)

    @property
    def chunk_size(self) -> int:
        groups = min(self.enrolment.stratum_count, self.sizes[-1])
        cost = self.sizes[-1] * (3 + len(self.model.effects)) + len(self.sizes) * groups * 5 * (6 + self.columns)
        if self.plan.rerandomized:
            paths = self.plan.paths if self.plan.stopping is None else min(self.plan.paths, 512 + self.plan.paths // 8)
            cost += sum(self.sizes) * max(paths, 512) * (4 + self.columns) // 40
        return chunk_size(self.count, cost)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        n, effects = self.sizes[-1], len(self.model.effects)
        groups = min(self.enrolment.stratum_count, max(n, 1024))
        by_stratum = self.plan.covariance != "standard" or self.plan.deviations is None or "crt" in self.methods
        numbers = n * (1 + effects + self.plan.rerandomized * self.columns) + groups * (
            4 + 2 * effects + by_stratum * self.columns
        )
        if self.calibrations and self.plan.covariance == "reconstructed":
            numbers += 3 * self.calibrations[n].margins.size
        return sum_batches(self.batch, start, stop, cancel, 8 * (numbers + 12 * self.columns))

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        participants, arms = self.enrolment.trials(first, count, self.sizes[-1])
        outcomes = self.model.draw(Draws(self.enrolment.keys, first, arms.shape), participants.strata, arms)
        by_size = [
            self._count(Evidence(self.plan, sample, self.calibrations.get(sample.tally.n), cancel, first, decide=True))
            for sample in samples(participants, arms, outcomes, self.sizes)
        ]
        return {name: np.moveaxis(np.array([totals[name] for totals in by_size]), 1, 3) for name in by_size[0]}

    def _count(self, evidence: Evidence) -> Totals:
        """Totals as [analysis, effect, boundary, ...]."""
        tests = self.plan.tests
        shape = (len(self.plan.adjustments), len(self.model.effects), *tests.limits.shape, -1)

        def count(*flags: np.ndarray) -> np.ndarray:
            return np.stack([flag.sum(axis=-1) for flag in flags], axis=-1)

        def at_any_side(flag: np.ndarray) -> np.ndarray:
            flag = flag.reshape(shape)
            return flag[..., 0, :] | flag[..., -1, :]

        def floored(source: str | None) -> np.ndarray:
            if source is None or not (flag := variances(evidence, from_data=source == "data").floored).any():
                return np.zeros((*shape[:3], 1), bool)
            return at_any_side(flag)

        rejects = {name: ~at_any_side(METHODS[name].p_values(evidence) > tests.alpha) for name in self.methods}
        totals = {
            "rejections": count(*rejects.values()),
            "floored": count(*(floored(METHODS[name].floor) for name in self.methods)),
        }
        if "rt" in rejects:
            totals["shared"] = count(*(flags & rejects["rt"] for flags in rejects.values()))
        if {"siga-s", "siga-r"} & set(self.methods):
            totals["ratio"] = variances(evidence).ratio.reshape(shape).sum(axis=-1)
            totals["safeguards"] = floored("plan").sum(axis=-1)
        if "siga-r" in self.methods:
            found = variances(evidence)
            parts = {"randomization": found.randomization, "paired": found.paired, "between": found.between}
            for name, part in parts.items():
                totals[name] = np.broadcast_to(part, found.ratio.shape).sum(axis=-1).reshape(shape[:-1])
        return totals
