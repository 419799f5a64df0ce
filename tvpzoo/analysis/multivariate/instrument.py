"""An external instrument (Mertens and Ravn 2013; Stock and Watson 2018).

If z is correlated with one shock and no other, that shock's impact is proportional to b = Cov(errors,
z). We take b to be the same at every date, so it may come from part of the sample. Each date's
Sigma then gives the size: P = b / sqrt(b' Sigma^-1 b).
"""

from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.analysis.multivariate.dynamics import Dynamics, Moment
from tvpzoo.analysis.multivariate.identify import Impacts, Scheme
from tvpzoo.data.dated import places, read_dated
from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats

_LEAST_DATES = 10
_WEAK = 10.0  # the first-stage F


def _at_the_models_dates(instrument: Any, design: SeriesDesign) -> Floats:
    """NaN where it is not known."""
    if isinstance(instrument, np.ndarray | list | tuple):
        instrument = pd.Series(np.asarray(instrument, dtype=float).squeeze())
    table, dates = read_dated(instrument, "instrument", design.calendar)
    if table.shape[1] != 1:
        raise ValueError(f"instrument must be one column besides its dates, not {list(table)}.")
    values = table.iloc[:, 0].to_numpy()
    T = len(design.time)
    if np.isinf(values).any():
        raise ValueError("instrument has infinite values. Use NaN where it is not known.")
    if (
        dates is None
        and not isinstance(design.time, pd.DatetimeIndex)
        and design.frame.index[0] == 0
    ):
        index = getattr(instrument, "index", None)  # rows that are numbered, as the data's are
        dates = index if isinstance(index, pd.Index) and index[0] > 0 else None
    if dates is None:
        if len(values) not in (T, T + design.lags):
            raise ValueError(
                f"instrument has {len(values)} values and no dates, and the data have "
                f"{T + design.lags} rows. Give it dates, or NaN where it is not known."
            )
        return values[-T:]
    at = places(dates, design.time, design.calendar, "instrument")
    z = np.full(T, np.nan)
    z[at[at >= 0]] = values[at >= 0]
    return z


class InstrumentScheme(Scheme):
    """The one shock raises the series `anchor` on impact.

    Each draw weights the dates by a Bayesian bootstrap, so the bands include the doubt about b.
    """

    def __init__(
        self, var: Dynamics, instrument: Any, anchor: str, rng: np.random.Generator
    ) -> None:
        self.shocks = [anchor]
        self.anchors = [i := var.series.index(anchor)]
        z = _at_the_models_dates(instrument, var.design)
        known = ~np.isnan(z)
        self.dates = int(known.sum())
        if self.dates < _LEAST_DATES:
            raise ValueError(
                f"instrument has {self.dates or 'no'} dates in common with the model, which runs from "
                f"{var.design.label(0)} to {var.design.label(-1)}. It needs {_LEAST_DATES}."
            )
        z = z[known] - z[known].mean()
        if np.ptp(z) == 0.0:
            raise ValueError(
                "instrument is constant over the model's dates, so it identifies nothing."
            )
        errors = var.errors()[:, known]
        weights = rng.dirichlet(np.ones(len(z)), len(errors))
        b = np.einsum("nt,nti->ni", weights * (z - weights @ z[:, None]), errors)
        self.direction = (b * np.sign(b[:, i : i + 1]))[..., None]
        own = errors[..., i] - errors[..., i].mean(axis=1, keepdims=True)
        left = own - np.outer(own @ z / (z @ z), z)
        self.strength = float(np.median((own @ z) ** 2 / (left**2 @ z**2)))  # White's errors
        if self.strength < _WEAK:
            warn(
                f"The instrument is weak for {anchor!r}: its first-stage F is {self.strength:.1f} over "
                f"{self.dates} dates. Below {_WEAK:g}, the responses and their bands can mislead. "
                "Check that shock= names the series that it moves, or use a longer or stronger one."
            )

    def impacts(self, moment: Moment) -> Impacts:
        """Return the impact at one date of the shock that the instrument identifies."""
        size = np.linalg.norm(np.linalg.solve(moment.root, self.direction), axis=1, keepdims=True)
        return Impacts.everywhere(self.direction / size)

    def report(self) -> dict[str, tuple[str, list[float]] | float]:
        """The instrument's strength, and how many dates it covers."""
        return {"first_stage_f": self.strength, "instrument_dates": self.dates}
