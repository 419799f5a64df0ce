"""Priors written straight from their definitions, for importance sampling on the dense Gaussian."""

import numpy as np

from tests.helpers import dense_covariance, dense_log_density
from tvpzoo import priors


def _gamma(rng, shape, rate, size):
    return rng.gamma(shape, 1 / rate, size)


def _triple_gamma(rng, n, p):
    a, c = rng.beta(5, 10, (n, 1)) / 2, rng.beta(5, 2, (n, 1)) / 2
    tau = rng.gamma(c) / rng.gamma(a) * a / c
    return tau * rng.f(2 * a, 2 * c, (n, p))


def _double_gamma(rng, n, p):
    a = _gamma(rng, 5, 50, (n, 1))
    return 2 / _gamma(rng, 2, 0.5, (n, 1)) * _gamma(rng, a, a, (n, p))


def _student(rng, n, p):
    return _gamma(rng, 0.5, 0.5, (n, 1)) / _gamma(rng, 0.5, 0.5, (n, p))


# name: (our prior, a draw of the prior variances)
CASES = {
    "ridge": (priors.Ridge(), lambda rng, n, p: np.full((n, p), 0.05)),
    "conjugate": (priors.Ridge(0.5, conjugate=True), lambda rng, n, p: np.full((n, p), 0.5)),
    "lasso": (
        priors.Lasso(tau_prior=(2, 0.5)),
        lambda rng, n, p: 2 / _gamma(rng, 2, 0.5, (n, 1)) * rng.exponential(size=(n, p)),
    ),
    "double_gamma": (priors.DoubleGamma(tau_prior=(2, 0.5)), _double_gamma),
    "triple_gamma": (priors.TripleGamma(), _triple_gamma),
    "horseshoe": (priors.Horseshoe(), lambda rng, n, p: rng.f(1, 1, (n, 1)) * rng.f(1, 1, (n, p))),
    "inverse_gamma": (priors.InverseGamma(1.0, 0.05), lambda rng, n, p: np.full((n, p), 10.0)),
    "gaussian_slab": (priors.SpikeSlab("gaussian"), lambda rng, n, p: np.ones((n, p))),
    "student_slab": (priors.SpikeSlab(), _student),
}


def prior_draws(name, X, n=200_000):
    """v, theta, sigma2 and the classes. Draws too wide to have any likelihood are capped."""
    rng, p, variance = np.random.default_rng(7), X.shape[1], CASES[name][1]
    sigma2 = _gamma(rng, 5, 10 / 3, n) / rng.gamma(2.5, size=n)
    with np.errstate(divide="ignore", over="ignore"):
        v, theta = variance(rng, n, p), variance(rng, n, p) * rng.normal(size=(n, p)) ** 2
    if name == "inverse_gamma":
        theta = 0.05 / rng.gamma(1.0, size=(n, p))
    if name == "conjugate" or name.endswith("slab"):
        v, theta = v * sigma2[:, None], theta * sigma2[:, None]
    state = np.full((n, p), 2)
    if name.endswith("slab"):
        dynamic = rng.random((n, p)) < rng.beta(1, 2, (n, 1))
        state = np.where(dynamic, 2, rng.random((n, p)) < rng.random((n, 1)))
    return np.fmin(v, 1e10) * (state > 0), np.fmin(theta, 1e10) * (state > 1), sigma2, state


def log_weights(y, X, v, theta, sigma2):
    """The likelihood of each prior draw, and the posterior mean of beta given it."""
    covariance = dense_covariance(X, v, theta, sigma2[:, None] * np.ones(len(y)))
    solved = np.linalg.solve(covariance, np.tile(y[:, None], (len(v), 1, 1)))[..., 0]
    return dense_log_density(y, covariance), v * (solved @ X)
