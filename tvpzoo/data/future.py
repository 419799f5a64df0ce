"""Regressors at dates whose lags of y are simulated: after the data, or in place of them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import listing
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.columns import read_column
from tvpzoo.data.design import Design, fill
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.table import as_frame, column_of, find_dates


def read_future(
    known: Mapping[str, pd.Series],
    dates: pd.Index,
    calendar: Calendar,
    time: str | None,
    horizon: int,
    new_data: Any,
) -> pd.DataFrame:
    """The next dates, with what new_data gives of the `known` columns and NaN for the rest."""
    if isinstance(new_data, dict):  # a single value holds throughout
        rows = max((len(v) for v in new_data.values() if np.ndim(v)), default=horizon)
        new_data = {name: v if np.ndim(v) else [v] * rows for name, v in new_data.items()}
    given = pd.DataFrame() if new_data is None else as_frame(new_data, "new_data")
    found = None
    if len(given) and (isinstance(dates, pd.DatetimeIndex) or time in given.columns):
        found = find_dates(given, time if time in given.columns else None, known)
    if found is not None and (found[2].dtype.kind == "M") == isinstance(dates, pd.DatetimeIndex):
        given = given.set_axis(pd.Index(found[2].to_numpy())).sort_index()
        given = given[given.index > dates[-1]].iloc[:horizon]
        if not given.index.is_unique:
            raise ValueError("new_data repeats a date. Give one row for each date to forecast.")
        future = _agreed_dates(given.index, dates[-1], calendar, horizon)
    else:
        future = calendar.shifted(dates[-1], np.arange(1, horizon + 1))
    given = given.iloc[:horizon].set_axis(future[: len(given)])
    out = pd.DataFrame(index=future)
    for name, old in known.items():
        values = pd.Series(np.nan, index=future)
        is_category = isinstance(old.dtype, pd.CategoricalDtype)
        if name in given.columns:
            column = column_of(given, name, "new_data")
            values = read_column(column, name, calendar.label, categorical=is_category)
            if not is_category and values.dtype.kind != old.dtype.kind:
                raise ValueError(f"Column {name!r} of new_data must hold numbers, as in the data.")
        if is_category:
            unseen = [v for v in values.dropna().unique() if v not in old.cat.categories]
            if unseen:
                raise ValueError(
                    f"Column {name!r} of new_data has the unseen category {unseen[0]!r}. "
                    f"The model knows {listing(map(repr, old.cat.categories))}."
                )
            values = values.astype(object).astype(old.dtype)
        out[name] = values.reindex(future)
    return out


def _agreed_dates(given: pd.Index, last: Any, calendar: Calendar, horizon: int) -> pd.Index:
    """The calendar's next dates, which new_data must match unless it alone can know them."""
    if len(given) == 0:
        raise ValueError(f"new_data has no date after {calendar.label(last)}, the end of the data.")
    if not calendar.regular:
        rest = np.arange(1, horizon - len(given) + 1)
        return given.append(calendar.shifted(given[-1], rest)) if len(rest) else given
    future = calendar.shifted(last, np.arange(1, horizon + 1))
    at = calendar.positions(given.insert(0, last))
    wrong = np.flatnonzero(np.diff(at) != 1)
    if len(wrong):
        raise ValueError(
            f"new_data lacks {calendar.label(future[wrong[0]])}: it has "
            f"{calendar.label(given[wrong[0]])} in its place. It must continue the data's calendar."
        )
    return future


def require(future: pd.DataFrame, names: list[str], calendar: Calendar) -> np.ndarray:
    """Columns that every future date needs."""
    values = future[names].to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values).all(axis=1)))
        lacking = [
            name for name, value in zip(names, values[row], strict=True) if not np.isfinite(value)
        ]
        raise _lack(lacking, calendar.label(future.index[row]), row + 1, len(future))
    return values


