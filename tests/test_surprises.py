"""The score of an outlier against exact answers, which lie within its stated error."""

import numpy as np
import pytest
from scipy import special, stats

import tvpzoo as tz
from tests.helpers import Z, check_score, dense_covariance, dense_log_density, distance, score
from tests.small_models import check_score_of_counts, check_score_of_zeros
from tvpzoo.families import Gaussian, NegativeBinomial, StochasticVolatility, StudentT
from tvpzoo.priors import Horseshoe, Ridge
from tvpzoo.sequential import bridge, bridge_path
from tvpzoo.sequential.score import weighted_score

CALM = np.random.default_rng(0).normal(size=60)
LOG_VARIANCE = np.linspace(-3, 9, 241)


def log_ratio(log_joint):
    """From the log density of the parameters on a grid with all rows, and with all but the last."""
    return special.logsumexp(log_joint(None)) - special.logsumexp(log_joint(-1))


def log_prior_of_variance(x):
    return stats.invgamma.logpdf(np.exp(x), 2.5) + x


def constant_variance(size):
    y, variance = np.r_[CALM, size], np.exp(LOG_VARIANCE)

    def log_joint(end):
        ones = np.ones((len(y[:end]), 1))
        noise = variance[:, None] * ones[:, 0]
        covariance = dense_covariance(ones, np.full((241, 1), 10.0), np.zeros((241, 1)), noise)
        return dense_log_density(y[:end], covariance) + log_prior_of_variance(LOG_VARIANCE)

    model = tz.models.ridge("y ~ 1", {"y": y}, tau=10.0, static=True, family=Gaussian(scale=1.0))
    return model, log_ratio(log_joint)


@pytest.mark.parametrize("size", [4, 12, -25, 300])
@pytest.mark.long
def test_with_a_constant_variance(size):
    check_score(*constant_variance(size))


@pytest.mark.parametrize("size", [2.5, 8.0])
def test_under_a_prior_too_wide_for_the_filter(size):
    """Most of the forecast's variance is beta's, as the last regressor is far out."""
    x = np.r_[np.random.default_rng(1).normal(size=60), 8.0]
    y, X = np.r_[CALM, size] + 0.5 * x, np.column_stack([np.ones(61), x])

    def log_joint(end):  # beta's prior is flat, to ten digits
        squares = np.linalg.lstsq(X[:end], y[:end])[1][0]
        value = (len(y[:end]) - 2) * (np.log(2 * np.pi) + LOG_VARIANCE)
        value += np.linalg.slogdet(X[:end].T @ X[:end])[1] + squares / np.exp(LOG_VARIANCE)
        return -0.5 * value + log_prior_of_variance(LOG_VARIANCE)

    options = {"tau": 1e12, "static": True, "family": Gaussian(scale=1.0)}
    check_score(tz.models.ridge("y ~ x", {"y": y, "x": x}, **options), log_ratio(log_joint))


@pytest.mark.long
def test_the_plain_mean_fails_this_check(monkeypatch):
    def plain(rungs):
        found = weighted_score(rungs[0].log_weights(rungs[-1].y), np.zeros(rungs[0].draws), 0)
        return bridge.Estimate(found["score"], found["mcse"])

    monkeypatch.setattr(bridge_path, "_climb", plain)
    model, exact = constant_variance(25)
    result = score(model, 1, draws=600, tune=100)
    assert distance((result.elpd, result.mcse), (exact, 0.005)) > Z


@pytest.mark.long
def test_where_drift_that_no_draw_holds_explains_it():
    y, log_root = np.r_[CALM, 14.0], np.linspace(-12, 4, 321)
    prior = Horseshoe(1e-4, beta=Ridge(1.0))
    density = tz.shrinkage.marginal_density(Horseshoe(1e-4), np.exp(log_root))

    def log_joint(end):
        ones, theta = np.ones((len(y[:end]), 1)), np.exp(2 * log_root)[:, None]
        covariance = dense_covariance(ones, np.ones((321, 1)), theta, ones[:, 0])
        return dense_log_density(y[:end], covariance) + np.log(density) + log_root

    model = tz.models.regression("y ~ 1", {"y": y}, prior=prior, family=Gaussian(sigma2=1.0))
    check_score(model, log_ratio(log_joint))


