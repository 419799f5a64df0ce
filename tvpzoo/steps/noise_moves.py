"""The step for the volatility with the paths integrated out."""

from typing import Any

import numpy as np

from tvpzoo.kernels.noise_moves import move_noise
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation


class NoiseMoves(Step):
    """Costs several filter passes, so tuning decides in what share of the sweeps it runs.

    That share grows with how far it moves the level of h, against the 2 / T of a Gibbs draw.
    """

    name = "noise_moves"
    moves = 8

    def __init__(self, noise: Any, equation: Equation) -> None:
        self.noise, self.equation = noise, equation
        super().__init__(noise.keys + equation.coefficients.keys, ("noise_moves",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.share = 0.3

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if self.rng.random() > max(self.share, 0.02):
            return
        noise, equation, c = self.noise, self.equation, self.equation.coefficients
        data, loadings = equation.split_likelihood(point, self)
        old, (log_var, raw) = point[noise.key].copy(), c.read(point)
        h, values, gain, u = move_noise(
            self.stream, equation.rows.X, data, c.dynamic, c.increments(point, len(old))[0],
            log_var, raw, old, noise.values(point), noise.prior, loadings, self.moves, self.counts,
        )  # fmt: skip
        c.write(point, log_var, raw, u)
        noise.put(point, h, values)
        equation.after_noise_moves(point, loadings, gain)
        if self.tune:
            travel = len(h) * float(np.mean(h - old)) ** 2 / 150.0
            self.share += 0.05 * (min(travel, 4.0) - self.share)
