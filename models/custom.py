"""Your own model, here with Laplace errors.

Prior:
    Whatever your function `build` says. Each tz.term in it takes any of this package's priors.
Choose it:
    When no factory has the likelihood or the link that you need, and you want to forecast, score or
    backtest the model beside the factories' own.
Options:
    build, which makes the model for any rows of the table; outcome; time.
Reference:
    "Forecasting and scoring your own model" in docs/extending.md.
"""

import pandas as pd
import pymc as pm

import tvpzoo as tz


def build(table: pd.DataFrame) -> pm.Model:
    """Return the model of these rows. The first only feeds the lag."""
    with pm.Model() as model:
        mean = tz.term("mean", "lag(inf, 1)", table, scale=3.0)
        pm.Laplace("inf", mean, pm.HalfNormal("b", 2.0), observed=table["inf"][1:])
    return model


if __name__ == "__main__":
    model = tz.models.custom(build, tz.datasets.us_macro(), outcome="inf")
    idata = tz.sample(model, random_seed=1)
    print(tz.summary(model, idata))
    print(tz.bands(tz.forecast(model, idata, 4, random_seed=1)["y"]))
