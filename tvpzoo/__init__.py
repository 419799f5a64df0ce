"""Sparse time-varying parameter models for PyMC."""

from tvpzoo import datasets, families, kalman, models, plot, priors, shrinkage, steps
from tvpzoo._version import __version__
from tvpzoo.analysis.backtest.backtest import backtest
from tvpzoo.analysis.backtest.table import backtest_table
from tvpzoo.analysis.classes.classify import classify
from tvpzoo.analysis.classes.model_space import model_space
from tvpzoo.analysis.effects.impact import impact
from tvpzoo.analysis.effects.local_projection import local_projection
from tvpzoo.analysis.fits.log_likelihood import log_likelihood
from tvpzoo.analysis.forecasting.forecast import forecast
from tvpzoo.analysis.forecasting.impute import impute
from tvpzoo.analysis.forecasting.news import news
from tvpzoo.analysis.forecasting.simulate import simulate
from tvpzoo.analysis.forecasting.survival import survival_curves
from tvpzoo.analysis.multivariate.connectedness import connectedness
from tvpzoo.analysis.multivariate.covariance import covariance
from tvpzoo.analysis.multivariate.history import historical_decomposition
from tvpzoo.analysis.multivariate.impulse import explosive, fevd, irf
from tvpzoo.analysis.real_time.filtered import filtered
from tvpzoo.analysis.real_time.update import update
from tvpzoo.analysis.reports.bands import bands
from tvpzoo.analysis.reports.check import check
from tvpzoo.analysis.reports.components import components
from tvpzoo.analysis.reports.loo import loo
from tvpzoo.analysis.reports.summary import summary
from tvpzoo.analysis.saving import load, save
from tvpzoo.analysis.scoring.lpds import lpds
from tvpzoo.models.term import term
from tvpzoo.sampling.assemble import gibbs_step
from tvpzoo.sampling.sample import sample

__all__ = [
    "__version__",
    "backtest",
    "backtest_table",
    "bands",
    "check",
    "classify",
    "components",
    "connectedness",
    "covariance",
    "datasets",
    "explosive",
    "families",
    "fevd",
    "filtered",
    "forecast",
    "gibbs_step",
    "historical_decomposition",
    "impact",
    "impute",
    "irf",
    "kalman",
    "load",
    "local_projection",
    "log_likelihood",
    "loo",
    "lpds",
    "model_space",
    "models",
    "news",
    "plot",
    "priors",
    "sample",
    "save",
    "shrinkage",
    "simulate",
    "steps",
    "summary",
    "survival_curves",
    "term",
    "update",
]
