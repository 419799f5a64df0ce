"""Whether each coefficient is zero, fixed or dynamic."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import choice, number
from tvpzoo._compat import Fit
from tvpzoo.analysis.classes.signals import signals
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.priors.base import Hook
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.equation import Equation
from tvpzoo.state.protocols import Likelihood

CLASSES = ("zero", "fixed", "dynamic")
SIGNAL_CUTOFF = 4.0  # chosen in benchmarks/classification.py


@shows_its_call
def classify(
    model: pm.Model, idata: Fit, *, method: str = "auto", cutoff: float | None = None
) -> pd.DataFrame:
    """The posterior probability that each coefficient is zero, fixed or dynamic.

    Each draw is classified, and the classes are counted.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`, or your own with a `term`.
    idata : fit
        Its fit.
    method : {"auto", "indicators", "signal", "threshold"}
        ``"auto"`` uses the indicators under spike and slab, and otherwise ``"signal"``.

        ``"signal"`` is free of units. With w_t the precision of y_t, a path is dynamic if the sum
        of ``w_t (x_t (beta_t - level))^2`` around its best constant level passes the cutoff, and
        otherwise fixed if the same sum for that level does. Under ``autoscale``, x_t is centred in
        the second sum if the intercept is not zero. A trend or a season counts only for what a
        drifting intercept could not do as well.

        ``"threshold"`` is the paper's rule, that the prior variance passes 1. It depends on the
        units of the data, unless the model has ``autoscale``.
    cutoff : float, optional
        Replaces the default of 4 for ``"signal"``, or 1 for ``"threshold"``.

    Returns
    -------
    pandas.DataFrame
        The columns ``zero``, ``fixed`` and ``dynamic``, by coefficient, or by series and
        coefficient. The loadings of a reduced-form VAR are named ``shock(<series>)``. A season
        has one row, whose classes mean absent, fixed and changing. A trend's is that of its slope.
        ``ar(p)`` is zero where it is absent, and dynamic where it is present.
        Several terms are told apart by a first level of the index.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> classes = tz.classify(model, tz.sample(model))
    """
    index, states = classify_draws(model, idata, method, cutoff)
    shares = {name: (states == i).mean(axis=0) for i, name in enumerate(CLASSES)}
    classes = pd.DataFrame(shares, index)
    structure_of(model).warn_about_classes(model, classes["dynamic"])
    return classes


def classify_draws(
    model: pm.Model, idata: Fit, method: str, cutoff: float | None
) -> tuple[pd.Index, np.ndarray]:
    """Return the coefficients, and their classes as 0, 1 or 2 over (draw, coefficient)."""
    draws = Posterior(model, idata, structure_of(model))
    structure = draws.structure
    states = []
    for i, (equation, slot) in enumerate(zip(structure.equations, structure.slots, strict=True)):
        if not len(slot.columns):
            continue
        rule, limit = _rule(method, cutoff, slot.name("delta") in draws.model.named_vars)
        if rule == "indicators":
            nonzero, moving = (slot.take(draws[slot.name(name)]) > 0 for name in ("delta", "gamma"))
        elif rule == "signal":
            nonzero, moving = (size > limit for size in signals(draws, i, limit))
        else:
            variances = _prior_variances(draws, equation, structure.hooks[i])
            nonzero, moving = (size > limit for size in variances)
        for j, process in equation.transition.processes.items():
            nonzero[:, j] &= not process.is_error  # ar(p) has no constant part
        first = np.unique(equation.arrangement.group, return_index=True)[1]
        states.append(np.maximum.reduceat(np.where(moving, 2, nonzero), first, axis=1))
    return structure.labels(draws.model), np.hstack(states)


def _rule(method: str, cutoff: float | None, selected: bool) -> tuple[str, float]:
    """The method and its cutoff. `selected` says that the prior is spike and slab."""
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
    return method, default if cutoff is None else number("cutoff", cutoff, 0)


def _prior_variances(
    draws: Posterior[Structure], equation: Equation[Likelihood], hooks: Sequence[Hook]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior variances of beta and of the root of theta, each as (draw, coefficient)."""
    model = draws.model
    c = equation.coefficients
    out = np.zeros((2, draws.n, equation.p))
    for hook in hooks:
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
            variance = variance * vector.noise.drawn(draws) / equation.units.noise**2
        variance = np.broadcast_to(variance, (draws.n, vector.size))
        if hook.name == "beta":
            target[:, c.arrangement.shrunk] = variance
        else:
            target[:, c.dynamic] = variance[:, equation.walks.owner]
    out[0][:, c.arrangement.given] = np.inf  # these are not shrunk
    return out[0], out[1]
