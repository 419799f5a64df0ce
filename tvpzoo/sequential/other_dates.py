"""The distribution of a row's predictor given the other dates, with beta and the paths integrated out.

Each function here works at one draw. It holds the prior variances, the errors' variances and any
latent weights of that draw, under which the model is a Gaussian state-space model. `kernels/deletion.py`
then leaves out every date in one pass.

Where a date has several rows, each is also given the earlier rows of that date. So the rows' densities
multiply to that of the date, and each row has only its own latent variables left to integrate.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tvpzoo.families.gaussian_rows import gaussian_rows
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.deletion import Motion, precision_blocks, predict_in_turn
from tvpzoo.sequential.own_latents import log_density_of_dates, log_density_of_rows
from tvpzoo.state.block import Block
from tvpzoo.state.coupling import Coupling
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import LOADINGS, FactorBlock
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.panel import EFFECTS, PanelBlock
from tvpzoo.state.point import Point, Source

# Up to so many group effects are integrated out too. The cost grows with the cube of their number.
MOST_EFFECTS = 64


class _StateSpace(NamedTuple):
    """The predictor of each row is its offset plus Z s, where the state s of its date has the `motion`."""

    Z: Floats
    motion: Motion


class _Normal(NamedTuple):
    """A normal vector at each date: its mean is (T, k), and its covariance (T, k, k)."""

    mean: Floats
    covariance: Floats


def _state_space(equation: Equation, point: Point) -> _StateSpace:
    """Return an equation's state-space form at a point, in the units of the kernels.

    The beta of a random walk is its starting value. Any other path has a constant state for its beta.
    """
    c = equation.coefficients
    transition = equation.transition
    p = equation.p
    log_var, raw = c.read(point)
    root = (np.exp(0.5 * log_var[p:]) * raw[p:])[equation.walks.owner]
    sd = c.increments.sd(point, equation.T, equation.units.ratio) * root
    own = list(transition.processes)
    moving = np.array([*own, *range(p, p + len(transition.further))], np.int64)
    initial = np.concatenate([np.exp(log_var[:p]), np.zeros(len(moving))])
    initial[len(initial) - len(own) :] = initial[own]
    initial[own] = 0.0
    partial = c.persistence.get(point) if c.persistence.keys else np.empty(0)
    matrices = [transition.matrices(partial, t + 1) for t in range(transition.parameters + 1)]
    F = np.array([F[np.ix_(moving, moving)] for F, _ in matrices])
    R = np.zeros((len(matrices), equation.d, len(initial)))
    R[..., : len(initial) - len(own)] = [each.T[c.dynamic] for _, each in matrices]
    Z = np.hstack([transition.loadings(equation.X, equation.rows.dates + 1), equation.X[:, own]])
    return _StateSpace(Z, Motion(initial, moving, F, R, sd))


def _side_by_side(motions: Sequence[Motion]) -> Motion:
    """Return the motion of several independent states as one."""
    starts = np.cumsum([0, *(len(each.initial) for each in motions)])
    dates = range(max(len(each.F) for each in motions))
    return Motion(
        np.concatenate([each.initial for each in motions]),
        np.concatenate([each.moving + at for each, at in zip(motions, starts, strict=False)]),
        np.array(
            [block_diag(*(each.F[min(t, len(each.F) - 1)] for each in motions)) for t in dates]
        ),
        np.array(
            [block_diag(*(each.R[min(t, len(each.R) - 1)] for each in motions)) for t in dates]
        ),
        np.hstack([each.sd for each in motions]),
    )


def _given_other_dates(Z: Floats, y: Floats, motion: Motion) -> _Normal:
    """Return each date's Z s given all the other dates, where y = Z s + N(0, I)."""
    score, Q = precision_blocks(np.ascontiguousarray(Z), np.ascontiguousarray(y), motion)
    total = 1.0 / Q if Q.shape[1] == 1 else np.linalg.inv(Q)
    return _Normal(y - np.einsum("tij,tj->ti", total, score), total - np.eye(Q.shape[1]))


def _divisor(root: Floats) -> Floats:
    """Return the roots of some precisions, with 1 for a row that is unobserved and will not be scored."""
    return np.where(root > 0.0, root, 1.0)


