"""original_units, against inverses and densities that are written out by hand."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import tvpzoo as tz
from tests.helpers import Z, fit, score, small_data
from tvpzoo.data.transform import transforms_of
from tvpzoo.families import Gaussian, StudentT
from tvpzoo.models.structure import structure_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Monte Carlo|.*p-values|The model starts")

T = 26  # quarters, to 2006Q2
SD = 0.05
# Calmer than the models below expect, so that no score lies where a few draws decide it.
Y, OTHER = 20.0 * np.exp(np.random.default_rng(0).normal(0.02, 0.4 * SD, (2, T)).cumsum(axis=1))
DATA = small_data(T).assign(y=Y)
PANEL = pd.concat([DATA.assign(firm="a"), DATA.assign(firm="b", y=OTHER)]).reset_index(names="date")
EFFORT = {"draws": 100, "tune": 20, "thin": 1, "random_seed": 1, "cores": 1, "progressbar": False}


def backtest(models, last, horizons, **options):
    options = EFFORT | {"add_baselines": False, "original_units": True} | options
    return tz.backtest(models, last=last, horizons=horizons, **options)


def known(left, data=DATA, mean=0.02, family=None, **options):
    """A model in which the left side is independently N(mean, SD^2), with nothing left to learn."""
    return tz.models.ridge(
        f"{left} ~ 1", data, static=True, beta_prior={"Intercept": (mean, 1e-9)},
        family=family or Gaussian(sigma2=SD**2), **options,
    )  # fmt: skip


def forecasts(model, horizon, paths="last", **options):
    """The same draws, in the model's units and in the original ones."""
    idata = fit(model, 10, tune=5, paths=paths)
    return [
        tz.forecast(model, idata, horizon, random_seed=1, **more)
        for more in ({}, {"original_units": True} | options)
    ]


LEFT_SIDES = {
    "log(y)": np.log,
    "np.log10(y + 1)": lambda y: np.log10(y + 1),
    "log1p(y)": np.log1p,
    "sqrt(y)": np.sqrt,
    "asinh(y)": np.arcsinh,
    "logit(y / 200)": lambda y: special.logit(y / 200),
    "log(y / (200 - y))": lambda y: np.log(y / (200 - y)),
    "special.boxcox(y, -0.3)": lambda y: special.boxcox(y, -0.3),
    "I((y**0.25 - 1) / 0.25)": lambda y: (y**0.25 - 1) / 0.25,
    "-1 / y": lambda y: -1 / y,
    "y^2": np.square,
    "100:log2(y)": lambda y: 100 * np.log2(y),
    "y.diff()": lambda y: y.diff(),
    "y.diff(4).diff().diff()": lambda y: y.diff(4).diff().diff(),
    "100 * log(y).diff()": lambda y: 100 * np.log(y).diff(),
    "log(y) - log(lag(y, 4))": lambda y: np.log(y).diff(4),
    "I(400 * log(y / y.shift(1)))": lambda y: 400 * np.log(y).diff(),
    "y.pct_change().diff()": lambda y: y.pct_change().diff(),
    "100 * ((y / lag(y))**4 - 1)": lambda y: 100 * ((y / y.shift()) ** 4 - 1),
    "(y - lag(y)) / (y + lag(y))": lambda y: y.diff() / (y + y.shift()),
    "log(y).rolling(3).mean()": lambda y: np.log(y).rolling(3).mean(),
    "scale(log(y))": lambda y: (np.log(y) - np.log(Y).mean()) / np.log(Y).std(ddof=1),
    "y / y.max()": lambda y: y / Y.max(),
}


