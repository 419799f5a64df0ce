"""The structure of a model from `tz.models`, which knows the date of each observation.

Such a model can be cut at a date, or carried past the last. Its outcomes are a table with a column
for each series: one for a regression, one for each group of a panel, and several for a VAR.
"""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing
from tvpzoo._types import Names
from tvpzoo.data.design import Design
from tvpzoo.data.excluded import positions_in
from tvpzoo.data.future import Future
from tvpzoo.data.series import SeriesDesign
from tvpzoo.data.structural import Season
from tvpzoo.families.base import Family
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.display import Overview, by_motion, call_of, date_range
from tvpzoo.models.equation import warn_of_zero_regressors
from tvpzoo.models.leaving_out import why_not_left_out
from tvpzoo.models.prior import ModelPrior, scale_table
from tvpzoo.models.specification import Specification
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.models.units import check_units
from tvpzoo.prediction.simulator import Course
from tvpzoo.prediction.states import Span, States, carry_paths
from tvpzoo.priors.base import Prior
from tvpzoo.priors.default import Default
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Equation
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.gaps import UNKNOWN, Gaps
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.point import Draws
from tvpzoo.state.rough_fill import rough_values
from tvpzoo.state.scales import Scales
from tvpzoo.state.variables import Declared, Role, Variable


class Labelled(NamedTuple):
    """An array whose first axis is the draw, with the labels of its other axes."""

    values: np.ndarray
    coords: Mapping[str, Sized]


class Outlook(NamedTuple):
    """The courses of a forecast and its dates, of which those that are marked can be `returned`.

    `coords` labels the series, and is empty if the model has only one.
    """

    courses: Sequence[Course]
    future: Future
    returned: np.ndarray
    coords: Mapping[str, Sized]


