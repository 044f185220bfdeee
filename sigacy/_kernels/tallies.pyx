# Counts and sums by group and arm. Each call adds participants start to stop - 1 to what is there, so a grid of
# sample sizes costs one pass over the largest.

def add_counts(
    const int32_t[:, ::1] groups, const uint8_t[:, ::1] cells, Py_ssize_t start, Py_ssize_t stop,
    int32_t[:, :, ::1] counts,
):
    """counts[trial, group, cell], for cells 0 to 3."""
    cdef Py_ssize_t t, i
    cdef const int32_t *group
    cdef const uint8_t *cell
    cdef int32_t *table
    with nogil:
        for t in range(groups.shape[0]):
            group, cell, table = &groups[t, 0], &cells[t, 0], &counts[t, 0, 0]
            for i in range(start, stop):
                table[4 * <Py_ssize_t>group[i] + cell[i]] += 1


def add_sums(
    const int32_t[:, ::1] groups, const uint8_t[:, ::1] arms, const double[:, :, ::1] values, Py_ssize_t start,
    Py_ssize_t stop, double[:, :, :, ::1] sums, double[:, ::1] squares,
):
    """sums[trial, variable, group, arm] and squares[trial, variable] of values[variable, trial, participant]."""
    cdef Py_ssize_t t, k, i
    cdef const int32_t *group
    cdef const uint8_t *arm
    cdef const double *value
    cdef double *table
    cdef double total, x
    with nogil:
        for t in range(groups.shape[0]):
            group, arm = &groups[t, 0], &arms[t, 0]
            for k in range(values.shape[0]):
                value, table, total = &values[k, t, 0], &sums[t, k, 0, 0], squares[t, k]
                for i in range(start, stop):
                    x = value[i]
                    table[2 * <Py_ssize_t>group[i] + arm[i]] += x
                    total += x * x
                squares[t, k] = total


def pair_imbalances(
    const int32_t[:, :, ::1] counts, double[:, :, ::1] imbalance, double[:, :, ::1] scaled, double[:, ::1] agreement,
    int64_t[::1] treated_count,
):
    """From counts by the arms on two paths: D and D / sqrt(N) as [path, replicate, stratum], the sum of Z1 Z2, and
    additions to the histogram of the number treated."""
    cdef Py_ssize_t t, s
    cdef int32_t neither, first, second, both, size, treated_first, treated_second
    cdef double scale
    with nogil:
        for t in range(counts.shape[0]):
            treated_first = treated_second = 0
            for s in range(counts.shape[1]):
                neither, first, second, both = counts[t, s, 0], counts[t, s, 1], counts[t, s, 2], counts[t, s, 3]
                size = neither + first + second + both
                scale = 1 / sqrt(size + (size == 0))
                imbalance[0, t, s] = 2 * (first + both) - size
                imbalance[1, t, s] = 2 * (second + both) - size
                scaled[0, t, s] = imbalance[0, t, s] * scale
                scaled[1, t, s] = imbalance[1, t, s] * scale
                agreement[t, s] = 2 * (neither + both) - size
                treated_first += first + both
                treated_second += second + both
            treated_count[treated_first] += 1
            treated_count[treated_second] += 1
