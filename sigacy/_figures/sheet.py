"""What all figures share: panels, titles, the legend, and styles that survive colour blindness and grey print."""

import functools
import io
import math
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from sigacy import _checks
from sigacy._figures.scales import label_places, plain_ticks
from sigacy._results.view import Position, View

MOST_PANELS = 24
MOST_ROWS = 48  # of a figure that gives each cell a row
GREY, PALE = "#6e6e6e", "#e6e6e6"
SMALL = 8.5  # points
HEIGHT = 3.2  # of a row of panels, in inches
_LEGEND_ROW = 0.18  # inches
DASHED, DOTTED = (0, (5, 3)), (0, (1, 1.5))

_PLACEHOLDERS = "lastresort"  # in the name of a font that draws a box for every letter there is
_PLAIN_FACES = ("sans", "gothic", "hei", "meiryo")  # words in the names of fonts without serifs
_NO_FONT = (
    "no installed font has all the letters of this figure's labels, so some are drawn as boxes. Install a font for "
    "their script, such as Noto Sans CJK for Japanese, and start Python again"
)


def ink() -> Any:
    """The colour of text in the user's matplotlib style, which shows on that style's background."""
    return rcParams["text.color"]


class Style(NamedTuple):
    hue: str | None  # None for that of the text
    marker: str
    linestyle: Any

    @property
    def color(self) -> Any:
        return self.hue or ink()

    @property
    def look(self) -> dict[str, Any]:
        """As matplotlib's arguments."""
        return {"color": self.color, "marker": self.marker, "linestyle": self.linestyle}


