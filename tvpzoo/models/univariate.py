"""The TVP regression of one series."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._options import describe
from tvpzoo.data.design import Design, build_design
from tvpzoo.families.base import Family, Label, as_family
from tvpzoo.families.volatility import as_volatility
from tvpzoo.models.equation import add_coefficients, named_columns
from tvpzoo.models.structure import Slot, Structure
from tvpzoo.priors.base import as_prior
from tvpzoo.steps.equation import Equation, Rows


def regression(
    formula: Any,
    data: Any,
    *,
    prior: Any,
    family: Any = "gaussian",
    sv: Any = False,
    time: str | None = None,
    static: Any = (),
) -> pm.Model:
    """A regression whose coefficients follow random walks.

    Parameters
    ----------
    formula : str or array
        Such as ``"y ~ lag(y, 1) + log(x) + C(season)"``. Or y itself, with X in place of ``data``;
        then no intercept is added.
    data : table or array
        A pandas or Polars frame, an xarray Dataset or a dict of columns. y may be missing anywhere.
    prior : prior or str
        One of `tvpzoo.priors`, or your own.
    family : Family or str
        ``"gaussian"``, ``"student_t"``, ``"probit"``, ``"logit"``, ``"poisson"``,
        ``"negative_binomial"``, or an object from `tvpzoo.families`.
    sv : bool or StochasticVolatility
        Whether the error variance has stochastic volatility.
    time : str, optional
        The column of dates, if they are not the index.
    static : str, list of str or True
        The coefficients or terms to hold constant. True holds all.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (coef), ``beta_t`` (time, coef), the observed ``y``, and
        ``sigma2`` or ``h`` (time).
    """
    prior, family, volatility = as_prior(prior), as_family(family), as_volatility(sv)
    events = []

    def encode(y: pd.Series, label: Label) -> pd.Series:
        values, event = family._encode(y, label)
        events.append(event)
        return values

    design = build_design(formula, data, time, encode, family._columns())
    if volatility is not None and not family._has_variance:
        raise ValueError(
            f"sv is for an error variance, and the {type(family).__name__} family has none, so "
            f"{design.formula.response_name!r} (from {design.label(0)}) cannot have it. Use sv=False."
        )
    held = named_columns("static", static, design.names, design.terms)
    rows = _checked_rows(design, family)
    T, p = rows.X.shape
    with pm.Model(coords={"time": design.time}, model=None) as model:
        likelihood, parameters = family._bind("", volatility, T)
        bound, outputs = add_coefficients(prior, design.names, held, rows, likelihood, parameters)
        for name, value in outputs.items():
            if name not in model.named_vars:
                dims = ("time", "coef") if name == "beta_t" else "coef"
                outputs[name] = pm.Deterministic(name, value, dims=dims)
        predictor = (outputs["beta_t"] * rows.X).sum(axis=1) + rows.offset
        _observe(model, design, family, predictor, parameters | rows.extras)
    signature = {"prior": prior, "family": family, "sv": volatility, "static": held.tolist()}
    equation, slot = (
        Equation(rows, bound.coefficients, likelihood),
        Slot(None, np.arange(p), np.zeros(p)),
    )
    signature = describe(signature)
    return Structure(
        "single", design, rows.X, [equation], [slot], [bound.hooks], signature, family, events[0]
    ).attach(model)


def _checked_rows(design: Design, family: Family) -> Rows:
    known = ~np.isnan(design.y)
    extras = {}
    for role, values in design.extras.items():
        column = design.extra_columns[role]
        extras[role] = pd.Series(
            values, design.time, name=column if isinstance(column, str) else role
        )[known]
    y = pd.Series(design.y, design.time, name=design.formula.response_name)
    family._check(y[known], extras, design.calendar.label)
    return Rows.of(design.y, design.X, *family._split(design.extras))


def _observe(
    model: pm.Model, design: Design, family: Family, predictor: Any, parameters: dict[str, Any]
) -> None:
    """Add y, over the observed dates only."""
    known, dim = np.flatnonzero(~np.isnan(design.y)), "time"
    parameters = {name: pt.as_tensor(value) for name, value in parameters.items()}
    if len(known) < len(design.y):
        model.add_coord(dim := "observed_time", design.time[known])
        predictor = predictor[known]
        parameters = {name: v[known] if v.ndim else v for name, v in parameters.items()}
    outcome, y = family.distribution(predictor, **parameters), design.y[known]
    if getattr(outcome, "ndim", None) != 1 or outcome.name is not None:
        raise TypeError(
            "The family's distribution must return one value per date, made with .dist()."
        )
    if not outcome.dtype.startswith("float") and (y % 1).any():
        row = int(known[np.argmax(y % 1 > 0)])
        raise ValueError(
            f"{design.formula.response_name!r} is {design.y[row]:g} at {design.label(row)}, "
            "but the family is for whole numbers."
        )
    model.register_rv(outcome, "y", observed=y, dims=(dim,))
