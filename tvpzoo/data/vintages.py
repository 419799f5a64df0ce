"""A newer vintage of a model's series, set beside the one that the model has."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, warn
from tvpzoo.data.dated import places
from tvpzoo.data.dates.finding import Time, time_columns
from tvpzoo.data.excluded import positions_of
from tvpzoo.data.frequencies import at_period_ends, within_the_table
from tvpzoo.data.series import SeriesDesign, as_table
from tvpzoo.data.several_tables import as_one_table
from tvpzoo.data.span import require_numbers
from tvpzoo.data.table import read_table

_FURTHEST = 120  # dates after the model's that a newer table, or a nowcast, may reach
_ENOUGH = 8  # values, to tell other units from revisions
_ROUNDING = 1e-12  # the relative change that is no revision


class Vintage(NamedTuple):
    """The earlier and the newer `tables`, (row, series), on `dates` that reach the nowcast's `row`.

    `label` names that nowcast, and `exog` has any exogenous columns of the newer data.
    """

    dates: pd.Index
    tables: tuple[np.ndarray, np.ndarray]
    row: int
    label: str
    exog: pd.DataFrame | None


def _newer_frame(design: SeriesDesign, data: Any) -> pd.DataFrame:
    """Return the model's columns of a newer table, with each aggregated value at its period's end."""
    time: Time = design.time_column
    data, time = as_one_table(data, time)
    source = as_table(data, "data", "y")
    exog = [name for name in design.exog_sources if name in source.columns]
    # A release may have only some series. Beside a column that the model lacks, one may be misnamed.
    series = [name for name in design.series if name in source.columns]
    is_plain = set(source.columns) <= {*series, *exog, *time_columns(source, time)}
    table = read_table(source, (series if series and is_plain else design.series) + exog, time)
    frame = table.frame.reindex(columns=design.series + exog)
    require_numbers(frame[design.series].dropna(axis=1, how="all"))
    ways = {name: each.how for name, each in design.aggregated.items()}
    lengths = {name: each.length for name, each in design.aggregated.items()}
    return at_period_ends(frame, ways, design.calendar, lengths)[0]


def _target_row(design: SeriesDesign, dates: pd.Index, series: str, date: Any) -> int:
    """Return the row of a date, or for an aggregated series the last row of the period that has it."""
    rows = positions_of(date, dates, design.calendar, "date")
    if series in design.aggregated:
        length = design.aggregated[series].length
        ends = design.period_ends(series, 0, len(dates))
        rows = ends[(ends >= rows[0]) & (ends - length < rows[-1])]
    if len(rows) != 1:
        raise ValueError(
            f"date={date!r} spans {len(rows)} values of {series!r}, and must name one. Ask for each in turn."
        )
    return int(rows[0])


def read_vintage(design: SeriesDesign, data: Any, series: str, date: Any) -> Vintage:
    """Read newer data for the nowcast of a series at a date."""
    calendar = design.calendar
    frame = _newer_frame(design, data)
    dates = design.frame.index
    if calendar.regular:
        dates = dates.append(calendar.upcoming(dates[-1], _FURTHEST).astype(dates.dtype))
    else:  # only the newer table knows the holidays
        dates = dates.append(frame.index[frame.index > dates[-1]])
        dates = dates.append(
            calendar.upcoming(dates[-1], _FURTHEST * (calendar.unit != "irregular"))
        )
    at = places(frame.index, dates, calendar, "data")
    if (at < 0).all() or at[-1] < 0:
        raise ValueError(
            f"data runs to {calendar.label(frame.index[-1])}, and the model's data from "
            f"{calendar.label(dates[0])} to {design.label(-1)}. Pass a newer vintage of the same table."
        )
    row = _target_row(design, dates, series, date)
    dates = dates[: max(len(design.frame), at.max() + 1, row + 1)]
    newer = frame[at >= 0].set_axis(dates[at[at >= 0]])
    old = design.frame[design.series].reindex(dates)
    new = within_the_table(newer[design.series].reindex(dates).astype(float), design.aggregated)
    _check_changes(design, old, new, newer)
    is_same = new.isna() | np.isclose(new, old, _ROUNDING, 0.0)
    exog = newer.drop(columns=design.series)
    tables = old.to_numpy(), new.mask(is_same, old).to_numpy()
    label = f"{series} {design.period_label(series, dates[row])}"
    return Vintage(dates, tables, row, label, exog if exog.shape[1] else None)


def _check_changes(
    design: SeriesDesign, old: pd.DataFrame, new: pd.DataFrame, newer: pd.DataFrame
) -> None:
    """Name any change that is neither a new value nor a revision of a series."""
    label = design.calendar.label
    for row, j in np.argwhere(np.isinf(new.to_numpy()))[:1]:
        raise ValueError(
            f"In data, {design.series[j]!r} is infinite at {label(new.index[row])}. Correct the value."
        )
    for name in design.aggregated:
        rows = np.flatnonzero(new[name].notna())
        for row in np.setdiff1d(rows, design.period_ends(name, 0, len(new)))[:1]:
            raise ValueError(
                f"In data, {name!r} has a value at {label(new.index[row])}, which is off the grid of its "
                "earlier ones. Date it as those are dated."
            )
    # A table that was cut and then differenced lacks its first values, which is no withdrawal.
    begun = new.notna().cummax() & old.index.isin(newer.index)[:, None]
    lost = np.argwhere((old.notna() & new.isna() & begun).to_numpy())
    if len(lost):
        warn(
            f"data lacks {len(lost)} values that the model has, such as {design.series[lost[0, 1]]!r} at "
            f"{label(old.index[lost[0, 0]])}. They keep their earlier values. Is data the newer vintage?"
        )
    both = old.notna() & new.notna()
    sizes = new.abs()[both].mean() / old.abs()[both].mean()
    for name in sizes.index[(both.sum() >= _ENOUGH) & ((sizes - 1.0).abs() > 0.5)][:1]:
        warn(
            f"The earlier values of {name!r} are {sizes[name]:.3g} times as large in data as in the "
            "model, and count as revisions. Transform the newer vintage as the earlier one was."
        )
    if not (old.isna() & new.notna()).any(axis=None) and newer.index[-1] < design.time[-1]:
        warn(
            f"data has no new value, and ends at {label(newer.index[-1])}, before the model's data do. "
            "Is it the newer vintage?"
        )
    revised = [
        name
        for name, values in design.exog_sources.items()
        if name in newer and values.dtype == float
        and ((newer[name] - values).abs() > _ROUNDING * values.abs().max()).any()
    ]  # fmt: skip
    if revised:
        warn(
            f"data revises the exogenous {listing(map(repr, revised))}, and the news leave that out. Fit "
            "the model again to count it."
        )
