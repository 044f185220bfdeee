"""What all figures share: panels, titles, the legend, and styles that survive colour blindness and grey print."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sigacy._figures.view import Position, View

MOST_PANELS = 24
INK, GREY = "#222222", "#6e6e6e"
SMALL = 8.5


class Style(NamedTuple):
    color: str
    marker: str
    linestyle: Any


# The colours are Okabe and Ito's.
STYLES = [
    Style("#0072B2", "o", "-"),
    Style("#D55E00", "s", "--"),
    Style("#000000", "^", ":"),
    Style("#009E73", "D", "-."),
    Style("#CC79A7", "v", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    Style("#E69F00", "P", (0, (8, 2))),
    Style("#56B4E9", "X", (0, (3, 1, 1, 1))),
]


class TooManyPanels(ValueError):
    pass


class NotebookFigure(Figure):
    """A notebook learns to show figures when pyplot starts, which may never happen."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Sheet:
    """A figure in the making."""

    def __init__(self, title: str, subtitle: str, rows: int, columns: int, height: float = 3.2) -> None:
        self.width, self.columns = (6.4, 7.6, 9.6)[columns - 1], columns
        title, subtitle = wrapped(title, 9 * self.width), wrapped(subtitle, 13 * self.width)
        heading = 0.22 * (2 + title.count("\n") + subtitle.count("\n"))
        size = self.width, 1 + heading + rows * height * (1 if rows == 1 else 0.8)
        self.figure = NotebookFigure(figsize=size, dpi=120, layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.08))
        self.figure.suptitle(title, fontsize=11.5, fontweight="bold", color=INK)
        # A subfigure, because the layout makes room for only one title in each.
        self._body = self.figure.add_subfigure(self.figure.add_gridspec()[0])
        self._body.suptitle(subtitle, fontsize=9, color=INK)
        self._grid = self._body.add_gridspec(rows, columns)
        self.axes: list[Axes] = []
        self.keys: dict[str, Artist] = {}

    @classmethod
    def faceted(
        cls, view: View, title: str, dims: Sequence[str], within: Sequence[str], height: float = 3.2
    ) -> tuple["Sheet", list[tuple[Axes, Position]]]:
        """A panel for each combination of the dimensions that are not drawn within one."""
        across = [dim for dim in dims if dim not in within]
        facets = view.varying(across)
        count = math.prod(view.data.sizes[dim] for dim in facets)
        if count > MOST_PANELS:
            raise TooManyPanels(
                f"a figure can hold at most {MOST_PANELS} panels; got {count:,}, one for each "
                f"{' and '.join(facets)}. Narrow the result with sigacy.select"
            )
        last = view.data.sizes[facets[-1]] if facets else 1
        columns = last if last <= 3 else 2 if last == 4 else 3
        fixed = view.phrases({dim: 0 for dim in across if dim not in facets})
        sheet = cls(view.title or title, ", ".join(fixed), -(-count // columns), columns, height)
        return sheet, [
            (sheet.panel(", ".join(view.phrases({dim: position[dim] for dim in facets}))), position)
            for position in view.positions(across)
        ]

    def panel(self, title: str) -> Axes:
        axes = self._body.add_subplot(self._grid[len(self.axes)])
        axes.set_title(wrapped(title, 11.5 * self.width / self.columns), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL)
        axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")))
        self.axes.append(axes)
        return axes

    def reference(self, axes: Axes, level: float, label: str, linestyle: Any = (0, (5, 3))) -> None:
        self.keys[label] = axes.axhline(level, color=GREY, linewidth=1, linestyle=linestyle, zorder=1.5, label=label)

    def label_across(self, axes: Axes, labels: Sequence[str]) -> None:
        """Places are evenly spaced whatever their values, so labels are turned on end before any is left out."""
        inches = self.width / self.columns - 0.9
        label_places(axes.xaxis, labels, int(6 * inches))
        if len(labels) * (1 + max(map(len, labels))) > 13 * inches:
            axes.tick_params(axis="x", labelrotation=90)

    def finish(self, note: str = "") -> Figure:
        if self.keys:
            labels = [wrapped(label, 60) for label in self.keys]
            # The labels go in afterwards, since a legend may drop one that starts with an underscore.
            legend = self.figure.legend(
                list(self.keys.values()),
                ["key"] * len(labels),
                loc="outside lower center",
                ncols=self._legend_columns(labels),
                frameon=False,
                fontsize=SMALL,
                handlelength=3,
                title=wrapped(note, 14 * self.width) or None,
                title_fontsize=8,
            )
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)
        for text in self.figure.findobj(Text):
            text.set(parse_math=False, usetex=False)
        return self.figure

    def _legend_columns(self, labels: list[str]) -> int:
        """As many as fit across the figure."""
        letters = np.array([10 + min(60, len(label)) for label in labels])
        for rows in range(1, len(labels)):
            columns = np.array_split(letters, -(-len(labels) // rows))
            if sum(column.max() for column in columns) <= 14.5 * self.width:
                return len(columns)
        return 1


def wrapped(text: str, width: float) -> str:
    return textwrap.fill(text, int(width), break_on_hyphens=False)


def label_places(axis: Axis, labels: Sequence[str], room: int) -> None:
    """Label the places 0, 1, ..., leaving some out when there is room for fewer."""
    step = -(-len(labels) // max(room, 1))
    axis.set_ticks(range(0, len(labels), step), labels[::step])


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def share_range(panels: Sequence[Axes], lowest: float = -math.inf, highest: float = math.inf) -> None:
    """One vertical scale for panels that are to be compared."""
    limits = [limit for axes in panels for limit in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(max(min(limits), lowest), min(max(limits), highest))
