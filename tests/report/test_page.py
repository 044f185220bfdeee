"""The protocol text, and the HTML report as written and as a browser reads it."""

import base64
import html
import os
import re
import shutil
import subprocess

import matplotlib.style
import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._report import methods
from sigacy._results.fingerprints import fingerprints_of
from sigacy._results.view import View
from tests.frozen.files import FROZEN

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


def methods_of(result):
    view = View.of(result)
    return " ".join([*methods.of_tests(view), *methods.of_computation(view)])


def protocol(result, **labels):
    return str(sg.summary(result, **labels).protocol)


def lacking(text, *phrases):
    return [phrase for phrase in phrases if phrase not in text]


def pictures(page):
    return [base64.b64decode(image).decode() for image in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)', page)]


def test_the_first_paragraph_of_a_power_grid_states_one_result_in_full():
    outcome = sg.Binary(0.4, dropout=0.15)
    result = power(outcome, n=[400, 1_000, 1_200], effect=[0, 0.1], method="conventional", trials=2_000)
    null, true = (sg.select(result, n=1_000, effect=effect, analysis="adjusted").squeeze() for effect in (0, 0.1))
    assert not lacking(
        protocol(result).splitlines()[0],
        "We will randomize 1,000 participants, 500 in each arm.",
        "After 15% dropout, about 850 will have an outcome, 425 in each arm.",
        "10 percentage points, which gives a risk of 50% on treatment and 40% on control",
        "About 382 events",  # 425 * 0.5 + 425 * 0.4, to the even number
        f"is {true.power:.1%} (Monte Carlo standard error {100 * true.mcse:.2f} percentage points)",
        f"the type I error is {null.power:.2%} (standard error {100 * null.mcse:.2f})",
    )
    assert "400 participants, 200 in each arm" in protocol(result, n=400)


def test_the_total_to_enrol_is_in_whole_lots():
    design = sg.Design({"severe": 0.4}, arms={"placebo": 1, "drug": 2})
    options = {"effect": 0.8, "analysis": "adjusted", "method": "conventional", "candidates": [20, 100], **SMALL}
    result = sg.sample_size(design, sg.Continuous(), sg.Superiority(), **options)
    assert result.sample_size.item() == 100
    assert str(sg.summary(result)).split("\n\n")[1] == "Enrol 102 participants, 68 on drug and 34 on placebo."
    assert not lacking(protocol(result), "randomize 102 participants", "rounded up from 100", "The type I error is")
    assert [text.get_text() for text in sg.plot.sample_size(result).axes[0].texts] == ["102"]


def test_a_trial_in_time_has_its_unit_its_events_and_its_looks():
    outcome = sg.TimeToEvent(14, accrual=24, event_fraction=0.7, unit="months")
    result = power(outcome, n=200, effect=14 / 19, method="conventional", looks=sg.Looks([0.5, 1]))
    assert not lacking(
        protocol(result),
        "hazard ratio of 0.737, which gives a median of 19 months on treatment and 14 months on control",
        "needs 140 events, expected after",
        "At look 1 (70 events",
        "The type I error is not part of this result.",
    )
    assert "For the type I error, add 1 to the effects." in " ".join(str(sg.summary(result)).split())


def test_the_answer_does_not_leave_out_a_delay():
    outcome = sg.TimeToEvent(14, accrual=24, follow_up=12, delay=4, unit="months")
    basis = str(sg.summary(power(outcome, effect=0.7, method="conventional"))).split("\n\n")[2]
    assert "hazard ratio of 0.7 after a delay of 4 months" in " ".join(basis.split())


def test_an_ordinal_plan_gives_both_arms_categories():
    result = power(sg.Ordinal([0.2, 0.3, 0.5]), effect=0.5, method="conventional")
    # Halving the odds of a higher category takes those of the lowest from 1/4 to 1/2, and of the two lowest to 2.
    text = protocol(result)
    assert not lacking(text, "66.7% on treatment and 50% on control in the lowest 2", "33.3%, 33.3% and 33.3%")
    assert "2 (highest) 50.0% 33.3%" in " ".join(str(sg.summary(result).tables["implied_categories"]).split())


