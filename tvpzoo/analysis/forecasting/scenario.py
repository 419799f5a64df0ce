"""Forecasts given conditions on some series (Waggoner and Zha 1999).

Given a draw of the future coefficients and volatilities, the conditions are linear in the shocks of
all steps, so each draw's path is conditioned at once. A form with a range first gets a value from
its truncated law, and is then held at that value like the others.

Conditions that are *observed* also say which draws are likely. So the paths are resampled by the
density of the values times the probability of the ranges.

Conditions that are *imposed* through named shocks are an intervention, which is no evidence about
anything else. The other shocks stay as they were drawn, the named ones are conditioned given those,
and the conditions do not weight the draws.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.forecasting.conditioning import ShockSmoother, StateLayout
from tvpzoo.analysis.forecasting.consistency import Consistent
from tvpzoo.analysis.forecasting.intervention import Intervention
from tvpzoo.analysis.forecasting.linear_conditions import Timeline, evaluate
from tvpzoo.analysis.forecasting.truncated import CANDIDATES, Ranges, draw_within
from tvpzoo.families.outcome import log_normal
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.prediction.simulator import LARGEST
from tvpzoo.prediction.var_course import GaussianPath
from tvpzoo.sequential.weights import are_few, effective_number, systematic

_MOST_FUTURES = 8  # for each posterior draw
_ENOUGH_SHARE = 0.5
_PIECE = 2_000_000  # numbers in the covariances of the draws that are filtered at once
_NO_EFFECT = 1e-6  # an sd under the named shocks, over that of the series' error
_MOST_UNMET, _FEW_UNMET = 0.25, 0.01  # shares of the draws, for an error and for a warning
_WILD, _MANY_WILD = 20.0, 0.1  # a shock in sds, and the share of such draws that earns a warning


class Scenario(NamedTuple):
    """Paths and their means, (draw, step, series), and what `tz.forecast` says of them.

    `source` has the posterior draw behind each path. After an intervention, `free` is what each path
    would have been without it, under the same parameters and the same other shocks.
    """

    y: Floats
    mean: Floats
    source: Ints
    report: dict[str, float | str]
    free: Floats | None = None


class _Problem:
    """The parts of the conditions that lie in the forecast, with their bounds as (draw, condition).

    The `forms` are those of the exact conditions and then of the ranges. The bounds go on to the
    further ranges.
    """

    def __init__(self, conditions: Consistent, timeline: Timeline, past: Floats, n: int) -> None:
        every = [*conditions.exact, *conditions.ranges, *conditions.further]
        self.exact, self.ranges = len(conditions.exact), len(conditions.ranges)
        self.combination = conditions.combination
        self.forms = [each.form.ahead() for each in every[: self.exact + self.ranges]]
        self.layout = StateLayout(self.forms, len(timeline.design.series), timeline.design.lags)
        seen = evaluate([each.form.past() for each in every], past)
        bounds = np.array([(each.lower, each.upper) for each in every]).T[:, None] - seen
        self.lower, self.upper = np.broadcast_to(bounds, (2, n, len(every)))

    def reached(self, path: GaussianPath, shocks: Floats) -> Floats:
        """Return the forms' values under some shocks, as (draw, form)."""
        return evaluate(self.forms, path.outcomes(shocks))

    def draw_values(
        self, smoother: ShockSmoother, mean: Floats, some: slice, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Give each form a value, and return the log of the values' density times the ranges' chance.

        `mean` is the forms' mean. The surprises are a + M z, where z has the gaps of the forms with
        ranges. So given the exact ones, z is Gaussian about the least squares solution of M z = -a.
        """
        E, R = self.exact, self.ranges
        exact = self.lower[some, :E]
        gaps = np.zeros((len(mean), E + R, R + 1))
        gaps[:, :E, R] = exact - mean[:, :E]
        gaps[:, E:, :R] = np.eye(R)
        white = smoother.whiten(gaps)
        log_sd = np.log(smoother.sd).sum(axis=1)
        if not R:
            return exact, log_normal(white[..., 0], 1.0).sum(axis=1) - log_sd
        triangle = np.linalg.qr(white, "r")
        diagonal = np.abs(np.einsum("nii->ni", triangle[:, :R, :R]))
        is_sound = np.isfinite(triangle).all(axis=(1, 2)) & (diagonal > 0.0).all(axis=1)
        triangle[~is_sound] = np.eye(*triangle.shape[1:])
        whitener = triangle[:, :R, :R]
        centre = mean[:, E:] - np.linalg.solve(whitener, triangle[:, :R, R:])[..., 0]
        squares = (triangle[:, R:, R] ** 2).sum(axis=1)
        log_density = -0.5 * (squares + E * np.log(2 * np.pi)) - log_sd - np.log(diagonal).sum(1)
        fixed = np.hstack([np.zeros(centre.shape), exact @ self.combination[:, :E].T])
        rows = np.vstack([np.eye(R), self.combination[:, E:]])
        ranges = Ranges(rows, self.lower[some, E:] - fixed, self.upper[some, E:] - fixed)
        values, log_chance = draw_within(centre, whitener, ranges, rng)
        return np.hstack([exact, values]), np.where(is_sound, log_density + log_chance, -np.inf)


class _Met(NamedTuple):
    """By draw, what it takes to meet the conditions.

    `shocks`, (draw, step, shock, start), is what must be added to each start. `squares` is the sum
    of the squared surprises, and `sd` is that of `ShockSmoother`.
    """

    shocks: Floats
    squares: Floats
    log_density: Floats
    sd: Floats


def _meet(
    problem: _Problem,
    path: GaussianPath,
    impacts: Sequence[Floats],
    starts: Sequence[Floats],
    rng: np.random.Generator,
) -> _Met:
    """Meet the conditions by the shocks that have these impacts, from each of some starting shocks.

    In the first start those shocks are zero, so it gives the forms their mean. From a start in which
    they are random, the corrected shocks are a draw from their conditional law.
    """
    reached = np.stack([problem.reached(path, start) for start in starts], axis=2)
    numbers = problem.layout.size**2 + problem.ranges * (len(problem.forms) + CANDIDATES)
    size = max(_PIECE // numbers, 1)
    pieces = []
    for some in (slice(first, first + size) for first in range(0, len(reached), size)):
        smoother = ShockSmoother(path, impacts, problem.layout, some)
        values, log_density = problem.draw_values(smoother, reached[some, :, 0], some, rng)
        white = smoother.whiten(values[..., None] - reached[some])
        squares = (white[..., 0] ** 2).sum(axis=1)
        log_density[~np.isfinite(log_density + squares)] = -np.inf
        pieces.append((smoother.shocks(white), squares, log_density, smoother.sd))
    return _Met(*map(np.concatenate, zip(*pieces, strict=True)))


def _corrected(path: GaussianPath, start: Floats, correction: Floats) -> Floats:
    """Return the outcomes after a correction to the shocks of the first steps."""
    shocks = start.copy()
    shocks[:, : correction.shape[1]] += correction
    return path.outcomes(shocks)


def _is_finite(y: Floats) -> np.ndarray:
    return (np.abs(y) < LARGEST).all(axis=(1, 2))


def condition(
    new_path: Callable[[], GaussianPath],
    conditions: Consistent,
    timeline: Timeline,
    past: Floats,
    intervention: Intervention | None,
    rng: np.random.Generator,
) -> Scenario:
    """Draw paths that meet the conditions, through every shock or only those of an intervention.

    `new_path` draws a future for each posterior draw. `past` broadcasts to (draw, past date, series).
    """
    path = new_path()
    problem = _Problem(conditions, timeline, past, path.shape[0])
    with np.errstate(all="ignore"):
        if intervention is None:
            scenario = _observed(problem, path, new_path, rng)
        else:
            scenario = _imposed(problem, path, intervention, timeline, rng)
    for form, lower, upper in (*conditions.exact, *conditions.ranges, *conditions.further):
        if form.weights.tolist() == [1.0]:  # the bounds hold already, but for rounding
            for values in (scenario.y, scenario.mean):
                at = slice(None), form.steps[0], form.series
                values[at] = values[at].clip(lower, upper)
    return scenario


def _observed(
    problem: _Problem,
    path: GaussianPath,
    new_path: Callable[[], GaussianPath],
    rng: np.random.Generator,
) -> Scenario:
    """Condition on the scenario as on data. More futures are drawn while the weights are uneven."""
    n = path.shape[0]
    paths, means, log_weights, tails = [], [], [], []
    for future in range(_MOST_FUTURES):
        path = new_path() if future else path
        free = rng.standard_normal(path.shape)
        met = _meet(problem, path, path.roots, (0.0 * free, free), rng)
        means.append(_corrected(path, 0.0 * free, met.shocks[..., 0]))
        paths.append(_corrected(path, free, met.shocks[..., 1]))
        log_weights.append(np.where(_is_finite(paths[-1]), met.log_density, -np.inf))
        tails.append(chdtrc(len(problem.forms), met.squares)[np.isfinite(met.log_density)])
        if not np.isfinite(log_weights).any():
            raise OverflowError("Every draw explodes at this horizon. Choose a shorter one.")
        weights = softmax(log_weights)
        effective = effective_number(weights.sum(axis=0))
        if effective > _ENOUGH_SHARE * n:
            break
    report: dict[str, float | str] = {
        "p_value": float(np.concatenate(tails).mean()),
        "log_density": float(logsumexp(log_weights) - np.log(weights.size)),
        "effective_draws": effective,
    }
    if are_few(effective, n):
        warn(
            f"The scenario rests on a few draws, about {effective:.0f} of {n}, so its bands are rough. "
            f"Shocks as large as it needs have the probability {report['p_value']:.2g}. Use milder "
            "or fewer conditions, or more draws."
        )
    source, futures = np.divmod(systematic(weights.T.ravel(), n, rng), len(paths))
    y, mean = (np.array(each)[futures, source] for each in (paths, means))
    return Scenario(y, mean, source, report)


def _imposed(
    problem: _Problem,
    path: GaussianPath,
    intervention: Intervention,
    timeline: Timeline,
    rng: np.random.Generator,
) -> Scenario:
    """Meet the conditions by the named shocks alone. Only the identification weights the draws."""
    n, steps = path.shape[0], len(problem.layout.ending)
    impacts, G, weight = intervention.along(path, [timeline.label(t) for t in range(steps)])
    free = rng.standard_normal(path.shape)
    others = free.copy()
    others[:, :steps] -= (G @ (G.swapaxes(2, 3) @ free[:, :steps, :, None]))[..., 0]
    met = _meet(problem, path, impacts, (others, 0.0 * free, free), rng)
    names = listing(map(repr, intervention.names))
    is_able = _are_able(problem, path, met.sd, weight, names, timeline)
    corrections = G @ met.shocks
    mean = _corrected(path, 0.0 * free, corrections[..., 1])
    y = _corrected(path, free, corrections[..., 2])

    is_met = is_able & np.isfinite(met.log_density) & _is_finite(y)
    advice = "Name more shocks, or use fewer conditions or a shorter horizon."
    unmet = np.average(~is_met, weights=weight)
    failure = (
        f"In {unmet:.0%} of the draws no shocks to {names} were found that meet the conditions."
    )
    if unmet > _MOST_UNMET:
        raise ValueError(f"{failure} {advice}")
    if unmet > _FEW_UNMET:
        warn(f"{failure} They are replaced by copies of others. {advice}")
    source = systematic(weight * is_met, n, rng)
    sizes = np.abs(met.shocks[source, ..., 0]).max(axis=2)
    if (wild := (sizes.max(axis=1) > _WILD).mean()) > _MANY_WILD:
        step = int(np.bincount(sizes.argmax(axis=1)).argmax())
        warn(
            f"In {wild:.0%} of the draws the conditions need a shock to {names} of over {_WILD:g} "
            f"sds, most often at {timeline.label(step)}. The "
            "data say little about such shocks. Use milder conditions, or name shocks that move the "
            "conditioned series more."
        )
    log_density = _meet(problem, path, path.roots, [0.0 * free], rng).log_density
    report: dict[str, float | str] = {
        "p_value": float(chdtrc(len(problem.forms), met.squares[source]).mean()),
        "log_density": float(logsumexp(log_density) - np.log(n)),
        "effective_draws": (effective := effective_number(weight * is_met)),
        "shocks": ", ".join(map(str, intervention.names)),
    }
    if are_few(effective, n) and effective < _ENOUGH_SHARE * n:
        warn(
            f"The scenario rests on a few draws, about {effective:.0f} of {n}, since the others lack "
            "such shocks. So its bands are rough. Use fewer restrictions, or more draws."
        )
    return Scenario(y[source], mean[source], source, report, path.outcomes(free)[source])


def _are_able(
    problem: _Problem,
    path: GaussianPath,
    sd: Floats,
    weight: Floats,
    names: str,
    timeline: Timeline,
) -> np.ndarray:
    """Say in which draws the named shocks can move every form, and refuse if many draws cannot.

    `sd` is each form's under those shocks, given the earlier forms.
    """
    is_able = np.ones(len(sd), dtype=bool)
    for t, ending in enumerate(problem.layout.ending):
        for k in ending:
            form = problem.forms[k]
            error_sd = np.linalg.norm(path.roots[t][:, form.series], axis=1)
            is_able &= sd[:, k] > _NO_EFFECT * error_sd * np.linalg.norm(form.weights)
            if np.average(~is_able, weights=weight) > _MOST_UNMET:
                is_first = k == next(each[0] for each in problem.layout.ending if each)
                why = "they have no effect on it by then"
                why += "" if is_first else ", or are all needed for the other conditions up to then"
                raise ValueError(
                    f"shocks has too few for the conditions. The shocks to {names} cannot set "
                    f"{timeline.name(form)}, since {why}. Name a further shock that moves that "
                    "series, or drop that condition or move it to a later date."
                )
    return is_able
