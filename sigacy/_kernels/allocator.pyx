# Allocation when every trial has its own participants.
#
# A panel of trials steps through enrolment together, one trial in each lane. An imbalance is a row of counters, one
# for each lane. A lane finds its row by comparing its level with every level in turn, or by indexing when the
# factor has many. Each stage is a plain loop over lanes, which the compiler vectorizes. Lanes have 16 bits when no
# counter or vote can outgrow them, and 32 otherwise.

ctypedef fused lane:
    int16_t
    int32_t

cdef enum:
    PANEL = 128
    FEW_LEVELS = 12
    # What a step records.
    TREATED = 1
    HAD_FAVOURITE = 4
    GOT_FAVOURITE = 8


cdef struct Panel:
    Rule rule
    Py_ssize_t lanes
    Py_ssize_t group_count
    bint by_group
    bint plain_codes  # a stratum's code is its number, as when every factor is binary
    int32_t groups[PANEL]  # of the arriving participants
    const uint32_t *coins


cdef inline lane voice(lane imbalance, lane reach, lane weight) noexcept nogil:
    """An imbalance's part in the vote. With a reach of 1 it is cut down to its sign."""
    cdef lane least = -reach
    imbalance = imbalance if imbalance < reach else reach
    imbalance = imbalance if imbalance > least else least
    return imbalance * weight


cdef inline Py_ssize_t lane_level(const Panel *panel, Field field, const lane *code, Py_ssize_t t) noexcept nogil:
    return panel.groups[t] if field.word < 0 else (code[t] >> field.shift) & field.mask


cdef inline void add_votes(
    const Panel *panel, int term, const lane *codes, const lane *rows, lane *vote
) noexcept nogil:
    cdef Field field = panel.rule.terms.fields[term]
    cdef const lane *code = codes + max(field.word, 0) * PANEL
    cdef lane weight = panel.rule.weights[term], mask = field.mask << field.shift, wanted, low, high
    cdef lane reach = <lane>((1ULL << (8 * sizeof(lane) - 1)) - 1) if panel.rule.variance else 1
    cdef lane found[PANEL]
    cdef Py_ssize_t t, level
    if field.levels == 1 or field.levels == 2:
        level = field.levels - 1
        for t in range(PANEL):
            low, high, wanted = rows[t], rows[level * PANEL + t], code[t] & mask
            vote[t] += voice(high if wanted else low, reach, weight)
        return
    if field.word < 0 or field.levels > FEW_LEVELS:
        for t in range(PANEL):
            found[t] = rows[lane_level(panel, field, code, t) * PANEL + t]
    else:
        memcpy(found, rows, sizeof(found))
        for level in range(1, field.levels):
            wanted = level << field.shift
            for t in range(PANEL):
                low, high = found[t], rows[level * PANEL + t]
                found[t] = high if <lane>(code[t] & mask) == wanted else low
    for t in range(PANEL):
        vote[t] += voice(found[t], reach, weight)


cdef inline void add_signs(
    const Panel *panel, int term, const lane *codes, const lane *sign, lane *rows
) noexcept nogil:
    cdef Field field = panel.rule.terms.fields[term]
    cdef const lane *code = codes + max(field.word, 0) * PANEL
    cdef lane mask = field.mask << field.shift, wanted, change
    cdef Py_ssize_t t, level
    if field.word < 0 or field.levels > FEW_LEVELS:
        for t in range(PANEL):
            rows[lane_level(panel, field, code, t) * PANEL + t] += sign[t]
    elif field.levels == 1:
        for t in range(PANEL):
            rows[t] += sign[t]
    elif field.levels == 2:
        for t in range(PANEL):
            change = sign[t] & -<lane>(<lane>(code[t] & mask) != 0)
            rows[t] += sign[t] - change
            rows[PANEL + t] += change
    else:
        for level in range(field.levels):
            wanted = level << field.shift
            for t in range(PANEL):
                rows[level * PANEL + t] += sign[t] & -<lane>(<lane>(code[t] & mask) == wanted)


cdef void minimize_step(
    const Panel *panel, bint burning_in, const lane *codes, lane *counters, lane *step
) noexcept nogil:
    cdef lane vote[PANEL]
    cdef lane sign[PANEL]
    cdef lane follows, fair, leaning, treated
    cdef lane *rows = counters
    cdef const uint32_t *coins = panel.coins
    cdef uint32_t last_follower = ((panel.rule.threshold + (1 << 20)) >> 21) - 1  # p, rounded to 32 bits
    cdef Py_ssize_t t
    cdef int term
    for t in range(PANEL):
        vote[t] = 0
    for term in range(0 if burning_in else panel.rule.terms.count):
        add_votes(panel, term, codes, rows, vote)
        rows += level_count(&panel.rule.terms, term, panel.group_count) * PANEL
    for t in range(PANEL):
        follows, fair, leaning = coins[t] <= last_follower, coins[t] >> 31, vote[t] != 0
        treated = follows ^ <lane>(vote[t] > 0) if leaning else fair
        sign[t] = 2 * treated - 1
        step[t] = treated + (<lane>(HAD_FAVOURITE + GOT_FAVOURITE * follows) & -leaning)
    rows = counters
    for term in range(panel.rule.terms.count):
        add_signs(panel, term, codes, sign, rows)
        rows += level_count(&panel.rule.terms, term, panel.group_count) * PANEL


