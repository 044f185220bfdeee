# The randomization tests of trials that share one sequence of participants, and so one set of paths.
#
# Each sheaf of paths is made once and kept. All tests are summed on it in whole numbers, as rounded_scores.pyx
# describes. That settles whether a path is extreme unless it lies within the rounding error of the threshold or of T.
# Such a path is "in doubt", and is summed again in float64 and judged by the rule in extremes.pyx.

cdef enum:
    DOUBT_BITS = 16  # paths whose doubts are noted in one number, a bit each
    DOUBT_NUMBERS = SHEAF // DOUBT_BITS
    # Tests are taken a slab at a time, to bound the memory of their rounded scores. Each slab makes the paths again.
    SLAB_BYTES = 1 << 24
    LEAST_SLAB = 4 * BAND
    EXACT_SUMS = 2 * OCTET  # running sums of a path in doubt. The number fixes the order of addition on every build.
    EXACT_VECTORS = EXACT_SUMS // REALS


cdef struct SharedPaths:
    Sheaf *sheaf
    Py_ssize_t n
    Py_ssize_t paths  # of the present sheaf that count
    uint8_t *octets  # [octet, path]: the arms of the present sheaf
    double *octet_arms  # [byte, step]: each bit of each byte, as 0.0 or 1.0
    RandomizationTest *tests  # those still running. Test k is in lane k % BAND of band k // BAND.
    Py_ssize_t running
    Band *bands
    wholes *tables  # [nibble, value, vector]
    wholes *sums  # [path, vector]: W


cdef SharedPaths *new_shared_paths(
    Scratch scratch, rule, Py_ssize_t n, Py_ssize_t group_count, Py_ssize_t slab
) except NULL:
    cdef SharedPaths *shared = <SharedPaths *>scratch.take(sizeof(SharedPaths))
    cdef int byte, step
    shared.sheaf, shared.n = new_sheaf(scratch, rule, n, group_count), n
    shared.octets = <uint8_t *>scratch.take(sizeof(uint8_t) * pieces(n, SEGMENT) * SEGMENT_OCTETS * SHEAF)
    shared.octet_arms = <double *>scratch.take(sizeof(double) * OCTET_VALUES * OCTET)
    shared.tests = <RandomizationTest *>scratch.take(sizeof(RandomizationTest) * slab)
    shared.bands = new_bands(scratch, slab, n)
    shared.tables = <wholes *>scratch.take(sizeof(int32_t) * SEGMENT_NIBBLES * NIBBLE_VALUES * BAND)
    shared.sums = <wholes *>scratch.take(sizeof(int32_t) * SHEAF * BAND)
    for byte in range(OCTET_VALUES):
        for step in range(OCTET):
            shared.octet_arms[byte * OCTET + step] = (byte >> step) & 1
    return shared


cdef void keep_sheaf(SharedPaths *shared) noexcept nogil:
    """Run a sheaf that has been started, and keep its arms."""
    cdef Py_ssize_t segment, size = SEGMENT_OCTETS * SHEAF
    for segment in range(pieces(shared.n, SEGMENT)):
        memcpy(shared.octets + segment * size, next_segment(shared.sheaf, segment * SEGMENT), size)


