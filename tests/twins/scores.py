"""Scores, variances and tails of one trial at a time, written for plainness. The kernels are tested against these."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats


def indicators(levels, count=None):
    """A column for each level: each that occurs, or each from 0 to count - 1."""
    return (np.asarray(levels)[:, None] == (np.unique(levels) if count is None else np.arange(count))).astype(float)


def coefficients(x, w):
    return np.linalg.lstsq(x, w, rcond=1e-10)[0]


def residual(w, columns, observed=None):
    """Of least squares on an intercept and the columns; 0 where not observed."""
    observed = np.ones(len(w), bool) if observed is None else observed
    x, r = np.column_stack([np.ones(len(w)), *columns])[observed], np.zeros(len(w))
    r[observed] = w[observed] - x @ coefficients(x, w[observed])
    return r


def tally(shape, places, values):
    """Each trial's values added up at their places. All are [participant, trial]; the result is [*shape, trial]."""
    total = np.zeros((*shape, values.shape[1]))
    for i, t in np.ndindex(values.shape):
        total[(*(place[i, t] for place in places), t)] += values[i, t]
    return total


def variance_on_strata(r, strata, gamma):
    sizes = np.bincount(strata, minlength=len(gamma))
    means = np.bincount(strata, r, len(gamma)) / np.maximum(sizes, 1)
    u, e, occupied = np.sqrt(sizes) * means, r - means[strata], sizes > 0
    freedom = len(r) - occupied.sum()
    kappa = max(0, (len(r) - np.diag(gamma)[occupied].sum()) / freedom) if freedom else 0
    return (u @ gamma @ u + kappa * e @ e) / 4


def reconstructed(gamma, xi, margins, sizes):
    r = np.sqrt(sizes)[:, None] * margins.T
    if np.linalg.matrix_rank(r) < len(margins):
        return gamma
    q = r @ np.linalg.inv(r.T @ r)
    across = np.eye(len(gamma)) - q @ r.T
    return across @ gamma @ across + q @ xi @ q.T


def centred_effects(w, by_factor):
    """Least squares on the main effects. ``by_factor`` holds each factor's indicators, as [participant, level].

    Returns the mean of w and then each factor's effects, centred by the levels' sizes, and the residual.
    """
    x = np.hstack(by_factor)
    fitted = coefficients(x, w)
    effects = np.split(fitted, np.cumsum([each.shape[1] for each in by_factor])[:-1])
    centred = [beta - (each @ beta).mean() for beta, each in zip(effects, by_factor, strict=True)]
    return np.concatenate([[w.mean()], *centred]), w - x @ fitted


def with_overall(by_factor):
    return np.column_stack([np.ones(len(by_factor[0])), *by_factor])


def variance_on_margins(r, by_factor, g, kappa, offset, slope, rho=0.5):
    """V_0 = u'Gu + kappa v e'e, with u = beta sqrt(N), and the correction for the levels' sizes."""
    (beta, e), sizes = centred_effects(r, by_factor), with_overall(by_factor).sum(axis=0)
    u = beta * np.sqrt(sizes)
    return u @ g @ u + beta**2 @ ((sizes > 0) * (offset + slope * sizes)) + kappa * rho * (1 - rho) * e @ e


class MarginCalibration(NamedTuple):
    imbalance: np.ndarray  # G
    agreement: np.ndarray
    kappa: float


def calibration_on_margins(replicates, rho=0.5):
    """Each replicate is the factors' indicators, and the arms on two paths as [path, participant]."""
    scaled, agreements, occupied, unexplained, freedom = [], [], [], [], []
    for by_factor, arms in replicates:
        x, paths = with_overall(by_factor), arms - rho
        sizes = x.sum(axis=0)
        occupied.append(sizes > 0)
        agreements.append(paths[0] * paths[1] @ x / np.sqrt(len(x)))
        for c in paths:
            scaled.append(c @ x / np.sqrt(np.maximum(sizes, 1)))
            unexplained.append(np.sum(residual(c, by_factor) ** 2))
            freedom.append(len(x) - np.linalg.matrix_rank(x))
    scaled, agreements, q = np.array(scaled), np.array(agreements), np.mean(occupied, axis=0)
    q[q == 0] = 1
    return MarginCalibration(
        scaled.T @ scaled / len(scaled) / np.sqrt(np.outer(q, q)),
        agreements.T @ agreements / len(agreements),
        np.mean(unexplained) / (rho * (1 - rho) * np.mean(freedom)),
    )


