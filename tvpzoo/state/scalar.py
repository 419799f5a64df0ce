"""A hyperparameter that is either fixed or a variable of the model."""

import math
from collections.abc import Callable

import numpy as np

from tvpzoo.state.point import Draws, Point, Report
from tvpzoo.state.variables import STANDARDISED, Declared, Variable


def _expit(x: float) -> float:
    return 0.5 + 0.5 * math.tanh(0.5 * x) if x > -5.0 else math.exp(x) / (1.0 + math.exp(x))


def _logit(p: float) -> float:
    return math.log(p) - math.log1p(-p)


# PyMC's suffix for the unconstrained value, and the maps from and to it
_LINKS: dict[str, tuple[str, Callable[[float], float], Callable[[float], float]]] = {
    "identity": ("", float, float),
    "log": ("_log__", math.exp, math.log),
    "logit": ("_logodds__", _expit, _logit),
}


class Scalar:
    """A hyperparameter that is either `fixed`, or a variable of the model with an entry in the point.

    `span` stretches a variable on (0, 1) to another interval; that variable is `<name>_unit`.
    """

    def __init__(
        self,
        name: str,
        fixed: float | None,
        link: str = "log",
        span: tuple[float, float] | None = None,
    ) -> None:
        self.name = name
        self.fixed = fixed
        self.span = span
        self.variable = name if span is None else f"{name}_unit"
        suffix, self._constrain, self._free = _LINKS["logit" if span else link]
        self.key = self.variable + suffix
        self.keys = [self.key] if fixed is None else []
        self._low, self._width = (span[0], span[1] - span[0]) if span else (0.0, 1.0)

    def get(self, point: Point) -> float:
        """Return the hyperparameter's value at a point."""
        if self.fixed is not None:
            return self.fixed
        value = self._constrain(point[self.key].item())
        return value if self.span is None else self._low + self._width * value

    def put(self, point: Point, value: float) -> None:
        """Set the value, unless it is fixed."""
        if self.fixed is None:
            point[self.key] = np.array(self._free((value - self._low) / self._width))

    def report(self, point: Point) -> Report:
        """The model's variables for this hyperparameter."""
        if self.fixed is not None:
            return {}
        value = self._constrain(point[self.key].item())
        return {self.variable: value, self.name: self._low + self._width * value}

    def declared(self, variable: Variable | None = None) -> Declared:
        """Declare the hyperparameter as the given `variable`, and its form on (0, 1) if it has one."""
        if self.fixed is not None:
            return {}
        return {self.variable: STANDARDISED} | {self.name: variable or Variable()}

    def drawn(self, draws: Draws) -> np.ndarray:
        """Return the hyperparameter's draws as a column."""
        return np.reshape(draws[self.name] if self.fixed is None else self.fixed, (-1, 1))


def held(value: float) -> Scalar:
    """Return a hyperparameter that is fixed at a value."""
    return Scalar("", value)
