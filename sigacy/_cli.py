"""The ``sigacy`` command. Each subcommand imports what it needs, so that help and examples appear at once."""

import argparse
import errno
import io
import os
import sys
import tomllib
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TextIO

from sigacy import _atomic, _checks, _versions
from sigacy._words import one_line

_DIFFERS, _MISTAKE, _MACHINE, _FAULT, _INTERRUPTED = 1, 2, 3, 4, 130
_FAILING_MACHINE = (errno.EIO, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ESTALE)
_PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_CHOICES = {"analysis": str, "method": str, "effect": float, "boundary": float, "n": int}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = argparse.Namespace(traceback=False)
    try:
        with _warnings_as_lines():
            _parser().parse_args(arguments, options)
            return int(options.command(options))
    except (Exception, KeyboardInterrupt) as error:  # left to Python, it would exit with the status for a difference
        status, message = _diagnose(error)
        if options.traceback or status == _FAULT:  # nobody should have to repeat a long run to report a fault
            _write(sys.stderr, traceback.format_exc())
        _say(message)
        return status


def _diagnose(error: BaseException) -> tuple[int, str]:
    """The exit status for an error, and the line to print."""
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "interrupted"
    if isinstance(error, MemoryError):
        return _MACHINE, f"error: out of memory{f' ({error})' if str(error) else ''}"
    if isinstance(error, ValueError | TypeError | OSError) and _raised_on_purpose(error):
        return _MACHINE if _machine_failed(error) else _MISTAKE, f"error: {_words(error)}"
    if isinstance(error, OSError) or type(error).__name__ == "KilledWorker":  # by name, as Dask may not be installed
        return _MACHINE, f"error: {_words(error)}"
    return _FAULT, (
        f"internal error: {type(error).__name__}: {error}. This is a fault in sigacy {_versions.VERSION}; please "
        "report it with the lines above"
    )


