# Times to an event. Arrays are [trial, participant], as sorting prefers, and order[trial] lists the participants by
# rising time. Someone censored at the time of an event is at risk for it. Someone who is left out, for want of an
# outcome or for being in another arm, has a negative time and no event, and so is never at risk.
#
# At a hazard ratio b, with n0 at risk on control and n1 on treatment, a single event falls on treatment with the
# chance h = b n1 / (n0 + b n1). Several events at one time are taken as a `Tie`.

from libc.math cimport expm1

cdef enum:
    KEY_INDEX_BITS = 17  # hold a participant's number, as there are at most 100,000
    MOST_TIE_STEPS = 100  # of Newton's method, which takes about 5, and 30 at the most extreme ratio

cdef double TIE_PRECISION = 1e-14
# Where a whole arm has the event, the statistic nears 0 as b goes to an end of its range. So that it does not get
# there by rounding, which would pass for a finite estimate, at least this share of each arm is expected to survive.
cdef double LEAST_SURVIVAL = 1e-9


cdef struct Tie:
    double control_risk  # p0
    double treated_risk  # p1
    double share  # w
    double variance


cdef Tie tie_of(double events, double controls, double treated, double ratio) noexcept nogil:
    """The null model for d > 1 events that were found together, as at a visit, among n = n0 + n1 at risk.

    If control met a hazard x since the time before, the arms' risks are p0 = 1 - exp(-x) and p1 = 1 - exp(-b x), and
    x solves n0 p0 + n1 p1 = d. One more event would add w to n1 p1, where w = b n1 q1 / (n0 q0 + b n1 q1) and
    q = 1 - p. So the treated events less n1 p1 have the variance (1 - w)^2 n1 p1 q1 + w^2 n0 p0 q0. That is multiplied
    by n / (n - 1), which makes it hypergeometric at b = 1.
    """
    cdef double size = controls + treated, hazard = 0
    cdef double p0 = 0, p1 = 0, q0 = 1, q1 = 1, step, share, variance
    if ratio == 1 or events == size or controls == 0 or treated == 0:  # all who are at risk have the same risk
        p0, share = events * (1 / size), treated * (1 / size)
        return Tie(p0, p0, share, events * share * (1 - share) * (size - events) / (size - 1))
    for _ in range(MOST_TIE_STEPS):  # the expected events are concave in x, so no step passes the root
        step = (events - controls * p0 - treated * p1) / (controls * q0 + ratio * treated * q1)
        if step <= TIE_PRECISION * hazard:
            break
        hazard += step
        p0, p1, q0, q1 = -expm1(-hazard), -expm1(-ratio * hazard), exp(-hazard), exp(-ratio * hazard)
    q0, q1 = max(q0, LEAST_SURVIVAL), max(q1, LEAST_SURVIVAL)
    p0, p1 = min(p0, 1 - LEAST_SURVIVAL), min(p1, 1 - LEAST_SURVIVAL)
    share = ratio * treated * q1 / (controls * q0 + ratio * treated * q1)
    variance = (1 - share) * (1 - share) * treated * p1 * q1 + share * share * controls * p0 * q0
    return Tie(p0, p1, share, variance * size / (size - 1))


cdef double expected_one_by_one(double events, double controls, double treated, double ratio) noexcept nogil:
    """The treated events to expect of a tie, if each event in turn takes h from the treated and 1 - h from control.

    In a large risk set this is n1 p1. In a small one n1 p1 is biased, and a sum over many strata adds that bias up.
    """
    cdef double left = controls + treated, treated_left = treated
    if events == left or controls == 0 or treated == 0:
        return events * treated / left
    for _ in range(<Py_ssize_t>events):
        treated_left -= ratio * treated_left / (left - treated_left + ratio * treated_left)
        left -= 1
        treated_left = min(max(treated_left, LEAST_SURVIVAL * treated), left - LEAST_SURVIVAL * controls)
    return treated - treated_left


