"""Where calibrations come from, and which covariance each sample size takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._covariance.base import MARGINS, RECONSTRUCTED, STANDARD
from sigacy._covariance.calibration import Calibration, CalibrationJob
from sigacy._covariance.levels import Margins
from sigacy._execution import Run
from sigacy._kernels.inputs import Family
from sigacy._spec.design import Design
from sigacy._trials.enrolment import FEWEST_SEQUENCES, PAIRS, Enrolment
from sigacy._words import listing

AUTO = "auto"
COVARIANCES = (AUTO, STANDARD, RECONSTRUCTED, MARGINS)
SPARSE = 10  # participants a joint stratum, on average, below which the covariance on the strata drifts
FEWEST_REPLICATES, REPLICATES_A_ROW = 2_000, 20  # of a calibration's matrices


@dataclass(frozen=True, eq=False)
class SavedCalibrations:
    """What `calibrate` returned to the user."""

    by_size: Mapping[int, Sequence[Calibration]]  # of each comparison
    record: Mapping[str, Any]  # what a study keeps: enough to make them again

    @property
    def has_strata(self) -> bool:
        return next(iter(self.by_size.values()))[0].on_strata is not None

    @property
    def has_margins(self) -> bool:
        return next(iter(self.by_size.values()))[0].on_margins is not None


@dataclass(frozen=True, eq=False)
class CalibrationSource:
    """Replicates to simulate, or saved calibrations."""

    design: Design
    replicates: int
    covariance: str = AUTO  # as the user asked
    saved: SavedCalibrations | None = None
    is_for_saving: bool = False  # then "auto" means every covariance that the design allows
    may_share: bool = False  # whether replicates may share their sequences of participants

    def __post_init__(self) -> None:
        _checks.choice("covariance", self.covariance, COVARIANCES)
        rule, arms = self.design.rule, self.design._arms
        if self.covariance in (STANDARD, RECONSTRUCTED) and not arms.is_plain:
            raise ValueError(
                f"covariance={self.covariance!r} holds only for two arms at 1:1, and this design allocates "
                f"{arms.describe()}; leave covariance out"
            )
        if self.covariance == RECONSTRUCTED and not rule._balances_margins(self.design._strata.factors, arms):
            raise ValueError(
                "covariance='reconstructed' applies only to a rule that balances every factor's margins, which is "
                f"Minimization with p above 0.5 and no factor weight of 0; got {rule!r}"
            )

    @property
    def record(self) -> int | Mapping[str, Any]:
        return self.replicates if self.saved is None else self.saved.record

    @property
    def allows_strata(self) -> bool:
        """Whether the design can take a covariance on the joint strata."""
        return self.design._arms.is_plain and self.design._strata.count <= _limits.COVARIANCE_STRATA

    def covariance_at(self, n: int) -> str:
        if self.covariance != AUTO:
            return self.covariance
        if self.saved is not None and not (self.saved.has_strata and self.saved.has_margins):
            return STANDARD if self.saved.has_strata else MARGINS
        if not self.allows_strata:
            return MARGINS
        strata = self.design._strata.count
        # A rule that balances the joint strata also balances interactions, which the margins do not see.
        return STANDARD if n >= SPARSE * strata or self.design.rule._balances_strata() else MARGINS

    def _split(self, sizes: Sequence[int]) -> tuple[list[int], list[int]]:
        """The sizes that take a covariance on the joint strata, and those that take it on the margins."""
        if self.is_for_saving and self.covariance == AUTO:
            return list(sizes) if self.allows_strata else [], list(sizes)
        on_margins = [n for n in sizes if self.covariance_at(n) == MARGINS]
        return [n for n in sizes if n not in on_margins], on_margins

    def _rows(self, sizes: Sequence[int]) -> tuple[int, str]:
        """The rows of the largest matrix that these sizes need, and what they are."""
        if self._split(sizes)[0]:
            return self.design._strata.count, "joint strata"
        return Margins(self.design._strata).paired, "levels"

    def check(self, sizes: Sequence[int]) -> None:
        on_strata, on_margins = self._split(sizes)
        if not self.design.rule._keeps_chances(self.design._arms):
            raise ValueError(
                "ratio='scaled' makes a participant's chance of each arm depend on their place in the queue, so it "
                "cannot be calibrated for SIGA, crt or the variance gap; use method='rt', or the rule's ratio='lots'"
            )
        if on_strata:
            check_few_strata(self.design, f"covariance={self.covariance!r}", "; covariance='margins' has no such limit")
        if self.saved is None:
            most = _limits.CALIBRATION_ENTRIES // max(self._rows(sizes)[0] ** 2, *sizes)
            if len(sizes) > most:
                raise ValueError(
                    f"n may hold at most {most:,} values in a calibration of this size; got {len(sizes):,}"
                )
            return
        for n in sizes:
            if n not in self.saved.by_size:
                raise ValueError(f"calibration was made for n = {_checks.shown(list(self.saved.by_size))}; got n = {n}")
        if (on_strata and not self.saved.has_strata) or (on_margins and not self.saved.has_margins):
            raise ValueError(
                f"calibration does not hold what covariance={self.covariance!r} needs; leave covariance out, or "
                "calibrate again with its default"
            )

    def cautions(self, sizes: Sequence[int]) -> list[Caution]:
        """Of the calibration itself. Each is at the sizes that take the covariance which it is about."""
        found, (on_strata, on_margins) = [], self._split(sizes)
        for own in filter(None, [on_strata, sorted(set(on_margins) - set(on_strata))]):
            rows, noun = self._rows(own)
            if self.replicates < (enough := max(FEWEST_REPLICATES, REPLICATES_A_ROW * rows)):
                small = f"a calibration of {self.replicates:,} replicates is small for {rows:,} {noun}"
                caution = Caution(
                    "small calibration",
                    f"{small}, and mcse does not cover its error; use at least {enough:,}",
                    f"{small}, and the Monte Carlo errors that are stated may not cover its error",
                    {"replicates": self.replicates, "rows": rows, "enough": enough},
                    severity=enough,
                )
                found.append(caution.at(n=own))
        if on_margins and (left_out := Margins(self.design._strata).left_out):
            words = (
                f"SIGA on the margins leaves out {listing(left_out, most=_limits.FACTORS)}, as there are too many "
                "levels to fit; it is conservative if they are prognostic"
            )
            caution = Caution(
                "factors left out", f"{words}. Check with method 'rt'", words, {"factors": list(left_out)}
            )
            found.append(caution.at(n=on_margins))
        return found

    def job(self, sizes: Sequence[int], seed: int, treatment: int = 1, *, with_sigma_d: bool = False) -> CalibrationJob:
        design, share = self.design, PAIRS if self.may_share and self.replicates >= FEWEST_SEQUENCES * PAIRS else 1
        enrolment = Enrolment.of(design, seed, Family.CALIBRATION, share)
        return CalibrationJob.of(
            enrolment,
            design._strata,
            self.replicates,
            *self._split(sizes),
            with_sigma_d=with_sigma_d,
            arms=design._arms,
            treatment=treatment,
        )

    def at(self, sizes: Sequence[int], run: Run, *, with_sigma_d: bool = False) -> dict[int, Sequence[Calibration]]:
        """Of each comparison. The rules treat alike the arms that have the same ratio, so those share one."""
        if self.saved is not None:
            return {n: self.saved.by_size[n] for n in sizes}
        ratios, by_ratio = self.design._arms.ratio[1:], {}
        for ratio in dict.fromkeys(ratios):
            job = self.job(sizes, run.seed, 1 + ratios.index(ratio), with_sigma_d=with_sigma_d)
            by_ratio[ratio] = job.calibrations(run.total(job))
        return {n: [by_ratio[ratio][n] for ratio in ratios] for n in sizes}


def check_few_strata(design: Design, user: str, advice: str = "") -> None:
    count = design._strata.count
    if count > _limits.COVARIANCE_STRATA:
        raise ValueError(f"{user} can take at most {_limits.COVARIANCE_STRATA:,} joint strata; got {count:,}{advice}")
