"""The identified shocks that alone may meet a scenario's conditions, at each date of a forecast.

A path's errors are R_t e_t, for standard normal e_t. Identified shocks with the impacts P_t are
G_t' e_t, where G_t = R_t' (R_t R_t')^-1 P_t has orthonormal columns. So the rest of e_t is
independent of them, whether or not a scheme identifies it, and it can be left as it was drawn.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm

from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.multivariate.dynamics import Dynamics
from tvpzoo.analysis.multivariate.identify import Generalized
from tvpzoo.analysis.multivariate.method import Identification, choose_scheme
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.var_course import GaussianPath


class NamedShocks(NamedTuple):
    """P_t by step, each (draw, series, shock), and G_t as (draw, step, the path's shock, shock).

    `weight` is how much each draw counts under the identification. It is zero without such shocks.
    """

    impacts: list[Floats]
    directions: Floats
    weight: Floats


class Intervention:
    """Some shocks of a fit, identified as `tvpzoo.irf` identifies them."""

    def __init__(
        self,
        model: pm.Model,
        idata: Fit,
        shocks: Names,
        method: str | None,
        options: Identification,
    ) -> None:
        self.var = Dynamics(model, idata, None, "forecast")
        self.scheme, self.columns, self.rng = choose_scheme(
            self.var, method, shocks, options, argument="shocks", default="cholesky"
        )
        if isinstance(self.scheme, Generalized):
            raise ValueError(
                "Generalized shocks overlap, so some cannot move while the others stay as they are. "
                "Pass method='cholesky', signs= or instrument=, or leave shocks= out to let every "
                "shock meet the conditions."
            )
        self.columns = list(dict.fromkeys(self.columns))
        self.names = [self.scheme.shocks[j] for j in self.columns]

    def along(self, path: GaussianPath, dates: list[str]) -> NamedShocks:
        """Identify the shocks at the first steps of a path, which have these dates.

        Each step has its own coefficients and covariance. The draws count as they do in the impulse
        responses at the last date of the data, which under signs is by their share of rotations.
        """
        var, scheme = self.var, self.scheme
        (last,) = var.positions
        source, _ = scheme.posterior(var.at(last), self.rng, f"at {var.label(last)}")
        impacts, directions = [], []
        exists = np.ones(len(source), dtype=bool)
        for t, date in enumerate(dates):
            moment = var.at(t, path.states)
            every, found = scheme.impacts(moment)
            exists &= found
            scheme.require_enough(exists[source], f"by {date}")
            impacts.append(every[..., self.columns])
            R, P = (np.linalg.solve(moment.root, each) for each in (path.roots[t], impacts[-1]))
            directions.append(R.swapaxes(1, 2) @ P)
        weight = np.bincount(source, minlength=len(source)) * exists
        return NamedShocks(impacts, np.stack(directions, axis=1), weight / weight.mean())
