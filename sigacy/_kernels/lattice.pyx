# The lattice tail of an unadjusted binary score at b = 0. With y events among n and k treated, T = x - k y / n for
# a whole number x of treated events. Each x gets the normal mass of the unit interval around its T.

cdef inline double normal_tail(double z) noexcept nogil:
    return 0.5 * erfc(z * 0.7071067811865476) if fabs(z) < 38 else <double>(z < 0)


cdef double upper_tail(double statistic, double sd, double events, double treated, double n) noexcept nogil:
    cdef double centre = treated * events / n
    cdef double lowest = max(0.0, treated + events - n), highest = min(treated, events)
    cdef double start = max(lowest, ceil(statistic + centre - 0.25 / n))  # distinct values of T are 1 / n apart
    cdef double beyond = normal_tail((highest + 0.5 - centre) / sd)
    if start > highest:
        return 0
    return (normal_tail((start - 0.5 - centre) / sd) - beyond) / (normal_tail((lowest - 0.5 - centre) / sd) - beyond)


def lattice_tails(
    const double[::1] statistic, const double[::1] sd, const double[::1] events, int side,
    const double[::1] treated_count, double[::1] out,
):
    """Tail probabilities, ties included, averaged over treated_count: the probabilities of 0 to n treated."""
    cdef Py_ssize_t t, k, low = 0, high = treated_count.shape[0] - 1
    cdef double n = high, total, value, tail
    with nogil:
        while treated_count[low] == 0:
            low += 1
        while treated_count[high] == 0:
            high -= 1
        for t in range(statistic.shape[0]):
            total = 0
            value = side * statistic[t] if side else fabs(statistic[t])
            for k in range(low, high + 1):
                if treated_count[k] > 0:
                    # Exchanging events and non-events turns the lower tail into an upper one.
                    tail = upper_tail(value, sd[t], events[t], k, n) if side >= 0 else 0
                    tail += upper_tail(value, sd[t], n - events[t], k, n) if side <= 0 else 0
                    total += treated_count[k] * min(tail, 1.0)
            out[t] = min(total, 1.0)
