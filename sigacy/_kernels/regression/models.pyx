"""The regression models as one module, in plain C for any processor. They trust what __init__.py has checked.

The words used in every part:

participant  one person of the trial
member       an observed participant
pattern      the members who share an arm and all their covariates, and so a linear predictor
row          a pattern that is not set aside, and so has a row in the design matrix
intercept    the parameter of one level of the first term, or the one constant if that term has few levels
column       any other variable of the design: a level's indicator, a numeric covariate, or the arm
parameters   the intercepts, the columns' coefficients with the treatment's last, and then the model's own

An object's arrays are working memory, sized for any trial of the batch. Each trial writes what it reads.
"""

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isfinite, isnan, log, log1p, sqrt  # no-cython-lint
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t  # no-cython-lint
from libc.string cimport memcpy, memset  # no-cython-lint

cimport cython  # no-cython-lint

import math  # no-cython-lint

import numpy as np  # no-cython-lint

from sigacy._kernels.regression.arrays import Status

cdef int8_t CONVERGED = Status.CONVERGED
cdef int8_t COLLINEAR = Status.COLLINEAR
cdef int8_t SEPARATED = Status.SEPARATED
cdef int8_t NOT_CONVERGED = Status.NOT_CONVERGED
cdef int8_t CANCELLED = Status.CANCELLED

cdef enum:
    NONE = -1  # in place of an index
    CONTROL = 0
    TREATMENT = 1
    ARMS = 2

include "vectors.pxi"
include "patterns.pxi"
include "equations.pxi"
include "design.pxi"
include "newton.pxi"
include "logistic.pxi"
include "standardized.pxi"
include "proportional_odds.pxi"
include "null_odds.pxi"
include "rising_products.pxi"
include "negative_binomial.pxi"
include "quantiles.pxi"
include "risk_sets.pxi"
include "cox.pxi"
