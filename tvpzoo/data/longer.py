"""Joins the table of `tz.update` to the one that a model has, and names any column that has changed.

The newer table may be the whole, or only the latest rows. A whole table replaces the old one. The rows of a
part are laid over it, and a blank among them keeps the old value.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, nearest, warn
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.design import from_arrays
from tvpzoo.data.future import warn_if_far
from tvpzoo.data.groups import with_groups_as_columns
from tvpzoo.data.matching import ANEW, are_written_alike, match_rows
from tvpzoo.data.series import as_table
from tvpzoo.data.several_tables import as_one_table
from tvpzoo.data.source import Source
from tvpzoo.data.table import column_of

_ROUNDING = 1e-12  # the relative change that is no revision
_ENOUGH = 4  # shared values, to tell another column from revisions
_MOST_REVISION = 0.5  # the median change of those, over the column's sd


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
    new, has_several = _as_frame(source, data)
    old, old_dates, new, labels, at, timing, covers_all, is_filled = match_rows(source, new)
    # Of several tables, one may be whole and another not.
    is_whole = covers_all and not has_several
    revised = [_is_revised(source, name, old, new, at, labels, is_whole) for name in source.columns]
    state = any(revised), not (any(revised) or is_filled or (at < 0).any())
    if is_whole:
        dated = [name for name in (timing.columns if timing else ()) if name not in old]
        kept = [name for name in [*old, *dated] if name in new]  # the order of series matters
        time = source.time if source.time in (False, *kept, *new.index.names) else None
        whole = {name: _with_categories_of(old.get(name), new[name]) for name in kept}
        return Longer(new[kept].assign(**whole), time, *state)
    time = source.time
    are_in_columns = bool(source.timing.columns or source.timing.counter)
    if timing is not None and not are_written_alike(source.timing, timing, labels):
        unused = set(source.timing.columns) - set(source.columns)
        old = old.drop(columns=list(unused)).set_axis(old_dates.rename("date"))
        new, time, are_in_columns = new.set_axis(labels), None, False
    elif timing is None and not are_in_columns:
        old, new = old.set_axis(old_dates), new.set_axis(labels)
    joined = _laid_over(old, new[[name for name in old if name in new]], at)
    joined = joined.iloc[np.argsort(old_dates.append(labels[at < 0]), kind="stable")]
    return Longer(joined.reset_index(drop=True) if are_in_columns else joined, time, *state)


def _as_frame(source: Source, data: Any) -> tuple[pd.DataFrame, bool]:
    """Return the newer data as one frame with the model's columns, and whether it was put together."""
    is_a_pair = isinstance(data, tuple) and len(data) == 2 and not source.aggregated
    if is_a_pair and not isinstance(data[0], pd.DataFrame):  # y and X, as the model was given them
        data = from_arrays(data[0], data[1], source.time)[1]
    if isinstance(data, dict) and all(map(np.isscalar, data.values())):
        data = {name: [value] for name, value in data.items()}
    if isinstance(data, pd.Series) and set(source.columns) <= set(data.index):  # as table.iloc[-1]
        data = data.to_frame().T.infer_objects().rename_axis(source.table.index.name)
    if isinstance(data, list | tuple) and all(hasattr(each, "shape") for each in data):
        data = [each for each in data if len(each)]  # a month may bring no new quarter
    if source.groups:
        data = with_groups_as_columns(data, source.groups)
    joined = as_one_table(data, source.time)[0]
    new = as_table(joined, "data", "y")
    others = [name for name in new if name not in source.table]
    lacking = [name for name in source.columns if name not in new]
    for name in lacking if others else [each for each in lacking if each not in source.aggregated]:
        hint = nearest(name, others)
        advice = hint if hint.startswith("Did") else "Add it, with blanks for any unknown outcome."
        raise ValueError(f"data has no column {name!r}, which the model reads. {advice}")
    new = new.assign(**dict.fromkeys(lacking, np.nan))
    for name in source.columns:
        column_of(new, name)
    for name in source.groups:  # one file may have 7 where another has "7"
        if pd.api.types.is_numeric_dtype(source.table[name]):
            numbers = pd.to_numeric(new[name], errors="coerce")
            new[name] = numbers if numbers.notna().all() else new[name]
    return new, joined is not data or bool(lacking)


def _is_revised(
    source: Source,
    name: str,
    old: pd.DataFrame,
    new: pd.DataFrame,
    at: np.ndarray,
    dates: pd.Index,
    is_whole: bool,
) -> bool:
    """Say whether one column revises or withdraws a value. Refuse one that has changed altogether."""
    if name in source.groups:
        return False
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
        _refuse_another_column(source, name, a[both], b[both].astype(float), float(before.std()))
    else:
        differs = a[both].astype(str).to_numpy() != b[both].astype(str).to_numpy()
    withdrawn = dates[at >= 0][(a.notna() & b.isna()).to_numpy() & is_whole]
    if len(withdrawn):
        warn(
            f"data has blanks for {name!r} where the model had values, which are now missing: "
            f"{listing(map(source.calendar.label, withdrawn), 4)}. To keep them, pass only the latest rows."
        )
    return bool(differs.any() or len(withdrawn))


def _refuse_another_column(
    source: Source, name: str, before: pd.Series, after: pd.Series, sd: float
) -> None:
    """Refuse a column whose shared values have mostly changed by far more than revisions do."""
    in_use = (before != 0.0) | (after != 0.0)
    change = (after - before).abs()[in_use]
    if len(change) >= _ENOUGH and sd > 0.0 and change.median() > _MOST_REVISION * sd:
        row = change.index[change >= change.median()][-1]
        advice = ANEW
        if source.timing.reading is None:
            advice = f"If the rows are all new, label them from {source.dates[-1] + source.calendar.step} on."
        raise ValueError(
            f"Column {name!r} of data is not the model's: {(change > 0).sum()} of the {len(before)} values "
            f"that they share differ by far more than a revision, such as {after[row]:.4g} for "
            f"{before[row]:.4g}. Transform it as before, and check that the rows line up. {advice}"
        )


def _with_categories_of(old: pd.Series | None, new: pd.Series) -> pd.Series:
    """Return a column with the old one's categories first. Their order chooses a baseline or an event."""
    if old is None or not isinstance(old.dtype, pd.CategoricalDtype):
        return new
    levels = dict.fromkeys([*old.cat.categories, *new.dropna()])
    return new.astype(object).astype(pd.CategoricalDtype(list(levels), old.cat.ordered))


def _laid_over(old: pd.DataFrame, new: pd.DataFrame, at: np.ndarray) -> pd.DataFrame:
    """Return the old rows with every value that the newer have for them, and then the other newer rows."""
    columns = {}
    for name in new:
        values = old[name].astype(object).to_numpy(copy=True)
        newer = new[name].astype(object).to_numpy()
        replaces = (at >= 0) & ~np.asarray(is_blank(new[name]))
        values[at[replaces]] = newer[replaces]
        joined = pd.Series(np.concatenate([values, newer[at < 0]])).infer_objects()
        columns[name] = _with_categories_of(old[name], joined)
    index = old.index.append(new.index[at < 0]).set_names(old.index.names)
    return pd.DataFrame(columns).set_axis(index)
