# Counts and sums by group and arm. Each call adds participants start to stop - 1 to what is there, so a grid of
# sample sizes costs one pass over the largest. A strip of trials is done at a time, so that its part of the table
# stays in the first-level cache.

cdef enum:
    STRIP = 32
    AHEAD = 8  # rows fetched early, since the processor does not foresee so long a stride


def add_counts(
    const int32_t[:, ::1] groups, const uint8_t[:, ::1] cells, Py_ssize_t start, Py_ssize_t stop,
    int32_t[:, :, ::1] counts,
):
    """counts[group, cell, trial], for cells 0 to 3."""
    cdef Py_ssize_t first, i, t, lanes
    cdef uint32_t trials = groups.shape[1]
    cdef uint32_t place[STRIP]
    cdef const int32_t *group
    cdef const uint8_t *cell
    cdef int32_t *table
    with nogil:
        for first in range(0, trials, 32):
            lanes, table = min(<Py_ssize_t>STRIP, trials - first), &counts[0, 0, first]
            for i in range(start, stop):
                group, cell = &groups[i, first], &cells[i, first]
                if i + AHEAD < stop:
                    prefetch(group + AHEAD * trials)
                    prefetch(group + AHEAD * trials + lanes - 1)
                    prefetch(cell + AHEAD * trials)
                for t in range(lanes):
                    place[t] = (4 * group[t] + cell[t]) * trials + <uint32_t>t
                for t in range(lanes):
                    table[place[t]] += 1


def add_sums(
    const int32_t[:, ::1] groups, const uint8_t[:, ::1] arms, const double[:, :, ::1] values, Py_ssize_t start,
    Py_ssize_t stop, double[:, :, :, ::1] sums, double[:, ::1] squares,
):
    """sums[variable, group, arm, trial] and squares[variable, trial] of values[variable, participant, trial]."""
    cdef Py_ssize_t first, k, i, t, lanes
    cdef uint32_t trials = groups.shape[1]
    cdef Scratch scratch = Scratch()
    cdef uint32_t *places = <uint32_t *>scratch.take(4 * STRIP * (stop - start))
    cdef uint32_t *place
    cdef double square[STRIP]
    cdef const int32_t *group
    cdef const uint8_t *arm
    cdef const double *value
    cdef double *table
    with nogil:
        for first in range(0, trials, 32):
            lanes = min(<Py_ssize_t>STRIP, trials - first)
            for i in range(start, stop):
                group, arm, place = &groups[i, first], &arms[i, first], places + (i - start) * STRIP
                for t in range(lanes):
                    place[t] = (2 * group[t] + arm[t]) * trials + <uint32_t>t
            for k in range(values.shape[0]):
                table = &sums[k, 0, 0, first]
                memcpy(square, &squares[k, first], 8 * lanes)
                for i in range(start, stop):
                    value, place = &values[k, i, first], places + (i - start) * STRIP
                    for t in range(0, lanes if i + AHEAD < stop else 0, 8):
                        prefetch(value + AHEAD * trials + t)
                    for t in range(lanes):
                        square[t] += value[t] * value[t]
                    for t in range(lanes):
                        table[place[t]] += value[t]
                memcpy(&squares[k, first], square, 8 * lanes)


def pair_imbalances(
    const int32_t[:, :, ::1] counts, double[:, :, ::1] imbalance, double[:, :, ::1] scaled, double[:, ::1] agreement
):
    """From counts by the arms on two paths: D and D / sqrt(N) as [stratum, path, replicate], and the sum of Z1 Z2."""
    cdef Py_ssize_t s, path, t, trials = counts.shape[2]
    cdef Scratch scratch = Scratch()
    cdef double *scale = <double *>scratch.take(8 * trials)
    cdef int32_t *size = <int32_t *>scratch.take(4 * trials)
    cdef const int32_t *cell
    cdef double *plain
    cdef double *root
    with nogil:
        for s in range(counts.shape[0]):
            cell, plain = &counts[s, 0, 0], &agreement[s, 0]
            for t in range(trials):
                size[t] = cell[t] + cell[trials + t] + cell[2 * trials + t] + cell[3 * trials + t]
            for t in range(trials):
                plain[t] = 2 * (cell[t] + cell[3 * trials + t]) - size[t]
                scale[t] = 1 / sqrt(size[t] + (size[t] == 0))
            for path in range(2):
                plain, root = &imbalance[s, path, 0], &scaled[s, path, 0]
                for t in range(trials):
                    plain[t] = 2 * (cell[(1 + path) * trials + t] + cell[3 * trials + t]) - size[t]
                for t in range(trials):
                    root[t] = plain[t] * scale[t]
