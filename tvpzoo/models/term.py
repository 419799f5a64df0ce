"""`tz.term`: drifting coefficients inside a user's own PyMC model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from tvpzoo._checks import number, warn
from tvpzoo._options import describe_all
from tvpzoo._types import Held, Pair
from tvpzoo.data.columns import read_column
from tvpzoo.data.dates.finding import Time, date_columns, find_dates
from tvpzoo.data.placing import place_rows
from tvpzoo.data.structural import Structural
from tvpzoo.data.table import as_frame, column_of
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.equation import (
    add_coefficients,
    arrange,
    given_priors,
    named_columns,
    record,
    settle_motion,
)
from tvpzoo.models.host_model import Term
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.structure import attached_to
from tvpzoo.priors.base import Prior, as_prior
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.scales import Scales
from tvpzoo.state.term import TermEquation


class _Regressors(NamedTuple):
    """X by date, and its value at the model's initial point.

    `place` has each row's date, where the rows are not simply the dates in order.
    """

    tensor: TensorVariable
    values: Floats
    names: list[str]
    dates: pd.Index | None = None
    place: np.ndarray | None = None


def term(
    name: str,
    X: Any,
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
    The model's log density must be differentiable in the term. No intercept is added.

    Parameters
    ----------
    name : str
        The term is recorded under it, and its variables as ``"<name>::beta_t"`` and so on.
    X : table, array or tensor
        One row per date, and one column per regressor. A tensor may depend on your own variables.
        A table's dates are read, so its rows may be in any order and may skip dates.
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
        One value for each row of X, in its order.

    Examples
    --------
    >>> data = tz.datasets.us_macro()
    >>> with pm.Model() as model:
    ...     effect = tz.term("curve", data[["unemp"]].assign(level=1.0))
    ...     y = pm.Laplace("inf", effect, pm.HalfNormal("b", 1.0), observed=data["inf"])
    ...     idata = tz.sample()
    """
    model = _model_for(name)
    full = model.name_for(name)
    chosen = as_prior(prior)
    regressors = _read(model, X, time, names)
    T = len(regressors.values)
    plain = Structural((), {})
    held, reverts = settle_motion(
        named_columns("static", static, regressors.names),
        named_columns("reverting", reverting, regressors.names),
        (static, reverting), regressors.names, plain,
    )  # fmt: skip
    given = given_priors(beta_prior, regressors.names)
    scales = None if scale is None else _scales(number("scale", scale, 0), regressors.values)
    stem = full.replace("::", "_")
    time_dim = _time_dimension(model, stem, T, regressors.dates)
    with pm.Model(name):
        arrangement = arrange(held, reverts, regressors.names, plain, given)
        bound, outputs = add_coefficients(
            chosen, regressors.names, arrangement, T, scales, time=time_dim
        )
        paths = record(outputs, arrangement.transition, f"{stem}_coef", time_dim)["beta_t"]
    by_date = (regressors.tensor * paths).sum(axis=1)
    equation = TermEquation(regressors.values, bound.coefficients, Outcome(np.positive))
    if scales is not None:
        equation.set_scales(scales)
    options = {"prior": chosen, "static": held.tolist(), "scale": scale}
    options["beta_prior"] = [[j, *given[j]] for j in sorted(given)]
    if reverts.any():  # else the signature is that of earlier fits
        options["reverting"] = reverts.tolist()
    made = Term(
        full, equation, bound.hooks, regressors.tensor, paths, by_date, describe_all(options)
    )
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


def _read(model: pm.Model, X: Any, time: Time, names: Sequence[str] | None) -> _Regressors:
    if isinstance(X, Variable | np.ndarray | list | tuple):
        if time not in (None, False):
            raise ValueError("time names a column of a table, and X is not one. Leave it out.")
        regressors = _from_array(model, X)
    else:
        regressors = _from_table(as_frame(X, "X"), time)
    if names is not None:
        p = len(regressors.names)
        if isinstance(names, str) or len(names) != p or len(set(names)) != p:
            raise ValueError(f"names must be {p} different names, one per column, not {names!r}.")
        regressors = regressors._replace(names=list(map(str, names)))
    for row, j in np.argwhere(~np.isfinite(regressors.values))[:1]:
        where = f"row {row}" if regressors.dates is None else str(regressors.dates[row])
        raise ValueError(
            f"X is {regressors.values[row, j]} in column {regressors.names[j]!r} at {where}. Fill "
            "it in. To leave a date out, put zeros in X and keep the row out of the likelihood."
        )
    return regressors


def _from_array(model: pm.Model, X: Any) -> _Regressors:
    try:
        X = np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X
        tensor = pt.as_tensor(X).astype("float64")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TypeError(f"X must hold numbers only: {error}") from None
    tensor = tensor[:, None] if tensor.ndim == 1 else tensor
    function = PointFunction(model.root, [tensor])
    values = function.first(model.root.initial_point(random_seed=0) if function.keys else {})
    if values.ndim != 2 or len(values) < 2 or values.shape[1] == 0:
        raise ValueError(
            f"X must have the shape (dates, regressors), with at least 2 dates, not {values.shape}."
        )
    return _Regressors(tensor, np.array(values), [f"x{j}" for j in range(values.shape[1])])


def _from_table(frame: pd.DataFrame, time: Time) -> _Regressors:
    numeric = [
        name for name in frame if pd.api.types.is_numeric_dtype(frame[name]) and name != time
    ]
    timing = find_dates(frame, time, numeric)
    if timing.doubt is not None:
        warn(timing.doubt)
    dated = date_columns(frame, time, numeric)
    columns = {}
    for name in (name for name in frame.columns if name not in dated):
        columns[name] = read_column(column_of(frame, name, "X"), name, str)
        if columns[name].dtype != float:
            raise TypeError(
                f"Column {name!r} of X is not numeric. Drop it, or make dummies with pd.get_dummies."
            )
    if not columns or len(frame) < 2:
        raise ValueError("X needs at least 2 rows, and a column besides its dates.")
    values = np.column_stack(list(columns.values()))
    if timing.reading is None:
        return _Regressors(pt.as_tensor(values), values, list(columns))
    dates, place, _ = place_rows(timing, shared=False)
    by_date = np.zeros((len(dates), len(columns)))
    by_date[place] = values
    moved = None if np.array_equal(place, np.arange(len(dates))) else place
    return _Regressors(pt.as_tensor(by_date), by_date, list(columns), dates, moved)


def _scales(scale: float, X: Floats) -> Scales:
    rms = np.sqrt(np.mean(X**2, axis=0))
    unit = scale / np.where(rms > 0.0, rms, 1.0)
    return Scales(unit, unit / math.sqrt(len(X)), 1.0)


def _time_dimension(model: pm.Model, stem: str, T: int, dates: pd.Index | None) -> str:
    """The model's own "time" where that fits, and else a new one."""
    own = model.coords.get("time")
    if own is not None and len(own) == T and (dates is None or pd.Index(own).equals(dates)):
        return "time"
    model.add_coord(f"{stem}_time", np.arange(T) if dates is None else dates)
    return f"{stem}_time"
