"""Pictures. Each function returns matplotlib axes: one, or an array for a grid.

Unless the legend says otherwise, bands are the pointwise 50% and 95% intervals, the line is the median,
and the data are black. The legend is beneath the panels, or inside the first if you pass ``ax``.
"""

from tvpzoo.plot.backtest import calibration, gain
from tvpzoo.plot.choice import classification, dynamic_count, marginal_density, profile, profile_2d
from tvpzoo.plot.decomposition import components, residuals
from tvpzoo.plot.durations import survival
from tvpzoo.plot.impact import impact
from tvpzoo.plot.multivariate import connectedness, correlations, history, irf, network
from tvpzoo.plot.nowcast import news, nowcast
from tvpzoo.plot.prediction import fit, forecast, lpds
from tvpzoo.plot.states import movement, paths, volatility

__all__ = [
    "calibration",
    "classification",
    "components",
    "connectedness",
    "correlations",
    "dynamic_count",
    "fit",
    "forecast",
    "gain",
    "history",
    "impact",
    "irf",
    "lpds",
    "marginal_density",
    "movement",
    "network",
    "news",
    "nowcast",
    "paths",
    "profile",
    "profile_2d",
    "residuals",
    "survival",
    "volatility",
]
