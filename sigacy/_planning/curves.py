"""Power curves for the sample-size search, with nothing simulated twice."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sigacy._covariance.base import STANDARD
from sigacy._covariance.source import AUTO
from sigacy._execution import Run
from sigacy._kernels.inputs import Family, Floats
from sigacy._methods import METHODS, Method
from sigacy._planning.counts import Simulated
from sigacy._planning.scenario import Calibrations, Scenario
from sigacy._planning.search import Curve

PILOTS = (2_000, 16_000)  # trials in the runs that narrow a search before the full number is paid for
FEWEST_PILOT_GROUPS = 100
SIZES_AT_ONCE = 16  # which bounds the calibrations' memory


class Curves:
    """The curves of one effect and boundary. A run at some n serves every analysis and every method of its cost."""

    def __init__(self, scenario: Scenario, effect: Floats, boundary: int, goal: str, run: Run) -> None:
        """``effect`` has a value for each comparison."""
        self.scenario = dataclasses.replace(scenario, assumptions=scenario.assumptions.at([effect], boundary))
        self._goal, self._run = goal, run
        self._calibrations: dict[tuple[int, str], Calibrations] = {}
        # By size, method and number of trials: the power and the effective trials, as [2, analysis].
        self._rates: dict[tuple[int, str, int], Floats] = {}
        self._confirmed: dict[tuple[object, ...], Simulated] = {}

    def curve(self, analysis: int, method: Method, pilot: int | None = None) -> Curve:
        scenario = self._with(method)
        if pilot and scenario.trials > pilot:
            source, share = scenario.source, min(scenario.share, pilot // FEWEST_PILOT_GROUPS)
            if source.saved is None:
                source = dataclasses.replace(source, replicates=min(source.replicates, 2 * pilot))
            scenario = dataclasses.replace(scenario, trials=pilot, share=share, source=source)

        def rates(sizes: Sequence[int]) -> Floats:
            new = [n for n in sizes if (n, method.name, scenario.trials) not in self._rates]
            for start in range(0, len(new), SIZES_AT_ONCE):
                some = sorted(new[start : start + SIZES_AT_ONCE])
                rejections = self._simulate(scenario, some, Family.TRIALS).of_goal(self._goal)
                found = np.stack([rejections.rate, rejections.effective_trials], axis=1)[:, :, 0, 0]
                for n, at_size in zip(some, found, strict=True):
                    for k, name in enumerate(scenario.options.names):
                        self._rates[n, name, scenario.trials] = at_size[..., k]
            return np.array([self._rates[n, method.name, scenario.trials][:, analysis] for n in sizes])

        return Curve(lambda sizes: rates(sizes)[:, 0], scenario.trials, lambda sizes: rates(sizes)[:, 1])

    def guide(self, analysis: int, method: Method, pilot: int | None = None) -> Curve:
        """The curve of the cheap method that has nearly this one's power."""
        assert method.guide is not None
        return self.curve(analysis, METHODS[method.guide], pilot)

    def confirm(self, n: int, method: Method, null_effects: Sequence[Sequence[float]]) -> tuple[Scenario, Simulated]:
        """Fresh trials at the effect and then at each null effect, with the scenario that labels their counts.

        A bound for futility does not bind, so the type I error takes no account of it.
        """
        scenario = self._with(method)
        key = n, *scenario.options.names, *map(tuple, null_effects)
        assumed = scenario.assumptions.at([*scenario.assumptions.effects.values, *null_effects])
        scenario = dataclasses.replace(scenario, assumptions=assumed, effects_with_futility=1)
        if key not in self._confirmed:
            self._confirmed[key] = self._simulate(scenario, [n], Family.CONFIRMATION)
        return scenario, self._confirmed[key]

    def _with(self, method: Method) -> Scenario:
        options, source = self.scenario.options, self.scenario.source
        cheap = tuple(each for each in options.methods if not each.rerandomizes)
        if (
            method not in options.methods
            and not options.needs_calibration
            and source.covariance == AUTO
            and source.allows_strata
        ):
            # A guide is used only where the strata are few, and must not change its covariance along the way.
            source = dataclasses.replace(source, covariance=STANDARD) if source.saved is None else source
        options = dataclasses.replace(options, methods=cheap if method in cheap else (method,))
        return dataclasses.replace(self.scenario, options=options, source=source)

    def _simulate(self, scenario: Scenario, sizes: Sequence[int], family: Family) -> Simulated:
        key = scenario.source.replicates, scenario.source.covariance
        self._calibrations[key] = scenario.calibrate(sizes, self._run, self._calibrations.get(key))
        return scenario.simulate(sizes, self._calibrations[key], self._run, family)
