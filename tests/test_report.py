"""The HTML report, as written and as a browser reads it."""

import base64
import html
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._figures.view import View
from sigacy._report.protocol import paragraphs

DESIGN = sg.Design({"severe": 0.4})
SMALL = {"trials": 200, "calibration": 2_000, "paths": 99, "seed": 3}
SCRIPT = "<script>document.title = 'ran'</script>"


def power(outcome=None, design=DESIGN, **options):
    arguments = {"n": 80, "effect": 0.3, **SMALL} | options
    return sg.power(design, outcome or sg.Binary(0.4), sg.Superiority(), **arguments)


@pytest.fixture(scope="module")
def result():
    return power(method=["siga-s", "rt"], analysis={"plain": [], "<b>full</b>": ["severe"]})


def written(result, folder):
    sg.report(result, folder / "page.html")
    return (folder / "page.html").read_text(encoding="utf-8")


def test_a_page_holds_the_numbers_figures_and_all_that_reproduces_them(result, tmp_path):
    sg.save(result.assign_attrs(warnings="read with care"), tmp_path / "plan a.nc")
    page = written(tmp_path / "plan a.nc", tmp_path)
    for rate, error in zip(result.power.values.ravel(), result.mcse.values.ravel(), strict=True):
        assert f'{100 * rate:.2f}</td><td class="number">{100 * error:.2f}<' in page
    for phrase in ("<li>read with care</li>", "sigacy verify 'plan a.nc'", f"numpy {np.__version__}", result.study):
        assert phrase in html.unescape(page)
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert [address.split(",")[0] for address in addresses] == ["data:image/svg+xml;base64"] * 2
    assert b"Agreement with the randomization test" in base64.b64decode(addresses[1].split(",")[1])
    assert "a selection" not in page


def test_a_selection_says_so_and_describes_only_what_it_kept(result, tmp_path):
    page = written(sg.select(result, method="rt", analysis="plain"), tmp_path)
    assert "a selection from a larger run" in page
    assert "SIGA-S" not in page
    assert "Kojima" not in page


def test_a_figure_with_too_many_panels_is_left_out_with_the_reason(result, tmp_path):
    page = written(result.isel(boundary=[0] * 25), tmp_path)
    assert "A figure is left out: a figure can hold at most 24 panels" in page
    assert "<img" not in page


def test_a_sample_size_page_states_the_rule_of_its_search(tmp_path):
    arguments = {"effect": 0.8, "analysis": "adjusted", "method": "siga-s", "target": 0.9, **SMALL}
    found = sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), candidates=[40, 100, 200], **arguments)
    page = written(found, tmp_path)
    assert "smallest of 3 candidates, from 40 to 200, at which the power in 200 simulated trials reached 90%" in page
    assert "It is 100." in page
    searched = sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), **arguments)
    assert "stayed at or above 90%" in paragraphs(View.of(searched))[2]


@pytest.mark.parametrize(("method", "figures"), [("rt", 1), ("conventional", 0)])
def test_an_analysis_page_gives_the_counts_and_the_digest(tmp_path, method, figures):
    trial = pd.DataFrame({"sex": list("FMFFM") * 8, "y": [np.nan, *np.sin(np.arange(39))]})
    trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    columns = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["sex"]}
    result = sg.analyze(
        trial, **columns, hypothesis=sg.NonInferiority(0.5, alpha=0.05), method=method, paths=199, seed=1
    )
    page = written(result, tmp_path)
    treated = f"Of {result.randomized.values[1]} randomized to treatment, {result.analysed.values[1]} had an outcome"
    for phrase in (treated, result.data_digest, "--data TABLE", "90% confidence interval", "with no outcome"):
        assert phrase in page
    assert page.count("<img") == figures


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["lattice", "from the outcome model", "2,000 replicates"], ["repeats the", "not cover", "scores 0"]),
        ({"lattice": False, "deviations": "data"}, ["from the trial's data"], ["lattice", "outcome model"]),
        ({"analysis": "adjusted", "covariance": "reconstructed"}, ["was reconstructed"], ["lattice"]),
        ({"method": "rt"}, ["99 times", "one in a million"], ["SIGA", "calibration", "crt"]),
        ({"method": "crt", "stop_early": False}, ["(crt)", "calibration"], ["one in a million", "lattice"]),
        ({"method": "conventional", "effect": 0}, ["t test", "The type I error was"], ["score", "calibration"]),
        ({"outcome": sg.Continuous(dropout=0.1)}, ["scores 0", "not cover missing outcomes"], ["lattice"]),
        ({"design": sg.Design({"severe": 0.4}, sg.PermutedBlocks())}, ["not cover this allocation"], ["minimization"]),
        (
            {"outcome": sg.TimeToEvent(9, accrual=6, follow_up=6, dropout=0.1), "method": ["siga-r", "conventional"]},
            ["Nelson-Aalen", "log-rank", "from the trial's data", "hazard ratio of 0.3 (within strata)"],
            ["scores 0", "outcome model"],
        ),
    ],
)
def test_the_methods_text_says_only_what_the_run_did(options, said, unsaid):
    text = " ".join(paragraphs(View.of(power(**options))))
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []


def test_a_saved_calibration_is_named_by_its_own_seed():
    result = power(calibration=sg.calibrate(DESIGN, 80, replicates=3_000, seed=11))
    assert "3,000 replicates (saved, with seed 11)" in paragraphs(View.of(result))[1]


def test_a_refusal_leaves_files_as_they_were(result, tmp_path):
    saved = tmp_path / "plan.nc"
    sg.save(result, saved)
    with pytest.raises(ValueError, match="power or sample_size or analyze; got a result of balance"):
        sg.report(sg.balance(DESIGN, 10, trials=10, seed=1), saved)
    with pytest.raises(ValueError, match="the result's own file"):
        sg.report(saved, saved)
    with pytest.raises(ValueError, match="does not exist"):
        sg.report(result, tmp_path / "absent" / "page.html")
    assert list(tmp_path.iterdir()) == [saved]
    assert sg.load(saved).equals(result)


def test_a_browser_shows_markup_in_titles_and_labels_as_text(result, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    assert chromium is not None, "CI needs Chromium on PATH"
    written(result.assign_attrs(title=f"</title>{SCRIPT}", warnings=SCRIPT), tmp_path)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root with its sandbox
    command = [chromium, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    shown = html.escape(SCRIPT, quote=False)
    for element in (f"<h1>&lt;/title&gt;{shown}</h1>", f"<li>{shown}</li>", "<td>&lt;b&gt;full&lt;/b&gt;</td>"):
        assert element in dom
    assert not re.search("<script|<b>", dom)
