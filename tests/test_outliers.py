"""Outliers, and the dates that exclude= sets aside."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import (
    PYTHON_MODE,
    Z,
    check_score,
    distance,
    fit,
    mean_and_error,
    small_data,
    weighted_mean_and_error,
)
from tests.operations import MACRO, long_table
from tests.test_stationary import persistent
from tvpzoo.families import Gaussian
from tvpzoo.kernels.outliers import THRESHOLD
from tvpzoo.priors import Ridge, SpikeSlab

# The law as the manual states it.
ENTER, STAY, SIZE = 0.01, 0.5, stats.truncpareto(1.5, 1000 / 3, scale=3.0)
LONG_RUN = ENTER / (1 - STAY + ENTER)


def log_chance(marks):
    chance = np.where(np.roll(marks, 1, axis=-1), STAY, ENTER)
    chance[..., 0] = LONG_RUN
    return np.log(np.where(marks, chance, 1 - chance))


def known_but_for_outliers(y):
    options = {"prior": Ridge(1.0), "family": Gaussian(sigma2=1.0), "static": True}
    return tz.models.regression("y ~ 1", {"y": y}, outliers=True, **options)


def test_probabilities_sizes_and_score_agree_with_importance_sampling():
    y, rng, n = np.array([0.3, 4.0, 1.5, -0.2, -4.5]), np.random.default_rng(0), 600_000
    marks = rng.random((n, 5)) < 0.5
    scale = np.where(marks, SIZE.ppf(rng.random((n, 5))), 1.0)
    beta = rng.normal(size=(n, 1))
    terms = (log_chance(marks) + np.log(2) + stats.norm.logpdf(y, beta, scale)).cumsum(axis=1)
    expected = weighted_mean_and_error(np.hstack([marks, np.log(scale), beta]), terms[:, -1])
    model = known_but_for_outliers(y)
    posterior = fit(model, 4000).posterior
    drawn = [posterior["outlier"], np.log(posterior["outlier_scale"]), posterior["beta"]]
    assert distance(mean_and_error(np.concatenate(drawn, axis=-1)), expected) < Z
    before, after = np.exp(terms[:, -2:]).T
    errors = [each.std() / each.mean() / np.sqrt(n) for each in (before, after)]
    check_score(model, np.log(after.sum() / before.sum()), exact_error=np.hypot(*errors))


def test_the_graph_has_the_density_and_the_draws_of_that_law():
    model = known_but_for_outliers(np.arange(5.0))
    latent = np.array([0.3, 4.0, 6.5, -1.0, 3.4])
    marks, scale = latent > THRESHOLD, 3 * np.exp(latent - THRESHOLD)
    ordinary = stats.truncnorm.logpdf(latent, -np.inf, THRESHOLD)
    expected = log_chance(marks) + np.where(marks, SIZE.logpdf(scale) + np.log(scale), ordinary)
    found = pm.logp(model["outlier_latent"], latent).eval(**PYTHON_MODE)
    np.testing.assert_allclose(found, expected)
    long = known_but_for_outliers(np.sin(np.arange(2000.0)))
    drawn = pm.draw(long["outlier_scale"], 50, random_seed=1, **PYTHON_MODE)
    for state, chance in ((False, ENTER), (True, STAY)):
        following = drawn[:, 1:][(drawn[:, :-1] > 1) == state] > 1
        assert stats.binomtest(following.sum(), len(following), chance).pvalue > 1e-5
    assert stats.kstest(drawn[drawn > 1], SIZE.cdf).pvalue > 1e-5


def with_spikes():
    x, errors = persistent(0.9, 0), persistent(0.0, 1)
    x[150] -= 5
    errors[150:152] += [-15, 12]
    return {"y": 1 + x + errors, "x": x}


@pytest.mark.parametrize("sv", [False, True])
def test_two_spikes_are_marked_and_are_no_drift(sv):
    model = tz.models.regression("y ~ x", with_spikes(), sv=sv)
    idata = fit(model, 200, tune=100)
    chance = idata.posterior["outlier"].mean(("chain", "draw")).values
    assert chance[150:152].min() > 0.95 and chance.sum() < 10
    assert tz.classify(model, idata).loc["x", "dynamic"] < 0.6
    for axes in (tz.plot.fit(model, idata), tz.plot.paths(idata)):
        artists = np.ravel(axes)[0].get_children()
        assert any("outlier" in str(each.get_label()) for each in artists)


def test_a_lasting_break_is_no_spell_of_outliers():
    model = tz.models.regression("y ~ 1", {"y": persistent(0.0, 2) + 5 * (np.arange(200) >= 170)})
    posterior = fit(model, 200, tune=100).posterior
    assert posterior["outlier"][..., 175:].mean() < 0.1
    assert posterior["beta_t"][..., -1, 0].mean() == pytest.approx(5, abs=1.5)


def test_the_scales_resist_outliers():
    data = pd.DataFrame({"y": persistent(0.5, 0), "x": persistent(0.9, 1)})
    wild = data.assign(y=data["y"] + 300 * data.index.isin([100, 101]))
    for build in (
        lambda d: tz.models.regression("y ~ x + lag(y)", d),
        lambda d: tz.models.var(d, 1),
    ):
        np.testing.assert_allclose(build(wild).prior.scales, build(data).prior.scales, rtol=0.25)


def test_they_are_on_just_where_gaussian_errors_have_no_named_prior():
    data, m = small_data(), tz.models
    on = [m.regression("y ~ x", data), m.regression("y ~ x", long_table(), group="firm")]
    on += [m.var(MACRO, 1), m.factor_sv(MACRO), m.horseshoe("y ~ x", data, outliers=True)]
    off = [m.horseshoe("y ~ x", data), m.regression("y ~ x", data, outliers=False)]
    off += [m.cholesky_sv(MACRO), m.regression("y ~ x", data, family="student_t")]
    assert all("outlier" in model.named_vars for model in on) and "sigma2" in on[0].named_vars
    assert not any("outlier" in model.named_vars for model in off)


@pytest.mark.parametrize(
    "exclude",
    [slice("2001-01-01", "2001-10-01"), "2001", [pd.Period("2001Q1"), slice("2001-04", "2001")]],
)
def test_an_excluded_date_is_fitted_as_a_missing_one(exclude):
    data = small_data(20)
    missing = data.assign(y=data["y"].mask(data.index.year == 2001))
    found = fit(tz.models.regression("y ~ x", data, exclude=exclude)).posterior["beta_t"]
    np.testing.assert_allclose(
        found, fit(tz.models.regression("y ~ x", missing)).posterior["beta_t"]
    )


def test_the_value_at_an_excluded_date_matters_only_as_a_lag():
    other = MACRO.copy()
    other.iloc[10] += 50
    for lags, same in ((0, True), (1, False)):
        models = [tz.models.var(each, lags, exclude=MACRO.index[10]) for each in (MACRO, other)]
        assert np.allclose(*(fit(model, 5).posterior["beta_t"] for model in models)) == same


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "1990-01-01"}, "exclude.*1990"),
        ({"exclude": slice("2000-04", None)}, "leaves only 1 of the 12"),
        ({"exclude": slice("2002", "2001")}, "runs forwards"),
        ({"exclude": ("2000", "2002")}, "two dates or all between"),
        ({"exclude": np.arange(12) > 9}, "mask"),
        ({"outliers": True, "family": "poisson"}, "Poisson family has no error variance"),
        ({"outliers": True, "prior": SpikeSlab("fractional")}, "fractional slab"),
        ({"outliers": "yes"}, "outliers"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        tz.models.regression("y ~ x", small_data().assign(y=np.arange(12) % 5), **options)


def test_a_simulation_has_outliers_from_the_prior_unless_the_errors_size_is_fixed():
    model = tz.models.regression("y ~ 1", {"y": persistent(0.0, 0, 1000)})
    still = {"beta": 0.0, "theta": 0.0, "random_seed": 1}
    assert tz.simulate(model, **still).truth["outlier_scale"].max() > 3
    assert tz.simulate(model, sigma2=1.0, **still).data["y"].abs().max() < 5
    scale = np.where(np.arange(1000) == 7, 1000.0, 1.0)
    given = tz.simulate(model, sigma2=1.0, outlier_scale=scale, **still)
    assert given.data["y"].abs().argmax() == 7
