# The proportional-odds model of a table of arms by categories, with a given odds ratio b and no covariates:
# P(rank >= j) = expit(arm * log b - t_j). Ranks, thresholds and the likelihood are as in proportional_odds.pxi.
# A threshold shares information only with its neighbours, so a step of Newton's method takes one sweep each way.

cdef double EMPTY_SHARE = 1e-9  # of a table's total. The thresholds of a rarer category would tie in rounding.
cdef double SETTLED_THRESHOLD = 1e-9  # converged when no threshold moves further than this


@cython.final
cdef class NullOdds:
    """The thresholds of one table after another."""

    cdef double log_ratio
    cdef Py_ssize_t top  # J
    cdef double[:, ::1] size  # [arm, rank]
    cdef Py_ssize_t[::1] rank_of  # [category]: the highest rank at or below it, or NONE
    # The rest are [j], from 1 to J. `coupling[j]` is minus the information that t_j shares with t_j+1.
    cdef double[::1] threshold, previous, step, gradient, information, coupling

    def __init__(self, Py_ssize_t category_count, double ratio):
        self.log_ratio = log(ratio)
        self.size = np.empty((ARMS, category_count))
        self.rank_of = np.empty(category_count, np.intp)
        self.threshold, self.previous, self.step, self.gradient, self.information, self.coupling = [
            np.zeros(category_count + 1) for _ in range(6)
        ]

    def fit_batch(self, const double[:, :, ::1] tables, double[:, :, ::1] out):
        """Write the fitted P(category <= c) of each table into out[table, arm, c]."""
        cdef Py_ssize_t table, arm, category
        with nogil:
            for table in range(tables.shape[0]):
                self.rank_categories(&tables[table, CONTROL, 0], &tables[table, TREATMENT, 0])
                if self.top > 0:
                    self.start()
                    self.maximise()
                for arm in range(ARMS):
                    for category in range(tables.shape[2]):
                        out[table, arm, category] = self.at_most(arm, self.rank_of[category])

    cdef inline double at_most(self, Py_ssize_t arm, Py_ssize_t rank) noexcept nogil:
        if rank == self.top:
            return 1
        if rank == NONE:
            return 0
        return 1 / (1 + exp(arm * self.log_ratio - self.threshold[rank + 1]))

    cdef inline double pooled(self, Py_ssize_t rank) noexcept nogil:
        return self.size[CONTROL, rank] + self.size[TREATMENT, rank]

    cdef void rank_categories(self, const double *control, const double *treatment) noexcept nogil:
        cdef Py_ssize_t category
        cdef double total = 0
        for category in range(self.rank_of.shape[0]):
            total += control[category] + treatment[category]
        self.top = NONE
        for category in range(self.rank_of.shape[0]):
            if control[category] + treatment[category] > EMPTY_SHARE * total:
                self.top += 1
                self.size[CONTROL, self.top] = control[category]
                self.size[TREATMENT, self.top] = treatment[category]
            self.rank_of[category] = self.top

    cdef void start(self) noexcept nogil:
        """Begin at the pooled log odds, which are the answer when b is 1."""
        cdef Py_ssize_t j
        cdef double total = 0, treated = 0, below = 0
        for j in range(self.top + 1):
            total += self.pooled(j)
            treated += self.size[TREATMENT, j]
        for j in range(1, self.top + 1):
            below += self.pooled(j - 1)
            self.threshold[j] = log(below / (total - below)) + treated / total * self.log_ratio

    cdef void maximise(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double longest, scale, reached, log_likelihood = self.evaluate()
        for _ in range(MOST_STEPS):
            longest = self.solve()
            if not longest > SETTLED_THRESHOLD:
                return
            copy(&self.previous[1], &self.threshold[1], self.top)
            scale = min(1.0, LONGEST_STEP / longest)
            for _ in range(MOST_HALVINGS):
                for j in range(1, self.top + 1):
                    self.threshold[j] = self.previous[j] + scale * self.step[j]
                reached = self.evaluate()
                if is_no_lower(reached, log_likelihood):
                    break
                scale /= 2
            else:
                copy(&self.threshold[1], &self.previous[1], self.top)
                return
            log_likelihood = reached

    cdef double evaluate(self) noexcept nogil:
        """Form the equations at the thresholds, and return the log likelihood."""
        cdef Py_ssize_t j, arm
        cdef double log_likelihood = 0, log_odds, odds, above, both, gap, pull
        for j in range(1, self.top + 1):
            self.gradient[j] = self.information[j] = self.coupling[j] = 0
            for arm in range(ARMS):
                log_odds = arm * self.log_ratio - self.threshold[j]
                odds = exp(log_odds)
                above = self.size[arm, j]
                both = above + self.size[arm, j - 1]
                log_likelihood += above * log_odds - both * log1p(odds)
                self.gradient[j] += (self.size[arm, j - 1] * odds - above) / (1 + odds)
                self.information[j] += both * odds / ((1 + odds) * (1 + odds))
        for j in range(1, self.top):
            gap = self.threshold[j + 1] - self.threshold[j]
            if not gap > 0:
                return -INFINITY
            pull = 1 / expm1(gap)  # the derivative of log(1 - exp(-gap))
            log_likelihood -= self.pooled(j) * log1p(pull)
            self.gradient[j] -= self.pooled(j) * pull
            self.gradient[j + 1] += self.pooled(j) * pull
            self.coupling[j] = self.pooled(j) * pull * (1 + pull)
            self.information[j] += self.coupling[j]
            self.information[j + 1] += self.coupling[j]
        return log_likelihood

    cdef double solve(self) noexcept nogil:
        """Find Newton's step, which overwrites the equations, and return its largest move."""
        cdef Py_ssize_t j
        cdef double multiple, longest = 0
        for j in range(1, self.top):
            multiple = self.coupling[j] / self.information[j]
            self.information[j + 1] -= multiple * self.coupling[j]
            self.gradient[j + 1] += multiple * self.gradient[j]
        self.step[self.top + 1] = 0
        for j in range(self.top, 0, -1):
            self.step[j] = (self.gradient[j] + self.coupling[j] * self.step[j + 1]) / self.information[j]
            longest = max(longest, fabs(self.step[j]))
        return longest
