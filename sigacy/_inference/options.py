"""The arguments that say how a trial is tested, whether it is simulated or finished."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._covariance.base import MARGINS
from sigacy._covariance.levels import Margins
from sigacy._covariance.source import SPARSE, CalibrationSource
from sigacy._inference.evidence import AnalysisPlan, Paths
from sigacy._inference.methods import Method, check_methods
from sigacy._inference.paths import most_extreme
from sigacy._scores.cells import Cells
from sigacy._scores.equations import ModelMatrices
from sigacy._spec.analyses import Adjustment, Profiles, Term
from sigacy._spec.design import Design
from sigacy._spec.estimand import Estimand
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
    stream_version: int  # whose tests to run: today's, unless a result of version 1 is being verified

    @classmethod
    def checked(
        cls,
        *,
        method: Any,
        paths: Any,
        lattice: Any,
        null_variance: Any,
        studentize: Any,
        two_sided: Any,
        stream_version: int,
    ) -> "MethodOptions":
        return cls(
            tuple(check_methods(method)),
            _checks.integer("paths", paths, 1, _limits.PATHS),
            _checks.flag("lattice", lattice),
            _checks.flag("null_variance", null_variance),
            _checks.flag("studentize", studentize),
            None if two_sided is None else _checks.choice("two_sided", two_sided, [ABSOLUTE, DOUBLED]),
            stream_version,
        )

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    @property
    def needs_calibration(self) -> bool:
        return any(method.reference.needs_calibration for method in self.methods)

    @property
    def rerandomizes(self) -> bool:
        return any(method.reference.rerandomizes for method in self.methods)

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
        arms, takes_it = design._arms, any(method.reference.holds_scores_fixed for method in self.methods)
        return self.studentize and takes_it and not arms.is_equal and design.rule._keeps_chances(arms)

    def _doubled(self, design: Design) -> bool | None:
        if self.two_sided is not None:
            return self.two_sided == DOUBLED
        return None if design.rule._keeps_chances(design._arms) else True

    def _tails_counted(self, design: Design, nulls: Nulls) -> int:
        """2 if any comparison's p-value doubles a tail, and otherwise 1."""
        doubled, rerandomizing = self._doubled(design), [each for each in self.methods if each.reference.rerandomizes]
        studentizes = self.studentizes(design) and any(each.reference.holds_scores_fixed for each in rerandomizing)
        return nulls.tails if (studentizes if doubled is None else doubled) else 1

    def can_reject(self, design: Design, nulls: Nulls, level: float) -> bool:
        return not self.rerandomizes or most_extreme(level / self._tails_counted(design, nulls), self.paths) >= 0

    def check_levels(self, procedure: Procedure, design: Design, nulls: Nulls, look: int | None = None) -> None:
        """Refuse a level that a randomization test could never reach: of a comparison, or of any look or this one.

        A level that only studentizing puts out of reach is left to `too_few_paths`, as is alpha itself.
        """
        level = min(procedure.levels) if look is None else procedure.levels[look - 1]
        plain = dataclasses.replace(self, studentize=False)
        tails = plain._tails_counted(design, nulls)
        if (level != nulls.alpha or tails == 2) and not plain.can_reject(design, nulls, level):
            raise ValueError(
                f"paths = {self.paths:,} can never reach the level {level:.3g} that this design tests at; "
                f"{self._paths_needed(design, nulls, level)}"
            )

    def _paths_needed(self, design: Design, nulls: Nulls, level: float) -> str:
        tail_level = level / self._tails_counted(design, nulls)
        return (
            f"that needs at least {math.ceil(1 / tail_level) - 1:,} paths, and "
            f"{math.ceil(PATHS_AT_A_LEVEL / tail_level) - 1:,} would lose little power"
        )

    def too_few_paths(self, design: Design, nulls: Nulls, level: float) -> list[Caution]:
        if self.can_reject(design, nulls, level):
            return []
        smallest = self._tails_counted(design, nulls) / (self.paths + 1)
        found = f"too few ever to reject at the level {level:.3g}: the smallest p-value is {smallest:.3g}"
        caution = Caution(
            "too few paths",
            f"paths = {self.paths:,} is {found}; {self._paths_needed(design, nulls, level)}",
            f"{self.paths:,} re-randomizations are {found}",
            {"paths": self.paths, "level": level},
        )
        return [caution.at(method=[method.name for method in self.methods if method.reference.rerandomizes])]

    def advice(self, method: Method, design: Design, estimand: Estimand, treated_share: float) -> str:
        """What to do if the method's type I error is too high, in a comparison with this share on treatment."""
        if estimand.has_null_variance and not self.null_variance:
            return "with few events, leave null_variance=True"
        if treated_share == 0.5 or method.reference.refits or method.statistic(estimand).is_conditional:
            return method.if_too_liberal
        if not design.rule._keeps_chances(design._arms):
            return "allocate by lots, where method 'rt' allows each arm its own variance"
        if not self.studentize:
            use = "" if method.reference.holds_scores_fixed else "use method 'rt' and "
            return f"{use}leave studentize=True, which allows each arm its own variance"
        if method.reference.holds_scores_fixed:
            return "use a larger n or equal arms" + (", or method 'crt'" if method.pools_variances else "")
        return method.if_too_liberal if estimand.has_null_variance else "use method 'rt', which is studentized"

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
        balanced = balanced_terms(design, profiles) if self.studentizes(design) else None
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
    ) -> list[Caution]:
        """Reasons for care that are known before any simulation. ``analysed_share`` is the share of the participants
        who have an outcome in the smallest comparison."""
        found = source.design.rule._cautions(source.design._arms)
        calibrated = [method.name for method in self.methods if method.reference.needs_calibration]
        if calibrated:
            own = source.cautions(sizes) + [each.at(n=n) for n in sizes for each in _ill_suited(source, n, calibrated)]
            found += [each.at(method=calibrated) for each in own]
        for n, method, adjustment in itertools.product(sizes, self.methods, adjustments):
            own = method.cautions(nulls.estimand, adjustment, profiles, n, round(analysed_share * n))
            found += [each.at(n=n) for each in own]
        return found


def _ill_suited(source: CalibrationSource, n: int, methods: Sequence[str]) -> list[Caution]:
    """If SIGA's covariance at this size does not suit the design."""
    strata, balances_strata = source.design._strata.count, source.design.rule._balances_strata()
    if source.covariance_at(n) == MARGINS:
        found = "takes no account of the balance that this rule gives within joint strata"
        caution = Caution(
            "unmodelled balance",
            f"SIGA on the margins {found}, so {listing(methods)} can be conservative. Check with method 'rt'",
            f"the calibrated variance {found}, so the test can be conservative",
        )
        return [caution] if balances_strata else []
    found = f"{n / strata:.1f} participants in each of {strata:,} joint strata on average; with fewer than {SPARSE}"
    caution = Caution(
        "sparse strata",
        f"n = {n:,} puts {found}, {listing(methods)} can be far off if the factors are strongly prognostic. Check with "
        "method 'rt'" + ("" if balances_strata else ", or use covariance='margins'"),
        f"there are {found}, the calibrated variance can be far off if the factors are strongly prognostic",
        {"n": n, "strata": strata},
        severity=-n,
    )
    return [caution] if n < SPARSE * strata else []


def balanced_terms(design: Design, profiles: Profiles) -> tuple[Term, ...]:
    """The main effects of the factors that the rule looks at, as far as least squares can fit them."""
    strata = design._strata
    balanced = design.rule._balanced_factors(strata.factors)
    return profiles.largest_first([frozenset([factor]) for factor in Margins(strata).factors if factor in balanced])
