"""A program written against release 1.0.0 keeps working, and gets the same dimensions and counts."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests import released_calls

FROZEN = json.loads((Path(__file__).parent / "data" / "release-1.json").read_text())


@pytest.mark.parametrize("name", FROZEN["signatures"])
def test_every_released_argument_can_be_passed_as_before(name):
    released, now = FROZEN["signatures"][name], released_calls.signatures()[name]
    by_position = [parameter[:2] for parameter in released if parameter[1] != "KEYWORD_ONLY"]
    assert [parameter[:2] for parameter in now[: len(by_position)]] == by_position
    assert {parameter[0] for parameter in released} <= {parameter[0] for parameter in now}
    assert {name for name, _, required in now if required} <= {name for name, _, required in released if required}


@pytest.mark.parametrize("call", released_calls.CALLS)
def test_a_released_call_gives_what_it_gave(call):
    found = released_calls.variables_of(released_calls.result_of(call))
    for name, frozen in FROZEN[call].items():
        assert found[name]["dims"] == frozen["dims"], name
        if name in released_calls.CORRECTED.get(call, []):
            continue
        if isinstance(frozen["values"][0], float):
            # Eight digits, as verify asks: another processor or BLAS changes the last ones.
            np.testing.assert_allclose(found[name]["values"], frozen["values"], rtol=1e-8, atol=1e-10, err_msg=name)
        else:
            assert found[name]["values"] == frozen["values"], name
