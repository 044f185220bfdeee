"""The checked arguments that ``power`` and ``sample_size`` share, and the simulation that they describe."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigacy import _checks, _limits
from sigacy._covariance.base import MARGINS, Deviations
from sigacy._covariance.calibration import Calibration
from sigacy._covariance.levels import Margins
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import Run
from sigacy._kernels.inputs import Family, Purpose
from sigacy._methods.evidence import Calibrated
from sigacy._methods.options import MethodOptions
from sigacy._methods.paths import KernelPaths
from sigacy._outcomes import Outcome, check_outcome
from sigacy._outcomes.base import OutcomeModel, model_of
from sigacy._planning.counts import Counts
from sigacy._planning.rejections import RejectionsJob
from sigacy._spec.adjustment import Adjustment, Profiles, adjustments_of
from sigacy._spec.analyses import Analyses, check_analyses
from sigacy._spec.design import Design, check_design
from sigacy._spec.hypotheses import Hypothesis, Nulls, check_hypothesis
from sigacy._trials.enrolment import Enrolment


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A trial as it is planned: who enrols, what befalls them, and what is asked of the data."""

    design: Design
    outcome: Outcome
    hypothesis: Hypothesis
    model: OutcomeModel
    nulls: Nulls
    analyses: Analyses
    profiles: Profiles
    adjustments: list[Adjustment]

    @classmethod
    def checked(cls, design: Any, outcome: Any, hypothesis: Any, effect: Any, analysis: Any) -> "Assumptions":
        """An ``effect`` of None stands for no effect."""
        strata = check_design(design)._strata
        check_outcome(outcome)
        nulls = check_hypothesis(hypothesis)._nulls(outcome._estimand)
        effects = None if effect is None else _checks.grid("effect", effect)
        analyses = check_analyses(analysis, strata.factors)
        _check_cells(len(effects or [0]) * len(nulls.limits) * len(analyses))
        model = model_of(outcome, strata, effects)
        model.check_nulls(nulls)
        outcome._check_terms(strata, analyses)
        profiles = Profiles(strata)
        return cls(
            design,
            outcome,
            hypothesis,
            model,
            nulls,
            analyses,
            profiles,
            adjustments_of(analyses, profiles, model.covariates),
        )

    @property
    def cells(self) -> int:
        """At each sample size."""
        return len(self.model.effects) * len(self.nulls.limits) * len(self.analyses)

    @property
    def specs(self) -> dict[str, Any]:
        return {"design": self.design, "outcome": self.outcome, "hypothesis": self.hypothesis}

    def check_sizes(self, sizes: Sequence[int]) -> None:
        _check_cells(len(sizes) * self.cells)

    def at(self, effects: Sequence[float], boundary: int | None = None) -> "Assumptions":
        """The same with other effects, and perhaps with only one of the boundaries."""
        nulls = self.nulls if boundary is None else self.nulls.only(boundary)
        return dataclasses.replace(self, model=model_of(self.outcome, self.design._strata, effects), nulls=nulls)

    def cautions(self) -> list[str]:
        return self.outcome._cautions(self.design._strata, self.analyses, self.hypothesis)


