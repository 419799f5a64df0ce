"""Inverse gamma.

Prior:
    theta_j ~ IG(0.001, 0.001) and beta_j ~ N(0, 10).
Choose it:
    To match older work, or as the baseline that shrinkage should beat. It keeps every theta_j
    away from zero, so constant coefficients appear to drift.
Options:
    shape, scale, beta.
Reference:
    Discussed in section 2.2 of Frühwirth-Schnatter and Knaus.
"""

import arviz as az

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.inverse_gamma(formula, tz.datasets.us_macro())
    idata = tz.sample(model, random_seed=1)
    print(az.summary(idata, var_names=["beta", "theta"]))
