"""Draw the README's figure from the README's own code. The file keeps what it plots, for a test to check."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PROJECT = Path(__file__).parents[1]
PICTURE = PROJECT / "book" / "_static" / "readme.png"


def run_the_example() -> Figure:
    (code,) = re.findall(r"```python\n(.*?)```", (PROJECT / "README.md").read_text(), re.DOTALL)
    names: dict[str, Figure] = {}
    exec(code, names)
    return names["figure"]


def plotted(figure: Figure) -> str:
    """The points that have a marker, to three decimal places."""
    marked = [line for axes in figure.axes for line in axes.lines if line.get_marker() not in ("", "None")]
    return str([np.round(line.get_xydata(), 3).tolist() for line in marked])


if __name__ == "__main__":
    figure = run_the_example()
    figure.savefig(PICTURE, dpi=150, metadata={"Description": plotted(figure)})
