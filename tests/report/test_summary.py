"""Results as text and as CSV."""

import csv
import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._report.table import as_csv
from sigacy._results.fingerprints import FINGERPRINTS, fingerprints_of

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


def as_text(result):
    return str(sg.summary(result))


def flat(result):
    return " ".join(as_text(result).split())


def as_if_made(result):
    """A result whose numbers a test has changed, as if its study had given them."""
    return result.assign_attrs({FINGERPRINTS: fingerprints_of(result)})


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


def test_every_kind_has_its_answer_first_and_no_raw_digits_or_jargon(results):
    for result in results.values():
        text = as_text(result)
        assert re.search(r"\d", text.split("\n\n")[1])
        assert text.index("\nFor the ") < text.index("\nAssumptions\n")
        assert not re.search(r"\.\d{7}|time units|boundary =|Minus rt|scores 0|\bNone\b|\binf\b", text)


def test_a_row_has_the_power_and_apart_from_it_the_type_i_error(results):
    cell = sg.select(results["power"], n=100, boundary=-0.15, analysis="adjusted", method="siga-s")
    null, true = (100 * sg.select(cell[["power", "mcse"]], effect=effect) for effect in (-0.15, 0))
    table = str(sg.summary(results["power"]).table)
    assert re.search(r"Power, % +Type I error,", table)
    rates = f"{true.power:.1f} ({true.mcse:.2f}) {null.power:.2f} ({null.mcse:.2f})"
    assert f"100 -0.15 to 0.15 adjusted siga-s {rates}" in " ".join(table.split())


def test_the_paired_difference_and_the_variance_ratios_are_in_the_detail(results):
    cell = sg.select(results["power"], n=100, effect=0, boundary=-0.125, analysis="adjusted", method="siga-s")
    labels, detail = "100 0 -0.125 to 0.125 adjusted", flat(results["power"]).partition("Detail")[2]
    assert f"{labels} siga-s {100 * cell.difference_from_rt:+.2f} ({100 * cell.difference_from_rt_mcse:.2f})" in detail
    assert f"{labels} {cell.variance_ratio:.3f} {cell.variance_ratio_upper:.3f}" in detail


def test_columns_line_up_and_one_row_is_marked_to_quote(results):
    lines = str(sg.summary(results["power"]).table).splitlines()
    assert len({len(row.removesuffix(" <")) for row in lines if "adjusted " in row}) == 1
    (marked,) = [row.split() for row in lines if row.endswith(" <")]
    assert marked[:6] == ["200", "-0.15", "to", "0.15", "adjusted", "rt"]


def test_a_rate_under_the_null_is_never_called_power(results):
    text = flat(sg.select(results["power"], effect=-0.15))
    assert "the type I error is" in text
    assert "Power, %" not in text and "power to show" not in text


def test_events_and_sample_sizes_are_given(results):
    assert f"About {results['events'].expected_events.item():.0f} events are expected" in flat(results["events"])
    cell = sg.select(results["sample_size"], analysis="adjusted", method="siga-r").squeeze()
    n, lower, upper = (2 * -(-int(cell[f"sample_size{end}"]) // 2) for end in ("", "_lower", "_upper"))
    assert f"{n} {lower} to {upper} {cell.expected_events:.0f} " in flat(cell)
    assert f"the textbook formula gives {int(cell.textbook_size)}" in flat(cell)
    assert f"{lower} or more" in flat(as_if_made(cell.assign(sample_size_upper=np.inf)))


def test_a_p_value_is_never_shown_as_zero(results):
    summary = sg.summary(results["analyze"])
    assert str(summary.table).count("<0.0001") == 4
    rows = [row.split() for row in str(summary.tables["statistics"]).splitlines() if "adjusted " in row]
    assert [row[3] for row in rows] == ["0.000020", "<1e-300"] * 2


@pytest.mark.parametrize(("p", "shown"), [(0.04996, "0.04996"), (0.05004, "0.05004"), (0.0312, "0.031")])
def test_a_p_value_is_not_rounded_onto_its_level(results, p, shown):
    result = results["analyze"]
    text = flat(as_if_made(result.assign(p_value=0 * result.p_value + p)))
    assert f"p = {shown}). This is {'not ' if p > 0.05 else ''}statistically significant" in text


def test_an_estimate_has_the_digits_that_its_interval_needs(results):
    cell = sg.select(results["analyze"], analysis="adjusted", method="conventional").squeeze()
    interval = f"95% confidence interval {cell.ci_lower:,.2f} to {cell.ci_upper:,.2f}"
    assert f"was {cell.estimate:,.2f} ({interval}" in flat(cell)


def test_the_answer_on_balance_is_at_the_largest_size(results):
    cell = sg.select(results["balance"], n=40)
    assert f"With 40 participants, the arms' counts differ on average by {cell.mean_imbalance[0]:.1f}" in flat(
        results["balance"]
    )
    assert f"the next arm {cell.correct_guess:.1%} of the time" in str(sg.summary(results["balance"]).protocol)


def test_the_answer_on_the_gap_covers_both_limits(results):
    sizes = results["variance_gap"][["limiting_size", "limiting_size_upper"]].to_array()
    sizes = sizes.copy(data=np.linspace(0.04, 0.06, sizes.size).reshape(sizes.shape))
    assert "type I error is 4.00% to 6.00%" in flat(
        as_if_made(results["variance_gap"].assign(sizes.to_dataset("variable")))
    )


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
    assert text.index("Warning: first.\nWarning: second.") < text.index("Power, %")


@pytest.mark.parametrize(
    ("rule", "phrase"),
    [
        (sg.Minimization(0.9, overall_weight=0), "(range measure of imbalance at the participant's level"),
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
                "lower is better",
            ],
        ),
        (
            sg.Binary(0.25, prognosis={"region": {"US": 0.2}}, scale="risk"),
            sg.Superiority(alpha=0.025, alternative="greater", boundary=0.05),
            [
                "risk of 25%",
                "region (US: 0.2)",
                "on the risk scale",
                "above 5 percentage points, at the one-sided 2.5%",
            ],
        ),
        (
            sg.TimeToEvent(14, accrual=24, follow_up=12, dropout=0.05),
            sg.Superiority(),
            ["median of 14", "lasts 24", "further 12", "5% by time 36", "at the two-sided 5% level"],
        ),
    ],
)
def test_each_outcome_and_hypothesis_is_put_in_words(outcome, hypothesis, phrases):
    terms = ["baseline"] if getattr(outcome, "baseline_correlation", 0) else []
    text = flat(sg.power(DESIGN, outcome, hypothesis, effect=0.1, analysis={"primary": terms}, **QUICK))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_thousands_of_strata_take_a_few_lines():
    pilot = pd.DataFrame({"site": np.arange(3_000) // 15, "age": np.arange(3_000) % 15})
    outcome = sg.Continuous(prognosis=np.linspace(0, 1, 3_000))
    result = sg.power(sg.Design.from_data(pilot, ["site", "age"]), outcome, sg.Superiority(), effect=1, **QUICK)
    for phrase in ("200 levels of 0.5% each", "pilot table, in 3,000 joint strata", "3,000 values from 0 to 1"):
        assert phrase in flat(result)
    assert len(as_text(result).splitlines()) < 90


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
    script = "import sys, sigacy._report.summary; print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
