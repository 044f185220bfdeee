"""Ordered categories, on the scale of the odds ratio of a higher one: their test, reader, model and specification.

The response at a null odds ratio b is W = F(y) + F(y - 1) - 1, weighted as `ratios` describes. F is the cumulative
distribution in the participant's arm, by the proportional-odds model with that ratio and no covariates. At b = 1, W is
the centred mid-rank over half the number of outcomes, as in Wilcoxon's test.
"""

import io
import math
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse, special

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed import numbers
from sigacy._observed.columns import Columns
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._observed.reading import MOST_LEVELS, OutcomeReading
from sigacy._observed.summaries import ArmSummaries, ArmWords, analysed
from sigacy._outcomes.base import (
    EVEN,
    Allowed,
    ImpliedValue,
    Moments,
    OutcomeModel,
    OutcomeType,
    Setting,
    Textbook,
    describe_shifts,
    solve_ratio,
)
from sigacy._outcomes.ratios import (
    LEAST_SQUARES_TEST,
    NO_SHIFT,
    WIDEST_PROGNOSIS,
    FittedResponses,
    arm_weights,
    check_ratios,
    share_of_information,
    shift_for_risk,
)
from sigacy._spec.estimand import Estimand
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues, by_stratum
from sigacy._tables import Table
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import Column
from sigacy._tables.levels import Level, find_levels, level_names, listed, read_levels
from sigacy._tables.numbers import find_suspect, if_as_written, if_missing
from sigacy._tables.options import way_out
from sigacy._trials.batch import Generated, HasRegression, NullModel, SingleValues, Wald, single_values, walds
from sigacy._trials.enrolment import Draws
from sigacy._words import counted, listing, one_line, percent

MOST_CATEGORIES = 400  # which leaves room for the days of a year

_MISSING_CODE = re.compile(r"9+|88+|-[0-9]+")

NODE_SPACING = 1 / 1024  # of a grid of shifts, on which cubic interpolation gives a chance to within 1e-14

# Published shares are rounded, so each may be out by half a percentage point, and their sum by a little more.
ROUNDING, MOST_ROUNDING = 0.005, 0.02

COMMON_ODDS_RATIO = Estimand(
    "odds ratio",
    is_ratio=True,
    within_strata=True,
    has_null_variance=True,
    response=(
        "the chance of a lower category than the participant's minus that of a higher, in a proportional-odds model "
        "with the null value of the ratio as an offset; at a ratio of 1 it is the centred mid-rank"
    ),
    conventional_test=LEAST_SQUARES_TEST,
    regression="a proportional-odds model",
)


def rank_variance(chances: Floats) -> Floats:
    """Of F(y) + F(y - 1) - 1, where the last axis holds the chance of each category."""
    return np.asarray(np.maximum(1 - (chances**3).sum(axis=-1), 0) / 3)


class NullFit(NamedTuple):
    """Of any number of tables."""

    residuals: Floats  # [..., arm, category]: F(y) + F(y - 1) - 1
    information: Floats  # [..., arm]

    @classmethod
    def of(cls, tables: Floats, ratio: float) -> "NullFit":
        """``tables`` holds counts, as [..., arm, category]."""
        cumulative = regression.null_cumulative(tables, ratio)
        chances = np.diff(cumulative, prepend=0)
        return cls(2 * cumulative - chances - 1, tables.sum(axis=-1) * rank_variance(chances))

    def weighted(self, ratio: float, rho: float) -> tuple[Floats, Floats]:
        """W as [..., arm, category], and the null variance of T."""
        share, variance = share_of_information(self.information[..., 0], self.information[..., 1])
        return self.residuals * np.moveaxis(arm_weights(share, ratio, rho), 0, -1)[..., None], variance


