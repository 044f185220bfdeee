# Many allocation paths for one sequence of participants.
#
# Paths run in blocks of 512, one in each bit of a 512-bit word, which is PARTS native vectors. All paths meet the
# same participant at a step, so they touch the same imbalances. An imbalance is a few such words: word k, a
# "plane", holds bit k of the two's-complement counter of every path. Adding and voting are then Boolean algebra
# on whole words. A counter starts with few planes and gains one whenever a path would overflow it.

cdef enum:
    BLOCK = 512
    SEGMENT = 32  # steps made at a time, so that coins, arms and score tables stay in the first-level cache
    FIRST_PLANES = 4
    MOST_VOTE_PLANES = 40
    SURE_DIGITS = 11  # drawn without looking; they settle the coins of a whole block four times in five


cdef struct Paths:
    Stream stream
    bits follows[SEGMENT * PARTS]  # the biased coin
    bits fair[SEGMENT * PARTS]
    bits arms[SEGMENT * PARTS]  # 1 for treatment
    uint64_t digits[54]  # of p in binary, each spread over a word
    int digit_count
    int planes[PARTS]
    int most_planes
    int weight_planes  # of the largest vote of the range rule
    bint unit_votes
    Rule rule
    Py_ssize_t n
    Py_ssize_t groups
    Py_ssize_t row_count
    int32_t *rows  # [participant, term]: the imbalance touched, numbered as met
    int32_t *strata
    int32_t *own_groups
    int32_t *row_of_level
    int32_t *arrivals  # by row, for permuted blocks
    bits *counters  # [part, row, plane]


cdef int bit_length(uint64_t x) noexcept nogil:
    cdef int length = 0
    while x >> length:
        length += 1
    return length


cdef Paths *new_paths(Scratch scratch, source, Py_ssize_t n, Py_ssize_t groups) except NULL:
    cdef Paths *paths = <Paths *>scratch.take(sizeof(Paths))
    read_rule(&paths.rule, source)
    cdef Rule *rule = &paths.rule
    cdef Py_ssize_t levels = 0, rows = 0, total_weight = 0
    cdef int term, k
    for term in range(rule.terms.count):
        levels += level_count(&rule.terms, term, groups)
        rows += min(n, level_count(&rule.terms, term, groups))
        total_weight += rule.weights[term]
    paths.n, paths.groups = n, groups
    paths.weight_planes = bit_length(total_weight) + 1
    paths.unit_votes = total_weight == rule.terms.count and total_weight < 32 and not rule.variance
    paths.most_planes = bit_length(rule.block_size) if rule.block_size else max(bit_length(n) + 1, <int>FIRST_PLANES)
    paths.digit_count = 1
    for k in range(53):
        paths.digits[k] = 0 - ((rule.threshold >> (52 - k)) & 1)
        if paths.digits[k]:
            paths.digit_count = k + 1
    paths.rows = <int32_t *>scratch.take(4 * n * rule.terms.count)
    paths.strata = <int32_t *>scratch.take(4 * n)
    paths.own_groups = <int32_t *>scratch.take(4 * n)
    paths.row_of_level = <int32_t *>scratch.take(4 * levels)
    paths.arrivals = <int32_t *>scratch.take(4 * rows)
    paths.counters = <bits *>scratch.take(64 * rows * paths.most_planes)
    return paths


cdef void set_participants(
    Paths *paths, const int32_t *strata, const int32_t *groups, Py_ssize_t stride
) noexcept nogil:
    """Only the levels that occur get counters, so a block's cost does not grow with the number of levels."""
    cdef Terms terms = paths.rule.terms
    cdef int32_t *row_of_level = paths.row_of_level
    cdef int32_t *rows = paths.rows
    cdef int32_t level, count = 0
    cdef Py_ssize_t i, n = paths.n
    cdef int term
    for i in range(n):
        paths.strata[i], paths.own_groups[i] = strata[i * stride], groups[i * stride]
    for term in range(terms.count):
        memset(row_of_level, 255, 4 * level_count(&terms, term, paths.groups))
        for i in range(n):
            level = level_of(&terms, term, paths.strata[i], paths.own_groups[i])
            if unlikely(row_of_level[level] < 0):
                row_of_level[level] = count
                count += 1
            rows[i * terms.count + term] = row_of_level[level]
    paths.row_count = count


