"""The plots show the right numbers, and users' names as text."""

import io

import numpy as np
import pytest

import tvpzoo as tz
from tests.helpers import fit, score, small_data
from tvpzoo import priors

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


@pytest.mark.filterwarnings("ignore:Up to")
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
