"""A call as the text of a study file, and the specifications back from a study file's tables."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from sigacy import _checks
from sigacy._spec.arms import check_arms
from sigacy._spec.base import Spec, as_toml, check_keys, read_spec
from sigacy._spec.design import Design, check_level
from sigacy._spec.rules import DEFAULT_RULE, RULES, Rule
from sigacy._spec.strata import factor_names


@dataclasses.dataclass(frozen=True)
class Study:
    """A function's name and its checked arguments: all that decides the result, but for the seed."""

    kind: str
    specs: Mapping[str, Spec | Design]
    options: Mapping[str, Any]

    def text(self, seed: int | None = None) -> str:
        stored = seed if seed is None or seed < 2**63 else str(seed)  # TOML's integers have 64 bits
        tables = as_toml({**self.specs, self.kind: {**self.options, "seed": stored}})
        if not isinstance(tables.get("design", {}).get("factors"), dict):
            return tomli_w.dumps(tables)
        factors = _in_order(tables["design"].pop("factors"))
        return f"[design.factors]\n{factors}\n{tomli_w.dumps(tables)}"


def _in_order(factors: dict[str, Any]) -> str:
    """The factors' order numbers the strata. tomli_w would move one with named levels to the end, as a table of its
    own, so its levels are written as dotted keys."""
    lines = []
    for name, value in factors.items():
        key = tomli_w.dumps({name: 0}).removesuffix(" = 0\n")
        if isinstance(value, dict):
            lines += [f"{key}.{tomli_w.dumps({level: share})}" for level, share in value.items()]
        else:
            lines.append(tomli_w.dumps({name: value}))
    return "".join(lines)


def read_rule(table: Any) -> Rule:
    return DEFAULT_RULE if table is None else read_spec("rule", table, RULES, default=DEFAULT_RULE._type)


def read_design(table: Any, folder: Path | None) -> Design:
    """A design from its table. ``data`` holds columns, or a path from ``folder``; with no folder, no file is read."""
    keys = check_keys(
        "[design]", table, ["factors", "arms", "rule", "data", "frequency", "where", "table_options"], ["factors"]
    )
    rule, data = read_rule(keys.pop("rule", None)), keys.pop("data", None)
    if data is None:
        return Design(**check_keys("a [design] without data", keys, ["factors", "arms"]), rule=rule)
    if isinstance(data, str) and folder is not None:
        return Design.from_data(folder / Path(data).expanduser(), rule=rule, **keys)
    names, frequency = factor_names(keys["factors"]), keys.get("frequency")
    wanted = [*names, *([] if frequency is None else [_checks.text("frequency", frequency)])]
    if "where" in keys:
        raise ValueError("where in [design] picks rows from a file; got it with data that are written in the study")
    data = check_keys("data in [design]", data, wanted, wanted)
    lengths = {len(_checks.instance(f"data[{name!r}]", data[name], list, "a list")) for name in wanted}
    if len(lengths) > 1:
        raise ValueError(f"the columns of data in [design] must be equally long; got lengths {sorted(lengths)}")
    weights = (
        [_checks.number("a frequency", x, at_least=0) for x in data[frequency]] if frequency else [1.0] * max(lengths)
    )
    columns = {name: [check_level(f"data[{name!r}]", level) for level in data[name]] for name in names}
    return Design._from_rows(columns, weights, rule, check_arms(keys.get("arms")))
