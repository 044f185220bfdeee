"""``verify``."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks, _versions
from sigacy._analysis.recorded import Recorded, read_trial
from sigacy._cautions import Caution, stored_cautions, worst_of_each_topic
from sigacy._files.comparison import (
    FALSE_ALARM,
    Runs,
    allowances_for,
    comparable,
    match_cells,
    structural_differences,
    value_difference,
)
from sigacy._files.netcdf import check_attributes, load
from sigacy._files.paths import FilePath
from sigacy._files.study import Call, RecordedCalibration, read_study
from sigacy._inference.methods import check_methods
from sigacy._observed.columns import Columns
from sigacy._results.datasets import kind_of, recorded_conduct, study_of
from sigacy._results.schema import SCHEMA
from sigacy._spec.arms import check_arms
from sigacy._spec.functions import digest_of, recorded_functions, with_functions
from sigacy._words import one_line

_AS_VERSION_1 = (
    "It was run again as stream version 1 ran it. A new run of the study may differ where that version has been "
    "corrected: a binary outcome with few events at a margin, or with missing outcomes, and SIGA with fewer than 10 "
    "participants a stratum."
)
_VERSION_1_NOTES = {
    "power": _AS_VERSION_1,
    "sample_size": _AS_VERSION_1,
    "analyze": (
        f"{_AS_VERSION_1} A confidence interval differs if it had zero width, depended on the boundaries asked, or "
        "left out a difference of 0 that its test does not reject, as these have been corrected."
    ),
}
# By stream version, the values that give its behaviour to the arguments that it lacked. A study records all the others.
_LACKED: dict[int, dict[str, Any]] = {
    1: {"_stream_version": 1, "null_variance": False, "covariance": "standard", "studentize": False},
    2: {"studentize": False},
}
_NOT_STUDENTIZED = (
    "Its release did not studentize the tests at unequal arms, so it was run again with studentize=False. A new run of "
    "the study is studentized, which holds the type I error better, and gives other numbers."
)
_TIED_TIMES = (
    "Some events in the table fall at the same time, and the score for tied times has been corrected since this result "
    "was made. The earlier score drew the hazard ratio towards 1, and could show non-inferiority falsely. That changes "
    "the estimates, the confidence intervals and the tests of any hazard ratio but 1, so analyse the trial again."
)
_DOUBLED_ERROR = (
    "Under the scaled rule a two-sided p-value doubles one tail, and the release that made this result left that out "
    "of its Monte Carlo error. p_value_mcse has been corrected since, and is about 1.4 times as large."
)


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true only when all that was compared agrees, and it prints as an account."""

    exact: bool
    compared: tuple[str, ...] = ()
    not_compared: tuple[str, ...] = ()
    differences: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.compared) and not self.differences

    def __repr__(self) -> str:
        if not self:
            verdict = "NOT verified."
        elif self.exact:
            verdict = "Verified: the study was run again, and every value agrees."
        else:
            verdict = "Verified within Monte Carlo error only: the study was run again with other random numbers."
        lists = {"Compared": self.compared, "Could not be compared": self.not_compared}
        lines = [verdict, *(f"Differs: {difference}" for difference in self.differences), *self.notes]
        return "\n".join(lines + [f"{heading}: {', '.join(names)}." for heading, names in lists.items() if names])


