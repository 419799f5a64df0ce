"""`tz.term`: drifting coefficients inside a user's own PyMC model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import number
from tvpzoo._options import describe_all
from tvpzoo._types import Held, Pair
from tvpzoo.data.dates.finding import Time
from tvpzoo.families.outcome import Outcome
from tvpzoo.models.equation import (
    add_coefficients,
    arrange,
    given_priors,
    named_columns,
    record,
    settle_motion,
)
from tvpzoo.models.host_model import Term, scales_for
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.structure import attached_to
from tvpzoo.models.term_regressors import read_regressors
from tvpzoo.priors.base import Prior, as_prior
from tvpzoo.state.term import TermEquation


class Purpose(NamedTuple):
    """What `tz.models.custom` asks of the terms that a user's function makes.

    A formula's lags of the `outcome` are to be fed back. Without `drift`, every coefficient is static.
    """

    outcome: str | None = None
    drift: bool = True


_purpose: ContextVar[Purpose | None] = ContextVar("purpose", default=None)


@contextmanager
def terms_for(purpose: Purpose) -> Iterator[None]:
    """Within this context, every term is made for a purpose."""
    token = _purpose.set(purpose)
    try:
        yield
    finally:
        _purpose.reset(token)


def term(
    name: str,
    X: Any,
    data: Any = None,
    *,
    prior: Prior | str = "horseshoe",
    scale: float | None = None,
    static: Held = (),
    beta_prior: Mapping[str, Pair] | None = None,
    names: Sequence[str] | None = None,
    time: Time = None,
    reverting: Held = (),
) -> TensorVariable:
    """x_t beta_t with drifting coefficients, to use anywhere in the PyMC model in context.

    `sample` and `gibbs_step` give the term this package's steps, and every other variable PyMC's.
    The model's log density must be differentiable in the term. Only a formula adds an intercept.

    Parameters
    ----------
    name : str
        The term is recorded under it, and its variables as ``"<name>::beta_t"`` and so on.
    X : formula, table, array or tensor
        The right side of a formula, such as ``"trend() + season(12) + price"``, with all that
        `tvpzoo.models.regression` knows. Write ``"0 + price"`` for no intercept.
        Or else one row per date, and one column per regressor. A tensor may depend on your own variables.
        A table's dates are read, so its rows may be in any order and may skip dates.
    data : table, optional
        The table of a formula.
    prior : prior or str
        One of `tvpzoo.priors`, or your own.
    scale : float, optional
        About how much the term may vary. The prior is then put on each beta in units of
        ``scale / rms(x)``, and on each root of theta in those over the root of the number of
        dates. By default it is used as published, in the units of X and of the term.
    static, beta_prior, reverting
        As for `tvpzoo.models.regression`.
    names : list of str, optional
        Of the columns. By default a table's own, and else ``x0``, ``x1``, ...
    time : str or False, optional
        A table's column of dates. By default they are found. False takes the rows as they stand.

    Returns
    -------
    tensor
        One value for each row of X or ``data``, in its order. The first dates, which only feed a
        formula's lags, are left out.

    Examples
    --------
    >>> data = tz.datasets.us_macro()
    >>> with pm.Model() as model:
    ...     effect = tz.term("curve", "unemp + ar(1)", data)
    ...     y = pm.Laplace("inf", effect, pm.HalfNormal("b", 1.0), observed=data["inf"])
    ...     idata = tz.sample()
    """
    model = _model_for(name)
    full = model.name_for(name)
    chosen = as_prior(prior)
    purpose = _purpose.get() or Purpose()
    if not purpose.drift:
        static, reverting = True, ()
    regressors = read_regressors(model, X, data, time, names, purpose.outcome)
    T = len(regressors.values)
    names, terms, structural = regressors.names, regressors.terms, regressors.structural
    held, reverts = settle_motion(
        named_columns("static", static, names, terms),
        named_columns("reverting", reverting, names, terms),
        (static, reverting), names, structural,
    )  # fmt: skip
    given = given_priors(beta_prior, names, terms)
    arrangement = arrange(held, reverts, regressors.components, structural, given)
    size = None if scale is None else number("scale", scale, 0)
    scales = None if size is None else scales_for(size, regressors.values, arrangement.transition)
    stem = full.replace("::", "_")
    time_dim = _time_dimension(model, stem, T, regressors.dates)
    with pm.Model(name):
        bound, outputs = add_coefficients(
            chosen, names, arrangement, T, scales, components=regressors.components, time=time_dim
        )
        paths = record(outputs, arrangement.transition, f"{stem}_coef", time_dim)["beta_t"]
    multipliers = arrangement.transition.multipliers(paths, T)
    shift = pt.zeros(T, dtype="float64")
    by_date = (regressors.tensor * multipliers).sum(axis=1) + shift
    equation = TermEquation(regressors.values, bound.coefficients, Outcome(np.positive))
    if scales is not None:
        equation.set_scales(scales)
    options = {"prior": chosen, "static": held.tolist(), "scale": scale}
    options["beta_prior"] = [[j, *given[j]] for j in sorted(given)]
    if reverts.any():  # else the signature is that of earlier fits
        options["reverting"] = reverts.tolist()
    if regressors.design is not None:
        options["terms"] = terms
    made = Term(
        full, equation, bound.hooks, regressors, chosen, size, paths, multipliers, shift, by_date,
        describe_all(options),
    )  # fmt: skip
    Terms.of([*_earlier_terms(model), made]).attach(model.root)
    if regressors.place is None:
        return pm.Deterministic(name, by_date, dims=time_dim)
    return pm.Deterministic(name, by_date[regressors.place])


def _earlier_terms(model: pm.Model) -> list[Term]:
    """Return the terms that the outermost model has already, and refuse a factory's model."""
    structure = attached_to(model.root)
    if not isinstance(structure, Terms | None):
        raise ValueError(
            "A model from tz.models takes no further term. Write the whole model in a new pm.Model()."
        )
    return [] if structure is None else structure.own


def _model_for(name: str) -> pm.Model:
    """The model in context, if it can take a term of this name."""
    if not isinstance(name, str) or not name or "::" in name or "/" in name:
        raise ValueError(f"name must be a word, as in tz.term('media', X), not {name!r}.")
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("tz.term is outside a model. Call it inside `with pm.Model():`.")
    _earlier_terms(model)
    full = model.name_for(name)
    if any(known == full or known.startswith(f"{full}::") for known in model.root.named_vars):
        raise ValueError(f"The model already has {full!r}. Give each term a name of its own.")
    return model


def _time_dimension(model: pm.Model, stem: str, T: int, dates: pd.Index | None) -> str:
    """The model's own "time" where that fits, and else a new one."""
    own = model.coords.get("time")
    if own is not None and len(own) == T and (dates is None or pd.Index(own).equals(dates)):
        return "time"
    model.add_coord(f"{stem}_time", np.arange(T) if dates is None else dates)
    return f"{stem}_time"
