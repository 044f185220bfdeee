"""The checked arguments that ``power`` and ``sample_size`` share, and the simulation that they describe."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._covariance.base import MARGINS, Deviations
from sigacy._covariance.calibration import Calibration
from sigacy._covariance.levels import Margins
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import Run
from sigacy._inference.evidence import AnalysisPlan, Evidence
from sigacy._inference.options import MethodOptions
from sigacy._inference.paths import KernelPaths
from sigacy._inference.refit import STEP, Refit, Refitted
from sigacy._kernels.inputs import Family, Purpose
from sigacy._outcomes.base import OutcomeGenerator
from sigacy._planning.assumptions import Assumptions, true_nulls
from sigacy._planning.counts import Simulated
from sigacy._planning.decisions import Decider
from sigacy._planning.rejections import Comparison, RejectionsJob, WholeTrials
from sigacy._spec.arms import Arms
from sigacy._spec.design import Design
from sigacy._spec.functions import digest_of
from sigacy._spec.procedure import Procedure
from sigacy._trials.enrolment import Draws, Enrolment

DEFAULT_SHARE = 32  # where paths are costly: at an unequal ratio, or with looks
FEWEST_DEFAULT_GROUPS = 30  # so that the default share leaves a usable Monte Carlo error
TRIAL_RUN_SEED = 0  # of the trial on which the user's functions are tried
TRIAL_RUN_SIZE = 2_000  # participants, on whom a generator of the user's is tried

Calibrations = Mapping[int, Sequence[Calibration]]  # by the number enrolled, those of each comparison


@dataclass(frozen=True, eq=False)
class Simulation:
    """Assumptions, and how to simulate them."""

    assumptions: Assumptions
    procedure: Procedure
    options: MethodOptions
    source: CalibrationSource
    trials: int
    share: int
    stop_early: bool
    deviations: str
    effects_with_futility: int | None = None  # if only so many first effects obey the bounds for futility

    @classmethod
    def checked(
        cls,
        assumptions: Assumptions,
        options: MethodOptions,
        source: CalibrationSource,
        *,
        multiplicity: Any,
        looks: Any,
        trials: Any,
        share: Any,
        stop_early: Any,
        deviations: Any,
    ) -> "Simulation":
        procedure = Procedure.checked(
            assumptions.design._arms, assumptions.nulls, multiplicity=multiplicity, looks=looks
        )
        for method in options.methods:
            method.check(assumptions.nulls, assumptions.adjustments)
        options.check_levels(procedure, assumptions.design, assumptions.nulls)
        count = _checks.integer("trials", trials, 1, _limits.REPLICATES)
        group = check_share(share, count, assumptions.design._arms, has_looks=procedure.looks is not None)
        return cls(
            assumptions,
            procedure,
            options,
            dataclasses.replace(source, may_share=group > 1),
            count,
            group,
            _checks.flag("stop_early", stop_early),
            _checks.choice("deviations", deviations, ["model", "data"]),
        )

    def comparisons(self) -> list["Simulation"]:
        return [dataclasses.replace(self, assumptions=each) for each in self.assumptions.comparisons()]

    def enrolled(self, sizes: Sequence[int]) -> list[int]:
        """The numbers enrolled at the looks of trials of these sizes, which is where SIGA is calibrated."""
        generator = self.assumptions.generator
        return list(dict.fromkeys(generator.expected_size(n, each) for n in sizes for each in self.procedure.fractions))

    def check_sizes(self, sizes: Sequence[int]) -> None:
        cells = self.assumptions.cells
        self.assumptions.check_sizes(sizes)
        generator, fractions = self.assumptions.generator, self.procedure.fractions
        generator.check_plan(sizes, fractions)
        for n in [] if generator.is_event_driven else sizes:  # looks at events may well follow the end of enrolment
            self.procedure.check_apart(n, [generator.expected_size(n, fraction) for fraction in fractions])
        if max(sizes) * cells > _limits.SCORES:
            raise ValueError(
                f"effect, boundary and analysis may make at most {_limits.SCORES // max(sizes):,} cells at "
                f"n = {max(sizes):,}; got {cells:,}"
            )
        most = _limits.DECISIONS // (len(sizes) * cells * len(self.options.methods) * len(self.procedure.fractions))
        if self.share > most:
            raise ValueError(f"share may be at most {most:,} with so many cells and methods; got {self.share:,}")
        enrolled, saved = self.enrolled(sizes), self.source.saved
        if saved is not None and set(enrolled) != set(sizes) and not set(enrolled) <= set(saved.by_size):
            raise ValueError(
                f"calibration was made for n = {_checks.shown(list(saved.by_size))}, but each analysis needs it at the "
                f"number enrolled by then; calibrate at n = {sorted(enrolled)}"
            )
        if self.options.needs_calibration or saved is not None:
            self.source.check(enrolled)

    def cautions(self, sizes: Sequence[int]) -> list[Caution]:
        """Of the methods at these sizes, known before any simulation."""
        assumed = self.assumptions
        return self.options.cautions(
            self.source, assumed.profiles, assumed.adjustments, assumed.nulls, sizes, assumed.analysed_share
        ) + self.options.too_few_paths(assumed.design, assumed.nulls, min(self.procedure.levels))

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        assumed, calibration = self.assumptions, self.source.record
        if self.source.saved is not None and (self.procedure.looks or assumed.generator.is_event_driven):
            calibration = {**self.source.saved.record, "n": list(self.source.saved.by_size)}
        return {
            "effect": assumed.effects.record(assumed.design._arms),
            "analysis": assumed.analyses,
            **self.options.record(),
            "covariance": self.source.covariance,
            "trials": self.trials,
            "share": self.share,
            "calibration": calibration,
            "stop_early": self.stop_early,
            "deviations": self.deviations,
            **self.procedure.record(),
        }

    def try_functions(self, n: int) -> str:
        """Call the user's functions on one trial, so that a fault in them is found before any long work.

        Returns a line that tells them from functions that give other numbers, to which a checkpoint is held.
        """
        assumed, found = self.assumptions, []
        if assumed.generator.calls_a_function:
            for effect in assumed.effects.values:
                found += try_generator(assumed.at([effect]).generator, assumed.design, n)
        if assumed.analyses.statistics:
            for _, _, test in self._tried_statistics(n):
                found += [test.observed, *test.run(range(min(STEP, self.options.paths)))]
        return f"# {digest_of(tuple(f'{value:.9g}' for value in found))}\n" if found else ""

    def doubts_of_statistics(self, n: int) -> list[Caution]:
        """Of the user's own, from the same trial."""
        if not self.assumptions.analyses.statistics:
            return []
        return [
            caution for method, evidence, test in self._tried_statistics(n) for caution in test.doubts(method, evidence)
        ]

    def _tried_statistics(self, n: int) -> Iterator[tuple[str, Evidence, Refitted]]:
        for part in self._parts():
            job = part.job([n], {}, TRIAL_RUN_SEED)
            for evidence in WholeTrials(job, 0, 1, np.zeros(1, np.int32)).look(n, 1.0, None).evidence:
                for method in self.options.methods:
                    assert isinstance(method.reference, Refit)  # the only one that takes a statistic of the user's
                    tests = method.reference.tests(method.statistic(evidence.estimand), evidence)
                    yield from ((method.name, evidence, test) for _, test in tests)

    def calibrate(self, sizes: Sequence[int], run: Run, held: Calibrations | None = None) -> Calibrations:
        """All that trials of these sizes need, with those that are ``held`` already."""
        found = dict(held or {})
        if self.options.needs_calibration and (new := [n for n in self.enrolled(sizes) if n not in found]):
            found |= self.source.at(new, run)
        return found

    def simulate(
        self, sizes: Sequence[int], calibrations: Calibrations, run: Run, family: Family = Family.TRIALS
    ) -> Simulated:
        groups = [sizes] if self.assumptions.generator.is_nested else [[n] for n in sorted(sizes)]
        by_part = []
        for part in self._parts():
            by_size = [run.total(part.job(some, calibrations, run.seed, family)) for some in groups]
            by_part.append({name: np.concatenate([each[name] for each in by_size]) for name in by_size[0]})
        order = [sorted(sizes).index(n) for n in sizes]
        totals = {name: np.concatenate([each[name] for each in by_part], axis=1)[order] for name in by_part[0]}
        return Simulated.of(totals, sizes, self.trials, self.share)

    def _parts(self) -> list["Simulation"]:
        """Itself, or one for each effect. Those have the same random numbers, so their trials are still paired."""
        if self.assumptions.generator.is_nested and not self.assumptions.generator.is_event_driven:
            return [self]
        return [
            dataclasses.replace(self, assumptions=self.assumptions.at([effect]), effects_with_futility=int(obeys))
            for effect, obeys in zip(self.assumptions.effects.values, self._obeys_futility(), strict=True)
        ]

    def _obeys_futility(self) -> np.ndarray:
        obeys = np.zeros(len(self.assumptions.effects.values), bool)
        obeys[: self.effects_with_futility] = True
        return obeys

    def job(
        self, sizes: Sequence[int], calibrations: Calibrations, seed: int, family: Family = Family.TRIALS
    ) -> RejectionsJob:
        assumed, options = self.assumptions.of_size(max(sizes)), self.options
        enrolment = Enrolment.of(assumed.design, seed, family, self.share)
        covariances = {n: self.source.covariance_at(n) for n in self.enrolled(sizes) if options.needs_calibration}
        paths = KernelPaths(enrolment.rule, enrolment.keys[Purpose.PATHS], options.paths, self.stop_early)
        plan = options.plan(
            assumed.design, assumed.profiles, assumed.adjustments, assumed.nulls, paths, set(covariances.values())
        )
        comparisons = [
            Comparison(
                each.treatment,
                self._plans(plan, each, sizes, set(covariances.values())),
                {n: calibrations[n][k].taking(name) for n, name in covariances.items()},
            )
            for k, each in enumerate(assumed.comparisons())
        ]
        is_null = None
        if len(comparisons) > 1:
            is_null = np.stack([true_nulls(each, options.methods) for each in assumed.comparisons()], axis=-1)
        return RejectionsJob(
            enrolment,
            assumed.design._arms,
            assumed.generator,
            comparisons,
            Decider(self.procedure, options.methods, self._obeys_futility(), is_null),
            sorted(sizes),
            self.trials,
            self.stop_early,
        )

    def _plans(
        self, plan: AnalysisPlan, assumed: Assumptions, sizes: Sequence[int], covariances: set[str]
    ) -> dict[tuple[int, float], AnalysisPlan]:
        """The plan with the model's d, for every size and look."""
        cuts = list(itertools.product(sizes, self.procedure.fractions))

        def at(cut: tuple[int, float]) -> AnalysisPlan:
            return dataclasses.replace(plan, deviations=self._deviations(assumed, covariances, *cut))

        return {cut: at(cut) for cut in cuts} if assumed.generator.is_event_driven else dict.fromkeys(cuts, at(cuts[0]))

    def _deviations(self, assumed: Assumptions, covariances: set[str], n: int, fraction: float) -> Deviations:
        """d from the model, for the covariances that take it."""
        model, nulls = assumed.model, assumed.nulls
        by_stratum = by_level = None
        if self.deviations == "data":
            return Deviations()
        if covariances - {MARGINS} and assumed.outcome._gives_stratum_effects:
            by_stratum = np.stack([model.deviations_at(b, n, fraction) for b in nulls.values.tolist()], axis=1)
            by_stratum = by_stratum.reshape(-1, by_stratum.shape[-1])
        if MARGINS in covariances:
            margins = Margins(assumed.design._strata)
            effects = [
                [margins.main_effects(d)[0] for d in model.deviations_at(b, n, fraction)] for b in nulls.values.tolist()
            ]
            by_level = np.stack(effects, axis=1).reshape(-1, margins.count)
        return Deviations(by_stratum, by_level)


def try_generator(generator: OutcomeGenerator, design: Design, n: int) -> list[float]:
    """On a few small trials, or one large one."""
    enrolment = Enrolment.of(design, TRIAL_RUN_SEED, Family.TRIALS)
    participants = enrolment.enrol(0, min(max(TRIAL_RUN_SIZE // n, 1), 10), n)
    arms = enrolment.allocate(participants)
    return generator.try_out(Draws(enrolment.keys, 0, arms.shape), participants.strata, arms)


def check_share(share: Any, trials: int, arms: Arms, *, has_looks: bool) -> int:
    if share is None:
        is_costly = arms.count == 2 and (has_looks or not arms.is_plain)
        return min(DEFAULT_SHARE, max(trials // FEWEST_DEFAULT_GROUPS, 1)) if is_costly else 1
    group = _checks.integer("share", share, 1, _limits.SHARE)
    if group > 1 and arms.count > 2:
        raise ValueError(
            "share cannot go with three or more arms, since a comparison's paths hold the other arms where that "
            f"trial put them; got {group:,}"
        )
    if 1 < group >= trials:
        raise ValueError(
            f"share must be below trials = {trials:,}, since the Monte Carlo error comes from the spread between "
            f"groups of trials; got {group:,}"
        )
    return group
