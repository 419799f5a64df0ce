"""The FRED-MD and FRED-QD files of McCracken and Ng, and transformation codes."""

import csv
import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import choice, flag
from tvpzoo.data.columns import is_blank
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.dates.reading import read_dates
from tvpzoo.data.table import as_frame, read_table

_Rule = Callable[[pd.Series], pd.Series]
_SCHEMES: dict[str, dict[int, tuple[bool, _Rule]]] = {  # code: (take logs first, then this)
    "fred": {
        1: (False, lambda x: x),
        2: (False, lambda x: x.diff()),
        3: (False, lambda x: x.diff().diff()),
        4: (True, lambda x: x),
        5: (True, lambda x: x.diff()),
        6: (True, lambda x: x.diff().diff()),
        7: (False, lambda x: (x / x.shift() - 1).diff()),
    },
    "paper": {
        1: (False, lambda x: x),
        2: (False, lambda x: x.diff()),
        3: (True, lambda x: x),
        4: (True, lambda x: 100 * x.diff()),
    },
}


def transform(
    data: Any, codes: Mapping[str, int], *, scheme: str, time: Time = None
) -> pd.DataFrame:
    """Apply a transformation code to each of some series.

    Parameters
    ----------
    data : table
        The series in levels.
    codes : dict
        A code for each column to keep.
    scheme : {"paper", "fred"}
        The two number their codes differently, so there is no default. ``"paper"``: 1 level,
        2 difference, 3 log, 4 100 times the log difference. ``"fred"``: 1 level, 2 difference,
        3 second difference, 4 log, 5 log difference, 6 second log difference, 7 difference of the
        growth rate.
    time : str, optional
        The column of dates, if they are not the index.

    Returns
    -------
    pandas.DataFrame
        Indexed by date, oldest first. A difference never reaches across a skipped date.

    Examples
    --------
    >>> inflation = tz.datasets.transform({"cpi": [100.0, 101.0, 103.0]}, {"cpi": 4}, scheme="paper")
    """
    rules = _SCHEMES[choice("scheme", scheme, _SCHEMES)]
    table = read_table(as_frame(data), list(codes), time)
    out = {}
    for name, code in codes.items():
        if code not in rules:
            raise ValueError(f"The code of {name!r} must be 1 to {len(rules)} here, not {code!r}.")
        (logged, rule) = rules[code]
        values = table.frame[name]
        if values.dtype != float:
            raise TypeError(f"Column {name!r} holds text, such as {values.dropna().iloc[0]!r}.")
        if logged and (values <= 0).any():
            date = (values <= 0).idxmax()
            raise ValueError(
                f"Code {code} takes the log of {name!r}, which is {values[date]:g} at "
                f"{table.calendar.label(date)}. Choose another code."
            )
        out[name] = rule(np.log(values) if logged else values)
    return pd.DataFrame(out).rename_axis("date" if table.dated else None)


def read_fred(path: str | os.PathLike[str], *, transformed: bool = True) -> pd.DataFrame:
    """Read a FRED-MD or FRED-QD file, as downloaded or as a spreadsheet saved it again.

    Parameters
    ----------
    path : path
        A text file with any common separator and encoding, or a workbook that pandas can read.
    transformed : bool
        Whether to apply the file's transformation codes.

    Returns
    -------
    pandas.DataFrame
        One column per series, indexed by the file's dates. ``attrs["codes"]`` holds the codes.

    Examples
    --------
    >>> rows = ["sasdate,CPI", "Transform:,5", "1/1/1959,29.0", "2/1/1959,29.1", "3/1/1959,29.3"]
    >>> pd.Series(rows).str.split(",", expand=True).to_csv("fred.csv", header=False, index=False)
    >>> growth = tz.datasets.read_fred("fred.csv")
    """
    cells = _cells(Path(path))
    words = cells.map(lambda cell: str(cell).strip().lower())
    marked = words.map(lambda word: word.startswith("transform"))
    if not marked.any(axis=None):
        raise ValueError(
            f"{path} is not a FRED-MD or FRED-QD file: no row of codes starts with 'transform'. "
            "Read other files with pandas."
        )
    dates = marked.any().idxmax()  # the column that labels the rows
    header = words[dates] == "sasdate"
    coded = marked[dates]
    names = cells.loc[header.idxmax()].map(lambda cell: str(cell).strip())
    labelled = header | coded | words[dates].str.startswith("factors")
    body = cells[~labelled & (cells.index > header.idxmax())]
    codes = _codes(cells.loc[coded.idxmax()].drop(dates), names, body, str(path))
    keep = list(codes.index)
    body = body[~np.all([is_blank(body[column]) for column in keep], axis=0)]
    levels = _with_decimal_points(body[keep]).set_axis(names[keep], axis=1)
    levels.index = _first_of_month(body[dates], str(path))
    by_name = dict(zip(names[keep], map(int, codes), strict=True))
    wanted = by_name if flag("transformed", transformed) else dict.fromkeys(by_name, 1)
    out = transform(levels, wanted, scheme="fred")
    out.attrs["codes"] = by_name
    return out


