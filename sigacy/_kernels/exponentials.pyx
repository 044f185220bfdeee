# Exponential times. The C library's logarithm takes one number at a time, and would be their greatest cost. This one
# is plain arithmetic, so the compiler vectorizes it, and it gives the same bits on every build.

cdef enum:
    EXPONENT_BIAS = 1023  # of a float64
    SERIES_TERMS = 10  # the first that is left out is below 3e-17 of the sum
    PARTICIPANTS_AT_ONCE = 8  # so that each trial's row is written a cache line at a time

cdef extern from * nogil:
    const uint64_t BITS_OF_ROOT_HALF "0x3FE6A09E667F3BCDULL"
    const uint64_t BITS_OF_TWO_TO_52 "0x4330000000000000ULL"
    const uint64_t FRACTION_MASK "0x000FFFFFFFFFFFFFULL"
    const double LOG_TWO "0.6931471805599453"


cdef inline double plain_log(double x) noexcept nogil:
    """log x for a positive normal number, to within a few units in the last place.

    Write x = 2^k m, with m between sqrt(1/2) and sqrt(2), and put s = (m - 1) / (m + 1). Then
    log x = k log 2 + 2 s (1 + s^2 / 3 + s^4 / 5 + ...).
    """
    cdef uint64_t word
    memcpy(&word, &x, sizeof(double))
    word += BITS_OF_ONE - BITS_OF_ROOT_HALF  # the exponent now steps at sqrt(2), and not at 2
    # A whole number below 2^52, written as the fraction of 2^52, is added to it. That spares a conversion.
    cdef double k = from_bits(BITS_OF_TWO_TO_52 | (word >> <int>FRACTION_BITS)) - (TWO_TO_52 + <int>EXPONENT_BIAS)
    cdef double m = from_bits((word & FRACTION_MASK) + BITS_OF_ROOT_HALF)
    cdef double s = (m - 1) / (m + 1), series = 0
    cdef int term
    for term in range(SERIES_TERMS - 1, 0, -1):
        series = (series + 1.0 / (2 * term + 1)) * (s * s)
    return k * LOG_TWO + (2 * s + 2 * s * series)


def draw_exponential(const uint64_t[::1] key, uint64_t first, bint cumulative, double[:, ::1] out):
    """Fill out[trial, participant] with -log u, where u is what `draw_uniform` gives that trial and participant.

    If ``cumulative``, an entry is the sum of these over the trial's participants so far.
    """
    cdef Py_ssize_t start = 0, width, i, t, trials = out.shape[0], n = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials)
    cdef double *rows = <double *>scratch.take(sizeof(double) * PARTICIPANTS_AT_ONCE * trials)  # [participant, trial]
    cdef double *totals = <double *>scratch.take_zeros(sizeof(double) * trials)
    cdef const uint64_t *words
    cdef double *row
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        while start < n:
            width = min(<Py_ssize_t>PARTICIPANTS_AT_ONCE, n - start)
            for i in range(width):
                words, row = <const uint64_t *>next_numbers(&tiles, sizeof(uint64_t)), rows + i * trials
                for t in range(trials):
                    row[t] = -plain_log(to_uniform(words[t]))
                if cumulative:
                    for t in range(trials):
                        totals[t] += row[t]
                        row[t] = totals[t]
            for t in range(trials):
                row = &out[t, start]
                for i in range(width):
                    row[i] = rows[i * trials + t]
            start += width
