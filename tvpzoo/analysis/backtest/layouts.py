"""Reads forecasts that were made elsewhere, in whatever layout their owner keeps them.

Each number needs a target date, a horizon and a series. The last two may be in a column of a long
table, in a level of its index, or in the names of its columns, and may be left out where the backtest
has only one. A density is given by a mean and an sd, or by draws.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import listing, nearest, warn
from tvpzoo.data.columns import read_column
from tvpzoo.data.dates.finding import date_columns
from tvpzoo.data.table import as_frame

# The names, in lower case, of the columns that label a long table's rows.
_LABELS = {
    "horizon": "horizon",
    "h": "horizon",
    "series": "series",
    "group": "series",
    "variable": "series",
    "draw": "draw",
    "sample": "draw",
    "chain": "chain",
}
_PARTS = {"mean": "mean", "sd": "sd", "std": "sd"}
_HORIZON = re.compile(r"(?:h|horizon|t\+)?[ _=]*(-?\d+)(?:\.0)?", re.IGNORECASE)
_TARGET = re.compile(r"target([ _]?(date|period|quarter|month|time))?", re.IGNORECASE)
_ORIGIN = re.compile(r"(forecast[ _]?)?(origin|vintage|cutoff|survey)([ _]?date)?", re.IGNORECASE)


class Entries(NamedTuple):
    """Forecasts with one number to a row.

    `numbers` has the columns ``horizon``, ``series``, ``part``, ``value`` and ``stamp``. The part is
    "mean", "sd" or "draw". The stamp is a row of `stamps`, which has each date as it was written.
    """

    numbers: pd.DataFrame
    stamps: pd.DataFrame


def read_entries(
    given: Any, argument: str, horizons: Sequence[int], series: Sequence[Hashable]
) -> Entries:
    """Return the numbers that belong to a backtest's horizons and series, and name the others."""
    frame, headings = _flat(given, argument)
    frame = _without_origins(frame, argument)
    names = {str(name): name for name in series}
    labels = {
        _LABELS[column.lower()]: column
        for column in frame
        if column.lower() in _LABELS and not (column in names and frame[column].dtype.kind == "f")
    }
    stamp, stamps = _stamps(frame, list(labels.values()), argument)
    columns = [column for column in frame if column not in [*labels.values(), *stamps]]
    meanings = {column: _meaning(headings.get(column, (column,)), names) for column in columns}
    if unread := [column for column, meaning in meanings.items() if not meaning]:
        if len(unread) < len(columns):
            warn(
                f"{argument} has the columns {listing(map(repr, unread))}, which name no series or "
                "horizon of the backtest and are not used."
            )
            columns = [column for column in columns if column not in unread]
        elif len(columns) > 1:
            raise ValueError(
                f"{argument} has the columns {listing(map(repr, unread))}. Name them by horizon, as 1 or "
                f"'h1'; by series, as {next(iter(names))!r}; or 'mean' and 'sd'. Put draws in a long "
                "table with a column 'draw', and give each forecaster its own name in outside."
            )
    pieces = []
    for column in columns:
        values = read_column(frame[column], column, str)
        if values.dtype != float:
            raise TypeError(f"{argument} must hold numbers, and {column!r} does not.")
        piece = {kind: frame[name].to_numpy() for kind, name in labels.items()}
        piece |= {"part": "draw" if "draw" in labels else "mean", "stamp": stamp}
        pieces.append(pd.DataFrame(piece | {"value": values.to_numpy()} | meanings[column]))
    if not pieces or (numbers := pd.concat(pieces).dropna(subset="value")).empty:
        raise ValueError(f"{argument} has no forecasts: it holds no number beside its labels.")
    numbers = _among(numbers, "horizon", {str(h): h for h in horizons}, argument)
    return Entries(_among(numbers, "series", names, argument), stamps)


