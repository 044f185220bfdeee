# Scores rounded to whole numbers, so that many tests can be summed at once on the same paths, a test in each lane.
#
# A test's scores r are multiplied by a scale of its own, and by -1 for the lower side, and rounded to whole numbers q.
# On a path, W = (sum of q over the treated) - (sum of all q) / 2 then stands for scale * T*. Whole numbers add exactly
# in any order, so W is the same on every instruction set.
#
# W is near enough to settle nearly every path. Both W and T* are sums over participants of plus or minus half a score,
# so rounding moves W by at most half the sum of |q - scale * r|. Three other errors come to less than OTHER_ERRORS
# when n is below 2^20: halving the sum of q loses at most 1/2, the tolerance for ties is below 0.003 on this scale,
# and the float64 sums behind T* are off by less than 1/2.
#
# In a trial of usual size, the scale is the largest at which no sum of q within one segment can overflow 16 bits.
# Within a segment two tests then share a 32-bit lane, as first + PACKING * second, which halves the look-ups. They are
# parted at its end. But the bound on W's error grows as n, and W's spread only as its root, so a long trial would leave
# too many paths in doubt. There each test has a lane to itself, and a scale at which its sum of |q| fits 32 bits.
#
# A studentized path is extreme when T* reaches the threshold times u = sqrt(Q* / Q). As Q* is linear in the path, so
# very nearly is u. The linear part is moved into the scores, which "tilts" them, and the rest of u widens the doubt.

cdef enum:
    LONGEST_PACKED = 3000  # participants: about where both ways cost the same
    PACKING_BITS = 16
    PACKING = 1 << PACKING_BITS
    MOST_IN_SEGMENT = PACKING // 2 - SEGMENT  # before rounding, which adds at most 1/2 for each participant
    MOST_IN_TRIAL = 1 << 30  # the same when tests are not packed
    OTHER_ERRORS = 2
    OUT_OF_REACH = 1 << 30  # more than any |W|
    BAND = 32  # tests whose rounded scores lie side by side
    BAND_VECTORS = BAND // WHOLES
    NIBBLE = 4  # steps of a path that one look-up covers
    NIBBLE_VALUES = 1 << NIBBLE
    SEGMENT_NIBBLES = SEGMENT // NIBBLE

# Outside this range of the sum of |r|, float64 may overflow or lose digits, and the bound above need not hold.
cdef double LEAST_SCALABLE = 1e-290
cdef double MOST_SCALABLE = 1e300
cdef double MOST_CANCELLED = 0.25  # of the sum of |r|, by a tilt
# Float64 has no digits after the point at 1.5 * 2^52, so adding this and taking it away rounds to the nearest.
cdef double ROUNDER = 6755399441055744.0


cdef struct Band:
    # What W says of a path, for the test in each lane. W is oriented first, as T* is.
    int32_t start[BAND]  # W with nobody treated
    int32_t two_sided[BAND]  # all bits set for side 0, else 0
    int32_t threshold_low[BAND]  # below this, T* is surely short of the threshold
    int32_t threshold_high[BAND]  # above this, it is surely past
    int32_t tie_low[BAND]  # outside these two, it surely does not tie with T
    int32_t tie_high[BAND]
    int32_t *scores  # [participant, lane]: q, and 0 from participant n to the end of the last segment
    wholes alignment  # never read: it keeps each band of an array aligned, so that its rows can be read as vectors


cdef Band *new_bands(Scratch scratch, Py_ssize_t tests, Py_ssize_t n) except NULL:
    """Room for so many tests. Lanes without a test are summed too, so they start at 0."""
    cdef Py_ssize_t k, band_count = pieces(tests, BAND), band_scores = pieces(n, SEGMENT) * SEGMENT * BAND
    cdef Band *bands = <Band *>scratch.take_zeros(sizeof(Band) * band_count)
    cdef int32_t *scores = <int32_t *>scratch.take_zeros(sizeof(int32_t) * band_scores * band_count)
    for k in range(band_count):
        bands[k].scores = scores + k * band_scores
    return bands


