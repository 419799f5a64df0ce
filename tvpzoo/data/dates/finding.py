"""Finds where a table keeps its dates.

A lag taken from a newest-first file reads the future. So whatever looks like time is read, or else
named: in an error, unless the rows can be seen to run forward.
"""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, nearest
from tvpzoo.data.dates.candidates import DateCandidate, examine
from tvpzoo.data.dates.parts import join_parts
from tvpzoo.data.dates.periods import coverage, is_steady, on_a_line
from tvpzoo.data.dates.reading import CONVERT, Reading, Style, read_dates
from tvpzoo.data.dates.words import part_named, plain, says_date, says_time

Time = str | Literal[False] | None  # the argument ``time``

_DATE_NAMES = {"date", "dates", "datetime", "sasdate", "observation_date", "time period", "datum"}
_COMBINE = (
    "If the dates are in parts, call those columns 'year' and 'quarter' or 'month', in numbers, "
    "or join them with pd.to_datetime."
)
_AS_THEY_STAND = "If the rows are one series, oldest first, pass time=False."
PANEL = (
    "Panel data, with several units per date, need group= in a regression to name the column of "
    "units. Otherwise select one unit, drop the duplicates, or for a VAR pivot the units to columns."
)


@dataclass(frozen=True)
class Timing:
    """Where the dates are, as written and as read. Without a `reading` the rows stay as they are.

    `columns` hold these dates and no data. `counter` is a column that numbers the rows in their
    own order. `doubt` is a warning for whoever uses the table.
    """

    where: str = ""
    written: pd.Series = dataclasses.field(default_factory=pd.Series)
    reading: Reading | None = None
    columns: tuple[str, ...] = ()
    counter: str | None = None
    doubt: str | None = None

    def at(self, rows: np.ndarray | slice) -> "Timing":
        """Return the timing of the rows at these positions."""
        if self.reading is None:
            return self
        dates, written = (
            each.iloc[rows].reset_index(drop=True) for each in (self.reading.dates, self.written)
        )
        return dataclasses.replace(
            self, written=written, reading=self.reading._replace(dates=dates)
        )


def find_dates(
    frame: pd.DataFrame, time: Time, used: Collection[str] = (), like: Style | None = None
) -> Timing:
    """The column that `time` names, or else the index, or else whatever columns hold dates."""
    if time is False:
        return Timing()
    if isinstance(time, list | tuple):
        raise TypeError(f"time must name one column, not {time!r}. {_COMBINE}")
    if time is not None:
        return _named(frame, time, like)
    index = frame.index
    columns = frame.reset_index(drop=True)
    if isinstance(index, pd.MultiIndex):
        return _in_levels(index, like)
    name = "" if index.name is None else str(index.name)
    written = pd.Series(index)
    from_index = None
    numbered = pd.api.types.is_integer_dtype(index)
    reading = read_dates(written, "the index", is_date=says_date(name), like=like)
    if reading is not None:
        from_index = Timing("the index", written, reading)
        years = written.between(1800, 2100).all() if numbered else False
        dated = reading.is_datetime and (not numbered or name != "" or is_steady(reading.dates))
        if dated or (years and not isinstance(index, pd.RangeIndex)) or says_time(name):
            return from_index
        # Other numbers may be row labels, ids or years. Any date in the columns comes first.
        if numbered and name == "" and not (years and index[0] != 0):
            from_index = None
    candidates = _candidates(columns, used, like)
    if reading is None and (candidate := examine(name, written, False, like)) is not None:
        candidates.append(dataclasses.replace(candidate, name=""))
    found = _in_columns(columns, candidates, used, like)
    if found is None and from_index is not None:
        return from_index
    return found or _without_dates(columns, candidates, used)


def dates_in_parts(parts: pd.DataFrame, like: Style | None = None) -> Timing:
    """Read dates that are in several columns and may repeat. Each distinct one is joined once."""
    number = parts.groupby(list(parts), sort=False, dropna=False).ngroup().to_numpy()
    return find_dates(parts.drop_duplicates().reset_index(drop=True), None, like=like).at(number)


