"""How a trial's tests become its decisions: over several comparisons, or over several looks."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sigacy._spec.arms import Arms
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.looks import Information, Looks, check_looks
from sigacy._spec.multiplicity import Multiplicity, check_multiplicity


@dataclass(frozen=True, eq=False)
class Procedure:
    """A trial without interim looks has one look, at its end."""

    multiplicity: Multiplicity
    looks: Looks | None
    fractions: tuple[float, ...]  # of the trial, at each look
    levels: tuple[float, ...]  # each look's nominal alpha; with several comparisons, the smallest
    futility: tuple[float | None, ...]  # at each look, the p-value from which the trial gives up

    @classmethod
    def checked(cls, arms: Arms, nulls: Nulls, *, multiplicity: Any, looks: Any) -> "Procedure":
        shared, planned = check_multiplicity(multiplicity, arms, nulls), check_looks(looks)
        if planned is None:
            return cls(shared, None, (1.0,), (shared.first_level,), (None,))
        if arms.count > 2:
            raise ValueError(
                f"looks cannot go with three or more arms, since stopping one comparison would change the allocation "
                f"of the others; got {arms.count} arms"
            )
        planned._check(nulls)
        fractions = tuple(planned.fractions)
        futility = planned.futility or (None,) * (len(fractions) - 1)
        return cls(shared, planned, fractions, tuple(planned._levels(nulls).tolist()), (*futility, None))

    def check_apart(self, n: int, enrolled: Sequence[int]) -> None:
        """Refuse looks that would see the same participants. ``enrolled`` is the number at each look, of n."""
        for look, (earlier, later) in enumerate(itertools.pairwise(enrolled), 1):
            if earlier == later:
                raise ValueError(
                    f"looks {look} and {look + 1} would both fall at participant {later:,} of n = {n:,}; take a larger "
                    "n, or looks that are further apart"
                )

    def as_seen(self, nulls: Nulls, seen: Information) -> "Procedure":
        """The looks so far, at the information that they had."""
        assert self.looks is not None
        futility = self.futility[: len(seen.seen)]
        return dataclasses.replace(
            self,
            fractions=seen.fractions,
            levels=self.looks._boundary(nulls, seen).levels,
            futility=(*futility[:-1], None) if self.looks._ends_at(seen) else futility,
        )

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        name = self.multiplicity.name if self.multiplicity.comparisons > 1 else None
        return {"multiplicity": name, "looks": self.looks}
