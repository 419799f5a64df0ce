"""Fits a model to the dates before an event, and forecasts those after it given the controls' true values."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo._compat import Fit
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.forecasting.forecast import forecast
from tvpzoo.data.columns import is_blank
from tvpzoo.data.design import Design
from tvpzoo.data.groups import read_groups
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.rebuild import Factory
from tvpzoo.sampling.sample import sample

LEAST_DATES = 8  # observed ones before an event
_MOSTLY = 0.98  # of the draws, whose total must be positive for a relative effect


def has_an_outcome(observed: xr.DataArray) -> np.ndarray:
    """Mark the dates, which are on the first axis, at which some series is observed."""
    return observed.notnull().to_numpy().reshape(len(observed), -1).any(axis=1)


@dataclass(frozen=True)
class Event:
    """The dates from `first` to `last` of a `model` on all the data, by their places. Both are included.

    `original_units` says in which units its effects are wanted.
    """

    model: pm.Model
    first: int
    last: int
    original_units: bool = False

    @cached_property
    def structure(self) -> Dated:
        """The structure of the model on all the data."""
        return dated(self.model, "impact")

    @cached_property
    def factory(self) -> Factory:
        """What builds the model for other rows."""
        return Factory.of(self.model, self.structure)

    @property
    def dates(self) -> pd.Index:
        """The dates whose outcomes are compared with the counterfactual."""
        return self.structure.design.time[self.first : self.last + 1]

    @property
    def label(self) -> str:
        """The first of those, for a message."""
        return self.structure.design.calendar.label(self.dates[0])

    @property
    def controls(self) -> list[str]:
        """The columns that the regressors are computed from, besides the outcome's own."""
        design = self.structure.design
        own = design.formula.response_columns if isinstance(design, Design) else []
        return [name for name in self.structure.regressor_columns if name not in own]

    def observed(self, original_units: bool) -> xr.DataArray:
        """Return the outcomes at all the model's dates, with NaN where one is missing or excluded."""
        table = Units(self.structure, original_units).outcomes()
        values = np.where(self.structure.excluded[:, None], np.nan, table.to_numpy(dtype=float))
        if table.shape[1] == 1 and table.columns.name != "group":
            return xr.DataArray(values[:, 0], {"time": table.index.rename(None)}, ["time"])
        dim = table.columns.name or "series"
        return xr.DataArray(
            values, {"time": table.index.rename(None), dim: list(table)}, ["time", dim]
        )

    def model_before(self) -> pm.Model:
        """Return the model of the earlier rows alone, after making sure that it can give a counterfactual."""
        structure, source = self.structure, self.factory.source
        seen = has_an_outcome(self.observed(False))
        if (before := int(seen[: self.first].sum())) < LEAST_DATES:
            raise ValueError(
                f"The event at {self.label} has {before} observed dates before it, and a counterfactual "
                f"needs at least {LEAST_DATES}. Add earlier data, or use fewer lags."
            )
        self._require_variation()
        self.new_data  # noqa: B018, which names a missing control before anything is sampled
        changes = {}
        if structure.excluded.any():
            excluded = structure.design.time[: self.first][structure.excluded[: self.first]]
            changes["exclude"] = list(source.calendar.local(excluded))
        earlier = source.table[source.dates < self.dates[0]]
        try:
            model = self.factory.build(earlier, source.time, **changes)
        except ValueError as error:
            raise ValueError(f"The dates before {self.label} cannot be fitted: {error}") from None
        self._require_the_same_outcome(dated(model, "impact"))
        return model

    def on_the_clock(self, dates: pd.Index, before: Dated) -> pd.Index:
        """Return dates of the model of the earlier rows as the whole model has them.

        The two store their times on different clocks if daylight saving begins or ends after the event.
        """
        design = self.structure.design
        if design.calendar.style.clock is None:
            return dates
        return dates + (design.time[0] - before.design.time[0])

    def _require_the_same_outcome(self, before: Dated) -> None:
        """Refuse a left side such as scale(y), which the earlier rows alone would put in other units."""
        own = Units(before, self.original_units).outcomes()
        own = own.set_axis(self.on_the_clock(own.index, before))
        whole = Units(self.structure, self.original_units).outcomes().reindex_like(own)
        if ((own - whole).abs() > 1e-9 * own.abs().max()).any(axis=None):
            raise ValueError(
                f"The left side {self.structure.attributes['response']!r} is fitted to all the rows, those "
                "after the event too. Pass original_units=True, or transform it with fixed constants."
            )

    def _require_variation(self) -> None:
        """Refuse a regressor that first moves at the event, of whose effect the earlier dates say nothing."""
        structure = self.structure
        for index, (equation, slot) in enumerate(
            zip(structure.equations, structure.slots, strict=True)
        ):
            rows = equation.rows
            dates = rows.date if len(rows.date) else np.arange(-rows.T, 0) + len(structure.excluded)
            used = rows.observed > 0 if len(rows.observed) == len(dates) else True
            before = rows.X[(dates < self.first) & used]
            after = rows.X[(dates >= self.first) & (dates <= self.last) & used]
            is_new = (before == before[:1]).all(axis=0) & (after != before[:1]).any(axis=0)
            for j in np.flatnonzero(is_new)[:1] if slot.row is None or not slot.loading else ():
                raise ValueError(
                    f"The term {structure.terms(index)[j]!r} takes a value from {self.label} on that the "
                    "dates before never have, so they cannot say what it does. Drop it from the model. "
                    "A dummy for the event itself is not needed."
                )

    @cached_property
    def new_data(self) -> pd.DataFrame | None:
        """The rows from the event on, with the dates and all that a forecast takes as given."""
        source = self.factory.source
        family = self.factory.options.get("family")
        columns = [*self.controls, *(() if family is None else family._columns().values())]
        columns = [name for name in columns if isinstance(name, str)]
        calendar = source.calendar
        if not columns and (
            source.timing.reading is None or (calendar.regular and not calendar.openings)
        ):
            return None
        inside = np.asarray((source.dates >= self.dates[0]) & (source.dates <= self.dates[-1]))
        whose = ""
        if source.groups:
            inside &= self._of_lasting_groups(inside)
        elif columns and calendar.regular:
            for date in self.dates.difference(source.dates)[:1]:
                raise self._lacks(columns[0], calendar.label(date))
        dates = source.dates[inside]
        table = source.table[inside]
        current = self.structure.unknown_columns("the model", 1)
        for name in columns:
            is_needed = (dates < self.dates[-1]) | (name in current)
            for row in np.flatnonzero(np.asarray(is_blank(table[name])) & is_needed)[:1]:
                if source.groups:
                    whose = f" for {read_groups(table, source.groups).tolist()[row]!r}"
                raise self._lacks(name, calendar.label(dates[row]) + whose)
        kept = [*source.timing.columns, *source.groups, *columns]
        return table[[name for name in dict.fromkeys(kept) if name in table]]

    def _lacks(self, name: str, where: str) -> ValueError:
        return ValueError(
            f"The control {name!r} is missing at {where}, and the counterfactual from {self.label} on needs "
            "it. Fill it in, drop that term, or stop earlier with end=."
        )

    def _of_lasting_groups(self, inside: np.ndarray) -> np.ndarray:
        """Mark the rows of the groups that have the date before the event, and every date of it."""
        source = self.factory.source
        groups = read_groups(source.table, source.groups)
        needed = inside | np.asarray(source.dates == self.structure.design.time[self.first - 1])
        counts = groups[needed].value_counts()
        lasting = counts.index[counts == source.dates[needed].nunique()]
        if lasting.empty:
            raise ValueError(
                f"No group has a row at every date from the one before {self.label} on. Stop earlier "
                "with end=."
            )
        if others := sorted(set(groups[inside]) - set(lasting)):
            warn(
                f"The groups {listing(map(repr, others))} lack rows about the event, and are left out."
            )
        return groups.isin(lasting).to_numpy()


