# Types and helpers that every kernel shares. inputs.py describes the arrays behind Terms and Rule.

from libc.math cimport ceil, erfc, exp, fabs, floor, isnan, log, sqrt  # no-cython-lint
from libc.stdint cimport INT16_MAX, INT32_MAX, INT64_MAX, UINT64_MAX  # no-cython-lint
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t  # no-cython-lint
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t, uintptr_t  # no-cython-lint
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset  # no-cython-lint

cdef extern from "vectors.h" nogil:
    # vectors.h describes each name. Cython takes the types for scalars, so that it passes their operators on to C.
    ctypedef uint64_t bits
    ctypedef double reals
    ctypedef double pair
    ctypedef int32_t wholes
    enum:
        WORDS
        REALS
        PAIR
        WHOLES
        DRAW_WORDS
        PARTS
    bits all_bits(uint64_t x)
    reals all_reals(double x)
    reals repeat_pair(pair x)
    bint any_bit(bits x)
    wholes all_wholes(int32_t x)
    wholes is_below(wholes x, wholes y)
    int32_t whole_in_lane(wholes x, Py_ssize_t lane)
    int lowest_set_bit(uint64_t x)
    bits computed_now(bits x)
    void prefetch(const void *address)

cdef extern from * nogil:
    """
    #define is_set(flag) (*(const volatile int32_t *)(flag) != 0)

    /* Make "cdef inline" binding. Several kernels owe their speed to loops whose lengths are constant once inlined. */
    #ifdef __GNUC__
    #undef CYTHON_INLINE
    #define CYTHON_INLINE __inline__ __attribute__((always_inline, unused))
    #endif
    """
    bint is_set(const int32_t *flag)  # reads the flag afresh, since another thread may set it
    bint unlikely(bint condition)  # Cython's own macro: a hint that the condition seldom holds


cdef enum:
    CACHE_LINE = 64  # bytes, which is also the size of the widest vector
    STRIP = 32  # neighbouring trials that are handled together
    P_BITS = 53  # binary digits of p, which is all that a float64 has
    BY_GROUP = -1  # as a Field's word
    UNSEEN = -1  # in a table of numbers that are given out as things are met


cdef inline Py_ssize_t pieces(Py_ssize_t total, Py_ssize_t size) noexcept nogil:
    """How many pieces of this size it takes to cover the total."""
    return (total + size - 1) // size


cdef inline void mark_unseen(int32_t *table, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        table[k] = UNSEEN


cdef inline bint in_one_cell(const int32_t *cell, Py_ssize_t width) noexcept nogil:
    """Whether a whole strip of trials has the same cell or stratum, as when they share their participants."""
    cdef int32_t differences = 0
    cdef Py_ssize_t t
    if width < STRIP:
        return False
    for t in range(STRIP):
        differences |= cell[t] ^ cell[0]
    return differences == 0


cdef class Scratch:
    """Working memory, in any number of buffers, each aligned for any vector. All are freed with this object."""

    cdef void *newest  # each allocation starts with the address of the one before it, or NULL

    cdef void *take(self, size_t size) except NULL:
        """A buffer of ``size`` bytes, which are not initialised."""
        cdef void **allocation = <void **>malloc(sizeof(void *) + CACHE_LINE + size)
        if allocation == NULL:
            raise MemoryError(f"could not reserve {size:,} bytes")
        allocation[0] = self.newest
        self.newest = allocation
        cdef uintptr_t first_free = <uintptr_t>(allocation + 1)
        return <void *>(first_free + CACHE_LINE - first_free % CACHE_LINE)

    cdef void *take_zeros(self, size_t size) except NULL:
        return memset(self.take(size), 0, size)

    def __dealloc__(self):
        cdef void *earlier
        while self.newest != NULL:
            earlier = (<void **>self.newest)[0]
            free(self.newest)
            self.newest = earlier


cdef struct Field:
    # Where a term's level lies in a stratum's code: it is (codes[word, stratum] >> shift) & mask.
    int32_t word  # or BY_GROUP, for the term that has a level for every stratum
    int32_t shift
    int32_t mask
    int32_t levels


cdef struct Terms:
    # A term sorts the participants into levels: by a factor, by their stratum, or all into one.
    const int32_t *codes  # [word, stratum]
    const Field *fields  # [term]
    Py_ssize_t words
    Py_ssize_t strata
    int count  # of terms


cdef struct Rule:
    Terms terms
    const int32_t *weights  # [term]
    Py_ssize_t total_weight
    uint64_t scaled_p  # p * 2^P_BITS, where p is the chance of the favoured arm
    Py_ssize_t burn_in  # the first so many participants get a fair coin
    int block_size  # of permuted blocks, or 0 for minimization
    bint variance  # whether minimization uses the variance rule, and not the range rule


cdef int read_terms(Terms *terms, source) except -1:
    """Point at the arrays of an inputs.Terms, which the caller keeps alive."""
    cdef const int32_t[:, ::1] codes = source.codes
    cdef const int32_t[:, ::1] fields = source.fields
    terms.codes = &codes[0, 0]
    terms.words, terms.strata = codes.shape[0], codes.shape[1]
    terms.fields = <const Field *>&fields[0, 0]
    terms.count = fields.shape[0]
    return 0


cdef int read_rule(Rule *rule, source) except -1:
    """Read an inputs.CompiledRule, whose arrays the caller keeps alive."""
    cdef const int32_t[::1] weights = source.weights
    cdef int term
    read_terms(&rule.terms, source.terms)
    rule.weights = &weights[0]
    rule.total_weight = 0
    for term in range(rule.terms.count):
        rule.total_weight += weights[term]
    rule.scaled_p = source.threshold
    rule.burn_in = source.burn_in
    rule.block_size = source.block_size
    rule.variance = source.variance
    return 0


cdef inline int32_t level_of(const Terms *terms, int term, int32_t stratum, int32_t group) noexcept nogil:
    """A participant's level of one term. Their group is their stratum's number among those that the trial meets."""
    cdef const Field *field = terms.fields + term
    if field.word == BY_GROUP:
        return group
    return (terms.codes[field.word * terms.strata + stratum] >> field.shift) & field.mask


cdef inline Py_ssize_t level_count(const Terms *terms, int term, Py_ssize_t group_count) noexcept nogil:
    return group_count if terms.fields[term].word == BY_GROUP else terms.fields[term].levels
