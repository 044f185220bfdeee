"""The general allocator's naive twin: each rule's definition, in exact fractions, one participant at a time."""

import copy
from collections import defaultdict
from fractions import Fraction
from statistics import pvariance

import numpy as np

import sigacy as sg
from tests.twins import allocation as naive


class Minimizer:
    """Minimization, or simple randomization, over lots. A participant is a mapping of factor to level."""

    def __init__(self, rule, ratio):
        self.rule, self.arrived = rule, 0
        if getattr(rule, "ratio", "scaled") == "lots":
            self.arm = [arm for arm, part in enumerate(ratio) for _ in range(part)]
            self.parts = [1] * len(self.arm)
        else:
            self.arm, self.parts = list(range(len(ratio))), list(ratio)
        self.counts = {}

    def terms(self, participant):
        return naive.Ledger(self.rule).terms(participant)

    def sums(self, participant):
        spread = pvariance if self.rule.measure == "variance" else lambda counts: max(counts) - min(counts)

        def spread_with(lot, term):
            counts = self.counts.get(term, [0] * len(self.arm))
            return spread([Fraction(count + (k == lot), self.parts[k]) for k, count in enumerate(counts)])

        terms = [(term, naive.exact(weight)) for term, weight in self.terms(participant) if weight]
        return [sum(weight * spread_with(lot, term) for term, weight in terms) for lot in range(len(self.arm))]

    def lot_chances(self, participant):
        parts, lots = self.parts, range(len(self.arm))
        by_ratio = [Fraction(part, sum(parts)) for part in parts]
        if isinstance(self.rule, sg.SimpleRandomization) or self.arrived < self.rule.burn_in:
            return by_ratio
        sums, p = self.sums(participant), Fraction(self.rule.p)
        best = [lot for lot in lots if sums[lot] == min(sums)]
        if len(best) == len(lots):
            return by_ratio
        if self.rule.coin == "shared":
            return [p / len(best) if lot in best else (1 - p) / (len(lots) - len(best)) for lot in lots]
        chances = [Fraction(0)] * len(lots)
        for favoured in best:
            if self.rule.coin == "han":
                is_favoured = Fraction(parts[favoured], sum(parts[lot] for lot in best))
                given = [(1 - p) * part / (sum(parts) - min(parts)) for part in parts]
            else:
                is_favoured, given = Fraction(1, len(best)), [(1 - p) / (len(lots) - 1)] * len(lots)
            given[favoured] += 1 - sum(given)
            chances = [chance + is_favoured * more for chance, more in zip(chances, given, strict=True)]
        return chances

    def choices(self, participant, allowed=None):
        """(chance, arm, lot) for each lot. On a re-run the participant may take only the ``allowed`` arms."""
        chances = self.lot_chances(participant)
        if allowed is not None:
            chances = [chance * (arm in allowed) for chance, arm in zip(chances, self.arm, strict=True)]
            chances = chances if any(chances) else [Fraction(arm in allowed) for arm in self.arm]
        return [(chance / sum(chances), self.arm[lot], lot) for lot, chance in enumerate(chances)]

    def record(self, participant, lot):
        for term, _ in self.terms(participant):
            counts = self.counts.get(term, [0] * len(self.arm))
            self.counts = self.counts | {term: [count + (k == lot) for k, count in enumerate(counts)]}
        self.arrived += 1

    def numbers(self, take, words):
        """For each participant: a byte of the stream, and their own word."""
        return zip(take(np.int8, len(words)), words, strict=True)

    def draw(self, participant, allowed, numbers):
        coin, word = numbers
        number = Fraction((coin + 128) << 55 | word >> 9, 2**63)
        for chance, arm, lot in self.choices(participant, allowed):
            number -= chance
            if number < 0:
                self.record(participant, lot)
                return arm
        raise AssertionError


