"""Dates as providers write them are read rightly, or named. No table runs backwards in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvpzoo as tz
from tests.helpers import fit, shared
from tvpzoo.models.structure import structure_of

# These tests pass whole tables as new_data. tests/test_update.py has the warning about their outcomes.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:new_data.s values of")

N = 40
DAYS = pd.bdate_range("2019-12-02", periods=N)
WEEKS = pd.date_range("2020-09-07", periods=N, freq="7D")
MONTHS = pd.date_range("1998-07", periods=N, freq="MS")
QUARTERS = pd.period_range("1994Q3", periods=N, freq="Q")
STARTS, YEARS = QUARTERS.start_time, pd.Index(range(1980, 1980 + N))
HOURS = pd.date_range("2020-01-06", periods=N, freq="h")
EXCEL = pd.Timestamp("1899-12-30")
LANGUAGES = {
    "German": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "German, short": "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "ene feb mar abr may jun jul ago sep oct nov dic",
    "Italian": "gen feb mar apr mag giu lug ago set ott nov dic",
    "Portuguese": "jan fev março abr maio jun jul ago set out nov dez",
    "Dutch": "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "Polish": "sty lut mar kwi maj cze lip sie wrz paź lis gru",
}


def table(**columns):
    """y counts the dates from the oldest."""
    n = len(next(iter(columns.values())))
    x = np.random.default_rng(0).normal(size=n)
    columns = {name: list(values) for name, values in columns.items()}
    return pd.DataFrame({"x": x, **columns, "y": np.arange(n) + 0.0})


def design(data, formula="y ~ x", **options):
    return structure_of(tz.models.ridge(formula, data, **options)).design


def newest_first(data):
    return data[::-1].reset_index(drop=True)


def assert_read(data, dates, **options):
    found = design(data, **options)
    assert found.time.tolist() == list(dates) and (found.y == np.arange(len(dates))).all()


def month_names(language, dates=MONTHS):
    return [LANGUAGES[language].split()[month - 1] for month in dates.month]


SPELLINGS = {
    "yyyymm": (MONTHS.year * 100 + MONTHS.month, MONTHS),
    "yyyym": ([int(f"{d.year}{d.month}") for d in MONTHS], MONTHS),
    "yyyyq": (QUARTERS.year * 10 + QUARTERS.quarter, STARTS),
    "yyyyqq": (QUARTERS.year * 100 + QUARTERS.quarter, STARTS),
    "yyyyww": (WEEKS.strftime("%G%V").astype(int), WEEKS),
    "yyyy.mm": (MONTHS.year + MONTHS.month / 100, MONTHS),
    "yyyy.q": (QUARTERS.year + QUARTERS.quarter / 10, STARTS),
    "decimal": ((MONTHS.year + (MONTHS.month - 1) / 12).round(3), MONTHS),
    "mid-month": ((MONTHS.year + (MONTHS.month - 0.5) / 12).round(3), MONTHS),
    "Excel, days": ((DAYS - EXCEL).days, DAYS),
    "Excel, months": ((MONTHS - EXCEL).days, MONTHS),
    "Unix": ((DAYS - pd.Timestamp("1970")).days * 86_400, DAYS),
    "yyyymmddhh": (HOURS.strftime("%Y%m%d%H").astype("int64"), HOURS),
    "years": (YEARS, YEARS),
    "fiscal years": ([f"{y}/{(y + 1) % 100:02}" for y in YEARS], YEARS),
    "FY": ([f"FY{y}" for y in YEARS], YEARS),
    "Roman": ([f"{q.year}-{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in QUARTERS], STARTS),
    "month-first": ([f"{d.month}/1/{d.year}" for d in MONTHS], MONTHS),
    **{
        f: (QUARTERS.strftime(f), STARTS)
        for f in ("%qQ%Y", "%Y T%q", "%YK%q", "%q. Quartal %Y", "Q%q/%Y", "%Y-%q", "%YKW0%q")
    },
    **{f: (WEEKS.strftime(f), WEEKS) for f in ("%G-W%V", "%GW%V", "%G-W%V-1", "KW %V %G", "%G-%V")},
    **{
        f: (MONTHS.strftime(f), MONTHS)
        for f in (
            "%d.%m.%Y",
            "%Y.%m",
            "%Y,%m",
            "%m.%Y",
            "%Y %b",
            "%YMM%m",
            "%B, %Y",
            "%Y%m",
            "%Ym%m",
        )
    },
    **{
        f: (DAYS.strftime(f), DAYS)
        for f in ("%d%b%Y", "%a, %d %b %Y", "%B %d, %Y", "%Y/%m/%d", "%Y%m%d", "%Y-%b-%d")
    },
    **{f: (HOURS.strftime(f), HOURS) for f in ("%Y-%m-%dT%H:%M:%SZ", "%d %b %Y %I:%M %p", "%c")},
    **{
        name: ([f"{m} {y}" for m, y in zip(month_names(name), MONTHS.year, strict=True)], MONTHS)
        for name in LANGUAGES
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.long(pymc5=True)
def test_a_spelling_is_read_under_any_name_and_is_no_series(spelling):
    written, dates = SPELLINGS[spelling]
    for name in ("Trade Date", "Unnamed: 0", "c7"):
        data = newest_first(table(**{name: written}))
        assert_read(data, dates)
        assert_read(data, dates, time=name)
        assert_read(data.set_index(name).rename_axis(None), dates)
        assert list(tz.models.cholesky_sv(data, sv=False).coords["series"]) == ["x", "y"]


@pytest.mark.parametrize(
    ("written", "dates"),
    [
        (DAYS.strftime("%d-%b-%y"), DAYS),
        (DAYS.strftime("%m/%d/%y"), DAYS),
        (MONTHS.strftime("%b-%y"), MONTHS),
        (QUARTERS.strftime("%qQ%y"), STARTS),
    ],
)
def test_two_digit_years_run_across_the_century_with_a_warning(written, dates):
    with pytest.warns(UserWarning, match=f"century.*{dates[0].year}"):
        assert_read(newest_first(table(Date=written)), dates)


@pytest.mark.parametrize(
    ("columns", "dates"),
    [
        ({"Day": DAYS.day, "Year": DAYS.year, "Month": DAYS.month}, DAYS),
        ({"Jahr": MONTHS.year, "Monat": month_names("German")}, MONTHS),
        ({"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}, MONTHS),
        ({"yr": QUARTERS.year, "qtr": QUARTERS.quarter}, STARTS),
        ({"year": WEEKS.isocalendar().year, "week": WEEKS.isocalendar().week}, WEEKS),
        ({"0": MONTHS.year, "1": MONTHS.month}, MONTHS),
        ({"Date": HOURS.strftime("%Y-%m-%d"), "Time": HOURS.strftime("%H:%M")}, HOURS),
        ({"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}, HOURS),
        ({"DATE": STARTS.astype(str), "PERIOD": QUARTERS.astype(str)}, STARTS),
        ({"t": 5 * np.arange(N)}, 5 * np.arange(N)),
    ],
)
def test_dates_in_several_columns_are_one_date(columns, dates):
    data = newest_first(table(**columns))
    assert_read(data, dates)
    assert list(tz.models.cholesky_sv(data, sv=False).coords["series"]) == ["x", "y"]


def test_dates_in_the_levels_of_an_index():
    assert_read(
        table(year=QUARTERS.year, quarter=QUARTERS.quarter).set_index(["year", "quarter"]), STARTS
    )


def test_a_year_among_the_regressors_still_orders_the_rows():
    data = table(year=YEARS)
    assert_read(newest_first(data), YEARS, formula="y ~ year")
    assert_read(data, range(N), formula="y ~ year")


@pytest.mark.parametrize(
    "columns",
    [
        {"when": [f"{d.year}年{d.month}月" for d in MONTHS]},
        {"Date": [f"wave {k}" for k in range(N)]},
        {"year": MONTHS.year},
    ],
)
def test_what_cannot_be_read_is_a_warning_if_it_runs_forward_and_else_an_error(columns):
    data, (name,) = table(**columns), columns
    with pytest.warns(UserWarning, match=f"'{name}'.*in order"):
        assert_read(data, range(N))
    with pytest.raises(ValueError, match=f"'{name}'.*time=False"):
        design(newest_first(data))
    assert design(newest_first(data), time=False).y[0] == N - 1


@pytest.mark.parametrize(
    "columns",
    [{"month": MONTHS.month}, {"m": MONTHS.strftime("%B")}, {"day": DAYS.strftime("%a")}],
)
def test_a_cycle_shows_which_way_the_rows_run(columns):
    assert_read(table(**columns), range(N))
    with pytest.raises(ValueError, match="newest date to the oldest"):
        design(newest_first(table(**columns)))


def test_series_that_only_sound_or_look_like_time_are_series():
    rng = np.random.default_rng(0)
    columns = {
        "10 year yield": np.linspace(9, 1, N),
        "time": rng.gamma(3, size=N),
        "index level": 1600 + rng.gamma(20, 0.5, N).cumsum(),
        "people": 200_000 + rng.integers(100, 900, N).cumsum(),
    }
    model = tz.models.cholesky_sv(table(**columns), sv=False)
    assert list(model.coords["series"]) == ["x", *columns, "y"]
    assert list(model.coords["time"]) == list(range(N))


def test_dates_in_different_orders_need_a_choice():
    with pytest.raises(ValueError, match="'opened' and 'closed' both hold dates"):
        design(table(opened=DAYS, closed=DAYS[::-1]))


def test_text_that_is_a_calendar_both_ways_is_refused():
    with pytest.raises(ValueError, match="'2/1/2001' is ambiguous"):
        design(table(date=[f"{month}/1/2001" for month in range(1, 13)]))


@given(st.sampled_from(["yyyymm", "%qQ%Y", "%Y/%m/%d", "years", "yyyy.mm"]), st.integers(0, N - 1))
def test_a_mistyped_century_is_named(spelling, row):
    written = list(SPELLINGS[spelling][0])
    year = str(getattr(SPELLINGS[spelling][1][row], "year", written[row]))
    written[row] = type(written[row])(str(written[row]).replace(year, "22" + year[2:]))
    with pytest.raises(ValueError, match="22" + year[2:]):
        design(table(date=written))


def test_smaller_mistakes_are_named_too():
    written = MONTHS.strftime("%Y-%m").tolist()
    for row, bad, message in ((9, "2001-11", "does not fit"), (9, "1999-13", "not a date")):
        with pytest.raises(ValueError, match=f"'{bad}'.*{message}"):
            design(table(date=[*written[:row], bad, *written[row + 1 :]]))
    with pytest.warns(UserWarning, match="'2002-10'.*far from"):
        design(table(date=[*written[:-1], "2002-10"]))


@pytest.mark.parametrize("start", ["2021-03-13", "2021-11-06"])
@pytest.mark.parametrize(
    "write", [lambda d: d, lambda d: d.astype(str), lambda d: d.tz_localize(None)]
)
def test_daylight_saving_leaves_no_gap_and_new_data_still_match(start, write):
    hours = pd.date_range(start, periods=63, freq="h", tz="America/New_York")
    data = table(date=write(hours))
    model = tz.models.ridge("y ~ x", newest_first(data[:60]))
    assert (structure_of(model).design.y == np.arange(60)).all()
    idata = fit(model, 2)
    dated, plain = (
        tz.forecast(model, idata, 3, new_data=new, random_seed=1)
        for new in (data[58:], {"x": data["x"][60:].tolist()})
    )
    assert dated.identical(plain)


def test_an_outage_is_a_gap_and_a_closure_is_not():
    hours = pd.date_range("2024", periods=24 * 28, freq="h")
    assert np.isnan(design(table(date=hours.delete(range(240, 400)))).y).sum() == 160
    for open_hours in (hours[hours.day_of_week < 5], hours[hours.hour != 17]):
        assert_read(table(date=open_hours), open_hours)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": np.tile(YEARS, 3), "firm": np.repeat([11, 25, 40], N)},
        {"year": np.repeat(YEARS, 3), "country": list("abc") * N},
        {"t": np.tile(range(N), 3), "id": np.repeat(list("abc"), N)},
        {"when": np.tile(QUARTERS.astype(str), 3), "t": range(3 * N)},
        {"year": np.tile(QUARTERS.year, 3), "quarter": np.tile(QUARTERS.quarter, 3)},
    ],
)
def test_a_panel_is_never_stacked(columns):
    with pytest.raises(ValueError, match="Panel data"):
        design(table(**columns))


@pytest.mark.parametrize(
    "dates",
    [
        *(
            pd.date_range("2020-01-01", periods=45, freq=freq)
            for freq in ("SMS", "SME", "4W", "2W", "13W", "2D", "10D", "BME", "WOM-3FRI", "bh", "D")
        ),
        pd.bdate_range("2023-01-01", periods=45, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.bdate_range("2023-01-01", periods=45, freq="C", weekmask="Mon Wed Fri"),
        pd.bdate_range("2023-01-01", periods=45, freq="C", weekmask="Mon Tue Wed Thu Fri Sat"),
        pd.Index(5 * np.arange(45)),
    ],
    ids=lambda dates: str(getattr(dates, "freqstr", "numbers")),
)
def test_a_forecast_continues_the_calendar(dates):
    model = tz.models.ridge("y ~ 1", pd.DataFrame({"y": np.sin(np.arange(40))}, dates[:40]))
    assert pd.Index(tz.forecast(model, fit(model, 2), 5)["time"].values).equals(dates[40:])


@pytest.mark.parametrize(
    ("data", "formula"),
    [
        *(
            (table(date=SPELLINGS[name][0]), "y ~ x")
            for name in ("yyyyq", "month-first", "Excel, months", "years", "%G-W%V", "yyyy.mm")
        ),
        (table(year=YEARS).set_index("year"), "y ~ x"),
        (table(year=YEARS).drop(columns="year").set_axis(pd.RangeIndex(1980, 2020)), "y ~ x"),
        (table(year=YEARS), "y ~ x + year"),
        (table(year=QUARTERS.year, quarter=QUARTERS.quarter), "y ~ x"),
    ],
)
def test_new_data_are_matched_by_date(data, formula):
    model = tz.models.ridge(formula, data[:-2])
    idata, future = fit(model, 2), data[-2:]
    plain = {name: future[name].tolist() for name in ("x", "year") if name in formula}
    expected = tz.forecast(model, idata, 2, new_data=plain, random_seed=1)
    for new_data in (data, data[::-1], future, future[::-1]):
        assert tz.forecast(model, idata, 2, new_data=new_data, random_seed=1).identical(expected)


def test_years_match_dates_and_a_skipped_one_is_named():
    dated = table(date=pd.date_range("1980", periods=N, freq="YE"))
    model = tz.models.ridge("y ~ x", dated[:-2])
    idata = fit(model, 2)
    by_year, by_date = (
        tz.forecast(model, idata, 2, new_data=data, random_seed=1)
        for data in (table(year=YEARS), dated)
    )
    assert by_year.identical(by_date)
    with pytest.raises(ValueError, match="lacks 2018"):
        tz.forecast(model, idata, 1, new_data={"year": [2019], "x": [0.0]})


def test_a_table_without_dates_is_matched_by_row_if_it_is_carried_on():
    data = table(z=np.zeros(N))
    model = tz.models.ridge("y ~ x", data[:-2])
    idata = fit(model, 2)
    whole, rest = (
        tz.forecast(model, idata, 2, new_data=d, random_seed=1) for d in (data, data[-2:])
    )
    assert whole.identical(rest)


@pytest.mark.parametrize("mark", [":", ": c", "#VALUE!", "#DIV/0!", "#N/A N/A", "…"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_mark_for_missing_leaves_numbers_as_numbers(mark, dtype):
    data = table(year=YEARS)
    text = pd.Series([mark] * 25 + data["x"][25:].round(2).astype(str).tolist(), dtype=dtype)
    with pytest.warns(UserWarning, match="starts at 2005"):
        assert (design(data.assign(x=text)).X[:, 1] == data["x"][25:].round(2)).all()


def test_an_unknown_mark_is_named_however_often_it_occurs():
    data = table(year=YEARS)
    with pytest.raises(ValueError, match="'suppressed' at 1980"):
        design(data.assign(x=["suppressed"] * 30 + data["x"][30:].astype(str).tolist()))


@pytest.mark.parametrize("code", [-99.99, -999, 9999, 1e20])
def test_a_repeated_code_is_named(code):
    data = table(year=YEARS)
    with pytest.warns(UserWarning, match="'x' has .* in 2 rows, first at 1983"):
        design(data.assign(x=data["x"].mask(data["year"].isin([1983, 1999]), code)))
    design(data.assign(x=np.minimum(70 + np.arange(N), 99)))


def test_files_as_their_providers_save_them():
    folder = shared("data/as_saved")
    german = pd.read_csv(folder / "destatis_cpi_de.csv", sep=";", skiprows=6, header=None)
    found = design(german.rename(columns={2: "cpi"}), "cpi ~ lag(cpi)")
    assert (found.time[0], found.y[0]) == (pd.Timestamp("1991-02"), 60.8)
    assert found.time[~np.isnan(found.y)][-1] == pd.Timestamp("2024-10")
    ecb = pd.read_csv(folder / "ecb_household_loans.csv").iloc[:, :4].dropna()
    assert len(tz.models.var(ecb, 1).coords["series"]) == 2
    book = pd.read_excel(folder / "philfed_routput_first_second_third.xlsx", "DATA", header=4)
    assert design(book[::-1], "First ~ 1").time[0] == pd.Timestamp("1965-07")


@given(
    st.lists(st.text("0123456789-/.: QWMJan", max_size=12) | st.floats() | st.none(), min_size=3)
)
def test_any_column_of_dates_gives_a_model_or_a_clear_error(values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            assert len(design(table(date=values)).y) <= max(1000, 5 * len(values)) + 1
        except ValueError as error:
            assert "'date'" in str(error)
