"""Bayesian lasso.

Prior:
    sqrt(theta_j) ~ N(0, tau psi_j), psi_j ~ Exp(1); the same for beta_j.
Choose it:
    When many coefficients may drift a little. Its light tail also shrinks the large ones.
Options:
    tau, tau_prior, beta.
Reference:
    Belmonte, Koop and Korobilis (2014).
"""

import arviz as az

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.lasso(formula, tz.datasets.us_macro(), sv=True)
    idata = tz.sample(model, random_seed=1)
    print(az.summary(idata, var_names=["beta", "theta"]))
