"""Matches the rows of a newer table with a model's own, and refuses one that does not continue it.

Rows are matched by their dates, however those are written; in a panel also by their groups; and in a table
without dates by their labels.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.calendar import Calendar, months_of
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dated import refuse_longer_periods
from tvpzoo.data.dates.finding import Timing, dates_in_parts, find_dates
from tvpzoo.data.groups import joined as joined_label
from tvpzoo.data.groups import read_groups
from tvpzoo.data.source import Source
from tvpzoo.data.table import column_of

_LONGEST_HOLIDAY = 2  # working days that pass without a word, as at Easter
_TELLING = 8  # rows, which would not equal the model's first ones by chance
ANEW = "For other data, build a new model."


class Match(NamedTuple):
    """The `old` and the `new` rows that have a date, with those dates as the model would have them.

    `at` has each new row's place among the old, or -1. `timing` says where the new rows have their dates, if
    they have any. `covers_all` says that each old row with a value is among them, and `fills_blanks` that
    they have a value where the old have none.
    """

    old: pd.DataFrame
    old_dates: pd.Index
    new: pd.DataFrame
    dates: pd.Index
    at: np.ndarray
    timing: Timing | None
    covers_all: bool
    fills_blanks: bool


def match_rows(source: Source, new: pd.DataFrame) -> Match:
    """Return how the rows of a newer table lie among those of the source."""
    timing = None if source.timing.reading is None else _find_dates(source, new)
    if timing is None:
        labels = _labels_of(source, new)
        old_dates = _labels_of(source, source.table, is_the_models=True)
    else:
        assert timing.reading is not None
        new = new[timing.reading.dates.notna().to_numpy()]
        labels = _on_the_calendar(source, pd.Index(timing.reading.dates.dropna().to_numpy()))
        old_dates = source.dates
    old, old_dates = source.table[old_dates.notna()], old_dates.dropna()
    keys = _keys(source, new, labels)
    for row in np.flatnonzero(keys.duplicated())[:1]:
        raise ValueError(
            f"data has several rows for {source.calendar.label(labels[row])}, where the model has one"
            f"{' for each group' * bool(source.groups)}. It must continue the model's table, at the "
            "same frequency."
        )
    at = _keys(source, old, old_dates).get_indexer(keys)  # each new row's place in the old table
    has_values = ~np.all([is_blank(old[name]) for name in source.columns], axis=0)
    is_filled = any(
        (np.asarray(is_blank(old[name]))[at] & ~np.asarray(is_blank(new[name])))[at >= 0].any()
        for name in source.columns
    )
    is_late = is_filled or bool(source.groups and (at < 0).any())
    _require_the_end(source, labels, old_dates[has_values], is_late)
    if timing is not None:
        _require_continuity(source.calendar, labels, old_dates, bool((at >= 0).any()))
    covers_all = bool(np.isin(np.flatnonzero(has_values), at).all())
    return Match(old, old_dates, new, labels, at, timing, covers_all, is_filled)


def _find_dates(source: Source, new: pd.DataFrame) -> Timing:
    """Read the newer rows' dates: where the model's table has its own, or else wherever they are."""
    columns = list(source.timing.columns)
    names = columns or list(source.table.index.names)
    style = source.calendar.style
    if len(names) == 1 and names[0] is not None and names[0] in [*new, *new.index.names]:
        timing = find_dates(new, names[0], like=style)
        timing = timing if names[0] in new else replace(timing, columns=())
    elif columns and set(columns) <= set(new):
        old = source.table[columns].dropna()  # which shows what the parts mean, if the new are few
        parts = pd.concat([old, new[columns]], ignore_index=True)
        timing = dates_in_parts(parts, style).at(slice(len(old), None))
    else:
        timing = find_dates(new, None, [*source.columns, *source.groups], style)
    if timing.reading is None:
        raise ValueError(
            f"data has no dates, and the model's table has them in {source.timing.where}. Add them, so "
            "that its rows can be matched."
        )
    has_values = ~np.all([is_blank(new[name]) for name in source.columns], axis=0)
    for row in np.flatnonzero(timing.reading.dates.isna().to_numpy() & has_values)[:1]:
        raise ValueError(
            f"In {timing.where} of data, {str(timing.written.iloc[row])!r} is not a date like the others."
        )
    if timing.reading.is_datetime or isinstance(source.dates, pd.DatetimeIndex):
        refuse_longer_periods(timing, source.calendar, "data")
    return timing


def _on_the_calendar(source: Source, dates: pd.Index) -> pd.Index:
    """Return dates as the model would have them. A month or a quarter may be written as any of its days."""
    calendar, own = source.calendar, source.dates.dropna()
    if not isinstance(own, pd.DatetimeIndex):
        return pd.Index(getattr(dates, "year", dates), dtype="int64")
    last = own.max()
    if not isinstance(dates, pd.DatetimeIndex):
        if calendar.months_per_row != 12:
            raise ValueError(
                f"data has dates such as {dates[0]}, and the model such as {calendar.label(last)}. "
                "Write them alike."
            )
        return calendar.shifted(last, dates.to_numpy(np.int64) - last.year).astype(own.dtype)
    if step := calendar.months_per_row:
        periods = months_of(dates) // step - months_of(pd.DatetimeIndex([last])) // step
        known = pd.Series(own, months_of(own) // step - months_of(pd.DatetimeIndex([last])) // step)
        grid = pd.Series(calendar.shifted(last, periods).astype(own.dtype), periods)
        same = known[~known.index.duplicated()].reindex(periods)
        return pd.DatetimeIndex(np.where(same.isna(), grid, same))
    return dates.astype(own.dtype)


def _labels_of(source: Source, table: pd.DataFrame, is_the_models: bool = False) -> pd.Index:
    """Return the labels of a table without dates: its counter's, or else those of its rows.

    A table that is merely numbered from zero is the whole if it is as long as the model's, and else
    follows on.
    """
    if (counter := source.timing.counter) is not None:
        return pd.Index(read_column(column_of(table, counter), counter, str))
    own = source.dates
    if is_the_models:
        return own
    is_numbered = table.index.equals(pd.RangeIndex(len(table)))
    if not is_numbered and table.index.dtype.kind in "if" and own.equals(source.table.index):
        return table.index
    step = source.calendar.step
    if len(table) >= len(own):
        return own.append(pd.Index(own[-1] + step * np.arange(1, len(table) - len(own) + 1)))
    first = [each[list(source.columns)].iloc[: len(table)] for each in (table, source.table)]
    if len(table) > _TELLING and np.array_equal(*(each.to_numpy() for each in first)):
        return own[: len(table)]
    return pd.Index(own[-1] + step * np.arange(1, len(table) + 1))


def _keys(source: Source, table: pd.DataFrame, dates: pd.Index) -> pd.Index:
    if not source.groups:
        return dates
    groups = [joined_label((label,)) for label in read_groups(table, source.groups)]
    return pd.MultiIndex.from_arrays([dates, groups])


def _require_the_end(source: Source, dates: pd.Index, own: pd.Index, is_late: bool) -> None:
    """Refuse a table that stops before the model's does, unless it is a part with values that came late."""
    label = source.calendar.label
    if dates.max() < own.max() and not (is_late and dates.min() > own.min()):
        raise ValueError(
            f"data ends at {label(dates.max())}, and the model's table at {label(own.max())}, so it does "
            f"not continue that table. Pass the whole newer table, or its latest rows. {ANEW}"
        )


