"""What the non-Gaussian families and the dynamic horseshoe are for, on simulated and real data."""

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import Z, fit, score, shared

pytestmark = pytest.mark.long


def converged(model):
    return tz.sample(model, random_seed=1, progressbar=False, cores=1, chains=2)


def with_outliers(seed):
    """Constant coefficients: the clean table, and one with five errors of 20 to 30 sd."""
    clean = tz.simulate(T=120, beta=[1, 0.5], sigma2=0.25, random_seed=seed).data
    spoilt = clean.copy()
    spoilt.loc[[20, 21, 60, 95, 110], "y"] += [12, 12, -15, 10, -12]
    return clean, spoilt


def test_student_errors_leave_constant_paths_constant():
    def error(data, family):
        idata = fit(tz.models.horseshoe("y ~ x1", data, family=family), 400, tune=200)
        return np.mean((idata.posterior["beta_t"].values.mean(axis=(0, 1)) - [1, 0.5]) ** 2)

    errors = [
        [error(clean, "gaussian"), error(spoilt, "student_t"), error(spoilt, "gaussian")]
        for clean, spoilt in map(with_outliers, range(8))
    ]
    without_outliers, robust, fragile = np.mean(errors, axis=0)
    assert robust < 2 * without_outliers and robust < fragile / 4


def test_student_errors_forecast_better_among_outliers():
    data = with_outliers(1)[1]
    zoo = {
        name: tz.models.horseshoe("y ~ x1", data, family=name) for name in ("student_t", "gaussian")
    }
    scores = score(zoo, 30, draws=150)
    assert scores["student_t"].elpd > scores["gaussian"].elpd + 10


def test_the_dynamic_horseshoe_halves_the_error_on_a_jump():
    truth, errors = 2.0 * (np.arange(200) >= 100), []
    for seed in range(6):
        y = truth + 0.5 * np.random.default_rng(seed).normal(size=200)
        fits = [
            fit(f("y ~ 1", {"y": y}), 300, tune=300, thin=4)
            for f in (tz.models.dynamic_horseshoe, tz.models.triple_gamma)
        ]
        errors.append(
            [
                np.mean((i.posterior["beta_t"].values.mean(axis=(0, 1))[:, 0] - truth) ** 2)
                for i in fits
            ]
        )
    dynamic, triple = np.mean(errors, axis=0)
    assert dynamic < triple / 2


@pytest.mark.filterwarnings("error:The chains")
@pytest.mark.parametrize(
    ("options", "least"), [({}, 0.5), ({"static": "law", "beta": tz.priors.Ridge(10.0)}, 0.9)]
)
def test_the_seat_belt_law_lowers_van_drivers_deaths(options, least):
    """The default prior shrinks the effect, of about two standard errors, towards zero."""
    data = pd.read_csv(shared("data/seatbelts.csv"))
    model = tz.models.triple_gamma("VanKilled ~ law", data, family="poisson", **options)
    effect = converged(model).posterior["beta_t"].sel(coef="law").values[..., -1]
    lower = (effect < 0).reshape(20, -1).mean(axis=1)
    assert lower.mean() - Z * lower.std() / np.sqrt(20) > least


@pytest.mark.filterwarnings("error:The chains")
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_polio_counts_fit_with_seasonal_terms(family):
    data = pd.read_csv(shared("data/polio.csv"))
    idata = converged(
        tz.models.triple_gamma(
            "Cases ~ CosAnnual + SinAnnual + CosSemiAnnual + SinSemiAnnual", data, family=family
        )
    )
    rate = np.exp((idata.posterior["beta_t"] * idata.constant_data["X"]).sum("coef")).mean(
        ("chain", "draw")
    )
    assert float(rate.mean()) == pytest.approx(data["Cases"].mean(), rel=0.15)
    assert np.corrcoef(rate, data["Cases"])[0, 1] > 0.45


@pytest.mark.filterwarnings("error:The chains")
@pytest.mark.parametrize("family", ["probit", "logit"])
def test_the_term_spread_predicts_recessions_with_calibrated_probabilities(family):
    data = pd.read_csv(shared("data/us_recession.csv"))
    model = tz.models.triple_gamma("recession ~ term_spread_lag4", data, family=family)
    idata = converged(model)
    ahead = tz.forecast(model, idata, 2, new_data={"term_spread_lag4": [3.0, -2.0]}, random_seed=1)
    calm, inverted = ahead["probability"].mean(("chain", "draw")).values
    assert calm < 0.05 and inverted > 0.2
    y, density = (
        data["recession"].to_numpy()[-120:],
        np.exp(score(model, 120, draws=40, thin=4).elpd_i.values),
    )
    p = np.where(y == 1, density, 1 - density)
    for group in (p < 0.1, p >= 0.1):
        assert abs((y - p)[group].sum()) < Z * np.sqrt((p * (1 - p))[group].sum())
    assert p[y == 1].mean() > 3 * p[y == 0].mean()
