"""``report``: a result as one HTML page that needs no other file."""

import base64
import io
import os
import shlex
import threading
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import xarray as xr
from matplotlib.figure import Figure

from sigacy import _atomic, _versions
from sigacy._figures.default import figures_for
from sigacy._files.netcdf import load
from sigacy._files.paths import FilePath, check_path
from sigacy._report import methods, summary
from sigacy._report.contents import Contents, contents_of
from sigacy._report.words import calibrated
from sigacy._results.view import View
from sigacy._spec.functions import recorded_functions
from sigacy._words import one_line

LONG_STUDY = 150  # lines, beyond which the study is folded away and not printed
HALF_A_PAGE = 7.5  # inches. A taller figure would push the protocol text out of sight.
_OTHER_FORMATS = {
    *(".pdf", ".ps", ".doc", ".docx", ".odt", ".rtf", ".tex", ".ppt", ".pptx", ".epub"),
    *(".png", ".svg", ".eps", ".jpg", ".jpeg", ".gif", ".tif", ".tiff"),
    *(".csv", ".xls", ".xlsx", ".ods", ".json", ".toml", ".nc", ".ipynb", ".zip"),
}
# The page is white, whatever style the user draws in. Without a salt, matplotlib names an image's parts at random.
_STYLE: Any = ["default", {"svg.hashsalt": "sigacy"}]
_style_lock = threading.Lock()  # a style holds for the whole process


class Picture(NamedTuple):
    caption: str
    source: str  # the image itself, as an address
    leads: bool  # it goes with the answer, and not with the detail


def report(
    result: xr.Dataset | FilePath,
    path: FilePath,
    *,
    analysis: str | None = None,
    method: str | None = None,
    effect: float | None = None,
    boundary: float | None = None,
    n: int | None = None,
) -> None:
    """Write a result as one HTML page, to read, print or file with a protocol.

    The page starts with the answer, any warnings and a paragraph for the protocol. Then come the assumptions, the
    detail, the statistical methods, and the study, versions and commands that reproduce the result. It needs no other
    file and no network. A file already there is replaced, but only once the new one is whole.

    Parameters
    ----------
    result : Dataset or path
        Any result, or the file that it was saved in. It may have been narrowed by `select`. Its ``title``
        attribute, if it has one, heads the page.
    path : path
        The file to write, by custom ending in ``.html``. The ending of another format, such as ``.pdf``, is refused.
    analysis, method, effect, boundary, n : optional
        The labels of the cell to quote, as in `summary`.

    See Also
    --------
    summary : The same without figures, as text or in a notebook.

    Notes
    -----
    The paragraph for the protocol states one cell of the result, and rounds the total to enrol up to whole lots: the
    sum of the arms' ratio, in lowest terms. Figures are drawn into the page, and every label is written as text, never
    as markup.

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
    view = View.for_words(result if source is None else load(source))
    if source is not None and target.exists() and target.samefile(source):
        raise ValueError(f"path must not be the result's own file, which the page would replace; got {str(target)!r}")
    check_page_name(target)
    labels = {"analysis": analysis, "method": method, "effect": effect, "boundary": boundary, "n": n}
    page = _render(contents_of(view, labels), source)
    with _atomic.replacing(target) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def check_page_name(path: FilePath) -> None:
    """A file is opened by the program that its name calls for, and that would take the page for a damaged file."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise ValueError(
            f"a report is an HTML page, so its name must not end in {suffix!r}; got {str(path)!r}. Name it "
            f"{Path(path).with_suffix('.html').name!r}. For a PDF file, print that page from a browser"
        )


def _render(contents: Contents, source: Path | None) -> str:
    view, name = contents.view, "result.nc" if source is None else source.name
    attributes = view.data.attrs
    pictures = _pictures(view)
    paragraphs = methods.of_tests(view), methods.of_computation(view)
    return summary.page(
        contents=contents,
        leading=[each for each in pictures if each.leads],
        pictures=[each for each in pictures if not each.leads],
        paragraphs=[one_line(" ".join(sentences)) for sentences in paragraphs if sentences],
        reference=methods.CITATION if calibrated(view) else None,
        is_saved=source is not None,
        file=shlex.quote(f"./{name}" if name.startswith("-") else name),
        digest=attributes.get("data_digest"),
        functions=list(dict.fromkeys(each.name for each in recorded_functions(view.study))),
        path=name,
        study=attributes["study"],
        is_long=attributes["study"].count("\n") > LONG_STUDY,
        versions={key.removesuffix("_version"): value for key, value in attributes.items() if key.endswith("_version")},
        writer=_versions.VERSION,
    )


def _pictures(view: View) -> list[Picture]:
    with _style_lock, matplotlib.style.context(_STYLE):
        return [
            Picture(each.caption, _address(each.figure), each.leads and each.figure.get_figheight() <= HALF_A_PAGE)
            for each in figures_for(view.data.assign_attrs(title=""))
        ]


def _address(figure: Figure) -> str:
    """SVG prints sharply, and as an image it can neither run a script nor clash with another figure's names."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
