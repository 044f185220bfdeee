"""``report``: a result as one HTML page that needs no other file."""

import base64
import io
import os
import shlex
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from sigacy import _atomic, _versions, plot
from sigacy._figures.sheet import TooManyPanels
from sigacy._figures.view import View
from sigacy._files.netcdf import load
from sigacy._files.paths import FilePath, check_path
from sigacy._methods import REFERENCE
from sigacy._report import protocol
from sigacy._report.contents import heading, tables_of
from sigacy._report.words import calibrated, facts, rerandomized

LONG_STUDY = 150  # lines, beyond which the study is folded away and not printed


class Picture(NamedTuple):
    caption: str
    source: str  # empty if there is only the caption, which says why


def report(result: xr.Dataset | FilePath, path: FilePath) -> None:
    """Write a result as one HTML page, to read, print or file with a protocol.

    The page has the design and assumptions in words, any warnings, the tables with their Monte Carlo errors, the
    plots, a methods text to adapt, and the study, versions and commands that reproduce the result. It needs no other
    file and no network. A file already there is replaced, but only once the new one is whole.

    Parameters
    ----------
    result : Dataset or path
        From `power`, `sample_size` or `analyze`, or the file that it was saved in. It may have been narrowed by
        `select`. Its ``title`` attribute, if it has one, heads the page.
    path : path
        The file to write, by custom ending in ``.html``.

    Examples
    --------
    >>> import pathlib, tempfile, sigacy as sg
    >>> design = sg.Design({"severe": 0.4})
    >>> result = sg.power(design, sg.Continuous(), sg.Superiority(), n=100, effect=0.5, trials=500, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.report(result.assign_attrs(title="Plan A"), pathlib.Path(folder, "plan.html"))
    ...     "<h1>Plan A</h1>" in pathlib.Path(folder, "plan.html").read_text(encoding="utf-8")
    True
    """
    target = _atomic.check_writable(check_path("path", path))
    source = check_path("result", result) if isinstance(result, str | os.PathLike) else None
    view = View.of(result if source is None else load(source), ["power", "sample_size", "analyze"])
    if source is not None and target.exists() and target.samefile(source):
        raise ValueError(f"path must not be the result's own file, which the page would replace; got {str(target)!r}")
    page = _render(view, source)
    with _atomic.replacing(target) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def _render(view: View, source: Path | None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(
        (resources.files("sigacy._report") / "page.html.jinja").read_text(encoding="utf-8")
    )
    attributes, name = view.data.attrs, "result.nc" if source is None else source.name
    return template.render(
        title=heading(view),
        is_selection=_is_selection(view),
        warnings=view.warnings,
        facts=facts(view),
        tables=tables_of(view),
        pictures=_pictures(view),
        paragraphs=protocol.paragraphs(view),
        reference=protocol.CITATION if calibrated(view) else None,
        is_saved=source is not None,
        file=shlex.quote(f"./{name}" if name.startswith("-") else name),
        digest=attributes.get("data_digest"),
        study=attributes["study"],
        is_long=attributes["study"].count("\n") > LONG_STUDY,
        versions={key.removesuffix("_version"): value for key, value in attributes.items() if key.endswith("_version")},
        writer=_versions.VERSION,
    )


def _is_selection(view: View) -> bool:
    asked = {dim: len(view.options[dim]) for dim in ("n", "effect", "analysis", "method") if dim in view.options}
    return any(
        view.data.sizes[dim] < size for dim, size in (asked | {"boundary": len(view.study_nulls.limits)}).items()
    )


def _pictures(view: View) -> list[Picture]:
    drawings: dict[str, Callable[[xr.Dataset], Figure]] = {}
    if view.kind == "power":
        drawings["The share of simulated trials that rejected the null hypothesis."] = plot.power
    if "difference_from_rt" in view.data and view.labels("method") != [REFERENCE]:
        drawings["Each method's difference from the randomization test."] = plot.agreement
    if view.kind == "sample_size":
        drawings["The sample sizes found, beside the textbook formula's."] = plot.sample_size
    if "bin_paths" in view.data and rerandomized(view):
        drawings["The trial's statistic against its randomization distribution."] = plot.randomization
    untitled, pictures = view.data.assign_attrs(title=""), []
    for caption, draw in drawings.items():
        try:
            pictures.append(Picture(caption, _address(draw(untitled))))
        except TooManyPanels as error:
            pictures.append(Picture(f"A figure is left out: {error}.", ""))
    return pictures


def _address(figure: Figure) -> str:
    """SVG prints sharply, and as an image it can neither run a script nor clash with another figure's names."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
