# The score: the least-squares residual of W = Y - b A on the adjustment terms, fitted from a trial's tallies.
#
# The first term, the one with the most levels, stands in for the intercept. Its part of the normal equations is
# diagonal and is swept out first, so hundreds of centres cost little. The other columns (every further level but
# the first, then the covariates) go through a Cholesky factorisation that skips a column with nothing new in it.
# REALS scores are fitted at a time, one in each lane.

cdef double COLLINEAR = 1e-10  # a column is skipped when less than this share of its sum of squares is new
cdef double NO_RESIDUAL = 1e-11  # a residual sum of squares below this share of the total is rounding error


cdef struct Model:
    Terms terms
    Py_ssize_t absorbed  # levels of the first term
    Py_ssize_t indicators
    Py_ssize_t covariates
    Py_ssize_t size  # indicators + covariates; column `size` is a dump for the first levels
    const int32_t *chosen  # which covariates
    Py_ssize_t present  # groups with an observed outcome
    int32_t *group  # [present]
    int32_t *columns  # [present, term]
    double *observed  # [present]
    double *treated  # [present]
    double *covariate_sums  # [present, covariate]
    double *covariate_treated  # [covariate]
    double *inverse_count  # [absorbed]
    double *border  # [absorbed, size + 1]
    double *gram  # [size + 1, size + 1]; its lower triangle becomes the factor
    double *inverse_pivot  # [size], 0 where skipped
    int rank


cdef void lay_out(Model *model, const int32_t *counts, const int32_t *strata, Py_ssize_t groups) noexcept nogil:
    cdef Py_ssize_t g, k, first, present = 0, terms = model.terms.count
    cdef int term
    cdef int32_t level
    for g in range(groups):
        model.group[present] = g
        model.observed[present] = counts[4 * g] + counts[4 * g + 1]
        model.treated[present] = counts[4 * g + 1]
        present += counts[4 * g] + counts[4 * g + 1] > 0
    model.present = present
    first = 0
    for term in range(terms):
        for k in range(present):
            level = level_of(&model.terms, term, strata[model.group[k]], 0)
            if term:
                level = first + level - 1 + (level == 0) * (model.size - first + 1)
            model.columns[k * terms + term] = level
        if term:
            first += model.terms.fields[term].levels - 1


