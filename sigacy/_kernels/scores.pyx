# The score r, the least-squares residual of W = Y - b A, and its projection on the strata. Both come from a trial's
# tallies, at a cost that does not grow with n. Trials share the lanes of a vector when their groups are the same
# strata. When each trial has numbered its own, they go one at a time.

cimport cython

cdef double NO_RESIDUAL = 1e-11  # a residual sum of squares below this share of the total is rounding error


cdef inline void load(reals *out, const double *source, Py_ssize_t lanes) noexcept nogil:
    cdef Py_ssize_t t
    if lanes == REALS:
        memcpy(out, source, sizeof(reals))
    else:
        out[0] = all_reals(0)
        for t in range(lanes):
            (<double *>out)[t] = source[t]


cdef inline void store(double *out, const reals *source, Py_ssize_t lanes) noexcept nogil:
    cdef Py_ssize_t t
    if lanes == REALS:
        memcpy(out, source, sizeof(reals))
    else:
        for t in range(lanes):
            out[t] = (<const double *>source)[t]


@cython.final
cdef class Fitter:
    """One adjustment on the trials of an inputs.Tally. Each method works on trials first to first + lanes - 1."""

    cdef const int32_t[:, :, ::1] counts
    cdef const double[:, :, :, ::1] sums, covariate_sums
    cdef const double[:, ::1] squares
    cdef const double[:, :, ::1] products, responses, covariates
    cdef const int32_t[:, ::1] group_strata, groups
    cdef const uint8_t[:, ::1] cells
    cdef const int32_t[::1] chosen
    cdef Py_ssize_t n, first, lanes
    cdef Scratch scratch
    cdef Model *model
    cdef reals *treated  # [present]
    cdef reals *scale  # [present]: 1 / sqrt(N)
    cdef reals *covariate_treated  # [covariate]
    cdef reals *group_sums  # [present]: of W, and then of r
    cdef reals *fitted  # [group]
    cdef reals *projected  # [group]
    cdef reals *totals  # the number treated; T; r'r; and 1, or 0 where nothing is left of W

    def __init__(self, tally, terms, chosen):
        self.n, self.groups, self.group_strata, self.cells, self.responses, self.covariates = tally[:6]
        self.counts, self.sums, self.squares, self.covariate_sums, self.products = tally[6:]
        self.chosen, self.scratch = chosen, Scratch()
        cdef Py_ssize_t groups = self.counts.shape[0]
        self.model = new_model(self.scratch, terms, len(chosen), groups)
        self.treated = <reals *>self.scratch.take(sizeof(reals) * groups)
        self.scale = <reals *>self.scratch.take(sizeof(reals) * groups)
        self.covariate_treated = <reals *>self.scratch.take(sizeof(reals) * len(chosen))
        self.group_sums = <reals *>self.scratch.take(sizeof(reals) * groups)
        self.fitted = <reals *>self.scratch.take(sizeof(reals) * groups)
        self.projected = <reals *>self.scratch.take(sizeof(reals) * groups)
        self.totals = <reals *>self.scratch.take(sizeof(reals) * 4)

    cdef void read_counts(self, bint scales) noexcept nogil:
        cdef Model *model = self.model
        cdef Py_ssize_t g, t, trials = self.counts.shape[2], lanes = self.lanes
        cdef int32_t cell[4][REALS]
        cdef double *observed
        cdef double *treated
        cdef double *scale
        cdef const int32_t *source
        cdef int32_t size, anyone
        memset(cell, 0, sizeof(cell))
        model.present, self.totals[0] = 0, all_reals(0)
        for g in range(self.counts.shape[0]):
            source, anyone = &self.counts[g, 0, self.first], 0
            for t in range(4):
                if lanes == REALS:
                    memcpy(cell[t], source + t * trials, 4 * REALS)
                else:
                    memcpy(cell[t], source + t * trials, 4 * lanes)
            observed, treated = <double *>(model.observed + model.present), <double *>(self.treated + model.present)
            for t in range(REALS):
                observed[t] = cell[0][t] + cell[1][t]
                anyone |= cell[0][t] | cell[1][t]
            for t in range(REALS):
                treated[t] = cell[1][t]
            if anyone:
                scale = <double *>(self.scale + model.present)
                for t in range(REALS if scales else 0):
                    size = cell[0][t] + cell[1][t] + cell[2][t] + cell[3][t]
                    scale[t] = 1 / sqrt(size + (size == 0))
                self.totals[0] += self.treated[model.present]
                add_group(model, g, self.group_strata[g, self.first if self.group_strata.shape[1] > 1 else 0])

    cdef void prepare(self, bint scales) noexcept nogil:
        """All that does not depend on the response."""
        cdef Model *model = self.model
        cdef Py_ssize_t a, b, k
        cdef reals control, treated
        self.read_counts(scales)
        clear_equations(model)
        for a in range(model.covariates):
            self.covariate_treated[a] = all_reals(0)
            for k in range(model.present):
                load(&control, &self.covariate_sums[self.chosen[a], model.group[k], 0, self.first], self.lanes)
                load(&treated, &self.covariate_sums[self.chosen[a], model.group[k], 1, self.first], self.lanes)
                model.covariate_sums[k * model.covariates + a] = control + treated
                self.covariate_treated[a] += treated
            for b in range(a + 1):
                load(
                    model.gram + (model.indicators + a) * (model.size + 1) + model.indicators + b,
                    &self.products[self.chosen[a], self.chosen[b], self.first], self.lanes,
                )
        build_equations(model)
        factorise(model)

    cdef void fit(self, Py_ssize_t response, double weight, double shift) noexcept nogil:
        cdef Model *model = self.model
        cdef Py_ssize_t a, k, t, lanes = self.lanes, trials = self.sums.shape[3], covariates = model.covariates
        cdef reals *slopes = model.slopes + model.indicators
        cdef const double *sums = &self.sums[response, 0, 0, self.first]
        cdef reals w = all_reals(weight), b = all_reals(shift), treated_sum = all_reals(0), expected = all_reals(0)
        cdef reals control, treated, value, magnitude, left, kept
        # The next call reads the next response, or the first one of the next trials.
        cdef Py_ssize_t ahead = 2 * trials * self.sums.shape[1]
        ahead = ahead if response + 1 < self.sums.shape[0] else lanes * (self.first + lanes < trials) - response * ahead
        for k in range(model.present):
            prefetch(sums + 2 * model.group[k] * trials + ahead)
            prefetch(sums + (2 * model.group[k] + 1) * trials + ahead)
            load(&control, sums + 2 * model.group[k] * trials, lanes)
            load(&treated, sums + (2 * model.group[k] + 1) * trials, lanes)
            treated_sum += treated
            self.group_sums[k] = w * (control + treated) - b * self.treated[k]
        for a in range(covariates):
            load(&value, &self.products[self.chosen[a], self.products.shape[0] + response, self.first], lanes)
            slopes[a] = w * value - b * self.covariate_treated[a]
        solve(model, self.group_sums, &value)
        load(&magnitude, &self.squares[response, self.first], lanes)
        magnitude = w * w * magnitude + b * b * self.totals[0]
        left = magnitude - (w + w) * b * treated_sum - value
        for t in range(REALS):
            (<double *>&kept)[t] = (<double *>&left)[t] > NO_RESIDUAL * (<double *>&magnitude)[t]
        for k in range(model.present):
            fit_group(model, k, &value)
            self.fitted[model.group[k]] = value
            expected += value * self.treated[k]
            value = self.group_sums[k] - value * model.observed[k]
            for a in range(covariates):
                value -= slopes[a] * model.covariate_sums[k * covariates + a]
            self.group_sums[k] = value
        for a in range(covariates):
            expected += slopes[a] * self.covariate_treated[a]
        # As r sums to 0, Z'r / 2 is the sum of r over the treated.
        self.totals[1] = kept * (w * treated_sum - b * self.totals[0] - expected) + all_reals(0)
        self.totals[2] = kept * left + all_reals(0)
        self.totals[3] = kept

    cdef void project(self) noexcept nogil:
        """u: the sum of r in each group, over the root of its size."""
        cdef const int32_t *group = self.model.group
        cdef reals kept = self.totals[3]
        cdef Py_ssize_t k
        if self.model.present < self.counts.shape[0]:
            memset(self.projected, 0, sizeof(reals) * self.counts.shape[0])
        for k in range(self.model.present):
            self.projected[group[k]] = kept * self.group_sums[k] * self.scale[k]

    cdef void list_scores(self, Py_ssize_t response, double weight, double shift, double *out) noexcept nogil:
        """r itself, as [trial, participant]."""
        cdef const double *slopes = <const double *>(self.model.slopes + self.model.indicators)
        cdef const double *kept = <const double *>(self.totals + 3)
        cdef const double *fitted = <const double *>self.fitted
        cdef const double *y
        cdef const uint8_t *cell
        cdef const int32_t *group
        cdef Py_ssize_t i, t, a, lanes = self.lanes, covariates = self.model.covariates
        cdef double value
        for i in range(self.n):
            y, cell = &self.responses[response, i, self.first], &self.cells[i, self.first]
            group = &self.groups[i, self.first]
            for t in range(lanes):
                value = 0
                if cell[t] < 2 and kept[t]:
                    value = weight * y[t] - shift * cell[t] - fitted[group[t] * REALS + t]
                    for a in range(covariates):
                        value -= slopes[a * REALS + t] * self.covariates[self.chosen[a], i, self.first + t]
                out[t * self.n + i] = value


