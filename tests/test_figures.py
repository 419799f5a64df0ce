"""Year-on-year and annual figures of a forecast, against pandas on the data followed by a draw."""

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import fit


def series(dates):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": 50.0 * np.exp(rng.normal(0.005, 0.01, len(dates)).cumsum())}, dates)


def forecaster(model, horizon, **shared):
    idata = fit(model, 5, tune=5)
    return lambda **options: tz.forecast(model, idata, horizon, random_seed=1, **shared, **options)


def growth_model(data, **options):
    return tz.models.regression("log(y).diff() ~ 1", data, static=True, outliers=False, **options)


def joined(past, draws):
    return pd.concat([past, draws.isel(chain=1, draw=2).to_series()])


MONTHLY = series(pd.date_range("2001-03", "2004-08-31", freq="ME"))


@pytest.mark.parametrize(
    ("dates", "rows"),
    [
        (MONTHLY.index, 12),
        (pd.date_range("2000", periods=14, freq="QS"), 4),
        (pd.date_range("2003", periods=70, freq="W"), 52),
        (pd.Index(np.arange(1990, 2000), name="year"), 1),
    ],
)
def test_year_on_year_reaches_into_the_data_and_then_into_the_draw(dates, rows):
    data = series(dates)
    ahead = forecaster(growth_model(data), rows + 3)
    whole = joined(data["y"], ahead(original_units=True)["y"])
    for how, expected in ((True, 100 * whole.pct_change(rows)), ("difference", whole.diff(rows))):
        found = ahead(year_on_year=how)
        np.testing.assert_allclose(joined(found["history"].to_series(), found["y"]), expected)
        assert list(found.data_vars) == ["y", "history"]


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
def test_a_year_that_has_begun_counts_its_data_and_a_broken_year_is_left_out(how):
    ahead = forecaster(growth_model(MONTHLY), 20)  # to April 2006
    whole = joined(MONTHLY["y"], ahead(original_units=True)["y"])
    expected = whole.groupby(whole.index.year).agg(how).loc[:2005]
    expected[2001] = expected[2001] if how == "last" else np.nan
    for change, figures in ((False, expected), (True, 100 * (expected / expected.shift() - 1))):
        found = ahead(annual=how, year_on_year=change)
        assert found["time"].values.tolist() == [2004, 2005]
        np.testing.assert_allclose(joined(found["history"].to_series(), found["y"]), figures)
    assert tz.bands(found)["time"].tolist() == [2004, 2005]


@pytest.mark.filterwarnings("ignore:The scenario rests")
def test_a_scenario_and_a_panel_get_them_by_series():
    data = tz.datasets.us_macro()[["unemp", "treas"]].loc[:"1966-06"]
    ahead = forecaster(tz.models.var(data, 1, static=True), 2, conditions={"treas": [4.0, 5.0]})
    found, plain = ahead(annual="sum"), ahead()
    np.testing.assert_allclose(found["y"].sel(series="treas"), data["treas"][-2:].sum() + 9.0)
    np.testing.assert_allclose(
        found["free"][:, :, 0], plain["free"].sum("time") + data[-2:].sum().to_numpy()
    )
    panel = pd.concat([MONTHLY.assign(g="a"), (2 * MONTHLY).assign(g="b")]).reset_index(
        names="date"
    )
    ahead = forecaster(growth_model(panel, group="g"), 1)
    bases = MONTHLY["y"].iloc[-12] * np.array([1, 2])
    np.testing.assert_allclose(
        ahead(year_on_year="difference")["y"], ahead(original_units=True)["y"] - bases
    )


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (MONTHLY, {"annual": "median"}, "annual must be one of 'mean', 'sum', 'last'"),
        (MONTHLY, {"annual": True}, "annual must be one of"),
        (MONTHLY, {"year_on_year": 12}, "year_on_year must be one of"),
        (MONTHLY[:-4], {"annual": "sum"}, "ends at 2004-08-31. Raise the horizon"),
        (MONTHLY.drop(MONTHLY.index[-5]), {"annual": "sum"}, "figure for 2004, since"),
        (MONTHLY[-8:], {"year_on_year": True}, "figure for 2004-09-30, since"),
        (MONTHLY - 100.0, {"year_on_year": True}, "year_on_year='difference'"),
        (MONTHLY.reset_index(drop=True), {"annual": "sum"}, "annual needs dates"),
        (series(pd.Index(range(1900, 2000, 5), name="year")), {"annual": "sum"}, "in every year"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skip")
def test_a_figure_that_cannot_be_had_is_named(data, options, words):
    with pytest.raises(ValueError, match=words):
        forecaster(tz.models.ridge("y ~ 1", data, static=True), 4)(**options)


def test_percentages_of_draws_that_cross_zero_get_a_warning():
    family = tz.families.Gaussian(sigma2=1e4)
    model = tz.models.ridge(
        "y ~ 1", MONTHLY, static=True, beta_prior={"Intercept": (100, 1)}, family=family
    )
    with pytest.warns(UserWarning, match="of the draws the outcome is not above zero"):
        tz.forecast(model, fit(model, 45, tune=2), 14, year_on_year=True, random_seed=1)
