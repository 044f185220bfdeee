"""``Custom``: outcomes from a function of the user's."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigacy import _checks
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Outcome, OutcomeGenerator, OutcomeType
from sigacy._outcomes.ratios import check_ratios
from sigacy._outcomes.types import outcome_of_type
from sigacy._spec.design import Design
from sigacy._spec.effects import Effects
from sigacy._spec.estimand import Estimand
from sigacy._spec.functions import UserFunction
from sigacy._trials.batch import ARM, ORDER, Generated, factor_table
from sigacy._trials.enrolment import Draws
from sigacy._words import one_line

_WARNS_OF_SLICES = int(pd.__version__.partition(".")[0]) < 3  # when a column is set in part of a larger table


@dataclass(frozen=True, repr=False)
class Custom(Outcome):
    """Outcomes that a function of your own generates, for `power`, `sample_size` and `simulate`.

    Parameters
    ----------
    generate : callable
        ``generate(table, effect, rng)`` returns each row's outcome, with NaN where it is missing. For a time to event
        it returns the pair ``(time, event)``. ``table`` is a DataFrame of one trial in order of enrolment, with the
        factors, ``order`` (from 0) and ``arm`` (0 for control). ``rng`` is that trial's own ``numpy.random.Generator``.
    outcome_type : {"continuous", "binary", "ordinal", "count", "time-to-event"}, default "continuous"
        How the outcomes are analysed. It sets the scale of ``effect`` and of the boundaries. In the order above, that
        is a mean difference, a risk difference, an odds ratio, a rate ratio or a hazard ratio. Binary outcomes and
        events are 0 or 1, and ordered categories are whole numbers that rise from 0 or more.
    name : str, optional
        What results and reports call it. By default it is the function's own name.

    See Also
    --------
    simulate : The trials that it gives.
    Statistic : A test statistic of your own.

    Notes
    -----
    With two arms, ``effect`` is a number. With three or more it is an array with a value for each arm, in which
    control's is that of no effect. So ``effect[table.arm]`` is each participant's own.

    The function is called for every trial at every sample size and effect. It may be called from several threads at
    once, and must take all its random numbers from ``rng``. It may change ``table``, which is its own copy. A result
    holds its name and a digest, and never its code.

    Up to 500 further trials at each size and effect take the place of formulas. They give SIGA-R the strata's effects,
    and they measure the effect that the function really gives, which a result holds as ``tested_effect``. There is a
    warning if that is not ``effect``, and a warning for SIGA if the outcomes drift during enrolment.

    A time to event has no calendar here, so it cannot have interim looks.

    Examples
    --------
    >>> import sigacy as sg
    >>> def skewed(table, effect, rng):
    ...     return rng.exponential(size=len(table)) + effect * table.arm
    >>> sg.Custom(skewed)
    Custom(generate=skewed)
    """

    generate: Callable[..., Any]
    _: KW_ONLY
    outcome_type: str = "continuous"
    name: str | None = None

    _type = "custom"

    def __post_init__(self) -> None:
        self._set("generate", UserFunction.checked("generate", self.generate, self.name, ("table", "effect", "rng")))
        outcome_of_type(self.outcome_type)

    @property
    def _kind(self) -> type[OutcomeType]:
        return outcome_of_type(self.outcome_type)

    @property
    def _estimand(self) -> Estimand:
        return next(iter(self._kind._estimands.values()))

    def _generator(self, design: Design, effects: Effects, n: int | None) -> "FunctionGenerator":
        return FunctionGenerator(self, design, effects)

    def _spread(self, control: str) -> str:
        return f", with outcomes from the function {one_line(repr(self.generate))}"

    def _describe(self) -> list[str]:
        return [f"As the function {one_line(repr(self.generate))} generates it, of the type {self.outcome_type}."]


class FunctionGenerator(OutcomeGenerator):
    is_nested = False
    calls_a_function = True

    def __init__(self, outcome: Custom, design: Design, effects: Effects) -> None:
        self.function, self.kind, self.estimand = outcome.generate, outcome._kind, outcome._estimand
        self.strata, self.treated_share = design._strata, design._arms.treated_share(1)
        self.scenarios, self.effects = effects.values.tolist(), effects.values.T.ravel()
        self._lead = f"the generator {self.function!r} returned"
        self.numbers_a_response = 10 + 2 * len(self.strata.factors)
        if self.estimand.is_ratio:
            check_ratios(self.effects, f"the {self.estimand.name}")
        for effect in self.effects.tolist():
            _checks.number(
                f"effect, the {self.estimand.name},",
                effect,
                at_least=-self.estimand.largest,
                at_most=self.estimand.largest,
            )

    def check_plan(self, sizes: Any, fractions: Any) -> None:
        if len(fractions) > 1 and len(self.kind._returned) > 1:
            raise ValueError(
                "looks cannot go with Custom(outcome_type='time-to-event'), whose times have no calendar on which to "
                "cut the trial; use TimeToEvent, or leave looks out"
            )

    def generate(self, draws: Draws, strata: Indices, arms: Flags) -> Generated:
        """The outcomes of one scenario."""
        found = np.empty((len(self.kind._returned), *arms.shape[::-1]))
        for trial, (table, rng) in enumerate(self._trials(draws, strata, arms)):
            for array, values in zip(found, self._call(table, rng), strict=True):
                array[trial] = values
        self._check_values(found)
        return self.kind._from_returned(*found, treated_share=self.treated_share)

    def try_out(self, draws: Draws, strata: Indices, arms: Flags) -> list[float]:
        """Refuses a function whose numbers the seed does not decide, or that would repeat them in every trial."""
        found, has_drawn = [], False
        for (table, rng), again in zip(
            self._trials(draws, strata, arms), self._trials(draws, strata, arms), strict=True
        ):
            untouched = _progress_of(rng)
            found.append(np.array(self._call(table, rng), float))
            self._check_values(found[-1][:, None])
            has_drawn |= _progress_of(rng) != untouched
            if not np.array_equal(found[-1], self._call(*again), equal_nan=True):
                raise ValueError(
                    f"the generator {self.function!r} gave other outcomes when it was called again with the same table "
                    "and rng, so no seed could repeat the result. Take every random number from rng, and not from "
                    "np.random or random; pass it on as random_state=rng to SciPy and pandas"
                )
        if not has_drawn:
            raise ValueError(
                f"the generator {self.function!r} never drew from rng, so every trial would have the same noise. Take "
                "every random number from rng; if the outcomes are meant to be fixed, call rng.random() once"
            )
        return list(np.ravel(found))

    def _trials(self, draws: Draws, strata: Indices, arms: Flags) -> list[tuple[pd.DataFrame, np.random.Generator]]:
        """The tables are cut from one, which is several times faster than making each. No row is used twice, so a
        function that changes its table does no harm."""
        n, count = arms.shape
        order = np.tile(np.arange(n), count)
        whole = factor_table(self.strata, strata.T.ravel(), {ORDER: order, ARM: arms.T.ravel().astype(np.int64)})
        whole.index = pd.Index(order)
        tables = [whole.iloc[start : start + n] for start in range(0, n * count, n)]
        if _WARNS_OF_SLICES:
            tables = [table.copy() for table in tables]
        key = draws.keys[Purpose.OUTCOME].astype("<u8").view("<u4")
        seeds = [np.random.SeedSequence(key, spawn_key=(draws.first_trial + trial,)) for trial in range(count)]
        return list(zip(tables, map(np.random.default_rng, seeds), strict=True))

    def _effect(self) -> Any:
        (scenario,) = self.scenarios
        return scenario[0] if len(scenario) == 1 else np.array([self.estimand.no_effect, *scenario])

    def _call(self, table: pd.DataFrame, rng: np.random.Generator) -> list[np.ndarray]:
        n, names = len(table), self.kind._returned
        try:
            returned = self.function(table, self._effect(), rng)
        except Exception as error:
            error.add_note(self._expected(n))
            raise
        parts = [returned] if len(names) == 1 else returned
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            raise TypeError(f"{self._lead} {_checks.shown(returned)}. {self._expected(n)}")
        return [self._numbers(part, n) for part in parts]

    def _check_values(self, found: Floats) -> None:
        """``found`` is [array, trial, participant]."""
        is_seen = ~np.isnan(found[0])
        for values, (name, allowed) in zip(found, self.kind._returned.items(), strict=True):
            if (is_wrong := is_seen & ~allowed.holds(values)).any():
                trial, row = np.argwhere(is_wrong)[0]
                raise ValueError(
                    f"{self._lead} {values[trial, row]:g} as the {name} of row {row}. {self._expected(values.shape[1])}"
                )

    def _numbers(self, part: Any, n: int) -> np.ndarray:
        """Values are matched with the rows by their place, so a Series must not be in another order."""
        if isinstance(part, pd.Series) and part.dtype.kind in "biuf":
            index = part.index
            if not index.is_monotonic_increasing and index.sort_values().equals(pd.RangeIndex(n)):
                raise ValueError(
                    f"{self._lead} a Series whose index has the table's rows in another order. If those are the "
                    "table's rows, return series.sort_index(); if the values are in the right order, series.to_numpy()"
                )
            part = part.to_numpy(float, na_value=np.nan)
        try:
            values = np.asanyarray(part)
        except ValueError:  # lists of several lengths
            values = np.array(None)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{self._lead} {_checks.shown(part)}. {self._expected(n)}")
        if values.shape != (n,):
            raise ValueError(f"{self._lead} an array of shape {values.shape}. {self._expected(n)}")
        return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else values

    def _expected(self, n: int) -> str:
        wanted = [f"each row's {name} ({allowed.words})" for name, allowed in self.kind._returned.items()]
        effect = self._effect()
        effect = (
            f"{effect:g}" if isinstance(effect, float) else f"{effect.tolist()}, an array with a value for each arm"
        )
        return (
            f"sigacy calls {self.function!r}(table, effect, rng) with a DataFrame of {n:,} rows and the columns "
            f"{_checks.shown([*self.strata.factors, ORDER, ARM])}, and with effect = {effect}. It must return "
            f"{'an array' if len(wanted) == 1 else 'a pair of arrays'} of {n:,} numbers: {', and '.join(wanted)}. NaN "
            "means that the outcome is missing."
        )


def _progress_of(rng: Any) -> tuple[Any, int]:
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned
