# What makes a path extreme, and when a randomization test may stop. Every kernel that counts paths uses these rules.
#
# A test has a score r for each participant. On any allocation its statistic is (the sum of r over the treated) minus
# (the sum of all r) / 2: T on the trial's own allocation and T* on a path. A statistic is "oriented" when larger
# means more extreme: it is itself for side 1, its negative for side -1, and its absolute value for side 0.

cdef double TIE_TOLERANCE = 1e-12  # times the sum of |r|: rounding error is far less, and a true gap far more


cdef struct RandomizationTest:
    const double *score  # r, by participant
    double half_total  # (sum of r) / 2
    double absolute_total  # sum of |r|
    double observed  # T, oriented
    double threshold  # an oriented T* is extreme from here up
    double tolerance  # an oriented T* this near to the oriented T ties with it
    Py_ssize_t number  # its place in the caller's arrays
    int side
    int32_t extreme  # paths so far


cdef inline double oriented(double statistic, int side) noexcept nogil:
    return side * statistic if side else fabs(statistic)


cdef void start_test(
    RandomizationTest *test, Py_ssize_t number, const double *score, Py_ssize_t n, int side
) noexcept nogil:
    """Take the totals of the n scores, with no path counted yet. set_threshold must follow."""
    cdef double total = 0, absolute_total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += score[i]
        absolute_total += fabs(score[i])
    test.number, test.score, test.side, test.extreme = number, score, side, 0
    test.half_total, test.absolute_total = total / 2, absolute_total


cdef void set_threshold(RandomizationTest *test, double observed, double stretch) noexcept nogil:
    """``observed`` is T before it is oriented."""
    test.observed = oriented(observed, test.side)
    test.tolerance = TIE_TOLERANCE * test.absolute_total
    test.threshold = stretch * test.observed - test.tolerance


cdef inline bint is_extreme(const RandomizationTest *test, double treated_total) noexcept nogil:
    """Whether a path, whose treated have this total score, has a T* as extreme as stretch * T or tied with T."""
    cdef double statistic = oriented(treated_total - test.half_total, test.side)
    return (statistic >= test.threshold) | (fabs(statistic - test.observed) <= test.tolerance)


cdef inline bint report_count(
    const RandomizationTest *test, const int32_t *limits, Py_ssize_t path_count, int32_t *reported
) noexcept nogil:
    """Write the test's count so far to ``reported``, and return whether its decision is settled.

    ``limits`` is the present row of the stopping rule, or NULL if there is none. A count of at most limits[0] settles
    on rejection and is reported as 0. One of at least limits[1] settles on acceptance and is reported as path_count.
    """
    if limits != NULL and test.extreme <= limits[0]:
        reported[0] = 0
        return True
    if limits != NULL and test.extreme >= limits[1]:
        reported[0] = path_count
        return True
    reported[0] = test.extreme
    return False
