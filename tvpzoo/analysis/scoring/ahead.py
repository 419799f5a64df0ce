"""Forecasts of one past date, from the draws at an earlier origin and the simulator of `tz.forecast`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm

from tvpzoo._checks import ModelFailure
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.scoring.engine import Origins
from tvpzoo.analysis.scoring.targets import is_scored_by_the_engine
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import dated
from tvpzoo.prediction.simulator import Course, LogDensities, roll
from tvpzoo.prediction.states import Span, States
from tvpzoo.sampling.result import draw_shape
from tvpzoo.sequential.particles import Snapshot
from tvpzoo.sequential.score import Score, summed, weighted_score
from tvpzoo.state.point import Draws

_FUTURES = 4  # for each draw
_MOST_NUMBERS = 400  # in a draw of beta_t that gets more than one future


class Forecast(NamedTuple):
    """Draws of y, (draw, series); its log score, in independent parts; and each series' own."""

    y: Floats
    scores: list[Score]
    by_series: Floats


def as_draws(model: pm.Model, snapshots: Sequence[Snapshot | None]) -> dict[str, np.ndarray]:
    """Return the snapshots of a model's parts at one origin as the variables of a fit."""
    draws: dict[str, np.ndarray] = {}
    for snapshot in snapshots:
        assert snapshot is not None
        for place, values in snapshot.values.items():
            _, name, row, columns = place
            shape = (len(values), *draw_shape(model, place, values.shape[1:]))
            target = draws.setdefault(name, np.zeros(shape))
            target = target if row is None else target[:, row]
            target[..., slice(None) if columns is None else list(columns)] = values
    return draws


class Forecaster:
    """Forecasts by one model. The same seed, date and horizon give the same forecast."""

    def __init__(
        self, model: pm.Model, origins: Origins, entropy: int, original_units: bool = False
    ) -> None:
        self.model = model
        self.structure = dated(model, "lpds")
        self.units = Units(self.structure, original_units)
        self.y = self.units.outcomes().to_numpy()
        self.log_jacobians = self.units.log_jacobians(self.structure.design.time).sum(axis=1)
        self.origins = origins
        self.entropy = entropy

    def scores(self, row: int, horizon: int) -> list[Score]:
        """Return the score of all of a row by part, without a simulation where the engine has it."""
        if horizon == 1 and is_scored_by_the_engine(self.structure, row):
            return self._one_step(row)
        return self.forecast(row, horizon, np.flatnonzero(~np.isnan(self.y[row])).tolist()).scores

    def _one_step(self, row: int) -> list[Score]:
        """The engine and its cache have the modelled outcome's scores, whatever units are asked for."""
        first, *others = (rows[row].score for rows in self.origins.values())
        if self.units.undoes and "score" in first:
            first = first | {"score": first["score"] + float(self.log_jacobians[row])}
        return [first, *others]

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series whose outcome at a row is observed, and can be forecast so far ahead."""
        return self.units.can_forecast(row - horizon + 1, row)

    def forecast(self, row: int, horizon: int, series: Sequence[int]) -> Forecast:
        """Forecast some series at a row, given the rows up to `horizon` dates before it."""
        structure = self.structure
        seen = row - horizon + 1
        if (origin := self.units.origin_for(seen, row)) is None:
            raise ModelFailure("its forecast needs lags or regressors that are missing")
        for score in self._one_step(origin):
            if "error" in score:
                raise ModelFailure(score["error"])
        rng = np.random.default_rng([self.entropy, row, horizon, 2])
        draws, source, fit = self._draws(origin)

        def mean(log_density: Floats) -> Score:
            log_density = np.nan_to_num(log_density, nan=-1e300, neginf=-1e300)
            return weighted_score(log_density, np.zeros(len(source)), fit, source)

        together = structure.scored_together(series)
        # The engine has scored the next date's outcomes jointly, and with more care for a surprise.
        is_scored = origin == row and len(together) == 1 and len(series) == self.y.shape[1]
        is_scored &= bool(structure.complete_dates[row])
        ys = []
        joint = []
        by_series: list[float] = []
        with np.errstate(over="ignore", invalid="ignore"):
            states = structure.states(draws, Span(origin + 1, 1, row - origin), rng)
            for course, own in zip(
                structure.courses_from(origin, seen, row, series), together, strict=True
            ):
                y, log_densities = self._simulate(course, states, rng, seen, row, own)
                ys.append(y)
                if not is_scored or len(own) > 1:
                    densities = log_densities()
                    joint.append(mean(densities.joint))
                    by_series += [mean(each)["score"] for each in densities.by_series.T]
        scores = self._one_step(row) if is_scored else [summed(joint)]
        return Forecast(np.hstack(ys), scores, np.array(by_series or [scores[0]["score"]]))

    def _simulate(
        self,
        course: Course,
        states: States,
        rng: np.random.Generator,
        seen: int,
        row: int,
        own: list[int],
    ) -> tuple[Floats, Callable[[], LogDensities]]:
        """Return draws of a course's `own` series at a row, and a way to each draw's density of the data."""
        outcome = self.y[row, own]
        if not self.units.undoes:
            y, _ = roll(course, states, rng)
            published = self.structure.as_published(course, states, y)
            return published, lambda: course.log_densities(states, y, outcome)
        original = self.units.undone(course, seen, [row])
        z, _ = roll(original.course, states, rng)
        most = self.structure.largest_outcome(row, own[0])
        return original.undo(z)[:, -1], lambda: original.log_densities(
            states, z, outcome.item(), most
        )

    def _draws(self, origin: int) -> tuple[Draws, np.ndarray, int]:
        """Return the parts' snapshots as a fit with one date, each draw some times over."""
        snapshots = [rows[origin].snapshot for rows in self.origins.values()]
        draws = as_draws(self.model, snapshots)
        paths = draws[self.structure.slots[0].name("beta_t")]
        times = _FUTURES if paths[0].size <= _MOST_NUMBERS else 1
        snapshot = snapshots[-1]
        assert snapshot is not None
        # Several parts have several chains, and share only the order of their draws.
        source = snapshot.source if len(snapshots) == 1 else np.arange(len(snapshot.source))
        repeated = {name: np.repeat(values, times, axis=0) for name, values in draws.items()}
        return repeated, np.repeat(source, times), snapshot.fit
