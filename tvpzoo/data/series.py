"""Several series, with the lags and exogenous regressors of a VAR."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, pick, warn
from tvpzoo._limits import within_limit
from tvpzoo.data import exogenous
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.dates.finding import Time, date_columns, find_dates, time_columns
from tvpzoo.data.design import Design
from tvpzoo.data.frequencies import Aggregation, at_period_ends
from tvpzoo.data.future import Future, read_future
from tvpzoo.data.span import cut_to_span, require_numbers
from tvpzoo.data.structural import Season, Structural, component_names
from tvpzoo.data.table import as_frame, read_table


@dataclass(frozen=True)
class SeriesDesign:
    """Several series, with the regressors of a VAR.

    `frame` has the series and then the exogenous columns; its first `lags` rows only feed lags. A series
    is NaN where it has no value, and one that is `aggregated` has each at the last date of its period.

    The columns of X are the intercept, lag 1 of each series, lag 2, ..., and the exogenous ones.
    Where those come from a formula, `by_formula` is their own design.
    """

    frame: pd.DataFrame
    series: list[str]
    exog: list[str]
    lags: int
    intercept: bool
    calendar: Calendar
    time_column: Time
    by_formula: Design | None = None
    aggregated: Mapping[str, Aggregation] = field(default_factory=dict)

    @property
    def time(self) -> pd.Index:
        """The model's dates."""
        return self.frame.index[self.lags :]

    @property
    def names(self) -> list[str]:
        """The columns of X."""
        lagged = [f"lag({name}, {k + 1})" for k in range(self.lags) for name in self.series]
        return ["Intercept"] * self.intercept + lagged + self.exog

    @property
    def lag_columns(self) -> slice:
        """The places of the lags among the regressors."""
        first = int(self.intercept)
        return slice(first, first + len(self.series) * self.lags)

    @property
    def terms(self) -> list[str]:
        """The term of each column of X, as a regression's design names it."""
        terms = ["1"] * self.intercept + self.names[self.intercept :]
        if self.by_formula is not None and self.exog:
            terms[-len(self.exog) :] = self.by_formula.terms[self.intercept :]
        return terms

    @property
    def trend(self) -> int | None:
        """The column of trend(), if there is one."""
        if self.by_formula is None or self.by_formula.trend is None:
            return None
        return self.by_formula.trend + self.lags * len(self.series)

    @property
    def structural(self) -> Structural:
        """Any trend(), season() and ar() among the exogenous terms."""
        return Structural((), {}) if self.by_formula is None else self.by_formula.structural

    @property
    def seasons(self) -> dict[str, Season]:
        """The seasons, by their terms."""
        return {} if self.by_formula is None else self.by_formula.seasons

    @property
    def components(self) -> list[str]:
        """For each regressor, its season's name if it is in one, and else its own."""
        return component_names(self.names, self.terms, self.seasons)

    @property
    def exog_sources(self) -> pd.DataFrame:
        """The columns of the user's data that the exogenous regressors are, or are computed from."""
        if self.by_formula is None:
            return self.frame[self.exog]
        formula = self.by_formula.formula
        frame = self.by_formula.frame
        columns = {name: frame[formula.tokens[name]] for name in exogenous.columns_of(formula)}
        return pd.DataFrame(columns, frame.index)

    def exog_ahead(self, horizon: int, new_data: Any) -> tuple[np.ndarray, Future]:
        """Return the exogenous regressors after the data, and the dates that they belong to."""
        known = {str(name): values for name, values in self.exog_sources.items()}
        future = read_future(
            known,
            self.series,
            self.time,
            self.calendar,
            self.time_column,
            horizon,
            new_data,
            list(known),
        )
        if self.by_formula is None:
            return future.require(self.exog), future
        return exogenous.exog_ahead(self.by_formula, future), future

    @property
    def y(self) -> np.ndarray:
        """The outcomes as they are published, as (time, series)."""
        return self.frame[self.series].to_numpy(dtype=float)[self.lags :]

    @property
    def values(self) -> np.ndarray:
        """Each row of the series at the model's frequency, with NaN throughout one that is only summed."""
        values = self.frame[self.series].to_numpy(dtype=float, copy=True)
        values[:, list(self.weights)] = np.nan
        return values

    @property
    def weights(self) -> dict[int, np.ndarray]:
        """The weights of each series that is published as a sum of its values, by its place."""
        summed = {name: each for name, each in self.aggregated.items() if each.how != "last"}
        return {self.series.index(name): each.weights for name, each in summed.items()}

    def period_ends(self, name: str, start: int, stop: int) -> np.ndarray:
        """Return the last row of each period of an aggregated series that sums only rows in a range."""
        aggregation = self.aggregated[name]
        first = int(self.frame[name].notna().argmax()) % aggregation.length
        ends = np.arange(first, stop, aggregation.length)
        return ends[ends >= start + len(aggregation.weights) - 1]

    def own_calendar(self, name: str) -> Calendar:
        """Return the calendar of quarters or years if a series is published for those, else the model's."""
        calendar = self.calendar
        if name in self.aggregated and calendar.unit == "month":
            calendar = replace(calendar, step=calendar.step * self.aggregated[name].length)
        return calendar if calendar.step in (3, 12) else self.calendar

    def period_label(self, name: str, date: Any) -> str:
        """Return one of a series' dates for a title, as 2016Q4 if its periods are quarters."""
        return self.own_calendar(name).short_label(date)

    @property
    def X(self) -> np.ndarray:
        """The regressors, as (time, regressor), with NaN for the lag of an unknown value."""
        values = self.values
        windows = np.stack([values[t - self.lags : t] for t in range(self.lags, len(values))])
        return self.regressors(windows, self.frame[self.exog].to_numpy(dtype=float)[self.lags :])

    def regressors(self, history: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """Rows of X from the latest values, (n, lags, series) and oldest first."""
        n = len(history)
        lagged = history[:, ::-1].reshape(n, self.lags * len(self.series))
        exog = np.broadcast_to(exog, (n, len(self.exog)))
        return np.column_stack([np.ones((n, int(self.intercept))), lagged, exog])

    def label(self, row: int) -> str:
        """Return one of the model's dates, for a message."""
        return self.calendar.label(self.time[row])


def as_table(data: Any, argument: str, prefix: str) -> pd.DataFrame:
    """Return a table as a frame. The columns of an array are numbered after the prefix."""
    if isinstance(data, np.ndarray):
        data = pd.DataFrame(data).rename(columns=(prefix + "{}").format)
    return as_frame(data, argument)


def build_series_design(
    data: Any, lags: int, exog: Any, intercept: bool, time: Time, ways: Mapping[str, str]
) -> SeriesDesign:
    """Read the series. `exog` is a table or array of its own, names columns of data, or is a formula.

    `ways` is the argument ``aggregated``.
    """
    source = as_table(data, "data", "y")
    within_limit("The number of series and other columns", source.shape[1], "series")
    formula = None
    if isinstance(exog, str) and exog not in source.columns:
        formula = exogenous.parse_exog(exog, source, intercept)
        exog = exogenous.columns_of(formula)
    by_name = exog is None or isinstance(exog, str | list | tuple)
    exog_names = (
        [] if not by_name or exog is None else [exog] if isinstance(exog, str) else list(exog)
    )
    others = [*time_columns(source, time), *exog_names]
    series = [name for name in source.columns if name not in others]
    if len(series) < 2:
        raise ValueError(
            f"data must have at least two series, not {series}. Use tz.models.regression."
        )
    pick("aggregated", list(ways) or None, series)
    dated_exog = None
    if not by_name:
        other = as_table(exog, "exog", "x")
        other_time = time if time is False or time in other.columns else None
        dated = date_columns(other, other_time)
        exog_names = [name for name in other.columns if name not in dated]
        if shared := set(exog_names) & set(source.columns):
            raise ValueError(
                f"exog and data both have {listing(shared)}. Rename or drop it in one."
            )
        if find_dates(other, other_time).reading and find_dates(source, time).reading:
            dated_exog = read_table(other, exog_names, other_time).frame
        elif len(other) != len(source):
            raise ValueError(
                f"exog has {len(other)} rows and data has {len(source)}. They must match."
            )
        else:
            source = source.assign(**{name: other[name].array for name in exog_names})
    categorical = set() if formula is None else formula.categorical
    table = read_table(
        source, series + (exog_names if dated_exog is None else []), time, categorical
    )
    require_numbers(table.frame[series])
    frame, aggregated = at_period_ends(table.frame, ways, table.calendar)
    frame = frame if dated_exog is None else frame.join(dated_exog)
    # Exogenous columns are not drawn, so beside them a long absence from daily data cannot be a gap.
    passed_over = table.absent if exog_names else table.absent[:0]
    frame = frame.drop(passed_over)
    by_formula = None
    if formula is not None:
        by_formula = exogenous.exog_design(formula, frame, table.calendar, time, intercept)
        computed = exogenous.without_intercept(by_formula, by_formula.X).set_axis(frame.index)
        unused = max(formula.reach, lags)  # these first rows only feed lags
        if computed.iloc[unused : unused + 1].notna().to_numpy().all():
            computed.iloc[:unused] = 0.0
        frame = frame[series].join(computed).iloc[max(formula.reach - lags, 0) :]
        exog_names = list(computed.columns)
    frame = cut_to_span(frame, series, aggregated, table.calendar)
    absent = passed_over[(passed_over > frame.index[0]) & (passed_over < frame.index[-1])]
    for date in absent[:1]:
        row = frame.index.searchsorted(date)
        before, after = map(table.calendar.label, frame.index[row - 1 : row + 1])
        warn(
            f"The data skip from {before} to {after}, which is too long for a holiday. The exogenous "
            "columns are not known there, so the model takes these dates as neighbours, and its lags "
            "reach across. Give those columns for the skipped dates, or cut the data there."
        )
    for i, name in enumerate(series):
        for earlier in series[:i]:
            if frame[name].equals(frame[earlier]):
                raise ValueError(f"The series {name!r} repeats {earlier!r}. Drop one of them.")
    if len(frame) < lags + 2:
        raise ValueError(
            f"data has {len(frame)} rows, which is too few for lags={lags}. It needs {lags + 2}."
        )
    width = intercept + lags * len(series) + len(exog_names)
    within_limit(f"With lags={lags}, the number of coefficients in a row", width, "coefficients")
    design = SeriesDesign(
        frame, series, exog_names, lags, intercept, table.calendar, time, aggregated=aggregated
    )
    if by_formula is not None:
        by_formula = exogenous.on_dates(by_formula, design.time)
        frame = frame.copy()
        frame.iloc[lags:, len(series) :] = exogenous.without_intercept(by_formula, by_formula.X)
        design = replace(design, frame=frame, by_formula=by_formula)
    if len(set(design.names + series)) < len(design.names + series):
        raise ValueError("A column is named like the intercept or a lag. Rename it.")
    return design
