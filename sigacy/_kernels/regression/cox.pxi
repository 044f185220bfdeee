# Cox regression. With the hazards h_i and the parts a(i, e) of risk_sets.pxi, and x_i an entry's row of the design,
#
#     S_e = sum_i a(i, e) h_i              is the total hazard in the risk set of event e,
#     m_e = sum_i a(i, e) h_i x_i / S_e    is the mean of x there,
#     w_i = h_i sum_e a(i, e) / S_e        is the number of events expected of entry i.
#
# The log partial likelihood is the sum over events of log(h / S_e), the score is sum_i (event_i - w_i) x_i, and the
# information is sum_i w_i x_i x_i' - sum_e m_e m_e'. The last sum is never taken event by event for the intercepts,
# which would cost events x intercepts^2. Gathered by entry it costs entries x intercepts.
#
# To factorise the intercepts' block A of the information costs intercepts^3. But A times a vector costs one pass over
# the entries, so where the intercepts are many, A is never formed and they are eliminated by conjugate gradients.

cdef double FAR_FROM_ONE = 1e150  # a product of totals is logged before it passes this, or its inverse
cdef double GRADIENT_WORK = 300  # multiplications that conjugate gradients take, for each entry and right-hand side
cdef double GRADIENT_TOLERANCE = 1e-26  # they end when the squared residual is this share of the first

cdef enum:
    MOST_GRADIENT_STEPS = 1000  # they usually take under 20


