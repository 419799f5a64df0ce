"""`tz.connectedness`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import choice, number
from tvpzoo._compat import Fit
from tvpzoo._limits import size_of
from tvpzoo._memory import require_memory
from tvpzoo._types import Dates
from tvpzoo.analysis.multivariate.dynamics import Dynamics, Moment
from tvpzoo.analysis.multivariate.identify import Generalized, Scheme
from tvpzoo.kernels.compiler import Floats

_PIECE = 2_000_000  # responses held at once


def _bands(periods: Sequence[float], steps: int) -> dict[str, Floats]:
    """Return for each band the K with which a' K a integrates |sum_h a_h exp(-i w h)|^2 over it."""
    cuts = [number("periods", each, 2.0) for each in np.ravel(periods).tolist()]
    if not cuts or sorted(set(cuts)) != cuts:
        raise ValueError(
            f"periods must be increasing lengths of cycles, as [6, 32], not {periods!r}."
        )
    if steps < cuts[-1]:
        raise ValueError(
            f"horizon={steps} is too short to tell cycles of {cuts[-1]:g} periods apart. Raise it."
        )
    size = 8 * steps**2 * (len(cuts) + 6)
    require_memory(size, f"With horizon={steps}, the filters for periods", "Shorten the horizon.")
    apart = np.subtract.outer(np.arange(steps), np.arange(steps))
    bands = {}
    for short, long in zip([2.0, *cuts], [*cuts, math.inf], strict=True):
        name = f"over {short:g}" if long == math.inf else f"{short:g} to {long:g}"
        bands[name] = 2 / short * np.sinc(2 / short * apart) - 2 / long * np.sinc(2 / long * apart)
    return bands


def _shares(moment: Moment, impact: Floats, steps: int, bands: Sequence[Floats]) -> Floats:
    """Return the variance shares in percent, as (draw, band, series, shock).

    Each series' shares sum to 100 over the bands and shocks.
    """
    n, q, _ = impact.shape
    out = np.empty((n, max(len(bands), 1), q, q))
    size = max(_PIECE // (steps * q * q), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, n, size):
            some = slice(start, start + size)
            responses = Moment(moment.lags[some], moment.root[some]).respond(impact[some], steps)
            responses = responses.reshape(-1, steps, q * q)
            for b, filtered in enumerate([K @ responses for K in bands] or [responses]):
                out[some, b] = np.einsum("nhk,nhk->nk", filtered, responses).reshape(-1, q, q)
        return 100.0 * out / out.sum(axis=(1, 3), keepdims=True)


@shows_its_call
def connectedness(
    model: pm.Model,
    idata: Fit,
    horizon: int | None = None,
    *,
    dates: Dates | None = "all",
    method: str = "generalized",
    periods: Sequence[float] | None = None,
) -> xr.Dataset:
    """Diebold and Yilmaz's measures of spillover, in percent.

    Parameters
    ----------
    model, idata, dates
        As for `irf`. Without lags, the measures are those of the covariance.
    horizon : int, optional
        Of the variance decomposition. By default 10, or 100 with ``periods``.
    method : {"generalized", "cholesky"}
        As for `irf`.
    periods : list of float, optional
        Lengths of cycles, in dates, at which to split every measure (Baruník and Křehlík 2018).
        Each then has a dimension ``band``, and its sum over the bands is the whole.

    Returns
    -------
    xarray.Dataset
        ``from`` is the share of a series' forecast error variance that others' shocks cause, ``to``
        the sum of the shares that its shock causes in others, and ``net`` is ``to - from``; each
        over (chain, draw, time, series). ``total`` is the mean of ``from`` over the series.

        Two more are posterior means. ``table`` (time, series, column) has the share that each
        series gets from each shock, and then "from", "to" and "net". ``pairwise`` (time, series,
        other) is what a series sends to the other, less what it gets from it.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> idata = tz.sample(model)
    >>> table = tz.connectedness(model, idata)["table"].mean("time").to_pandas()
    >>> by_band = tz.connectedness(model, idata, dates="2008Q4", periods=[6, 32])["total"]
    """
    var = Dynamics(model, idata, dates, "connectedness")
    steps = (10 if periods is None else 100) if horizon is None else size_of("horizon", horizon)
    choice("method", method, ("generalized", "generalised", "cholesky"))
    scheme = (Scheme if method == "cholesky" else Generalized)(var.series)
    bands = {} if periods is None else _bands(periods, steps)
    steps = steps if var.design.lags else 1
    filters = [K[:steps, :steps] for K in bands.values()]
    others = 1.0 - np.eye(len(var.series))
    means = []

    def sums() -> Iterator[Floats]:
        for position in var.positions:
            moment = var.at(position)
            shares = _shares(moment, scheme.impacts(moment).values, steps, filters)
            means.append(shares.mean(axis=0))
            shares *= others
            yield np.stack([shares.sum(axis=2), shares.sum(axis=3)], axis=1)

    labels = {"way": ["to", "from"], "band": list(bands) or ["all"], "series": var.series}
    out = var.labelled(sums(), "share", steps, **labels).to_dataset("way")
    out = out.assign(net=out["to"] - out["from"], total=out["from"].mean("series"))
    table = np.array(means)
    margins = [
        out[name].mean(("chain", "draw")).values[..., None] for name in ("from", "to", "net")
    ]
    dims = ("time", "band", "series")
    out["table"] = (*dims, "column"), np.concatenate([table, *margins], axis=-1)
    out["pairwise"] = (*dims, "other"), table.swapaxes(-1, -2) - table
    out = out.assign_coords(column=[*var.series, "from", "to", "net"], other=var.series)
    return out if bands else out.squeeze("band", drop=True)
