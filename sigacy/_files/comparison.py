"""A stored result against a fresh one: cell by cell, and if their random numbers differ, within Monte Carlo error.

Two values agree when they differ by at most z standard errors of their difference, plus one step where the values
are discrete. By Bonferroni's inequality, z is set so that all the values of two sound runs agree with probability
1 - FALSE_ALARM, as far as their errors are normal. Where a result records no error, a bound stands in for it, so the
rule errs towards agreement.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from sigacy import _checks
from sigacy._files.study import RecordedCalibration
from sigacy._inference.methods import METHODS
from sigacy._results.schema import SUMMARIES

_ROUNDING = 1e-8  # relative. Another processor or BLAS changes the last digits, and cancellation magnifies that.

FALSE_ALARM = 0.001

# A mean square over R replicates has a relative standard error of sqrt((kurtosis - 1) / R). Imbalances have heavier
# tails than the normal, so a kurtosis of 5 is allowed for.
_SPREAD = 2.0
_OF_WHOLE_TRIALS = {
    **dict.fromkeys(("power_any", "power_all", "familywise_error", "stop_efficacy", "stop_futility"), "chance"),
    **dict.fromkeys(("expected_n", "expected_duration", "events_at_stop"), "mean"),
}


class Matched(NamedTuple):
    """Two results over the same cells."""

    stored: xr.Dataset
    fresh: xr.Dataset
    differences: list[str]
    narrowed: list[str]  # the dimensions of which the stored result holds only a part


def match_cells(stored: xr.Dataset, fresh: xr.Dataset) -> Matched:
    differences, narrowed = [], []
    for dim in list(fresh.dims):
        if dim not in stored.coords or stored[dim].dims not in ((), (dim,)):
            continue  # reported with the other missing names
        # Equivalence limits can share their lower end, so it takes both to tell a cell.
        names = [dim, *(name for name in ["upper_boundary"] if dim == "boundary" and name in fresh and name in stored)]
        places = {label: k for k, label in enumerate(_labels(fresh, names))}
        labels = _labels(stored, names)
        known = [k for k, label in enumerate(labels) if label in places]
        if strange := [label[0] if len(names) == 1 else label for label in labels if label not in places]:
            differences.append(f"coordinate {dim}: the study does not give {_checks.shown(strange)}")
        elif len(set(labels)) < len(places):
            narrowed.append(str(dim))
        if not stored[dim].ndim and known:
            fresh = fresh.isel({dim: places[labels[0]]})
        else:
            stored = (stored if stored[dim].ndim else stored.expand_dims(dim)).isel({dim: known})
            fresh = fresh.isel({dim: [places[labels[k]] for k in known]})
    return Matched(stored, fresh, differences, narrowed)


def _labels(result: xr.Dataset, names: list[Hashable]) -> list[tuple[Any, ...]]:
    return list(zip(*(result[name].values.ravel().tolist() for name in names), strict=False))


def structural_differences(stored: xr.Dataset, fresh: xr.Dataset) -> list[str]:
    """Names that only one side has, variables of another shape, and labels that are not a dimension's own."""
    found = []
    for word, old, new in (
        ("coordinate", stored.coords, fresh.coords),
        ("variable", stored.data_vars, fresh.data_vars),
    ):
        found += [f"{word} {name}: missing from the stored result" for name in new if name not in old]
        found += [f"{word} {name}: the study does not give it" for name in old if name not in new]
    for name in fresh.coords:
        if name in stored.coords and stored[name].values.tolist() != fresh[name].values.tolist():
            old_labels, new_labels = (_checks.shown(result[name].values) for result in (stored, fresh))
            found.append(f"coordinate {name}: stored {old_labels}, now {new_labels}")
    for name in fresh.data_vars:
        if name in stored.data_vars and not comparable(stored[name], fresh[name]):
            found.append(f"variable {name}: it must hold numbers over {dict(fresh[name].sizes)}")
    return found


def comparable(stored: xr.DataArray, fresh: xr.DataArray) -> bool:
    return dict(stored.sizes) == dict(fresh.sizes) and stored.dtype.kind in "iuf"