def fit_scores(tally, terms, chosen, const double[::1] shifts, double weight, const double[:, ::1] gamma, out, cancel):
    """Fit W = weight * Y - shift * A on the terms and the chosen covariates, into one analysis of an inputs.Scores.

    A column is a response with a shift. The forms need ``gamma``. What is None in ``out`` is not computed.
    """
    cdef Fitter fitter = Fitter(tally, terms, chosen)
    cdef double[:, ::1] statistic = out.statistic, squares = out.squares, between = out.between, norms = out.norms
    cdef int32_t[::1] rank = out.rank
    cdef double[:, :, ::1] projected = out.projected
    cdef double[:, :, ::1] values = out.values
    cdef const int32_t[::1] cancelled = cancel
    cdef Py_ssize_t column, response, g, lanes, first = 0, trials = statistic.shape[1], groups = fitter.counts.shape[0]
    cdef Py_ssize_t together = REALS if fitter.group_strata.shape[1] == 1 else 1
    cdef bint forms = between is not None, projects = projected is not None, lists = values is not None
    cdef reals form, norm
    cdef double shift
    with nogil:
        while first < trials and not is_set(&cancelled[0]):
            fitter.first = first
            fitter.lanes = lanes = min(together, trials - first)
            fitter.prepare(forms)
            memcpy(&rank[first], fitter.model.rank, 4 * lanes)
            for column in range(statistic.shape[0]):
                response, shift = column // shifts.shape[0], shifts[column % shifts.shape[0]]
                fitter.fit(response, weight, shift)
                store(&statistic[column, first], fitter.totals + 1, lanes)
                store(&squares[column, first], fitter.totals + 2, lanes)
                if forms:
                    fitter.project()
                    quadratic_forms(fitter.projected, &gamma[0, 0], groups, &form, &norm)
                    store(&between[column, first], &form, lanes)
                    store(&norms[column, first], &norm, lanes)
                    for g in range(groups if projects else 0):
                        store(&projected[column, g, first], fitter.projected + g, lanes)
                if lists:
                    fitter.list_scores(response, weight, shift, &values[column, first, 0])
            first += together
