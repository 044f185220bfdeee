"""The figures of a finished trial, and of a trial in time."""

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._figures.default import figures_for
from tests.figures.artists import legend, line, rows, texts

DESIGN = sg.Design({"severe": 0.4})
FAST = {"trials": 400, "calibration": 2_000, "seed": 1}
LESS = sg.Superiority(alpha=0.025, alternative="less")
GRADES = ["none", "_mild", "$evere$", "dead"]


@pytest.fixture(scope="module")
def trial():
    rng, n = np.random.default_rng(1), 120
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], n)})
    treated = sg.allocate(table, ["sex"], seed=1)
    times, ends = rng.exponential(10 + 6.0 * treated), rng.uniform(10, 30, n)
    return table.assign(
        arm=np.where(treated, "drug", "placebo"),
        months=np.minimum(times, ends),
        died=times <= ends,
        grade=rng.choice(GRADES[:3], n),
        bled=(rng.random(n) < 0.2) & (treated == 0),
    )


def analysis(trial, **options):
    return sg.analyze(trial, treatment="arm", control="placebo", factors=["sex"], paths=499, seed=2, **options)


@pytest.fixture(scope="module")
def timed(trial):
    options = {"method": ["rt", "regression"], "hypothesis": sg.NonInferiority(1.3)}
    return analysis(trial, outcome="months", event="died", **options)


@pytest.fixture(scope="module")
def watched():
    outcome = sg.TimeToEvent(14, accrual=24, events=200, unit="months")
    looks = sg.Looks([0.4, 0.7, 1], futility=[0.5, None])
    return sg.power(DESIGN, outcome, LESS, n=300, effect=[1, 0.7], looks=looks, method="siga-s", **FAST)


def widths(axes):
    """Of stacked bars, as [part, row]."""
    return np.array([[bar.get_width() for bar in part] for part in axes.containers])


def test_a_forest_plot_has_each_interval_on_a_log_axis(timed):
    (axes,) = sg.plot.estimates(timed).axes
    expected = sg.to_frame(timed[["estimate", "ci_lower", "ci_upper"]])
    assert rows(axes) == [f"{row.analysis}, {row.method}" for row in expected.itertuples()]
    drawn = [interval.get_segments()[0][:, 0] for interval in axes.collections]
    np.testing.assert_allclose(drawn, expected[["ci_lower", "ci_upper"]])
    assert texts(axes) == [f"{r.estimate:.2f} ({r.ci_lower:.2f} to {r.ci_upper:.2f})" for r in expected.itertuples()]
    assert axes.get_xscale() == "log"
    assert [line(axes, key).get_xdata()[0] for key in legend(axes.get_figure().figure)] == [1, 1.3]


def test_an_unbounded_interval_has_an_arrowhead_and_a_failed_fit_is_named(trial):
    with pytest.warns(sg.SigacyWarning):
        result = analysis(trial, outcome="bled", measure="odds-ratio", method=["rt", "regression"], analysis="adjusted")
    (axes,) = sg.plot.estimates(result).axes
    assert (axes.lines[0].get_marker(), axes.lines[0].get_xdata()[0]) == ("<", axes.get_xlim()[0])
    assert texts(axes)[1] == "no estimate"


def test_an_interval_at_a_look_says_what_it_ignores(trial):
    result = analysis(trial, outcome="months", event="died", method="regression", looks=sg.Looks([0.5, 1]), look=1)
    assert "interim looks" in sg.plot.estimates(result).legends[0].get_title().get_text().replace("\n", " ")


def test_kaplan_meier_curves_stand_over_their_numbers_at_risk(timed, trial):
    figure = sg.plot.survival(timed)
    curves, table = figure.axes
    assert legend(figure) == rows(table) == ["placebo", "drug"]
    np.testing.assert_allclose(line(curves, "drug").get_xydata(), np.c_[timed.time, 100 * timed.survival[1]])
    assert line(curves, "drug").get_drawstyle() == "steps-post"
    for text in table.texts:
        time, row = text.get_position()
        assert int(text.get_text()) == ((trial.arm == rows(table)[row]) & (trial.months >= time)).sum()
    assert curves.get_xticks().tolist() == timed.risk_time.values.tolist()
    assert curves.get_xlim() == table.get_xlim()


