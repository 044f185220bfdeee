# Allocation when every trial has its own participants. Sixteen trials form a tile, one in each 32-bit lane, and
# step through enrolment together. An imbalance is a row of sixteen counters; a lane finds its row by comparing
# its level with every level in turn, or by indexing when the factor has many. Each step reads one 512-bit draw
# from the tile's stream, which is 32 bits for each lane.

cdef enum:
    TILE = 16
    TILE_PARTS = 16 // INTS
    # What a step records for each lane.
    TREATED = 1
    HAD_FAVOURITE = 4
    GOT_FAVOURITE = 8


cdef struct Tile:
    Py_ssize_t n
    Py_ssize_t groups
    Py_ssize_t width  # code words of one participant; the last is the group, if the rule needs it
    ints *codes  # [participant, word, lane]
    ints *coins  # [participant, lane]
    ints *steps  # [participant, lane]
    ints *counters  # [row, lane]
    ints *levels  # [term, lane], of the arriving participants


cdef inline void read_counter(const ints *rows, const ints *level, Py_ssize_t levels, ints *out) noexcept nogil:
    cdef Py_ssize_t k
    cdef ints found = rows[0]
    cdef ints here = level[0]
    cdef ints match
    if levels == 2:
        match = -here
        out[0] = (found & ~match) | (rows[TILE_PARTS] & match)
    elif levels <= INTS:
        for k in range(1, levels):
            match = equal(here, all_ints(k))
            found = (found & ~match) | (rows[k * TILE_PARTS] & match)
        out[0] = found
    else:
        for k in range(INTS):
            (<int32_t *>out)[k] = (<const int32_t *>rows)[(<const int32_t *>level)[k] * <Py_ssize_t>TILE + k]


cdef inline void add_to_counter(ints *rows, const ints *level, Py_ssize_t levels, const ints *sign) noexcept nogil:
    cdef Py_ssize_t k
    cdef ints here = level[0]
    cdef ints change = sign[0]
    if levels == 2:
        rows[0] = rows[0] + (change & ~-here)
        rows[TILE_PARTS] = rows[TILE_PARTS] + (change & -here)
    elif levels <= INTS:
        for k in range(levels):
            rows[k * TILE_PARTS] = rows[k * TILE_PARTS] + (change & equal(here, all_ints(k)))
    else:
        for k in range(INTS):
            (<int32_t *>rows)[(<const int32_t *>level)[k] * <Py_ssize_t>TILE + k] += (<const int32_t *>sign)[k]


cdef void minimize_tile(const Rule *rule, const Tile *tile) noexcept nogil:
    cdef Py_ssize_t i, part, word, levels, groups = tile.groups, width = tile.width
    cdef int term, terms = rule.terms.count
    cdef const Field *field
    cdef const ints *codes
    cdef ints *rows
    cdef ints *level = tile.levels
    cdef ints vote, coin, follows, tied, treated, sign
    cdef ints zero = all_ints(0), imbalance = zero
    # Read as a signed number, a coin is uniform on [-2^31, 2^31). It follows the vote unless it is above this.
    cdef ints last_follower = all_ints(<int32_t>(((rule.threshold + (1 << 20)) >> 21) - 0x80000001ULL))
    for i in range(tile.n):
        for part in range(TILE_PARTS):
            codes = tile.codes + i * width * TILE_PARTS + part
            rows = tile.counters + part
            vote = zero
            for term in range(terms):
                field = rule.terms.fields + term
                word = field.word if field.word >= 0 else width - 1
                levels = level_count(&rule.terms, term, groups)
                level[term] = (codes[word * TILE_PARTS] >> field.shift) & all_ints(field.mask)
                read_counter(rows, level + term, levels, &imbalance)
                if rule.variance:
                    vote = vote + imbalance * all_ints(rule.weights[term])
                else:
                    vote = vote + (less(zero, imbalance) & all_ints(rule.weights[term]))
                    vote = vote - (less(imbalance, zero) & all_ints(rule.weights[term]))
                rows += levels * TILE_PARTS
            if i < rule.burn_in:
                vote = zero
            coin = tile.coins[i * TILE_PARTS + part]
            follows = ~less(last_follower, coin)
            tied = equal(vote, zero)
            treated = (tied & less(coin, zero)) | (~tied & ~(follows ^ less(vote, zero)))
            sign = ~treated | all_ints(1)
            rows = tile.counters + part
            for term in range(terms):
                levels = level_count(&rule.terms, term, groups)
                add_to_counter(rows, level + term, levels, &sign)
                rows += levels * TILE_PARTS
            tile.steps[i * TILE_PARTS + part] = (
                (treated & all_ints(TREATED)) | (~tied & (all_ints(HAD_FAVOURITE) | (follows & all_ints(GOT_FAVOURITE))))
            )


