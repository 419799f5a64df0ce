"""The formula terms trend(), season() and ar(), whose columns are functions of the date alone.

They read hidden columns of the frame. ROW counts the model's dates from 1. PHASE counts the places
in the calendar, so that it also passes a holiday for which the data have no row. LOCAL is the local
time, for a season that stands for a day, a week or a year on a calendar that does not tick evenly.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import count, flag, listing, number, warn
from tvpzoo._limits import size_of
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.corrections import corrects
from tvpzoo.data.cycles import Cycle, cycle_of, local_seconds

ROW, PHASE, LOCAL = "_tz_row_", "_tz_phase_", "_tz_local_"
NAMES = ("trend", "season", "ar")
_ALL_UP_TO = 24  # a period up to this gets every harmonic by default, and a longer one _USUAL
_USUAL = 10
_DATES_PER_LAG = 3  # the fewest observed dates for each lag of ar()


@dataclass(frozen=True)
class Season:
    """A wave for each of the `harmonics`, which is how many times it repeats in the period."""

    period: float
    harmonics: tuple[int, ...]
    cycle: Cycle | None = None

    @property
    def length(self) -> float:
        """The number of the calendar's dates after which the season repeats."""
        return self.period if self.cycle is None else self.cycle.length

    def phase(self, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's place in the season, from a frame with the hidden columns."""
        if self.cycle is None:
            return frame[PHASE].to_numpy(dtype=float)
        return self.cycle.phase(frame[LOCAL].to_numpy(dtype=float))

    def waves(self, phase: np.ndarray) -> dict[str, np.ndarray]:
        """A sine and a cosine for each. A wave of two dates has no sine."""
        columns = {}
        for k in self.harmonics:
            angle = 2.0 * np.pi * (k * phase % self.period) / self.period
            if 2 * k < self.period:
                columns[f"sin{k}"] = np.sin(angle)
            columns[f"cos{k}"] = np.cos(angle)
        return columns


def hidden_columns(dates: pd.Index, calendar: Calendar, first: int) -> dict[str, np.ndarray]:
    """Return those columns, for a model that starts at the row `first`."""
    columns = {ROW: np.arange(1.0, len(dates) + 1) - first, PHASE: calendar.phases(dates)}
    if isinstance(dates, pd.DatetimeIndex):
        columns[LOCAL] = local_seconds(dates, calendar)
    return columns


def _arguments(period: float, harmonics: int | None = None) -> tuple[float, int | None]:
    period = number("The period of season()", period)
    if period < 2:
        raise ValueError(
            f"The period of season() must be at least 2, not {period:g}. It counts dates: "
            "12 for a year of months, 7 for a week of days."
        )
    name = "The harmonics of season()"
    if harmonics is not None and size_of(name, harmonics, 1, "harmonics") > period // 2:
        raise ValueError(
            f"season({period:g}) has at most {period // 2:g} harmonics, not {harmonics}. "
            "A faster wave cannot be told from a slower one."
        )
    return period, harmonics


def _is_damped(text: str, context: Mapping[str, Any]) -> bool:
    """Read the call of trend()."""

    def trend(*, damped: bool = False) -> bool:
        return flag("The damped of trend()", damped)

    try:
        return eval(text, {**context, "trend": trend})
    except (NameError, TypeError):
        raise ValueError(
            "trend() takes no arguments but damped=True. It is a sum over the dates."
        ) from None


def _order(text: str, context: Mapping[str, Any]) -> int:
    """Read the call of ar()."""
    try:
        order = eval(text, {**context, "ar": lambda p: p})
    except (NameError, TypeError):
        raise ValueError("ar() takes its order, which is a number of lags, as ar(1).") from None
    return count("The order of ar()", order)


def _seasons(
    wanted: Mapping[float, int | None], cycles: Mapping[float, Cycle | None]
) -> dict[float, Season]:
    """Return the seasons by their periods as written.

    A wave that a shorter season has is left out of a longer one.
    """
    bare = {
        written: Season(cycle.period if (cycle := cycles.get(written)) else written, (), cycle)
        for written in wanted
    }
    seasons: dict[float, Season] = {}
    for written, season in sorted(bare.items(), key=lambda item: item[1].length):
        every = int(season.period // 2)
        highest = wanted[written] or (
            every if min(written, season.period) <= _ALL_UP_TO else _USUAL
        )
        highest = every if highest == written // 2 else min(highest, every)
        taken = [k / other.length for other in seasons.values() for k in other.harmonics]
        own = [
            k
            for k in range(1, highest + 1)
            if not any(math.isclose(k / season.length, frequency) for frequency in taken)
        ]
        if not own and season.cycle is not None:
            raise ValueError(
                f"On these dates season({written:g}) repeats another season. Keep one."
            )
        seasons[written] = Season(season.period, tuple(own), season.cycle)
    return seasons


class Structural:
    """The trend, the seasons and the autoregression of one formula, each by the text of its term.

    `calls` has the text of every term that calls one of the three, and `context` the caller's names.
    """

    def __init__(self, calls: Collection[str], context: Mapping[str, Any]) -> None:
        self.trend: str | None = None
        self.is_damped = False
        self.ar: str | None = None
        self.order = 0
        wanted: dict[float, int | None] = {}
        periods = {}
        for text in calls:
            if text.startswith("trend"):
                if self.trend is not None:
                    raise ValueError("The formula has trend() twice. Keep one.")
                self.trend, self.is_damped = text, _is_damped(text, context)
                continue
            if text.startswith("ar"):
                if self.ar is not None:
                    raise ValueError("The formula has ar() twice. Keep the higher order.")
                self.ar, self.order = text, _order(text, context)
                continue
            try:
                period, harmonics = eval(text, {**context, "season": _arguments})
            except (NameError, TypeError) as error:
                detail = str(error) if str(error).startswith("The ") else "They are numbers."
                raise ValueError(
                    f"season() takes a period and maybe harmonics, as season(12). {detail}"
                ) from None
            if period in wanted:
                raise ValueError(f"The formula has a season of {period:g} twice. Keep one.")
            wanted[period] = harmonics
            periods[text] = period
        self._wanted = wanted
        self._periods = periods
        self._set_seasons({})

    def _set_seasons(self, cycles: Mapping[float, Cycle | None]) -> None:
        self._by_period = _seasons(self._wanted, cycles)
        self.seasons = {text: self._by_period[period] for text, period in self._periods.items()}

    def follow(self, calendar: Calendar, dates: pd.Index) -> None:
        """Tie each season to the day, week or year that its period stands for on these dates."""
        cycles = {period: cycle_of(period, calendar, dates) for period in self._wanted}
        for period, cycle in cycles.items():
            if cycle is not None:
                moved = (
                    cycle.phase(local_seconds(dates, calendar)) - calendar.phases(dates)
                ) / period
                differs = cycle.period != period or not np.allclose(moved, np.round(moved), 0.0)
                if differs and not corrects("let a season count rows and not follow the dates"):
                    cycles[period] = None
        self._set_seasons(cycles)

    def warn_of_unseen_times(self, dates: pd.Index, calendar: Calendar) -> None:
        """Name future dates that fall on a time of the day or the week that a season does not have."""
        for text, season in self.seasons.items():
            if season.cycle is not None:
                for date in dates[season.cycle.is_unseen(local_seconds(dates, calendar))][:1]:
                    warn(
                        f"{calendar.label(date)} is a {date:%A}, and the data hardly ever have that "
                        f"time of the week. {text} gives it the effect of the time before it."
                    )

    def __bool__(self) -> bool:
        return self.trend is not None or self.ar is not None or bool(self.seasons)

    def functions(self, frame: pd.DataFrame) -> dict[str, Callable[..., Any]]:
        """What formulaic calls for the terms, on a frame with the hidden columns."""

        def season(period: float, harmonics: int | None = None) -> dict[str, np.ndarray]:
            return self._by_period[period].waves(self._by_period[period].phase(frame))

        found: dict[str, Callable[..., Any]] = {"season": season} if self.seasons else {}
        if self.trend is not None:
            found["trend"] = lambda damped=False: frame[ROW].to_numpy(dtype=float)
        if self.ar is not None:
            found["ar"] = lambda p: np.ones(len(frame))
        return found

    def check_length(self, phase: np.ndarray) -> None:
        """Refuse a season that the observed dates do not span, and an order that they cannot tell."""
        if self.order * _DATES_PER_LAG > (dates := len(np.unique(phase))):
            raise ValueError(
                f"The order of ar({self.order}) is too long for the data, which have {dates} observed "
                f"dates. It needs {_DATES_PER_LAG} for each lag. Lower it, or use a longer sample."
            )
        span = phase[-1] - phase[0] + 1
        for period, season in self._by_period.items():
            if season.length > span:
                raise ValueError(
                    f"season({period:g}) is longer than the data, which span {span:g} dates. "
                    "Drop it, or use a longer sample."
                )


def warn_of_repeats(X: np.ndarray, terms: list[str], structural: Structural) -> None:
    """Name the terms, such as dummies for the months, that hold a part of a trend or a season."""
    labels = np.array(terms)
    centred = X - X.mean(axis=0)

    def basis(term: str) -> np.ndarray:
        vectors, sizes, _ = np.linalg.svd(centred[:, labels == term], full_matrices=False)
        return vectors[:, sizes > 1e-9 * np.abs(X[:, labels == term]).max()]

    own = [term for term in (structural.trend, *structural.seasons) if term is not None]
    others = {term: basis(term) for term in dict.fromkeys(terms) if term not in own}
    for term in own:
        ours = basis(term)
        repeats = [
            repr(name)
            for name, theirs in others.items()
            if ours.shape[1] + theirs.shape[1] < len(X)
            and np.abs(np.linalg.svd(ours.T @ theirs, compute_uv=False)).max(initial=0.0) > 0.9999
        ]
        if repeats:
            warn(
                f"{listing(repeats)} repeats what {term} already has, so the data cannot tell "
                "them apart, and neither's paths nor class can be read. Keep one of them."
            )


def component_names(names: list[str], terms: list[str], seasons: Collection[str]) -> list[str]:
    """Return what each regressor counts towards: its term if that is a season, and else itself."""
    return [term if term in seasons else name for name, term in zip(names, terms, strict=True)]