@pytest.mark.parametrize(("risk", "said"), [(0.04, True), (0.7, False)])
def test_a_margin_is_put_in_risks_if_it_can_be_reached(risk, said):
    outcome = sg.Binary(risk, measure="ratio")
    result = sg.power(DESIGN, outcome, sg.NonInferiority(1.75), n=1_000, effect=1, method="score", trials=20, seed=1)
    assert "a margin of 1.75 for the risk ratio" in protocol(result)
    assert ("The margin corresponds to a risk of 7% on treatment and 4% on control." in protocol(result)) == said
    assert ("The margin corresponds" in protocol(result)) == said


def test_a_margin_is_not_put_in_risks_that_the_method_does_not_test():
    outcome = sg.Binary(0.4, measure="odds-ratio", prognosis={"severe": 2.5})
    result = sg.power(DESIGN, outcome, sg.NonInferiority(1.75), n=400, effect=1, method="siga-r", **SMALL)
    assert "The margin corresponds" not in protocol(result)


def test_a_type_i_error_says_whether_it_obeys_futility():
    options = {"looks": sg.Looks([0.5, 1], futility=[0.5]), "analysis": "adjusted", "method": "conventional", **SMALL}
    trial = DESIGN, sg.Continuous(), sg.Superiority(alpha=0.025, alternative="greater")
    assert "if the rule for futility is obeyed" in protocol(sg.power(*trial, n=100, effect=[0, 0.8], **options))
    found = sg.sample_size(*trial, effect=0.8, candidates=[20, 100], **options)
    assert "if the rule for futility is ignored" in protocol(found)


def test_three_arms_have_each_power_and_the_familywise_error():
    design = sg.Design({"severe": 0.4}, arms=["placebo", "low", "high"])
    effect = {"low": [0, 0.4], "high": [0, 0.6]}
    result = power(sg.Continuous(), design, n=150, effect=effect, analysis="adjusted", method="conventional")
    null, true = (result.isel(effect=k).squeeze() for k in (0, 1))
    assert not lacking(
        protocol(result),
        "50 in each arm",
        f"is {true.power[0]:.1%} (Monte Carlo",
        f"for low and {true.power[1]:.1%} (",
        f"for all {true.power_all:.1%}",
        f"the familywise type I error is {null.familywise_error:.2%}",
        "Dunnett",
    )


def test_a_finished_trial_states_its_result_and_each_arms_outcome():
    trial = pd.DataFrame({"sex": list("FMFFM") * 20})
    trial["arm"] = np.where(sg.allocate(trial, ["sex"], seed=1), "drug", "placebo")
    trial["y"] = (np.arange(100) % np.where(trial.arm == "drug", 2, 7) == 0).astype(int)
    columns = {"outcome": "y", "treatment": "arm", "control": "placebo", "factors": ["sex"]}
    result = sg.analyze(trial, **columns, analysis="unadjusted", method="score", seed=1)
    cell, events = 100 * result[["estimate", "ci_lower", "ci_upper"]].squeeze(), trial.groupby("arm").y
    counts = [f"{events.sum()[arm]} ({events.mean()[arm]:.1%}) on {arm}" for arm in ("drug", "placebo")]
    finding = f"was {cell.estimate:.1f} percentage points (95% confidence interval {cell.ci_lower:.1f} to"
    assert not lacking(protocol(result), " and ".join(counts), finding)
    assert finding in " ".join(str(sg.summary(result)).split("\n\n")[1].split())


def test_a_trial_with_no_events_has_a_caution_and_no_stray_number():
    trial = pd.DataFrame({"sex": list("FMFFM") * 8, "y": 0})
    trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    columns = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["sex"], "outcome_type": "binary"}
    with pytest.warns(sg.SigacyWarning):
        text = protocol(sg.analyze(trial, **columns, measure="ratio", method="rt", paths=199, seed=1))
    assert not lacking(text, "could not be estimated", "re-ran the allocation 199 times.", "Caution:")


def test_a_small_nominal_level_is_written_out():
    result = power(method="conventional", looks=sg.Looks([0.3, 1]))
    summary = sg.summary(result)
    assert all(f"{result.nominal_alpha[0]:.7f}" in str(part) for part in (summary.protocol, summary.tables["looks"]))


