# Arithmetic on vectors of `size` numbers.

cdef enum:
    PARTIAL_SUMS = 4


cdef inline void clear(double *x, Py_ssize_t size) noexcept nogil:
    memset(x, 0, size * sizeof(double))


cdef inline void copy(double *out, const double *x, Py_ssize_t size) noexcept nogil:
    memcpy(out, x, size * sizeof(double))


cdef inline void multiply(double *out, const double *x, const double *y, Py_ssize_t size) noexcept nogil:
    """out = x y, element by element."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = x[i] * y[i]


cdef inline void add_multiple(double *out, double factor, const double *x, Py_ssize_t size) noexcept nogil:
    """out += factor x."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] += factor * x[i]


cdef inline void add_at(double *out, const int32_t *index, const double *x, Py_ssize_t size) noexcept nogil:
    """out[index[i]] += x[i]."""
    cdef Py_ssize_t i
    for i in range(size):
        out[index[i]] += x[i]


cdef inline double dot(const double *x, const double *y, Py_ssize_t size) noexcept nogil:
    """x'y. Keeping several partial sums lets the processor add them at the same time."""
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef Py_ssize_t i
    for _ in range(size // PARTIAL_SUMS):
        first += x[0] * y[0]
        second += x[1] * y[1]
        third += x[2] * y[2]
        fourth += x[3] * y[3]
        x += PARTIAL_SUMS
        y += PARTIAL_SUMS
    for i in range(size % PARTIAL_SUMS):
        first += x[i] * y[i]
    return (first + third) + (second + fourth)
