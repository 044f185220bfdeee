# Minimization on a sheaf of paths. paths.pyx describes the layout.
#
# A counter is an imbalance: the treated less the controls so far at its level. A participant's vote is a sum over the
# rule's terms, at the participant's own levels:
#
#     range rule      weight * sign(imbalance)
#     variance rule   weight * imbalance
#
# A negative vote favours treatment and a positive one control, and the participant gets that arm with chance p. If the
# vote is 0, as it is throughout the burn-in, a fair coin decides.

cdef enum:
    MOST_VOTE_PLANES = 40  # ample, since _limits.TOTAL_WEIGHT keeps a vote within 32 bits
    # A vote of k planes has room for the signs of fewer than 2^(k - 1) terms.
    SHORT_VOTE_PLANES = 4
    SHORT_VOTE_TERMS = 7
    LONG_VOTE_PLANES = 6
    LONG_VOTE_TERMS = 31


cdef struct Touched:
    # The imbalances that one participant touches, on one part of the sheaf.
    bits *counters  # [counter, plane]: all of the part's
    Py_ssize_t stride  # from one counter to the next
    const int32_t *counter_of  # [term]
    int terms
    int planes  # in use


cdef struct Vote:
    bits negative
    bits nonzero


cdef inline bits *imbalance_of(const Touched *touched, int term) noexcept nogil:
    return touched.counters + touched.counter_of[term] * touched.stride


cdef inline void unweighted_vote(const Touched *touched, int vote_planes, Vote *vote) noexcept nogil:
    """The range rule when every weight is 1. The sum is small enough to stay in registers."""
    cdef bits total[LONG_VOTE_PLANES]
    cdef const bits *imbalance
    cdef int term, k
    for k in range(vote_planes):
        total[k] = all_bits(0)
    for term in range(touched.terms):
        imbalance = imbalance_of(touched, term)
        move_by_one(total, vote_planes, is_nonzero(imbalance, touched.planes), imbalance[touched.planes - 1])
    vote.negative, vote.nonzero = total[vote_planes - 1], is_nonzero(total, vote_planes)


cdef void weighted_vote(Touched touched, const Rule *rule, Vote *vote) noexcept nogil:
    """Either rule with any weights, by long multiplication: one addition for each bit that is set in a weight."""
    cdef bits total[MOST_VOTE_PLANES]
    cdef bits sign[2]  # -1, 0 or 1
    cdef const bits *addend
    cdef int term, shift, addend_planes = touched.planes if rule.variance else 2
    cdef int vote_planes = bit_length(rule.total_weight) + (touched.planes if rule.variance else 1)
    memset(total, 0, sizeof(bits) * vote_planes)
    for term in range(touched.terms):
        addend = imbalance_of(&touched, term)
        if not rule.variance:
            sign[0], sign[1] = is_nonzero(addend, touched.planes), addend[touched.planes - 1]
            addend = sign
        for shift in range(bit_length(rule.weights[term])):
            if (rule.weights[term] >> shift) & 1:
                add_shifted(total, vote_planes, addend, addend_planes, shift)
    vote.negative, vote.nonzero = total[vote_planes - 1], is_nonzero(total, vote_planes)


cdef inline bits move_imbalances(const Touched *touched, bits control) noexcept nogil:
    """Subtract 1 from each on the paths in ``control``, and add 1 on the others. Returns the paths that overflow."""
    cdef bits overflow = all_bits(0)
    cdef int term
    for term in range(touched.terms):
        overflow = overflow | move_by_one(imbalance_of(touched, term), touched.planes, every_path_if(True), control)
    return overflow


cdef void add_plane(Touched touched, Py_ssize_t counter_count, bits control) noexcept nogil:
    """Take back the step that overflowed, extend the sign of every counter by a plane, and make the step again."""
    cdef Py_ssize_t counter
    cdef bits *imbalance
    move_imbalances(&touched, ~control)
    for counter in range(counter_count):
        imbalance = touched.counters + counter * touched.stride
        imbalance[touched.planes] = imbalance[touched.planes - 1]
    touched.planes += 1
    move_imbalances(&touched, control)


cdef inline int minimize_part(Sheaf *sheaf, int part, Py_ssize_t start, int step, int steps, int planes) noexcept nogil:
    """Run one part from ``step`` until the segment ends or its counters gain a plane. Returns the next step."""
    cdef const Rule *rule = &sheaf.rule
    cdef int terms = rule.terms.count
    cdef Py_ssize_t burn_in = rule.burn_in
    cdef bint unweighted = rule.total_weight == terms and terms <= LONG_VOTE_TERMS and not rule.variance
    cdef Touched touched
    cdef Vote vote
    cdef bits follows, fair, control
    touched.counters, touched.stride = counter_planes(sheaf, part, 0), sheaf.most_planes
    touched.counter_of, touched.terms, touched.planes = sheaf.counter_of + (start + step) * terms, terms, planes
    while step < steps:
        if start + step < burn_in:
            vote.negative, vote.nonzero = all_bits(0), all_bits(0)
        elif not unweighted:
            weighted_vote(touched, rule, &vote)
        elif terms <= SHORT_VOTE_TERMS:
            unweighted_vote(&touched, SHORT_VOTE_PLANES, &vote)
        else:
            unweighted_vote(&touched, LONG_VOTE_PLANES, &vote)
        follows, fair = sheaf.follows[step * PARTS + part], sheaf.fair[step * PARTS + part]
        control = (vote.nonzero & (follows ^ vote.negative)) | (~vote.nonzero & ~fair)
        sheaf.treated[step * PARTS + part] = ~control
        step += 1
        if any_bit(move_imbalances(&touched, control)):
            add_plane(touched, sheaf.counter_count, control)
            sheaf.planes[part] += 1
            break
        touched.counter_of += terms
    return step


cdef void minimize_segment(Sheaf *sheaf, Py_ssize_t start, int steps) noexcept nogil:
    """Fill sheaf.treated for so many participants, from ``start`` on."""
    cdef int part, step, planes
    toss_coins(sheaf, steps)
    for part in range(PARTS):
        step = 0
        while step < steps:
            # With the usual numbers of planes spelt out, the compiler unrolls the loops over them.
            planes = sheaf.planes[part]
            if planes == 4:
                step = minimize_part(sheaf, part, start, step, steps, 4)
            elif planes == 5:
                step = minimize_part(sheaf, part, start, step, steps, 5)
            elif planes == 6:
                step = minimize_part(sheaf, part, start, step, steps, 6)
            elif planes == 7:
                step = minimize_part(sheaf, part, start, step, steps, 7)
            else:
                step = minimize_part(sheaf, part, start, step, steps, planes)
