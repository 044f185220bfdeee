# Permuted blocks in the general allocator. general.pyx describes the layout.
#
# The rule has one term, the stratum, and a lot for each arm. A counter holds the places left for each arm in the
# stratum's present block, as left[arm, lane]. For each participant the stream gives a 32-bit number that picks the kind
# of block, if there are several, and then one that picks one of the places left, in the order of the arms.
#
# On a re-run, the blocks have places only for control and the treatment, and those who are held take none.
#
# Each stage is a plain loop over lanes, which the compiler vectorizes.

cdef inline void pick(Allocator *allocator, const int16_t *choices, int16_t *picked) noexcept nogil:
    """In each lane, one of choices[lane] with equal chances."""
    cdef bits *drawn = <bits *>allocator.working
    cdef const uint32_t *numbers = <const uint32_t *>drawn
    cdef uint32_t count
    cdef Py_ssize_t lane
    if allocator.runs_paths:
        next_draws(&allocator.stream, SHEAF * sizeof(uint32_t) // DRAW_BYTES, drawn)
    else:
        numbers = <const uint32_t *>next_numbers(&allocator.tiles, sizeof(uint32_t))
    for lane in range(allocator.span):
        count = <uint16_t>choices[lane]
        picked[lane] = (<uint64_t>numbers[lane] * count) >> <int>COIN_BITS


cdef inline void count_places(const Allocator *allocator, const int16_t *left, int16_t *places) noexcept nogil:
    cdef Py_ssize_t arm, lane, span = allocator.span
    memcpy(places, left, sizeof(int16_t) * span)
    for arm in range(1, allocator.lots.count):
        for lane in range(span):
            places[lane] += left[arm * span + lane]


cdef inline void open_blocks(Allocator *allocator, int16_t *left) noexcept nogil:
    """Give a new block to each lane that has no place left, unless its participant is held."""
    cdef int16_t places[SHEAF]
    cdef int16_t kinds[SHEAF]
    cdef int16_t picked[SHEAF]
    cdef const int8_t *hold = allocator.hold
    cdef int16_t kind, own_places, opens_none = -1
    cdef Py_ssize_t arm, lane, span = allocator.span
    for lane in range(span):
        kinds[lane], picked[lane] = allocator.lots.block_kinds, 0
    if allocator.lots.block_kinds > 1:
        pick(allocator, kinds, picked)
    count_places(allocator, left, places)
    for lane in range(span):
        picked[lane] |= where(places[lane] != 0, opens_none) | where(hold[lane] != NOT_HELD, opens_none)
    for kind in range(allocator.lots.block_kinds):
        for arm in range(allocator.lots.count):
            own_places = allocator.lots.block_places[kind * allocator.lots.count + arm]
            for lane in range(span):
                left[arm * span + lane] += where(picked[lane] == kind, own_places)


cdef void note_likeliest(const Allocator *allocator, const int16_t *left) noexcept nogil:
    """They are the arms with the most places left."""
    cdef Py_ssize_t arm, lane, span = allocator.span
    cdef int16_t most
    for lane in range(span):
        most, allocator.likeliest[lane] = 0, 0
        for arm in range(allocator.lots.count):
            most = max(most, left[arm * span + lane])
        for arm in range(allocator.lots.count):
            allocator.likeliest[lane] |= (left[arm * span + lane] == most) << arm


cdef inline void draw_places_left(Allocator *allocator, int16_t *left) noexcept nogil:
    """Fill allocator.arm, and use up the places that were drawn."""
    cdef int16_t places[SHEAF]
    cdef int16_t place[SHEAF]  # among those of the arms not yet passed; negative once the lane has its arm
    cdef int8_t arms[SHEAF]
    cdef const int8_t *hold = allocator.hold
    cdef int16_t own_places, takes, no_place = -1
    cdef int8_t arm
    cdef Py_ssize_t lane, span = allocator.span
    count_places(allocator, left, places)
    pick(allocator, places, place)
    for lane in range(span):
        place[lane] |= where(hold[lane] != NOT_HELD, no_place)
        arms[lane] = hold[lane]
    for arm in range(allocator.lots.count):
        for lane in range(span):
            own_places = left[arm * span + lane]
            takes = (place[lane] >= 0) & (place[lane] < own_places)
            place[lane] -= own_places
            left[arm * span + lane] = own_places - takes
            arms[lane] += arm & -<int8_t>takes
    memcpy(allocator.arm, arms, span)


cdef void take_places(Allocator *allocator, Py_ssize_t participant) noexcept nogil:
    """Allocate one participant in every lane."""
    cdef Py_ssize_t arms = allocator.lots.count
    cdef int16_t *left = <int16_t *>allocator.copies
    if allocator.runs_paths:
        left = <int16_t *>allocator.counters + allocator.counter_of[participant] * arms * SHEAF
    else:
        copy_by_index[lanes16](allocator.levels, arms, <lanes16 *>allocator.counters, <lanes16 *>left, False)
    open_blocks(allocator, left)
    if allocator.likeliest != NULL:
        note_likeliest(allocator, left)
    draw_places_left(allocator, left)
    if not allocator.runs_paths:
        copy_by_index[lanes16](allocator.levels, arms, <lanes16 *>allocator.counters, <lanes16 *>left, True)