@pytest.mark.parametrize("left", LEFT_SIDES)
def test_each_transform_has_its_inverse_and_its_jacobian(left):
    by_hand = LEFT_SIDES[left]
    design = structure_of(tz.models.ridge(f"{left} ~ 1", DATA)).design
    np.testing.assert_allclose(design.y, by_hand(DATA["y"]))
    (transform,) = transforms_of(design)
    lags = transform.lags_at(np.array(T - 1))
    z = [by_hand(pd.Series(np.r_[Y[:-1], Y[-1] + gap])).iloc[-1] for gap in (-1e-4, 1e-4, 3.0)]
    assert transform.g.solve(z[2], lags) == pytest.approx(Y[-1] + 3.0)
    assert np.exp(transform.log_jacobian(lags)) == pytest.approx(abs(z[1] - z[0]) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("left", ["log(y)", "100 * log(y).diff()", "y.diff(4).diff().diff()"])
def test_a_forecast_in_original_units_transforms_back_to_the_same_draws(left):
    model = tz.models.ridge(f"{left} ~ lag({left}, 2)", DATA, static=True)
    own, original = forecasts(model, 7)
    for draw in range(3):
        whole = pd.Series(np.r_[Y, original["y"][1, draw]])
        np.testing.assert_allclose(LEFT_SIDES[left](whole)[T:], own["y"][1, draw], atol=1e-8)
    np.testing.assert_array_equal(original["history"], Y)
    assert original.attrs["outcome"] == "y"


def test_the_conditional_mean_stays_a_mean_only_under_a_linear_transform():
    _, linear = forecasts(known("y.diff()"), 3)
    np.testing.assert_allclose(linear["mean"][..., 1:], linear["y"].values[..., :-1] + 0.02)
    _, curved = forecasts(known("log(y).diff()"), 1)
    assert "mean" not in curved and "no mean" in repr(curved) and "note" not in linear.attrs
    np.testing.assert_allclose(curved["median"], Y[-1] * np.exp(0.02))


def test_a_negative_draw_of_a_root_is_a_y_of_zero():
    own, original = forecasts(known("sqrt(y)", mean=0.0), 2)
    np.testing.assert_allclose(original["y"], np.maximum(own["y"], 0.0) ** 2)


@pytest.mark.parametrize("model", [known("y"), tz.models.var(DATA, 1)], ids=["y", "VAR"])
def test_without_a_transform_nothing_changes(model):
    xr.testing.assert_identical(*forecasts(model, 2))


@pytest.mark.filterwarnings("ignore:.*was last observed")
def test_a_missing_last_value_is_drawn_on_the_way():
    model = known("y.diff()", DATA.assign(y=np.r_[Y[:-2], np.nan, np.nan]), mean=5.0)
    y = forecasts(model, 2, paths="all")[1]["y"]
    assert np.abs(y - (Y[-3] + 5.0 * np.array([3, 4]))).max() < Z * 2 * SD
    with pytest.raises(ValueError, match=r"builds on a missing 'y'.*paths='all'"):
        forecasts(model, 2)
    never = known("y.diff(4)", DATA.assign(y=np.where(np.arange(T) % 4 == 2, np.nan, Y)))
    with pytest.raises(ValueError, match="builds on 'y' at"):
        forecasts(never, 2, paths="all")


def test_each_group_builds_on_its_own_values():
    own, original = forecasts(known("log(y).diff()", PANEL, group="firm"), 3)
    expected = np.array([Y[-1], OTHER[-1]]) * np.exp(own["y"].cumsum("time"))
    np.testing.assert_allclose(original["y"], expected)
    np.testing.assert_allclose(original["history"].sel(group="b"), OTHER)


@pytest.mark.parametrize(
    ("left", "words"),
    [
        ("abs(x)", r"cannot undo 'abs\(x\)': it knows no inverse of abs\(x\)"),
        ("log(y).cummax().diff()", r"no inverse of log\(y\).cummax\(\)\."),
        ("log(y) / y", "more than once"),
        ("log(y + x)", "reads 'y', 'x'"),
        ("x**2", "does not tell which 'x'"),
        ("lag(y)", "only at earlier dates"),
        ("own(y)", r"no inverse of own\(y\)"),
    ],
)
def test_a_transform_that_cannot_be_undone_is_named(left, words):
    def own(values):
        return np.log(values)

    model = tz.models.ridge(f"{left} ~ 1", DATA)
    for call in (tz.lpds, tz.backtest):
        with pytest.raises(ValueError, match=words):
            call(model, last=2, original_units=True)


def test_an_outcome_without_a_density_is_named():
    data = DATA.assign(y=np.r_[np.ones(T - 1), 0.0])
    with pytest.raises(ValueError, match=r"2006Q2.*'y' is 0.*slope is inf"):
        score(known("sqrt(y)", data), 2, original_units=True)
    with pytest.raises(ValueError, match="whole numbers"):
        score(tz.models.ridge("2 * y ~ 1", data, family="poisson"), 2, original_units=True)
    with pytest.raises(TypeError, match="original_units must be True or False"):
        score(known("y"), 2, original_units="yes")


def lognormal(y, base, steps, variance=None):
    sd = SD * np.sqrt(steps if variance is None else variance)
    return stats.lognorm(sd, scale=base * np.exp(0.02 * steps)).logpdf(y)


def assert_within_error(found, mcse, exact):
    assert np.all(np.abs(found - exact) < Z * mcse + 1e-5) and np.all(mcse < 0.25)


@pytest.mark.parametrize("horizon", [1, 3, 5])
def test_scores_of_growth_rates_are_those_of_a_lognormal_at_every_horizon(horizon):
    t = np.arange(T - 3, T)
    years = -(-horizon // 4)
    for left, exact in {
        "log(y).diff()": lognormal(Y[t], Y[t - horizon], horizon),
        "log(y).diff(4)": lognormal(Y[t], Y[t - 4 * years], years),
    }.items():
        found = score(known(left), 3, horizon=horizon, original_units=True, draws=300)
        assert_within_error(found.elpd_i.values, found.mcse_i.values, exact)


def test_a_second_difference_sums_its_errors_twice():
    y = np.exp(np.cumsum(np.cumsum(np.random.default_rng(0).normal(0.0, SD, T))))
    model = known("log(y).diff().diff()", DATA.assign(y=y), mean=0.0)
    found = score(model, 1, horizon=3, original_units=True, draws=500)
    exact = stats.lognorm(SD * np.sqrt(1 + 4 + 9), scale=y[-4] * (y[-4] / y[-5]) ** 3).logpdf(y[-1])
    assert_within_error(found.elpd, found.mcse, exact)


def test_a_growth_rate_has_a_jacobian_for_each_path_and_students_errors_are_served():
    model = known("y.pct_change()", family=StudentT(sigma2=SD**2, nu=4.0))
    found = score(model, 1, horizon=2, original_units=True, draws=300)
    between = np.linspace(0.2, 3.0, 4001) * Y[-3]
    step = stats.t(4.0, 1.02, SD)
    density = step.pdf(between / Y[-3]) / Y[-3] * step.pdf(Y[-1] / between) / between
    assert_within_error(found.elpd, found.mcse, np.log(np.trapezoid(density, between)))


def test_a_running_total_of_counts_is_poisson():
    total = np.cumsum(np.random.default_rng(0).poisson(2.0, T))
    model = known("n.diff()", DATA.assign(n=total), mean=np.log(2.0), family="poisson")
    found = score(model, 2, horizon=3, original_units=True, draws=200)
    exact = stats.poisson(6.0).logpmf(total[-2:] - total[-5:-3])
    assert_within_error(found.elpd_i.values, found.mcse_i.values, exact)


@pytest.mark.filterwarnings("ignore:These dates are left out")
def test_a_missing_value_at_the_origin_moves_the_origin_back():
    data = DATA.assign(y=np.where(np.arange(T) == T - 3, np.nan, Y))
    found = score(known("log(y).diff()", data), 1, horizon=2, original_units=True, draws=300)
    assert_within_error(found.elpd, found.mcse, lognormal(Y[-1], Y[-4], 3))


def test_a_cache_serves_both_units_and_keeps_them_apart(tmp_path):
    model = tz.models.ridge("log(y) ~ 1", DATA)
    plain = score(model, 3)
    for original in (True, False, True):
        found = score(model, 3, original_units=original, cache=tmp_path)
        np.testing.assert_allclose(found.elpd_i, plain.elpd_i - original * np.log(Y[-3:]))
    assert found.mcse == plain.mcse and "scores of y at" in str(found)


def test_models_of_y_and_of_its_transforms_are_compared_in_one_call_or_two():
    zoo = {
        "y": known("y", mean=Y[-1], family=Gaussian(sigma2=1e4)),
        "growth": known("log(y).diff()"),
    }
    with pytest.raises(ValueError, match="pass original_units=True"):
        score(zoo, 2)
    together = score(zoo, 2, original_units=True)
    apart = {"y": score(zoo["y"], 2), "growth": together["growth"]}
    assert az.compare(apart).index[0] == "growth"
    assert together["y"].elpd == apart["y"].elpd


def test_a_backtest_measures_y_itself_and_so_does_its_random_walk():
    result = backtest({"growth": known("log(y).diff()")}, 2, (1, 3), add_baselines=True, draws=300)
    plain = backtest(known("y"), 2, (1, 3), add_baselines=True, original_units=False)
    for name in ("log_score", "crps", "observed"):
        walks = [each.sel(model="random_walk")[name] for each in (result, plain)]
        xr.testing.assert_equal(*walks)
    own = result.sel(model="growth", horizon=3)
    assert_within_error(own["log_score"].values, own["mcse"].values, lognormal(Y[-2:], Y[-5:-3], 3))
    error = Z * SD * np.sqrt(3 / 1200)
    np.testing.assert_allclose(own["mean"], Y[-5:-3] * np.exp(0.06 + 1.5 * SD**2), rtol=error)
    np.testing.assert_allclose(
        own["quantiles"].sel(quantile=0.5), Y[-5:-3] * np.exp(0.06), 1.3 * error
    )
    assert result.attrs["outcome"] == "y"


def test_the_mean_and_crps_do_not_follow_the_few_largest_draws():
    """One draw in fifty is 16 scales out under Cauchy errors, and exp() of the largest is astronomical."""
    model = known("log(y)", mean=3.7, family=StudentT(sigma2=0.02**2, nu=1.0))
    result = backtest(model, 1, 1, draws=500)
    assert np.abs(np.log(result["mean"]) - 3.7).max() < 0.2 and result["crps"].max() < 20.0


@pytest.mark.filterwarnings("ignore:.*left out for every model")
def test_a_panel_is_scored_group_by_group_and_jointly():
    model = known("log(y).diff()", PANEL, group="firm")
    y = np.c_[Y, OTHER]
    joint = score(model, 2, original_units=True)
    np.testing.assert_allclose(joint.elpd_i, lognormal(y[-2:], y[-3:-1], 1).sum(axis=1), atol=1e-5)
    gap = PANEL.drop(index=2 * T - 4)  # the last value of "b" before one of the origins
    result = backtest(known("log(y).diff()", gap, group="firm"), 2, 2, draws=300)
    result = result.isel(model=0, horizon=0)
    exact = lognormal(y[-2:], y[-4:-2], 2)
    exact[0, 1] = np.nan
    np.testing.assert_array_equal(result["log_score_by_series"].isnull(), np.isnan(exact))
    assert_within_error(result["log_score"].values, result["mcse"].values, np.nansum(exact, axis=1))


def test_arithmetic_on_the_left_needs_no_brackets_and_is_not_found_inside_other_arithmetic():
    design = structure_of(tz.models.ridge("y - x ~ lag(2 * y - x) + lag(y - x, 2)", DATA)).design
    np.testing.assert_allclose(design.y, (Y - DATA["x"])[2:])
    np.testing.assert_allclose(design.X[:, 1], (2 * Y - DATA["x"])[1:-1])
    assert design.formula.outcome_offsets == [2]
    with pytest.raises(ValueError, match="must be one series"):
        tz.models.ridge("y + x ~ 1", DATA)


def test_a_fit_that_took_a_difference_on_the_left_for_its_first_part_still_opens():
    model = tz.models.ridge("y - x ~ 1", DATA)
    (former,) = structure_of(model).formers[:1]
    np.testing.assert_array_equal(structure_of(former()).design.y, Y)
    idata = fit(former(), 5, tune=2)
    with pytest.warns(UserWarning, match="left out a part of the arithmetic"):
        assert tz.forecast(model, idata, 1).sizes["time"] == 1