@pytest.mark.parametrize("size", [8, 40])
def test_with_stochastic_volatility(size):
    y, h = np.r_[CALM, size], np.linspace(-7, 10, 341)
    roots = np.arange(0.05, 2.5, 0.04)  # of sigma2

    def log_joint(end):
        values = []
        for root in roots:
            move, density, total = (
                stats.norm.pdf(h[:, None], 0.9 * h, root),
                stats.norm.pdf(h, 0, root / 0.19**0.5),
                0,
            )
            move, density = move / move.sum(axis=0), density / density.sum()
            for value in y[:end]:
                density = density * stats.norm.pdf(value, 0, np.exp(h / 2))
                total, density = (
                    total + np.log(density.sum() + 1e-300),
                    move @ density / (density.sum() + 1e-300),
                )
            values.append(total)
        return values + stats.gamma.logpdf(roots**2, 2.0, scale=0.1) + np.log(roots)

    sv = StochasticVolatility(mu=0.0, phi=0.9, sigma2_prior=(2.0, 10.0))
    check_score(
        tz.models.ridge("y ~ 1", {"y": y}, tau=1e-12, static=True, sv=sv), log_ratio(log_joint)
    )


@pytest.mark.parametrize("size", [12, 200])
@pytest.mark.long
def test_with_student_errors(size):
    y, nu = np.r_[CALM, size], np.geomspace(0.5, 300, 200)[:, None]

    def log_joint(end):
        log_f = stats.t.logpdf(y[:end, None, None], nu, 0, np.exp(LOG_VARIANCE / 2)).sum(axis=0)
        return (
            log_f
            + log_prior_of_variance(LOG_VARIANCE)
            + stats.gamma.logpdf(nu, 2, scale=10)
            + np.log(nu)
        )

    model = tz.models.ridge("y ~ 1", {"y": y}, tau=1e-12, static=True, family=StudentT(scale=1.0))
    check_score(model, log_ratio(log_joint))


@pytest.mark.long
def test_with_counts():
    y, eta = np.r_[np.random.default_rng(0).poisson(3, 20), 90], np.linspace(-1, 4, 2001)

    def log_joint(end):
        return stats.poisson.logpmf(y[:end, None], np.exp(eta)).sum(axis=0) - eta**2 / 8

    check_score(
        tz.models.ridge("y ~ 1", {"y": y}, tau=4.0, static=True, family="poisson"),
        log_ratio(log_joint),
    )


def poisson(y, eta):
    return stats.poisson.logpmf(y, np.exp(eta))


DRIFTING = {
    "a burst of counts": ("poisson", [3, 2, 4, 3, 1, 5, 3, 2, 4, 3, 60], poisson),
    "counts that stop": ("poisson", [62, 55, 58, 66, 51, 60, 57, 63, 59, 61, 0], poisson),
    "overdispersed counts": (
        NegativeBinomial(alpha=8),
        [3, 2, 4, 3, 1, 5, 3, 2, 4, 3, 60],
        lambda y, eta: stats.nbinom.logpmf(y, 8, 8 / (8 + np.exp(eta))),
    ),
    "noise or a break": (
        StudentT(8, sigma2=0.04),
        [*0.2 * CALM[:10], 3.0],
        lambda y, eta: stats.t.logpdf(y, 8, eta, 0.2),
    ),
}


@pytest.mark.filterwarnings("ignore:.*rest on a few draws")
@pytest.mark.parametrize("name", DRIFTING)
@pytest.mark.long
def test_other_families_where_drift_may_explain_it(name):
    family, y, log_density = DRIFTING[name]
    eta, log_root = np.arange(-9, 9, 0.02), np.linspace(-10, 1, 56)
    prior = np.log(tz.shrinkage.marginal_density(Horseshoe(1e-3), np.exp(log_root))) + log_root
    likelihoods = np.exp([log_density(value, eta) for value in y])
    terms = np.empty((len(log_root), len(y)))
    for i, root in enumerate(np.exp(log_root)):  # a filter on a grid
        move = stats.norm.pdf(eta[:, None], eta, root)
        move /= stats.norm.pdf(eta, 0.0, root).sum()
        density = 0.02 * stats.norm.pdf(eta, 0.0, np.sqrt(4.0 + root**2))
        for t, likelihood in enumerate(likelihoods):
            density = likelihood * (move @ density)
            terms[i, t], density = np.log(density.sum()), density / density.sum()
    model = tz.models.regression(
        "y ~ 1", {"y": y}, prior=Horseshoe(1e-3, beta=Ridge(4.0)), family=family
    )
    exact = log_ratio(lambda end: terms[:, :end].sum(axis=1) + prior)
    if name == "a burst of counts":  # a rung's chain crosses slowly between noise and drift
        check_score(model, exact, largest_error=1.0, draws=1000, tune=200, thin=None)
    else:
        check_score(model, exact)


def test_with_a_binary_outcome():
    x = np.r_[CALM, -6.0]
    y, beta = np.r_[CALM + 0.7 * CALM[::-1] > 0, True].astype(int), np.linspace(-2, 8, 2001)

    def log_joint(end):
        return stats.norm.logcdf(np.outer((2 * y - 1) * x, beta))[:end].sum(axis=0) - beta**2 / 8

    model = tz.models.ridge("y ~ 0 + x", {"y": y, "x": x}, tau=4.0, static=True, family="probit")
    check_score(model, log_ratio(log_joint))