# The first seven colours are Okabe and Ito's, and the rest Tol's. There are enough for every method and every arm,
# and for the comparisons with their three summaries.
STYLES = [
    Style("#0072B2", "o", "-"),
    Style("#D55E00", "s", "--"),
    Style(None, "D", ":"),
    Style("#009E73", "^", "-."),
    Style("#CC79A7", "v", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    Style("#56B4E9", "P", (0, (8, 2))),
    Style("#E69F00", "X", (0, (3, 1, 1, 1))),
    Style("#882255", "<", (0, (2, 2))),
    Style("#999933", ">", (0, (8, 1.5, 2, 1.5))),
    Style("#332288", "*", (0, (1, 3))),
]


class TooManyPanels(ValueError):
    pass


class NotebookFigure(Figure):
    has_boxes = False  # for letters that no font has. One warning has said so, and matplotlib need not for each letter.

    def _repr_png_(self) -> bytes:
        """A notebook learns to show figures when pyplot starts, which may never happen."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def draw(self, renderer: Any) -> None:
        with self._warning_filter():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with self._warning_filter():
            return super().get_tightbbox(*arguments, **options)

    def _warning_filter(self) -> AbstractContextManager[None]:
        return without_glyph_warnings() if self.has_boxes else nullcontext()


class Facets(NamedTuple):
    """The dimensions that are not drawn within a panel. There is a panel for each combination of their labels."""

    view: View
    dims: list[str]

    @classmethod
    def of(cls, view: View, dims: Sequence[str], within: Sequence[str] = ()) -> "Facets":
        return cls(view, [dim for dim in view.dims(*dims) if dim not in within])

    @property
    def size(self) -> int:
        return math.prod(self.view.data.sizes[dim] for dim in self.dims)

    @property
    def columns(self) -> int:
        """So that the last dimension that varies runs across the figure."""
        varying = self.view.varying(self.dims)
        last = self.view.data.sizes[varying[-1]] if varying else 1
        return last if last <= 3 else 2 if last == 4 else 3

    @property
    def subtitle(self) -> str:
        """What all the panels share. A null hypothesis of no effect goes without saying."""
        view = self.view
        shared = [dim for dim in self.dims if not view.varying([dim])]
        if "boundary" in shared and view.nulls.values.tolist() == [view.estimand.no_effect]:
            shared.remove("boundary")
        phrases = zip(shared, view.phrases(dict.fromkeys(shared, 0)), strict=True)
        return ", ".join(f"{phrase} analysis" if dim == "analysis" else phrase for dim, phrase in phrases)

    def title(self, position: Position) -> str:
        return ", ".join(self.view.phrases({dim: position[dim] for dim in self.view.varying(self.dims)}))

    def positions(self, most: int = MOST_PANELS, noun: str = "panels") -> list[Position]:
        if self.size > most:
            raise TooManyPanels(
                f"a figure can hold at most {most} {noun}; got {self.size:,}, one for each "
                f"{' and '.join(self.view.varying(self.dims))}. Narrow the result with sigacy.select"
            )
        return list(self.view.positions(self.dims))


class Sheet:
    """A figure in the making."""

    def __init__(self, title: str, subtitle: str, heights: Sequence[float], columns: int = 1, wide: bool = False):
        """``heights`` are those of the rows of panels, in inches. One column is narrower than two, unless ``wide``."""
        self.width, self.columns = (7.6 if wide else 6.4, 7.6, 9.6)[columns - 1], columns
        title, subtitle = wrapped(title, 9 * self.width), wrapped(subtitle, 13 * self.width)
        heading = 0.22 * (2 + title.count("\n") + subtitle.count("\n"))
        size = self.width, 1 + heading + sum(heights)
        self.figure = NotebookFigure(figsize=size, dpi=120, layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.08))
        self.figure.suptitle(title, fontsize=11.5, fontweight="bold")
        # A subfigure, because the layout makes room for only one title in each.
        self._body = self.figure.add_subfigure(self.figure.add_gridspec()[0])
        self._body.suptitle(subtitle, fontsize=9)
        self._grid = self._body.add_gridspec(len(heights), columns, height_ratios=heights)
        self._next_place = 0
        self.axes: list[Axes] = []
        self.keys: dict[str, Artist] = {}

    @classmethod
    def faceted(
        cls, view: View, title: str, dims: Sequence[str], within: Sequence[str], height: float = HEIGHT
    ) -> tuple["Sheet", list[tuple[Axes, Position]]]:
        """A panel for each combination of the dimensions that are not drawn within one."""
        facets = Facets.of(view, dims, within)
        positions, columns = facets.positions(), facets.columns
        sheet = cls(view.title or title, facets.subtitle, row_heights(len(positions), columns, height), columns)
        return sheet, [(sheet.panel(facets.title(position)), position) for position in positions]

    def end_row(self) -> None:
        self._next_place += -self._next_place % self.columns

    def panel(self, title: str, span: int = 1) -> Axes:
        """In the next free place, and ``span`` columns wide."""
        row, column = divmod(self._next_place, self.columns)
        self._next_place += span
        axes = self._body.add_subplot(self._grid[row, column : column + span])
        axes.set_title(wrapped(title, 11.5 * span * self.width / self.columns), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL)
        axes.grid(axis="y", color=GREY, alpha=0.18, linewidth=0.6)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            plain_ticks(axis)
        self.axes.append(axes)
        return axes

    def reference(
        self, axes: Axes, level: float, label: str, linestyle: Any = DASHED, *, upright: bool = False
    ) -> None:
        draw = axes.axvline if upright else axes.axhline
        self.keys[label] = draw(level, color=GREY, linewidth=1, linestyle=linestyle, zorder=1.5, label=label)

    def label_across(self, axes: Axes, labels: Sequence[str]) -> None:
        """Places are evenly spaced whatever their values, so labels are turned on end before any is left out."""
        inches = self.width / self.columns - 0.9
        label_places(axes.xaxis, labels, int(6 * inches))
        if len(labels) * (1 + max(map(breadth, labels))) > 13 * inches:
            axes.tick_params(axis="x", labelrotation=90)

    def finish(self, note: str = "") -> Figure:
        if self.keys:
            labels = [wrapped(label, 60) for label in self.keys]
            columns = self._legend_columns(labels)
            title = wrapped(note, 14 * self.width)
            further_rows = (len(labels) - 1) // columns + title.count("\n")
            self.figure.set_figheight(self.figure.get_figheight() + _LEGEND_ROW * further_rows)
            keys = dict(zip(labels, self.keys.values(), strict=True))
            add_legend(self.figure, keys, loc="outside lower center", ncols=columns, title=title, title_fontsize=8)
        texts = self.figure.findobj(Text)
        for text in texts:
            text.set(parse_math=False, usetex=False)
        self.figure.has_boxes = not fall_back(texts)
        return self.figure

    def _legend_columns(self, labels: list[str]) -> int:
        """As many as fit across the figure."""
        letters = np.array([10 + min(60, breadth(label)) for label in labels])
        for rows in range(1, len(labels)):
            columns = np.array_split(letters, -(-len(labels) // rows))
            if sum(column.max() for column in columns) <= 14.5 * self.width:
                return len(columns)
        return 1


def add_legend(owner: Figure | Axes, keys: Mapping[str, Artist], **layout: Any) -> None:
    """The labels go in afterwards, since a legend may drop one that starts with an underscore."""
    blanks = ["key"] * len(keys)
    legend = owner.legend(list(keys.values()), blanks, frameon=False, fontsize=SMALL, handlelength=3, **layout)
    for text, label in zip(legend.get_texts(), keys, strict=True):
        text.set_text(label)


def row_heights(panels: int, columns: int, height: float = HEIGHT) -> list[float]:
    """Rows are lower when there are several."""
    rows = -(-panels // columns)
    return [height if rows == 1 else 0.8 * height] * rows


def row_labels(rows: Facets, positions: Sequence[Position]) -> list[str]:
    return [wrapped(rows.title(position), 44) for position in positions]


def table_height(labels: Sequence[str]) -> float:
    """Of a panel with a row for each label, in inches."""
    lines = 1 + max(label.count("\n") for label in labels)
    return 0.7 + len(labels) * (0.17 + 0.13 * lines)


def breadth(text: str) -> int:
    """In Latin letters. A Chinese, Japanese or Korean one takes the room of two."""
    return sum(2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1 for letter in text)


def wrapped(text: str, width: float) -> str:
    letters = width * len(text) / breadth(text) if text else width
    return textwrap.fill(text, max(int(letters), 1), break_on_hyphens=False)


def write(axes: Axes, text: str, point: tuple[float, float], offset: tuple[float, float] = (5, 2), **look: Any) -> None:
    """A small note beside a point, ``offset`` points away."""
    axes.annotate(text, point, offset, textcoords="offset points", fontsize=8, **look)


def fall_back(texts: Sequence[Text]) -> bool:
    """Give the texts further fonts if they need them. Returns whether every letter was found, and warns if not."""
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable() and not letter.isascii()}
    own = FontProperties().get_family()
    for family in own:
        letters -= _letters_in(_file_of(family), letters)
    if not letters:
        return True
    families, lacking = _families_with(frozenset(letters))
    for text in texts:
        text.set_fontfamily([*own, *families])
        if families:
            text.set_fontweight("normal")  # few such fonts have a bold face, and matplotlib would complain
    if lacking:
        _checks.warn(_NO_FONT)
    return not lacking


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


@functools.lru_cache(maxsize=32)
def _families_with(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """Few families that have these letters between them, and the letters that none has."""
    lacking, chosen = set(letters), []
    found = {font.name: _letters_in(font.fname, lacking) for font in _installed()}
    for name in sorted(found, key=lambda name: -len(found[name])):
        if found[name] & lacking:
            chosen.append(name)
            lacking -= found[name]
    return chosen, lacking


def _installed() -> list[FontEntry]:
    """An upright face of each family, those without serifs first."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once and keeps the list on disk, so it does not know those installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # a kind of font that it cannot read
            manager.addfont(file)
    upright = {font.name: font for font in manager.ttflist if font.style == "normal"}
    usable = [font for name, font in upright.items() if _PLACEHOLDERS not in name.lower().replace(" ", "")]
    return sorted(usable, key=lambda font: (not any(word in font.name.lower() for word in _PLAIN_FACES), font.name))


def _file_of(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]))


def _letters_in(file: str, letters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # it was removed after matplotlib listed it
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
