"""An equation z_t = g(y_t, y_t-1, ...), which can be evaluated, differentiated and solved for y_t.

g is a tree. Its leaves are constants and lags of y, and its nodes are arithmetic and monotone
functions. A difference is written out, so that log(y).diff() is log(y_t) - log(y_t-1). To solve for
y_t, each node on the way from the root to that leaf is inverted in turn, given the earlier values.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Array = Any  # a number, or an array that broadcasts with the others
Lags = Mapping[int, Array]  # y_t-k under the key k


class Monotone(NamedTuple):
    """A function that is one to one, with its inverse and its derivative.

    The inverse takes a value beyond the function's range for the nearest end of that range. So a
    negative draw of sqrt(y) gives y = 0, and the density of any positive y is as it would be otherwise.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def power(p: float) -> Monotone:
    """Return x^p. Unless p is odd, it is defined only where x is not negative."""
    if p % 2 == 1:
        return Monotone(
            lambda x: x**p, lambda z: np.sign(z) * np.abs(z) ** (1 / p), lambda x: p * x ** (p - 1)
        )
    return Monotone(
        lambda x: np.where(x < 0.0, np.nan, x) ** p,
        lambda z: np.maximum(z, 0.0) ** (1 / p),
        lambda x: p * x ** (p - 1),
    )


def logarithm(base: float) -> Monotone:
    """Return the logarithm to a base."""
    unit = np.log(base)
    return Monotone(
        lambda x: np.log(x) / unit, lambda z: np.exp(z * unit), lambda x: 1 / (x * unit)
    )


def exponential(base: float) -> Monotone:
    """Return base^x."""
    unit = np.log(base)
    return Monotone(
        lambda x: np.exp(x * unit),
        lambda z: np.log(np.maximum(z, 0.0)) / unit,
        lambda x: unit * np.exp(x * unit),
    )


