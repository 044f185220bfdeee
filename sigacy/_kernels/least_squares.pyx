# Least squares from tallies, for REALS trials at a time, one in each lane.
#
# The first term, the one with the most levels, stands in for the intercept. Its part of the normal equations is
# diagonal and is swept out first, so hundreds of centres cost little. The other columns (every further level but
# the first, then the covariates) go through a Cholesky factorisation. In a lane where a column holds nothing new,
# as when a level is absent, its pivot's inverse is set to 0, which leaves it out of the fit.

cdef double COLLINEAR = 1e-10  # a column is left out when less than this share of its sum of squares is new


cdef struct Model:
    Terms terms
    Py_ssize_t absorbed  # levels of the first term
    Py_ssize_t indicators
    Py_ssize_t covariates
    Py_ssize_t size  # indicators + covariates; column `size` is a dump for the first levels
    Py_ssize_t present  # groups with an observed outcome in some lane
    int32_t *group  # [present]
    int32_t *columns  # [present, term]
    reals *observed  # [present]
    reals *covariate_sums  # [present, covariate]
    reals *inverse_count  # [absorbed]
    reals *border  # [absorbed, size + 1]
    reals *gram  # [size + 1, size + 1]; its lower triangle becomes the factor
    reals *inverse_pivot  # [size]
    reals *effects  # [absorbed]: the coefficients
    reals *slopes  # [size + 1]
    int32_t rank[REALS]


cdef Model *new_model(Scratch scratch, terms, Py_ssize_t covariates, Py_ssize_t groups) except NULL:
    cdef Model *model = <Model *>scratch.take(sizeof(Model))
    read_terms(&model.terms, terms)
    model.absorbed = model.terms.fields[0].levels
    model.indicators = sum([model.terms.fields[term].levels - 1 for term in range(1, model.terms.count)])
    model.covariates = covariates
    model.size = model.indicators + covariates
    model.group = <int32_t *>scratch.take(4 * groups)
    model.columns = <int32_t *>scratch.take(4 * groups * model.terms.count)
    model.observed = <reals *>scratch.take(sizeof(reals) * groups)
    model.covariate_sums = <reals *>scratch.take(sizeof(reals) * groups * covariates)
    model.inverse_count = <reals *>scratch.take(sizeof(reals) * model.absorbed)
    model.border = <reals *>scratch.take(sizeof(reals) * model.absorbed * (model.size + 1))
    model.gram = <reals *>scratch.take(sizeof(reals) * (model.size + 1) * (model.size + 1))
    model.inverse_pivot = <reals *>scratch.take(sizeof(reals) * model.size)
    model.effects = <reals *>scratch.take(sizeof(reals) * model.absorbed)
    model.slopes = <reals *>scratch.take(sizeof(reals) * (model.size + 1))
    return model


cdef void add_group(Model *model, int32_t group, int32_t stratum) noexcept nogil:
    cdef int32_t *columns = model.columns + model.present * model.terms.count
    cdef int32_t level, first = 0
    cdef int term
    columns[0] = level_of(&model.terms, 0, stratum, 0)
    for term in range(1, model.terms.count):
        level = level_of(&model.terms, term, stratum, 0)
        columns[term] = first + level - 1 + (level == 0) * (model.size - first + 1)
        first += model.terms.fields[term].levels - 1
    model.group[model.present] = group
    model.present += 1


cdef void clear_equations(Model *model) noexcept nogil:
    memset(model.inverse_count, 0, sizeof(reals) * model.absorbed)
    memset(model.border, 0, sizeof(reals) * model.absorbed * (model.size + 1))
    memset(model.gram, 0, sizeof(reals) * (model.size + 1) * (model.size + 1))
    memset(model.rank, 0, 4 * REALS)


cdef void build_equations(Model *model) noexcept nogil:
    """All but the covariates' products with each other, which the caller puts in the Gram matrix."""
    cdef Py_ssize_t k, a, b, width = model.size + 1, terms = model.terms.count
    cdef const int32_t *columns
    cdef reals *border
    cdef reals *row
    cdef reals value
    for k in range(model.present):
        columns, value = model.columns + k * terms, model.observed[k]
        model.inverse_count[columns[0]] += value
        border = model.border + columns[0] * width
        for a in range(1, terms):
            border[columns[a]] += value
            row = model.gram + columns[a] * width
            for b in range(1, a + 1):
                row[columns[b]] += value
        for a in range(model.covariates):
            value, row = model.covariate_sums[k * model.covariates + a], model.gram + (model.indicators + a) * width
            border[model.indicators + a] += value
            for b in range(1, terms):
                row[columns[b]] += value


