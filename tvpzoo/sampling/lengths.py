"""How many draws a chain keeps, how long it tunes, and how many sweeps it may make for each draw."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm

from tvpzoo._checks import count, warn
from tvpzoo._limits import check_length, size_of
from tvpzoo._memory import available_memory
from tvpzoo.sampling.chain import Plan, kept_values
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.result import draw_shape
from tvpzoo.state.incomplete import Incomplete

_DRAWS = 1000
_TUNE, _SHORT_TUNE = 200, 300  # draws: at the usual thin or a given one, and at a smaller one
_COMFORTABLE_BYTES, _MOST_BYTES = 1e9, 2.5e9
_PANEL_ROWS = 100_000  # visited for one draw
_ENOUGH_TO_JUDGE = 1600  # draws of all chains, in which an ESS of 400 is far from independence
_BUDGET = 6.4  # times the usual thin


class Lengths(NamedTuple):
    """The lengths that a user has asked for. None leaves one to `sized`."""

    draws: int | None = None
    tune: int | None = None
    thin: int | None = None
    max_sweeps: int | None = None

    def check(self) -> None:
        """Refuse a length that is no whole number in range, and name one that has no effect."""
        for name, value in self._asdict().items():
            if value is not None:
                count(name, value, int(name != "tune"))
        check_length(1, self.tune or 0, self.thin or 1)  # too many draws are refused by their size
        if self.max_sweeps is not None:
            size_of("max_sweeps", self.max_sweeps, kind="sweeps")
            if self.thin is not None:
                warn(
                    "max_sweeps is not used, because thin fixes the sweeps. Leave one of them out."
                )


def usual_thin(parts: Sequence[Part]) -> int:
    """Return the sweeps per draw that make most chains of this kind of model nearly independent.

    PyMC's own steps cost as much as many sweeps, and some models mix more slowly than others.
    """
    if parts[0].thin is not None:
        return parts[0].thin
    if any(part.resets for part in parts):
        return 3
    equation = parts[0].equations[0]
    thin = 10 if _is_quick(parts) else 20
    if len(equation.rows.y) > equation.T:  # many rows make a sweep dear, and the paths well known
        return int(np.clip(_PANEL_ROWS // len(equation.rows.y), 2, thin))
    return thin


def _is_quick(parts: Sequence[Part]) -> bool:
    has_noise = parts[0].equations[0].likelihood.noise is not None
    return has_noise and len(parts) == 1 and not parts[0].has_common_shocks


def _usual_thin_of_fewer_draws(parts: Sequence[Part], fewer: int) -> int:
    """Return `usual_thin` for a large result, which keeps one in `fewer` of the usual draws.

    On complete data a chain has at least as many sweeps as 250 draws take, or in the largest factor
    models 2,500. Unknown values slow it down, so it has 5,000.
    """
    (block, *_) = parts[0].blocks
    if isinstance(block, Incomplete):
        return max(usual_thin(parts), 5 * fewer)
    if fewer >= 7 and parts[0].has_common_shocks:
        return 10 * fewer // 4
    return usual_thin(parts) * max(fewer, 4) // 4


def _least_tuning(parts: Sequence[Part]) -> int:
    """Return the sweeps in which a chain leaves its start and adapts. NUTS and its kin need the most."""
    if any(part.resets or part.thin for part in parts):
        return 1000
    return _SHORT_TUNE if _is_quick(parts) and len(parts[0].equations) == 1 else 2 * _SHORT_TUNE


def _bytes_per_draw(model: pm.Model, parts: Sequence[Part], plan: Plan) -> int:
    sizes = {}
    for part in parts:
        for place, value in kept_values(
            part, part.start(np.random.default_rng(0), 0), plan
        ).items():
            sizes[place[1]] = 8 * int(np.prod(draw_shape(model, place, np.shape(value))))
    return sum(sizes.values())


def _fewer(size: int) -> int:
    """Return by how much the default draws are divided, if one draw of all chains has so many bytes."""
    fewer = int(np.clip(math.ceil(size * _DRAWS / _COMFORTABLE_BYTES), 1, 7))
    return max(fewer, min(math.ceil(size * _DRAWS / _MOST_BYTES), 14))


def result_bytes(size: int, draws: int | None) -> int:
    """Return the size of a fit, from that of one draw of all its chains."""
    return size * (draws or _DRAWS // _fewer(size))


def _first_thin(
    parts: Sequence[Part], usual: int, chains: int, draws: int, tune: int | None
) -> int:
    """Return the sweeps per draw with which chains begin, if they are to go on until they converge.

    Few draws hide a poor ESS, so they get the usual thin from the start.
    """
    if chains * draws < _ENOUGH_TO_JUDGE or tune == 0:
        return usual
    return min(usual, math.ceil(max(_least_tuning(parts) / (tune or _SHORT_TUNE), _DRAWS / draws)))


def sized(model: pm.Model, parts: Sequence[Part], plan: Plan, asked: Lengths) -> Plan:
    """Return the plan with these lengths or their defaults, and refuse a result that cannot fit."""
    chains = len(plan.initvals)
    size = _bytes_per_draw(model, parts, plan) * chains  # of one draw of all chains
    fewer = 1 if asked.draws else _fewer(size)
    draws = asked.draws or _DRAWS // fewer
    usual = _usual_thin_of_fewer_draws(parts, fewer)
    thin = asked.thin or _first_thin(parts, usual, chains, draws, asked.tune)
    tune = asked.tune
    if tune is None and (asked.thin or thin == usual):
        tune = max(_TUNE // fewer, 1000 // thin)
    elif tune is None:
        tune = math.ceil(_least_tuning(parts) / thin)
    if size * draws > (free := available_memory()):
        raise MemoryError(
            f"The result would take {size * draws / 1e9:,.1f} GB, and {free / 1e9:.1f} GB of memory is "
            "free. Keep fewer draws and raise thin, run fewer chains, or pass paths='last' "
            "(enough to forecast) or paths='none'."
        )
    check_length(draws, tune, thin)
    if asked.thin:
        return replace(plan, draws=draws, tune=tune, thin=thin)
    budget = asked.max_sweeps or int(_BUDGET * usual) * (tune + draws)
    if budget < tune + draws:
        raise ValueError(
            f"max_sweeps is {budget:,}, but a chain needs a sweep for each of its {draws:,} draws and "
            f"{tune:,} of tuning. Raise it, or lower draws and tune."
        )
    thin = min(thin, budget // (tune + draws))
    return replace(plan, draws=draws, tune=tune, thin=thin, max_sweeps=budget)
