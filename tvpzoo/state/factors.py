"""Rows whose errors share k factors: e_t = loadings f_t + eta_t, with independent f_jt and eta_it.

Arrays have the date last: errors and precisions are (q, T), and the factors (k, T). See "Factors" in
docs/samplers.md.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.noise_moves import LaterRows
from tvpzoo.kernels.records import Problem
from tvpzoo.state.block import Block, SharedPart
from tvpzoo.state.equation import Equation, M_co
from tvpzoo.state.point import Point, Report, Source, Values
from tvpzoo.state.protocols import Coefficients, Fitted, Noise, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.state.variables import Declared

FACTORS, LOADINGS, SCALE = "factor_t", "factor_loading", "factor_scale"
SCALE_KEY = f"{SCALE}_log__"
_LEAST_OWN = 1e-6
_RANGE = 20.0  # of a row's own log variance, below that of its changes
MEAN_SCALE = 0.5  # of each factor's loadings, in their rows' units


class FactorRow(Equation[M_co], View):
    """One series. `columns` are its regressors' places in the design, and `noises` the factors'.

    `FactorBlock.condition_row` sets what it sees, just before its steps run.
    """

    seen: tuple[Floats, Floats]

    def __init__(
        self,
        rows: Rows,
        coefficients: Coefficients,
        likelihood: M_co,
        row: int,
        columns: Ints,
        noises: Sequence[Noise],
    ) -> None:
        super().__init__(rows, coefficients, likelihood)
        self.noise = likelihood.noise
        self.row = row
        self.columns = columns
        self.noises = noises
        self.loading_unit = 1.0
        self.set_floor()

    def _floor(self, y: Floats) -> float:
        """A smaller own variance would cost the factors' equations their digits."""
        changes = np.abs(np.diff(y))
        return 2.0 * float(np.log(changes.mean())) - _RANGE if changes.any() else super()._floor(y)

    def set_scales(self, scales: Scales) -> None:
        """State the priors in these units."""
        super().set_scales(scales)
        self.loading_unit = scales.spread

    @property
    def keys(self) -> list[str]:
        """The row's own entries of the point, and those that all rows share."""
        shared = [FACTORS, LOADINGS, SCALE_KEY, *(key for n in self.noises for key in n.keys)]
        return super().keys + shared

    def view(self) -> View:
        """The equation is its own view."""
        return self

    @property
    def variables(self) -> Declared:
        """The roles of its own variables, and of those of the factors' volatilities."""
        return super().variables | {k: v for n in self.noises for k, v in n.variables.items()}

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Return (response, precision) given every other row, with the factors integrated out."""
        return self.seen

    def common(self, point: Point) -> Floats:
        """Return what the factors add to the row."""
        return point[FACTORS] @ point[LOADINGS][self.row]

    def conditional_mean(self, point: Point) -> Floats:
        """Return the predictor plus what the factors add."""
        return self.common(point) + self.predictor(point)

    def draw_weights(self, point: Point, source: Source) -> Floats:
        """Draw the family's weights given the row's own shocks. They are zero where y is missing."""
        rows = self.rows
        return rows.observed * self.likelihood.weights(
            rows, lambda: rows.y - self.conditional_mean(point), point, source
        )

    def given_factors(self, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Return the response and its precision given the factors, when other rows say no more."""
        precision = self.draw_weights(point, source) / self.likelihood.variance(point)
        return self.rows.y - self.common(point), precision

    def residual(self, point: Point, source: Source) -> Floats:
        """Return the row's own shock, standardised to be Gaussian with the noise's variance."""
        shock = self.rows.y - self.common(point) - self.predictor(point)
        return self.likelihood.standardise(self.rows, shock, point, source)

    def own_variance(self, point: Point) -> Values:
        """Return the variance of the row's own shock on ordinary dates."""
        ratio = self.likelihood.variance_ratio(self.likelihood.parameters(point))
        return self.noise.variance(point) * ratio

    def split_likelihood(self, point: Point, source: Source) -> tuple[Problem, LaterRows]:
        """Return what the row's data say of its error, given the factors."""
        self.seen = self.given_factors(point, source)
        return super().split_likelihood(point, source)


