"""Series that are published for longer periods than the model's: quarters among months, or years.

Such a series has a value at every date of the model, which is never seen. What is published is a
weighted sum of those values, and stands at the last date of its period.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tvpzoo._checks import choice, warn
from tvpzoo.data.calendar import Calendar, months_of

_WAYS = ("mean", "sum", "growth", "last")
_PERIODS = {3: "quarter", 6: "half-year", 12: "year"}  # by their months
_FEWEST, _FEW = 4, 12  # values of a series that has more blanks than values
_SPARSE = 0.1  # the share of its dates below which a series gets a warning


class Aggregation(NamedTuple):
    """A published value is the mean, sum, growth or last of a period of `length` dates."""

    how: str
    length: int

    @property
    def weights(self) -> np.ndarray:
        """Those of the latest dates in a published value, oldest first.

        The growth of a period's geometric mean is a triangle on the dates' own growth rates, which for
        months in quarters is (1, 2, 3, 2, 1) / 3 (Mariano and Murasawa 2003).
        """
        ones = np.ones(self.length)
        return {
            "mean": ones / self.length,
            "sum": ones,
            "growth": np.convolve(ones, ones) / self.length,
            "last": ones[:1],
        }[self.how]


def running_sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum of the latest values at each date of the last axis. The first are NaN."""
    sums = np.full(values.shape, np.nan)
    if values.shape[-1] >= len(weights):
        sums[..., len(weights) - 1 :] = sliding_window_view(values, len(weights), -1) @ weights
    return sums


def checked_ways(aggregated: Any) -> dict[str, str]:
    """Return the argument ``aggregated`` as a dict."""
    if not isinstance(aggregated, Mapping | None):
        raise TypeError(
            f"aggregated must be a dict by series, as {{'gdp': 'growth'}}, not {aggregated!r}."
        )
    return {
        str(name).strip(): choice(f"aggregated[{name!r}]", how, _WAYS)
        for name, how in (aggregated or {}).items()
    }


def _commonest(values: np.ndarray) -> int:
    return int(np.bincount(values).argmax())


def _period_name(length: int, calendar: Calendar) -> str:
    return _PERIODS.get(length * (calendar.months_per_row or 0), f"{length} dates")


def _spacing(column: pd.Series, calendar: Calendar) -> int:
    """Return the usual number of dates between a series' values, and refuse a series that has no period."""
    rows = np.flatnonzero(column.notna())
    if len(rows) < _FEWEST:
        raise ValueError(_too_few(column, calendar) + " Drop the series.")
    length = _commonest(np.diff(rows))
    if length == 1:
        at = rows[np.argmax(np.diff(rows) == 1)]
        first, second = map(calendar.label, column.index[at : at + 2])
        raise ValueError(
            f"aggregated has {column.name!r}, but that has values at successive dates, such as {first} "
            f"and {second}. Keep one value for each longer period and leave the other dates blank, or "
            "take it out of aggregated."
        )
    return length


def _rows_to_period_end(column: pd.Series, length: int, calendar: Calendar) -> int:
    """Return how far a series' values stand before their periods' last dates. All must be on one grid."""
    rows = np.flatnonzero(column.notna())
    phase = _commonest(rows % length)
    period = _period_name(length, calendar)
    example = rows[rows % length == phase][0]
    for row in rows[rows % length != phase][:1]:
        raise ValueError(
            f"{column.name!r} has a value at {calendar.label(column.index[row])}, which is off the grid "
            f"of its others: one for each {period}, dated as {calendar.label(column.index[example])} "
            "is. Move that value to its period's date, or blank it. Periods must be equally many rows long."
        )
    step = calendar.months_per_row
    if step is None or 12 % (step * length):
        return 0
    place = int(months_of(column.index[example : example + 1])[0]) // step % length
    if length * step == 12 and 0 < place < length - 1:
        warn(
            f"{column.name!r} has values for years, dated as {calendar.label(column.index[example])} is. "
            "They are taken for calendar years. If these years end at those dates, pass one table, and "
            "number its rows with time=False."
        )
    return length - 1 - place


def at_period_ends(
    frame: pd.DataFrame,
    ways: Mapping[str, str],
    calendar: Calendar,
    lengths: Mapping[str, int] | None = None,
) -> tuple[pd.DataFrame, dict[str, Aggregation]]:
    """Move each value of the aggregated series to the last date of its period, whichever date it has.

    The table grows if that date lies beyond it. The periods' `lengths` are read from the values, unless
    they are given.
    """
    found = {}
    for name, how in ways.items():
        if frame[name].isna().all():  # as a few newer rows may be
            continue
        length = _spacing(frame[name], calendar) if lengths is None else lengths[name]
        by = _rows_to_period_end(frame[name], length, calendar)
        if (more := int(np.flatnonzero(frame[name].notna())[-1]) + by + 1 - len(frame)) > 0:
            later = calendar.upcoming(frame.index[-1], more).astype(frame.index.dtype)
            frame = frame.reindex(frame.index.append(later))
        frame = frame.assign(**{name: frame[name].shift(by)})
        found[name] = Aggregation(how, length)
    return frame, found


def within_the_table(frame: pd.DataFrame, aggregated: Mapping[str, Aggregation]) -> pd.DataFrame:
    """Blank any first value that sums dates from before the table, as a lag loses the first rows."""
    rows = np.arange(len(frame))
    return frame.assign(
        **{name: frame[name].where(rows >= len(a.weights) - 1) for name, a in aggregated.items()}
    )


def _too_few(column: pd.Series, calendar: Calendar) -> str:
    dates = column.index[column.notna()]
    if dates.empty:
        return f"The series {column.name!r} has no observed value at the data's dates."
    return (
        f"The series {column.name!r} has only {len(dates)} value{'s' * (len(dates) > 1)} at the "
        f"{len(column)} dates, from {calendar.label(dates[0])} to {calendar.label(dates[-1])}."
    )


def check_coverage(
    frame: pd.DataFrame,
    series: Sequence[str],
    aggregated: Mapping[str, Aggregation],
    calendar: Calendar,
) -> None:
    """Refuse a series with almost no values, or one of a lower frequency that is not declared as such."""
    for name in series:
        rows = np.flatnonzero(frame[name].notna())
        if len(rows) == len(frame):
            continue
        if len(rows) < _FEWEST:
            raise ValueError(f"{_too_few(frame[name], calendar)} Drop it, or use a longer sample.")
        steps = np.diff(rows)
        length = _commonest(steps)
        if name not in aggregated and length > 1 and np.mean(steps == length) > 0.75:
            dates = " and ".join(map(calendar.label, frame.index[rows[:2]]))
            raise ValueError(
                f"The series {name!r} has one value for each {_period_name(length, calendar)}, as at "
                f"{dates}. Say what such a value is of its period, as aggregated={{{name!r}: 'mean'}}: "
                "the 'mean', the 'sum', the 'growth' on the period before, or the 'last' value."
            )
        share = len(rows) * (aggregated[name].length if name in aggregated else 1) / len(frame)
        if share < _SPARSE or (len(rows) < _FEW and share < 0.5):
            warn(
                f"{_too_few(frame[name], calendar)} Its other values rest mostly on the prior, and the "
                "chains may mix slowly. Drop it, or cut the data nearer to those dates."
            )
