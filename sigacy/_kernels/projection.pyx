# SIGA's quadratic forms in a score's projection on the strata, with one trial in each lane.

cdef void quadratic_forms(
    const reals *u, const double *matrix, Py_ssize_t size, reals *form, reals *norm
) noexcept nogil:
    """u'Mu and u'u for a symmetric M. Four rows of its lower triangle go together, so four sums are in flight."""
    cdef reals dots[4]
    cdef reals value, forms = all_reals(0), norms = all_reals(0)
    cdef const double *row
    cdef Py_ssize_t r, j, shared, first = 0
    while first < size:
        row, shared = matrix + first * size, first if first + 4 <= size else 0
        for r in range(4):
            dots[r] = all_reals(0)
        for j in range(shared):
            value = u[j]
            for r in range(4):
                dots[r] += value * all_reals(row[r * size + j])
        for r in range(4):
            if first + r < size:
                for j in range(shared, first + r):
                    dots[r] += u[j] * all_reals(row[r * size + j])
                value = u[first + r]
                forms += value * (dots[r] + dots[r] + value * all_reals(row[r * size + first + r]))
                norms += value * value
        first += 4
    form[0], norm[0] = forms, norms
