"""`tz.models.custom`: a user's own model, as a function of its table."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from tvpzoo._pymc_internals import observed_values
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.own_table import OwnTable
from tvpzoo.data.table import as_frame
from tvpzoo.families.base import Family
from tvpzoo.models.built import Build, Built, call
from tvpzoo.models.dated import dated, with_specification
from tvpzoo.models.host_model import Term, scales_for
from tvpzoo.models.kinds.custom import Custom
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.probes import Probe
from tvpzoo.models.specification import OWN, Specification
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.state.term import TermRows
from tvpzoo.state.transition import Transition


def custom(build: Build, data: Any, *, outcome: str, time: Time = None) -> pm.Model:
    """Your own model with a `tvpzoo.term`, which can be forecast, scored and backtested like ours.

    ``build`` is called for several tables: shorter, longer and altered ones. At each date its model may
    depend only on that row and earlier ones, which is checked.

    Parameters
    ----------
    build : callable
        From a table to a ``pm.Model`` with at least one term. The table is a pandas frame with one
        row per date, oldest first, and the dates as its index. For a forecast it has the later dates too,
        with placeholders for the outcome.
    data : table
        A pandas or Polars frame, an xarray Dataset or a dict of columns.
    outcome : str
        The name of the observed variable, and of its column. It may leave out the first rows, which
        feed lags, and its values may be missing.
    time : str or False, optional
        The column of dates. By default they are found. False takes the rows in their own order.

    Returns
    -------
    pymc.Model
        The one that ``build`` makes for ``data``.

    Examples
    --------
    >>> def build(table):
    ...     with pm.Model() as model:
    ...         mean = tz.term("mean", "lag(inf, 1)", table, scale=3.0)
    ...         pm.Laplace("inf", mean, pm.HalfNormal("b", 2.0), observed=table["inf"][1:])
    ...     return model
    >>> model = tz.models.custom(build, tz.datasets.us_macro(), outcome="inf")
    >>> ahead = tz.forecast(model, tz.sample(model), 4)
    """
    if not callable(build):
        raise TypeError(
            f"build must be a function from a table to a pm.Model, not {type(build).__name__}. "
            "Put the model into `def build(table):`, and take its data from that table."
        )
    if pm.Model.get_context(error_if_none=False) is not None:
        raise TypeError(
            "tz.models.custom builds a model of its own. Call it outside any `with pm.Model()`."
        )
    return custom_of(data, build=build, outcome=outcome, time=time)


def custom_of(data: Any, *, build: Build, outcome: str, time: Time) -> pm.Model:
    """Build the model of `custom`, and note on it how to build it for another table."""
    table = OwnTable.read(data, outcome, time)
    model = _custom(build, table, True)
    options = {"build": build, "outcome": outcome, "time": time}
    columns = [outcome, *table.regressors]
    specification = Specification(OWN, options, as_frame(data).copy(), columns, {})
    return with_specification(model, dated(model, "update"), specification)


@dataclass(frozen=True)
class _TermScaling:
    """The scales that each term's ``scale=`` gives, without the last row if its y is hidden."""

    terms: Sequence[tuple[float | None, Transition]]

    def __call__(self, rows: Sequence[Rows]) -> list[Scales]:
        return [
            Scales.ones(transition.p)
            if scale is None
            else scales_for(scale, each.X if each.observed[-1] else each.X[:-1], transition)
            for (scale, transition), each in zip(self.terms, rows, strict=True)
        ]


def _custom(build: Build, table: OwnTable, drift: bool) -> pm.Model:
    built = Built(build, table.filled(), drift)
    name = table.outcome
    probe = Probe(built) if built.y.ndim == 1 else None
    # This comes first, since a model that ignores its table may also lack the column's values.
    if probe is not None:
        probe.for_other_dates(built.table.head(len(table.frame) - 1))
    if probe is None or not built.has_its_column:
        raise ValueError(
            f"The observed variable {name!r} must have the values of the column {name!r}, with one for each "
            "row but any first ones. For a transformed outcome, add it to data as a column of its own."
        )
    probe.refuse_later_rows()
    model, terms = (built.model, built.terms) if built.table is table else _with_gaps(probe, table)
    y = table.design.y[built.first :]
    design = replace(
        table.design, first=built.first, y=y, X=table.design.X[built.first :],
        complete=table.design.complete[built.first :], extras={}, extra_columns={},
    )  # fmt: skip
    plain = Terms.of(terms)
    equations = [copy.copy(term.equation) for term in built.terms]
    for equation in equations:
        equation.rows = TermRows.beside(y, equation.rows.X)
        equation.likelihood.is_discrete = not built.rv.dtype.startswith("float")  # type: ignore[attr-defined]
    scaling = _TermScaling([(term.scale, term.equation.transition) for term in terms])
    return Custom(
        own=terms,
        equations=equations,  # type: ignore[arg-type]
        slots=plain.slots,
        hooks=plain.hooks,
        signature=plain.signature,
        scaling=scaling if any(term.scale for term in terms) else None,
        design=design,
        probe=probe,
        X=equations[0].rows.X,
        prior=terms[0].prior,
        family=Family(),
        constant=partial(_custom, build, table, False),
        scales=None,
        excluded=np.zeros(len(y), dtype=bool),
    ).attach(model)


def _with_gaps(probe: Probe, table: OwnTable) -> tuple[pm.Model, list[Term]]:
    """Return the model for a table whose outcome has gaps, if it is that of the probe but for those."""
    built = probe.built
    name = table.outcome
    is_missing = np.isnan(table.design.y)
    where = f"{name!r} is missing at {table.label(int(is_missing.argmax()))}"
    if built.lags or probe.outcome_reach < np.inf:
        raise ValueError(f"{where}, and build reads its lags. Fill it in, or cut the data there.")
    model, terms = call(built.build, table, built.drift)
    data = observed_values(model)
    seen = np.size(data.get(f"{name}_observed", data.get(name, ())))
    shapes = [[term.equation.X.shape for term in each] for each in (terms, built.terms)]
    if seen != np.count_nonzero(~is_missing[built.first :]) or shapes[0] != shapes[1]:
        raise ValueError(
            f"{where}, and build then leaves out other dates too. Give the terms every row, and pass "
            f"the column with its gaps as observed=table[{name!r}]."
        )
    return model, terms
