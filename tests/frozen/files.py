"""The stored files of format 1, for any test that needs a result."""

from pathlib import Path

import sigacy as sg

FROZEN = Path(__file__).parents[1] / "data" / "format-1"
CORRECTED = FROZEN / "corrected"  # results of calls that give other numbers today
TRIAL = FROZEN / "simulated-trial.csv"


def frozen(kind):
    return sg.load(FROZEN / f"{kind}.nc")


def data_for(kind):
    return TRIAL if kind == "analyze" else None
