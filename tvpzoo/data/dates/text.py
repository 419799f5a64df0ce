"""The dates that a column of text can stand for. The text is in plain lower case."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvpzoo.data.dates.periods import (
    SHORT_YEARS,
    Readings,
    assemble,
    kind_of_week,
    period_start,
    with_century,
)
from tvpzoo.data.dates.words import month_number

_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_GAP = r"[-\s:._/,']"
_YEAR, _ANY_YEAR = r"(?:[fc]y\s*)?(?P<year>\d{4})", r"(?:[fc]y\s*)?(?P<year>\d{4}|\d\d)"
_NUMBER = r"(?P<number>\d{1,2}|[ivx]{1,4})"
_ORDINAL = r"(?:st|nd|rd|th|er|eme|e|o)?"
_MARKS = {
    "quarter": "q|qtr|quarter|quartal|t|trim|trimestre|k|kv|kw|kvartal|kwartaal",
    "month": "m|mm|month",
    "half": "h|s|hy|half|sem|semestre|halbjahr",
    "week": "w|wk|week|kw|cw|woche|s|semaine|semana",
}
_CLOCK = re.compile(
    r"(?:[\s,]+|(?<=\d)t)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"\s*(?P<noon>[ap]m)?\s*(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?|\s*[a-z]{2,3}t\b)?"
)


def split_clock(text: pd.Series) -> tuple[pd.Series, pd.Series | None, pd.Series | None]:
    """The text without any time of day, that time, and its offset from UTC."""
    if not text.str.contains(":").any() or (parts := text.str.extract(_CLOCK))["hour"].isna().all():
        return text, None, None
    number = parts.drop(columns=["noon", "utc", "sign"]).astype(float).fillna(0.0)
    hour = number["hour"].where(parts["noon"].isna(), number["hour"] % 12)
    seconds = 3600 * (hour + 12 * (parts["noon"] == "pm")) + 60 * number["minute"]
    clock = pd.to_timedelta((seconds + number["second"]).where(seconds <= 86_400), unit="s")
    offset = None
    if parts[["utc", "sign"]].notna().any(axis=None):
        minutes = (60 * number["hours"] + number["minutes"]) * np.where(parts["sign"] == "-", -1, 1)
        offset = pd.to_timedelta(minutes, unit="min")
    return text.str.replace(_CLOCK, " ", regex=True).str.strip(), clock, offset


def read_text(text: pd.Series, expected: str | None) -> Readings:
    """Every reading that fits about half of the values or more. `expected` is that of the data."""
    known = text[text != ""]
    sample = known.iloc[:: max(len(known) // 25, 1)].tolist()

    def parts(pattern: str) -> pd.DataFrame | None:
        if 5 * sum(bool(re.fullmatch(pattern, value)) for value in sample) < 2 * len(sample):
            return None
        roman = {numeral: k + 1 for k, numeral in enumerate(_ROMAN)}
        found = text.str.extract(f"^(?:{pattern})$").astype(object)
        return found.apply(lambda c: pd.to_numeric(c.map(lambda v: roman.get(v, v)), "coerce"))

    if (found := parts(r"(?:[fc]y|yr?)?\s*(?P<year>\d{4})(?:jj00| \[yr\d{4}\])?")) is not None:
        return {"count": found["year"].astype("Int64")}
    if (found := parts(_YEAR + r"\s*[-/\u2013]\s*(?:\d\d)?(?P<next>\d\d)")) is not None:
        fiscal = found["year"].where((found["year"] + 1) % 100 == found["next"])
        if len(known) > 1 and fiscal.count() > 0.8 * len(known):
            return {"count": fiscal.astype("Int64")}
    readings: Readings = {}

    def note(name: str, year: pd.Series, dates: pd.Series) -> None:
        readings.setdefault(name + SHORT_YEARS * bool((year < 100).any()), dates)

    for kind, pattern in _period_patterns(":" in sample[0]):
        if (found := parts(pattern)) is not None:
            year = with_century(found["year"])
            kind = kind_of_week(year, found["number"], expected) if kind == "week" else kind
            start = period_start(kind, year, found["number"])
            weekday = found["weekday"].fillna(1.0) - 1.0 if "weekday" in found else 0.0
            note(kind, found["year"], start + pd.to_timedelta(weekday, unit="D"))
    for name, pattern in _day_patterns():
        if (found := parts(pattern)) is not None:
            note(
                name,
                found["year"],
                assemble(with_century(found["year"]), found["month"], found["day"]),
            )
    if not readings and 2 * sum(not np.isnan(_named(value)[0]) for value in sample) >= len(sample):
        for name, year, month, day in _with_month_names(text):
            note(name, year, assemble(with_century(year), month, day))
    return readings


def _period_patterns(quarters_first: bool) -> Iterator[tuple[str, str]]:
    """A year and the number of a period, with a mark for its kind or without."""
    for kind, marks in _MARKS.items():
        mark = f"{_GAP}*(?:{marks}){_GAP}*"
        yield kind, _ANY_YEAR + mark + _NUMBER + r"(?:-(?P<weekday>[1-7]))?" * (kind == "week")
        yield kind, f"{mark}{_NUMBER}{_GAP}+{_ANY_YEAR}"
        yield kind, f"{mark}{_NUMBER}{_YEAR}"
        yield kind, _NUMBER + _ORDINAL + mark + _ANY_YEAR
        yield kind, f"{_YEAR}{_GAP}+{_NUMBER}{_ORDINAL}{mark}"
    for kind in ("quarter", "month", "week") if quarters_first else ("month", "quarter", "week"):
        yield kind, f"{_YEAR}{_GAP}+{_NUMBER}"
        yield kind, f"{_NUMBER}{_GAP}+{_YEAR}"


def _day_patterns() -> Iterator[tuple[str, str]]:
    day = r"(?P<day>\d{1,2})"
    month = r"(?P<month>\d{1,2})"
    gap = r"(?:[-./_]\s?|\s)"
    weekday = r"(?:[a-z]{2,10}[.,]*\s+)?"
    yield "year-first", weekday + _YEAR + gap + month + gap + day + r"\.?"
    yield "year-first", _YEAR + r"m?(?P<month>\d\d)d?(?P<day>\d\d)"
    yield "day-first", weekday + day + gap + month + gap + _ANY_YEAR
    yield "month-first", weekday + month + gap + day + gap + _ANY_YEAR
    yield "year-first", r"(?P<year>\d\d)" + gap + month + gap + day


def _named(value: str) -> tuple[float, float, float]:
    """The month that a value names, and the one or two numbers beside it."""
    months = [month for word in re.findall(r"[a-z]+", value) if (month := month_number(word))]
    numbers = [float(number) for number in re.findall(r"\d+", value)]
    if len(months) != 1 or len(numbers) not in (1, 2):
        return np.nan, np.nan, np.nan
    return months[0], numbers[0], numbers[1] if len(numbers) == 2 else np.nan


def _with_month_names(text: pd.Series) -> Iterator[tuple[str, pd.Series, pd.Series, pd.Series]]:
    """Yield (name, year, month, day) for each way to read values such as "31 mars 1964" or "Jan-01"."""
    found = pd.DataFrame([_named(value) for value in text], text.index)
    month = found[0]
    first = found[1]
    second = found[2]
    if second.count() < month.count() / 2:
        # Several small numbers beside one month are its days, and the year is missing.
        if (first > 31).any() or month.diff().ne(0).mean() > 0.5:
            yield "month", first.where(second.isna()), month, pd.Series(1.0, text.index)
        return
    yield "day-first", second, month, first
    yield "year-first", first, month, second
