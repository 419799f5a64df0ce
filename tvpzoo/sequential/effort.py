"""How long the chain of one origin is. See "When sampling stops" in docs/samplers.md.

Where the user gives no thin, the chain doubles its sweeps per draw as those of `tz.sample` do. It is
judged on what a forecast rests on: the last date's coefficients and variance, and the family's parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.sampling.convergence import LEAST_DRAWS, Limits, can_be_judged, judge
from tvpzoo.sampling.part import Part
from tvpzoo.state.point import Point

_LIMITS = Limits(np.inf, 100.0)  # as for each of the four chains of a fit; one chain has no R-hat
_ENOUGH_TO_JUDGE = (
    500  # draws; fewer would hide a poor ESS, so they get the usual thin from the start
)
_BUDGET = 4  # times the usual thin


class Effort(NamedTuple):
    """The length of one chain, as `tz.lpds` takes it."""

    draws: int
    tune: int
    thin: int


def tuned(part: Part, point: Point, effort: Effort, shorter: int) -> Point:
    """Return the point after the tuning, which is cut to 1 / `shorter` of its length.

    A chain that starts from a neighbouring posterior has little way to go, so a part is enough.
    """
    point, _ = part.sweep(point, effort.tune * effort.thin // shorter)
    part.step.stop_tuning()
    return point


def chain_of(part: Part, point: Point, draws: int, thin: int) -> list[Point]:
    """Return the next draws of a chain."""
    points = [point]
    for _ in range(draws):
        points.append(part.sweep(points[-1], thin)[0])
    return points[1:]


def _at_last_date(part: Part, point: Point) -> Floats:
    values = [equation.paths(point)[-1] for equation in part.equations]
    for equation, _ in part.own:
        values.append(np.array(list(equation.likelihood.at_last_date(point).values()), float))
    return np.concatenate(values)


def _is_enough(rows: Sequence[Floats]) -> bool:
    draws = np.array(rows)[None]
    draws = draws[..., can_be_judged(draws)]
    return not judge([""] * draws.shape[-1], draws, _LIMITS, tails=False).poor


def converged_chain(part: Part, point: Point, effort: Effort) -> list[Point]:
    """Return the draws of a tuned chain, as close together as their ESS allows. `effort` has the usual thin.

    A chain that has spent its budget is used as it is. Its score's Monte Carlo error then shows that.
    """
    thin = 1 if effort.draws >= _ENOUGH_TO_JUDGE else effort.thin
    points = chain_of(part, point, effort.draws, thin)
    if effort.draws < LEAST_DRAWS:
        return points
    rows = [_at_last_date(part, each) for each in points]
    while 2 * thin <= _BUDGET * effort.thin and not _is_enough(rows):
        thin *= 2
        kept = slice((effort.draws - 1) % 2, None, 2)  # every second one, up to the last
        more = chain_of(part, points[-1], effort.draws // 2, thin)
        points = points[kept] + more
        rows = rows[kept] + [_at_last_date(part, each) for each in more]
    return points
