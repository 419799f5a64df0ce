"""A formula, evaluated by formulaic.

Each column's name is replaced by a token before formulaic sees it. A column can then be called
`exp`, `lag` or anything in backticks without hiding a function or breaking the parser.
"""

import ast
import builtins
import copy
import functools
import keyword
import numbers
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform
from numpy.typing import ArrayLike
from scipy import special

from tvpzoo._checks import ModelFailure, count, nearest
from tvpzoo._limits import size_of
from tvpzoo.data import structural
from tvpzoo.data.corrections import corrects
from tvpzoo.data.expressions import enclosed, pandas_reach
from tvpzoo.data.vetting import vet
from tvpzoo.data.width import categories, check_expansion, check_width

RESPONSE = "_tz_y_"  # the left side's value, under which the right side also reads it
_TOKEN = re.compile(r"_tz_(?:\d+|y)_")
_WORD = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])[^\W\d][\w.]*|(?<![\w.)\]])\.(?![\w.])""")
_FROM_NUMPY = (
    "log1p expm1 sqrt cbrt square sign floor ceil sin cos tan tanh arcsinh maximum minimum"
)
_ELEMENTARY = {name: getattr(np, name) for name in _FROM_NUMPY.split()}
_ELEMENTARY |= {"asinh": np.arcsinh, "logit": special.logit, "expit": special.expit}
_ROW_BY_ROW = {"lag", "log", "log2", "log10", "exp", "abs", "I", "C", *_ELEMENTARY}
_FITTED = {"scale", "center", "standardize", "poly", "bs", "cr", "cc"}  # row by row, once fitted


_NO_LEADS = (
    "A later value would leak into the fit and its backtests, and so would a column of leads. For the "
    "response to a shock at each horizon, use tz.local_projection. For a direct forecast h dates ahead, "
    "lag the regressors instead, as 'y ~ lag(y, h) + lag(x, h)'."
)


def _lag(values: ArrayLike, k: int = 1) -> pd.Series:
    return pd.Series(values).shift(count("The k of lag(x, k)", k, 0))


@stateful_transform
def _scale(
    data: ArrayLike,
    center: bool | float = True,
    scale: bool | float = True,
    ddof: int = 1,
    _state: Any = None,
) -> pd.Series:
    """formulaic's `scale`, except that the missing values that lags leave are skipped."""
    values = pd.Series(data, dtype=float)
    if not _state:
        _state["center"] = values.mean() if center is True else float(center)
        squares = ((values - _state["center"]) ** 2).sum() / max(values.count() - ddof, 1)
        _state["scale"] = (np.sqrt(squares) or 1.0) if scale is True else float(scale or 1.0)
    return (values - _state["center"]) / _state["scale"]


@stateful_transform
def _center(data: ArrayLike, _state: Any = None) -> pd.Series:
    return _scale(data, scale=False, _state=_state)


@stateful_transform
def _standardize(data: ArrayLike, ddof: int = 0, _state: Any = None) -> pd.Series:
    return _scale(data, ddof=ddof, _state=_state)