@cython.final
cdef class Cox(Model):
    """The log hazard ratio for times and events[trial, participant], which order[trial, :] sorts."""

    cdef const double[:, ::1] times
    cdef const uint8_t[:, ::1] events
    cdef const int64_t[:, ::1] order
    cdef RiskSets sets
    cdef uint8_t[::1] listed  # [participant]: whether `order` has named it yet
    cdef int32_t[::1] row_of  # [participant]: NONE if unobserved or set aside
    cdef int32_t[::1] sorted_rows  # the members that are kept, by falling time
    cdef double[::1] sorted_times
    cdef uint8_t[::1] sorted_events
    cdef int32_t[::1] intercept_of  # [entry]
    cdef double[::1] row_events  # [row]
    cdef double[::1] intercept_events  # [intercept]
    cdef double[::1] inverse_total  # [event]: 1 / S_e
    cdef double[:, ::1] means  # [column, event]: m_e
    cdef double[::1] by_event, by_entry  # what goes into RiskSets.sum_over_events, and what comes out
    cdef double[::1] intercept_hazard  # [intercept]: the total hazard of some of its entries
    cdef double[:, ::1] products  # [intercept, intercept]: plus its transpose, their block of sum_e m_e m_e'
    cdef bint by_gradients
    cdef double intercepts_length  # the squared length of the intercepts' part of the last step
    cdef double[:, ::1] solved  # [column, intercept]: A^-1 times what they share; in one more row, times their score
    cdef double[::1] inverse_weight, remainder, direction, image  # [intercept]: for conjugate gradients
    cdef double[::1] by_row

    def __init__(self, covariates, times, events, order):
        super().__init__(covariates, swept=False)
        capacity = self.patterns.capacity
        self.times = times
        self.events = events
        self.order = order
        self.sets = RiskSets(self.design)
        self.listed, self.sorted_events = [np.empty(capacity, np.uint8) for _ in range(2)]
        self.row_of, self.sorted_rows, self.intercept_of = [np.empty(capacity, np.int32) for _ in range(3)]
        self.sorted_times, self.row_events = [np.empty(capacity) for _ in range(2)]
        self.inverse_total, self.by_event, self.by_entry = [np.empty(capacity) for _ in range(3)]
        self.means = np.empty((self.design.most_columns, capacity))
        self.intercept_events, self.intercept_hazard = [np.empty(self.design.most_intercepts) for _ in range(2)]
        self.products = np.empty((self.design.most_intercepts, self.design.most_intercepts))
        self.solved = np.empty((self.design.most_columns + 1, self.design.most_intercepts))
        self.inverse_weight, self.remainder, self.direction, self.image = np.empty((4, self.design.most_intercepts))
        self.by_row = np.empty(capacity)

    cdef int fit(self, Py_ssize_t trial, Estimate *estimate) except -1 nogil:
        cdef Py_ssize_t member, kept
        cdef uint8_t event
        for member in range(self.patterns.members):
            event = self.events[trial, self.patterns.participant[member]]
            self.patterns.pulls[self.patterns.pattern_of[member]] |= DOWN | UP * event
        cdef bint has_rows = self.build_design(estimate)
        kept = self.sort_members(trial)
        if has_rows:
            self.sets.read(&self.sorted_rows[0], &self.sorted_times[0], &self.sorted_events[0], kept)
            self.start(by_gradients=self.are_gradients_quicker())
            self.estimate_treatment(estimate, drop_collinear=True)
            if self.by_gradients and estimate.status == NOT_CONVERGED:
                self.start(by_gradients=False)
                self.estimate_treatment(estimate, drop_collinear=True)
        return 0

    cdef bint are_gradients_quicker(self) noexcept nogil:
        cdef double intercepts = self.design.intercepts, entries = self.sets.entries
        cdef double to_factorise = intercepts * (entries + intercepts * intercepts / 6)
        return to_factorise > GRADIENT_WORK * (self.design.columns + 1) * entries

    cdef Py_ssize_t sort_members(self, Py_ssize_t trial) except -1 nogil:
        """List the members that are kept by falling time, checking `order` on the way. Return how many there are."""
        cdef Py_ssize_t place, member, kept = 0, participants = self.order.shape[1]
        cdef int64_t participant
        cdef double later = INFINITY
        memset(&self.listed[0], False, participants)
        for member in range(self.patterns.members):
            self.row_of[self.patterns.participant[member]] = self.design.row_of_member(member)
        for place in reversed(range(participants)):
            participant = self.order[trial, place]
            if not 0 <= participant < participants or self.listed[participant]:
                raise ValueError("order must list each participant once")
            self.listed[participant] = True
            if not self.patterns.observed[trial, participant]:
                continue
            if self.times[trial, participant] > later:
                raise ValueError("order must sort the observed times, rising")
            later = self.times[trial, participant]
            if self.row_of[participant] != NONE:
                self.sorted_rows[kept] = self.row_of[participant]
                self.sorted_times[kept] = later
                self.sorted_events[kept] = self.events[trial, participant]
                kept += 1
        return kept

    cdef void start(self, bint by_gradients) noexcept nogil:
        """Begin at 0. The baseline hazard stands in for one intercept, so the one with most events is dropped."""
        cdef Py_ssize_t entry, event, intercept, reference = 0
        for entry in range(self.sets.entries):
            self.intercept_of[entry] = self.design.intercept_of[self.sets.row_of[entry]]
        clear(&self.row_events[0], self.design.rows)
        for event in range(self.sets.event_count):
            self.row_events[self.sets.row_of[self.sets.events[event].entry]] += 1
        clear(&self.intercept_events[0], self.design.intercepts)
        self.design.add_by_intercept(&self.intercept_events[0], &self.row_events[0])
        for intercept in range(self.design.intercepts):
            if self.intercept_events[intercept] > self.intercept_events[reference]:
                reference = intercept
        clear(&self.parameters[0], self.design.size)
        self.by_gradients, self.intercepts_length = by_gradients, INFINITY
        self.equations.reset(self.design.size, self.design.intercepts if by_gradients else 0)
        self.equations.state[reference] = DROPPED

    cdef double evaluate(self) noexcept nogil:
        cdef double log_likelihood = self.sets.set_hazards()
        cdef Py_ssize_t row
        log_likelihood -= self.set_totals()
        self.sets.sum_over_events(&self.inverse_total[0], &self.by_entry[0], squared=False)
        clear(&self.design.weight[0], self.design.rows)
        add_at(&self.design.weight[0], &self.sets.row_of[0], &self.by_entry[0], self.sets.entries)
        for row in range(self.design.rows):
            self.design.residual[row] = self.row_events[row] - self.design.weight[row]
        self.design.form(self.equations)
        self.subtract_column_means()
        if self.design.intercepts > 1:
            self.subtract_mixed_means()
            if not self.by_gradients:
                self.subtract_intercept_means()
        return log_likelihood

    cdef double find_step(self, Py_ssize_t droppable) noexcept nogil:
        if not self.by_gradients:
            return Model.find_step(self, droppable)
        cdef Py_ssize_t column, intercepts = self.design.intercepts, columns = self.design.columns
        cdef double *step = &self.equations.step[0]
        # An intercept on its way to infinity gains a little at every step, so a negligible gain is taken only once.
        cdef bint has_settled = self.intercepts_length <= NEGLIGIBLE_SHARE
        if not self.eliminate_intercepts():
            return NAN
        cdef double squared_length = Model.find_step(self, droppable)
        copy(step, &self.solved[columns, 0], intercepts)
        for column in range(columns):
            add_multiple(step, -step[intercepts + column], &self.solved[column, 0], intercepts)
        if has_settled and self.intercepts_length <= NEGLIGIBLE_SHARE:
            return squared_length
        return squared_length + self.intercepts_length

    cdef bint eliminate_intercepts(self) noexcept nogil:
        """Leave in the equations only what the intercepts do not explain. Say whether that could be done."""
        cdef Py_ssize_t a, column, earlier, first = self.design.intercepts, columns = self.design.columns
        cdef double *score = &self.equations.score[0]
        cdef double *shared
        for a in range(first):
            self.inverse_weight[a] = 0 if self.equations.state[a] == DROPPED else 1 / self.equations.diagonal[a]
        if not self.solve_intercepts(score, &self.solved[columns, 0]):
            return False
        self.intercepts_length = dot(score, &self.solved[columns, 0], first)
        clear(score, first)
        for column in range(columns):
            shared = self.equations.shared(first + column)
            if not self.solve_intercepts(shared, &self.solved[column, 0]):
                return False
            score[first + column] -= dot(shared, &self.solved[columns, 0], first)
            self.equations.diagonal[first + column] -= dot(shared, &self.solved[column, 0], first)
            for earlier in range(column):
                shared[first + earlier] -= dot(shared, &self.solved[earlier, 0], first)
            clear(shared, first)
        return True

    cdef bint solve_intercepts(self, const double *right, double *out) noexcept nogil:
        """out = A^-1 right, by conjugate gradients, with each intercept scaled by its expected events."""
        cdef Py_ssize_t a, size = self.design.intercepts
        cdef double *remainder = &self.remainder[0]
        cdef double *direction = &self.direction[0]
        cdef double *image = &self.image[0]
        cdef double curvature, earlier, squares, enough
        clear(out, size)
        copy(remainder, right, size)
        multiply(direction, remainder, &self.inverse_weight[0], size)
        squares = dot(remainder, direction, size)
        enough = GRADIENT_TOLERANCE * squares
        for _ in range(MOST_GRADIENT_STEPS):
            if squares <= enough:
                return True
            self.multiply_intercepts(direction, image)
            curvature = dot(direction, image, size)
            if self.patterns.cancel[0] or not curvature > 0:
                break
            add_multiple(out, squares / curvature, direction, size)
            add_multiple(remainder, -squares / curvature, image, size)
            multiply(image, remainder, &self.inverse_weight[0], size)
            earlier, squares = squares, dot(remainder, image, size)
            for a in range(size):
                direction[a] = image[a] + squares / earlier * direction[a]
        return False

    cdef void multiply_intercepts(self, const double *vector, double *out) noexcept nogil:
        """out = A vector. The equations' diagonal holds the sums of w_i, from which no means have been taken."""
        cdef Py_ssize_t row, event, entry
        for row in range(self.design.rows):
            self.by_row[row] = vector[self.design.intercept_of[row]]
        self.sets.sum_over_entries(&self.by_row[0], &self.by_event[0])
        for event in range(self.sets.event_count):
            self.by_event[event] *= self.inverse_total[event] * self.inverse_total[event]
        self.sets.sum_over_events(&self.by_event[0], &self.by_entry[0], squared=False)
        multiply(out, &self.equations.diagonal[0], vector, self.design.intercepts)
        for entry in range(self.sets.entries):
            out[self.intercept_of[entry]] -= self.by_entry[entry]

    cdef double set_totals(self) noexcept nogil:
        """Set each 1 / S_e, and return the sum of log S_e, taking one logarithm for many events."""
        cdef double *inverse_total = &self.inverse_total[0]
        cdef double product = 1, logarithm = 0
        cdef Py_ssize_t event
        self.sets.sum_over_entries(&self.design.ones[0], inverse_total)
        for event in range(self.sets.event_count):
            product *= inverse_total[event]
            inverse_total[event] = 1 / inverse_total[event]
            if product > FAR_FROM_ONE or product * FAR_FROM_ONE < 1:
                logarithm += log(product)
                product = 1
        return logarithm + log(product)

    cdef void subtract_column_means(self) noexcept nogil:
        """Set the columns' means, and take the columns' block of sum_e m_e m_e' from the information."""
        cdef Py_ssize_t column, earlier, first = self.design.intercepts, events = self.sets.event_count
        cdef double *means
        for column in range(self.design.columns):
            if self.patterns.cancel[0]:
                return
            means = &self.means[column, 0]
            self.sets.sum_over_entries(&self.design.values[column, 0], means)
            multiply(means, means, &self.inverse_total[0], events)
            self.equations.diagonal[first + column] -= dot(means, means, events)
            for earlier in range(column):
                self.equations.shared(first + column)[first + earlier] -= dot(means, &self.means[earlier, 0], events)

    cdef void subtract_mixed_means(self) noexcept nogil:
        """Likewise for a column and an intercept: the sum over its entries i of h_i sum_e a(i, e) m_e / S_e."""
        cdef Py_ssize_t column, entry
        cdef double *shared
        for column in range(self.design.columns):
            multiply(&self.by_event[0], &self.means[column, 0], &self.inverse_total[0], self.sets.event_count)
            self.sets.sum_over_events(&self.by_event[0], &self.by_entry[0], squared=False)
            shared = self.equations.shared(self.design.intercepts + column)
            for entry in range(self.sets.entries):
                shared[self.intercept_of[entry]] -= self.by_entry[entry]

    cdef void subtract_intercept_means(self) noexcept nogil:
        """Likewise for two intercepts: the sum over their entries i and j of h_i h_j sum_e a(i, e) a(j, e) / S_e^2."""
        cdef Py_ssize_t a, b
        cdef double *shared
        for a in range(self.design.intercepts):
            clear(&self.products[a, 0], self.design.intercepts)
        multiply(&self.by_event[0], &self.inverse_total[0], &self.inverse_total[0], self.sets.event_count)
        self.add_pairs()
        self.correct_tied_pairs()
        for a in range(self.design.intercepts):
            self.equations.diagonal[a] -= 2 * self.products[a, a]
            shared = self.equations.shared(a)
            for b in range(a):
                shared[b] -= self.products[a, b] + self.products[b, a]

    cdef void add_pairs(self) noexcept nogil:
        """Add each pair i <= j to the products, as though a(i, e) were 1 wherever a(j, e) is not 0.

        The sum over events then depends on j alone, and the entries before j can be totalled by intercept.
        """
        cdef double *earlier = &self.intercept_hazard[0]
        cdef Py_ssize_t s, j, intercept, intercepts = self.design.intercepts
        cdef Stretch stretch
        self.sets.sum_over_events(&self.by_event[0], &self.by_entry[0], squared=True)
        clear(earlier, intercepts)
        for s in range(self.sets.stretch_count):
            stretch = self.sets.stretches[s]
            for intercept in range(intercepts):
                earlier[intercept] *= stretch.decay
            for j in range(stretch.first_entry, stretch.end_entry):
                if self.patterns.cancel[0]:
                    return
                intercept = self.intercept_of[j]
                add_multiple(&self.products[intercept, 0], self.by_entry[j], earlier, intercepts)
                self.products[intercept, intercept] += self.by_entry[j] * self.sets.hazard[j] / 2
                earlier[intercept] += self.sets.hazard[j]

    cdef void correct_tied_pairs(self) noexcept nogil:
        """For two entries of a tie, at one of its events with fraction f, add_pairs took f where f^2 is due."""
        cdef double *tied = &self.intercept_hazard[0]
        cdef Py_ssize_t j, e, start, size, first = 0, intercepts = self.design.intercepts
        cdef double excess, fraction
        while first < self.sets.event_count and not self.patterns.cancel[0]:
            start = self.sets.events[first].tie_start
            size = self.sets.events[first].tie_end - start
            if size > 1:
                excess = 0
                for e in range(first, first + size):
                    fraction = self.sets.events[e].fraction
                    excess += fraction * (1 - fraction) * self.by_event[e]
                clear(tied, intercepts)
                add_at(tied, &self.intercept_of[start], &self.sets.hazard[start], size)
                for j in range(start, start + size):
                    add_multiple(
                        &self.products[self.intercept_of[j], 0], -excess * self.sets.hazard[j] / 2, tied, intercepts
                    )
            first += size
