"""Double gamma.

Prior:
    sqrt(theta_j) ~ N(0, tau psi_j), psi_j ~ G(a, a); the same for beta_j.
Choose it:
    When most coefficients are constant. It is shrinkTVP's default.
Options:
    a, tau, a_prior, tau_prior, beta.
Reference:
    Bitto and Frühwirth-Schnatter (2019).
"""

import arviz as az

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.double_gamma(formula, tz.datasets.us_macro(), sv=True)
    idata = tz.sample(model, random_seed=1)
    print(az.summary(idata, var_names=["beta", "theta"]))