class OneFactor:
    """A factor as the step for its volatility sees it: a residual that is observed at every date."""

    def __init__(self, block: "FactorBlock", j: int) -> None:
        self.block = block
        self.j = j
        self.scope = f"factor::{j + 1}::"
        self._rows = Rows.of(np.empty(0), np.empty((0, 0)))

    @property
    def rows(self) -> Rows:
        """Blank rows, as many as the data in use have."""
        if self._rows.T != self.block.T:
            self._rows = Rows.of(np.zeros(self.block.T), np.empty((self.block.T, 0)))
        return self._rows

    def residual(self, point: Point, source: Source) -> Floats:
        """Return the factor's values, which are its own shocks."""
        return point[FACTORS][:, self.j]


def invert_by_date(matrices: Floats) -> Floats:
    """The inverses of positive definite (k, k, T), by Gauss-Jordan elimination on all dates at once."""
    out = matrices.copy()
    for j in range(len(out)):
        pivot = 1.0 / out[j, j]
        column = out[:, j] * pivot
        out -= column[:, None] * out[j]
        out[j] = out[:, j] = column
        out[j, j] = -pivot
    return -out


class FactorBlock(Block[FactorRow]):
    """All the rows. Given their errors, f_t is N(`covariance` `score`, `covariance`).

    Each row's `weight` comes from its own family and its own mask. It is drawn as a sweep begins,
    given the factors, and is held while those are integrated out.
    """

    integrated_keys = (FACTORS,)

    weight: list[Floats]
    loadings: Floats
    error: Floats
    precision: Floats
    score: Floats
    covariance: Floats
    prior_precision: Floats

    def __init__(self, equations: Sequence[FactorRow]) -> None:
        super().__init__(equations)
        self.noises = list(self.equations[0].noises)
        self.k = len(self.noises)

    @property
    def T(self) -> int:
        """The number of dates in use."""
        return self.equations[0].T

    @property
    def units(self) -> Floats:
        """The unit of each row's loadings."""
        return np.array([equation.loading_unit for equation in self.equations])

    def factor_precision(self, point: Point) -> Floats:
        """Return the factors' prior precision, as (k, T)."""
        ones = np.ones(self.T)
        return np.array([ones / noise.variance(point) for noise in self.noises])

    def refresh(self, point: Point, source: Source, changed: FactorRow | None = None) -> None:
        """Read one row's errors from the point; or read everything, and draw the weights."""
        if changed is not None:
            i = changed.row
            error = changed.rows.y - changed.predictor(point)
            self.score += self.loadings[i, :, None] * (self.precision[i] * (error - self.error[i]))
            self.error[i] = error
            return
        self.loadings = np.asarray(point[LOADINGS], float)
        self.error = np.array([e.rows.y - e.predictor(point) for e in self.equations])
        self.weight = [e.draw_weights(point, source) for e in self.equations]
        self.precision = np.array(
            [self.weight[e.row] / e.likelihood.variance(point) for e in self.equations]
        )
        self.prior_precision = self.factor_precision(point)
        self.score, self.covariance = self._given(self.precision)

    def _given(self, precision: Floats) -> tuple[Floats, Floats]:
        """The factors' score and covariance, given errors with these precisions."""
        pairs = self.loadings[:, :, None] * self.loadings[:, None]
        total = (pairs.reshape(len(pairs), -1).T @ precision).reshape(self.k, self.k, -1)
        total[np.diag_indices(self.k)] += self.prior_precision
        return self.loadings.T @ (precision * self.error), invert_by_date(total)

    def given_the_others(self, i: int) -> tuple[Floats, Floats]:
        """What the others' errors leave of row i's, and the variance that the factors give that."""
        gain = np.einsum("j,jlt->lt", self.loadings[i], self.covariance)
        common = self.loadings[i] @ gain
        own = 1.0 - self.precision[i] * common  # one less the row's leverage on the fitted factors
        if own.min() > _LEAST_OWN:
            return (self.error[i] - (gain * self.score).sum(axis=0)) / own, common / own
        # That difference has lost its digits, so the row is left out from the start.
        others = self.precision.copy()
        others[i] = 0.0
        score, covariance = self._given(others)
        gain = np.einsum("j,jlt->lt", self.loadings[i], covariance)
        return self.error[i] - (gain * score).sum(axis=0), np.maximum(self.loadings[i] @ gain, 0.0)

    def condition_row(self, equation: FactorRow) -> None:
        """Give one row its response and precision."""
        i = equation.row
        surprise, common = self.given_the_others(i)
        precision = self.precision[i] / (1.0 + self.precision[i] * common)
        equation.seen = (equation.rows.y - self.error[i] + surprise, precision)

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return what the factors add to one row, as far as the other rows' errors tell it."""
        moments = []
        for point in points:
            self.refresh(point, source)
            surprise, variance = self.given_the_others(index)
            moments.append((self.error[index] - surprise, variance))
        return SharedPart(*np.swapaxes(moments, 0, 1))

    def draw_factors(self, rng: np.random.Generator) -> Floats:
        """Return the covariance times a score that is perturbed by a draw with its inverse as covariance."""
        from_rows = np.sqrt(self.precision) * rng.standard_normal(self.precision.shape)
        from_prior = np.sqrt(self.prior_precision) * rng.normal(size=self.score.shape)
        score = self.score + self.loadings.T @ from_rows + from_prior
        return (self.covariance * score).sum(axis=1)

    def whitened_errors(self, point: Point, source: Source, dates: Ints) -> tuple[Floats, Floats]:
        """Return the errors at some dates, and a root of their precision with the factors integrated out.

        Their quadratic form is that of the own shocks and the factors together, at the factors' mean.
        """
        self.refresh(point, source)
        precision = self.precision.T[dates]
        to_mean = self.covariance.transpose(2, 0, 1)[dates] @ (self.loadings.T * precision[:, None])
        own = (np.eye(len(self.loadings)) - self.loadings @ to_mean) * np.sqrt(precision[..., None])
        common = to_mean * np.sqrt(self.prior_precision.T[dates, :, None])
        return self.error.T[dates], np.concatenate([own, common], axis=1)

    def redraw_integrated(self, point: Point, rng: np.random.Generator) -> None:
        """Draw the factors, given the latest weights and the rows as they are now."""
        self.error = np.array([e.rows.y - e.predictor(point) for e in self.equations])
        self.score = self.loadings.T @ (self.precision * self.error)
        point[FACTORS] = self.draw_factors(rng).T.copy()

    def reread_noise(self, point: Point, equation: FactorRow) -> None:
        """Bring the factors' conditional up to date, after one row's variance has changed."""
        i = equation.row
        self.precision[i] = self.weight[i] / equation.likelihood.variance(point)
        self.score, self.covariance = self._given(self.precision)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        for noise in self.noises:
            noise.extend(point, rng)
        last = [np.ravel(noise.variance(point))[-1] for noise in self.noises]
        point[FACTORS] = np.vstack([point[FACTORS], rng.normal(0.0, np.sqrt(last))])

    def report(self, point: Point) -> Report:
        """The factors in order of the variance that they explain, signed by their largest loadings.

        The posterior does not tell orders or signs apart, so this makes the draws comparable.
        """
        variance = 1.0 / self.factor_precision(point)
        relative = point[LOADINGS] / self.units[:, None]
        order = np.argsort(-(relative**2).sum(axis=0) * variance.mean(axis=1))
        sign = np.where((relative * np.abs(relative)).sum(axis=0) < 0.0, -1.0, 1.0)
        out: Report = {
            LOADINGS: (point[LOADINGS] * sign)[:, order],
            FACTORS: (point[FACTORS] * sign)[:, order],
            SCALE: np.exp(point[SCALE_KEY])[order],
        }
        for noise, j in zip(self.noises, order, strict=True):
            pairs = zip(noise.keys, self.noises[j].keys, strict=True)
            out |= noise.report({key: point[source] for key, source in pairs})
        if self.noises[0].keys:
            out["factor_h"] = np.log(variance[order].T)
        common = point[LOADINGS] ** 2 @ variance
        own = np.array([e.own_variance(point) * np.ones(self.T) for e in self.equations])
        out["common_share"] = (common / (common + own)).mean(axis=1)
        return out
