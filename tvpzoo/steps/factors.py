"""The steps for common factors and their loadings. See "Factors" in docs/samplers.md.

Given either, the other is pinned, and both pin the rows' coefficients. So besides their Gibbs draws
there are three moves along which the likelihood does not change.
"""

import functools
import math

import numpy as np
from scipy.linalg import solve_triangular

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.noise_moves import LogVariances
from tvpzoo.kernels.own_noise import move_own_noise
from tvpzoo.state.factors import FACTORS, LOADINGS, MEAN_SCALE, SCALE_KEY, FactorBlock, FactorRow
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.point import Point
from tvpzoo.state.workspace import writable
from tvpzoo.steps.base import Step

_MOVES = 3


class OwnNoise(Step):
    """One row's volatility, with the factors integrated out. The block must be current, and stays so.

    Tuning decides in what share of the sweeps it runs, by how closely the factors follow the row.
    """

    name = "own_noise"

    def __init__(self, block: FactorBlock, equation: FactorRow, noise: VolatileNoise) -> None:
        self.block = block
        self.equation = equation
        self.noise = noise
        super().__init__(noise.keys, ("own_noise",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.share = 0.3

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if self.rng.random() > max(self.share, 0.03):
            return
        noise = self.noise
        observed = self.equation.rows.observed
        surprise, common = self.block.given_the_others(self.equation.row)
        old = LogVariances(point[noise.key].astype(float), noise.autoregression(point))
        # Given its weight, the surprise is N(0, common + exp(h) / weight). The kernel has no weight.
        weight = self.block.weight[self.equation.row] / self.equation.likelihood.inflation(point)
        scaled = surprise * np.sqrt(weight), common * weight
        new = move_own_noise(self.stream, *scaled, observed, old, noise.prior, self.tally)
        noise.put(point, new.h, new.ar)
        self.block.reread_noise(point, self.equation)
        if self.tune:
            leverage = float(np.mean(common / (common + np.exp(new.h))))
            self.share += 0.2 * (4.0 * leverage**3 - self.share)


class Factors(Step):
    """The factors given the loadings; the loadings given the factors; and the loadings' scales.

    The block must be current.
    """

    name = "factors"

    def __init__(self, block: FactorBlock) -> None:
        self.block = block
        super().__init__([FACTORS, LOADINGS, SCALE_KEY])

    def draw_loadings(self, point: Point, f: Floats) -> Floats:
        """A regression for each row. A Laplace loading is normal given an inverse Gaussian precision."""
        block = self.block
        k = block.k
        scale = block.units[:, None] * np.exp(point[SCALE_KEY])
        prior = self.rng.wald(scale / np.maximum(np.abs(block.loadings), 1e-9 * scale), 1.0)
        precision = (block.precision @ (f[:, None] * f).reshape(k * k, -1).T).reshape(-1, k, k)
        precision += (prior / scale**2)[:, None] * np.eye(k)
        score = (block.precision * block.error) @ f.T
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal((*score.shape, 1))
        return np.linalg.solve(precision, score[..., None] + noise)[..., 0]

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        f = self.block.draw_factors(self.rng)
        point[FACTORS] = f.T.copy()
        point[LOADINGS] = loadings = self.draw_loadings(point, f)
        sums = np.abs(loadings / self.block.units[:, None]).sum(axis=0)
        order = 1.0 - len(loadings)
        log_rate = math.log(2.0 / MEAN_SCALE)
        point[SCALE_KEY] = np.array(
            [log_gig(self.stream, order, math.log(2.0 * each), log_rate) for each in sums]
        )


class FactorMoves(Step):
    """Rescales each factor against its loadings, and shears each pair of factors."""

    name = "factor_moves"

    def __init__(self, block: FactorBlock) -> None:
        self.block = block
        volatilities = [key for noise in block.noises for key in noise.keys[:1]]
        super().__init__([FACTORS, LOADINGS, SCALE_KEY, *volatilities], ("rescale", "shear"))

    def rescale(self, point: Point, j: int) -> None:
        """Add `by` to log f_j^2 and to all of its h, and -by / 2 to the log of its loadings and scale."""
        noise = self.block.noises[j]
        scale = math.exp(point[SCALE_KEY][j])
        T = self.block.T
        squares = float(point[FACTORS][:, j] @ point[FACTORS][:, j])
        curvature = 0.5 * T
        if volatile := isinstance(noise, VolatileNoise):
            h = point[noise.key]
            _, phi, sigma2 = noise.autoregression(point)
            curvature = (1.0 - phi**2 + (T - 1) * (1.0 - phi) ** 2) / sigma2
            slope = ((1.0 - phi**2) * h[0] + (1.0 - phi) * np.sum(h[1:] - phi * h[:-1])) / sigma2

        def log_target(by: float) -> float:
            of_scale = -0.5 * by - scale * math.exp(-0.5 * by) / MEAN_SCALE
            if volatile:
                return of_scale - by * slope - 0.5 * curvature * by**2
            return of_scale + 0.5 * T * by - 0.5 * squares * math.exp(by)

        by = 0.0
        for _ in range(_MOVES):
            new = by + 2.4 * self.rng.standard_normal() / math.sqrt(curvature + 0.25)
            taken = -self.rng.standard_exponential() < log_target(new) - log_target(by)
            self.count(0, taken)
            by = new if taken else by
        point[FACTORS][:, j] *= math.exp(0.5 * by)
        point[LOADINGS][:, j] *= math.exp(-0.5 * by)
        point[SCALE_KEY][j] -= 0.5 * by
        if isinstance(noise, VolatileNoise):
            point[noise.key] = h + by

    def shear(self, point: Point, j: int, other: int, precision: Floats) -> None:
        """Add c f_other to f_j, and take c times j's loadings from the other's.

        c is proposed from the prior of f_j, whose `precision` is by date.
        """
        f = point[FACTORS]
        loadings = point[LOADINGS]
        weighted = precision * f[:, other]
        information = weighted @ f[:, other]
        c = -(weighted @ f[:, j]) / information + self.rng.normal() / math.sqrt(information)
        new = loadings[:, other] - c * loadings[:, j]
        scale = self.block.units * math.exp(point[SCALE_KEY][other])
        log_ratio = np.sum((np.abs(loadings[:, other]) - np.abs(new)) / scale)
        taken = -self.rng.standard_exponential() < log_ratio
        self.count(1, taken)
        if taken:
            f[:, j] += c * f[:, other]
            loadings[:, other] = new

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        for key in (FACTORS, LOADINGS, SCALE_KEY):
            writable(point, key)
        k = self.block.k
        for j in range(k):
            self.rescale(point, j)
        precision = self.block.factor_precision(point)
        for j, other in np.argwhere(~np.eye(k, dtype=bool)):
            self.shear(point, j, other, precision[j])


class FactorShift(Step):
    """Takes X g from one factor, and adds g times its loadings to the rows' beta. A Gibbs draw of g."""

    name = "factor_shift"

    def __init__(self, block: FactorBlock) -> None:
        self.block = block
        rows = block.equations
        shrunk = [row.columns[row.arrangement.shrunk] for row in rows]
        shared = functools.reduce(np.intersect1d, shrunk)
        self.places = [np.searchsorted(columns, shared) for columns in shrunk]  # within beta
        self.columns = [np.searchsorted(row.columns, shared) for row in rows]  # within X
        super().__init__([FACTORS, *(key for row in rows for key in row.coefficients.beta.keys)])

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        block = self.block
        rows = list(zip(block.equations, self.places, strict=True))
        stored = [row.coefficients.beta.read(point) for row, _ in rows]
        log_var, raw = np.stack(
            [np.array(each)[:, at] for each, (_, at) in zip(stored, rows, strict=True)], axis=1
        )
        log_sd = 0.5 * log_var + np.log(
            [row.units.beta[at] for row, at in zip(block.equations, self.columns, strict=True)]
        )
        included = [row.coefficients.included(point, row.coefficients.beta)[at] for row, at in rows]
        free = np.all(included, axis=0)
        if not free.any():
            return
        j = self.rng.integers(block.k)
        # In `raw`, a unit of g moves each column along a unit vector, and X g by `reach`.
        least = log_sd[:, free].min(axis=0)
        direction = point[LOADINGS][:, j, None] * np.exp(least - log_sd[:, free])
        length = np.linalg.norm(direction, axis=0)
        direction /= length
        reach = rows[0][0].rows.X[:, self.columns[0][free]] * (np.exp(least) / length)
        root = np.sqrt(block.factor_precision(point)[j])
        n = len(length)
        data = np.column_stack([reach, point[FACTORS][:, j]]) * root[:, None]
        prior = np.column_stack([np.eye(n), -(direction * raw[:, free]).sum(axis=0)])
        R = np.linalg.qr(np.vstack([data, prior]), "r")
        g = solve_triangular(R[:n, :n], R[:n, n] + self.rng.standard_normal(n), check_finite=False)
        writable(point, FACTORS)[:, j] -= reach @ g
        for (row, at), (own_log_var, own_raw), change in zip(
            rows, stored, direction * g, strict=True
        ):
            moved = np.array(own_raw, float)
            moved[at[free]] += change
            row.coefficients.beta.write(point, own_log_var, moved)
