"""The prior of a model that names none. `benchmarks/defaults.py` measures it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tvpzoo.priors.base import BetaPrior, Roles
from tvpzoo.priors.double_gamma import DoubleGamma
from tvpzoo.priors.global_local import (
    GlobalLocal,
    Hierarchy,
)
from tvpzoo.priors.triple_gamma import TripleGamma
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales


@dataclass
class Default(GlobalLocal):
    """A double gamma with fixed a and tau on the drift, and the horseshoe on beta.

    The drift's tail is light, because a heavy one lets drift take the place of the errors. In the
    scaled units, tau is the prior mean of the variance that drift adds to y in one period, over
    that of the errors. The lags of the outcomes share one such allowance, and the other regressors
    another, so more regressors do not bring more drift. A season counts as one regressor.

    Drift on a lag compounds in a forecast. So the prior sd of its root is at most `lag_limit` times
    the unit of its beta, and falls in proportion to the lag's order.
    """

    a: float
    tau: float
    lag_limit: float
    level_variance: float = 1.0
    beta: BetaPrior = "horseshoe"

    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(a=self.a, tau=self.tau)

    def _level_variance(self) -> float:
        return self.level_variance

    def _weigh(self, scales: Scales, roles: Roles, rows: Rows) -> Scales:
        lagged = roles.lags > 0
        group = np.arange(len(lagged)) if roles.group is None else roles.group
        sharing = np.where(lagged, lagged.sum(), len(set(group[~lagged])))
        drift = scales.drift / np.sqrt(sharing)
        limit = self.lag_limit * scales.beta / math.sqrt(self.tau)
        drift[lagged] = np.minimum(drift, limit)[lagged] / roles.lags[lagged]
        return replace(scales, drift=drift)

    def _lines(self, name: str) -> list[str]:
        return DoubleGamma(self.a, self.tau)._lines(name)


K = dict(
    level=1.0,
    slope=1.0,
    season=1.0,
    count=0.1,
    wander=3.0,
    long=200.0,
    btau=0.25,
    bc=1.0,
    bslope=1.0,
    ar=1.0,
)


@dataclass
class Guarded(Default):
    _resists_outliers = True

    def former(self) -> Default:
        return Default(self.a, self.tau, self.lag_limit, self.level_variance)

    def _weigh(self, scales: Scales, roles: Roles, rows: Rows) -> Scales:
        weighed = super()._weigh(scales, roles, rows)
        if roles.loadings:
            return weighed
        X, y = rows.static_regression()
        drift = weighed.drift.copy()
        beta = weighed.beta.copy()
        active = np.maximum((X != 0.0).mean(axis=0), 1.0 / len(X))
        alone = np.bincount(roles.group)[roles.group] == 1
        level = (np.ptp(X, axis=0) == 0.0) & X.any(axis=0)
        drift *= np.sqrt(np.where(alone, active, 1.0))
        full = scales.noise / math.sqrt(self.tau)
        for j, process in roles.processes.items():
            level[j] = False
        for j, process in roles.processes.items():
            if process.is_error:
                drift[j] = K["ar"] * scales.drift[j] / math.sqrt(self.tau)
            if process.is_slope and process.priors and not roles.are_counts:
                drift[j] = K["slope"] * full
                drift[level] = K["level"] * full / np.abs(X[0, level])
                drift[~alone] *= K["season"]
                beta[j] *= K["bslope"]
        if roles.are_counts:
            e = y - X @ np.linalg.lstsq(X, y)[0]
            n = len(e)
            k = max(n // 12, 2)
            smooth = np.convolve(e, np.ones(k) / k, "valid") if n > k else e
            wander = max(np.mean(smooth**2) - 2 * np.mean(np.diff(e) ** 2) / 2 / k, 0.0)
            limit = math.sqrt((K["count"] ** 2 + K["wander"] * wander) / rows.T / self.tau)
            drift *= min(limit / scales.noise, 1.0)
        return replace(weighed, drift=drift, beta=beta)


BETA = TripleGamma(0.5, 1.0, 0.25)
SURVIVAL = Default(a=0.25, tau=0.1, lag_limit=0.002)
REGRESSION = Guarded(a=0.25, tau=0.1, lag_limit=0.002, beta=BETA)
VAR = Guarded(a=0.5, tau=0.002, lag_limit=0.003, beta=BETA)
