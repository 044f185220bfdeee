import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._kernels.regression.arrays import Covariates, Fits, Risks

class Model:
    def fit_batch(self, fits: Fits, cancel: Indices) -> None: ...

class StandardizedLogistic(Model):
    def __init__(self, covariates: Covariates, events: Floats, risks: Risks) -> None: ...

class ProportionalOdds(Model):
    def __init__(self, covariates: Covariates, categories: Indices, category_count: int) -> None: ...

class NegativeBinomial(Model):
    def __init__(self, covariates: Covariates, counts: Floats, exposure: Floats, dispersion: Floats) -> None: ...

class Cox(Model):
    def __init__(self, covariates: Covariates, times: Floats, events: Flags, order: NDArray[np.int64]) -> None: ...
