# Counts and sums of participants by cell. A cell is a group of participants who are alike on some factors, such as
# a joint stratum. Each call adds participants start to stop - 1 to what is there, so a grid of sample sizes costs
# one pass over the largest. A strip of trials is done at a time, so that its part of the table stays in the
# first-level cache. Trials that share their participants are in the same cell, and then a strip is one vector.

cdef enum:
    ROWS_AHEAD = 8  # participants fetched early, since the processor does not foresee so long a stride
    DOUBLES_IN_CACHE_LINE = 8
    MOST_IN_A_BYTE = 255
    INDICATORS_AT_ONCE = 8  # add_cross_counts adds this many in one instruction


cdef extern from * nogil:
    """
    /* In C, since Cython cannot say that rows never overlap, without which they are not added as vectors. */
    static inline void count_state(uint8_t *__restrict count, const uint8_t *__restrict state, uint8_t wanted, int n) {
        for (int t = 0; t < n; t++) count[t] += state[t] == wanted;
    }

    static inline void move_counts(int32_t *__restrict total, uint8_t *__restrict count, int n) {
        for (int t = 0; t < n; t++) total[t] += count[t];
        memset(count, 0, n);
    }

    static inline void add_by_arm(
        double *__restrict on_control, double *__restrict on_treatment, const double *__restrict value,
        const uint8_t *__restrict treated, int n
    ) {
        for (int t = 0; t < n; t++) {
            double if_treated = treated[t] * value[t];
            on_control[t] += value[t] - if_treated;
            on_treatment[t] += if_treated;
        }
    }

    #ifdef SIGACY_BYTES
    typedef int32_t indicator_row __attribute__((vector_size(SIGACY_BYTES < 32 ? 16 : 32), aligned(4)));
    #else
    typedef int32_t indicator_row;
    #endif

    static inline void add_indicators(int32_t *total, const int32_t *indicators, int n) {
        for (size_t k = 0; k < n * sizeof(int32_t) / sizeof(indicator_row); k++)
            ((indicator_row *)total)[k] += ((const indicator_row *)indicators)[k];
    }
    """
    void count_state(uint8_t *count, const uint8_t *state, uint8_t wanted, int n)
    void move_counts(int32_t *total, uint8_t *count, int n)
    void add_by_arm(double *on_control, double *on_treatment, const double *value, const uint8_t *treated, int n)
    void add_indicators(int32_t *total, const int32_t *indicators, int n)


def look_up_cells(const int32_t[::1] cell_of_profile, const int32_t[:, ::1] profiles, int32_t[:, ::1] cells):
    """cells[participant, trial] = cell_of_profile[profiles[participant, trial]]."""
    cdef Py_ssize_t k
    cdef const int32_t *table = &cell_of_profile[0]
    cdef const int32_t *profile = &profiles[0, 0]
    cdef int32_t *cell = &cells[0, 0]
    with nogil:
        for k in range(profiles.shape[0] * profiles.shape[1]):
            cell[k] = table[profile[k]]


def add_counts(
    const int32_t[:, ::1] cells, const uint8_t[:, ::1] states, Py_ssize_t start, Py_ssize_t stop,
    int32_t[:, :, ::1] counts,
):
    """Count participants by cell and state.

    cells   [participant, trial]
    states  [participant, trial]: numbers from 0, whose meaning is the caller's
    counts  [cell, state, trial]: added to

    A strip in one cell is counted in bytes, which fill a single vector. They move to ``counts`` before they overflow.
    """
    cdef Py_ssize_t first = 0, i, t, width, k, row
    cdef uint32_t trials = cells.shape[1], state_count = counts.shape[1], wanted
    cdef Py_ssize_t cell_count = counts.shape[0] if trials >= STRIP else 0  # that are counted in bytes
    cdef Scratch scratch = Scratch()
    cdef uint8_t *recent = <uint8_t *>scratch.take_zeros(cell_count * state_count * STRIP)  # [cell, state, trial]
    cdef uint8_t *visits = <uint8_t *>scratch.take_zeros(cell_count)  # how many participants a cell's bytes hold
    cdef uint32_t place[STRIP]
    cdef const int32_t *cell
    cdef const uint8_t *state
    cdef int32_t *table
    with nogil:
        while first < trials:
            width, table = min(<Py_ssize_t>STRIP, trials - first), &counts[0, 0, first]
            for i in range(start, stop):
                cell, state = &cells[i, first], &states[i, first]
                if i + ROWS_AHEAD < stop:
                    prefetch(cell + ROWS_AHEAD * trials)
                    prefetch(cell + ROWS_AHEAD * trials + width - 1)
                    prefetch(state + ROWS_AHEAD * trials)
                if in_one_cell(cell, width):
                    k = cell[0]
                    for wanted in range(state_count):
                        count_state(recent + (state_count * k + wanted) * STRIP, state, wanted, STRIP)
                    visits[k] += 1
                    if unlikely(visits[k] == MOST_IN_A_BYTE):
                        for row in range(state_count * k, state_count * (k + 1)):
                            move_counts(table + row * trials, recent + row * STRIP, STRIP)
                        visits[k] = 0
                    continue
                for t in range(width):
                    place[t] = (state_count * cell[t] + state[t]) * trials + <uint32_t>t
                for t in range(width):
                    table[place[t]] += 1
            for k in range(cell_count):
                if visits[k]:
                    for row in range(state_count * k, state_count * (k + 1)):
                        move_counts(table + row * trials, recent + row * STRIP, STRIP)
                    visits[k] = 0
            first += STRIP