AGAINST_THE_CORRELATION = np.vstack([CALM.reshape(30, 2) @ [[1.0, 1.5], [0.0, 1.0]], [[7.0, -9.0]]])


def log_density_of_pairs(y, covariance):
    """Of rows with mean zero, for a batch of 2 by 2 covariances."""
    squares = np.einsum("...ij,ij", np.linalg.inv(covariance), y.T @ y)
    return -0.5 * (squares + len(y) * np.log(np.linalg.det(2 * np.pi * covariance)))


@pytest.mark.long
def test_where_it_moves_a_loading():
    y, a = AGAINST_THE_CORRELATION, np.linspace(-3, 4, 701)
    A = np.eye(2) + a[:, None, None] * [[0, 0], [1, 0]]

    def log_joint(end):
        n = len(y[:end])
        errors = np.kron(np.eye(n)[None], A @ A.transpose(0, 2, 1))
        intercepts = np.kron(np.ones((n, n)), np.eye(2))
        return dense_log_density(y[:end].ravel(), errors + intercepts) - a**2 / 2

    options = {"static": True, "sv": False, "family": Gaussian(sigma2=1.0)}
    check_score(tz.models.var(y, 0, prior=Ridge(1.0), **options), log_ratio(log_joint))


@pytest.mark.long
def test_where_it_turns_a_factor():
    y, axis = AGAINST_THE_CORRELATION, np.arange(-5.99, 6, 0.04)
    loadings = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    # Laplace with a scale that is exponential with the mean 1/2, integrated over that scale
    root = np.sqrt(2 * np.abs(loadings).sum(axis=1))
    prior = np.log(special.kv(1, 2 * root) / root)
    covariance = np.eye(2) + loadings[:, :, None] * loadings[:, None]
    options = {"static": True, "sv": False, "family": Gaussian(sigma2=1.0)}
    check_score(
        tz.models.var(y, 0, factors=1, prior=Ridge(1e-12), **options),
        log_ratio(lambda end: log_density_of_pairs(y[:end], covariance) + prior),
    )


@pytest.mark.parametrize("size", [6, 25])
@pytest.mark.long
def test_in_a_panel(size):
    y = np.r_[CALM, size, 0.3, -size]
    data = {"y": y, "year": np.repeat(np.arange(2000, 2021), 3), "firm": list("abc") * 21}

    def log_joint(end):
        seen = y if end is None else y[:-3]
        log_f = stats.norm.logpdf(seen[:, None], 0, np.exp(LOG_VARIANCE / 2)).sum(axis=0)
        return log_f + log_prior_of_variance(LOG_VARIANCE)

    options = {"tau": 1e-12, "static": True, "family": Gaussian(scale=1.0)}
    check_score(tz.models.ridge("y ~ 1", data, group="firm", **options), log_ratio(log_joint))


@pytest.mark.long
def test_in_a_panel_whose_counts_all_fall():
    y = np.r_[np.random.default_rng(0).poisson(40, 24), [0, 2, 1, 0, 3, 1]].reshape(5, 6)
    check_score_of_counts(y, 0.01, np.arange(-2, 6, 0.004))


@pytest.mark.long
def test_in_a_panel_whose_last_step_is_skewed():
    check_score_of_zeros()


@pytest.mark.parametrize("form", ["reduced", "structural"])
@pytest.mark.long
def test_with_several_series(form):
    y = np.vstack([CALM.reshape(30, 2), [[15.0, -9.0]]])

    def log_joint(end, i):
        log_f = stats.norm.logpdf(y[:end, i, None], 0, np.exp(LOG_VARIANCE / 2)).sum(axis=0)
        return log_f + log_prior_of_variance(LOG_VARIANCE)

    model = tz.models.var(
        y, 0, form=form, prior=Ridge(1e-12), static=True, sv=False, family=Gaussian(scale=1.0)
    )
    check_score(model, sum(log_ratio(lambda end, i=i: log_joint(end, i)) for i in (0, 1)))


@pytest.mark.long
def test_the_stated_error_matches_the_spread_about_the_exact_score():
    model, exact = constant_variance(20)
    results = [score(model, 1, draws=200, random_seed=seed) for seed in range(30)]
    squares = sum(((result.elpd - exact) / result.mcse) ** 2 for result in results)
    assert 1e-5 < stats.chi2.cdf(squares, 30) < 1 - 1e-5


def test_rungs_that_do_not_meet_give_a_large_error():
    rng = np.random.default_rng(0)
    below, above = 12 * rng.normal(size=(2, 500)) + [[-72], [72]]  # N(0, 1) against N(12, 1)
    value, error = bridge.climb([(below, above)])
    assert error > max(abs(value), 1)
