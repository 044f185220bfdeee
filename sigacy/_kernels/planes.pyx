# Arithmetic on many small whole numbers at once, by Boolean algebra on whole vectors ("bit slicing").
#
# Each bit of a vector belongs to a different path. A number is an array of vectors, its "planes": plane k holds bit k
# of every path's value, in two's complement, so the last plane says which values are negative. A "mask" is one vector,
# with a path's bit set where something holds for that path.

cdef inline bits every_path_if(bint condition) noexcept nogil:
    """The mask of all paths if the condition holds, and of none if not."""
    return all_bits(0 - <uint64_t>(condition != 0))


cdef int bit_length(uint64_t x) noexcept nogil:
    """How many binary digits x has."""
    cdef int length = 0
    while x >> length:
        length += 1
    return length


cdef inline bits is_nonzero(const bits *number, int planes) noexcept nogil:
    cdef bits found = number[0]
    cdef int k
    for k in range(1, planes):
        found = found | number[k]
    return found


cdef inline bits move_by_one(bits *number, int planes, bits moves, bits down) noexcept nogil:
    """On the paths in ``moves``, add 1, or subtract 1 if the path is also in ``down``. Returns those that overflow.

    Adding flips the bits up to and including the lowest 0. Subtracting flips them up to and including the lowest 1.
    """
    cdef bits plane, flips = moves
    cdef int k
    for k in range(planes - 1):
        plane = number[k]
        number[k] = plane ^ flips
        flips = flips & (plane ^ down)
    plane = number[planes - 1]
    number[planes - 1] = plane ^ flips
    return flips & ~(plane ^ down)


cdef inline void add_shifted(bits *total, int planes, const bits *number, int number_planes, int shift) noexcept nogil:
    """Add number * 2^shift to the total, by long addition. The number's sign stands in for its missing planes."""
    cdef bits x, y, carry = all_bits(0)
    cdef int k
    for k in range(shift, planes):
        x, y = total[k], number[min(k - shift, number_planes - 1)]
        total[k] = x ^ y ^ carry
        carry = (x & y) | (carry & (x ^ y))


cdef inline bits is_less_so_far(bits x, bits y, bits less_before) noexcept nogil:
    """Compare two numbers without sign, from plane 0 up. These planes decide, unless they are equal."""
    return (~x & y) | (~(x ^ y) & less_before)


cdef inline void swap_bits(bits *low, bits *high, int shift, uint64_t mask) noexcept nogil:
    """Exchange the masked bits of ``high`` with the bits of ``low`` that are ``shift`` places above them."""
    cdef bits differences = ((low[0] >> shift) ^ high[0]) & all_bits(mask)
    high[0] = high[0] ^ differences
    low[0] = low[0] ^ (differences << shift)


cdef inline void transpose_octet(bits *rows) noexcept nogil:
    """Transpose eight vectors, byte by byte: bit j of a byte of row k changes places with bit k of that byte of row j.

    Each 8 x 8 square of bits swaps its two off-diagonal quarters, then those of each quarter, and so on.
    """
    cdef int k
    for k in range(4):
        swap_bits(rows + k, rows + k + 4, 4, 0x0F0F0F0F0F0F0F0FULL)
    for k in range(2):
        swap_bits(rows + k, rows + k + 2, 2, 0x3333333333333333ULL)
        swap_bits(rows + k + 4, rows + k + 6, 2, 0x3333333333333333ULL)
    for k in range(4):
        swap_bits(rows + 2 * k, rows + 2 * k + 1, 1, 0x5555555555555555ULL)
