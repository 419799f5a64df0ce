"""Sparse time-varying parameter models for PyMC."""

from tvpzoo import datasets, families, kalman, models, plot, priors, shrinkage, steps
from tvpzoo._version import __version__
from tvpzoo.analysis.classify import classify
from tvpzoo.analysis.covariance import covariance
from tvpzoo.analysis.forecast import forecast
from tvpzoo.analysis.impulse import connectedness, explosive, fevd, irf
from tvpzoo.analysis.log_likelihood import log_likelihood
from tvpzoo.analysis.lpds import lpds
from tvpzoo.analysis.model_space import model_space
from tvpzoo.analysis.simulate import simulate
from tvpzoo.sampling.assemble import gibbs_step
from tvpzoo.sampling.sample import sample

__all__ = [
    "__version__",
    "classify",
    "connectedness",
    "covariance",
    "datasets",
    "explosive",
    "families",
    "fevd",
    "forecast",
    "gibbs_step",
    "irf",
    "kalman",
    "log_likelihood",
    "lpds",
    "model_space",
    "models",
    "plot",
    "priors",
    "sample",
    "shrinkage",
    "simulate",
    "steps",
]
