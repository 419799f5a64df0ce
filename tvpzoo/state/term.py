"""A term in a user's model. Its likelihood is all the rest of that model, as a function of its value.

See "A term in a user's model" in docs/samplers.md.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Equation
from tvpzoo.state.gradient import CLIMB, AuxiliaryView, Evaluation
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Coefficients, Fitted, Likelihood, View
from tvpzoo.state.rows import Rows

Inputs = list[np.ndarray]


class AdditiveEntry(NamedTuple):
    """Raising one entry of a variable by 1 does to the likelihood what adding `x` to the term does."""

    key: str
    entry: int
    x: Floats
    variance: float  # of the entry's anchor, were it the only one
    reference: float  # a value that the entry had in tuning


@dataclass(frozen=True)
class Density:
    """The user's model, compiled. The functions take the `keys` of the point, or other terms' paths.

    `function` takes the term's value first, and gives the log density and its gradient in that.
    `regressors` gives X, if that depends on the inputs. `additive` has the keys of the variables
    that may enter the model only through a sum with the term.
    """

    name: str
    keys: Sequence[str]
    dtypes: Sequence[str]
    function: Callable[..., Sequence[np.ndarray]]
    regressors: Callable[..., np.ndarray] | None
    others: Mapping[str, Equation[Likelihood]]
    additive: Sequence[str]

    def inputs(self, point: Point) -> Inputs:
        """Return the arguments of the compiled functions at a point."""
        return [
            self.others[key].paths(point) if key in self.others else np.asarray(point[key], dtype)
            for key, dtype in zip(self.keys, self.dtypes, strict=True)
        ]

    def at(self, eta: Floats, inputs: Inputs) -> Evaluation:
        """Evaluate the log density and its gradient at a value of the term."""
        log_f, gradient = self.function(eta, *inputs)
        return Evaluation(eta, float(log_f), np.array(gradient, float))

    def curvature(self, centre: Floats, reach: Floats, inputs: Inputs) -> Floats:
        """The mean over centre -+ reach, with a floor. It is zero at rows that the model ignores."""
        below, above = (self.at(centre + sign * reach, inputs).gradient for sign in (-1.0, 1.0))
        matters = (below != 0.0) | (above != 0.0)
        with np.errstate(all="ignore"):
            secant = (below - above) / (2.0 * reach)
            secant = np.where((secant > 0.0) & (secant < np.inf), secant, 0.0)
            # The floor keeps steps finite where the likelihood is flat or convex.
            floor = (
                0.01 * secant.mean() if secant.any() else np.nan_to_num(below @ below) / len(below)
            )
        return np.maximum(secant, floor + 1e-300) * matters


class TermEquation(Equation[Likelihood]):
    """The equation of a term, whose rows have only X.

    It gets its `density` when a sampler is built, as the model is then whole.

    `columns` are those that the present chain's tuning has found.
    """

    density: Density
    columns: Sequence[AdditiveEntry] = ()

    def __init__(self, X: Floats, coefficients: Coefficients, likelihood: Likelihood) -> None:
        super().__init__(Rows.of(np.zeros(len(X)), X), coefficients, likelihood)

    def view(self) -> View:
        """A view for one step and one chain."""
        return TermView(self)

    def turn_to(self, point: Point) -> Inputs:
        """The density's inputs at a point. Regressors that depend on them are brought up to date."""
        inputs = self.density.inputs(point)
        if self.density.regressors is not None:
            X = np.array(self.density.regressors(*inputs), float, order="C")
            if not np.isfinite(X).all():
                raise FloatingPointError(
                    f"X of the term {self.density.name!r} is not finite for some values of the "
                    "variables that it depends on. Bound those, or rewrite X."
                )
            self.rows = self.rows.with_regressors(X)
        return inputs

    def at_reference(self, eta: Floats, inputs: Inputs) -> tuple[Floats, Inputs]:
        """Return the same likelihood, with the additive entries at their references and the rest in eta."""
        held = list(inputs)
        for column in self.columns:
            k = self.density.keys.index(column.key)
            eta = eta + column.x * (held[k].flat[column.entry] - column.reference)
            held[k] = held[k].copy()
            held[k].flat[column.entry] = column.reference
        return eta, held


class TermView(AuxiliaryView):
    """The curvature follows the rest of the model, such as a noise that NUTS moves.

    It is taken about a centre that tuning fixes, so it depends neither on the term itself nor on
    the variables that are added to it.
    """

    def __init__(self, equation: TermEquation) -> None:
        super().__init__()
        self.equation = equation
        self.centre = np.empty(0)
        self.variance = np.empty(0)
        self.inputs: Inputs = []
        self.curvature = np.empty(0)
        self.curvature_inputs: Inputs = []

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Draw an auxiliary Gaussian response along the gradient, and return it with its precision."""
        density = self.equation.density
        self.inputs = self.equation.turn_to(point)
        at = density.at(equation.predictor(point), self.inputs)
        adapts = source.tune or not len(self.centre)
        if adapts or not all(map(np.array_equal, self.inputs, self.curvature_inputs)):
            # These are copies, since PyMC's processes write each new point into the same arrays.
            self.curvature_inputs = [np.array(value) for value in self.inputs]
            total, held = self.equation.at_reference(at.eta, self.inputs)
            if adapts:
                self._adapt(at._replace(eta=total))
            self.curvature = density.curvature(self.centre, np.sqrt(self.variance), held)
        observed = (self.curvature > 0.0).astype(float)
        return self.draw(source, self.curvature + (1.0 - observed), observed, at)

    def keep(self, equation: Fitted, proposal: Point, source: Source) -> bool:
        """Make the Metropolis test of a move that was given the latest response."""
        return self.test(
            source, self.equation.density.at(equation.predictor(proposal), self.inputs)
        )

    def _adapt(self, at: Evaluation) -> None:
        if not (np.isfinite(at.log_f) and np.isfinite(at.gradient).all()):
            raise FloatingPointError(
                f"The model's log density, or its gradient in the term {self.equation.density.name!r}, "
                "is not finite at the chain's current point. Use a link, such as exp(), under which "
                "every value of the term is allowed, or pass initvals."
            )
        least = (1e-5 * (np.abs(at.eta) + np.abs(at.eta).mean()) + 1e-7) ** 2
        if self.sweeps < CLIMB:
            self.centre = at.eta
            self.variance = least
        else:
            self.variance = 0.98 * self.variance + 0.02 * (at.eta - self.centre) ** 2
            self.variance = np.maximum(self.variance, least)
            self.centre = 0.98 * self.centre + 0.02 * at.eta


class TermBlock(Block[TermEquation]):
    """All the terms of a user's model, which depend on each other through its likelihood."""
