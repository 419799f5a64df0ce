"""A VAR at one date, with its coefficients held at that date's values."""

import math
from collections.abc import Iterable, Sequence, Sized
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._checks import warn
from tvpzoo._compat import Fit
from tvpzoo._types import Dates
from tvpzoo.analysis.fits.system import chosen_dates, read_system, require_room
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.prediction.states import States
from tvpzoo.priors.default import Default

_SQUARINGS = 11
# Series in levels have a root near one, so that about half of the draws are explosive and none grows
# visibly. A result is spoilt only if such a share of the draws grows by such a factor within its horizon.
_HARMFUL = ((0.1, 2.0, "double"), (0.5, 1.2, "grow by a fifth"))


class Moment(NamedTuple):
    """A VAR at one date, by draw: [Phi_1 ... Phi_r], and the Cholesky factor of the covariance."""

    lags: Floats
    root: Floats

    def respond(self, impact: Floats, steps: int) -> Floats:
        """Return the responses, (draw, step, series, shock), to impacts, (draw, series, shock)."""
        n, q, size = self.lags.shape
        order = size // q
        # Newest first, so that the lags of each step are one slice.
        path = np.zeros((n, steps + order, q, impact.shape[2]))
        path[:, steps - 1] = impact
        with np.errstate(over="ignore", invalid="ignore"):
            for at in range(steps - 2, -1, -1) if order else ():
                path[:, at] = self.lags @ path[:, at + 1 : at + 1 + order].reshape(n, size, -1)
        return path[:, steps - 1 :: -1]

    def has_root_beyond(self, radius: float) -> np.ndarray:
        """Say whether the companion matrix has an eigenvalue of a larger modulus.

        A power with a norm under one shows that it has none, which spares most draws the eigenvalues.
        """
        n, q, size = self.lags.shape
        out = np.zeros(n, dtype=bool)
        if size == 0:
            return out
        companion = np.tile(np.eye(size, k=-q), (n, 1, 1))
        companion[:, :q] = self.lags
        open_draws = np.arange(n)
        power = companion / radius
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_SQUARINGS):
                power = power @ power
                undecided = ~(np.einsum("nij,nij->n", power, power) < 1.0)
                open_draws = open_draws[undecided]
                power = power[undecided]
        out[open_draws] = np.abs(np.linalg.eigvals(companion[open_draws])).max(axis=1) > radius
        return out


class Dynamics:
    """A fit of several series at some dates, by default the last."""

    def __init__(self, model: pm.Model, idata: Fit, dates: Dates | None, purpose: str) -> None:
        draws, self.states = read_system(model, idata, purpose)
        self.draws = draws
        self.purpose = purpose
        self.design = draws.structure.design
        self.positions = [len(draws.time) - 1] if dates is None else chosen_dates(draws, dates)
        self.series = self.design.series
        self.time = draws.time[self.positions]

    def at(self, position: int, states: States | None = None) -> Moment:
        """Return the VAR at a position among the fit's dates, or among those of other `states`."""
        B, root = self.draws.structure.error_root(
            self.states if states is None else states, position
        )
        return Moment(np.ascontiguousarray(B[..., self.design.lag_columns]), root)

    def label(self, position: int) -> str:
        """Return one of the fit's dates, for a message."""
        return self.design.calendar.label(self.draws.time[position])

    def errors(self) -> Floats:
        """y_t - B_t x_t at every date, as (draw, date, series)."""
        self.draws.require_all_dates(self.purpose)
        return self.draws.structure.errors(self.states)

    def explosive(self) -> xr.DataArray:
        """Say whether the VAR has a root outside the unit circle."""
        marks = np.column_stack([self.at(at).has_root_beyond(1.0) for at in self.positions])
        return self.draws.labelled(marks, "explosive", time=self.time)

    def resample(self, source: Ints) -> None:
        """Put the posterior draw that `source` names in the place of each."""
        if (source != np.arange(len(source))).any():
            self.states = {name: values[source] for name, values in self.states.items()}

    def labelled(
        self,
        by_date: Iterable[Floats],
        name: str,
        steps: int,
        sources: Sequence[Ints] = (),
        /,
        **coords: Sized,
    ) -> xr.DataArray:
        """Label a result by date, mark the explosive draws, and warn if they spoil it within `steps`.

        If the values are resampled, `sources` has by then each date's posterior draws.
        """
        shape = (self.draws.n, len(self.time), *map(len, coords.values()))
        require_room(math.prod(shape), self.purpose)
        out = np.empty(shape)
        for i, values in enumerate(by_date):
            if not np.isfinite(values).all():
                raise OverflowError(
                    "Explosive draws overflow at this horizon. Choose a shorter one."
                )
            out[:, i] = values
        marks = self.explosive()
        if sources:
            own = np.take_along_axis(marks.values.reshape(shape[:2]), np.column_stack(sources), 0)
            marks = marks.copy(data=own.reshape(marks.shape))
        self._warn_of_growth(marks.values.reshape(shape[:2]), steps, sources)
        names = [self.design.calendar.short_label(date) for date in self.time]
        result = self.draws.labelled(out, name, time=self.time, **coords)
        return result.assign_coords(explosive=marks, date=("time", names))

    def _warn_of_growth(self, marks: np.ndarray, steps: int, sources: Sequence[Ints]) -> None:
        """Warn at the most explosive date whose roots show in the bands. `marks` is (draw, date)."""
        shares = marks.mean(axis=0)
        for i in np.argsort(-shares) if steps > 1 else ():
            for least, factor, words in (each for each in _HARMFUL if shares[i] >= each[0]):
                grows = self.at(self.positions[i]).has_root_beyond(factor ** (1.0 / (steps - 1)))
                if (share := (grows[sources[i]] if sources else grows).mean()) >= least:
                    warn(
                        f"At {self.label(self.positions[i])}, {shares[i]:.1%} of the draws are "
                        f"explosive, and the roots of {share:.0%} make a response {words} within this "
                        "horizon. They are kept, and marked by the coordinate 'explosive'. Shorten "
                        f"the horizon, or {self.remedy()}."
                    )
                    return

    def remedy(self) -> str:
        """Return the ways that are still open to this model to have fewer explosive draws."""
        structure = self.draws.structure
        ways = [] if isinstance(structure.prior, Default) else ["use the default prior"]
        lags = int(self.design.intercept) + np.arange(len(self.series) * self.design.lags)
        if any(
            not slot.loading and np.isin(slot.columns[equation.arrangement.dynamic], lags).any()
            for equation, slot in zip(structure.equations, structure.slots, strict=True)
        ):
            ways.append("hold the lags' coefficients constant with static=")
        return ", or ".join([*ways, "difference any series that trends"])
