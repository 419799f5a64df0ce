"""Reads the argument ``conditions``: lists of values, tables, and dicts by date."""

import math
import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import pick
from tvpzoo.analysis.forecasting.linear_conditions import Condition, Timeline
from tvpzoo.analysis.forecasting.stated_dates import stated_steps
from tvpzoo.data.dated import places, read_dated
from tvpzoo.kernels.compiler import Floats, Ints

_HOWS = ("mean", "sum", "each")


def read_conditions(conditions: Any, timeline: Timeline, returned: np.ndarray) -> list[Condition]:
    """Return every condition that is stated. Values without dates are for the `returned` steps."""
    design = timeline.design
    if not isinstance(conditions, Mapping):
        if isinstance(conditions, list | tuple | np.ndarray) or np.isscalar(conditions):
            raise TypeError(
                "conditions must be a dict by series, as {'rate': [4.0, 4.0]}, or a table."
            )
        named = [name for name in design.series if name in getattr(conditions, "columns", ())]
        calendars = map(design.own_calendar, named or design.series)
        finest = min(calendars, key=lambda each: each.spacing or 0.0)
        table, dates = read_dated(conditions, "conditions", finest)
        conditions = {
            name: table[name].to_numpy() if dates is None else table[name].set_axis(dates)
            for name in table
        }
    out: list[Condition] = []
    for name in pick("conditions", list(conditions), design.series):
        series, given, where = design.series.index(name), conditions[name], f"conditions[{name!r}]"
        if isinstance(given, Mapping):
            for key, value in given.items():
                out += _at_key(series, key, value, timeline, where)
            continue
        steps, values = _listed(series, given, timeline, np.flatnonzero(returned), where)
        for step, value in zip(steps[:, None], values.tolist(), strict=True):
            if not math.isnan(value):
                out += [Condition(f, value, value) for f in timeline.forms(series, step, "each")]
    if not out:
        raise ValueError("conditions has no value but NaN. Give at least one, or leave it out.")
    return out


def as_coordinates(
    conditions: Sequence[Condition], timeline: Timeline, returned: np.ndarray
) -> dict[str, xr.Variable]:
    """Describe the conditions for a forecast's result, from which a plot can show them.

    ``conditioned`` marks the values that are held. All other conditions are listed one by one.
    """
    design = timeline.design
    held = np.zeros((len(timeline.future), len(design.series)), dtype=bool)
    dates, T = timeline.dates, len(design.frame)
    rows = []
    for form, lower, upper in (each for each in conditions if each.form.steps[-1] >= 0):
        is_plain = design.series[form.series] not in design.aggregated
        if lower == upper and is_plain and form.weights.tolist() == [1.0]:
            held[form.steps[0], form.series] = True
            continue
        rows.append(
            {
                "condition_series": design.series[form.series],
                "condition_on": form.how,
                "condition_start": dates[T + form.stated[0]],
                "condition_end": dates[T + form.stated[-1]],
                "condition_dates": len(form.stated),
                "condition_lower": lower,
                "condition_upper": upper,
            }
        )
    listed = {
        str(name): xr.Variable("condition", v.to_numpy()) for name, v in pd.DataFrame(rows).items()
    }
    return {"conditioned": xr.Variable(("time", "series"), held[returned]), **listed}


def _listed(
    series: int, given: Any, timeline: Timeline, steps: Ints, where: str
) -> tuple[Ints, Floats]:
    """Return the steps and the values of a number, a list or a Series.

    An aggregated series has a value for each of its periods that ends within the horizon.
    """
    design = timeline.design
    calendar = design.own_calendar(design.series[series])
    steps = steps[timeline.period_ends(series, steps) == steps]
    if not len(steps):
        raise ValueError(f"{where} is for periods, and none ends within the horizon. Raise it.")
    dates = None
    if isinstance(given, pd.Series):
        table, dates = read_dated(given.rename("value"), where, calendar)
        given = table["value"]
    by_date = f"Give ranges and averages by date, as {{{timeline.label(steps[0])!r}: (1.0, None)}}."
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{where} must be numbers, with NaN where free, not {given!r}. {by_date}"
        ) from None
    if values.ndim > 1 or np.isinf(values).any():
        raise ValueError(
            f"{where} must be a list of finite numbers, with NaN where free. {by_date}"
        )
    if values.ndim == 0:
        return steps, np.full(len(steps), values)
    if dates is None:
        if len(values) > len(steps):
            raise ValueError(
                f"{where} has {len(values)} values, and the horizon "
                + ("is {}" if calendar is design.calendar else "has {} of its periods").format(
                    len(steps)
                )
                + ". Raise it."
            )
        return steps[: len(values)], values
    earlier = np.arange(-len(design.frame), 0)
    earlier = earlier[timeline.period_ends(series, earlier) == earlier]
    past, future = design.frame.index[earlier], timeline.future[steps]
    ahead, behind = (places(dates, among, calendar, where) for among in (future, past))
    for date in dates[(ahead < 0) & (behind < 0) & ~np.isnan(values)][:1]:
        label = calendar.label
        raise ValueError(
            f"{where} has a value at {label(date)}, and the horizon runs from {label(future[0])} to "
            f"{label(future[-1])}. Drop it, or raise the horizon."
        )
    return np.where(ahead >= 0, steps[ahead], earlier[behind]), values


def _at_key(
    series: int, key: Hashable, value: Any, timeline: Timeline, where: str
) -> Iterator[Condition]:
    """Yield the conditions of one entry in a dict by date."""
    steps, is_span = stated_steps(key, timeline, where)
    where = f"{where}[{key!r}]"
    if not isinstance(value, Mapping):
        is_free = _bounds(value, where) == (-math.inf, math.inf)
        if not (is_span or is_free) and (count := len(timeline.forms(series, steps, "each"))) > 1:
            raise ValueError(
                f"{where} spans several values of the series, the {count} from "
                f"{timeline.label(steps[0])} to {timeline.label(steps[-1])}, so {value!r} is ambiguous. "
                f"Write {{'mean': {value!r}}}, {{'sum': {value!r}}} or {{'each': {value!r}}}."
            )
        value = {"each": value}
    for how in pick(where, list(value), _HOWS):
        lower, upper = _bounds(value[how], where)
        if (lower, upper) != (-math.inf, math.inf):
            yield from (Condition(f, lower, upper) for f in timeline.forms(series, steps, how))


def _bounds(value: Any, where: str) -> tuple[float, float]:
    """Return the ends of a value or of a range. None and NaN leave an end open."""
    ends = value if isinstance(value, tuple) and len(value) == 2 else (value, value)
    if any(isinstance(end, bool) or not isinstance(end, numbers.Real | None) for end in ends):
        raise TypeError(
            f"{where} must be a number, or a range as a tuple such as (1.0, 2.0) or (1.0, None), not "
            f"{value!r}. For values that differ by date, give each date a key of its own."
        )
    lower, upper = (
        limit if end is None or math.isnan(end) else float(end)
        for end, limit in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if lower == upper and math.isinf(lower):
        raise ValueError(f"{where} must be finite, not {value!r}.")
    if lower > upper:
        raise ValueError(f"{where} is {value!r}, which is an empty range. Put its lower end first.")
    return lower, upper