cdef inline int32_t within_reach(double bound) noexcept nogil:
    return <int32_t>min(max(bound, -<double>OUT_OF_REACH), <double>OUT_OF_REACH)


cdef double largest_in_segment(const double *score, Py_ssize_t n) noexcept nogil:
    """The largest absolute sum of any participants of one segment: all its positive scores, or all its negative."""
    cdef double total, absolute_total, largest = 0
    cdef Py_ssize_t segment, i
    for segment in range(pieces(n, SEGMENT)):
        total, absolute_total = 0, 0
        for i in range(segment * SEGMENT, min((segment + 1) * SEGMENT, n)):
            total += score[i]
            absolute_total += fabs(score[i])
        largest = max(largest, (absolute_total + fabs(total)) / 2)
    return largest


cdef struct Range:
    double low
    double high


cdef inline Range times(double factor, double low, double high) noexcept nogil:
    return Range(min(factor * low, factor * high), max(factor * low, factor * high))


cdef double tilt_scores(
    const RandomizationTest *test, Py_ssize_t n, double *tilted, Range *threshold, Range *tie
) noexcept nogil:
    """Tilt a studentized test's scores, and return their sum of |score|. The ranges receive the values that their
    oriented statistic can have on a path at the threshold, and on one that ties with T.

    Let x be the sum of e^2 over the treated less half its total, so that |x| <= reach. Then u = slope x + rest. With
    the slope of the chord between u's two ends, the rest is least at those ends, and exceeds that by at most the
    bulge. |T*| is not linear, so a two-sided test takes no slope.
    """
    cdef double reach = test.square_total / 2, first = relative_sd(test, 0), last = relative_sd(test, 2 * reach)
    cdef double least = min(first, last), most = max(first, last), middle = (first + last) / 2
    cdef double slope = (last - first) / (2 * reach), bulge = (last - first) * (last - first) / (8 * middle)
    cdef double tilt = test.side * test.threshold * slope, absolute_total = 0
    cdef Range beyond = times(test.observed - test.threshold, least, most)
    cdef Py_ssize_t i
    for i in range(n):
        tilted[i] = test.score[i] - tilt * test.square[i]
        absolute_total += fabs(tilted[i])
    threshold[0] = times(test.threshold, middle, middle + bulge) if test.side else times(test.threshold, least, most)
    tie.low = threshold.low + beyond.low - most * test.tolerance
    tie.high = threshold.high + beyond.high + most * test.tolerance
    return absolute_total


