"""What the figures draw, read back from their artists."""

import io
import pickle
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._figures.default import PLOTTED, figure_for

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


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def bars(axes, k=0):
    return np.array(axes.collections[k].get_segments())[:, :, 1]


def test_curves_are_the_rates_in_percent_by_rising_n_within_their_bands(grid):
    figure = sg.plot.power(sg.select(grid, effect=0), target=0.9)
    assert [axes.get_title() for axes in figure.axes] == ["unadjusted", "adjusted"]
    axes, cell = figure.axes[1], sg.select(grid, effect=0, analysis="adjusted", method="rt", boundary=-0.1).sortby("n")
    np.testing.assert_allclose(line(axes, "rt").get_xydata(), np.c_[[200, 400, 600], 100 * cell.power])
    band = axes.collections[1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(band), np.unique(100 * np.r_[cell.power_lower, cell.power_upper]))
    assert line(axes, "target 90%").get_ydata()[0] == 90
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Total sample size", "Power (%)")
    assert axes.get_ylim() == figure.axes[0].get_ylim()


def test_methods_differ_in_more_than_colour_and_keep_their_look(grid):
    both = sg.plot.power(sg.select(grid, n=200)).axes[0]
    for look in ("get_color", "get_marker", "get_linestyle"):
        assert getattr(line(both, "rt"), look)() != getattr(line(both, "siga-s"), look)()
    single = sg.plot.power(sg.select(grid, n=200, method="rt", analysis="adjusted")).axes[0]
    assert line(single, "rt").get_color() == line(both, "rt").get_color()
    assert both.get_xlabel() == "True risk difference"


def test_the_null_is_read_against_alpha(grid):
    null, mixed = sg.plot.power(sg.select(grid, effect=-0.1)), sg.plot.power(sg.select(grid, n=200))
    assert legend(null) == ["siga-s", "rt", "alpha 2.5%"]
    assert null.axes[0].get_ylabel() == "Type I error (%)"
    assert null.axes[0].get_ylim()[1] < 15
    assert {"target 80%", "alpha 2.5%", "null is true: read against alpha"} < set(legend(mixed))


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect", "name", "shaded"),
    [
        (sg.Continuous(), sg.Equivalence(0.5), [-0.6, 0, 0.5], "mean difference", 2),
        (sg.TimeToEvent(9, accrual=6, follow_up=6), sg.Superiority(alternative="less"), [0.5, 1], "hazard ratio", 1),
    ],
)
def test_the_effect_axis_is_named_and_its_null_shaded(outcome, hypothesis, effect, name, shaded):
    axes = sg.plot.power(sg.power(DESIGN, outcome, hypothesis, n=60, effect=effect, **SMALL)).axes[0]
    assert (axes.get_xlabel(), len(axes.patches)) == (f"True {name}", shaded)


def test_a_single_cell_shows_its_value_and_interval(grid):
    cell = sg.select(grid, n=400, effect=0, boundary=-0.1, analysis="adjusted", method="rt")
    (axes,) = sg.plot.power(cell).axes
    np.testing.assert_allclose(bars(axes), [[100 * cell.power_lower, 100 * cell.power_upper]])
    assert [text.get_text() for text in axes.texts] == [f"{100 * cell.power.item():.1f}"]


def test_a_heat_map_writes_every_rate_and_colours_only_power(grid):
    cells = sg.select(grid, analysis="adjusted", method="rt", boundary=-0.1)
    axes, scale = sg.plot.power(cells).axes
    rates = 100 * cells.power.sortby(["n", "effect"]).values.T
    assert [text.get_text() for text in axes.texts] == [f"{rate:.1f}" for rate in rates.ravel()]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["200", "400", "600"]
    assert axes.collections[0].get_array().mask.reshape(3, 3).all(axis=1).tolist() == [True, False, False]
    assert scale.get_ylabel() == "Power (%)"


def test_a_fine_grid_gets_contours_unless_curves_are_asked_for():
    options = {"n": range(40, 240, 20), "effect": [0, 0.4, 0.8], "method": "conventional", "analysis": "adjusted"}
    result = sg.power(DESIGN, sg.Continuous(), sg.Superiority(), **options, **SMALL)
    figure = sg.plot.power(result)
    assert figure.axes[0].collections[-1].levels.tolist() == [80]
    assert figure.axes[0].texts[0].get_text().startswith("type I error")
    assert legend(sg.plot.power(result, kind="curves"))[:2] == ["mean difference = 0", "mean difference = 0.4"]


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
    assert line(axes, "siga-s").get_ydata().tolist() == cell.sample_size.values.tolist()
    np.testing.assert_allclose(bars(axes), np.c_[cell.sample_size_lower, cell.sample_size_upper])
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
    assert legend(figure) == ["_ours", "$2 or $4", "pure chance"]
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(100)
    assert figure.axes[0].lines[1].get_ydata().tolist() == [100]
    assert figure.axes[-1].lines[1].get_ydata().tolist() == [75]


def test_randomization_marks_the_statistic_at_both_limits():
    result = sg.select(analysis(hypothesis=sg.Equivalence(0.5)), analysis="adjusted")
    for axes, suffix in zip(sg.plot.randomization(result).axes, ["", "_upper"], strict=True):
        np.testing.assert_allclose([bar.get_height() for bar in axes.patches], result[f"bin_paths{suffix}"][0] / 4.99)
        assert axes.lines[0].get_xdata()[0] == result[f"statistic{suffix}"].item()
        assert axes.get_xlim()[0] < axes.lines[0].get_xdata()[0] < axes.get_xlim()[1]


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
        (lambda r: sg.plot.power(r.isel(boundary=[0] * 7)), ValueError, "at most 24 panels; got 28.*sigacy.select"),
        (lambda r: sg.plot.agreement(sg.select(r, method="rt")), ValueError, "at least one other"),
        (lambda r: sg.plot.balance({}), ValueError, "from 1 to 6 names"),
        (lambda r: sg.plot.balance({"a": r}), ValueError, r"result\['a'\] must be a dataset from balance"),
        (lambda r: sg.plot.randomization(analysis(method="conventional")), ValueError, "'rt' or 'crt'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(grid, draw, error, message):
    with pytest.raises(error, match=message):
        draw(grid)


def test_every_kind_but_a_calibration_has_a_figure_and_only_plots_are_public(sizes):
    assert set(PLOTTED) == {"power", "sample_size", "variance_gap", "gap_spectrum", "balance", "analyze"}
    assert figure_for(sizes).get_suptitle() == "Sample size for 80% power"
    assert sorted(name for name in vars(sg.plot) if name[0].isalpha()) == sg.plot.__all__
