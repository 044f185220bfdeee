# Permuted blocks on a block of paths. paths.pyx describes the layout.

cdef void permute(Sheaf *sheaf, Py_ssize_t start, int steps) noexcept nogil:
    """Permuted blocks. A counter holds the treatment places left in the stratum's block. Each path draws one of the
    places left, by rejection, and is treated when the place drawn is below its counter."""
    cdef int step, part, k, places, digits, size = sheaf.rule.block_size, planes = sheaf.most_planes
    cdef int32_t row
    cdef bits unsettled[PARTS]
    cdef bits digit, in_range, below, any_left, limit, ignored = all_bits(0), everyone = ~all_bits(0)
    cdef bits *counter
    cdef bits *arms
    for step in range(steps):
        row, arms = sheaf.rows[start + step], sheaf.arms + step * PARTS
        places = size - sheaf.arrivals[row] % size
        digits = bit_length(places - 1)
        sheaf.arrivals[row] += 1
        for part in range(PARTS):
            unsettled[part], arms[part] = everyone, all_bits(0)
            if places == size:
                for k in range(planes):
                    sheaf.counters[(part * sheaf.row_count + row) * planes + k] = all_bits(
                        0 - <uint64_t>((size >> (k + 1)) & 1)
                    )
        any_left = everyone
        while any_bit(any_left):
            any_left = all_bits(0)
            for part in range(PARTS):
                counter = sheaf.counters + (part * sheaf.row_count + row) * planes
                in_range, below = all_bits(0), all_bits(0)
                for k in range(planes):
                    digit = all_bits(0)
                    if k < digits:
                        advance(sheaf.stream.parts + part, &digit)
                    limit = all_bits(0 - <uint64_t>((places >> k) & 1))
                    in_range = (~digit & limit) | (~(digit ^ limit) & in_range)
                    below = (~digit & counter[k]) | (~(digit ^ counter[k]) & below)
                arms[part] = arms[part] | (unsettled[part] & below)
                unsettled[part] = unsettled[part] & ~in_range
                any_left = any_left | unsettled[part]
        for part in range(PARTS):
            count(sheaf.counters + (part * sheaf.row_count + row) * planes, planes, arms + part, &everyone, &ignored)
