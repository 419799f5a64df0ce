"""Year-on-year and annual figures of a forecast, in which the data supply the dates already seen.

Each is computed draw by draw from the data followed by that draw's path, so that its bands allow for
the correlation of the dates. The same figure of the data alone is returned as the ``history``.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import choice, warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.simulator import FEW

_SLACK = pd.Timedelta(days=4)  # by which weekdays and months' ends miss the date a year earlier
_YEARS = (1000, 3000)  # the whole numbers that are taken for years
_SUMMARIES: dict[str, Callable[..., Floats]] = {
    "mean": np.mean,
    "sum": np.sum,
    "last": lambda values, axis: values.take(-1, axis),
}


class Figures(NamedTuple):
    """How a year's dates are summed up, and how a date is compared with a year before. Either may be None."""

    annual: str | None
    change: str | None

    @classmethod
    def read(cls, annual: str | None, year_on_year: bool | str) -> "Figures":
        """Check the keywords of `tz.forecast`."""
        if isinstance(year_on_year, bool | np.bool_):
            change = "percent" if year_on_year else None
        else:
            change = choice("year_on_year", year_on_year, ("percent", "difference"))
        return cls(None if annual is None else choice("annual", annual, _SUMMARIES), change)

    def describe(self, name: str | None) -> str:
        """Return the name of the figure, for a title."""
        annual = {None: None, "last": "end of year"}.get(self.annual, f"annual {self.annual}")
        change = {None: None, "percent": "% change on a year before"}.get(
            self.change, "change on a year before"
        )
        return ", ".join(word for word in (name, annual, change) if word)


def _require_years(dates: pd.Index, calendar: Calendar, keyword: str) -> None:
    are_years = calendar.unit == "count" and _YEARS[0] <= dates[0] <= dates[-1] <= _YEARS[1]
    if not (isinstance(dates, pd.DatetimeIndex) or are_years):
        raise ValueError(
            f"{keyword} needs dates, and the data's rows are only numbered. Give the table a column of "
            "dates, and name it with time=."
        )
    if (calendar.step if are_years else (calendar.spacing or 0.0) / 366.0) > 1:
        raise ValueError(f"{keyword} needs a date in every year, and the data's are further apart.")


def _year_before(dates: pd.Index, among: pd.Index) -> np.ndarray:
    """Return the place of the date a year before each, or -1. For weeks it is 52 weeks before."""
    if not isinstance(dates, pd.DatetimeIndex):
        return among.get_indexer(dates - 1)
    return among.get_indexer(dates - pd.DateOffset(years=1), "nearest", tolerance=_SLACK)


class _Joined(NamedTuple):
    """The data, as (date, series), and the draws that follow them, as (draw, date, series).

    `latest` has each draw's own values for the last dates of the data, where some are not known.
    """

    past: Floats
    ahead: Floats
    dates: pd.Index
    latest: Floats | None = None

    @property
    def data(self) -> "_Joined":
        """The known values alone, as one draw."""
        return _Joined(self.past, self.ahead[:1], self.dates)

    def at(self, places: np.ndarray) -> Floats:
        """Return (draw, place, series) for places among all the dates, with NaN for a place of -1."""
        T = len(self.past)
        out = np.full((len(self.ahead), len(places), self.past.shape[1]), np.nan)
        is_past = (places >= 0) & (places < T)
        out[:, is_past] = self.past[places[is_past]]
        if self.latest is not None:
            is_latest = is_past & (places >= T - self.latest.shape[1])
            out[:, is_latest] = self.latest[:, places[is_latest] - T]
        out[:, places >= T] = self.ahead[:, places[places >= T] - T]
        return out


def _by_year(joined: _Joined, how: str, calendar: Calendar) -> _Joined:
    """Sum up each whole calendar year. One that has begun in the data is among those ahead."""
    dates = joined.dates
    if not isinstance(dates, pd.DatetimeIndex):
        return joined
    if calendar.unit == "irregular":
        raise ValueError("annual needs dates on a calendar, to know when a year is complete.")
    years = np.asarray(dates.year)
    earlier, later = (
        calendar.shifted(dates[0], np.array([-1]))[0],
        calendar.upcoming(dates[-1], 1)[0],
    )
    whole = [year for year in np.unique(years) if year < later.year]
    seen = [year for year in whole if year < years[len(joined.past)]]
    if len(seen) == len(whole):
        raise ValueError(
            f"annual needs a whole year, and the forecast ends at {calendar.label(dates[-1])}. Raise "
            "the horizon to reach the end of that year."
        )

    def summary(source: _Joined, year: int) -> Floats:
        values = _SUMMARIES[how](source.at(np.flatnonzero(years == year)), axis=1)
        return values * np.nan if year == earlier.year and how != "last" else values

    past = np.reshape([summary(joined.data, year) for year in seen], (-1, joined.past.shape[1]))
    ahead = np.stack([summary(joined, year) for year in whole[len(seen) :]], axis=1)
    latest = summary(joined, seen[-1])[:, None] if seen else None
    return _Joined(past, ahead, pd.Index(whole), latest)


