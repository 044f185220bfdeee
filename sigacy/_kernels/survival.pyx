# Times to an event. Arrays are [trial, participant], as sorting prefers, and order[trial] lists the participants by
# rising time. Someone censored at the time of an event is at risk for it. Someone who is left out, for want of an
# outcome or for being in another arm, has a negative time and no event, and so is never at risk.

cdef enum:
    KEY_INDEX_BITS = 17  # hold a participant's number, as there are at most 100,000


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
    """The response at a hazard ratio b: W = event - b^A H(time), where H is Breslow's cumulative hazard on control.

    At b = 1, H is the pooled Nelson-Aalen estimate and W is the log-rank score. At each event, h = b n1 / (n0 + b n1)
    is the chance that it falls on treatment, where n0 and n1 are at risk on control and on treatment.

    scores  [trial, participant]: receives W
    sums    [3, trial]: receives the number of events, the sum of h over them, and the sum of h (1 - h)
    """
    cdef Py_ssize_t trial, i, k, start, stop, n = order.shape[1]
    cdef const int64_t *ranked
    cdef const double *time
    cdef const uint8_t *event
    cdef const uint8_t *arm
    cdef double *score
    cdef double hazard, step, share, all_events, expected, variance, inverse_risk
    cdef double arm_weight[2]
    cdef int32_t tied_events, tied_treated, treated_at_risk
    arm_weight[0], arm_weight[1] = 1, ratio
    with nogil:
        for trial in range(order.shape[0]):
            ranked, time, event = &order[trial, 0], &times[trial, 0], &events[trial, 0]
            arm, score = &treated[trial, 0], &scores[trial, 0]
            hazard = all_events = expected = variance = 0
            treated_at_risk = start = 0
            for i in range(n):
                treated_at_risk += arm[i]
            while start < n:
                i = ranked[start]
                tied_events, tied_treated, stop = event[i], arm[i], start + 1
                while stop < n and unlikely(time[ranked[stop]] == time[i]):
                    tied_events += event[ranked[stop]]
                    tied_treated += arm[ranked[stop]]
                    stop += 1
                inverse_risk = 1 / (n - start - treated_at_risk + ratio * treated_at_risk)
                step, share = tied_events * inverse_risk, ratio * treated_at_risk * inverse_risk
                hazard += step
                all_events += tied_events
                expected += tied_events * share
                variance += tied_events * share * (1 - share)
                score[i] = event[i] - arm_weight[arm[i]] * hazard
                if unlikely(stop > start + 1):
                    for k in range(start + 1, stop):
                        score[ranked[k]] = event[ranked[k]] - arm_weight[arm[ranked[k]]] * hazard
                treated_at_risk -= tied_treated
                start = stop
            sums[0, trial], sums[1, trial], sums[2, trial] = all_events, expected, variance


def stratified_logrank(
    const double[:, ::1] times, const uint8_t[:, ::1] events, const int64_t[:, ::1] order,
    const uint8_t[:, ::1] treated, const int32_t[:, :] strata, Py_ssize_t stratum_count, double ratio,
    double[::1] excess, double[::1] variance,
):
    """The log-rank test of a hazard ratio b, summed over the strata of a stratified test.

    With d events at one time among n0 + n1 = n at risk in a stratum, and h = b n1 / (n0 + b n1):

    excess    [trial]: receives the treated events minus the sum of d h
    variance  [trial]: receives the sum of d h (1 - h) (n - d) / (n - 1), which at b = 1 is hypergeometric
    """
    cdef Py_ssize_t trial, k, i, stratum, start, stop
    cdef Scratch scratch = Scratch()
    cdef size_t table_bytes = sizeof(double) * stratum_count
    cdef double *at_risk = <double *>scratch.take(table_bytes)
    cdef double *treated_at_risk = <double *>scratch.take(table_bytes)
    cdef double *tied_events = <double *>scratch.take(table_bytes)
    cdef double share, size, count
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
                    if count > 0:
                        share = ratio * treated_at_risk[stratum] / (size + (ratio - 1) * treated_at_risk[stratum])
                        excess[trial] -= count * share
                        variance[trial] += count * share * (1 - share) * (size - count) / max(size - 1, 1.0)
                        tied_events[stratum] = 0
                stop = start
