"""One equation of a fit as a Gaussian regression, whose drift can be refitted in milliseconds.

The fit gives the pattern of theta. Maximum likelihood then sets one factor on the level's drift, one on
all other drift, one on any ar(p), and the errors' variance. So the answers hardly depend on the prior.
Counts are first put on the scale where their variance is one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.kalman import run_filter
from tvpzoo.kernels.records import Problem, Walks
from tvpzoo.kernels.stationary import gains
from tvpzoo.kernels.workspace import Filter, new_filter
from tvpzoo.models.wild_dates import without_outliers
from tvpzoo.state.equation import Equation
from tvpzoo.state.least_squares import least_squares
from tvpzoo.state.panel import EFFECTS
from tvpzoo.state.rows import PanelRows
from tvpzoo.state.slot import Slot

LEVEL, SLOPES, ERRORS, ADDED = range(4)  # the kinds of path, each with a factor on its theta
_DIFFUSE = 1e7  # the prior variance of a beta, over what the data leave of it
_WIDEST = 14.0  # the log of the largest factor
_POISSON = 1e9  # the alpha of a negative binomial that is as good as a Poisson


class Refit(NamedTuple):
    """A maximum of the likelihood.

    `theta` is over the errors' `variance`. `persistence` is that of any added AR(1).
    """

    log_likelihood: float
    variance: float
    theta: Floats
    persistence: float


class Working:
    """y = X beta_t + e, where e has the precision w times a common factor. All are by row.

    `is_linear` says that these are the model's own y and X. For Poisson counts the errors' variance
    should be one. y has had its static fit `constant` taken off, which a diffuse beta does not notice.

    In a reduced form, and with factors, a series' error pools its own shock with those of others. An
    outlier in another series is then one here too, so w comes from the `pooled_variance` by date.
    """

    def __init__(
        self,
        equation: Equation[Outcome],
        slot: Slot,
        posterior: xr.Dataset,
        pooled_variance: Floats | None,
    ) -> None:
        self.equation = equation
        self.slot = slot
        self.posterior = posterior
        self.rows = rows = equation.rows
        self.has_paths = "beta_t" in posterior and posterior.sizes["time"] == rows.T
        self.is_linear = equation.likelihood.noise is not None
        self.X, y = self._gaussian_form()
        self.w = rows.observed * self._precision(y, pooled_variance)
        root = np.sqrt(self.w)
        self.constant = least_squares(self.X * root[:, None], y * root)[0]
        self.y = (y - self.X @ self.constant) * (self.w > 0.0)
        self.n = int((self.w > 0.0).sum()) - equation.p
        seen = rows.X[rows.observed > 0]
        self.kind = np.where(np.ptp(seen, axis=0) == 0.0, LEVEL, SLOPES)
        for j, process in equation.transition.processes.items():
            self.kind[j] = ERRORS if process.is_error else LEVEL if process.is_slope else SLOPES

    def median(self, name: str) -> Floats:
        """Return the posterior median of one variable, for this equation's series."""
        values = self.posterior[name].transpose("chain", "draw", ...)
        if "series" in values.dims:
            values = values.isel(series=self.slot.row)
        flat = values.values.reshape(-1, *values.shape[2:])
        return np.median(flat[:: max(len(flat) // 200, 1)], axis=0)

    def _gaussian_form(self) -> tuple[Floats, Floats]:
        rows = self.rows
        seen = rows.in_sequence()
        y = np.zeros(len(rows.y))
        y[seen] = rows.static_regression()[1]
        effects = np.zeros(len(y))
        if isinstance(rows, PanelRows) and EFFECTS in self.posterior:
            effects = self.median(EFFECTS)[rows.group]
        if self.equation.likelihood.mean_name != "rate":
            return rows.X, y - effects
        # 2 sqrt(alpha) asinh(sqrt(y / alpha)) has the variance one. It is linearised at a static fit.
        alpha = self.equation.likelihood.scalars.get("alpha")
        size = _POISSON if alpha is None else alpha.fixed or float(self.median(alpha.name))
        fitted = (
            rows.X @ least_squares(rows.X[seen], (y - effects)[seen])[0] + effects + rows.offset
        )
        mean = np.exp(np.where(rows.observed > 0, fitted, 0.0))
        mean *= (rows.y[seen].sum() + 0.5) / mean[seen].sum()
        stable = (
            2.0 * math.sqrt(size) * np.arcsinh(np.sqrt((np.array([rows.y, mean]) + 0.375) / size))
        )
        return rows.X * (mean / np.sqrt(mean + mean**2 / size))[:, None], stable[0] - stable[1]

    def _precision(self, y: Floats, pooled_variance: Floats | None) -> Floats:
        """Return each row's relative precision, as far as the model lets it vary."""
        rows = self.rows
        likelihood = self.equation.likelihood
        w = np.ones(len(y))
        if not self.is_linear:
            return w
        if not likelihood.is_gaussian or (likelihood.outliers and not self.has_paths):
            w *= without_outliers([rows])[0].observed
        elif likelihood.outliers and pooled_variance is None:
            w /= rows.by_row(self.median("outlier_scale") ** 2)
        if pooled_variance is not None:
            return w * np.median(pooled_variance) / pooled_variance
        if self.has_volatility and self.has_paths:
            h = self.median("h")
            w /= rows.by_row(np.exp(h - np.median(h)))
        elif self.has_volatility:  # the local size of the residuals' changes stands in for h
            seen = rows.in_sequence()
            left = y[seen] - rows.X[seen] @ least_squares(rows.X[seen], y[seen])[0]
            size = uniform_filter1d(np.abs(np.diff(left, prepend=left[0])), 25)
            w[seen] /= (size / (size.mean() or 1.0) + 0.05) ** 2
        return w

    @property
    def has_volatility(self) -> bool:
        """Whether the model has stochastic volatility."""
        return self.equation.scope + "h" in self.equation.likelihood.keys

    @cached_property
    def _places(self) -> tuple[np.ndarray, int]:
        """Each row's place among rows that are padded to the same number for each date; and that number."""
        dates = self.rows.dates
        within = np.arange(len(dates)) - np.searchsorted(dates, dates)
        per_date = int(within.max()) + 1
        return dates * per_date + within, per_date

    def _problem(self, adds_ar: bool, backwards: bool = False) -> Problem:
        """Return the kernels' input, whose sd does not yet have the gains of stationary paths."""
        equation = self.equation
        places, per_date = self._places
        T = self.rows.T
        ones = self.X[:, self.kind == LEVEL][:, :1] / self.rows.X[:1, self.kind == LEVEL][:, :1]
        if self.is_linear or not np.isfinite(ones).all() or not ones.size:
            ones = np.ones((len(places), 1))
        table = np.zeros((T * per_date, equation.p + 3))
        table[places] = np.column_stack([self.X, ones, self.y, self.w])
        table = table[::-1] if backwards else table
        dynamic, _, trend, stationary, partial = equation.walks
        if equation.coefficients.persistence.keys:
            partial = self.median(equation.coefficients.persistence.name)
        if adds_ar:
            stationary = np.vstack([stationary, [len(dynamic), 1]])
            dynamic, partial = np.append(dynamic, equation.p), np.append(partial, 0.0)
        walks = Walks(dynamic, np.arange(len(dynamic)), trend, stationary, np.array(partial, float))
        sd = np.ones((T, len(dynamic)))
        sd[0] = math.sqrt(2.0)
        X = np.array(table[:, : equation.p + adds_ar], order="C")
        return Problem(X, table[:, -2].copy(), table[:, -1].copy(), walks, sd)

    def _filter(self, problem: Problem, theta: Floats) -> Filter:
        f = new_filter(problem._replace(sd=problem.sd * gains(problem.walks, len(problem.sd))))
        kind = np.append(self.kind, ADDED)[: len(theta)]
        # The regressor of a trend is the date's number, and the filter's information has that.
        v = (kind < ERRORS) * _DIFFUSE / np.maximum(f.information[: len(theta)], 1e-300)
        run_filter(f, problem.y, np.where(f.information[: len(theta)] > 0.0, v, 0.0), theta)
        return f

    @cached_property
    def _pattern(self) -> Floats:
        """The fit's theta over the errors' variance, and at least what the data could just notice."""
        theta = self.median(self.slot.name("theta"))[self.slot.columns]
        squares = np.maximum(self.w @ self.X**2, 1e-300)
        changes = np.diff((self.y * np.sqrt(self.w))[self.rows.in_sequence()])
        relative = theta / max(0.5 * float(np.mean(changes**2)), 1e-300)
        pattern = np.zeros(self.equation.p)
        dynamic = self.equation.walks.dynamic
        pattern[dynamic] = np.maximum(relative, 0.1 / (squares * self.rows.T))[dynamic]
        return pattern

    def refit(self, kinds: tuple[int, ...], variance: float | None = None) -> Refit:
        """Maximise the likelihood with these kinds of path alone, and maybe with a known variance."""
        adds_ar = ADDED in kinds
        problem = self._problem(adds_ar)
        kind = np.append(self.kind, [ADDED] * adds_ar)
        pattern = np.append(self._pattern, [1.0] * adds_ar)
        members = np.array([kind == k for k in kinds if pattern[kind == k].any()], float)
        members = members.reshape(-1, len(kind))

        def at(x: Floats) -> Refit:
            theta = pattern * (np.exp(np.clip(x[: len(members)], -_WIDEST, _WIDEST)) @ members)
            persistence = 0.0
            if adds_ar:
                problem.walks.partial[-1] = persistence = 0.99 / (
                    1.0 + math.exp(-min(max(x[-1], -9), 9))
                )
            f = self._filter(problem, theta)
            n = len(problem.y)
            squares = max(float(f.error[:n] ** 2 @ f.weight[:n]), 1e-300)
            scale = variance or squares / self.n
            log_det = float(np.log1p(problem.w * f.spread[:n]).sum())
            value = -0.5 * (log_det + self.n * math.log(scale) + squares / scale)
            return Refit(value, scale, theta, persistence)

        return _maximum(at, len(members) + adds_ar)

    @cached_property
    def as_fitted(self) -> Refit:
        """The maximum with the model's own paths."""
        return self.refit((LEVEL, SLOPES, ERRORS))

    @cached_property
    def evidence_of_drift(self) -> float:
        """The log likelihood that all the drift gains over constant coefficients."""
        return self.as_fitted.log_likelihood - self.refit((ERRORS,)).log_likelihood

    def errors(self, backwards: bool = False) -> Floats:
        """Return each row's standardised error given the earlier rows, or the later ones.

        It is as if every row had the same precision. It is NaN at unobserved rows, and at the first
        few, which only serve to learn beta.
        """
        problem = self._problem(False, backwards)
        f = self._filter(problem, self.as_fitted.theta)
        n = len(problem.y)
        errors = f.error[:n] / np.sqrt(1.0 + f.spread[:n])
        errors[(problem.w == 0.0) | (f.spread[:n] > 1e-4 * _DIFFUSE / self.n + 1e3)] = np.nan
        return (errors[::-1] if backwards else errors)[self._places[0]]


def _maximum(at: Callable[[Floats], Refit], size: int) -> Refit:
    if size == 0:
        return at(np.empty(0))
    simplex = np.vstack([np.zeros(size), 2.0 * np.eye(size)]) - 0.5
    options = {"initial_simplex": simplex, "xatol": 0.3, "fatol": 0.03, "maxfev": 60 * size}
    found = minimize(
        lambda x: -at(x).log_likelihood, simplex[0], method="Nelder-Mead", options=options
    )
    return at(found.x)