def test_the_method_to_quote_does_not_depend_on_the_numbers(result):
    assert "uses the randomization test, adjusted for severe" in protocol(result)
    other = result.assign(power=1 - result.power)
    assert "uses the randomization test, adjusted for severe" in protocol(
        other.assign_attrs(fingerprints=fingerprints_of(other))
    )
    assert "(SIGA-S), with no covariates" in protocol(result, method="siga-s", analysis="plain")


@pytest.mark.parametrize(
    ("labels", "error", "message"),
    [({"method": "crt"}, ValueError, "'crt'"), ({"n": [80]}, TypeError, "the one label to quote")],
)
def test_a_cell_that_cannot_be_quoted_is_refused(result, labels, error, message):
    with pytest.raises(error, match=message):
        sg.summary(result, **labels)


def test_a_page_holds_the_numbers_figures_and_all_that_reproduces_them(result, tmp_path):
    sg.save(result.assign_attrs(warnings="read with care"), tmp_path / "plan a.nc")
    page = written(tmp_path / "plan a.nc", tmp_path)
    for rate, error in zip(result.power.values.ravel(), result.mcse.values.ravel(), strict=True):
        assert f">{100 * rate:.1f} ({100 * error:.2f})<" in page
    order = ["With 80 participants", "<li>read with care.</li>", "<table", "For the protocol", "Assumptions", "Detail"]
    order += ["Statistical methods", "sigacy verify 'plan a.nc'", f"numpy {np.__version__}", result.study]
    assert sorted(order, key=html.unescape(page).index) == order
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert [address.split(",")[0] for address in addresses] == ["data:image/svg+xml;base64"] * 2
    assert "Agreement with the randomization test" in pictures(page)[1]
    assert "a selection" not in page


@pytest.mark.parametrize("file", sorted(FROZEN.glob("*.nc")), ids=lambda file: file.stem)
def test_a_result_of_the_first_release_has_a_page(file, tmp_path):
    page = html.unescape(written(file, tmp_path))
    assert not lacking(page, "sigacy 1.0.0", *protocol(sg.load(file)).split("\n\n"))


def test_an_old_result_is_doubted_where_its_release_was_wrong():
    result = sg.load(FROZEN / "corrected" / "three-deaths.nc")
    assert "far too confident" in protocol(result)
    assert "run the analysis again" in " ".join(str(sg.summary(result)).split())


def test_a_label_stays_text_in_a_figure_and_in_a_notebook(tmp_path):
    design = sg.Design({SCRIPT: 0.4}, arms=["<i>a", r"$\oops$", "c"])
    result = power(sg.Continuous(), design, analysis="adjusted", method="conventional").assign_attrs(title=SCRIPT)
    (figure,) = pictures(written(result, tmp_path))
    assert r"$\oops$" in figure and "<script" not in figure
    summary = sg.summary(result)
    for shown in (summary, summary.protocol, summary.tables["implied"]):
        assert "&lt;i&gt;a" in shown._repr_html_()
        assert not re.search("<script|<i>", shown._repr_html_())


def test_a_selection_says_so_and_describes_only_what_it_kept(result, tmp_path):
    page = written(sg.select(result, method="rt", analysis="plain"), tmp_path)
    assert "a selection from a larger run" in page
    assert "SIGA-S" not in page
    assert "Kojima" not in page


def test_two_reports_of_one_result_are_the_same_in_any_style(result, tmp_path):
    first = written(result, tmp_path)
    with matplotlib.style.context("dark_background"):
        assert written(result, tmp_path) == first
        assert matplotlib.rcParams["text.color"] == "white"
    assert matplotlib.rcParams["svg.hashsalt"] is None


@pytest.mark.parametrize("name", ["plan.pdf", "plan.DOCX", "plan.png", "plan.nc"])
def test_a_page_is_not_written_under_the_name_of_another_format(result, tmp_path, name):
    with pytest.raises(ValueError, match=r"an HTML page.*'plan\.html'"):
        sg.report(result, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["plan", "plan.htm", "plan.v2", "plan.pdf.html", "plan.txt", "plan.tmp"])
