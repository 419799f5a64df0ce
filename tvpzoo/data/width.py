"""Refuses a formula with too many columns, before formulaic tries to make them."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS

from tvpzoo._limits import within_limit
from tvpzoo._memory import require_memory

_ADVICE = "For a constant effect of each of many units, use group= with group_effects=True."
_MOST_PRODUCTS = 1_000_000
_CATEGORY = re.compile(r"(?:C\()?(?:lag\()?(_tz_\d+_)(?:[,)].*)?")


def categories(values: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C(), which here first counts the levels of an expression such as C(x // 10)."""
    within_limit(
        "The number of levels in C()", pd.Series(values).nunique(), "coefficients", _ADVICE
    )
    return TRANSFORMS["C"](values, *arguments, **options)


def _columns(factor: str, frame: pd.DataFrame, context: Mapping[str, Any]) -> int:
    """Return about how many columns a factor makes: a category's levels, or a basis' size."""
    if (found := _CATEGORY.fullmatch(factor)) and frame[found[1]].dtype == "category":
        return max(len(frame[found[1]].cat.categories), 1)
    if not re.match(r"(?:bs|cr|cc|poly)\(", factor):
        return 1
    nodes = list(ast.walk(ast.parse(factor)))
    call = next(node for node in nodes if isinstance(node, ast.Call))
    given = [
        *call.args[1:2],
        *(word.value for word in call.keywords if word.arg in ("df", "degree")),
    ]
    sizes = [context.get(n.id) if isinstance(n, ast.Name) else _constant(n) for n in given]
    return max([1, *(size for size in sizes if isinstance(size, int))])


def _constant(node: ast.expr) -> Any:
    """Return the value of arithmetic on plain numbers, and None for anything else."""
    is_plain = not any(isinstance(each, ast.Name) for each in ast.walk(node))
    return eval(ast.unparse(node), {}) if is_plain else None


def check_width(
    right: str, frame: pd.DataFrame, context: Mapping[str, Any], spell: Callable[[str], str]
) -> None:
    """Refuse a formula that would have too many coefficients.

    `right` is a formula's right side in tokens, which `spell` turns into the user's names.
    """
    widths = {
        spell(str(term)): math.prod(
            _columns(factor.expr, frame, context) for factor in term.factors
        )
        for term in formulaic.Formula(right)
    }
    total = sum(widths.values())
    widest = max(widths, key=widths.__getitem__, default="")
    subject = f"With the levels or columns of {widest!r}, the number of coefficients"
    within_limit(subject, total, "coefficients", _ADVICE)
    require_memory(16 * total * len(frame), f"With {widest!r}, the regressors", _ADVICE)


def check_expansion(right: str) -> None:
    """Refuse a product such as a*b*c*..., or a power of a sum, that formulaic would expand for hours."""
    try:
        words = [str(word) for word in tokenize(right)]
    except FormulaicError:  # the formula's own error follows
        return
    summands = [1]  # in each bracket that is open
    closed = factors = 1
    for word, following in zip(words, [*words[1:], ""], strict=True):
        if word == "(":
            summands.append(1)
        elif word == ")" and len(summands) > 1:
            closed = summands.pop()
        elif word == "+":
            summands[-1] += 1
        factors = 1 if word in ("+", "-") else factors + (word == "*")
        within_limit(
            "With every product of '*', the number of coefficients", 2**factors, "coefficients"
        )
        if (
            word in ("**", "^")
            and following.isdigit()
            and closed ** min(int(following), 64) > _MOST_PRODUCTS
        ):
            raise ValueError(
                f"The power {following} makes too many products of terms. Choose a smaller one."
            )
