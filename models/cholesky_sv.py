"""Cholesky stochastic volatility.

Prior:
    Each series is a TVP regression, with SV, on those before it; each row has a triple gamma.
Choose it:
    For the changing covariance of series with mean zero, such as returns. Their order matters.
Options:
    prior, sv, family, static, zero.
Reference:
    Bitto and Frühwirth-Schnatter (2019).
"""

import tvpzoo as tz

if __name__ == "__main__":
    growth = tz.datasets.us_macro()[["gdp", "cons", "inv"]]
    model = tz.models.cholesky_sv(growth - growth.mean())
    idata = tz.sample(model, random_seed=1)
    correlation = tz.covariance(model, idata, correlation=True, dates="2009Q3")
    print(correlation.median(("chain", "draw")).squeeze().to_pandas().round(2))
