# Pairs of paths on one sequence of participants, for a calibration whose replicates share their sequences.

cdef enum:
    PAIRS = SHEAF // 2  # path j of a sheaf goes with path PAIRS + j


def allocate_pairs(
    rule, const uint64_t[::1] key, uint64_t sequence, const int32_t[::1] strata, const int32_t[::1] groups,
    Py_ssize_t group_count, Py_ssize_t first_pair, uint8_t[:, ::view.contiguous] out,
):
    """Run a rule for two arms on the first sheaf of a sequence's paths, and give some of its pairs.

    rule, key, strata, groups, group_count  as allocate_paths takes them
    sequence    the sequence's number, in place of a trial's
    first_pair  the first that is wanted. The last must be below PAIRS.
    out         [participant, pair]: receives the arm on the pair's first path + 2 * the arm on its second
    """
    cdef Py_ssize_t n = strata.shape[0], wanted = out.shape[1], segment, start, step, pair
    cdef Scratch scratch = Scratch()
    cdef Sheaf *sheaf = new_sheaf(scratch, rule, n, group_count)
    cdef uint8_t states[PAIRS]
    cdef const uint8_t *octets
    cdef const uint8_t *row
    cdef uint8_t bit
    with nogil:
        set_participants(sheaf, &strata[0], &groups[0], 1)
        start_sheaf(sheaf, &key[0], sequence, 0)
        for segment in range(pieces(n, SEGMENT)):
            start = segment * SEGMENT
            octets = next_segment(sheaf, start)
            for step in range(min(<Py_ssize_t>SEGMENT, n - start)):
                row, bit = octets + step // OCTET * SHEAF, 1 << (step % OCTET)
                for pair in range(PAIRS):
                    states[pair] = (row[pair] & bit != 0) + 2 * (row[PAIRS + pair] & bit != 0)
                memcpy(&out[start + step, 0], states + first_pair, wanted)
