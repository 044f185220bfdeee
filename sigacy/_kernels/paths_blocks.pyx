# Permuted blocks on a sheaf of paths. paths.pyx describes the layout.
#
# The rule has one term, the stratum. Its counter holds the places left for treatment in the stratum's present block.
# The number of places left in all is the same on every path.

cdef inline void open_block(Sheaf *sheaf, int32_t counter) noexcept nogil:
    """Set the counter to half the block's size on every path."""
    cdef int part, k, for_treatment = sheaf.rule.block_size // 2
    cdef bits *planes
    for part in range(PARTS):
        planes = counter_planes(sheaf, part, counter)
        for k in range(sheaf.most_planes):
            planes[k] = every_path_if((for_treatment >> k) & 1)


cdef inline void draw_places(Sheaf *sheaf, int32_t counter, int places, bits *treated) noexcept nogil:
    """Each path draws one of the places left, and is in treated[part] if that place is below its counter.

    A place is drawn as random binary digits, and drawn again if it is not below ``places``. The whole sheaf draws
    again while any path must, so the stream does not depend on the vector width.
    """
    cdef int part, k, planes = sheaf.most_planes, digits = bit_length(places - 1)
    cdef bits unsettled[PARTS]
    cdef bits digit, is_place, is_treatment, any_left = every_path_if(True)
    cdef const bits *for_treatment
    for part in range(PARTS):
        unsettled[part], treated[part] = every_path_if(True), all_bits(0)
    while any_bit(any_left):
        any_left = all_bits(0)
        for part in range(PARTS):
            for_treatment = counter_planes(sheaf, part, counter)
            is_place, is_treatment = all_bits(0), all_bits(0)
            for k in range(planes):
                digit = all_bits(0)
                if k < digits:
                    next_words(sheaf.stream.parts + part, &digit)
                is_place = is_less_so_far(digit, every_path_if((places >> k) & 1), is_place)
                is_treatment = is_less_so_far(digit, for_treatment[k], is_treatment)
            treated[part] = treated[part] | (unsettled[part] & is_treatment)
            unsettled[part] = unsettled[part] & ~is_place
            any_left = any_left | unsettled[part]


cdef void permute_segment(Sheaf *sheaf, Py_ssize_t start, int steps) noexcept nogil:
    """Fill sheaf.treated for so many participants, from ``start`` on."""
    cdef int step, part, places, size = sheaf.rule.block_size
    cdef int32_t counter
    cdef bits *treated
    for step in range(steps):
        counter, treated = sheaf.counter_of[start + step], sheaf.treated + step * PARTS
        places = size - sheaf.arrivals[counter] % size
        sheaf.arrivals[counter] += 1
        if places == size:
            open_block(sheaf, counter)
        draw_places(sheaf, counter, places, treated)
        for part in range(PARTS):
            move_by_one(counter_planes(sheaf, part, counter), sheaf.most_planes, treated[part], every_path_if(True))
