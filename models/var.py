"""TVP-VAR with stochastic volatility.

Prior:
    Each row of the coefficients has its own hierarchy, by default the triple gamma.
Choose it:
    For impulse responses and joint forecasts that change over time. The structural form has
    independent rows, and mixes better. On smooth series limit the drift, or it takes the place of
    the shocks.
Options:
    lags, form, prior, exog, sv, family, static, zero, intercept, own_lag_mean.
Reference:
    Primiceri (2005); Cadonna, Frühwirth-Schnatter and Knaus (2020).
"""

import tvpzoo as tz

if __name__ == "__main__":
    data = tz.datasets.us_macro()[["inf", "unemp", "treas"]]
    model = tz.models.var(data, lags=2, form="structural")
    idata = tz.sample(model, random_seed=1)
    responses = tz.irf(model, idata, 8, shock="treas", size="unit")
    print(responses.median(("chain", "draw")).squeeze().to_pandas().round(2))
