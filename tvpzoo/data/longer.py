"""Joins the table of `tz.update` to the one that a model has, and names whatever does not fit.

The newer table may be the whole, or only the latest rows. Rows are matched by their dates, in a panel
also by their groups, and in a table without dates by their labels. A whole table replaces the old one.
The rows of a part are laid over it, and a blank among them keeps the old value.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import nearest
from tvpzoo.data.calendar import Calendar, months_of
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dated import refuse_longer_periods
from tvpzoo.data.dates.finding import Time, Timing, find_dates
from tvpzoo.data.dates.reading import Style
from tvpzoo.data.design import from_arrays
from tvpzoo.data.future import warn_if_far
from tvpzoo.data.groups import read_groups, with_groups_as_columns
from tvpzoo.data.series import as_table
from tvpzoo.data.several_tables import as_one_table
from tvpzoo.data.source import Source
from tvpzoo.data.table import column_of

_ROUNDING = 1e-12  # the relative change that is no revision
_ENOUGH = 4  # shared values, to tell another column from revisions
_MOST_REVISION = 0.5  # the median change of those, over the column's sd
_ANEW = "For other data, build a new model."


class Longer(NamedTuple):
    """The joined `table`, with the argument ``time`` for it.

    `is_revised` says that a value which the model had is now another, or is gone. `is_the_same` says
    that nothing is new either.
    """

    table: pd.DataFrame
    time: Time
    is_revised: bool
    is_the_same: bool


def longer_table(source: Source, data: Any) -> Longer:
    """Return the model's table with the rows of `data`."""
    new = _as_frame(source, data)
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
    _require_the_end(source, labels, old_dates[has_values], (at < 0).any())
    if timing is not None:
        _require_continuity(source.calendar, labels, old_dates, bool((at >= 0).any()))
    is_whole = bool(np.isin(np.flatnonzero(has_values), at).all())
    changes = [_changes(source, name, old, new, at, labels, is_whole) for name in source.columns]
    is_revised, is_filled = np.any(changes, axis=0).tolist()
    state = is_revised, not (is_revised or is_filled or (at < 0).any())
    if is_whole:
        kept = [name for name in new if name in old or (timing and name in timing.columns)]
        time = source.time if source.time in (False, *kept, *new.index.names) else None
        return Longer(new[kept], time, *state)
    time = source.time
    are_in_columns = bool(source.timing.columns or source.timing.counter)
    if timing is not None and not _are_written_alike(source.timing, timing, labels):
        unused = set(source.timing.columns) - set(source.columns)
        old = old.drop(columns=list(unused)).set_axis(old_dates.rename("date"))
        new, time, are_in_columns = new.set_axis(labels), None, False
    elif timing is None and not are_in_columns:
        old, new = old.set_axis(old_dates), new.set_axis(labels)
    joined = _laid_over(old, new[[name for name in old if name in new]], at)
    joined = joined.iloc[np.argsort(old_dates.append(labels[at < 0]), kind="stable")]
    return Longer(joined.reset_index(drop=True) if are_in_columns else joined, time, *state)


def _as_frame(source: Source, data: Any) -> pd.DataFrame:
    """Return the newer data as one frame, which has every column that the model reads."""
    if isinstance(data, tuple) and len(data) == 2 and not isinstance(data[0], pd.DataFrame):
        data = from_arrays(*data, source.time)[1]  # y and X, as the model was given them
    if isinstance(data, dict) and all(map(np.isscalar, data.values())):
        data = {name: [value] for name, value in data.items()}
    if isinstance(data, pd.Series) and set(source.columns) <= set(data.index):  # as table.iloc[-1]
        data = data.to_frame().T.infer_objects().rename_axis(source.table.index.name)
    if source.groups:
        data = with_groups_as_columns(data, source.groups)
    new = as_table(as_one_table(data, source.time)[0], "data", "y")
    for name in source.columns:
        if name not in new:
            others = [each for each in new if each not in source.columns]
            advice = nearest(name, others) if others else "Add it, with blanks for any unknown y."
            raise ValueError(f"data has no column {name!r}, which the model reads. {advice}")
        column_of(new, name)
    return new


def _find_dates(source: Source, new: pd.DataFrame) -> Timing:
    """Read the newer rows' dates: where the model's table has its own, or else wherever they are."""
    columns = list(source.timing.columns)
    style = source.calendar.style
    if len(columns) == 1 and columns[0] in new:
        timing = find_dates(new, columns[0], like=style)
    elif columns and set(columns) <= set(new):
        timing = _in_parts(source.table[columns].dropna(), new[columns], style)
    else:
        timing = find_dates(new, None, source.columns, style)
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


def _in_parts(old: pd.DataFrame, new: pd.DataFrame, style: Style) -> Timing:
    """Read dates that are in several columns. The old rows show what those mean, if the new are few."""
    parts = pd.concat([old, new], ignore_index=True)
    number = parts.groupby(list(parts), sort=False, dropna=False).ngroup().to_numpy()[len(old) :]
    timing = find_dates(parts.drop_duplicates().reset_index(drop=True), None, like=style)
    if timing.reading is None:
        return timing
    dates, written = (
        each.iloc[number].reset_index(drop=True) for each in (timing.reading.dates, timing.written)
    )
    return replace(timing, written=written, reading=timing.reading._replace(dates=dates))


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
    if len(table) > 2 * _ENOUGH and np.array_equal(*(each.to_numpy() for each in first)):
        return own[: len(table)]
    return pd.Index(own[-1] + step * np.arange(1, len(table) + 1))


