# Many allocation paths for one sequence of participants. A path is one run of the rule, and a step is one participant.
#
# Paths run in sheaves of 512, one path in each bit of a draw from the sheaf's own random stream. All paths meet the
# same participant at a step, so they touch the same counters: one for the participant's level of each term. Counters
# are held in planes, as planes.pyx describes, so one operation serves a whole vector of paths. That vector is one of
# the sheaf's PARTS parts.
#
# The steps are made a segment at a time. paths_minimization.pyx and paths_blocks.pyx hold the two rules for two
# arms at 1:1. For any other design the sheaf hands its steps to the general allocator of general.pyx.

cdef enum:
    SHEAF = 512
    SEGMENT = 32  # steps made at a time, so that coins, arms and score tables stay in the first-level cache
    OCTET = 8  # steps of a path that make one byte
    OCTET_VALUES = 1 << OCTET
    SEGMENT_OCTETS = SEGMENT // OCTET
    FIRST_PLANES = 4  # of an imbalance. It gains a plane whenever a path would overflow it.


cdef struct Sheaf:
    Stream stream
    # The present segment's masks, each [step, part].
    bits follows[SEGMENT * PARTS]  # the biased coin: set with chance p
    bits fair[SEGMENT * PARTS]  # the fair coin
    bits treated[SEGMENT * PARTS]
    # The rule.
    Rule rule
    uint64_t p_digits[P_BITS]  # p's binary digits after the point, each spread over a word
    int p_digit_count  # up to the last 1, and at least one
    # The participants.
    Py_ssize_t n
    Py_ssize_t group_count
    int32_t *counter_of  # [participant, term]: the counter touched. Counters are numbered as they are met.
    int32_t *strata  # [participant]; this and the next two are working space for set_participants
    int32_t *groups
    int32_t *counter_of_level
    # The counters.
    Py_ssize_t counter_count
    int most_planes  # that a counter has room for
    int planes[PARTS]  # in use, under minimization
    bits *counters  # [part, counter, plane]
    int32_t *arrivals  # [counter]: participants so far, under permuted blocks
    Allocator *general  # or NULL. It has counters and a stream of its own.


cdef void set_p_digits(Sheaf *sheaf) noexcept nogil:
    cdef int k
    sheaf.p_digit_count = 1
    for k in range(P_BITS):
        if (sheaf.rule.scaled_p >> (P_BITS - 1 - k)) & 1:
            sheaf.p_digits[k], sheaf.p_digit_count = UINT64_MAX, k + 1
        else:
            sheaf.p_digits[k] = 0


cdef Sheaf *new_sheaf(Scratch scratch, rule, Py_ssize_t n, Py_ssize_t group_count) except NULL:
    """Room to run a compiled rule on n participants. Call set_participants, then start_sheaf, then next_segment."""
    cdef Sheaf *sheaf = <Sheaf *>scratch.take(sizeof(Sheaf))
    read_rule(&sheaf.rule, rule)
    set_p_digits(sheaf)
    cdef const Terms *terms = &sheaf.rule.terms
    cdef Py_ssize_t most_levels = 0, most_counters = 0
    cdef int term
    for term in range(terms.count):
        most_levels = max(most_levels, level_count(terms, term, group_count))
        most_counters += min(n, level_count(terms, term, group_count))
    sheaf.n, sheaf.group_count = n, group_count
    if sheaf.rule.block_size:
        sheaf.most_planes = bit_length(sheaf.rule.block_size)
    else:
        sheaf.most_planes = max(bit_length(n) + 1, <int>FIRST_PLANES)  # for any imbalance up to n, and its sign
    sheaf.counter_of = <int32_t *>scratch.take(sizeof(int32_t) * n * terms.count)
    sheaf.strata = <int32_t *>scratch.take(sizeof(int32_t) * n)
    sheaf.groups = <int32_t *>scratch.take(sizeof(int32_t) * n)
    sheaf.counter_of_level = <int32_t *>scratch.take(sizeof(int32_t) * most_levels)
    sheaf.general = NULL
    if rule.lots is not None:
        sheaf.general = new_allocator(scratch, rule, n, most_counters, True)
        sheaf.general.counter_of = sheaf.counter_of
        return sheaf
    sheaf.counters = <bits *>scratch.take(sizeof(bits) * PARTS * most_counters * sheaf.most_planes)
    sheaf.arrivals = <int32_t *>scratch.take(sizeof(int32_t) * most_counters)
    return sheaf


cdef void set_participants(
    Sheaf *sheaf, const int32_t *strata, const int32_t *groups, Py_ssize_t stride
) noexcept nogil:
    """Give each participant's levels their counters. Participant i has strata[i * stride] and groups[i * stride].

    Only the levels that occur get counters, so a sheaf's cost does not grow with the number of levels.
    """
    cdef Terms terms = sheaf.rule.terms
    cdef int32_t *counter_of_level = sheaf.counter_of_level
    cdef int32_t *counter_of = sheaf.counter_of
    cdef int32_t level, counter_count = 0
    cdef Py_ssize_t i, n = sheaf.n
    cdef int term
    for i in range(n):
        sheaf.strata[i], sheaf.groups[i] = strata[i * stride], groups[i * stride]
    for term in range(terms.count):
        mark_unseen(counter_of_level, level_count(&terms, term, sheaf.group_count))
        for i in range(n):
            level = level_of(&terms, term, sheaf.strata[i], sheaf.groups[i])
            if unlikely(counter_of_level[level] == UNSEEN):
                counter_of_level[level] = counter_count
                counter_count += 1
            counter_of[i * terms.count + term] = counter_of_level[level]
    sheaf.counter_count = counter_count


