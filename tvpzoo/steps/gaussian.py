"""What the steps share that are written for a Gaussian response. See "Views" in docs/samplers.md."""

from collections.abc import Sequence

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.records import Problem
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.base import Step


class ViewedStep(Step):
    """A reversible move given a response and its precisions, which serves every family."""

    def __init__(
        self, equation: Equation[Likelihood], keys: Sequence[str], rates: Sequence[str] = ()
    ) -> None:
        self.equation = equation
        if not equation.view().exact:
            rates = [*rates, f"{self.name}_proposal"]
        super().__init__(keys, rates)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.view = self.equation.view()

    def update(self, point: Point) -> None:
        """Observe, move, and correct if the view is approximate."""
        equation = self.equation
        response, precision = self.view.observe(equation, point, self)
        if self.view.exact:
            self.move_given(point, response, precision)
            return
        proposal = dict(point)
        self.move_given(proposal, response, precision)
        kept = self.view.keep(equation, proposal, self)
        self.count(-1, kept)
        if kept:
            point.update(proposal)

    def move_given(self, point: Point, response: Floats, w: Floats) -> None:
        """Update the point, given a Gaussian response and its precisions."""
        raise NotImplementedError


class GaussianStep(ViewedStep):
    """A step that is written for the kernels' `Problem`."""

    def move_given(self, point: Point, response: Floats, w: Floats) -> None:
        """Hand the response to `move`, in the kernels' form."""
        self.move(point, self.equation.problem(point, response, w))

    def move(self, point: Point, problem: Problem) -> None:
        """Update the point by a move that is reversible for this regression's posterior."""
        raise NotImplementedError
