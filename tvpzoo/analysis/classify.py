"""Whether each coefficient is zero, fixed or dynamic."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._checks import choice, number
from tvpzoo._compat import Fit
from tvpzoo.analysis.fit import Draws
from tvpzoo.analysis.system import drawn_states
from tvpzoo.models.structure import Slot
from tvpzoo.steps.compiled import random_parents
from tvpzoo.steps.equation import Equation

CLASSES = ("zero", "fixed", "dynamic")
SIGNAL_CUTOFF = 4.0  # chosen in benchmarks/classification.py


def classify(
    model: pm.Model, idata: Fit, *, method: str = "auto", cutoff: float | None = None
) -> pd.DataFrame:
    """The posterior probability that each coefficient is zero, fixed or dynamic.

    Each draw is classified, and the classes are counted.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit.
    method : {"auto", "indicators", "signal", "threshold"}
        ``"auto"`` uses the indicators under spike and slab, and otherwise ``"signal"``.

        ``"signal"`` is free of units. With w_t the precision of y_t, a path is dynamic if the sum
        of ``w_t (x_t (beta_t - level))^2`` around its best constant level passes the cutoff, and
        otherwise fixed if the same sum for that level does.

        ``"threshold"`` is the paper's rule, that the prior variance passes 1. It depends on the
        units of the data.
    cutoff : float, optional
        Replaces the default of 4 for ``"signal"``, or 1 for ``"threshold"``.

    Returns
    -------
    pandas.DataFrame
        The columns ``zero``, ``fixed`` and ``dynamic``, by coefficient, or by series and
        coefficient. The loadings of a reduced-form VAR are named ``shock(<series>)``.
    """
    index, states = classify_draws(model, idata, method, cutoff)
    return pd.DataFrame({name: (states == i).mean(axis=0) for i, name in enumerate(CLASSES)}, index)


def classify_draws(
    model: pm.Model, idata: Fit, method: str, cutoff: float | None
) -> tuple[pd.Index, np.ndarray]:
    """The coefficients, and their classes as 0, 1 or 2 over (draw, coefficient)."""
    draws = Draws(model, idata)
    structure, selected = draws.structure, "delta" in model.named_vars
    choice("method", method, ("auto", "indicators", "signal", "threshold"))
    method = method if method != "auto" else "indicators" if selected else "signal"
    if method == "indicators" and not (selected and cutoff is None):
        raise ValueError(
            "method='indicators' needs the spike-and-slab prior, and takes no cutoff. Use 'signal'."
        )
    if method == "threshold" and selected:
        raise ValueError(
            "method='threshold' is for continuous priors. Use 'indicators' or 'signal'."
        )
    default = SIGNAL_CUTOFF if method == "signal" else 1.0
    limit = default if cutoff is None else number("cutoff", cutoff, 0)
    labels: list[Any] = []
    states = []
    for i, (equation, slot) in enumerate(zip(structure.equations, structure.slots, strict=True)):
        if not len(slot.columns):
            continue
        if method == "indicators":
            nonzero, moving = (slot.take(draws[slot.name(name)]) > 0 for name in ("delta", "gamma"))
        elif method == "signal":
            nonzero, moving = (size > limit for size in _signals(draws, equation, slot))
        else:
            nonzero, moving = (size > limit for size in _prior_variances(model, draws, i))
        states.append(np.where(moving, 2, nonzero))
        names = model.coords["shock" if slot.loading else "coef"]
        names = [f"shock({names[j]})" if slot.loading else names[j] for j in slot.columns]
        labels += (
            names if slot.row is None else [(model.coords["series"][slot.row], n) for n in names]
        )
    if structure.form == "single":
        return pd.Index(labels, name="coef"), np.hstack(states)
    return pd.MultiIndex.from_tuples(labels, names=["series", "coef"]), np.hstack(states)


def _signals(draws: Draws, equation: Equation, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums of squares that each path's level, and its movement, contribute."""
    draws.require_all_dates("method='signal'")
    rows, likelihood, X = equation.rows, equation.likelihood, equation.rows.X
    eta = np.median(draws.fitted(), axis=0) if slot.row is None else np.zeros(len(X))
    if slot.loading:  # its regressors are the earlier rows' shocks
        variance = drawn_states(draws, "classify")["variance"][:, slot.columns]
        X = np.sqrt(np.median(variance, axis=0)).T
    typical = {name: np.median(value, axis=0) for name, value in likelihood.drawn(draws).items()}
    w = (
        likelihood.information(np.random.default_rng(0), eta, **typical, **rows.extras)
        * rows.observed
    )
    paths = draws[slot.name("beta_t")]
    level, movement = np.zeros((2, draws.n, len(slot.columns)))
    for j, column in enumerate(slot.columns):
        weight = w * X[:, j] ** 2
        if weight.any():
            path = (paths if slot.row is None else paths[:, slot.row])[..., column] - slot.mean[j]
            centre = path @ weight / weight.sum()
            level[:, j], movement[:, j] = (
                centre**2 * weight.sum(),
                (path - centre[:, None]) ** 2 @ weight,
            )
    return level, movement


def _prior_variances(model: pm.Model, draws: Draws, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Of beta and of the root of theta, each (draw, coefficient)."""
    c = draws.structure.equations[index].coefficients
    out = np.zeros((2, draws.n, c.p))
    for hook in draws.structure.hooks[index]:
        vector, target = (c.beta, out[0]) if hook.name == "beta" else (c.theta, out[1])
        if hook.variance is not None:
            parents = sorted(random_parents(model, hook.variance), key=lambda rv: rv.name)
            function = pm.compile(parents, hook.variance + 0.0, mode="FAST_COMPILE")
            values = [draws[rv.name] for rv in parents]
            variance = np.array(
                [np.ravel(function(*(v[n] for v in values))) for n in range(draws.n)]
            )
        elif vector.local:
            variance = np.exp(draws[vector.log_var_key])
        else:
            variance = np.exp(vector.base + vector.log_tau.drawn(draws))
        if vector.noise is not None:
            variance = variance * vector.noise.drawn(draws)
        target[:, slice(None) if hook.name == "beta" else c.dynamic] = variance
    return out[0], out[1]
