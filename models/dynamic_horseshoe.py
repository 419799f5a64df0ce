"""Dynamic horseshoe.

Prior:
    The horseshoe, with a variance for each increment whose log is a heavy-tailed AR(1).
Choose it:
    When coefficients rest for long spells and then jump or move in bursts.
Options:
    tau, phi, phi_prior, beta.
Reference:
    Kowal, Matteson and Ruppert (2019).
"""

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.dynamic_horseshoe(formula, tz.datasets.us_macro())
    idata = tz.sample(model, random_seed=1)
    print(abs(idata.posterior["beta_t"].diff("time")).mean(("chain", "draw")).idxmax("time"))
