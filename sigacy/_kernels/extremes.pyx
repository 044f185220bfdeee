# What makes a path extreme, and when a randomization test may stop. Every kernel that counts paths uses these rules.
#
# A test has a score r for each participant. On any allocation its statistic is (the sum of r over the treated) minus
# (the sum of all r) / 2: T on the trial's own allocation and T* on a path. A statistic is "oriented" when larger
# means more extreme: it is itself for side 1, its negative for side -1, and its absolute value for side 0.
#
# A studentized test also has a squared residual e^2 for each participant. With c = 1 - rho on treatment and -rho on
# control, an allocation's variance is Q = sum of c^2 e^2. The test compares T / sqrt(Q) between the trial and a path.
# To keep the scale of T, a path's T* is multiplied by sqrt(Q / Q*), and then judged as any other.

cdef double TIE_TOLERANCE = 1e-12  # times the sum of |r|: rounding error is far less, and a true gap far more


cdef struct RandomizationTest:
    const double *score  # r, by participant
    const double *square  # e^2, by participant; NULL unless the test is studentized
    double variance_untreated  # Q* / Q with nobody treated
    double variance_slope  # what a unit of e^2 on treatment adds to Q* / Q
    double square_total  # sum of e^2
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
    test.number, test.score, test.side, test.extreme, test.square = number, score, side, 0, NULL
    test.half_total, test.absolute_total = total / 2, absolute_total


cdef void set_threshold(RandomizationTest *test, double observed, double stretch) noexcept nogil:
    """``observed`` is T before it is oriented."""
    test.observed = oriented(observed, test.side)
    test.tolerance = TIE_TOLERANCE * test.absolute_total
    test.threshold = stretch * test.observed - test.tolerance


cdef void studentize(
    RandomizationTest *test, const double *square, Py_ssize_t n, double treated_squares, double rho
) noexcept nogil:
    """``treated_squares`` is the sum of e^2 over the trial's own treated. With no residuals, the test stays plain."""
    cdef double total = 0, variance
    cdef Py_ssize_t i
    for i in range(n):
        total += square[i]
    variance = rho * rho * total + (1 - 2 * rho) * treated_squares
    if variance > 0:
        test.square, test.square_total = square, total
        test.variance_untreated, test.variance_slope = rho * rho * total / variance, (1 - 2 * rho) / variance


cdef inline double relative_sd(const RandomizationTest *test, double treated_squares) noexcept nogil:
    """sqrt(Q* / Q) on a path whose treated have this sum of e^2."""
    return sqrt(test.variance_untreated + test.variance_slope * treated_squares)


cdef inline bint is_extreme(const RandomizationTest *test, double statistic) noexcept nogil:
    """Whether a path's T* is as extreme as stretch * T, or tied with T."""
    statistic = oriented(statistic, test.side)
    return (statistic >= test.threshold) | (fabs(statistic - test.observed) <= test.tolerance)


def count_extreme(const double[::1] statistics, double observed, double absolute_total, int side, double stretch):
    """How many of these values of T* are extreme, for a trial with this T and this sum of |r|."""
    cdef RandomizationTest test
    cdef Py_ssize_t path, extreme = 0
    test.side, test.absolute_total = side, absolute_total
    set_threshold(&test, observed, stretch)
    with nogil:
        for path in range(statistics.shape[0]):
            extreme += is_extreme(&test, statistics[path])
    return extreme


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
