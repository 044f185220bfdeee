# The general allocator: any arms, ratio and coin, and blocks of random size. inputs.Lots describes its tables.
#
# It steps through enrolment with one run of the rule in each lane. The lanes are either trials, each with its own
# participants, or the paths of a sheaf, which all meet the same participant. A step of minimization has three stages:
#
#     which lots are best   general_minimization.pyx
#     draw a lot            general_draws.pyx, from the table of chances for that set of best lots
#     count it              general_minimization.pyx
#
# Blocks are in general_blocks.pyx.
#
# Lanes start with 8 bits. If a count is about to outgrow them, all start again with 16 bits, or then with 64. The
# random numbers are the same, so the arms do not depend on the size of a lane.

cdef extern from "lanes.h" nogil:
    # lanes.h describes each name. Those declared here for lanes64 are macros, which take lanes of any size.
    ctypedef int8_t lanes8
    ctypedef int16_t lanes16
    ctypedef int64_t lanes64
    lanes64 lanes_below(lanes64 x, lanes64 y)
    lanes64 lanes_equal(lanes64 x, lanes64 y)
    lanes64 lanes_min(lanes64 x, lanes64 y)
    lanes64 lanes_max(lanes64 x, lanes64 y)
    lanes64 lanes_like(lanes64 x, int64_t value)
    lanes8 all_bytes(int8_t value)
    lanes8 look_up(const int8_t *table, lanes8 index)
    uint64_t lane_flags(lanes8 condition)

ctypedef fused lanes:
    lanes8
    lanes16
    lanes64

cdef enum:
    TABLE_BYTES = 16  # that one look_up covers
    MOST_LOTS = TABLE_BYTES
    NOT_HELD = 0
    MASKED_LEVELS = 24  # up to here, a trial finds its counter faster by comparing with every level than by its index


cdef struct Lots:
    int count
    int8_t arm[MOST_LOTS]
    int32_t unit[MOST_LOTS]
    int32_t largest_unit
    int treatment
    Py_ssize_t hold_count
    const uint64_t *thresholds  # [hold, set of best lots, lot]
    const int8_t *leading_bytes  # [hold, lot, set of best lots], with room for at least TABLE_BYTES sets
    const uint8_t *likeliest  # [set of best lots]
    Py_ssize_t block_kinds  # 0 for minimization
    const int32_t *block_places  # [kind of block, arm]


cdef struct Allocator:
    Rule rule
    Lots lots
    Py_ssize_t n
    bint runs_paths  # and not trials
    Py_ssize_t span  # lanes in every array: SHEAF for paths and PANEL for trials
    Py_ssize_t in_use  # the others idle at level 0
    Py_ssize_t lane_bytes
    # Where the random numbers are. Lanes of trials count up from ``trial``, and lanes of paths from the sheaf's first.
    const uint64_t *key
    uint64_t trial
    uint64_t substream  # for paths, the sheaf's number
    Stream stream  # of paths
    Tiles tiles  # of trials
    # The participants. The caller's arrays are [participant, trial], with rows ``stride`` apart.
    Py_ssize_t stride
    const uint8_t *recorded  # everyone's arm, on a re-run that holds some of them; else NULL
    const int32_t *strata  # of trials
    const int32_t *groups  # of trials
    Py_ssize_t group_count  # of trials
    bint plain_codes  # of trials: a stratum's code is its number, as when every factor is binary
    const int32_t *counter_of  # of paths: [participant, term]
    # The rule's state: a counter for each level of each term.
    Py_ssize_t counter_count
    void *counters  # minimization: [counter, lot after the first, lane]. Blocks: [counter, arm, lane].
    int32_t *safe_steps  # [counter] of paths or [term] of trials: how often it may be touched before it is checked
    # The present participant.
    void **touched  # [term]: their counter, as [lot after the first, lane]
    void *copies  # [term, lot after the first, lane]: of the counters that differ from trial to trial
    int32_t *levels  # [term, lane], of trials, where a term is found by its index
    int8_t *few_levels  # [term, lane], of trials, where it is not
    void *working  # [lane], in lanes of the present size
    int8_t *coin  # [lane], as are the rest
    int8_t *hold  # NOT_HELD, or the arm in which they stay
    int8_t *best  # the set of best lots, where that fits in a byte
    int8_t *lot
    uint8_t *arm
    uint8_t *likeliest  # a bit for each of the arms that were likeliest; NULL if not wanted