cdef void start_block(Paths *paths, const uint64_t *key, uint64_t trial, uint64_t block) noexcept nogil:
    cdef Py_ssize_t row, k
    open_stream(&paths.stream, key, trial, block)
    if paths.rule.block_size:
        memset(paths.arrivals, 0, 4 * paths.row_count)
        return
    for k in range(PARTS):
        paths.planes[k] = FIRST_PLANES
    for row in range(PARTS * paths.row_count):
        for k in range(FIRST_PLANES):
            paths.counters[row * paths.most_planes + k] = all_bits(0)


cdef inline void compare_digits(
    Generator *g, const uint64_t *digits, int start, int stop, bits *below, bits *unsettled
) noexcept nogil:
    """A random bit says whether a path's uniform number differs from p in this digit. The first to differ decides."""
    cdef bits differs
    cdef int k
    for k in range(start, stop):
        advance(g, &differs)
        below[0] = below[0] | (unsettled[0] & differs & all_bits(digits[k]))
        unsettled[0] = unsettled[0] & ~differs


cdef void toss_coins(Paths *paths, int steps) noexcept nogil:
    """Coins that are 1 with probability p, to the last bit of p. A step needs either its biased coin or its fair
    one, so the first draw serves for both."""
    cdef int step, part, done, stop, sure = min(<int>SURE_DIGITS, paths.digit_count)
    cdef bits unsettled[PARTS]
    cdef bits below, left, any_left, first
    cdef bits certain = all_bits(0 - (paths.rule.threshold >> 53))
    cdef Generator g
    for step in range(steps):
        any_left = all_bits(0)
        for part in range(PARTS):
            g = paths.stream.parts[part]
            advance(&g, &first)
            below, left = (first & all_bits(paths.digits[0])) | certain, ~first
            if sure == SURE_DIGITS:
                compare_digits(&g, paths.digits, 1, SURE_DIGITS, &below, &left)
            else:
                compare_digits(&g, paths.digits, 1, sure, &below, &left)
            paths.stream.parts[part] = g
            paths.fair[step * PARTS + part], paths.follows[step * PARTS + part], unsettled[part] = first, below, left
            any_left = any_left | left
        done = sure
        # The whole block goes on while any path is unsettled, so the stream does not depend on the vector width.
        while done < paths.digit_count and any_bit(any_left):
            stop = min(done + 3, paths.digit_count)
            any_left = all_bits(0)
            for part in range(PARTS):
                compare_digits(
                    paths.stream.parts + part, paths.digits, done, stop, paths.follows + step * PARTS + part,
                    unsettled + part,
                )
                any_left = any_left | unsettled[part]
            done = stop


cdef inline void any_plane(const bits *number, int planes, bits *nonzero) noexcept nogil:
    cdef bits found = number[0]
    cdef int k
    for k in range(1, planes):
        found = found | number[k]
    nonzero[0] = found


cdef inline void count(bits *number, int planes, const bits *moves, const bits *down, bits *overflow) noexcept nogil:
    """Add 1 where a path moves, or subtract 1 where it moves down."""
    cdef bits plane, carry = moves[0], falling = down[0]
    cdef int k
    for k in range(planes - 1):
        plane = number[k]
        number[k] = plane ^ carry
        carry = carry & (plane ^ falling)
    plane = number[planes - 1]
    number[planes - 1] = plane ^ carry
    overflow[0] = overflow[0] | (carry & ~(plane ^ falling))


cdef inline void unit_vote(
    const bits *counters, const int32_t *rows, int terms, Py_ssize_t stride, int planes, int vote_planes,
    bits *negative, bits *decided,
) noexcept nogil:
    """The range rule with equal weights: the vote is small enough to stay in registers."""
    cdef bits vote[6]
    cdef bits nonzero, never = all_bits(0)
    cdef const bits *counter
    cdef int term, k
    for k in range(vote_planes):
        vote[k] = all_bits(0)
    for term in range(terms):
        counter = counters + rows[term] * stride
        any_plane(counter, planes, &nonzero)
        count(vote, vote_planes, &nonzero, counter + planes - 1, &never)
    negative[0] = vote[vote_planes - 1]
    any_plane(vote, vote_planes, decided)


