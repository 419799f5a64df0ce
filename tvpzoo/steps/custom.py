"""The steps for the variables of a user's prior. See "A user's prior" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.candidates import COUNT
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.lattice import LOG_VARIANCE_RANGE, draw_lattice, scan_lattice
from tvpzoo.kernels.records import Problem
from tvpzoo.kernels.regression import draw_by_elimination, regression_given_z
from tvpzoo.kernels.scan import GramBlock, own_block
from tvpzoo.state.custom import CustomLaw
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Likelihood
from tvpzoo.state.vector import CentredVector
from tvpzoo.steps.base import Step
from tvpzoo.steps.gaussian import GaussianStep

_regression_given_z = direct(regression_given_z)
_draw_by_elimination = direct(draw_by_elimination)
_scan_lattice = direct(scan_lattice)
_TARGET_RATE = 0.45
_NONE = np.empty(0, np.int64)


class Proposals:
    """The proposals for one vector's variables in one chain, with the sizes that tuning found."""

    def __init__(self, vector: CentredVector, law: CustomLaw) -> None:
        self.vector = vector
        self.law = law
        self.every = np.arange(vector.size)
        self.spread = dict.fromkeys(law.local_keys, 1.0)
        self.jump = dict.fromkeys(law.global_keys, 0.5)

    def lattice(self, point: Point, source: Source) -> tuple[list[Floats], Ints]:
        """Candidates for one of the local variables, with the others repeated; and the present places."""
        keys = self.law.local_keys
        chosen = int(source.rng.random() * len(keys))
        candidates = []
        place = np.zeros(self.vector.size, np.int64)
        for k, key in enumerate(keys):
            present = np.array(point[key], float)
            if k == chosen:
                lattice, place = draw_lattice(source.stream, present, self.spread[key])
                candidates.append(lattice)
            else:
                candidates.append(np.repeat(present[:, None], COUNT, axis=1))
        return candidates, place

    def move_to(self, point: Point, candidates: list[Floats], place: Ints, tune: bool) -> None:
        """Put the chosen candidates into the point. The spread follows the size of the changes."""
        for key, lattice in zip(self.law.local_keys, candidates, strict=True):
            new = lattice[self.every, place]
            if tune and lattice[0, 0] != lattice[0, 1]:
                size = math.sqrt(np.mean((new - point[key]) ** 2))
                self.spread[key] *= 1.05 if size > 2.0 * self.spread[key] else 1.0 / 1.05
            point[key] = new

    def other_global(self, point: Point, source: Source) -> tuple[str, Point]:
        """Return one global variable's key, and the point after a symmetric step in it."""
        rng = source.rng
        key = self.law.global_keys[int(rng.random() * len(self.law.global_keys))]
        step = 0.3 * rng.standard_normal() + (0.95 if rng.random() < 0.5 else -0.95)
        return key, point | {key: np.array(point[key] + self.jump[key] * step)}

    def adapt(self, key: str, taken: bool) -> None:
        """Towards the target rate."""
        self.jump[key] *= math.exp(0.1 * (taken - _TARGET_RATE))


