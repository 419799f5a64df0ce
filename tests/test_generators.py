"""The random variate generators against SciPy, quadrature and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

from tests.helpers import Z, stream
from tvpzoo.kernels import (
    carried_path,
    dynamic_shrinkage,
    latent_path,
    law,
    log_chi2,
    outcomes,
    random,
    volatility,
)
from tvpzoo.kernels.elementary import vector_exp, vector_log
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.polya_gamma import logit_utilities, polya_gamma
from tvpzoo.kernels.truncated_normal import positive_normal

LEVEL = 1e-5


def many(function, *args, n=20_000):
    source = stream()
    return np.array([function(source, *args) for _ in range(n)])


def test_normals_in_the_body_and_the_tail():
    x = random.normals(stream(), 4_000_000)
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 200), np.inf]
    expected = len(x) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > LEVEL
    assert abs(np.corrcoef(x[1:], x[:-1])[0, 1]) < Z / np.sqrt(len(x))
    assert stats.kstest(many(random.normal), "norm").pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.001, 0.3, 1.0, 7.5, 1e4])
def test_log_gamma(shape):
    assert stats.kstest(many(random.log_gamma, shape), stats.loggamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize(("a", "c"), [(0.1, 0.3), (0.5, 0.5), (2, 0.4), (0.2, np.inf), (np.inf, 3)])
def test_the_law_of_a_log_variance(a, c):
    def reference(size):
        rng = np.random.default_rng(1)
        parts = [np.log(rng.gamma(s, 1 / s, size)) if s < np.inf else 0.0 for s in (a, c)]
        return 1.5 + parts[0] - parts[1]

    which = law.Law(float(a), float(c), 1.5)
    x = reference(20_000)
    assert stats.ks_2samp(many(law.draw_from, which), x).pvalue > LEVEL
    mass = integrate.quad(
        lambda v: np.exp(law.log_density(v, which) + law.log_constant(which)), -300, 1.5
    )
    assert abs(mass[0] - (x < 1.5).mean()) < Z * 0.5 / np.sqrt(len(x))


@pytest.mark.parametrize("lam", [-100.0, -1.5, -0.4, 0.0, 0.4, 0.99, 1.0, 1.7, 2.5])
@pytest.mark.parametrize("omega", [0.01, 0.25, 2.0, 50.0])
def test_gig_agrees_with_scipy(lam, omega):
    x = many(log_gig, lam, np.log(3 * omega), np.log(omega / 3))
    reference = stats.geninvgauss.rvs(lam, omega, scale=3, size=20_000, random_state=1)
    assert stats.ks_2samp(x, np.log(reference)).pvalue > LEVEL


@pytest.mark.parametrize("lam", [-1500.0, -0.45, -1e-3, 0.0, 1e-9, 0.5, 1.0, 1.0001, 3.0])
@pytest.mark.parametrize(
    ("chi", "psi"), [(1e-300, 1.0), (1e-300, 1e-300), (1e-300, 1e300), (1e12, 1e8)]
)
def test_gig_agrees_with_quadrature_at_the_extremes(lam, chi, psi):
    x = many(log_gig, lam, np.log(chi), np.log(psi), n=8000)
    grid = np.linspace(x.min() - 0.3 * np.ptp(x), x.max() + 0.3 * np.ptp(x), 200_001)
    with np.errstate(over="ignore"):
        log_f = lam * grid - 0.5 * (np.exp(np.log(chi) - grid) + np.exp(np.log(psi) + grid))
    cdf = np.cumsum(np.exp(log_f - log_f.max()))
    assert stats.kstest(x, lambda v: np.interp(v, grid, cdf / cdf[-1])).pvalue > LEVEL


@given(
    st.floats(-1e6, 1e6) | st.floats(-3, 3),
    st.floats(-5000, 5000) | st.floats(-9, 9),
    st.floats(-700, 700) | st.just(0.0),
)
def test_gig_takes_few_tries_everywhere(lam, log_chi, log_psi):
    source = stream()
    before = int(source[0])
    assert all(np.isfinite(log_gig(source, lam, log_chi, log_psi)) for _ in range(300))
    uniforms = (int(source[0]) - before) * pow(int(random._GOLDEN), -1, 2**64) % 2**64
    assert uniforms < 300 * 9


def test_generators_refuse_what_would_never_end():
    for call in (
        lambda: log_gig(stream(), 1.0, np.nan, 0.0),
        lambda: polya_gamma(stream(), np.inf),
        lambda: positive_normal(stream(), np.nan),
        lambda: random.log_gamma(stream(), np.nan),
    ):
        with pytest.raises(ValueError, match="finite"):
            call()


@pytest.mark.parametrize("tilt", [0.0, 1.0, -3.2, 12.0, 59.0, 61.0, 700.0, 1e6])
def test_polya_gamma_has_its_laplace_transform(tilt):
    x = many(polya_gamma, tilt, n=40_000)
    for t in np.array([0.3, 1.0, 4.0]) / x.mean():
        root, half = np.sqrt(tilt**2 / 4 + t / 2), abs(tilt) / 2
        exact = np.exp(np.logaddexp(half, -half) - np.logaddexp(root, -root))
        assert abs(np.exp(-t * x).mean() - exact) < Z * np.exp(-t * x).std() / np.sqrt(len(x))
    if tilt > 50:  # here the variance is 1 / (2 tilt^3), too small for the transform to see
        assert x.var() * 2 * tilt**3 == pytest.approx(1, abs=Z * np.sqrt(3 / len(x)))


@pytest.mark.parametrize("mean", [5.0, 0.3, 0.0, -2.0, -40.0, -1e4])
def test_truncated_normal_far_into_the_tail(mean):
    def cdf(x):
        return -np.expm1(special.log_ndtr(mean - x) - special.log_ndtr(mean))

    assert stats.kstest(many(positive_normal, mean), cdf).pvalue > LEVEL


@given(st.floats(-700, 700))
def test_vector_exp(x):
    assert vector_exp(x) == pytest.approx(np.exp(x), rel=3e-14, abs=0)


@given(st.floats(1e-300, 1e300))
def test_vector_log(x):
    assert vector_log(x) == pytest.approx(np.log(x), rel=3e-14, abs=0)


@pytest.mark.parametrize("eta", [-800.0, -30.0, -2.0, 0.0, 3.0, 900.0])
def test_the_logits_utilities_are_truncated_logistic_with_normal_mixing(eta):
    ones = np.ones(20_000)
    utility, precision = logit_utilities(stream(), ones, ones, eta * ones)
    tail = np.exp(stats.logistic.logsf(utility - eta) - stats.logistic.logsf(-eta))
    assert stats.kstest(tail, "uniform").pvalue > 1e-5
    gap = precision - np.tanh((utility - eta) / 2) / (utility - eta)  # less the mean of PG(2, e)
    assert abs(gap.mean()) < 4.5 * gap.std() / np.sqrt(len(gap))


@given(st.integers(0, 1000), st.floats(-3, 3), st.floats(-3, 8))
def test_the_compiled_likelihoods_agree_with_scipy(seed, log_scale, log_alpha):
    rng, alpha = np.random.default_rng(seed), 10**log_alpha
    eta, seen = rng.normal(size=9) * 10**log_scale, np.arange(9) != 4
    binary, observed = rng.integers(2, size=9) * seen * 1.0, seen * 1.0
    for total, error in (
        (outcomes.probit_total, stats.norm),
        (outcomes.logit_total, stats.logistic),
    ):
        expected = error.logcdf((2 * binary - 1) * eta)[seen].sum()
        assert total(binary, observed, eta) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    eta, y = eta.clip(-9, 9), rng.choice([0, 1, 2, 31, 32, 5000], 9) * observed
    rate, constant = np.exp(eta), special.gammaln(y + 1).sum()
    value, gradient = outcomes.poisson_terms(y, observed, eta)
    assert value - constant == pytest.approx(stats.poisson.logpmf(y, rate)[seen].sum())
    np.testing.assert_allclose(gradient, (y - rate) * seen, atol=1e-8)
    value, gradient = outcomes.log_odds_terms(y, y + alpha, observed, eta, np.log(alpha))
    expected = stats.nbinom.logpmf(y, alpha, alpha / (alpha + rate))[seen].sum()
    terms = outcomes.negative_binomial(y, eta, np.full(9, alpha))
    assert terms[seen].sum() - constant == pytest.approx(expected, rel=1e-5)
    other = outcomes.log_odds_terms(y, y + alpha, observed, eta / 2, np.log(alpha))[0]
    halved = stats.nbinom.logpmf(y, alpha, alpha / (alpha + np.sqrt(rate)))[seen].sum()
    assert value - other == pytest.approx(expected - halved, rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(gradient, seen * alpha * (y - rate) / (alpha + rate), atol=1e-8)


def test_the_weight_of_the_mixture_is_the_true_density_over_its_own():
    x = np.linspace(-25, 3.5, 60)
    mixture = (
        stats.norm.pdf(x[:, None], log_chi2.MEAN, np.sqrt(log_chi2.VARIANCE)) @ log_chi2.PROBABILITY
    )
    true = stats.chi2.pdf(np.exp(x), 1) * np.exp(x)
    assert np.abs(mixture - true).max() < 1e-3
    weight = log_chi2.log_weight(
        log_chi2.LogSquares(x, np.ones(60, int)), np.zeros(60), np.empty((10, 60))
    )
    assert weight == pytest.approx(np.log(true / mixture).sum())


@given(st.integers(0, 1000), st.integers(1, 8), st.floats(-0.99, 0.99))
def test_a_latent_path_is_the_dense_gaussian_and_whitening_undoes_it(seed, T, phi):
    rng = np.random.default_rng(seed)
    mu, shock, linear = rng.normal(), rng.lognormal(size=T), rng.normal(size=T)
    precision = rng.lognormal(size=T) * (rng.random(T) < 0.7)
    difference = np.eye(T) - phi * np.eye(T, k=-1)
    covariance = linalg.inv(difference.T @ (shock[:, None] * difference) + np.diag(precision))
    path = latent_path.condition(latent_path.GaussianTerms(precision, linear), mu, phi, shock)
    mean = latent_path.colour(path, np.zeros(T))
    np.testing.assert_allclose(mean, mu + covariance @ (linear - precision * mu), atol=1e-9)
    root = np.column_stack([latent_path.colour(path, unit) - mean for unit in np.eye(T)])
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)
    noise = rng.normal(size=T)
    back = latent_path.whiten(path, latent_path.colour(path, noise))
    np.testing.assert_allclose(back, noise, atol=1e-9)


@pytest.mark.parametrize("beside", [[1e-16], [1e-8], [0.0], [np.nan], [1e-16, 1e-12]])
@pytest.mark.parametrize("at", [0, 50])
def test_tiny_residuals_side_by_side_do_not_stop_the_volatility(beside, at):
    residual = np.random.default_rng(0).normal(size=200)
    residual[at + 1 : at + 2 + len(beside)] = [1e-16, *beside]
    data = (np.nan_to_num(residual), 1.0 * ~np.isnan(residual), np.arange(0))
    prior = volatility.VolatilityPrior(True, 0.0, 100.0, True, 5.0, 1.5, True, 0.5, 0.5)
    source, h, ar = stream(), np.zeros(200), volatility.Autoregression(0.0, 0.8, 0.1)
    moves = []
    for sweep in range(600):
        h, ar, taken = volatility.draw_volatility(source, *data, h, ar, prior, sweep >= 300)
        moves.append((taken, h.min()))
    accepted, lowest = np.mean(moves[300:], axis=0)
    assert accepted > 0.9
    assert lowest > -4.0


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_persistence_that_rounds_to_one_is_rejected(sign):
    """Beside one, tanh rounds many proposals to one, and this flat prior would not turn them back."""
    edge = sign * np.nextafter(1.0, 0.0)
    prior = volatility.VolatilityPrior(True, 0.0, 100.0, True, 1e-3, 1e-3, True, 0.5, 0.5)
    no_data = carried_path.Squares(np.zeros(6), np.zeros(6))
    start = volatility.Autoregression(0.0, edge, 0.1)
    source = stream()
    moves = (
        volatility.move_with_path(source, no_data, np.zeros(6), start, prior, False)
        for _ in range(500)
    )
    of_noise = np.array([ar.phi for _, ar in moves])
    flat = dynamic_shrinkage.PersistencePrior(True, 1e-3, 1e-3)
    of_drift = many(dynamic_shrinkage.move_persistence, np.zeros(6), edge, flat, n=500)
    for phi in (of_noise, of_drift):
        assert (abs(phi) < 1.0).all()
        assert (phi != edge).any()