def _named(frame: pd.DataFrame, time: str, like: Style | None) -> Timing:
    name = str(time).strip()
    if name in frame.columns:
        written = frame.loc[:, [name]].iloc[:, 0]
        where = f"column {name!r}"
        if list(frame.columns).count(name) > 1:
            raise ValueError(
                f"data has several columns named {name!r}. Rename or drop the repeats."
            )
    elif time in frame.index.names:
        written = pd.Series(frame.index.get_level_values(time))
        where = "the index"
    else:
        raise ValueError(f"data has no column {name!r}. {nearest(name, frame.columns)}")
    reading = read_dates(written, where, is_date=says_date(name), like=like)
    if reading is None:
        raise ValueError(
            f"time={time!r} must name a column of dates, but it starts with "
            f"{str(written.iloc[0])!r}. {CONVERT}."
        )
    return Timing(where, written.reset_index(drop=True), reading, (name,))


def _in_levels(index: pd.MultiIndex, like: Style | None) -> Timing:
    joined = join_parts(
        index.to_frame(index=False, allow_duplicates=True).rename(columns=str), like
    )
    if joined is None or len(joined.columns) < index.nlevels:
        raise ValueError(
            f"The index has the levels {list(index.names)}, as panel data do. Name the units' "
            f"level with group=, or keep only the dates in the index. {_COMBINE}"
        )
    return Timing("the index", joined.written, joined.reading)


def _candidates(
    frame: pd.DataFrame, used: Collection[str], like: Style | None
) -> list[DateCandidate]:
    found = (examine(name, values, name in used, like) for name, values in frame.items())
    return [candidate for candidate in found if candidate is not None]


def _where(candidate: DateCandidate) -> str:
    return f"column {candidate.name!r}" if candidate.name else "the index"


def _timing(candidate: DateCandidate) -> Timing:
    return Timing(_where(candidate), candidate.written, candidate.reading, (candidate.name,))


def _dates(candidate: DateCandidate) -> pd.Series:
    assert candidate.reading is not None
    return candidate.reading.dates


def _same_order(first: pd.Series, second: pd.Series) -> bool:
    """Say whether the second never goes back when the rows are sorted by the first."""
    both = first.notna() & second.notna()
    order = np.argsort(on_a_line(first[both]), kind="stable")
    return bool((np.diff(on_a_line(second[both])[order]) >= 0).all())


def _in_columns(
    frame: pd.DataFrame,
    candidates: Sequence[DateCandidate],
    used: Collection[str],
    like: Style | None,
) -> Timing | None:
    """Dates that no two rows share: in one column with a telling name, in parts, or in any other."""
    distinct = [
        candidate
        for candidate in candidates
        if candidate.kind == "dates"
        and _dates(candidate).dropna().is_unique
        and (says_time(candidate.name) or candidate.order or coverage(_dates(candidate)) > 0.6)
    ]

    def rank(candidate: DateCandidate) -> int:
        if candidate.name.lower() in _DATE_NAMES:
            return 0
        first = candidate.name == frame.columns[0] and not pd.api.types.is_numeric_dtype(
            candidate.written
        )
        return 1 if says_time(candidate.name) or first or candidate.written.dtype.kind == "M" else 2

    best = min(distinct, key=rank, default=None)
    with_hours = like is not None and like.with_hours
    if best is None or rank(best) == 2 or _dates(best).isna().mean() > 0.5 or with_hours:
        joined = join_parts(frame, like)
        if joined is not None and (best is None or joined.reading.dates.dropna().is_unique):
            where = f"columns {listing(map(repr, joined.columns))}"
            return Timing(where, joined.written, joined.reading, tuple(joined.columns))
    if best is None:
        return None
    for other in distinct:
        if 0 < rank(best) == rank(other) and not _same_order(_dates(best), _dates(other)):
            raise ValueError(
                f"{best.name!r} and {other.name!r} both hold dates, in different orders. Name the "
                "model's dates with time=."
            )
    is_regressor = best.name in used and pd.api.types.is_numeric_dtype(best.written)
    if is_regressor and (np.diff(on_a_line(_dates(best))) == 1).all():
        return Timing(counter=best.name)
    return _timing(best)


