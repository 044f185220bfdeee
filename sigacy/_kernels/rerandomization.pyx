# The randomization test's inner loop: T* on every path, and the count of those at least as extreme as T.
#
# Eight steps of a path are one byte, so their part of T* is one look-up in a table of the 256 possible sums.
# Two scores share each table entry. A score whose decision is settled drops out, and with the last the paths stop.

cdef double TIE_TOLERANCE = 1e-12  # times the sum of |score|: rounding error is far less, and a true gap far more


cdef struct Test:
    const double *score
    double observed
    double threshold
    double tolerance
    double offset  # T = sum of the treated scores - offset
    Py_ssize_t column
    int side
    int32_t extreme


cdef void start_test(Test *test, const uint8_t *arms, Py_ssize_t n, double stretch) noexcept nogil:
    cdef double total = 0, size = 0, treated = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += test.score[i]
        size += fabs(test.score[i])
        treated += test.score[i] * arms[i]
    test.offset = total / 2
    test.observed = treated - test.offset
    test.observed = test.side * test.observed if test.side else fabs(test.observed)
    test.tolerance = TIE_TOLERANCE * size
    test.threshold = stretch * test.observed - test.tolerance
    test.extreme = 0


cdef void fill_tables(
    const Test *tests, Py_ssize_t scores, Py_ssize_t start, Py_ssize_t steps, pair *tables
) noexcept nogil:
    """Each table doubles eight times: the second half is the first plus one more participant's scores."""
    cdef pair addends[SEGMENT]
    cdef reals repeated
    cdef reals *wide
    cdef pair *table
    cdef Py_ssize_t group, step, k, size
    memset(addends, 0, sizeof(addends))
    for k in range(scores):
        for step in range(steps):
            (<double *>addends)[step * PAIR + k] = tests[k].score[start + step]
    for group in range(SEGMENT // 8):
        table = tables + 256 * group
        memset(table, 0, sizeof(pair))
        table[1] = addends[8 * group]
        table[2] = addends[8 * group + 1]
        table[3] = table[1] + table[2]
        wide, size = <reals *>table, 4 * PAIR // REALS
        for step in range(8 * group + 2, 8 * group + 8):
            repeated = repeat_pair(addends[step])
            for k in range(size):
                wide[size + k] = wide[k] + repeated
            size *= 2


cdef void look_up(const uint16_t *offsets, const char *tables, pair *sums) noexcept nogil:
    cdef Py_ssize_t path, size = 256 * sizeof(pair)
    for path in range(BLOCK):
        sums[path] += (
            (<const pair *>(tables + offsets[path]))[0] + (<const pair *>(tables + size + offsets[BLOCK + path]))[0]
        ) + (
            (<const pair *>(tables + 2 * size + offsets[2 * BLOCK + path]))[0]
            + (<const pair *>(tables + 3 * size + offsets[3 * BLOCK + path]))[0]
        )


cdef void add_segment(
    const Test *tests, Py_ssize_t scores, Py_ssize_t start, Py_ssize_t steps, const uint8_t *arms, pair *tables,
    pair *sums,
) noexcept nogil:
    cdef uint16_t offsets[4 * BLOCK]
    cdef Py_ssize_t k
    for k in range(4 * BLOCK):
        offsets[k] = arms[k] * sizeof(pair)
    for k in range((scores + PAIR - 1) // PAIR):
        fill_tables(tests + k * PAIR, min(<Py_ssize_t>PAIR, scores - k * PAIR), start, steps, tables)
        look_up(offsets, <const char *>tables, sums + k * BLOCK)


cdef int32_t count_extreme(const Test *test, const double *sums, Py_ssize_t paths) noexcept nogil:
    cdef Py_ssize_t path
    cdef int32_t extreme = 0
    cdef double value
    for path in range(paths):
        value = sums[path * PAIR] - test.offset
        value = test.side * value if test.side else fabs(value)
        extreme += (value >= test.threshold) | (fabs(value - test.observed) <= test.tolerance)
    return extreme


def rerandomize(
    source, const uint64_t[::1] key, uint64_t first_trial, uint64_t first_block, Py_ssize_t path_count,
    const int32_t[:, ::1] strata, const int32_t[:, ::1] groups, Py_ssize_t group_count, const uint8_t[:, ::1] arms,
    const double[:, :, ::1] scores, const int32_t[::1] sides, const double[:, ::1] stretch,
    const int32_t[:, ::1] stopping, const int32_t[::1] cancel, int32_t[:, ::1] extreme, double[:, :, ::1] statistics,
):
    """Count, for scores[column, trial], the paths whose T* is as extreme as stretch * T or ties with T.

    A side is 1 for the upper tail, -1 for the lower and 0 for both. After block k, a count of at most
    stopping[k, 0] is reported as 0 and one of at least stopping[k, 1] as every path. ``stopping`` may be None, and
    so may ``statistics``, which receives T* as [column, trial, path].
    """
    cdef Py_ssize_t n = scores.shape[2], columns = scores.shape[0], t, k, active, kept, block, start, paths_now, path
    cdef bint stops = stopping is not None, keeps = statistics is not None
    cdef Scratch scratch = Scratch()
    cdef Paths *paths = new_paths(scratch, source, n, group_count)
    cdef Test *tests = <Test *>scratch.take(sizeof(Test) * columns)
    cdef pair *tables = <pair *>scratch.take(sizeof(pair) * 256 * (SEGMENT // 8))
    cdef pair *sums = <pair *>scratch.take(8 * BLOCK * (columns + PAIR))
    cdef uint8_t *own_arms = <uint8_t *>scratch.take(n)
    cdef const double *own
    cdef const uint8_t *segment
    cdef Test *test
    with nogil:
        for t in range(scores.shape[1]):
            set_participants(paths, &strata[0, t], &groups[0, t], strata.shape[1])
            for k in range(n):
                own_arms[k] = arms[k, t]
            for k in range(columns):
                tests[k].score, tests[k].side, tests[k].column = &scores[k, t, 0], sides[k], k
                start_test(tests + k, own_arms, n, stretch[k, t])
            active, block = columns, 0
            while active and block * BLOCK < path_count and not is_set(&cancel[0]):
                start_block(paths, &key[0], first_trial + t, first_block + block)
                memset(sums, 0, sizeof(pair) * BLOCK * ((active + PAIR - 1) // PAIR))
                for start in range(0, n, 32):
                    segment = next_segment(paths, start)
                    add_segment(tests, active, start, min(<Py_ssize_t>SEGMENT, n - start), segment, tables, sums)
                paths_now, kept = min(<Py_ssize_t>BLOCK, path_count - block * BLOCK), 0
                for k in range(active):
                    test, own = tests + k, <const double *>(sums + k // PAIR * BLOCK) + k % PAIR
                    test.extreme += count_extreme(test, own, paths_now)
                    for path in range(paths_now if keeps else 0):
                        statistics[test.column, t, block * BLOCK + path] = own[path * PAIR] - test.offset
                    if stops and test.extreme <= stopping[block, 0]:
                        extreme[test.column, t] = 0
                    elif stops and test.extreme >= stopping[block, 1]:
                        extreme[test.column, t] = path_count
                    else:
                        extreme[test.column, t] = test.extreme
                        tests[kept] = test[0]
                        kept += 1
                active, block = kept, block + 1
