"""Each row's likelihood as a Gaussian response with a precision, given a draw of its latent variables.

Student-t errors have gamma weights, and a probit has utilities. Binomial and negative binomial outcomes
have a likelihood exp(y psi) / (1 + exp(psi))^b in the log odds psi. Given omega ~ PG(b, psi), that is the
likelihood of the response (y - b / 2) / omega with the precision omega (Polson, Scott and Windle 2013).
"""

import math

import numpy as np

from tvpzoo.families.counts import PoissonOutcome
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point, Source

_TERMS = 24


def polya_gamma(rng: np.random.Generator, b: Floats, c: Floats) -> Floats:
    """Draw PG(b, c) for any positive b, as the sum over k of G(b, 1) / (2 pi^2 (k - 1/2)^2 + c^2 / 2).

    One gamma variable with the same mean and variance stands for all the later terms. Those carry about
    a millionth of the third cumulant at most.
    """
    c = np.abs(c)
    terms = _TERMS + 2 * int(min(c.max(initial=0.0), 100.0))
    weights = 1.0 / (2.0 * np.pi**2 * (np.arange(terms) + 0.5) ** 2 + 0.5 * c[:, None] ** 2)
    first = (rng.standard_gamma(b[:, None], weights.shape) * weights).sum(axis=1)
    # The sums of the later weights and of their squares, as integrals by the midpoint rule
    x = np.maximum(c / (2.0 * np.pi * terms), 1e-3)
    mean = np.arctan(x) / x / (2.0 * np.pi**2 * terms)
    variance = (np.arctan(x) - x / (1.0 + x**2)) / x**3 / (8.0 * np.pi**4 * terms**3)
    return first + rng.standard_gamma(b * mean**2 / variance) * variance / mean


def _is_binomial(equation: Equation[Outcome]) -> bool:
    return equation.likelihood.mean_name == "probability" and "trials" in equation.rows.extras


def _is_negative_binomial(equation: Equation[Outcome]) -> bool:
    likelihood = equation.likelihood
    return isinstance(likelihood, PoissonOutcome) and "alpha" in likelihood.scalars


def has_gaussian_rows(equation: Equation[Outcome]) -> bool:
    """Say whether any latent variables make the likelihood exactly Gaussian. For a Poisson none do."""
    return (
        equation.likelihood.view().exact
        or _is_binomial(equation)
        or _is_negative_binomial(equation)
    )


def gaussian_rows(
    equation: Equation[Outcome], point: Point, source: Source
) -> tuple[Floats, Floats]:
    """Return a response that estimates each row's predictor, and its precision, which is 0 if unobserved."""
    rows = equation.rows
    if _is_binomial(equation):
        b, shift = rows.extras["trials"], 0.0
    elif _is_negative_binomial(equation):
        alpha = equation.likelihood.scalars["alpha"].get(point)
        b, shift = rows.y + alpha, math.log(alpha)
    else:
        return equation.likelihood.view().observe(equation, point, source)
    omega = polya_gamma(source.rng, b * rows.observed, equation.predictor(point) - shift)
    return (rows.y - 0.5 * b) / np.where(omega > 0.0, omega, np.inf) + shift, omega