def value_difference(stored: xr.DataArray, fresh: xr.DataArray, allowance: xr.DataArray | None) -> str | None:
    """What differs by more than rounding and the allowance. A cell whose allowance is NaN is passed over."""
    old, new = stored.transpose(*fresh.dims).values.astype(float), fresh.values.astype(float)
    limit = _rounding(fresh) + (0 if allowance is None else allowance.transpose(*fresh.dims).values)
    with np.errstate(invalid="ignore"):
        distance = np.abs(old - new)
    same = (old == new) | (np.isnan(old) & np.isnan(new))
    differs = ~(same | (np.isfinite(distance) & (distance <= limit)) | np.isnan(limit))
    if not differs.any():
        return None
    worst = np.unravel_index(np.where(differs, np.nan_to_num(distance, nan=np.inf), -1).argmax(), differs.shape)
    cell = ", ".join(f"{dim}={_checks.shown(fresh[dim].values[k])}" for dim, k in zip(fresh.dims, worst, strict=True))
    place = f", most at {cell}" if cell else ""
    allowed = "" if allowance is None else f", allowed difference {limit[worst]:.3g}"
    return (
        f"variable {fresh.name}: {differs.sum():,} of {differs.size:,} values differ{place}: "
        f"stored {old[worst]:.10g}, now {new[worst]:.10g}{allowed}"
    )


def _rounding(fresh: xr.DataArray) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(fresh.values.astype(float), posinf=0, neginf=0))
    if fresh.dtype.kind != "f":
        return np.zeros_like(sizes)
    if fresh.name == "p_value":  # the digits of a tiny one matter
        return np.asarray(_ROUNDING * sizes)
    # A standard error that should be 0 is the root of a rounding error.
    floor = 1e-7 if str(fresh.name).endswith("mcse") else 1e-12
    return np.asarray(_ROUNDING * sizes + max(floor, 1e-3 * _ROUNDING * sizes.max(initial=0)))


class Noise(NamedTuple):
    error: Any  # the standard error of one run's value; NaN where the runs' values cannot be compared
    step: Any = 0.0


EXACT = Noise(0.0)

# The variables of a plan that need no simulation, and the simulated ones that record their own error.
_KNOWN = dict.fromkeys(
    ("textbook_size", "score_size", "marginal_effect", "tested_effect", "arm_effect", "nominal_alpha"), EXACT
)


@dataclass(frozen=True, eq=False)
class Runs:
    """Two results over the same cells, all the cells of the fresh one, and the arguments that made them."""

    stored: xr.Dataset
    fresh: xr.Dataset
    whole: xr.Dataset
    arguments: Mapping[str, Any]

    def mean(self, name: str) -> Any:
        return (self.stored[name] + self.fresh[name]) / 2

    def recorded(self, name: str) -> Any:
        """A standard error that both runs record, pooled."""
        return np.sqrt((self.stored[name] ** 2 + self.fresh[name] ** 2) / 2)

    @property
    def replicates(self) -> int:
        calibration = self.arguments["calibration"]
        return calibration.replicates if isinstance(calibration, RecordedCalibration) else calibration

    @property
    def tail_alpha(self) -> float:
        hypothesis = self.arguments["hypothesis"]
        return hypothesis.alpha / (2 if getattr(hypothesis, "alternative", None) == "two-sided" else 1)

    @property
    def calibration_error(self) -> Any:
        """The relative error of each method's critical value, were all of a normal variance calibrated."""
        calibrated = self.fresh.method.isin(
            [name for name, method in METHODS.items() if method.reference.needs_calibration]
        )
        return calibrated / np.sqrt(2 * self.replicates)

    @property
    def design_effect(self) -> Any:
        """Of trials that share their participants. Where a result does not record it, it is at most the share."""
        return self.mean("design_effect") if "design_effect" in self.fresh else self.arguments["share"] or 1

    def rejection_error(self, rate: Any) -> Any:
        """Of a rate of rejection: from its trials, and from the calibration that they share."""
        return np.hypot(
            _share(rate, self.arguments["trials"]).error * np.sqrt(self.design_effect), self.shift_by_calibration(rate)
        )

    def shift_by_calibration(self, rate: Any) -> Any:
        return _density(special.ndtri(rate)) * abs(special.ndtri(self.tail_alpha)) * self.calibration_error


