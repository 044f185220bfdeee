# Newton's equations, information x step = score, solved by Cholesky's factorisation information = L L'.
#
# A parameter's pivot is the information about it that the parameters before it leave. One that is negligible from
# the start means a collinear column, which is dropped. One that becomes negligible later means that coefficients
# are on their way to infinity, and that the likelihood is flat in that direction: the limit has been reached.

cdef double NEGLIGIBLE_SHARE = 1e-10  # a pivot is negligible below this share of the parameter's scale
cdef double NEGLIGIBLE_PIVOT = 1e-30  # or below this
cdef double LONGEST_FLAT_STEP = 1e3  # a longer step along a flat direction is a way back from an overshoot
cdef double LARGEST_VARIANCE = 1e6  # a variance above this, on a log scale, counts as infinite

cdef enum:
    FREE = 0
    FLAT = 1
    DROPPED = 2


@cython.final
cdef class Equations:
    """The score and the information of `size` parameters. The first `swept` have no information in common.

    Their block of the matrix is diagonal and is never stored as a square, so hundreds of them cost little.
    """

    cdef Py_ssize_t size, swept
    cdef double[::1] score  # [parameter]
    cdef double[::1] diagonal  # [parameter]: of the information
    cdef double[:, ::1] lower  # [parameter - swept, earlier parameter]: the information, and then L
    cdef double[::1] scale  # [parameter]: the size of the sums that made `diagonal`, and so of its rounding errors
    cdef double[::1] inverse_root  # [parameter]: 1 / L's diagonal, or 0 if dropped
    cdef uint8_t[::1] state  # [parameter]: FREE, FLAT or DROPPED
    cdef double[::1] step  # [parameter]

    def __init__(self, Py_ssize_t most_parameters, Py_ssize_t most_unswept):
        self.score = np.empty(most_parameters)
        self.diagonal = np.empty(most_parameters)
        self.lower = np.empty((most_unswept, most_parameters))
        self.scale = np.empty(most_parameters)
        self.inverse_root = np.empty(most_parameters)
        self.state = np.empty(most_parameters, np.uint8)
        self.step = np.empty(most_parameters)

    cdef void reset(self, Py_ssize_t size, Py_ssize_t swept) noexcept nogil:
        """Begin a fit, with every parameter free."""
        self.size = size
        self.swept = swept
        memset(&self.state[0], FREE, size)

    cdef inline double *shared(self, Py_ssize_t parameter) noexcept nogil:
        """The information that an unswept parameter shares with each earlier one."""
        return &self.lower[parameter - self.swept, 0]

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t parameter
        clear(&self.score[0], self.size)
        clear(&self.diagonal[0], self.size)
        for parameter in range(self.swept, self.size):
            clear(self.shared(parameter), parameter)

    cdef void factorise(self, Py_ssize_t droppable, const volatile int32_t *cancel) noexcept nogil:
        """Replace the information by L. Of the first `droppable` parameters, drop those that are collinear."""
        cdef Py_ssize_t i, j
        cdef const double *finished
        cdef double *shared
        for i in range(self.swept):
            self.set_pivot(i, self.diagonal[i], i < droppable)
        for i in range(self.swept, self.size):
            multiply(self.shared(i), self.shared(i), &self.inverse_root[0], self.swept)
        for j in range(self.swept, self.size):
            if cancel[0]:
                return
            finished = self.shared(j)
            self.set_pivot(j, self.diagonal[j] - dot(finished, finished, j), j < droppable)
            for i in range(j + 1, self.size):
                shared = self.shared(i)
                shared[j] = (shared[j] - dot(shared, finished, j)) * self.inverse_root[j]

    cdef inline void set_pivot(self, Py_ssize_t parameter, double pivot, bint droppable) noexcept nogil:
        """Where the likelihood is not concave a pivot is negative. Its absolute value still gives a step uphill."""
        cdef double negligible = max(NEGLIGIBLE_SHARE * self.scale[parameter], NEGLIGIBLE_PIVOT)
        if self.state[parameter] == DROPPED or (droppable and pivot <= negligible):
            self.state[parameter] = DROPPED
            self.inverse_root[parameter] = 0
        else:
            self.state[parameter] = FLAT if fabs(pivot) <= negligible else FREE
            self.inverse_root[parameter] = 1 / sqrt(max(fabs(pivot), negligible))

    cdef void solve_forwards(self, double *vector) noexcept nogil:
        """Replace vector[parameter] by L^-1 vector."""
        cdef Py_ssize_t i
        multiply(vector, vector, &self.inverse_root[0], self.swept)
        for i in range(self.swept, self.size):
            vector[i] = (vector[i] - dot(self.shared(i), vector, i)) * self.inverse_root[i]

    cdef double solve(self) noexcept nogil:
        """Find Newton's step. Return score'step, which is its squared length in standard errors."""
        cdef double *step = &self.step[0]
        cdef double squared_length
        cdef Py_ssize_t i
        copy(step, &self.score[0], self.size)
        self.solve_forwards(step)
        for i in range(self.size):
            if self.state[i] == FLAT and fabs(step[i]) * self.inverse_root[i] <= LONGEST_FLAT_STEP:
                step[i] = 0
        squared_length = dot(step, step, self.size)
        for i in reversed(range(self.swept, self.size)):
            step[i] *= self.inverse_root[i]
            add_multiple(step, -step[i], self.shared(i), i)
        multiply(step, step, &self.inverse_root[0], self.swept)
        return squared_length

    cdef double variance(self, double *contrast) noexcept nogil:
        """The variance c' information^-1 c of the sum c' parameters. The contrast c[parameter] is overwritten.

        It is infinite if the sum changes along a flat direction.
        """
        cdef double total, flat = 0
        cdef Py_ssize_t i
        self.solve_forwards(contrast)
        total = dot(contrast, contrast, self.size)
        for i in range(self.size):
            if self.state[i] == FLAT:
                flat += contrast[i] * contrast[i]
        return total if total <= LARGEST_VARIANCE and flat <= total - flat else INFINITY
