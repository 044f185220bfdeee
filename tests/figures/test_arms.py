"""The figures of three or more arms, and of an unequal ratio."""

import io

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._figures.default import figures_for
from tests.figures.artists import legend, line, rows, texts

FACTORS, ARMS = {"severe": 0.4, "site": [0.25] * 4}, ["placebo", "low", "high"]
DESIGN = sg.Design(FACTORS, arms=ARMS)
FAST = {"analysis": "adjusted", "method": "conventional", "trials": 400, "seed": 1}
LOTS, SCALED = sg.Minimization(), sg.Minimization(ratio="scaled", coin="han")


@pytest.fixture(scope="module")
def scenarios():
    effect = {"low": [0, 0.4], "high": [0.6, 0.6]}
    return sg.power(DESIGN, sg.Continuous(), sg.Superiority(), n=[90, 180], effect=effect, **FAST)


def drawn(axes):
    """The heights of each labelled series of markers."""
    return {each.get_label(): each.get_ydata() for each in axes.lines if each.get_marker() != "None"}


def enrolled(arms, rule):
    rng = np.random.default_rng(1)
    trial = pd.DataFrame({"sex": rng.choice(["F", "M"], 160), "time": rng.exponential(size=160), "died": 1})
    return trial.assign(arm=np.array(list(arms))[sg.allocate(trial, ["sex"], rule, arms=arms, seed=1)])


def analysis(arms, rule=LOTS, **options):
    columns = {"outcome": "time", "treatment": "arm", "control": next(iter(arms)), "factors": ["sex"]}
    return sg.analyze(
        enrolled(arms, rule), arms=arms, rule=rule, analysis="adjusted", paths=199, seed=1, **columns, **options
    )


def test_any_and_all_are_powers_only_where_no_null_is_true(scenarios):
    one_works, both_work, errors = sg.plot.power(scenarios).axes
    mixed, working = (100 * scenarios.isel(effect=k).squeeze() for k in (0, 1))
    np.testing.assert_equal(drawn(one_works), {"high": mixed.power[:, 1].values})
    expected = {"low": working.power[:, 0], "high": working.power[:, 1]}
    expected |= {"any of them": working.power_any, "all of them": working.power_all}
    np.testing.assert_equal(drawn(both_work), {name: rates.values for name, rates in expected.items()})
    np.testing.assert_equal(
        drawn(errors), {"low": mixed.power[:, 0].values, "familywise error": mixed.familywise_error.values}
    )
    assert errors.get_title() == one_works.get_title() != both_work.get_title()


def test_a_selected_comparison_stands_alone(scenarios):
    assert legend(sg.plot.power(sg.select(scenarios, comparison="high", effect=1))) == ["conventional"]


def test_scenarios_are_no_scale_to_interpolate_along(scenarios):
    assert len(sg.plot.power(scenarios, kind="heatmap").axes) == 3  # each comparison, and the colours
    with pytest.raises(ValueError, match="needs one scale of effects"):
        sg.plot.power(scenarios, kind="contours")


def test_eight_arms_each_have_a_look_of_their_own():
    arms = [f"arm {k}" for k in range(8)]
    rates = sg.power(
        sg.Design(FACTORS, arms=arms), sg.Continuous(), sg.Superiority(), n=[80, 160], effect=[0, 1], **FAST
    )
    keys = sg.plot.power(rates).legends[0].get_lines()[:10]
    assert len({key.get_color() for key in keys}) == 10
    assert rows(sg.plot.survival(analysis(arms, event="died")).axes[1]) == arms


def test_estimates_have_a_row_for_each_comparison():
    result = analysis(ARMS)
    figure = sg.plot.estimates(result)
    assert rows(figure.axes[0]) == ["low", "high"]
    assert [each.get_xdata()[0] for each in figure.axes[0].lines[:2]] == result.estimate.values.ravel().tolist()
    assert "other comparisons" in figure.legends[0].get_title().get_text().replace("\n", " ")
    assert [axes.get_title() for axes in sg.plot.randomization(result).axes] == ["low", "high"]


def test_an_off_centre_distribution_has_no_mirror_image():
    arms = {"placebo": 1, "drug": 2}
    assert "its mirror image" in legend(sg.plot.randomization(analysis({"placebo": 1, "drug": 1})))
    assert "its mirror image" not in legend(sg.plot.randomization(analysis(arms)))  # studentized, and so skewed
    scaled = sg.plot.randomization(analysis(arms, SCALED))
    assert "its mirror image" not in legend(scaled)
    assert "twice the smaller tail" in texts(scaled.axes[0])[0]


def test_balance_shows_the_chances_along_the_queue_and_the_best_blind_guess():
    result = sg.balance(sg.Design(FACTORS, SCALED, arms={"_placebo": 1, "drug": 2}), 90, trials=300, seed=1)
    *_, guesses, queue = sg.plot.balance(result).axes
    np.testing.assert_allclose(line(queue, "drug").get_ydata(), 100 * result.arm_chance[:60, 1])
    assert [text.get_text() for text in queue.get_legend().get_texts()] == ["_placebo", "drug"]
    assert line(guesses, "pure chance").get_ydata()[0] == pytest.approx(100 * result.blind_guess.item())
    assert guesses.lines[1].get_ydata() == 100 * result.local_guess.max().item()
    later = sg.plot.balance(sg.select(result, participant=slice(70, None))).axes[-1]
    assert line(later, "drug").get_xdata().tolist() == list(range(70, 91))


def test_the_figures_of_a_search_and_of_the_gap_can_be_saved():
    outcome = sg.TimeToEvent(12, accrual=12, follow_up=12)
    sizes = sg.sample_size(DESIGN, outcome, sg.Superiority(), effect={"low": 0.5, "high": 0.4}, goal="any", **FAST)
    gap = sg.variance_gap(DESIGN, sg.Continuous(), sg.Superiority(), n=90, calibration=2_000, seed=1)
    found, course, variances = (each.figure for result in (sizes, gap) for each in figures_for(result))
    assert found.get_suptitle() == "Sample size for 80% power to show any comparison"
    assert line(course.axes[0], "all events").get_ydata()[-1] == pytest.approx(sizes.expected_events.item(), rel=0.01)
    assert [axes.get_title() for axes in variances.axes] == ["low", "high"]
    for figure in (found, course, variances):
        figure.savefig(io.BytesIO(), format="svg")
    with pytest.raises(ValueError, match="keep every comparison"):
        sg.plot.events(sg.select(sizes, comparison="low"))
