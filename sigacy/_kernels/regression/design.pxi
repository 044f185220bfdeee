# The design matrix X of one trial: from parameters to linear predictors, and from their derivatives to equations.

cdef enum:
    MOST_LEVELS_AS_COLUMNS = 3  # up to this many, the first term is quicker as columns than as intercepts


@cython.final
cdef class Design:
    """A row's linear predictor is its intercept's parameter, plus its value in each column times the coefficient.

    Each level of the first term has an intercept, unless they are few. Then there is one intercept, and the term has
    columns as the others do: an indicator for each level that is present, but for the first that is met.
    """

    cdef Patterns patterns
    cdef Py_ssize_t intercept_terms  # 1 if the first term has intercepts, or else 0
    cdef Py_ssize_t most_rows, most_intercepts, most_columns
    cdef Py_ssize_t rows, intercepts, columns
    cdef Py_ssize_t size  # intercepts + columns, so that the treatment is parameter size - 1
    cdef int32_t[::1] pattern_of  # [row]
    cdef int32_t[::1] row_of  # [pattern]: NONE if set aside
    cdef int32_t[::1] intercept_of  # [row]
    cdef double[:, ::1] values  # [column, row]
    cdef double[::1] ones  # [row]
    cdef double[::1] predictor  # [row]
    cdef double[::1] residual  # [row]: the log likelihood's derivative in the predictor, which the model fills in
    cdef double[::1] weight  # [row]: minus its second derivative, likewise
    cdef double[::1] weighted  # [row]: weight times one column
    cdef int32_t[::1] number_of_level  # [level]
    cdef int32_t[::1] level_number  # [row]

    def __init__(self, Patterns patterns):
        present = np.minimum(patterns.level_counts, patterns.capacity)
        self.patterns = patterns
        self.intercept_terms = patterns.level_counts[0] > MOST_LEVELS_AS_COLUMNS
        self.most_rows = patterns.capacity + 1  # standardized.pxi adds a row
        self.most_intercepts = present[0] if self.intercept_terms else 1
        self.most_columns = (present[self.intercept_terms:] - 1).sum() + patterns.numeric.shape[0] + 1
        self.pattern_of = np.empty(self.most_rows, np.int32)
        self.row_of = np.empty(patterns.capacity, np.int32)
        self.intercept_of = np.empty(self.most_rows, np.int32)
        self.values = np.empty((self.most_columns, self.most_rows))
        self.ones = np.ones(self.most_rows)
        self.predictor = np.empty(self.most_rows)
        self.residual = np.empty(self.most_rows)
        self.weight = np.empty(self.most_rows)
        self.weighted = np.empty(self.most_rows)
        self.number_of_level = np.empty(np.max(patterns.level_counts), np.int32)
        self.level_number = np.empty(self.most_rows, np.int32)

    cdef void build(self, bint every_pattern) noexcept nogil:
        """Make a row for every pattern, or for those that are not set aside."""
        cdef Py_ssize_t pattern, term, covariate, row
        self.rows = 0
        for pattern in range(self.patterns.count):
            if every_pattern or not self.patterns.set_aside[pattern]:
                self.pattern_of[self.rows] = pattern
                self.row_of[pattern] = self.rows
                self.rows += 1
            else:
                self.row_of[pattern] = NONE
        if self.intercept_terms:
            self.intercepts = self.number_levels(0, &self.intercept_of[0])
        else:
            self.intercepts = 1
            memset(&self.intercept_of[0], 0, self.rows * sizeof(int32_t))
        self.columns = 0
        for term in range(self.intercept_terms, self.patterns.levels.shape[0]):
            self.add_indicators(term)
        for covariate in range(self.patterns.numeric.shape[0]):
            self.add_numeric(covariate)
        for row in range(self.rows):
            self.values[self.columns, row] = self.patterns.arm(self.pattern_of[row])
        self.columns += 1
        self.size = self.intercepts + self.columns

    cdef Py_ssize_t number_levels(self, Py_ssize_t term, int32_t *numbers) noexcept nogil:
        """Number the term's levels in order of appearance, into numbers[row]. Return how many are present."""
        cdef Py_ssize_t row, level, present = 0
        for level in range(self.patterns.level_counts[term]):
            self.number_of_level[level] = NONE
        for row in range(self.rows):
            level = self.patterns.level(term, self.pattern_of[row])
            if self.number_of_level[level] == NONE:
                self.number_of_level[level] = present
                present += 1
            numbers[row] = self.number_of_level[level]
        return present

    cdef void add_indicators(self, Py_ssize_t term) noexcept nogil:
        cdef const int32_t *level_number = &self.level_number[0]
        cdef Py_ssize_t row, rows = self.rows
        cdef int32_t number, present = self.number_levels(term, &self.level_number[0])
        cdef double *values
        for number in range(1, present):
            values = &self.values[self.columns, 0]
            for row in range(rows):
                values[row] = level_number[row] == number
            self.columns += 1

    cdef void add_numeric(self, Py_ssize_t covariate) noexcept nogil:
        """Add the covariate, centred and scaled so that its origin and its units change no tolerance.

        The origin is the value nearest the mean. A constant then becomes exactly 0, and an outlier does not make
        the other values look constant.
        """
        cdef double *values = &self.values[self.columns, 0]
        cdef double mean = 0, origin = INFINITY, spread = 0
        cdef Py_ssize_t row, participant
        for row in range(self.rows):
            participant = self.patterns.example[self.pattern_of[row]]
            values[row] = self.patterns.numeric[covariate, self.patterns.trial, participant]
            mean += values[row] / self.rows
        for row in range(self.rows):
            if fabs(values[row] - mean) < fabs(origin - mean):
                origin = values[row]
        for row in range(self.rows):
            values[row] -= origin
            spread += fabs(values[row]) / self.rows
        if spread > 0:
            for row in range(self.rows):
                values[row] /= spread
            self.columns += 1

    cdef inline Py_ssize_t row_of_member(self, Py_ssize_t member) noexcept nogil:
        return self.row_of[self.patterns.pattern_of[member]]

    cdef void predict(self, const double *parameters) noexcept nogil:
        """predictor = X parameters."""
        cdef Py_ssize_t row, column
        for row in range(self.rows):
            self.predictor[row] = parameters[self.intercept_of[row]]
        for column in range(self.columns):
            add_multiple(&self.predictor[0], parameters[self.intercepts + column], &self.values[column, 0], self.rows)

    cdef inline void add_by_intercept(self, double *out, const double *values) noexcept nogil:
        """Add values[row] to out[the row's intercept]."""
        if self.intercepts == 1:
            out[0] += dot(values, &self.ones[0], self.rows)
        else:
            add_at(out, &self.intercept_of[0], values, self.rows)

    cdef void form(self, Equations equations) noexcept nogil:
        """Set the score to X' residual and the information to X' diag(weight) X. A model's own parameters get 0."""
        cdef double *weighted = &self.weighted[0]
        cdef const double *values
        cdef double *shared
        cdef Py_ssize_t column, earlier, parameter, rows = self.rows
        equations.clear()
        self.add_by_intercept(&equations.score[0], &self.residual[0])
        self.add_by_intercept(&equations.diagonal[0], &self.weight[0])
        for column in range(self.columns):
            if self.patterns.cancel[0]:
                break
            parameter = self.intercepts + column
            values = &self.values[column, 0]
            shared = equations.shared(parameter)
            multiply(weighted, &self.weight[0], values, rows)
            equations.score[parameter] = dot(&self.residual[0], values, rows)
            equations.diagonal[parameter] = dot(weighted, values, rows)
            self.add_by_intercept(shared, weighted)
            for earlier in range(column):
                shared[self.intercepts + earlier] = dot(weighted, &self.values[earlier, 0], rows)
        copy(&equations.scale[0], &equations.diagonal[0], self.size)


@cython.final
cdef class Collinearity:
    """Tells whether the covariates determine the arm, by least squares on every pattern of the current trial."""

    cdef Design design
    cdef Equations equations

    def __init__(self, Patterns patterns):
        self.design = Design(patterns)
        self.equations = Equations(self.design.most_intercepts + self.design.most_columns, self.design.most_columns)

    cdef bint includes_treatment(self) noexcept nogil:
        cdef Py_ssize_t row
        self.design.build(every_pattern=True)
        for row in range(self.design.rows):
            self.design.residual[row] = 0
            self.design.weight[row] = 1
        self.equations.reset(self.design.size, self.design.intercepts)
        self.design.form(self.equations)
        self.equations.factorise(self.design.size, self.design.patterns.cancel)
        return self.equations.state[self.design.size - 1] == DROPPED
