"""A multivariate model's states in one form: y_t = B_t x_t + A_t eta_t, eta_t ~ N(0, diag(D_t)).

With factors, eta_t has the series' own shocks and then the factors, and A_t is [I, loadings].
"""

from collections.abc import Iterable, Mapping

import numpy as np

from tvpzoo._memory import available_memory
from tvpzoo._types import Dates
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.models.structure import Structure
from tvpzoo.state.factors import LOADINGS


def reduced_form(
    structure: Structure, states: Mapping[str, np.ndarray], at: int
) -> tuple[np.ndarray, np.ndarray]:
    """B (draw, series, regressor) and A (draw, series, shock) at one position in time."""
    beta = states["beta_t"][:, :, at]
    k = len(structure.several.names)
    identity = np.eye(beta.shape[1])
    if structure.form == "reduced":
        return beta, identity + states["loading_t"][:, :, at]
    A = np.tile(identity, (len(beta), 1, 1))
    if structure.form == "factor":
        return beta, np.concatenate([A, states[LOADINGS]], axis=2)
    for i in range(1, len(identity)):  # forward substitution keeps the zeros exact
        A[:, i] += np.einsum("nk,nkj->nj", beta[:, i, k : k + i], A[:, :i])
    return A @ beta[..., :k], A


def error_root(
    structure: Structure, states: Mapping[str, np.ndarray], at: int
) -> tuple[np.ndarray, np.ndarray]:
    """B, and the lower Cholesky factor of the errors' covariance, (draw, series, series)."""
    B, A = reduced_form(structure, states, at)
    root = A * np.sqrt(states["variance"][:, None, :, at])
    if root.shape[2] > root.shape[1]:
        root = np.linalg.cholesky(root @ root.transpose(0, 2, 1))
    return B, root


def stack_rows(variances: list[np.ndarray], n: int, length: int) -> np.ndarray:
    """Each shock's variance, as one (draw, shock, time)."""
    return np.stack([np.broadcast_to(variance, (n, length)) for variance in variances], axis=1)


def drawn_states(draws: Posterior, purpose: str) -> dict[str, np.ndarray]:
    """beta_t, any loadings, and D as "variance", each (draw, series, time, ...)."""
    if draws.structure.form == "single":
        raise ValueError(
            f"{purpose} needs a multivariate model, from tz.models.var, cholesky_sv or factor_sv."
        )
    states = {"beta_t": draws["beta_t"]}
    states |= {name: draws[name] for name in ("loading_t", LOADINGS) if name in draws}
    variances = [noise.drawn(draws) for noise in draws.structure.noises]
    return states | {"variance": stack_rows(variances, draws.n, len(draws.time))}


def chosen_dates(draws: Posterior, dates: Dates) -> list[int]:
    """Positions among the fit's dates, from one date, several or "all"."""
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
