"""Legends, fans, grids, responses at several dates, and the profiles of seasons."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvpzoo as tz
from tests.helpers import fit, small_data

MACRO = tz.datasets.us_macro()[-30:]
BANDS = {"50% band", "95% band"}


@pytest.fixture(scope="module")
def var():
    model = tz.models.var(MACRO[["inf", "unemp", "treas", "gdp"]], 1)
    return model, fit(model, 20)


def entries(axes):
    return [words.get_text() for words in np.ravel(axes)[0].get_legend().get_texts()]


def drawn(ax, label):
    (artist,) = [each for each in (*ax.lines, *ax.collections) if each.get_label() == label]
    return artist


def edges(band, which):
    """The lower and the upper end of a band at its first or last date."""
    x, y = band.get_paths()[0].vertices.T
    return [y[x == which(x)].min(), y[x == which(x)].max()]


def test_every_plot_names_its_bands_and_its_data(var):
    model, idata = var
    one = {"series": "inf"}
    for axes, expected in (
        (tz.plot.paths(idata, coefs="Intercept", **one), {"median", *BANDS}),
        (tz.plot.movement(idata, coefs="Intercept", **one), {"median", "mean", *BANDS}),
        (tz.plot.volatility(idata, **one), {"median", *BANDS}),
        (tz.plot.fit(model, idata, **one), {"predictive median", "data", *BANDS}),
        (tz.plot.components(model, idata, terms="Intercept", **one), {"median", *BANDS}),
        (tz.plot.residuals(model, idata, **one), {"error", "95% band"}),
        (tz.plot.correlations(tz.covariance(*var), series=["inf", "gdp"]), {"median", *BANDS}),
        (tz.plot.connectedness(tz.connectedness(*var, 2), **one), {"median", *BANDS}),
    ):
        assert expected <= set(entries(axes)) and len(set(entries(axes))) == len(entries(axes))


@pytest.mark.parametrize("probs", [0.9, np.arange(1, 10) / 10])
def test_the_legend_hides_nothing_and_survives_a_notebooks_trimming(var, probs):
    axes = tz.plot.forecast(tz.forecast(*var, 2), var[1], series=["inf", "gdp"], probs=probs)
    figure = axes[0].figure
    figure.draw_without_rendering()
    box = axes[0].get_legend().get_window_extent()
    assert not any(box.overlaps(each.get_tightbbox()) for each in axes)
    kept = figure.get_tightbbox().padded(0.1).transformed(figure.dpi_scale_trans)
    assert kept.contains(box.x0, box.y0) and kept.contains(box.x1, box.y1)


def test_in_a_users_axes_the_legend_stays_inside_and_keeps_their_labels(var):
    figure, ax = plt.subplots()
    ax.axhline(2.0, label="target")
    tz.plot.fit(*var, series="inf", ax=ax)
    assert {"target", "data"} <= set(entries(ax)) and not figure.get_supxlabel()


def test_a_fan_starts_at_the_last_observation_and_has_the_bands_asked_for(var):
    ahead = tz.forecast(*var, 3)
    axes = tz.plot.forecast(ahead, var[1], series=["treas", "inf"], probs=[0.9, 0.68])
    assert entries(axes) == ["median", "data", "68% band", "90% band"]
    for ax, name in zip(axes, ["treas", "inf"], strict=True):
        assert ax.get_title() == name
        assert drawn(ax, "median").get_xdata()[0] == MACRO.index[-1]
        for mass in (0.68, 0.9):
            band = drawn(ax, f"{mass:.0%} band")
            np.testing.assert_allclose(edges(band, np.min), MACRO[name].iloc[-1])
            ends = ahead["y"].sel(series=name)[..., -1].quantile([0.5 - mass / 2, 0.5 + mass / 2])
            np.testing.assert_allclose(edges(band, np.max), ends)


@pytest.mark.filterwarnings("ignore:.*last observed")
def test_a_fan_passes_a_missing_last_value_and_that_of_a_probability_stands_apart():
    data = small_data(20)
    model = tz.models.ridge("y ~ 1", data.assign(y=data["y"][:-2]))
    ax = tz.plot.forecast(tz.forecast(model, idata := fit(model), 2), idata)
    assert drawn(ax, "median").get_ydata()[0] == data["y"].iloc[-3]
    model = tz.models.ridge("y ~ 1", 1.0 * (data > data.median()), family="probit")
    ax = tz.plot.forecast(tz.forecast(model, idata := fit(model), 2), idata)
    assert len(drawn(ax, "median probability").get_xdata()) == 2


def test_bad_options_of_a_fan_are_named(var):
    model = tz.models.ridge("y ~ 1", small_data())
    idata = fit(model, 5)
    one, several = tz.forecast(model, idata, 2), tz.forecast(*var, 2)
    for ahead, options, words in (
        (one, {"probs": 95}, "probs must be above 0 and below 1"),
        (one, {"probs": "wide"}, "probs must be a number"),
        (one, {"history": -1}, "history must be at least 0"),
        (one, {"series": "y"}, "only one series"),
        (several, {"series": "infl"}, "Did you mean 'inf'"),
        (several, {}, "other series than the forecast"),
    ):
        with pytest.raises((ValueError, TypeError), match=words):
            tz.plot.forecast(ahead, idata if ahead is one or not options else var[1], **options)


@pytest.mark.parametrize(("n", "bands"), [(1, 2), (3, 3), (10, 1)])
def test_responses_at_several_dates_are_told_apart(var, n, bands):
    responses = tz.irf(*var, 2, dates=MACRO.index[-n:], shock="inf")
    ((ax,),) = tz.plot.irf(responses, series="gdp")
    lines = [drawn(ax, date) for date in responses["date"].values]
    medians = responses.sel(series="gdp", shock="inf").median(("chain", "draw"))
    np.testing.assert_allclose([line.get_ydata() for line in lines], medians)
    assert len({line.get_color() for line in lines}) == n and len(ax.collections) == bands
    assert all(a.get_linestyle() != b.get_linestyle() for a, b in itertools.pairwise(lines))
    assert len(tz.plot.irf(responses, series="gdp", probs=0.68)[0, 0].collections) == n


def test_many_series_make_a_grid(var):
    responses = tz.plot.irf(tz.irf(*var, 2, shock="inf"))
    assert responses.shape == (4, 1)
    assert [bool(each.get_xlabel()) for each in responses.flat] == [False, False, True, True]
    for axes in (responses, tz.plot.paths(var[1], coefs="Intercept")):
        assert axes[0, 0].get_gridspec().get_geometry() == (2, 2)
    parts = tz.plot.components(*var, terms=["Intercept", "lag(inf, 1)"])
    assert parts.shape == (4, 2) and parts[2, 1].get_title() == "treas: lag(inf, 1)"


def season_of(dates, period, effect):
    """A real result of tz.components for a season, with its draws replaced by known effects."""
    y = np.random.default_rng(0).normal(size=len(dates))
    model = tz.models.regression(f"y ~ season({period})", pd.DataFrame({"y": y}, dates))
    parts = tz.components(model, fit(model, 2, tune=1), terms=f"season({period})")
    return xr.zeros_like(parts) + xr.DataArray(np.array(effect, float), dims="time")


WEEKDAYS = pd.bdate_range("2024-01-03", periods=60).delete([3, 22, 57])  # with holidays
MONTHS = pd.date_range("2001-05", periods=40, freq="MS")
HOURS = pd.date_range("2024-01-01 05:00", periods=80, freq="h")


@pytest.mark.parametrize(
    ("dates", "period", "place", "first"),
    [
        (WEEKDAYS, 5, WEEKDAYS.day_of_week, "Mon"),
        (WEEKDAYS, 7, WEEKDAYS.day_of_week, "Mon"),
        (MONTHS, 12, MONTHS.month, "Jan"),
        (HOURS, 24, HOURS.hour, "00:00"),
        (MONTHS, 5, np.arange(40) % 5, "1"),
    ],
)
def test_a_short_season_is_drawn_as_its_profile(dates, period, place, first):
    effect = pd.Series(np.array(place) + np.linspace(0.0, 0.5, len(dates)))
    (ax,) = tz.plot.components(season_of(dates, period, effect))
    by_place = effect.groupby(np.array(place))
    np.testing.assert_allclose(drawn(ax, "median").get_ydata(), by_place.last())
    np.testing.assert_allclose(drawn(ax, "first cycle").get_ydata(), by_place.first())
    assert ax.get_xticklabels()[0].get_text() == first


@pytest.mark.parametrize(("period", "profile"), [(12, False), (30, True), (6.5, True)])
def test_other_seasons_are_drawn_over_time(period, profile):
    (ax,) = tz.plot.components(season_of(MONTHS, period, np.arange(40)), profile=profile)
    np.testing.assert_array_equal(drawn(ax, "median").get_xdata(), MONTHS)


def test_a_forecast_in_other_units_continues_the_data_in_those_units():
    price = 100.0 * np.exp(MACRO["inf"].cumsum() / 400.0)
    model = tz.models.regression("log(price).diff() ~ 1", price.to_frame("price"))
    idata = fit(model)
    years = price[:"2008"].groupby(price[:"2008"].index.year).mean()
    for options, past, words in (
        ({"original_units": True}, price, "price"),
        ({"year_on_year": True}, 100.0 * price.pct_change(4), "price, % change"),
        ({"annual": "mean"}, years, "price, annual mean"),
    ):
        ahead = tz.forecast(model, idata, 5, **options)
        for ax in (tz.plot.forecast(ahead, idata, history=3), tz.plot.forecast(ahead, history=3)):
            np.testing.assert_allclose(drawn(ax, "data").get_ydata(), past.iloc[-3:])
            assert drawn(ax, "median").get_ydata()[0] == pytest.approx(past.iloc[-1])
            assert ax.get_title().startswith(words)
