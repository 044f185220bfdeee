# Negative binomial regression. A count y has mean mu = exposure exp(eta), where eta is the linear predictor, and
# variance mu + k mu^2. Less what has no parameter in it, its log likelihood is
#
#     y eta - (y + 1/k) log(1 + k mu) + the sum in rising_products.pxi,
#
# which at k = 0 is Poisson's y eta - mu. The Poisson fit comes first. The likelihood need not be concave in k: a
# small centre with large counts, which its own intercept fits closely, can make k = 0 a local maximum while the
# other centres put a higher one well above. So the search in log k always starts from well above 0.

cdef double FIRST_DISPERSION = 1
cdef double NEARLY_POISSON = 0.1  # with k times every count and mean below this, no further maximum is looked for
cdef double DISTINCT_DISPERSIONS = 4  # a moment estimate this many times below the maximum may be near another
cdef double NO_EXCESS = 1e-9  # an excess variance below this share of the counts' total is rounding


@cython.final
cdef class NegativeBinomial(Model):
    """The log rate ratio for counts and exposure[trial, participant], with k written into dispersion[trial].

    The model's own parameter is log k. The Poisson fit has none.
    """

    cdef const double[:, ::1] counts
    cdef const double[:, ::1] exposure
    cdef double[::1] dispersion
    cdef RisingProducts rising_products
    cdef Py_ssize_t kept  # the members that are not set aside
    cdef int32_t[::1] row_of  # [kept]
    cdef double[::1] kept_count, kept_exposure, log_inflation  # [kept]
    cdef double[::1] row_count, row_exposure  # [row]: totals
    cdef double[::1] rate  # [row]: exp(eta)
    cdef double[::1] mixed  # [row]: minus the second derivative in eta and log k
    cdef double[::1] poisson_parameters  # [parameter]
    cdef double poisson_log_likelihood
    cdef double futile_below  # the k below which a search is heading for the Poisson fit

    def __init__(self, covariates, counts, exposure, dispersion):
        super().__init__(covariates, own_parameters=1)
        capacity = self.patterns.capacity
        self.counts = counts
        self.exposure = exposure
        self.dispersion = dispersion
        self.rising_products = RisingProducts(capacity)
        self.row_of = np.empty(capacity, np.int32)
        self.kept_count, self.kept_exposure, self.log_inflation = [np.empty(capacity) for _ in range(3)]
        self.row_count, self.row_exposure, self.rate, self.mixed = [np.empty(capacity) for _ in range(4)]
        self.poisson_parameters = np.empty_like(self.parameters)

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        cdef Py_ssize_t member
        cdef double k
        cdef bint positive
        for member in range(self.patterns.members):
            positive = self.counts[trial, self.patterns.participant[member]] > 0
            self.patterns.pulls[self.patterns.pattern_of[member]] |= DOWN | UP * positive
        if not self.build_design(estimate):
            return 0
        self.gather(trial)
        self.equations.reset(self.design.size, self.design.intercepts)
        self.start_at_log_ratios(&self.row_count[0], &self.row_exposure[0])
        self.estimate_treatment(estimate, drop_collinear=True)
        if estimate.status == CONVERGED:  # the same coefficients are infinite at every k
            k = self.fit_dispersion(estimate)
            if estimate.status == CONVERGED:
                self.dispersion[trial] = k
        return 0

    cdef void gather(self, Py_ssize_t trial) noexcept nogil:
        """List the members that are kept, and total them by row."""
        cdef Py_ssize_t member, row, kept = 0
        for member in range(self.patterns.members):
            row = self.design.row_of_member(member)
            if row != NONE:
                self.row_of[kept] = row
                self.kept_count[kept] = self.counts[trial, self.patterns.participant[member]]
                self.kept_exposure[kept] = self.exposure[trial, self.patterns.participant[member]]
                kept += 1
        self.kept = kept
        clear(&self.row_count[0], self.design.rows)
        clear(&self.row_exposure[0], self.design.rows)
        add_at(&self.row_count[0], &self.row_of[0], &self.kept_count[0], kept)
        add_at(&self.row_exposure[0], &self.row_of[0], &self.kept_exposure[0], kept)
        self.rising_products.read(&self.kept_count[0], kept)

    cdef double fit_dispersion(self, Estimate *estimate) noexcept nogil:
        """Go on from the Poisson fit in `estimate` to the highest maximum that is found, and return its k.

        At k = 0 the slope in k is half the excess variance, the sum of (y - mu)^2 - y. If that is positive, k = 0
        is no maximum, and the excess over the sum of mu^2 is the moment estimate of k.
        """
        cdef double y, mu, k = 0, excess = 0, squares = 0, total = 0, largest = 0
        cdef double highest = self.log_likelihood
        cdef Estimate found
        cdef Py_ssize_t i
        for i in range(self.kept):
            y = self.kept_count[i]
            mu = self.kept_exposure[i] * self.rate[self.row_of[i]]
            excess += (y - mu) * (y - mu) - y
            squares += mu * mu
            total += y
            largest = max(largest, y, mu)
        cdef bint overdispersed = excess > NO_EXCESS * total
        self.futile_below = 0 if overdispersed else NEARLY_POISSON / largest
        self.poisson_log_likelihood = self.log_likelihood
        copy(&self.poisson_parameters[0], &self.parameters[0], self.design.size)

        self.search_from(FIRST_DISPERSION, &found)
        if found.status != CONVERGED or overdispersed or not is_no_lower(highest, self.log_likelihood):
            estimate[0], highest, k = found, self.log_likelihood, self.current_dispersion()
        if found.status == CONVERGED and overdispersed:
            if k > DISTINCT_DISPERSIONS * excess / squares or highest < self.poisson_log_likelihood:
                self.search_from(excess / squares, &found)
                if found.status != CONVERGED or self.log_likelihood > highest:
                    estimate[0], k = found, self.current_dispersion()
        return k

    cdef void search_from(self, double k, Estimate *estimate) noexcept nogil:
        """Maximise from this dispersion and the Poisson fit's coefficients. What that fit dropped stays dropped."""
        copy(&self.parameters[0], &self.poisson_parameters[0], self.design.size)
        self.parameters[self.design.size] = log(k)
        self.equations.size = self.design.size + 1
        self.equations.state[self.design.size] = FREE
        self.estimate_treatment(estimate, drop_collinear=False)

    cdef inline bint is_poisson(self) noexcept nogil:
        return self.equations.size == self.design.size

    cdef inline double current_dispersion(self) noexcept nogil:
        return exp(self.parameters[self.design.size])

    cdef bint is_futile(self) noexcept nogil:
        if self.is_poisson():
            return False
        return self.current_dispersion() < self.futile_below and self.log_likelihood < self.poisson_log_likelihood

    cdef double evaluate(self) noexcept nogil:
        cdef Py_ssize_t row
        cdef double linear = dot(&self.row_count[0], &self.design.predictor[0], self.design.rows)
        for row in range(self.design.rows):
            self.rate[row] = exp(self.design.predictor[row])
        return linear + (self.evaluate_poisson() if self.is_poisson() else self.evaluate_dispersed())

    cdef double evaluate_poisson(self) noexcept nogil:
        """Form the equations at k = 0, and return the log likelihood but for the sum of y eta."""
        cdef Py_ssize_t row
        cdef double mu, total = 0
        for row in range(self.design.rows):
            mu = self.row_exposure[row] * self.rate[row]
            self.design.residual[row] = self.row_count[row] - mu
            self.design.weight[row] = mu
            total -= mu
        self.design.form(self.equations)
        return total

    cdef double evaluate_dispersed(self) noexcept nogil:
        """Likewise at k > 0. With x = k mu and the variance's inflation s = 1 + x, a count's derivatives are

        in eta              (y - mu) / s
        twice in eta        -(mu + y x) / s^2
        in eta and log k    -(y - mu) x / s^2
        in log k            log(s) / k - (mu + y x) / s
        twice in log k      -log(s) / k + mu / s - (y - mu) x / s^2
        """
        cdef double k = self.current_dispersion(), inverse_k = 1 / k
        cdef double y, mu, x, inverse_s, log_s, residual, mixed, shrunk
        cdef Expansion total = self.rising_products.expand(k)
        cdef Py_ssize_t i, row
        clear(&self.design.residual[0], self.design.rows)
        clear(&self.design.weight[0], self.design.rows)
        clear(&self.mixed[0], self.design.rows)
        for i in range(self.kept):
            mu = self.kept_exposure[i] * self.rate[self.row_of[i]]
            self.log_inflation[i] = log(1 + k * mu)
        for i in range(self.kept):
            row = self.row_of[i]
            y = self.kept_count[i]
            mu = self.kept_exposure[i] * self.rate[row]
            x = k * mu
            inverse_s = 1 / (1 + x)
            # Putting back what 1 + x rounded away is as exact as log1p, and quicker.
            log_s = self.log_inflation[i] + (x - ((1 + x) - 1)) * inverse_s
            residual = (y - mu) * inverse_s
            mixed = residual * x * inverse_s
            shrunk = (mu + y * x) * inverse_s
            self.design.residual[row] += residual
            self.design.weight[row] += shrunk * inverse_s
            self.mixed[row] += mixed
            total.value -= (y + inverse_k) * log_s
            total.slope += log_s * inverse_k - shrunk
            total.second_derivative += mu * inverse_s - log_s * inverse_k - mixed
        self.design.form(self.equations)
        self.add_dispersion(total)
        return total.value

    cdef void add_dispersion(self, Expansion total) noexcept nogil:
        """Add log k to the equations.

        Far from a maximum its curvature may be slight or negative. Raising it to the slope's size keeps the step in
        log k near 1, and changes nothing at a maximum, where the slope is 0.
        """
        cdef Py_ssize_t column, parameter = self.design.size
        cdef double *shared = self.equations.shared(parameter)
        self.equations.score[parameter] = total.slope
        self.equations.diagonal[parameter] = max(-total.second_derivative, fabs(total.slope))
        self.equations.scale[parameter] = self.equations.diagonal[parameter]
        self.design.add_by_intercept(shared, &self.mixed[0])
        for column in range(self.design.columns):
            shared[self.design.intercepts + column] = dot(
                &self.mixed[0], &self.design.values[column, 0], self.design.rows
            )
