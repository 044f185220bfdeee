# Allocation to two arms at 1:1, when every trial has its own participants. general.pyx serves any other design.
#
# A panel of trials steps through enrolment together, one trial in each lane. The rule keeps a counter for each level
# of each term, as counters[level, lane], one term after another. A lane finds its own counter by comparing its level
# with every level in turn, or by its index when the term has many. Each stage is a plain loop over lanes, which the
# compiler vectorizes. Lanes have 16 bits when no counter or vote can outgrow them, and 32 otherwise. Where the
# trials of a strip share their participants, their counters lie side by side and need no finding.
#
# Under either rule a participant has a vote. It is negative when treatment is the likelier arm, positive when control
# is, and 0 when neither is.

ctypedef fused lane_int:
    int16_t
    int32_t

cdef enum:
    PANEL = 128
    FEW_LEVELS = 12  # up to here, comparing with every level is faster than indexing
    STRIPS = PANEL // STRIP
    MOST_RUNS = 2
    COIN_BITS = 32
    STRATA_AHEAD = 2  # participants whose strata are fetched early, since the processor does not foresee the stride
    # The counter of a permuted block is (places used) * PLACE_USED + (places given to treatment).
    PLACE_USED = 1 << 16

# Zeros. Copying so few is quicker than the instruction that compilers choose for clearing them.
cdef int32_t NO_VOTES[PANEL]


cdef struct Panel:
    Rule rule
    Py_ssize_t group_count
    Py_ssize_t counter_count  # of one run in one lane
    bint plain_codes  # a stratum's code is its number, as when every factor is binary
    int runs
    Tiles coins[MOST_RUNS]
    Py_ssize_t lanes  # that hold a trial. The others idle at level 0.
    int32_t *indices  # [term, lane], for indexed terms: where the arriving participant's counter is among the term's
    bint by_strip  # whether the trials of each strip meet the same participant. Indices are then [term, strip].
    # The caller's arrays, each [participant, trial], from the panel's first trial on. Their rows are ``stride`` apart.
    Py_ssize_t n
    Py_ssize_t stride
    const int32_t *strata
    const int32_t *groups
    uint8_t *arms
    uint8_t *guesses  # or NULL


cdef inline bint is_indexed(Field field) noexcept nogil:
    return field.word == BY_GROUP or field.levels > FEW_LEVELS


cdef inline bint strips_are_alike(const int32_t *strata, const int32_t *groups, Py_ssize_t lanes) noexcept nogil:
    """Whether the lanes make whole strips, each with one stratum and one group."""
    cdef Py_ssize_t strip, first
    for strip in range(pieces(lanes, STRIP)):
        first = strip * STRIP
        if not in_one_cell(strata + first, lanes - first):
            return False
        if groups != strata and not in_one_cell(groups + first, STRIP):
            return False
    return True


cdef inline void admit_by_strip(Panel *panel, const int32_t *strata, const int32_t *groups) noexcept nogil:
    """Find where each strip's counters start, for each term. An idle strip takes the first one's levels."""
    cdef Terms terms = panel.rule.terms
    cdef int32_t stratum[STRIPS]
    cdef int32_t group[STRIPS]
    cdef int32_t level[STRIPS]
    cdef int strip, term, first
    for strip in range(STRIPS):
        first = strip * STRIP if strip * STRIP < panel.lanes else 0
        stratum[strip], group[strip] = strata[first], groups[first]
    for term in range(terms.count):
        for strip in range(STRIPS):
            level[strip] = level_of(&terms, term, stratum[strip], group[strip])
        for strip in range(STRIPS):
            panel.indices[term * PANEL + strip] = level[strip] * PANEL + strip * STRIP


