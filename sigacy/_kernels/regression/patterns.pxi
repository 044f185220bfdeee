# Pools a trial's members into patterns, and sets aside the levels whose coefficients are infinite.

cdef enum:
    MOST_KEYS = 1 << 18  # with more possible patterns than this, each member is a pattern

    # The ways in which outcomes pull a linear predictor. An event pulls it up, and the lack of one pulls it down.
    UP = 1
    DOWN = 2
    BOTH_WAYS = UP | DOWN


@cython.final
cdef class Patterns:
    """The patterns of one trial at a time. The first five arrays are those of arrays.Covariates."""

    cdef const uint8_t[:, ::1] arms
    cdef const uint8_t[:, ::1] observed
    cdef const int32_t[:, :, ::1] levels
    cdef const int32_t[::1] level_counts
    cdef const double[:, :, ::1] numeric
    cdef Py_ssize_t capacity  # no trial has more members or patterns than this, which is at least 1
    cdef bint pooled
    cdef const volatile int32_t *cancel  # once it is set, long loops end early and what they leave means nothing
    cdef Py_ssize_t trial, members, count
    cdef int32_t[::1] participant  # [member]
    cdef int32_t[::1] pattern_of  # [member]
    cdef int32_t[::1] example  # [pattern]: one of its participants
    cdef uint8_t[::1] pulls  # [pattern]: UP, DOWN or both, which the model fills in
    cdef uint8_t[::1] set_aside  # [pattern]
    cdef uint8_t[::1] level_pulls  # [level]
    cdef uint32_t[::1] key  # [participant]: the arm and the levels, as the digits of one number
    cdef int32_t[::1] pattern_by_key  # [key]: all NONE between trials

    def __init__(self, covariates):
        self.arms = covariates.arms
        self.observed = covariates.observed
        self.levels = covariates.levels
        self.level_counts = covariates.level_counts
        self.numeric = covariates.numeric
        self.capacity = max(self.arms.shape[1], 1)
        keys = ARMS * math.prod(covariates.level_counts.tolist())
        self.pooled = self.numeric.shape[0] == 0 and keys <= MOST_KEYS
        self.participant = np.empty(self.capacity, np.int32)
        self.pattern_of = np.empty(self.capacity, np.int32)
        self.example = np.empty(self.capacity, np.int32)
        self.pulls = np.empty(self.capacity, np.uint8)
        self.set_aside = np.empty(self.capacity, np.uint8)
        self.level_pulls = np.empty(covariates.level_counts.max(), np.uint8)
        self.key = np.empty(self.capacity, np.uint32)
        self.pattern_by_key = np.full(keys if self.pooled else 0, NONE, np.int32)

    cdef void read(self, Py_ssize_t trial) noexcept nogil:
        """Find the trial's members and their patterns, with no pulls and nothing set aside."""
        cdef Py_ssize_t participant, member, members = 0
        for participant in range(self.arms.shape[1]):
            self.participant[members] = participant  # the next one overwrites it if this one is unobserved
            members += self.observed[trial, participant] != 0
        self.trial = trial
        self.members = members
        if self.pooled and members > 0:
            self.pool()
        else:
            self.count = members
            for member in range(members):
                self.pattern_of[member] = member
                self.example[member] = self.participant[member]
        memset(&self.pulls[0], 0, self.count)
        memset(&self.set_aside[0], False, self.count)

    cdef void pool(self) noexcept nogil:
        """Number the members' distinct keys in order of appearance."""
        cdef Py_ssize_t term, participant, member, pattern, count = 0, participants = self.arms.shape[1]
        cdef uint32_t *key = &self.key[0]
        cdef const uint8_t *arms = &self.arms[self.trial, 0]
        cdef const int32_t *levels
        cdef uint32_t base
        for participant in range(participants):
            key[participant] = arms[participant]
        for term in range(self.levels.shape[0]):
            levels = &self.levels[term, self.trial, 0]
            base = self.level_counts[term]
            for participant in range(participants):
                key[participant] = key[participant] * base + <uint32_t>levels[participant]
        for member in range(self.members):
            participant = self.participant[member]
            pattern = self.pattern_by_key[key[participant]]
            if pattern == NONE:
                pattern = count
                count += 1
                self.pattern_by_key[key[participant]] = pattern
                self.example[pattern] = participant
            self.pattern_of[member] = pattern
        for pattern in range(count):
            self.pattern_by_key[key[self.example[pattern]]] = NONE
        self.count = count

    cdef inline int32_t level(self, Py_ssize_t term, Py_ssize_t pattern) noexcept nogil:
        return self.levels[term, self.trial, self.example[pattern]]

    cdef inline uint8_t arm(self, Py_ssize_t pattern) noexcept nogil:
        return self.arms[self.trial, self.example[pattern]]

    cdef void set_aside_one_way_levels(self) noexcept nogil:
        """Set aside the patterns of every level that is pulled only one way, until no such level is left.

        The level's coefficient goes to infinity, where its members' likelihood is 1 whatever the other parameters.
        Newton's method would reach the same limit, but in some 30 more steps.
        """
        cdef Py_ssize_t term = 0, settled = 0, terms = self.levels.shape[0]
        while settled < terms:
            if self.set_aside_in_term(term):
                settled = 0
            settled += 1
            term = (term + 1) % terms

    cdef bint set_aside_in_term(self, Py_ssize_t term) noexcept nogil:
        """Set aside the term's one-way levels, and say whether there were any."""
        cdef Py_ssize_t pattern, level, two_way_levels = 0
        cdef bint found = False
        memset(&self.level_pulls[0], 0, self.level_counts[term])
        for pattern in range(self.count):
            level = self.level(term, pattern)
            if not self.set_aside[pattern] and self.level_pulls[level] != BOTH_WAYS:
                self.level_pulls[level] |= self.pulls[pattern]
                two_way_levels += self.level_pulls[level] == BOTH_WAYS
                if two_way_levels == self.level_counts[term]:
                    return False
        for level in range(self.level_counts[term]):
            if self.level_pulls[level] == UP or self.level_pulls[level] == DOWN:
                found = True
        if found:
            for pattern in range(self.count):
                if self.level_pulls[self.level(term, pattern)] != BOTH_WAYS:
                    self.set_aside[pattern] = True
        return found
