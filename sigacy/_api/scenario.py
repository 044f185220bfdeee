"""The checked arguments that ``power`` and ``sample_size`` share, and the job that they make."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sigacy import _checks, _limits
from sigacy._api.arguments import check_cells, check_count
from sigacy._api.calibrate import Source
from sigacy._execution import Totals
from sigacy._inference.adjustment import Adjustment
from sigacy._inference.evidence import Calibration
from sigacy._inference.methods import Choices
from sigacy._inference.stopping import stopping_rule
from sigacy._kernels.inputs import Family, Purpose
from sigacy._results.datasets import boundary_coordinates
from sigacy._simulation.enrolment import Enrolment
from sigacy._simulation.model import Model
from sigacy._simulation.models import adjustments, outcome_model
from sigacy._simulation.rejections import RejectionsJob
from sigacy._spec.analyses import Analyses, check_analyses
from sigacy._spec.design import Design, check_design
from sigacy._spec.hypotheses import Hypothesis, Tests, check_hypothesis
from sigacy._spec.outcomes import Outcome, check_outcome
from sigacy._spec.study import Study

NOTABLE_ERROR = 0.005  # in power


@dataclass(frozen=True, eq=False)
class Scenario:
    design: Design
    outcome: Outcome
    hypothesis: Hypothesis
    model: Model
    tests: Tests
    analyses: Analyses
    adjustments: list[Adjustment]
    choices: Choices
    source: Source
    trials: int
    stop_early: bool
    deviations: str

    @classmethod
    def checked(
        cls,
        design: Design,
        outcome: Outcome,
        hypothesis: Hypothesis,
        *,
        effect: Any,
        analysis: Any,
        trials: Any,
        calibration: Any,
        stop_early: Any,
        deviations: Any,
        **choices: Any,
    ) -> "Scenario":
        strata = check_design(design)._strata
        chosen = Choices.checked(strata, design.rule, **choices)
        model = outcome_model(check_outcome(outcome), strata, _checks.grid("effect", effect))
        analyses = check_analyses(analysis, strata.factors)
        return cls(
            design,
            outcome,
            hypothesis,
            model,
            model.tests(check_hypothesis(hypothesis)),
            analyses,
            adjustments(analyses, strata, model),
            chosen,
            Source.of(design, calibration),
            check_count("trials", trials),
            _checks.flag("stop_early", stop_early),
            _checks.choice("deviations", deviations, ["model", "data"]),
        )

    def check_sizes(self, sizes: Sequence[int]) -> None:
        columns = len(self.model.effects) * len(self.tests.limits) * len(self.analyses)
        check_cells(len(sizes) * columns)
        if max(sizes) * columns > _limits.SCORES:
            raise ValueError(
                f"effect, boundary and analysis may make at most {_limits.SCORES // max(sizes):,} cells at "
                f"n = {max(sizes):,}; got {columns:,}"
            )
        if self.choices.calibrated or self.source.saved is not None:
            self.source.check(sizes)

    def cautions(self, n: int) -> list[str]:
        found = self.choices.cautions(self.design._strata, n, self.tests.alpha)
        return found + (self.source.cautions() if self.choices.calibrated else [])

    def cautions_from(self, totals: Totals) -> list[str]:
        """Reasons for care that only the simulation shows."""
        worst = totals["floored"].max(axis=(0, 1, 2, 3))
        found = [
            f"the variance floor of {name} acted in up to {count:,} of {self.trials:,} trials, so its rates are not "
            "reliable there. Check with method 'rt'"
            for name, count in zip(self.choices.method, worst.tolist(), strict=True)
            if count
        ]
        if "siga-r" in self.choices.method and (error := self._calibration_error(totals)) > NOTABLE_ERROR:
            found.append(
                f"with this outcome, a calibration of {self.source.replicates:,} replicates can move "
                f"siga-r's power by about {100 * error:.1f} points, which mcse does not cover; use more replicates"
            )
        return found

    def _calibration_error(self, totals: Totals) -> float:
        """The largest standard error that the calibration gives SIGA-R's power, to first order.

        A form in Psi has a relative variance of 2 / replicates, and one in Gamma, from twice the paths, about half
        that. The critical value is z sqrt(V_R / V_S), and moves by half as much as V_R does.
        """
        variance, ratio = totals["randomization"], np.maximum(totals["ratio"] / self.trials, 0)
        error = np.sqrt(ratio * (2 * totals["paired"] ** 2 + totals["between"] ** 2) / self.source.replicates)
        relative = np.divide(error, variance, out=np.zeros_like(variance), where=variance > 0).max(axis=-1)
        rate = totals["rejections"][..., self.choices.method.index("siga-r")] / self.trials
        density = np.exp(-(special.ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float((density * -special.ndtri(self.tests.tail_alpha) * relative / 2).max())

    def study(self, kind: str, **own: Any) -> Study:
        options = {
            "effect": self.model.effects.tolist(),
            "analysis": self.analyses,
            **dataclasses.asdict(self.choices),
            "trials": self.trials,
            "calibration": self.source.record,
            "stop_early": self.stop_early,
            "deviations": self.deviations,
        }
        return Study(
            kind, {"design": self.design, "outcome": self.outcome, "hypothesis": self.hypothesis}, own | options
        )

    def coordinates(self) -> dict[str, Any]:
        labels = {"analysis": list(self.analyses), "method": self.choices.method}
        return {"effect": self.model.effects, **boundary_coordinates(self.tests), **labels}

    def job(
        self, sizes: Sequence[int], calibrations: Mapping[int, Calibration], seed: int, family: Family = Family.TRIALS
    ) -> RejectionsJob:
        enrolment, choices, tests = Enrolment.of(self.design, seed, family), self.choices, self.tests
        plan = dataclasses.replace(
            choices.plan(enrolment.rule, self.adjustments, tests, enrolment.keys[Purpose.PATHS]),
            deviations=self.model.deviations(tests.shifts)
            if choices.calibrated and self.deviations == "model"
            else None,
            stopping=stopping_rule(tests.alpha, choices.paths) if choices.rerandomized and self.stop_early else None,
        )
        return RejectionsJob(enrolment, self.model, plan, choices.method, sorted(sizes), calibrations, self.trials)