@stateful_transform
def _extended_spline(*arguments: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's `bs`, with its outer pieces carried on beyond the range that it was fitted to."""
    return TRANSFORMS["bs"](*arguments, **{"extrapolation": "extend"} | options, _state=_state)


_FUNCTIONS = {"lag": _lag, "scale": _scale, "center": _center, "standardize": _standardize}
_FUNCTIONS |= _ELEMENTARY | {"C": categories}


def _factors(side: str) -> list[str]:
    """Return the Python expression of each factor of each term on one side of a formula."""
    return [factor.expr for term in formulaic.Formula(enclosed(side)) for factor in term.factors]


def _as_lag(shift: re.Match[str]) -> str:
    """Write the outcome's shift(k) as lag(), which alone is fed back in a forecast."""
    return f"lag({RESPONSE}, {shift[1] or 1})"


def _habit(name: str, columns: Sequence[str]) -> str:
    """Advice for a lag or a difference that is written as in other software."""
    operator = re.fullmatch(r"([LDF])(\d*)\.(.+)", name)
    if operator and operator[3] in columns:
        if operator[1] == "F":
            return _NO_LEADS
        column = operator[3]
        k = operator[2] or 1
        return f"Write lag({column}, {k})." if operator[1] == "L" else f"Write {column}.diff()."
    return ""


class Formula:
    """A parsed formula, which can be evaluated on any table with its columns.

    `tokens` maps the columns in use to their tokens; `left` and `right` are written in those.

    `depth` is how many rows back lag() reaches. `reach` also counts pandas' windows and differences.
    A formula from a file is `vetted_for` ordinary transforms and those names of the user's.
    """

    def __init__(
        self,
        text: str,
        columns: Sequence[str],
        namespace: Mapping[str, Any],
        dated: Sequence[str],
        vetted_for: Collection[str] | None = None,
    ) -> None:
        self.text = text
        self.tokens: dict[str, str] = {}
        self.context: dict[str, Any] = {}
        self.functions: dict[str, Any] = _FUNCTIONS
        sides = re.split(r"~(?=(?:[^`]*`[^`]*`)*[^`]*$)", text, maxsplit=1)
        if len(sides) != 2 or not sides[0].strip() or not sides[1].strip():
            raise ValueError(f"formula must look like 'y ~ x + lag(y, 1)', not {text!r}.")
        self.left = self._tokenise(sides[0], columns, namespace, []).strip()
        others = [name for name in columns if name not in self.tokens and name not in dated]
        self.response_columns = list(self.tokens)
        self.response_name = self.spell(self.left)
        right = self._tokenise(sides[1], columns, namespace, others)
        spaced = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.left)))
        response = rf"(?<![\w.]){spaced}"
        if self._is_arithmetic():
            self.left = "{" + self.left.replace("^", "**") + "}"
            response = rf"(?<=[({{])\s*{spaced}(?=\s*[,)}}])"  # 2 * y - x does not contain y - x
        self.right = enclosed(re.sub(response, RESPONSE, right))
        if "lag" not in self.context:
            self.right = re.sub(rf"{RESPONSE}\.shift\(\s*([1-9]\d*)?\s*\)", _as_lag, self.right)
        check_expansion(self.right)
        if vetted_for is not None:  # nothing has been evaluated yet
            for side in (f"0 + {enclosed(self.left)}", self.right):
                vet(side, [*_FUNCTIONS, *structural.NAMES], vetted_for, self.spell)
        wrapped = re.findall(r"\bC\(\s*(?:lag\(\s*)?(_tz_\d+_)\s*[,)]", self.right)
        wrapped = [] if "C" in self.context else wrapped
        self.categorical = {name for name, token in self.tokens.items() if token in wrapped}
        self.depth, self.reach = self._depths()
        self._refuse_powers()
        self.structural = structural.Structural(self._structural_calls(), self.context)

    def _is_arithmetic(self) -> bool:
        """Say whether the left side is arithmetic without I() around it, as 100 * log(y) is.

        A formula's algebra would read y - x and y**2 as y alone. A sum is left to be refused, since
        y + x may be meant as two series.
        """
        try:
            top = ast.parse(self.left, mode="eval").body
        except SyntaxError:
            return False
        operator = getattr(top, "op", None)
        if isinstance(operator, ast.Sub | ast.Pow | ast.BitXor):
            return corrects("left out a part of the arithmetic on the left of the formula")
        return isinstance(operator, ast.Mult | ast.Div | ast.USub)

    def _tokenise(
        self, side: str, columns: Sequence[str], namespace: Mapping[str, Any], others: list[str]
    ) -> str:
        def token(name: str) -> str:
            return self.tokens.setdefault(name, f"_tz_{len(self.tokens)}_")

        def replace(match: re.Match[str]) -> str:
            word = match.group()
            after = side[match.end() :].lstrip()
            if word == ".":
                return "(" + (" + ".join(map(token, others)) or "1") + ")"
            if word[0] in "\"'" or (after.startswith("=") and not after.startswith("==")):
                return word
            name = word.strip("`").strip()
            called = after.startswith("(") and word[0] != "`"
            root, dot, rest = name.partition(".")
            if name in columns and not called:
                return token(name)
            if dot and root in columns and root not in ("np", "contr"):
                return token(root) + dot + rest
            if hint := _habit(name, columns):
                raise ValueError(f"The formula has {name!r}, which it does not know. {hint}")
            inside = side.count("(", 0, match.start()) > side.count(")", 0, match.start())
            value = namespace.get(root)
            setting = inside and isinstance(value, numbers.Number | str | list | tuple)
            if called and name.lower() == "lead" and root not in namespace:
                raise ValueError(f"The formula calls {name!r}. {_NO_LEADS}")
            contrast = side[: match.start()].rstrip().endswith(",")  # as in C(x, Diff())
            if called and name.lower() == "diff" and root not in namespace and not contrast:
                raise ValueError(f"The formula calls {name!r}. Write a difference as x.diff().")
            if word[0] != "`":
                # The functions of `math` cannot take a column, so they cannot be meant.
                if called and callable(value) and getattr(value, "__module__", "") != "math":
                    self.context[root] = value
                    return word
                if called and (name in structural.NAMES or name in _ELEMENTARY):
                    return word
                if keyword.iskeyword(root) or (
                    root in TRANSFORMS and (called or dot or root.istitle())
                ):
                    return word
                if root in namespace and (called or setting or type(value) is type(re)):
                    self.context[root] = value
                    return word
                if hasattr(builtins, root) and (
                    called or isinstance(getattr(builtins, root), type)
                ):
                    return word
            if called:
                known = nearest(name, [*TRANSFORMS, *_ELEMENTARY, *structural.NAMES])
                raise ValueError(f"The formula calls {name!r}, which is not a function. {known}")
            for column in columns:
                if side.startswith(column, match.start()) and len(column) > len(name):
                    raise ValueError(
                        f"Put the column name in backticks in the formula: `{column}`."
                    )
            advice = nearest(name, columns)
            if name in structural.NAMES:
                advice += " For the term, write trend(), ar(1), or season(12) with your period."
            raise ValueError(f"data has no column {name!r}. {advice}")

        return _WORD.sub(replace, side)

    def _depths(self) -> tuple[int, int]:
        """How many rows back the lags reach, without pandas' windows and with them."""

        def reach(node: ast.AST, windows: bool = False) -> int:
            below = max((reach(child, windows) for child in ast.iter_child_nodes(node)), default=0)
            return below + self._rows_back(node) + windows * pandas_reach(node, self.context)

        try:
            terms = formulaic.Formula(self.right)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"Cannot read the formula: {self.spell(str(error))}") from None
        if not isinstance(terms, formulaic.SimpleFormula):
            raise ValueError(f"formula must have one '~' and no '|', unlike {self.text!r}.")
        factors = [factor.expr for term in terms for factor in term.factors]
        if any(reach(ast.parse(factor)) == 0 and RESPONSE in factor for factor in factors):
            raise ValueError(
                f"The formula has {self.response_name!r} on both sides. On the right it must be "
                f"inside lag(), as lag({self.response_name}, 1)."
            )
        trees = [ast.parse(factor) for factor in factors]
        return max(map(reach, trees), default=0), max((reach(t, True) for t in trees), default=0)

    @functools.cached_property
    def outcome_offsets(self) -> list[int]:
        """How many rows back the right side reads the outcome. With memory, all within reach."""
        if RESPONSE in self.right and not self.is_row_by_row(self.right, once_fitted=True):
            return list(range(1, self.reach + 1))
        return self.offsets(RESPONSE)

    def offsets(self, token: str) -> list[int]:
        """Return how many rows back the right side reads a column, as far as lag() tells it."""

        def within(node: ast.AST) -> set[int]:
            if isinstance(node, ast.Name):
                return {0} if node.id == token else set()
            back = self._rows_back(node)
            return {k + back for child in ast.iter_child_nodes(node) for k in within(child)}

        return sorted({k for factor in _factors(self.right) for k in within(ast.parse(factor))})

    def _rows_back(self, node: ast.AST) -> int:
        """Return the k of a call of lag(), and zero for any other node."""
        if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "lag"):
            return 0
        k = [*node.args[1:], *(word.value for word in node.keywords), ast.Constant(1)][0]
        value = eval(ast.unparse(k), dict(self.context))
        if "lag" in self.context and not (isinstance(value, int) and value > 0):
            value = 1  # the user's own function takes other arguments
        if isinstance(value, int) and value < 0:
            raise ValueError(f"The k of lag(x, k) must be at least 0, not {value}. {_NO_LEADS}")
        return size_of("The k of lag(x, k)", value, 0, "lags")

    def _refuse_powers(self) -> None:
        """Refuse x**2, which in a formula's algebra is x, and so is never what was meant."""
        words = [str(word) for word in tokenize(self.right)]
        for base, operator, power in zip(words, words[1:], words[2:], strict=False):
            if operator in ("**", "^") and base != ")":
                raise ValueError(
                    f"In a formula, {self.spell(base)}{operator}{power} is not a power. "
                    f"Write I({self.spell(base)}**{power})."
                )

    def _structural_calls(self) -> list[str]:
        """The terms that are trend(), season() or ar(), each of which must stand alone and once."""
        names = [name for name in structural.NAMES if not callable(self.context.get(name))]
        call = re.compile(rf"(?<![\w.])(?:{'|'.join(names) or '$^'})\s*\(")
        if call.search(self.left):
            raise ValueError("ar(), trend() and season() belong on the right side of the formula.")
        calls = []
        for term in formulaic.Formula(self.right):
            text = str(term)
            if call.search(text):
                if len(term.factors) > 1 or not call.match(text):
                    raise ValueError(
                        "ar(), trend() and season() must be terms of their own, unlike "
                        f"{self.spell(text)!r}. For an interaction, compute the column beforehand."
                    )
                calls.append(text)
        written = ["".join(str(word).split()) for word in tokenize(self.right)]
        for text in calls:
            if written.count("".join(text.split())) > 1:
                raise ValueError(f"The formula has {self.spell(text)} twice. Keep one.")
        return calls

    @property
    def names_in_use(self) -> dict[str, Any]:
        """The user's functions and constants, each under its whole name, such as "special.erf"."""
        words = re.sub(r"""'[^']*'|"[^"]*\"""", "", f"{self.left} {self.right}")
        names = {}
        for root, value in self.context.items():
            if not isinstance(value, ModuleType):
                names[root] = value
                continue
            for path in re.findall(rf"(?<![\w.]){root}\.([\w.]+)", words):
                names[f"{root}.{path}"] = functools.reduce(getattr, path.split("."), value)
        return names

    def terms_that_read(self, column: str) -> dict[str, str]:
        """Return the terms that read a column: by their names, as a formula would have to write them."""
        quoted = {token: f"`{name}`" for name, token in self.tokens.items()}
        left = self.text.split("~")[0].strip()
        written = {}
        for term in formulaic.Formula(self.right):
            if self.tokens[column] in str(term):
                text = ":".join(factor.expr for factor in term.factors)
                written[self.spell(str(term))] = _TOKEN.sub(
                    lambda m: quoted.get(m.group(), left), text
                )
        return written

    def spell(self, text: str) -> str:
        """Text in tokens, with the user's names put back."""
        names = {token: name for name, token in self.tokens.items()}
        return _TOKEN.sub(lambda m: names.get(m.group()) or self.response_name, text)

    def is_row_by_row(self, side: str, *, once_fitted: bool = False) -> bool:
        """Say whether a side is sure to compute each row from that row and its lags alone.

        It is only a shortcut. Whatever it cannot vouch for is tried out on the data.
        """
        known = (_ROW_BY_ROW | _FITTED if once_fitted else _ROW_BY_ROW) | set(structural.NAMES)
        known -= set(self.context)

        def is_plain(node: ast.AST) -> bool:
            if isinstance(node, ast.Call):
                name = ast.unparse(node.func)
                ufunc = name.startswith("np.") and isinstance(getattr(np, name[3:], None), np.ufunc)
                arguments = [*node.args, *(word.value for word in node.keywords)]
                return (name in known or ufunc) and all(map(is_plain, arguments))
            if isinstance(node, ast.Attribute):
                return ast.unparse(node.value) == "np"
            simple = ast.BinOp | ast.UnaryOp | ast.Compare | ast.Name | ast.Constant
            simple |= ast.operator | ast.unaryop | ast.cmpop | ast.Load
            children = ast.iter_child_nodes(node)
            multiplies_matrices = isinstance(node, ast.MatMult)
            return (
                isinstance(node, simple)
                and not multiplies_matrices
                and all(map(is_plain, children))
            )

        return all(is_plain(ast.parse(factor, mode="eval").body) for factor in _factors(side))

    def evaluate_factor(self, expression: str, columns: Mapping[str, Any]) -> Any:
        """Evaluate one factor of a term, on columns of any type and without formulaic's bookkeeping."""
        shifted = {"lag": lambda values, k=1: values.shift(k)}
        return eval(expression, {**TRANSFORMS, **_ELEMENTARY, **shifted, **self.context, **columns})

    def extrapolating(self) -> "Formula":
        """Return the same formula, with splines that go on beyond the rows they were fitted to."""
        other = copy.copy(self)
        other.functions = self.functions | {"bs": _extended_spline}
        return other

    @property
    def left_factors(self) -> list[str]:
        """The Python expressions whose product is the left side. Only 100:y has more than one."""
        return _factors(f"0 + {self.left}")

    def response(self, frame: pd.DataFrame) -> pd.Series:
        """The left side, from a frame whose columns are tokens."""
        if self.left in frame:
            return frame[self.left]
        values, _ = self._evaluate(f"0 + {enclosed(self.left)}", frame, "ignore")
        if values.shape[1] != 1:
            raise ValueError(
                f"The left side {self.response_name!r} must be one series. Put arithmetic in I(), "
                "or use tz.models.var for several."
            )
        return values.iloc[:, 0]

    def regressors(
        self, frame: pd.DataFrame, spec: ModelSpec | None = None, na_action: str = "drop"
    ) -> tuple[pd.DataFrame, ModelSpec]:
        """The right side, NaN in each incomplete row, and the spec that repeats its transforms."""
        if spec is None:
            check_width(self.right, frame, self.context, self.spell)
        return self._evaluate(self.right if spec is None else spec, frame, na_action)

    def _evaluate(
        self, what: str | ModelSpec, frame: pd.DataFrame, na_action: str
    ) -> tuple[pd.DataFrame, ModelSpec]:
        options = {"na_action": na_action} if isinstance(what, str) else {}
        context = self.functions | self.context | self.structural.functions(frame)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = formulaic.model_matrix(
                    what, frame.reset_index(drop=True), context=context, **options
                )
            values = pd.DataFrame(matrix.to_numpy(dtype=float), matrix.index, matrix.columns)
        except (FormulaicError, DataMismatchWarning, TypeError) as error:
            raise ModelFailure(f"Cannot evaluate the formula: {self.spell(str(error))}") from None
        return values.reindex(range(len(frame))).set_axis(frame.index), matrix.model_spec
