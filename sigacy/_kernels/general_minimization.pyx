# Minimization in the general allocator. general.pyx describes the layout.
#
# At each level of each term, lot k has a count x_k, which grows by the lot's unit s_k with each participant. Only the
# differences between counts matter, so a counter holds x_k - x_0 for the lots after the first. The best lots are those
# with the least sum, over the terms, of weight * (the spread that the L counts would have with the newcomer in lot k).
# Whatever is the same for all lots may be left out of that spread, which leaves:
#
#                every unit is 1                              any units
#     range      -[x_k < largest] - [x_k < second least]      max(largest, x_k + s_k) - min(x_k + s_k, others' least)
#     variance   x_k                                          s_k (2 (L x_k - sum of x) + (L - 1) s_k)
#
# Among three lots, the first of these is minus the number of counts that are above x_k.

cdef enum:
    AT_ONCE = 2  # vectors, which share the work of finding a counter

cdef enum Measure:
    RANGE_OF_LOTS
    VARIANCE_OF_LOTS
    SCALED_RANGE
    SCALED_VARIANCE


cdef inline Measure measure_of(const Allocator *allocator) noexcept nogil:
    if allocator.lots.largest_unit == 1:
        return VARIANCE_OF_LOTS if allocator.rule.variance else RANGE_OF_LOTS
    return SCALED_VARIANCE if allocator.rule.variance else SCALED_RANGE


cdef int64_t safe_range(const Allocator *allocator, Py_ssize_t lane_bytes) noexcept nogil:
    """A step cannot overflow if no counter that it touches has a range above this. It is negative if none is safe."""
    cdef int64_t largest = INT64_MAX >> (64 - 8 * lane_bytes), unit = allocator.lots.largest_unit
    cdef int64_t for_each_weight = largest // allocator.rule.total_weight
    cdef Measure measure = measure_of(allocator)
    if allocator.lots.count >= 8 * lane_bytes:  # a set of lots takes a bit for each
        return -1
    if measure == VARIANCE_OF_LOTS:
        return for_each_weight - 2 * unit
    if measure == SCALED_VARIANCE:
        return for_each_weight // (2 * allocator.lots.count * unit) - 2 * unit
    return largest - 2 * unit if for_each_weight >= 2 * unit else -1


cdef Py_ssize_t lane_bytes_for(const Allocator *allocator, Py_ssize_t n) noexcept nogil:
    """The smallest lanes that are safe for n participants, however they are allocated. 64 bits always are."""
    if safe_range(allocator, sizeof(int8_t)) >= n * allocator.lots.largest_unit:
        return sizeof(int8_t)
    if safe_range(allocator, sizeof(int16_t)) >= n * allocator.lots.largest_unit:
        return sizeof(int16_t)
    return sizeof(int64_t)


cdef inline Py_ssize_t lanes_in(const lanes *vector) noexcept nogil:
    if lanes is lanes8:
        return sizeof(vector[0]) // sizeof(int8_t)
    elif lanes is lanes16:
        return sizeof(vector[0]) // sizeof(int16_t)
    else:
        return sizeof(vector[0]) // sizeof(int64_t)


cdef inline int64_t get_lane(const lanes *vectors, Py_ssize_t lane) noexcept nogil:
    if lanes is lanes8:
        return (<const int8_t *>vectors)[lane]
    elif lanes is lanes16:
        return (<const int16_t *>vectors)[lane]
    else:
        return (<const int64_t *>vectors)[lane]


cdef inline void set_lane(lanes *vectors, Py_ssize_t lane, int64_t value) noexcept nogil:
    if lanes is lanes8:
        (<int8_t *>vectors)[lane] = <int8_t>value
    elif lanes is lanes16:
        (<int16_t *>vectors)[lane] = <int16_t>value
    else:
        (<int64_t *>vectors)[lane] = value