cdef void factorise(Model *model, const double *products, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t k, a, b, j, size = model.size, width = model.size + 1, terms = model.terms.count
    cdef const int32_t *columns
    cdef double *gram = model.gram
    cdef double *border
    cdef double *row
    cdef double weight, value
    memset(model.inverse_count, 0, 8 * model.absorbed)
    memset(model.border, 0, 8 * model.absorbed * width)
    memset(gram, 0, 8 * width * width)
    for k in range(model.present):
        columns, weight = model.columns + k * terms, model.observed[k]
        model.inverse_count[columns[0]] += weight
        border = model.border + columns[0] * width
        for a in range(1, terms):
            border[columns[a]] += weight
            row = gram + columns[a] * width
            for b in range(1, a + 1):
                row[columns[b]] += weight
        for j in range(model.covariates):
            value = model.covariate_sums[k * model.covariates + j]
            border[model.indicators + j] += value
            for b in range(1, terms):
                gram[(model.indicators + j) * width + columns[b]] += value
    for a in range(model.covariates):
        for b in range(a + 1):
            gram[(model.indicators + a) * width + model.indicators + b] = products[
                model.chosen[a] * stride + model.chosen[b]
            ]
    for a in range(size):
        model.inverse_pivot[a] = gram[a * width + a]
    model.rank = 0
    for k in range(model.absorbed):
        if model.inverse_count[k] > 0:
            model.rank += 1
            model.inverse_count[k] = 1 / model.inverse_count[k]
            border = model.border + k * width
            for a in range(size):
                weight = border[a] * model.inverse_count[k]
                for b in range(a + 1 if weight else 0):
                    gram[a * width + b] -= weight * border[b]
    for a in range(size):
        row = gram + a * width
        for b in range(a + 1):
            value = row[b]
            for k in range(b):
                value -= row[k] * gram[b * width + k]
            if b < a:
                row[b] = value * model.inverse_pivot[b]
            elif value > COLLINEAR * model.inverse_pivot[a]:
                model.inverse_pivot[a] = 1 / sqrt(value)
                model.rank += 1
            else:
                model.inverse_pivot[a] = 0


cdef void solve(const Model *model, reals *effects, reals *slopes, reals *explained) noexcept nogil:
    """Turn the sums of W by absorbed level and by column into their coefficients, in place."""
    cdef Py_ssize_t a, k, size = model.size, width = model.size + 1
    cdef reals value, total = all_reals(0)
    for k in range(model.absorbed):
        value = effects[k] * all_reals(model.inverse_count[k])
        total = total + value * effects[k]
        effects[k] = value
        for a in range(size):
            slopes[a] = slopes[a] - value * all_reals(model.border[k * width + a])
    for a in range(size):
        value = slopes[a]
        for k in range(a):
            value = value - slopes[k] * all_reals(model.gram[a * width + k])
        slopes[a] = value * all_reals(model.inverse_pivot[a])
        total = total + slopes[a] * slopes[a]
    for a in range(size - 1, -1, -1):
        value = slopes[a]
        for k in range(a + 1, size):
            value = value - slopes[k] * all_reals(model.gram[k * width + a])
        slopes[a] = value * all_reals(model.inverse_pivot[a])
    slopes[size] = all_reals(0)
    for k in range(model.absorbed):
        value = all_reals(0)
        for a in range(size):
            value = value + slopes[a] * all_reals(model.border[k * width + a])
        effects[k] = effects[k] - value * all_reals(model.inverse_count[k])
    explained[0] = total


cdef void fit_lanes(
    const Model *model, reals *sums, reals *effects, reals *slopes, reals *fitted, reals *explained, reals *expected
) noexcept nogil:
    """Fit W from its sums by group, which become the residual's. On entry the covariates' slopes hold their
    products with W. ``expected`` is the sum of the fitted values over the treated."""
    cdef Py_ssize_t k, a, terms = model.terms.count, covariates = model.covariates
    cdef const int32_t *columns
    cdef reals *covariate_slopes = slopes + model.indicators
    cdef reals value, total = all_reals(0)
    memset(effects, 0, sizeof(reals) * model.absorbed)
    memset(slopes, 0, sizeof(reals) * model.indicators)
    slopes[model.size] = all_reals(0)
    for k in range(model.present):
        columns, value = model.columns + k * terms, sums[k]
        effects[columns[0]] = effects[columns[0]] + value
        for a in range(1, terms):
            slopes[columns[a]] = slopes[columns[a]] + value
    solve(model, effects, slopes, explained)
    for k in range(model.present):
        columns = model.columns + k * terms
        value = effects[columns[0]]
        for a in range(1, terms):
            value = value + slopes[columns[a]]
        fitted[model.group[k]] = value
        total = total + value * all_reals(model.treated[k])
        value = sums[k] - value * all_reals(model.observed[k])
        for a in range(covariates):
            value = value - covariate_slopes[a] * all_reals(model.covariate_sums[k * covariates + a])
        sums[k] = value
    for a in range(covariates):
        total = total + covariate_slopes[a] * all_reals(model.covariate_treated[a])
    expected[0] = total


cdef int new_model(Model *model, Scratch scratch, terms, const int32_t[::1] chosen, Py_ssize_t groups) except -1:
    read_terms(&model.terms, terms)
    model.absorbed = model.terms.fields[0].levels
    model.indicators = sum([model.terms.fields[term].levels - 1 for term in range(1, model.terms.count)])
    model.covariates = chosen.shape[0]
    model.chosen = &chosen[0] if model.covariates else NULL
    model.size = model.indicators + model.covariates
    model.group = <int32_t *>scratch.take(4 * groups)
    model.columns = <int32_t *>scratch.take(4 * groups * model.terms.count)
    model.observed = <double *>scratch.take(8 * groups)
    model.treated = <double *>scratch.take(8 * groups)
    model.covariate_sums = <double *>scratch.take(8 * groups * model.covariates)
    model.covariate_treated = <double *>scratch.take(8 * model.covariates)
    model.inverse_count = <double *>scratch.take(8 * model.absorbed)
    model.border = <double *>scratch.take(8 * model.absorbed * (model.size + 1))
    model.gram = <double *>scratch.take(8 * (model.size + 1) * (model.size + 1))
    model.inverse_pivot = <double *>scratch.take(8 * model.size)
    return 0


def fit_scores(
    tally, terms, const int32_t[::1] chosen, const double[::1] shifts, double weight, const int32_t[::1] cancel,
    double[:, ::1] statistic, double[:, ::1] residual_squares, int32_t[::1] rank, double[:, :, ::1] projected,
    double[:, :, :] scores,
):
    """Fit W = weight * Y - shift * A in each trial of an inputs.Tally; a column is a response with a shift.

    Gives T = Z'r / 2, r'r and the model's rank. Unless None, ``projected[trial, group, column]`` receives the sum
    of r over the root of the group's size, and ``scores[trial, column, participant]`` r itself.
    """
    cdef const int32_t[:, :, ::1] counts = tally.counts
    cdef const double[:, :, :, ::1] sums = tally.sums
    cdef const double[:, ::1] squares = tally.squares
    cdef const double[:, :, :, ::1] covariate_sums = tally.covariate_sums
    cdef const double[:, :, ::1] products = tally.products
    cdef const int32_t[:, ::1] group_strata = tally.group_strata
    cdef const int32_t[:, ::1] groups = tally.groups
    cdef const uint8_t[:, ::1] cells = tally.cells
    cdef const double[:, :, ::1] responses = tally.responses
    cdef const double[:, :, ::1] covariates = tally.covariates
    cdef Py_ssize_t n = tally.n, group_count = counts.shape[1], columns = statistic.shape[1]
    cdef Py_ssize_t t, k, j, g, i, first, lanes, lane, column, response
    cdef bint projects = projected is not None, lists = scores is not None
    cdef Scratch scratch = Scratch()
    cdef Model model
    new_model(&model, scratch, terms, chosen, group_count)
    cdef reals *group_sums = <reals *>scratch.take(sizeof(reals) * group_count)
    cdef reals *fitted = <reals *>scratch.take(sizeof(reals) * group_count)
    cdef reals *effects = <reals *>scratch.take(sizeof(reals) * model.absorbed)
    cdef reals *slopes = <reals *>scratch.take(sizeof(reals) * (model.size + 1))
    cdef double *scale = <double *>scratch.take(8 * group_count)
    cdef double *covariate_slopes = <double *>(slopes + model.indicators)
    cdef reals explained, expected
    cdef double treated_sum[REALS]
    cdef double total_squares[REALS]
    cdef double magnitude[REALS]
    cdef const double *by_arm
    cdef double shift, treated, total, left, value
    with nogil:
        for t in range(counts.shape[0]):
            if is_set(&cancel[0]):
                break
            lay_out(&model, &counts[t, 0, 0], &group_strata[t % group_strata.shape[0], 0], group_count)
            treated = 0
            for k in range(model.present):
                g = model.group[k]
                treated += model.treated[k]
                scale[k] = 1 / sqrt(model.observed[k] + counts[t, g, 2] + counts[t, g, 3])
            for j in range(model.covariates):
                by_arm, total = &covariate_sums[t, chosen[j], 0, 0], 0
                for k in range(model.present):
                    g = model.group[k]
                    model.covariate_sums[k * model.covariates + j] = by_arm[2 * g] + by_arm[2 * g + 1]
                    total += by_arm[2 * g + 1]
                model.covariate_treated[j] = total
            factorise(&model, &products[t, 0, 0] if model.covariates else NULL, products.shape[2])
            rank[t] = model.rank
            if projects:
                memset(&projected[t, 0, 0], 0, 8 * group_count * columns)
            memset(group_sums, 0, sizeof(reals) * model.present)
            memset(slopes, 0, sizeof(reals) * model.size)
            first = 0
            while first < columns:
                lanes = min(<Py_ssize_t>REALS, columns - first)
                for lane in range(lanes):
                    response, shift = (first + lane) // shifts.shape[0], shifts[(first + lane) % shifts.shape[0]]
                    by_arm, total = &sums[t, response, 0, 0], 0
                    for k in range(model.present):
                        g = model.group[k]
                        total += by_arm[2 * g + 1]
                        (<double *>group_sums)[k * REALS + lane] = (
                            weight * (by_arm[2 * g] + by_arm[2 * g + 1]) - shift * model.treated[k]
                        )
                    for j in range(model.covariates):
                        covariate_slopes[j * REALS + lane] = (
                            weight * products[t, chosen[j], products.shape[1] + response]
                            - shift * model.covariate_treated[j]
                        )
                    treated_sum[lane] = weight * total - shift * treated
                    magnitude[lane] = weight * weight * squares[t, response] + shift * shift * treated
                    total_squares[lane] = magnitude[lane] - 2 * weight * shift * total
                fit_lanes(&model, group_sums, effects, slopes, fitted, &explained, &expected)
                for lane in range(lanes):
                    column = first + lane
                    left = total_squares[lane] - (<double *>&explained)[lane]
                    if left <= NO_RESIDUAL * magnitude[lane]:
                        statistic[t, column] = residual_squares[t, column] = 0
                        for i in range(n if lists else 0):
                            scores[t, column, i] = 0
                        continue
                    statistic[t, column] = treated_sum[lane] - (<double *>&expected)[lane]
                    residual_squares[t, column] = left
                    for k in range(model.present if projects else 0):
                        projected[t, model.group[k], column] = (<double *>group_sums)[k * REALS + lane] * scale[k]
                    response, shift = column // shifts.shape[0], shifts[column % shifts.shape[0]]
                    for i in range(n if lists else 0):
                        value = 0
                        if cells[t, i] < 2:
                            value = weight * responses[response, t, i] - shift * cells[t, i]
                            value -= (<double *>fitted)[groups[t, i] * REALS + lane]
                            for j in range(model.covariates):
                                value -= covariate_slopes[j * REALS + lane] * covariates[chosen[j], t, i]
                        scores[t, column, i] = value
                first += REALS
