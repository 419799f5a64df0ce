"""A regression with several rows per date, each of one group. The groups share the coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse

from tvpzoo._checks import listing, nearest, warn
from tvpzoo._limits import MOST_GROUPS_SHOWN
from tvpzoo.data import origins
from tvpzoo.data.design import Design
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.groups import check_shared_rows, joined, split_by_group
from tvpzoo.data.panel import PanelDesign
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Labelled, Outlook
from tvpzoo.models.display import Overview
from tvpzoo.models.group_effects import CORRELATED
from tvpzoo.models.kinds.regression import OneSeries, table_of
from tvpzoo.prediction.formula_course import FormulaCourse
from tvpzoo.prediction.formula_future import (
    UnknownPast,
    course_ahead,
    course_within,
    family_columns,
    read_new_data,
)
from tvpzoo.prediction.states import Span, States
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Equation
from tvpzoo.state.panel import EFFECTS, PanelBlock, PanelEquation
from tvpzoo.state.point import Draws


@dataclass(frozen=True, kw_only=True)
class Panel(OneSeries):
    """The structure of a panel. To the simulator, each group is a series under the same states."""

    refusals: ClassVar[Mapping[str, str]] = {
        **OneSeries.refusals,
        "lpds beyond one step": "lpds gives the joint density of a date's rows, which for a panel can "
        "be had one step ahead only. tz.backtest scores each group at any horizon.",
        "impute": "impute is for series. A panel has no row where a group's outcome is missing.",
    }

    design: PanelDesign

    def _heading(self) -> Overview:
        design = self.design
        effects = {True: ", with random effects", CORRELATED: ", with correlated effects"}
        groups = f"{len(design.groups):,} in {len(design.y):,} rows"
        groups += effects.get(self.signature["group_effects"], "")  # type: ignore[arg-type]
        lines = {"formula": design.formula.text, "groups": groups}
        return Overview("Time-varying panel regression", lines)

    def blocks(self, equations: Sequence[Equation]) -> list[Block]:
        """Return the one block."""
        return [PanelBlock([each for each in equations if isinstance(each, PanelEquation)])]

    def data(self, model: pm.Model) -> dict[str, xr.Dataset]:
        """Return the data by row, with each row's date and group."""
        design = self.design
        labels = {"time": design.time[design.date], "group": design.groups[design.group]}
        return self._data(model, "row", {name: ("row", each) for name, each in labels.items()})

    def outcomes(self) -> pd.DataFrame:
        """Return y by date and group, at the rows that the model has."""
        return self.design.outcomes()

    def series_of_rows(self, index: int) -> np.ndarray:
        """Return each row's group."""
        return self.design.group

    def _parameters(
        self, draws: Draws, span: Span, n: int, rng: np.random.Generator | None
    ) -> States:
        effects = {EFFECTS: draws[EFFECTS]} if EFFECTS in draws else {}
        return super()._parameters(draws, span, n, rng) | effects

    def predictor(self, draws: Draws) -> Floats:
        """Return x_i beta_t plus the offset and the group's effect, as (draw, row)."""
        effects = draws[EFFECTS][:, self.design.group] if EFFECTS in draws else 0.0
        return super().predictor(draws) + effects

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Labelled:
        """Return the mean of each group's outcome."""
        design = self.design
        if len(design.groups) > MOST_GROUPS_SHOWN:
            raise ValueError(
                f"plot.fit shows up to {MOST_GROUPS_SHOWN} groups, and this panel has {len(design.groups)}. "
                "For one group's predictor, sum the terms of tz.components(model, idata, group=...)."
            )
        by_row = self.likelihood.mean(self.predictor(draws)) * self.rows.extras.get("trials", 1.0)
        mean = np.full((len(by_row), len(design.time), len(design.groups)), np.nan)
        mean[:, design.date, design.group] = by_row
        return Labelled(mean, {"time": design.time, "series": design.groups.tolist()})

    def _rows_of(self, group: Hashable) -> np.ndarray:
        groups = self.design.groups
        if group is None:
            return self.design.complete
        if (group := joined(group)) not in groups:
            raise ValueError(f"There is no group {group!r}. {nearest(group, groups)}")
        return self.design.group == groups.get_loc(group)

    def _other_components(self, draws: Draws, mean: sparse.csr_array) -> dict[str, Floats]:
        others = super()._other_components(draws, mean)
        if EFFECTS in draws:
            member = sparse.eye_array(len(self.design.groups), format="csr")[self.design.group]
            others["group"] = ((mean @ member) @ draws[EFFECTS].T).T
        return others

    def _series(self, series: int) -> Design:
        return self.design.of_group(series)

    @property
    def _longest(self) -> Design:
        return self._series(int(np.bincount(self.design.group).argmax()))

    def look_ahead(self, horizon: int, new_data: Any, has_all_dates: bool) -> Outlook:
        """Return a course for each group that new_data names, or else for each that has the last date."""
        panel = self.design
        tokens = list(panel.formula.tokens)
        tables = split_by_group(new_data, panel.group_columns, panel.groups, tokens)
        are_named = tables is not None
        if tables is None:
            latest = panel.latest_groups()
            used = [*tokens, *family_columns(panel).values()]
            check_shared_rows(
                new_data,
                panel.group_columns,
                panel.groups[latest],
                used,
                panel.time_column,
                horizon,
            )
            tables = dict.fromkeys(latest, new_data)
        labels = panel.groups.tolist()
        courses: dict[Hashable, FormulaCourse] = {}
        left_out: dict[Hashable, UnknownPast] = {}
        returned = []
        first = None
        for g, table in tables.items():
            try:
                design = self._series(g)
                future = read_new_data(design, horizon, table)
                first = first or future
                if not future.frame.index.equals(first.frame.index):
                    raise ValueError(
                        "new_data has other dates than for the groups before. Give all the same."
                    )
                course, dates = course_ahead(
                    self.family, self.likelihood, design, future, has_all_dates
                )
            except ValueError as error:
                if (
                    are_named
                    or not isinstance(error, UnknownPast)
                    or len(left_out) + 1 == len(tables)
                ):
                    raise ValueError(f"For {panel.group_column} {labels[g]!r}: {error}") from None
                left_out[labels[g]] = error
            else:
                courses[labels[g]] = replace(course, group=g)
                returned.append(dates)
        if left_out:
            warn(
                f"The forecast leaves out {panel.group_column} {listing(map(repr, left_out))}. "
                f"For the first: {next(iter(left_out.values()))}"
            )
        assert first is not None
        observed = panel.frame[RESPONSE].notna().to_numpy()
        self._warn_of_dates(first, panel.dates[panel.stack.place[observed].max()])
        coords = {"group": pd.Index(list(courses))}
        return Outlook(list(courses.values()), first, np.all(returned, axis=0), coords)

    def courses_throughout(self) -> Sequence[FormulaCourse]:
        """Return a course for each group that has rows. Values that only feed its lags are kept."""
        courses = []
        for g in np.unique(self.design.group).tolist():
            feedback = self._feedback(g)
            design = feedback.design
            drawn = np.r_[np.zeros(design.first, bool), design.complete]
            y = np.where(drawn, np.nan, design.frame[RESPONSE].to_numpy(dtype=float))
            course = course_within(self.family, self.likelihood, feedback, 0, y, drawn)
            courses.append(replace(course, group=g))
        return courses

    def table(self, y: Floats) -> pd.DataFrame:
        """Return a long table, with the columns of the groups and of the dates."""
        panel = self.design
        tables = []
        for g, drawn in zip(np.unique(panel.group).tolist(), y.T, strict=True):
            design = self._feedback(g).design
            before = design.frame[RESPONSE].to_numpy(dtype=float)[: design.first]
            table = table_of(design, np.r_[before, drawn]).dropna(how="all")
            keys = {name: values.iloc[g] for name, values in panel.group_keys.items()}
            where = pd.DataFrame(keys | {panel.date_column: table.index}, table.index)
            tables.append(where.join(table.drop(columns=list(where), errors="ignore")))
        return pd.concat(tables, ignore_index=True)

    def origin_for(self, seen: int, row: int) -> int | None:
        """Return `seen`. A group whose lags would need an earlier origin is left out instead."""
        return None if self.excluded[row] else seen

    def can_forecast(self, seen: int, row: int) -> np.ndarray:
        """Mark the groups that have a row at this date, and whose lags are known or can be drawn."""
        design = self.design
        marks = np.zeros(len(design.groups), dtype=bool)
        for g in design.group[design.date == row].tolist():
            marks[g] = origins.earliest_draw(self._feedback(g), seen, row) == seen
        return marks

    def scored_together(self, series: Sequence[int]) -> list[list[int]]:
        """Score each group by itself, since a mean over draws cannot give the joint density of many."""
        return [[each] for each in series]
