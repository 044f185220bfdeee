# Permuted blocks in the general allocator. general.pyx describes the layout.
#
# The rule has one term, the stratum, and a lot for each arm. A counter holds the places left for each arm in the
# stratum's present block. A participant's own word decides: its low half picks the kind of block, if none is open, and
# its high half picks one of the places left, in the order of the arms.
#
# On a re-run, the blocks have places only for control and the treatment, and those who are held take none.

cdef enum:
    HALF_WORD = 32  # bits


cdef inline int32_t pick(uint32_t number, uint32_t choices) noexcept nogil:
    """One of so many choices, from a uniform number."""
    return (<uint64_t>number * choices) >> <int>HALF_WORD


cdef inline uint8_t arms_with_most(const int16_t *left, int arms) noexcept nogil:
    """A bit for each arm that has the most places left."""
    cdef int arm, most = 0, found = 0
    for arm in range(arms):
        most = max(most, <int>left[arm])
    for arm in range(arms):
        found |= (left[arm] == most) << arm
    return found


cdef void take_places(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """Allocate one participant in every lane."""
    cdef const int32_t *block
    cdef int16_t *left
    cdef Py_ssize_t lane, counter
    cdef int arm, taken, places, place, arms = allocator.lots.count
    cdef uint64_t word
    for lane in range(allocator.in_use):
        if allocator.hold[lane] != NOT_HELD:
            allocator.arm[lane] = allocator.hold[lane]
            continue
        counter = allocator.counter_of[participant] if allocator.runs_paths else allocator.levels[lane]
        left = <int16_t *>allocator.counters + (counter * allocator.span + lane) * arms
        word, places = own_word(allocator, participant, lane), 0
        for arm in range(arms):
            places += left[arm]
        if places == 0:
            block = allocator.lots.block_places + pick(<uint32_t>word, allocator.lots.block_kinds) * arms
            for arm in range(arms):
                left[arm] = block[arm]
                places += block[arm]
        if allocator.likeliest != NULL:
            allocator.likeliest[lane] = arms_with_most(left, arms)
        place, taken = pick(word >> <int>HALF_WORD, places), 0
        for arm in range(arms - 1):
            place -= left[arm]
            taken += place >= 0
        left[taken] -= 1
        allocator.arm[lane] = taken