@dataclass(frozen=True, eq=False, kw_only=True)
class Categories(SingleValues, HasRegression):
    """The values are places in the rising list of categories."""

    category_count: int

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        trials, observed = treated.shape[1], self.observed(treated.shape)
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        variance, events, successes = np.empty((3, len(self.values), len(null_values), trials))
        for effect, categories in enumerate(self.values):
            cells, tables = self._tally(categories, treated)
            events[effect], successes[effect] = _outside_commonest(tables), tables[..., -1].sum(axis=1)
            for k, ratio in enumerate(null_values.tolist()):
                by_cell, variance[effect, k] = NullFit.of(tables, ratio).weighted(ratio, self.treated_share)
                np.multiply(by_cell.take(cells), observed, out=values[effect, k])
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=NullModel(variance.reshape(-1, trials), events.reshape(-1, trials)),
            success_counts=successes.reshape(-1, trials) if self.category_count == 2 else None,
        )

    def event_counts(self) -> Floats:
        """The participants outside the commonest category."""
        treated = np.zeros(self.values.shape[1:], np.uint8)
        return np.array([_outside_commonest(self._tally(categories, treated)[1]) for categories in self.values])

    def _tally(self, categories: Floats, treated: Flags) -> tuple[NDArray[np.intp], Floats]:
        """Each participant's place in the tables, and the tables as [trial, arm, category]."""
        trials = treated.shape[1]
        cells = (2 * np.arange(trials) + treated) * self.category_count + categories.astype(np.intp)
        counted = cells.ravel() if self.missing is None else cells[~self.missing]
        tables = np.bincount(counted, minlength=trials * 2 * self.category_count).astype(float)
        return cells, tables.reshape(trials, 2, self.category_count)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        return walds(
            regression.proportional_odds(covariates, each.T.astype(np.int32, order="C"), self.category_count, cancel)
            for each in self.values
        )


def _outside_commonest(tables: Floats) -> Floats:
    pooled = tables.sum(axis=1)
    return np.asarray(pooled.sum(axis=1) - pooled.max(axis=1))