def _one_row_per_date(
    equation: Equation, point: Point, response: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of each date's predictor, given this response at the other dates."""
    Z, motion = _state_space(equation, point)
    root = np.sqrt(precision)
    y = (response - equation.offset) * root
    mean, covariance = _given_other_dates((Z * root[:, None])[:, None], y[:, None], motion)
    root = _divisor(root)
    return mean[:, 0] / root + equation.offset, np.maximum(covariance[:, 0, 0], 0.0) / root**2


@singledispatch
def log_density_given_other_dates(block: Block, point: Point, source: Source) -> Floats:
    """Return the log density of each date's outcomes given the other dates, at one draw.

    The value at a date without an outcome means nothing.
    """
    (equation,) = block.equations
    response, precision = gaussian_rows(equation, point, source)
    mean, variance = _one_row_per_date(equation, point, response, precision)
    return log_density_of_rows(equation, point, mean, variance)


@log_density_given_other_dates.register(Incomplete)
def _(block: Incomplete, point: Point, source: Source) -> Floats:
    """Hold the unknown values as drawn. The value at a date that has one means nothing."""
    block.fill(point)
    return np.sum([log_density_given_other_dates(each, point, source) for each in block.parts], 0)


@log_density_given_other_dates.register(Coupling)
def _(block: Coupling, point: Point, source: Source) -> Floats:
    """Integrate out all rows of B_t together. A_t multiplies their errors, so it stays as drawn.

    A_t^-1 y_t is then a regression on all the coefficients, whose errors are the independent shocks.
    """
    block.refresh(point, source)
    rows = block.means
    q = len(rows)
    inverse = np.linalg.inv(np.eye(q) + block.loading.transpose(2, 0, 1))
    root = np.sqrt(block.precision.T)
    whitening = inverse * root[..., None]
    forms = [_state_space(equation, point) for equation in rows]
    Z = np.concatenate([whitening[..., [i]] * form.Z[:, None] for i, form in enumerate(forms)], 2)
    y = np.einsum("tij,jt->ti", whitening, [e.rows.y - e.offset for e in rows])
    fitted = _given_other_dates(Z, y, _side_by_side([form.motion for form in forms]))
    mean, variance = predict_in_turn(
        np.tile(np.eye(q), (len(y), 1, 1)), y, np.ones_like(y), *fitted
    )
    root = _divisor(root)
    shock, variance = (y - mean) / root, variance / root**2
    by_row = [
        log_density_of_rows(e, point, e.rows.y - shock[:, i], variance[:, i])
        for i, e in enumerate(rows)
    ]
    return np.sum(by_row, axis=0)


@log_density_given_other_dates.register(FactorBlock)
def _(block: FactorBlock, point: Point, source: Source) -> Floats:
    """Integrate out the date's own factors too. Given those of the other dates, each row is a regression."""
    rows = block.equations
    views = [row.given_factors(point, source) for row in rows]
    moments = [_one_row_per_date(row, point, *view) for row, view in zip(rows, views, strict=True)]
    mean, variance = np.transpose(moments, (1, 2, 0))
    w = np.column_stack([precision for _, precision in views])
    common_mean, common_variance = predict_in_turn(
        np.tile(point[LOADINGS], (block.T, 1, 1)),
        np.ascontiguousarray(np.column_stack([row.rows.y for row in rows]) - mean),
        np.ascontiguousarray(w / (1.0 + w * variance)),
        np.zeros((block.T, block.k)),
        np.ascontiguousarray(np.eye(block.k) / block.factor_precision(point).T[:, None]),
    )
    mean, variance = mean + common_mean, variance + common_variance
    by_row = [log_density_of_rows(e, point, mean[:, i], variance[:, i]) for i, e in enumerate(rows)]
    return np.sum(by_row, axis=0)


@log_density_given_other_dates.register(PanelBlock)
def _(block: PanelBlock, point: Point, source: Source) -> Floats:
    """Integrate out the group effects too, as constant states, unless they are too many.

    A QR decomposition leaves each date no more rows than the state has entries.
    """
    (equation,) = block.equations
    rows = equation.panel
    Z, motion = _state_space(equation, point)
    offset = equation.offset
    if equation.groups > MOST_EFFECTS:
        offset = offset + point[EFFECTS][rows.group]
    elif groups := equation.groups:
        offset = offset + np.broadcast_to(equation.expected_effects(point), groups)[rows.group]
        Z = np.hstack([Z, np.eye(groups)[rows.group]])
        initial = np.append(motion.initial, np.full(groups, equation.effect_sd.get(point) ** 2))
        motion = motion._replace(initial=initial, R=np.pad(motion.R, ((0, 0), (0, 0), (0, groups))))
    response, precision = gaussian_rows(equation, point, source)
    root = np.sqrt(precision)
    at = (rows.date, np.arange(len(rows.y)) - rows.starts[rows.date])
    y = np.zeros((rows.T, at[1].max() + 1))
    whitened = np.zeros((*y.shape, Z.shape[1]))
    y[at], whitened[at] = (response - offset) * root, Z * root[:, None]
    basis, reduced = np.linalg.qr(whitened)
    rotated = np.einsum("tik,ti->tk", basis, y)
    fitted = _given_other_dates(reduced, rotated, motion)
    if equation.likelihood.is_gaussian:  # all rows of a date share its variance
        variance, axes = np.linalg.eigh(fitted.covariance)
        gap = np.einsum("tij,ti->tj", axes, rotated - fitted.mean)
        left = ((y - np.einsum("tik,tk->ti", basis, rotated)) ** 2).sum(axis=1)
        return log_density_of_dates(equation, point, gap, np.maximum(variance, 0.0), left)
    mean, variance = predict_in_turn(np.ascontiguousarray(basis), y, np.ones_like(y), *fitted)
    root = _divisor(root)
    by_row = log_density_of_rows(equation, point, mean[at] / root + offset, variance[at] / root**2)
    return rows.by_date(np.where(rows.observed > 0, by_row, 0.0))
