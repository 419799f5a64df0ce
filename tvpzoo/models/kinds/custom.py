"""A user's own model that can be built for any rows, and so can be forecast and scored."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import ModelFailure
from tvpzoo.data.design import Design
from tvpzoo.models.built import Built
from tvpzoo.models.dated import Dated, Outlook
from tvpzoo.models.display import Overview, date_range
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.probes import Probe
from tvpzoo.models.structure import OPERATIONS, Structure
from tvpzoo.prediction.own_course import OwnCourse
from tvpzoo.prediction.states import Span, States, carry_paths
from tvpzoo.state.point import Draws

_SERVED = ("forecast", "lpds", "lpds beyond one step", "backtest", "update", "filtered", "impact")
_THEIRS = (
    "{} needs to know the outcome's family, and a custom model has your own. PyMC's "
    "sample_posterior_predictive and compute_log_likelihood work on it, and so do tz.lpds and tz.backtest."
)


@dataclass(frozen=True, kw_only=True)
class Custom(Terms, Dated):
    """The structure of `tz.models.custom`. `design` is that of the outcome alone.

    The model of the `probe` has the gaps in the outcome filled in, and is the one that studies use.
    """

    refusals: ClassVar[Mapping[str, str]] = {
        name: Terms.refusals[name] if name in ("paths='last'", "save") else _THEIRS
        for name in OPERATIONS
        if name not in _SERVED
    }

    design: Design
    probe: Probe

    @property
    def built(self) -> Built:
        """The model without gaps."""
        return self.probe.built

    def attach(self, model: pm.Model) -> pm.Model:
        """Put the structure on the model. Each term has a prior and scales of its own."""
        return Structure.attach(self, model)

    def overview(self, model: pm.Model) -> Overview:
        """Return the outcome and its dates, and then the terms and the user's variables."""
        design = self.design
        dates = date_range(design.time, design.calendar, int(np.isnan(design.y).sum()))
        name = getattr(self.built.build, "__name__", "a function")
        lines = {"outcome": self.probe.name, "dates": dates, **super().overview(model).lines}
        return Overview(f"PyMC model with time-varying terms, built by {name}", lines)

    @property
    def attributes(self) -> dict[str, str]:
        """The name of the outcome."""
        return {"response": self.probe.name}

    def has_all_dates(self, posterior: xr.Dataset) -> bool:
        """A term keeps every date."""
        return True

    def check_fit(self, model: pm.Model, posterior: xr.Dataset) -> None:
        """The units of the user's likelihood are not known, so there is nothing to check."""

    def warn_about_classes(self, model: pm.Model, dynamic: pd.Series) -> None:
        """`information` warns of regressors that are zero."""

    def outcomes(self) -> pd.DataFrame:
        """Return y by date, with NaN where it is missing."""
        return pd.DataFrame({self.probe.name: self.design.y}, self.design.time)

    def states(self, draws: Draws, span: Span, rng: np.random.Generator | None = None) -> States:
        """Return the user's variables, and the terms at all their dates, since the model may have memory."""
        states: States = {}
        for equation, slot in zip(self.equations, self.slots, strict=True):
            T = draws[slot.name("beta_t")].shape[1]
            states |= carry_paths([equation], [slot], draws, Span(T, T, span.ahead), rng)
        return states | {name: draws[name] for name in self.built.shapes}

    @property
    def feeds_back(self) -> bool:
        """Whether any regressor is a lag of the outcome."""
        return bool(self.built.lags)

    def _require_feedback(self, horizon: int) -> None:
        if horizon > (reach := self.probe.outcome_reach):
            name = self.probe.name
            raise ModelFailure(
                f"build reads {name!r} at a lag of {reach} in a way that cannot be fed back, so the horizon "
                f"can be at most {reach}, not {horizon}. Write that lag in a term's formula, as "
                f"tz.term('past', 'lag({name}, {reach})', table)."
            )

    def _course(self, built: Built, seen: int, length: int, **options: Any) -> OwnCourse:
        """Return the course that starts at the table's row `seen`."""
        y = built.table.frame[self.probe.name].to_numpy(dtype=float)
        paths = {term.paths.name: term.equation.T for term in built.terms}
        y = np.append(y[:seen], np.full(length, np.nan))
        return OwnCourse(built.outcome, paths, built.lags, y, length, **options)

    def look_ahead(self, horizon: int, new_data: Any, has_all_dates: bool) -> Outlook:
        """Return the one course after the data, from the model that is built for the longer table."""
        table = self.built.table
        future = table.future(self.regressor_columns, horizon, new_data)
        T, steps = len(table.frame), len(future.frame)
        self._require_feedback(steps)
        longer = self.probe.for_other_dates(table.continued(future))
        is_lacking = future.frame.isna()
        if is_lacking.any(axis=None):  # which does no harm as far as the model reads only lags
            probe = Probe(longer)
            for name in is_lacking.columns[is_lacking.any()]:
                start = T + int(is_lacking[name].argmax())
                for row in np.flatnonzero(probe.changes([name], start))[:1].tolist():
                    raise future.lack([name], max(row - T, 0))
        course = self._course(longer, T, steps, complete=longer.completion(self.built.shapes))
        return Outlook([course], future, future.asked, {})

    def courses_from(
        self, origin: int, seen: int, row: int, series: Sequence[int]
    ) -> list[OwnCourse]:
        """Return the one course from an origin to a row."""
        rows_left = len(self.design.time) - 1 - row
        return [
            self._course(
                self.built, self.built.first + origin, row - origin + 1, rows_left=rows_left
            )
        ]

    def largest_outcome(self, row: int, series: int) -> float:
        """Return 1 for a binary outcome, and infinity for any other."""
        return 1.0 if isinstance(self.built.rv.owner.op, pm.Bernoulli) else np.inf

    def regressors_by_origin(self, rows: Sequence[int], own_row: bool) -> dict[int, np.ndarray]:
        """Return nothing, since no regressor may depend on later rows."""
        return {}

    @cached_property
    def _columns_in_use(self) -> list[str]:
        table = self.built.table
        return self.probe.reading(table.regressors, len(table.frame) // 2, slice(None))

    @property
    def regressor_columns(self) -> list[str]:
        """The columns of the data that the model reads, besides the outcome."""
        return self._columns_in_use

    def unknown_columns(self, name: Hashable, horizon: int) -> list[str]:
        """Return the columns whose values after its origin a forecast needs."""
        self._require_feedback(horizon)
        start = len(self.built.table.frame) - horizon
        return self.probe.reading(self.regressor_columns, start, slice(None))

    def warn_of_leaks(self, name: Hashable, rows: Sequence[int]) -> None:
        """Refuse a model that the rows of a study would leak into, since it is built only once."""
        self.probe.refuse_leaks(self.built.first + rows[0])

    def meaning_of_columns(self) -> dict[str, Any]:
        """Return nothing, since a cache's keys have the model's whole graph."""
        return {}
