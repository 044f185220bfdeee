"""Sites and spreads: what they stand for, their study-file form, and their refusals."""

import tomllib
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy import Sites, Spread
from sigacy._spec.stratum_values import by_stratum, check_values

STUDY = """
[design.factors]
site = { type = "sites", count = 6, size_ratio = 4 }
severe = 0.4

[outcome]
type = "continuous"
prognosis = { site = { type = "spread", sd = 0.5 }, severe = 1 }
heterogeneity = { site = { type = "spread", sd = 0.1 } }

[hypothesis]
type = "superiority"

[power]
n = 150
effect = 0.4
method = "conventional"
trials = 500
seed = 1
"""
DESIGN = sg.Design({"site": Sites(6, size_ratio=4), "severe": 0.4})
OUTCOME = sg.Continuous(prognosis={"site": Spread(0.5), "severe": 1}, heterogeneity={"site": Spread(0.1)})


def power(design, outcome):
    return sg.power(design, outcome, sg.Superiority(), n=150, effect=0.4, method="conventional", trials=500, seed=1)


def shifts(design, spread, name="prognosis", term="site"):
    return by_stratum(name, check_values(name, {term: spread}), design._strata)


def test_equal_sites_are_numbered_from_one():
    assert sg.Design({"site": Sites(20)}) == sg.Design({"site": dict.fromkeys(range(1, 21), 0.05)})


def test_unequal_sites_fall_by_a_constant_factor():
    shares = sg.Design({"site": Sites(4.0, size_ratio=8)}).factors["site"]
    assert list(shares.values()) == pytest.approx(np.array([8, 4, 2, 1]) / 15)


