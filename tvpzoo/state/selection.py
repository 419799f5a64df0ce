"""The coefficients of one regression under spike and slab."""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.indicators import DYNAMIC, FIXED, ZERO, Classes, masked
from tvpzoo.kernels.records import Stored
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.point import Point, Report
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.scales import Start
from tvpzoo.state.vector import Vector


class SelectionPrior(NamedTuple):
    """Each rate, or None and its beta prior; and the user's choice of sampler."""

    pi_delta: float | None
    pi_delta_prior: tuple[float, float]
    pi_gamma: float | None
    pi_gamma_prior: tuple[float, float]
    sampler: str


class Selection(Continuous):
    """An excluded coefficient keeps a raw value and a variance, which just follow their priors.

    The indicators are by group: delta for each, and gamma for each that has an entry of s.
    """

    def __init__(
        self,
        scope: str,
        arrangement: Arrangement,
        beta: Vector,
        theta: Vector,
        prior: SelectionPrior,
    ) -> None:
        super().__init__(scope, arrangement, beta, theta)
        self.can_stay = False  # the kernels see the log variances masked by the indicators
        self.prior = prior
        self.members = arrangement.members
        self.never_zero = arrangement.never_zero
        self.pi_delta = Scalar(f"{scope}pi_delta", prior.pi_delta, "logit")
        self.pi_gamma = Scalar(f"{scope}pi_gamma", prior.pi_gamma if theta.size else 0.5, "logit")
        self.delta_key = f"{scope}delta" + "_free" * (arrangement.groups < arrangement.p)
        self.gamma_key = f"{scope}gamma" + "_free" * (theta.size < arrangement.p)
        self.indicator_keys = [self.delta_key, self.gamma_key] if theta.size else [self.delta_key]
        self.hyper_keys += self.indicator_keys + self.pi_delta.keys + self.pi_gamma.keys

    def state(self, point: Point) -> Ints:
        """ZERO, FIXED or DYNAMIC for each group, in a fresh array."""
        state = point[self.delta_key].astype(np.int64)
        if self.theta.size:
            drifting = self.members.root
            state[drifting] = np.where(point[self.gamma_key], DYNAMIC, state[drifting])
        return state

    def put_state(self, point: Point, state: Ints) -> None:
        """Store each coefficient's class in the indicators."""
        point[self.delta_key] = np.minimum(state, FIXED)
        if self.theta.size:
            point[self.gamma_key] = state[self.members.root] // DYNAMIC

    def classes(self, point: Point) -> Classes:
        """The state, and the log prior of each class given the two rates."""
        delta = self.pi_delta.get(point)
        gamma = self.pi_gamma.get(point)
        log_prior = np.empty((self.arrangement.groups, 3))
        log_prior[:] = math.log1p(-delta), math.log(delta), -np.inf
        log_prior[self.never_zero] = -np.inf, 0.0, -np.inf
        log_prior[self.members.root, :DYNAMIC] += math.log1p(-gamma)
        log_prior[self.members.root, DYNAMIC] = math.log(gamma)
        return Classes(self.state(point), log_prior, self.members)

    def included(self, point: Point, vector: Vector) -> Ints:
        """Return 1 for each entry of beta, or of s, that is in the model, and 0 for the others."""
        if vector is self.theta:
            return point[self.gamma_key].astype(np.int64)
        return point[self.delta_key][self.members.beta[self.arrangement.shrunk]].astype(np.int64)

    def read_slab(self, point: Point) -> Stored:
        """Return (beta, s) as if every coefficient were included."""
        return super().read(point)

    def read(self, point: Point) -> Stored:
        """Return (beta, s), with a log variance of -inf for what is excluded."""
        log_var, raw = super().read(point)
        return Stored(masked(log_var, self.state(point), self.members), raw)

    def write(self, point: Point, stored: Stored, u: Floats | None = None) -> None:
        """Store what `read` or `read_slab` returned."""
        log_var, raw = stored
        if self.beta.local:
            log_var = np.where(log_var > -np.inf, log_var, self.read_slab(point).log_var)
        super().write(point, Stored(log_var, raw), u)

    def start(self, point: Point, rng: np.random.Generator, chain: int, start: Start) -> None:
        """Even chains start with everything in, and odd ones with nothing."""
        super().start(point, rng, chain, start)
        state = np.where(self.never_zero, FIXED, ZERO).astype(np.int64)
        if chain % 2 == 0:
            state[:] = FIXED
            state[self.members.root] = DYNAMIC
        self.put_state(point, state)
        for rate in (self.pi_delta, self.pi_gamma):
            rate.put(point, 0.25 if chain % 2 else 0.75)

    def indicators(self, point: Point) -> dict[str, Ints]:
        """delta and gamma, each over all coefficients."""
        state = self.state(point)[self.members.beta]
        gamma = np.zeros_like(state)
        gamma[self.dynamic] = state[self.dynamic] // DYNAMIC
        return {"delta": np.minimum(state, FIXED), "gamma": gamma}

    def report(self, point: Point) -> Report:
        """Return the variables of the slab, with the indicators and their rates."""
        out = super().report(point)
        out.update({key: point[key] for key in self.indicator_keys})
        return out | self.pi_delta.report(point) | self.pi_gamma.report(point)
