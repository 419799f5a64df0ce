"""What one column suggests about time, by its name and by its values."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpzoo.data.dates.pairs import order_of_pairs, read_short_months
from tvpzoo.data.dates.parts import part_numbers
from tvpzoo.data.dates.periods import direction, is_steady, on_a_line
from tvpzoo.data.dates.reading import Reading, Style, as_text, read_dates
from tvpzoo.data.dates.words import WEEKDAYS, month_number, part_named, says_date, says_time

_YEAR = r"(?<![\d.])(?:1[5-9]|2[01])\d\d(?!\d)"
_DATE_LIKE = _YEAR + r"|\d[-/.]\d+[-/.]\d|\d:\d\d"
_SAVED_INDEX = re.compile(r"unnamed: 0|index|", re.IGNORECASE)


@dataclass(frozen=True)
class DateCandidate:
    """A column, or the index, that may tell the time.

    `kind` is one of the following.

    - "dates": datetimes or years, which may repeat.
    - "counter": numbers of periods, which may repeat.
    - "row numbers": an index that was saved with the table, and says nothing of time's direction.
    - "cycle": months, quarters or weekdays without their year.
    - "unreadable": like dates, but not understood. `problem` may say why.

    `order` is 1 if the rows seem to run forward, -1 if backward, and 0 if that is not known.
    """

    name: str
    written: pd.Series
    kind: str
    order: int = 0
    reading: Reading | None = None
    problem: str | None = None


def examine(
    name: str, written: pd.Series, is_used: bool, like: Style | None
) -> DateCandidate | None:
    """Return a column as a candidate for the dates, or None if nothing suggests time.

    Numbers that the model uses count only by their name.
    """
    named = says_time(name)
    numeric = pd.api.types.is_numeric_dtype(written)
    if written.dtype.kind in "bcm" or written.isna().all() or (numeric and is_used and not named):
        return None
    expected = like.spelling if like else None
    if numeric and not (named or _has_a_direction(written) or read_short_months(written, expected)):
        return None
    try:
        reading = read_dates(written, f"column {name!r}", is_date=says_date(name), like=like)
    except ValueError as error:
        return DateCandidate(
            name, written, "unreadable", _order_of_years(as_text(written)), None, str(error)
        )
    if reading is not None:
        dates = reading.dates
        spelling = reading.style.spelling
        years = not reading.is_datetime and dates.dropna().between(1500, 2300).mean() > 0.9
        from_numbers = numeric or _are_numbers(written)
        if reading.is_datetime or years:
            # Any rising series would pass for decimal years, or a slow one for years.
            firm = named and (spelling != "decimal days" or says_date(name))
            slow = spelling == "decimal days" and np.median(np.abs(np.diff(on_a_line(dates)))) > 8
            if firm or not from_numbers or (is_steady(dates) and not slow):
                return DateCandidate(name, written, "dates", direction(dates), reading)
    if _SAVED_INDEX.fullmatch(name) and numeric and (written.diff().dropna().abs() == 1).all():
        return DateCandidate(name, written, "row numbers")
    if (named or not numeric) and not is_used and order_of_pairs(written) < 0:
        return DateCandidate(name, written, "cycle", -1)
    may_cycle = part_named(name) in ("month", "quarter", "week", "day", "hour") or not numeric
    if may_cycle and (order := _order_in_a_cycle(written, named)) is not None:
        return DateCandidate(name, written, "cycle", order)
    if numeric or _are_numbers(written):
        return _counter(name, written, reading) if named else None
    return _unreadable(name, written, named)


def _has_a_direction(numbers: pd.Series) -> bool:
    """A quick test, which spares most series the attempt to read them."""
    return direction(numbers) != 0 and (
        numbers.abs().max() >= 1500 or numbers.diff().abs().max() == 1
    )


def _are_numbers(written: pd.Series) -> bool:
    text = as_text(written)
    return bool(text[text != ""].str.fullmatch(r"[-+]?[\d.,]+|\W+").mean() > 0.5) and (
        text.str.count(r"\.").median() < 2
    )


def _counter(name: str, written: pd.Series, reading: Reading | None) -> DateCandidate | None:
    """Numbers under a name such as "time" are periods if they are evenly spaced, and else data."""
    numbers = pd.to_numeric(written, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    order = direction(numbers)
    steps = np.abs(np.diff(on_a_line(numbers)))
    usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    even = usual > 0.0 and np.isclose(steps[steps > 0], usual).mean() > 0.5
    shuffled = says_date(name) and numbers.dropna().is_unique and is_steady(numbers)
    if even or shuffled or (order != 0 and says_date(name)):
        if reading is None:
            ticks = (
                ((numbers - numbers.min()) / usual).round()
                if even
                else numbers.rank(method="dense")
            )
            reading = Reading(ticks.astype("Int64"), Style("ticks"))
        return DateCandidate(name, written, "counter", order, reading)
    return DateCandidate(name, written, "unreadable") if says_date(name) and steps.any() else None


def _order_in_a_cycle(written: pd.Series, named: bool) -> int | None:
    """Return the direction of values that go round by one step at a time, or None for any others."""
    numbers = part_numbers(written)
    if not pd.api.types.is_numeric_dtype(written):
        text = as_text(written).str.rstrip(".")
        weekdays = text.str[:3].map(dict(zip(WEEKDAYS, range(7), strict=True)))
        if weekdays.notna().mean() > 0.9:
            numbers = weekdays
        elif (not named or numbers.dropna().is_unique) and text.map(
            month_number
        ).notna().mean() < 0.9:
            return None
    changes = numbers.diff().dropna()
    changes = changes[changes != 0]
    if (
        numbers.max() > 366
        or changes.empty
        or (numbers.dropna().is_unique and named and pd.api.types.is_numeric_dtype(written))
    ):
        return None
    wraps = changes.abs() == numbers.max() - numbers.min()
    forward, backward = ((changes == step).sum() for step in (1, -1))
    if forward + backward + (wraps & (changes.abs() > 1)).sum() < 0.7 * len(changes):
        return None
    return int(forward > 2 * backward) - int(backward > 2 * forward)


def _order_of_years(text: pd.Series) -> int:
    """Return the rows' direction in time, by the years in the text or else by its only number."""
    numbers = text.str.extract(f"({_YEAR})")[0].astype(float)
    if numbers.nunique() < 2:
        numbers = text.str.extract(r"^\D*(\d+)\D*$")[0].astype(float)
    return direction(numbers) if numbers.count() > len(text) / 2 else 0


def _unreadable(name: str, written: pd.Series, named: bool) -> DateCandidate | None:
    text = as_text(written)
    known = text[text != ""]
    if known.nunique() < max(3, len(known) / 4):
        return None
    has_month = known.map(lambda value: any(map(month_number, re.findall("[a-z]+", value))))
    dated = known.str.contains(_DATE_LIKE) | (has_month & known.str.contains(r"\d"))
    if dated.mean() > 0.5 or (named and known.str.contains(r"\d").mean() > 0.5):
        return DateCandidate(name, written, "unreadable", _order_of_years(text))
    return None