class Allowances(NamedTuple):
    z: float
    comparisons: int
    by_variable: dict[str, xr.DataArray]  # a variable that is absent cannot be compared


def allowances_for(kind: str, runs: Runs) -> Allowances:
    with np.errstate(invalid="ignore"):
        noises = {name: noise for name, noise in _NOISES[kind](runs).items() if name in runs.fresh}
    errors = {name: xr.zeros_like(runs.fresh[name], float) + noise.error for name, noise in noises.items()}
    comparisons = sum(int((error > 0).sum()) for error in errors.values())
    z = float(-special.ndtri(FALSE_ALARM / (2 * max(comparisons, 1))))
    return Allowances(z, comparisons, {name: z * np.sqrt(2) * errors[name] + noises[name].step for name in noises})


def _density(z: Any) -> Any:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _share(rate: Any, count: int) -> Noise:
    rate = np.clip(rate, 0, 1)
    return Noise(np.sqrt(rate * (1 - rate) / count), 1 / count)


def _power(runs: Runs) -> dict[str, Noise]:
    trials, rate = runs.arguments["trials"], runs.mean("power").clip(0, 1)
    error = runs.rejection_error(rate)
    noises = {"power": Noise(error, 1 / trials), "rejections": Noise(trials * error, 1)} | _KNOWN
    if "short_of_events" not in runs.fresh:  # otherwise they are simulated
        noises["expected_events"] = EXACT
    if "difference_from_rt" in runs.fresh:
        paired = np.hypot(runs.recorded("difference_from_rt_mcse"), runs.shift_by_calibration(rate))
        noises["difference_from_rt"] = Noise(paired, 1 / trials)
    for name in _OF_WHOLE_TRIALS.keys() & runs.fresh.keys():
        # The calibration moves a chance as it moves a power, and with it a mean by up to its whole size.
        shift = runs.shift_by_calibration(0.5) * (1 if _OF_WHOLE_TRIALS[name] == "chance" else runs.mean(name))
        noises[name] = Noise(np.hypot(runs.recorded(f"{name}_mcse"), shift), 1 / trials)
    return noises


def _sample_size(runs: Runs) -> dict[str, Noise]:
    target, n = runs.arguments["target"], runs.mean("sample_size")
    # z_alpha + z_power grows as the root of n, which turns an error in power into one in n.
    z_power = special.ndtri(target)
    error = 2 * n * runs.rejection_error(target) / (_density(z_power) * (z_power - special.ndtri(runs.tail_alpha)))
    larger = np.maximum(runs.stored.sample_size, runs.fresh.sample_size)
    if (candidates := runs.arguments["candidates"]) is None:
        step = np.maximum(error, 1)
    else:
        sizes = np.unique(candidates)
        step = larger - sizes[np.maximum(np.searchsorted(sizes, np.asarray(larger)) - 1, 0)]
    same_n = runs.stored.sample_size == runs.fresh.sample_size
    rates = {
        name: Noise(
            runs.rejection_error(runs.mean(name).fillna(0).clip(0, 1)).where(same_n), 1 / runs.arguments["trials"]
        )
        for name in ("power", "size")
    }
    return {"sample_size": Noise(error, step), **rates, **_KNOWN}


