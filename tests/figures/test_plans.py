"""What the figures draw, read back from their artists."""

import io
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.stats.power import TTestIndPower

import sigacy as sg
from sigacy._figures.default import PLOTTED, figure_for, figures_for
from sigacy._figures.scales import log_scale
from sigacy._inference.methods import METHODS
from tests.figures.artists import bars, curves, height, legend, line

DESIGN = sg.Design({"severe": 0.4, "old": 0.5})
SMALL = {"trials": 300, "calibration": 2_000, "paths": 99, "seed": 1}


@pytest.fixture(scope="module")
def grid():
    arguments = {"n": [600, 200, 400], "effect": [0.05, -0.1, 0.0], "method": ["siga-s", "rt"], **SMALL}
    return sg.power(DESIGN, sg.Binary(0.6), sg.NonInferiority(0.1), **arguments)


@pytest.fixture(scope="module")
def sizes():
    return sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), effect=[0.7, 0.5], **SMALL)


@pytest.fixture(scope="module")
def balanced():
    return sg.balance(DESIGN, [60, 30], trials=200, seed=1)


def analysis(**options):
    trial = pd.DataFrame({"sex": list("FMFFM") * 12})
    trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    trial["y"] = np.sin(np.arange(60)) + 0.3 * trial["arm"]
    return sg.analyze(trial, outcome="y", treatment="arm", control=0, factors=["sex"], paths=499, seed=2, **options)


def test_markers_are_the_rates_in_percent_by_rising_n_with_their_intervals(grid):
    figure = sg.plot.power(sg.select(grid, effect=0), target=0.9)
    assert [axes.get_title() for axes in figure.axes] == ["unadjusted", "adjusted"]
    axes, cell = figure.axes[1], sg.select(grid, effect=0, analysis="adjusted", method="rt", boundary=-0.1).sortby("n")
    np.testing.assert_allclose(line(axes, "rt").get_xydata(), np.c_[[200, 400, 600], 100 * cell.power])
    np.testing.assert_allclose(bars(axes, 1), 100 * np.c_[cell.power_lower, cell.power_upper])
    assert line(axes, "target 90%").get_ydata()[0] == 90
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Total sample size", "Power (%)")
    assert axes.get_ylim() == figure.axes[0].get_ylim()


def test_methods_differ_in_more_than_colour_and_keep_their_look(grid):
    both = sg.plot.power(sg.select(grid, n=200)).axes[0]
    assert line(both, "rt").get_marker() != line(both, "siga-s").get_marker()
    assert len({curve.get_linestyle() for curve in curves(both)}) == 2
    single = sg.plot.power(sg.select(grid, n=200, method="rt", analysis="adjusted")).axes[0]
    assert line(single, "rt").get_color() == line(both, "rt").get_color()
    assert both.get_xlabel() == "True risk difference"


def test_every_method_has_a_look_of_its_own(grid):
    every = sg.select(grid, n=200, analysis="adjusted").isel(method=[0] * len(METHODS))
    axes = sg.plot.power(every.assign_coords(method=list(METHODS))).axes[0]
    assert len({line(axes, name).get_color() for name in METHODS}) == len(METHODS)
    assert len({line(axes, name).get_marker() for name in METHODS}) == len(METHODS)


def test_type_i_errors_stand_apart_and_are_read_against_alpha(grid):
    null = sg.plot.power(sg.select(grid, effect=-0.1))
    assert legend(null) == ["siga-s", "rt", "alpha 2.5%"]
    assert null.axes[0].get_ylabel() == "Type I error (%)"
    assert null.axes[0].get_ylim()[1] < 15
    cells = sg.select(grid, n=200, analysis="adjusted", method="rt")
    powers, errors = sg.plot.power(cells).axes
    assert (powers.get_ylabel(), errors.get_ylabel()) == ("Power (%)", "Type I error (%)")
    assert line(powers, "rt").get_xdata().tolist() == [0, 0.05]
    assert np.isnan(height(powers, np.linspace(-0.1, -0.001, 50))).all()
    assert line(errors, "rt").get_ydata() == 100 * sg.select(cells.power, effect=-0.1).item()
    assert curves(errors) == []


