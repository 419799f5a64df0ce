"""One univariate TVP regression as the steps see it. Every model is a list of these."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.paths import predictor
from tvpzoo.steps.base import Point, Step


@dataclass(frozen=True)
class Rows:
    """The data. y is zero where `observed` is, and `extras` are a family's columns."""

    y: Floats
    observed: Floats
    X: Floats
    offset: Floats
    extras: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, y: Any, X: Any, offset: Any = 0.0, extras: dict[str, Any] | None = None) -> "Rows":
        """From a y with NaN, as the fresh, contiguous arrays that the kernels are compiled for."""
        known = ~np.isnan(y)
        return cls(
            np.where(known, y, 0.0),
            known.astype(float),
            np.array(X, dtype=float, order="C"),
            np.nan_to_num(offset + np.zeros(len(y)), neginf=0.0),
            {name: np.nan_to_num(values) for name, values in (extras or {}).items()},
        )

    def before(self, row: int, X: Floats | None = None) -> "Rows":
        """The data up to and including a row, whose y is hidden."""
        y = np.where(self.observed > 0, self.y, np.nan)[: row + 1]
        y[row] = np.nan
        extras = {name: values[: row + 1] for name, values in self.extras.items()}
        return self.of(y, self.X[: row + 1] if X is None else X, self.offset[: row + 1], extras)

    def with_regressors(self, X: Floats) -> "Rows":
        """The same rows with another X."""
        return replace(self, X=X)


class View:
    """How a step sees the likelihood: as a Gaussian response with a precision per row.

    `observe` draws whatever auxiliary variables that takes, so each step is valid by itself. If the
    Gaussian only approximates, `keep` is the Metropolis test of the step's reversible move.
    """

    exact = True

    def observe(self, equation: "Equation", point: Point, step: Step) -> tuple[Floats, Floats]:
        """(response, precision), where the response estimates the predictor with its offset."""
        raise NotImplementedError

    def keep(self, equation: "Equation", proposal: Point, step: Step) -> bool:
        """Whether to accept what a step made of the latest `observe`."""
        return True


class Equation:
    """`rows` may be swapped for other data, of any length, between sweeps."""

    def __init__(self, rows: Rows, coefficients: Any, likelihood: Any) -> None:
        self.rows, self.coefficients, self.likelihood = rows, coefficients, likelihood

    def view(self) -> View:
        """A view for one step and one chain."""
        return self.likelihood.view()

    def predictor(self, point: Point) -> Floats:
        """x_t beta_t plus the offset."""
        rows, c = self.rows, self.coefficients
        sd, u = c.increments(point, len(rows.y))
        return predictor(rows.X, c.dynamic, sd, u, *c.read(point)) + rows.offset

    def residual(self, point: Point, step: Step) -> Floats:
        """The error whose variance is the noise's."""
        return self.likelihood.standardise(self.rows.y - self.predictor(point), point, step)

    def split_likelihood(self, point: Point, step: Step) -> tuple[Floats, Floats]:
        """The arguments `data` and `loadings` of `kernels.noise_moves.move_noise`."""
        response, precision = self.view().observe(self, point, step)
        data = np.zeros((4, len(response)))
        data[0], data[1] = response - self.rows.offset, precision
        return data, np.empty((6, 0))

    def after_noise_moves(self, point: Point, loadings: Floats, gain: float) -> None:
        """Write back what those moves did to other equations."""
