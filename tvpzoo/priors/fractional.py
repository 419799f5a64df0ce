"""The fractional slab: given z, the included coefficients have the likelihood to the power b as prior.

Normalised, that is N(estimate, (W'W)^-1 sigma2 / b) for the regression on W = [X, X z]. Its
normalising constant depends on z, so a draw of the paths that ignores the slab is corrected by a
Metropolis test. Every step then leaves one joint density invariant, the model's own.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.drift_moves import draw_drift_and_paths
from tvpzoo.kernels.gram import weighted_rows
from tvpzoo.kernels.law import FIXED
from tvpzoo.priors.base import Layout
from tvpzoo.priors.selection import Selection
from tvpzoo.steps.base import Point
from tvpzoo.steps.core import GaussianStep
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.indicators import ModelSearch
from tvpzoo.steps.vector import Vector

NO_PRIOR_DRAWS = (
    "The fractional slab is made from the data, so it has no prior predictive. "
    "Use slab='student_t' or slab='gaussian'."
)


def _refuse(*args: Any, rng: Any = None, size: Any = None) -> Any:
    raise NotImplementedError(NO_PRIOR_DRAWS)


def _logp_if_excluded(value: Any, included: Any) -> Any:
    return pt.switch(included, 0.0, pm.logp(pm.Normal.dist(), value))


def _support_point(rv: Any, size: Any, included: Any) -> Any:
    return pt.zeros(size)


def add_fractional_vector(name: str, layout: Layout, included: Any) -> tuple[Vector, Any]:
    """A vector whose excluded entries are N(0, 1). `add_fractional_slab` gives the rest a prior."""
    size = layout.sizes[name]
    raw = pm.CustomDist(
        f"{name}_raw", included, logp=_logp_if_excluded, random=_refuse, size=(size,),
        support_point=_support_point, dims=layout.dims[name], class_name="FractionalSlab",
    )  # fmt: skip
    return Vector(layout.scope + name, size), raw


def add_fractional_slab(layout: Layout, b: float, value: Any, included: Any, z: Any) -> None:
    """The log density of the included entries of (beta, s), less the likelihood that it used."""
    assert layout.rows is not None and layout.sigma2 is not None
    rows, precision = layout.rows, b / layout.sigma2[1]
    X = rows.X * rows.observed[:, None]
    W = pt.concatenate([X, X[:, layout.dynamic] * z], axis=1) * included
    G = W.T @ W + pt.diag(1.0 - included)
    gap = (value - pt.linalg.solve(G, W.T @ (rows.y - rows.offset))) * included
    log_det = pt.linalg.slogdet(G)[1] + included.sum() * pt.log(precision / (2.0 * np.pi))
    errors = pm.logp(pm.Normal.dist(W @ value, pt.sqrt(layout.sigma2[1])), rows.y - rows.offset)
    used = b * (errors * rows.observed).sum()
    pm.Potential("fractional_slab", 0.5 * (log_det - precision * (gap @ G @ gap)) - used)


def _fit(W: Floats, log_var: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """R and Q'y of the included columns of `weighted_rows`, and which those are."""
    included = np.flatnonzero(log_var > -np.inf)
    k = len(included)
    R = np.linalg.qr(np.vstack([W[:, [*(included + 1), 0]], np.zeros((k + 1, k + 1))]), mode="r")
    return R[:k, :k], R[:k, k], included


class FractionalSelection(Selection):
    """The log variances are zero, so raw holds the coefficients themselves."""

    is_conditionally_gaussian = False

    def __init__(self, prior: Any, layout: Layout, beta: Vector, theta: Vector) -> None:
        super().__init__(prior, layout, beta, theta)
        self.b = prior.b

    def slab_terms(self, point: Point, equation: Equation, w: Floats) -> tuple[int, float, float]:
        """The number included, log |W'wW| / 2, and the squared distance from the estimate."""
        rows, (log_var, raw) = equation.rows, self.read(point)
        sd, u = self.increments(point, len(w))
        W = weighted_rows(rows.X, rows.y - rows.offset, w, self.dynamic, sd, u)
        R, rotated, included = _fit(W, log_var)
        gap = R @ raw[included] - rotated
        return len(included), float(np.log(np.abs(np.diag(R)) + 1e-300).sum()), float(gap @ gap)

    def noise_terms(self, point: Point, equation: Equation) -> tuple[float, float]:
        """The slab's share of the conditional of sigma2, less the fraction that it used up."""
        rows = equation.rows
        k, _, distance = self.slab_terms(point, equation, rows.observed)
        residual = (rows.y - equation.predictor(point)) * rows.observed
        return k - self.b * rows.observed.sum(), self.b * (distance - residual @ residual)

    def steps(self, equation: Equation) -> list[Any]:
        """The paper's sampler."""
        search = FractionalSearch(equation, self.sampler == "enumerate")
        search.fraction = self.b
        return [search] + [FractionalPaths(equation)] * (self.d > 0) + self.rate_steps()


class FractionalSearch(ModelSearch):
    """The slab and the rest of the likelihood multiply to the whole likelihood."""

    def draw_included(self, data: Any, W: Floats, log_var: Floats, raw: Floats) -> None:
        """Draw raw in place, given the new model."""
        R, rotated, included = _fit(W, log_var)
        raw[:] = self.rng.standard_normal(len(raw))
        scale = np.linalg.norm(R, axis=0) + 1e-300
        # lstsq, because a chain can start in a model whose columns are dependent.
        raw[included] = np.linalg.lstsq(R / scale, rotated + raw[included], rcond=1e-9)[0] / scale


class FractionalPaths(GaussianStep):
    """FFBS given (beta, s), corrected for the slab's dependence on z."""

    name = "fractional_paths"

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation, equation.coefficients.path_keys, ("fractional_paths",))

    def _log_weight(self, point: Point, w: Floats) -> float:
        """Minus the log of the integral of the likelihood to the power b."""
        equation, c = self.equation, self.coefficients
        _, log_det, distance = c.slab_terms(point, equation, w)
        residual = equation.rows.y - equation.predictor(point)
        return float(log_det + 0.5 * c.b * (w @ residual**2 - distance))

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c, X = self.coefficients, self.equation.rows.X
        log_var, raw = c.read(point)
        rest = y - X @ (raw[: c.p] * (log_var[: c.p] > -np.inf))
        log_var[: c.p] = -np.inf
        sd = c.increments(point, len(y))[0]
        u = draw_drift_and_paths(
            self.stream, X, rest, w, c.dynamic, sd, log_var, raw, FIXED, False, 0, 0.0, self.counts
        )
        ratio = self._log_weight(point | {c.step_key: u}, w) - self._log_weight(point, w)
        kept = math.log(self.rng.uniform()) < ratio
        self.counts[0] += (1.0, kept)
        if kept:
            point[c.step_key] = u
