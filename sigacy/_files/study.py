"""From a study file's bytes to a call of one of the public functions."""

import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

from sigacy import _checks, _versions
from sigacy._api.analyze import analyze
from sigacy._api.arguments import Folder, check_count
from sigacy._api.balance import balance
from sigacy._api.calibrate import calibrate
from sigacy._api.gap import gap_spectrum, variance_gap
from sigacy._api.power import power
from sigacy._api.sample_size import sample_size
from sigacy._cautions import Caution, Cautions
from sigacy._execution.job import check_seed
from sigacy._files.netcdf import load
from sigacy._files.paths import FilePath, check_path, read_bytes
from sigacy._outcomes import OUTCOMES
from sigacy._spec.base import check_keys, read_spec
from sigacy._spec.design import Design
from sigacy._spec.hypotheses import HYPOTHESES
from sigacy._spec.looks import check_looks
from sigacy._spec.study import read_design, read_rule
from sigacy._tables.delimited import decode

FUNCTIONS: dict[str, Callable[..., xr.Dataset]] = {
    function.__name__: function
    for function in (power, sample_size, analyze, calibrate, variance_gap, gap_spectrum, balance)
}
_SPECS = ("design", "outcome", "hypothesis")
_RUN_OPTIONS = ("threads", "progress", "checkpoint", "executor")

_LARGEST_FILE = 2**28  # a design from a table is written out stratum by stratum

# What word processors, Python and R lead people to type. Each is looked for only in a line that TOML has refused.
_SLIPS = {
    r"^\s*(```|~~~)": "delete the lines that fence the code, here and at the end",
    "[\u2018\u2019\u201c\u201d]": 'use straight quotes (")',
    "[\u00a0\u2007\u202f\u200b]": "it holds a no-break or invisible space; type it again",
    "[\u2212\u2013]": "use a plain hyphen for a minus sign",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"\"[^\"]*\\": "put text with backslashes in single quotes",
    r"=\s*-?\d+,\d": "use a decimal point, no thousands separator, and [ ] around a list",
    r"[=\[,]\s*-?\.\d": "write a zero before the decimal point",
    r"\d\s*%": "write a fraction, such as 0.8 for 80%",
    r"=\s*[A-Za-z][\w./ -]*$": "put text in quotes",
    "[\uff01-\uff5e\u3000]": "outside quotes, use no full-width characters",
}


@dataclass(frozen=True)
class RecordedCalibration:
    """How a result records the saved calibration that it used."""

    replicates: int
    seed: int
    stream_version: int
    covariance: str
    sizes: Any  # None if they are those of the study

    @classmethod
    def read(cls, table: dict[str, Any]) -> "RecordedCalibration":
        keys = check_keys(
            "calibration", table, ["replicates", "seed", "stream_version", "covariance", "n"], ["replicates", "seed"]
        )
        version = _checks.integer("stream_version", keys.get("stream_version", _versions.STREAM_VERSION), 0, 2**31 - 1)
        # Stream version 1 calibrated on the joint strata alone.
        covariance = keys.get("covariance", "standard" if version == 1 else "auto")
        return cls(
            check_count("replicates", keys["replicates"]), check_seed(keys["seed"]), version, covariance, keys.get("n")
        )


@dataclass(frozen=True, eq=False)
class Call:
    """A study that has been read. The function itself checks the values of its arguments."""

    kind: str
    arguments: dict[str, Any]
    title: str | None
    inputs: list[Path]  # the files that it names

    def with_defaults(self) -> dict[str, Any]:
        return {name: parameter.default for name, parameter in _parameters(self.kind).items()} | self.arguments

    def run(self, **run_options: Any) -> xr.Dataset:
        """An option that is None is left to its default."""
        options = {name: value for name, value in run_options.items() if value is not None}
        for name in options:
            _checks.choice("run option", name, _RUN_OPTIONS)
            if name not in _parameters(self.kind):
                takers = ", ".join(f"[{kind}]" for kind in FUNCTIONS if name in _parameters(kind))
                raise ValueError(f"the option {name} does not apply to [{self.kind}], only to {takers}")
        arguments, cautions = self.arguments | options, Cautions()
        if self.kind == "analyze" and "data" not in arguments:
            raise ValueError("[analyze] needs the key 'data', the path of the trial's table")
        if isinstance(recorded := arguments.get("calibration"), RecordedCalibration):
            arguments["calibration"] = _calibrate_again(recorded, arguments, cautions)
        result = FUNCTIONS[self.kind](**arguments)
        result.attrs |= cautions.attributes(result.attrs)
        if self.title is not None:
            heading = tomli_w.dumps({"title": self.title})
            result.attrs |= {"title": self.title, "study": f"{heading}\n{result.attrs['study']}"}
        return result


