"""The kernels' naive twins: the definitions written out one participant at a time, with NumPy's own generator."""

import functools
import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy import stats

import sigacy as sg

MASK = 2**64 - 1


def mix(x):
    x &= MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def stream(key, index, substream, draws):
    """[draw, lane]: 64-bit words from eight of NumPy's SFC64 generators."""
    key, lanes = [int(word) for word in key], []
    a = mix(key[0] + index)
    for lane in range(8):
        b = mix((key[1] + 8 * substream + lane) & MASK ^ a)
        generator = np.random.SFC64()
        state = np.array([a, b, mix(key[2] + b), 1], np.uint64)
        generator.state = {"bit_generator": "SFC64", "state": {"state": state}, "has_uint32": 0, "uinteger": 0}
        lanes.append(generator.random_raw(12 + draws)[12:])
    return np.stack(lanes, axis=1)


def trial_numbers(key, trial, n, dtype, substream=0):
    """One trial's share of its tile's stream."""
    words = stream(key, trial // 32, substream, n * np.dtype(dtype).itemsize // 2)
    return words.view(dtype).reshape(n, 32)[:, trial % 32].tolist()


def spare_word(key, trial, participant, k=0):
    return mix(mix(int(key[2]) ^ trial << 20 ^ participant) + (k + 1) * 0x9E3779B97F4A7C15)


def uniform(word):
    return ((word >> 12) + 0.5) / 2**52


def ziggurat():
    """The half-widths of 256 layers of equal area under exp(-x^2 / 2), from the bottom, and then 0."""
    tail_start = 3.6541528853610088
    area = tail_start * math.exp(-(tail_start**2) / 2) + math.sqrt(2 * math.pi) * stats.norm.sf(tail_start)
    widths = [area / math.exp(-(tail_start**2) / 2), tail_start]
    while len(widths) < 256:
        widths.append(math.sqrt(-2 * math.log(math.exp(-(widths[-1] ** 2) / 2) + area / widths[-1])))
    return [*widths, 0.0]


def normal(widths, word, spare_words):
    """One number by the ziggurat, and the way that it was found."""
    layer = word % 256
    x = (((word >> 11) + Fraction(1, 2)) / 2**52 - 1) * widths[layer]
    if abs(x) < widths[layer + 1]:
        return x, "core"
    while layer == 0:
        height, excess = uniform(next(spare_words)), -math.log(uniform(next(spare_words))) / widths[1]
        if height < math.exp(-(excess**2) / 2):
            return math.copysign(widths[1] + excess, x), "tail"
    floor, ceiling, curve = (math.exp(-(at**2) / 2) for at in (widths[layer], widths[layer + 1], x))
    if floor + uniform(next(spare_words)) * (ceiling - floor) < curve:
        return x, "edge"
    return normal(widths, next(spare_words), spare_words)[0], "again"


@functools.cache
def exact(weight):
    return Fraction(weight).limit_denominator(1000)


class Ledger:
    """The state of a rule. Counts may be arrays over paths. A participant is a mapping of factor to level."""

    def __init__(self, rule):
        self.rule, self.imbalance, self.arrived = rule, Counter(), Counter()

    def terms(self, participant):
        weights = getattr(self.rule, "weights", None) or {}
        yield "overall", getattr(self.rule, "overall_weight", 0)
        yield tuple(participant.values()), getattr(self.rule, "stratum_weight", 0)
        for factor, level in participant.items():
            yield f"{factor}={level}", weights.get(factor, 1)

    def vote(self, participant):
        if isinstance(self.rule, sg.SimpleRandomization) or self.arrived["overall"] < self.rule.burn_in:
            return 0
        voice = np.sign if self.rule.measure == "range" else lambda imbalance: imbalance
        # 3,000 clears the denominators of every weight in the tests.
        return sum(int(3000 * exact(weight)) * voice(self.imbalance[term]) for term, weight in self.terms(participant))

    def block(self, participant):
        """Places left in the participant's block, and how many of them are for treatment."""
        stratum = tuple(participant.values())
        places = self.rule.size - self.arrived[stratum] % self.rule.size
        return places, (places - self.imbalance[stratum]) // 2

    def probability(self, participant):
        if isinstance(self.rule, sg.PermutedBlocks):
            places, for_treatment = self.block(participant)
            return for_treatment / places
        vote = self.vote(participant)
        return 0.5 if vote == 0 else self.rule.p if vote < 0 else 1 - self.rule.p

    def record(self, participant, arm):
        for term, _ in self.terms(participant):
            self.imbalance[term] = self.imbalance[term] + 2 * arm - 1
            self.arrived[term] += 1


def probabilities(rule, participants, arms):
    """Of treatment, for each participant along one path."""
    ledger, found = Ledger(rule), []
    for participant, arm in zip(participants, arms, strict=True):
        found.append(ledger.probability(participant))
        ledger.record(participant, int(arm))
    return np.array(found)


def law(rule, participants):
    """Every path, with the first participant's arm varying slowest, and its exact probability."""
    paths = np.array(list(itertools.product([0, 1], repeat=len(participants))))
    chances = np.array([probabilities(rule, participants, path) for path in paths]).clip(0, 1)
    return paths, np.where(paths, chances, 1 - chances).prod(axis=1)


def allocate_trial(rule, participants, coins):
    """One trial's arms from its 32-bit coins."""
    ledger, arms = Ledger(rule), []
    for participant, coin in zip(participants, coins, strict=True):
        if isinstance(rule, sg.PermutedBlocks):
            places, for_treatment = ledger.block(participant)
            arm = coin * places >> 32 < for_treatment
        elif vote := ledger.vote(participant):
            arm = (coin < round(rule.p * 2**32)) == (vote < 0)
        else:
            arm = coin >= 2**31
        ledger.record(participant, int(arm))
        arms.append(int(arm))
    return arms


def sheaf_of_paths(rule, participants, key, trial, sheaf):
    """[path, participant]: 512 paths, from the bits of their stream."""
    words = iter(stream(key, trial, sheaf, 60 * len(participants) + 500))
    path_of_bit = np.arange(512).reshape(64, 8).T.ravel()

    def draw():
        return np.unpackbits(next(words).view(np.uint8), bitorder="little")[path_of_bit].astype(int)

    ledger, arms = Ledger(rule), []
    for participant in participants:
        if isinstance(rule, sg.PermutedBlocks):
            places, for_treatment = ledger.block(participant)
            place = np.full(512, places)
            while (place >= places).any():
                drawn = sum(draw() << k for k in range((places - 1).bit_length()))
                place = np.where(place >= places, drawn, place)
            arm = (place < for_treatment).astype(int)
        else:
            fair, follows = _coins(getattr(rule, "p", 0.5), draw)
            vote = ledger.vote(participant)
            arm = np.where(vote == 0, fair, follows == (vote < 0)).astype(int)
        ledger.record(participant, arm)
        arms.append(arm)
    return np.array(arms).T


def _coins(p, draw):
    """A uniform number is drawn digit by digit, as p's digit flipped by a random bit, and compared with p."""
    digits = [int(digit) for digit in f"{int(p % 1 * 2**53):053b}".rstrip("0") or "0"]
    flips = [draw() for _ in digits[:11]]
    while len(flips) < len(digits) and not np.any(flips, axis=0).all():
        flips += [draw() for _ in digits[len(flips) : len(flips) + 3]]
    number = sum((flip ^ digit) / 2 ** (k + 1) for k, (flip, digit) in enumerate(zip(flips, digits, strict=False)))
    return flips[0], np.where(np.any(flips, axis=0), number < p, p == 1)