def verify(
    result_or_path: xr.Dataset | FilePath,
    *,
    data: Any = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Verification:
    """Run a result's study again from its attributes alone, and compare every variable.

    Counts must be equal, and other numbers equal to about 8 digits. A result narrowed by `select` is compared on
    its own cells, though the whole study is run. A stored study is only data: one that names a file, a checkpoint
    or an executor is refused.

    A result of an earlier release is run again with the options that its release had, such as ``studentize=False``.
    A mistake that has since been corrected is not made again, so such a result differs, and the account says what was
    corrected: the score for tied event times, a confidence interval, or the reading of a table.

    A result of an unknown stream version, or one that used a calibration of such, had other random numbers. Then
    two values agree when they differ by at most z standard errors of the difference, plus one step if they are
    discrete. By Bonferroni's rule, z gives a sound result a chance of about 1 in 1,000 or less to fail on any
    value. The errors include a bound on the calibration's. Variables whose error is not known are listed and left out.

    Parameters
    ----------
    result_or_path : Dataset or path
        A result, or the file that holds it.
    data : DataFrame or path, optional
        The trial's table, which a result of `analyze` needs. It must have the digest that the result records.
    functions : mapping, optional
        The functions of any `Statistic` or `Custom` outcome, by the names that the result records. A result holds no
        code. Each must have the recorded digest.
    threads, progress
        As in `power`.

    Returns
    -------
    object
        True only when all that was compared agrees. Print it for an account. Its attributes are ``exact`` (false
        for a comparison within Monte Carlo error), the names ``compared`` and ``not_compared``, and the sentences
        ``differences`` and ``notes``.

    See Also
    --------
    save, load : Results as files.

    Notes
    -----
    A stream version names the way in which seeds become trials and decisions. Agreement shows that the numbers follow
    from the stated assumptions by this code. It does not show that the assumptions are sound.

    Examples
    --------
    >>> import sigacy as sg
    >>> result = sg.balance(sg.Design({"site": [1.0]}, sg.PermutedBlocks(2)), 50, trials=200, seed=1)
    >>> bool(sg.verify(result))
    True
    >>> result["correct_guess"] *= 0
    >>> sg.verify(result).differences
    ('variable correct_guess: 1 of 1 values differ, most at n=50: stored 0, now 0.75',)
    """
    stored = load(result_or_path) if isinstance(result_or_path, str | os.PathLike) else result_or_path
    kind = kind_of(stored, argument="result_or_path")
    check_attributes(stored, "result_or_path")
    if faults := _function_faults(study_of(stored), {} if functions is None else functions):
        return Verification(True, differences=faults, notes=("The study was not run again.",))
    call = read_study(with_functions(study_of(stored), functions or {}), None)
    if "seed" not in call.arguments:
        raise ValueError("the result's study has no seed, so it cannot be run again")
    notes = _other_streams(stored, call)
    exact, stream = not notes, int(stored.attrs["stream_version"])
    call = _as_released(call, stream)
    if stream == 1:
        notes.append(_VERSION_1_NOTES.get(kind, "It was run again as stream version 1 ran it."))
    if stream in _LACKED and _would_be_studentized(call):
        notes.append(_NOT_STUDENTIZED)
    corrections = []
    if kind == "analyze":
        if data is None:
            raise ValueError("an analysis keeps none of its table, so give the table as data (--data); got none")
        call = dataclasses.replace(call, arguments=call.arguments | {"data": data})
        table = _table_or_fault(stored, call)
        if isinstance(table, str):
            return Verification(exact, differences=(table,), notes=("The analysis was not run again.",))
        notes.append("The table has the recorded digest.")
        if functions:
            notes.append("That covers the columns that the study names, and not any others that a function reads.")
        if stream in _LACKED and _has_tied_events(table, call):
            corrections.append(_TIED_TIMES)
        if stream in _LACKED and _is_off_centre(call):
            corrections.append(_DOUBLED_ERROR)
    elif data is not None:
        raise ValueError(f"data applies only to a result of analyze; got a result of {kind}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", _checks.SigacyWarning)  # the result holds them already
        fresh = call.run(threads=threads, progress=progress)
    if stored.attrs.get("sigacy_version") != _versions.VERSION:
        notes.append(f"It was made by sigacy {stored.attrs.get('sigacy_version')}, and this is {_versions.VERSION}.")
    if exact:
        notes += _other_warnings(stored, fresh)
    found = _compare(stored, _without_additions(fresh, stored), call, exact, notes)
    return found if found else dataclasses.replace(found, notes=(*corrections, *found.notes))


def _function_faults(study: dict[str, Any], functions: Any) -> tuple[str, ...]:
    """Why the functions that were given are not those of the study."""
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise TypeError(f"functions must map each name to its function; got {_checks.shown(functions)}")
    recorded = list(recorded_functions(study))
    names = list(dict.fromkeys(each.name for each in recorded))
    if set(names) != set(functions):
        wanted = f"functions={{{', '.join(f'{name!r}: ...' for name in names)}}}" if names else "no functions"
        raise ValueError(
            f"a result holds the names of its functions and no code, and this one needs {wanted}, given to verify in "
            f"Python; got {_checks.shown(list(functions)) if functions else 'none'}"
        )
    return tuple(
        f"function {each.name!r}: its code, or a value that it uses, is not as it was; its digest is {digest}, not "
        f"{each.digest}"
        for each in recorded
        if (digest := digest_of(functions[each.name])) != each.digest
    )


def _other_streams(stored: xr.Dataset, call: Call) -> list[str]:
    versions = {"The result": stored.attrs["stream_version"]}
    if isinstance(calibration := call.arguments.get("calibration"), RecordedCalibration):
        versions["Its calibration"] = calibration.stream_version
    return [
        f"{owner} has stream version {version}, and this sigacy has stream version {_versions.STREAM_VERSION}."
        for owner, version in versions.items()
        if version not in _versions.REPRODUCIBLE_STREAMS
    ]


def _as_released(call: Call, stream: int) -> Call:
    if stream not in _LACKED:
        return call
    arguments = {name: value for name, value in _LACKED[stream].items() if name in call.with_defaults()}
    arguments |= call.arguments
    if arguments.get("measure") == "difference":  # their default, which they recorded for every outcome
        del arguments["measure"]
    return dataclasses.replace(call, arguments=arguments)


def _would_be_studentized(call: Call) -> bool:
    arguments = call.with_defaults()
    if "studentize" not in arguments:
        return False
    design = arguments.get("design")
    arms, rule = (design._arms, design.rule) if design else (check_arms(arguments["arms"]), arguments["rule"])
    methods = check_methods(arguments["method"])
    follows_the_rule = any(method.reference.holds_scores_fixed for method in methods)
    return follows_the_rule and not arms.is_equal and rule._keeps_chances(arms)


def _columns(call: Call) -> Columns:
    arguments = call.with_defaults()
    return Columns.checked(**{field.name: arguments[field.name] for field in dataclasses.fields(Columns)})


def _is_off_centre(call: Call) -> bool:
    arguments = call.with_defaults()
    return not arguments["rule"]._keeps_chances(check_arms(_columns(call).arms))


def _has_tied_events(table: Recorded, call: Call) -> bool:
    if not call.arguments.keys() & {"event", "censored"}:
        return False
    times = table.outcome.values[table.outcome.events == 1]
    return len(np.unique(times)) < len(times)


def _other_warnings(stored: xr.Dataset, fresh: xr.Dataset) -> list[str]:
    """Notes on the warnings that concern the stored cells. A warning is the same if its kind and its cells are."""
    labels = {str(name): np.ravel(stored[name]).tolist() for name in stored.coords}
    old, new = ([each for each in stored_cautions(one.attrs) if each.concerns(labels)] for one in (stored, fresh))
    if "warning_records" not in stored.attrs:
        wordings = {each.for_user for each in old}
        unseen = [each for each in worst_of_each_topic(new) if each.for_user not in wordings]
        lead = "Its release kept only the wording of warnings, so they were not compared. This release warns"
        return _quoting(lead, unseen)

    def only_in(some: list[Caution], others: list[Caution]) -> list[Caution]:
        known = set(map(_identity, others))
        return worst_of_each_topic(each for each in some if _identity(each) not in known)

    return [
        *_quoting("A warning that the stored result lacks", only_in(new, old)),
        *_quoting("A stored warning that is no longer given", only_in(old, new)),
    ]


def _identity(caution: Caution) -> Hashable:
    return caution.kind, frozenset((dim, frozenset(labels)) for dim, labels in caution.cells.items())


def _quoting(lead: str, cautions: list[Caution]) -> list[str]:
    return [f"{lead}: {one_line(each.for_user).removesuffix('.')}." for each in cautions]


def _without_additions(fresh: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    """Less the variables that a result of the stored one's format cannot be expected to hold."""
    schema, version = SCHEMA[fresh.attrs["kind"]], stored.attrs["format_version"]
    added = [name for name in map(str, fresh.data_vars) if schema[name].since > version and name not in stored]
    if version == 1 and stored.attrs.get("outcome_type") and "events" in stored and "estimate" not in stored:
        added += ["estimate", "ci_lower", "ci_upper"]  # format 1 had none for a time to event
    kept = fresh.drop_vars(added, errors="ignore")
    used = {dim for variable in kept.data_vars.values() for dim in variable.dims}
    return kept.drop_dims([dim for dim in kept.dims if dim not in used])


def _table_or_fault(stored: xr.Dataset, call: Call) -> Recorded | str:
    """The table as it is read today, or else why it is not the one that was analysed."""
    arguments, recorded = call.with_defaults(), stored.attrs.get("data_digest")
    columns = _columns(call)
    is_old = stored.attrs["format_version"] < _versions.FORMAT_VERSION
    try:
        table = read_trial(arguments["data"], columns)
    except ValueError as question:
        if not is_old:
            raise
        return f"data: the release that made this result may have misread the table, and this one asks: {question}"
    if table.digest == recorded:
        return table
    corrected = ", or else a misreading of it by the release that made this result has been corrected" if is_old else ""
    return f"data: this is not the table that was analysed{corrected}; its digest is {table.digest}, not {recorded}"


def _compare(stored: xr.Dataset, whole: xr.Dataset, call: Call, exact: bool, notes: list[str]) -> Verification:
    if not exact and "imbalance" in whole.dims and "imbalance" in stored.coords:
        # The largest imbalance seen is itself random.
        whole = whole.reindex(imbalance=sorted(set(stored.imbalance.values.ravel().tolist())), fill_value=0)
    stored, fresh, differences, narrowed = match_cells(stored, whole)
    differences += structural_differences(stored, fresh)
    names = [str(name) for name in fresh.data_vars]
    if narrowed:
        notes.append(f"The stored result holds a part of the study along {', '.join(narrowed)}; only that is compared.")

    allowances: dict[str, xr.DataArray | None] = {}
    if exact:
        notes.append("Counts must be equal, and other numbers equal up to rounding.")
        allowances |= {
            name: None for name in names if name in stored.data_vars and comparable(stored[name], fresh[name])
        }
    elif not differences:  # the errors are built from several variables, so all must be in place
        rule = allowances_for(call.kind, Runs(stored, fresh, whole, call.with_defaults()))
        allowances |= {name: allowance for name, allowance in rule.by_variable.items() if allowance.notnull().any()}
        notes.append(
            f"Values may differ by {rule.z:.2f} standard errors of the difference, plus one step if they are discrete: "
            f"Bonferroni's limit for {rule.comparisons:,} comparisons and a {FALSE_ALARM:.1%} chance of a false alarm."
        )
        notes += [
            f"Of {name}, {skipped:,} of {allowance.size:,} values could not be compared."
            for name, allowance in rule.by_variable.items()
            if name in allowances and (skipped := int(allowance.isnull().sum()))
        ]
    compared = [name for name in names if name in allowances and fresh[name].size]
    differences += filter(None, (value_difference(stored[name], fresh[name], allowances[name]) for name in compared))
    differences += [
        f"attribute {name}: stored {_checks.shown(stored.attrs.get(name))}, now {_checks.shown(fresh.attrs.get(name))}"
        for name in ("seed", "outcome_type")
        if stored.attrs.get(name) != fresh.attrs.get(name)
    ]
    if exact and "conduct" in stored.attrs and recorded_conduct(stored) != recorded_conduct(fresh):
        differences.append("attribute conduct: the run did not do what the stored result says that it did")
    left_out = tuple(name for name in names if name not in compared)
    return Verification(exact, tuple(compared), left_out, tuple(differences), tuple(notes))
