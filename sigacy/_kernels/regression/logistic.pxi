# Logistic regression: P(event) = expit(eta), where eta is the linear predictor.

cdef double LARGEST_LOG_ODDS = 100  # beyond this a probability is 0 or 1 for every purpose but its logarithm


cdef inline double expit(double log_odds) noexcept nogil:
    return 1 / (1 + exp(-log_odds))


cdef double binomial_log_likelihood(
    const double *log_odds,
    const double *successes,
    const double *failures,
    double *residual,
    double *weight,
    Py_ssize_t size,
) noexcept nogil:
    """The sum over `size` binomials of successes log p + failures log q, with p = expit(log_odds) and q = 1 - p.

    Each one's derivative in its log odds, successes q - failures p, goes into `residual`, and minus its second
    derivative, (successes + failures) p q, into `weight`.
    """
    cdef double bounded, odds, p, q, attempts, total = 0
    cdef Py_ssize_t i
    for i in range(size):
        bounded = log_odds[i]
        if bounded > LARGEST_LOG_ODDS:
            total -= failures[i] * (bounded - LARGEST_LOG_ODDS)
            bounded = LARGEST_LOG_ODDS
        elif bounded < -LARGEST_LOG_ODDS:
            total += successes[i] * (bounded + LARGEST_LOG_ODDS)
            bounded = -LARGEST_LOG_ODDS
        total += successes[i] * bounded
        weight[i] = bounded
    # In loops of their own, the calls of exp and of log overlap. `weight` holds the log odds, and then the odds.
    for i in range(size):
        weight[i] = exp(weight[i])
    for i in range(size):
        total -= (successes[i] + failures[i]) * log(1 + weight[i])
    for i in range(size):
        odds = weight[i]
        q = 1 / (1 + odds)
        p = odds * q
        attempts = successes[i] + failures[i]
        residual[i] = successes[i] * q - failures[i] * p
        weight[i] = attempts * p * q
    return total


cdef class Logistic(Model):
    """The log odds ratio for events[trial, participant], which are 0 or 1."""

    cdef const double[:, ::1] events
    cdef int32_t[:, ::1] tally  # [pattern, outcome]: its members without an event, and with one
    cdef double[::1] successes  # [row]: its members with an event
    cdef double[::1] failures  # [row]: and without

    def __init__(self, covariates, events):
        super().__init__(covariates)
        self.events = events
        self.tally = np.empty((self.patterns.capacity, 2), np.int32)
        self.successes = np.empty(self.design.most_rows)
        self.failures = np.empty(self.design.most_rows)

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        cdef Py_ssize_t member, pattern, row, outcome
        memset(&self.tally[0, 0], 0, self.patterns.count * self.tally.strides[0])
        for member in range(self.patterns.members):
            outcome = <Py_ssize_t>self.events[trial, self.patterns.participant[member]]
            self.tally[self.patterns.pattern_of[member], outcome] += 1
        for pattern in range(self.patterns.count):
            self.patterns.pulls[pattern] = UP * (self.tally[pattern, 1] > 0) | DOWN * (self.tally[pattern, 0] > 0)
        if self.build_design(estimate):
            for row in range(self.design.rows):
                self.successes[row] = self.tally[self.design.pattern_of[row], 1]
                self.failures[row] = self.tally[self.design.pattern_of[row], 0]
            self.start()
            self.estimate_treatment(estimate, drop_collinear=True)
        return 0

    cdef void start(self) noexcept nogil:
        """Begin at the fit of the intercepts alone."""
        self.equations.reset(self.design.size, self.design.intercepts)
        self.start_at_log_ratios(&self.successes[0], &self.failures[0])

    cdef double evaluate(self) noexcept nogil:
        cdef double log_likelihood = binomial_log_likelihood(
            &self.design.predictor[0],
            &self.successes[0],
            &self.failures[0],
            &self.design.residual[0],
            &self.design.weight[0],
            self.design.rows,
        )
        self.design.form(self.equations)
        return log_likelihood
