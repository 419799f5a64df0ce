"""The density of one held-out date under each posterior draw, with the states integrated out.

The chain runs on the data up to that date with its y hidden, so every draw already holds the
date's volatility, increment scales and loadings, drawn from their priors given the date before.
"""

from typing import Any

import numpy as np

from tvpzoo.families.likelihood import log_normal
from tvpzoo.kernels.kalman import predict_last
from tvpzoo.kernels.paths import build_paths, coefficients
from tvpzoo.sampling.part import Part
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.coupling import Coupling
from tvpzoo.steps.equation import Equation

_LARGEST_JOINT_STATE = 150  # past this, a joint filter per draw would cost more than the sampling


def _given_previous_state(equation: Equation, point: Point) -> tuple[float, float]:
    """Mean and variance of the last predictor, given the coefficients at the date before."""
    rows, c = equation.rows, equation.coefficients
    (log_var, raw), (sd, u) = c.read(point), c.increments(point, len(rows.y))
    spread = rows.X[-1, c.dynamic] * coefficients(log_var, raw)[c.p :] * sd[-1]
    previous = build_paths(c.dynamic, sd, u, log_var, raw)[-2]
    return rows.X[-1] @ previous + rows.offset[-1], spread @ spread


class RowPredictive:
    """For one equation. Collects draws, and scores them together."""

    def __init__(self, equation: Equation, y: float, rng: np.random.Generator) -> None:
        self.equation, self.y = equation, y
        self.view, self.step = self.equation.view(), Step([])
        self.step.begin_chain(rng)
        self.moments: list[tuple[float, float]] = []
        self.parameters: list[dict[str, float]] = []

    def add(self, point: Point) -> None:
        """Take one draw."""
        equation, rows, c = self.equation, self.equation.rows, self.equation.coefficients
        self.parameters.append(equation.likelihood.at_last_date(point))
        if not (self.view.exact and c.is_conditionally_gaussian):
            self.moments.append(_given_previous_state(equation, point))
            return
        response, w = self.view.observe(equation, point, self.step)
        sd = c.increments(point, len(w))[0]
        if c.p == 0:
            self.moments.append((rows.offset[-1], 0.0))
            return
        log_var, raw = c.read(point)
        mean, variance = predict_last(
            rows.X, response - rows.offset, w, c.dynamic, sd, log_var, raw, 1
        )
        self.moments.append((mean[0] + rows.offset[-1], variance[0]))

    def scores(self) -> np.ndarray:
        """The log density under each draw so far."""
        mean, variance = np.array(self.moments).T
        parameters = {
            name: np.array([p[name] for p in self.parameters]) for name in self.parameters[0]
        }
        extras = {name: values[-1:] for name, values in self.equation.rows.extras.items()}
        return self.equation.likelihood.score(self.y, mean, variance, **parameters, **extras)


class JointPredictive:
    """For the rows of a reduced-form VAR together."""

    def __init__(self, part: Part, y: np.ndarray) -> None:
        equations: list[Any] = part.equations
        self.coupling, self.y = Coupling(equations), y
        self.values: list[float] = []

    def add(self, point: Point) -> None:
        """Take one draw."""
        self.coupling.refresh(point)
        means = self.coupling.means
        T = len(means[0].rows.y)
        A = np.eye(len(means)) + self.coupling.loading.transpose(2, 0, 1)
        D = np.column_stack([e.likelihood.noise.variance(point) * np.ones(T) for e in means])
        if 0 < sum(e.coefficients.p for e in means) <= _LARGEST_JOINT_STATE:
            self.values.append(self._filtered(point, np.linalg.inv(A), D))
            return
        mean, variance = np.array([_given_previous_state(e, point) for e in means]).T
        root = np.linalg.cholesky(np.diag(variance) + A[-1] * D[-1] @ A[-1].T)
        error = np.linalg.solve(root, self.y - mean)
        self.values.append(float(log_normal(error, 1.0).sum() - np.log(np.diag(root)).sum()))

    def _filtered(self, point: Point, inverse: np.ndarray, D: np.ndarray) -> float:
        """Given A_t and D_t, each date is q scalar observations of all the rows' coefficients."""
        means, (T, q) = self.coupling.means, D.shape
        y = np.column_stack([e.rows.y for e in means])
        y[-1] = self.y
        y -= np.column_stack([e.rows.offset for e in means])
        X = np.concatenate(
            [inverse[:, :, k, None] * e.rows.X[:, None] for k, e in enumerate(means)], axis=2
        )
        blocks = [e.coefficients for e in means]
        starts = np.cumsum([0] + [c.p for c in blocks])
        dynamic = np.concatenate(
            [start + c.dynamic for start, c in zip(starts, blocks, strict=False)]
        )
        sd = np.zeros((T, q, len(dynamic)))
        sd[:, 0] = np.hstack([c.increments(point, T)[0] for c in blocks])
        read = [np.array(c.read(point)) for c in blocks]
        pieces = [r[:, : c.p] for r, c in zip(read, blocks, strict=True)]
        log_var, raw = np.hstack(pieces + [r[:, c.p :] for r, c in zip(read, blocks, strict=True)])
        white = np.einsum("tik,tk->ti", inverse, y).ravel()
        mean, variance = predict_last(
            np.ascontiguousarray(X.reshape(T * q, -1)), white, 1.0 / D.ravel(), dynamic,
            sd.reshape(T * q, -1), log_var, raw, q,
        )  # fmt: skip
        return float(log_normal(white[-q:] - mean, variance + D[-1]).sum())

    def scores(self) -> np.ndarray:
        """The log density under each draw so far."""
        return np.array(self.values)
