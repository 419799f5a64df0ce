"""A course of a transformed outcome z, such as log(y).diff(), that is read in the units of y.

The simulator still draws z, which the lags in the formula need. Each draw's path of y follows from
its path of z and the last y that were seen. Several steps ahead, the density of y_t is the mean over
those paths of p(z_t) |dz_t / dy_t|, where z_t is the value that takes that path to y_t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvpzoo._checks import ModelFailure
from tvpzoo.data.transform import Transform
from tvpzoo.families.base import Family
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.formula_course import FormulaCourse
from tvpzoo.prediction.formula_future import course_within
from tvpzoo.prediction.simulator import LARGEST, MOST, LogDensities, Outcomes
from tvpzoo.prediction.states import States


@dataclass(frozen=True)
class OriginalCourse:
    """A `course` of z that has every date which y needs. Those are the `rows` of the design's frame.

    y is known before the row `seen`.
    """

    course: FormulaCourse
    transform: Transform
    seen: int
    rows: Sequence[int]

    def _lags(self, path: Floats, row: int) -> dict[int, Floats]:
        """Return each draw's y at the lags of a row: from the data if it was seen, or from the path."""
        return {
            k: path[:, row - k - self.course.start]
            if row - k in self.rows
            else self.transform.y[row - k]
            for k in self.transform.lags
        }

    def _solve(self, z: Floats, path: Floats, row: int) -> Floats:
        """Return y at a row. A draw that overflows is held, and stays where it is from then on."""
        lags = self._lags(path, row)
        with np.errstate(all="ignore"):
            y = self.transform.g.solve(z[:, row - self.course.start, 0], lags)
        if (~(np.abs(y) < LARGEST)).mean() > MOST:
            raise OverflowError(
                f"In the units of {self.transform.column!r}, most draws are infinite by step "
                f"{max(row - self.seen + 1, 1)}. Use a shorter horizon, or leave out original_units."
            )
        return np.clip(
            np.where(np.isnan(y), next(iter(lags.values()), LARGEST), y), -LARGEST, LARGEST
        )

    def undo(self, z: Floats, given: Floats | None = None) -> Floats:
        """Return y for what `roll` drew, as (draw, date, 1). It is NaN at a date that is not needed.

        If an earlier result is `given`, each date builds on that path and not on its own.
        """
        y = np.full(z.shape, np.nan)
        path = (y if given is None else given)[..., 0]
        for row in self.rows:
            y[:, row - self.course.start, 0] = self._solve(z, path, row)
        return y

    def outcomes(self, rolled: Outcomes) -> Outcomes:
        """Return y, and the y that each date's conditional mean of z leads to from the same past."""
        y = self.undo(rolled.y)
        return Outcomes(y, self.undo(rolled.mean, y))

    def log_densities(self, states: States, z: Floats, outcome: float, most: float) -> LogDensities:
        """Return the density of a y at the last date. If z is discrete, `most` is its largest value."""
        y = self._lags(self.undo(z)[..., 0], self.rows[-1]) | {0: np.full(len(z), outcome)}
        with np.errstate(all="ignore"):
            needed = self.transform.g.value(y)
            is_possible = np.isfinite(needed)
            if self.course.likelihood.is_discrete:
                needed = np.round(needed)
                is_possible &= (needed >= 0.0) & (needed <= most)
            density = self.course.log_densities(states, z, np.where(is_possible, needed, 0.0)).joint
            density = density + self.transform.log_jacobian(y)
        density = np.where(is_possible & (density < np.inf), density, -np.inf)
        return LogDensities(density, density[:, None])


def in_original_units(
    family: Family, course: FormulaCourse, transform: Transform, seen: int, wanted: Sequence[int]
) -> OriginalCourse:
    """Return the course that gives y at the `wanted` rows, of which `course` gives only z.

    A difference needs z at every date since the last y that was seen. If that y is missing, the
    course starts earlier.
    """
    feedback = course.feedback
    design = feedback.design
    rows = transform.sources(seen, wanted)
    drawn = feedback.sources(course.y, [max(row, 0) for row in rows])
    has_columns = np.isfinite([course.offset, *course.extras.values()]).all(axis=0)
    possible = feedback.possible()[: len(drawn)]
    possible[course.start :] &= has_columns
    if rows[0] < 0 or (drawn & ~possible).any():
        culprit = feedback.frame.index[np.flatnonzero(drawn & ~possible)[-1] if rows[0] >= 0 else 0]
        raise ModelFailure(
            f"In original units the forecast builds on {transform.column!r} at "
            f"{design.calendar.label(culprit)}, which is not known and lacks what it could be predicted "
            "from. Fill it in, or give the regressors of that date."
        )
    course = replace(course, rows=drawn)
    if (start := int(drawn.argmax())) < course.start:
        y = course.y[: course.start]
        before = course_within(family, course.likelihood, feedback, start - design.first, y, drawn)
        extras = {k: np.r_[before.extras[k], values] for k, values in course.extras.items()}
        offset = np.r_[before.offset, course.offset]
        course = replace(course, start=start, offset=offset, extras=extras)
    return OriginalCourse(course, transform, seen, rows)