def test_a_stored_analysis_holds_no_participants_time(timed, trial, tmp_path):
    sg.save(timed, tmp_path / "analysis.nc")
    stored = sg.load(tmp_path / "analysis.nc")
    assert sg.verify(stored, data=trial)
    holding = {
        name for name, each in stored.variables.items() if each.dtype.kind == "f" and np.isin(each, trial.months).any()
    }
    assert holding <= {"median_survival", "median_survival_lower", "median_survival_upper"}


def test_categories_are_stacked_in_their_order(trial):
    figure = sg.plot.categories(analysis(trial, outcome="grade", levels=GRADES))
    shares = pd.crosstab(trial.grade, trial.arm, normalize="columns").reindex(GRADES, fill_value=0)
    np.testing.assert_allclose(widths(figure.axes[0]), 100 * shares[["placebo", "drug"]], atol=1e-12)
    assert legend(figure) == GRADES
    assert rows(figure.axes[0])[0] == f"placebo\n(n = {(trial.arm == 'placebo').sum()})"


def test_looks_show_their_levels_and_where_trials_end(watched):
    cells = sg.select(watched, analysis="adjusted").sortby("effect").squeeze()
    figure = sg.plot.looks(cells)
    levels, endings = figure.axes
    np.testing.assert_allclose(levels.lines[0].get_xydata(), np.c_[[40, 70, 100], cells.nominal_alpha])
    assert levels.lines[1].get_xydata().tolist() == [[40, 0.5]]
    assert rows(endings) == ["hazard ratio = 0.7", "hazard ratio = 1 (null)"]
    parts = dict(zip((part.get_label() for part in endings.containers), widths(endings), strict=True))
    np.testing.assert_allclose(
        sum(width for name, width in parts.items() if name.startswith("efficacy")), 100 * cells.power
    )
    np.testing.assert_allclose(parts["futility at look 1"], 100 * cells.stop_futility[:, 0])
    np.testing.assert_allclose(sum(parts.values()), 100)
    assert texts(endings)[-2:] == [f"{n:.0f}" for n in cells.expected_n.values]


def test_the_expected_events_reach_each_look_when_the_simulated_ones_do(watched):
    cell = sg.select(watched, effect=0.7)
    (axes,) = sg.plot.events(cell).axes
    dates, counts = line(axes, "analysis").get_data()
    np.testing.assert_allclose(counts, [80, 140, 200])
    # A date varies by under 8% between trials, so its mean by under 0.4%.
    np.testing.assert_allclose(dates, cell.look_date[0], rtol=0.015)
    control, treatment = (line(axes, f"events on {arm}").get_ydata() for arm in ("control", "treatment"))
    np.testing.assert_allclose(control + treatment, line(axes, "all events").get_ydata())
    assert (control[-1] > treatment[-1], line(axes, "enrolled").get_ydata()[-1]) == (True, 300)


def test_a_result_gets_the_figures_that_suit_it(timed, watched, trial):
    def titles(result):
        return [each.figure.get_suptitle() for each in figures_for(result)]

    assert titles(timed)[1:] == ["Kaplan-Meier curves", "Randomization distribution"]
    assert titles(sg.select(timed, method="regression", time=10)) == ["Hazard ratio with its 95% confidence interval"]
    assert titles(analysis(trial, outcome="grade", levels=GRADES, method="regression"))[1:] == ["grade by arm"]
    assert titles(watched) == ["Power and type I error", "Interim looks", "Expected enrolment and events"]
    assert "Interim looks" not in titles(sg.select(watched, look=1))


def test_a_figure_that_does_not_apply_is_refused(timed, watched):
    plain = sg.power(DESIGN, sg.Binary(0.3), LESS, n=40, effect=0, method="conventional", **FAST)
    for draw, result, message in [
        (sg.plot.categories, timed, "with an ordinal outcome; got a time-to-event outcome"),
        (sg.plot.survival, sg.select(timed, time=10), "more than one time"),
        (sg.plot.estimates, timed.drop_vars("estimate"), "has no estimate"),
        (sg.plot.looks, plain, "got one without looks"),
        (sg.plot.looks, sg.select(watched, look=1), "got a selection"),
        (sg.plot.looks, watched.isel(boundary=[0] * 13), "at most 48 rows"),
        (sg.plot.events, plain, "with a time to event and its accrual; got a binary outcome"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw(result)