cdef double treated_total_on_path(const SharedPaths *shared, const double *score, Py_ssize_t path) noexcept nogil:
    """The sum of score * arm in float64. Participant i goes to running sum i % EXACT_SUMS, but for the last few."""
    cdef reals sums[EXACT_VECTORS]
    cdef reals scores
    cdef const reals *arms
    cdef const uint8_t *octets = shared.octets + path
    cdef double *partial = <double *>sums
    cdef double total = 0
    cdef Py_ssize_t turn, i, turns = shared.n // EXACT_SUMS
    cdef int half, k
    for k in range(EXACT_VECTORS):
        sums[k] = all_reals(0)
    for turn in range(turns):
        for half in range(2):
            arms = <const reals *>(shared.octet_arms + octets[(2 * turn + half) * SHEAF] * OCTET)
            for k in range(OCTET // REALS):
                memcpy(&scores, score + turn * EXACT_SUMS + half * OCTET + k * REALS, sizeof(reals))  # unaligned
                sums[half * (OCTET // REALS) + k] += scores * arms[k]
    for i in range(turns * EXACT_SUMS, shared.n):
        total += score[i] * octet_arm(shared.octets, path, i)
    for k in range(OCTET):
        total += partial[k] + partial[OCTET + k]
    return total


cdef void settle_doubts(
    const SharedPaths *shared, RandomizationTest *test, const int32_t *doubts, Py_ssize_t stride
) noexcept nogil:
    """Count the extreme paths among those in doubt: path k * DOUBT_BITS + j if doubts[k * stride] has bit j set."""
    cdef Py_ssize_t k, path
    cdef int32_t left
    cdef double statistic
    for k in range(pieces(shared.paths, DOUBT_BITS)):
        left = doubts[k * stride]
        while left:
            path = k * DOUBT_BITS + lowest_set_bit(left)
            statistic = treated_total_on_path(shared, test.score, path) - test.half_total
            if test.square != NULL:
                statistic /= relative_sd(test, treated_total_on_path(shared, test.square, path))
            test.extreme += is_extreme(test, statistic)
            left &= left - 1  # clears that bit


cdef void count_vector(
    SharedPaths *shared, Py_ssize_t first_test, const wholes *sums, Py_ssize_t stride
) noexcept nogil:
    """Add the sheaf's extreme paths to the counts of one vector of tests, whose W on a path is sums[path * stride].

    A condition is -1, all bits set, in the lanes where it holds. Subtracting it therefore counts it.
    """
    cdef const Band *band = shared.bands + first_test // BAND
    cdef Py_ssize_t vector = first_test % BAND // WHOLES, k, path, lane
    cdef wholes two_sided = (<const wholes *>band.two_sided)[vector]
    cdef wholes threshold_low = (<const wholes *>band.threshold_low)[vector]
    cdef wholes threshold_high = (<const wholes *>band.threshold_high)[vector]
    cdef wholes tie_low = (<const wholes *>band.tie_low)[vector]
    cdef wholes tie_high = (<const wholes *>band.tie_high)[vector]
    cdef wholes w, negated, surely, surely_not, noted, sure_count = all_wholes(0), any_doubt = all_wholes(0)
    cdef wholes doubts[DOUBT_NUMBERS]
    cdef RandomizationTest *test
    for k in range(pieces(shared.paths, DOUBT_BITS)):
        noted = all_wholes(0)
        for path in reversed(range(k * DOUBT_BITS, min((k + 1) * DOUBT_BITS, shared.paths))):
            w = sums[path * stride]
            negated = two_sided & is_below(w, all_wholes(0))
            w = (w ^ negated) - negated  # |w| for a two-sided test
            surely = is_below(threshold_high, w)
            surely_not = is_below(w, threshold_low) & (is_below(w, tie_low) | is_below(tie_high, w))
            sure_count -= surely
            noted = noted + noted - ~(surely | surely_not)
        doubts[k] = noted
        any_doubt |= noted
    for lane in range(min(<Py_ssize_t>WHOLES, shared.running - first_test)):
        test = shared.tests + first_test + lane
        test.extreme += whole_in_lane(sure_count, lane)
        if whole_in_lane(any_doubt, lane):
            settle_doubts(shared, test, <const int32_t *>doubts + lane, WHOLES)


cdef void count_sheaf(SharedPaths *shared) noexcept nogil:
    """Add the kept sheaf's extreme paths to the count of every test that is running."""
    cdef Py_ssize_t band, tests, stride, vector
    for band in range(pieces(shared.running, BAND)):
        tests = min(<Py_ssize_t>BAND, shared.running - band * BAND)
        stride = sum_band(shared.bands + band, tests, shared.octets, shared.n, shared.paths, shared.tables, shared.sums)
        for vector in range(pieces(tests, WHOLES)):
            count_vector(shared, band * BAND + vector * WHOLES, shared.sums + vector, stride)


cdef void report_and_pack(
    SharedPaths *shared, const int32_t *limits, Py_ssize_t path_count, int32_t *extreme
) noexcept nogil:
    """Report every count. The last running test takes the place of each that is settled, so the lanes stay full."""
    cdef Py_ssize_t k, last
    for k in range(shared.running - 1, -1, -1):
        if report_count(shared.tests + k, limits, path_count, extreme + shared.tests[k].number):
            shared.running -= 1
            last = shared.running
            if k < last:
                shared.tests[k] = shared.tests[last]
                move_lane(shared.bands + last // BAND, last % BAND, shared.bands + k // BAND, k % BAND, shared.n)


def rerandomize_shared(
    rule, const uint64_t[::1] key, uint64_t sequence, Py_ssize_t path_count, const int32_t[::1] strata,
    const int32_t[::1] groups, Py_ssize_t group_count, const double[:, ::1] scores, const double[::1] observed,
    const int32_t[::1] sides, const double[::1] stretch, const int32_t[:, ::1] stopping, const int32_t[::1] cancel,
    int32_t[::1] extreme, const double[:, ::1] squares=None, const double[::1] treated_squares=None, double rho=0.5,
):
    """For each test, count the paths whose T* is as extreme as stretch * T, or ties with T. All use the same paths.

        T* = (sum of r over those whom the path treats) - (sum of all r) / 2

    A test is one score r of one trial. Its count is the one that rerandomize gives on the same paths.

    rule        an inputs.CompiledRule
    key         of the paths' streams
    sequence    the paths are those of allocate_paths for the trial with this number
    path_count  how many paths a test runs, unless it stops early
    strata      [participant]
    groups      [participant]: the strata renumbered from 0 to below group_count
    scores      [test, participant]: r
    observed    [test]: T, which is T* on the trial's own allocation. Ties are found only if its error is well below
                TIE_TOLERANCE times the sum of |r|.
    sides       [test]: 1 for the upper tail, -1 for the lower and 0 for both
    stretch     [test]
    stopping    [sheaf, 2], or None to run every path. After sheaf k, a count of at most stopping[k, 0] is reported
                as 0, and one of at least stopping[k, 1] as path_count.
    cancel      [1]: once another thread sets it the kernel returns soon, and its output means nothing
    extreme     [test]: receives the counts
    squares     [test, participant]: e^2, to studentize; or None
    treated_squares  [test]: the sum of e^2 over those whom the trial itself treated
    rho         the treatment's share by design
    """
    cdef Py_ssize_t n = scores.shape[1], test_count = scores.shape[0], first_test = 0, number, k, sheaves_done
    cdef Py_ssize_t slab = max(<Py_ssize_t>LEAST_SLAB, SLAB_BYTES // (<Py_ssize_t>sizeof(int32_t) * n * BAND) * BAND)
    cdef bint stops_early = stopping is not None, studentizes = squares is not None
    cdef Scratch scratch = Scratch()
    cdef SharedPaths *shared = new_shared_paths(scratch, rule, n, group_count, min(slab, test_count))
    cdef double *tilted = <double *>scratch.take(sizeof(double) * n)
    cdef const int32_t *limits = NULL
    with nogil:
        set_participants(shared.sheaf, &strata[0], &groups[0], 1)
        while first_test < test_count and not is_set(&cancel[0]):
            shared.running = min(slab, test_count - first_test)
            for k in range(shared.running):
                number = first_test + k
                start_test(shared.tests + k, number, &scores[number, 0], n, sides[number])
                set_threshold(shared.tests + k, observed[number], stretch[number])
                if studentizes:
                    studentize(shared.tests + k, &squares[number, 0], n, treated_squares[number], rho)
                round_test(shared.tests + k, n, tilted, shared.bands + k // BAND, k % BAND)
            for sheaves_done in range(pieces(path_count, SHEAF)):
                if shared.running == 0 or is_set(&cancel[0]):
                    break
                start_sheaf(shared.sheaf, &key[0], sequence, sheaves_done)
                keep_sheaf(shared)
                shared.paths = min(<Py_ssize_t>SHEAF, path_count - sheaves_done * SHEAF)
                count_sheaf(shared)
                if stops_early:
                    limits = &stopping[sheaves_done, 0]
                report_and_pack(shared, limits, path_count, &extreme[0])
            first_test += slab