def _raised_on_purpose(error: BaseException) -> bool:
    """Whether an error began at a ``raise`` statement of sigacy's, and not in a library or in an operation."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    file = Path(origin.filename)
    in_sigacy = file.suffix == ".py" and file.is_relative_to(Path(__file__).parent)
    return in_sigacy and (origin.line or "").startswith("raise ")


def _machine_failed(error: BaseException) -> bool:
    causes = [cause for cause in (error, error.__context__) if isinstance(cause, OSError)]
    return (
        isinstance(error, ConnectionError)
        or _atomic.is_out_of_room(error)
        or any(cause.errno in _FAILING_MACHINE for cause in causes)
    )


def _words(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename is None:
        return error.strerror  # without "[Errno 28]"
    return str(error)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see '{self.prog} --help'")

    def print_help(self, file: object = None) -> None:
        _write(sys.stdout, self.format_help())


def _parser() -> _Parser:
    parser = _Parser(
        prog="sigacy",
        description="Plan and analyse clinical trials that allocate by minimization.",
        epilog="Start with 'sigacy example'. The exit status is 0 for success, 1 when verify finds a difference, "
        "2 for a mistake in the input, 3 when the disk, the memory or the cluster fails, 4 for a fault in sigacy, "
        "and 130 after Ctrl-C.",
    )
    parser.add_argument("--version", action="version", version=f"sigacy {_versions.VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    run, example, show, verify, report = (
        commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        for name, summary in {
            "run": "run a study file and print its summary",
            "example": "list the example studies, or print one to edit",
            "show": "print the summary of a saved result",
            "verify": "run a saved result again, and compare the numbers",
            "report": "write a saved result as one HTML page",
        }.items()
    )
    for command, function in {run: _run, example: _example, show: _show, verify: _verify, report: _report}.items():
        command.set_defaults(command=function)
    for command in (show, verify, report):
        command.add_argument("result", metavar="RESULT.nc", help="a file from 'sigacy run -o' or sigacy.save")

    study = run.add_mutually_exclusive_group(required=True)
    study.add_argument("study", nargs="?", metavar="STUDY.toml", help="paths inside it start from its own folder")
    study.add_argument("--example", metavar="NAME", help="run an example in place of a file")
    run.add_argument("-o", "--output", metavar="RESULT.nc", help="save the result; without this it is only printed")
    run.add_argument("--plot", metavar="FIGURE.png", help=f"save a figure, as {', '.join(_PLOT_FORMATS)}")
    run.add_argument("--report", metavar="REPORT.html", help="write the result as one HTML page")
    run.add_argument("--checkpoint", metavar="DIR", help="keep finished work here; the same command resumes from it")
    run.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask cluster at this address as the executor")
    example.add_argument("name", nargs="?", metavar="NAME", help="the example to print")
    show.add_argument("--csv", action="store_true", help="print CSV, in UTF-8")
    verify.add_argument("--data", metavar="TABLE", help="the trial's table, which an analysis needs")
    report.add_argument("-o", "--output", metavar="REPORT.html", required=True, help="the page to write")
    for command in (run, show, report):
        command.add_argument(
            "--quote",
            action="append",
            default=[],
            type=_choice_of_cell,
            metavar="KEY=LABEL",
            help=f"the result to lead with, as in method=regression; give it once for each of {', '.join(_CHOICES)}",
        )
    for command in (run, verify):
        command.add_argument("--threads", type=int, metavar="N", help="by default, all the cores; no count changes")
        # Scripts may have shortened --threads to this, before --traceback made it ambiguous.
        command.add_argument("--t", dest="threads", type=int, help=argparse.SUPPRESS)
    for place in (parser, run, example, show, verify, report):
        # No default, or a command's would undo the option given before the command.
        place.add_argument(
            "--traceback", action="store_true", default=argparse.SUPPRESS, help="show where an error arose"
        )
    return parser


def _choice_of_cell(text: str) -> tuple[str, Any]:
    key, equals, label = text.partition("=")
    if not equals or key not in _CHOICES:
        raise argparse.ArgumentTypeError(f"must be KEY=LABEL, where KEY is one of {', '.join(_CHOICES)}; got {text!r}")
    try:
        return key, _CHOICES[key](label)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{key} must be a number; got {label!r}") from None


def _run(options: argparse.Namespace) -> int:
    from sigacy._files.netcdf import save
    from sigacy._files.study import read_study_file
    from sigacy._report.contents import QUOTED
    from sigacy._report.primary import check_against_study

    study = options.study if options.example is None else _example_file(options.example)
    call = read_study_file(study)
    _check_outputs([options.output, options.plot, options.report], [study, *call.inputs])
    quoted = dict(options.quote)
    check_against_study(call.kind if call.kind in QUOTED else None, call.with_defaults(), quoted)
    if options.report is not None:
        from sigacy._report.page import check_page_name, report

        check_page_name(options.report)
    if options.plot is not None:
        from sigacy._figures.default import PLOTTED, figure_for

        _checks.choice("plot format", Path(options.plot).suffix.lower(), _PLOT_FORMATS)
        if call.kind not in PLOTTED:
            raise ValueError(f"--plot does not apply to [{call.kind}], which has no figure")
    result = call.run(threads=options.threads, checkpoint=options.checkpoint, executor=options.scheduler)
    try:
        if options.output is not None:
            save(result, options.output)
        if options.plot is not None:
            with _atomic.replacing(options.plot) as temporary:
                figure_for(result).savefig(temporary, dpi=200)
        if options.report is not None:
            report(result if options.output is None else options.output, options.report, **quoted)
    finally:  # a full disk must not cost the numbers of a long run
        _print_summary(result, quoted)
    return 0


def _print_summary(result: Any, quoted: dict[str, Any]) -> None:
    """A label that the result turns out not to have must not cost its numbers either."""
    from sigacy._report.summary import summary

    try:
        found = summary(result, **quoted)
    except ValueError:
        _write(sys.stdout, str(summary(result)))
        raise
    _write(sys.stdout, str(found))


def _example(options: argparse.Namespace) -> int:
    if options.name is not None:
        _write(sys.stdout, _example_file(options.name).read_text("utf-8"))
        return 0
    titles = {name: tomllib.loads(path.read_text("utf-8")).get("title", "") for name, path in _examples().items()}
    width = max(map(len, titles))
    _write(sys.stdout, "\n".join(f"{name:{width}}  {title}" for name, title in titles.items()))
    return 0


def _show(options: argparse.Namespace) -> int:
    from sigacy._files.netcdf import load
    from sigacy._report.summary import summary
    from sigacy._report.table import as_csv

    result = load(options.result)
    if not options.csv:
        _write(sys.stdout, str(summary(result, **dict(options.quote))))
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")  # data for a program, whose labels must arrive whole
    _write(sys.stdout, as_csv(result))
    if reading := result.attrs.get("table_reading"):  # CSV has no place for it
        _say(f"note: {one_line(reading)}")
    return 0


def _verify(options: argparse.Namespace) -> int:
    from sigacy._files.verification import verify

    verification = verify(options.result, data=options.data, threads=options.threads)
    _write(sys.stdout, str(verification))
    if verification.differences:
        return _DIFFERS
    if not verification:
        raise ValueError(f"{options.result!r} holds nothing that can be compared")
    return 0


def _report(options: argparse.Namespace) -> int:
    from sigacy._report.page import report

    _check_outputs([options.output], [options.result])
    report(options.result, options.output, **dict(options.quote))
    return 0


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("examples").glob("*.toml"))}


def _example_file(name: str) -> Path:
    examples = _examples()
    return examples[_checks.choice("example", name, examples)]


def _check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | Path]) -> None:
    taken = {Path(os.path.expanduser(path)): "is an input of this command" for path in inputs}
    for output in (_atomic.check_writable(path) for path in outputs if path is not None):
        for other, role in taken.items():
            if output.samefile(other) if output.exists() and other.exists() else output.resolve() == other.resolve():
                raise ValueError(f"cannot write {str(output)!r}: it {role}")
        taken[output] = "is given for two outputs"


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    said = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", _checks.SigacyWarning)
        warnings.showwarning = show
        yield


def _say(message: str) -> None:
    _write(sys.stderr, " ".join(message.splitlines()))


def _write(stream: TextIO | None, text: str) -> None:
    """Whole lines, in what the stream can encode. A reader that has gone, as ``head`` does, is no error."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write((text.removesuffix("\n") + "\n").encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise OSError(f"cannot write to standard output: {error.strerror}") from None
