"""The left side of a formula, read as a transform of one column that can be undone.

The model is of z_t = g(y_t, y_t-1, ...), where y is the column in its original units. Given the earlier
values, g is one to one in y_t. So a path of z gives a path of y, one date after another, and

    p(y_t | earlier y) = p(z_t | earlier y) |dg / dy_t|.
"""

import ast
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import special, stats

from tvpzoo._checks import listing
from tvpzoo.data.design import Design
from tvpzoo.data.equations import (
    FUNCTIONS,
    Applied,
    Arithmetic,
    Array,
    Constant,
    Lag,
    Node,
    exponential,
    power,
)
from tvpzoo.data.formula import RESPONSE, Formula
from tvpzoo.data.panel import PanelDesign

_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_METHODS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**"}
_UFUNCS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "**"}
_KNOWN = (
    "It undoes arithmetic, powers, log(), log1p(), sqrt(), logit(), asinh(), scale(), lag(), "
    ".diff(), .pct_change(), .rolling().mean() and compositions of those."
)


@dataclass(frozen=True)
class Transform:
    """One series' transform g. `y` has the `column` at every row of the design's frame."""

    column: str
    g: Node
    y: np.ndarray

    @property
    def is_identity(self) -> bool:
        """Whether the model is of the column itself."""
        return self.g == Lag(0)

    @property
    def lags(self) -> list[int]:
        """How many rows back it reads the column."""
        return sorted(self.g.lags - {0})

    def lags_at(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """Return the data's y_t-k at some rows, with NaN before the first."""
        return {k: np.where(rows < k, np.nan, self.y[np.maximum(rows - k, 0)]) for k in self.g.lags}

    def log_jacobian(self, y: dict[int, Array]) -> Array:
        """Return log |dg / dy_t|, given y_t-k under each k."""
        with np.errstate(all="ignore"):
            return np.log(np.abs(self.g.slope(y)))

    def sources(self, seen: int, wanted: Iterable[int]) -> list[int]:
        """Return the rows whose z gives y at the `wanted` ones, if y is known before the row `seen`.

        They are those rows, and each unknown y that they build on. A negative one precedes the data.
        """
        waiting = list(wanted)
        rows = set(waiting)
        while waiting:
            row = waiting.pop()
            for earlier in (row - k for k in self.lags) if row >= 0 else ():
                is_known = 0 <= earlier < seen and not np.isnan(self.y[earlier])
                if not is_known and earlier not in rows:
                    rows.add(earlier)
                    waiting.append(earlier)
        return sorted(rows)


class _Unknown(Exception):
    """A part of the left side that is none of the known transforms."""


class _Reader:
    """Turns the left side into a tree. Such constants as those of scale() come from `fitted_on`."""

    def __init__(self, formula: Formula, token: str, fitted_on: pd.Series) -> None:
        self.formula = formula
        self.token = token
        self.columns = {token: fitted_on.reset_index(drop=True)}

    def evaluate(self, node: ast.expr) -> Any:
        return self.formula.evaluate_factor(
            ast.unparse(node), self.formula.functions | self.columns
        )

    def read(self, node: ast.expr) -> Node:
        try:
            if self.token in ast.unparse(node):
                return self._known(node)
            raise _Unknown(node)
        except _Unknown:
            if np.ndim(value := self.evaluate(node)) == 0 and np.isreal(value):  # such as y.mean()
                return Constant(float(value))
            raise

    def _known(self, node: ast.expr) -> Node:
        match node:
            case ast.Name():
                return Lag(0)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign = "-" if isinstance(node.op, ast.USub) else "+"
                return Arithmetic(sign, Constant(0.0), self.read(node.operand))
            case ast.BinOp() if type(node.op) in _SYMBOLS:
                return self._combined(node, _SYMBOLS[type(node.op)], node.left, node.right)
            case ast.Call(func=ast.Attribute() as method) if self.token in ast.unparse(method):
                return self._method(node, method)
            case ast.Call(args=[first, *_]):
                return self._function(node, self.evaluate(node.func), first)
        raise _Unknown(node)

    def _combined(self, node: ast.expr, symbol: str, first: ast.expr, second: ast.expr) -> Node:
        left, right = self.read(first), self.read(second)
        if not left.lags | right.lags:
            return Constant(float(self.evaluate(node)))
        if symbol != "**":
            return Arithmetic(symbol, left, right)
        if isinstance(right, Constant) and right.number != 0.0:
            return left if right.number == 1.0 else Applied(power(right.number), left)
        if isinstance(left, Constant) and 0.0 < left.number != 1.0:
            return Applied(exponential(left.number), right)
        raise _Unknown(node)

    def _settings(self, call: ast.Call, skipped: int = 0) -> list[Any]:
        """Return the values of a call's arguments, named or not, after the first few."""
        given = [*call.args[skipped:], *(word.value for word in call.keywords)]
        return [self.evaluate(each) for each in given]

    def _dates_back(self, call: ast.Call, skipped: int = 0) -> int:
        """Return the k of lag(y, k), y.diff(k) and the like. A None is pandas' "fill nothing"."""
        match [each for each in self._settings(call, skipped) if each is not None]:
            case []:
                return 1
            case [(int() | np.integer()) as k] if k >= 0:
                return int(k)
        raise _Unknown(call)

    def _method(self, call: ast.Call, method: ast.Attribute) -> Node:
        match method:
            case ast.Attribute(attr="shift" | "diff" | "pct_change"):
                now = self.read(method.value)
                then = now.shifted(self._dates_back(call))
                growth = Arithmetic("-", Arithmetic("/", now, then), Constant(1.0))
                change = Arithmetic("-", now, then)
                return {"shift": then, "diff": change, "pct_change": growth}[method.attr]
            case ast.Attribute(
                attr="mean" | "sum",
                value=ast.Call(func=ast.Attribute(attr="rolling") as of) as window,
            ):
                now, width = self.read(of.value), self._dates_back(window)
                total = _sum([now.shifted(k) for k in range(width)])
                return total if method.attr == "sum" else Arithmetic("/", total, Constant(width))
            case ast.Attribute(attr="astype") if self._settings(call) in ([float], ["float"]):
                return self.read(method.value)
            case ast.Attribute(attr=name) if name in _METHODS and len(call.args) == 1:
                return self._combined(call, _METHODS[name], method.value, call.args[0])
        raise _Unknown(call)

    def _function(self, call: ast.Call, function: Any, argument: ast.expr) -> Node:
        """Functions are known by what they are, since the user's own may have any name."""
        ours = self.formula.functions
        if isinstance(function, np.ufunc) and function in FUNCTIONS:
            return Applied(FUNCTIONS[function], self.read(argument))
        if isinstance(function, np.ufunc) and function in _UFUNCS and len(call.args) == 2:
            return self._combined(call, _UFUNCS[function], *call.args)
        if function is TRANSFORMS["I"]:
            return self.read(argument)
        if function is ours["lag"]:
            return self.read(argument).shifted(self._dates_back(call, 1))
        if any(function is each for each in (special.boxcox, special.boxcox1p, stats.boxcox)):
            inner = self.read(argument)
            inner = Arithmetic("+", inner, Constant(1.0)) if function is special.boxcox1p else inner
            if len(settings := self._settings(call, 1)) == 1 and np.ndim(settings[0]) == 0:
                return _box_cox(inner, float(settings[0]))
        if any(function is ours[name] for name in ("scale", "center", "standardize")):
            inner = self.read(argument)
            state: dict[str, float] = {}
            options = {str(word.arg): self.evaluate(word.value) for word in call.keywords}
            function(*map(self.evaluate, call.args), **options, _state=state)
            centred = Arithmetic("-", inner, Constant(state["center"]))
            return Arithmetic("/", centred, Constant(state["scale"]))
        raise _Unknown(call)


def _sum(terms: list[Node]) -> Node:
    """Add by halves, so that a long window makes no deep tree."""
    half = len(terms) // 2
    return Arithmetic("+", _sum(terms[:half]), _sum(terms[half:])) if half else terms[0]


def _box_cox(x: Node, exponent: float) -> Node:
    """Return (x^exponent - 1) / exponent, through log x so that a small exponent keeps its digits."""
    log_x = Applied(FUNCTIONS[np.log], x)
    if exponent == 0.0:
        return log_x
    less_one = Applied(FUNCTIONS[np.expm1], Arithmetic("*", log_x, Constant(exponent)))
    return Arithmetic("/", less_one, Constant(exponent))


def _refusal(formula: Formula, reason: str) -> ValueError:
    return ValueError(
        f"original_units cannot undo {formula.response_name!r}: {reason} Rewrite the left side, or "
        "compute it as a column and use that column's own units."
    )


def _read(formula: Formula, fitted_on: pd.DataFrame) -> Node:
    """Return the left side as a tree that can be solved for its one column."""
    if len(formula.response_columns) != 1:
        columns = listing(map(repr, formula.response_columns))
        raise _refusal(formula, f"it reads {columns}, and so is not a transform of one column.")
    (column,) = formula.response_columns
    token = formula.tokens[column]
    reader = _Reader(formula, token, fitted_on[token])
    try:
        with np.errstate(all="ignore"):
            factors = [reader.read(ast.parse(f, mode="eval").body) for f in formula.left_factors]
    except _Unknown as unknown:
        part = formula.spell(ast.unparse(unknown.args[0]))
        raise _refusal(formula, f"it knows no inverse of {part}. {_KNOWN}") from None
    g = functools.reduce(functools.partial(Arithmetic, "*"), factors)
    if not g.is_solvable:
        how = "more than once" if 0 in g.lags else "only at earlier dates"
        raise _refusal(formula, f"it has {column!r} {how}, and cannot be solved for it.")
    return g


def _checked(design: Design, g: Node) -> Transform:
    """Return one series' transform, once it is seen to give the model's own response from the data."""
    formula = design.formula
    (column,) = formula.response_columns
    z = design.frame[RESPONSE].to_numpy(dtype=float)
    if g == Lag(0):  # the column may hold labels, which the family has encoded
        return Transform(column, g, z)
    transform = Transform(column, g, design.frame[formula.tokens[column]].to_numpy(dtype=float))
    with np.errstate(all="ignore"):
        again = g.value(transform.lags_at(np.arange(len(z))))
    rounding = 1e-9 * np.nanmax(np.abs(z), initial=0.0)
    for row in np.flatnonzero(~np.isclose(again, z, 1e-6, rounding) & ~np.isnan(z))[:1]:
        date = design.calendar.label(design.frame.index[row])
        raise _refusal(formula, f"at {date} its value does not tell which {column!r} it came from.")
    return transform


def transforms_of(design: object) -> list[Transform]:
    """Return the transform of each series: one for a regression, and one for each group of a panel.

    A design without a formula, such as a VAR's, has none.
    """
    if not isinstance(design, Design):
        return []
    formula = design.formula
    series = [design]
    if isinstance(design, PanelDesign):
        series = [design.of_group(group) for group in range(len(design.groups))]
    # As when a panel was built: scale(y) is fitted to all groups, and y - y.mean() to each.
    if formula.is_row_by_row(formula.left, once_fitted=True):
        shared = _read(formula, design.frame)
        return [_checked(each, shared) for each in series]
    return [_checked(each, _read(formula, each.frame)) for each in series]
