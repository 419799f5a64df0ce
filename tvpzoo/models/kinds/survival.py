"""Durations, as a Poisson panel of subjects by intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._checks import number
from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.models.dated import Labelled
from tvpzoo.models.display import Overview
from tvpzoo.models.kinds.panel import Panel
from tvpzoo.state.point import Draws

_NOT_DATES = (
    "A survival model's intervals are not dates to forecast. Compare such models by subject, with "
    "tz.log_likelihood and az.loo."
)


@dataclass(frozen=True, kw_only=True)
class Survival(Panel):
    """The structure of a survival model. Its unit of observation is the subject."""

    refusals: ClassVar[Mapping[str, str]] = {
        **{name: why for name, why in Panel.refusals.items() if name != "survival_curves"},
        **dict.fromkeys(("loo", "lpds", "lpds beyond one step", "backtest"), _NOT_DATES),
        **dict.fromkeys(
            ("plot.fit", "plot.residuals"), "{} is not for durations. See tz.plot.survival."
        ),
        **dict.fromkeys(
            ("filtered", "impact"),
            "{} is for calendar dates, and a survival model's intervals are of the duration.",
        ),
        "check": "check is for dated outcomes, whose errors can be outliers or persist. Durations have none.",
        "impute": "impute is for series. For censored durations, see tz.survival_curves.",
        "forecast": "A survival model has no later dates. Predict with tz.survival_curves.",
        "simulate": "simulate cannot draw durations, since the model does not say how they are censored.",
    }

    design: SurvivalDesign

    def _heading(self) -> Overview:
        design = self.design
        edges = design.edges
        lines = {
            "formula": design.formula.text,
            "dates": f"{len(edges) - 1} intervals of the duration, from {edges[0]:g} to {edges[-1]:g}",
            "family": "piecewise exponential" + ", with grouped times" * design.grouped,
            "subjects": f"{len(design.event):,}, of which {int(design.event.sum()):,} had the event",
        }
        return Overview("Survival model with time-varying effects", lines)

    def places_of(self, index: int, dates: Any, argument: str) -> np.ndarray:
        """Return the interval that starts at a duration or contains it, or all those of a slice."""
        edges = self.design.edges
        ends = [dates, dates]
        if isinstance(dates, slice):
            ends = [dates.start or 0.0, edges[-1] if dates.stop is None else dates.stop]
        for end in ends:
            if not edges[0] <= number(argument, end) <= edges[-1]:
                raise ValueError(
                    f"{argument} has {end!r}, but the durations run from {edges[0]:g} to {edges[-1]:g}."
                )
        first, last = np.sort(np.searchsorted(edges[1:-1], ends, "right"))
        return np.arange(first, last + 1)

    def check_fit(self, model: pm.Model, posterior: xr.Dataset) -> None:
        """A log hazard has no units that could defeat its prior."""

    def log_likelihood(self, model: pm.Model, draws: Draws) -> Labelled:
        """Return the log density of each subject's duration, or the probability of outliving it."""
        design = self.design
        values = self._log_densities(draws)
        if not design.grouped:  # the Poisson's density has the factor exposure^y
            values = values - self.rows.y * self.rows.offset
        by_subject = np.zeros((len(design.groups), len(values)))
        np.add.at(by_subject, design.group, values.T)
        return Labelled(by_subject.T, {"subject": design.groups})