@pytest.mark.parametrize(
    ("simulated", "between"),
    [
        ({"n": [40, 400], "effect": 0.3}, {"n": 150, "effect": 0.3}),
        ({"n": 100, "effect": [0.15, 0.9]}, {"n": 100, "effect": 0.55}),
    ],
)
def test_a_curve_between_distant_cells_is_the_power_of_the_t_test(simulated, between):
    """A straight line between these cells is over 5 points out."""
    options = {"method": "conventional", "analysis": "unadjusted", "trials": 100_000, "seed": 1}
    design = sg.Design({"site": [1.0]}, sg.PermutedBlocks(2))
    result = sg.power(
        design, sg.Continuous(), sg.Superiority(alpha=0.025, alternative="greater"), **simulated, **options
    )
    truth = 100 * TTestIndPower().power(between["effect"], between["n"] / 2, 0.025, alternative="larger")
    x = between["n" if result.sizes["n"] > 1 else "effect"]
    assert height(sg.plot.power(result).axes[0], x) == pytest.approx(truth, abs=1)


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect", "turn"),
    [
        (sg.Continuous(), sg.Superiority(), [-0.6, 0.5, 0.8], 0),
        (sg.Continuous(), sg.Equivalence(0.8), [-0.3, 0.2, 0.4], 0),
        (sg.Count(2), sg.Superiority(), [0.5, 1.5, 2], 1),
    ],
)
def test_a_curve_does_not_bridge_a_dip_or_a_peak_that_was_not_simulated(outcome, hypothesis, effect, turn):
    result = sg.power(DESIGN, outcome, hypothesis, n=60, effect=effect, method="siga-s", **SMALL)
    axes = sg.plot.power(result).axes[0]
    assert np.isnan(height(axes, turn))
    assert np.isfinite(height(axes, np.mean(effect[1:])))
    assert axes.get_xscale() == ("log" if turn else "linear")


def test_a_rate_is_an_error_only_for_a_method_whose_own_null_is_true():
    """At the margin within strata, the marginal odds ratio is inside it."""
    outcome = sg.Binary(0.4, measure="odds-ratio", prognosis={"severe": 2})
    options = {"n": 200, "effect": [1, 1.5], "method": ["siga-s", "regression"], "analysis": "adjusted"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "effect = 1.5 is the odds ratio within strata")
        figure = sg.plot.power(sg.power(DESIGN, outcome, sg.NonInferiority(1.5), **options, **SMALL))
    powers, errors = figure.axes
    assert [line(powers, name).get_xdata().tolist() for name in options["method"]] == [[1, 1.5], [1]]
    assert [each.get_label() for each in errors.lines] == ["regression", "alpha 2.5%"]
    assert "within strata" in figure.legends[0].get_title().get_text().replace("\n", " ")


def test_a_few_sizes_at_a_null_and_one_effect_are_curves(grid):
    figure = sg.plot.power(sg.select(grid, effect=[-0.1, 0], analysis="adjusted"))
    assert [(axes.get_title(), axes.get_xlabel(), len(curves(axes))) for axes in figure.axes] == [
        ("risk difference = 0", "Total sample size", 2),
        ("risk difference = -0.1", "Total sample size", 0),
    ]


def test_the_target_is_the_studys_or_none(grid):
    def targets(figure):
        return [key for key in legend(figure) if "target" in key or "reach" in key]

    aimed = sg.power(DESIGN, sg.Continuous(), sg.Superiority(), n=[60, 90], effect=0.6, target=0.9, **SMALL)
    assert targets(sg.plot.power(aimed)) == ["target 90%"]
    assert targets(sg.plot.power(aimed, target=0.85)) == ["target 85%"]
    for kind in ("curves", "heatmap", "contours"):
        assert targets(sg.plot.power(grid, kind=kind)) == []


