"""Impulse responses of a VAR, and what follows from them.

Each is computed with the coefficients held at their values on the date of the shock.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._checks import choice, count, flag, nearest, warn
from tvpzoo._compat import Fit
from tvpzoo.analysis.fit import Draws
from tvpzoo.analysis.system import chosen_dates, drawn_states, reduced_form


class _Dynamics:
    """A VAR's lag matrices and impacts, one date at a time."""

    def __init__(self, model: pm.Model, idata: Fit, dates: Any, purpose: str) -> None:
        self.draws = draws = Draws(model, idata)
        self.states, self.design = drawn_states(draws, purpose), draws.structure.design
        if self.design.lags == 0:
            raise ValueError(
                f"{purpose} needs a model with lags, and this one has none. See tz.covariance."
            )
        self.positions = [len(draws.time) - 1] if dates is None else chosen_dates(draws, dates)
        self.series, self.time = self.design.series, draws.time[self.positions]

    def _lags(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        """[Phi_1 ... Phi_r] side by side, and A."""
        B, A = reduced_form(self.draws.structure, self.states, at)
        first = int(self.design.intercept)
        return B[..., first : first + len(self.series) * self.design.lags], A

    def explosive(self) -> xr.DataArray:
        """Whether the companion matrix has a root outside the unit circle."""
        q, size = len(self.series), len(self.series) * self.design.lags
        companion = np.tile(np.eye(size, k=-q), (self.draws.n, 1, 1))
        out = np.empty((self.draws.n, len(self.time)), dtype=bool)
        for i, at in enumerate(self.positions):
            companion[:, :q] = self._lags(at)[0]
            out[:, i] = np.abs(np.linalg.eigvals(companion)).max(axis=1) > 1.0
        return self.draws.labelled(out, "explosive", time=self.time)

    def responses(self, steps: int, method: str, unit: bool) -> Iterator[np.ndarray]:
        """By date, as (draw, step, series, shock)."""
        choice("method", method, ("cholesky", "generalized", "generalised"))
        for at in self.positions:
            lags, A = self._lags(at)
            root = A * np.sqrt(self.states["variance"][:, None, :, at])
            q, size = lags.shape[1:]
            state = np.concatenate([root, np.zeros((len(root), size - q, q))], axis=1)
            chosen = np.empty((len(root), steps, q, q))
            for step in range(steps):
                chosen[:, step] = state[:, :q]
                state = np.concatenate([lags @ state, state[:, :-q]], axis=1)
            if method != "cholesky":  # Pesaran and Shin (1998): the impact is Sigma e_j / sd_j
                direction = root / np.linalg.norm(root, axis=2, keepdims=True)
                chosen = chosen @ direction.transpose(0, 2, 1)[:, None]
            if unit:
                chosen = chosen / np.einsum("nii->ni", chosen[:, 0])[:, None, None]
            yield chosen

    def shares(self, horizon: int, method: str) -> Iterator[np.ndarray]:
        """By date: each shock's share of the forecast error variance. Each series' sum to one."""
        for chosen in self.responses(count("horizon", horizon), method, False):
            variance = np.cumsum(chosen**2, axis=1)
            yield variance / variance.sum(axis=3, keepdims=True)

    def labelled(self, by_date: Iterator[np.ndarray], name: str, **coords: Any) -> xr.DataArray:
        """With the draws that are explosive marked, and a warning if there are any."""
        out = np.empty((self.draws.n, len(self.time), *map(len, coords.values())))
        for i, values in enumerate(by_date):
            out[:, i] = values
        if not np.isfinite(out).all():
            raise OverflowError("Explosive draws overflow at this horizon. Choose a shorter one.")
        marks = self.explosive()
        if marks.any():
            share = marks.mean(("chain", "draw")).values
            warn(
                f"Up to {share.max():.1%} of the draws are explosive (at "
                f"{self.design.calendar.label(self.time[share.argmax()])}). They are kept, and "
                "marked by the coordinate 'explosive'."
            )
        return self.draws.labelled(out, name, time=self.time, **coords).assign_coords(
            explosive=marks
        )


def irf(
    model: pm.Model,
    idata: Fit,
    horizon: int = 20,
    *,
    dates: Any = None,
    shock: Any = None,
    method: str = "cholesky",
    size: str = "sd",
    cumulative: bool = False,
) -> xr.DataArray:
    """Impulse responses, with the coefficients held at their values on the date of the shock.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models.var`.
    idata : fit
        Its fit.
    horizon : int
        The last step. Step 0 is the impact.
    dates : date, list of dates or "all", optional
        When the shock hits. By default, at the last date.
    shock : str or list of str, optional
        Whose shocks. By default every series'.
    method : {"cholesky", "generalized"}
        Recursive in the order of the series, or Pesaran and Shin's.
    size : {"sd", "unit"}
        One standard deviation at that date, or what moves the shocked series by 1 on impact.
    cumulative : bool
        Whether to sum over the steps.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, horizon, series, shock). Explosive draws are kept, and marked by
        the coordinate ``explosive``.
    """
    var = _Dynamics(model, idata, dates, "irf")
    shocks = var.series if shock is None else [shock] if np.ndim(shock) == 0 else list(shock)
    for name in shocks:
        if name not in var.series:
            raise ValueError(
                f"shock has {name!r}, which is not a series. {nearest(name, var.series)}"
            )
    columns, steps = [var.series.index(name) for name in shocks], count("horizon", horizon, 0) + 1
    unit, summed = choice("size", size, ("sd", "unit")) == "unit", flag("cumulative", cumulative)
    responses = (chosen[..., columns] for chosen in var.responses(steps, method, unit))
    by_date = (values.cumsum(axis=1) if summed else values for values in responses)
    return var.labelled(by_date, "irf", horizon=np.arange(steps), series=var.series, shock=shocks)


def fevd(
    model: pm.Model, idata: Fit, horizon: int = 20, *, dates: Any = None, method: str = "cholesky"
) -> xr.DataArray:
    """Each shock's share of each series' forecast error variance.

    Parameters
    ----------
    model, idata, dates, method
        As for `irf`. Generalized shares are rescaled to sum to one.
    horizon : int
        The longest forecast. Horizon 1 has only the impact.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, horizon, series, shock), with the coordinate ``explosive``.
    """
    var, steps = _Dynamics(model, idata, dates, "fevd"), np.arange(1, count("horizon", horizon) + 1)
    return var.labelled(
        var.shares(horizon, method), "fevd", horizon=steps, series=var.series, shock=var.series
    )


def connectedness(
    model: pm.Model,
    idata: Fit,
    horizon: int = 10,
    *,
    dates: Any = "all",
    method: str = "generalized",
) -> xr.Dataset:
    """Diebold and Yilmaz's measures of spillover, in percent.

    Parameters
    ----------
    model, idata, dates, method
        As for `irf`.
    horizon : int
        Of the variance decomposition.

    Returns
    -------
    xarray.Dataset
        ``from`` is the share of a series' forecast error variance that others' shocks cause, ``to``
        the sum of the shares that its shock causes in others, and ``net`` is ``to - from``; each
        over (chain, draw, time, series). ``total`` is the mean of ``from`` over the series.
    """
    var = _Dynamics(model, idata, dates, "connectedness")
    across = (
        100.0 * s[:, -1] * (1.0 - np.eye(len(var.series))) for s in var.shares(horizon, method)
    )
    sums = (np.stack([table.sum(axis=1), table.sum(axis=2)], axis=1) for table in across)
    out = var.labelled(sums, "share", way=["to", "from"], series=var.series).to_dataset("way")
    return out.assign(net=out["to"] - out["from"], total=out["from"].mean("series"))


def explosive(model: pm.Model, idata: Fit, *, dates: Any = "all") -> xr.DataArray:
    """The share of draws in which the VAR has a root outside the unit circle.

    Parameters
    ----------
    model, idata, dates
        As for `irf`.

    Returns
    -------
    xarray.DataArray
        Over time.
    """
    return _Dynamics(model, idata, dates, "explosive").explosive().mean(("chain", "draw"))