def _check_cells(cells: int) -> None:
    if cells > _limits.CELLS:
        raise ValueError(f"n, effect, boundary and analysis may make at most {_limits.CELLS:,} cells; got {cells:,}")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Assumptions, and how to simulate them."""

    assumptions: Assumptions
    options: MethodOptions
    source: CalibrationSource
    trials: int
    share: int
    stop_early: bool
    deviations: str

    @classmethod
    def checked(
        cls,
        assumptions: Assumptions,
        options: MethodOptions,
        source: CalibrationSource,
        *,
        trials: Any,
        share: Any,
        stop_early: Any,
        deviations: Any,
    ) -> "Scenario":
        for method in options.methods:
            method.check(assumptions.nulls.estimand, assumptions.adjustments)
        count = _checks.integer("trials", trials, 1, _limits.REPLICATES)
        group = 1 if share is None else _checks.integer("share", share, 1, _limits.SHARE)
        if 1 < group >= count:
            raise ValueError(
                f"share must be below trials = {count:,}, since the Monte Carlo error comes from the spread between "
                f"groups of trials; got {group:,}"
            )
        flag, choice = (
            _checks.flag("stop_early", stop_early),
            _checks.choice("deviations", deviations, ["model", "data"]),
        )
        return cls(assumptions, options, source, count, group, flag, choice)

    def check_sizes(self, sizes: Sequence[int]) -> None:
        cells = self.assumptions.cells
        self.assumptions.check_sizes(sizes)
        if max(sizes) * cells > _limits.SCORES:
            raise ValueError(
                f"effect, boundary and analysis may make at most {_limits.SCORES // max(sizes):,} cells at "
                f"n = {max(sizes):,}; got {cells:,}"
            )
        most = _limits.DECISIONS // (len(sizes) * cells * len(self.options.methods))
        if self.share > most:
            raise ValueError(f"share may be at most {most:,} with so many cells and methods; got {self.share:,}")
        if self.options.needs_calibration or self.source.saved is not None:
            self.source.check(sizes)

    def cautions(self, sizes: Sequence[int]) -> list[str]:
        """Of the methods at these sizes, known before any simulation."""
        assumed = self.assumptions
        return self.options.cautions(self.source, assumed.profiles, assumed.adjustments, assumed.nulls, sizes)

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        return {
            "effect": self.assumptions.model.effects.tolist(),
            "analysis": self.assumptions.analyses,
            **self.options.record(),
            "covariance": self.source.covariance,
            "trials": self.trials,
            "share": self.share,
            "calibration": self.source.record,
            "stop_early": self.stop_early,
            "deviations": self.deviations,
        }

    def calibrate(self, sizes: Sequence[int], run: Run) -> dict[int, Calibration]:
        return self.source.at(sizes, run) if self.options.needs_calibration else {}

    def simulate(
        self, sizes: Sequence[int], calibrations: Mapping[int, Calibration], run: Run, family: Family = Family.TRIALS
    ) -> Counts:
        job = self.job(sizes, calibrations, run.seed, family)
        return Counts.of(job, run.total(job), sizes)

    def job(
        self, sizes: Sequence[int], calibrations: Mapping[int, Calibration], seed: int, family: Family = Family.TRIALS
    ) -> RejectionsJob:
        assumed, options = self.assumptions, self.options
        enrolment = Enrolment.of(assumed.design, seed, family, self.share)
        covariances = {n: self.source.covariance_at(n) for n in sizes if options.needs_calibration}
        paths = KernelPaths(enrolment.rule, enrolment.keys[Purpose.PATHS], options.paths, self.stop_early)
        plan = options.plan(assumed.profiles, assumed.adjustments, assumed.nulls, paths, set(covariances.values()))
        plan = dataclasses.replace(plan, deviations=self._deviations(set(covariances.values())))
        calibrated = {
            n: Calibrated(calibrations[n].covariance(name), calibrations[n].treated_law)
            for n, name in covariances.items()
        }
        return RejectionsJob(
            enrolment, assumed.model, plan, options.methods, sorted(sizes), calibrated, self.trials, self.stop_early
        )

    def _deviations(self, covariances: set[str]) -> Deviations:
        """d from the model, for the covariances that take it."""
        model, nulls = self.assumptions.model, self.assumptions.nulls
        by_stratum = by_level = None
        if self.deviations == "data":
            return Deviations()
        if covariances - {MARGINS} and self.assumptions.outcome._gives_stratum_effects:
            by_stratum = np.stack([model.deviations(b) for b in nulls.values.tolist()], axis=1)
            by_stratum = by_stratum.reshape(-1, by_stratum.shape[-1])
        if MARGINS in covariances:
            margins = Margins(self.assumptions.design._strata)
            effects = [[margins.main_effects(d)[0] for d in model.deviations(b)] for b in nulls.values.tolist()]
            by_level = np.stack(effects, axis=1).reshape(-1, margins.count)
        return Deviations(by_stratum, by_level)
