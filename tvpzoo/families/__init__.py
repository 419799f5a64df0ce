"""Distributions of the outcome given the predictor x_t beta_t.

Pass one as ``family=``, or its name for the defaults. An option left at None is learned, and a
number fixes it.
"""

from tvpzoo.families.base import Family
from tvpzoo.families.binary import Logit, Probit
from tvpzoo.families.counts import NegativeBinomial, Poisson
from tvpzoo.families.gaussian import Gaussian
from tvpzoo.families.student_t import StudentT
from tvpzoo.families.volatility import StochasticVolatility

__all__ = [
    "Family",
    "Gaussian",
    "Logit",
    "NegativeBinomial",
    "Poisson",
    "Probit",
    "StochasticVolatility",
    "StudentT",
]