def test_a_page_takes_any_harmless_name(result, tmp_path, name):
    sg.report(sg.select(result, method="rt", analysis="plain"), tmp_path / name)
    assert (tmp_path / name).read_text(encoding="utf-8").startswith("<!DOCTYPE html>")


def test_a_figure_with_too_many_panels_is_left_out(result, tmp_path):
    page = written(result.isel(boundary=[0] * 25), tmp_path)
    assert "<table" in page and "<img" not in page


def test_a_sample_size_page_states_the_rule_of_its_search(tmp_path):
    arguments = {"effect": 0.8, "analysis": "adjusted", "method": "siga-s", "target": 0.9, **SMALL}
    found = sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), candidates=[40, 100, 200], **arguments)
    page = written(found, tmp_path)
    assert "smallest of 3 candidates, from 40 to 200, at which the power in 200 simulated trials reached 90%" in page
    assert "Enrol 100 participants" in page
    searched = sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), **arguments)
    assert "stayed at or above 90%" in methods_of(searched)


@pytest.mark.parametrize(("method", "figures"), [("rt", 2), ("conventional", 1)])
def test_an_analysis_page_gives_the_counts_and_the_digest(tmp_path, method, figures):
    trial = pd.DataFrame({"sex": list("FMFFM") * 8, "y": [np.nan, *np.sin(np.arange(39))]})
    trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    columns = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["sex"]}
    result = sg.analyze(trial, **columns, hypothesis=sg.NonInferiority(2, alpha=0.05), method=method, paths=199, seed=1)
    page = written(result, tmp_path)
    treated = f"An outcome was recorded for {result.analysed.values[1]} on treatment"
    for phrase in (treated, result.data_digest, "--data TABLE", "90% confidence interval"):
        assert phrase in page
    assert page.count("<img") == figures


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["lattice", "from the outcome model", "2,000 replicates"], ["repeats the", "allocation rule", "adds no"]),
        ({"lattice": False, "deviations": "data"}, ["from the trial's data"], ["lattice", "outcome model"]),
        ({"analysis": "adjusted", "covariance": "reconstructed"}, ["was reconstructed"], ["lattice"]),
        ({"method": "rt"}, ["99 times", "one in a million"], ["SIGA", "calibration", "crt"]),
        ({"method": "crt", "stop_early": False}, ["(crt)", "calibration"], ["one in a million", "lattice"]),
        ({"method": "conventional", "effect": 0}, ["t test"], ["score", "calibration"]),
        ({"outcome": sg.Continuous(dropout=0.1)}, ["adds nothing", "not cover missing outcomes"], ["lattice"]),
        ({"design": sg.Design({"severe": 0.4}, sg.PermutedBlocks())}, ["not cover this allocation"], ["minimization"]),
        (
            {"outcome": sg.TimeToEvent(9, accrual=6, follow_up=6, dropout=0.1), "method": ["siga-r", "conventional"]},
            ["Nelson-Aalen", "log-rank", "from the trial's data"],
            ["adds nothing", "outcome model"],
        ),
    ],
)
def test_the_methods_text_says_only_what_the_run_did(options, said, unsaid):
    text = methods_of(power(**options))
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []


def test_a_saved_calibration_is_named_by_its_own_seed():
    result = power(calibration=sg.calibrate(DESIGN, 80, replicates=3_000, seed=11))
    assert "3,000 replicates (saved, with seed 11)" in methods_of(result)


def test_a_refusal_leaves_files_as_they_were(result, tmp_path):
    saved = tmp_path / "plan.nc"
    sg.save(result, saved)
    with pytest.raises(ValueError, match="a result of balance has no such choice"):
        sg.report(sg.balance(DESIGN, 10, trials=10, seed=1), tmp_path / "page.html", n=10)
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
    for element in (f"<h1>&lt;/title&gt;{shown}</h1>", f"<li>{shown}.</li>", ">&lt;b&gt;full&lt;/b&gt;</td>"):
        assert element in dom
    assert not re.search("<script|<b>", dom)
