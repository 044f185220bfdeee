# Minimization on a block of paths. paths.pyx describes the layout.

cdef enum:
    MOST_VOTE_PLANES = 40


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
    const Sheaf *sheaf, const bits *counters, const int32_t *rows, int planes, bits *negative, bits *decided
) noexcept nogil:
    """Any weights, by long multiplication: add the imbalance, or its sign, once for each bit of the weight."""
    cdef bits vote[MOST_VOTE_PLANES]
    cdef bits sign[2]
    cdef bits carry, x, y
    cdef const bits *number
    cdef int term, k, shift, top = planes - 1 if sheaf.rule.variance else 1
    cdef int vote_planes = sheaf.weight_planes + (planes - 1 if sheaf.rule.variance else 0)
    memset(vote, 0, sizeof(bits) * vote_planes)
    for term in range(sheaf.rule.terms.count):
        number = counters + rows[term] * <Py_ssize_t>sheaf.most_planes
        if not sheaf.rule.variance:
            any_plane(number, planes, sign)
            sign[1] = number[planes - 1]
            number = sign
        for shift in range(bit_length(sheaf.rule.weights[term])):
            if (sheaf.rule.weights[term] >> shift) & 1:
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


cdef void widen(Sheaf *sheaf, bits *counters, const int32_t *rows, int planes, const bits *down) noexcept nogil:
    """Take back the step that overflowed, extend every counter's sign by a plane, and make the step again."""
    cdef bits up = ~down[0], ignored = all_bits(0)
    cdef Py_ssize_t row, stride = sheaf.most_planes
    record(counters, rows, sheaf.rule.terms.count, stride, planes, &up, &ignored)
    for row in range(sheaf.row_count):
        counters[row * stride + planes] = counters[row * stride + planes - 1]
    record(counters, rows, sheaf.rule.terms.count, stride, planes + 1, down, &ignored)


cdef inline int minimize_steps(
    Sheaf *sheaf, int part, Py_ssize_t start, int step, int steps, int planes
) noexcept nogil:
    """Go on until the segment ends or the counters gain a plane. Returns the next step."""
    cdef int terms = sheaf.rule.terms.count
    cdef Py_ssize_t stride = sheaf.most_planes, burn_in = sheaf.rule.burn_in
    cdef bits *counters = sheaf.counters + part * sheaf.row_count * stride
    cdef const int32_t *rows = sheaf.rows + (start + step) * terms
    cdef bits negative, decided, control, overflow = all_bits(0)
    cdef bint unit_votes = sheaf.unit_votes
    while step < steps:
        if start + step < burn_in:
            negative, decided = all_bits(0), all_bits(0)
        elif not unit_votes:
            weighted_vote(sheaf, counters, rows, planes, &negative, &decided)
        elif terms < 8:
            unit_vote(counters, rows, terms, stride, planes, 4, &negative, &decided)
        else:
            unit_vote(counters, rows, terms, stride, planes, 6, &negative, &decided)
        control = (decided & (sheaf.follows[step * PARTS + part] ^ negative)) | (
            ~decided & ~sheaf.fair[step * PARTS + part]
        )
        sheaf.arms[step * PARTS + part] = ~control
        record(counters, rows, terms, stride, planes, &control, &overflow)
        step += 1
        if any_bit(overflow):
            widen(sheaf, counters, rows, planes, &control)
            sheaf.planes[part] += 1
            break
        rows += terms
    return step


cdef void minimize(Sheaf *sheaf, Py_ssize_t start, int steps) noexcept nogil:
    cdef int part, step, planes
    toss_coins(sheaf, steps)
    for part in range(PARTS):
        step = 0
        while step < steps:
            # With the usual widths spelt out, the compiler unrolls the loops over planes.
            planes = sheaf.planes[part]
            if planes == 4:
                step = minimize_steps(sheaf, part, start, step, steps, 4)
            elif planes == 5:
                step = minimize_steps(sheaf, part, start, step, steps, 5)
            elif planes == 6:
                step = minimize_steps(sheaf, part, start, step, steps, 6)
            elif planes == 7:
                step = minimize_steps(sheaf, part, start, step, steps, 7)
            else:
                step = minimize_steps(sheaf, part, start, step, steps, planes)
