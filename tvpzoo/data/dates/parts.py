"""Dates that are spread over several columns, such as year, month and day."""

from typing import NamedTuple

import pandas as pd

from tvpzoo.data.corrections import corrects
from tvpzoo.data.dates.periods import assemble, is_steady, kind_of_week, period_start
from tvpzoo.data.dates.reading import SPANS, Reading, Style, as_text, on_a_clock, read_dates
from tvpzoo.data.dates.text import split_clock
from tvpzoo.data.dates.words import month_number, part_named, says_date, words_of

_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_HOUR_NAMES = (["he"], ["hour", "day"], ["time", "day"], ["hour", "beginning"], ["heures"])


class Joined(NamedTuple):
    """The columns, their values side by side for messages, and the dates that they make."""

    columns: list[str]
    written: pd.Series
    reading: Reading


def part_numbers(column: pd.Series) -> pd.Series:
    """Return the number of a month or quarter, from 3, "03", "M03", "Q3", "III" or "March"."""
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind not in "bc":
        return column.astype(float)
    text = as_text(column)
    named = text.str.rstrip(".").map(lambda word: month_number(word) or _ROMAN.get(word))
    digits = text.str.extract(r"^[a-z\s]*(\d+)(?:\.0)?[a-z.\s]*$")[0]
    return named.astype(float).fillna(digits.astype(float))


def _mostly_within(numbers: pd.Series, low: int, high: int) -> bool:
    inside = (numbers.between(low, high) & (numbers % 1 == 0)).sum()
    return inside > 0 and inside >= 0.9 * numbers.count()


def _by_name(frame: pd.DataFrame) -> dict[str, str]:
    """The column of each part. A "date" from 1 to 31 is the day."""
    found: dict[str, str] = {}
    for name in frame.columns:
        part = "date" if says_date(name) else part_named(name)
        if part == "date" and _mostly_within(part_numbers(frame[name]), 1, 31):
            part = "day"
        if part is not None:
            found.setdefault(part, name)
    return found


def _day_and_hour(frame: pd.DataFrame) -> dict[str, str]:
    """A column of whole days under any name, beside one that holds the time of day."""

    def is_hour(name: str) -> bool:
        if part_named(name) == "hour" or words_of(name) in _HOUR_NAMES:
            return True
        return bool(as_text(frame[name][:50]).str.fullmatch(r"\d\d?:\d\d(?::\d\d)?").all())

    def is_day(name: str) -> bool:
        try:
            reading = read_dates(frame[name].drop_duplicates(), "", is_date=says_date(name))
        except ValueError:  # days, though ambiguous ones
            return True
        return reading is not None and reading.is_datetime and reading.style.span is None

    hour = next(filter(is_hour, frame.columns), None)
    days = (name for name in frame.columns if frame[name].dtype.kind != "f" and name != hour)
    if hour is None or (day := next(filter(is_day, days), None)) is None:
        return {}
    minute = [("minute", name) for name in frame.columns if part_named(name) == "minute"]
    return dict([("date", day), ("hour", hour), *minute[:1]])


def _by_values(frame: pd.DataFrame) -> dict[str, str]:
    """Find, in a file without headings, a column of years among the first and the periods beside it."""
    for i in range(min(frame.shape[1] - 1, 3)):
        year, *after = (part_numbers(frame[name]) for name in frame.columns[i : i + 3])
        if _mostly_within(year, 1500, 2300) and _mostly_within(after[0], 1, 12):
            found = {"year": frame.columns[i], "period": frame.columns[i + 1]}
            repeated = pd.concat([year.ffill(), after[0]], axis=1).duplicated().mean() > 0.5
            if repeated and len(after) == 2 and _mostly_within(after[1], 1, 31):
                found = {
                    "year": found["year"],
                    "month": found["period"],
                    "day": frame.columns[i + 2],
                }
            return found
    return {}


def _days(
    frame: pd.DataFrame, found: dict[str, str], like: Style | None
) -> tuple[list[str], Reading] | None:
    """The columns that give each row's day or period, and that."""
    kinds: list[str] = [
        kind for kind in ("month", "week", "quarter", "period", "day") if kind in found
    ]
    if "year" not in found or not kinds:
        name = found.get("date") or found.get("day")
        reading = (
            read_dates(frame[name], f"column {name!r}", is_date=True, like=like) if name else None
        )
        return ([str(name)], reading) if reading and reading.is_datetime else None
    if "week" in kinds and "month" in kinds and "day" not in kinds:
        kinds.remove("month")
    kind = kinds[0]
    names = [found["year"], found[kinds[0]]]
    year, number = (part_numbers(frame[name]) for name in names)
    # Some providers write each year only once.
    blank = as_text(frame[names[0]]) == ""
    year = year.fillna(year.ffill().where(blank))
    if kind == "period":
        marks = as_text(frame[names[1]]).str[:1].mode().iloc[0]
        kind = {"q": "quarter", "m": "month", "w": "week", "s": "half", "h": "half"}.get(marks, "")
        kind = kind or (
            "quarter" if number.max() <= 4 else "month" if number.max() <= 13 else "week"
        )
    if kind == "day":  # of the year
        days = pd.to_timedelta(number.where(number.between(1, 366)) - 1, unit="D")
        return names, Reading(assemble(year, 1) + days, Style())
    if (
        kind == "month"
        and "day" in found
        and _mostly_within(day := part_numbers(frame[found["day"]]), 1, 31)
    ):
        return [*names, found["day"]], Reading(assemble(year, number, day), Style())
    if kind == "week":
        kind = kind_of_week(year, number, like.spelling if like else None)
    spelling = kind if "week" in kind else None
    return names, Reading(period_start(kind, year, number), Style(spelling, span=SPANS[kind]))


def _time_of_day(frame: pd.DataFrame, found: dict[str, str]) -> tuple[list[str], pd.Series] | None:
    if "hour" not in found:
        return None
    clock = split_clock("day " + as_text(frame[found["hour"]]))[1]
    if clock is not None:
        return [found["hour"]], clock
    names = [found[part] for part in ("hour", "minute") if part in found]
    hours = sum(part_numbers(frame[name]) / 60**k for k, name in enumerate(names))
    hours = pd.Series(hours).where(lambda values: values.between(0, 24))
    return names, pd.to_timedelta((3600 * hours).round(), unit="s")


def join_parts(frame: pd.DataFrame, like: Style | None = None) -> Joined | None:
    """The dates that several columns make, repeats included. The frame's rows are numbered."""
    frame = frame.loc[:, ~frame.columns.duplicated()]
    for find in (_by_name, _by_values, _day_and_hour):
        found = find(frame)
        if (
            len(found) < 2
            or (days := _days(frame, found, like and like._replace(end=None))) is None
        ):
            continue
        names, (dates, style) = days
        needs_hours = not dates.dropna().is_unique or (like is not None and like.with_hours)
        if needs_hours and (hours := _time_of_day(frame, found)) is not None:
            names = names + hours[0]
            style = style._replace(span=None, with_hours=True)
            dates, style = on_a_clock(dates + hours[1], None, style, like)
        if len(names) < 2 or 2 * dates.count() < len(dates):
            continue
        if find is _by_values and not is_steady(dates):
            continue
        if find is _day_and_hour and not (
            dates.duplicated().mean() < 0.1 and corrects("did not read the hours of these dates")
        ):
            continue
        cells = frame[names].astype(object)
        written = cells.map(lambda cell: "" if pd.isna(cell) else str(cell)).agg(" ".join, axis=1)
        return Joined(names, written, Reading(dates, style))
    return None