def _keys(source: Source, table: pd.DataFrame, dates: pd.Index) -> pd.Index:
    if not source.groups:
        return dates
    groups = read_groups(table, source.groups)
    if pd.api.types.is_numeric_dtype(groups):
        groups = groups.astype(float)
    return pd.MultiIndex.from_arrays([dates, groups.astype(str)])


def _require_the_end(source: Source, dates: pd.Index, own: pd.Index, adds_rows: bool) -> None:
    """Refuse a table that stops before the model's does, unless it brings late rows of a panel."""
    label = source.calendar.label
    if dates.max() < own.max() and not (source.groups and adds_rows and dates.min() >= own.min()):
        raise ValueError(
            f"data ends at {label(dates.max())}, and the model's table at {label(own.max())}, so it does "
            f"not continue that table. Pass the whole newer table, or its latest rows. {_ANEW}"
        )


def _changes(
    source: Source,
    name: str,
    old: pd.DataFrame,
    new: pd.DataFrame,
    at: np.ndarray,
    dates: pd.Index,
    is_whole: bool,
) -> tuple[bool, bool]:
    """Say whether one column has revisions, and whether it fills blanks. Refuse one that has changed."""
    if name in source.groups:
        return False, False
    before = read_column(old[name].reset_index(drop=True), name, str)
    is_number = before.dtype == float
    after = read_column(
        new[name].set_axis(dates), name, source.calendar.label, categorical=before.dtype == "category"
    )  # fmt: skip
    if is_number and after.dtype != float and after.notna().any():
        raise ValueError(
            f"Column {name!r} of data has {after.dropna().iloc[0]!r}, and held numbers in the model's table."
        )
    if is_number:
        warn_if_far(after[at < 0].rename(name), before, source.calendar, "data")
    a, b = before.iloc[at[at >= 0]].reset_index(drop=True), after[at >= 0].reset_index(drop=True)
    both = (a.notna() & b.notna()).to_numpy()
    if is_number:
        differs = ~np.isclose(a[both], b[both].astype(float), _ROUNDING, 0.0)
        _refuse_another_column(name, a[both], b[both].astype(float), float(before.std()))
    else:
        differs = a[both].astype(str).to_numpy() != b[both].astype(str).to_numpy()
    is_withdrawn = is_whole and (a.notna() & b.isna()).any()
    return bool(differs.any() or is_withdrawn), bool((a.isna() & b.notna()).any())


def _refuse_another_column(name: str, before: pd.Series, after: pd.Series, sd: float) -> None:
    """Refuse a column whose shared values have mostly changed by far more than revisions do."""
    in_use = (before != 0.0) | (after != 0.0)
    change = (after - before).abs()[in_use]
    if len(change) >= _ENOUGH and sd > 0.0 and change.median() > _MOST_REVISION * sd:
        row = change.index[change >= change.median()][-1]
        raise ValueError(
            f"Column {name!r} of data is not the model's: {(change > 0).sum()} of the {len(before)} values "
            f"that they share differ by far more than a revision, such as {after[row]:.4g} for "
            f"{before[row]:.4g}. Transform it as before, and check that the rows line up. {_ANEW}"
        )


def _are_written_alike(old: Timing, new: Timing, dates: pd.Index) -> bool:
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


def _laid_over(old: pd.DataFrame, new: pd.DataFrame, at: np.ndarray) -> pd.DataFrame:
    """Return the old rows with every value that the newer have for them, and then the other newer rows."""
    columns = {}
    for name in new:
        values = old[name].astype(object).to_numpy(copy=True)
        newer = new[name].astype(object).to_numpy()
        replaces = (at >= 0) & ~np.asarray(is_blank(new[name]))
        values[at[replaces]] = newer[replaces]
        joined = pd.Series(np.concatenate([values, newer[at < 0]])).infer_objects()
        if isinstance(old[name].dtype, pd.CategoricalDtype):  # their order chooses the baseline
            levels = [*old[name].cat.categories, *joined.dropna()]
            joined = joined.astype(pd.CategoricalDtype(list(dict.fromkeys(levels))))
        columns[name] = joined
    index = old.index.append(new.index[at < 0]).set_names(old.index.names)
    return pd.DataFrame(columns).set_axis(index)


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
                f"frequency of the model's dates. {_ANEW}"
            )
        if steps[0] > 1:
            skipped = calendar.shifted(last, np.array([1, steps[0] - 1]))
    elif calendar.slots or calendar.openings:
        skipped = calendar.complete(later[:1].insert(0, last))[1:-1]
    if len(skipped) and not overlaps:
        span = " to ".join(dict.fromkeys(map(label, skipped[[0, -1]])))
        raise ValueError(
            f"data does not continue the model's table, which ends at {label(last)}: it skips {span}. "
            "Give those rows too, with blanks for what is not known, or pass the whole table."
        )