cdef int read_lots(Lots *lots, source) except -1:
    """Read an inputs.Lots, whose arrays the caller keeps alive."""
    cdef const uint64_t[:, :, ::1] thresholds = source.thresholds
    cdef const int8_t[:, :, ::1] leading_bytes = source.leading_bytes
    cdef const uint8_t[::1] likeliest = source.likeliest
    cdef const int32_t[:, ::1] block_places = source.block_places
    cdef int lot
    memset(lots, 0, sizeof(Lots))
    lots.count, lots.treatment, lots.largest_unit = len(source.arm), source.treatment, max(source.unit)
    for lot in range(lots.count):
        lots.arm[lot], lots.unit[lot] = source.arm[lot], source.unit[lot]
    lots.hold_count, lots.thresholds = thresholds.shape[0], &thresholds[0, 0, 0]
    lots.leading_bytes, lots.likeliest = &leading_bytes[0, 0, 0], &likeliest[0]
    lots.block_kinds = block_places.shape[0]
    if lots.block_kinds:
        lots.block_places = &block_places[0, 0]
    return 0


cdef Allocator *new_allocator(
    Scratch scratch, rule, Py_ssize_t n, Py_ssize_t most_counters, bint runs_paths
) except NULL:
    """Room to run a compiled rule. Set the participants, then call start_allocator, then next_arms for each in turn."""
    cdef Allocator *allocator = <Allocator *>scratch.take_zeros(sizeof(Allocator))
    read_rule(&allocator.rule, rule)
    read_lots(&allocator.lots, rule.lots)
    cdef Py_ssize_t span = <Py_ssize_t>SHEAF if runs_paths else <Py_ssize_t>PANEL, terms = allocator.rule.terms.count
    allocator.n, allocator.runs_paths, allocator.span, allocator.in_use = n, runs_paths, span, span
    allocator.counter_count = most_counters
    allocator.lane_bytes = lane_bytes_for(allocator, 1)
    cdef Py_ssize_t most_bytes = counter_bytes(allocator, lane_bytes_for(allocator, n))
    allocator.counters = scratch.take(most_counters * most_bytes)
    allocator.safe_steps = <int32_t *>scratch.take(sizeof(int32_t) * most_counters)
    allocator.touched = <void **>scratch.take(sizeof(void *) * terms)
    allocator.working = scratch.take(sizeof(int64_t) * span)
    allocator.coin, allocator.hold = <int8_t *>scratch.take(span), <int8_t *>scratch.take_zeros(span)
    allocator.best, allocator.lot = <int8_t *>scratch.take(span), <int8_t *>scratch.take_zeros(span)
    allocator.arm = <uint8_t *>scratch.take(span)
    if not runs_paths:
        allocator.copies = scratch.take(terms * most_bytes)
        allocator.levels = <int32_t *>scratch.take(sizeof(int32_t) * terms * span)
        allocator.few_levels = <int8_t *>scratch.take(terms * span)
        new_tiles(&allocator.tiles, scratch, span)
    return allocator


cdef inline Py_ssize_t counter_bytes(const Allocator *allocator, Py_ssize_t lane_bytes) noexcept nogil:
    """Of one counter, in all lanes."""
    if allocator.lots.block_kinds:
        return sizeof(int16_t) * allocator.lots.count * allocator.span
    return lane_bytes * (allocator.lots.count - 1) * allocator.span


cdef void start_allocator(
    Allocator *allocator, const uint64_t *key, uint64_t trial, uint64_t substream
) noexcept nogil:
    """Go back to before the first participant."""
    allocator.key, allocator.trial, allocator.substream = key, trial, substream
    memset(allocator.counters, 0, allocator.counter_count * counter_bytes(allocator, allocator.lane_bytes))
    memset(allocator.safe_steps, 0, sizeof(int32_t) * allocator.counter_count)
    if allocator.runs_paths:
        open_stream(&allocator.stream, key, trial, substream)
    else:
        open_tiles(&allocator.tiles, key, trial, PANEL, substream)  # without coins, idle lanes would drift apart
        memset(allocator.few_levels, 0, allocator.rule.terms.count * allocator.span)
        memset(allocator.levels, 0, sizeof(int32_t) * allocator.rule.terms.count * allocator.span)