class CustomRegression(GaussianStep):
    """Draws a user's prior's variables with the coefficients integrated out, and then those, given z."""

    name = "custom_regression"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        c = equation.coefficients
        keys = c.beta.keys + c.given.keys + c.theta.keys
        keys += [
            key for law in equation.custom_laws.values() for key in law.local_keys + law.global_keys
        ]
        super().__init__(equation, keys, ("written_global",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.proposals = {
            name: Proposals(getattr(self.equation.coefficients, name), law)
            for name, law in self.equation.custom_laws.items()
        }

    def move(self, point: Point, problem: Problem) -> None:
        """Move the prior's variables with (beta, s) integrated out, and then draw those given z."""
        equation = self.equation
        c = equation.coefficients
        stored = c.read(point)
        _, G, n, stiff = _regression_given_z(problem, equation.u(point), stored, c.theta.rigid)
        if stiff:  # the scans never enter or leave this region, and `CustomScales` moves within it
            return
        log_var = stored.log_var[:n]
        names = list(self.proposals)
        for name in names if self.rng.random() < 0.5 else names[::-1]:
            proposals = self.proposals[name]
            first, last, entries, given = (
                (0, equation.p, c.arrangement.shrunk, c.arrangement.given)
                if name == "beta"
                else (equation.p, n, proposals.every, _NONE)
            )
            block = own_block(G, log_var, first, last, LOG_VARIANCE_RANGE, given)
            own = log_var[first:last]
            drag_first = self.rng.random() < 0.5  # random orders keep the step reversible
            for drag in (drag_first, not drag_first):
                if proposals.law.global_keys if drag else proposals.law.local_keys:
                    self._scan(point, proposals, block, own, entries, drag)
            proposals.vector.remember(point, own[entries])
        _draw_by_elimination(self.stream, G, stored, n)
        c.write(point, stored)

    def _scan(
        self,
        point: Point,
        proposals: Proposals,
        block: GramBlock,
        log_var: Floats,
        entries: Ints,
        drag: bool,
    ) -> None:
        """The local variables, alone or dragged along by a move of a global one."""
        candidates, place = proposals.lattice(point, self)
        old, log_before = proposals.law.at(point, candidates)
        if not drag:
            _scan_lattice(self.stream, block, log_var, entries, place, old, old, False)
            proposals.move_to(point, candidates, place, self.tune)
            return
        key, proposal = proposals.other_global(point, self)
        new, log_after = proposals.law.at(proposal, candidates)
        moved = log_var.copy()
        log_ratio = _scan_lattice(self.stream, block, moved, entries, place, old, new, True)
        taken = -self.rng.standard_exponential() < log_ratio + log_after - log_before
        self.count(0, taken)
        if self.tune:
            proposals.adapt(key, taken)
        if taken:
            point[key] = proposal[key]
            log_var[:] = moved
            proposals.move_to(point, candidates, place, False)


class CustomScales(Step):
    """Draws a user's prior's variables given the coefficients, in a share of the sweeps.

    This is never stiff.
    """

    name = "custom_scales"

    def __init__(self, vector: CentredVector, law: CustomLaw) -> None:
        self.vector = vector
        self.law = law
        self.share = 0.2
        super().__init__(law.local_keys + law.global_keys)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.proposals = Proposals(self.vector, self.law)

    def log_target(self, point: Point, candidates: list[Floats]) -> tuple[Floats, Floats, float]:
        """Return by candidate the log density, with that of the coefficient, and the log variance."""
        (log_prior, variance), log_global = self.law.at(point, candidates)
        with np.errstate(all="ignore"):
            log_var = np.log(variance)
            value = log_prior - 0.5 * (log_var + point[self.vector.key][:, None] ** 2 / variance)
        allowed = np.isfinite(value) & (np.abs(log_var) < LOG_VARIANCE_RANGE)
        return np.where(allowed, value, -np.inf), log_var, log_global

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if not self.tune and self.rng.random() > self.share:
            return
        proposals = self.proposals
        candidates, _ = proposals.lattice(point, self)
        value, log_var, log_global = self.log_target(point, candidates)
        place = np.argmax(value + self.rng.gumbel(size=value.shape), axis=1)
        proposals.move_to(point, candidates, place, self.tune)
        chosen = proposals.every, place
        if self.law.global_keys:
            key, proposal = proposals.other_global(point, self)
            new_value, new_log_var, log_after = self.log_target(proposal, candidates)
            log_ratio = float(new_value[chosen].sum()) - float(value[chosen].sum())
            taken = -self.rng.standard_exponential() < log_ratio + log_after - log_global
            if self.tune:
                proposals.adapt(key, taken)
            if taken:
                point[key] = proposal[key]
                log_var = new_log_var
        self.vector.remember(point, log_var[chosen])
