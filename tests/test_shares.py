"""A user's prior whose variances share a total, against importance sampling with the dense Gaussian."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.step_methods.compound import flatten_steps

import tvpzoo as tz
from tests.helpers import R2D2, SharedBudget, Z, distance, fit, mean_and_error, small_data
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.storage.old_formats import second_effort

X = np.random.default_rng(0).normal(size=(10, 3)) @ np.triu(np.ones((3, 3)))
Y = X @ [2.0, 0.0, -0.3] + np.random.default_rng(1).normal(size=10)


def r2d2(rng, n):
    """Return draws of the global variable, on PyMC's unconstrained scale, and of the variances."""
    r2 = rng.beta(2.0, 4.0, n)
    odds = r2 / (1 - r2)
    return np.log(odds), odds[:, None] * rng.dirichlet([0.5, 1.0, 1.5], n)


def shared_budget(rng, n):
    shape = rng.gamma(8.0, 0.25, n)
    share = rng.gamma(shape[:, None], size=(n, 3))
    return np.log(shape), share / share.sum(axis=1, keepdims=True)


def check_shares(prior, simulate, key, sweeps=8000):
    """The collapsed step alone must find the posterior of the global variable, the shares and beta."""
    rng = np.random.default_rng(2)
    scalar, variance = simulate(rng, 200_000)
    covariance = np.linalg.inv(X.T @ X + np.eye(3) / variance[:, None])
    beta = covariance @ (X.T @ Y)
    log_weight = np.linalg.slogdet(covariance)[1] - np.log(variance).sum(axis=1) + beta @ (X.T @ Y)
    weight = np.exp(0.5 * (log_weight - log_weight.max()))
    weight /= weight.sum()
    values = np.column_stack([scalar, np.log(variance), beta])
    if isinstance(prior, SharedBudget):
        # The data say nothing of the sum of the unnormalised shares, whose mean is 3 times the shape.
        values = np.column_stack([values, 3.0 * np.exp(scalar)])
    width, centre = values.shape[1], weight @ values[:, :4]
    values = np.column_stack([values, (values[:, :4] - centre) ** 2])
    mean = weight @ values
    exact = mean, np.sqrt(weight**2 @ (values - mean) ** 2)

    family = tz.families.Gaussian(sigma2=1.0)
    regressors = pd.DataFrame(X, columns=list("abc"))
    model = tz.models.regression(pd.Series(Y), regressors, prior=prior, family=family, static=True)
    (part,) = build_parts(model)
    part.step.methods = [s for s in flatten_steps(part.step) if s.name == "custom_regression"]
    point = part.sweep(part.start(rng, 0, 200), 200)[0]
    part.step.stop_tuning()
    part.step.methods[0].moves["beta"].anchor_sd = 2.0  # so wide that the surrogate is poor
    law = part.equations[0].custom_laws["beta"]
    draws = []
    for _ in range(sweeps):
        point = part.sweep(point, 1)[0]
        now = law.exact(law.unpack(point))
        first = np.r_[point[key], np.log(now.variance), point["beta"], now.total][:width]
        draws.append(np.r_[first, (first[:4] - centre) ** 2])
    gap = distance(mean_and_error([draws]), exact)
    assert gap < Z, f"a mean is {gap:.1f} standard errors off"


def check_r2d2():
    check_shares(R2D2(), r2d2, "beta_r2_logodds__")


def check_shared_budget():
    check_shares(SharedBudget(), shared_budget, "beta_shape_log__")


class Softmax(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        return pm.math.softmax(pm.Normal(f"{name}_score", dims=dims))


class SignedSum(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        score = pm.Normal(f"{name}_score", dims=dims)
        return pm.math.exp(score - score.sum())


@pytest.mark.long(pymc5=True)
@pytest.mark.parametrize(
    ("prior", "nuts"), [(R2D2(), False), (Softmax(), False), (SignedSum(), True)]
)
def test_only_a_total_of_positive_terms_replaces_nuts(prior, nuts):
    model = tz.models.regression("y ~ x", small_data(), prior=prior)
    parts = build_parts(model)
    assert any(step.name == "nuts" for step in flatten_steps(parts[0].step)) == nuts
    assert second_effort(parts, True) == ({} if nuts else {"thin": 2})
    assert second_effort(parts, False) == {}


@pytest.mark.long(pymc5=True)
def test_a_fit_holds_the_shares_and_forecasts():
    model = tz.models.regression("y ~ lag(y)", small_data(), prior=R2D2())
    idata = fit(model)
    np.testing.assert_allclose(idata.posterior["theta_share"].sum(axis=-1), 1.0)
    assert idata.posterior["theta_share"].std("draw").min() > 0.05
    assert "diverging" not in idata.sample_stats
    assert np.isfinite(tz.forecast(model, idata, 2, random_seed=1)["y"]).all()
