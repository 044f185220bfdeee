"""Each allocation rule in the form that the kernels run."""

from functools import singledispatch

import numpy as np

from sigacy._kernels import inputs
from sigacy._spec.rules import Minimization, PermutedBlocks, Rule, SimpleRandomization
from sigacy._spec.strata import Strata


@singledispatch
def kernel_rule(rule: Rule, strata: Strata) -> inputs.Rule:
    raise NotImplementedError(type(rule))


@kernel_rule.register
def _minimization(rule: Minimization, strata: Strata) -> inputs.Rule:
    overall, *by_factor, own_stratum = weights = rule._whole_weights(strata.factors)
    terms = [
        *([strata.joint_codes([])] if overall else []),
        *(strata.codes(factor) for factor, weight in zip(strata.factors, by_factor, strict=True) if weight),
        *([None] if own_stratum else []),
    ]
    return inputs.Rule(
        inputs.Terms.of(strata.count, terms),
        np.array([weight for weight in weights if weight], np.int32),
        threshold=int(rule.p * 2**53),
        burn_in=rule.burn_in,
        variance=rule.measure == "variance",
    )


@kernel_rule.register
def _permuted_blocks(rule: PermutedBlocks, strata: Strata) -> inputs.Rule:
    return inputs.Rule(inputs.Terms.of(strata.count, [None]), np.ones(1, np.int32), block_size=rule.size)


@kernel_rule.register
def _simple(rule: SimpleRandomization, strata: Strata) -> inputs.Rule:
    """A burn-in that never ends."""
    overall = inputs.Terms.of(strata.count, [strata.joint_codes([])])
    return inputs.Rule(overall, np.ones(1, np.int32), burn_in=2**31 - 1)