cdef void weighted_vote(
    const Paths *paths, const bits *counters, const int32_t *rows, int planes, bits *negative, bits *decided
) noexcept nogil:
    """Any weights, by long multiplication: add the imbalance, or its sign, once for each bit of the weight."""
    cdef bits vote[MOST_VOTE_PLANES]
    cdef bits sign[2]
    cdef bits carry, x, y
    cdef const bits *number
    cdef int term, k, shift, top = planes - 1 if paths.rule.variance else 1
    cdef int vote_planes = paths.weight_planes + (planes - 1 if paths.rule.variance else 0)
    memset(vote, 0, sizeof(bits) * vote_planes)
    for term in range(paths.rule.terms.count):
        number = counters + rows[term] * <Py_ssize_t>paths.most_planes
        if not paths.rule.variance:
            any_plane(number, planes, sign)
            sign[1] = number[planes - 1]
            number = sign
        for shift in range(bit_length(paths.rule.weights[term])):
            if (paths.rule.weights[term] >> shift) & 1:
                carry = all_bits(0)
                for k in range(shift, vote_planes):
                    x, y = vote[k], number[min(k - shift, top)]
                    vote[k] = x ^ y ^ carry
                    carry = (x & y) | (carry & (x ^ y))
    negative[0] = vote[vote_planes - 1]
    any_plane(vote, vote_planes, decided)


cdef inline void record(
    bits *counters, const int32_t *rows, int terms, Py_ssize_t stride, int planes, const bits *down, bits *overflow
) noexcept nogil:
    cdef bits everyone = ~all_bits(0)
    cdef int term
    for term in range(terms):
        count(counters + rows[term] * stride, planes, &everyone, down, overflow)


cdef void widen(Paths *paths, bits *counters, const int32_t *rows, int planes, const bits *down) noexcept nogil:
    """Take back the step that overflowed, extend every counter's sign by a plane, and make the step again."""
    cdef bits up = ~down[0], ignored = all_bits(0)
    cdef Py_ssize_t row, stride = paths.most_planes
    record(counters, rows, paths.rule.terms.count, stride, planes, &up, &ignored)
    for row in range(paths.row_count):
        counters[row * stride + planes] = counters[row * stride + planes - 1]
    record(counters, rows, paths.rule.terms.count, stride, planes + 1, down, &ignored)


cdef inline int minimize_steps(
    Paths *paths, int part, Py_ssize_t start, int step, int steps, int planes
) noexcept nogil:
    """Go on until the segment ends or the counters gain a plane. Returns the next step."""
    cdef int terms = paths.rule.terms.count
    cdef Py_ssize_t stride = paths.most_planes, burn_in = paths.rule.burn_in
    cdef bits *counters = paths.counters + part * paths.row_count * stride
    cdef const int32_t *rows = paths.rows + (start + step) * terms
    cdef bits negative, decided, control, overflow = all_bits(0)
    cdef bint unit_votes = paths.unit_votes
    while step < steps:
        if start + step < burn_in:
            negative, decided = all_bits(0), all_bits(0)
        elif not unit_votes:
            weighted_vote(paths, counters, rows, planes, &negative, &decided)
        elif terms < 8:
            unit_vote(counters, rows, terms, stride, planes, 4, &negative, &decided)
        else:
            unit_vote(counters, rows, terms, stride, planes, 6, &negative, &decided)
        control = (decided & (paths.follows[step * PARTS + part] ^ negative)) | (
            ~decided & ~paths.fair[step * PARTS + part]
        )
        paths.arms[step * PARTS + part] = ~control
        record(counters, rows, terms, stride, planes, &control, &overflow)
        step += 1
        if any_bit(overflow):
            widen(paths, counters, rows, planes, &control)
            paths.planes[part] += 1
            break
        rows += terms
    return step


cdef void minimize(Paths *paths, Py_ssize_t start, int steps) noexcept nogil:
    cdef int part, step, planes
    toss_coins(paths, steps)
    for part in range(PARTS):
        step = 0
        while step < steps:
            # With the usual widths spelt out, the compiler unrolls the loops over planes.
            planes = paths.planes[part]
            if planes == 4:
                step = minimize_steps(paths, part, start, step, steps, 4)
            elif planes == 5:
                step = minimize_steps(paths, part, start, step, steps, 5)
            elif planes == 6:
                step = minimize_steps(paths, part, start, step, steps, 6)
            elif planes == 7:
                step = minimize_steps(paths, part, start, step, steps, 7)
            else:
                step = minimize_steps(paths, part, start, step, steps, planes)