@pytest.mark.parametrize(("low", "high"), [(0.95, 1.1), (0.4, 2), (0.05, 20), (1e-6, 1e6)])
def test_a_log_axis_has_a_few_plain_numbers_whatever_its_range(low, high):
    axes = Figure().subplots()
    log_scale(axes.xaxis)
    axes.set_xlim(low, high)
    labels = [label.get_text() for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
    assert "1" in labels
    assert 3 <= len(labels) <= 8


def test_a_single_cell_shows_its_value_and_interval(grid):
    cell = sg.select(grid, n=400, effect=0, boundary=-0.1, analysis="adjusted", method="rt")
    (axes,) = sg.plot.power(cell).axes
    np.testing.assert_allclose(bars(axes), [[100 * cell.power_lower, 100 * cell.power_upper]])
    assert [text.get_text() for text in axes.texts] == [f"{100 * cell.power.item():.1f}"]


def test_a_heat_map_writes_every_rate_and_colours_only_power(grid):
    cells = sg.select(grid, analysis="adjusted", method="rt", boundary=-0.1)
    axes, scale = sg.plot.power(cells, kind="heatmap").axes
    rates = 100 * cells.power.sortby(["n", "effect"]).values.T
    assert [text.get_text() for text in axes.texts] == [f"{rate:.1f}" for rate in rates.ravel()]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["200", "400", "600"]
    assert axes.collections[0].get_array().mask.reshape(3, 3).all(axis=1).tolist() == [True, False, False]
    assert scale.get_ylabel() == "Power (%)"


def test_a_fine_grid_gets_contours_that_stop_short_of_the_null():
    options = {"n": range(40, 240, 20), "effect": [0, 0.2, 0.4, 0.6, 0.8], "method": "conventional"}
    result = sg.power(DESIGN, sg.Continuous(), sg.Superiority(), analysis="adjusted", **options, **SMALL)
    axes = sg.plot.power(result, target=0.8).axes[0]
    assert axes.collections[-1].levels.tolist() == [80]
    assert np.concatenate([path.vertices for path in axes.collections[0].get_paths()])[:, 1].min() == pytest.approx(0.2)
    assert axes.texts[0].get_text().startswith("type I error")
    assert legend(sg.plot.power(result, kind="curves"))[:2] == ["mean difference = 0.2", "mean difference = 0.4"]
    assert (
        sg.plot.power(result.isel(n=slice(4))).axes[0].texts[0].get_text() == f"{100 * result.power.values.flat[0]:.1f}"
    )


def test_agreement_draws_the_paired_differences(grid):
    cell = sg.select(grid, effect=0, analysis="adjusted", boundary=-0.1)
    figure, ours = sg.plot.agreement(cell), sg.select(cell, method="siga-s").sortby("n")
    difference, error = 100 * ours.difference_from_rt.values, 100 * ours.difference_from_rt_mcse.values
    np.testing.assert_allclose(line(figure.axes[0], "siga-s").get_ydata(), difference)
    np.testing.assert_allclose(np.ptp(bars(figure.axes[0]), axis=1), 3.92 * error, rtol=1e-4)
    assert legend(figure) == ["siga-s", "same as rt"]


def test_sample_sizes_stand_beside_the_textbook(sizes):
    axes = sg.plot.sample_size(sizes).axes[0]
    cell = sg.select(sizes, analysis="unadjusted", method="siga-s", boundary=0).sortby("effect")
    assert line(axes, "siga-s").get_ydata().tolist() == cell.arm_size.sum("arm").values.tolist()
    limits = np.c_[cell.sample_size_lower, cell.sample_size_upper]
    np.testing.assert_allclose(bars(axes), limits + limits % 2)
    assert bars(axes, -1)[:, 0].tolist() == cell.textbook_size.values.tolist()


def test_an_interval_with_no_upper_limit_gets_an_arrow(sizes):
    axes = sg.plot.sample_size(sizes.assign(sample_size_upper=sizes.sample_size_upper * np.inf)).axes[0]
    assert sum(text.arrow_patch is not None for text in axes.texts) == 4
    assert np.isfinite(axes.get_ylim()).all()


def test_the_spectrum_comes_with_its_top_direction():
    spectrum = sg.gap_spectrum(DESIGN, 60, replicates=2_000, seed=1)
    ratios, direction = sg.plot.gap(spectrum).axes
    np.testing.assert_allclose(ratios.lines[1].get_ydata(), spectrum.confirmed_ratio)
    np.testing.assert_allclose([bar.get_width() for bar in direction.patches], spectrum.direction[-1])
    assert [label.get_text() for label in direction.get_yticklabels()] == spectrum.stratum.values.tolist()
    assert sg.plot.gap(sg.select(spectrum, mode=0)).axes[1].get_title() == "Direction of mode 0"


def test_the_two_variances_are_drawn_at_each_limit():
    outcome = sg.Binary(0.3, prognosis={"old": 1})
    gap = sg.variance_gap(DESIGN, outcome, sg.Equivalence(0.1), n=60, calibration=2_000, seed=1)
    lower, upper = figure_for(gap).axes
    np.testing.assert_allclose(lower.lines[0].get_ydata(), gap.sampling_variance.values.ravel())
    np.testing.assert_allclose(upper.lines[1].get_ydata(), gap.randomization_variance_upper.values.ravel())


def test_balance_shows_means_over_n_and_distributions_at_one(balanced):
    overall, *_, guesses = figure_for(balanced).axes
    np.testing.assert_allclose(overall.lines[0].get_ydata(), balanced.mean_imbalance.values[::-1, 0])
    np.testing.assert_allclose(guesses.lines[0].get_ydata(), 100 * balanced.correct_guess.values[::-1])
    blocks = sg.balance(sg.Design({"site": [1.0]}, sg.PermutedBlocks(2)), 30, trials=50, seed=1)
    figure = sg.plot.balance({"_ours": sg.select(balanced, n=30), "$2 or $4": blocks})
    assert legend(figure) == ["_ours", "$2 or $4", "seeing one level only, of the most telling factor", "pure chance"]
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(100)
    assert figure.axes[0].lines[1].get_ydata().tolist() == [100]
    assert figure.axes[-1].lines[1].get_ydata().tolist() == [75]


def test_randomization_marks_the_statistic_at_both_limits():
    result = sg.select(analysis(hypothesis=sg.Equivalence(0.5)), analysis="adjusted")
    for axes, suffix in zip(sg.plot.randomization(result).axes, ["", "_upper"], strict=True):
        np.testing.assert_allclose([bar.get_height() for bar in axes.patches], result[f"bin_paths{suffix}"][0] / 4.99)
        assert axes.lines[0].get_xdata()[0] == result[f"statistic{suffix}"].item()
        assert axes.get_xlim()[0] < axes.lines[0].get_xdata()[0] < axes.get_xlim()[1]


def test_crt_is_marked_where_it_starts_to_count():
    result = sg.select(
        analysis(method="crt", calibration=2_000, hypothesis=sg.Superiority(boundary=1)), analysis="adjusted"
    )
    observed, counted, mirror = (each.get_xdata()[0] for each in sg.plot.randomization(result).axes[0].lines)
    assert (observed, counted, mirror) == (result.statistic.item(), result.threshold.item(), -result.threshold.item())
    assert counted != observed
    axes = sg.plot.randomization(result.drop_vars("threshold")).axes[0]
    assert len(axes.lines) == 1
    assert "p is not the share beyond T" in axes.texts[0].get_text()


@pytest.mark.parametrize("kind", PLOTTED)
def test_a_result_of_the_first_release_is_drawn(kind):
    result = sg.load(Path(__file__).parents[1] / "data" / "format-1" / f"{kind}.nc")
    figures = [figure_for(result), *(each.figure for each in figures_for(result))]
    assert len(figures) > 1
    assert all(figure.axes[0].has_data() for figure in figures)


def test_the_default_figures_leave_out_what_would_be_too_crowded(grid):
    assert [each.figure.get_suptitle() for each in figures_for(grid)] == [
        "Power and type I error",
        "Agreement with the randomization test",
    ]
    assert figures_for(grid.isel(boundary=[0] * 13)) == []


def test_text_is_shown_as_typed_and_settings_are_left_alone(grid):
    title, names = r"From $5 to $\oops_a", ["_a $x_$", "b $^$"]
    result = sg.select(grid, method="rt", effect=0).assign_coords(analysis=names).assign_attrs(title=title)
    before, image = dict(mpl.rcParams.copy()), io.StringIO()
    figure = sg.plot.power(result)
    assert dict(mpl.rcParams.copy()) == before
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
        sg.plot.power(sg.select(result, n=200)).savefig(image, format="svg")
    assert [image.getvalue().count(f">{text}</text>") for text in (title, *names)] == [2, 2, 2]


def test_a_figure_displays_and_saves_without_pyplot(grid, tmp_path):
    script = (
        "import pickle, sys, sigacy as sg\n"
        "figure = sg.plot.power(pickle.load(sys.stdin.buffer))\n"
        "figure.savefig('power.pdf')\n"
        "print(figure._repr_png_()[1:4], 'matplotlib.pyplot' in sys.modules)"
    )
    cell = pickle.dumps(sg.select(grid, effect=0, analysis="adjusted"))
    done = subprocess.run([sys.executable, "-c", script], input=cell, capture_output=True, check=True, cwd=tmp_path)
    assert done.stdout.split() == [b"b'PNG'", b"False"]
    assert (tmp_path / "power.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda r: sg.plot.gap(r), ValueError, "gap_spectrum or variance_gap; got a result of power"),
        (lambda r: sg.plot.power(r.power), TypeError, "DataArray that is not a whole sigacy result"),
        (lambda r: sg.plot.power(r[["power"]]), ValueError, "without 'mcse'"),
        (lambda r: sg.plot.power(r.isel(n=0, drop=True)), ValueError, "keep its labels"),
        (lambda r: sg.plot.power(sg.select(r, n=[])), ValueError, "at least one cell"),
        (lambda r: sg.plot.power(r, target=80), ValueError, "for 80%, write 0.8"),
        (lambda r: sg.plot.power(r, kind="curve"), ValueError, "did you mean 'curves'"),
        (lambda r: sg.plot.power(sg.select(r, n=200), kind="heatmap"), ValueError, "at least 2 values of n"),
        (
            lambda r: sg.plot.power(r.isel(boundary=[0] * 7), kind="heatmap"),
            ValueError,
            "at most 24 panels; got 28.*sigacy.select",
        ),
        (lambda r: sg.plot.agreement(sg.select(r, method="rt")), ValueError, "at least one other"),
        (lambda r: sg.plot.balance({}), ValueError, "from 1 to 6 names"),
        (lambda r: sg.plot.balance({"a": r}), ValueError, r"result\['a'\] must be a dataset from balance"),
        (lambda r: sg.plot.randomization(analysis(method="conventional")), ValueError, "'rt', 'crt' or 'refit'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(grid, draw, error, message):
    with pytest.raises(error, match=message):
        draw(grid)


def test_every_kind_but_a_calibration_has_a_figure_and_only_plots_are_public(sizes):
    assert set(PLOTTED) == {"power", "sample_size", "variance_gap", "gap_spectrum", "balance", "analyze"}
    assert figure_for(sizes).get_suptitle() == "Sample size for 80% power"
    assert sorted(name for name in vars(sg.plot) if name[0].isalpha()) == sg.plot.__all__
