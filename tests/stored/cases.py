"""The models whose scores version 0.1.0 wrote to cache_v1, each with `score(model, 3)`."""

import numpy as np
import pandas as pd
import pymc as pm

import tvpzoo as tz

DATA = pd.DataFrame({"y": np.sin(np.arange(30.0) ** 2), "x": 2 + np.cos(np.arange(30.0))}).round(3)


class Student(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        return pm.InverseGamma(f"{name}_variance", 3.0, 0.5, dims=dims)


class Logistic(tz.families.Family):
    def distribution(self, predictor):
        return pm.Logistic.dist(predictor, 0.5)


class Opaque(tz.families.Family):
    def distribution(self, predictor):
        return pm.CustomDist.dist(predictor, logp=lambda y, mean: -0.5 * (y - mean) ** 2)


# name: (the model, which of its three scores are still right)
CASES = {
    "user's prior": (lambda: tz.models.regression("y ~ x", DATA, prior=Student()), [1, 1, 1]),
    "user's prior, SV": (
        lambda: tz.models.regression("y ~ x", DATA, prior=Student(), sv=True),
        [1, 1, 1],
    ),
    "user's family": (lambda: tz.models.ridge("y ~ x", DATA, family=Logistic()), [1, 1, 1]),
    "refitted": (lambda: tz.models.ridge("y ~ scale(x)", DATA), [1, 1, 1]),
    "VAR": (lambda: tz.models.var(DATA, 1, prior="ridge", sv=False), [1, 1, 1]),
    "outlier": (
        lambda: tz.models.ridge("y ~ 1", DATA.assign(y=DATA["y"].mask(DATA.index == 29, 20))),
        [1, 1, 0],
    ),
    "opaque family": (lambda: tz.models.ridge("y ~ x", DATA, family=Opaque()), [0, 0, 0]),
    "leak": (lambda: tz.models.ridge("y ~ I(x / x.iloc[-1])", DATA), [0, 0, 0]),
}


def second_backtest(cache):
    """It wrote cache_v2, and its result is backtest_v2.nc."""
    model = tz.models.regression("y ~ lag(x, 2)", DATA, sv=True, prior="former_default")
    options = {"draws": 20, "tune": 20, "thin": 1, "random_seed": 1, "cores": 1}
    options |= {"add_baselines": False, "progressbar": False}
    return tz.backtest(model, last=2, horizons=(1, 2), cache=cache, **options)