FUNCTIONS: dict[np.ufunc, Monotone] = {
    np.log: logarithm(np.e),
    np.log2: logarithm(2.0),
    np.log10: logarithm(10.0),
    np.log1p: Monotone(np.log1p, np.expm1, lambda x: 1 / (1 + x)),
    np.exp: exponential(np.e),
    np.exp2: exponential(2.0),
    np.expm1: Monotone(np.expm1, lambda z: np.log1p(np.maximum(z, -1.0)), np.exp),
    np.sqrt: power(0.5),
    np.square: power(2.0),
    np.reciprocal: power(-1.0),
    np.cbrt: Monotone(np.cbrt, lambda z: z**3, lambda x: 1 / (3 * np.cbrt(x) ** 2)),
    np.arcsinh: Monotone(np.arcsinh, np.sinh, lambda x: 1 / np.hypot(1.0, x)),
    np.sinh: Monotone(np.sinh, np.arcsinh, np.cosh),
    np.arctanh: Monotone(np.arctanh, np.tanh, lambda x: 1 / (1 - x**2)),
    np.tanh: Monotone(np.tanh, lambda z: np.arctanh(np.clip(z, -1, 1)), lambda x: np.cosh(x) ** -2),
    np.arcsin: Monotone(
        np.arcsin, lambda z: np.sin(np.clip(z, -np.pi / 2, np.pi / 2)), lambda x: (1 - x**2) ** -0.5
    ),
    special.logit: Monotone(special.logit, special.expit, lambda x: 1 / (x * (1 - x))),
    special.expit: Monotone(
        special.expit,
        lambda z: special.logit(np.clip(z, 0, 1)),
        lambda x: special.expit(x) * special.expit(-x),
    ),
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Node:
    """A part of g. `lags` has each k for which it reads y_t-k."""

    lags: frozenset[int]

    def value(self, y: Lags) -> Array:
        """Return its value."""
        raise NotImplementedError

    def slope(self, y: Lags) -> Array:
        """Return its derivative by y_t."""
        raise NotImplementedError

    def solve(self, z: Array, y: Lags) -> Array:
        """Return the y_t at which its value is z, given the earlier y. It must be `is_solvable`."""
        raise NotImplementedError

    def shifted(self, k: int) -> "Node":
        """Return the same, k dates earlier."""
        raise NotImplementedError

    @property
    def is_affine(self) -> bool:
        """Whether it is a + b y_t, where a and b may depend on the earlier y."""
        return True

    @property
    def is_solvable(self) -> bool:
        """Whether it reads y_t, and in a way that `solve` can undo."""
        return 0 in self.lags


@dataclass(frozen=True)
class Constant(Node):
    """A number."""

    number: float
    lags = frozenset()

    def value(self, y: Lags) -> Array:
        """Return the number."""
        return np.float64(self.number)

    def slope(self, y: Lags) -> Array:
        """Return zero."""
        return 0.0

    def shifted(self, k: int) -> Node:
        """Return the same number."""
        return self


@dataclass(frozen=True)
class Lag(Node):
    """y_t-k."""

    k: int

    @cached_property
    def lags(self) -> frozenset[int]:  # type: ignore[override]
        """Its one lag."""
        return frozenset([self.k])

    def value(self, y: Lags) -> Array:
        """Return y_t-k."""
        return y[self.k]

    def slope(self, y: Lags) -> Array:
        """Return one for y_t itself, and zero for an earlier y."""
        return float(self.k == 0)

    def solve(self, z: Array, y: Lags) -> Array:
        """Return z."""
        return z

    def shifted(self, k: int) -> Node:
        """Return a longer lag."""
        return Lag(self.k + k)


@dataclass(frozen=True)
class Applied(Node):
    """A monotone function of another node."""

    function: Monotone
    inner: Node

    @cached_property
    def lags(self) -> frozenset[int]:  # type: ignore[override]
        """Those of the argument."""
        return self.inner.lags

    def value(self, y: Lags) -> Array:
        """Return the function of the argument's value."""
        return self.function.forward(self.inner.value(y))

    def slope(self, y: Lags) -> Array:
        """Return the derivative by the chain rule."""
        if 0 not in self.lags:
            return 0.0
        return self.function.slope(self.inner.value(y)) * self.inner.slope(y)

    def solve(self, z: Array, y: Lags) -> Array:
        """Invert the function, and solve its argument."""
        return self.inner.solve(self.function.inverse(z), y)

    def shifted(self, k: int) -> Node:
        """Return the function of the earlier argument."""
        return Applied(self.function, self.inner.shifted(k))

    @property
    def is_affine(self) -> bool:
        """Only a function of the earlier y alone is."""
        return 0 not in self.lags

    @property
    def is_solvable(self) -> bool:
        """Whether the argument is."""
        return self.inner.is_solvable


@dataclass(frozen=True)
class Arithmetic(Node):
    """The sum, difference, product or ratio of two nodes."""

    symbol: str
    left: Node
    right: Node

    @cached_property
    def lags(self) -> frozenset[int]:  # type: ignore[override]
        """Those of both sides."""
        return self.left.lags | self.right.lags

    @property
    def _has_y_twice(self) -> bool:
        return 0 in self.left.lags & self.right.lags

    def value(self, y: Lags) -> Array:
        """Return the result of the operation."""
        return _OPERATORS[self.symbol](self.left.value(y), self.right.value(y))

    def slope(self, y: Lags) -> Array:
        """Return the derivative by the rules for sums, products and quotients."""
        if 0 not in self.lags:
            return 0.0
        da, db = self.left.slope(y), self.right.slope(y)
        if self.symbol in "+-":
            return _OPERATORS[self.symbol](da, db)
        a, b = self.left.value(y), self.right.value(y)
        return da * b + a * db if self.symbol == "*" else (da - a / b * db) / b

    def solve(self, z: Array, y: Lags) -> Array:
        """Take the other side across. A ratio such as y / (1 - y) is (a + b y) / (c + d y)."""
        if self._has_y_twice:
            zero = {**y, 0: np.float64(0.0)}
            (a, b), (c, d) = ((n.value(zero), n.slope(zero)) for n in (self.left, self.right))
            return (a - z * c) / (z * d - b)
        is_left = 0 in self.left.lags
        own, other = (self.left, self.right) if is_left else (self.right, self.left)
        known = other.value(y)
        if is_left or self.symbol in "+*":
            opposite = {"+": "-", "-": "+", "*": "/", "/": "*"}[self.symbol]
            return own.solve(_OPERATORS[opposite](z, known), y)
        return own.solve(_OPERATORS[self.symbol](known, z), y)

    def shifted(self, k: int) -> Node:
        """Return the operation on both earlier sides."""
        return Arithmetic(self.symbol, self.left.shifted(k), self.right.shifted(k))

    @property
    def is_affine(self) -> bool:
        """Whether both sides are, and y_t neither multiplies itself nor divides."""
        curves = {"*": self._has_y_twice, "/": 0 in self.right.lags}.get(self.symbol, False)
        return self.left.is_affine and self.right.is_affine and not curves

    @property
    def is_solvable(self) -> bool:
        """Whether y_t is on one side only, or else both are affine and form a ratio."""
        if self._has_y_twice:
            return self.symbol == "/" and self.left.is_affine and self.right.is_affine
        return self.left.is_solvable or self.right.is_solvable