cdef void permute(Paths *paths, Py_ssize_t start, int steps) noexcept nogil:
    """Permuted blocks. A counter holds the treatment places left in the stratum's block. Each path draws one of the
    places left, by rejection, and is treated when the place drawn is below its counter."""
    cdef int step, part, k, places, digits, size = paths.rule.block_size, planes = paths.most_planes
    cdef int32_t row
    cdef bits unsettled[PARTS]
    cdef bits digit, in_range, below, any_left, limit, ignored = all_bits(0), everyone = ~all_bits(0)
    cdef bits *counter
    cdef bits *arms
    for step in range(steps):
        row, arms = paths.rows[start + step], paths.arms + step * PARTS
        places = size - paths.arrivals[row] % size
        digits = bit_length(places - 1)
        paths.arrivals[row] += 1
        for part in range(PARTS):
            unsettled[part], arms[part] = everyone, all_bits(0)
            if places == size:
                for k in range(planes):
                    paths.counters[(part * paths.row_count + row) * planes + k] = all_bits(
                        0 - <uint64_t>((size >> (k + 1)) & 1)
                    )
        any_left = everyone
        while any_bit(any_left):
            any_left = all_bits(0)
            for part in range(PARTS):
                counter = paths.counters + (part * paths.row_count + row) * planes
                in_range, below = all_bits(0), all_bits(0)
                for k in range(planes):
                    digit = all_bits(0)
                    if k < digits:
                        advance(paths.stream.parts + part, &digit)
                    limit = all_bits(0 - <uint64_t>((places >> k) & 1))
                    in_range = (~digit & limit) | (~(digit ^ limit) & in_range)
                    below = (~digit & counter[k]) | (~(digit ^ counter[k]) & below)
                arms[part] = arms[part] | (unsettled[part] & below)
                unsettled[part] = unsettled[part] & ~in_range
                any_left = any_left | unsettled[part]
        for part in range(PARTS):
            count(paths.counters + (part * paths.row_count + row) * planes, planes, arms + part, &everyone, &ignored)


cdef inline void swap_bits(bits *low, bits *high, int shift, uint64_t mask) noexcept nogil:
    cdef bits moved = ((low[0] >> shift) ^ high[0]) & all_bits(mask)
    high[0] = high[0] ^ moved
    low[0] = low[0] ^ (moved << shift)


cdef const uint8_t *next_segment(Paths *paths, Py_ssize_t start) noexcept nogil:
    """Run SEGMENT steps. Byte [g, path] of the result holds that path's arms at steps 8 g to 8 g + 7, and 0 past n.

    The bytes come from transposing 8 x 8 squares of bits, so bit 8 b + j of a block becomes path 64 j + b.
    """
    cdef int part, group, k, steps = min(<Py_ssize_t>SEGMENT, paths.n - start)
    cdef bits w[8]
    if paths.rule.block_size:
        permute(paths, start, steps)
    else:
        minimize(paths, start, steps)
    memset(paths.arms + steps * PARTS, 0, 64 * (SEGMENT - steps))
    for group in range(SEGMENT // 8):
        for part in range(PARTS):
            for k in range(8):
                w[k] = paths.arms[(8 * group + k) * PARTS + part]
            for k in range(4):
                swap_bits(w + k, w + k + 4, 4, 0x0F0F0F0F0F0F0F0FULL)
            for k in range(4):
                swap_bits(w + k + (k & 2), w + k + (k & 2) + 2, 2, 0x3333333333333333ULL)
            for k in range(4):
                swap_bits(w + 2 * k, w + 2 * k + 1, 1, 0x5555555555555555ULL)
            for k in range(8):
                paths.arms[(8 * group + k) * PARTS + part] = w[k]
    return <const uint8_t *>paths.arms


def allocate_paths(
    source, const uint64_t[::1] key, uint64_t trial, uint64_t first_block, const int32_t[::1] strata,
    const int32_t[::1] groups, Py_ssize_t group_count, uint8_t[:, ::1] out,
):
    """The arms, [path, participant], on the very paths that rerandomize scores."""
    cdef Py_ssize_t n = strata.shape[0], done, start, path, step
    cdef Scratch scratch = Scratch()
    cdef Paths *paths = new_paths(scratch, source, n, group_count)
    cdef const uint8_t *arms
    with nogil:
        set_participants(paths, &strata[0], &groups[0], 1)
        for done in range(0, out.shape[0], 512):
            start_block(paths, &key[0], trial, first_block + done // BLOCK)
            for start in range(0, n, 32):
                arms = next_segment(paths, start)
                for path in range(min(<Py_ssize_t>BLOCK, out.shape[0] - done)):
                    for step in range(min(<Py_ssize_t>SEGMENT, n - start)):
                        out[done + path, start + step] = (arms[(step >> 3) * BLOCK + path] >> (step & 7)) & 1
