# What the models share: the loop over trials, and Newton's method with step halving.

cdef double TOLERANCE = 1e-14  # converged when a step's squared length, in standard errors, is below this
cdef double LONGEST_STEP = 4  # no parameter moves further in one step than this plus its own absolute value
cdef double ABSOLUTE_ROUNDING = 1e-9  # rounding may lower a log likelihood by this,
cdef double RELATIVE_ROUNDING = 1e-12  # and by this share of it

cdef enum:
    MOST_STEPS = 200
    MOST_HALVINGS = 40


cdef struct Estimate:
    int8_t status
    double coefficient
    double variance


cdef inline bint is_no_lower(double log_likelihood, double reference) noexcept nogil:
    cdef double rounding = ABSOLUTE_ROUNDING + RELATIVE_ROUNDING * fabs(reference)
    return isfinite(log_likelihood) and log_likelihood >= reference - rounding


cdef class Model:
    """A likelihood to be maximised in each trial of a batch. A subclass supplies `fit` and `evaluate`."""

    cdef Patterns patterns
    cdef Design design
    cdef Equations equations
    cdef Collinearity collinearity
    cdef double log_likelihood  # where `maximise` ended
    cdef double[::1] parameters  # [parameter]
    cdef double[::1] previous  # [parameter]: before the current step
    cdef double[::1] contrast  # [parameter]: for Equations.variance
    cdef double[::1] denominator  # [intercept]: for start_at_log_ratios

    def __init__(self, covariates, Py_ssize_t own_parameters=0, bint swept=True):
        # `swept` says that the intercepts have no information in common.
        self.patterns = Patterns(covariates)
        self.design = Design(self.patterns)
        self.collinearity = Collinearity(self.patterns)
        most = self.design.most_intercepts + self.design.most_columns + own_parameters
        self.equations = Equations(most, most - self.design.most_intercepts if swept else most)
        self.parameters = np.empty(most)
        self.previous = np.empty(most)
        self.contrast = np.empty(most)
        self.denominator = np.empty(self.design.most_intercepts)

    def fit_batch(self, fits, const int32_t[::1] cancel):
        """Write each trial's status into an arrays.Fits, and its numbers if it converged, until cancel[0] is set."""
        cdef double[::1] coefficient = fits.coefficient
        cdef double[::1] standard_error = fits.standard_error
        cdef int8_t[::1] status = fits.status
        cdef Estimate estimate
        cdef Py_ssize_t trial
        self.patterns.cancel = &cancel[0]
        with nogil:
            for trial in range(status.shape[0]):
                if self.patterns.cancel[0]:
                    break
                self.patterns.read(trial)
                self.fit(trial, &estimate)
                if self.patterns.cancel[0]:
                    break
                status[trial] = estimate.status
                if estimate.status == CONVERGED:
                    coefficient[trial] = estimate.coefficient
                    standard_error[trial] = sqrt(estimate.variance)

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        """Fit the trial, whose patterns have been read."""
        raise NotImplementedError

    cdef double evaluate(self) noexcept nogil:
        """Form the equations at the parameters, given the design's predictors, and return the log likelihood.

        Outside the parameter space it is not finite, and the equations do not matter.
        """
        return -INFINITY

    cdef double find_step(self, Py_ssize_t droppable) noexcept nogil:
        """Factorise and solve the equations. Return the step's squared length, or NaN if it could not be found."""
        self.equations.factorise(droppable, self.patterns.cancel)
        return self.equations.solve()

    cdef bint is_futile(self) noexcept nogil:
        """Whether the search may end here, as it is heading for a maximum that the model already knows."""
        return False

    cdef bint build_design(self, Estimate *estimate) noexcept nogil:
        """Build the design from the patterns' pulls. If it has no rows, give the estimate its status and say False."""
        self.patterns.set_aside_one_way_levels()
        self.design.build(every_pattern=False)
        if self.design.rows == 0:
            estimate.status = self.why_undetermined()
        return self.design.rows > 0

    cdef int8_t why_undetermined(self) noexcept nogil:
        return COLLINEAR if self.collinearity.includes_treatment() else SEPARATED

    cdef void start_at_log_ratios(self, const double *numerators, const double *denominators) noexcept nogil:
        """Start each intercept at log(sum of numerators[row] / sum of denominators[row]), and each column at 0."""
        cdef Py_ssize_t intercept
        clear(&self.parameters[0], self.design.size)
        clear(&self.denominator[0], self.design.intercepts)
        self.design.add_by_intercept(&self.parameters[0], numerators)
        self.design.add_by_intercept(&self.denominator[0], denominators)
        for intercept in range(self.design.intercepts):
            self.parameters[intercept] = log(self.parameters[intercept] / self.denominator[intercept])

    cdef int8_t maximise(self, bint drop_collinear) noexcept nogil:
        """Climb from the current parameters. Return CONVERGED, NOT_CONVERGED or CANCELLED.

        CONVERGED means that the likelihood has reached its supremum, which some parameters may put at infinity.
        The equations are then left factorised and solved.
        """
        cdef Py_ssize_t droppable = self.design.size if drop_collinear else 0
        cdef double squared_length
        self.design.predict(&self.parameters[0])
        self.log_likelihood = self.evaluate()
        if not isfinite(self.log_likelihood):
            return NOT_CONVERGED
        for _ in range(MOST_STEPS):
            squared_length = self.find_step(droppable)
            droppable = 0
            if self.patterns.cancel[0]:
                return CANCELLED
            if squared_length < TOLERANCE or self.is_futile():
                return CONVERGED
            if isnan(squared_length) or not self.take_step():
                break
        return NOT_CONVERGED

    cdef bint take_step(self) noexcept nogil:
        """Take Newton's step, halved until the likelihood does not fall. Say whether that could be done."""
        cdef const double *step = &self.equations.step[0]
        cdef Py_ssize_t parameter, size = self.equations.size
        cdef double log_likelihood, longest, fraction = 1
        for parameter in range(size):
            longest = LONGEST_STEP + fabs(self.parameters[parameter])
            if fraction * fabs(step[parameter]) > longest:
                fraction = longest / fabs(step[parameter])
        copy(&self.previous[0], &self.parameters[0], size)
        for _ in range(MOST_HALVINGS):
            for parameter in range(size):
                self.parameters[parameter] = self.previous[parameter] + fraction * step[parameter]
            self.design.predict(&self.parameters[0])
            log_likelihood = self.evaluate()
            if is_no_lower(log_likelihood, self.log_likelihood):
                self.log_likelihood = log_likelihood
                return True
            fraction /= 2
        return False

    cdef void estimate_treatment(self, Estimate *estimate, bint drop_collinear) noexcept nogil:
        """Maximise the likelihood, and read off the treatment's coefficient and its variance.

        The coefficient has a finite limit just when the information about it does not vanish at the supremum.
        """
        cdef Py_ssize_t treatment = self.design.size - 1
        estimate.status = self.maximise(drop_collinear)
        if estimate.status == NOT_CONVERGED and self.collinearity.includes_treatment():
            estimate.status = COLLINEAR
        if estimate.status != CONVERGED:
            return
        clear(&self.contrast[0], self.equations.size)
        self.contrast[treatment] = 1
        estimate.variance = self.equations.variance(&self.contrast[0])
        estimate.coefficient = self.parameters[treatment] + self.equations.step[treatment]
        if self.equations.state[treatment] == DROPPED or estimate.variance == INFINITY:
            estimate.status = self.why_undetermined()
