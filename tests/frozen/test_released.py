"""A program written against an earlier release keeps working, and gets the same dimensions and counts."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.frozen import release_1_calls, release_2_calls

CALLERS = {1: release_1_calls, 2: release_2_calls}
FROZEN = {
    release: json.loads((Path(__file__).parents[1] / "data" / f"release-{release}.json").read_text())
    for release in CALLERS
}


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in FROZEN for name in FROZEN[each]["signatures"]])
def test_every_released_argument_can_be_passed_as_before(release, name):
    released, now = FROZEN[release]["signatures"][name], release_1_calls.signatures()[name]
    by_position = [parameter[:2] for parameter in released if parameter[1] != "KEYWORD_ONLY"]
    assert [parameter[:2] for parameter in now[: len(by_position)]] == by_position
    assert {parameter[0] for parameter in released} <= {parameter[0] for parameter in now}
    assert {name for name, _, required in now if required} <= {name for name, _, required in released if required}


@pytest.mark.parametrize("command", FROZEN[2]["flags"])
def test_every_released_command_takes_its_flags_and_needs_no_more(command):
    released, now = FROZEN[2]["flags"][command], release_2_calls.flags()[command]
    assert released.keys() <= now.keys()
    assert all(released.get(flag) for flag, required in now.items() if required)


@pytest.mark.parametrize(("release", "call"), [(each, call) for each in CALLERS for call in CALLERS[each].CALLS])
def test_a_released_call_gives_what_it_gave(release, call):
    found = release_1_calls.variables_of(CALLERS[release].result_of(call))
    for name, frozen in FROZEN[release][call].items():
        assert found[name]["dims"] == frozen["dims"], name
        if name in CALLERS[release].CORRECTED.get(call, []):
            continue
        if any(isinstance(value, float) for value in frozen["values"]):
            # Eight digits, as verify asks: another processor or BLAS changes the last ones.
            np.testing.assert_allclose(found[name]["values"], frozen["values"], rtol=1e-8, atol=1e-10, err_msg=name)
        else:
            assert found[name]["values"] == frozen["values"], name