@dataclass(frozen=True, kw_only=True)
class Dated(Structure):
    """What a factory knows of its model, and the questions that need dates.

    `X` has a column for each entry of the dimension ``coef``. `constant` builds the model without
    drift.

    `scales` are those of ``autoscale``, by equation. `excluded` marks the dates that the user set aside,
    and `specification` is what the factory was asked for. `gaps` has any values that the model draws,
    and X is NaN where it has one of those.
    """

    design: Design | SeriesDesign
    X: Floats
    prior: Prior
    family: Family
    constant: Callable[[], pm.Model]
    scales: Sequence[Scales] | None
    excluded: np.ndarray
    specification: Specification | None = None
    names_as_built: frozenset[str] = frozenset()  # of the variables, before the user could add any
    gaps: Gaps | None = None

    def attach(self, model: pm.Model) -> pm.Model:
        """Scale the equations, and put the structure and ``prior`` on the model."""
        names = self.coefficients(model)
        table = None
        if self.scales is not None:
            for equation, each in zip(self.equations, self.scales, strict=True):
                equation.set_scales(each)
            table = scale_table(self.equations, names)
        given = {}
        first = 0
        for equation in self.equations:
            arrangement = equation.arrangement
            for j, sd in zip(arrangement.given, arrangement.given_sd, strict=True):
                if sd > 0.0:  # else it is the mean of ar(p)
                    given[names[first + j]] = arrangement.mean[j], sd
            first += equation.p
        model.prior = ModelPrior(self.prior, table, given, self.equations[0].likelihood.outliers)
        return super().attach(model)

    def blocks(self, equations: Sequence[Equation]) -> list[Block]:
        """Group some of the equations into independent blocks. Unknown values tie them all together."""
        blocks = self._blocks_if_complete(equations)
        return blocks if self.gaps is None else [Incomplete(blocks)]

    def _blocks_if_complete(self, equations: Sequence[Equation]) -> list[Block]:
        return super().blocks(equations)

    @property
    def variables(self) -> Declared:
        """The role of each variable of a fit that is not a plain parameter."""
        return super().variables | {UNKNOWN: Variable(Role.UNKNOWN_DATA)}

    @cached_property
    def complete_dates(self) -> np.ndarray:
        """Marks the dates that add to the likelihood and have a known outcome in every equation."""
        return np.all([each.rows.by_date(each.rows.known) > 0 for each in self.own_rows], axis=0)

    def at_typical_values(self, draws: Draws, known_only: bool) -> Self:
        """Return a working copy whose rows have the posterior median of each unknown value.

        With `known_only`, a date whose outcome is such a value counts as unobserved.
        """
        copied = self.working_copy()
        values = np.empty(0) if self.gaps is None else np.median(draws[UNKNOWN], axis=0)
        for equation in copied.equations:
            if isinstance(rows := equation.rows, GappedRows):
                seen = rows.known if known_only else rows.observed
                equation.rows = replace(rows, observed=seen).filled(values)
        return copied

    def overview(self, model: pm.Model) -> Overview:
        """Return the formula, the dates, the terms, the family and the prior."""
        title, lines = self._heading()
        seen = [each.rows.by_date(each.rows.known) > 0 for each in self.own_rows]
        unobserved = int(np.count_nonzero(~np.any(seen, axis=0)))
        dates = date_range(self.design.time, self.design.calendar, unobserved)
        # A row of a VAR also has the series or the shocks before it, which tie the errors together.
        terms = by_motion(
            [
                (each.arrangement, [term or "the errors' links" for term in self.terms(index)])
                for index, each in enumerate(self.equations)
            ]
        )
        likelihood = self.own_rows[0].likelihood
        added = ["stochastic volatility"] * isinstance(likelihood.noise, VolatileNoise)
        added += ["outliers"] * (likelihood.outliers is not None)
        units = "in the units of the data" if self.scales is None else "scaled to the data"
        prior = "the default" if isinstance(self.prior, Default) else call_of(self.prior)
        common = {
            "dates": dates,
            "terms": terms,
            "family": call_of(self.family) + (f", with {' and '.join(added)}" if added else ""),
            "prior": f"{prior}, {units}; print(model.prior) has its hierarchy",
        }
        if self.gaps is not None:
            common["unknown"] = f"{self.gaps.size:,} values are drawn, and tz.impute returns them"
        reading = "beta_t is each effect by date, and beta only its value at the start"
        return Overview(title, {"formula": lines["formula"], **common, **lines, "results": reading})

    def _heading(self) -> Overview:
        """Return the kind's title and formula, and any line that it adds or replaces."""
        raise NotImplementedError

    def refusal(self, operation: str) -> str | None:
        """Whether the paths can be integrated out depends on the family and the prior too."""
        reason = super().refusal(operation)
        if reason is None and operation == "loo":
            return why_not_left_out(self.blocks(self.equations))
        return reason

    def coefficients(self, model: pm.Model) -> pd.Index:
        """Return a label for each coefficient of each equation."""
        raise NotImplementedError

    def coordinates(self, model: pm.Model) -> dict[str, Sequence[Hashable] | pd.Index]:
        """Return the labels of each dimension, with the dates in their own type."""
        coords: dict[str, Sequence[Hashable] | pd.Index]
        coords = {dim: list(values) for dim, values in model.coords.items() if values is not None}
        coords["time"] = self.design.time
        if "observed_time" in coords:
            coords["observed_time"] = self.design.time[self.equations[0].rows.known > 0]
        return coords

    def identifying_data(self, model: pm.Model) -> dict[str, Mapping[str, np.ndarray | None]]:
        """Return y, X, and any offset or trials."""
        rows = self.equations[0].rows
        constants = {"X": self.X, "offset": rows.offset, "trials": rows.extras.get("trials")}
        y = self.data(model)["observed_data"]["y"].values
        return {"observed_data": {"y": y}, "constant_data": constants}

    def mismatches(self, model: pm.Model, posterior: xr.Dataset, by_date: bool) -> list[str]:
        """Return how a posterior's labels differ from the model's, and its dates if asked."""
        for dim in ("coef", "series"):
            stored = posterior[dim].values.tolist() if dim in posterior.dims else []
            if stored != (own := list(model.coords.get(dim, ()))):
                return [f"its {dim} is {stored}, and the model's is {own}"]
        if "group" in posterior.coords:
            groups = list(model.coords.get("group", ()))
            stored = np.ravel(posterior["group"]).tolist()
            are_the_same = sorted(map(str, stored)) == sorted(map(str, groups))
            if "group" not in posterior.dims or not are_the_same:
                return [
                    f"its groups are {listing(map(repr, stored))}, and the model's are "
                    f"{listing(map(repr, groups))} (to see some groups, select them from the result)"
                ]
        if "time" in posterior.coords and "time" not in posterior.dims:
            raise ValueError("idata must keep its time dimension. Select dates from the result.")
        if "time" in posterior.dims:
            dates = pd.Index(posterior["time"].values)
            time = self.design.time
            is_other = by_date and dates.tolist() != time[-len(dates) :].tolist()
            if len(dates) not in (1, len(time)) or is_other:
                return ["the dates differ"]
        return []

    def has_all_dates(self, posterior: xr.Dataset) -> bool:
        """Say whether a posterior has kept the paths at every date."""
        return "beta_t" in posterior and posterior.sizes["time"] == len(self.design.time)

    def check_fit(self, model: pm.Model, posterior: xr.Dataset) -> None:
        """Warn if the data's units defeat a prior that is used as published."""
        if self.scaling is None:
            check_units(model, self.prior, self.equations, self.slots, posterior)

    def terms(self, index: int) -> list[str]:
        """Return the formula's term for each coefficient of an equation. The intercept's is "1"."""
        slot = self.slots[index]
        terms = [] if slot.loading else self.design.terms
        return [terms[j] if j < len(terms) else "" for j in slot.columns]

    def places_of(self, index: int, dates: Any, argument: str) -> np.ndarray:
        """Return the places along the paths of a date, or of all in a longer period or a slice."""
        return positions_in(dates, self.design.time, self.design.calendar, argument)

    @property
    def seasons(self) -> Mapping[str, Season]:
        """The seasons, by their terms."""
        return self.design.seasons

    def warn_about_classes(self, model: pm.Model, dynamic: pd.Series) -> None:
        """Warn of regressors that are zero throughout, whose class only repeats the prior."""
        for equation, slot in zip(self.equations, self.slots, strict=True):
            if not slot.loading:
                names = [model.coords["coef"][j] for j in slot.columns]
                warn_of_zero_regressors(equation.rows.X[equation.rows.observed > 0], names)

    # Inside the sample

    def outcomes(self) -> pd.DataFrame:
        """Return y by date and series, with NaN where it is missing."""
        raise NotImplementedError

    def series_of_rows(self, index: int) -> np.ndarray:
        """Return the column of `outcomes` that each row of one of the `own_rows` belongs to."""
        return np.full(len(self.own_rows[index].rows.y), index)

    def states(self, draws: Draws, span: Span, rng: np.random.Generator | None = None) -> States:
        """Return each draw's coefficients and other parameters over a span of dates.

        A generator is needed for dates ahead, and for any simulation of outcomes.
        """
        states = carry_paths(self.equations, self.slots, draws, span, rng)
        n = len(states["beta_t"])
        if (
            self.gaps is not None
        ):  # a simulation has no draws of them, and needs only its first lags
            states[UNKNOWN] = (
                draws[UNKNOWN] if UNKNOWN in draws else np.tile(rough_values(self.gaps), (n, 1))
            )
        return states | self._parameters(draws, span, n, rng)

    def _parameters(
        self, draws: Draws, span: Span, n: int, rng: np.random.Generator | None
    ) -> States:
        """Return the states besides the paths, for n draws."""
        raise NotImplementedError

    @property
    def throughout(self) -> Span:
        """The span of all the model's dates."""
        return Span(len(self.design.time), len(self.design.time))

    @property
    def pools_shocks(self) -> bool:
        """Whether an equation's error has other shocks in it than its own."""
        return False

    def pooled_error_variances(self, draws: Draws) -> Floats:
        """Return the variance of each series' error, as (draw, series, date), if it pools shocks."""
        raise NotImplementedError

    def log_likelihood(self, model: pm.Model, draws: Draws) -> Labelled:
        """Return the log density of each observation, given the states at its date."""
        raise NotImplementedError

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Labelled:
        """Return what `plot.fit` compares with the data: new outcomes, or else their mean."""
        raise NotImplementedError

    def imputed(self, draws: Draws, n: int, rng: np.random.Generator) -> Labelled:
        """Return n draws of every row of the data, by date and series, with the known values in each."""
        raise NotImplementedError

    def latest_values(self, draws: Draws, rows: int) -> Floats:
        """Return the last rows of the series as (draw, row, series), with one draw if none is drawn."""
        raise NotImplementedError

    def components(self, draws: Draws, terms: Names | None, group: Hashable) -> Labelled:
        """Return what each of some terms adds to the predictor, at each date."""
        raise NotImplementedError

    # The courses of the simulator

    @property
    def feeds_back(self) -> bool:
        """Whether any regressor is a lag of an outcome."""
        raise NotImplementedError

    def look_ahead(self, horizon: int, new_data: Any, has_all_dates: bool) -> Outlook:
        """Return the courses after the data. `has_all_dates` says that the fit has kept its paths."""
        raise NotImplementedError

    def courses_from(
        self, origin: int, seen: int, row: int, series: Sequence[int]
    ) -> Sequence[Course]:
        """Return the courses of some series from an origin to a row, whose lags know y before `seen`."""
        raise NotImplementedError

    def as_published(self, course: Course, states: States, y: Floats) -> Floats:
        """Return the scored series at a course's last date, in the form in which the data have them."""
        return y[:, -1, list(course.scored)]

    def courses_throughout(self) -> Sequence[Course]:
        """Return the courses that draw the outcomes at the model's own dates anew."""
        raise NotImplementedError

    def table(self, y: Floats) -> pd.DataFrame:
        """Return the data with these outcomes, (date, series), in place of their own."""
        raise NotImplementedError

    # At a past origin

    def origin_for(self, seen: int, row: int) -> int | None:
        """Return the origin from which a row is forecast given those before `seen`, or None."""
        return None if self.excluded[row] else seen

    def can_forecast(self, seen: int, row: int) -> np.ndarray:
        """Mark the series whose outcome at a row is observed, and can be forecast from before `seen`."""
        return np.ones(len(self.own_rows), dtype=bool)

    def scored_together(self, series: Sequence[int]) -> list[list[int]]:
        """Group some series as `courses_from` does. Each group has a joint score, and these are summed."""
        return [list(series)]

    def largest_outcome(self, row: int, series: int) -> float:
        """Return the largest value that an outcome can take, such as its number of trials."""
        return np.inf

    def regressors_by_origin(self, rows: Sequence[int], own_row: bool) -> dict[int, np.ndarray]:
        """Return X as it was known at each row, wherever that is not the first rows of the model's own.

        Transforms are fitted to the earlier rows, and with `own_row` to that one too.
        """
        raise NotImplementedError

    @property
    def regressor_columns(self) -> list[str]:
        """The columns of the data that the regressors are computed from."""
        raise NotImplementedError

    def unknown_columns(self, name: Hashable, horizon: int) -> list[str]:
        """Return the columns whose values after its origin a forecast needs. `name` is the model's."""
        raise NotImplementedError

    def warn_of_leaks(self, name: Hashable, rows: Sequence[int]) -> None:
        """Warn if later data have shaped the model that is fitted before these rows."""

    def meaning_of_columns(self) -> dict[str, Any]:
        """Return, for a cache's keys, what the numbers in X do not say: which is a trend, or a lag."""
        raise NotImplementedError


def dated(model: pm.Model, operation: str) -> Dated:
    """Return the structure of a model that serves one of the `OPERATIONS`, and refuse any other."""
    structure = structure_of(model)
    structure.require(operation)
    assert isinstance(structure, Dated)
    return structure


def specified(model: pm.Model, specification: Specification) -> pm.Model:
    """Note on a factory's model how to build it again, with the scales that it has now."""
    structure = dated(model, "save")
    choice = specification.options["choice"]._replace(scales=structure.scales)
    options = {**specification.options, "choice": choice}
    # Copies, since the user may go on to change the table or a list of names.
    options |= {
        k: copy.deepcopy(v) for k, v in options.items() if isinstance(v, list | dict | pd.DataFrame)
    }
    specification = replace(specification, options=options, table=specification.table.copy())
    return with_specification(model, structure, specification)


def with_specification(model: pm.Model, structure: Dated, specification: Specification) -> pm.Model:
    """Put a specification, as it stands, into the structure of a model that has just been built."""
    noted = replace(
        structure, specification=specification, names_as_built=frozenset(model.named_vars)
    )
    return Structure.attach(noted, model)
