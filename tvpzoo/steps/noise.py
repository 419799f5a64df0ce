"""The steps for the error variance."""

from collections.abc import Sequence

import numpy as np

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.noise_moves import LogVariances, move_noise
from tvpzoo.kernels.variance import draw_variance, sum_of_squares
from tvpzoo.kernels.volatility import draw_volatility
from tvpzoo.state.equation import Equation
from tvpzoo.state.noise import ConstantNoise, VolatileNoise
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Errors, Likelihood
from tvpzoo.steps.base import Step

_draw_variance = direct(draw_variance)
_draw_volatility = direct(draw_volatility)


class Variance(Step):
    """The conjugate draws of sigma2 and its scale C0.

    The first equation has the residuals. The priors of all may have the factor sigma2.
    """

    name = "variance"

    def __init__(self, noise: ConstantNoise, equations: Sequence[Equation[Likelihood]]) -> None:
        self.noise = noise
        self.equations = list(equations)
        vectors = [v for e in equations for v in (e.coefficients.beta, e.coefficients.theta)]
        super().__init__(noise.keys + [v.raw_key for v in vectors if v.noise and v.size])

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        noise = self.noise
        own = self.equations[0]
        count, squares = sum_of_squares(own.residual(point, self), own.rows.observed)
        for equation in self.equations:
            more_count, more_squares = equation.coefficients.noise_terms(point, equation)
            count += more_count
            squares += more_squares
        old = noise.sigma2.get(point)
        scale = noise.scale.get(point)
        sigma2, scale = _draw_variance(self.stream, count, squares, old, scale, noise.prior)
        noise.sigma2.put(point, sigma2)
        noise.scale.put(point, scale)
        for equation in self.equations:
            equation.coefficients.follow_noise(point, sigma2 / old)


class Volatility(Step):
    """h and its three parameters, interweaving the centred and non-centred forms.

    Errors that are `latent` follow h down, so the mixture must be corrected in tuning too.
    """

    name = "volatility"

    def __init__(self, noise: VolatileNoise, equation: Errors, latent: bool = False) -> None:
        self.latent = latent
        self.noise = noise
        self.equation = equation
        super().__init__(noise.keys, ("volatility",))

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        noise = self.noise
        rows = self.equation.rows
        residual = np.ascontiguousarray(self.equation.residual(point, self), float)
        h = point[noise.key].astype(float)
        ar = noise.autoregression(point)
        exact = self.must_be_exact or self.latent
        h, ar, taken = _draw_volatility(
            self.stream, residual, rows.observed, rows.date, h, ar, noise.prior, exact
        )
        self.count(0, taken)
        noise.put(point, h, ar)


class NoiseMoves(Step):
    """The volatility with the paths integrated out, then beta and the paths.

    It costs several filter passes, so tuning decides in what share of the sweeps it runs. That
    share grows with how far it moves the level of h, against the 2 / T of a Gibbs draw.
    """

    name = "noise_moves"

    def __init__(self, noise: VolatileNoise, equation: Equation[Likelihood]) -> None:
        self.noise = noise
        self.equation = equation
        super().__init__(noise.keys + equation.coefficients.keys, ("noise_moves",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.share = 0.3

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if self.rng.random() > max(self.share, 0.02):
            return
        noise = self.noise
        equation = self.equation
        own, later = equation.split_likelihood(point, self)
        stored = equation.coefficients.hold(point)
        old = LogVariances(point[noise.key].copy(), noise.autoregression(point))
        new, gain, u = move_noise(self.stream, own, later, stored, old, noise.prior, self.tally)
        equation.coefficients.write(point, stored, u)
        noise.put(point, new.h, new.ar)
        equation.after_noise_moves(point, later.loadings, gain)
        if self.tune:
            travel = equation.T * float(np.mean(new.h - old.h)) ** 2 / 150.0
            self.share += 0.05 * (min(travel, 4.0) - self.share)
