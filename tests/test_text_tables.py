"""Results as text and as CSV."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._report.tables import as_csv, as_text

DESIGN = sg.Design({"severe": 0.4, "region": {"EU": 0.7, "US": 0.3}})
SMALL = {"trials": 300, "calibration": 2_000, "paths": 99, "seed": 7}
QUICK = {"n": 100, "method": "conventional", "trials": 20, "seed": 1}


@pytest.fixture(scope="module")
def results():
    trial = pd.DataFrame({"sex": list("FMFFM") * 20})
    trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    trial["y"] = np.sin(np.arange(100)) + 1e4 * trial["arm"]
    columns = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["sex"]}
    methods, survival = ["siga-s", "rt", "conventional"], sg.TimeToEvent(10, accrual=12, follow_up=6)
    limits = sg.Equivalence([0.15, 0.125])
    return {
        "power": sg.power(DESIGN, sg.Binary(0.6), limits, n=[200, 100], effect=[-0.15, 0], method=methods, **SMALL),
        "events": sg.power(DESIGN, survival, sg.Superiority(), n=100, effect=0.6, **SMALL),
        "sample_size": sg.sample_size(DESIGN, survival, sg.Superiority(), effect=0.4, **SMALL),
        "variance_gap": sg.variance_gap(DESIGN, sg.Continuous(), limits, n=100, effect=0, calibration=2_000, seed=7),
        "gap_spectrum": sg.gap_spectrum(sg.Design({"site": [0.05] * 20}), 100, replicates=2_000, seed=7),
        "balance": sg.balance(DESIGN, [40, 20], trials=200, seed=7),
        "calibrate": sg.calibrate(DESIGN, [20, 40], replicates=2_000, seed=7),
        "analyze": sg.analyze(trial, **columns, method=["rt", "conventional"], paths=49_999, seed=7),
    }


def flat(result):
    return " ".join(as_text(result).split())


def read(result):
    return pd.read_csv(
        io.StringIO(as_csv(result)), converters=dict.fromkeys(["mcse", "variance_ratio", "value"], float)
    )


def test_every_kind_fits_an_email_whole_or_narrowed(results):
    for result in results.values():
        narrowed = result.isel({dim: -1 for dim in result.dims if dim != "bin"})
        for shown in (result, narrowed):
            assert max(map(len, as_text(shown).splitlines())) <= 102  # about 100, in the widest of tables
            assert "seed 7." in flat(shown).lower()
            assert "nan" not in flat(shown).split()
            assert len(read(shown)) >= 1


def test_a_row_of_power_has_the_rate_its_errors_and_the_paired_difference(results):
    cell = sg.select(results["power"], n=100, effect=0, boundary=-0.125, analysis="adjusted", method="siga-s")
    rate, error, lower, upper, difference, paired = (
        100 * cell[name].item()
        for name in ("power", "mcse", "power_lower", "power_upper", "difference_from_rt", "difference_from_rt_mcse")
    )
    labels, text = "100 0 -0.125 to 0.125 adjusted", flat(results["power"])
    assert f"{labels} siga-s {rate:.2f} {error:.2f} {lower:.2f}-{upper:.2f} {difference:+.2f} ({paired:.2f})" in text
    assert f"{labels} {cell.variance_ratio.item():.3f} {cell.variance_ratio_upper.item():.3f}" in text


def test_columns_line_up_and_only_null_rows_are_starred(results):
    rows = [row for row in as_text(results["power"]).splitlines() if " siga-s " in row]
    assert len({len(row) for row in rows}) == 1
    assert [("*" in row) for row in rows] == [row.split()[1] == "-0.15" for row in rows]
    assert "Type I error: risk difference = -0.15" in flat(sg.select(results["power"], effect=-0.15))


def test_events_and_sample_sizes_are_given(results):
    assert f"Events ------ {results['events'].expected_events.item():.1f}" in flat(results["events"])
    cell = sg.select(results["sample_size"], analysis="adjusted", method="siga-r").squeeze()
    n, lower, upper = (int(cell[f"sample_size{end}"]) for end in ("", "_lower", "_upper"))
    assert f"siga-r {n} {lower} to {upper} {int(cell.textbook_size)} {cell.expected_events.item():.1f}" in flat(cell)
    assert f"{lower} or more" in flat(cell.assign(sample_size_upper=np.inf))


def test_a_p_value_is_never_shown_as_zero(results):
    rows = [row.split() for row in as_text(results["analyze"]).splitlines() if row.endswith("yes")]
    assert [row[3] for row in rows] == ["2.0e-05", "<1e-300"] * 2


def test_an_estimate_has_the_digits_that_its_interval_needs(results):
    cell = sg.select(results["analyze"], analysis="adjusted", method="conventional").squeeze()
    assert f"{cell.estimate.item():,.3f} {cell.ci_lower.item():,.3f} to {cell.ci_upper.item():,.3f}" in flat(cell)
    assert "95% confidence" in flat(cell)


def test_a_long_spectrum_says_what_it_leaves_out(results):
    assert "The 8 lowest and 8 highest of 19 modes." in flat(results["gap_spectrum"])


def test_the_percentile_of_imbalance_follows_its_distribution(results):
    cell = sg.select(results["balance"], n=40, scope="stratum")
    percentile = int(np.argmax(cell.probability.values.cumsum() >= 0.95 - 1e-9))
    assert f"stratum {cell.mean_imbalance.item():.2f} ({cell.mean_imbalance_mcse.item():.2f}) {percentile} " in flat(
        cell
    )


def test_the_title_and_warnings_are_kept_without_control_characters(results):
    text = as_text(results["events"].assign_attrs(title="Plan\x1b\nA", warnings="first\nsecond"))
    assert text.startswith("Plan  A\n=======\n")
    assert text.endswith("Warning: first\nWarning: second")


@pytest.mark.parametrize(
    ("rule", "phrase"),
    [
        (sg.Minimization(0.9, overall_weight=0), "0.9 and settles ties by a fair coin (range measure of imbalance at"),
        (sg.Minimization(measure="variance", stratum_weight=1), "variance measure of imbalance overall, within the"),
        (sg.Minimization(weights={"region": 2}), "weights 1 (severe), 2 (region) and 1 (overall)"),
        (sg.Minimization(burn_in=10), "after a burn-in of 10 participants"),
        (sg.PermutedBlocks(6), "permuted blocks of 6 within each joint stratum of severe and region"),
        (sg.SimpleRandomization(), "simple randomization"),
    ],
)
def test_each_rule_is_put_in_words(rule, phrase):
    assert phrase in flat(sg.balance(sg.Design(DESIGN.factors, rule), 20, trials=10, seed=1))


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "phrases"),
    [
        (
            sg.Continuous(2, effect_sd=0.5, baseline_correlation=0.3, dropout=0.1, heterogeneity=[0, 1, 2, 3]),
            sg.NonInferiority([0.2, 0.3], higher_is_better=False),
            [
                "deviation of 2 ",
                "of 0.5.",
                "correlation 0.3",
                "probability 10%",
                "0, 1, 2, 3",
                "0.2 or 0.3",
                "lower being",
            ],
        ),
        (
            sg.Binary(0.25, prognosis={"region": {"US": 0.2}}, scale="risk"),
            sg.Superiority(alpha=0.025, alternative="greater", boundary=0.05),
            ["risk of 25%", "region (US: 0.2)", "on the risk scale", "is above 0.05, at one-sided 2.5%"],
        ),
        (
            sg.TimeToEvent(14, accrual=24, follow_up=12, dropout=0.05),
            sg.Superiority(),
            ["median of 14", "over 24", "further 12", "5% by time 36", "differs from 1, at two-sided 5%"],
        ),
    ],
)
def test_each_outcome_and_hypothesis_is_put_in_words(outcome, hypothesis, phrases):
    text = flat(sg.power(DESIGN, outcome, hypothesis, effect=0.1, **QUICK))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_thousands_of_strata_take_a_few_lines():
    pilot = pd.DataFrame({"site": np.arange(3_000) // 15, "age": np.arange(3_000) % 15})
    outcome = sg.Continuous(prognosis=np.linspace(0, 1, 3_000))
    result = sg.power(sg.Design.from_data(pilot, ["site", "age"]), outcome, sg.Superiority(), effect=1, **QUICK)
    for phrase in ("200 levels of 0.5% each", "pilot table, in 3,000 joint strata", "3,000 values from 0 to 1"):
        assert phrase in flat(result)
    assert len(as_text(result).splitlines()) < 30


def test_csv_has_a_row_for_each_cell_at_full_precision(results):
    result, frame = results["power"], read(results["power"])
    assert list(frame)[:7] == ["n", "effect", "boundary", "upper_boundary", "analysis", "method", "power"]
    assert frame.mcse.tolist() == result.mcse.values.ravel().tolist()
    assert frame.variance_ratio.tolist() == result.variance_ratio.values.repeat(3).tolist()
    assert read(results["analyze"]).randomized_control.tolist() == [results["analyze"].randomized.values[0]] * 4


def test_csv_is_long_where_variables_share_no_grid(results):
    for result in (results["calibrate"], results["balance"]):
        frame = read(result)
        for name, variable in result.data_vars.items():
            assert frame.value[frame.variable == name].tolist() == variable.values.ravel().tolist()


@pytest.mark.parametrize("label", ["=1+1", "+a", "-1", "@a", "\ta", "\ra", " =a"])
def test_csv_keeps_a_label_text_and_a_negative_number_a_number(results, label):
    result = results["power"].assign_coords(analysis=[label, 'a,"b";\r=c'])
    rows = list(csv.DictReader(io.StringIO(as_csv(result), newline="")))
    assert {row["analysis"] for row in rows} == {f"'{label}", 'a,"b";\r=c'}
    assert {row["boundary"] for row in rows} == {"-0.15", "-0.125"}


def test_text_needs_no_matplotlib():
    script = "import sys, sigacy._report.tables; print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