def sort_keys(const double[:, ::1] times, int64_t[:, ::1] keys):
    """Whole numbers that sort nearly as the times do: each time's leading bits, and then the participant's number.

    Sorting these is several times faster than an indirect sort of the times. `order_from_keys` finishes the work.
    """
    cdef Py_ssize_t trial, i
    cdef const int64_t *time_bits
    cdef int64_t *key
    cdef int64_t leading = ~((<int64_t>1 << KEY_INDEX_BITS) - 1)
    with nogil:
        for trial in range(times.shape[0]):
            time_bits, key = <const int64_t *>&times[trial, 0], &keys[trial, 0]
            for i in range(times.shape[1]):
                key[i] = (time_bits[i] & leading) | i


def order_from_keys(const double[:, ::1] times, int64_t[:, ::1] keys):
    """Turn sorted keys into the order, in place. An insertion sort mends the rare times that share leading bits."""
    cdef Py_ssize_t trial, k, place
    cdef int64_t participant
    cdef int64_t *order
    cdef const double *time
    with nogil:
        for trial in range(times.shape[0]):
            order, time = &keys[trial, 0], &times[trial, 0]
            for k in range(times.shape[1]):
                participant, place = order[k] & ((<int64_t>1 << KEY_INDEX_BITS) - 1), k
                while place > 0 and unlikely(time[order[place - 1]] > time[participant]):
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = participant


def logrank_scores(
    const double[:, ::1] times, const uint8_t[:, ::1] events, const int64_t[:, ::1] order,
    const uint8_t[:, ::1] treated, double ratio, double[:, ::1] scores, double[:, ::1] sums,
):
    """The response at a hazard ratio b: W = event - the sum of the participant's risks at the times of events.

    At a single event the risk is b^A / (n0 + b n1), as in Breslow's estimate, and at a tie it is p0 or p1. At b = 1
    the sum is the pooled Nelson-Aalen estimate, and W is the log-rank score.

    scores  [trial, participant]: receives W
    sums    [3, trial]: receives the number of events, the sum of h or w over them, and the variance of the treated
            participants' total W. A tie counts as the d (n - d) / (n - 1) single events that would tell as much.
    """
    cdef Py_ssize_t trial, i, k, start, stop, n = order.shape[1]
    cdef const int64_t *ranked
    cdef const double *time
    cdef const uint8_t *event
    cdef const uint8_t *arm
    cdef double *score
    cdef double hazard, count, share, worth, all_events, expected, variance, inverse_risk
    cdef double arm_weight[2]
    cdef double tied_risks[2]  # a participant's risks add up to arm_weight * hazard + tied_risks
    cdef int32_t tied_events, tied_treated, treated_at_risk
    cdef Tie tie
    arm_weight[0], arm_weight[1] = 1, ratio
    with nogil:
        for trial in range(order.shape[0]):
            ranked, time, event = &order[trial, 0], &times[trial, 0], &events[trial, 0]
            arm, score = &treated[trial, 0], &scores[trial, 0]
            hazard = tied_risks[0] = tied_risks[1] = all_events = expected = variance = 0
            treated_at_risk = start = 0
            for i in range(n):
                treated_at_risk += arm[i]
            while start < n:
                while start + 1 < n and time[ranked[start + 1]] != time[ranked[start]]:  # the usual case, kept short
                    i = ranked[start]
                    inverse_risk = 1 / (n - start - treated_at_risk + ratio * treated_at_risk)
                    share, count = ratio * treated_at_risk * inverse_risk, event[i]
                    hazard += count * inverse_risk
                    all_events += count
                    expected += count * share
                    variance += count * share * (1 - share)
                    treated_at_risk -= arm[i]
                    score[i] = count - arm_weight[arm[i]] * hazard - tied_risks[arm[i]]
                    start += 1
                i = ranked[start]
                tied_events, tied_treated, stop = event[i], arm[i], start + 1
                while stop < n and unlikely(time[ranked[stop]] == time[i]):
                    tied_events += event[ranked[stop]]
                    tied_treated += arm[ranked[stop]]
                    stop += 1
                if unlikely(tied_events > 1):
                    tie = tie_of(tied_events, n - start - treated_at_risk, treated_at_risk, ratio)
                    worth = tied_events * <double>(n - start - tied_events) / (n - start - 1)
                    if ratio == 1:  # one sum then serves both arms, and rounds alike in both
                        hazard += tie.control_risk
                    else:
                        tied_risks[0] += tie.control_risk
                        tied_risks[1] += tie.treated_risk
                    all_events += worth
                    expected += worth * tie.share
                    variance += tie.variance
                else:
                    inverse_risk = 1 / (n - start - treated_at_risk + ratio * treated_at_risk)
                    share = ratio * treated_at_risk * inverse_risk
                    hazard += tied_events * inverse_risk
                    all_events += tied_events
                    expected += tied_events * share
                    variance += tied_events * share * (1 - share)
                score[i] = event[i] - arm_weight[arm[i]] * hazard - tied_risks[arm[i]]
                if unlikely(stop > start + 1):
                    for k in range(start + 1, stop):
                        i = ranked[k]
                        score[i] = event[i] - arm_weight[arm[i]] * hazard - tied_risks[arm[i]]
                treated_at_risk -= tied_treated
                start = stop
            sums[0, trial], sums[1, trial], sums[2, trial] = all_events, expected, variance


