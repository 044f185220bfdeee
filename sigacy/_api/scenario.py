"""The checked arguments that ``power`` and ``sample_size`` share, and the job that they make."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

WIDE_GAP, WIDE_GAP_REPLICATES = 1.1, 20_000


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
        # With a wide gap, V_R is mostly d'Psi d, and has all of its error: sqrt(2 / replicates).
        if "siga-r" in self.choices.method and self.source.replicates < WIDE_GAP_REPLICATES:
            rate = totals["rejections"][..., self.choices.method.index("siga-r")] / self.trials
            ratio = totals["ratio"][(rate > 0.005) & (rate < 0.995)].max(initial=0) / self.trials
            if ratio > WIDE_GAP:
                found.append(
                    f"with a variance ratio above {WIDE_GAP}, a calibration of {self.source.replicates:,} replicates "
                    "can move siga-r's power by half a point or more, which mcse does not cover; use at least "
                    f"{WIDE_GAP_REPLICATES:,}"
                )
        return found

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