@pytest.mark.parametrize("size_ratio", [1, 1 + 1e-11, 1.01, 10, 1000])
@pytest.mark.parametrize("count", [4, 5, 6, 7, 20, 41, 500])
def test_a_spread_has_its_sd_and_no_accidental_correlation(count, size_ratio):
    design = sg.Design({"site": Sites(count, size_ratio=size_ratio)})
    shares = design.strata.probability.to_numpy()
    control, effect = shifts(design, Spread(0.4)), shifts(design, Spread(0.1), "heterogeneity")
    np.testing.assert_allclose(np.cov(control, effect, aweights=shares, ddof=0), np.diag([0.16, 0.01]), atol=1e-12)
    for values in (control, effect):
        assert shares @ values == pytest.approx(0, abs=1e-12)
        assert np.cov(values, shares)[0, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("size_ratio", [2, 5, 10, 20])
def test_the_sd_over_sites_is_near_the_sd_over_participants(size_ratio):
    for count in range(10, 100):
        design = sg.Design({"site": Sites(count, size_ratio=size_ratio)})
        assert shifts(design, Spread(1)).std() == pytest.approx(1, abs=0.04)


def test_a_spread_follows_the_sizes_of_a_pilot_whose_factors_are_correlated():
    pilot = pd.DataFrame({"site": list("aabcddeef"), "old": [0, 1, 0, 1, 0, 1, 0, 1, 1], "n": range(9, 0, -1)})
    design = sg.Design.from_data(pilot, ["old", "site"], frequency="n")
    strata = design.strata.assign(shift=shifts(design, Spread(2)))
    sites = strata.groupby("site").agg({"probability": "sum", "shift": "mean"})
    assert sites.probability @ sites["shift"] ** 2 == pytest.approx(4)
    assert sites.probability.corr(sites["shift"]) == pytest.approx(0, abs=1e-12)


def test_a_level_that_never_occurs_takes_no_part_in_a_spread():
    values = shifts(sg.Design({"site": [3, 0, 2, 1, 4]}), Spread(1))
    assert np.delete(values, 1) == pytest.approx(shifts(sg.Design({"site": [3, 2, 1, 4]}), Spread(1)))


def test_the_shifts_that_stored_studies_rest_on_are_frozen():
    design = sg.Design({"site": Sites(5, size_ratio=3)})
    assert shifts(design, Spread(1)) == pytest.approx([0.821843, -1.350535, 0.578651, -1.073382, 1.023423], abs=1e-6)
    assert shifts(design, Spread(1), "heterogeneity") == pytest.approx(
        [-0.733199, 0.500118, 1.68634, -1.290816, -0.162443], abs=1e-6
    )


def test_the_short_forms_give_the_trials_of_the_long_ones():
    design = sg.Design(DESIGN.factors)
    control, effect = (
        by_stratum(name, getattr(OUTCOME, name), design._strata) for name in ("prognosis", "heterogeneity")
    )
    written_out = sg.Continuous(prognosis=control, heterogeneity=effect)
    assert power(design, written_out).rejections.equals(power(DESIGN, OUTCOME).rejections)


def test_a_study_file_stores_and_verifies_the_short_forms(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    result = sg.run(tmp_path / "study.toml")
    assert result.attrs["study"] == power(DESIGN, OUTCOME).attrs["study"]
    stored = tomllib.loads(result.attrs["study"])
    assert list(stored["design"]["factors"].items()) == list(tomllib.loads(STUDY)["design"]["factors"].items())
    assert stored["outcome"]["prognosis"]["site"] == {"type": "spread", "sd": 0.5}
    sg.save(result, tmp_path / "result.nc")
    assert sg.verify(tmp_path / "result.nc").exact


@pytest.mark.parametrize(
    ("make", "no_effect"),
    [
        (partial(sg.Continuous, 1), 0),
        (partial(sg.Binary, 0.4), 0),
        (partial(sg.Ordinal, [0.3, 0.3, 0.4]), 1),
        (partial(sg.Count, 1.5), 1),
        (partial(sg.TimeToEvent, 12, accrual=12, follow_up=12), 1),
    ],
)
def test_every_outcome_takes_a_spread_and_states_it(make, no_effect):
    def rejections(spread):
        outcome = make(prognosis={"site": spread})
        options = {"n": 150, "effect": no_effect + 0.2, "method": "conventional", "trials": 300, "seed": 1}
        return sg.power(DESIGN, outcome, sg.Superiority(), **options).rejections

    assert rejections(Spread(0.5)).equals(rejections(shifts(DESIGN, Spread(0.5))[::2]))
    assert "standard deviation of 0.5" in " ".join(make(prognosis={"site": Spread(0.5)})._describe())


def test_a_spread_is_no_table_of_subgroups():
    with pytest.raises(ValueError, match="subgroups must map each factor"):
        sg.Binary(0.4, subgroups={"site": Spread(0.1)})


def test_levels_may_have_the_names_of_the_keys():
    design = sg.Design({"site": {"type": 1, "count": 2, "sd": 1}})
    assert shifts(design, {"sd": 0.4, "type": 1}).tolist() == [1, 0, 0.4]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (20, r"for 20%, write 0.2; for 20 sites, write Sites\(20\)"),
        ({"count": 20, "size_ratio": 5}, "keys of sites but not their type"),
        ({"type": "site", "count": 20}, "did you mean 'sites'"),
        ({"type": "sites"}, "needs the key 'count'"),
        ({"type": "sites", "count": 20, "ratio": 5}, "did you mean 'size_ratio'"),
        ({"type": "sites", "count": 1}, "count of sites must be a whole number from 2"),
        ({"type": "sites", "count": 20, "size_ratio": 0.2}, "size_ratio must be a number at least 1"),
        (Spread(1), r"factors\['site'\] must be .* got Spread"),
    ],
)
def test_wrong_sites_are_refused(value, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sg.Design({"site": value})


@pytest.mark.parametrize(
    ("prognosis", "message"),
    [
        (Spread(1), "must say which factor"),
        ({"site": {"sd": 0.4}}, r"write Spread\(0.4\)"),
        ({"site": {"type": "spread", "sd": -1}}, "sd of a spread must be a number at least 0"),
        ({"severe": Spread(1)}, "at least 4 levels; got 2"),
        ({"site:severe": Spread(1)}, "needs one factor"),
        ({"site": Sites(6)}, "got Sites"),
    ],
)
def test_a_wrong_spread_is_refused(prognosis, message):
    with pytest.raises((ValueError, TypeError), match=message):
        power(DESIGN, sg.Continuous(prognosis=prognosis))
