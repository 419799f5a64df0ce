"""Ticks that name dates as the data do, and are as few as the panel's width allows."""

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axis import Axis

_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000)  # between ticks
_CHARACTER = 0.66  # a digit's width, over the font's size


def _room(axis: Axis, characters: int) -> float:
    """How many labels of this length fit side by side, with space between them."""
    inches = axis.axes.bbox.width / axis.axes.figure.dpi
    size = axis.majorTicks[0].label1.get_fontsize()
    return float(np.clip(72.0 * inches / (_CHARACTER * float(size) * (characters + 1.0)), 1, 8))


def _months(x: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(12 * x.year + x.month - 1)


class Periods(ticker.Locator):
    """The ticks of dates that are `step` months apart. Every tick is placed as the data's own dates are."""

    def __init__(self, first: pd.Timestamp, step: int) -> None:
        self.first = first
        self.step = step
        self.span = "Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M"

    def name(self, value: float, position: int | None = None) -> str:
        """1980, 1980Q1 or 1980-01."""
        return str(pd.Period(dates.num2date(value).replace(tzinfo=None), self.span))

    def __call__(self) -> list[float]:
        """The ticks in view."""
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        room = _room(self.axis, len(self.name(low)))
        least = {"Y": 12, "Q": 3, "M": 1}[self.span]
        start, stop = (12 * date.year + date.month - 1 for date in dates.num2date([low, high]))
        fitting = (n for n in _MONTHS if n % least == 0 and (stop - start) / n <= room)
        every = next(fitting, _MONTHS[-1])
        months = range(start // every * every + (self.first.month - 1) % least, stop + 1, every)
        day = 31 if self.first.is_month_end else self.first.day
        ticks = [np.datetime64(month - 12 * 1970, "M") for month in months]
        month, one = np.timedelta64(1, "M"), np.timedelta64(1, "D")
        days = [min(tick + (day - 1) * one, tick + month - one) for tick in ticks]
        return [value for value in dates.date2num(days) if low - 1e-6 <= value <= high + 1e-6]


class Days(dates.AutoDateLocator):
    """matplotlib's own, thinned where its labels would touch."""

    def __call__(self) -> list[float]:
        """The ticks in view."""
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        least = (high - low) / _room(self.axis, 5)
        ticks = [value for value in super().__call__() if low <= value <= high]
        typical = float(np.median(np.diff(ticks))) if len(ticks) > 1 else np.inf
        kept: list[float] = []
        for value in ticks[:: max(int(np.ceil(least / typical)), 1)]:
            if not kept or value - kept[-1] >= 0.9 * least:
                kept.append(value)
        return kept


class Numbers(ticker.MaxNLocator):
    """The ticks of years, steps and row numbers."""

    def __call__(self) -> list[float]:
        """The ticks in view."""
        assert isinstance(self.axis, Axis)
        longest = max(len(f"{end:.0f}") for end in self.axis.get_view_interval())
        self.set_params(nbins=int(_room(self.axis, longest)))
        return list(super().__call__())


def set_ticks(axis: Axis, x: np.ndarray) -> None:
    """Set the ticks for the dates, or the whole numbers, that a panel shows."""
    if x.dtype.kind in "iu":
        axis.set_major_locator(Numbers(integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))
    elif x.dtype.kind == "M":
        index = pd.DatetimeIndex(x).sort_values()
        apart = np.diff(_months(index))
        if len(apart) and apart.min() > 0 and (index.is_month_end.all() or np.ptp(index.day) <= 4):
            periods = Periods(index[0], int(np.gcd.reduce(apart)))
            axis.set_major_locator(periods)
            axis.set_major_formatter(ticker.FuncFormatter(periods.name))
        else:
            locator = Days(minticks=3, maxticks=8)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
