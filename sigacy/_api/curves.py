"""Power curves for the sample-size search, with nothing simulated twice."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sigacy._api.calibrate import Source
from sigacy._api.scenario import Scenario
from sigacy._execution import Run, Totals
from sigacy._inference.evidence import Calibration
from sigacy._inference.methods import METHODS
from sigacy._kernels.inputs import Family, Floats
from sigacy._simulation.models import outcome_model
from sigacy._simulation.search import Curve

PILOTS = (2_000, 16_000)  # trials in the runs that narrow a search before the full number is paid for


class Curves:
    """The curves of one effect and boundary. A run at some n serves every analysis and every method of its cost."""

    def __init__(self, scenario: Scenario, effect: float, boundary: int, run: Run) -> None:
        model = outcome_model(scenario.outcome, scenario.design._strata, [effect])
        self.scenario = dataclasses.replace(scenario, model=model, tests=scenario.tests.only(boundary))
        self.run = run
        self._calibrations: dict[int, dict[int, Calibration]] = {}
        self._rates: dict[tuple[int, str, int], Floats] = {}
        self._confirmed: dict[tuple[int, tuple[str, ...]], Totals] = {}

    def curve(self, analysis: int, method: str, pilot: int | None = None) -> Curve:
        scenario = self._with(method)
        if pilot and scenario.trials > pilot:
            source = scenario.source
            if source.saved is None:
                source = Source(source.design, min(source.replicates, 2 * pilot))
            scenario = dataclasses.replace(scenario, trials=pilot, source=source)

        def power(sizes: Sequence[int]) -> Floats:
            new = [n for n in sizes if (n, method, scenario.trials) not in self._rates]
            for start in range(0, len(new), 16):  # a few at a time, which bounds the calibrations' memory
                some = sorted(new[start : start + 16])
                rates = self._simulate(scenario, some, Family.TRIALS)["rejections"][:, 0, 0] / scenario.trials
                for n, by_analysis in zip(some, rates, strict=True):
                    for k, name in enumerate(scenario.choices.method):
                        self._rates[n, name, scenario.trials] = by_analysis[:, k]
            return np.array([self._rates[n, method, scenario.trials][analysis] for n in sizes])

        return Curve(power, scenario.trials)

    def confirm(self, n: int, method: str, nulls: Sequence[float]) -> tuple[Scenario, Totals]:
        """Fresh trials at the effect and then at each null effect, with the scenario that labels their totals."""
        scenario = self._with(method)
        model = outcome_model(scenario.outcome, scenario.design._strata, [*scenario.model.effects, *nulls])
        scenario, key = dataclasses.replace(scenario, model=model), (n, scenario.choices.method)
        if key not in self._confirmed:
            self._confirmed[key] = self._simulate(scenario, [n], Family.CONFIRMATION)
        return scenario, self._confirmed[key]

    def _with(self, method: str) -> Scenario:
        choices = self.scenario.choices
        cheap = tuple(name for name in choices.method if METHODS[name].stretch is None)
        methods = cheap if method in cheap else (method,)
        return dataclasses.replace(self.scenario, choices=dataclasses.replace(choices, method=methods))

    def _simulate(self, scenario: Scenario, sizes: Sequence[int], family: Family) -> Totals:
        held = self._calibrations.setdefault(scenario.source.replicates, {})
        if scenario.choices.calibrated and (new := [n for n in sizes if n not in held]):
            held |= scenario.source.at(new, self.run)
        calibrations = {n: held[n] for n in sizes if scenario.choices.calibrated}
        return self.run.total(scenario.job(sizes, calibrations, self.run.seed, family))
