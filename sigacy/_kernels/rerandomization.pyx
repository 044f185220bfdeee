# The randomization test of trials that each have their own participants: T* on every path, and the count of those
# that are extreme. extremes.pyx defines both.
#
# Eight steps of a path, an octet, are one byte, so their part of T* is one look-up in a table of the 256 possible
# sums. An entry is a ``pair``, which holds the sums of PAIR variables. A test's variables are its score and, if it is
# studentized, its squared residual. A test whose decision is settled drops out, and with the last the paths stop.

cdef void fill_octet_tables(
    const double **variables, Py_ssize_t count, Py_ssize_t start, Py_ssize_t steps, pair *tables
) noexcept nogil:
    """Make tables[octet, byte], the total over those whom the byte treats, for up to PAIR variables.

    The segment has ``steps`` participants, from ``start`` on. Each table doubles eight times: its second half is its
    first plus one more participant's scores.
    """
    cdef pair addends[SEGMENT]
    cdef reals repeated
    cdef reals *vectors
    cdef pair *table
    cdef Py_ssize_t octet, step, k, filled
    memset(addends, 0, sizeof(addends))
    for k in range(count):
        for step in range(steps):
            (<double *>addends)[step * PAIR + k] = variables[k][start + step]
    for octet in range(SEGMENT_OCTETS):
        table = tables + octet * OCTET_VALUES
        # The first two participants make four entries, which is enough to fill a vector of any width.
        memset(table, 0, sizeof(pair))
        table[1] = addends[octet * OCTET]
        table[2] = addends[octet * OCTET + 1]
        table[3] = table[1] + table[2]
        vectors, filled = <reals *>table, 4 * PAIR // REALS
        for step in range(octet * OCTET + 2, (octet + 1) * OCTET):
            repeated = repeat_pair(addends[step])
            for k in range(filled):
                vectors[filled + k] = vectors[k] + repeated
            filled *= 2


cdef inline pair octet_entry(const pair *tables, const uint16_t *offsets, int octet, Py_ssize_t path) noexcept nogil:
    return (<const pair *>(<const char *>(tables + octet * OCTET_VALUES) + offsets[octet * SHEAF + path]))[0]


cdef void add_octet_entries(const pair *tables, const uint16_t *offsets, pair *totals) noexcept nogil:
    """Add to totals[path] the entries of the segment's four octets, which lie offsets[octet, path] bytes in."""
    cdef Py_ssize_t path
    for path in range(SHEAF):
        totals[path] += (octet_entry(tables, offsets, 0, path) + octet_entry(tables, offsets, 1, path)) + (
            octet_entry(tables, offsets, 2, path) + octet_entry(tables, offsets, 3, path)
        )


cdef void total_sheaf(
    Sheaf *sheaf, const double **variables, Py_ssize_t count, pair *tables, pair *totals
) noexcept nogil:
    """Run a sheaf that has been started, and leave the totals over the treated in totals[pair of variables, path]."""
    cdef uint16_t offsets[SEGMENT_OCTETS * SHEAF]
    cdef Py_ssize_t segment, start, steps, k, pairs = pieces(count, PAIR)
    cdef const uint8_t *octets
    memset(totals, 0, sizeof(pair) * SHEAF * pairs)
    for segment in range(pieces(sheaf.n, SEGMENT)):
        start = segment * SEGMENT
        steps = min(<Py_ssize_t>SEGMENT, sheaf.n - start)
        octets = next_segment(sheaf, start)
        for k in range(SEGMENT_OCTETS * SHEAF):
            offsets[k] = octets[k] * sizeof(pair)
        for k in range(pairs):
            fill_octet_tables(variables + k * PAIR, min(<Py_ssize_t>PAIR, count - k * PAIR), start, steps, tables)
            add_octet_entries(tables, offsets, totals + k * SHEAF)


cdef Py_ssize_t list_variables(const RandomizationTest *tests, Py_ssize_t count, const double **out) noexcept nogil:
    """The variables of one test after another. Returns their number."""
    cdef Py_ssize_t k, listed = 0
    for k in range(count):
        out[listed] = tests[k].score
        listed += 1
        if tests[k].square != NULL:
            out[listed] = tests[k].square
            listed += 1
    return listed


