# The biased and the fair coin of every path in a block. paths.pyx describes the layout.

cdef enum:
    SURE_DIGITS = 11  # drawn without looking; they settle the coins of a whole block four times in five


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


cdef void toss_coins(Sheaf *sheaf, int steps) noexcept nogil:
    """Coins that are 1 with probability p, to the last bit of p. A step needs either its biased coin or its fair
    one, so the first draw serves for both."""
    cdef int step, part, done, stop, sure = min(<int>SURE_DIGITS, sheaf.digit_count)
    cdef bits unsettled[PARTS]
    cdef bits below, left, any_left, first
    cdef bits certain = all_bits(0 - (sheaf.rule.threshold >> 53))
    cdef Generator g
    for step in range(steps):
        any_left = all_bits(0)
        for part in range(PARTS):
            g = sheaf.stream.parts[part]
            advance(&g, &first)
            below, left = (first & all_bits(sheaf.digits[0])) | certain, ~first
            if sure == SURE_DIGITS:
                compare_digits(&g, sheaf.digits, 1, SURE_DIGITS, &below, &left)
            else:
                compare_digits(&g, sheaf.digits, 1, sure, &below, &left)
            sheaf.stream.parts[part] = g
            sheaf.fair[step * PARTS + part], sheaf.follows[step * PARTS + part], unsettled[part] = first, below, left
            any_left = any_left | left
        done = sure
        # The whole block goes on while any path is unsettled, so the stream does not depend on the vector width.
        while done < sheaf.digit_count and any_bit(any_left):
            stop = min(done + 3, sheaf.digit_count)
            any_left = all_bits(0)
            for part in range(PARTS):
                compare_digits(
                    sheaf.stream.parts + part, sheaf.digits, done, stop, sheaf.follows + step * PARTS + part,
                    unsettled + part,
                )
                any_left = any_left | unsettled[part]
            done = stop