def read_ordinal(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    stated: Sequence[object] = columns.levels or _own_categories(column)
    # A category that the user names is one, even if it is spelt as a missing value is.
    named = {folded(code) for code in columns.levels or ()}
    present = set(column.present()) | {cell for cell in column.cells if folded(cell) in named} - column.said_missing
    levels = read_levels(column, [cell for cell in column.cells if cell in present])
    places: dict[Level, int]
    if stated:
        places = _stated_places(column, levels, stated)
    else:
        places = {level: place for place, level in enumerate(_in_own_order(column, levels))}
    names = {places[level]: name for level, name in level_names(column, levels).items()}
    categories = tuple(names.get(place, str(code)) for place, code in enumerate(stated or list(places)))
    sentences = [
        f"The outcome {shown(column.name)} is ordinal, with the categories {_spelt_out(categories)}, from lowest to "
        "highest. An odds ratio above 1 means higher categories on treatment."
    ]
    if empty := [name for place, name in enumerate(categories) if place not in names]:
        sentences.append(f"Nobody is in {_spelt_out(empty, 'or')}; an empty category changes no result.")
    values = column.spread({cell: places[level] for cell, level in levels.items()})
    return OutcomeReading(values, None, sentences, _doubts_of_blanks(column, empty), categories=categories)


def _own_categories(column: Column) -> list[str]:
    """Those of an ordered categorical, less any that stand for a missing value."""
    missing = set(column.cells) - set(column.present())
    categories = [str(category) for category in column.ordered_categories if category not in missing]
    if len(categories) > MOST_CATEGORIES:
        raise ValueError(
            f"an ordinal outcome may have at most {MOST_CATEGORIES:,} categories; column {shown(column.name)} has "
            f"{len(categories):,}, so group them"
        )
    return categories


def _doubts_of_blanks(column: Column, empty: Sequence[str]) -> list[Caution]:
    """pandas reads some words, such as None, as missing. That leaves a category ``empty``, and its members blank."""
    if "" not in column.counts or column.has_own_missing_codes:
        return []
    return [
        Caution(
            "category read as missing",
            f"nobody in column {shown(column.name)} is in the category {shown(name)}, and the outcome is missing in "
            f"{counted(column.counts[''], 'row')}, as if pandas had read that word as missing; read the original file "
            f"with keep_default_na=False, or if every blank is that category, pass "
            f"{way_out('blank', {column.name: name})}, and if none is, {if_as_written(column)}",
            f"nobody is in the category {shown(name)}, whose members may have been counted as missing",
            {"column": column.name, "category": name, "rows": column.counts[""]},
        )
        for name in empty
        if _pandas_reads_as_missing(name)
    ]


def _pandas_reads_as_missing(text: str) -> bool:
    saved = io.StringIO(pd.DataFrame({"text": [text]}).to_csv())
    return bool(pd.read_csv(saved)["text"].isna().all())


def _spelt_out(categories: Sequence[str], last: str = "and") -> str:
    return listing(map(shown, categories), last, MOST_LEVELS)


def _stated_places(column: Column, levels: dict[Cell, Level], stated: Sequence[object]) -> dict[Level, int]:
    """The place in the argument ``levels`` of each level that occurs. It may be named by its code or its label."""
    places: dict[Level, int] = {}
    for place, code in enumerate(stated):
        for level in find_levels(column, levels, "levels", single_value("levels", code)):
            if level in places:
                raise ValueError(
                    f"levels names one category of column {shown(column.name)} twice, as "
                    f"{shown(stated[places[level]])} and as {shown(code)}"
                )
            places[level] = place
    for cell, level in levels.items():
        if level not in places:
            raise ValueError(
                f"{column.first(cell)}, which is not in levels = {shown(list(stated))}; add it in its place, or if it "
                f"means a missing value, pass {if_missing(column, cell)}"
            )
    return places


def _in_own_order(column: Column, levels: dict[Cell, Level]) -> list[float]:
    numbers = {cell: level for cell, level in levels.items() if not isinstance(level, str)}
    has_labels = column.is_categorical or any(cell in column.value_labels for cell in levels)
    if has_labels or len(numbers) < len(levels):
        raise ValueError(
            f"column {shown(column.name)} holds the categories {listed(column, levels)}, whose order cannot be told "
            "from the table; list them from lowest to highest in levels"
        )
    rising = sorted(set(numbers.values()))
    if len(rising) > MOST_CATEGORIES:
        raise ValueError(
            f"an ordinal outcome may have at most {MOST_CATEGORIES:,} categories; column {shown(column.name)} holds "
            f"{len(rising):,} values, so group them, or pass outcome_type='continuous'"
        )
    if (cell := _doubtful_code(column, numbers, rising)) is not None:
        raise ValueError(
            f"{column.first(cell)}, which may be a category or a code for a missing value; if it is missing, pass "
            f"{if_missing(column, cell)}, and otherwise list all the categories in levels"
        )
    return rising


def _doubtful_code(column: Column, numbers: dict[Cell, float], rising: list[float]) -> Cell | None:
    """A code that would be doubted among measurements, or one that stands apart from a scale in steps of 1."""
    if suspect := find_suspect(column, numbers):
        return suspect.cell
    if column.is_as_written or len(rising) < 3:
        return None
    steps = np.diff(rising)
    for value, own_step, others in ((rising[0], steps[0], steps[1:]), (rising[-1], steps[-1], steps[:-1])):
        if _MISSING_CODE.fullmatch(str(value)) and own_step > 1 and (others == 1).all():
            return next(cell for cell, number in numbers.items() if number == value)
    return None


class Nodes(NamedTuple):
    """The shifts on control at which the categories' chances are computed, which can be far fewer than the strata."""

    shifts: Floats
    weights: sparse.csr_array  # [stratum, node]: from the values of a smooth function at the nodes, each stratum's

    @classmethod
    def of(cls, control: Floats) -> "Nodes":
        """The distinct shifts themselves, unless an even grid has fewer points."""
        distinct, kinds = np.unique(control, return_inverse=True)
        points, strata = int(np.ptp(distinct) / NODE_SPACING) + 4, np.arange(len(control))
        if len(distinct) <= points:
            return cls(distinct, sparse.csr_array((np.ones(len(control)), (strata, kinds))))
        x, first = np.modf((control - distinct[0]) / NODE_SPACING)
        # Lagrange's weights at x, for the points -1, 0, 1 and 2.
        inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        weights = np.column_stack([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)])
        columns = first.astype(np.int32)[:, None] + np.arange(4, dtype=np.int32)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), 4 * np.arange(len(control) + 1)))
        return cls(distinct[0] + NODE_SPACING * np.arange(-1, points - 1), matrix)