cdef void permute_tile(const Rule *rule, const Tile *tile) noexcept nogil:
    """Draw from what is left of the stratum's block. A counter holds places used * 2^16 + places given treatment."""
    cdef Py_ssize_t i, lane
    cdef int32_t *counter
    cdef int32_t places, for_treatment, treated, step
    cdef const int32_t *group
    for i in range(tile.n):
        group = <const int32_t *>tile.codes + ((i + 1) * tile.width - 1) * TILE
        for lane in range(TILE):
            counter = <int32_t *>tile.counters + group[lane] * <Py_ssize_t>TILE + lane
            places = rule.block_size - (counter[0] >> 16)
            for_treatment = rule.block_size // 2 - (counter[0] & 0xFFFF)
            treated = <int32_t>(((<const uint32_t *>tile.coins)[i * TILE + lane] * <uint64_t>places) >> 32) < for_treatment
            counter[0] = (counter[0] + 0x10000 + treated) * (places > 1)
            step = (2 * for_treatment != places) * (
                HAD_FAVOURITE + GOT_FAVOURITE * (treated == (2 * for_treatment > places))
            )
            (<int32_t *>tile.steps)[i * TILE + lane] = step + treated


def allocate_trials(
    source, const uint64_t[::1] key, uint64_t first, const int32_t[:, ::1] strata, const int32_t[:, ::1] groups,
    Py_ssize_t group_count, bint twice, bint guesses, uint8_t[:, ::1] out,
):
    """Allocate trials first, first + 1, ..., where first is a multiple of 16.

    Bit 0 of the output is 1 for treatment. With ``twice``, bit 1 is an independent second run of the rule. With
    ``guesses``, bit 2 says that one arm was the likelier, and bit 3 that the participant got it.
    """
    cdef Rule rule
    read_rule(&rule, source)
    if first % TILE:
        raise ValueError(f"the first trial must start a tile; got {first}")
    cdef Py_ssize_t n = strata.shape[1], words = rule.terms.words, rows = 0, start, lanes, lane, i, word, run
    cdef bint by_group = False
    cdef int term
    for term in range(rule.terms.count):
        rows += level_count(&rule.terms, term, group_count)
        by_group |= rule.terms.fields[term].word < 0
    cdef Scratch scratch = Scratch()
    cdef Tile tile
    cdef Py_ssize_t width = words + by_group
    tile.n, tile.groups, tile.width = n, group_count, width
    tile.codes = <ints *>scratch.take(64 * n * width)
    tile.coins = <ints *>scratch.take(64 * n)
    tile.counters = <ints *>scratch.take(64 * rows)
    tile.levels = <ints *>scratch.take(64 * rule.terms.count)
    cdef ints *steps = <ints *>scratch.take(64 * n)
    cdef ints *second = <ints *>scratch.take(64 * n)
    cdef ints kept = all_ints(TREATED + guesses * (HAD_FAVOURITE + GOT_FAVOURITE))
    cdef int32_t *column
    cdef const int32_t *row
    cdef const int32_t *codes
    cdef uint8_t *arms
    cdef Stream stream
    with nogil:
        memset(tile.codes, 0, 64 * n * width)
        memset(second, 0, 64 * n)
        for start in range(0, strata.shape[0], 16):
            lanes = min(<Py_ssize_t>TILE, strata.shape[0] - start)
            for lane in range(lanes):
                row = &strata[start + lane, 0]
                for word in range(words):
                    column, codes = <int32_t *>tile.codes + word * TILE + lane, rule.terms.codes + word
                    for i in range(n):
                        column[i * width * TILE] = codes[row[i] * words]
                if by_group:
                    column, row = <int32_t *>tile.codes + words * TILE + lane, &groups[start + lane, 0]
                    for i in range(n):
                        column[i * width * TILE] = row[i]
            for run in range(1 + twice):
                open_stream(&stream, &key[0], (first + start) // TILE, run)
                draw_into(&stream, <bits *>tile.coins, n)
                memset(tile.counters, 0, 64 * rows)
                tile.steps = second if run else steps
                if rule.block_size:
                    permute_tile(&rule, &tile)
                else:
                    minimize_tile(&rule, &tile)
            for i in range(n * TILE_PARTS):
                steps[i] = (steps[i] & kept) | ((second[i] & all_ints(TREATED)) << 1)
            for lane in range(lanes):
                column, arms = <int32_t *>steps + lane, &out[start + lane, 0]
                for i in range(n):
                    arms[i] = column[i * TILE]
