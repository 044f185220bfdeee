# The proportional-odds model: P(category >= j) = expit(eta - t_j), where eta is the linear predictor.
#
# The categories that the rows hold are ranked 0 to J. Threshold t_j lies between ranks j - 1 and j, and t_1 = 0
# as the intercepts stand in for it. The probability of rank j is a product,
#
#     expit(eta - t_j) * (1 - expit(eta - t_j+1)) * (1 - exp(t_j - t_j+1)),
#
# with the second factor alone for rank 0 and the first alone for rank J. So the likelihood is that of a binomial
# for each row and threshold, whose successes are the row's members in the rank above the threshold and whose
# failures are those in the rank below, times a factor for each gap between thresholds. No probabilities are
# subtracted, and so no digits are lost.


@cython.final
cdef class ProportionalOdds(Model):
    """The log odds ratio for categories[trial, participant]. The model's own parameters are t_2 to t_J."""

    cdef const int32_t[:, ::1] categories
    cdef int32_t[:, ::1] tally  # [pattern, category]: its members
    cdef Py_ssize_t top  # J
    cdef int32_t[::1] category_of  # [rank]
    cdef double[::1] rank_size  # [rank]: its members in the rows
    cdef Py_ssize_t[::1] end  # [j]: threshold j has the binomials from end[j - 1] up to this
    cdef int32_t[::1] row_of  # [binomial]
    cdef double[::1] successes, failures, log_odds, residual, weight  # [binomial]

    def __init__(self, covariates, categories, Py_ssize_t category_count):
        super().__init__(covariates, own_parameters=category_count)
        self.categories = categories
        self.tally = np.empty((self.patterns.capacity, category_count), np.int32)
        self.category_of = np.empty(category_count, np.int32)
        self.rank_size = np.empty(category_count)
        self.end = np.zeros(category_count, np.intp)
        most_binomials = 2 * self.patterns.capacity + 1  # a member is in at most two, and one more may be overwritten
        self.row_of = np.empty(most_binomials, np.int32)
        self.successes, self.failures, self.log_odds, self.residual, self.weight = [
            np.empty(most_binomials) for _ in range(5)
        ]

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        self.count_categories(trial)
        if self.build_design(estimate):
            self.rank_categories()
            if self.top == 0:
                estimate.status = self.why_undetermined()
            else:
                self.list_binomials()
                self.start()
                self.estimate_treatment(estimate, drop_collinear=True)
        return 0

    cdef void count_categories(self, Py_ssize_t trial) noexcept nogil:
        """Fill in the tally and the pulls. A category pulls up unless it is the lowest, and down unless the highest."""
        cdef Py_ssize_t member, pattern, category, lowest = self.tally.shape[1], highest = 0
        cdef uint8_t pulls
        memset(&self.tally[0, 0], 0, self.patterns.count * self.tally.strides[0])
        for member in range(self.patterns.members):
            category = self.categories[trial, self.patterns.participant[member]]
            self.tally[self.patterns.pattern_of[member], category] += 1
            lowest = min(lowest, category)
            highest = max(highest, category)
        for member in range(self.patterns.members):
            category = self.categories[trial, self.patterns.participant[member]]
            pattern = self.patterns.pattern_of[member]
            pulls = UP * (category > lowest) | DOWN * (category < highest)
            self.patterns.pulls[pattern] |= pulls

    cdef void rank_categories(self) noexcept nogil:
        cdef Py_ssize_t category, row, members, ranks = 0
        for category in range(self.tally.shape[1]):
            members = 0
            for row in range(self.design.rows):
                members += self.tally[self.design.pattern_of[row], category]
            if members > 0:
                self.category_of[ranks] = category
                self.rank_size[ranks] = members
                ranks += 1
        self.top = ranks - 1

    cdef void list_binomials(self) noexcept nogil:
        """List the binomials that have a member, threshold by threshold."""
        cdef Py_ssize_t j, row, successes, failures, count = 0
        for j in range(1, self.top + 1):
            for row in range(self.design.rows):
                successes = self.tally[self.design.pattern_of[row], self.category_of[j]]
                failures = self.tally[self.design.pattern_of[row], self.category_of[j - 1]]
                self.row_of[count] = row
                self.successes[count] = successes
                self.failures[count] = failures
                count += successes + failures > 0  # the next one overwrites it if it is empty
            self.end[j] = count

    cdef inline Py_ssize_t parameter_of(self, Py_ssize_t j) noexcept nogil:
        """Where t_j is among the parameters, for j from 2."""
        return self.design.size + j - 2

    cdef inline double threshold(self, Py_ssize_t j) noexcept nogil:
        return self.parameters[self.parameter_of(j)] if j > 1 else 0

    cdef void start(self) noexcept nogil:
        """Begin at the fit with no covariates."""
        cdef Py_ssize_t j, intercept
        cdef double first_log_odds, below = self.rank_size[0], above = 0
        for j in range(1, self.top + 1):
            above += self.rank_size[j]
        first_log_odds = log(above / below)
        self.equations.reset(self.design.size + self.top - 1, self.design.intercepts)
        clear(&self.parameters[0], self.design.size)
        for intercept in range(self.design.intercepts):
            self.parameters[intercept] = first_log_odds
        for j in range(2, self.top + 1):
            below += self.rank_size[j - 1]
            above -= self.rank_size[j - 1]
            self.parameters[self.parameter_of(j)] = first_log_odds - log(above / below)

    cdef double evaluate(self) noexcept nogil:
        cdef Py_ssize_t j, binomial, binomials = self.end[self.top]
        cdef double threshold, log_likelihood
        for j in range(1, self.top + 1):
            threshold = self.threshold(j)
            if j > 1 and threshold <= self.threshold(j - 1):
                return -INFINITY
            for binomial in range(self.end[j - 1], self.end[j]):
                self.log_odds[binomial] = self.design.predictor[self.row_of[binomial]] - threshold
        log_likelihood = binomial_log_likelihood(
            &self.log_odds[0], &self.successes[0], &self.failures[0], &self.residual[0], &self.weight[0], binomials
        )
        clear(&self.design.residual[0], self.design.rows)
        clear(&self.design.weight[0], self.design.rows)
        add_at(&self.design.residual[0], &self.row_of[0], &self.residual[0], binomials)
        add_at(&self.design.weight[0], &self.row_of[0], &self.weight[0], binomials)
        self.design.form(self.equations)
        for j in range(2, self.top + 1):
            self.add_threshold(j)
            log_likelihood += self.add_gap(j)
        for j in range(2, self.top + 1):
            self.equations.scale[self.parameter_of(j)] = self.equations.diagonal[self.parameter_of(j)]
        return log_likelihood

    cdef void add_threshold(self, Py_ssize_t j) noexcept nogil:
        """Add to the equations what t_j gets from its binomials, in whose log odds it has the coefficient -1."""
        cdef Py_ssize_t binomial, column, parameter = self.parameter_of(j)
        cdef double *shared = self.equations.shared(parameter)
        cdef const double *values
        cdef double product, residual = 0, weight = 0
        for binomial in range(self.end[j - 1], self.end[j]):
            residual += self.residual[binomial]
            weight += self.weight[binomial]
            shared[self.design.intercept_of[self.row_of[binomial]]] -= self.weight[binomial]
        self.equations.score[parameter] -= residual
        self.equations.diagonal[parameter] += weight
        for column in range(self.design.columns):
            values = &self.design.values[column, 0]
            product = 0
            for binomial in range(self.end[j - 1], self.end[j]):
                product += self.weight[binomial] * values[self.row_of[binomial]]
            shared[self.design.intercepts + column] -= product

    cdef double add_gap(self, Py_ssize_t j) noexcept nogil:
        """Return m log(1 - exp(t_j-1 - t_j)), for the m members of rank j - 1, and add its derivatives."""
        cdef Py_ssize_t upper = self.parameter_of(j), lower = upper - 1
        cdef double members = self.rank_size[j - 1], gap = self.threshold(j) - self.threshold(j - 1)
        cdef double factor = -expm1(-gap)
        cdef double slope = members * exp(-gap) / factor
        cdef double curvature = slope / factor
        self.equations.score[upper] += slope
        self.equations.diagonal[upper] += curvature
        if j > 2:
            self.equations.score[lower] -= slope
            self.equations.diagonal[lower] += curvature
            self.equations.shared(upper)[lower] -= curvature
        return members * log(factor)
