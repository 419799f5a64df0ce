"""Ridge.

Prior:
    sqrt(theta_j) and beta_j ~ N(0, tau), with tau = 0.05.
Choose it:
    When you know the scale of the drift and expect all coefficients to share it. The default
    tau also holds beta near zero, so give beta its own prior unless the data are standardised.
Options:
    tau (None learns it), conjugate, tau_prior, beta.
Reference:
    Frühwirth-Schnatter and Wagner (2010).
"""

import arviz as az

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.ridge(formula, tz.datasets.us_macro(), beta=tz.priors.Ridge(10.0))
    idata = tz.sample(model, random_seed=1)
    print(az.summary(idata, var_names=["beta", "theta"]))
