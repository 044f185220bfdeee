# The biased and the fair coin of every path in a sheaf. paths.pyx describes the layout.
#
# A path follows the rule when a uniform number u is below p. The two are compared one binary digit at a time: a random
# bit says whether u differs from p in that digit. The first digit that differs settles it, and u < p if p has a 1
# there. Each draw so settles half of the paths that are left, and the chance is p to its last bit.

cdef enum:
    FIRST_DIGITS = 11  # drawn without looking; they settle the coins of a whole sheaf four times in five
    FURTHER_DIGITS = 3  # drawn at a time after those


cdef inline void compare_digits(
    Generators *state, const uint64_t *p_digits, int start, int stop, bits *follows, bits *unsettled
) noexcept nogil:
    """Go through the digits from start to before stop, and update both masks."""
    cdef bits differs
    cdef int k
    for k in range(start, stop):
        next_words(state, &differs)
        follows[0] = computed_now(follows[0] | (unsettled[0] & differs & all_bits(p_digits[k])))
        unsettled[0] = computed_now(unsettled[0] & ~differs)


cdef void toss_coins(Sheaf *sheaf, int steps) noexcept nogil:
    """Fill sheaf.follows and sheaf.fair for so many steps.

    A path needs either its biased coin or its fair one at a step, never both, so the first draw serves for both.
    """
    cdef int step, part, done, stop, first_digits = min(<int>FIRST_DIGITS, sheaf.p_digit_count)
    cdef bits unsettled[PARTS]
    cdef bits first_draw, follows, left, any_left
    cdef bits certain = every_path_if(sheaf.rule.scaled_p >> <int>P_BITS)  # p = 1 has no 1 after the point
    cdef Generators state
    for step in range(steps):
        any_left = all_bits(0)
        for part in range(PARTS):
            state = sheaf.stream.parts[part]
            next_words(&state, &first_draw)
            follows, left = certain | (first_draw & all_bits(sheaf.p_digits[0])), ~first_draw
            if first_digits == FIRST_DIGITS:  # the usual case, spelt out so that the compiler unrolls it
                compare_digits(&state, sheaf.p_digits, 1, FIRST_DIGITS, &follows, &left)
            else:
                compare_digits(&state, sheaf.p_digits, 1, first_digits, &follows, &left)
            sheaf.stream.parts[part] = state
            sheaf.fair[step * PARTS + part] = first_draw
            sheaf.follows[step * PARTS + part] = follows
            unsettled[part] = left
            any_left = any_left | left
        done = first_digits
        # The whole sheaf goes on while any path is unsettled, so the stream does not depend on the vector width.
        while done < sheaf.p_digit_count and any_bit(any_left):
            stop = min(done + FURTHER_DIGITS, sheaf.p_digit_count)
            any_left = all_bits(0)
            for part in range(PARTS):
                compare_digits(
                    sheaf.stream.parts + part, sheaf.p_digits, done, stop, sheaf.follows + step * PARTS + part,
                    unsettled + part,
                )
                any_left = any_left | unsettled[part]
            done = stop
