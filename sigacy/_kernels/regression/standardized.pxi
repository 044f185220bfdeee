# The standardized risks of a logistic fit, and their covariance. `logistic` in __init__.py states the formulas.
#
# A prediction is "counterfactual" if it is for the arm that the pattern was not in. While the treatment's
# coefficient is finite, every prediction has a limit. When it is not, a counterfactual log odds can be infinity
# minus infinity, and most of this file is there to tell.

cdef double PENDING = -1  # in place of a prediction
cdef double NO_LOSS = 1e-4  # two suprema of the log likelihood are the same if they are this close


@cython.final
cdef class StandardizedLogistic(Logistic):
    """Logistic regression that also fills in an arrays.Risks, whose arrays are the first three here."""

    cdef double[:, ::1] risk
    cdef double[:, :, ::1] covariance
    cdef int8_t[::1] risk_status
    cdef double[:, ::1] prediction  # [pattern, arm]
    cdef double[::1] fitted  # [row]: the counterfactual prediction where the fit ended

    def __init__(self, covariates, events, risks):
        super().__init__(covariates, events)
        self.risk = risks.risk
        self.covariance = risks.covariance
        self.risk_status = risks.status
        self.prediction = np.empty((self.patterns.capacity, ARMS))
        self.fitted = np.empty(self.patterns.capacity)

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        Logistic.fit(self, trial, estimate)
        cdef int8_t status = estimate.status
        if status == CONVERGED or status == SEPARATED:
            self.predict()
        if status == SEPARATED:
            status = self.take_limits()
        if self.patterns.cancel[0]:
            status = CANCELLED
        if status == CONVERGED:
            self.average(trial)
        self.risk_status[trial] = status
        return 0

    cdef void predict(self) noexcept nogil:
        """Predict each pattern's risk under each arm. One that was set aside keeps its own outcome under both."""
        cdef Py_ssize_t pattern, row, arm
        cdef double coefficient
        for pattern in range(self.patterns.count):
            row = self.design.row_of[pattern]
            if row == NONE:
                self.prediction[pattern, CONTROL] = self.patterns.pulls[pattern] == UP
                self.prediction[pattern, TREATMENT] = self.patterns.pulls[pattern] == UP
            else:
                coefficient = self.parameters[self.design.size - 1]
                for arm in range(ARMS):
                    self.prediction[pattern, arm] = expit(
                        self.design.predictor[row] + (arm - self.patterns.arm(pattern)) * coefficient
                    )

    cdef void average(self, Py_ssize_t trial) noexcept nogil:
        """Write the trial's risks and their covariance."""
        cdef double arm_size[ARMS]
        cdef double influence[ARMS]
        cdef double squares[ARMS][ARMS]
        cdef double members, residual, n = self.patterns.members
        cdef Py_ssize_t pattern, outcome, arm, a, b
        clear(arm_size, ARMS)
        clear(&self.risk[trial, 0], ARMS)
        clear(&squares[0][0], ARMS * ARMS)
        for pattern in range(self.patterns.count):
            members = self.tally[pattern, 0] + self.tally[pattern, 1]
            arm_size[self.patterns.arm(pattern)] += members
            add_multiple(&self.risk[trial, 0], members, &self.prediction[pattern, 0], ARMS)
        for a in range(ARMS):
            self.risk[trial, a] /= n
        # The influence function has mean 0, since the fit makes each arm's residuals sum to 0.
        for pattern in range(self.patterns.count):
            arm = self.patterns.arm(pattern)
            for outcome in range(2):
                residual = (outcome - self.prediction[pattern, arm]) * (n / arm_size[arm])
                for a in range(ARMS):
                    influence[a] = (a == arm) * residual + self.prediction[pattern, a] - self.risk[trial, a]
                for a in range(ARMS):
                    for b in range(ARMS):
                        squares[a][b] += self.tally[pattern, outcome] * (influence[a] * influence[b])
        for a in range(ARMS):
            for b in range(ARMS):
                self.covariance[trial, a, b] = squares[a][b] / (n * (n - 1))

    cdef inline double *counterfactual(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t pattern = self.design.pattern_of[row]
        return &self.prediction[pattern, 1 - self.patterns.arm(pattern)]

    cdef int8_t take_limits(self) noexcept nogil:
        """Replace the predictions by their limits when the treatment's coefficient has none. Return the status."""
        cdef Py_ssize_t row, arm
        cdef double supremum = self.log_likelihood
        cdef int8_t status
        cdef bint pending = False
        for row in range(self.design.rows):
            if self.patterns.cancel[0]:
                return CANCELLED
            self.fitted[row] = self.counterfactual(row)[0]
            if not self.is_estimable(row):
                self.counterfactual(row)[0] = PENDING
        for arm in range(ARMS):
            self.settle_one_way_arm(arm)
        for row in range(self.design.rows):
            pending |= self.counterfactual(row)[0] == PENDING
        if not pending:
            return CONVERGED
        status = self.settle_by_treatment(supremum)
        for row in range(self.design.rows):
            if status == CONVERGED and self.counterfactual(row)[0] == PENDING:
                status = self.settle_by_refitting(row, supremum)
        return status

    cdef bint is_estimable(self, Py_ssize_t row) noexcept nogil:
        """Whether the row's counterfactual log odds has a finite variance, and so a finite limit."""
        cdef Py_ssize_t column, treatment = self.design.size - 1
        if self.equations.state[treatment] == DROPPED:
            return False
        clear(&self.contrast[0], self.design.intercepts)
        self.contrast[self.design.intercept_of[row]] = 1
        for column in range(self.design.columns):
            self.contrast[self.design.intercepts + column] = self.design.values[column, row]
        self.contrast[treatment] = 1 - self.contrast[treatment]
        return self.equations.variance(&self.contrast[0]) < INFINITY

    cdef void settle_one_way_arm(self, Py_ssize_t arm) noexcept nogil:
        """If the arm's rows (or, with none, its patterns) all have one outcome, predict that for every row."""
        cdef uint8_t pulls, row_pulls = 0, pattern_pulls = 0
        cdef Py_ssize_t pattern, row
        for pattern in range(self.patterns.count):
            if self.patterns.arm(pattern) == arm:
                pattern_pulls |= self.patterns.pulls[pattern]
                if not self.patterns.set_aside[pattern]:
                    row_pulls |= self.patterns.pulls[pattern]
        pulls = row_pulls if row_pulls else pattern_pulls
        if pulls != BOTH_WAYS:
            for row in range(self.design.rows):
                self.prediction[self.design.pattern_of[row], arm] = pulls == UP

    cdef int8_t settle_by_treatment(self, double supremum) noexcept nogil:
        """Settle at once what follows if the treatment's coefficient must be infinite, which a fit without it shows.

        A row with an event has a log odds that is bounded below. If the other arm adds infinity to it, the
        prediction is 1. Likewise it is 0 if the row has a member without an event and the other arm subtracts.
        """
        cdef Py_ssize_t row, pattern, treatment = self.design.size - 1
        cdef Py_ssize_t riskier_arm = TREATMENT if self.parameters[treatment] > 0 else CONTROL
        cdef uint8_t change
        self.start()
        self.equations.state[treatment] = DROPPED
        cdef int8_t status = self.maximise(drop_collinear=True)
        if status == CONVERGED and self.log_likelihood < supremum - NO_LOSS:
            for row in range(self.design.rows):
                pattern = self.design.pattern_of[row]
                change = DOWN if self.patterns.arm(pattern) == riskier_arm else UP
                if self.counterfactual(row)[0] == PENDING and self.patterns.pulls[pattern] & change:
                    self.counterfactual(row)[0] = change == UP
        return status

    cdef int8_t settle_by_refitting(self, Py_ssize_t row, double supremum) noexcept nogil:
        """Add an imaginary member like the row's but in the other arm, and refit with each outcome.

        If the supremum stays as it was, the prediction can tend to that outcome. If it can tend to both, it has no
        limit. If it can tend to neither, its log odds is finite.
        """
        cdef Py_ssize_t column, outcome, added = self.design.rows, arm_column = self.design.columns - 1
        cdef bint attainable[2]
        cdef int8_t status
        self.design.intercept_of[added] = self.design.intercept_of[row]
        for column in range(arm_column):
            self.design.values[column, added] = self.design.values[column, row]
        self.design.values[arm_column, added] = 1 - self.design.values[arm_column, row]
        for outcome in range(2):
            self.successes[added] = outcome
            self.failures[added] = 1 - outcome
            self.design.rows += 1
            self.start()
            status = self.maximise(drop_collinear=True)
            self.design.rows -= 1
            if status != CONVERGED:
                return status
            attainable[outcome] = self.log_likelihood >= supremum - NO_LOSS
        if attainable[0] and attainable[1]:
            return SEPARATED
        if attainable[0] or attainable[1]:
            self.counterfactual(row)[0] = attainable[1]
        else:
            self.counterfactual(row)[0] = self.fitted[row]
        return CONVERGED
