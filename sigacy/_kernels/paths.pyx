# Many allocation paths for one sequence of participants.
#
# Paths run in blocks of 512, one in each bit of a 512-bit word, which is PARTS native vectors. All paths meet the
# same participant at a step, so they touch the same imbalances. An imbalance is a few such words: word k, a
# "plane", holds bit k of the two's-complement counter of every path. Adding and voting are then Boolean algebra
# on whole words. A counter starts with few planes and gains one whenever a path would overflow it.

cdef enum:
    SHEAF = 512
    SEGMENT = 32  # steps made at a time, so that coins, arms and score tables stay in the first-level cache
    OCTET = 8  # steps of a path that make one byte
    OCTET_VALUES = 1 << OCTET
    SEGMENT_OCTETS = SEGMENT // OCTET
    FIRST_PLANES = 4


cdef struct Sheaf:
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


cdef Sheaf *new_sheaf(Scratch scratch, source, Py_ssize_t n, Py_ssize_t groups) except NULL:
    cdef Sheaf *sheaf = <Sheaf *>scratch.take(sizeof(Sheaf))
    read_rule(&sheaf.rule, source)
    cdef Rule *rule = &sheaf.rule
    cdef Py_ssize_t levels = 0, rows = 0, total_weight = 0
    cdef int term, k
    for term in range(rule.terms.count):
        levels += level_count(&rule.terms, term, groups)
        rows += min(n, level_count(&rule.terms, term, groups))
        total_weight += rule.weights[term]
    sheaf.n, sheaf.groups = n, groups
    sheaf.weight_planes = bit_length(total_weight) + 1
    sheaf.unit_votes = total_weight == rule.terms.count and total_weight < 32 and not rule.variance
    sheaf.most_planes = bit_length(rule.block_size) if rule.block_size else max(bit_length(n) + 1, <int>FIRST_PLANES)
    sheaf.digit_count = 1
    for k in range(53):
        sheaf.digits[k] = 0 - ((rule.threshold >> (52 - k)) & 1)
        if sheaf.digits[k]:
            sheaf.digit_count = k + 1
    sheaf.rows = <int32_t *>scratch.take(4 * n * rule.terms.count)
    sheaf.strata = <int32_t *>scratch.take(4 * n)
    sheaf.own_groups = <int32_t *>scratch.take(4 * n)
    sheaf.row_of_level = <int32_t *>scratch.take(4 * levels)
    sheaf.arrivals = <int32_t *>scratch.take(4 * rows)
    sheaf.counters = <bits *>scratch.take(64 * rows * sheaf.most_planes)
    return sheaf


cdef void set_participants(
    Sheaf *sheaf, const int32_t *strata, const int32_t *groups, Py_ssize_t stride
) noexcept nogil:
    """Only the levels that occur get counters, so a block's cost does not grow with the number of levels."""
    cdef Terms terms = sheaf.rule.terms
    cdef int32_t *row_of_level = sheaf.row_of_level
    cdef int32_t *rows = sheaf.rows
    cdef int32_t level, count = 0
    cdef Py_ssize_t i, n = sheaf.n
    cdef int term
    for i in range(n):
        sheaf.strata[i], sheaf.own_groups[i] = strata[i * stride], groups[i * stride]
    for term in range(terms.count):
        memset(row_of_level, 255, 4 * level_count(&terms, term, sheaf.groups))
        for i in range(n):
            level = level_of(&terms, term, sheaf.strata[i], sheaf.own_groups[i])
            if unlikely(row_of_level[level] < 0):
                row_of_level[level] = count
                count += 1
            rows[i * terms.count + term] = row_of_level[level]
    sheaf.row_count = count


cdef void start_sheaf(Sheaf *sheaf, const uint64_t *key, uint64_t trial, uint64_t block) noexcept nogil:
    cdef Py_ssize_t row, k
    open_stream(&sheaf.stream, key, trial, block)
    if sheaf.rule.block_size:
        memset(sheaf.arrivals, 0, 4 * sheaf.row_count)
        return
    for k in range(PARTS):
        sheaf.planes[k] = FIRST_PLANES
    for row in range(PARTS * sheaf.row_count):
        for k in range(FIRST_PLANES):
            sheaf.counters[row * sheaf.most_planes + k] = all_bits(0)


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


cdef inline void swap_bits(bits *low, bits *high, int shift, uint64_t mask) noexcept nogil:
    cdef bits moved = ((low[0] >> shift) ^ high[0]) & all_bits(mask)
    high[0] = high[0] ^ moved
    low[0] = low[0] ^ (moved << shift)


cdef const uint8_t *next_segment(Sheaf *sheaf, Py_ssize_t start) noexcept nogil:
    """Run SEGMENT steps. Byte [g, path] of the result holds that path's arms at steps 8 g to 8 g + 7, and 0 past n.

    The bytes come from transposing 8 x 8 squares of bits, so bit 8 b + j of a block becomes path 64 j + b.
    """
    cdef int part, group, k, steps = min(<Py_ssize_t>SEGMENT, sheaf.n - start)
    cdef bits w[8]
    if sheaf.rule.block_size:
        permute(sheaf, start, steps)
    else:
        minimize(sheaf, start, steps)
    memset(sheaf.arms + steps * PARTS, 0, 64 * (SEGMENT - steps))
    for group in range(SEGMENT // 8):
        for part in range(PARTS):
            for k in range(8):
                w[k] = sheaf.arms[(8 * group + k) * PARTS + part]
            for k in range(4):
                swap_bits(w + k, w + k + 4, 4, 0x0F0F0F0F0F0F0F0FULL)
            for k in range(4):
                swap_bits(w + k + (k & 2), w + k + (k & 2) + 2, 2, 0x3333333333333333ULL)
            for k in range(4):
                swap_bits(w + 2 * k, w + 2 * k + 1, 1, 0x5555555555555555ULL)
            for k in range(8):
                sheaf.arms[(8 * group + k) * PARTS + part] = w[k]
    return <const uint8_t *>sheaf.arms


def allocate_paths(
    source, const uint64_t[::1] key, uint64_t trial, uint64_t first_block, const int32_t[::1] strata,
    const int32_t[::1] groups, Py_ssize_t group_count, uint8_t[:, ::1] out,
):
    """The arms, [path, participant], on the very paths that rerandomize scores."""
    cdef Py_ssize_t n = strata.shape[0], done, start, path, step
    cdef Scratch scratch = Scratch()
    cdef Sheaf *sheaf = new_sheaf(scratch, source, n, group_count)
    cdef const uint8_t *arms
    with nogil:
        set_participants(sheaf, &strata[0], &groups[0], 1)
        for done in range(0, out.shape[0], 512):
            start_sheaf(sheaf, &key[0], trial, first_block + done // SHEAF)
            for start in range(0, n, 32):
                arms = next_segment(sheaf, start)
                for path in range(min(<Py_ssize_t>SHEAF, out.shape[0] - done)):
                    for step in range(min(<Py_ssize_t>SEGMENT, n - start)):
                        out[done + path, start + step] = (arms[(step >> 3) * SHEAF + path] >> (step & 7)) & 1
