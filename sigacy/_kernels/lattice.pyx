# The lattice tail of an unadjusted binary outcome or count at no effect. With y events among n outcomes, k of them on
# treatment, T = x - k y / n for a whole number x of treated events. Each x gets the normal mass of the unit interval
# around its T, and the masses are scaled to sum to 1 over the x that are possible.

cdef double ROOT_HALF = 0.7071067811865476
cdef double TAIL_UNDERFLOWS = 38  # standard deviations


cdef inline double normal_tail(double z) noexcept nogil:
    return 0.5 * erfc(z * ROOT_HALF) if fabs(z) < TAIL_UNDERFLOWS else <double>(z < 0)


cdef double upper_lattice_tail(
    double statistic, double sd, double events, double treated, double n, bint can_recur
) noexcept nogil:
    """The mass of the lattice points at or above the statistic. Neighbouring masses telescope."""
    cdef double centre = treated * events / n
    cdef double most_each = events if can_recur else 1
    cdef double lowest = max(0.0, events - most_each * (n - treated)), highest = min(most_each * treated, events)
    cdef double start = max(lowest, ceil(statistic + centre - 0.25 / n))  # distinct values of T are 1 / n apart
    cdef double beyond = normal_tail((highest + 0.5 - centre) / sd)
    if start > highest:
        return 0
    return (normal_tail((start - 0.5 - centre) / sd) - beyond) / (normal_tail((lowest - 0.5 - centre) / sd) - beyond)


def lattice_tails(
    const double[::1] statistic, const double[::1] sd, const double[::1] events, int side,
    const double[::1] treated_law, double[::1] out, bint can_recur=False,
):
    """Tail probabilities, ties included, averaged over the number on treatment.

    statistic, sd, events  [test]: T, its standard deviation, and y
    side                   1 for the upper tail, -1 for the lower, 0 for both
    treated_law            the probabilities of k = 0 to n
    out                    [test]
    can_recur              whether one participant can have several events
    """
    cdef Py_ssize_t test, k, fewest = 0, most = treated_law.shape[0] - 1
    cdef double n = most, total, oriented, tail
    with nogil:
        while treated_law[fewest] == 0:
            fewest += 1
        while treated_law[most] == 0:
            most -= 1
        for test in range(statistic.shape[0]):
            total = 0
            oriented = side * statistic[test] if side else fabs(statistic[test])
            for k in range(fewest, most + 1):
                if treated_law[k] == 0:
                    continue
                tail = 0
                if side >= 0:
                    tail += upper_lattice_tail(oriented, sd[test], events[test], k, n, can_recur)
                if side <= 0:  # exchanging the arms turns the lower tail into an upper one
                    tail += upper_lattice_tail(oriented, sd[test], events[test], n - k, n, can_recur)
                total += treated_law[k] * min(tail, 1.0)
            out[test] = min(total, 1.0)