def _flat(given: Any, argument: str) -> tuple[pd.DataFrame, dict[str, tuple[Hashable, ...]]]:
    """Return a table whose index has one level, and the levels of any column that had several."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=given.name or "forecast")
    if isinstance(given, xr.Dataset):
        # A selection leaves its horizon or series as a coordinate without a dimension.
        spare = [name for name in given.coords if name not in given.dims and name not in _LABELS]
        given = given.drop_vars(spare).to_dataframe()
    elif isinstance(given, pd.Series):
        given = given.to_frame("forecast" if given.name is None else str(given.name))
    elif isinstance(given, Mapping) and given and all(map(_is_pandas, given.values())):
        given = pd.concat(given, axis=1)
    elif isinstance(given, list | tuple | np.ndarray):
        raise TypeError(
            f"{argument} has no dates. Pass a pandas Series or table with the dates that were forecast."
        )
    headings = {}
    if isinstance(given, pd.DataFrame):
        if given.columns.nlevels > 1:
            headings = {" ".join(map(str, each)).strip(): each for each in given.columns}
            given = given.set_axis([" ".join(map(str, each)) for each in given.columns], axis=1)
        if given.index.nlevels > 1 or str(given.index.name).lower() in _LABELS:
            given = given.reset_index()
    frame = as_frame(given, argument)
    for name in frame.columns[frame.columns.duplicated()]:
        raise ValueError(f"{argument} has several columns named {name!r}. Drop the repeats.")
    return frame, headings


def _is_pandas(value: object) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _without_origins(frame: pd.DataFrame, argument: str) -> pd.DataFrame:
    """Keep only the target's date, where a table also says when each forecast was made."""
    origins = [name for name in frame if _ORIGIN.fullmatch(name)]
    for target in (name for name in frame if _TARGET.fullmatch(name)):
        if frame[target].dtype.kind != "f":
            return frame.drop(columns=origins).set_index(target).rename_axis("date")
    if origins or _ORIGIN.fullmatch(str(frame.index.name)):
        raise ValueError(
            f"{argument} has {(origins or [frame.index.name])[0]!r}, the date at which a forecast was "
            "made. Add the date that it is of, in a column named 'target'."
        )
    return frame


def _stamps(
    frame: pd.DataFrame, labels: list[str], argument: str
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the distinct dates as they were written, and before them each row's place among those.

    A long table repeats its dates, so they are sought in the rows of one horizon and series.
    """
    plain = frame.drop(columns=labels)
    if labels:
        groups = frame.groupby(labels, dropna=False, observed=True).ngroup().to_numpy()
        plain = plain[groups == np.bincount(groups).argmax()]
    dated = date_columns(plain, None, [name for name in plain if plain[name].dtype.kind == "f"])
    dated = list(dict.fromkeys(dated))
    times = [name for name in plain if plain[name].dtype.kind == "M"]
    if len(times) > 1 and not plain[times[0]].equals(plain[times[1]]):
        raise ValueError(
            f"{argument} has dates in both {times[0]!r} and {times[1]!r}. Keep only the date that was "
            "forecast."
        )
    keys = frame[dated] if dated else pd.DataFrame({"date": frame.index})
    stamp = keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()
    return stamp, frame[dated].iloc[np.unique(stamp, return_index=True)[1]]


def _meaning(heading: tuple[Hashable, ...], series: Mapping[str, Hashable]) -> dict[str, str]:
    """Return what the levels of a column's name say of its series, horizon and part."""
    meaning = {}
    unread = []
    for word in map(str, heading):
        if word in series and "series" not in meaning:
            meaning["series"] = word
        elif _HORIZON.fullmatch(word):
            meaning["horizon"] = word
        elif word.lower() in _PARTS:
            meaning["part"] = _PARTS[word.lower()]
        else:
            unread.append(word)
    # Beside a horizon or a part, any other word is a series that the backtest does not have.
    return {"series": unread[0]} | meaning if meaning and unread else meaning


def _among(
    numbers: pd.DataFrame, kind: str, known: Mapping[str, Hashable], argument: str
) -> pd.DataFrame:
    """Keep the numbers whose horizon, or series, is `known` to the backtest, under its own labels."""
    choices = listing(map(repr, known.values()))
    if kind not in numbers or numbers[kind].isna().any():
        if len(known) > 1:
            raise ValueError(
                f"{argument} does not say which {kind} each forecast is of, and the backtest has "
                f"{choices}. Name its columns by {kind}, add a column {kind!r}, or select one from the "
                f"result, as in result.sel({kind}={next(iter(known.values()))!r})."
            )
        labels = numbers[kind].astype(object) if kind in numbers else pd.Series(None, numbers.index)
        numbers = numbers.assign(**{kind: np.where(labels.isna(), next(iter(known)), labels)})
    codes, written = pd.factorize(numbers[kind])
    words = [str(word).strip() for word in written]
    if kind == "horizon":
        words = [found[1] if (found := _HORIZON.fullmatch(word)) else word for word in words]
    if unknown := [word for word in dict.fromkeys(words) if word not in known]:
        advice = nearest(unknown[0], known)
        if kind == "horizon":
            advice = f"It has {choices}, where 1 is the first date after the data of the origin."
        problem = (
            f"{argument} has the {kind} {listing(map(repr, unknown))}, which the backtest lacks"
        )
        if not set(words) & set(known):
            raise ValueError(f"{problem}. {advice}")
        warn(f"{problem}, and those forecasts are not used. {advice}")
    matched = np.array([known.get(word) for word in words], dtype=object)[codes]
    return numbers.assign(**{kind: matched}).dropna(subset=kind)
