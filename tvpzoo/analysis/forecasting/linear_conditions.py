"""A scenario's conditions, each as bounds on a weighted sum of one series over some dates.

    lower <= sum_t w_t y_(t,i) <= upper

A value at one date has a single weight of 1 and equal bounds. The dates may begin in the data, as
those of this year's average do. Their part of the sum is then subtracted from the bounds.

A condition on an aggregated series is on its published values, each of which is such a sum itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats, Ints


class Form(NamedTuple):
    """A weighted sum of one series, which stands for its value, "mean" or "sum" over the `stated` steps.

    Step 0 is the first date of the forecast, and step -1 the last of the data. The steps increase. The
    stated steps of an aggregated series are the ends of its periods.
    """

    series: int
    steps: Ints
    weights: Floats
    how: str
    stated: Ints

    def past(self) -> "Form":
        """Return the terms of the sum that lie in the data. Their steps index the data from the end."""
        return self._replace(steps=self.steps[self.steps < 0], weights=self.weights[self.steps < 0])

    def ahead(self) -> "Form":
        """Return the terms of the sum that lie in the forecast."""
        later = self.steps >= 0
        return self._replace(steps=self.steps[later], weights=self.weights[later])


class Condition(NamedTuple):
    """Bounds on a form. They are equal for an exact condition, and infinite at an open end."""

    form: Form
    lower: float
    upper: float

    @property
    def is_exact(self) -> bool:
        """Whether the condition is a value, as opposed to a range."""
        return self.lower == self.upper


class Timeline(NamedTuple):
    """The dates of a model's data, followed by those of its forecast."""

    design: SeriesDesign
    future: pd.Index

    @property
    def dates(self) -> pd.Index:
        """Every date, of which the first is the step ``-len(design.frame)``."""
        return self.design.frame.index.append(self.future)

    def label(self, step: int) -> str:
        """Return the date of a step, for a message."""
        date = (self.design.frame.index if step < 0 else self.future)[step]
        return self.design.calendar.short_label(date)

    def name(self, form: Form) -> str:
        """Return a form in words, as "the mean of 'inf' from 2026Q1 to 2026Q4"."""
        series = self.design.series[form.series]
        ends = self.dates[len(self.design.frame) + form.stated[[0, -1]]]
        first, last = (self.design.period_label(series, date) for date in ends)
        words = f"{series!r} at {first}" if first == last else f"{series!r} from {first} to {last}"
        return words if form.how == "each" else f"the {form.how} of {words}"

    def period_ends(self, series: int, steps: Ints) -> Ints:
        """Return the step at which the period of each step ends. It may lie beyond the forecast."""
        name = self.design.series[series]
        if name not in self.design.aggregated:
            return steps
        published = self.design.period_ends(name, 0, len(self.design.frame))[-1]
        length = self.design.aggregated[name].length
        return steps + (published - len(self.design.frame) - steps) % length

    def forms(self, series: int, steps: Ints, how: str) -> list[Form]:
        """Return the weights of "each" value of a series at some steps, or of their "mean" or "sum"."""
        stated = np.unique(self.period_ends(series, steps))
        window = self.design.weights.get(series, np.ones(1))
        reached = stated[:, None] + np.arange(1 - len(window), 1)
        if stated[-1] >= len(self.future) or reached[0, 0] < -len(self.design.frame):
            raise ValueError(
                f"conditions ask for {self.design.series[series]!r} in a period that is not wholly "
                f"among the dates, which run from {self.label(-len(self.design.frame))} to the horizon "
                f"at {self.label(len(self.future) - 1)}. Raise the horizon, or drop that condition."
            )
        if how == "each":
            return [Form(series, own, window, how, own[-1:]) for own in reached]
        steps, place = np.unique(reached.ravel(), return_inverse=True)
        weights = np.bincount(place, np.tile(window, len(stated)))
        return [Form(series, steps, weights / (len(stated) if how == "mean" else 1), how, stated)]


def evaluate(forms: Sequence[Form], y: Floats) -> Floats:
    """Return the forms as (draw, form), from y as (draw, step, series)."""
    out = np.empty((len(y), len(forms)))
    for k, form in enumerate(forms):
        out[:, k] = y[:, form.steps, form.series] @ form.weights
    return out