def _changes(joined: _Joined, how: str) -> _Joined:
    """Compare each date with the one a year before. A percentage needs a base above zero."""
    T = len(joined.past)
    before = _year_before(joined.dates, joined.dates)
    bases = joined.data.at(before[:T])[0], joined.at(before[T:])
    if how == "difference":
        return _Joined(joined.past - bases[0], joined.ahead - bases[1], joined.dates)
    if (np.median(bases[1], axis=0) <= 0.0).any():
        raise ValueError(
            "year_on_year is a percentage, and a year earlier the outcome is not above zero. Pass "
            "year_on_year='difference'."
        )
    # A draw at or below zero has no percentage change. It is taken as just above, which keeps its rank.
    least = 1e-100
    if (share := (bases[1] <= 0.0).mean(axis=0).max()) > FEW:
        warn(
            f"In up to {share:.0%} of the draws the outcome is not above zero a year earlier, so the "
            "percentages have no mean, and their outer bands mean little. Model its logarithm, or pass "
            "year_on_year='difference'."
        )
    past = joined.past / np.where(bases[0] > 0.0, bases[0], np.nan)
    ahead = joined.ahead / np.maximum(bases[1], least)
    return _Joined(100.0 * (past - 1.0), 100.0 * (ahead - 1.0), joined.dates)


def _lack(
    figures: Figures, date: Hashable, y: xr.DataArray, series: int, calendar: Calendar
) -> str:
    keyword = "annual" if figures.annual else "year_on_year"
    whose = f" of {y[y.dims[-1]].values.tolist()[series]!r}" if y.ndim > 3 else ""
    return (
        f"{keyword} cannot give the figure{whose} for {calendar.label(date)}, since a value that it "
        f"needs, of that year{' or the one before' * bool(figures.change)}, is missing or precedes "
        "the data. Fill it in, or drop the last rows so that it is forecast."
    )


def with_history(
    result: xr.Dataset,
    history: pd.DataFrame,
    future: pd.Index,
    figures: Figures,
    calendar: Calendar,
    latest: Mapping[str, Floats],
) -> xr.Dataset:
    """Add the data's ``history`` to a forecast, and turn both into any figures that are asked for.

    `future` has every date after the data, of which the forecast may skip some. `latest` may have, for
    ``y`` and for ``free``, each draw's own values in the data's last two years.
    """
    y = result["y"]
    labels = {y.dims[-1]: y[y.dims[-1]]} if y.ndim > 3 else {}
    past = (history[y[y.dims[-1]].values.tolist()] if labels else history).to_numpy()
    dates = history.index
    if any(figures):
        every = dates.append(future)
        _require_years(every, calendar, "annual" if figures.annual else "year_on_year")
        converted = {}
        for name in [name for name in ("y", "free") if name in result]:
            ahead = result[name].reindex(time=future).values.reshape(-1, len(future), past.shape[1])
            joined = _Joined(past, ahead, every, latest.get(name))
            joined = _by_year(joined, figures.annual, calendar) if figures.annual else joined
            joined = _changes(joined, figures.change) if figures.change else joined
            times = joined.dates[len(joined.past) :]
            kept = np.ones(len(times), bool) if figures.annual else future.isin(y["time"].values)
            values = joined.ahead[:, kept]
            for _, t, i in np.argwhere(np.isnan(values[:1]))[:1]:
                raise ValueError(_lack(figures, times[kept][t], y, i, calendar))
            converted[name] = y.dims, values.reshape(*y.shape[:2], -1, *y.shape[3:])
        result = result.drop_vars([*result.data_vars, "conditioned"], errors="ignore")
        result = result.drop_dims(["period", "aggregated"], errors="ignore")
        if figures.annual:
            result = result.drop_dims("time").assign_coords(time=times)
        result = result.assign(converted)
        past, dates = joined.past, joined.dates[: len(joined.past)]
    known = xr.DataArray(past if labels else past[:, 0], {"past": dates.rename(None), **labels})
    return result.assign(history=known)