cdef inline void invert(Model *model, reals *pivot, const reals *least, bint root) noexcept nogil:
    cdef double *value = <double *>pivot
    cdef int t
    for t in range(REALS):
        if value[t] > (<const double *>least)[t]:
            value[t] = 1 / (sqrt(value[t]) if root else value[t])
            model.rank[t] += 1
        else:
            value[t] = 0


cdef void factorise(Model *model) noexcept nogil:
    cdef Py_ssize_t k, a, b, size = model.size, width = model.size + 1
    cdef reals *gram = model.gram
    cdef reals *row
    cdef reals value, least = all_reals(0)
    for a in range(size):
        model.inverse_pivot[a] = gram[a * width + a]
    for k in range(model.absorbed):
        invert(model, model.inverse_count + k, &least, False)
        row = model.border + k * width
        for a in range(size):
            value = row[a] * model.inverse_count[k]
            for b in range(a + 1 if any_bit((<bits *>&value)[0]) else 0):
                gram[a * width + b] -= value * row[b]
    for a in range(size):
        row = gram + a * width
        for b in range(a + 1):
            value = row[b]
            for k in range(b):
                value -= row[k] * gram[b * width + k]
            if b < a:
                row[b] = value * model.inverse_pivot[b]
        least = all_reals(COLLINEAR) * model.inverse_pivot[a]
        model.inverse_pivot[a] = value
        invert(model, model.inverse_pivot + a, &least, True)


cdef void solve(Model *model, const reals *sums, reals *explained) noexcept nogil:
    """The coefficients of W, from its sums by group. On entry the covariates' slopes hold their products with W."""
    cdef Py_ssize_t a, k, size = model.size, width = model.size + 1, terms = model.terms.count
    cdef reals *effects = model.effects
    cdef reals *slopes = model.slopes
    cdef const int32_t *columns = model.columns
    cdef reals value, total = all_reals(0), run = total
    cdef int32_t level = 0
    for k in range(model.absorbed):
        effects[k] = total
    for a in range(model.indicators):
        slopes[a] = total
    slopes[size] = total
    for k in range(model.present):
        # Strata come sorted, so a run of them shares its absorbed level, and their sum can stay in a register.
        if columns[0] != level:
            effects[level] += run
            level, run = columns[0], total
        value = sums[k]
        run += value
        for a in range(1, terms):
            slopes[columns[a]] += value
        columns += terms
    effects[level] += run
    for k in range(model.absorbed):
        value = effects[k] * model.inverse_count[k]
        total += value * effects[k]
        effects[k] = value
        for a in range(size):
            slopes[a] -= value * model.border[k * width + a]
    for a in range(size):
        value = slopes[a]
        for k in range(a):
            value -= slopes[k] * model.gram[a * width + k]
        slopes[a] = value * model.inverse_pivot[a]
        total += slopes[a] * slopes[a]
    for a in range(size - 1, -1, -1):
        value = slopes[a]
        for k in range(a + 1, size):
            value -= slopes[k] * model.gram[k * width + a]
        slopes[a] = value * model.inverse_pivot[a]
    slopes[size] = all_reals(0)
    for k in range(model.absorbed):
        value = all_reals(0)
        for a in range(size):
            value += slopes[a] * model.border[k * width + a]
        effects[k] -= value * model.inverse_count[k]
    explained[0] = total


cdef inline void fit_group(const Model *model, Py_ssize_t k, reals *fitted) noexcept nogil:
    """The fitted value in a group, before the covariates."""
    cdef const int32_t *columns = model.columns + k * model.terms.count
    cdef reals value = model.effects[columns[0]]
    cdef Py_ssize_t a
    for a in range(1, model.terms.count):
        value += model.slopes[columns[a]]
    fitted[0] = value
