"""Run by each page's first, hidden cell: the look of numbers, tables and figures. Visible cells need none of it."""

import subprocess
import sys
import tempfile
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import HTML, Markdown
from matplotlib_inline.backend_inline import set_matplotlib_formats

import sigacy as sg

# The book drops standard error, so a warning that a page does not expect must stop the build.
warnings.simplefilter("error", sg.SigacyWarning)
warnings.simplefilter("error", RuntimeWarning)

get_ipython().run_line_magic("matplotlib", "inline")
set_matplotlib_formats("retina")
mpl.rcParams.update(
    {
        "figure.figsize": (7, 3.4),
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": mpl.cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7"]),
        "legend.frameon": False,
    }
)

_folder = tempfile.TemporaryDirectory()


def work_in_temporary_folder():
    """For pages whose cells write files."""
    get_ipython().run_line_magic("cd", f"-q {_folder.name}")


def at(variable, **labels):
    return sg.select(variable, **labels).item()


def num(value, digits=0):
    return f"{float(np.asarray(value).item()):,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def pct(value, digits=1):
    return num(100 * value, digits) + "%"


def points(value, digits=2):
    return num(100 * value, digits)


def table(frame, formats=str):
    """`formats` is a function for all columns, or one for each column to be shown."""
    formats = formats if isinstance(formats, dict) else dict.fromkeys(frame.columns, formats)
    shown = pd.DataFrame({name: frame[name].map(form, na_action="ignore") for name, form in formats.items()})
    return HTML(shown.to_html(border=0, na_rep="", index_names=False, justify="left"))


def markdown_table(header, rows):
    return Markdown("\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]))


def command(*arguments, status=0):
    """Print a sigacy command and what it writes."""
    done = subprocess.run([sys.executable, "-m", "sigacy", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    print("$ sigacy", *arguments)
    print((done.stdout + done.stderr).rstrip())