def _require_continuity(calendar: Calendar, dates: pd.Index, own: pd.Index, overlaps: bool) -> None:
    """Refuse later dates of another frequency, and a gap before rows that share no date."""
    label = calendar.label
    last = own.max()
    later = dates[dates > last].unique().sort_values()
    if not len(later):
        return
    skipped = later[:0]
    if calendar.regular:
        steps = np.diff(calendar.positions(later.insert(0, last)))
        if len(later) > 2 and (steps[1:] != 1).all():
            raise ValueError(
                f"data has rows for {label(later[0])}, {label(later[1])} and so on, which is not the "
                f"frequency of the model's dates. {ANEW}"
            )
        if steps[0] > 1:
            skipped = calendar.shifted(last, np.array([1, steps[0] - 1]))
    elif calendar.slots or calendar.openings:
        skipped = calendar.complete(later[:1].insert(0, last))[1:-1]
        usual = calendar.upcoming(last, _LONGEST_HOLIDAY + 1)[-1]
        if not (overlaps or len(skipped)) and later[0].normalize() > usual.normalize():
            warn(
                f"data begins at {label(later[0])}, and the model's table ends at {label(last)}. The dates "
                "between are taken for a holiday. If they are not, pass their rows too."
            )
    if len(skipped) and not overlaps:
        span = " to ".join(dict.fromkeys(map(label, skipped[[0, -1]])))
        raise ValueError(
            f"data does not continue the model's table, which ends at {label(last)}: it skips {span}. "
            "Give those rows too, with blanks for what is not known, or pass the whole table."
        )


def are_written_alike(old: Timing, new: Timing, dates: pd.Index) -> bool:
    """Say whether the newer rows can simply be put beneath the old, and be read with them."""
    assert old.reading is not None and new.reading is not None
    return (
        old.columns == new.columns
        and old.written.dtype == new.written.dtype
        and old.reading.style.spelling == new.reading.style.spelling
        and _patterns(new.written) <= _patterns(old.written)
        and np.array_equal(new.reading.dates.dropna().to_numpy(), dates.to_numpy())
    )


def _patterns(written: pd.Series) -> set[str]:
    """Return the ways in which some dates are written, such as "0Q0" or "0-0-0"."""
    return {
        re.sub(r"\d+", "0", re.sub(r"[^\W\d]{3,}", "a", str(each))) for each in written.dropna()
    }
