"""Builds a model again from its specification: for the same table, or for another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._checks import listing
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.design import with_extras, with_stored_names
from tvpzoo.data.series import SeriesDesign
from tvpzoo.data.source import Source
from tvpzoo.models.dated import Dated
from tvpzoo.models.hazard import survival_of
from tvpzoo.models.multivariate import system_of
from tvpzoo.models.own import custom_of
from tvpzoo.models.specification import OWN, Specification
from tvpzoo.models.univariate import regression_of

BUILDERS: dict[str, Callable[..., pm.Model]] = {
    "regression": regression_of,
    "survival": survival_of,
    "system": system_of,
}


def rebuild(specification: Specification) -> pm.Model:
    """Return the model. Its formula is not trusted, and reaches only the specification's own names."""
    with with_stored_names(specification.names, is_trusted=False):
        return BUILDERS[specification.builder](specification.table, **specification.options)


@dataclass(frozen=True)
class Factory:
    """The call that made a model, with all its data in one `source`, so that other rows can replace them.

    The scales of ``autoscale`` are not among the `options`: each table gets its own.
    """

    builder: str
    options: Mapping[str, Any]
    names: Mapping[str, Any]
    source: Source

    @classmethod
    def of(cls, model: pm.Model, structure: Dated) -> "Factory":
        """Return the factory of a model that has a specification."""
        specification = structure.specification
        assert specification is not None
        if added := sorted(model.named_vars.keys() - structure.names_as_built):
            raise ValueError(
                f"{listing(map(repr, added))} was added to the model by your own code, so it cannot be "
                "built for other rows. Write it as a function of its table, for tz.models.custom."
            )
        options = dict(specification.options)
        if "choice" in options:
            options["choice"] = options["choice"]._replace(scales=None)
        columns = [name for name in specification.columns if name in specification.table]
        source = Source(
            specification.table, options.get("time", False), list(dict.fromkeys(columns)),
            options.get("group") or (), structure.design.calendar, list(options.get("aggregated") or ()),
        )  # fmt: skip
        joined: dict[str, Any] = {}
        if "family" in options:
            options["family"], joined = _family_by_column(options["family"], source.table)
        if isinstance(options.get("exog"), pd.DataFrame):
            assert isinstance(structure.design, SeriesDesign)
            exog = structure.design.exog_sources.reindex(source.dates)
            options["exog"], joined = list(exog), {str(k): v.to_numpy() for k, v in exog.items()}
        columns = list(dict.fromkeys([*source.columns, *joined]))
        source = replace(source, table=source.table.assign(**joined), columns=columns)
        return cls(specification.builder, options, specification.names, source)

    def build(self, table: pd.DataFrame, time: Time, **changes: Any) -> pm.Model:
        """Return the model of another table, whose dates `time` locates, with any `changes` of options."""
        options = {**self.options, **changes}
        if "time" in options:  # durations have no dates
            options["time"] = time
        if self.builder == OWN:  # its function may have formulas, with the user's names in reach
            return custom_of(table, **options)
        with with_stored_names(self.names, is_trusted=True):
            return BUILDERS[self.builder](table, **options)


def _family_by_column(family: Any, table: pd.DataFrame) -> tuple[Any, dict[str, np.ndarray]]:
    """Return a family that names a column for each array that it was given, and those columns."""
    arrays = {k: v for k, v in family._columns().items() if not isinstance(v, str) and np.ndim(v)}
    extended, places = with_extras(table, arrays)
    names, columns = {}, {}
    for role, given in arrays.items():
        values = extended[places[role]].to_numpy()
        candidates = [str(getattr(given, "name", None) or role), role, places[role]]
        names[role] = next(
            name
            for name in candidates
            if name not in table or pd.Series(values).equals(table[name].reset_index(drop=True))
        )
        columns[names[role]] = values
    return (replace(family, **names) if names else family), columns