cdef inline const double *totals_of(const pair *totals, Py_ssize_t variable) noexcept nogil:
    """A variable's total on the first path. Those on the next paths follow, PAIR numbers apart."""
    return <const double *>(totals + variable // PAIR * SHEAF) + variable % PAIR


cdef Py_ssize_t find_statistics(
    const RandomizationTest *test, const pair *totals, Py_ssize_t variable, double *statistics
) noexcept nogil:
    """T* on each path of a sheaf, for a test whose variables start at this one. Returns where the next test's do."""
    cdef const double *total = totals_of(totals, variable)
    cdef Py_ssize_t path
    for path in range(SHEAF):
        statistics[path] = total[path * PAIR] - test.half_total
    if test.square == NULL:
        return variable + 1
    total = totals_of(totals, variable + 1)
    for path in range(SHEAF):
        statistics[path] /= relative_sd(test, total[path * PAIR])
    return variable + 2


cdef int32_t count_statistics(const RandomizationTest *test, const double *statistics, Py_ssize_t paths) noexcept nogil:
    cdef Py_ssize_t path
    cdef int32_t extreme = 0
    for path in range(paths):
        extreme += is_extreme(test, statistics[path])
    return extreme


cdef double treated_total(const double *variable, const uint8_t *arms, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += variable[i] * arms[i]
    return total


def rerandomize(
    rule, const uint64_t[::1] key, uint64_t first_trial, uint64_t first_sheaf, Py_ssize_t path_count,
    const int32_t[:, ::1] strata, const int32_t[:, ::1] groups, Py_ssize_t group_count, const uint8_t[:, ::1] arms,
    const double[:, :, ::1] scores, const int32_t[::1] sides, const double[:, ::1] stretch,
    const int32_t[:, ::1] stopping, const int32_t[::1] cancel, int32_t[:, ::1] extreme, double[:, :, ::1] statistics,
    const double[:, :, ::1] squares=None, double rho=0.5,
):
    """For each score r of each trial, count the paths whose T* is as extreme as stretch * T, or ties with T.

        T = (sum of r over the treated) - (sum of all r) / 2, and T* is the same on a path

    rule         an inputs.CompiledRule
    key          of the paths' streams
    first_trial  the number of the first trial. A trial's paths are those of allocate_paths for its number.
    first_sheaf  the paths start at path first_sheaf * SHEAF
    path_count   how many paths each trial runs, unless it stops early
    strata       [participant, trial]
    groups       [participant, trial]: the strata renumbered from 0 to below group_count
    arms         [participant, trial]: everyone's arm. The treated are in arm 1, or in the treatment of rule.lots.
    scores       [column, trial, participant]: r
    sides        [column]: 1 for the upper tail, -1 for the lower and 0 for both
    stretch      [column, trial]
    stopping     [sheaf, 2], or None to run every path. After sheaf k, a count of at most stopping[k, 0] is reported
                 as 0, and one of at least stopping[k, 1] as path_count.
    cancel       [1]: once another thread sets it the kernel returns soon, and its output means nothing
    extreme      [column, trial]: receives the counts
    statistics   [column, trial, path], or None: receives T*
    squares      [column, trial, participant]: e^2, to studentize; or None
    rho          the treatment's share of the comparison, by design
    """
    cdef Py_ssize_t n = scores.shape[2], columns = scores.shape[0]
    cdef Py_ssize_t t, i, k, running, still_running, sheaves_done, paths_done, paths_now, variable
    cdef bint stops_early = stopping is not None, keeps_statistics = statistics is not None
    cdef bint studentizes = squares is not None
    cdef Py_ssize_t most_variables = 2 * columns if studentizes else columns
    cdef Scratch scratch = Scratch()
    cdef Sheaf *sheaf = new_sheaf(scratch, rule, n, group_count)
    cdef RandomizationTest *tests = <RandomizationTest *>scratch.take(sizeof(RandomizationTest) * columns)
    cdef pair *tables = <pair *>scratch.take(sizeof(pair) * SEGMENT_OCTETS * OCTET_VALUES)
    cdef pair *totals = <pair *>scratch.take(sizeof(pair) * SHEAF * pieces(most_variables, PAIR))
    cdef const double **variables = <const double **>scratch.take(sizeof(double *) * most_variables)
    cdef uint8_t *trial_arms = <uint8_t *>scratch.take(sizeof(uint8_t) * n)
    cdef uint8_t treatment = 1 if rule.lots is None else rule.lots.treatment
    cdef double on_paths[SHEAF]
    cdef const int32_t *limits = NULL
    cdef RandomizationTest *test
    with nogil:
        for t in range(scores.shape[1]):
            set_participants(sheaf, &strata[0, t], &groups[0, t], strata.shape[1])
            set_recorded_arms(sheaf, &arms[0, t], arms.shape[1])
            for i in range(n):
                trial_arms[i] = arms[i, t] == treatment
            for k in range(columns):
                test = tests + k
                start_test(test, k, &scores[k, t, 0], n, sides[k])
                set_threshold(test, treated_total(test.score, trial_arms, n) - test.half_total, stretch[k, t])
                if studentizes:
                    studentize(test, &squares[k, t, 0], n, treated_total(&squares[k, t, 0], trial_arms, n), rho)
            running = columns
            for sheaves_done in range(pieces(path_count, SHEAF)):
                if running == 0 or is_set(&cancel[0]):
                    break
                start_sheaf(sheaf, &key[0], first_trial + t, first_sheaf + sheaves_done)
                total_sheaf(sheaf, variables, list_variables(tests, running, variables), tables, totals)
                paths_done = sheaves_done * SHEAF
                paths_now = min(<Py_ssize_t>SHEAF, path_count - paths_done)
                if stops_early:
                    limits = &stopping[sheaves_done, 0]
                still_running, variable = 0, 0
                for k in range(running):
                    test = tests + k
                    variable = find_statistics(test, totals, variable, on_paths)
                    test.extreme += count_statistics(test, on_paths, paths_now)
                    if keeps_statistics:
                        memcpy(&statistics[test.number, t, paths_done], on_paths, sizeof(double) * paths_now)
                    if not report_count(test, limits, path_count, &extreme[test.number, t]):
                        tests[still_running] = test[0]
                        still_running += 1
                running = still_running
