# Log-rank scores and sums, over [trial, participant] as sorting prefers. order[trial] lists the participants by
# increasing time. Someone censored at the time of an event is at risk for it.

def logrank_scores(
    const double[:, ::1] times, const uint8_t[:, ::1] events, const int64_t[:, ::1] order, double[:, ::1] out
):
    """The event indicator minus the pooled Nelson-Aalen hazard at the participant's time."""
    cdef Py_ssize_t t, k, start, stop, n = order.shape[1]
    cdef double hazard, deaths
    with nogil:
        for t in range(order.shape[0]):
            hazard, start = 0, 0
            while start < n:
                deaths, stop = events[t, order[t, start]], start + 1
                while stop < n and times[t, order[t, stop]] == times[t, order[t, start]]:
                    deaths += events[t, order[t, stop]]
                    stop += 1
                hazard += deaths / (n - start)
                for k in range(start, stop):
                    out[t, order[t, k]] = events[t, order[t, k]] - hazard
                start = stop


def logrank_sums(
    const double[:, ::1] times, const uint8_t[:, ::1] events, const int64_t[:, ::1] order,
    const uint8_t[:, :] cells, const int32_t[:, :] blocks, Py_ssize_t block_count, double[::1] excess,
    double[::1] variance,
):
    """Observed minus expected events on treatment, and its hypergeometric variance, summed over blocks (the
    strata of a stratified test). A cell is the arm, plus 2 for a participant who is left out."""
    cdef Py_ssize_t t, k, i, block, start, stop
    cdef Scratch scratch = Scratch()
    cdef double *at_risk = <double *>scratch.take(8 * block_count)
    cdef double *treated = <double *>scratch.take(8 * block_count)
    cdef double *deaths = <double *>scratch.take(8 * block_count)
    cdef double share, size
    with nogil:
        memset(deaths, 0, 8 * block_count)
        for t in range(order.shape[0]):
            memset(at_risk, 0, 8 * block_count)
            memset(treated, 0, 8 * block_count)
            excess[t] = variance[t] = 0
            stop = order.shape[1]
            while stop > 0:
                start = stop - 1
                while start > 0 and times[t, order[t, start - 1]] == times[t, order[t, start]]:
                    start -= 1
                for k in range(start, stop):
                    i = order[t, k]
                    if cells[t, i] < 2:
                        at_risk[blocks[t, i]] += 1
                        treated[blocks[t, i]] += cells[t, i]
                        deaths[blocks[t, i]] += events[t, i]
                        excess[t] += events[t, i] * cells[t, i]
                for k in range(start, stop):
                    block = blocks[t, order[t, k]]
                    if deaths[block] > 0:
                        size = at_risk[block]
                        share = treated[block] / size
                        excess[t] -= deaths[block] * share
                        variance[t] += deaths[block] * share * (1 - share) * (size - deaths[block]) / max(size - 1, 1.0)
                        deaths[block] = 0
                stop = start
