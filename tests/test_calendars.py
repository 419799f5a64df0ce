"""Gaps, seasons that follow the dates, clocks that change, and files with weeks or hours."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvpzoo as tz
from tests.helpers import fit, shared
from tests.test_dates import assert_read, design, newest_first, table
from tests.test_forecast import exact_fit
from tvpzoo.models.structure import structure_of

# These tests pass whole tables as new_data. tests/test_update.py has the warning about their outcomes.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:new_data.s values of")

DAYS = pd.date_range("2022-01-03", periods=7 * 40)
HOURS = pd.date_range("2022-01-03", periods=24 * 7 * 12, freq="h")
WEEKDAYS = DAYS[DAYS.day_of_week < 5]
SESSIONS = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour < 17)]
CALENDARS = {
    "days": DAYS,
    "weekdays": WEEKDAYS,
    "three days a week": DAYS[DAYS.day_of_week.isin([0, 2, 4])],
    "sessions": SESSIONS,
}


def with_a_row(dates, stray):
    return dates.append(pd.DatetimeIndex([stray])).sort_values()


def solved(formula, data):
    """A fit whose every draw is least squares, which must leave no residual."""
    own = design(data, formula)
    seen = ~np.isnan(own.y)
    beta, _, rank, _ = np.linalg.lstsq(own.X[seen], own.y[seen])
    np.testing.assert_allclose(own.X[seen] @ beta, own.y[seen], atol=1e-8)
    assert rank == len(beta)
    model, idata = exact_fit(formula, data, beta)
    if own.trend is not None:
        idata.posterior["trend_t"].values[:] = beta[own.trend] * np.arange(1, len(own.y) + 1)
    return model, idata


def assert_forecast(formula, data, future, **options):
    ahead = tz.forecast(*solved(formula, data), len(future), **options)
    np.testing.assert_allclose(ahead["y"][0, 0], future["y"], atol=1e-6)
    return ahead


@pytest.mark.parametrize("name", CALENDARS)
def test_a_long_absence_is_a_gap_in_the_data_and_before_a_forecast(name):
    dates = CALENDARS[name]
    data = table(date=dates).drop(columns="x")
    away = (dates >= "2022-02-01") & (dates < "2022-02-25")
    found = design(data[~away], "y ~ trend()")
    assert found.time.as_unit("ns").equals(dates) and (np.isnan(found.y) == away).all()
    past, future = data[dates < "2022-02-01"], data[dates >= "2022-02-25"][:4]
    ahead = assert_forecast("y ~ trend()", past, future, new_data=future[["date"]])
    assert ahead.indexes["time"].tolist() == future["date"].tolist()


@given(st.sampled_from(["days", "weekdays"]), st.integers(20, 100), st.integers(1, 40))
@pytest.mark.long(pymc5=True)
def test_a_holiday_lasts_at_most_ten_open_days(name, start, length):
    dates = CALENDARS[name]
    found = design(table(date=dates.delete(range(start, start + length))))
    assert len(found.time) == len(dates) - length * (length <= 10)


def test_a_gap_before_a_forecast_needs_regressors_only_where_lags_pass_it():
    data = table(date=DAYS).assign(y=lambda d: 2.0 * d["x"])
    past, future = data[:100], data[150:153]
    assert_forecast("y ~ x", past, future, new_data=future)
    model, idata = exact_fit("y ~ lag(y)", past, [1.0, 1.0])
    ahead = tz.forecast(model, idata, 3, new_data=future[["date"]])
    np.testing.assert_allclose(ahead["y"][0, 0], past["y"].iloc[-1] + [51, 52, 53], atol=1e-6)
    with pytest.raises(ValueError, match=r"skips the dates from 2022-04-13.*'x'"):
        tz.forecast(*exact_fit("y ~ x + lag(y)", past, 0.0), 3, new_data=future)


def test_a_var_draws_a_long_absence_and_passes_one_before_its_forecast():
    data = table(date=DAYS[:90]).assign(y=np.sin(np.arange(90.0) ** 2))
    away = data.drop(range(30, 60))
    assert len(tz.models.var(away, 1).coords["time"]) == 89
    with pytest.warns(UserWarning, match="skip from 2022-02-01 to 2022-03-04"):
        beside = tz.models.var(away.assign(z=np.cos(np.arange(60.0))), 1, exog="z")
    assert len(beside.coords["time"]) == 59
    model = tz.models.var(data[:50], 1, static=True)
    idata = fit(model, 5)
    later = tz.forecast(model, idata, 2, new_data=data[80:82][["date"]], random_seed=1)
    assert later.identical(tz.forecast(model, idata, 32, random_seed=1).isel(time=[30, 31]))


def test_a_panel_has_the_gap_too():
    data = pd.concat([table(date=DAYS[:90]).assign(g=g).drop(range(30, 60)) for g in "ab"])
    assert design(data, "y ~ trend()", group="g").time.as_unit("ns").equals(DAYS[:90])


def pattern(dates, by):
    values = np.random.default_rng(0).normal(size=24 * 7)
    index = {"day": dates.hour, "week": dates.day_of_week}[by]
    return pd.DataFrame({"date": dates, "y": values[index]})


LATE = DAYS[7 * 30] <= DAYS
SHORT_SATURDAYS = HOURS[(HOURS.day_of_week == 5) & (HOURS.hour >= 9) & (HOURS.hour < 13)]
LONGER_HOURS = HOURS[(HOURS.day_of_week < 5) & HOURS.hour.isin([17, 18]) & (HOURS >= "2022-02-14")]
SEASONS = {
    "seven on weekdays": (WEEKDAYS, 7, "week"),
    "seven on six days": (DAYS[DAYS.day_of_week < 6], 7, "week"),
    "weekends begin": (DAYS[LATE | (DAYS.day_of_week < 5)], 7, "week"),
    "weekends begin, five": (DAYS[LATE | (DAYS.day_of_week < 5)], 5, "week"),
    "weekends end": (DAYS[~LATE | (DAYS.day_of_week < 5)], 7, "week"),
    "Saturday for Monday": (DAYS[(DAYS.day_of_week - LATE) % 7 < 5], 5, "week"),
    "a stray Saturday": (with_a_row(WEEKDAYS, "2022-03-05"), 7, "week"),
    "24 on sessions": (SESSIONS, 24, "day"),
    "a stray hour": (with_a_row(SESSIONS, "2022-01-15 10:00"), 8, "day"),
    "short Saturdays": (SESSIONS.union(SHORT_SATURDAYS), 8, "day"),
    "longer hours": (SESSIONS.union(LONGER_HOURS), 10, "day"),
}


@pytest.mark.parametrize("name", SEASONS)
def test_a_season_follows_the_dates_and_a_forecast_the_latest_calendar(name):
    dates, period, by = SEASONS[name]
    data = pattern(dates, by)
    ahead = assert_forecast(f"y ~ season({period})", data[:-15], data[-15:])
    assert ahead.indexes["time"].as_unit("ns").equals(dates[-15:])


@pytest.mark.parametrize("period", [365.25, 260.9])
def test_a_yearly_season_keeps_its_place_when_the_opening_days_change(period):
    days = pd.date_range("2018", "2022")
    days = days[(days.day_of_week < 5) | (days.year >= 2019)]
    wave = np.sin(2 * np.pi * (days - days[0]).days / 365.25)
    X = design(pd.DataFrame({"date": days, "y": wave}), f"y ~ season({period}, 1)").X
    np.testing.assert_allclose(X[:, 1], wave, atol=1e-3)


@pytest.mark.parametrize(
    ("freq", "stray", "period"),
    [
        ("MS", "2003-05-17", 12),
        ("ME", "2003-05-17", 12),
        ("QS", "2003-05-01", 4),
        ("h", "2000-01-02 10:30", 24),
        ("W", "2000-05-17", 13),
    ],
)
def test_one_stray_row_is_named_and_loses_neither_the_season_nor_the_calendar(freq, stray, period):
    dates = pd.date_range("2000", periods=66, freq=freq)
    y = np.random.default_rng(0).normal(size=period)[np.arange(66) % period]
    data = pd.DataFrame({"y": y}, dates)
    past = data[:60].reindex(with_a_row(dates[:60], stray))
    with pytest.warns(UserWarning, match=f"{stray}.*between the regular dates"):
        ahead = assert_forecast(f"y ~ season({period})", past, data[60:])
    assert ahead.indexes["time"].as_unit("ns").equals(dates[60:])


def test_a_forecast_after_a_stray_last_row_returns_to_the_calendar():
    months = pd.date_range("2000", periods=32, freq="MS")
    with pytest.warns(UserWarning, match="between the regular dates"):
        model, idata = exact_fit("y ~ x", table(date=with_a_row(months[:30], "2002-06-20")), 0.0)
    ahead = tz.forecast(model, idata, 2, new_data=table(date=months))
    assert ahead.indexes["time"].as_unit("ns").equals(months[30:])


def test_a_period_that_is_not_the_week_and_a_day_that_was_never_seen_are_named():
    with pytest.warns(UserWarning, match=r"has 6 dates.*season\(7\)"):
        design(table(date=DAYS[DAYS.day_of_week < 6]), "y ~ season(5)")
    model, idata = solved("y ~ season(7)", pattern(WEEKDAYS, "week"))
    with pytest.warns(UserWarning, match="is a Saturday"):
        tz.forecast(model, idata, 1, new_data={"date": [DAYS[-2]]})


WRITINGS = {
    "zoned": lambda d: d,
    "text with offsets": lambda d: d.astype(str),
    "plain": lambda d: d.tz_localize(None),
}


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("rows", [24 * 4, 24 * 7], ids=["change ahead", "change behind"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2021-03-23"),
        ("America/Chicago", "2021-11-02"),
        ("Australia/Sydney", "2021-09-28"),
    ],
)
@pytest.mark.long(pymc5=True)
def test_a_daily_season_follows_local_time(zone, start, rows, writing):
    hours = pd.date_range(start, periods=24 * 9, freq="h", tz=zone)
    data = pattern(hours, "day").assign(date=WRITINGS[writing](hours))
    future = data[rows:]
    ahead = assert_forecast("y ~ season(24)", data[:rows], future, new_data=future[["date"]])
    assert_forecast("y ~ season(24)", data[:rows], future, new_data=newest_first(data[["date"]]))
    if rows == 24 * 4:
        np.testing.assert_array_equal(ahead["local_time"], hours[rows:].tz_localize(None))
    if writing == "zoned":
        assert_forecast("y ~ season(24)", data[:rows], future)


def test_the_tide_knows_nothing_of_the_clocks():
    hours = pd.date_range("2021-03-23", periods=240, freq="h", tz="Europe/Berlin")
    solved(
        "y ~ season(12.42, 1)",
        pd.DataFrame({"y": np.sin(2 * np.pi * np.arange(240) / 12.42)}, hours),
    )


@pytest.mark.parametrize("start", ["2014-03-07", "2014-10-31"])
def test_hours_that_are_named_by_their_end_cross_a_change(start):
    ends = pd.date_range(start, periods=120, freq="h", tz="America/New_York").tz_localize(None)
    data = table(date=ends + pd.Timedelta(hours=1))
    by_day = data.iloc[np.argsort(-ends.day_of_year, kind="stable")]  # as PJM sorts them
    for each in (data, by_day, newest_first(data)):
        assert (design(each).y == np.arange(120)).all()


def cdc_weeks(first, last):
    """Each belongs to the year of its Wednesday."""
    sundays = pd.date_range(first, last, freq="W-SUN")
    wednesdays = sundays + pd.Timedelta(days=3)
    return sundays, wednesdays.year, (wednesdays.day_of_year - 1) // 7 + 1


@pytest.mark.parametrize("span", [("2014-06", "2015-06"), ("2015-06", "2016-06"), ("1997", "2021")])
@pytest.mark.parametrize("writing", ["parts", "packed", "text"])
def test_the_cdcs_weeks_are_told_from_isos_by_their_long_years(span, writing):
    sundays, year, week = cdc_weeks(*span)
    columns = {
        "parts": {"YEAR": year, "WEEK": week},
        "packed": {"epiweek": 100 * year + week},
        "text": {"when": [f"{y}-W{w:02}" for y, w in zip(year, week, strict=True)]},
    }[writing]
    data = table(**columns)
    assert_read(newest_first(data), sundays)
    ahead = tz.forecast(*exact_fit("y ~ x", data[:-8], [0.0, 1.0]), 8, new_data=data[-8:])
    np.testing.assert_allclose(ahead["y"][0, 0], data["x"][-8:], atol=1e-6)


@pytest.mark.parametrize(
    "columns",
    [
        {"dteday": HOURS[:60].strftime("%Y-%m-%d"), "yr": [0] * 60, "hr": HOURS[:60].hour},
        {"Delivery": HOURS[:60].normalize(), "hour of day": HOURS[:60].hour},
        {"a": HOURS[:60].strftime("%d %b %Y"), "b": HOURS[:60].strftime("%H:%M")},
    ],
)
def test_a_day_and_an_hour_in_two_columns(columns):
    data = table(**columns)
    assert_read(newest_first(data), HOURS[:60])
    ahead = tz.forecast(*exact_fit("y ~ x", data[:-1], [0.0, 1.0]), 1, new_data=data[-1:])
    assert ahead["y"][0, 0].item() == pytest.approx(data["x"].iloc[-1], abs=1e-6)


def test_files_with_weeks_and_hours_as_their_providers_save_them():
    folder = shared("data/as_saved")
    flu = design(pd.read_csv(folder / "cdc_ilinet.csv"), "ILITOTAL ~ season(52.18)")
    assert flu.time.as_unit("ns").equals(pd.date_range("1997-09-28", "2020-02-09", freq="7D"))
    load = design(pd.read_csv(folder / "pjm_aep_hourly.csv"), "AEP_MW ~ season(24)")
    at = load.time.get_loc("2014-11-02 02:00")
    assert load.y[at - 2 : at + 2].tolist() == [13297, 12994, 13190, 12835] and len(load.y) == 1465
    bikes = design(pd.read_csv(folder / "uci_bikes_hourly.csv"), "cnt ~ season(24) + temp")
    assert bikes.y[:3].tolist() == [16, 40, 32] and np.isnan(bikes.y).sum() == 79


@pytest.mark.parametrize("freq", ["MS", "QS"])
@pytest.mark.parametrize(
    ("form", "kind"),
    [
        ("%m.%y", str),
        ("%m.%y", float),
        ("%m/%y", str),
        ("%y-%m", str),
        ("%y%m", int),
        ("%m%y", int),
    ],
)
def test_months_with_two_digit_years_are_read(form, kind, freq):
    months = pd.date_range("2009-04", periods=30, freq=freq)
    for name in ("Mois", "c7"):
        data = newest_first(table(**{name: [kind(m) for m in months.strftime(form)]}))
        with pytest.warns(UserWarning, match="century"):
            assert_read(data, months)


@pytest.mark.parametrize("written", [DAYS[:50].strftime("%d.%m."), DAYS[::31].strftime("%m/%y")])
def test_pairs_of_numbers_without_a_clear_year_never_run_backwards(written):
    with pytest.raises(ValueError, match="newest date to the oldest"):
        design(newest_first(table(c7=written)))


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2003", periods=1, freq="Y"),
        ["2003"],
        [2003],
        ["2003Q1"],
        pd.period_range("2003Q1", periods=1, freq="Q"),
    ],
)
def test_a_value_for_a_longer_period_is_refused(dates):
    months = pd.date_range("2000", periods=36, freq="MS")
    model = tz.models.var(table(date=months).assign(y=np.sin(np.arange(36.0) ** 2)), 1, static=True)
    idata = fit(model, 3)
    for horizon in (1, 12):
        with pytest.raises(ValueError, match=r"2003.*spans several"):
            tz.forecast(model, idata, horizon, conditions={"y": pd.Series([2.0], dates)})


def test_new_data_for_longer_periods_are_refused():
    model, idata = exact_fit("y ~ x", table(date=pd.date_range("2000", periods=8, freq="QS")), 0.0)
    with pytest.raises(ValueError, match="spans several"):
        tz.forecast(model, idata, 2, new_data={"year": [2002, 2003], "x": [0.0, 1.0]})


@pytest.mark.parametrize("start", ["1659-01", "2300-01"])
@pytest.mark.filterwarnings("ignore:Unable to decode time")
def test_a_fit_with_remote_dates_is_read_back(start, tmp_path):
    if int(pd.__version__[0]) < 3:
        pytest.skip("pandas 2 has no periods outside the range of nanoseconds")
    months = pd.period_range(start, periods=12, freq="M")
    model = tz.models.ridge("y ~ 1", pd.DataFrame({"y": np.sin(np.arange(12.0))}, months))
    idata = fit(model, 3)
    idata.to_netcdf(tmp_path / "fit.nc")
    first, again = (
        tz.forecast(model, each, 2, random_seed=1)
        for each in (idata, az.from_netcdf(tmp_path / "fit.nc"))
    )
    assert again.identical(first) and structure_of(model).design.time[0].year == int(start[:4])


def test_data_that_no_longer_run_round_the_clock_are_forecast_at_their_latest_hours():
    hours = HOURS[(HOURS < "2022-01-17") | ((HOURS.hour > 7) & (HOURS.hour < 20))]
    data = pattern(hours, "day").assign(
        y=lambda d: d["y"] + (hours - hours[0]).total_seconds() / 3600
    )
    for options in ({}, {"new_data": data[-20:][["date"]]}):
        ahead = assert_forecast("y ~ trend() + season(24)", data[:-20], data[-20:], **options)
        assert ahead.indexes["time"].tolist() == hours[-20:].tolist()


def test_one_long_outage_is_no_closure():
    hours = HOURS[: 24 * 14].delete(range(48, 24 * 12))
    assert len(design(table(date=hours)).time) == 24 * 14


@pytest.mark.parametrize(
    ("form", "kind"), [("%q.%y", str), ("%q/%y", str), ("%y.%q", str), ("%y.%q", float)]
)
def test_quarters_with_two_digit_years_are_read(form, kind):
    quarters = pd.period_range("2011", periods=24, freq="Q")
    with pytest.warns(UserWarning, match="century"):
        assert_read(
            newest_first(table(per=[kind(q) for q in quarters.strftime(form)])), quarters.start_time
        )


def test_plain_times_beside_data_that_are_stored_in_utc():
    hours = pd.date_range("2021-10-28", periods=150, freq="h", tz="Europe/Berlin")
    data = table(date=hours).assign(y=lambda d: d["x"])
    plain = data.assign(date=hours.tz_localize(None))
    for new_data in (plain, plain[140:]):
        assert_forecast("y ~ x", data[:140], data[140:], new_data=new_data)
    model = tz.models.var(data.assign(y=np.sin(np.arange(150.0) ** 2))[:140], 1, static=True)
    idata = fit(model, 20)
    assert tz.forecast(model, idata, 5, conditions={"y": pd.Series([0.0], hours[[142]])})[
        "conditioned"
    ][2, 1]
    with pytest.warns(UserWarning, match="without a zone"):
        tz.forecast(model, idata, 5, conditions={"y": pd.Series([0.0], plain["date"][[142]])})


def test_years_that_are_written_as_days_are_named():
    model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp"]][:"2008-12"], 1, static=True)
    yearly = pd.Series([2.0], pd.date_range("2009", periods=1, freq="YS"))
    with pytest.warns(UserWarning, match="its own date alone"):
        tz.forecast(model, fit(model, 20), 4, conditions={"inf": yearly})
