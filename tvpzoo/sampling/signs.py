"""The sign of the root of theta, which the data cannot tell.

A path is beta + s z, where s is the signed root of theta. The priors of s and of z are symmetric about
zero, so (s, z) and (-s, -z) have the same posterior density. A chain that has found drift seldom takes
s through zero. It would report one of the two modes, and R-hat would call chains that found different
modes a failure. Giving each pair a sign by the toss of a coin leaves the posterior invariant and
changes neither theta nor any path (Frühwirth-Schnatter and Wagner 2010).
"""

from collections.abc import Iterable

import numpy as np
from pymc.step_methods import CompoundStep

from tvpzoo._compat import flatten_steps
from tvpzoo._interrupts import holding_interrupts
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.steps.base import Statistics, Step


def with_random_signs(
    equations: Iterable[Equation], point: Point, rng: np.random.Generator
) -> Point:
    """Return a new point in which each s, with the increments of its paths, has a random sign."""
    flipped = dict(point)
    for equation in equations:
        c = equation.coefficients
        if c.theta.has_raw:  # else the prior is on theta itself, whose root is then positive
            signs = np.where(rng.random(c.theta.size) < 0.5, -1.0, 1.0)
            root = c.theta.keys[0]
            flipped[root] = point[root] * signs
            flipped[c.increments.key] = point[c.increments.key] * signs[equation.walks.owner]
    return flipped


class SweepWithSigns(CompoundStep):
    """A sweep for PyMC's own loop, which records every point as it is. So the sweep tosses the coins."""

    def __init__(self, sweep: CompoundStep, equations: Iterable[Equation]) -> None:
        super().__init__(sweep.methods)
        self.equations = list(equations)
        # One of our steps lends its generator, which PyMC seeds for each chain.
        self.lender = next(step for step in flatten_steps(sweep) if isinstance(step, Step))

    def step(self, point: Point) -> tuple[Point, Statistics]:
        """Run each step once, and give the result random signs."""
        with holding_interrupts():
            point, statistics = super().step(point)
        return with_random_signs(self.equations, point, self.lender.rng), statistics
