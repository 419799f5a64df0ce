"""A column as floats or as categories, whatever type it was read with."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tvpzoo.data.dates import read_dates

_MISSING = {"", ".", "..", "...", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "<na>", "nd"}
_TRUTH = {"true": "1", "false": "0"}
_COMMA_DECIMAL = r"[-+]?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)?(?:,\d+)?(?:e[-+]?\d+)?"
_COMMA_THOUSANDS = r"[-+]?(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)?(?:\.\d+)?(?:e[-+]?\d+)?"
_NUMBER_LIKE = r"[^\w]*\d[\d.,'\s]*\W*\w?\W*"
_MOST_LEVELS = 60


def is_blank(values: pd.Series) -> np.ndarray:
    """Which values are missing, by type or by a marker such as "." or "#N/A"."""
    if pd.api.types.is_numeric_dtype(values):
        return values.isna().to_numpy()
    marked = values.astype(object).map(lambda value: str(value).strip().lower() in _MISSING)
    return values.isna().to_numpy() | marked.to_numpy(dtype=bool)


def read_column(
    values: pd.Series, name: str, label: Callable[[object], str], *, categorical: bool = False
) -> pd.Series:
    """Floats if the values are numbers in any spelling, and else categories.

    `label` prints an entry of the index. `categorical` is the user's word that these are categories.
    """
    if pd.api.types.is_complex_dtype(values):
        raise TypeError(f"Column {name!r} is complex. Pass its real part.")
    if pd.api.types.is_datetime64_any_dtype(values) and not categorical:
        return values
    if pd.api.types.is_numeric_dtype(values) and not categorical:
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)
    blank = is_blank(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [level for level in values.cat.categories if (values[~blank] == level).any()]
        if categorical or len(levels) <= _MOST_LEVELS:
            return values.cat.set_categories(levels)
    known = values[~blank].astype(object).map(lambda v: v.strip() if isinstance(v, str) else v)
    if not categorical:
        numbers = _as_numbers(known.map(str).astype(object), name, label)
        if numbers is not None:
            out = np.full(len(values), np.nan)
            out[~blank] = numbers
            return pd.Series(out, index=values.index)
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
    codes, levels = pd.factorize(known, sort=True)
    every = np.full(len(values), -1)
    every[~blank] = codes
    return pd.Series(pd.Categorical.from_codes(every, list(levels)), index=values.index)


def _as_categories(name: str) -> str:
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"


def _are_dates(values: pd.Series) -> bool:
    try:
        dates = read_dates(values, "")
    except ValueError:  # dates, though ambiguous ones
        return True
    return dates is not None and dates.dtype.kind == "M"


def _as_numbers(text: pd.Series, name: str, label: Callable[[object], str]) -> np.ndarray | None:
    """None if most of the text is words."""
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
    if (readable | plain.str.fullmatch(_NUMBER_LIKE)).mean() < 0.5:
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
