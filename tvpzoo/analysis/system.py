"""A multivariate model's states in one form: y_t = B_t x_t + A_t eta_t, eta_t ~ N(0, diag(D_t))."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpzoo.analysis.fit import Draws
from tvpzoo.models.structure import Structure


def reduced_form(
    structure: Structure, states: Mapping[str, np.ndarray], at: int
) -> tuple[np.ndarray, np.ndarray]:
    """B (draw, series, regressor) and A (draw, series, shock) at one position in time."""
    beta, k = states["beta_t"][:, :, at], len(structure.design.names)
    identity = np.eye(beta.shape[1])
    if structure.form == "reduced":
        return beta, identity + states["loading_t"][:, :, at]
    A = np.tile(identity, (len(beta), 1, 1))
    for i in range(1, len(identity)):  # forward substitution keeps the zeros exact
        A[:, i] += np.einsum("nk,nkj->nj", beta[:, i, k : k + i], A[:, :i])
    return A @ beta[..., :k], A


def stack_rows(variances: list[np.ndarray], n: int, length: int) -> np.ndarray:
    """Each row's variance, as one (draw, series, time)."""
    return np.stack([np.broadcast_to(variance, (n, length)) for variance in variances], axis=1)


def drawn_states(draws: Draws, purpose: str) -> dict[str, np.ndarray]:
    """beta_t, loading_t if there is one, and D as "variance", each (draw, series, time, ...)."""
    if draws.structure.form == "single":
        raise ValueError(
            f"{purpose} needs a multivariate model, from tz.models.var or cholesky_sv."
        )
    states = {
        name: draws[name] for name in ("beta_t", "loading_t") if name in draws or name == "beta_t"
    }
    variances = [e.likelihood.noise.drawn(draws) for e in draws.structure.own_rows]
    return states | {"variance": stack_rows(variances, draws.n, len(draws.time))}


def chosen_dates(draws: Draws, dates: Any) -> list[int]:
    """Positions among the fit's dates, from one date, several or "all"."""
    if isinstance(dates, str) and dates == "all":
        return list(range(len(draws.time)))
    if isinstance(dates, str) or np.ndim(dates) == 0:
        dates = [dates]
    if len(dates) == 0:
        raise ValueError("dates is empty. Name at least one date, or pass 'all'.")
    calendar = draws.structure.design.calendar
    return list(dict.fromkeys(calendar.locate(draws.time, date, "dates") for date in dates))
