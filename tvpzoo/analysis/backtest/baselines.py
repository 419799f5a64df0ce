"""The baselines of a backtest: which ones a call names, and their forecasts of a model's outcomes.

All but "constant" are fitted at each origin in closed form, to the outcomes before it alone. Their
mathematics is in `no_change`, `autoregression` and `minnesota`. For counts and binary outcomes a
forecast is rounded, and kept within their range.
"""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, nearest
from tvpzoo._types import Names
from tvpzoo.analysis.backtest.autoregression import Autoregression, grid_step
from tvpzoo.analysis.backtest.compare import CONSTANT, RANDOM_WALK
from tvpzoo.analysis.backtest.conjugate import DRAWS, StudentMixture
from tvpzoo.analysis.backtest.minnesota import Minnesota
from tvpzoo.analysis.backtest.no_change import LEAST_ROWS, NoChange
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.scoring.ahead import Forecast
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated

_NAMES = (RANDOM_WALK, CONSTANT, "ar", "minnesota")
_WITH_LAGS = re.compile(r"(ar|autoregression|minnesota)(?:\s*\(\s*([1-9]\d*)\s*\))?", re.IGNORECASE)
_LEAST_STEP = 0.3  # of whole numbers, so that a change that has not yet been seen stays possible


class Baseline:
    """A forecaster of a model's outcomes that needs no chain.

    `draws` is the number of parameter draws where a density is not exact.
    """

    stream: int  # of random numbers

    def __init__(
        self,
        structure: Dated,
        entropy: int,
        original_units: bool = False,
        draws: int = DRAWS,
        order: int | None = None,
    ) -> None:
        self.structure = structure
        self.units = Units(structure, original_units)
        # A difference is missing after a gap, where y itself is known.
        known = (
            self.units.history().iloc[self.units.first :]
            if self.units.undoes
            else self.units.modelled
        )
        self.y = known.to_numpy()
        self.entropy = entropy
        self.draws = draws
        self.order = order
        self.is_discrete = structure.equations[0].likelihood.is_discrete
        calendar = structure.design.calendar
        # Dates of any other unit without a fixed spacing are days or parts of days.
        usual = 365.0 if calendar.unit in ("count", "irregular") else 1.0
        self.per_year = 365.0 / (calendar.spacing or usual)

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series that have been seen often enough before the origin."""
        raise NotImplementedError

    def _predict(
        self, seen: int, horizon: int, series: list[int], rng: np.random.Generator
    ) -> StudentMixture | NoChange:
        """Return the joint forecast of some series, given the rows before `seen`."""
        raise NotImplementedError

    def _together(self, series: Sequence[int]) -> list[list[int]]:
        """Group the series that have a joint forecast. The groups are independent."""
        return self.structure.scored_together(series)

    def forecast(self, row: int, horizon: int, series: Sequence[int]) -> Forecast:
        """Forecast some series at a row, given the rows up to `horizon` dates before it."""
        rng = np.random.default_rng([self.entropy, row, horizon, self.stream])
        draws, scores, by_series = [], [], []
        for own in self._together(series):
            law = self._predict(row - horizon + 1, horizon, own, rng)
            y, outcome = law.draws(DRAWS, rng), self.y[row, own]
            if self.is_discrete:
                most = np.inf if self.units.undoes else self.structure.largest_outcome(row, own[0])
                y = np.clip(np.round(y), 0.0, most)
                low = -np.inf if outcome[0] == 0.0 else outcome[0] - 0.5
                high = np.inf if outcome[0] == most else outcome[0] + 0.5
                scores.append(law.of([0]).score_between(low, high))
            else:
                scores.append(law.score(outcome))
            apart = (law.of([j]).score(value) for j, value in enumerate(outcome))
            by_series += [each["score"] for each in (apart if len(own) > 1 else scores[-1:])]
            draws.append(y)
        total = sum(each["score"] for each in scores)
        error = math.hypot(*(each["mcse"] for each in scores))
        return Forecast(
            np.hstack(draws), [{"score": total, "mcse": error, "draws": DRAWS}], np.array(by_series)
        )

    def _least_sd(self, seen: int, series: list[int]) -> float:
        """Return a floor for the sd of one step.

        A group that has never changed takes the size of its changes from the other groups.
        """
        if self.is_discrete:
            return _LEAST_STEP
        past = self.y[:seen, series]
        if len(series) > 1 or np.nanmin(past) < np.nanmax(past):
            return 0.0
        others = np.diff(self.y[:seen], axis=0)
        others = others[~np.isnan(others)]
        return math.sqrt(others @ others / max(len(others), 1))

    def _past(self, seen: int) -> tuple[Floats, np.ndarray]:
        """Return the rows before `seen`, and which of them the model's ``exclude`` sets aside."""
        return self.y[: max(seen, 0)], self.structure.excluded[: max(seen, 0)]


