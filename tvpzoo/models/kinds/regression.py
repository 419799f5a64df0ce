"""The regression of one outcome on a formula, with one row per date."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse

from tvpzoo._checks import listing, pick, warn
from tvpzoo._types import Names
from tvpzoo.data import origins
from tvpzoo.data.design import Design
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.future import Future
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated, Labelled, Outlook
from tvpzoo.models.display import Overview
from tvpzoo.models.structure import OF_SEVERAL_SERIES, Information
from tvpzoo.prediction.formula_course import PARAMETER, FormulaCourse
from tvpzoo.prediction.formula_future import course_ahead, course_from, course_within, read_new_data
from tvpzoo.prediction.simulator import roll
from tvpzoo.prediction.states import Span, States
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.point import Draws, Selected
from tvpzoo.state.rows import Rows

_FAR_FROM_ZERO = 8.0  # a regressor's mean over its sd
_MOST_VALUES = 20_000_000  # of the predictor, held at once
_NEEDS_SERIES = "{} needs a multivariate model, from tz.models.var, cholesky_sv or factor_sv."


@dataclass(frozen=True, kw_only=True)
class OneSeries(Dated):
    """The structure of a regression. `event` is the label of a binary outcome's 1, if it had one."""

    refusals: ClassVar[Mapping[str, str]] = dict.fromkeys(OF_SEVERAL_SERIES, _NEEDS_SERIES) | {
        "conditions": "conditions are for the series of a multivariate model. Give a regression's "
        "regressors in new_data.",
        "survival_curves": "survival_curves needs a model from tz.models.survival.",
    }

    design: Design
    event: str | None = None

    @property
    def rows(self) -> Rows:
        """The data of the one equation."""
        return self.equations[0].rows

    @property
    def likelihood(self) -> Outcome:
        """The likelihood of the one equation."""
        return self.equations[0].likelihood

    def _heading(self) -> Overview:
        return Overview("Time-varying regression", {"formula": self.design.formula.text})

    def coefficients(self, model: pm.Model) -> pd.Index:
        """Return the names of the regressors."""
        return pd.Index(self.design.names, name="coef")

    def labels(self, model: pm.Model) -> pd.Index:
        """Return the names of the regressors, with one for all of a season."""
        return pd.Index(self.design.components, name="coef").unique()

    def data(self, model: pm.Model) -> dict[str, xr.Dataset]:
        """Return y at the observed dates, and all that it is conditional on."""
        return self._data(model, "time", {})

    def _data(self, model: pm.Model, dim: str, labels: Mapping[str, Any]) -> dict[str, xr.Dataset]:
        """Return the groups of a fit's data.

        `dim` runs over the rows, and `labels` are further coordinates of y.
        """
        coords = self.coordinates(model)
        (observed,) = model.named_vars_to_dims["y"]
        y = self.design.y[~np.isnan(self.design.y)].astype(model["y"].dtype)
        by_row = {"offset": self.rows.offset, "complete": self.design.complete, **self.rows.extras}
        constants: dict[str, Any] = {"X": ((dim, "coef"), self.X.copy())}
        constants |= {name: (dim, values.astype(float)) for name, values in by_row.items()}
        return {
            "observed_data": xr.Dataset(
                {"y": (observed, y)}, {observed: coords[observed], **labels}
            ),
            "constant_data": xr.Dataset(constants, {dim: coords[dim], "coef": coords["coef"]}),
        }

    @property
    def attributes(self) -> dict[str, str]:
        """The name of the response, and the label of any event."""
        event = {} if self.event is None else {"event": self.event}
        return event | {"response": self.design.formula.response_name}

    def information(self, model: pm.Model, draws: Draws, index: int) -> Information:
        """Return X, and Fisher's information at the median predictor and parameters."""
        rows = self.rows
        n = len(draws["beta_t"])
        some = Selected(draws, slice(None, None, max(n // max(_MOST_VALUES // len(rows.X), 20), 1)))
        eta = np.median(self.predictor(some), axis=0)
        typical = {name: np.median(v, axis=0) for name, v in self.likelihood.drawn(draws).items()}
        w = self.likelihood.information(np.random.default_rng(0), eta, rows.with_columns(typical))
        return Information(rows.X, w * rows.known)

    def warn_about_classes(self, model: pm.Model, dynamic: pd.Series) -> None:
        """Warn too of a regressor that hardly varies beside its mean, and so drifts as a level does."""
        super().warn_about_classes(model, dynamic)
        X = pd.DataFrame(self.rows.X[self.rows.observed > 0], columns=self.design.names)
        is_level = (X.nunique() > 1) & (X.mean().abs() > _FAR_FROM_ZERO * X.std())
        if names := [name for name in X.columns[is_level] if dynamic.get(name, 0.0) > 0.5]:
            warn(
                f"{listing(map(repr, names))} is classed as dynamic, but lies far from zero beside its "
                "own variation, so its drift may be only that of the level. Centre it, as with "
                f"center({names[0]}), or hold it static, to tell the two apart."
            )

    def outcomes(self) -> pd.DataFrame:
        """Return y by date, with the values that add no likelihood for want of a lag."""
        design = self.design
        y = design.frame[RESPONSE].to_numpy(dtype=float)[design.first :]
        return pd.DataFrame({design.formula.response_name: y}, design.time)

    def _parameters(
        self, draws: Draws, span: Span, n: int, rng: np.random.Generator | None
    ) -> States:
        future = self.likelihood.future(draws, rng, span.ahead) if rng and span.ahead else {}
        return {
            PARAMETER.format(name): span.join(n, past, future.get(name))
            for name, past in self.likelihood.drawn(draws).items()
        }

    def _multipliers(self, draws: Draws) -> Floats:
        return self.equations[0].transition.multipliers(draws["beta_t"], self.rows.T)

    def _regressor(self, draws: Draws, j: int) -> Floats:
        """Return one column of X, which has a draw as first axis if it has unknown values."""
        rows = self.rows
        return rows.regressor(draws[UNKNOWN], j) if isinstance(rows, GappedRows) else self.X[:, j]

    def predictor(self, draws: Draws) -> Floats:
        """Return x_t beta_t plus the offset, as (draw, row)."""
        multipliers = self._multipliers(draws)
        total = np.zeros((len(multipliers), len(self.X)))
        for j in range(self.X.shape[1]):
            total += self._regressor(draws, j) * self.rows.by_row(multipliers[..., j])
        return total + self.rows.offset

    def _log_densities(self, draws: Draws) -> Floats:
        with np.errstate(all="ignore"):  # at the unobserved dates, which are dropped
            parameters = self.rows.with_columns(self.likelihood.drawn(draws))
            return self.likelihood.log_density(self.rows.y, self.predictor(draws), parameters)

    def log_likelihood(self, model: pm.Model, draws: Draws) -> Labelled:
        """Return the log density of each observed row."""
        (dim,) = model.named_vars_to_dims["y"]
        values = self._log_densities(draws)[:, self.rows.known > 0]
        return Labelled(values, {dim: self.coordinates(model)[dim]})

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Labelled:
        """Return new outcomes, or the probability of a binary one."""
        likelihood = self.likelihood
        eta = self.predictor(draws)
        if likelihood.mean_name == "probability" and not self.rows.extras:
            y = likelihood.mean(eta)
        else:
            y = likelihood.draw(rng, eta, likelihood.drawn(draws) | self.rows.extras)
        return Labelled(np.where(self.design.complete, y, np.nan), {"time": self.design.time})

    def imputed(self, draws: Draws, n: int, rng: np.random.Generator) -> Labelled:
        """Return y at every row of the data. A missing y that no later date depends on is drawn here."""
        design = self.design
        feedback = Feedback(design)
        known = origins.known_at(design, len(design.time), len(design.time))
        drawn = feedback.reachable(np.isnan(known))
        y = np.tile(known, (n, 1))
        if drawn.any():
            if draws["beta_t"].shape[1] < len(design.time):
                raise ValueError(
                    "impute needs the paths at every date for this model. Sample again with paths='all'."
                )
            course = course_within(self.family, self.likelihood, feedback, 0, known, drawn)
            states = self.states(draws, self.throughout, rng)
            y[:, design.first :] = roll(course, states, rng).y[..., 0]
        if self.gaps is not None:
            y[:, design.imputed] = draws[UNKNOWN]
        coords = {"time": design.frame.index, "series": [design.formula.response_name]}
        return Labelled(y[..., None], coords)

    def components(self, draws: Draws, terms: Names | None, group: Hashable) -> Labelled:
        """Return what each of some terms adds to the predictor, on average over each date's rows."""
        chosen_rows = np.flatnonzero(self._rows_of(group))
        dates, place, counts = np.unique(
            self.rows.dates[chosen_rows], return_inverse=True, return_counts=True
        )
        shape = (len(dates), len(self.X))
        mean = sparse.csr_array((1.0 / counts[place], (place, chosen_rows)), shape=shape)
        labels = np.array(["Intercept" if term == "1" else term for term in self.design.terms])
        others = {
            f"({name})" if name in labels else name: values
            for name, values in self._other_components(draws, mean).items()
        }
        chosen = pick("terms", terms, [*dict.fromkeys(labels.tolist()), *others])
        multipliers = self._multipliers(draws)
        values = np.zeros((len(multipliers), len(dates), len(chosen)))
        for k, name in enumerate(chosen):
            values[..., k] = others.get(name, 0.0)
            for j in np.flatnonzero(labels == name).tolist():
                values[..., k] += (mean @ self._regressor(draws, j).T).T * multipliers[:, dates, j]
        return Labelled(values, {"time": self.design.time[dates], "term": chosen})

    def _rows_of(self, group: Hashable) -> np.ndarray:
        """Mark the rows that have a predictor, and belong to the group if one is named."""
        if group is not None:
            raise ValueError(f"group={group!r} cannot be used, since this model is not a panel.")
        return self.design.complete

    def _other_components(self, draws: Draws, mean: sparse.csr_array) -> dict[str, Floats]:
        """Return the parts of the predictor that are no term, averaged by date with the matrix `mean`."""
        return {"offset": mean @ self.rows.offset} if self.rows.offset.any() else {}

    @property
    def feeds_back(self) -> bool:
        """Whether any regressor is a lag of the outcome."""
        return bool(self.design.outcome_lags().any())

    def look_ahead(self, horizon: int, new_data: Any, has_all_dates: bool) -> Outlook:
        """Return the one course after the data."""
        design = self.design
        future = read_new_data(design, horizon, new_data)
        course, returned = course_ahead(self.family, self.likelihood, design, future, has_all_dates)
        self._warn_of_dates(future, design.frame.index[design.frame[RESPONSE].notna()][-1])
        return Outlook([course], future, returned, {})

    def _warn_of_dates(self, future: Future, last_observed: Hashable) -> None:
        design = self.design
        design.formula.structural.warn_of_unseen_times(future.frame.index, future.calendar)
        if last_observed != design.time[-1]:
            label = design.calendar.label
            warn(
                f"{design.formula.response_name!r} was last observed at {label(last_observed)}, but the "
                f"forecast starts after the data's last row, at {label(future.frame.index[0])}. To start "
                "earlier, drop the last rows."
            )

    def _series(self, series: int) -> Design:
        """Return the design of one column of the outcomes."""
        return self.design

    @cached_property
    def _feedbacks(self) -> dict[int, Feedback]:
        return {}

    def _feedback(self, series: int) -> Feedback:
        if series not in self._feedbacks:
            self._feedbacks[series] = Feedback(self._series(series))
        return self._feedbacks[series]

    def courses_from(
        self, origin: int, seen: int, row: int, series: Sequence[int]
    ) -> Sequence[FormulaCourse]:
        """Return a course for each series, with every transform fitted to the rows before the origin."""
        formula = self.design.formula
        if formula.is_row_by_row(formula.right):
            feedbacks = [self._feedback(each) for each in series]
        else:
            spec = formula.extrapolating().regressors(self.design.frame_before(origin))[1]
            feedbacks = [
                Feedback(origins.refitted(self._series(each), spec, row)) for each in series
            ]
        return [
            replace(
                course_from(self.family, self.likelihood, feedback, origin, seen, row), group=each
            )
            for each, feedback in zip(series, feedbacks, strict=True)
        ]

    def courses_throughout(self) -> Sequence[FormulaCourse]:
        """Return the course of every date. A row that lacks a regressor only passes a value on to lags."""
        design = self.design
        feedback = Feedback(design)
        y = feedback.filled[RESPONSE].to_numpy(dtype=float, copy=True)
        y[design.first :] = np.nan
        feedback.base = np.nan_to_num(feedback.base)
        return [course_within(self.family, self.likelihood, feedback, 0, y, np.isnan(y))]

    def table(self, y: Floats) -> pd.DataFrame:
        """Return the data with these outcomes. A row that lacks a regressor has none."""
        feedback = self._feedback(0)
        first = self.design.first
        values = feedback.filled[RESPONSE].to_numpy(dtype=float, copy=True)
        values[first:] = np.where(np.isfinite(feedback.base[first:]).all(axis=1), y[:, 0], np.nan)
        return table_of(self.design, values)

    def origin_for(self, seen: int, row: int) -> int | None:
        """Return `seen`, or an earlier origin if the lags need a missing y, or None if there is none."""
        design = self.design
        if self.excluded[row]:
            return None
        if seen == row and design.complete[row]:
            return seen
        if design.outcome_lags().any() and design.frame[RESPONSE].isna().any():
            return origins.earliest_draw(self._feedback(0), seen, row)
        return seen if design.complete[row] else None

    def largest_outcome(self, row: int, series: int) -> float:
        """Return the number of trials of a binary or binomial outcome, and infinity for any other."""
        if self.likelihood.mean_name != "probability":
            return np.inf
        extras = self._series(series).extras
        return extras["trials"][row] if "trials" in extras else 1.0

    def regressors_by_origin(self, rows: Sequence[int], own_row: bool) -> dict[int, np.ndarray]:
        """Return X as it was known at each row, wherever that is not the first rows of the model's own."""
        return origins.regressors_by_origin(self.design, rows, own_row)

    @property
    def regressor_columns(self) -> list[str]:
        """The columns of the data that the formula reads."""
        return list(self.design.formula.tokens)

    @property
    def _longest(self) -> Design:
        """The design of the series with the most rows, on which the formula's reach is tried out."""
        return self.design

    def unknown_columns(self, name: Hashable, horizon: int) -> list[str]:
        """Return the regressors and the family's columns that a forecast needs after its origin."""
        formula = self.design.formula
        needed = origins.unknown_columns(self._longest, horizon)
        if horizon > 1 and set(needed) & set(formula.response_columns):
            response = formula.response_name
            raise ValueError(
                f"The forecasts of {name!r} are of {response!r}, so only that can be fed back. Write its "
                f"lags as lag({response}, k), or add it as a column."
            )
        needed = [column for column in needed if column not in formula.response_columns]
        own = [column for column in self.design.extra_columns.values() if isinstance(column, str)]
        return list(dict.fromkeys(needed + own))

    def warn_of_leaks(self, name: Hashable, rows: Sequence[int]) -> None:
        """Warn if the response, a column of leads or a category's baseline depends on the scored rows."""
        origins.warn_of_a_leaking_response(name, self._longest, rows)
        origins.warn_of_leads(name, self._longest)
        origins.warn_of_a_leaking_baseline(name, self.design, rows[0])

    def meaning_of_columns(self) -> dict[str, Any]:
        """Return which column is a trend, which are the waves of a season, and which are lags of y."""
        shared = self.equations[0].arrangement.group.tolist()
        return {
            "trend": self.design.trend,
            "shared": shared,
            "lags": self.design.outcome_lags().tolist(),
        }


def table_of(design: Design, y: Floats) -> pd.DataFrame:
    """Return one series' data by date, with y at each row of its frame in place of the response."""
    formula = design.formula
    others = {
        n: design.frame[t] for n, t in formula.tokens.items() if n not in formula.response_columns
    }
    for role, column in design.extra_columns.items():
        if isinstance(column, str) and column not in others:
            others[column] = pd.Series(design.extras[role], design.time)
    return pd.DataFrame({formula.response_name: y} | others, index=design.frame.index)