cdef void round_test(
    const RandomizationTest *test, Py_ssize_t n, double *tilted, Band *band, Py_ssize_t lane
) noexcept nogil:
    """Put a test in a lane: its rounded scores, and the bounds on W between which a path is in doubt. ``tilted`` is
    room for n numbers."""
    cdef const double *score = test.score
    cdef int32_t *rounded = band.scores + lane
    cdef Range threshold = Range(test.threshold, test.threshold), tie = Range(test.observed, test.observed)
    cdef double scale, signed_scale, scaled, whole, error, total_rounding = 0, absolute_total = test.absolute_total
    cdef int32_t total = 0
    cdef Py_ssize_t i
    if test.square != NULL:
        absolute_total, score = tilt_scores(test, n, tilted, &threshold, &tie), tilted
    # A tilt that cancels the scores would leave little but its own rounding error.
    if (
        not (max(LEAST_SCALABLE, MOST_CANCELLED * test.absolute_total) < absolute_total < MOST_SCALABLE)
        or isnan(test.threshold)
    ):
        leave_unrounded(test, n, band, lane)
        return
    if n <= LONGEST_PACKED:
        scale = MOST_IN_SEGMENT / largest_in_segment(score, n)
    else:
        scale = MOST_IN_TRIAL / absolute_total
    signed_scale = -scale if test.side < 0 else scale
    for i in range(n):
        scaled = score[i] * signed_scale
        whole = (scaled + ROUNDER) - ROUNDER
        total_rounding += fabs(whole - scaled)
        rounded[i * BAND] = <int32_t>whole
        total += <int32_t>whole
    error = total_rounding / 2 + OTHER_ERRORS
    band.start[lane] = -(total // 2)
    band.two_sided[lane] = -1 if test.side == 0 else 0
    band.threshold_low[lane] = within_reach(floor(scale * threshold.low - error))
    band.threshold_high[lane] = within_reach(ceil(scale * threshold.high + error))
    band.tie_low[lane] = within_reach(floor(scale * tie.low - error))
    band.tie_high[lane] = within_reach(ceil(scale * tie.high + error))


cdef void leave_unrounded(const RandomizationTest *test, Py_ssize_t n, Band *band, Py_ssize_t lane) noexcept nogil:
    """Make W = 0 on every path, for scores that have no scale.

    If all scores are 0, then all paths have the same T* and are settled alike. Otherwise all are left in doubt.
    """
    cdef int32_t bound = 0
    cdef Py_ssize_t i
    if test.absolute_total == 0:
        bound = -OUT_OF_REACH if is_extreme(test, 0) else OUT_OF_REACH
    for i in range(n):
        band.scores[i * BAND + lane] = 0
    band.start[lane], band.two_sided[lane] = 0, 0
    band.threshold_low[lane], band.threshold_high[lane] = bound, bound
    band.tie_low[lane], band.tie_high[lane] = bound, bound


cdef void move_lane(
    const Band *source, Py_ssize_t source_lane, Band *band, Py_ssize_t lane, Py_ssize_t n
) noexcept nogil:
    cdef const int32_t *source_scores = source.scores + source_lane
    cdef int32_t *scores = band.scores + lane
    cdef Py_ssize_t i
    for i in range(n):
        scores[i * BAND] = source_scores[i * BAND]
    band.start[lane] = source.start[source_lane]
    band.two_sided[lane] = source.two_sided[source_lane]
    band.threshold_low[lane] = source.threshold_low[source_lane]
    band.threshold_high[lane] = source.threshold_high[source_lane]
    band.tie_low[lane] = source.tie_low[source_lane]
    band.tie_high[lane] = source.tie_high[source_lane]


cdef inline void fill_nibble_tables(const wholes *scores, int vectors, bint packs, wholes *tables) noexcept nogil:
    """Make tables[nibble, value, vector], the sum of q over those whom the value's bits treat, for one segment.

    ``scores`` is the segment's part of Band.scores. With ``packs``, its vectors 2 k and 2 k + 1 share vector k of an
    entry. Each table doubles four times: its second half is its first plus one more participant's scores.
    """
    cdef wholes entries[NIBBLE_VALUES]
    cdef wholes addend
    cdef const wholes *participant
    cdef Py_ssize_t nibble, vector, step, value
    for nibble in range(SEGMENT_NIBBLES):
        for vector in range(vectors):
            entries[0] = all_wholes(0)
            for step in range(NIBBLE):
                participant = scores + (nibble * NIBBLE + step) * BAND_VECTORS
                if packs:
                    addend = participant[2 * vector] + participant[2 * vector + 1] * all_wholes(PACKING)
                else:
                    addend = participant[vector]
                for value in range(1 << step):
                    entries[(1 << step) + value] = entries[value] + addend
            for value in range(NIBBLE_VALUES):
                tables[(nibble * NIBBLE_VALUES + value) * vectors + vector] = entries[value]


cdef inline const wholes *nibble_entry(
    const wholes *tables, Py_ssize_t nibble, size_t value, int vectors
) noexcept nogil:
    """Counted in bytes, so that the compiler finds the address once for all of the entry's vectors."""
    cdef const wholes *in_first_table = <const wholes *>(<const char *>tables + value * vectors * sizeof(wholes))
    return in_first_table + nibble * NIBBLE_VALUES * vectors


cdef inline void add_nibble_entries(
    const wholes *tables, const uint8_t *octets, Py_ssize_t paths, int vectors, bint packs, wholes *sums
) noexcept nogil:
    """Add one segment, whose arms are octets[octet, path], to the sums. An entry of the tables has so many vectors.

    A packed total starts from PACKING / 2. Its low 16 bits are then the first test's sum plus PACKING / 2, which is
    never negative, so its high bits are the second test's sum and no more.
    """
    cdef wholes totals[BAND_VECTORS]
    cdef wholes half = all_wholes(PACKING // 2)
    cdef const wholes *low
    cdef const wholes *high
    cdef size_t arms
    cdef Py_ssize_t path, octet, vector
    for path in range(paths):
        for vector in range(vectors):
            totals[vector] = half if packs else sums[vector]
        for octet in range(SEGMENT_OCTETS):
            arms = octets[octet * SHEAF + path]
            low = nibble_entry(tables, 2 * octet, arms % NIBBLE_VALUES, vectors)
            high = nibble_entry(tables, 2 * octet + 1, arms // NIBBLE_VALUES, vectors)
            for vector in range(vectors):
                totals[vector] += low[vector] + high[vector]
        for vector in range(vectors):
            if packs:
                sums[2 * vector] += (totals[vector] & all_wholes(PACKING - 1)) - half
                sums[2 * vector + 1] += totals[vector] >> <int>PACKING_BITS
            else:
                sums[vector] = totals[vector]
        sums += 2 * vectors if packs else vectors


cdef inline void sum_vectors(
    const Band *band, int vectors, bint packs, const uint8_t *octets, Py_ssize_t n, Py_ssize_t paths, wholes *tables,
    wholes *sums,
) noexcept nogil:
    """Make sums[path, vector], which is W in the band's first vectors, from the arms in octets[octet, path].

    A segment's tables stay in the first-level cache while all paths pass through them.
    """
    cdef const wholes *start = <const wholes *>band.start
    cdef int entry_vectors = vectors // 2 if packs else vectors
    cdef Py_ssize_t path, segment, vector
    for path in range(paths):
        for vector in range(vectors):
            sums[path * vectors + vector] = start[vector]
    for segment in range(pieces(n, SEGMENT)):
        fill_nibble_tables(<const wholes *>(band.scores + segment * SEGMENT * BAND), entry_vectors, packs, tables)
        add_nibble_entries(tables, octets + segment * SEGMENT_OCTETS * SHEAF, paths, entry_vectors, packs, sums)


cdef Py_ssize_t sum_band(
    const Band *band, Py_ssize_t tests, const uint8_t *octets, Py_ssize_t n, Py_ssize_t paths, wholes *tables,
    wholes *sums,
) noexcept nogil:
    """Run sum_vectors on the band, or on its first half if that holds its tests. Returns the vectors in a row of sums.

    Each case is spelt out so that the compiler keeps a path's totals in registers.
    """
    cdef bint packs = n <= LONGEST_PACKED
    cdef bint half_will_do = tests <= BAND // 2 and BAND_VECTORS // 2 >= 2  # packing takes two vectors
    if packs and half_will_do:
        sum_vectors(band, BAND_VECTORS // 2, True, octets, n, paths, tables, sums)
    elif packs:
        sum_vectors(band, BAND_VECTORS, True, octets, n, paths, tables, sums)
    elif half_will_do:
        sum_vectors(band, BAND_VECTORS // 2, False, octets, n, paths, tables, sums)
    else:
        sum_vectors(band, BAND_VECTORS, False, octets, n, paths, tables, sums)
    return BAND_VECTORS // 2 if half_will_do else BAND_VECTORS