class RandomWalkBaseline(Baseline):
    """The forecast of no change."""

    stream = 3

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series that have been seen often enough before the origin to give a variance."""
        return (~np.isnan(self.y[: row - horizon + 1])).sum(axis=0) >= LEAST_ROWS

    def _predict(
        self, seen: int, horizon: int, series: list[int], rng: np.random.Generator
    ) -> NoChange:
        return NoChange.predict(self.y[:seen, series], horizon, self._least_sd(seen, series))


class AutoregressionBaseline(Baseline):
    """An autoregression for each series, with independent errors."""

    stream = 5

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series that have enough complete rows before the origin."""
        past, excluded = self._past(row - horizon + 1)
        rule = Autoregression(self.order, self.per_year)
        return np.array([rule.can_predict(y, horizon, excluded) for y in past.T])

    def _together(self, series: Sequence[int]) -> list[list[int]]:
        return [[each] for each in series]

    def _predict(
        self, seen: int, horizon: int, series: list[int], rng: np.random.Generator
    ) -> StudentMixture:
        past, excluded = self._past(seen)
        return Autoregression(self.order, self.per_year).predict(
            past[:, series[0]], horizon, rng, self.draws, excluded, self._least_sd(seen, series)
        )


class MinnesotaBaseline(Baseline):
    """A Minnesota VAR of all the model's series, whichever of them are scored."""

    stream = 6

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series that are in the VAR at the origin."""
        return Minnesota(self.order, self.per_year).can_predict(*self._past(row - horizon + 1))

    def _predict(
        self, seen: int, horizon: int, series: list[int], rng: np.random.Generator
    ) -> StudentMixture:
        past, excluded = self._past(seen)
        rule = Minnesota(self.order, self.per_year)
        included = rule.can_predict(past, excluded)
        law = rule.predict(past[:, included], horizon, rng, self.draws, excluded)
        return law.of((np.cumsum(included) - 1)[series].tolist())


def _is_baseline(name: object) -> bool:
    return isinstance(name, str) and (name in _NAMES or _WITH_LAGS.fullmatch(name) is not None)


def baselines_to_add(
    add_baselines: bool | Names, baseline: Hashable | None, own: Sequence[Hashable]
) -> list[str]:
    """Return the baselines that the two arguments name. One of the user's `own` models keeps its name."""
    if isinstance(add_baselines, bool | np.bool_):
        names = [CONSTANT, RANDOM_WALK] if add_baselines else []
    elif isinstance(add_baselines, Iterable) and not isinstance(add_baselines, Mapping):
        names = [add_baselines] if isinstance(add_baselines, str) else list(add_baselines)
    else:
        raise TypeError(
            "add_baselines must be True, False, or names such as ['random_walk', 'ar'], "
            f"not {add_baselines!r}."
        )
    orders = "An order of 1 or more is stated as in 'ar(4)' or 'minnesota(2)'."
    for name in (name for name in names if not _is_baseline(name)):
        raise ValueError(
            f"add_baselines has {name!r}, which is no baseline. {nearest(name, _NAMES)} {orders}"
        )
    if baseline is not None and baseline not in own:
        if not _is_baseline(baseline):
            raise ValueError(
                f"baseline has {baseline!r}, which is not there. "
                f"{nearest(baseline, [*own, *_NAMES])} {orders}"
            )
        names.append(str(baseline))
    return [name for name in dict.fromkeys(names) if name not in own]


def new_baseline(
    name: str, structures: Mapping[Hashable, Dated], entropy: int, original_units: bool, draws: int
) -> tuple[Hashable, Baseline]:
    """Return the name of the model whose outcomes a baseline forecasts, and its forecaster."""
    source = next(iter(structures))
    if (match := _WITH_LAGS.fullmatch(name)) is None:
        return source, RandomWalkBaseline(structures[source], entropy, original_units)
    kind: type[Baseline] = AutoregressionBaseline
    if match[1].lower() == "minnesota":
        source, kind = _widest_system(name, structures), MinnesotaBaseline
    order = None if match[2] is None else int(match[2])
    # As many as the models' own forecasts have, so that more draws reduce every error.
    return source, kind(structures[source], entropy, original_units, max(4 * draws, 1000), order)


def _widest_system(name: str, structures: Mapping[Hashable, Dated]) -> Hashable:
    """Return the first of the models with the most series, if a VAR of one frequency can have them."""
    source = max(structures, key=lambda each: structures[each].outcomes().shape[1])
    outcomes = structures[source].outcomes()
    is_panel = outcomes.columns.name == "group"
    if is_panel or outcomes.shape[1] == 1:
        has = "a panel's groups are forecast apart" if is_panel else "each model has one"
        raise ValueError(
            f"The baseline {name!r} is a VAR of several series, and {has}. Use 'ar', or add a model "
            "from tz.models.var, whose series it will take."
        )
    if coarser := [series for series, y in outcomes.items() if grid_step(y.notna().to_numpy()) > 1]:
        raise ValueError(
            f"The baseline {name!r} needs series of one frequency, and {source!r} has "
            f"{listing(map(repr, coarser))} at a lower one. Use 'ar', which fits each series at its "
            "own frequency, or aggregate all the series to the lower one."
        )
    return source


def require_rows(
    name: str, baseline: Baseline, columns: Sequence[int], dates: pd.Index, horizon: int
) -> None:
    """Refuse a baseline that has too little data at the first origin for any series that is scored."""
    design = baseline.structure.design
    row = design.time.get_indexer(dates)[0]
    if not baseline.can_forecast(row, horizon)[list(columns)].any():
        raise ValueError(
            f"The baseline {name!r} has too few consecutive values to forecast "
            f"{design.calendar.label(dates[0])} at the horizon {horizon}. Choose a smaller last"
            + (", or a lower order." if (baseline.order or 1) > 1 else ".")
        )
