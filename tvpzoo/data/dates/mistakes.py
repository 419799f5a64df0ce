"""Names a date that is unreadable, repeated or mistyped."""

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.dates.finding import PANEL, Timing
from tvpzoo.data.dates.periods import SHORT_YEARS, direction, on_a_line


def checked_dates(timing: Timing, empty: np.ndarray) -> pd.Series:
    """The dates in order, indexed by row, without the rows that hold neither a date nor data."""
    assert timing.reading is not None
    dates, style = timing.reading

    def value(row: int) -> str:
        return f"In {timing.where}, {str(timing.written.iloc[row])!r} (row {row})"

    for row in np.flatnonzero(dates.isna().to_numpy() & ~empty)[:1]:
        raise ValueError(
            f"{value(row)} is not a date like the others. Correct it, drop the row, or convert the "
            "dates with pd.to_datetime(..., format=...)."
        )
    dates = dates.dropna()
    if not dates.is_unique:
        rows = dates.index[dates == dates[dates.duplicated()].iloc[0]]
        raise ValueError(
            f"In {timing.where}, the date {timing.written[rows[1]]} is repeated. {PANEL} If it is "
            f"mistyped, see rows {rows[0]} and {rows[1]}."
        )
    if len(dates) >= 5:
        if (row := _misplaced(dates)) is not None:
            raise ValueError(
                f"{value(row)} does not fit between the dates beside it. Correct it, or if it is "
                "right, sort the rows by date."
            )
        row, absurd = _remote(dates)
        if absurd:
            raise ValueError(f"{value(row)} is far from all the other dates. Correct or drop it.")
        if row >= 0:
            warn(f"{value(row)} is far from the other dates. Check that it is not mistyped.")
    if (style.spelling or "").endswith(SHORT_YEARS):
        warn(
            f"The dates in {timing.where} do not say their century, and are read as "
            f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}. If that is wrong, convert them."
        )
    return (dates if dates.dtype.kind == "M" else dates.astype("int64")).sort_values()


def _misplaced(dates: pd.Series) -> int | None:
    """Find, in a sorted file, a row out of order that left a hole behind or is near no other date."""
    x = on_a_line(dates) * direction(dates)
    if (np.diff(x) <= 0).sum() > 1 + len(x) / 50:
        return None
    line = np.sort(x)
    steps = np.diff(line)
    usual = np.median(steps)
    before = x[:-2]
    here = x[1:-1]
    after = x[2:]
    for i in np.flatnonzero((before < after) & ((here < before) | (here > after))) + 1:
        nearest = np.partition(np.abs(x - x[i]), 1)[1]
        between = np.searchsorted(line, x[i + 1]) - np.searchsorted(line, x[i - 1]) - 1
        hole = between == 0 and 1.5 < (x[i + 1] - x[i - 1]) / usual < 2.5
        at_an_end = x[i] in (line[0], line[-1])
        if (hole and at_an_end) or nearest > max(4.0 * usual, np.quantile(steps, 0.9)):
            return int(dates.index[i])
    return None


def _remote(dates: pd.Series) -> tuple[int, bool]:
    """The row beyond a gap that dwarfs all others, or -1; and whether the gap is beyond belief."""
    ordered = dates.sort_values()
    steps = np.diff(on_a_line(ordered))
    few = max(2, len(steps) // 50)
    ends = np.r_[0:few, len(steps) - few : len(steps)]
    k = int(ends[np.argmax(steps[ends])])
    inner = np.delete(steps, ends)
    usual = np.median(steps)
    others = inner if len(inner) else np.delete(steps, k)
    if steps[k] <= max(4.5 * usual, 3.0 * others.max()):
        return -1, False
    absurd = steps[k] > 1000.0 * usual or steps[k] > max(3.0 * others.sum(), 50.0 * usual)
    return int(ordered.index[k if 2 * k < len(steps) else k + 1]), bool(absurd)