cdef int32_t count_safe_steps(const Allocator *allocator, const lanes *counters, Py_ssize_t count) noexcept nogil:
    """How often so many counters may be touched without overflow. Each time, a range grows by at most a unit."""
    cdef Py_ssize_t vectors = allocator.span // lanes_in(counters), counter, vector, row, lane
    cdef Py_ssize_t rows = allocator.lots.count - 1
    cdef lanes x, least, largest, zero = lanes_like(counters[0], 0), widest = zero
    cdef int64_t room = safe_range(allocator, allocator.lane_bytes), widest_range = 0
    for counter in range(count):
        for vector in range(vectors):
            least = zero
            largest = zero
            for row in range(rows):
                x = counters[(counter * rows + row) * vectors + vector]
                least = lanes_min(least, x)
                largest = lanes_max(largest, x)
            x = largest - least
            widest = lanes_max(widest, x)
    for lane in range(lanes_in(counters)):
        widest_range = max(widest_range, get_lane(&widest, lane))
    if widest_range > room:
        return 0
    return min((room - widest_range) // allocator.lots.largest_unit + 1, <int64_t>allocator.n)


cdef inline bint use_safe_step(
    const Allocator *allocator, int32_t *safe_steps, const lanes *counters, Py_ssize_t count
) noexcept nogil:
    """Whether these counters may be touched once more. They are looked at only when their safe steps have run out."""
    if unlikely(safe_steps[0] == 0):
        safe_steps[0] = count_safe_steps(allocator, counters, count)
    safe_steps[0] -= 1
    return safe_steps[0] >= 0


cdef inline bint touch_on_paths(Allocator *allocator, Py_ssize_t participant, int lots, lanes *counters) noexcept nogil:
    """Point allocator.touched at the participant's counters, and return whether they are safe."""
    cdef int term, terms = allocator.rule.terms.count
    cdef Py_ssize_t number
    cdef lanes *counter
    for term in range(terms):
        number = allocator.counter_of[participant * terms + term]
        counter = counters + number * (lots - 1) * (SHEAF // lanes_in(counters))
        allocator.touched[term] = counter
        if not use_safe_step(allocator, allocator.safe_steps + number, counter, 1):
            return False
    return True


cdef void copy_by_index(
    const int32_t *levels, Py_ssize_t rows, lanes *counters, lanes *copy, bint back
) noexcept nogil:
    """Copy each trial's own level from counters[level, row, lane] to copy[row, lane], or with ``back`` the reverse."""
    cdef Py_ssize_t row, lane, own
    for row in range(rows):
        for lane in range(PANEL):
            own = (levels[lane] * rows + row) * PANEL + lane
            if back:
                set_lane(counters, own, get_lane(copy, row * PANEL + lane))
            else:
                set_lane(copy, row * PANEL + lane, get_lane(counters, own))


cdef inline void copy_by_masks(
    const int8_t *levels, int level_count, int rows, lanes *counters, lanes *copy, bint back, lanes *working
) noexcept nogil:
    """The same as copy_by_index, by comparing each trial's level with every level."""
    cdef Py_ssize_t vectors = PANEL // lanes_in(copy), vector, row, level, lane
    cdef const lanes *own_levels = working
    cdef lanes own[MOST_LOTS]
    cdef lanes own_level, here
    cdef lanes *counter
    if lanes is lanes8:
        own_levels = <const lanes8 *>levels
    else:
        for lane in range(PANEL):
            set_lane(working, lane, levels[lane])
    for vector in range(vectors):
        own_level = own_levels[vector]
        for row in range(rows):
            own[row] = copy[row * vectors + vector]
        for level in range(level_count):
            here = lanes_equal(own_level, lanes_like(own_level, level))
            for row in range(rows):
                counter = counters + (level * rows + row) * vectors + vector
                if back:
                    counter[0] = (own[row] & here) | (counter[0] & ~here)
                else:
                    own[row] = (counter[0] & here) | (own[row] & ~here)
        if not back:
            for row in range(rows):
                copy[row * vectors + vector] = own[row]


cdef inline bint touch_in_trials(Allocator *allocator, int lots, lanes *counters, bint back) noexcept nogil:
    """Point allocator.touched at copies of each trial's own counters, and return whether they are safe.

    With ``back``, put the copies in their places instead. A term with one level needs no copy.
    """
    cdef Py_ssize_t size = (lots - 1) * PANEL // lanes_in(counters), levels
    cdef lanes *working = <lanes *>allocator.working
    cdef lanes *copy
    cdef bint is_safe = True
    cdef int term
    for term in range(allocator.rule.terms.count):
        levels = level_count(&allocator.rule.terms, term, allocator.group_count)
        copy = <lanes *>allocator.copies + term * size
        allocator.touched[term] = counters if levels == 1 else copy
        if levels > 1 and is_found_by_index(allocator.rule.terms.fields[term]):
            copy_by_index(allocator.levels + term * PANEL, lots - 1, counters, copy, back)
            is_safe &= back or count_safe_steps(allocator, copy, 1) > 0
        else:
            if levels == 2:  # the usual case, spelt out so that the compiler unrolls it
                copy_by_masks(allocator.few_levels + term * PANEL, 2, lots - 1, counters, copy, back, working)
            elif levels > 2:
                copy_by_masks(allocator.few_levels + term * PANEL, levels, lots - 1, counters, copy, back, working)
            is_safe &= back or use_safe_step(allocator, allocator.safe_steps + term, counters, levels)
        counters += levels * size
    return is_safe


cdef inline void add_spreads(
    const lanes *x, int lots, const int32_t *units, Measure measure, int32_t weight, lanes *sums
) noexcept nogil:
    """Add one term's weighted spreads to sums[lot], from its counts x[lot]."""
    cdef lanes least = lanes_min(x[0], x[1]), second = lanes_max(x[0], x[1]), largest = second, total = x[1]
    cdef lanes spread, unit, raised, others_least
    cdef int lot
    for lot in range(2, lots):
        others_least = lanes_max(least, x[lot])
        second = lanes_min(second, others_least)
        least = lanes_min(least, x[lot])
        largest = lanes_max(largest, x[lot])
        if measure == SCALED_VARIANCE:
            total = total + x[lot]
    for lot in range(lots):
        if measure == RANGE_OF_LOTS and lots == 3:
            spread = lanes_below(x[lot], x[(lot + 1) % 3]) + lanes_below(x[lot], x[(lot + 2) % 3])
        elif measure == RANGE_OF_LOTS:
            spread = lanes_below(x[lot], largest) + lanes_below(x[lot], second)
        elif measure == VARIANCE_OF_LOTS:
            spread = x[lot]
        elif measure == SCALED_RANGE:  # less the present range, which keeps it small
            raised = x[lot] + lanes_like(least, units[lot])
            others_least = least + ((second - least) & lanes_equal(x[lot], least))
            spread = (lanes_max(largest, raised) - largest) - (lanes_min(raised, others_least) - least)
        else:
            unit = lanes_like(least, units[lot])
            spread = x[lot] * lanes_like(unit, lots) - total
            spread = unit * (spread + spread + lanes_like(unit, (lots - 1) * units[lot]))
        if unlikely(weight != 1):
            spread = spread * lanes_like(spread, weight)
        sums[lot] = sums[lot] + spread


cdef inline void find_best_lots(
    const Allocator *allocator, int lots, Measure measure, bint is_weighted, lanes *best
) noexcept nogil:
    """Set bit k of best[lane] if lot k is among the best. Unless ``is_weighted``, every weight is 1."""
    cdef lanes x[MOST_LOTS]
    cdef lanes sums[AT_ONCE][MOST_LOTS]
    cdef lanes zero = lanes_like(best[0], 0), least, found
    cdef const lanes *counter
    cdef void **touched = allocator.touched
    cdef Py_ssize_t turn, k, vectors = allocator.span // lanes_in(best)
    cdef int32_t weight
    cdef int term, lot, terms = allocator.rule.terms.count
    x[0] = zero
    for turn in range(vectors // AT_ONCE):
        for k in range(AT_ONCE):
            for lot in range(lots):
                sums[k][lot] = zero
        for term in range(terms):
            counter = <const lanes *>touched[term] + turn * AT_ONCE
            weight = allocator.rule.weights[term] if is_weighted else 1
            for k in range(AT_ONCE):
                for lot in range(1, lots):
                    x[lot] = counter[(lot - 1) * vectors + k]
                add_spreads(&x[0], lots, allocator.lots.unit, measure, weight, &sums[k][0])
        for k in range(AT_ONCE):
            least = sums[k][0]
            for lot in range(1, lots):
                least = lanes_min(least, sums[k][lot])
            found = zero
            for lot in range(lots):
                found = found | (lanes_equal(sums[k][lot], least) & lanes_like(found, 1 << lot))
            best[turn * AT_ONCE + k] = found


cdef inline void count_lots(const Allocator *allocator, int lots, const lanes *drawn) noexcept nogil:
    """Add the participant to the lot drawn[lane], in each counter that they touch."""
    cdef lanes changes[AT_ONCE][MOST_LOTS]
    cdef lanes units[MOST_LOTS]
    cdef lanes lot_drawn, to_first
    cdef lanes *counter
    cdef void **touched = allocator.touched
    cdef Py_ssize_t turn, k, vectors = allocator.span // lanes_in(drawn)
    cdef int term, lot, terms = allocator.rule.terms.count
    for lot in range(lots):
        units[lot] = lanes_like(drawn[0], allocator.lots.unit[lot])
    for turn in range(vectors // AT_ONCE):
        for k in range(AT_ONCE):
            lot_drawn = drawn[turn * AT_ONCE + k]
            for lot in range(lots):
                changes[k][lot] = lanes_equal(lot_drawn, lanes_like(lot_drawn, lot))
                changes[k][lot] = changes[k][lot] & units[lot]
            to_first = changes[k][0]
            for lot in range(1, lots):
                changes[k][lot] = changes[k][lot] - to_first
        for term in range(terms):
            for lot in range(1, lots):
                counter = <lanes *>touched[term] + (lot - 1) * vectors + turn * AT_ONCE
                for k in range(AT_ONCE):
                    counter[k] = counter[k] + changes[k][lot]


cdef inline bint minimize_lots(
    Allocator *allocator, Py_ssize_t participant, int lots, Measure measure, lanes *working
) noexcept nogil:
    """The three stages, unless the lanes have become too small. In the burn-in all lots count as best."""
    cdef Py_ssize_t lane, span = allocator.span
    cdef const int8_t *drawn = allocator.lot
    cdef lanes *counters = <lanes *>allocator.counters
    if allocator.runs_paths:
        if not touch_on_paths(allocator, participant, lots, counters):
            return False
    elif not touch_in_trials(allocator, lots, counters, False):
        return False
    if lanes is lanes8 and allocator.rule.total_weight == allocator.rule.terms.count:  # no weight is 0
        find_best_lots(allocator, lots, measure, False, working)
    else:
        find_best_lots(allocator, lots, measure, True, working)
    if participant < allocator.rule.burn_in:
        make_all_best(allocator, working)
    draw_lots(allocator, participant, lots, working)
    if lanes is lanes8:
        count_lots(allocator, lots, <const lanes8 *>drawn)
    else:
        for lane in range(span):
            set_lane(working, lane, drawn[lane])
        count_lots(allocator, lots, working)
    if not allocator.runs_paths:
        touch_in_trials(allocator, lots, counters, True)
    return True


cdef inline void make_all_best(const Allocator *allocator, lanes *best) noexcept nogil:
    cdef lanes every_lot = lanes_like(best[0], (1 << allocator.lots.count) - 1)
    cdef Py_ssize_t vector
    for vector in range(allocator.span // lanes_in(best)):
        best[vector] = every_lot


cdef bint minimize_step(Allocator *allocator, Py_ssize_t participant, lanes *working) noexcept nogil:
    """Allocate one participant in every lane, or return False if the lanes have become too small."""
    cdef int lots = allocator.lots.count
    cdef Measure measure = measure_of(allocator)
    cdef bint is_narrow = lanes is lanes8
    if allocator.n <= allocator.rule.burn_in:  # as in simple randomization: no count is ever needed
        make_all_best(allocator, working)
        draw_lots(allocator, participant, lots, working)
        return True
    # With the usual cases spelt out, the compiler keeps the counts and sums in registers.
    if is_narrow and lots == 3 and measure == RANGE_OF_LOTS:
        return minimize_lots(allocator, participant, 3, RANGE_OF_LOTS, working)
    if is_narrow and lots == 4 and measure == RANGE_OF_LOTS:
        return minimize_lots(allocator, participant, 4, RANGE_OF_LOTS, working)
    if is_narrow and lots == 3 and measure == VARIANCE_OF_LOTS:
        return minimize_lots(allocator, participant, 3, VARIANCE_OF_LOTS, working)
    if is_narrow and lots == 2 and measure == SCALED_RANGE:
        return minimize_lots(allocator, participant, 2, SCALED_RANGE, working)
    return minimize_lots(allocator, participant, lots, measure, working)