@dataclass(frozen=True)
class Counterfactual:
    """The `model` of the dates before an `event`, with its `fit`. `seed` is that of its forecasts."""

    event: Event
    model: pm.Model
    fit: Fit
    seed: int

    @classmethod
    def of(cls, event: Event, sampling: Mapping[str, Any], seed: list[int]) -> "Counterfactual":
        """Fit the dates before an event, with these arguments of `tz.sample`."""
        model = event.model_before()
        first, second = np.random.SeedSequence(seed).generate_state(2).tolist()
        return cls(event, model, sample(model, **sampling, random_seed=first), second)

    def draws(self, original_units: bool) -> xr.DataArray:
        """Return the outcomes that the event's dates would have had. Simulated values feed any lags."""
        event = self.event
        design = event.structure.design
        before = dated(self.model, "impact")
        end = event.on_the_clock(before.design.time, before)[-1]
        horizon = event.last - int(design.time.get_loc(end))
        if event.new_data is not None and (not design.calendar.regular or design.calendar.openings):
            horizon = int(event.dates.isin(event.factory.source.dates).sum())  # without a closure's
        with warnings.catch_warnings(record=True, action="always") as caught:
            ahead = forecast(
                self.model, self.fit, horizon, new_data=event.new_data, original_units=original_units,
                random_seed=self.seed,
            )["y"]  # fmt: skip
        for message in (str(each.message) for each in caught if each.category is UserWarning):
            if "was last observed at" not in message:  # the event says where the forecast starts
                warn(
                    message.replace("Check new_data", "Check the controls").replace(
                        "new_data", "data"
                    )
                )
        ahead = ahead.drop_vars("local_time", errors="ignore")
        ahead["time"] = event.on_the_clock(ahead.get_index("time"), before)
        return ahead.sel(time=ahead.get_index("time").intersection(event.dates))

    def effect(self, original_units: bool) -> xr.Dataset:
        """Return the observed and the counterfactual outcomes, their difference, and its running sum."""
        counterfactual = self.draws(original_units)
        observed = self.event.observed(original_units).sel(
            {dim: counterfactual[dim] for dim in counterfactual.dims[2:]}
        )
        is_seen = has_an_outcome(observed)
        counterfactual, observed = counterfactual.isel(time=is_seen), observed.isel(time=is_seen)
        effect = (observed - counterfactual).transpose(*counterfactual.dims)
        cumulative = effect.copy(data=np.nancumsum(effect.to_numpy(), axis=2))
        found = {"counterfactual": counterfactual, "effect": effect, "cumulative": cumulative}
        return xr.Dataset({"observed": observed, **found})

    def relative_effect(self, effects: xr.Dataset) -> xr.DataArray | None:
        """Return the total effect over the total counterfactual, in original units, if that has a meaning.

        It has none for a left side that cannot be undone, or for an outcome that is not positive.
        """
        if not self.event.original_units:
            original = None
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
                undoes = Units(self.event.structure, True).undoes
                original = self.effect(True) if undoes else effects
            if original is None:
                return None
            effects = original
        total = effects["counterfactual"].where(effects["observed"].notnull()).sum("time")
        is_positive = (total > 0.0).mean(("chain", "draw")) > _MOSTLY
        if self.event.observed(True).min() < 0.0 or not is_positive.all():
            return None
        # The ratio rises without bound as the total falls to zero. A draw beyond that counts as the nearest.
        total = total.clip(min=total.where(total > 0.0).min(("chain", "draw")))
        return effects["observed"].sum("time") / total - 1.0
