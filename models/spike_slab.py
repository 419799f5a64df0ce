"""Spike and slab.

Prior:
    Each coefficient is exactly zero, fixed or dynamic; what is included has a Student-t slab.
Choose it:
    When the question is which coefficients drift, and you want it answered by probabilities.
Options:
    slab, sampler, tau, b, shape, tau_shape, pi_delta, pi_gamma and their priors.
Reference:
    Frühwirth-Schnatter and Wagner (2010).
"""

import tvpzoo as tz

if __name__ == "__main__":
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.spike_slab(formula, tz.datasets.us_macro())
    idata = tz.sample(model, random_seed=1)
    print(tz.classify(model, idata).round(2))