cdef inline void admit(Panel *panel, Py_ssize_t participant, lane_int *codes) noexcept nogil:
    """Find the arriving participant's levels in each trial, for all runs: codes[word, lane] and panel.indices."""
    cdef const Terms *terms = &panel.rule.terms
    cdef const int32_t *strata = panel.strata + participant * panel.stride
    cdef const int32_t *groups = panel.groups + participant * panel.stride
    cdef const int32_t *code_of_stratum
    cdef int32_t *indices
    cdef lane_int *code
    cdef Py_ssize_t t, word, line, lanes = panel.lanes, in_line = CACHE_LINE // sizeof(int32_t)
    cdef int term
    cdef Field field
    if participant + STRATA_AHEAD < panel.n:
        for line in range(pieces(lanes, in_line)):
            prefetch(strata + STRATA_AHEAD * panel.stride + line * in_line)
    panel.by_strip = not panel.rule.block_size and strips_are_alike(strata, groups, lanes)
    if panel.by_strip:
        admit_by_strip(panel, strata, groups)
        return
    if panel.plain_codes:
        for t in range(lanes):
            codes[t] = strata[t]
    else:
        for word in range(terms.words):
            code, code_of_stratum = codes + word * PANEL, terms.codes + word * terms.strata
            for t in range(lanes):
                code[t] = code_of_stratum[strata[t]]
    for term in range(terms.count):
        field, indices = terms.fields[term], panel.indices + term * PANEL
        if field.word == BY_GROUP:
            for t in range(lanes):
                indices[t] = groups[t] * PANEL + <int32_t>t
        elif is_indexed(field):
            code = codes + field.word * PANEL
            for t in range(PANEL):
                indices[t] = ((code[t] >> field.shift) & field.mask) * PANEL + <int32_t>t


cdef inline lane_int share_of_vote(lane_int imbalance, lane_int limit, lane_int weight) noexcept nogil:
    """weight * imbalance, with the imbalance first cut to within the limit. A limit of 1 leaves its sign."""
    cdef lane_int lower_limit = -limit
    imbalance = imbalance if imbalance < limit else limit
    imbalance = imbalance if imbalance > lower_limit else lower_limit
    return imbalance * weight


cdef inline lane_int where(bint condition, lane_int value) noexcept nogil:
    """The value if the condition holds and else 0, in a form that every compiler vectorizes."""
    return value & -<lane_int>condition


cdef inline void add_to_votes(
    const Panel *panel, int term, const lane_int *codes, const lane_int *counters, lane_int *votes
) noexcept nogil:
    """Add one term's share to each lane's vote. ``counters`` are the term's own."""
    cdef Field field = panel.rule.terms.fields[term]
    cdef const int32_t *indices = panel.indices + term * PANEL
    cdef const lane_int *code = codes + max(field.word, 0) * PANEL
    cdef lane_int weight = panel.rule.weights[term], mask = field.mask << field.shift, level_code, earlier, later
    cdef lane_int largest = INT16_MAX if sizeof(lane_int) == sizeof(int16_t) else INT32_MAX
    cdef lane_int limit = largest if panel.rule.variance else 1
    cdef lane_int imbalances[PANEL]
    cdef const lane_int *own
    cdef Py_ssize_t t, level, strip
    if panel.by_strip:
        for strip in range(STRIPS):
            own = counters + indices[strip]
            for t in range(STRIP):
                votes[strip * STRIP + t] += share_of_vote(own[t], limit, weight)
        return
    if field.levels == 1 or field.levels == 2:
        level = field.levels - 1
        for t in range(PANEL):
            earlier, later, level_code = counters[t], counters[level * PANEL + t], code[t] & mask
            votes[t] += share_of_vote(later if level_code else earlier, limit, weight)
        return
    if is_indexed(field):
        for t in range(PANEL):
            imbalances[t] = counters[indices[t]]
    else:
        memcpy(imbalances, counters, sizeof(imbalances))
        for level in range(1, field.levels):
            level_code = level << field.shift
            for t in range(PANEL):
                earlier, later = imbalances[t], counters[level * PANEL + t]
                imbalances[t] = later if <lane_int>(code[t] & mask) == level_code else earlier
    for t in range(PANEL):
        votes[t] += share_of_vote(imbalances[t], limit, weight)


