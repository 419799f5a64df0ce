"""Pictures. Each function returns matplotlib axes: one, or an array for a grid.

Bands are the pointwise 50% and 95% intervals, and the line is the median.
"""

from tvpzoo.plot.choice import classification, dynamic_count, marginal_density, profile, profile_2d
from tvpzoo.plot.multivariate import connectedness, correlations, irf
from tvpzoo.plot.prediction import fit, forecast, lpds
from tvpzoo.plot.states import movement, paths, volatility

__all__ = [
    "classification",
    "connectedness",
    "correlations",
    "dynamic_count",
    "fit",
    "forecast",
    "irf",
    "lpds",
    "marginal_density",
    "movement",
    "paths",
    "profile",
    "profile_2d",
    "volatility",
]