def stratified_logrank(
    const double[:, ::1] times, const uint8_t[:, ::1] events, const int64_t[:, ::1] order,
    const uint8_t[:, ::1] treated, const int32_t[:, :] strata, Py_ssize_t stratum_count, double ratio,
    double[::1] excess, double[::1] variance,
):
    """The log-rank test of a hazard ratio b, summed over the strata of a stratified test.

    excess    [trial]: receives the treated events, minus h for each single event and `expected_one_by_one` for each tie
    variance  [trial]: receives the sum of h (1 - h) over the single events, and of the ties' variances
    """
    cdef Py_ssize_t trial, k, i, stratum, start, stop
    cdef Scratch scratch = Scratch()
    cdef size_t table_bytes = sizeof(double) * stratum_count
    cdef double *at_risk = <double *>scratch.take(table_bytes)
    cdef double *treated_at_risk = <double *>scratch.take(table_bytes)
    cdef double *tied_events = <double *>scratch.take(table_bytes)
    cdef double share, size, count, controls
    with nogil:
        memset(tied_events, 0, table_bytes)
        for trial in range(order.shape[0]):
            memset(at_risk, 0, table_bytes)
            memset(treated_at_risk, 0, table_bytes)
            excess[trial] = variance[trial] = 0
            stop = order.shape[1]
            while stop > 0 and times[trial, order[trial, stop - 1]] >= 0:  # from the last time back to the first
                start = stop - 1
                while start > 0 and times[trial, order[trial, start - 1]] == times[trial, order[trial, start]]:
                    start -= 1
                for k in range(start, stop):
                    i = order[trial, k]
                    stratum = strata[trial, i]
                    at_risk[stratum] += 1
                    treated_at_risk[stratum] += treated[trial, i]
                    tied_events[stratum] += events[trial, i]
                    excess[trial] += events[trial, i] * treated[trial, i]
                for k in range(start, stop):
                    stratum = strata[trial, order[trial, k]]
                    count, size = tied_events[stratum], at_risk[stratum]
                    if unlikely(count > 1 and ratio != 1):
                        controls = size - treated_at_risk[stratum]
                        excess[trial] -= expected_one_by_one(count, controls, treated_at_risk[stratum], ratio)
                        variance[trial] += tie_of(count, controls, treated_at_risk[stratum], ratio).variance
                        tied_events[stratum] = 0
                    elif count > 0:  # a single event, or the hypergeometric law
                        share = ratio * treated_at_risk[stratum] / (size + (ratio - 1) * treated_at_risk[stratum])
                        excess[trial] -= count * share
                        variance[trial] += count * share * (1 - share) * (size - count) / max(size - 1, 1.0)
                        tied_events[stratum] = 0
                stop = start