class OrdinalModel(OutcomeModel):
    """logit P(category >= j) = shift - t_j, with a shift for each stratum and arm."""

    numbers_a_response = 4

    def __init__(self, outcome: "Ordinal", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        check_ratios(self.effects, "an odds ratio")
        self.category_count = len(outcome.control_probabilities)
        if self.category_count > (most := _limits.MODEL_ENTRIES // strata.count):
            raise ValueError(
                f"control_probabilities may hold at most {most:,} categories with {strata.count:,} joint strata; "
                f"got {self.category_count:,}"
            )
        control = self.centred(by_stratum("prognosis", outcome.prognosis, strata))
        _checks.number("the range of prognosis, a log odds ratio,", float(np.ptp(control)), at_most=WIDEST_PROGNOSIS)
        self.nodes = Nodes.of(control)
        self.node_shares = self.nodes.weights.T @ self.probability
        at_least = np.cumsum(outcome.control_probabilities[::-1])[::-1]
        # t_j from j = 1. It is infinite beyond the categories that can occur.
        shares = (at_least[1:] / at_least[0]).tolist()
        self.thresholds = np.array([-shift_for_risk(self.nodes.shifts, self.node_shares, share) for share in shares])
        # As [effect, stratum, arm].
        self.shifts = np.stack(np.broadcast_arrays(control, control + np.log(self.effects)[:, None]), axis=-1)

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> Categories:
        """The category is the number of thresholds below a logistic variable that is centred on the shift."""
        uniform, cells = draws.uniform(Purpose.OUTCOME), 2 * strata + treated
        noise, values = np.log((1 - uniform) / uniform), np.empty((len(self.effects), *treated.shape))
        for shifts, out in zip(self.shifts, values, strict=True):
            out[:] = np.searchsorted(self.thresholds, shifts.take(cells) + noise)
        missing = self.draw_missing(draws)
        if missing is not None:
            values *= ~missing
        return Categories(
            values=values, category_count=self.category_count, missing=missing, treated_share=self.treated_share
        )

    def chances(self, effect: int) -> Floats:
        """As [node, arm, category]."""
        shifts = self.nodes.shifts[:, None] + np.log([1, self.effects[effect]])
        at_most = special.expit(self.thresholds - shifts[..., None])
        return np.maximum(np.diff(at_most, prepend=0, append=1), 0)

    def _table(self, effect: int) -> Floats:
        """The table that one participant is expected to make, as [arm, category]."""
        return self.category_shares(effect) * self.arm_shares[:, None]

    def implied(self, levels: Indices) -> dict[str, Floats]:
        means = [self.chances(effect) @ np.arange(self.category_count) for effect in range(len(self.effects))]
        return {"mean category": self.mean_by_level(np.array([self.nodes.weights @ each for each in means]), levels)}

    def category_shares(self, effect: int) -> Floats:
        return np.maximum(np.tensordot(self.node_shares, self.chances(effect), 1), 0)

    def moments(self, null_value: float) -> Moments:
        means, squares = np.empty((2, *self.shifts.shape))
        for effect in range(len(self.effects)):
            chances = self.chances(effect)
            response = NullFit.of(self._table(effect), null_value).weighted(null_value, self.treated_share)[0]
            means[effect] = self.nodes.weights @ (chances * response).sum(axis=-1)
            squares[effect] = self.nodes.weights @ (chances * response**2).sum(axis=-1)
        return Moments(means, np.maximum(squares - means**2, 0))

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        """Where the score for the ratio, summed over the levels, has mean 0."""
        kinds = np.unique(self.shifts[0, :, 0], return_inverse=True)[1]
        if (np.diff(sparse.csr_array((self.probability, (levels, kinds))).indptr) <= 1).all():
            return self.effects  # the shift is the same throughout each level
        to_levels = sparse.csr_array((self.probability, (levels, np.arange(len(levels))))) @ self.nodes.weights
        found = []
        for k, effect in enumerate(self.effects.tolist()):
            by_level = np.maximum(to_levels @ self.chances(k).reshape(len(self.node_shares), -1), 0)
            tables = by_level.reshape(-1, 2, self.category_count) * self.arm_shares[:, None]

            def excess(ratio: float, tables: Floats = tables) -> float:
                return float((tables * NullFit.of(tables, ratio).residuals)[:, 1].sum())

            found.append(1.0 if effect == 1 else solve_ratio(excess, effect))
        return np.array(found)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """Whitehead's (1993): the log odds ratio has a variance of 3 / (n rho (1 - rho) (1 - sum of p^3)), where p
        is a category's chance in both arms together."""
        pooled = self._table(effect).sum(axis=0)
        sd = self.contrast_sd(np.full(2, 1 / max(float(rank_variance(pooled)), 1e-100)))
        return Textbook(np.log(self.effects[effect] / null_values), sd, sd)


@dataclass(frozen=True, repr=False)
class Ordinal(OutcomeType):
    """One of several ordered categories. The effect is the odds ratio of a higher category, within strata.

    The odds are proportional: the ratio is the same wherever the scale is cut in two.

    Parameters
    ----------
    control_probabilities : list of float
        Marginal probability of each category on control, from lowest to highest. They must sum to 1, but for
        rounding to whole percentages. Where a low score is good, as on the modified Rankin scale, a benefit is an
        effect below 1; list the categories from worst to best to make it one above 1.
    prognosis : mapping or sequence, optional
        Shift of the log-odds of a higher category, in the forms that `Continuous` takes.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    See Also
    --------
    Continuous : The forms of `prognosis`.
    Binary : The scale cut in two.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. Where the factors are prognostic, the marginal odds ratio is nearer to 1 than that within
    strata. A result gives it as ``marginal_effect``.

    At no effect the randomization test is a test of mid-ranks, as Wilcoxon's is. The textbook size is Whitehead's.

    References
    ----------
    - Whitehead (1993). Sample size calculations for ordered categorical data. Statistics in Medicine.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Ordinal([0.2, 0.5, 0.3], prognosis={"severe": -0.9})
    Ordinal(control_probabilities=[0.2, 0.5, 0.3], prognosis={'severe': -0.9})
    """

    control_probabilities: Sequence[float]
    _: KW_ONLY
    prognosis: StratumValues = None
    dropout: float = 0

    _type = "ordinal"
    _returned: ClassVar = {
        "category": Allowed(f"a whole number from 0 to {MOST_CATEGORIES - 1}", 0, MOST_CATEGORIES - 1, is_whole=True)
    }
    _typical = ImpliedValue("mean category", note="Categories are numbered from 0 for the lowest.")
    _precedence = 2
    # The first is the default of `analyze`'s measure, which only a binary outcome has to choose.
    _estimands: ClassVar = dict.fromkeys(["difference", "odds-ratio"], COMMON_ODDS_RATIO)
    _arguments = ("levels",)

    def __post_init__(self) -> None:
        self._set("control_probabilities", _check_probabilities(self.control_probabilities))
        self._check_shared("prognosis")

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.levels is not None

    @classmethod
    def _check_arguments(cls, columns: Columns) -> None:
        super()._check_arguments(columns)
        if columns.outcome in columns.numeric:
            raise ValueError(f"column {columns.outcome!r} cannot be both an ordinal outcome and numeric")
        if columns.levels is not None:
            _checks.integer("the number of categories in levels", len(columns.levels), 2, MOST_CATEGORIES)

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        return read_ordinal(table, columns)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        """An empty category changes no test, but a scale of just two has a lattice. So there are at least three."""
        fields = single_values(*returned)
        return Categories(**fields, category_count=max(int(fields["values"].max()) + 1, 3), treated_share=treated_share)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> Categories:
        """The empty categories are left out."""
        occurring = np.unique(reading.values[~np.isnan(reading.values)])
        values = np.searchsorted(occurring, np.nan_to_num(reading.values)).astype(float)
        return Categories(values=values[None, :, None], category_count=len(occurring), **shared)

    @classmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        places = [reading.values[rows].astype(np.intp) for rows in analysed(reading, arms, arm_count)]
        counts = np.array([np.bincount(each, minlength=len(reading.categories)) for each in places])
        variables = {"category_count": counts, "category_share": counts / counts.sum(axis=1, keepdims=True)}
        return ArmSummaries(variables, {"category": list(reading.categories)})

    @classmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        if "category_count" not in result:
            return ArmWords()
        counts, totals = result.category_count.values, result.analysed.values
        labels, findings = [one_line(name) for name in result.category.values.tolist()], []
        if (counts.sum(axis=1) == totals).all():  # no category was selected away
            middle = (2 * counts.cumsum(axis=1) >= totals[:, None]).argmax(axis=1)
            findings.append(("The median category was", [labels[k] for k in middle]))
        columns = [
            TextColumn(f"{arm},\nn (%)", [numbers.count_and_share(count, total) for count in of_arm])
            for arm, of_arm, total in zip(arms, counts.tolist(), totals.tolist(), strict=True)
        ]
        table = TextTable("The outcome, from its lowest category", [TextColumn("Category", labels, False), *columns])
        return ArmWords(findings, tables={"categories": table})

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> OrdinalModel:
        return OrdinalModel(self, strata, effects, setting)

    def _describe(self) -> list[str]:
        total = sum(self.control_probabilities)
        shares = listing((percent(each / total) for each in self.control_probabilities), most=MOST_LEVELS)
        return [
            f"Ordinal, with {len(self.control_probabilities)} categories whose marginal probabilities on control are "
            f"{shares}, from lowest to highest.",
            "The odds of a higher category are proportional within strata.",
            *describe_shifts("Prognostic shifts of the log-odds", self.prognosis),
            *self._describe_dropout(),
        ]


def _check_probabilities(given: Any) -> tuple[float, ...]:
    name = "control_probabilities"
    if not _checks.is_list(given) or isinstance(given, set | frozenset):
        raise TypeError(
            f"{name} must list the probability of each category, from lowest to highest; got {_checks.shown(given)}"
        )
    values = tuple(_checks.number(f"each of {name}", _checks.plain(each), at_least=0, at_most=1) for each in given)
    _checks.integer(f"the number of categories in {name}", len(values), 2, MOST_CATEGORIES)
    total = math.fsum(values)
    if round(abs(total - 1), 12) > min(ROUNDING * len(values), MOST_ROUNDING):
        advice = " (give each category's own, not cumulative ones)" if 1 in (values[0], values[-1]) else ""
        raise ValueError(f"{name} must sum to 1; got a sum of {total:.7g}{advice}")
    if np.count_nonzero(values) < 2:
        raise ValueError(f"{name} must give at least two categories a probability above 0; got {_checks.shown(given)}")
    return values
