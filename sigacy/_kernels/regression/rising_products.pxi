# The part of the negative binomial log likelihood that has no mean in it. For a count y and dispersion k it is
#
#     log(Gamma(y + 1/k) k^y / Gamma(1/k)) = the sum of log(1 + j k) over j = 0, ..., y - 1.
#
# The sum keeps its digits as k tends to 0, where the difference of log gamma functions does not.

cdef enum:
    SUMMED_TERMS = 64  # the terms from this j on come from Stirling's series, to within 1e-13


cdef struct Expansion:  # a function of u = log k, at one point
    double value
    double slope
    double second_derivative


cdef inline Expansion stirling_remainder(double z) noexcept nogil:
    """log Gamma(z) - (z - 1/2) log z + z - log(2 pi) / 2, with its derivatives in z itself."""
    cdef double w = 1 / (z * z)
    cdef Expansion remainder
    remainder.value = (1 / 12.0 - w * (1 / 360.0 - w / 1260.0)) / z
    remainder.slope = -w * (1 / 12.0 - w * (1 / 120.0 - w / 252.0))
    remainder.second_derivative = w * (1 / 6.0 - w * (1 / 30.0 - w / 42.0)) / z
    return remainder


cdef void add_later_terms(Expansion *total, double count, double k) noexcept nogil:
    """Add the terms from j = SUMMED_TERMS to count - 1. With r = 1 / k, they follow from the sums of 1 / (j + r)
    and of its square, which are differences of the first two derivatives of log Gamma between `low` and `high`.
    """
    cdef double r = 1 / k, terms = count - SUMMED_TERMS, low = SUMMED_TERMS + r, high = count + r
    cdef double log_ratio = log1p(terms / low), inverse_gap = terms / (low * high)
    cdef Expansion at_low = stirling_remainder(low), at_high = stirling_remainder(high)
    cdef double inverses = log_ratio + inverse_gap / 2 + (at_high.slope - at_low.slope)
    cdef double squares = inverse_gap * (1 + (1 / low + 1 / high) / 2)
    squares += at_low.second_derivative - at_high.second_derivative
    total.value += (low - 0.5) * log_ratio + terms * (log1p(count * k) - 1) + (at_high.value - at_low.value)
    total.slope += terms - r * inverses
    total.second_derivative += r * (inverses - r * squares)


@cython.final
cdef class RisingProducts:
    """That sum, added over a trial's counts."""

    cdef int32_t[::1] frequency  # [count]: the last is for SUMMED_TERMS and more
    cdef double[::1] large_counts  # those above SUMMED_TERMS
    cdef Py_ssize_t large

    def __init__(self, Py_ssize_t capacity):
        self.frequency = np.empty(SUMMED_TERMS + 1, np.int32)
        self.large_counts = np.empty(capacity)

    cdef void read(self, const double *counts, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t i
        memset(&self.frequency[0], 0, self.frequency.shape[0] * sizeof(int32_t))
        self.large = 0
        for i in range(size):
            if counts[i] > SUMMED_TERMS:
                self.frequency[SUMMED_TERMS] += 1
                self.large_counts[self.large] = counts[i]
                self.large += 1
            else:
                self.frequency[<Py_ssize_t>counts[i]] += 1

    cdef Expansion expand(self, double k) noexcept nogil:
        cdef Expansion total = Expansion(value=0, slope=0, second_derivative=0)
        cdef Py_ssize_t i, j, above = 0
        cdef double inverse
        for j in reversed(range(1, SUMMED_TERMS)):
            above += self.frequency[j + 1]  # the counts that exceed j, and so have this term
            if above > 0:
                inverse = 1 / (1 + j * k)
                total.value += above * log1p(j * k)
                total.slope += above * j * k * inverse
                total.second_derivative += above * j * k * inverse * inverse
        for i in range(self.large):
            add_later_terms(&total, self.large_counts[i], k)
        return total
