"""The units in which a model's forecasts are given and scored: its outcome's, or the original ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvpzoo._checks import ModelFailure, flag
from tvpzoo.data.design import Design
from tvpzoo.data.transform import transforms_of
from tvpzoo.models.dated import Dated
from tvpzoo.prediction.formula_course import FormulaCourse
from tvpzoo.prediction.original_course import OriginalCourse, in_original_units
from tvpzoo.prediction.simulator import Course
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.point import Draws


class Units:
    """A structure's answers about its outcomes, with the left side of its formula undone if `original`.

    `undoes` is False if there is nothing to undo, and then every answer is the structure's own.
    """

    def __init__(self, structure: Dated, original: bool = False) -> None:
        self.structure = structure
        self.modelled = structure.outcomes()
        self.transforms = (
            transforms_of(structure.design) if flag("original_units", original) else []
        )
        self.undoes = any(not each.is_identity for each in self.transforms)
        # The row of the design's frame at which the model starts.
        self.first = structure.design.first if isinstance(structure.design, Design) else 0

    @property
    def name(self) -> str | None:
        """The name of the outcome, if the model has only one."""
        own = self.structure.attributes.get("response")
        return self.transforms[0].column if self.transforms else own

    @property
    def is_affine(self) -> bool:
        """Whether each date's y is linear in its modelled outcome, so that the tails stay as they are."""
        return all(each.g.is_affine for each in self.transforms[:1])

    def history(self) -> pd.DataFrame:
        """Return all of the data's y by date and series, at dates that the model does not use too."""
        if not self.transforms:
            return self.modelled
        design = self.structure.design
        dates = getattr(design, "dates", design.frame.index)
        columns = self.modelled.columns if self.modelled.columns.name == "group" else [self.name]
        return pd.DataFrame(np.column_stack([each.y for each in self.transforms]), dates, columns)

    def latest(self, draws: Draws, rows: int) -> np.ndarray:
        """Return the last rows of y as (draw, row, series), with the values that the fit has drawn."""
        design = self.structure.design
        if not isinstance(design, Design):
            return self.structure.latest_values(draws, rows)
        (transform,) = self.transforms
        drawn: dict[int, np.ndarray] = {}
        for row, z in zip(design.imputed.tolist(), draws[UNKNOWN].T, strict=True):
            if np.isnan(transform.y[row]):
                lags = {k: drawn.get(row - k, transform.y[row - k]) for k in transform.lags}
                with np.errstate(all="ignore"):
                    drawn[row] = transform.g.solve(z, lags)
        T, n = len(transform.y), len(draws[UNKNOWN])
        y = [np.broadcast_to(drawn.get(row, transform.y[row]), n) for row in range(T - rows, T)]
        return np.stack(y, axis=1)[..., None]

    def outcomes(self) -> pd.DataFrame:
        """Return y by date and series, with NaN where the model has no outcome."""
        if not self.transforms:
            return self.modelled
        return self.history().iloc[self.first :].where(self.modelled.notna().to_numpy())

    def log_jacobians(self, dates: pd.Index) -> np.ndarray:
        """Return what turns a one-step log score into that of y, as (date, series).

        It is zero where a series has no outcome. A count's probability needs no such term.
        """
        rows = self.modelled.index.get_indexer(dates)
        if not self.undoes:
            return np.zeros((len(rows), self.modelled.shape[1]))
        terms = [
            np.broadcast_to(each.log_jacobian(each.lags_at(self.first + rows)), len(rows))
            for each in self.transforms
        ]
        return np.where(self.modelled.iloc[rows].isna(), 0.0, np.transpose(terms))

    def require_densities(self, dates: pd.Index) -> None:
        """Refuse to score dates at which y has no finite density, or a count that is y's no more."""
        if not self.undoes:
            return
        terms = self.log_jacobians(dates)
        y = self.outcomes().loc[dates].fillna(0.0).to_numpy()
        refusal = f"original_units cannot score {self.structure.attributes['response']!r}:"
        is_discrete = self.structure.equations[0].likelihood.is_discrete
        if is_discrete and not (np.allclose(terms, 0.0) and np.array_equal(y, y.round())):
            raise ValueError(
                f"{refusal} its family gives probabilities of whole numbers, which are not those of "
                f"whole values of {self.name!r}. Score it in its own units."
            )
        for row, series in np.argwhere(~np.isfinite(terms))[:1]:
            raise ValueError(
                f"{refusal} at {self.structure.design.calendar.label(dates[row])}, where {self.name!r} "
                f"is {y[row, series]:g}, its slope is {np.exp(terms[row, series]):g}, so there is no "
                f"density. Shift the column, as in sqrt({self.name} + 0.5), or use log1p()."
            )

    def undone(self, course: Course, seen: int, wanted: Sequence[int]) -> OriginalCourse:
        """Return a course that gives y at some of the model's rows, given those before `seen`."""
        assert isinstance(course, FormulaCourse)
        rows = [self.first + row for row in wanted]
        transform = self.transforms[course.group]
        try:
            return in_original_units(
                self.structure.family, course, transform, self.first + seen, rows
            )
        except ModelFailure as failure:
            if self.modelled.columns.name != "group":
                raise
            raise ModelFailure(
                f"For {self.modelled.columns.tolist()[course.group]!r}: {failure}"
            ) from None

    def _start(self, origin: int, seen: int, row: int, series: int) -> int | None:
        """Return the first row that one series' forecast of y must draw, or None if it cannot."""
        transform = self.transforms[series]
        span = transform.y[max(self.first + seen - max(transform.lags), 0) : self.first + row]
        if not np.isnan(span).any() and self.modelled.iloc[seen:row, series].notna().all():
            return origin
        try:
            (course,) = self.structure.courses_from(origin, seen, row, [series])
            return self.undone(course, seen, [row]).course.start - self.first
        except ModelFailure:
            return None

    @property
    def _has_lags(self) -> bool:
        return any(each.lags for each in self.transforms[:1])

    def origin_for(self, seen: int, row: int) -> int | None:
        """Return the structure's origin for a row, or an earlier one if y builds on a missing value."""
        origin = self.structure.origin_for(seen, row)
        if origin is None or not self._has_lags or len(self.transforms) > 1:
            return origin
        return self._start(origin, seen, row, 0)

    def can_forecast(self, seen: int, row: int) -> np.ndarray:
        """Mark the series that can be forecast. A group whose y builds on a missing value cannot."""
        marks = self.structure.can_forecast(seen, row)
        if self._has_lags and len(self.transforms) > 1:
            for series in np.flatnonzero(marks).tolist():
                marks[series] = self._start(seen, seen, row, series) == seen
        return marks