def _has_units(frame: pd.DataFrame, candidate: DateCandidate) -> bool:
    """Say whether another column tells apart the rows that share a date, as a panel's units do."""
    for name, column in frame.items():
        labels = column.astype(str)
        if says_time(name) or "season" in plain(name) or not 1 < labels.nunique() <= len(frame) / 3:
            continue
        if not pd.concat([labels, _dates(candidate)], axis=1).duplicated().any():
            return True
    return False


def _without_dates(
    frame: pd.DataFrame, candidates: Sequence[DateCandidate], used: Collection[str]
) -> Timing:
    """Refuses a table that may run backwards or be a panel, and else warns of what it left unread."""
    doubts = []
    for candidate in candidates:
        where = _where(candidate)
        example = repr(str(candidate.written.dropna().iloc[0]))
        if candidate.kind == "unreadable":
            problem = candidate.problem or (
                f"The values of {where}, such as {example}, look like dates but cannot be read. "
                f"{CONVERT}."
            )
            if candidate.order <= 0 or (
                candidate.problem and candidate.name.lower() in _DATE_NAMES
            ):
                raise ValueError(f"{problem} {_AS_THEY_STAND}")
            doubts.append(f"{problem} The rows are taken in order, as consecutive dates.")
        elif candidate.kind == "dates" and _dates(candidate).dropna().is_unique:
            doubts.append(
                f"The dates in {where} are in no order and are not used. To use them, name them "
                f"with time=. {_AS_THEY_STAND}"
            )
        elif candidate.kind in ("dates", "counter") and not _dates(candidate).dropna().is_unique:
            dates = _dates(candidate).dropna()
            if dates.nunique() < 2 or (dates.nunique() < 3 and not says_time(candidate.name)):
                continue
            is_panel = _has_units(frame, candidate)
            if candidate.kind == "counter" and (candidate.name in used or not is_panel):
                continue
            if (
                is_panel
                or not dates.is_monotonic_increasing
                or candidate.name.lower() in _DATE_NAMES
            ):
                repeated = candidate.written[dates.index[dates.duplicated()][0]]
                raise ValueError(
                    f"In {where}, the date {repeated} is repeated. {PANEL} {_AS_THEY_STAND}"
                )
            if candidate.name not in used:
                doubts.append(
                    f"Several rows share each date in {where}, so they are taken in order, as "
                    f"consecutive periods. {_COMBINE} {_AS_THEY_STAND}"
                )
    for candidate in candidates:
        if candidate.kind == "counter" and _dates(candidate).dropna().is_unique:
            if (
                _dates(candidate).notna().all()
                and (np.diff(on_a_line(_dates(candidate))) == 1).all()
            ):
                return Timing(counter=candidate.name)
            return dataclasses.replace(_timing(candidate), columns=())
    for candidate in candidates:
        if candidate.kind == "cycle" and candidate.order < 0:
            raise ValueError(
                f"By {_where(candidate)} the rows run from the newest date to the oldest, but there are no "
                f"full dates to sort them by. Reverse the rows, or add the year. {_AS_THEY_STAND}"
            )
    return Timing(doubt=doubts[0] if doubts else None)


def date_columns(frame: pd.DataFrame, time: Time, used: Collection[str] = ()) -> list[str]:
    """The columns that hold the dates, and any that say the same again."""
    timing = find_dates(frame, time, used)
    if timing.reading is None:
        return []
    dates = timing.reading.dates
    found = list(timing.columns)
    for candidate in _candidates(frame.reset_index(drop=True), used, None):
        if candidate.kind == "dates" and candidate.reading and candidate.reading.is_datetime:
            if _dates(candidate).dropna().is_unique and _same_order(dates, _dates(candidate)):
                found.append(candidate.name)
        elif len(timing.columns) > 1 and part_named(candidate.name) in ("year", "quarter", "month"):
            found.append(candidate.name)
    return found


def time_columns(frame: pd.DataFrame, time: Time) -> list[str]:
    """Return the columns of the dates, and every other that only tells the time. None of them is a series."""
    candidates = _candidates(frame.reset_index(drop=True), (), None)
    return date_columns(frame, time) + [
        candidate.name
        for candidate in candidates
        if candidate.kind != "unreadable" or candidate.order
    ]
