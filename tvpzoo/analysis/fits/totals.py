"""When two models' total log scores may be compared, and when their order is only simulation noise.

A log score is a density, so it depends on the units of the outcome: that of log(y) exceeds that of y
by log(y) at every date. Two totals can be compared only if they are of the same values at the same
dates. Each is also an estimate from posterior draws, so a small gap may change sign with the seed.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import listing

# A gap of fewer Monte Carlo errors is a tie. Two would be too few, as the errors are estimates too.
_ERRORS = 3.0


class Total(NamedTuple):
    """A sum of log scores, and its Monte Carlo standard error."""

    value: float
    mcse: float


def are_tied(first: Total, second: Total) -> bool:
    """Say whether two totals are so close that other seeds could put them in the other order."""
    return abs(first.value - second.value) <= _ERRORS * math.hypot(first.mcse, second.mcse)


def ties(totals: Mapping[Hashable, Total]) -> list[str]:
    """Describe each pair of neighbours in the ranking that are tied, from the best down."""
    ranked = sorted(totals.items(), key=lambda item: -item[1].value)
    return [
        f"{name!r} and {other!r} (a gap of {a.value - b.value:.2g}, with a standard error of "
        f"{math.hypot(a.mcse, b.mcse):.2g})"
        for (name, a), (other, b) in itertools.pairwise(ranked)
        if are_tied(a, b)
    ]


def tie_warning(pairs: list[str]) -> str | None:
    """Return the warning for some `ties`, or None if there is none."""
    if not pairs:
        return None
    return (
        "Some total log scores are within their Monte Carlo error, so another seed may reverse their "
        "order, whatever a p-value says. Take them as equal, or raise draws. They are those of "
        f"{listing(pairs, 4)}."
    )


@dataclass(frozen=True, eq=False)
class Scored:
    """What a total is the score of. It travels with the result, and `az.compare` consults it.

    `outcomes` has a row for each scored date and a column for each series or group, with NaN where
    none was scored. `name` is the outcome as the user wrote it. `horizon` is None if one date was
    left out, and otherwise how far ahead each was forecast.
    """

    outcomes: pd.DataFrame
    name: str
    horizon: int | None

    @classmethod
    def of(cls, outcomes: pd.DataFrame, horizon: int | None, name: str | None = None) -> "Scored":
        """Describe the scores of some outcomes, which by default are named by their columns."""
        return cls(outcomes, name or listing(outcomes.columns, 4), horizon)

    @property
    def method(self) -> str:
        """How each date was predicted."""
        if self.horizon is None:
            return "leaving one date out"
        return f"forecasting {self.horizon} step{'s' * (self.horizon > 1)} ahead"

    def obstacle(self, other: "Scored") -> str | None:
        """Return why these scores cannot be compared with others, or None if they can."""
        if self.horizon != other.horizon:
            return (
                f"one is scored by {self.method}, and the other by {other.method}. Score both in the "
                "same way."
            )
        dates, others = self.outcomes.index, other.outcomes.index
        if dates.tolist() != others.tolist():
            spans = [f"{len(d)} from {_label(d[0])} to {_label(d[-1])}" for d in (dates, others)]
            lone = next(iter(set(dates.tolist()) ^ set(others.tolist())))
            return (
                f"their dates differ: {spans[0]}, against {spans[1]}. Only one has {_label(lone)}. "
                "Build both on the same dates, as by dropping the first rows of the model with fewer "
                "lags, or pass both to one call of tz.lpds."
            )
        differs = _rows_that_differ(self.outcomes.to_numpy(float), other.outcomes.to_numpy(float))
        if not differs.any():
            return None
        if self.name == other.name:
            return (
                f"their values of {self.name} differ at {_label(dates[differs][0])}. Score both on "
                "the same data."
            )
        return (
            f"one scores {self.name} and the other {other.name}, and a density depends on its outcome. "
            "If these are transforms of one column, score both by tz.lpds(..., original_units=True)."
        )

    @staticmethod
    def review(results: Mapping[Hashable, tuple["Scored", float, float]]) -> str | None:
        """Refuse results that cannot be compared, and return any warning about the others.

        Each is what was scored, the total, and its Monte Carlo error.
        """
        (first_name, (first, _, _)), *others = results.items()
        for name, (scored, _, _) in others:
            if (obstacle := first.obstacle(scored)) is not None:
                raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {obstacle}")
        return tie_warning(ties({name: Total(*each[1:]) for name, each in results.items()}))


def _label(date: Hashable) -> str:
    return str(date).removesuffix(" 00:00:00")


def _rows_that_differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mark the dates whose values differ. A joint density does not depend on the series' order."""
    width = max(first.shape[1], second.shape[1])
    first, second = (
        np.sort(np.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=np.nan), axis=1)
        for each in (first, second)
    )
    rounding = 1e-9 * np.nanmax(np.abs(first), initial=0.0)
    return ~np.isclose(first, second, 0.0, rounding, equal_nan=True).all(axis=1)
