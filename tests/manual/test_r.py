"""The code of the book's page for R, run by R and held to the same calls in Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sigacy as sg

PAGE = Path(__file__).parents[2] / "book" / "r.md"
FRAMES = ["powers", "powers_by_command", "tests", "tests_by_command", "stored", "missing", "dates"]
# After the page's own code: its claims about NA, and its results for Python to read.
ENDING = f"""
analysed <- function(column) {{
  trial$recovered <- column
  found <- sg$analyze(trial, outcome = "recovered", treatment = "arm", control = "placebo", factors = names(factors),
                      method = "conventional", seed = 1)
  with(as_data_frame(found), analysed_control[1] + analysed_treatment[1])
}}
missing <- data.frame(lapply(c(numeric = as.numeric, integer = as.integer, factor = factor),
                             function(convert) nrow(trial) - analysed(convert(trial$recovered))))
dated <- data.frame(sex = c("F", NA, "M"), day = as.numeric(as.Date(c("2024-01-01", "2024-01-02", NA))))
dates <- data.frame(message = tryCatch(sg$allocate(dated, "sex"), error = conditionMessage))
stored <- as.data.frame.table(power, responseName = "power")
for (name in c({", ".join(map(repr, FRAMES))})) write.csv(get(name), paste0(name, ".csv"), row.names = FALSE)
"""


def has_r():
    check = ["Rscript", "-e", "library(reticulate); library(ncdf4)"]
    return shutil.which("Rscript") and subprocess.run(check, capture_output=True, check=False).returncode == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where R has run the page."""
    if not os.environ.get("CI") and not has_r():
        pytest.skip("R with reticulate and ncdf4 is not installed")
    folder = tmp_path_factory.mktemp("r")
    blocks = re.findall(r"^```r\n(.*?)^```$", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    (folder / "page.R").write_text("\n".join([*blocks, ENDING]), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "PATH": path}
    done = subprocess.run(
        ["Rscript", "--vanilla", "page.R"], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower(), done.stderr
    return folder


@pytest.fixture(scope="module")
def powers(folder):
    design = sg.Design({"severe": 0.4, "region": {"EU": 0.5, "US": 0.3, "Asia": 0.2}})
    outcome = sg.Binary(0.35, prognosis={"severe": -0.7, "region": {"Asia": 0.2}})
    return sg.to_frame(
        sg.power(design, outcome, sg.Superiority(), n=[300, 400], effect=[0, 0.15], trials=10_000, seed=1)
    )


def assert_same(file, expected, columns):
    pd.testing.assert_frame_equal(pd.read_csv(file)[columns], expected[columns], check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize("name", ["powers", "powers_by_command", "stored"])
def test_the_plan_in_r_is_the_plan_in_python(folder, powers, name):
    assert_same(folder / f"{name}.csv", powers, ["n", "effect", "analysis", "method", "power"])


@pytest.mark.parametrize("name", ["tests", "tests_by_command"])
def test_the_analysis_in_r_is_the_analysis_in_python(folder, name):
    trial = pd.read_csv(folder / "trial.csv")
    np.testing.assert_array_equal(sg.allocate(trial, ["severe", "region"], seed=1), trial.arm == "drug")
    result = sg.analyze(
        trial, outcome="recovered", treatment="arm", control="placebo", factors=["severe", "region"], seed=1
    )
    assert result.analysed.sum() == len(trial) - 2
    assert_same(
        folder / f"{name}.csv", sg.to_frame(result), ["analysis", "estimate", "ci_lower", "ci_upper", "p_value"]
    )


def test_na_arrives_as_missing_in_numbers_and_factors(folder):
    assert pd.read_csv(folder / "missing.csv").iloc[0].to_dict() == {"numeric": 2, "integer": 2, "factor": 2}


def test_dates_arrive_as_numbers_and_rows_count_from_one(folder):
    assert "column 'sex', row 2 holds 'NA'" in pd.read_csv(folder / "dates.csv").message.item()
