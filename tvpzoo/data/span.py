"""The rows of a table that a model of several series uses.

A series may lack any value, since the model draws those. An exogenous column may not.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.corrections import corrects
from tvpzoo.data.design import is_a_usual_loss
from tvpzoo.data.frequencies import Aggregation, check_coverage, within_the_table


def require_numbers(frame: pd.DataFrame) -> None:
    """Refuse a column that holds text, or that has no value at all."""
    for name, column in frame.items():
        if column.isna().all():
            raise ValueError(f"The series {name!r} has no observed value at the data's dates.")
        if column.dtype != float:
            raise TypeError(
                f"The series {name!r} is not numeric: it has {column.dropna().iloc[0]!r}. Drop the "
                "column, or name it with time= if it holds the dates."
            )


def cut_to_span(
    frame: pd.DataFrame,
    series: Sequence[str],
    aggregated: Mapping[str, Aggregation],
    calendar: Calendar,
) -> pd.DataFrame:
    """Return the rows from the first value of the series to their last, as far as the other columns reach.

    The first row or two are dropped if differencing has left some series blank there.
    """
    require_numbers(frame)
    known = frame[series].notna()
    plain = known.drop(columns=list(aggregated)) if len(aggregated) < len(series) else known
    firsts = plain.to_numpy().argmax(axis=0)
    start = max(each for each in firsts if is_a_usual_loss(each - firsts.min(), len(frame)))
    start = start if plain is not known else 0
    stop = int(np.flatnonzero(known.any(axis=1))[-1]) + 1
    required = [name for name in frame if name not in series]
    if not known.iloc[start:stop].all(axis=None) and not corrects(
        "cut the series to their common span"
    ):
        required = list(frame)
    _warn_of_unused_values(frame, series, start, stop, calendar)
    frame = within_the_table(_where_known(frame.iloc[start:stop], required, calendar), aggregated)
    for row, column in np.argwhere(np.isinf(frame.to_numpy()))[:1]:
        raise ValueError(
            f"{frame.columns[column]!r} is infinite at {calendar.label(frame.index[row])}. Correct the "
            "value, or make it missing."
        )
    check_coverage(frame, series, aggregated, calendar)
    return frame


def _warn_of_unused_values(
    frame: pd.DataFrame, series: Sequence[str], start: int, stop: int, calendar: Calendar
) -> None:
    """Name the series that begin well before the model, and any rows after the last of them."""
    if early := [name for name in series if frame[name].iloc[:start].count() > 2]:
        warn(
            f"The model starts at {calendar.label(frame.index[start])}, with the series of the highest "
            f"frequency, so the earlier values of {listing(map(repr, early))} are not used. To accept "
            "this start, cut the data there."
        )
    if stop < len(frame):
        warn(
            f"The model ends at {calendar.label(frame.index[stop - 1])}, since no series has a later "
            "value. Cut the data there, and give later values of exog to tz.forecast as new_data."
        )


def _where_known(frame: pd.DataFrame, required: list[str], calendar: Calendar) -> pd.DataFrame:
    """Cut a table to the common span of some columns, and refuse a gap of theirs within it."""
    if not required:
        return frame
    known = frame[required].notna().to_numpy()
    start = known.argmax(axis=0).max()
    stop = len(frame) - known[::-1].argmax(axis=0).max()
    if start >= stop or not known.any(axis=0).all():
        raise ValueError(f"The series and {listing(map(repr, required))} have no dates in common.")
    if not is_a_usual_loss(start, len(frame)) or stop < len(frame):
        warn(
            f"The series were cut to their common span with exog, {calendar.label(frame.index[start])} "
            f"to {calendar.label(frame.index[stop - 1])}, because of "
            f"{listing(map(repr, np.compress(~(known[0] & known[-1]), required).tolist()))}. To use more "
            "dates, fill that in or make it a series. To accept this span, cut the data to it."
        )
    for row, column in np.argwhere(~known[start:stop])[:1]:
        raise ValueError(
            f"The exogenous {required[column]!r} is missing at {calendar.label(frame.index[start + row])}. "
            "Only the series may have gaps: fill it in, make it a series, or cut the data there."
        )
    return frame.iloc[start:stop]