def _calibrate(runs: Runs) -> dict[str, Noise]:
    replicates = runs.arguments["replicates"]
    noises = {"treated_count": _share(runs.mean("treated_count"), replicates)}
    # What one participant adds to a square. A rare stratum's entry is a count of such events.
    for name, unit in {"gamma": 1, "xi": 1, "psi": 1 / runs.fresh.n, "sigma_d": 1 / runs.fresh.n}.items():
        if name not in runs.fresh:
            continue
        matrix = runs.whole[name]
        diagonal = np.diagonal(matrix.values, axis1=1, axis2=2)
        products = matrix.copy(data=diagonal[:, :, None] * diagonal[:, None, :])
        products = products.sel({dim: runs.fresh[dim].values for dim in matrix.dims})
        entry = (abs(runs.stored[name]) + abs(runs.fresh[name])) / 2
        noises[name] = Noise(
            _SPREAD * np.sqrt(((products + entry**2) / 2 + unit * entry) / replicates), unit / replicates
        )
    return noises


def _variance_gap(runs: Runs) -> dict[str, Noise]:
    """The calibrated part of a variance is at most the whole of it."""
    relative = _SPREAD / np.sqrt(runs.replicates)
    noises: dict[str, Noise] = {}
    for limit in ["", "_upper"] if "gap_upper" in runs.fresh else [""]:
        sampling, randomization, ratio = (
            runs.fresh[name + limit] for name in ("sampling_variance", "randomization_variance", "variance_ratio")
        )
        noises |= {
            f"sampling_variance{limit}": Noise(relative * sampling),
            f"randomization_variance{limit}": Noise(relative * randomization),
            f"gap{limit}": Noise(relative * randomization),
            f"variance_ratio{limit}": Noise(relative * (ratio + abs(ratio - 1))),
        }
    return noises


def _gap_spectrum(runs: Runs) -> dict[str, Noise]:
    """Modes with close ratios mix, so any mode's error may be this one's, and its direction is not fixed."""
    error = float(runs.whole.confirmed_ratio_mcse.max())
    mixing = 2 * runs.fresh.ratio * np.sqrt(runs.whole.sizes["mode"] / runs.arguments["replicates"])
    return {"ratio": Noise(error), "confirmed_ratio": Noise(error, mixing)}


def _balance(runs: Runs) -> dict[str, Noise]:
    trials = runs.arguments["trials"]
    means = ("mean_imbalance", "factor_imbalance", "correct_guess", "local_guess")
    noises = {name: Noise(runs.recorded(f"{name}_mcse"), 1 / trials) for name in means if name in runs.fresh}
    noises |= {name: _share(runs.mean(name), trials) for name in ("probability", "arm_chance") if name in runs.fresh}
    return {"blind_guess": EXACT, **noises}


def _analyze(runs: Runs) -> dict[str, Noise]:
    paths, p = runs.arguments["paths"], runs.mean("p_value").clip(0, 1)
    by_paths = runs.fresh.method.isin([name for name, method in METHODS.items() if method.reference.rerandomizes])
    z = special.ndtri(np.minimum(p, 1 - p).clip(1e-300) / 2)
    error = np.hypot(by_paths * _share(p, paths).error, 2 * _density(z) * z * runs.calibration_error)
    noises = dict.fromkeys(("statistic", "statistic_upper", "estimate", "randomized", "analysed", "events"), EXACT)
    noises |= dict.fromkeys([*SUMMARIES, "nominal_alpha", "information", "alpha_spent"], EXACT)
    noises["p_value"] = Noise(error, by_paths / (paths + 1))
    # A confidence limit lies a critical value from the estimate, and the paths give that value as a quantile.
    critical = abs(special.ndtri(runs.tail_alpha))
    quantile = _share(runs.tail_alpha, paths).error / (_density(critical) * critical)
    relative = np.hypot(by_paths * quantile, runs.calibration_error)
    for name in {"ci_lower", "ci_upper"} & set(runs.fresh):
        reach = abs(runs.fresh[name] - runs.fresh.estimate)
        noises[name] = Noise(relative * reach.where(np.isfinite(reach), 0))
    return noises


_NOISES: dict[str, Callable[[Runs], dict[str, Noise]]] = {
    "power": _power,
    "sample_size": _sample_size,
    "calibrate": _calibrate,
    "variance_gap": _variance_gap,
    "gap_spectrum": _gap_spectrum,
    "balance": _balance,
    "analyze": _analyze,
}
