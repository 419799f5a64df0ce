"""The default prior.

Prior:
    Scaled to the data. sqrt(theta_j) has a double gamma with a light tail, which is tighter for
    lags of y, and beta_j has a horseshoe with a lighter tail. Gaussian errors have outliers.
Choose it:
    First. It needs no thought about units, and its forecasts do not explode.
Options:
    family, sv, time, static, reverting, outliers, exclude.
Reference:
    docs/units.md; Bitto and Frühwirth-Schnatter (2019) for the double gamma.
"""

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.regression(formula, tz.datasets.us_macro(), sv=True)
    print(model.prior)
    print(tz.classify(model, tz.sample(model, random_seed=1)).round(2))
