"""The steps for coefficients and paths, which serve every prior and every family."""

from collections.abc import Sequence

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.drift_moves import draw_drift_and_paths
from tvpzoo.kernels.interweave import interweave
from tvpzoo.kernels.regression import draw_coefficients
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.vector import Vector


class GaussianStep(Step):
    """A reversible move that is written for a Gaussian response with known precisions."""

    def __init__(self, equation: Equation, keys: Sequence[str], rates: Sequence[str] = ()) -> None:
        self.equation, self.coefficients = equation, equation.coefficients
        super().__init__(keys, [*rates] + [f"{self.name}_proposal"] * (not equation.view().exact))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.view = self.equation.view()

    def update(self, point: Point) -> None:
        """Observe, move, and correct if the view is approximate."""
        response, precision = self.view.observe(self.equation, point, self)
        response = response - self.equation.rows.offset
        if self.view.exact:
            self.move(point, response, precision)
            return
        proposal = dict(point)
        self.move(proposal, response, precision)
        kept = self.view.keep(self.equation, proposal, self)
        self.counts[-1] += (1.0, kept)
        if kept:
            point.update(proposal)

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        raise NotImplementedError


def _useful_moves(theta: Vector) -> int:
    """How many moves on theta repay their filter passes, by measurement.

    Without a spike at zero paths seldom switch off, and among many a few moves change little.
    """
    spike = theta.rigid or (theta.a.fixed or 0.0) < 1.0
    if not spike:
        return 0 if theta.local else 1  # `Regression` moves local scales, but a ridge has none
    return min(theta.size, 3) if theta.size <= 40 else 1


class FFBS(GaussianStep):
    """Metropolis moves on theta with the paths integrated out, then beta and all paths at once."""

    name = "ffbs"

    def __init__(self, equation: Equation, moves: int | None = None, swaps: float = 0.5) -> None:
        c = equation.coefficients
        self.moves = _useful_moves(c.theta) if moves is None else moves
        self.moves *= bool(c.theta.keys)
        self.swaps = swaps
        super().__init__(equation, c.keys, ("drift_rescale", "drift_swap"))

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c = self.coefficients
        log_var, raw = c.read(point)
        u = draw_drift_and_paths(
            self.stream, self.equation.rows.X, y, w, c.dynamic, c.increments(point, len(y))[0],
            log_var, raw, c.theta.law(point), c.theta.rigid, self.moves, self.swaps, self.counts,
        )  # fmt: skip
        c.write(point, log_var, raw, u)


class Regression(GaussianStep):
    """The local and global scales with the coefficients integrated out, then (beta, s), given z.

    Without `moves_tau` the global scales are held, as they must be where indicators hide some of
    the local scales from this step.
    """

    name = "regression"

    def __init__(self, equation: Equation, moves_tau: bool = True) -> None:
        c = equation.coefficients
        vectors = c.beta, c.theta
        self.learned = [
            moves_tau and v.local and v.has_raw and bool(v.log_tau.keys) for v in vectors
        ]
        self.hyperpriors = np.array([v.hyperpriors for v in vectors])
        keys = [v.log_tau.key for v, learned in zip(vectors, self.learned, strict=True) if learned]
        rates = ("beta_tau", "theta_tau") if keys else ()
        super().__init__(equation, c.beta.keys + c.theta.keys + keys, rates)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.jumps = np.where(self.learned, 1.0, 0.0)  # of each log tau; tuned to a rate of 0.45

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c = self.coefficients
        log_var, raw = c.read(point)
        sd, u = c.increments(point, len(y))
        beta_log_tau, theta_log_tau = draw_coefficients(
            self.stream, self.equation.rows.X, y, w, c.dynamic, sd, u, log_var, raw,
            c.beta.law(point), c.theta.law(point), c.theta.rigid,
            self.hyperpriors, self.jumps, self.counts,
        )  # fmt: skip
        c.write(point, log_var, raw)
        if self.learned[0]:
            c.beta.log_tau.put(point, beta_log_tau)
        if self.learned[1]:
            c.theta.log_tau.put(point, theta_log_tau)
        if self.tune and any(self.learned):
            tried, taken = self.counts[:2].T
            self.jumps = np.minimum(self.jumps * np.exp(0.04 * (taken - 0.45 * tried)), 8.0)
            self.counts[:2] = 0.0


class Interweave(Step):
    """ASIS: theta and beta given the centred paths.

    The collapsed moves of `FFBS` do most of this work already, so it runs in a share of the sweeps.
    """

    name = "asis"

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.share = 1.0 if equation.coefficients.theta.rigid else 0.25
        super().__init__(equation.coefficients.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        c = self.equation.coefficients
        if c.theta.keys and self.rng.random() < self.share:
            log_var, raw = c.read(point)
            sd, u = c.increments(point, len(self.equation.rows.y))
            law, rigid = c.theta.law(point), c.theta.rigid
            u = interweave(self.stream, c.dynamic, sd, u, log_var, raw, law, rigid)
            c.write(point, log_var, raw, u)
