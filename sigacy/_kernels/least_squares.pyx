# Least squares from the normal equations X'X b = X'W, for a batch of trials. The trial is every array's last axis,
# so each step of the algebra is a loop over trials, which the compiler vectorizes.
#
# The columns of X come in two parts. The levels of the largest term are "absorbed": they stand in for the intercept,
# their part of X'X is diagonal, and it is swept out first, so hundreds of centres cost little. The "further" columns
# (every other level but each term's first, then the covariates) go through a Cholesky factorization:
#
#     X'X = | diagonal  border |        gram - border' diagonal^-1 border = L L'
#           | border'   gram   |
#
# In a trial where a column holds nothing new, as when a level is absent, the inverse of its pivot is set to 0,
# which leaves it out of the fit.

cdef double COLLINEAR = 1e-10  # a column is left out when less than this share of its sum of squares is new


cdef inline void subtract_product(double *out, const double *a, const double *b, Py_ssize_t trials) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(trials):
        out[t] -= a[t] * b[t]


cdef inline void add_product(double *out, const double *a, const double *b, Py_ssize_t trials) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(trials):
        out[t] += a[t] * b[t]


cdef inline void multiply(double *out, const double *a, const double *b, Py_ssize_t trials) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(trials):
        out[t] = a[t] * b[t]


cdef inline void scale_by(double *out, const double *factor, Py_ssize_t trials) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(trials):
        out[t] *= factor[t]


cdef inline bint all_zero(const double *values, Py_ssize_t trials) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(trials):
        if values[t] != 0:
            return False
    return True


def factorize(double[:, ::1] diagonal, double[:, :, ::1] border, double[:, :, ::1] gram, int32_t[::1] rank):
    """Factorize X'X in place.

    diagonal  [absorbed, trial]: becomes its inverse, and 0 at an empty level
    border    [absorbed, further, trial]: is left as it is
    gram      [further, further, trial]: its lower triangle becomes L, with the inverses of L's pivots on the diagonal
    rank      [trial]: receives the number of columns kept
    """
    cdef Py_ssize_t k, a, b, t, further = gram.shape[0], trials = diagonal.shape[1]
    cdef Scratch scratch = Scratch()
    cdef double *weighted = <double *>scratch.take(sizeof(double) * trials)
    cdef double *least = <double *>scratch.take(sizeof(double) * trials * further)  # for each column's pivot
    cdef double *pivot
    cdef int32_t *kept = &rank[0]
    cdef bint is_new
    with nogil:
        memset(kept, 0, sizeof(int32_t) * trials)
        for a in range(further):
            for t in range(trials):
                least[a * trials + t] = COLLINEAR * gram[a, a, t]
        for k in range(diagonal.shape[0]):
            pivot = &diagonal[k, 0]
            for t in range(trials):
                is_new = pivot[t] > 0
                kept[t] += is_new
                pivot[t] = is_new / (pivot[t] if is_new else 1.0)
            for a in range(further):
                if all_zero(&border[k, a, 0], trials):  # as for every country but a centre's own
                    continue
                multiply(weighted, &border[k, a, 0], pivot, trials)
                for b in range(a + 1):
                    subtract_product(&gram[a, b, 0], weighted, &border[k, b, 0], trials)
        for a in range(further):
            for b in range(a + 1):
                for k in range(b):
                    subtract_product(&gram[a, b, 0], &gram[a, k, 0], &gram[b, k, 0], trials)
                if b < a:
                    scale_by(&gram[a, b, 0], &gram[b, b, 0], trials)
            pivot = &gram[a, a, 0]
            for t in range(trials):
                is_new = pivot[t] > least[a * trials + t]
                kept[t] += is_new
                pivot[t] = is_new / sqrt(pivot[t] if is_new else 1.0)


def solve(
    const double[:, ::1] diagonal, const double[:, :, ::1] border, const double[:, :, ::1] gram,
    double[:, :, ::1] sums, double[:, ::1] explained,
):
    """Solve the normal equations that `factorize` has prepared, for several variables W.

    sums       [variable, absorbed and then further, trial]: X'W, which becomes the coefficients
    explained  [variable, trial]: receives the sum of squares of the fitted values
    """
    cdef Py_ssize_t variable, k, a, absorbed = diagonal.shape[0], further = gram.shape[0], trials = diagonal.shape[1]
    cdef Scratch scratch = Scratch()
    cdef double *mean = <double *>scratch.take(sizeof(double) * trials)
    cdef double *total
    cdef double *levels  # [absorbed, trial]
    cdef double *slopes  # [further, trial]
    with nogil:
        for variable in range(sums.shape[0]):
            total, levels = &explained[variable, 0], &sums[variable, 0, 0]
            slopes = levels + absorbed * trials
            memset(total, 0, sizeof(double) * trials)
            # Take out the mean of each absorbed level.
            for k in range(absorbed):
                multiply(mean, levels + k * trials, &diagonal[k, 0], trials)
                add_product(total, mean, levels + k * trials, trials)
                for a in range(further):
                    subtract_product(slopes + a * trials, mean, &border[k, a, 0], trials)
            # Solve with L, and then with L'.
            for a in range(further):
                for k in range(a):
                    subtract_product(slopes + a * trials, slopes + k * trials, &gram[a, k, 0], trials)
                scale_by(slopes + a * trials, &gram[a, a, 0], trials)
                add_product(total, slopes + a * trials, slopes + a * trials, trials)
            for a in range(further - 1, -1, -1):
                for k in range(a + 1, further):
                    subtract_product(slopes + a * trials, slopes + k * trials, &gram[k, a, 0], trials)
                scale_by(slopes + a * trials, &gram[a, a, 0], trials)
            # An absorbed level's coefficient is its mean of what the further columns leave.
            for k in range(absorbed):
                for a in range(further):
                    subtract_product(levels + k * trials, slopes + a * trials, &border[k, a, 0], trials)
                scale_by(levels + k * trials, &diagonal[k, 0], trials)
