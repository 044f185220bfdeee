"""Bad input is refused before any simulation, in one line that says what to change."""

import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._execution import Run

DESIGN = sg.Design({"severe": 0.4, "region": {"EU": 0.5, "US": 0.3, "Asia": 0.2}})
CENTRES = sg.Design({f"x{k}": 0.5 for k in range(5)} | {"centre": [0.01] * 100})
SURVIVAL = sg.TimeToEvent(10, accrual=5, follow_up=5)
BINARY, TWO_SIDED = sg.Binary(0.6), sg.Superiority()


def power(outcome=BINARY, hypothesis=TWO_SIDED, design=DESIGN, **options):
    return sg.power(design, outcome, hypothesis, **{"n": 100, "effect": 0.1} | options)


def size(hypothesis=TWO_SIDED, **options):
    return sg.sample_size(DESIGN, BINARY, hypothesis, **{"effect": 0.1} | options)


def many_margins():
    table = pd.DataFrame({"a": 0, "arm": np.arange(100_000) % 2, "y": np.arange(100_000) % 7})
    hypothesis = sg.NonInferiority(np.linspace(0.1, 1, 2_000))
    return sg.analyze(table, outcome="y", treatment="arm", control=0, factors=["a"], hypothesis=hypothesis)


def many_analyses():
    names = [f"x{k}" for k in range(22)]
    terms = [f"{a}:{b}" for a, b in itertools.combinations(names, 2)][:200]
    return power(design=sg.Design(dict.fromkeys(names, 0.5)), method="rt", analysis={term: [term] for term in terms})


