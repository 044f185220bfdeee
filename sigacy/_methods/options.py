"""The arguments that say how a trial is tested, whether it is simulated or finished."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from sigacy import _checks, _limits, _versions
from sigacy._covariance.base import MARGINS
from sigacy._covariance.levels import Margins
from sigacy._covariance.source import SPARSE, CalibrationSource
from sigacy._methods import Method, check_methods
from sigacy._methods.evidence import AnalysisPlan, Paths
from sigacy._methods.stopping import most_extreme
from sigacy._scores.cells import Cells
from sigacy._scores.equations import ModelMatrices
from sigacy._spec.adjustment import Adjustment, Profiles, Term
from sigacy._spec.design import Design
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.procedure import Procedure
from sigacy._words import listing

PATHS_AT_A_LEVEL = 10  # expected beyond the critical value, which pin it down well enough
ABSOLUTE, DOUBLED = "absolute", "doubled"  # the ways to make a two-sided p-value


@dataclass(frozen=True)
class MethodOptions:
    methods: tuple[Method, ...]
    paths: int
    lattice: bool
    null_variance: bool
    studentize: bool
    two_sided: str | None
    stream_version: int = field(default_factory=_versions.stream_in_use)

    @classmethod
    def checked(
        cls, *, method: Any, paths: Any, lattice: Any, null_variance: Any, studentize: Any, two_sided: Any
    ) -> "MethodOptions":
        return cls(
            tuple(check_methods(method)),
            _checks.integer("paths", paths, 1, _limits.PATHS),
            _checks.flag("lattice", lattice),
            _checks.flag("null_variance", null_variance),
            _checks.flag("studentize", studentize),
            None if two_sided is None else _checks.choice("two_sided", two_sided, [ABSOLUTE, DOUBLED]),
        )

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    @property
    def needs_calibration(self) -> bool:
        return any(method.needs_calibration for method in self.methods)

    @property
    def rerandomizes(self) -> bool:
        return any(method.rerandomizes for method in self.methods)

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        return {
            "method": self.names,
            "paths": self.paths,
            "lattice": self.lattice,
            "null_variance": self.null_variance,
            "studentize": self.studentize,
            "two_sided": self.two_sided,
        }

    def studentizes(self, design: Design) -> bool:
        """In any comparison. A rule that leaves T* off centre keeps the plain test."""
        arms, takes_it = design._arms, self.rerandomizes or self.needs_calibration
        return self.studentize and takes_it and not arms.is_equal and design.rule._keeps_chances(arms)

    def _doubled(self, design: Design) -> bool | None:
        if self.two_sided is not None:
            return self.two_sided == DOUBLED
        return None if design.rule._keeps_chances(design._arms) else True

    def smallest_p_value(self, design: Design, nulls: Nulls) -> float:
        """That a randomization test can give, in the comparison where it is largest."""
        doubled = self._doubled(design)
        return (nulls.tails if (self.studentizes(design) if doubled is None else doubled) else 1) / (self.paths + 1)

    def can_reject(self, alpha: float) -> bool:
        return not self.rerandomizes or most_extreme(alpha, self.paths) >= 0

    def check_levels(self, procedure: Procedure, design: Design, nulls: Nulls, look: int | None = None) -> None:
        """Refuse a level that a randomization test could never reach: of a comparison, or of any look or this one."""
        level = min(procedure.levels) if look is None else procedure.levels[look - 1]
        doubling = 1 if design.rule._keeps_chances(design._arms) else nulls.tails  # of the smaller tail
        if (level == nulls.alpha and doubling == 1) or self.can_reject(level / doubling):
            return
        raise ValueError(
            f"paths = {self.paths:,} can never reach the level {level:.3g} that this design tests at; that needs at "
            f"least {math.ceil(doubling / level) - 1:,} paths, and {math.ceil(PATHS_AT_A_LEVEL / level) - 1:,} would "
            "lose little power"
        )

    def plan(
        self,
        design: Design,
        profiles: Profiles,
        adjustments: Sequence[Adjustment],
        nulls: Nulls,
        paths: Paths,
        covariances: Collection[str],
    ) -> AnalysisPlan:
        """``covariances`` names those that the trials will be tested with, whose tallies must be kept."""
        models: list[Sequence[Term]] = [adjustment.terms for adjustment in adjustments]
        if MARGINS in covariances:
            models.append(Margins(profiles.strata).model)
        if set(covariances) - {MARGINS}:
            models.append([profiles.joint_term])
        balanced = _balanced_terms(design, profiles) if self.studentizes(design) else None
        if balanced is not None:
            models.append(balanced)
        return AnalysisPlan(
            ModelMatrices(Cells(profiles, models)),
            adjustments,
            nulls,
            paths,
            self.lattice,
            self.stream_version == 1,
            self.null_variance,
            balanced,
            self._doubled(design),
        )

    def cautions(
        self,
        source: CalibrationSource,
        profiles: Profiles,
        adjustments: Sequence[Adjustment],
        nulls: Nulls,
        sizes: Sequence[int],
        analysed_share: float,
    ) -> list[str]:
        """Reasons for care that are known before any simulation. ``analysed_share`` is the share of the participants
        who have an outcome in the smallest comparison."""
        found = source.design.rule._cautions(source.design._arms)
        if self.needs_calibration:
            found += self._sparse_strata(source, sizes) + source.cautions(sizes)
        for method in self.methods:
            found += method.cautions(nulls.estimand, adjustments, profiles, min(sizes))
            found += method.overfitting(nulls.estimand, adjustments, profiles, round(analysed_share * min(sizes)))
        if not self.can_reject(nulls.alpha):
            found.append(
                f"paths = {self.paths:,} is too few ever to reject: the smallest p-value is "
                f"{1 / (self.paths + 1):.3g}, above alpha = {nulls.alpha:g}"
            )
        return found

    def _sparse_strata(self, source: CalibrationSource, sizes: Sequence[int]) -> list[str]:
        strata, rule = source.design._strata.count, source.design.rule
        names = listing(method.name for method in self.methods if method.needs_calibration)
        on_strata = [n for n in sizes if source.covariance_at(n) != MARGINS]
        found = []
        if on_strata and (n := min(on_strata)) < SPARSE * strata:
            advice = "" if rule._balances_strata() else ", or use covariance='margins'"
            found.append(
                f"n = {n:,} puts {n / strata:.1f} participants in each of {strata:,} joint strata on average; with "
                f"fewer than {SPARSE}, {names} can be far off if the factors are strongly prognostic. Check with "
                f"method 'rt'{advice}"
            )
        if len(on_strata) < len(sizes) and rule._balances_strata():
            found.append(
                "SIGA on the margins takes no account of the balance that this rule gives within joint strata, "
                f"so {names} can be conservative. Check with method 'rt'"
            )
        return found


def _balanced_terms(design: Design, profiles: Profiles) -> tuple[Term, ...]:
    """The main effects of the factors that the rule looks at, as far as least squares can fit them."""
    strata, rule = design._strata, design.rule
    balanced = strata.factors if rule._balances_strata() or rule._balances_margins(strata.factors, design._arms) else ()
    return profiles.largest_first([frozenset([factor]) for factor in Margins(strata).factors if factor in balanced])
