# The score r is the least-squares residual of a response W, and 0 for a participant with no outcome. A "column" is
# one response Y with one shift b, W = Y - b A, where A is 1 for treatment. The shift varies fastest.

cdef enum:
    LISTED_TOGETHER = 16  # trials, whose rows of a transposed output all stay in the first-level cache


def shift_sums(
    const double[:, :, :, ::1] sums, const double[:, ::1] treated, const double[::1] shifts, double weight,
    double[:, :, ::1] out,
):
    """The sums of W = weight * Y - b A by cell.

    sums     [response, cell, arm, trial]: of Y
    treated  [cell, trial]: the treated participants with an outcome
    out      [column, cell, trial]
    """
    cdef Py_ssize_t response, k, cell, t
    cdef const double *on_control
    cdef const double *on_treatment
    cdef const double *count
    cdef double *total
    cdef double shift
    with nogil:
        for response in range(sums.shape[0]):
            for k in range(shifts.shape[0]):
                shift = shifts[k]
                for cell in range(sums.shape[1]):
                    on_control, on_treatment = &sums[response, cell, 0, 0], &sums[response, cell, 1, 0]
                    count, total = &treated[cell, 0], &out[response * shifts.shape[0] + k, cell, 0]
                    for t in range(sums.shape[3]):
                        total[t] = weight * (on_control[t] + on_treatment[t]) - shift * count[t]


def project_scores(
    const double[:, :, ::1] sums, const double[:, ::1] observed, const double[:, ::1] varies, double[:, :, ::1] fitted
):
    """The projection of r on the cells: its sum in each.

    sums      [column, cell, trial]: of W, less what any covariates explain
    observed  [cell, trial]: the participants with an outcome
    varies    [column, trial]: 1, or 0 where the fit leaves nothing but rounding error
    fitted    [column, cell, trial]: the fitted value in the cell, which becomes the sum of r
    """
    cdef Py_ssize_t column, cell, t
    cdef const double *total
    cdef const double *count
    cdef const double *kept
    cdef double *value
    with nogil:
        for column in range(sums.shape[0]):
            kept = &varies[column, 0]
            for cell in range(sums.shape[1]):
                total, count, value = &sums[column, cell, 0], &observed[cell, 0], &fitted[column, cell, 0]
                for t in range(sums.shape[2]):
                    value[t] = kept[t] * (total[t] - value[t] * count[t])


def list_scores(
    const double[:, :, ::view.contiguous] responses, const double[::1] shifts, double weight,
    const uint8_t[:, ::1] treated, const uint8_t[:, ::1] observed, const int32_t[:, :, ::view.contiguous] cells,
    const int32_t[:, ::1] bundles, const double[:, :, ::1] fitted, const double[:, :, ::view.contiguous] covariates,
    const double[:, :, ::1] slopes, const double[:, ::1] varies, double[:, :, :] out,
):
    """Every participant's score: r = weight * Y - b A - the fitted values of their cells - slopes'covariates.

    responses          [response, participant, trial]
    treated, observed  [participant, trial]; ``observed`` is None if all are
    cells              [bundle, participant, trial], numbered from 0 within each bundle
    bundles            for each bundle that has fitted values: its place in ``cells``, and its first cell in ``fitted``
    fitted             [column, cell, trial]
    covariates         [covariate, participant, trial]
    slopes             [column, covariate, trial]
    varies             [column, trial]: 1, or 0 where the fit leaves nothing but rounding error
    out                [column, participant, trial], which may be a transposed view
    """
    cdef Py_ssize_t column, response, first, width, i, k, t, trials = treated.shape[1]
    cdef Py_ssize_t step = out.strides[2] // sizeof(double)
    cdef bint anyone_missing = observed is not None
    cdef double score[LISTED_TOGETHER]
    cdef const double *values
    cdef const double *kept
    cdef const uint8_t *flags
    cdef const int32_t *cell
    cdef double *place
    cdef double shift
    with nogil:
        for column in range(out.shape[0]):
            response, shift, first = column // shifts.shape[0], shifts[column % shifts.shape[0]], 0
            while first < trials:
                width, kept = min(<Py_ssize_t>LISTED_TOGETHER, trials - first), &varies[column, first]
                for i in range(out.shape[1]):
                    values, flags = &responses[response, i, first], &treated[i, first]
                    for t in range(width):
                        score[t] = weight * values[t] - shift * flags[t]
                    for k in range(bundles.shape[0]):
                        cell, values = &cells[bundles[k, 0], i, first], &fitted[column, bundles[k, 1], first]
                        for t in range(width):
                            score[t] -= values[cell[t] * trials + t]
                    for k in range(covariates.shape[0]):
                        subtract_product(score, &slopes[column, k, first], &covariates[k, i, first], width)
                    if anyone_missing:
                        flags = &observed[i, first]
                        for t in range(width):
                            score[t] *= flags[t]
                    place = &out[column, i, first]
                    for t in range(width):
                        place[t * step] = kept[t] * score[t]
                first += width


def sum_powers(const double[:, :, ::1] values, const uint8_t[:, ::1] treated, double[:, :, ::1] out):
    """Sums over the participants of x^2, of x^2 on treatment, and of x^3.

    values   [column, participant, trial]: x
    treated  [participant, trial]
    out      [3, column, trial]: zeros, which receive the sums
    """
    cdef Py_ssize_t column, i, t
    cdef const double *x
    cdef const uint8_t *flags
    cdef double *squares
    cdef double *on_treatment
    cdef double *cubes
    with nogil:
        for column in range(values.shape[0]):
            squares, on_treatment, cubes = &out[0, column, 0], &out[1, column, 0], &out[2, column, 0]
            for i in range(values.shape[1]):
                x, flags = &values[column, i, 0], &treated[i, 0]
                for t in range(values.shape[2]):
                    squares[t] += x[t] * x[t]
                for t in range(values.shape[2]):
                    on_treatment[t] += x[t] * x[t] * flags[t]
                for t in range(values.shape[2]):
                    cubes[t] += x[t] * x[t] * x[t]