cdef inline void add_to_imbalances(
    const Panel *panel, int term, const lane_int *codes, const lane_int *signs, lane_int *counters
) noexcept nogil:
    """Add each lane's sign, 1 for treatment and -1 for control, at its level of one term."""
    cdef Field field = panel.rule.terms.fields[term]
    cdef const int32_t *indices = panel.indices + term * PANEL
    cdef const lane_int *code = codes + max(field.word, 0) * PANEL
    cdef lane_int mask = field.mask << field.shift, level_code, at_second_level
    cdef lane_int *own
    cdef Py_ssize_t t, level, strip
    if panel.by_strip:
        for strip in range(STRIPS):
            own = counters + indices[strip]
            for t in range(STRIP):
                own[t] += signs[strip * STRIP + t]
    elif is_indexed(field):
        for t in range(PANEL):
            counters[indices[t]] += signs[t]
    elif field.levels == 1:
        for t in range(PANEL):
            counters[t] += signs[t]
    elif field.levels == 2:
        for t in range(PANEL):
            at_second_level = where(<lane_int>(code[t] & mask) != 0, signs[t])
            counters[t] += signs[t] - at_second_level
            counters[PANEL + t] += at_second_level
    else:
        for level in range(field.levels):
            level_code = level << field.shift
            for t in range(PANEL):
                counters[level * PANEL + t] += where(<lane_int>(code[t] & mask) == level_code, signs[t])


cdef void minimize_panel(
    const Panel *panel, bint burning_in, const uint32_t *coins, const lane_int *codes, lane_int *counters,
    lane_int *votes_out, lane_int *signs_out,
) noexcept nogil:
    """One step of minimization. A counter is an imbalance: the treated less the controls so far at its level.

    The vote is the sum over terms of weight * imbalance under the variance rule, of weight * sign(imbalance) under the
    range rule, and 0 during the burn-in. The participant gets the likelier arm if their coin is below p * 2^32, with p
    rounded to 32 bits. If the vote is 0, they are treated if the coin's top bit is set.
    """
    # The compiler knows that these two overlap no other array.
    cdef lane_int votes[PANEL]
    cdef lane_int signs[PANEL]
    cdef lane_int follows, fair, treated
    cdef lane_int *term_counters = counters
    cdef int dropped_bits = P_BITS - COIN_BITS
    cdef uint32_t last_follower = ((panel.rule.scaled_p + (1 << (dropped_bits - 1))) >> dropped_bits) - 1
    cdef Py_ssize_t t
    cdef int term
    memcpy(votes, NO_VOTES, sizeof(votes))
    if not burning_in:
        for term in range(panel.rule.terms.count):
            add_to_votes(panel, term, codes, term_counters, votes)
            term_counters += level_count(&panel.rule.terms, term, panel.group_count) * PANEL
    for t in range(PANEL):
        follows, fair = coins[t] <= last_follower, coins[t] >> (COIN_BITS - 1)
        treated = follows ^ <lane_int>(votes[t] > 0) if votes[t] != 0 else fair
        signs[t] = 2 * treated - 1
        votes_out[t], signs_out[t] = votes[t], signs[t]
    term_counters = counters
    for term in range(panel.rule.terms.count):
        add_to_imbalances(panel, term, codes, signs, term_counters)
        term_counters += level_count(&panel.rule.terms, term, panel.group_count) * PANEL


cdef void permute_panel(
    const Panel *panel, const uint32_t *coins, lane_int *counters, lane_int *votes, lane_int *signs
) noexcept nogil:
    """One step of permuted blocks, which needs 32-bit lanes.

    The coin picks one of the places left in the stratum's block, where those for treatment come first. The vote is the
    places left for control less those left for treatment.
    """
    cdef uint32_t own[PANEL]
    cdef const int32_t *indices = panel.indices
    cdef int32_t size = panel.rule.block_size, places, for_treatment, place, treated
    cdef Py_ssize_t t
    for t in range(PANEL):
        own[t] = counters[indices[t]]
    for t in range(PANEL):
        places = size - own[t] // PLACE_USED
        for_treatment = size // 2 - own[t] % PLACE_USED
        place = (<uint64_t>coins[t] * <uint32_t>places) >> <int>COIN_BITS
        treated = place < for_treatment
        own[t] = own[t] + PLACE_USED + treated if places > 1 else 0
        votes[t], signs[t] = places - 2 * for_treatment, 2 * treated - 1
    for t in range(PANEL):
        counters[indices[t]] = own[t]


