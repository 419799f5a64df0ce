"""`tz.filtered`: it is a refit at each date, and no later row can reach it."""

import functools

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests import references
from tests.helpers import (
    Z,
    dense_covariance,
    distance,
    fit,
    mean_and_error,
    small_data,
    weighted_mean_and_error,
)
from tests.operations import LONGER, RAGGED, YEARLY, long_table, own_model
from tests.test_update import COUNTS, calm

regression = tz.models.regression


def filtered(model, last, **options):
    effort = {
        "draws": 20,
        "tune": 10,
        "thin": 1,
        "cores": 1,
        "random_seed": 1,
        "progressbar": False,
    }
    return tz.filtered(model, last=last, **effort | options)


def check_against_importance_sampling():
    """At each date, prior draws under the dense Gaussian likelihood of the rows up to it."""
    data = small_data(10)
    ours = filtered(
        regression("y ~ x", data, prior=references.CASES["ridge"][0]), 3, draws=3000, thin=4
    )
    for k, T in enumerate((8, 9, 10)):
        X, y = np.column_stack([np.ones(T), data["x"][:T]]), data["y"].to_numpy()[:T]
        v, theta, sigma2, _ = references.prior_draws("ridge", X, 60_000)
        solved = np.linalg.solve(dense_covariance(X, v, theta, sigma2[:, None] * np.ones(T)), y)
        last = v * (solved @ X) + theta * (solved @ (X * (np.arange(T) + 2.0)[:, None]))
        log_weights = references.log_weights(y, X, v, theta, sigma2)[0]
        exact = weighted_mean_and_error(np.column_stack([last, np.log(sigma2)]), log_weights)
        at = ours.isel(time=k)
        gap = distance(mean_and_error(np.dstack([at["beta_t"], np.log(at["sigma2"])])), exact)
        assert gap < Z, f"date {T} is {gap:.1f} standard errors off"


def test_each_date_has_the_posterior_of_the_rows_up_to_it():
    check_against_importance_sampling()


BREAK = calm(30) + np.outer(np.arange(30) >= 25, [6.0, 0.0, 0.0])
PANEL = long_table(T=12).set_index("year")
CASES = {
    "a break": (functools.partial(regression, "y ~ x + lag(y)", sv=True), BREAK),
    "a fitted transform": (functools.partial(regression, "y ~ scale(x) + trend()"), calm(20)),
    "counts": (functools.partial(regression, "y ~ x", family="poisson"), COUNTS[:30]),
    "missing lags": (functools.partial(regression, "inf ~ lag(inf)"), RAGGED[4:17]),
    "panel": (
        functools.partial(regression, "y ~ x", group="firm", group_effects="correlated"),
        PANEL,
    ),
    "reduced VAR": (functools.partial(tz.models.var, lags=1), calm(30)[["y", "z"]]),
    "structural VAR": (functools.partial(tz.models.var, lags=1, form="structural"), LONGER),
    "factors": (functools.partial(tz.models.var, lags=1, factors=1), LONGER),
    "ragged": (functools.partial(tz.models.var, lags=1), RAGGED),
    "aggregated": (
        functools.partial(tz.models.var, lags=1, aggregated={"unemp": "mean"}),
        YEARLY[:-1],
    ),
    "custom": (functools.partial(tz.models.custom, own_model, outcome="inf"), LONGER),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["a break", "a fitted transform", "counts", "panel", "reduced VAR", "custom"]
)
def test_it_agrees_with_refits(name):
    build, data = CASES[name]
    ours = filtered(build(data), 5, draws=800, tune=100, thin=8)
    paths = next(each for each in ours if each.endswith("beta_t"))
    for date in ours["time"].values[[1, 3]]:
        fresh = fit(build(data[data.index <= date]), 500, tune=100, thin=8).posterior[paths]
        a, b = ours[paths].sel(time=date).values, fresh.values[..., -1, :]
        assert distance(*(mean_and_error(np.stack([v, np.abs(v)], axis=2)) for v in (a, b))) < Z


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES)
def test_no_later_row_can_reach_it(name):
    build, data = CASES[name]
    numbers = data.select_dtypes("float").columns
    is_later = data.index >= data.index.unique()[-2]
    other = data.copy()
    other.loc[is_later, numbers] = (
        3.0 * data.loc[is_later, numbers].fillna(1.0 if name == "ragged" else np.nan) + 5.0
    )
    a, b = (filtered(build(each), 4) for each in (data, other))
    assert a.isel(time=[0, 1]).equals(b.isel(time=[0, 1]))
    assert not a.isel(time=-1).equals(b.isel(time=-1))


def test_the_result_has_a_fits_dimensions_and_the_default_starts_at_the_tenth_date():
    ours = filtered(regression("y ~ x", calm(14), sv=True), None)
    assert ours["beta_t"].dims == ours["theta"].dims == ("chain", "draw", "time", "coef")
    assert ours["h"].dims == ("chain", "draw", "time")
    assert ours.get_index("time").tolist() == calm(14).index[9:].tolist()
    assert list(tz.bands(ours))[:3] == ["time", "coef", "median"]
    var = filtered(tz.models.var(LONGER, 1), 2)
    assert var["beta_t"].dims == ("chain", "draw", "series", "time", "coef")


def test_the_same_seed_gives_the_same_draws_on_any_cores():
    model = regression("y ~ x", calm(30))
    assert filtered(model, 15).equals(filtered(model, 15, cores=2))


def test_too_many_dates_are_refused():
    with pytest.raises(ValueError, match=r"last=13 reaches too far back.* the last 12"):
        filtered(regression("y ~ x", calm(14)), 13)


@pytest.mark.parametrize("name", ["a break", "reduced VAR", "custom"])
def test_the_plot_of_paths_draws_both(name):
    model = CASES[name][0](CASES[name][1])
    ours = filtered(model, 4)
    paths = next(each for each in ours if each.endswith("beta_t"))
    expected = ours[paths].median(("chain", "draw")).values[..., 0].reshape(-1, 4)[0]
    for idata, options, label in (
        (fit(model, 10), {"filtered": ours}, "in real time"),
        (ours, {}, "median"),
    ):
        lines = tz.plot.paths(idata, **options).flat[0].get_lines()
        (line,) = [each for each in lines if each.get_label() == label]
        np.testing.assert_allclose(line.get_ydata(), expected)


def test_the_plot_refuses_other_paths():
    idata = fit(regression("y ~ x", calm(14)), 10)
    with pytest.raises(ValueError, match="no path for 'x'"):
        tz.plot.paths(idata, filtered=filtered(regression("y ~ z", calm(14)), 2))
    with pytest.raises(TypeError, match=r"result of tz\.filtered"):
        tz.plot.paths(idata, filtered=pd.DataFrame())
