"""Each draw's coefficients and volatilities after its last date."""

import numpy as np

from tvpzoo._memory import require_memory
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.analysis.fits.system import stack_rows
from tvpzoo.models.structure import Structure
from tvpzoo.state.factors import LOADINGS
from tvpzoo.state.point import Draws


def future_states(
    structure: Structure, draws: Draws, horizon: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """beta_t, and loading_t if there is one, over the horizon."""
    states: dict[str, np.ndarray] = {}
    for equation, slot in zip(structure.equations, structure.slots, strict=True):
        name = slot.name("beta_t")
        c = equation.coefficients
        if name not in states:
            states[name] = np.repeat(draws[name][..., -1:, :], horizon, axis=-2)
        root = np.sqrt(slot.take(draws[slot.name("theta")]))[:, None, c.dynamic]
        steps = (
            root
            * c.increments.future_sd(draws, rng, horizon)
            * rng.standard_normal((len(root), horizon, equation.d))
        )
        target = states[name] if slot.row is None else states[name][:, slot.row]
        target[..., slot.columns[c.dynamic]] += steps.cumsum(axis=1)
    return states


def future_system(
    structure: Structure, draws: Draws, horizon: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """All that `fits.system.reduced_form` reads, with D as "variance"."""
    states = future_states(structure, draws, horizon, rng)
    noises = [noise.future(draws, rng, horizon) for noise in structure.noises]
    states["variance"] = stack_rows(noises, len(states["beta_t"]), horizon)
    return states | ({LOADINGS: draws[LOADINGS]} if LOADINGS in draws else {})


def require_room_ahead(draws: Posterior, steps: int, outcomes: int) -> None:
    """Refuse a forecast whose coefficients and so many outcomes for each step do not fit in memory."""
    per_step = 3 * draws["beta_t"][0, ..., -1, :].size + 4 * outcomes
    require_memory(
        8 * draws.n * steps * per_step,
        f"A forecast with a horizon of {steps:,}",
        "Shorten it, or pass fewer draws, as idata.sel(draw=slice(None, None, 10)).",
    )