class Blocks:
    """A stratum's open block is the list of its places. On a re-run only the comparison's two arms have any."""

    def __init__(self, rule, ratio):
        self.sizes, self.ratio, self.left = np.atleast_1d(rule.size).tolist(), ratio, {}

    def blocks(self, participant, allowed):
        if left := self.left.get(tuple(participant.values())):
            return [left]
        lots = [arm for arm, part in enumerate(self.ratio) for _ in range(part) if allowed is None or arm in allowed]
        return [sorted(lots * (size // sum(self.ratio))) for size in self.sizes]

    def choices(self, participant, allowed=None):
        """(chance, arm, the places then left)."""
        if allowed is not None and len(allowed) == 1:
            return [(1, allowed[0], self.left.get(tuple(participant.values())))]
        blocks = self.blocks(participant, allowed)
        return [
            (Fraction(block.count(arm), len(block) * len(blocks)), arm, _without(block, block.index(arm)))
            for block in blocks
            for arm in set(block)
        ]

    def record(self, participant, left):
        self.left = self.left | {tuple(participant.values()): left}

    def numbers(self, take, words):
        """For each participant: one for the block's size, if that is random, and one for the place."""
        each = min(len(self.sizes), 2)
        return np.reshape(take(np.uint32, each * len(words)), (-1, each)).tolist()

    def draw(self, participant, allowed, numbers):
        if allowed is not None and len(allowed) == 1:
            return allowed[0]
        blocks = self.blocks(participant, allowed)
        block = blocks[numbers[0] * len(blocks) >> 32]
        place = numbers[-1] * len(block) >> 32
        self.record(participant, _without(block, place))
        return block[place]


def _without(block, place):
    return block[:place] + block[place + 1 :]


def start(rule, ratio):
    return (Blocks if isinstance(rule, sg.PermutedBlocks) else Minimizer)(rule, ratio)


def allowed_arms(recorded, treatment):
    """On the re-run of one comparison."""
    return [(0, treatment) if arm in (0, treatment) else (int(arm),) for arm in recorded]


def law(rule, ratio, participants, allowed=None):
    """The exact probability of every path, as an array with an axis for each participant's arm."""
    found = defaultdict(Fraction)

    def extend(state, path, probability):
        if len(path) == len(participants):
            found[path] += probability
            return
        participant = participants[len(path)]
        for chance, arm, outcome in state.choices(participant, allowed and allowed[len(path)]):
            if chance:
                following = copy.copy(state)
                following.record(participant, outcome)
                extend(following, (*path, arm), probability * chance)

    extend(start(rule, ratio), (), Fraction(1))
    probabilities = np.zeros((len(ratio),) * len(participants))
    for path, probability in found.items():
        probabilities[path] = probability
    return probabilities


def _run(rule, ratio, participants, allowed, take, words):
    state, allowed = start(rule, ratio), allowed or [None] * len(participants)
    return [state.draw(*each) for each in zip(participants, allowed, state.numbers(take, words), strict=True)]


def trial(rule, ratio, participants, key, number, substream, allowed=None):
    """One simulated trial's arms, from its random numbers."""

    def take(dtype, count):
        if dtype is np.int8:
            return [value >> 8 for value in take(np.int16, count)]
        return naive.trial_numbers(key, number, count, dtype, substream)

    words = [naive.spare_word(key, number, i, substream) for i in range(len(participants))]
    return _run(rule, ratio, participants, allowed, take, words)


def path(rule, ratio, participants, key, trial, number, allowed=None):
    """One path's arms, from its random numbers."""

    def take(dtype, count):
        drawn = naive.stream(key, trial, number // 512, 8 * count * np.dtype(dtype).itemsize)
        return drawn.view(dtype).reshape(count, 512)[:, number % 512].tolist()

    words = [naive.spare_word(key, trial, i, number) for i in range(len(participants))]
    return _run(rule, ratio, participants, allowed, take, words)


def _scaled(p, **settings):
    return sg.Minimization(p, ratio="scaled", **settings)


# A rule and a ratio for each measure, coin and kind of ratio, and for each size of lane and way to draw.
DESIGNS = {
    "2:1": (sg.Minimization(), (1, 2)),
    "three arms": (sg.Minimization(), (1, 1, 1)),
    "three arms, variance": (sg.Minimization(0.7, measure="variance", weights={"a": 2}), (1, 1, 1)),
    "three arms, shared": (sg.Minimization(0.9, coin="shared", overall_weight=0), (1, 1, 1)),
    "three arms, deterministic": (sg.Minimization(1), (1, 1, 1)),
    "three arms, weak": (sg.Minimization(0.4, burn_in=2, stratum_weight=1), (1, 1, 1)),
    "2:1:1, heavy weights": (sg.Minimization(0.85, weights={"a": 150}), (2, 1, 1)),
    "four arms": (sg.Minimization(0.85), (1, 1, 1, 1)),
    "3:2, shared variance": (sg.Minimization(0.9, measure="variance", coin="shared"), (2, 3)),
    "scaled": (_scaled(0.85), (1, 2)),
    "scaled variance": (_scaled(0.85, measure="variance"), (2, 1)),
    "scaled, shared": (_scaled(0.8, coin="shared"), (1, 2, 2)),
    "Han": (_scaled(0.7, coin="han", weights={"a": 3}), (1, 2, 3)),
    "Han, variance": (_scaled(0.7, coin="han", measure="variance", burn_in=1), (3, 4, 5)),
    "blocks at 2:1": (sg.PermutedBlocks(3), (1, 2)),
    "blocks of three arms": (sg.PermutedBlocks(4), (2, 1, 1)),
    "random blocks": (sg.PermutedBlocks([2, 4, 6]), (1, 1)),
    "random blocks of three arms": (sg.PermutedBlocks([3, 6]), (1, 1, 1)),
    "simple": (sg.SimpleRandomization(), (1, 2, 3)),
}
LARGE_DESIGNS = {
    "seven lots": (sg.Minimization(0.6), (3, 2, 2)),
    "twelve lots": (sg.Minimization(0.6, measure="variance"), (5, 7)),
    "eight arms": (_scaled(0.7, coin="han"), (4, 2, 1, 1, 1, 1, 1, 1)),
    "eight arms in blocks": (sg.PermutedBlocks([8, 16]), (1,) * 8),
    "largest sums": (_scaled(0.5, coin="han", measure="variance", overall_weight=19_000), (1, 5, 6)),
}


def arms_of(ratio):
    return {f"arm {k}": part for k, part in enumerate(ratio)}