cdef inline void set_recorded_arms(Sheaf *sheaf, const uint8_t *arms, Py_ssize_t stride) noexcept nogil:
    """Participant i is in arms[i * stride]. That matters only to a rule that holds some of them there."""
    if sheaf.general != NULL and sheaf.general.lots.hold_count > 1:
        sheaf.general.recorded, sheaf.general.stride = arms, stride


cdef inline bits *counter_planes(const Sheaf *sheaf, Py_ssize_t part, Py_ssize_t counter) noexcept nogil:
    return sheaf.counters + (part * sheaf.counter_count + counter) * sheaf.most_planes


cdef void start_sheaf(Sheaf *sheaf, const uint64_t *key, uint64_t trial, uint64_t number) noexcept nogil:
    """Go back to before the first participant, for the trial's paths from number * SHEAF on."""
    cdef Py_ssize_t part, counter, k
    cdef bits *imbalance
    if sheaf.general != NULL:
        sheaf.general.counter_count = sheaf.counter_count
        start_allocator(sheaf.general, key, trial, number)
        return
    open_stream(&sheaf.stream, key, trial, number)
    if sheaf.rule.block_size:
        memset(sheaf.arrivals, 0, sizeof(int32_t) * sheaf.counter_count)
        return
    for part in range(PARTS):
        sheaf.planes[part] = FIRST_PLANES
        for counter in range(sheaf.counter_count):
            imbalance = counter_planes(sheaf, part, counter)
            for k in range(FIRST_PLANES):
                imbalance[k] = all_bits(0)


cdef const uint8_t *next_segment(Sheaf *sheaf, Py_ssize_t start) noexcept nogil:
    """Make the segment that begins at participant ``start``, and return its arms as bytes [octet, path].

    Bit j of a byte is 1 if the path treats participant start + OCTET * octet + j, and is 0 past n. The bytes come from
    transposing squares of bits, so the path in bit 8 b + j of a draw has the number 64 j + b within its sheaf.
    """
    cdef int part, octet, k, steps = min(<Py_ssize_t>SEGMENT, sheaf.n - start)
    cdef bits rows[OCTET]
    cdef bits *treated
    if sheaf.general != NULL:
        general_segment(sheaf.general, start, steps, <uint8_t *>sheaf.treated)
        return <const uint8_t *>sheaf.treated
    if sheaf.rule.block_size:
        permute_segment(sheaf, start, steps)
    else:
        minimize_segment(sheaf, start, steps)
    memset(sheaf.treated + steps * PARTS, 0, sizeof(bits) * PARTS * (SEGMENT - steps))
    for octet in range(SEGMENT_OCTETS):
        for part in range(PARTS):
            treated = sheaf.treated + octet * OCTET * PARTS + part
            for k in range(OCTET):
                rows[k] = treated[k * PARTS]
            transpose_octet(rows)
            for k in range(OCTET):
                treated[k * PARTS] = rows[k]
    return <const uint8_t *>sheaf.treated


def allocate_paths(
    rule, const uint64_t[::1] key, uint64_t trial, uint64_t first_sheaf, const int32_t[::1] strata,
    const int32_t[::1] groups, Py_ssize_t group_count, uint8_t[:, ::1] out, const uint8_t[::1] recorded=None,
):
    """Run the rule many times on one trial's participants. These are the very paths that rerandomize scores.

    rule         an inputs.CompiledRule
    key          of the paths' streams
    trial        the trial's number
    first_sheaf  the paths start at path first_sheaf * SHEAF
    strata       [participant]
    groups       [participant]: the strata renumbered from 0 to below group_count
    out          [path, participant]: receives the arms, with 0 for control
    recorded     [participant]: everyone's arm, if the rule holds some of them there
    """
    cdef Py_ssize_t n = strata.shape[0], path_count = out.shape[0], sheaves_done, paths_done, segment, start, path, step
    cdef Scratch scratch = Scratch()
    cdef Sheaf *sheaf = new_sheaf(scratch, rule, n, group_count)
    cdef const uint8_t *octets
    if recorded is not None:
        set_recorded_arms(sheaf, &recorded[0], 1)
    with nogil:
        set_participants(sheaf, &strata[0], &groups[0], 1)
        for sheaves_done in range(pieces(path_count, SHEAF)):
            start_sheaf(sheaf, &key[0], trial, first_sheaf + sheaves_done)
            paths_done = sheaves_done * SHEAF
            if sheaf.general != NULL:
                list_arms(sheaf.general, min(<Py_ssize_t>SHEAF, path_count - paths_done), &out[paths_done, 0])
                continue
            for segment in range(pieces(n, SEGMENT)):
                start = segment * SEGMENT
                octets = next_segment(sheaf, start)
                for path in range(min(<Py_ssize_t>SHEAF, path_count - paths_done)):
                    for step in range(min(<Py_ssize_t>SEGMENT, n - start)):
                        out[paths_done + path, start + step] = octet_arm(octets, path, step)


cdef inline uint8_t octet_arm(const uint8_t *octets, Py_ssize_t path, size_t step) noexcept nogil:
    """One arm from bytes [octet, path]."""
    return (octets[step // OCTET * SHEAF + path] >> (step % OCTET)) & 1
