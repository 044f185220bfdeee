"""The data of a batch of trials, and its tallies at each sample size."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels, _limits
from sigacy._kernels.inputs import Flags, Floats, Indices, Tally


class Participants(NamedTuple):
    """Who enrolled, as [participant, trial]. Tallies are kept by group: a stratum, or one that the trial met."""

    strata: Indices
    groups: Indices
    group_strata: Indices  # [group, trial], or one column for all trials

    @classmethod
    def of(cls, strata: Indices, stratum_count: int) -> "Participants":
        if stratum_count <= _limits.SIGA_STRATA:
            return cls(strata, strata, np.arange(stratum_count, dtype=np.int32)[:, None])
        groups = np.empty_like(strata)
        group_strata = np.empty((min(stratum_count, len(strata)), strata.shape[1]), np.int32)
        _kernels.active.number_groups(strata, groups, group_strata)
        return cls(strata, groups, group_strata)

    @property
    def group_count(self) -> int:
        return len(self.group_strata)


class Survival(NamedTuple):
    """Times and event indicators as [effect, trial, participant], and the order that sorts the times."""

    times: Floats
    events: Flags
    order: NDArray[np.int64]


class Responses(NamedTuple):
    values: Floats  # [effect, participant, trial], 0 where the outcome is missing
    binary: bool = False
    survival: Survival | None = None

    @classmethod
    def of_times(cls, times: Floats, events: Flags) -> "Responses":
        """Log-rank scores. A missing outcome is a negative time with no event: never at risk, so its score is 0."""
        order = np.argsort(times, axis=-1).astype(np.int64, copy=False)
        scores = np.empty_like(times)
        for effect in range(len(times)):
            _kernels.active.logrank_scores(times[effect], events[effect], order[effect], scores[effect])
        return cls(np.ascontiguousarray(scores.transpose(0, 2, 1)), survival=Survival(times, events, order))


class Outcomes(NamedTuple):
    """``responses`` is a function of n when a participant's response depends on how many others enrol."""

    responses: Responses | Callable[[int], Responses]
    missing: NDArray[np.bool_] | None = None  # [participant, trial]
    covariates: Floats | None = None  # [covariate, participant, trial], 0 where the outcome is missing


class Sample(NamedTuple):
    """A batch of trials, cut off at one sample size."""

    participants: Participants
    arms: Flags
    responses: Responses
    tally: Tally


def samples(participants: Participants, arms: Flags, outcomes: Outcomes, sizes: Sequence[int]) -> Iterator[Sample]:
    """The batch at each of the rising sizes. A sample's tallies are added to by the next, so use it at once."""
    kernels, groups = _kernels.active, participants.groups
    trials, group_count = arms.shape[1], participants.group_count
    cells = arms if outcomes.missing is None else arms + np.uint8(2) * outcomes.missing
    covariates = np.empty((0, *arms.shape)) if outcomes.covariates is None else outcomes.covariates

    def blank(variables: Floats) -> tuple[Floats, Floats]:
        return np.zeros((len(variables), group_count, 2, trials)), np.zeros((len(variables), trials))

    counts = np.zeros((group_count, 4, trials), np.int32)
    covariate_sums, covariate_squares = blank(covariates)
    done = 0
    for n in sizes:
        responses = outcomes.responses(n) if callable(outcomes.responses) else outcomes.responses
        start = 0 if callable(outcomes.responses) else done
        if start == 0:
            sums, squares = blank(responses.values)
        kernels.add_counts(groups, cells, done, n, counts)
        kernels.add_sums(groups, arms, responses.values, start, n, sums, squares)
        products = np.empty((0, 0, trials))
        if len(covariates):
            kernels.add_sums(groups, arms, covariates, done, n, covariate_sums, covariate_squares)
            parts = [
                np.einsum("cit,vit->cvt", covariates[:, :n], variables[:, :n], optimize=trials == 1)
                for variables in (covariates, responses.values)
            ]
            products = np.ascontiguousarray(np.concatenate(parts, axis=1))
        done = n
        rows = (groups, participants.group_strata, cells, responses.values, covariates)
        yield Sample(participants, arms, responses, Tally(n, *rows, counts, sums, squares, covariate_sums, products))