def add_sums(
    const int32_t[:, ::1] cells, const uint8_t[:, ::1] treated, const double[:, :, ::view.contiguous] values,
    Py_ssize_t start, Py_ssize_t stop, double[:, :, :, ::view.contiguous] sums, double[:, ::1] squares,
):
    """Sum variables by cell and arm, and sum their squares.

    cells    [participant, trial]
    treated  [participant, trial]: 1 for treatment, 0 for control
    values   [variable, participant, trial]
    sums     [variable, cell, arm, trial]: added to; contiguous within each variable
    squares  [variable, trial]: added to
    """
    cdef Py_ssize_t first = 0, variable, i, t, width, line
    cdef uint32_t trials = cells.shape[1]
    cdef Scratch scratch = Scratch()
    cdef uint32_t *places = <uint32_t *>scratch.take(sizeof(uint32_t) * STRIP * (stop - start))
    cdef bint *is_one_cell = <bint *>scratch.take(sizeof(bint) * (stop - start))
    cdef uint32_t *place
    cdef double square[STRIP]
    cdef const int32_t *cell
    cdef const uint8_t *arm
    cdef const double *value
    cdef double *table
    with nogil:
        while first < trials:
            width = min(<Py_ssize_t>STRIP, trials - first)
            for i in range(start, stop):
                cell, arm, place = &cells[i, first], &treated[i, first], places + (i - start) * STRIP
                if i + ROWS_AHEAD < stop:
                    prefetch(cell + ROWS_AHEAD * trials)
                    prefetch(cell + ROWS_AHEAD * trials + width - 1)
                    prefetch(arm + ROWS_AHEAD * trials)
                is_one_cell[i - start] = in_one_cell(cell, width)
                if is_one_cell[i - start]:
                    place[0] = 2 * cell[0] * trials
                    continue
                for t in range(width):
                    place[t] = (2 * cell[t] + arm[t]) * trials + <uint32_t>t
            for variable in range(values.shape[0]):
                table = &sums[variable, 0, 0, first]
                memcpy(square, &squares[variable, first], sizeof(double) * width)
                for i in range(start, stop):
                    value, place = &values[variable, i, first], places + (i - start) * STRIP
                    if i + ROWS_AHEAD < stop:
                        for line in range(STRIP // DOUBLES_IN_CACHE_LINE):
                            prefetch(value + ROWS_AHEAD * trials + line * DOUBLES_IN_CACHE_LINE)
                    for t in range(width):
                        square[t] += value[t] * value[t]
                    if is_one_cell[i - start]:
                        add_by_arm(table + place[0], table + place[0] + trials, value, &treated[i, first], STRIP)
                    else:
                        for t in range(width):
                            table[place[t]] += value[t]
                memcpy(&squares[variable, first], square, sizeof(double) * width)
            first += STRIP


def add_cross_counts(
    const int32_t[:, ::1] cells, const int32_t[:, ::1] other_cells, const int32_t[:, ::1] indicators,
    Py_ssize_t start, Py_ssize_t stop, int32_t[:, :, ::1] counts,
):
    """Cross-tabulate the cells of one grouping against the levels of the factors in another.

    cells, other_cells  [participant, trial]
    indicators          [other cell, level]: 1 at each of the cell's levels, padded to a multiple of 8 levels
    counts              [trial, cell, level]: added to
    """
    cdef Py_ssize_t first = 0, i, k, trials = cells.shape[1]
    cdef uint32_t t, width, levels = indicators.shape[1], per_trial = counts.shape[1] * levels
    cdef uint32_t place[STRIP]
    cdef uint32_t row[STRIP]
    cdef const int32_t *cell
    cdef const int32_t *other
    cdef const int32_t *rows = &indicators[0, 0]
    cdef int32_t *table
    with nogil:
        while first < trials:
            width = min(<Py_ssize_t>STRIP // 2, trials - first)
            for k in range(levels // INDICATORS_AT_ONCE):
                table, rows = &counts[first, 0, k * INDICATORS_AT_ONCE], &indicators[0, k * INDICATORS_AT_ONCE]
                for i in range(start, stop):
                    cell, other = &cells[i, first], &other_cells[i, first]
                    if i + ROWS_AHEAD < stop:
                        prefetch(cell + ROWS_AHEAD * trials)
                        prefetch(other + ROWS_AHEAD * trials)
                    for t in range(width):
                        place[t], row[t] = t * per_trial + cell[t] * levels, other[t] * levels
                    for t in range(width):
                        add_indicators(table + place[t], rows + row[t], INDICATORS_AT_ONCE)
            first += width


def add_rows(
    const double[:, :, ::view.contiguous] source, const int32_t[::1] from_rows, const int32_t[::1] to_rows,
    double[:, :, ::view.contiguous] out,
):
    """out[variable, to_rows[k], trial] += source[variable, from_rows[k], trial], for every k.

    It is a product with a sparse matrix of ones, and turns sums by cell into sums by level, or coefficients by level
    into fitted values by cell.
    """
    cdef Py_ssize_t variable, k, t, trials = source.shape[2]
    cdef const double *term
    cdef double *total
    with nogil:
        for variable in range(source.shape[0]):
            for k in range(from_rows.shape[0]):
                term, total = &source[variable, from_rows[k], 0], &out[variable, to_rows[k], 0]
                for t in range(trials):
                    total[t] += term[t]


def add_count_rows(
    const int32_t[:, ::1] source, const int32_t[::1] from_rows, const int32_t[::1] to_rows, int32_t[:, ::1] out
):
    """As add_rows, for one variable that holds counts."""
    cdef Py_ssize_t k, t, width = source.shape[1]
    cdef const int32_t *term
    cdef int32_t *total
    with nogil:
        for k in range(from_rows.shape[0]):
            term, total = &source[from_rows[k], 0], &out[to_rows[k], 0]
            for t in range(width):
                total[t] += term[t]


def pair_imbalances(
    const int32_t[:, :, ::1] counts, double treated_share, double[:, :, ::1] imbalances, double[:, :, ::1] scaled,
    double[:, ::1] agreements, double[:, ::1] sizes,
):
    """What a calibration needs of two paths on one sequence. With c = arm - treated_share for each participant:

    counts      [level, state, replicate]: state = the arm on the first path + 2 x the arm on the second
    imbalances  [level, path, replicate]: receives the sum of c
    scaled      [level, path, replicate]: receives that sum over the root of the level's size; 0 where it is empty
    agreements  [level, replicate]: receives the sum of c on the first path times c on the second
    sizes       [level, replicate]: receives the number of participants
    """
    cdef Py_ssize_t level, path, t, replicates = counts.shape[2]
    cdef Scratch scratch = Scratch()
    cdef double *inverse_root = <double *>scratch.take(sizeof(double) * replicates)
    cdef const int32_t *neither
    cdef const int32_t *first
    cdef const int32_t *second
    cdef const int32_t *both
    cdef const int32_t *alone
    cdef double *size
    cdef double *imbalance
    cdef double *out
    cdef double low = -treated_share, high = 1 - treated_share  # the two values of c
    with nogil:
        for level in range(counts.shape[0]):
            neither, first = &counts[level, 0, 0], &counts[level, 1, 0]
            second, both = &counts[level, 2, 0], &counts[level, 3, 0]
            size, out = &sizes[level, 0], &agreements[level, 0]
            for t in range(replicates):
                size[t] = neither[t] + first[t] + second[t] + both[t]
            for t in range(replicates):
                out[t] = low * low * neither[t] + low * high * (first[t] + second[t]) + high * high * both[t]
            for t in range(replicates):
                inverse_root[t] = 1 / sqrt(size[t] + (size[t] == 0))
            for path in range(2):
                alone = second if path else first
                imbalance, out = &imbalances[level, path, 0], &scaled[level, path, 0]
                for t in range(replicates):
                    imbalance[t] = alone[t] + both[t] - treated_share * size[t]
                for t in range(replicates):
                    out[t] = imbalance[t] * inverse_root[t]