def run(
    path: FilePath,
    *,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
) -> xr.Dataset:
    """Run a study file, as ``sigacy run`` does.

    Parameters
    ----------
    path : path
        A TOML file. Paths inside it start from its own folder.
    threads, progress, checkpoint, executor
        As in `power`.

    Returns
    -------
    Dataset
        The result of the function that the study names.

    See Also
    --------
    save, summary, report : What to do with the result.

    Notes
    -----
    A study file has tables that describe the trial, such as ``[design]``, and one named after the function to run,
    such as ``[power]``. Its keys are that function's arguments. ``sigacy example`` lists studies to start from, and
    every result holds its own in the attribute ``study``.

    Examples
    --------
    >>> import pathlib, tempfile, sigacy as sg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = pathlib.Path(folder, "balance.toml")
    ...     _ = study.write_text("design.factors.sex = 0.5\\nbalance = { n = 50, trials = 200, seed = 1 }")
    ...     sg.run(study).attrs["kind"]
    'balance'
    """
    return read_study_file(path).run(threads=threads, progress=progress, checkpoint=checkpoint, executor=executor)


def read_study_file(path: FilePath) -> Call:
    file = check_path("study", path)
    return read_study(read_tables(file), file.parent)


def read_study(tables: dict[str, Any], folder: Path | None) -> Call:
    """Paths are taken from ``folder``. With none the study is a stored one, and may name no file."""
    kind = _kind(tables)
    title = _checks.text("title", tables["title"]) if "title" in tables else None
    own = dict(_checks.instance(f"[{kind}]", tables[kind], dict, "a table of keys and values"))
    parameters = _parameters(kind)
    for name in own.keys() & _RUN_OPTIONS:
        raise ValueError(f"{name} says how to run, and cannot stand in a study; give it as an option of the run")
    specs = ["hypothesis"] if kind == "analyze" else [name for name in _SPECS if name in parameters]
    for name in _SPECS:
        if name in tables and name not in specs and (kind, name) != ("analyze", "design"):
            raise ValueError(f"a study with [{kind}] takes no table [{name}]")
        if name in specs and name not in tables and parameters[name].default is inspect.Parameter.empty:
            raise ValueError(f"a study with [{kind}] needs the table [{name}]")
    if kind == "analyze":
        own |= _allocation(tables.get("design", {}), own)

    allowed = [name for name in parameters if name not in (*specs, *_RUN_OPTIONS) and not name.startswith("_")]
    # A stored analysis has no data, which whoever runs it again supplies.
    required = [name for name in allowed if parameters[name].default is inspect.Parameter.empty and name != "data"]
    arguments = check_keys(f"[{kind}]", own, allowed, required)
    inputs = []
    if "design" in specs:
        design = tables["design"]
        if isinstance(design, dict) and isinstance(design.get("data"), str):
            inputs.append(_locate("data in [design]", design["data"], folder))
            design = design | {"data": str(inputs[-1].absolute())}
        arguments["design"] = read_design(design, folder)
    if "outcome" in specs:
        arguments["outcome"] = read_spec("[outcome]", tables["outcome"], OUTCOMES)
    if "hypothesis" in tables:
        arguments["hypothesis"] = read_spec("[hypothesis]", tables["hypothesis"], HYPOTHESES)
    if "looks" in arguments:
        arguments["looks"] = check_looks(arguments["looks"])
    if "data" in arguments:
        arguments["data"] = _locate("data in [analyze]", arguments["data"], folder)
        inputs.append(arguments["data"])
    if kind != "analyze" and isinstance(calibration := arguments.get("calibration"), str):
        inputs.append(_locate("calibration", calibration, folder))
        arguments["calibration"] = load(inputs[-1])
    elif kind != "analyze" and isinstance(calibration, dict):
        arguments["calibration"] = RecordedCalibration.read(calibration)
    return Call(kind, arguments, title, inputs)


