"""Checks a formula that came from a file, before any part of it is evaluated.

Each factor of a formula is a Python expression, so a file could otherwise run any code. A vetted
factor holds only arithmetic, comparisons, constants, columns and calls of the names listed here.
No listed function or method takes the name of another function, as ``apply`` and ``agg`` do.
"""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError

_CONTRASTS = "Treatment Sum Diff Helmert Poly"
_FUNCTIONS = (
    f"I abs round log log2 log10 exp exp2 exp10 poly bs cr cc cs int float bool str {_CONTRASTS}"
)
_FROM_NUMPY = "pi e inf nan where clip round cumsum cumprod isin mean median std min max"
_FROM_CONTR = "treatment SAS sum diff helmert poly"
_METHODS = (
    "abs astype between bfill clip cummax cummin cumprod cumsum diff ewm expanding ffill fillna isin "
    "isna mask max mean median min notna pct_change pow quantile rank rolling round shift std sum var "
    "where"
)
_LISTED = {
    *_FUNCTIONS.split(),
    *(f"np.{name}" for name in _FROM_NUMPY.split()),
    *(f"np.{name}" for name, value in vars(np).items() if isinstance(value, np.ufunc)),
    *(f"contr.{name}" for name in _FROM_CONTR.split()),
}
_PLAIN = (
    ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare | ast.Constant | ast.List | ast.Tuple
    | ast.keyword | ast.operator | ast.unaryop | ast.boolop | ast.cmpop | ast.Load
)  # fmt: skip


class UnlistedCall(ValueError):
    """A stored formula holds something other than the ordinary transforms."""


def vet(
    side: str, ours: Collection[str], users: Collection[str], spell: Callable[[str], str]
) -> None:
    """Refuse one side of a formula unless it uses only listed names, `ours` and the `users`."""
    allowed = {*_LISTED, *ours, *users}

    def refuse(text: str) -> UnlistedCall:
        return UnlistedCall(
            f"The formula uses {spell(text)!r}, which a stored formula may not: it may call only "
            "ordinary transforms, and functions that using= supplies. Put that step in a function of "
            "your own, or compute the column beforehand."
        )

    def check(node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name | ast.Attribute):
            name = ast.unparse(node)
            if name not in allowed and not re.fullmatch(r"_tz_(\d+|y)_", name):
                raise refuse(name)
            return
        if isinstance(node, ast.Call):
            function = node.func
            if isinstance(function, ast.Attribute) and ast.unparse(function) not in allowed:
                if function.attr not in _METHODS.split():
                    raise refuse(ast.unparse(function))
                children[0] = function.value
            elif not isinstance(function, ast.Name | ast.Attribute):
                raise refuse(ast.unparse(function))
        elif not isinstance(node, _PLAIN):
            raise refuse(ast.unparse(node))
        for child in children:
            check(child)

    try:
        terms = formulaic.Formula(side)
        if not isinstance(terms, formulaic.SimpleFormula):
            raise refuse(side)
        for factor in (factor for term in terms for factor in term.factors):
            check(ast.parse(factor.expr, mode="eval").body)
    except (FormulaicError, SyntaxError):
        raise refuse(side) from None


def as_namespace(names: Mapping[str, Any]) -> dict[str, Any]:
    """Return names such as "special.erf" as a formula looks them up: in modules that hold nothing else."""
    namespace: dict[str, Any] = {}
    for name, value in names.items():
        *modules, last = name.split(".")
        scope = namespace
        for module in modules:
            if not isinstance(scope.get(module), ModuleType):
                scope[module] = ModuleType(module)
            scope = vars(scope[module])
        scope[last] = value
    return namespace