cdef void permute_step(const Panel *panel, lane *counters, lane *step) noexcept nogil:
    """Draw from what is left of the stratum's block. A counter holds places used * 2^16 + places given treatment."""
    cdef Py_ssize_t t
    cdef lane *counter
    cdef int32_t places, for_treatment, treated
    for t in range(panel.lanes):
        counter = counters + panel.groups[t] * <Py_ssize_t>PANEL + t
        places = panel.rule.block_size - (counter[0] >> 16)
        for_treatment = panel.rule.block_size // 2 - (counter[0] & 0xFFFF)
        treated = <int32_t>((panel.coins[t] * <uint64_t>places) >> 32) < for_treatment
        counter[0] = (counter[0] + 0x10000 + treated) * (places > 1)
        step[t] = treated + (2 * for_treatment != places) * (
            HAD_FAVOURITE + GOT_FAVOURITE * (treated == (2 * for_treatment > places))
        )


cdef void allocate_panel(
    Panel *panel, Tiles *tiles, int runs, uint8_t kept, Py_ssize_t n, Py_ssize_t stride, Py_ssize_t row_count,
    const int32_t *strata, const int32_t *groups, lane *codes, lane *counters, uint8_t *out,
) noexcept nogil:
    cdef lane steps[2][PANEL]
    cdef Py_ssize_t i, t, word, lanes = panel.lanes, words = panel.rule.terms.words
    cdef const int32_t *table
    cdef int run
    memset(counters, 0, sizeof(lane) * runs * row_count * PANEL)
    memset(steps, 0, sizeof(steps))
    memset(codes, 0, sizeof(lane) * words * PANEL)  # lanes past the last trial idle at level 0
    memset(panel.groups, 0, 4 * PANEL)
    for i in range(n):
        for t in range(0, lanes if i + 2 < n else 0, 16):
            prefetch(strata + 2 * stride + t)
        for t in range(lanes if panel.plain_codes else 0):
            codes[t] = strata[t]
        for word in range(0 if panel.plain_codes else words):
            table = panel.rule.terms.codes + word * panel.rule.terms.strata
            for t in range(lanes):
                codes[word * PANEL + t] = table[strata[t]]
        if panel.by_group:
            memcpy(panel.groups, groups, 4 * lanes)
        for run in range(runs):
            panel.coins = <const uint32_t *>next_row(tiles + run)
            if panel.rule.block_size:
                permute_step(panel, counters + run * row_count * PANEL, &steps[run][0])
            else:
                minimize_step(panel, i < panel.rule.burn_in, codes, counters + run * row_count * PANEL, &steps[run][0])
        for t in range(lanes):
            out[t] = (steps[0][t] & kept) + 2 * (steps[1][t] & TREATED)
        strata, groups, out = strata + stride, groups + stride, out + stride


def allocate_trials(
    source, const uint64_t[::1] key, uint64_t first, const int32_t[:, ::1] strata, const int32_t[:, ::1] groups,
    Py_ssize_t group_count, bint twice, bint guesses, uint8_t[:, ::1] out,
):
    """Allocate trials first, first + 1, ..., as [participant, trial].

    Bit 0 of the output is 1 for treatment. With ``twice``, bit 1 is an independent second run of the rule. With
    ``guesses``, bit 2 says that one arm was the likelier, and bit 3 that the participant got it.
    """
    cdef Panel panel
    read_rule(&panel.rule, source)
    panel.group_count, panel.by_group, panel.plain_codes = group_count, False, source.terms.plain
    cdef Py_ssize_t n = strata.shape[0], trials = strata.shape[1], rows = 0, total_weight = 0, start = 0
    cdef int term, run, runs = 1 + twice
    for term in range(panel.rule.terms.count):
        rows += level_count(&panel.rule.terms, term, group_count)
        panel.by_group |= panel.rule.terms.fields[term].word < 0
        total_weight += panel.rule.weights[term]
    cdef bint narrow = n * (total_weight if panel.rule.variance else 1) < 32768 and not panel.rule.block_size
    cdef uint8_t kept = TREATED + guesses * (HAD_FAVOURITE + GOT_FAVOURITE)
    cdef Scratch scratch = Scratch()
    cdef void *codes = scratch.take(4 * PANEL * panel.rule.terms.words)
    cdef void *counters = scratch.take(4 * PANEL * rows * runs)
    cdef Tiles tiles[2]
    for run in range(runs):
        new_tiles(tiles + run, scratch, PANEL, 32)
    with nogil:
        while start < trials:
            panel.lanes = min(<Py_ssize_t>PANEL, trials - start)
            for run in range(runs):
                open_tiles(tiles + run, &key[0], first + start, panel.lanes, run)
            if narrow:
                allocate_panel(
                    &panel, tiles, runs, kept, n, trials, rows, &strata[0, start], &groups[0, start],
                    <int16_t *>codes, <int16_t *>counters, &out[0, start],
                )
            else:
                allocate_panel(
                    &panel, tiles, runs, kept, n, trials, rows, &strata[0, start], &groups[0, start],
                    <int32_t *>codes, <int32_t *>counters, &out[0, start],
                )
            start += PANEL
