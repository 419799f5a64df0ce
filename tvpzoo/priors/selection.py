"""Where the point keeps the indicators of spike and slab."""

import math
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.indicators import masked
from tvpzoo.priors.base import Layout
from tvpzoo.steps.base import Point
from tvpzoo.steps.coefficients import Coefficients
from tvpzoo.steps.core import FFBS, Interweave, Regression
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.indicators import InclusionRates, MarginalIndicators, ModelSearch
from tvpzoo.steps.scalar import Scalar
from tvpzoo.steps.shrinkage import Shrinkage
from tvpzoo.steps.vector import Vector


class Selection(Coefficients):
    """An excluded coefficient keeps a raw value and a variance, which just follow their priors."""

    def __init__(self, prior: Any, layout: Layout, beta: Vector, theta: Vector) -> None:
        super().__init__(layout.scope, layout.dynamic, beta, theta)
        self.sampler = prior.sampler
        self.pi_delta = Scalar(f"{self.scope}pi_delta", prior.pi_delta, "logit")
        self.pi_gamma = Scalar(f"{self.scope}pi_gamma", prior.pi_gamma if self.d else 0.5, "logit")
        self.pi_delta_prior, self.pi_gamma_prior = prior.pi_delta_prior, prior.pi_gamma_prior
        self.delta_key = f"{self.scope}delta"
        self.gamma_key = f"{self.scope}gamma" + "_free" * (self.d < self.p)
        self.indicator_keys = [self.delta_key] + [self.gamma_key] * (self.d > 0)
        self.hyper_keys += self.indicator_keys + self.pi_delta.keys + self.pi_gamma.keys

    def state(self, point: Point) -> Ints:
        """0, 1 or 2 for each coefficient: zero, fixed or dynamic."""
        state = point[self.delta_key].astype(np.int64)
        if self.d:
            state[self.dynamic] = np.where(point[self.gamma_key], 2, state[self.dynamic])
        return state

    def put_state(self, point: Point, state: Ints) -> None:
        """The reverse of `state`."""
        point[self.delta_key] = np.minimum(state, 1)
        if self.d:
            point[self.gamma_key] = state[self.dynamic] // 2

    def included(self, point: Point) -> tuple[Any, Any]:
        """Ones for the entries of beta and of s that are in the model, and zeros for the others."""
        return point[self.delta_key], point[self.gamma_key] if self.d else np.empty(0)

    def log_prior(self, point: Point) -> Floats:
        """The log prior of each state, (p, 3)."""
        delta, gamma = self.pi_delta.get(point), self.pi_gamma.get(point)
        zero, fixed, rest = math.log1p(-delta), math.log(delta), math.log1p(-gamma)
        out = np.empty((self.p, 3))
        out[:] = zero, fixed, -np.inf
        out[self.dynamic] = zero + rest, fixed + rest, math.log(gamma)
        return out

    def read_slab(self, point: Point) -> tuple[Floats, Floats]:
        """(log_var, raw) as if every coefficient were included."""
        return super().read(point)

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """(log_var, raw), with a log variance of -inf for what is excluded."""
        log_var, raw = super().read(point)
        return masked(log_var, self.state(point), self.dynamic), raw

    def write(self, point: Point, log_var: Floats, raw: Floats, u: Floats | None = None) -> None:
        """The reverse of `read`."""
        if self.beta.local:
            log_var = np.where(log_var > -np.inf, log_var, self.read_slab(point)[0])
        super().write(point, log_var, raw, u)

    def start(
        self, point: Point, rng: np.random.Generator, chain: int, log_square: Floats, T: int
    ) -> None:
        """Even chains start with everything in, and odd ones with nothing."""
        super().start(point, rng, chain, log_square, T)
        state = np.zeros(self.p, dtype=np.int64)
        if chain % 2 == 0:
            state[:], state[self.dynamic] = 1, 2
        self.put_state(point, state)
        for rate in (self.pi_delta, self.pi_gamma):
            rate.put(point, 0.25 if chain % 2 else 0.75)

    def outputs(self, point: Point, T: int) -> dict[str, np.ndarray]:
        """The variables by coefficient."""
        state = self.state(point)
        return super().outputs(point, T) | {"delta": np.minimum(state, 1), "gamma": state // 2}

    def report(self, point: Point) -> dict[str, Any]:
        """The model's other variables."""
        indicators = {key: point[key] for key in self.indicator_keys}
        rates = self.pi_delta.report(point) | self.pi_gamma.report(point)
        return super().report(point) | indicators | rates

    def rate_steps(self) -> list[Any]:
        """The step for pi_delta and pi_gamma, if either is learned."""
        return [InclusionRates(self)] if self.pi_delta.keys or self.pi_gamma.keys else []

    def steps(self, equation: Equation) -> list[Any]:
        """The indicators, the coefficients and paths, the slab's scales and the rates."""
        steps: list[Any]
        if self.sampler == "marginal":
            steps = [MarginalIndicators(equation), Regression(equation, moves_tau=False)]
            steps += [FFBS(equation, min(self.d, 3), 0.0), Interweave(equation)] if self.d else []
        else:
            steps = [ModelSearch(equation, self.sampler == "enumerate")]
            steps += [FFBS(equation, 0)] if self.d else []
        for vector, key in ((self.beta, self.delta_key), (self.theta, self.gamma_key)):
            steps += [Shrinkage(vector, key)] if vector.local else []
        return steps + self.rate_steps()
