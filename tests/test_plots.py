"""The plots show the right numbers, and users' names as text."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import tvpzoo as tz
from tests.helpers import fit, score, small_data
from tvpzoo import priors
from tvpzoo.plot.canvas import date_axis

NAME = r"_$\frac{$"
DATA = small_data(20).rename(columns={"x": NAME})


def render(axes):
    np.ravel(axes)[0].figure.savefig(io.BytesIO())
    return axes


def test_paths_show_the_median_and_two_bands():
    idata = fit(tz.models.horseshoe(f"y ~ `{NAME}`", DATA))
    ax = render(tz.plot.paths(idata))[1]
    quantiles = (
        idata.posterior["beta_t"]
        .sel(coef=NAME)
        .quantile([0.025, 0.25, 0.5, 0.75, 0.975], ("chain", "draw"))
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), quantiles[2])
    assert ax.lines[0].get_xdata().dtype.kind == "M"
    for band, (low, high) in zip(ax.collections, ((0, 4), (1, 3)), strict=True):
        heights = band.get_paths()[0].vertices[:, 1]
        np.testing.assert_allclose(
            [heights.min(), heights.max()], [quantiles[low].min(), quantiles[high].max()]
        )
    with pytest.raises(ValueError, match="sv=True"):
        tz.plot.volatility(idata)


def test_the_other_plots_of_one_series():
    model = tz.models.dynamic_horseshoe(f"y ~ lag(`{NAME}`)", DATA, sv=True)
    idata = fit(model)
    np.testing.assert_allclose(
        render(tz.plot.volatility(idata)).lines[0].get_ydata(),
        np.exp(idata.posterior["h"] / 2).median(("chain", "draw")),
    )
    for ax in (
        tz.plot.fit(idata),
        tz.plot.fit(model, idata),
        tz.plot.forecast(tz.forecast(model, idata, 1), idata),
    ):
        np.testing.assert_allclose(render(ax).lines[1].get_ydata(), DATA["y"][1:])
    assert len(render(tz.plot.movement(idata))) == 2
    assert sum(
        bar.get_width() for bar in render(tz.plot.classification(tz.classify(model, idata))).patches
    ) == pytest.approx(2)


def test_cumulative_scores():
    scores = score({NAME: tz.models.ridge("y ~ 1", DATA), "b": tz.models.lasso("y ~ 1", DATA)}, 4)
    ax = render(tz.plot.lpds(scores, baseline="b"))
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(scores[NAME].elpd - scores["b"].elpd)
    assert len(ax.get_legend().texts) == 2


def test_multivariate_plots():
    model = tz.models.var(DATA, 1, form="structural")
    idata = fit(model)
    assert render(tz.plot.paths(idata)).shape == (2, 4)
    assert render(tz.plot.irf(tz.irf(model, idata, 4, dates=["2002Q1", "2004Q1"]))).shape == (2, 2)
    assert len(render(tz.plot.connectedness(tz.connectedness(model, idata)))) == 3
    assert len(render(tz.plot.fit(model, idata))) == len(render(tz.plot.volatility(idata))) == 2
    line = render(tz.plot.correlations(tz.covariance(model, idata)))[0].lines[0]
    np.testing.assert_allclose(
        line.get_ydata(),
        tz.covariance(model, idata, correlation=True)[..., 0, 1].median(("chain", "draw")),
    )


def test_plots_of_priors():
    zoo = {NAME: priors.Horseshoe(1.0), "lasso": priors.Lasso(1.0)}
    assert [len(ax.lines) for ax in render(tz.plot.marginal_density(zoo))] == [2, 2]
    assert len(render(tz.plot.profile(zoo)).lines) == 2
    assert len(render(tz.plot.profile_2d(zoo | {"learned": "horseshoe"}, draws=20))) == 3
    assert render(tz.plot.dynamic_count("spike_slab", 5)).lines[
        0
    ].get_ydata().sum() == pytest.approx(1)


def test_long_names_do_not_overlap():
    names = [
        f"Loans vis-a-vis households reported by MFIs (BSI.M.{k}.N.A.A20.1.U2.2250)" for k in "AB"
    ]
    data = DATA.assign(
        **dict(zip(names, np.random.default_rng(0).normal(size=(2, 20)), strict=True))
    )
    axes = render(tz.plot.paths(fit(tz.models.ridge(f"y ~ `{names[0]}` + `{names[1]}`", data))))
    assert not axes[1].title.get_window_extent().overlaps(axes[2].title.get_window_extent())
    assert axes[2].get_title().replace("\n", " ") == names[1]


@pytest.mark.parametrize("inches", [1.5, 3.0, 9.0])
@pytest.mark.parametrize("n", [3, 9, 40, 300])
@pytest.mark.parametrize(
    ("freq", "pattern"),
    [
        ("QS", r"\d{4}Q\d"),
        ("QE", r"\d{4}Q\d"),
        ("MS", r"\d{4}-\d\d"),
        ("YS", r"\d{4}"),
        ("B", ".+"),
        ("h", ".+"),
    ],
)
def test_ticks_name_dates_as_the_data_do_and_never_collide(freq, pattern, n, inches):
    x = pd.date_range("1890-02-01", periods=n, freq=freq).values
    figure = Figure(figsize=(inches, 2.0), layout="constrained")
    ax = figure.subplots()
    ax.plot(x, np.arange(n))
    date_axis(ax, x)
    FigureCanvasAgg(figure).draw()
    labels = ax.get_xticklabels()
    assert all(re.fullmatch(pattern, label.get_text()) for label in labels)
    assert len(labels) >= (2 if inches > 2 else 0)
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scenarios_history_and_networks():
    model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]][-40:], 1)
    idata = fit(model)
    axes = render(
        tz.plot.forecast(tz.forecast(model, idata, 3, conditions={"treas": [1, 2]}), idata)
    )
    assert axes[2].lines[-1].get_ydata().tolist() == [1, 2]
    history = tz.historical_decomposition(model, idata)
    (ax,) = render(tz.plot.history(history, series="inf"))
    baseline = history["baseline"].where(~history["runaway"]).mean(("chain", "draw"))
    gap = (history["observed"] - baseline).sel(series="inf")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), gap, atol=1e-9)
    measures = tz.connectedness(model, idata, 12, periods=[4], dates=["2005Q1", "2008Q4"])
    assert len(render(tz.plot.connectedness(measures))) == 4
    assert sum(not each.get_text() for each in tz.plot.network(measures).texts) == 3
    legend = tz.plot.irf(tz.irf(model, idata, 2, dates="2008Q4"))[0, 0].get_legend()
    assert legend.get_texts()[0].get_text() == "2008Q4"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_result_is_still_drawn_after_one_label_is_selected():
    model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]][-30:], 1)
    idata = fit(model)
    history = tz.historical_decomposition(model, idata)
    responses = tz.irf(model, idata, 3, dates=["2005Q1", "2008Q4"])
    measures = tz.connectedness(model, idata, dates=["2005Q1", "2008Q4"])
    for axes, panels in (
        (tz.plot.history(history.sel(series="inf")), 1),
        (tz.plot.history(history.isel(time=3)), 2),
        (tz.plot.irf(responses.sel(series="inf")), 2),
        (tz.plot.irf(responses.sel(shock="treas").isel(time=0)), 2),
        (tz.plot.connectedness(measures.sel(series="inf")), 2),
        (tz.plot.forecast(tz.forecast(model, idata, 3).sel(series="inf"), idata), 1),
    ):
        assert np.size(render(axes)) == panels


def test_a_draw_that_runs_away_is_marked_and_left_out_of_the_bars():
    model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]][-30:], 1)
    idata = fit(model)
    calm = tz.historical_decomposition(model, idata)
    idata.posterior["beta_t"].values[0, :5, 0, :, 1] = 1.5  # inflation's own lag
    with pytest.warns(UserWarning, match="marks them"):
        history = tz.historical_decomposition(model, idata)
    assert history["runaway"][0, :5].all() and history["runaway"].mean() < 0.3
    (ax,) = tz.plot.history(history, series="inf")
    kept = calm["contribution"].where(~history["runaway"]).mean(("chain", "draw"))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), kept.sel(series="inf").sum("shock"))


def test_a_fit_that_was_selected_by_one_label_is_drawn_or_named():
    idata = fit(tz.models.ridge("y ~ x", small_data()), 5)
    for selection in ({"coef": "x"}, {"chain": 0}):
        assert tz.plot.paths(idata.sel(**selection)).size == 2 - ("coef" in selection)
    with pytest.raises(ValueError, match="idata has only one date"):
        tz.plot.paths(idata.sel(time="2001-01-01"))


def test_counts_have_no_volatility_to_draw():
    idata = fit(tz.models.ridge("y ~ 1", small_data().abs().round(), family="poisson"), 5)
    with pytest.raises(ValueError, match="no stochastic volatility"):
        tz.plot.volatility(idata)
