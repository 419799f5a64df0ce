"""The joint predictive density of one date's rows. See "Several rows per date" in docs/samplers.md.

Many rows pin the date's increments u far more tightly than their prior does, so a mean over the
prior would rest on a few draws. Given all else in a draw and an outcome y, u instead gets a normal q
near its conditional, and the draw holds u as it is standardised under q. Before the date that value
is standard normal. The posterior after y is the one before it times

    f = N(u; 0, I) p(y | u, draw) / q(u | y, draw)

and bridge sampling links the two. For Gaussian errors q is exact, and group effects are integrated out.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.panel import EFFECTS, PanelEquation
from tvpzoo.state.point import Parameters, Point

_NEWTON_STEPS = 12
_SIMULATED = 200  # outcomes of each row, for its quantiles


class _Draw(NamedTuple):
    """The last date's rows have the predictor `still` + X (`step_sd` u), and these parameters."""

    still: Floats
    step_sd: Floats
    parameters: Parameters


class _Proposal(NamedTuple):
    """A normal distribution, whose `factor` is the Cholesky factor of its precision."""

    mean: Floats
    factor: Floats


class PanelPredictive:
    """The density of the last date that a panel is using. Its y has an entry for each row of that date."""

    def __init__(self, equation: PanelEquation[Outcome], rng: np.random.Generator) -> None:
        self.has_evidence = False
        self.equation = equation
        self.rng = rng
        self.X = equation.X[equation.panel.starts[-2] :, equation.walks.dynamic]
        self.draws: list[_Draw] = []
        self.standardised: list[Floats] = []
        self._log_fs: dict[bytes, list[float]] = defaultdict(list)  # by outcome, of the first draws

    def add(self, point: Point) -> float:
        """Take one draw."""
        equation = self.equation
        rows = equation.panel
        draw = self._read(point)
        white = self.rng.standard_normal(equation.d)
        if rows.observed[rows.starts[-2] :].any() and equation.d:
            y = rows.y[rows.starts[-2] :]
            q = self._q(draw, y)
            white = q.factor.T @ (equation.u(point)[-1] - q.mean)
            self._log_fs[y.tobytes()].append(self._log_f(y, draw, white, q))
        self.draws.append(draw)
        self.standardised.append(white)
        return 0.0

    def log_density(self, y: Floats) -> Floats:
        """log f under each draw so far."""
        if not self.equation.d:
            return np.array([self._by_row(draw, y, draw.still).sum() for draw in self.draws])
        known = self._log_fs[y.tobytes()]
        for i in range(len(known), len(self.draws)):
            draw = self.draws[i]
            known.append(self._log_f(y, draw, self.standardised[i], self._q(draw, y)))
        return np.array(known)

    def typical_like(self, y: Floats) -> Floats:
        """An outcome that is no surprise, whose rows have the same ranks as those of y.

        The rows' medians scatter too little to be one. The ranks keep the scatter from
        cancelling on the way from this outcome to y.
        """
        simulated = self._simulated()
        spread = simulated.std(axis=0)
        ranks = ((y - simulated.mean(axis=0)) / np.where(spread > 0.0, spread, 1.0)).argsort()
        places = (ranks.argsort() + 0.5) * _SIMULATED / len(y)
        return simulated[places.astype(int), np.arange(len(y))]

    def moved_to(self, point: Point, y: Floats) -> Point:
        """A start for the chain after y, with the last u at the mean of q.

        Steps that follow a gradient could take longer than their tuning to get there.
        """
        equation = self.equation
        if not equation.d:
            return point
        u = equation.u(point).copy()
        u[-1] = self._q(self._read(point), y).mean
        return point | {equation.coefficients.increments.key: u}

    def _simulated(self) -> Floats:
        """Simulate (outcome, row) in ascending order, under the latest draw with u = 0."""
        still, _, parameters = self.draws[-1]
        eta = np.tile(still, (_SIMULATED, 1))
        return np.sort(self.equation.likelihood.draw(self.rng, eta, parameters), 0).astype(float)

    def _read(self, point: Point) -> _Draw:
        equation = self.equation
        rows = equation.panel
        start = rows.starts[-2]
        step_sd = equation.last_step_sd(point)
        eta = equation.predictor(point)
        still = eta[start:] - self.X @ (step_sd * equation.u(point)[-1])
        every = rows.with_columns(equation.likelihood.parameters(point))
        parameters = {
            name: np.broadcast_to(v, eta.shape)[start:].copy() for name, v in every.items()
        }
        if equation.groups and equation.likelihood.is_gaussian:
            effect = point[EFFECTS][rows.group]
            w = (rows.observed / every["sigma2"])[:start]
            earlier = rows.group[:start]
            precision = np.bincount(earlier, w, equation.groups)
            precision += equation.effect_sd.get(point) ** -2
            score = np.bincount(earlier, w * (rows.y - eta + effect)[:start], equation.groups)
            score += equation.expected_effects(point) * equation.effect_sd.get(point) ** -2
            still += (score / precision)[rows.group[start:]] - effect[start:]
            parameters["sigma2"] += 1.0 / precision[rows.group[start:]]
        return _Draw(still, step_sd, parameters)

    def _by_row(self, draw: _Draw, y: Floats, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = self.equation.likelihood.log_density(y, eta, draw.parameters)
        return np.nan_to_num(values, nan=-1e200, neginf=-1e200)

    def _q(self, draw: _Draw, y: Floats) -> _Proposal:
        width = 0.01 * np.sqrt(draw.parameters.get("sigma2", self.equation.units.noise**2))
        by_row = partial(self._by_row, draw, y)
        return _near_the_conditional(by_row, draw.still, self.X * draw.step_sd, width)

    def _log_f(self, y: Floats, draw: _Draw, white: Floats, q: _Proposal) -> float:
        u = q.mean + solve_triangular(q.factor.T, white)
        log_q = np.log(np.diag(q.factor)).sum() - 0.5 * white @ white
        eta = draw.still + self.X @ (draw.step_sd * u)
        return float(self._by_row(draw, y, eta).sum() - 0.5 * u @ u - log_q)


def _near_the_conditional(
    log_density: Callable[[Floats], Floats], still: Floats, A: Floats, width: Floats
) -> _Proposal:
    """q, by Newton's method from zero."""

    def target(u: Floats) -> float:
        return float(log_density(still + A @ u).sum() - 0.5 * u @ u)

    u = np.zeros(A.shape[1])
    for _ in range(_NEWTON_STEPS):
        below, here, above = (log_density(still + A @ u + k * width) for k in (-1.0, 0.0, 1.0))
        curvature = np.clip((2.0 * here - below - above) / width**2, 0.0, 1e100)
        stacked = np.vstack([A * np.sqrt(curvature)[:, None], np.eye(len(u))])
        factor = np.linalg.qr(stacked, "r").T
        factor *= np.sign(np.diag(factor))
        gradient = A.T @ ((above - below) / (2.0 * width)) - u
        step = cho_solve((factor, True), gradient)
        if not gradient @ step > 1e-4:
            break
        present = here.sum() - 0.5 * u @ u
        u = u + next((step / 2**k for k in range(30) if target(u + step / 2**k) > present), 0.0)
    return _Proposal(u, factor)
