"""A table in any of the forms that people have gives the same model as a clean one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tvpzoo as tz
from tests.helpers import fit, shared, small_data
from tvpzoo.models.structure import structure_of

CLEAN = small_data(16).round(4)
FORMULA = "y ~ lag(y, 2) + x"
QUARTERS = CLEAN.index.to_period("Q")


def design(data, formula=FORMULA, **options):
    return structure_of(tz.models.ridge(formula, data, **options)).design


def assert_same(found, expected=None):
    expected = expected or design(CLEAN)
    np.testing.assert_array_equal(found.X, expected.X)
    np.testing.assert_array_equal(found.y, expected.y)
    assert found.time.to_period("Q").equals(expected.time.to_period("Q"))


DATES = {
    "periods": QUARTERS,
    "zone": CLEAN.index.tz_localize("Europe/Vienna"),
    "zone as text": CLEAN.index.tz_localize("Europe/Vienna").astype(str),
    "date objects": CLEAN.index.date,
    "arrow": pd.array(CLEAN.index, dtype="timestamp[s][pyarrow]"),
    "decimal years": 2000 + np.arange(16) / 4,
    "yyyymmdd": CLEAN.index.strftime("%Y%m%d").astype(int),
    **{f: QUARTERS.strftime(f) for f in ("%YQ%q", "%Y:Q%q", "%Y-Q%q", "Q%q %Y", "%Yq%q", "%Y:%q")},
    **{
        f: QUARTERS.end_time.strftime(f)
        for f in ("%YM%m", "%Y-%m", "%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%d", "%b %Y", "%d %B %Y")
    },
}


@pytest.mark.parametrize("name", DATES)
def test_dates_in_any_spelling_place_and_order(name):
    data = CLEAN.reset_index(drop=True).assign(when=DATES[name])
    assert_same(design(data[::-1], time="when"))
    assert_same(design(data.set_index("when")))
    assert_same(
        design(data.rename(columns={"when": "Date"}).sample(frac=1, random_state=0))
    ) if name != "decimal years" else None


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.astype("Float64"),
        lambda d: d.astype("double[pyarrow]"),
        lambda d: d.astype(str),
        lambda d: d.astype(object),
        lambda d: d.map(lambda v: f" {v} ".replace(".", ",").replace("-", "\u2212")),
        lambda d: d.rename(columns=" {} ".format),
        lambda d: d.assign(time="junk", date=[[1]] * 16, lag=None, log=1j, np=0).rename(
            columns={"log": 3}
        ),
        lambda d: d.reindex(pd.date_range("1999", periods=24, freq="QS")),
        lambda d: pd.concat(
            [
                d.rename_axis("date").reset_index().astype(str),
                pd.DataFrame({"date": [None, "Source: BLS"]}),
            ],
            ignore_index=True,
        ),
        lambda d: xr.Dataset.from_dataframe(d.rename_axis("time")).assign(unused=("other", [1, 2])),
        lambda d: pytest.importorskip("polars").from_pandas(d.rename_axis("t").reset_index()),
    ],
)
def test_numbers_and_shapes_in_any_form(change):
    assert_same(design(change(CLEAN)))


@given(
    st.sampled_from(
        ["exp", "lag", "log", "C", "np", "a b", "é.1", "$x_1$", "2020", "a~b", "x'", "in", "(a)"]
    )
    | st.text(st.characters(categories=["L", "N", "P", "S"], exclude_characters="`"), min_size=1)
)
def test_any_column_name(name):
    if name not in ("y", "Intercept"):
        found = design(CLEAN.rename(columns={"x": name}), f"y ~ lag(y, 2) + `{name}`")
        assert_same(found)
        assert found.names[-1] == name


def test_a_column_may_share_its_name_with_a_function():
    data = CLEAN.rename(columns={"x": "exp", "y": "lag"})
    found = design(data, "lag ~ lag(lag, 1) + exp(exp)")
    assert found.names == ["Intercept", "lag(lag, 1)", "exp(exp)"]
    np.testing.assert_allclose(
        found.X[:, 1:], np.column_stack([CLEAN["y"][:-1], np.exp(CLEAN["x"][1:])])
    )


def test_transforms_categories_and_the_callers_names():
    def twice(values):
        return 2 * values

    k, data = 3, CLEAN.assign(season=QUARTERS.quarter, flag=CLEAN["x"] > 0)
    found = structure_of(
        tz.models.ridge(
            "y ~ scale(lag(y, k)) + twice(x) + C(season) + flag", data, static="C(season)"
        )
    ).design
    assert twice(k) == 6 and len(found.y) == 13
    assert found.names[3:] == ["C(season)[T.2]", "C(season)[T.3]", "C(season)[T.4]", "flag"]
    assert found.X[:, 1].std(ddof=1) == pytest.approx(1)
    assert design(CLEAN, "y ~ .").names == ["Intercept", "x"]


@pytest.mark.parametrize("marker", [np.nan, ".", "NA", "#N/A", ""])
def test_a_missing_y_keeps_its_date_and_those_that_it_is_a_lag_of(marker):
    data = CLEAN.astype(object)
    data.iloc[6, 0] = marker
    model = tz.models.ridge(FORMULA, data)
    assert np.flatnonzero(np.isnan(structure_of(model).design.y)).tolist() == [4]
    idata = fit(model, 3)
    assert idata.posterior.sizes["time"] == 14 and idata.observed_data["y"].size == 13


@given(st.sets(st.integers(3, 14), min_size=1, max_size=3))
@pytest.mark.filterwarnings("ignore:These dates")
def test_a_lag_never_reaches_across_a_skipped_period(skipped):
    found = design(CLEAN.drop(CLEAN.index[list(skipped)]), "y ~ lag(x, 1)")
    assert found.time.equals(CLEAN.index[1:].as_unit("us"))
    known = ~np.isnan(found.y)
    assert set(np.flatnonzero(~known) + 1) == skipped | {row + 1 for row in skipped}
    np.testing.assert_array_equal(found.X[known, 1], CLEAN["x"][:-1][known])


def test_weekends_and_holidays_are_not_gaps():
    days = pd.bdate_range("2020-12-14", periods=18).drop(
        pd.to_datetime(["2020-12-25", "2021-01-01"])
    )
    assert not np.isnan(design(CLEAN.set_axis(days)).y).any()


def test_a_series_that_starts_late():
    with pytest.warns(UserWarning, match="starts at 2001Q2.*'x'"):
        assert_same(design(CLEAN.assign(x=CLEAN["x"][5:])), design(CLEAN[3:]))


@pytest.mark.parametrize(
    "part",
    [
        {"quarter": QUARTERS.quarter},
        {"Quarter": QUARTERS.strftime("Q%q")},
        {"month": CLEAN.index.month.astype(float)},
        {"month": QUARTERS.end_time.strftime("%B")},
    ],
)
def test_dates_in_two_columns(part):
    data = CLEAN.reset_index(drop=True).assign(Year=QUARTERS.year, **part)[::-1]
    assert_same(design(data))
    assert design(data, "y ~ .").names == ["Intercept", "x"]
    with pytest.raises(TypeError, match="time must name one column"):
        design(data, time=["Year", *part])


@pytest.mark.filterwarnings("ignore:The model starts")
def test_powers_and_differences_as_the_errors_advise():
    found = design(CLEAN, "y.diff() ~ lag(y.diff(), 1) + I(x**2) + (x + lag(x))**2")
    change, x = CLEAN["y"].diff(), CLEAN["x"]
    np.testing.assert_allclose(found.y, change[2:])
    expected = [change.shift(), x**2, x, x.shift(), x * x.shift()]
    np.testing.assert_allclose(found.X[:, 1:], np.column_stack(expected)[2:])


def test_empty_last_rows_never_move_a_forecast_silently():
    longer = CLEAN.reindex(pd.date_range("2000", periods=19, freq="QS"))
    assert_same(design(longer, "y ~ lag(y)"), design(CLEAN, "y ~ lag(y)"))
    model = tz.models.ridge("y ~ 1", longer.assign(x=1.0))
    with pytest.warns(UserWarning, match="last observed at 2003Q4.*starts.*2004Q4"):
        tz.forecast(model, fit(model, 3), 1)


def test_a_single_value_in_new_data_holds_throughout():
    model = tz.models.ridge(FORMULA, CLEAN)
    idata = fit(model, 3)
    held, listed = (
        tz.forecast(model, idata, 3, new_data={"x": x}, random_seed=1) for x in (2, [2] * 3)
    )
    xr.testing.assert_identical(held, listed)


def test_arguments_in_the_wrong_place():
    with pytest.raises(TypeError, match="formula comes first"):
        tz.models.ridge(CLEAN, FORMULA)
    with pytest.raises(TypeError, match=r"NegativeBinomial\(exposure=...\)"):
        tz.models.ridge(FORMULA, CLEAN, family="negative_binomial", exposure="x")


def at_row_5(value):
    return CLEAN.assign(x=[*CLEAN["x"][:5], value, *CLEAN["x"][6:]])


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (at_row_5(np.nan), FORMULA, "'x' is missing at 2001Q2"),
        (at_row_5(np.nan), "y ~ lag(x)", r"'lag\(x\)' is missing at 2001Q3.*see 2001Q2"),
        (at_row_5(np.inf), FORMULA, "'x' is infinite at 2001Q2"),
        (at_row_5("1.2x"), FORMULA, "'x' holds numbers, but '1.2x' at 2001Q2"),
        (CLEAN.assign(x=[*"ababa", None, *"ab" * 5]), FORMULA, "'x' is missing at 2001Q2"),
        (CLEAN.assign(x="1,234"), FORMULA, "'1,234'.*ambiguous"),
        (CLEAN.assign(x="5%"), FORMULA, "'5%'"),
        (CLEAN.assign(y=np.nan), FORMULA, "no observed value"),
        (CLEAN.assign(y=CLEAN["y"].abs() * np.r_[-1, [1] * 15]), "log(y) ~ x", "is nan at 2000Q1"),
        (CLEAN.assign(y=np.inf), FORMULA, "'y' is inf at 2000Q1"),
        (CLEAN.rename(columns={"x": "xx"}), FORMULA, "no column 'x'. Did you mean 'xx'"),
        (CLEAN, "y ~ exp", "no column 'exp'"),
        (CLEAN.rename(columns={"x": "real gdp"}), "y ~ real gdp", "backticks"),
        (CLEAN, "y ~ lag(x, -1)", "at least 0"),
        (CLEAN, "y ~ y", "both sides"),
        (CLEAN, "y ~ x + x^2", r"Write I\(x\*\*2\)"),
        (CLEAN, "y ~ x + lag(y, 1) ** 2", r"Write I\(lag\(y, 1\)\*\*2\)"),
        (CLEAN, "diff(y) ~ x", r"x\.diff\(\)"),
        (CLEAN, "y ~ Diff(x)", r"x\.diff\(\)"),
        (CLEAN, "y ~ L2.x", r"Write lag\(x, 2\)"),
        (at_row_5("-"), FORMULA, "'-' at 2001Q2.*zero by a dash"),
        (CLEAN.assign(due=QUARTERS[::-1].astype(str)), "y ~ .", "'due' holds dates"),
        (CLEAN, "y ~ lag(y, 15)", "too few"),
        (CLEAN, "y + x", "must look like"),
        (pd.concat([CLEAN, CLEAN]), FORMULA, "2000-01-01.*repeated. Panel data"),
        (pd.concat([CLEAN, CLEAN]).rename_axis("date").reset_index(), FORMULA, "Panel data"),
        (pd.concat({"a": CLEAN, "b": CLEAN}), FORMULA, "panel data"),
        (
            CLEAN.set_axis([f"01.04.{2000 + k}" for k in range(16)]),
            FORMULA,
            "'01.04.2000' is ambiguous",
        ),
        (CLEAN.set_axis([*QUARTERS.astype(str)[:-1], "2003Q5"]), FORMULA, "'2003Q5'.*not a date"),
    ],
)
def test_bad_data_is_named(data, formula, message):
    with pytest.raises(ValueError, match=message):
        design(data, formula)


def test_arrays_get_no_intercept_and_must_line_up():
    assert design(CLEAN[["x"]], CLEAN["y"]).names == ["x"]
    assert design(CLEAN.to_numpy(), CLEAN["y"].to_numpy() + 1).names == ["x0", "x1"]
    with pytest.raises(ValueError, match="differ in length"):
        design(np.ones((3, 2)), np.ones(4))
    with pytest.raises(ValueError, match="different indexes"):
        design(CLEAN[["x"]][::-1], CLEAN["y"])


FRED = """sasdate,A,B,C,D,E,F,G
factors,0,0,1,1,1,0,0
transform,1,2,3,4,5,6,7
3/1/1959,1.5,1,1,1,1,1,1
6/1/1959,2.25,2,2,2,2,2,2
9/1/1959,,6,6,6,6,6,6
,,,,,,,
"""


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda s: s, "utf-8"),
        (lambda s: s.replace("\n", "\r\n").replace("1959", "59"), "utf-8-sig"),
        (lambda s: s.replace(",", "\t"), "utf-16"),
        (lambda s: "," + s.replace("\n", "\n,"), "utf-8"),
        (lambda s: s.replace(",G", ",G,Remarks").replace("2,2\n", "2,2,revised\n"), "utf-8"),
        (lambda s: "sep=;\n" + s.replace(",", ";").replace(".", ","), "cp1252"),
        (
            lambda s: (
                s.replace("3/1/", "01.03.").replace("6/1/", "01.06.").replace("9/1/", "01.09.")
            ),
            "utf-8",
        ),
        (
            lambda s: (
                s.replace("3/1/1959", "1959-01-03")
                .replace("6/1/1959", "1959-01-06")
                .replace("9/1/1959", "1959-01-09")
            ),
            "utf-8",
        ),
        (
            lambda s: (
                s.replace("3/1/1959", "21610")
                .replace("6/1/1959", "21702")
                .replace("9/1/1959", "21794")
            ),
            "utf-8",
        ),
    ],
)
def test_read_fred(tmp_path, change, encoding):
    (tmp_path / "fred.csv").write_bytes(change(FRED).encode(encoding))
    data = tz.datasets.read_fred(tmp_path / "fred.csv")
    assert data.index.strftime("%Y-%m-%d").tolist() == ["1959-03-01", "1959-06-01", "1959-09-01"]
    np.testing.assert_allclose(data.iloc[-1], [np.nan, 4, 3, np.log(6), np.log(3), np.log(1.5), 1])
    assert data["A"].iloc[1] == 2.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRED.replace("transform,1", "transform,inf"), "'A' has no transformation code"),
        (FRED.replace("transform,1", "transform,1.5"), "'A' has no transformation code"),
        (FRED.replace("transform,1", "transform,"), "'A' has no transformation code"),
        (FRED + "Total,9,9,9,9,9,9,9", "'Total' is not a date"),
        ("", "not a FRED-MD"),
    ],
)
def test_read_fred_names_what_is_wrong(tmp_path, text, message):
    (tmp_path / "fred.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        tz.datasets.read_fred(tmp_path / "fred.csv")


def test_the_papers_codes():
    data = tz.datasets.transform(
        dict.fromkeys("abcd", (1.0, 2.0)), {"a": 1, "b": 2, "c": 3, "d": 4}, scheme="paper"
    )
    np.testing.assert_allclose(data.iloc[1], [2, 1, np.log(2), 100 * np.log(2)])


def test_real_downloads():
    folder = shared("data/as_saved")
    assert tz.datasets.read_fred(shared("data/fred_md_2018-05.csv")).shape == (712, 127)
    assert tz.datasets.read_fred(shared("data/fred_qd_2018-05.csv")).index[-1] == pd.Timestamp(
        "2018-03-01"
    )
    assert (
        len(design(pd.read_csv(folder / "oecd_cpi.csv"), "log(Value) ~ lag(log(Value))").y) == 251
    )
    spread = design(pd.read_csv(folder / "fred_T10Y3M.csv"), "T10Y3M ~ 1")
    assert spread.y[0] == 0.28 and np.isnan(spread.y[-1]) and spread.calendar.unit == "weekday"