def line_of_squares(imbalances, sizes):
    """The constant and slope of I^2 on N over a level's replicates, by least squares with weights 1 / N."""
    imbalances, sizes = imbalances[sizes > 0], sizes[sizes > 0]
    return np.polynomial.polynomial.polyfit(sizes, imbalances**2, 1, w=sizes**-0.5)


def lattice_tail(statistic, sd, events, side, treated_law, can_recur=False):
    n, total = len(treated_law) - 1, 0
    for k in np.flatnonzero(treated_law):
        most = events if can_recur else 1  # that one participant can have
        t = np.array([x for x in range(events + 1) if x <= most * k and events - x <= most * (n - k)]) - k * events / n
        mass = stats.norm.cdf((t + 0.5) / sd) - stats.norm.cdf((t - 0.5) / sd)
        extreme = side * t >= side * statistic - 1e-9 if side else np.abs(t) >= abs(statistic) - 1e-9
        total += treated_law[k] * mass[extreme].sum() / mass.sum()
    return total


LEAST_SURVIVAL = 1e-9  # of an arm at a tie, while the other has anyone at risk


def null_risks(events, at_risk, ratio):
    """The risks on control and on treatment that are charged at one time. ``at_risk`` is by arm."""
    if events == 1:
        return np.array([1, ratio]) / (at_risk @ [1, ratio])

    def risks(hazard):
        return -np.expm1(-hazard * np.array([1, ratio]))

    if events == at_risk.sum():
        return np.ones(2)
    hazard = optimize.brentq(lambda hazard: at_risk @ risks(hazard) - events, 0, 100 / min(ratio, 1), xtol=1e-300)
    return np.minimum(risks(hazard), 1 - LEAST_SURVIVAL)


def expected_in_turn(events, at_risk, ratio):
    """The treated events, when each event in turn is shared between the arms by their hazards."""
    if events == at_risk.sum():
        return at_risk[1]
    left, least = at_risk.astype(float), LEAST_SURVIVAL * at_risk * (events > 1)
    for _ in range(events):
        left -= left * [1, ratio] / (left @ [1, ratio])
        shortfall = np.maximum(least - left, 0)
        left += shortfall - shortfall[::-1]
    return at_risk[1] - left[1]


def event_times(times, events, treated, ratio):
    """For each time of an event: the time, the risk on control and on treatment, the treated events less those
    expected, its variance, the treated share of one more event, and the single events that the time is worth. As
    [quantity, time]."""
    rows = []
    for time in np.unique(times[events == 1]):
        at_risk, struck = np.bincount(treated[times >= time], minlength=2), treated[(times == time) & (events == 1)]
        count, size = len(struck), at_risk.sum()
        risks = null_risks(count, at_risk, ratio)
        if count == 1:
            share, worth = at_risk[1] * risks[1], 1
            variance = share * (1 - share)
        elif count == size:
            share = worth = variance = 0
        else:
            slopes = at_risk * [1, ratio] * (1 - risks)  # of each arm's expected events, in the hazard
            share, worth = slopes[1] / slopes.sum(), count * (size - count) / (size - 1)
            variance = np.array([share, 1 - share]) ** 2 @ (at_risk * risks * (1 - risks)) * size / (size - 1)
        excess = struck.sum() - expected_in_turn(count, at_risk, ratio)
        rows.append([time, *risks, excess, variance, share, worth])
    return np.array(rows, float).reshape(-1, 7).T


def logrank_scores(times, events, treated, ratio):
    """The event less the risks that were charged up to the participant's time. A negative time is never at risk."""
    when, *risks = event_times(times, events, treated, ratio)[:3]
    return events - np.array([risks[arm][when <= time].sum() for time, arm in zip(times, treated, strict=True)])


def stratified_logrank(times, events, treated, strata, ratio):
    """The treated events less those expected, and the variance of that."""
    return sum(
        event_times(times[inside], events[inside], treated[inside], ratio)[3:5].sum(axis=1)
        for inside in indicators(strata).T.astype(bool)
    )
