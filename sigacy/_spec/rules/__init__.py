"""Allocation rules. Each is one module, and one entry in `RULES`."""

from collections.abc import Sequence

from sigacy import _checks
from sigacy._spec.rules.base import Rule, SimpleRandomization
from sigacy._spec.rules.blocks import PermutedBlocks
from sigacy._spec.rules.minimization import Minimization
from sigacy._words import listing

RULES: tuple[type[Rule], ...] = (Minimization, PermutedBlocks, SimpleRandomization)
DEFAULT_RULE = Minimization()

__all__ = ["DEFAULT_RULE", "RULES", "Minimization", "PermutedBlocks", "Rule", "SimpleRandomization", "check_rule"]


def check_rule(rule: object, factors: Sequence[str]) -> Rule:
    checked = _checks.instance("rule", rule, Rule, f"a {listing((kind.__name__ for kind in RULES), 'or')}")
    checked._identity(factors)
    return checked