def _cells(path: Path) -> pd.DataFrame:
    content = path.read_bytes()
    if content[:2] in (b"PK", b"\xd0\xcf"):
        return pd.read_excel(path, header=None, dtype=object)
    if b"\x00" in content[:200]:
        marked = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = content.decode("utf-16" if marked else "utf-16-le" if content[0] else "utf-16-be")
    else:
        text = content.decode("utf-8-sig", errors="replace")
    lines = text.replace("\x1a", "").splitlines()
    coded = next((line for line in lines if "transform" in line.lower()), "")
    separator = max(",;\t|", key=coded.count)
    rows = list(
        csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    )
    width = max(map(len, rows), default=0)
    padded = [row + [""] * (width - len(row)) for row in rows if row]
    return pd.DataFrame(padded or [[""]], dtype=object)


def _codes(row: pd.Series, names: pd.Series, body: pd.DataFrame, path: str) -> pd.Series:
    """The code of each series, by column. A column without a name, or of remarks, is no series."""
    codes = pd.to_numeric(row.map(str).str.replace(",", "."), "coerce")
    codes = codes[~is_blank(names[codes.index])]
    for column in codes.index[~codes.isin(_SCHEMES["fred"])]:
        numbers = body[column].map(str).str.fullmatch(r"\s*[-+]?[\d.,]*\d\s*")
        if numbers.any() or not np.isnan(codes[column]):
            raise ValueError(
                f"In {path}, {names[column]!r} has no transformation code from 1 to 7, but "
                f"{str(row[column])!r}. Enter its code, or delete the column."
            )
    return codes.dropna()


def _with_decimal_points(body: pd.DataFrame) -> pd.DataFrame:
    """Return the table with points as its decimal marks.

    One column of '1,234' is ambiguous, but the whole file shows which mark is the decimal.
    """
    text = body.map(lambda cell: str(cell).strip())
    every = pd.Series(text.to_numpy().ravel(), dtype=object)
    comma = every.str.contains(r",(?:\d{1,2}|\d{4,})(?!\d)").any()
    return text.map(lambda c: c.replace(".", "").replace(",", ".") if comma else c.replace(",", ""))


def _first_of_month(written: pd.Series, path: str) -> pd.Index:
    """FRED's dates are firsts of months, in order, and start in 1959. That settles their spelling."""
    text = written.map(lambda cell: str(cell).strip())
    parts = text.str.extract(r"^(\d{1,2})[-./](\d{1,2})[-./](\d{4}|\d\d)(?: .*)?$").astype(float)
    serial = pd.to_numeric(text, errors="coerce")
    dates: pd.Series | None
    if serial.between(1e4, 1e5).all():
        dates = pd.to_datetime(serial, unit="D", origin="1899-12-30")
    elif parts[0].notna().mean() > 0.5:
        year = parts[2].where(parts[2] > 99, parts[2] + np.where(parts[2] >= 59, 1900, 2000))
        month = parts[1 if (parts[0].dropna() == 1).all() else 0]
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": 1}), "coerce")
    else:
        text = text.str.replace(
            r"^((?:\d+[- ])?[A-Za-z]+[- ])(59|[6-9]\d)$", r"\g<1>19\2", regex=True
        )
        text = text.str.replace(r"^((?:\d+[- ])?[A-Za-z]+[- ])(\d\d)$", r"\g<1>20\2", regex=True)
        reading = read_dates(text, path)
        dates = None if reading is None else reading.dates
    if dates is None or dates.dtype.kind != "M" or dates.isna().any():
        bad = written.iloc[0 if dates is None else int(np.argmax(dates.isna()))]
        raise ValueError(
            f"In {path}, {bad!r} is not a date like the others. Correct or drop the row."
        )
    if (dates.dt.month == 1).all() and dates.dt.day.between(1, 12).all():
        # A day-first spreadsheet took 3/1/1959 for the third of January.
        dates = pd.to_datetime(
            pd.DataFrame({"year": dates.dt.year, "month": dates.dt.day, "day": 1})
        )
    return pd.DatetimeIndex(dates)
