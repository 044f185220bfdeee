# Drawing a lot in the general allocator. general.pyx describes the layout.
#
# A uniform number of 63 bits is compared with the cumulative chances of the lots, the "thresholds": the lot drawn is
# the number of thresholds that it reaches. Its leading byte, the "coin", comes from the stream, and nearly always
# settles that. Only where it equals a threshold's leading byte are the other 55 bits made, from own_word. Leading
# bytes are held less 128, so that they compare as signed numbers.

cdef enum:
    BITS_AFTER_COIN = 55
    BYTE_OFFSET = 128
    LOTS_IN_BYTE = 7  # a set of up to so many lots fits in a signed byte


cdef inline void toss_bytes(Allocator *allocator) noexcept nogil:
    """The next participant's coin in each lane. A trial takes the high byte of a 16-bit number from its tile."""
    cdef const int16_t *numbers
    cdef int8_t *coin = allocator.coin
    cdef Py_ssize_t lane
    if allocator.runs_paths:
        next_draws(&allocator.stream, SHEAF // DRAW_BYTES, <bits *>coin)
        return
    numbers = <const int16_t *>next_numbers(&allocator.tiles, sizeof(int16_t))
    for lane in range(PANEL):
        coin[lane] = numbers[lane] >> 8


cdef inline int8_t draw_lot(
    const Allocator *allocator, Py_ssize_t participant, Py_ssize_t lane, int lots, Py_ssize_t best
) noexcept nogil:
    """One lane's lot, from all the bits of its number."""
    cdef const uint64_t *thresholds = allocator.lots.thresholds + ((allocator.hold[lane] << lots) + best) * lots
    cdef uint64_t number = <uint64_t>(allocator.coin[lane] + BYTE_OFFSET) << <int>BITS_AFTER_COIN
    cdef int lot, reached = 0
    number |= own_word(allocator, participant, lane) >> (64 - <int>BITS_AFTER_COIN)
    for lot in range(lots - 1):
        reached += number >= thresholds[lot]
    return reached


cdef inline lanes8 leading_byte(const int8_t *table, Py_ssize_t entries, lanes8 best) noexcept nogil:
    """table[best] in each lane, by one look-up for each TABLE_BYTES of its entries."""
    cdef lanes8 within, piece_start, is_here, found
    cdef Py_ssize_t piece
    if entries == TABLE_BYTES:
        return look_up(table, best)
    within = best & all_bytes(TABLE_BYTES - 1)
    piece_start = best - within
    found = all_bytes(0)
    for piece in range(entries // TABLE_BYTES):
        is_here = lanes_equal(piece_start, all_bytes(piece * TABLE_BYTES))
        found = found | (is_here & look_up(table + piece * TABLE_BYTES, within))
    return found


cdef inline void draw_by_coins(
    const Allocator *allocator, Py_ssize_t participant, int lots, int hold, bint in_all_lanes, const int8_t *best
) noexcept nogil:
    """Fill allocator.lot in the lanes that have this hold, from their sets of best lots."""
    cdef Py_ssize_t entries = max(1 << lots, <int>TABLE_BYTES), vector, lane, k, doubtful = 0
    cdef const int8_t *tables = allocator.lots.leading_bytes + hold * lots * entries
    cdef const lanes8 *coins = <const lanes8 *>allocator.coin
    cdef const lanes8 *holds = <const lanes8 *>allocator.hold
    cdef lanes8 *drawn = <lanes8 *>allocator.lot
    cdef lanes8 leading, reached, in_doubt, has_hold
    # The vectors that have lanes in doubt, and those lanes. Listing them first spares the loop an unforeseeable branch.
    cdef int32_t doubtful_vectors[SHEAF]
    cdef uint64_t doubts[SHEAF]
    cdef uint64_t left
    cdef int lot
    for vector in range(allocator.span // <Py_ssize_t>sizeof(lanes8)):
        reached = all_bytes(0)
        in_doubt = reached
        for lot in range(lots - 1):
            leading = leading_byte(tables + lot * entries, entries, (<const lanes8 *>best)[vector])
            reached = reached - lanes_below(leading, coins[vector])
            in_doubt = in_doubt | lanes_equal(leading, coins[vector])
        if not in_all_lanes:
            has_hold = lanes_equal(holds[vector], all_bytes(hold))
            reached = (reached & has_hold) | (drawn[vector] & ~has_hold)
            in_doubt = in_doubt & has_hold
        drawn[vector] = reached
        left = lane_flags(in_doubt)
        doubtful_vectors[doubtful], doubts[doubtful] = vector, left
        doubtful += left != 0
    for k in range(doubtful):
        left = doubts[k]
        while left:
            lane = doubtful_vectors[k] * sizeof(lanes8) + lowest_set_bit(left)
            allocator.lot[lane] = draw_lot(allocator, participant, lane, lots, best[lane])
            left &= left - 1  # clears that bit


cdef inline void draw_lots(Allocator *allocator, Py_ssize_t participant, int lots, const lanes *best) noexcept nogil:
    """Fill allocator.lot, allocator.arm and, if it is wanted, allocator.likeliest, from the sets of best lots."""
    cdef Py_ssize_t lane, vector, span = allocator.span
    cdef int8_t *best_bytes = allocator.best
    cdef const lanes8 *drawn = <const lanes8 *>allocator.lot
    cdef lanes8 *arms = <lanes8 *>allocator.arm
    cdef int hold
    toss_bytes(allocator)
    if lots > LOTS_IN_BYTE:
        for lane in range(span):
            allocator.lot[lane] = draw_lot(allocator, participant, lane, lots, get_lane(best, lane))
    else:
        if lanes is lanes8:
            best_bytes = <int8_t *>best
        else:
            for lane in range(span):
                best_bytes[lane] = <int8_t>get_lane(best, lane)
        if allocator.runs_paths or allocator.recorded == NULL:
            draw_by_coins(allocator, participant, lots, allocator.hold[0], True, best_bytes)
        else:
            for hold in range(allocator.lots.hold_count):
                if hold != allocator.lots.treatment:
                    draw_by_coins(allocator, participant, lots, hold, False, best_bytes)
    for vector in range(span // <Py_ssize_t>sizeof(lanes8)):
        arms[vector] = look_up(allocator.lots.arm, drawn[vector])
    if allocator.likeliest != NULL:
        for lane in range(span):
            allocator.likeliest[lane] = allocator.lots.likeliest[get_lane(best, lane)]