cdef inline uint64_t own_word(const Allocator *allocator, Py_ssize_t participant, Py_ssize_t lane) noexcept nogil:
    """A random word that belongs to one participant in one lane."""
    if allocator.runs_paths:
        return spare_word(allocator.key, allocator.trial, participant, allocator.substream * SHEAF + lane)
    return spare_word(allocator.key, allocator.trial + lane, participant, allocator.substream)


cdef void find_holds(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """Whoever is in neither control nor the treatment is held in their arm. Control's number is NOT_HELD."""
    cdef const uint8_t *recorded = allocator.recorded + participant * allocator.stride
    cdef uint8_t treatment = allocator.lots.treatment
    cdef int8_t *hold = allocator.hold
    cdef Py_ssize_t lane
    if allocator.runs_paths:
        memset(hold, NOT_HELD if recorded[0] == treatment else recorded[0], SHEAF)
        return
    for lane in range(allocator.in_use):
        hold[lane] = NOT_HELD if recorded[lane] == treatment else recorded[lane]


cdef inline bint is_found_by_index(Field field) noexcept nogil:
    return field.word == BY_GROUP or field.levels > MASKED_LEVELS


cdef inline void find_codes(const Allocator *allocator, const int32_t *strata, int word, int16_t *codes) noexcept nogil:
    """One word of the code of each trial's stratum."""
    cdef const int32_t *code_of_stratum = allocator.rule.terms.codes + word * allocator.rule.terms.strata
    cdef Py_ssize_t lane, in_use = allocator.in_use
    if allocator.plain_codes:
        for lane in range(in_use):
            codes[lane] = strata[lane]
    else:
        for lane in range(in_use):
            codes[lane] = code_of_stratum[strata[lane]]
    for lane in range(in_use, PANEL):
        codes[lane] = 0


cdef void find_levels(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """Fill allocator.levels and allocator.few_levels with the participant's levels in each trial."""
    cdef const int32_t *strata = allocator.strata + participant * allocator.stride
    cdef int16_t codes[PANEL]
    cdef int16_t shifted
    cdef int32_t *levels
    cdef int8_t *few_levels
    cdef Py_ssize_t lane, line, in_line = CACHE_LINE // sizeof(int32_t)
    cdef int term, word = BY_GROUP  # whose codes are at hand
    cdef Field field
    if participant + STRATA_AHEAD < allocator.n:
        for line in range(pieces(allocator.in_use, in_line)):
            prefetch(strata + STRATA_AHEAD * allocator.stride + line * in_line)
    for term in range(allocator.rule.terms.count):
        field = allocator.rule.terms.fields[term]
        levels, few_levels = allocator.levels + term * PANEL, allocator.few_levels + term * PANEL
        if field.word == BY_GROUP:
            memcpy(levels, allocator.groups + participant * allocator.stride, sizeof(int32_t) * allocator.in_use)
            continue
        if field.word != word:
            word = field.word
            find_codes(allocator, strata, word, codes)
        if is_found_by_index(field):
            for lane in range(PANEL):
                levels[lane] = (codes[lane] >> field.shift) & field.mask
        elif field.levels > 1:
            for lane in range(PANEL):
                shifted = codes[lane] >> (field.shift & 15)  # it is below 16, and saying so keeps the lanes narrow
                few_levels[lane] = <int8_t>shifted & <int8_t>field.mask


cdef bint try_step(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """Allocate one participant in every lane, or return False if the lanes have become too small."""
    if allocator.recorded != NULL:
        find_holds(allocator, participant)
    if not allocator.runs_paths:
        find_levels(allocator, participant)
    if allocator.lots.block_kinds:
        take_places(allocator, participant)
        return True
    if allocator.lane_bytes == sizeof(int8_t):
        return minimize_step[lanes8](allocator, participant, <lanes8 *>allocator.working)
    if allocator.lane_bytes == sizeof(int16_t):
        return minimize_step[lanes16](allocator, participant, <lanes16 *>allocator.working)
    return minimize_step[lanes64](allocator, participant, <lanes64 *>allocator.working)


cdef const uint8_t *next_arms(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """The participant's arm in each lane. All before them must have been allocated."""
    cdef Py_ssize_t earlier
    while not try_step(allocator, participant):
        allocator.lane_bytes = sizeof(int16_t) if allocator.lane_bytes == sizeof(int8_t) else sizeof(int64_t)
        start_allocator(allocator, allocator.key, allocator.trial, allocator.substream)
        for earlier in range(participant):
            try_step(allocator, earlier)
    return allocator.arm


cdef void general_segment(Allocator *allocator, Py_ssize_t start, int steps, uint8_t *octets) noexcept nogil:
    """Run a sheaf over one segment, and mark the treatment arm in octets[octet, path], as next_segment describes."""
    cdef const lanes8 *arms
    cdef lanes8 *octet
    cdef lanes8 bit, treatment = all_bytes(allocator.lots.treatment)
    cdef Py_ssize_t step, vector
    memset(octets, 0, SEGMENT_OCTETS * SHEAF)
    for step in range(steps):
        arms = <const lanes8 *>next_arms(allocator, start + step)
        octet = <lanes8 *>(octets + step // OCTET * SHEAF)
        bit = all_bytes(<int8_t>(1 << (step % OCTET)))
        for vector in range(<Py_ssize_t>(SHEAF // sizeof(lanes8))):
            octet[vector] = octet[vector] | (bit & lanes_equal(arms[vector], treatment))


cdef void list_arms(Allocator *allocator, Py_ssize_t paths, uint8_t *out) noexcept nogil:
    """Run a sheaf from start to end, and write the arms of its first paths to out[path, participant]."""
    cdef const uint8_t *arms
    cdef Py_ssize_t i, path, n = allocator.n
    for i in range(n):
        arms = next_arms(allocator, i)
        for path in range(paths):
            out[path * n + i] = arms[path]


def allocate_general_trials(
    rule, const uint64_t[::1] key, uint64_t first, int substream, const int32_t[:, ::1] strata,
    const int32_t[:, ::1] groups, Py_ssize_t group_count, const uint8_t[:, ::1] recorded, uint8_t[:, ::1] arms,
    uint8_t[:, ::1] likeliest,
):
    """Allocate the trials first, first + 1, ..., each by its own random numbers. Arrays are [participant, trial].

    rule       an inputs.CompiledRule that has lots
    key        of the random streams
    substream  runs with different numbers are independent
    groups     the strata renumbered from 0 to below group_count
    recorded   everyone's arm on an earlier run, if the rule holds some of them there; else None
    arms       receives each participant's arm
    likeliest  None, or receives a number whose bit k is set if no arm was likelier than arm k
    """
    cdef Terms terms
    read_terms(&terms, rule.terms)
    cdef Py_ssize_t n = strata.shape[0], trials = strata.shape[1], counter_count = 0, number, start, i
    cdef int term
    for term in range(terms.count):
        counter_count += level_count(&terms, term, group_count)
    cdef Scratch scratch = Scratch()
    cdef Allocator *allocator = new_allocator(scratch, rule, n, counter_count, False)
    cdef bint holds = recorded is not None
    allocator.stride, allocator.group_count, allocator.plain_codes = trials, group_count, rule.terms.plain
    if likeliest is not None:
        allocator.likeliest = <uint8_t *>scratch.take(PANEL)
    with nogil:
        for number in range(pieces(trials, PANEL)):
            start = number * PANEL
            allocator.in_use = min(<Py_ssize_t>PANEL, trials - start)
            allocator.strata, allocator.groups = &strata[0, start], &groups[0, start]
            allocator.recorded = &recorded[0, start] if holds else NULL
            start_allocator(allocator, &key[0], first + start, substream)
            for i in range(n):
                memcpy(&arms[i, start], next_arms(allocator, i), allocator.in_use)
                if allocator.likeliest != NULL:
                    memcpy(&likeliest[i, start], allocator.likeliest, allocator.in_use)
