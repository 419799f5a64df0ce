"""Reads the fit of a multivariate model, for the analysis of its covariance and its shocks."""

from collections.abc import Iterable

import numpy as np
import pymc as pm

from tvpzoo._checks import warn
from tvpzoo._compat import Fit
from tvpzoo._memory import available_memory
from tvpzoo._types import Dates
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.models.dated import dated
from tvpzoo.models.kinds.system import System
from tvpzoo.prediction.simulator import MOST
from tvpzoo.prediction.states import Span, States

_FEW = 0.01  # the share of draws whose replacement needs no warning


def read_several_series(model: pm.Model, idata: Fit, operation: str) -> Posterior[System]:
    """Read a fit for one of the operations that need several series."""
    structure = dated(model, operation)
    assert isinstance(structure, System)
    return Posterior(model, idata, structure)


def read_system(model: pm.Model, idata: Fit, operation: str) -> tuple[Posterior[System], States]:
    """Return the fit, and its states at the dates that it kept, with each shock's variance as D.

    A Student-t shock has a variance only if nu is above 2. The other draws are replaced by copies of
    those in which all have one, so the results are given that the covariance exists.
    """
    draws = read_several_series(model, idata, operation)
    structure = draws.structure
    states = structure.states(draws, Span(len(structure.design.time), len(draws.time)))
    ratios = structure.variance_ratios(draws, draws.n)
    states["variance"] *= ratios[..., None]
    lacking = ~np.isfinite(ratios).all(axis=1)
    if not lacking.any():
        return draws, states
    series = structure.design.series[int(np.isinf(ratios).sum(axis=0).argmax())]
    problem = (
        f"In {lacking.mean():.0%} of the draws a Student-t shock, most often that of {series!r}, has "
        "nu of 2 or less, and so no variance."
    )
    advice = "Use sv=True, or fix nu above 2, as family=tz.families.StudentT(nu=4)."
    if lacking.mean() > MOST:
        raise ValueError(f"{problem} {operation} needs one. {advice}")
    if lacking.mean() > _FEW:
        warn(f"{problem} For {operation} they are replaced by copies of other draws. {advice}")
    source = np.arange(draws.n)
    others = source[~lacking]
    source[lacking] = others[np.linspace(0, len(others) - 1, lacking.sum()).astype(int)]
    return draws, {name: values[source] for name, values in states.items()}


def chosen_dates(draws: Posterior[System], dates: Dates) -> list[int]:
    """Return positions among the fit's dates, from one date, several or "all"."""
    if isinstance(dates, str) and dates == "all":
        return list(range(len(draws.time)))
    if isinstance(dates, str) or not isinstance(dates, Iterable) or getattr(dates, "ndim", 1) == 0:
        named = [dates]
    else:
        named = list(dates)
    if not named:
        raise ValueError("dates is empty. Name at least one date, or pass 'all'.")
    design = draws.structure.design
    dropped = len(design.time) - len(draws.time)
    positions = [design.calendar.locate(design.time, date, "dates") - dropped for date in named]
    if min(positions) < 0:
        raise ValueError(
            f"dates has {named[int(np.argmin(positions))]!r}, but idata kept only the last "
            "date, as with paths='last'. Sample again with paths='all'."
        )
    return list(dict.fromkeys(positions))


def require_room(numbers: int, purpose: str) -> None:
    """Refuse a result that would take over half of the free memory."""
    if 16 * numbers > (free := available_memory()):
        raise MemoryError(
            f"The result of {purpose} would take {8 * numbers / 1e9:,.1f} GB, and {free / 1e9:.1f} GB "
            "of memory is free. Ask for fewer dates or shocks, or a shorter horizon, or pass fewer draws, as "
            "idata.sel(draw=slice(None, None, 10))."
        )