CASES = [
    (lambda: sg.Minimization(0), "p must be a number above 0 and at most 1; got 0"),
    (lambda: sg.Design({"x": 0.5}, sg.Minimization(0.3)), "p must be .*at least 0.5"),
    (lambda: sg.Minimization(80), r"got 80 \(for 80%, write 0.8\)"),
    (lambda: sg.Minimization(float("nan")), "p must .* got nan"),
    (lambda: sg.Minimization("0.8"), "p must .* got '0.8'"),
    (lambda: sg.Minimization(True), "p must .* got True"),
    (lambda: sg.Minimization(measure="varience"), "did you mean 'variance'"),
    (lambda: sg.Minimization(weights=[1, 2]), "weights must map factor names"),
    (lambda: sg.Minimization(weights={"a": -1}), r"weights\['a'\] must be a number at least 0"),
    (lambda: sg.Minimization(burn_in=2.5), "burn_in must be a whole number"),
    (lambda: sg.Design({"x": 0.5}, sg.PermutedBlocks(3)), "size must be even"),
    (lambda: sg.Design({"sex": 0.5}, sg.Minimization(weights={"sx": 2})), "did you mean 'sex'"),
    (lambda: sg.Design({"a": 0.5}, sg.Minimization(weights={"a": 0}, overall_weight=0)), "all 0"),
    (lambda: sg.Design({"a": 0.5}, sg.Minimization(weights={"a": np.pi})), "ratios of whole numbers"),
    (lambda: sg.Design({"a": 0.5}, 0.8), "rule must be a Minimization"),
    (lambda: sg.Design({}), "at least one factor"),
    (lambda: sg.Design(["sex"]), "factors must map names"),
    (lambda: sg.Design({"sex": 40}), r"for 40%, write 0.4"),
    (lambda: sg.Design({"sex": [40.5, 20]}), "must hold counts, or probabilities"),
    (lambda: sg.Design({"site": [0.5, 0.4]}), "sum to 1; got a sum of 0.9"),
    (lambda: sg.Design({"site": []}), "sum to 1"),
    (lambda: sg.Design({"site": {1: 0.5, "1": 0.5}}), "each value once"),
    (lambda: sg.Design({"probability": 0.5}), "cannot be named"),
    (lambda: sg.Design({f"x{k}": 0.5 for k in range(40)}), "at most 4,194,304 joint strata; got 40 factors"),
    (lambda: sg.Design({"site": np.full(20_000, 5e-5)}), "at most 10,000 levels"),
    (
        lambda: sg.Design.from_data(pd.DataFrame({"a": [0, 1], "w": [1, -1]}), ["a"], frequency="w"),
        "column 'w', .*at least 0",
    ),
    (lambda: sg.Superiority(alpha=5), r"alpha must .* got 5 \(for 5%, write 0.05\)"),
    (lambda: sg.Superiority(alternative="two.sided"), "did you mean 'two-sided'"),
    (lambda: sg.NonInferiority(-0.1), "margin must be a number above 0; got -0.1"),
    (lambda: sg.NonInferiority([]), "margin must hold at least one value"),
    (lambda: sg.NonInferiority(0.1, higher_is_better="no"), "true or false"),
    (lambda: sg.Equivalence(lower=0.2, upper=-0.2), "lower must be below upper"),
    (lambda: sg.Equivalence(0.2, upper=0.3), "got margin and upper"),
    (lambda: sg.Equivalence(lower=[-1, -2], upper=[1, 2, 3]), "equally long"),
    (lambda: sg.Continuous(0), "sd must be a number above 0"),
    (lambda: sg.Continuous(prognosis=0.5), "prognosis must be a mapping"),
    (lambda: sg.Continuous(heterogeneity=[0, np.inf]), "finite number; got inf"),
    (lambda: sg.Continuous(baseline_correlation=1), "below 1"),
    (lambda: sg.Binary(60), "for 60%, write 0.6"),
    (lambda: sg.Binary(0.6, dropout=1), "dropout must"),
    (lambda: sg.TimeToEvent(10, accrual=0, follow_up=0), "accrual . follow_up"),
    (lambda: power(sg.Binary(0.6, prognosis={"sever": 1})), "did you mean 'severe'"),
    (lambda: power(sg.Binary(0.6, prognosis={"region": {"USA": 1}})), "did you mean 'US'"),
    (lambda: power(sg.Binary(0.6, prognosis={"region": 1})), "must map levels to numbers"),
    (lambda: power(sg.Binary(0.6, prognosis=[1, 2])), "each of the 6 rows of design.strata; got 2"),
    (lambda: power(effect=0.5), "from -0.6 to 0.4; got 0.5"),
    (lambda: power(sg.Binary(0.6, heterogeneity={"severe": 0.8}, scale="risk")), "treatment risk of 1.18"),
    (lambda: power(sg.Continuous(1e-6), effect=1), "effect may reach 10,000 times sd"),
    (lambda: power(hypothesis=sg.NonInferiority(10)), "risk difference between -1 and 1"),
    (lambda: power(SURVIVAL, effect=0), "a hazard ratio"),
    (lambda: power(SURVIVAL, sg.NonInferiority(1), effect=1), "margin"),
    (lambda: power(SURVIVAL, sg.NonInferiority(1.3, higher_is_better=True), effect=1), "higher_is_better"),
    (lambda: power(SURVIVAL, sg.Superiority(boundary=-0.3), effect=1), "hazard ratio"),
    (lambda: power(sg.Continuous(), method="score"), "'score' compares two risks"),
    (lambda: power(TWO_SIDED, BINARY), "outcome must be a Continuous"),
    (lambda: power(n=100.5), "n must be a whole number from 2 to 100,000; got 100.5"),
    (lambda: power(n=10**400), "n must be a whole number"),
    (lambda: power(n=range(2, 10**12)), "n may hold at most 1,000 values"),
    (lambda: power(n=[]), "n must hold at least one value"),
    (lambda: power(n=[100, 100]), "got 100 twice"),
    (lambda: power(effect=[]), "effect must hold at least one value"),
    (lambda: power(effect=np.nan), "effect must be a finite number"),
    (lambda: power(n=range(100, 1000), effect=np.linspace(0, 0.1, 100)), "at most 100,000 cells"),
    (lambda: power(n=100_000, effect=np.linspace(0, 0.1, 200)), "at most 335 cells at n = 100,000"),
    (lambda: power(method="siga_s"), "did you mean 'siga-s'"),
    (lambda: power(method=[]), "method must hold at least one value"),
    (lambda: power(analysis="ajusted"), "did you mean 'adjusted'"),
    (lambda: power(analysis={"a": ["regio"]}), "did you mean 'region'"),
    (lambda: power(analysis={"a": ["baseline"]}), "needs a Continuous outcome with a baseline_correlation"),
    (lambda: power(trials=0), "trials must be a whole number from 1"),
    (lambda: power(paths=1e9), "paths must be a whole number"),
    (lambda: power(seed=-1), "seed"),
    (lambda: power(threads=0), "threads"),
    (lambda: power(calibration="saved.nc"), r"load\(path\)"),
    (lambda: power(design=CENTRES, covariance="standard"), "at most 1,024 joint strata; got 3,200.*'margins'"),
    (lambda: power(design=CENTRES, method="crt", covariance="reconstructed"), "'reconstructed' can take at most 1,024"),
    (lambda: power(design=sg.Design({"a": 0.5}, sg.PermutedBlocks()), covariance="reconstructed"), "applies only"),
    (lambda: sg.gap_spectrum(CENTRES, 100), "at most 1,024 joint strata"),
    (lambda: sg.gap_spectrum(sg.Design({"one": [1.0]}), 100), "at least 2 joint strata"),
    (lambda: sg.variance_gap(DESIGN, BINARY, sg.NonInferiority(0.7), n=100), "at the boundary, where it cannot be"),
    (lambda: sg.allocate(pd.DataFrame({"a": [0, 1]}), ["a"], paths=0), "paths must be a whole number"),
    (lambda: size(effect=0), "effect must differ from the boundary 0"),
    (lambda: size(sg.NonInferiority(0.1), effect=-0.2), "effect must lie above the boundary -0.1"),
    (lambda: size(sg.Superiority(alternative="less")), "effect must lie below the boundary 0"),
    (lambda: size(sg.Equivalence(0.1), effect=[0, 0.1]), "effect must lie below the boundary 0.1"),
    (lambda: size(target=0.05), "target must be above alpha"),
    (lambda: size(target=80), "for 80%, write 0.8"),
    (lambda: size(target=0.999, trials=100), "trials must be enough"),
    (lambda: size(method="rt", paths=9), "ever to reject"),
    (lambda: size(effect=0.001), "out of reach .* at most 100,000"),
    (lambda: size(effect=1e-5), "about 2,147,483,647 participants or more"),  # the formula passes 32 bits
    (many_margins, "at most 335 cells at n = 100,000; got 4,000"),
    (many_analyses, "at most 64 distinct terms with 4,194,304 joint strata; got 200"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[message for _, message in CASES])
def test_refused_before_any_simulation(monkeypatch, call, message):
    monkeypatch.setattr(Run, "each", lambda *_: pytest.fail("a simulation began"))
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        call()
    assert "\n" not in str(caught.value)


def test_a_calibration_for_something_else_is_refused():
    calibration = sg.calibrate(DESIGN, [100, 120], replicates=2_000, seed=1)
    factors = dict(DESIGN.factors)
    for options, message in [
        ({"n": 110}, r"made for n = \[100, 120\]; got n = 110"),
        ({"design": sg.Design(factors, sg.Minimization(0.9))}, "another design or rule"),
        ({"design": sg.Design(factors | {"severe": 0.5})}, "another design or rule"),
        ({"calibration": calibration.isel(stratum=slice(None, None, -1))}, "as calibrate returned them"),
        ({"calibration": calibration.drop_vars("psi")}, "as calibrate returned them"),
        ({"calibration": calibration.isel(treated=slice(40))}, "incomplete or damaged"),
        ({"calibration": power(trials=10, calibration=calibration)}, "from calibrate; got a result of power"),
    ]:
        with pytest.raises(ValueError, match=message):
            power(**{"calibration": calibration} | options)
    with pytest.raises(ValueError, match="give them as candidates"):
        size(calibration=calibration)
    same = sg.Design(factors, sg.Minimization(weights=dict.fromkeys(factors, 0.1), overall_weight=0.1))
    assert power(design=same, calibration=calibration, trials=99, seed=1).equals(
        power(calibration=calibration, trials=99, seed=1)
    )


@pytest.mark.parametrize(
    "spec",
    [
        DESIGN,
        sg.Minimization(0.9, weights={"a": 2}),
        sg.Continuous(2, prognosis={"region": {"US": 1}}, heterogeneity=np.ones(3)),
        SURVIVAL,
        sg.Equivalence(lower=[-1, -2], upper=1),
        TWO_SIDED,
    ],
    ids=repr,
)
def test_specifications_are_values(spec):
    for copy in (
        eval(repr(spec), {name: getattr(sg, name) for name in sg.__all__}),
        pickle.loads(pickle.dumps(spec)),
    ):
        assert copy == spec
        assert hash(copy) == hash(spec)
    with pytest.raises(AttributeError):
        setattr(spec, "rule" if spec is DESIGN else dataclasses.fields(spec)[0].name, 1)


def test_a_specification_keeps_no_reference_to_what_the_user_can_change():
    levels, values = {"EU": 0.5, "US": 0.5}, np.zeros(2)
    design, outcome = sg.Design({"region": levels}), sg.Continuous(prognosis=values)
    levels["EU"], values[0] = 0.1, 9
    table = design.strata
    table.iloc[0, 1] = 7
    assert design.strata.probability.tolist() == [0.5, 0.5]
    assert outcome.prognosis == (0, 0)