def _lack(names: list[str], date: str, step: int, horizon: int) -> ValueError:
    return ValueError(
        f"The forecast for {date} (step {step} of {horizon}) needs {listing(map(repr, names))}, "
        f"which new_data lacks or has too few rows of. Give new_data {horizon} rows with "
        "these columns, or shorten the horizon."
    )


class Feedback:
    """A design's regressors on a frame that may run past the data, given simulated values of y."""

    def __init__(self, design: Design, future: pd.DataFrame | None = None) -> None:
        self.design, formula = design, design.formula
        self.frame = design.frame
        self.own = [RESPONSE, *(formula.tokens[name] for name in formula.response_columns)]
        if future is not None:
            ahead = future.rename(columns=formula.tokens).reindex(columns=self.frame.columns)
            self.frame = pd.concat([self.frame, ahead.astype(self.frame.dtypes)])
        # The left side's own columns stay missing: only its value can be fed back.
        self.filled = self.frame.assign(**{RESPONSE: fill(self.frame[[RESPONSE]])[RESPONSE]})
        self.base = formula.regressors(self.filled, design.spec)[0].to_numpy()
        columns = list(design.spec.column_names)
        self.fed = [j for j, name in enumerate(columns) if RESPONSE in name]
        plain = [re.fullmatch(rf"lag\({RESPONSE}(?:, (\d+))?\)", columns[j]) for j in self.fed]
        self.lags = [int(m.group(1) or 1) for m in plain if m] if all(plain) else None
        self._check(len(design.frame))

    def _check(self, end: int) -> None:
        design, formula = self.design, self.design.formula
        past = self.base[design.first : end][design.complete]
        if not np.allclose(past, design.X[design.complete]):
            raise ValueError(
                "The formula's past values change when rows are added, as with x - x.mean(). "
                "Use scale() or center(), or compute the column beforehand."
            )
        if self.lags is None:
            row = design.first + int(np.flatnonzero(design.complete)[-1])
            again = self.at(row, self.filled[RESPONSE].to_numpy()[None, :row])
            if not np.allclose(again[0], self.base[row]):
                raise ValueError(
                    f"Only lag() can feed {formula.response_name!r} back in a formula."
                )
        for row in np.flatnonzero(~np.isfinite(self.base[end:]).all(axis=1))[:1] + end:
            filled = fill(self.filled)
            lacking = [
                name
                for name, token in formula.tokens.items()
                if not np.isfinite(
                    formula.regressors(filled.assign(**{token: self.filled[token]}), design.spec)[0]
                )
                .iloc[row]
                .all()
            ]
            if set(lacking) & set(formula.response_columns):
                raise ValueError(
                    f"The forecasts are of {formula.response_name!r}, so only that can be fed back. "
                    f"Write its lags as lag({formula.response_name}, k), or add it as a column."
                )
            date = design.calendar.label(self.frame.index[row])
            raise _lack(lacking or design.names, date, row - end + 1, len(self.frame) - end)

    def at(self, row: int, history: np.ndarray) -> np.ndarray:
        """One row of regressors per draw, from y at the dates just before, as (draws, dates)."""
        n, depth = len(history), self.design.formula.depth
        X = np.tile(self.base[row], (n, 1))
        if self.lags is not None:
            X[:, self.fed] = history[:, [-k for k in self.lags]]
            return X
        # Stack one short window per draw, and read the last row of each.
        windows = self.filled.iloc[np.tile(np.arange(row - depth, row + 1), n)].copy()
        windows[RESPONSE] = np.column_stack([history[:, -depth:], np.zeros(n)]).ravel()
        values = self.design.formula.regressors(windows, self.design.spec)[0].to_numpy()
        X[:, self.fed] = values[depth :: depth + 1, self.fed]
        if not np.isfinite(X).all() and np.isfinite(self.base[row]).all():
            name = self.design.names[int(np.argmin(np.isfinite(X).all(axis=0)))]
            raise ValueError(f"{name!r} is undefined for some simulated values of the response.")
        return X
