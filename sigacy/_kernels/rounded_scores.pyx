# Scores rounded to whole numbers, so that many tests can be summed at once on the same paths, a test in each lane.
#
# A test's scores are multiplied by scale = ROUNDED_TOTAL / (sum of |r|), and by -1 for the lower side, and rounded to
# whole numbers q. On a path, W = (sum of q over the treated) - (sum of all q) / 2 then stands for scale * T*. Whole
# numbers add exactly in any order, so W is the same on every instruction set.
#
# W is near enough to settle nearly every path. Both W and T* are sums over participants of plus or minus half a score,
# and rounding moves a score by at most 1/2, so it moves W by at most n / 4. Three other errors come to less than
# OTHER_ERRORS: halving the sum of q loses at most 1/2, the tolerance for ties is about 0.001 on this scale, and the
# float64 sums behind T* are off by less than 1/4 for n below 2^20.

cdef enum:
    ROUNDED_TOTAL = 1 << 30  # no sum of rounded scores, with their rounding, can then overflow 32 bits
    OTHER_ERRORS = 2
    OUT_OF_REACH = 1 << 30  # more than any |W|, which is at most about half of ROUNDED_TOTAL
    BAND = 32  # tests whose rounded scores lie side by side
    BAND_VECTORS = BAND // WHOLES
    NIBBLE = 4  # steps of a path that one look-up covers
    NIBBLE_VALUES = 1 << NIBBLE
    SEGMENT_NIBBLES = SEGMENT // NIBBLE

# Outside this range of the sum of |r|, float64 may overflow or lose digits, and the bound above need not hold.
cdef double LEAST_SCALABLE = 1e-290
cdef double MOST_SCALABLE = 1e300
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


cdef void round_test(const RandomizationTest *test, Py_ssize_t n, Band *band, Py_ssize_t lane) noexcept nogil:
    """Put a test in a lane: its rounded scores, and the bounds on W between which a path is in doubt."""
    cdef const double *score = test.score
    cdef int32_t *rounded = band.scores + lane
    cdef double scale, signed_scale, error = n / 4.0 + OTHER_ERRORS
    cdef int32_t whole, total = 0
    cdef Py_ssize_t i
    if not (LEAST_SCALABLE < test.absolute_total < MOST_SCALABLE) or isnan(test.threshold):
        leave_unrounded(test, n, band, lane)
        return
    scale = ROUNDED_TOTAL / test.absolute_total
    signed_scale = -scale if test.side < 0 else scale
    for i in range(n):
        whole = <int32_t>((score[i] * signed_scale + ROUNDER) - ROUNDER)
        rounded[i * BAND] = whole
        total += whole
    band.start[lane] = -(total // 2)
    band.two_sided[lane] = -1 if test.side == 0 else 0
    band.threshold_low[lane] = within_reach(floor(scale * test.threshold - error))
    band.threshold_high[lane] = within_reach(ceil(scale * test.threshold + error))
    band.tie_low[lane] = within_reach(floor(scale * test.observed - error))
    band.tie_high[lane] = within_reach(ceil(scale * test.observed + error))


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


cdef inline void fill_nibble_tables(const wholes *scores, int vectors, wholes *tables) noexcept nogil:
    """Make tables[nibble, value, vector], the sum of q over those whom the value's bits treat, for one segment.

    ``scores`` is the segment's part of Band.scores. Each table doubles four times: its second half is its first plus
    one more participant's scores.
    """
    cdef wholes entries[NIBBLE_VALUES]
    cdef int nibble, vector, step, value
    for nibble in range(SEGMENT_NIBBLES):
        for vector in range(vectors):
            entries[0] = all_wholes(0)
            for step in range(NIBBLE):
                for value in range(1 << step):
                    entries[(1 << step) + value] = (
                        entries[value] + scores[(nibble * NIBBLE + step) * BAND_VECTORS + vector]
                    )
            for value in range(NIBBLE_VALUES):
                tables[(nibble * NIBBLE_VALUES + value) * vectors + vector] = entries[value]


cdef inline void add_nibble_entries(
    const wholes *tables, const uint8_t *octets, Py_ssize_t paths, int vectors, wholes *sums
) noexcept nogil:
    """Add one segment to sums[path, vector]. octets[octet, path] holds its arms, two nibbles to a byte."""
    cdef wholes running[BAND_VECTORS]
    cdef const wholes *low
    cdef const wholes *high
    cdef Py_ssize_t path
    cdef size_t arms
    cdef int octet, vector
    for path in range(paths):
        for vector in range(vectors):
            running[vector] = sums[path * vectors + vector]
        for octet in range(SEGMENT_OCTETS):
            arms = octets[octet * SHEAF + path]
            low = tables + (arms % NIBBLE_VALUES) * vectors + 2 * octet * NIBBLE_VALUES * vectors
            high = tables + (arms // NIBBLE_VALUES) * vectors + (2 * octet + 1) * NIBBLE_VALUES * vectors
            for vector in range(vectors):
                running[vector] = running[vector] + (low[vector] + high[vector])
        for vector in range(vectors):
            sums[path * vectors + vector] = running[vector]


cdef inline void sum_vectors(
    const Band *band, Py_ssize_t first_lane, int vectors, const uint8_t *octets, Py_ssize_t n, Py_ssize_t paths,
    wholes *tables, wholes *sums,
) noexcept nogil:
    """Make sums[path, vector], which is W for the lanes from first_lane on, from the arms in octets[octet, path].

    A segment's tables stay in the first-level cache while all paths pass through them.
    """
    cdef const wholes *start = <const wholes *>(band.start + first_lane)
    cdef Py_ssize_t path, segment
    cdef int vector
    for path in range(paths):
        for vector in range(vectors):
            sums[path * vectors + vector] = start[vector]
    for segment in range(pieces(n, SEGMENT)):
        fill_nibble_tables(<const wholes *>(band.scores + segment * SEGMENT * BAND + first_lane), vectors, tables)
        add_nibble_entries(tables, octets + segment * SEGMENT_OCTETS * SHEAF, paths, vectors, sums)


cdef Py_ssize_t sum_lanes(
    const Band *band, Py_ssize_t first_lane, Py_ssize_t lanes_wanted, const uint8_t *octets, Py_ssize_t n,
    Py_ssize_t paths, wholes *tables, wholes *sums,
) noexcept nogil:
    """Run sum_vectors on a whole band, a half or a quarter, and return its width in lanes.

    The width may be less than is wanted. Each width is spelt out so that the compiler keeps a path's sums in registers.
    """
    if lanes_wanted > 3 * BAND // 4:
        sum_vectors(band, first_lane, BAND_VECTORS, octets, n, paths, tables, sums)
        return BAND
    if lanes_wanted > BAND // 4 or <int>WHOLES > BAND // 4:
        sum_vectors(band, first_lane, BAND // 2 // WHOLES, octets, n, paths, tables, sums)
        return BAND // 2
    sum_vectors(band, first_lane, BAND // 4 // WHOLES, octets, n, paths, tables, sums)
    return BAND // 4
