"""The prior of a model that names none. `benchmarks/defaults.py` measures it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.hyperpriors import TauPrior
from tvpzoo.priors.base import BetaPrior, Roles, ScaleMixture
from tvpzoo.priors.double_gamma import DoubleGamma
from tvpzoo.priors.global_local import GlobalLocal, Hierarchy
from tvpzoo.state.least_squares import least_squares
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales

# A damped trend: the prior sds of the level's steps and of the slope, over that of the errors; and the
# factor on the unit of the slope's long-run mean.
_LEVEL, _SLOPE, _MEAN_SLOPE = 1.0, 0.5, 0.1
# Counts: the prior sd of the drift in the log of the mean, over the whole sample where the data show none;
# and at most in one period, where the median count is zero.
_LEAST_WANDER, _MOST_STEP = 0.3, 0.02
_LEAST_FOR_LENGTH = 1.0 / 6.0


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


@dataclass
class _Effects(GlobalLocal):
    """The prior of beta: a horseshoe with a lighter tail, whose global sd is half-normal.

    The horseshoe's own tails would give the prior predictive a hundred times the data's range.
    """

    mean_tau: float

    def _hierarchy(self) -> Hierarchy:
        tau_prior = TauPrior(learned=True, a=0.5, centre=math.log(self.mean_tau))
        return Hierarchy(a=0.5, c=1.0, tau_prior=tau_prior)

    def _lines(self, name: str) -> list[str]:
        return [
            "beta_j ~ N(0, tau psi_j), psi_j ~ F(1, 2)",
            f"  tau ~ Gamma(1/2, rate {0.5 / self.mean_tau:g})",
        ]


def _step_of_counts(rows: Rows) -> float:
    """Return the largest prior sd of one period's drift in the log of a count's mean.

    A forecast takes the exponential of that drift. The residuals of small counts are mostly noise, so
    the limit comes from how far their moving average wanders beyond what that noise explains.
    """
    X, y = rows.static_regression()
    errors = y - X @ least_squares(X, y)[0]
    wander = 0.0
    if len(errors) > (window := max(len(errors) // 12, 2)):
        average = np.convolve(errors, np.ones(window) / window, "valid")
        wander = max(np.mean(average**2) - np.mean(np.diff(errors) ** 2) / window, 0.0)
    usual_count = np.median(rows.y[rows.observed > 0])
    step = math.sqrt((_LEAST_WANDER**2 + 3.0 * wander) / rows.T)
    return min(step, _MOST_STEP * math.sqrt(1.0 + usual_count))


def _overdispersion(rows: Rows) -> float:
    """Return a low estimate of the counts' variance about a drifting mean, over that of a Poisson.

    Neighbouring changes share one date's noise and none of the drift, so minus their covariance is
    that noise's variance. A Poisson's log likelihood overrates drift by this factor. The log prior of
    a large drift is about linear in its size, so dividing the scale by the factor restores the balance.
    A factor under two counts as one, since forecasts are then better where the drift takes it up.
    """
    X, working = rows.static_regression()
    seen = rows.in_sequence()
    y = rows.y[seen]
    if len(y) < 4 or not y.any():
        return 1.0
    mean = np.exp(X @ least_squares(X, working)[0] + rows.offset[seen])
    changes = np.diff(y - mean * y.sum() / mean.sum())
    error = np.mean(changes**2) / math.sqrt(len(y))
    ratio = float((-np.mean(changes[1:] * changes[:-1]) - error) / y.mean())
    return ratio if ratio > 2.0 else 1.0


@dataclass(repr=False)
class Guarded(Default):
    """`Default`, with guards against drift and effects that the data could never support.

    - A regressor that is mostly zero gets drift in the size of its other values, not of its rms.
    - Under a damped trend, the level and the slope each have an allowance of their own.
    - ar(p) has one too, since it is a part of the errors.
    - The drift of counts is limited by `_step_of_counts`, and under a Poisson by `_overdispersion`.
    - Beyond `longest` dates, the drift's sd falls with the square of their number, down to a sixth.
      In a long monthly VAR a drifting intercept would otherwise take the place of the own lags.
    - beta has the prior `_Effects`, unless `beta` names another.
    """

    beta: BetaPrior = None
    beta_tau: float = 0.05
    longest: float = math.inf
    _resists_outliers = True

    def _for(self, name: str) -> ScaleMixture:
        if name == "beta" and self.beta is None:
            return _Effects(self.beta_tau)
        return super()._for(name)

    def __str__(self) -> str:
        return super().__str__().replace(type(self).__name__, "Default", 1)

    def __repr__(self) -> str:
        return "Default()" if self.beta is None else f"Default(beta={self.beta!r})"

    def former(self) -> Default:
        """Return the default of the second release."""
        return Default(self.a, self.tau, self.lag_limit, self.level_variance)

    def _weigh(self, scales: Scales, roles: Roles, rows: Rows) -> Scales:
        shared = super()._weigh(scales, roles, rows)
        if roles.loadings:
            return shared
        X = rows.static_regression()[0]
        drift = shared.drift * np.sqrt(_share_in_use(X, roles))
        drift *= min(max((self.longest / len(X)) ** 2, _LEAST_FOR_LENGTH), 1.0)
        beta = shared.beta.copy()
        unit = 1.0 / math.sqrt(self.tau)  # a scale of this size has a prior rms of one
        is_level = (np.ptp(X, axis=0) == 0.0) & X.any(axis=0)
        is_level[list(roles.processes)] = False
        if roles.are_counts:
            drift *= min(unit * _step_of_counts(rows) / scales.noise, 1.0)
        if roles.are_poisson:
            drift /= _overdispersion(rows)
        for j, process in roles.processes.items():
            if process.is_error:
                drift[j] = unit * scales.drift[j]
            elif process.is_slope and process.priors and not roles.are_counts:
                drift[j] = _SLOPE * unit * scales.noise
                drift[is_level] = _LEVEL * unit * scales.noise / np.abs(X[0, is_level])
                beta[j] *= _MEAN_SLOPE
        return replace(shared, drift=drift, beta=beta)


def _share_in_use(X: Floats, roles: Roles) -> Floats:
    """Return the share of the rows at which each regressor is not zero. The waves of a season have 1."""
    share = np.maximum((X != 0.0).mean(axis=0), 1.0 / len(X))
    if roles.group is not None:
        share[np.bincount(roles.group)[roles.group] > 1] = 1.0
    return share


SURVIVAL = Default(a=0.25, tau=0.1, lag_limit=0.002)
REGRESSION = Guarded(a=0.25, tau=0.1, lag_limit=0.002)
VAR = Guarded(a=0.5, tau=0.002, lag_limit=0.003, longest=200)
