"""A column as floats or as categories, whatever type it was read with."""

import re
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.dates.reading import read_dates
from tvpzoo.data.labels import one_spelling

# The marks of statistical offices, spreadsheets and data vendors
_MISSING = re.compile(
    r"|\.{1,4}|\u2026|:(?: \w+)?|n/?a|n\.a\.?|n/?d|n\.d\.|nan|nat|null|<na>|\(na\)|\\n"
    r"|#n/?a\b.*|#(?:value|div/0|ref|num|null|name|wert|nv|valeur|n/d|zahl|bezug)[!?]?"
)
_NINES = re.compile(r"-?(?:9{2,}(?:\.9+)?|9\.9{2,})|-8{3,}(?:\.8+)?")
_TRUTH = {"true": "1", "false": "0"}
_COMMA_DECIMAL = r"[-+]?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)?(?:,\d+)?(?:e[-+]?\d+)?"
_COMMA_THOUSANDS = r"[-+]?(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)?(?:\.\d+)?(?:e[-+]?\d+)?"
_NUMBER_LIKE = r"[^\w]*\d[\d.,'\s]*\W*\w?\W*"
_MOST_LEVELS = 60


def is_blank(values: pd.Series) -> np.ndarray:
    """Which values are missing, by type or by a marker such as "." or "#N/A"."""
    if pd.api.types.is_numeric_dtype(values):
        return values.isna().to_numpy()
    marked = values.astype(object).map(
        lambda value: bool(_MISSING.fullmatch(str(value).strip().lower()))
    )
    return values.isna().to_numpy() | marked.to_numpy(dtype=bool)


def read_column(
    values: pd.Series, name: str, label: Callable[[Hashable], str], *, categorical: bool = False
) -> pd.Series:
    """Floats if the values are numbers in any spelling, and else categories.

    `label` prints an entry of the index. `categorical` is the user's word that these are categories.
    """
    if pd.api.types.is_complex_dtype(values):
        raise TypeError(f"Column {name!r} is complex. Pass its real part.")
    if pd.api.types.is_datetime64_any_dtype(values) and not categorical:
        return values
    if pd.api.types.is_numeric_dtype(values) and not categorical:
        numbers = pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)
        return _checked_for_codes(numbers, name, label)
    blank = is_blank(values)
    if isinstance(values.dtype, pd.CategoricalDtype) and (categorical or not _are_measured(values)):
        levels = [level for level in values.cat.categories if (values[~blank] == level).any()]
        if categorical or len(levels) <= _MOST_LEVELS:
            return one_spelling(values.cat.set_categories(levels), name)
    known = values[~blank].astype(object).map(lambda v: v.strip() if isinstance(v, str) else v)
    if not categorical:
        numbers = _as_numbers(known.map(str).astype(object), name, label)
        if numbers is not None:
            out = np.full(len(values), np.nan)
            out[~blank] = numbers
            return _checked_for_codes(pd.Series(out, index=values.index), name, label)
        if known.is_unique and _are_dates(known):
            raise ValueError(
                f"Column {name!r} holds dates, such as {known.iloc[0]!r}. Drop it, or name it "
                "with time= if these are the model's dates."
            )
        if known.nunique() > _MOST_LEVELS:
            raise ValueError(
                f"Column {name!r} is text with {known.nunique()} different values, such as "
                f"{known.iloc[0]!r}. Convert it to numbers, or write {_as_categories(name)} for categories."
            )
    codes, levels = pd.factorize(one_spelling(known, name), sort=True)
    every = np.full(len(values), -1)
    every[~blank] = codes
    return pd.Series(pd.Categorical.from_codes(every, list(levels)), index=values.index)


def _checked_for_codes(
    numbers: pd.Series, name: str, label: Callable[[Hashable], str]
) -> pd.Series:
    """Warn of a value such as -99.99 that lies apart from the rest, as codes for missing do."""
    known = numbers[np.isfinite(numbers)]
    for code in {known.min(), known.max()} if known.nunique() > 3 else ():
        rest = known[known != code]
        count = int((known == code).sum())
        if not (_NINES.fullmatch(f"{code:.7g}") or (abs(code) >= 1e20 and count > 1)):
            continue
        gap = (rest - code).abs().min() / (rest.max() - rest.min())
        alone_below_zero = code < 0.0 <= rest.min()
        if gap > (0.5 if count > 1 else 3.0) or (alone_below_zero and count > 1):
            warn(
                f"Column {name!r} has {code:.7g} in {count} rows, first at "
                f"{label((known == code).idxmax())}, far from its other values. If that marks a "
                f"missing value, read the file with na_values=[{code:.7g}]."
            )
    return numbers


def _as_categories(name: str) -> str:
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"


def _are_measured(values: pd.Series) -> bool:
    """Say whether categories are decimals as text, as when a mark made a reader give up on numbers."""
    levels = [level for level in values.cat.categories if isinstance(level, str)]
    return sum(bool(re.fullmatch(r"\s*-?\d*[.,]\d+\s*", level)) for level in levels) > 10


def _are_dates(values: pd.Series) -> bool:
    try:
        reading = read_dates(values, "")
    except ValueError:  # dates, though ambiguous ones
        return True
    return reading is not None and reading.is_datetime


def _as_numbers(text: pd.Series, name: str, label: Callable[[Hashable], str]) -> np.ndarray | None:
    """Return text as numbers, or None if most of it is words."""
    if text.empty:
        return np.empty(0)
    plain = text.str.lower().replace(_TRUTH).str.replace("\u2212", "-")
    plain = plain.str.replace(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", regex=True)
    commas = plain.str.contains(",")
    if commas.any():
        shaped = plain[plain.str.fullmatch(r"[-+\d.,e]+")]
        decimal = shaped.str.fullmatch(_COMMA_DECIMAL).all()
        thousands = shaped.str.fullmatch(_COMMA_THOUSANDS).all()
        if decimal and thousands and shaped.str.contains(",").any():
            at = int(np.argmax(commas))
            raise ValueError(
                f"In column {name!r}, {text.iloc[at]!r} at {label(text.index[at])} is ambiguous: the "
                "comma could mark decimals or thousands. Read the file with decimal=',' or "
                "thousands=','."
            )
        if decimal != thousands:
            plain = plain.str.replace("." if decimal else ",", "").str.replace(",", ".")
    readable = pd.to_numeric(plain, errors="coerce").notna()
    if readable.all():
        return plain.to_numpy().astype(float)
    # A few marks among many different numbers are no categories, however often they occur.
    numbers = plain[readable]
    measured = numbers.nunique() > (2 if numbers.str.contains(".", regex=False).any() else 10)
    marked = measured and plain[~readable].nunique() <= 3
    if not marked and (readable | plain.str.fullmatch(_NUMBER_LIKE)).mean() < 0.5:
        return None
    at = int(np.argmin(readable))
    if plain.iloc[at] in ("-", "\u2013", "\u2014"):
        raise ValueError(
            f"Column {name!r} holds numbers, but has {text.iloc[at]!r} at {label(text.index[at])}. "
            "Some providers mean zero by a dash, and others a missing value. Replace it with 0, "
            "or pass it in na_values= when you read the file."
        )
    raise ValueError(
        f"Column {name!r} holds numbers, but {text.iloc[at]!r} at {label(text.index[at])} is not one. "
        "Correct it, or mark it as missing with na_values= when you read the file. "
        f"If these are categories, write {_as_categories(name)}."
    )
