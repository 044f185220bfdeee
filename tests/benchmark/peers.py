"""The same regressions in statsmodels, on one trial of the benchmark's size."""

import numpy as np
from scipy import special

from tests.benchmark.work import PREVALENCES, PROGNOSIS, N


def statsmodels_fit(model):
    """A function that fits it, with its standard errors."""
    import statsmodels.api as sm
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rng = np.random.default_rng(1)
    x = (rng.random((N, 6)) < [*PREVALENCES, 0.5]).astype(float)
    predictor, with_intercept = 0.7 + x[:, :5] @ list(PROGNOSIS.values()), sm.add_constant(x)
    events = rng.random(N) < special.expit(predictor)
    categories = np.digitize(predictor + rng.logistic(size=N), [-2, -1, -0.5, 0, 0.5, 1.5])
    counts = rng.poisson(np.exp(predictor) * rng.gamma(2, 0.5, N))
    times = rng.exponential(np.exp(-predictor))
    return {
        "logistic": lambda: sm.Logit(events, with_intercept).fit(disp=0).bse,
        "proportional odds": lambda: OrderedModel(categories, x, distr="logit").fit(method="bfgs", disp=0).bse,
        "negative binomial": lambda: sm.NegativeBinomial(counts, with_intercept).fit(disp=0).bse,
        "Cox": lambda: sm.PHReg(np.minimum(times, 1), x, times < 1, ties="efron").fit().bse,
    }[model]
