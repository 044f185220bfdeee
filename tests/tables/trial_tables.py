"""A small trial, to be written in the many ways that real ones are."""

import numpy as np
import pandas as pd
import xarray as xr

import sigacy as sg


def trial():
    rng, n = np.random.RandomState(1), 60
    table = pd.DataFrame({"subject": [f"P-{7000 + i}" for i in range(n)], "sex": rng.choice(["F", "M"], n)})
    table["arm"] = np.array(["Placebo", "Drug"])[sg.allocate(table, ["sex"], seed=1)]
    table["weight"] = rng.randint(55, 96, n)
    table["score"] = (0.2 * table.weight + 2 * (table.arm == "Drug") + rng.normal(size=n)).round(1)
    table["died"] = rng.binomial(1, np.where(table.arm == "Drug", 0.3, 0.6))
    table["days"] = rng.randint(1, 30, n)
    return table


def analyze(data, **options):
    call = {"outcome": "died", "treatment": "arm", "control": "Placebo", "factors": ["sex"], "paths": 999, "seed": 1}
    return sg.analyze(data, **call | options)


def assert_same(result, clean):
    xr.testing.assert_equal(result, clean)
    assert result.data_digest == clean.data_digest


def with_cell(table, column, value, row=7):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table