cdef void allocate_panel(Panel *panel, lane_int *codes, lane_int *counters) noexcept nogil:
    """Allocate the panel's trials from start to end. codes[word, lane] and counters[run, counter, lane] are scratch."""
    cdef lane_int votes[MOST_RUNS][PANEL]
    cdef lane_int signs[MOST_RUNS][PANEL]
    cdef lane_int *run_counters
    cdef const uint32_t *coins
    cdef uint8_t *out
    cdef Py_ssize_t i, t, lanes = panel.lanes
    cdef int run, term
    cdef bint burning_in
    memset(counters, 0, sizeof(lane_int) * panel.runs * panel.counter_count * PANEL)
    memset(codes, 0, sizeof(lane_int) * panel.rule.terms.words * PANEL)
    memset(signs, 0, sizeof(signs))
    for term in range(panel.rule.terms.count):
        for t in range(PANEL):
            panel.indices[term * PANEL + t] = t
    for i in range(panel.n):
        admit(panel, i, codes)
        for run in range(panel.runs):
            coins = <const uint32_t *>next_numbers(panel.coins + run, sizeof(uint32_t))
            run_counters = counters + run * panel.counter_count * PANEL
            if panel.rule.block_size:
                permute_panel(panel, coins, run_counters, &votes[run][0], &signs[run][0])
            else:
                burning_in = i < panel.rule.burn_in
                minimize_panel(panel, burning_in, coins, codes, run_counters, &votes[run][0], &signs[run][0])
        out = panel.arms + i * panel.stride
        for t in range(lanes):
            out[t] = (signs[0][t] > 0) + 2 * (signs[1][t] > 0)
        if panel.guesses != NULL:
            out = panel.guesses + i * panel.stride
            for t in range(lanes):
                out[t] = 1 + signs[0][t] * ((votes[0][t] < 0) - (votes[0][t] > 0))


def allocate_trials(
    rule, const uint64_t[::1] key, uint64_t first, const int32_t[:, ::1] strata, const int32_t[:, ::1] groups,
    Py_ssize_t group_count, bint twice, uint8_t[:, ::1] arms, uint8_t[:, ::1] guesses,
):
    """Allocate the trials first, first + 1, ..., each by its own coins, as minimize_panel or permute_panel says.

    rule     an inputs.CompiledRule
    key      of the coins' streams
    strata   [participant, trial]
    groups   [participant, trial]: the strata renumbered from 0 to below group_count
    twice    whether to run the rule a second time, independently, on the same participants
    arms     [participant, trial]: receives 1 for treatment and 0 for control. With ``twice`` it receives the
             "arm pair", from 0 to 3: the first run's arm + 2 * the second run's.
    guesses  [participant, trial], or None: receives the half points won in the first run by guessing the likelier arm.
             They are 2 if the participant got it, 0 if not, and 1 if neither arm was likelier.
    """
    cdef Panel panel
    read_rule(&panel.rule, rule)
    cdef const Terms *terms = &panel.rule.terms
    cdef Py_ssize_t n = strata.shape[0], trials = strata.shape[1], number, start
    cdef int term, run
    panel.n, panel.stride, panel.group_count, panel.plain_codes = n, trials, group_count, rule.terms.plain
    panel.runs = 2 if twice else 1
    panel.counter_count = 0
    for term in range(terms.count):
        panel.counter_count += level_count(terms, term, group_count)
    cdef Py_ssize_t largest = n * panel.rule.total_weight if panel.rule.variance else max(n, panel.rule.total_weight)
    cdef bint fits_16_bits = largest <= INT16_MAX and not panel.rule.block_size
    cdef bint wants_guesses = guesses is not None
    cdef Scratch scratch = Scratch()
    cdef void *codes = scratch.take(sizeof(int32_t) * terms.words * PANEL)
    cdef void *counters = scratch.take(sizeof(int32_t) * panel.runs * panel.counter_count * PANEL)
    panel.indices = <int32_t *>scratch.take(sizeof(int32_t) * terms.count * PANEL)
    for run in range(panel.runs):
        new_tiles(panel.coins + run, scratch, PANEL)
    with nogil:
        for number in range(pieces(trials, PANEL)):
            start = number * PANEL
            panel.lanes = min(<Py_ssize_t>PANEL, trials - start)
            panel.strata, panel.groups, panel.arms = &strata[0, start], &groups[0, start], &arms[0, start]
            panel.guesses = &guesses[0, start] if wants_guesses else NULL
            for run in range(panel.runs):
                open_tiles(panel.coins + run, &key[0], first + start, panel.lanes, run)
            if fits_16_bits:
                allocate_panel(&panel, <int16_t *>codes, <int16_t *>counters)
            else:
                allocate_panel(&panel, <int32_t *>codes, <int32_t *>counters)
