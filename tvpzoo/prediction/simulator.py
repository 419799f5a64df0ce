"""Draws outcomes one date after another given the states, and feeds each back as a lag."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.states import States

LARGEST = 1e100  # where a draw that runs away is held, so that the others can go on
MOST = 0.75  # the share of such draws that leaves no forecast
FEW = 0.005  # the share of wild draws that leaves a 95% band nearly where it was


class Outcomes(NamedTuple):
    """Simulated values of y and of its conditional mean, each (draw, date, series)."""

    y: Floats
    mean: Floats


class LogDensities(NamedTuple):
    """The log density of one date's outcomes under each draw: jointly, and (draw, series) apart."""

    joint: Floats
    by_series: Floats


class Course(Protocol):
    """Series that feed each other's lags, over the last `length` dates of some states.

    A regression is one course, a panel has one for each group, and a VAR is one with several series.
    """

    @property
    def length(self) -> int:
        """The number of dates."""

    @property
    def known(self) -> Floats:
        """y as (date, series), from as far before the course as the lags reach. It is NaN if unknown."""

    @property
    def drawn(self) -> Sequence[int]:
        """The positions of the dates to draw, in order."""

    @property
    def scored(self) -> Sequence[int]:
        """The series whose density `log_densities` gives."""

    def draw(
        self, states: States, t: int, history: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return y and its mean at position t, each (draw, series), given y at the dates before."""

    def log_densities(self, states: States, y: Floats, outcome: Floats) -> LogDensities:
        """Return the density of an outcome at the last date. `y` is what `roll` gave for the course."""


def roll(course: Course, states: States, rng: np.random.Generator | None) -> Outcomes:
    """Draw one course. Dates that it does not draw keep their known y, and have no mean."""
    y = np.tile(course.known, (len(next(iter(states.values()))), 1, 1))
    depth = y.shape[1] - course.length
    mean = np.full(y[:, depth:].shape, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in course.drawn:
            y[:, depth + t], mean[:, t] = course.draw(states, t, y[:, : depth + t], rng)
    return Outcomes(y[:, depth:], mean)


def roll_all(
    courses: Sequence[Course], states: States, rng: np.random.Generator, dates: int
) -> Outcomes:
    """Draw several courses under the same states, and return their last `dates` side by side."""
    return side_by_side((roll(course, states, rng) for course in courses), dates)


def side_by_side(rolled: Iterable[Outcomes], dates: int) -> Outcomes:
    """Join the last `dates` of several courses' outcomes along the series."""
    each = [[values[:, -dates:] for values in outcomes] for outcomes in rolled]
    return Outcomes(*(np.concatenate(values, axis=2) for values in zip(*each, strict=True)))


def within_range(values: Floats, step: int) -> Floats:
    """Return one date's values with any overflow held at `LARGEST`. Most draws must have none."""
    beyond = ~(np.abs(values) < LARGEST)
    if beyond.reshape(len(values), -1).any(axis=1).mean() > MOST:
        raise OverflowError(
            f"Most draws explode and overflow by step {step + 1}. Use a shorter horizon, a "
            "tighter prior on theta, or hold the lags' coefficients constant with static=."
        )
    return np.where(beyond, np.where(values < 0.0, -LARGEST, LARGEST), values)


def runs_away(y: Floats, observed: Floats) -> np.ndarray:
    """Say of each draw, on the first axis, whether it passes a million times the data and the calmest."""
    size = np.abs(y)
    largest_seen = np.abs(np.nan_to_num(observed)).max(axis=0)
    typical = np.maximum(np.quantile(size, 1.0 - MOST, axis=0), largest_seen)
    limit = np.minimum(1e6 * np.where(typical > 0.0, typical, 1.0), LARGEST)
    return (size >= limit).reshape(len(size), -1).any(axis=1)
