"""``calibrate``, and the ``calibration`` argument of the functions that use one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks, _limits
from sigacy._api.arguments import Folder, Seed, Sizes, check_count, check_sizes
from sigacy._execution import Run, open_run
from sigacy._inference.evidence import Calibration
from sigacy._inference.methods import check_siga_strata
from sigacy._kernels.inputs import Family
from sigacy._results.datasets import Cautions, assemble, kind_of, study_of
from sigacy._results.schema import SCHEMA
from sigacy._simulation.calibration import CalibrationJob, from_totals, margins
from sigacy._simulation.enrolment import Enrolment
from sigacy._spec.design import Design, check_design
from sigacy._spec.study import Study, read_design

_MATRICES = ("gamma", "psi", "sigma_d", "xi")


def calibrate(
    design: Design,
    n: Sizes,
    *,
    replicates: int = 100_000,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
) -> xr.Dataset:
    """Simulate the allocation alone, for the covariances that the SIGA methods need.

    One calibration serves every outcome, effect, boundary and analysis of its design and sample sizes.

    Parameters
    ----------
    design : Design
        The factors and the rule, with at most 1,024 joint strata.
    n : int or list of int
        Total sample sizes.
    replicates : int, default 100,000
        Sequences of participants, each allocated twice.
    seed, threads, progress, checkpoint, executor
        As in `power`.

    Returns
    -------
    Dataset
        ``gamma``, ``psi``, ``sigma_d``, ``xi`` and ``treated_count``. Pass it to `power` as ``calibration``.

    Examples
    --------
    >>> import sigacy as sg
    >>> calibration = sg.calibrate(sg.Design({"x1": 0.5, "x2": 0.4}), [100, 200], replicates=5_000, seed=1)
    >>> dict(calibration.gamma.sizes)
    {'n': 2, 'stratum': 4, 'other_stratum': 4}
    """
    sizes = check_sizes("n", n)
    source = Source(check_design(design), check_count("replicates", replicates))
    check_siga_strata(design._strata, "a calibration")
    source.check(sizes)
    cautions = Cautions()
    cautions.add(source.cautions())
    study = Study("calibrate", {"design": design}, {"n": sizes, "replicates": source.replicates})
    with open_run(
        study.text(), seed=seed, threads=threads, progress=progress, checkpoint=checkpoint, executor=executor
    ) as run:
        found = source.at(sizes, run, with_sigma_d=True)
    variables = {name: [getattr(found[n], name) for n in sizes] for name in _MATRICES}
    variables["treated_count"] = [np.pad(found[n].treated_count, (0, max(sizes) - n)) for n in sizes]
    strata, rows = design._strata.labels(), margins(design._strata)[0]
    coordinates = {"n": sizes, "stratum": strata, "other_stratum": strata, "margin": rows, "other_margin": rows}
    return assemble(study, run.seed, variables, coordinates | {"treated": range(max(sizes) + 1)}, cautions)


@dataclass(frozen=True, eq=False)
class Source:
    """Where calibrations come from: replicates to simulate, or a dataset of the user's."""

    design: Design
    replicates: int
    saved: xr.Dataset | None = None

    @classmethod
    def of(cls, design: Design, calibration: Any) -> "Source":
        if not isinstance(calibration, xr.Dataset):
            if isinstance(calibration, str):
                raise TypeError(f"calibration must be a number or a dataset, as load(path) gives; got {calibration!r}")
            return cls(design, check_count("calibration", calibration))
        kind_of(calibration, ["calibrate"], "calibration")
        study = study_of(calibration)
        made_for = read_design(study.get("design"), None)
        if made_for != design:
            raise ValueError(f"calibration was made for another design or rule, {made_for!r}; got {design!r}")
        saved = calibration.expand_dims("n") if "n" in calibration.coords and not calibration.n.ndim else calibration
        return cls(design, check_count("replicates", study.get("calibrate", {}).get("replicates")), saved)

    @property
    def record(self) -> int | dict[str, Any]:
        """What a study keeps: enough to make the same calibration again."""
        if self.saved is None:
            return self.replicates
        attributes = self.saved.attrs
        return {
            "replicates": self.replicates,
            "seed": attributes["seed"],
            "stream_version": int(attributes["stream_version"]),
        }

    def check(self, sizes: Sequence[int]) -> None:
        strata = self.design._strata.count
        if self.saved is not None:
            self._read(self.saved, sizes)
        elif len(sizes) * max(strata**2, *sizes) > _limits.CALIBRATION_ENTRIES:
            most = _limits.CALIBRATION_ENTRIES // max(strata**2, *sizes)
            raise ValueError(f"n may hold at most {most:,} values in a calibration of this size; got {len(sizes):,}")

    def cautions(self) -> list[str]:
        strata = self.design._strata.count
        enough = max(2_000, 20 * strata)
        if self.replicates >= enough:
            return []
        return [
            f"a calibration of {self.replicates:,} replicates is small for {strata:,} joint strata, and mcse does not "
            f"cover its error; use at least {enough:,}"
        ]

    def job(self, sizes: Sequence[int], seed: int, *, with_sigma_d: bool = False) -> CalibrationJob:
        enrolment, rows = Enrolment.of(self.design, seed, Family.CALIBRATION), margins(self.design._strata)[1]
        return CalibrationJob(enrolment, sorted(sizes), self.replicates, rows, with_sigma_d)

    def at(self, sizes: Sequence[int], run: Run, *, with_sigma_d: bool = False) -> dict[int, Calibration]:
        if self.saved is not None:
            return self._read(self.saved, sizes)
        job = self.job(sizes, run.seed, with_sigma_d=with_sigma_d)
        return from_totals(run.total(job), sizes, job.margins)

    def _read(self, saved: xr.Dataset, sizes: Sequence[int]) -> dict[int, Calibration]:
        strata = self.design._strata
        (names, rows), labels = margins(strata), strata.labels()
        expected = {"stratum": labels, "other_stratum": labels, "margin": names, "other_margin": names}
        whole = all(name in saved and set(saved[name].dims) == set(v.dims) for name, v in SCHEMA["calibrate"].items())
        if not whole or any(saved[dim].values.tolist() != values for dim, values in expected.items()):
            raise ValueError("calibration must hold all its variables and strata, as calibrate returned them")
        held, found = saved.n.values.tolist(), {}
        for n in sizes:
            if n not in held:
                raise ValueError(f"calibration was made for n = {_checks.shown(held)}; got n = {n}")
            one = saved.isel(n=held.index(n))
            matrices = [np.array(one[name].values, float, order="C") for name in _MATRICES]
            treated = np.array(one.treated_count.values[: n + 1], float)
            if len(treated) <= n or not np.isclose(treated.sum(), 1) or not all(np.isfinite(m).all() for m in matrices):
                raise ValueError(f"calibration is incomplete or damaged at n = {n}")
            gamma, psi, sigma_d, xi = matrices
            found[n] = Calibration(gamma, psi, sigma_d, xi, treated, rows)
        return found
