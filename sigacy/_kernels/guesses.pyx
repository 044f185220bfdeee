# Guessing the next arm from one level of one factor, as the staff of one centre could.

def guess_within_levels(
    const int32_t[:, ::1] levels, Py_ssize_t level_count, const uint8_t[:, ::1] arms, const int32_t[::1] ratio,
    double[:, ::1] right,
):
    """The guess is the arm that would be furthest behind its share at the newcomer's level, were they left out of it.

    With m earlier participants at that level, of whom m_k are in arm k, that is the largest

        (m + 1) ratio_k - m_k (sum of the ratio)

    levels  [participant, trial], below level_count
    arms    [participant, trial]
    ratio   [arm]
    right   [participant, trial]: receives the chance that the guess is right, when ties are guessed at random
    """
    cdef Py_ssize_t trials = levels.shape[1], arm_count = ratio.shape[0], i, t, arm
    cdef Scratch scratch = Scratch()
    cdef int32_t *all_behind = <int32_t *>scratch.take_zeros(sizeof(int32_t) * level_count * trials * arm_count)
    cdef int32_t *behind
    cdef int32_t furthest, ties, lots = sum(ratio)
    with nogil:
        for i in range(levels.shape[0]):
            for t in range(trials):
                behind, furthest, ties = all_behind + (levels[i, t] * trials + t) * arm_count, 0, 0
                for arm in range(arm_count):
                    behind[arm] += ratio[arm]
                    furthest = max(furthest, behind[arm])  # they add up to the lots, so one is above 0
                for arm in range(arm_count):
                    ties += behind[arm] == furthest
                right[i, t] = <double>(behind[arms[i, t]] == furthest) / ties
                behind[arms[i, t]] -= lots
