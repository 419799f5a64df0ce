"""Horseshoe.

Prior:
    sqrt(theta_j) ~ N(0, tau psi_j), psi_j and tau ~ F(1, 1); the same for beta_j.
Choose it:
    For strong shrinkage with no shape to learn. It is the triple gamma at a = c = 1/2.
Options:
    tau, beta.
Reference:
    Carvalho, Polson and Scott (2010).
"""

import arviz as az

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.horseshoe(formula, tz.datasets.us_macro(), sv=True)
    idata = tz.sample(model, random_seed=1)
    print(az.summary(idata, var_names=["beta", "theta"]))
