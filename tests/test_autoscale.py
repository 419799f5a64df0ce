"""Right answers in any units: `autoscale`, the default priors, and the warnings without them."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tvpzoo as tz
from tests.geweke import variables
from tests.helpers import (
    PYTHON_MODE,
    GammaFamily,
    StudentPrior,
    StudentPriorWithStep,
    Z,
    distance,
    fit,
    mean_and_error,
    score,
    shared,
    small_data,
)
from tests.test_models import NAMES, random_point
from tests.test_posterior import the_papers_regression
from tvpzoo.families import Gaussian, Logit, Poisson, StochasticVolatility
from tvpzoo.priors import Known, Ridge, SpikeSlab
from tvpzoo.sequential import bridge_path

DATA = small_data(24).assign(
    x=lambda d: d["x"] + 1,
    up=lambda d: d["y"] > d["y"].median(),
    n=lambda d: np.floor(2 * np.exp(d["y"])).clip(0, 30),
    size=lambda d: np.exp(d["y"]),
)
MACRO = tz.datasets.us_macro()
PRIORS = [None, *NAMES, Ridge(conjugate=True), SpikeSlab("gaussian"), StudentPriorWithStep()]
FACTORS = st.floats(-6, 6).map(lambda power: 10.0**power)
pytestmark = pytest.mark.filterwarnings("ignore:.*rest on a few", "ignore:.*run away")


def nile():
    return pytest.importorskip("statsmodels.api").datasets.nile.load_pandas().data


def sales():
    rng, T = np.random.default_rng(1), 156
    tv, search = np.where(rng.random(T) < 0.4, rng.gamma(4, 1e4, T), 0), rng.gamma(9, 1500, T)
    y = 500_000 + np.linspace(3, 1, T) * tv + 2 * search + 15_000 * rng.normal(size=T)
    return pd.DataFrame({"sales": y, "tv": tv, "search": search})


def said_while_fitting(model):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit(model, 60, tune=100, compute_convergence_checks=True)
    return " ".join(str(each.message) for each in seen)


@mock.patch.object(bridge_path, "MOST_ROUNDS", 1)
def answers(model, new_data=None):
    """From chains so short that rounding errors cannot grow into another accept or reject."""
    idata = fit(model, 4, tune=2, thin=1, chains=1)
    return {
        "paths": idata.posterior["beta_t"].values,
        "theta": idata.posterior["theta"].values,
        "classes": tz.classify(model, idata).values,
        "forecast": tz.forecast(model, idata, 2, new_data=new_data, random_seed=1)["y"].values,
        "scores": score(model, 1, draws=10, tune=2, thin=1).elpd_i.values,
    }


def assert_rescaled(found, plain, coefficients, outcome):
    """The same seed gives the same draws, in other units."""
    expected = {
        "paths": plain["paths"] * coefficients[..., None, :],
        "theta": plain["theta"] * coefficients**2,
        "classes": plain["classes"],
        "forecast": plain["forecast"] * outcome,
        "scores": plain["scores"] - np.log(outcome).sum(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, err_msg=name)


def check_any_units(outcome, y_factor, x_factor, **options):
    def run(a, b):
        data = DATA.assign(**{outcome: DATA[outcome] * a, "x": DATA["x"] * b})
        model = tz.models.regression(f"{outcome} ~ x", data, autoscale=True, **options)
        return answers(model, {"x": b})

    units = y_factor / np.array([1, x_factor])
    assert_rescaled(run(y_factor, x_factor), run(1, 1), units, y_factor)


@pytest.mark.parametrize("prior", [*PRIORS, SpikeSlab("fractional")], ids=lambda p: repr(p)[:24])
@settings(max_examples=4)
@given(FACTORS, FACTORS, st.sampled_from(["gaussian", "student_t"]), st.booleans())
@pytest.mark.long
def test_every_prior_gives_the_same_answers_in_any_units(prior, a, b, family, sv):
    if getattr(prior, "conjugate", False) or getattr(prior, "slab", "") == "fractional":
        family, sv = "gaussian", False
    check_any_units("y", a, b, prior=prior, family=family, sv=sv)


@pytest.mark.parametrize(
    ("family", "outcome"),
    [
        ("probit", "up"),
        ("logit", "up"),
        (Logit(30), "n"),
        (Poisson(exposure=3.0), "n"),
        ("negative_binomial", "n"),
        (GammaFamily(), "size"),
    ],
)
@settings(max_examples=3)
@given(FACTORS, st.sampled_from([None, "triple_gamma", "spike_slab"]))
@pytest.mark.long
def test_every_family_gives_the_same_answers_in_any_units(family, outcome, b, prior):
    check_any_units(outcome, 1, b, prior=prior, family=family)


@pytest.mark.parametrize("form", ["reduced", "structural"])
@settings(max_examples=3)
@given(FACTORS, FACTORS, st.sampled_from([None, "horseshoe", "spike_slab"]), st.booleans())
@pytest.mark.long
def test_a_var_gives_the_same_answers_in_any_units(form, a, b, prior, sv):
    def run(factors):
        data = DATA[["y", "x"]] * factors
        return answers(tz.models.var(data, 1, form=form, prior=prior, autoscale=True, sv=sv))

    factors = np.array([a, b])
    regressors = np.array([1, a, b] if form == "reduced" else [1, a, b, a])
    assert_rescaled(run(factors), run(1), factors[:, None] / regressors, factors)


@pytest.mark.long
def test_logp_is_the_joint_density_in_the_users_units():
    data = DATA.assign(y=1e3 * DATA["y"])
    model = tz.models.regression("y ~ x", data, prior=StudentPrior(), autoscale=True)
    parts, point = random_point(model)
    v, scales = variables(parts, point, model), model.prior.scales
    noise = scales["noise"].iloc[0]
    np.testing.assert_allclose(v["beta"], v["beta_scaled"] * scales["beta"])
    np.testing.assert_allclose(v["theta"], (v["sqrt_theta_scaled"] * scales["sqrt(theta)"]) ** 2)
    z = np.cumsum(v["z_step"] * np.r_[2**0.5, np.ones(23)][:, None], axis=0)
    paths = v["beta"] + v["sqrt_theta_scaled"] * scales["sqrt(theta)"].values * z
    total = stats.norm.logpdf(data["y"], paths[:, 0] + paths[:, 1] * data["x"], v["sigma2"] ** 0.5)
    total = total.sum() + stats.norm.logpdf(v["z_step"]).sum()
    total += stats.gamma.logpdf(v["sigma2_scale"], 5, scale=0.3 * noise**2)
    total += stats.invgamma.logpdf(v["sigma2"], 2.5, scale=v["sigma2_scale"])
    for name, value in (("beta", v["beta_scaled"]), ("theta", v["sqrt_theta_scaled"])):
        total += stats.invgamma.logpdf(v[f"{name}_variance"], 3, scale=0.5).sum()
        total += stats.norm.logpdf(value, 0, v[f"{name}_variance"] ** 0.5).sum()
    assert model.compile_logp(jacobian=False, **PYTHON_MODE)(point) == pytest.approx(total)


@pytest.mark.parametrize("prior", PRIORS, ids=lambda p: repr(p)[:24])
@pytest.mark.long
def test_a_level_near_a_million_and_the_year_as_a_regressor(prior):
    rng, year = np.random.default_rng(0), np.arange(1941.0, 2021.0)
    x, noise = rng.normal(size=(2, 80))
    data = {"y": 1e6 + 0.5 * (year - 1980) + 3 * x + noise, "t": year, "x": x}
    model = tz.models.regression("y ~ t + x", data, prior=prior, autoscale=True)
    idata = fit(model, 150, tune=100)
    median = idata.posterior.median(("chain", "draw"))
    assert np.sqrt(median["sigma2"]) == pytest.approx(noise.std(), rel=0.2)
    assert median["beta_t"][40, 2] == pytest.approx(3, abs=0.5)
    ahead = tz.forecast(model, idata, 5, new_data={"t": year[-5:] + 5, "x": 0}, random_seed=1)
    assert ahead["y"][..., -1].median() == pytest.approx(1e6 + 22.5, abs=2)


def test_a_year_without_effect_is_zero_and_a_poisson_trend_is_found():
    rng, year = np.random.default_rng(0), np.arange(1921.0, 2021.0)
    noise = rng.normal(size=100)
    noise -= np.polyval(np.polyfit(year, noise, 1), year)
    model = tz.models.regression("y ~ t", {"y": 500 + noise, "t": year})
    assert tz.classify(model, fit(model, 300)).idxmax(axis=1).tolist() == ["fixed", "zero"]
    counts = {"n": rng.poisson(np.exp(5 + 0.02 * (year - 1970))), "t": year}
    idata = fit(tz.models.regression("n ~ t", counts, family="poisson"), 200, tune=200)
    assert idata.posterior["beta_t"][..., 1].median() == pytest.approx(0.02, abs=0.002)


def test_a_users_family_with_the_identity_link_gets_scales_in_its_units():
    class Wide(tz.families.Family):
        def distribution(self, predictor):
            return pm.Logistic.dist(predictor, 1e4)

    model = tz.models.regression("sales ~ tv + search", sales(), family=Wide())
    plain = tz.models.regression("sales ~ tv + search", sales())
    pd.testing.assert_frame_equal(model.prior.scales, plain.prior.scales, rtol=1e-6)


def test_a_full_set_of_dummies_counts_as_an_intercept():
    data = DATA.assign(y=DATA["y"] + 1e4, kind=list("ab") * 12)
    scales = tz.models.regression("y ~ 0 + kind + x", data).prior.scales["beta"]
    assert (scales.drop("x") > 1e4).all() and scales["x"] < 10


@pytest.mark.long
def test_what_the_user_sets_stays_in_the_users_units():
    data, options = DATA[["y", "x"]] * 100, {"prior": Known([4.0, 0.25]), "autoscale": True}
    known = tz.models.regression("y ~ x", data, family=Gaussian(sigma2=9.0), **options)
    np.testing.assert_allclose(fit(known, 2).posterior["theta"][0, 0], [4.0, 0.25])
    level = tz.models.regression("y ~ x", data, sv=StochasticVolatility(mu_prior=(3, 1e-8)))
    assert fit(level, 2).posterior["sv_mu"].mean() == pytest.approx(3, abs=1e-3)


def test_a_models_prior_prints_its_scales():
    model = tz.models.horseshoe("sales ~ tv", sales(), autoscale=True)
    text = str(model.prior)
    assert "F(1, 1)" in text and f"{model.prior.scales.loc['tv', 'beta']:.3g}" in text
    assert "units of the data" in str(tz.models.horseshoe("sales ~ tv", sales()).prior)
    assert "shock(y)" in str(tz.models.var(DATA[["y", "x"]], 1).prior)
    assert tz.models.cholesky_sv(DATA[["y", "x"]]).prior.scales is None
    with pytest.raises(TypeError, match="autoscale must be True or False"):
        tz.models.regression("y ~ x", DATA, autoscale="yes")


def test_a_scaled_fit_and_an_unscaled_model_do_not_mix():
    scaled, plain = (tz.models.horseshoe("y ~ x", DATA, autoscale=each) for each in (True, False))
    for model, other in ((scaled, plain), (plain, scaled)):
        with pytest.raises(ValueError, match="autoscale"):
            tz.classify(model, fit(other, 2))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: tz.models.regression("y ~ x + lag(y)", data, sv=True),
        lambda data: tz.models.regression("n ~ scale(x)", data, family="poisson"),
        lambda data: tz.models.var(data[["y", "x"]], 1),
        lambda data: tz.models.var(data[["y", "x"]], 1, form="structural"),
    ],
)
@pytest.mark.long
def test_no_later_row_reaches_a_score_through_the_scales(build):
    changed = DATA.astype(float)
    changed.iloc[-1] = 5000.0
    first, second = (score(build(data), 3, draws=20).elpd_i.values for data in (DATA, changed))
    np.testing.assert_array_equal(first[:-1], second[:-1])


def test_a_score_is_that_of_the_model_built_on_the_earlier_rows():
    data = DATA.assign(y=DATA["y"] * np.where(np.arange(24) < 22, 1, 30))
    options = {"prior": Ridge(0.01), "autoscale": True, "family": Gaussian(sigma2=0.5)}
    options["static"] = True
    found = score(tz.models.regression("y ~ x", data, **options), 3).elpd_i.values
    X = np.column_stack([np.ones(24), data["x"]])
    for n, value in zip((21, 22, 23), found, strict=True):
        scales = tz.models.regression("y ~ x", data[:n], **options).prior.scales["beta"].values
        exact = tz.kalman.filter(data["y"], X, theta=0, sigma2=0.5, beta_variance=0.01 * scales**2)
        assert value == pytest.approx(float(exact["log_likelihood"][n]))


def test_the_nile_keeps_its_noise():
    sigma2 = fit(tz.models.regression("volume ~ 1", nile()[:40]), 300).posterior["sigma2"]
    assert 100 < np.sqrt(sigma2.median()) < 150


@pytest.mark.parametrize("factor", [1e-8, 1.0, 1e4])
@pytest.mark.parametrize("prior", ["lasso", "double_gamma", Ridge(None)])
@pytest.mark.long
def test_no_chain_stays_without_its_intercept(prior, factor):
    model = tz.models.regression("sales ~ tv + search", factor * sales(), prior=prior)
    paths = fit(model, 40, tune=100, chains=10).posterior["beta_t"]
    assert abs(paths.sel(coef="search").median(("draw", "time")) - 2).max() < 2


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.long
def test_a_published_prior_says_when_the_units_defeat_it(name):
    factory = getattr(tz.models, name)
    assert "autoscale" in said_while_fitting(factory("volume ~ 1", nile()[:40]))
    assert "autoscale" in said_while_fitting(factory("y ~ x", small_data(40) / 1000))
    assert "autoscale" not in said_while_fitting(factory("volume ~ 1", nile(), autoscale=True))


@pytest.mark.parametrize("name", ["ridge", "lasso", "inverse_gamma", "spike_slab"])
@pytest.mark.long
def test_so_does_one_that_a_regressors_units_defeat(name):
    model = getattr(tz.models, name)("inf ~ treas", MACRO.assign(treas=1e7 * MACRO["treas"]))
    assert "'treas'" in said_while_fitting(model)


@pytest.mark.parametrize("sv", [False, True])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "case",
    [the_papers_regression, lambda: ("inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)", MACRO)],
)
@pytest.mark.long
def test_it_is_quiet_on_the_papers_regression_and_our_example(case, name, sv):
    assert "autoscale" not in said_while_fitting(getattr(tz.models, name)(*case(), sv=sv))


@pytest.mark.parametrize("prior", [None, "triple_gamma", "spike_slab"])
def test_a_regressor_that_is_always_zero_is_named_and_not_called_zero(prior):
    with pytest.warns(UserWarning, match="'launch' is zero at every observed date"):
        model = tz.models.regression("y ~ x + launch", DATA.assign(launch=0.0), prior=prior)
    with pytest.warns(UserWarning, match="'launch'"):
        assert tz.classify(model, fit(model, 300)).loc["launch", "zero"] < 0.9


@pytest.mark.parametrize("several", [False, True])
def test_a_few_runaway_draws_cost_a_warning_and_most_an_error(several):
    if several:
        model = tz.models.var(DATA[["y", "x"]], 1, static=True)
    else:
        model = tz.models.regression("y ~ lag(y) + I(lag(y)**3)", DATA, static=True)
    idata = fit(model, 10)
    idata.posterior["beta_t"].values[:] = 0.0
    sound = tz.forecast(model, idata, 30, random_seed=1)["y"]
    idata.posterior["beta_t"].values[0, :2] = 1e20
    with pytest.warns(UserWarning, match=r"2 of 20 draws \(10.0%\) run away"):
        ahead = tz.forecast(model, idata, 30, random_seed=1)
    assert abs(ahead.to_dataarray()).max() < 1e3 and ahead["runaway"].sum() == 2
    np.testing.assert_array_equal(ahead["y"][1], sound[1])
    idata.posterior["beta_t"].values[:, :8] = 1e20
    with pytest.raises(OverflowError, match="Most draws"):
        tz.forecast(model, idata, 30)


@pytest.mark.long
@pytest.mark.filterwarnings("error:.*run away")
def test_a_count_autoregression_forecasts_a_year():
    data = pd.read_csv(shared("data/polio.csv"))
    model = tz.models.regression("Cases ~ log(lag(Cases, 1) + 1)", data, family="poisson")
    ahead = tz.forecast(model, fit(model, 300, tune=200, thin=10), 12, random_seed=1)
    assert ahead["y"].quantile(0.9) < 30 and ahead["y"].median() <= data["Cases"].iloc[-1]


@pytest.mark.long
@pytest.mark.filterwarnings("error:Drifting coefficients")
def test_the_default_var_keeps_its_shocks_on_smooth_series():
    data = MACRO[["inf", "gdp", "treas"]].rolling(4).mean().dropna()
    ols = pytest.importorskip("statsmodels.api").tsa.VAR(data.to_numpy()).fit(2)
    idata = fit(tz.models.var(data, 2), 200, tune=200, thin=4, compute_convergence_checks=True)
    shocks = np.exp(idata.posterior["h"]).mean("time").median(("chain", "draw"))
    assert (shocks > 0.5 * np.diag(np.linalg.cholesky(ols.sigma_u)) ** 2).all()


@pytest.mark.long
@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_the_default_var_finds_simulated_drift(form):
    rng, y, own = np.random.default_rng(0), np.zeros((301, 2)), np.linspace(0.9, 0.0, 300)
    for t in range(300):
        y[t + 1] = [own[t], 0.5] * y[t] + rng.normal(size=2)
    model = tz.models.var(y * [1e3, 1e-3], 1, form=form)
    idata = fit(model, 300, tune=200, thin=3)
    dynamic = tz.classify(model, idata)["dynamic"]
    assert dynamic["y0", "lag(y0, 1)"] > 0.9 and dynamic.drop(("y0", "lag(y0, 1)")).max() < 0.5
    path = idata.posterior["beta_t"].median(("chain", "draw")).values[0, :, 1]
    assert np.sqrt(np.mean((path - own) ** 2)) < 0.6 * own.std()


@pytest.mark.long
def test_the_default_prior_agrees_with_nuts():
    from tests.test_posterior import nuts

    model = tz.models.regression("y ~ lag(y) + x", DATA[["y", "x"]] * 10)

    def summary(idata):
        p = idata.posterior
        values = [
            p["theta"] ** 0.25,
            p["beta_t"].isel(time=-1),
            np.log(p["sigma2"].values)[..., None],
        ]
        return mean_and_error(np.concatenate(values, axis=-1))

    assert distance(summary(fit(model, 1500, tune=200, thin=3)), summary(nuts(model))) < Z
