"""The fractional slab: given z, the included coefficients have the likelihood to the power b as prior.

Normalised, that is N(estimate, (W'W)^-1 sigma2 / b) for the regression on W = [X, X z]. Its
normalising constant depends on z, so a draw of the paths that ignores the slab is corrected by a
Metropolis test. Every step then leaves one joint density invariant, the model's own.
"""

from typing import NoReturn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.priors.base import Layout
from tvpzoo.state.vector import Vector

SLAB_POTENTIAL = "fractional_slab"
NO_PRIOR_DRAWS = (
    "The fractional slab is made from the data, so it has no prior predictive. "
    "Use slab='student_t' or slab='gaussian'."
)


def _refuse(
    *args: np.ndarray, rng: np.random.Generator | None = None, size: tuple[int, ...] | None = None
) -> NoReturn:
    raise NotImplementedError(NO_PRIOR_DRAWS)


def _logp_if_excluded(value: TensorVariable, included: TensorVariable) -> TensorVariable:
    return pt.switch(included, 0.0, pm.logp(pm.Normal.dist(), value))


def _support_point(
    rv: TensorVariable, size: TensorVariable, included: TensorVariable
) -> TensorVariable:
    return pt.zeros(size)


def add_fractional_vector(
    name: str, layout: Layout, included: TensorVariable
) -> tuple[Vector, TensorVariable]:
    """A vector whose excluded entries are N(0, 1). `add_fractional_slab` gives the rest a prior."""
    size = layout.sizes[name]
    raw = pm.CustomDist(
        f"{name}_raw", included, logp=_logp_if_excluded, random=_refuse, size=(size,),
        support_point=_support_point, dims=layout.dims[name], class_name="FractionalSlab",
    )  # fmt: skip
    return Vector(layout.scope + name, size, absolute=True), raw


def add_fractional_slab(
    layout: Layout, b: float, value: TensorVariable, included: TensorVariable, z: TensorVariable
) -> None:
    """The log density of the included entries of (beta, s), less the likelihood that it used."""
    assert layout.rows is not None and layout.sigma2 is not None
    rows = layout.rows
    precision = b / layout.sigma2[1]
    X = rows.X * rows.observed[:, None]
    dynamic, owner = layout.arrangement.walks[:2]
    moving = X[:, dynamic] * layout.arrangement.transition.among(dynamic).multipliers(z, layout.T)
    pooled = moving @ np.eye(layout.sizes["theta"])[owner]
    W = pt.concatenate([X[:, layout.arrangement.shrunk], pooled], axis=1) * included
    y = rows.y - rows.offset - pt.dot(X, layout.given)
    G = W.T @ W + pt.diag(1.0 - included)
    gap = (value - pt.linalg.solve(G, W.T @ y)) * included
    log_det = pt.linalg.slogdet(G)[1] + included.sum() * pt.log(precision / (2.0 * np.pi))
    errors = pm.logp(pm.Normal.dist(W @ value, pt.sqrt(layout.sigma2[1])), y)
    used = b * (errors * rows.observed).sum()
    pm.Potential(SLAB_POTENTIAL, 0.5 * (log_det - precision * (gap @ G @ gap)) - used)
