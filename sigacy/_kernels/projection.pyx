# SIGA's quadratic forms in a score's projection on the strata.

def quadratic_forms(
    const double[:, :, ::1] vectors, const double[:, ::1] matrix, double[:, ::1] forms, double[:, ::1] norms
):
    """u'Mu and u'u for each u = vectors[trial, :, column], where M is symmetric. Empty strata are left out."""
    cdef Py_ssize_t strata = vectors.shape[1], columns = vectors.shape[2], t, s, k, j, first, lanes, lane, present
    cdef Scratch scratch = Scratch()
    cdef reals *u = <reals *>scratch.take(sizeof(reals) * (strata + 4))
    cdef Py_ssize_t *stratum = <Py_ssize_t *>scratch.take(sizeof(Py_ssize_t) * (strata + 4))
    cdef const double *source
    cdef const double *rows[4]
    cdef reals dots[4]
    cdef reals form, norm
    cdef bint nonzero
    cdef int r
    with nogil:
        memset(u, 0, sizeof(reals) * (strata + 4))
        for t in range(vectors.shape[0]):
            first = 0
            while first < columns:
                lanes, present = min(<Py_ssize_t>REALS, columns - first), 0
                for s in range(strata):
                    source, nonzero = &vectors[t, s, first], False
                    for lane in range(REALS):
                        if lane < lanes:
                            (<double *>u)[present * REALS + lane] = source[lane]
                            nonzero |= source[lane] != 0
                    stratum[present] = s
                    present += nonzero
                for r in range(4):
                    u[present + r], stratum[present + r] = all_reals(0), 0
                form = norm = all_reals(0)
                # Four rows of the lower triangle at a time, so that four sums are in flight.
                for k in range(0, present, 4):
                    for r in range(4):
                        rows[r], dots[r] = &matrix[stratum[k + r], 0], all_reals(0)
                    for j in range(k):
                        for r in range(4):
                            dots[r] = dots[r] + u[j] * all_reals(rows[r][stratum[j]])
                    for r in range(4):
                        for j in range(r):
                            dots[r] = dots[r] + u[k + j] * all_reals(rows[r][stratum[k + j]])
                        form = form + u[k + r] * (dots[r] + dots[r] + u[k + r] * all_reals(rows[r][stratum[k + r]]))
                        norm = norm + u[k + r] * u[k + r]
                for lane in range(lanes):
                    forms[t, first + lane] = (<double *>&form)[lane]
                    norms[t, first + lane] = (<double *>&norm)[lane]
                first += REALS