def _parameters(kind: str) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(FUNCTIONS[kind]).parameters)


def _kind(tables: dict[str, Any]) -> str:
    for name in tables:
        _checks.choice("table or key at the top of the study", name, ["title", *_SPECS, *FUNCTIONS])
    kinds = [name for name in tables if name in FUNCTIONS]
    if len(kinds) != 1:
        allowed, found = (", ".join(f"[{name}]" for name in names) for names in (FUNCTIONS, kinds))
        raise ValueError(f"a study needs exactly one of {allowed}; got {found or 'none'}")
    return kinds[0]


def _allocation(design: Any, own: dict[str, Any]) -> dict[str, Any]:
    """The factors, rule and arms of an analysis. The plan's [design] will do, of which only these count."""
    given = check_keys("[design]", design, inspect.signature(Design.from_data).parameters)
    for name in sorted(given.keys() & own.keys() & {"factors", "rule", "arms"}):
        raise ValueError(f"{name} must stand in [design] or in [analyze]; got it in both")
    found: dict[str, Any] = {"rule": read_rule(own.get("rule", given.get("rule")))}
    if "arms" in given:
        found["arms"] = given["arms"]
    if "factors" not in given:
        return found
    return found | {"factors": list(given["factors"]) if isinstance(given["factors"], dict) else given["factors"]}


def _locate(name: str, value: Any, folder: Path | None) -> Path:
    if folder is None:
        raise ValueError(f"a stored study may name no file; got {_checks.shown(value)} for {name}")
    return folder / check_path(name, value)


def _calibrate_again(recorded: RecordedCalibration, arguments: dict[str, Any], cautions: Cautions) -> xr.Dataset:
    sizes = recorded.sizes or arguments.get("n", arguments.get("candidates"))
    if sizes is None:
        raise ValueError("a calibration with its own seed needs candidates in [sample_size]; got none")
    if recorded.stream_version not in _versions.REPRODUCIBLE_STREAMS:
        words = (
            f"the calibration was first made with stream version {recorded.stream_version}, and is made again with "
            f"version {_versions.STREAM_VERSION}, so it agrees only within Monte Carlo error"
        )
        cautions.add([Caution("calibration made again", words, words, {"stream_version": recorded.stream_version})])
    # The checkpoint belongs to the study that follows.
    options = {name: arguments[name] for name in ("threads", "progress", "executor") if name in arguments}
    return calibrate(
        arguments["design"],
        sizes,
        replicates=recorded.replicates,
        covariance=recorded.covariance,
        seed=recorded.seed,
        **options,
    )


def read_tables(path: Path) -> dict[str, Any]:
    name = repr(str(path))
    content = read_bytes(path, _LARGEST_FILE)
    try:
        # Only UTF-16 and UTF-32 have zero bytes. A code page is never guessed, since it would garble labels.
        text = decode(content, None if b"\0" in content else "utf-8", name)
    except ValueError:
        raise ValueError(
            f"{name} is not a study file, or not in UTF-8 or UTF-16{_first_misfit(content)}; save it as UTF-8 text"
        ) from None
    text = re.sub("\r+\n?", "\n", text).lstrip("\ufeff")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{name} is not valid TOML: {error}{_explain(text, str(error))}") from None
    except RecursionError:
        raise ValueError(f"{name} is not a study file: its lists or tables are nested too deeply") from None


def _first_misfit(content: bytes) -> str:
    """Where a text file stops being UTF-8."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" not in content:
            lines = content[: error.end].splitlines()
            return f" (see line {len(lines)}, at {_checks.shown(lines[-1].decode('utf-8', 'replace'))})"
    return ""


def _explain(text: str, message: str) -> str:
    place = re.search(r"\(at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    if not line.strip():
        return ""
    advice = next((f"; {advice}" for slip, advice in _SLIPS.items() if re.search(slip, line[:1_000])), "")
    return f" in {_checks.shown(line)}{advice}"
