"""The filter, the smoother, FFBS and the regression draw against the dense joint Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import tvpzoo as tz
from tests.helpers import Z, dense_covariance, dense_log_density, stream
from tvpzoo.kernels import kalman, paths, regression, scan, utilities
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.law import FIXED
from tvpzoo.kernels.shrinkage import LOG_F

HELD = FIXED, FIXED, False, np.zeros((2, 3, 4)), np.zeros(2), np.zeros((2, 2))


def problem(T, p, seed, wide=0.0):
    rng = np.random.default_rng(seed)
    X, y, w = rng.normal(size=(T, p)), rng.normal(size=T), rng.uniform(0.5, 3, T)
    w[T // 2] = 0.0
    dynamic = np.flatnonzero(rng.random(p) < (1.0 if seed % 2 else 0.6))
    log_var = np.r_[rng.normal(size=p) + wide, rng.normal(-2, 1, len(dynamic))]
    sd, u = rng.uniform(0.5, 2, (T, len(dynamic))), rng.normal(size=(T, len(dynamic)))
    return X, y, w, dynamic, sd, u, log_var, rng.normal(size=len(log_var))


def loadings(X, dynamic, sd, log_var, raw):
    """y's mean as a linear function of (beta's raw, u), which are standard normal."""
    T, p = X.shape
    s = np.exp(log_var[p:] / 2) * raw[p:]
    on_u = np.einsum("ts,tk,sk->tsk", np.tri(T), X[:, dynamic] * s, sd).reshape(T, -1)
    return np.hstack([X * np.exp(log_var[:p] / 2), on_u])


def assert_standard_normal(draws, W, y, w):
    """Draws of coefficients with a N(0, I) prior, whitened by their exact posterior."""
    n = W.shape[1]
    Q, R = np.linalg.qr(np.vstack([W * np.sqrt(w)[:, None], np.eye(n)]))
    white = draws @ R.T - Q.T @ np.r_[y * np.sqrt(w), np.zeros(n)]
    assert np.abs(white.mean(axis=0)).max() < Z / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(n)).max() < (Z + 0.5) * np.sqrt(2 / len(white))


@given(st.integers(3, 30), st.integers(1, 20), st.integers(0, 1000), st.sampled_from([0.0, 40.0]))
def test_likelihood_predictor_and_gram_matrix(T, p, seed, wide):
    X, y, w, dynamic, sd, u, log_var, raw = problem(T, p, seed, wide)
    W = loadings(X, dynamic, sd, log_var, raw)
    n = W.shape[1]
    augmented = np.block(
        [[W * np.sqrt(w)[:, None], (y * np.sqrt(w))[:, None]], [np.eye(n), np.zeros((n, 1))]]
    )
    diagonal = np.abs(np.diag(np.linalg.qr(augmented, mode="r")))
    f = kalman.new_filter(X, w, dynamic, sd)
    value = kalman.log_likelihood(f, y, *kalman.variances(log_var, raw, dynamic))
    assert value == pytest.approx(-np.log(diagonal[:-1]).sum() - diagonal[-1] ** 2 / 2, rel=1e-6)
    eta = W @ np.r_[raw[:p], u.ravel()]
    np.testing.assert_allclose(paths.predictor(X, dynamic, sd, u, log_var, raw), eta, rtol=1e-7)
    np.testing.assert_allclose(
        (paths.build_paths(dynamic, sd, u, log_var, raw) * X).sum(axis=1), eta, rtol=1e-7
    )
    rows = np.column_stack([y, X, X[:, dynamic] * np.cumsum(sd * u, axis=0)])
    G = gram(weighted_rows(X, y, w, dynamic, sd, u))[: rows.shape[1], : rows.shape[1]]
    np.testing.assert_allclose(np.tril(G), np.tril(rows.T * w @ rows), atol=1e-8)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(("T", "p", "seed", "wide"), [(7, 3, 1, 0), (6, 10, 2, 0), (7, 3, 3, 40)])
def test_ffbs(T, p, seed, wide, filtered):
    X, y, w, dynamic, sd, _, log_var, raw = problem(T, p, seed, wide)
    f, source, draws = kalman.new_filter(X, w, dynamic, sd), stream(), []
    for _ in range(20_000):
        if filtered:
            kalman.log_likelihood(f, y, *kalman.variances(log_var, raw, dynamic))
        u = paths.draw_paths(source, f, X, y, dynamic, sd, log_var, raw, filtered)
        draws.append(np.r_[raw[:p], u.ravel()])
    assert_standard_normal(np.array(draws), loadings(X, dynamic, sd, log_var, raw), y, w)


@pytest.mark.parametrize(("T", "p", "wide"), [(9, 3, 0), (5, 9, 0), (9, 3, 40)])
def test_joint_draw_of_the_coefficients(T, p, wide):
    X, y, w, dynamic, sd, u, log_var, raw = problem(T, p, 1, wide)
    X[:, 1] = X[:, 0]
    source, draws = stream(), []
    for _ in range(20_000):
        regression.draw_coefficients(source, X, y, w, dynamic, sd, u, log_var, raw, *HELD)
        draws.append(raw.copy())
    W = np.hstack([X, X[:, dynamic] * np.cumsum(sd * u, axis=0)]) * np.exp(log_var / 2)
    assert_standard_normal(np.array(draws), W, y, w)


@pytest.mark.parametrize("n", [2, 5, 19, 37])
def test_the_collapsed_scan_targets_each_variances_conditional(n):
    """With one variance free at a time, its conditional is a one-dimensional integral."""
    rng, source, law = np.random.default_rng(n), stream(), (0.5, 0.5, 0.0)
    W = rng.normal(size=(n + 4, n)) + rng.normal(size=(n + 4, 1))
    y, none = 2 * W[:, 0] + 3 * W[:, -1] + rng.normal(size=n + 4), np.zeros((n + 4, 0))
    G = gram(weighted_rows(W, y, np.ones(n + 4), np.arange(0), none, none))
    grid = np.linspace(-30, 15, 900)
    for j in (0, n - 1):
        log_var, draws = rng.normal(size=n), []
        v = np.tile(np.exp(log_var), (len(grid), 1))
        v[:, j] = np.exp(grid)
        log_f = dense_log_density(y, dense_covariance(W, v, 0 * v, np.ones(n + 4))) - np.log(
            np.cosh(grid / 2)
        )
        for _ in range(12_000):
            scan.redraw_scales(
                source, G, log_var, j, j + 1, law, np.zeros((3, 4)), 0.0, np.zeros(2)
            )
            draws.append(log_var[j])
        cdf = np.cumsum(np.exp(log_f - log_f.max()))
        result = stats.kstest(
            draws[::11], lambda x, cdf=cdf: np.interp(x, grid + 0.025, cdf / cdf[-1])
        )
        assert result.pvalue > 1e-5


@pytest.mark.parametrize(
    ("law", "tau_law"), [((0.3, 0.4), (0.4, 0.3)), ((1.0, np.inf), (np.inf, 2.0))]
)
def test_the_scan_and_its_move_on_tau_agree_with_importance_sampling(law, tau_law):
    def log_f(a, c, size):
        above, below = (np.log(rng.gamma(k, 1 / k, size)) if k < np.inf else 0 for k in (a, c))
        return above - below

    rng, source, n = np.random.default_rng(0), stream(), 5
    W = rng.normal(size=(8, n)) + 2 * rng.normal(size=(8, 1))
    y, none = W[:, 0] + rng.normal(size=8), np.zeros((8, 0))
    log_tau = log_f(*tau_law, (200_000, 1))
    prior = np.hstack([log_tau, log_tau + log_f(*law, (200_000, n))])
    prior = prior[prior[:, 1:].max(axis=1) < 17]  # beyond, the weight is negligible
    v = np.exp(prior[:, 1:])
    log_w = dense_log_density(y, dense_covariance(W, v, 0 * v, np.ones(8)))
    weight = np.exp(log_w - log_w.max()) / np.exp(log_w - log_w.max()).sum()
    expected = weight @ np.tanh(prior / 4)
    variance = weight**2 @ (np.tanh(prior / 4) - expected) ** 2
    G = gram(weighted_rows(W, y, np.ones(8), np.arange(0), none, none))
    hyperpriors, state, draws = np.zeros((3, 4)), np.zeros(n + 1), []
    hyperpriors[2] = LOG_F, *tau_law, 0.0
    for _ in range(40_000):
        state[0] = scan.redraw_scales(
            source, G, state[1:], 0, n, (*law, state[0]), hyperpriors, 2.5, np.zeros(2)
        )
        draws.append(np.tanh(state / 4))
    batches = np.reshape(draws, (100, -1, n + 1)).mean(axis=1)
    error = np.sqrt(variance + batches.var(axis=0) / 100)
    assert (abs(batches.mean(axis=0) - expected) < Z * error).all()


@given(st.integers(1, 12), st.integers(1, 20), st.integers(0, 1000))
def test_packing_the_included_columns_keeps_the_likelihood(T, p, seed):
    X, y, w, dynamic, sd, _, log_var, raw = problem(T, p, seed, 0)
    f, packed = (kalman.new_filter(X, w, dynamic, sd) for _ in range(2))
    (v, theta), held = kalman.variances(log_var, raw, dynamic), np.arange(p)
    for kept in np.random.default_rng(seed).random((4, 2, p)) < 0.4:
        some = v * kept[0], theta * kept[1]
        assert kalman.sparse_log_likelihood(f, packed, held, y, *some) == pytest.approx(
            kalman.log_likelihood(f, y, *some), rel=1e-9, abs=1e-9
        )


@given(st.integers(1, 12), st.integers(1, 20), st.integers(0, 1000))
def test_each_dates_precision_given_the_others(T, p, seed):
    X, y, w, dynamic, sd, _, log_var, raw = problem(T, p, seed, 0)
    f, seen = kalman.new_filter(X, w, dynamic, sd), w > 0
    kalman.log_likelihood(f, y, *kalman.variances(log_var, raw, dynamic))
    L = loadings(X, dynamic, sd, log_var, raw)[seen]
    precision = utilities.leave_one_out(f, p)[0]
    expected = np.diag(np.linalg.inv(L @ L.T + np.diag(1 / w[seen])))
    np.testing.assert_allclose(precision[seen], expected, rtol=1e-7)
    assert not precision[~seen].any()


def test_the_utilities_agree_with_rejection_sampling():
    X, _, w, dynamic, sd, _, log_var, raw = problem(7, 2, 1)
    L, seen, rng = loadings(X, dynamic, sd, log_var, raw), w > 0, np.random.default_rng(0)
    exact = rng.multivariate_normal(np.zeros(7), L @ L.T + np.diag(1 / (w + ~seen)), 400_000)
    y, source, draws = exact[0] * seen, stream(), []
    exact = exact[(exact * y >= 0).all(axis=1)][:, seen]
    for _ in range(20_000):
        utilities.draw_utilities_and_paths(source, X, y, w, dynamic, sd, log_var, raw, 3)
        draws.append(y[seen])
    for power in (1, 2):
        batches = (np.reshape(draws, (100, -1, 6)) ** power).mean(axis=1)
        error = np.sqrt(batches.var(axis=0) / 100 + (exact**power).var(axis=0) / len(exact))
        assert (abs(batches.mean(axis=0) - (exact**power).mean(axis=0)) < Z * error).all()


@given(st.integers(0, 100))
def test_public_filter_and_smoother(seed):
    rng, T = np.random.default_rng(seed), 8
    X, y, noise = rng.normal(size=(T, 3)), rng.normal(size=T), rng.uniform(0.5, 2, T)
    y[3] = np.nan
    theta, v, beta = np.array([0.3, 0.0, 0.0]), np.array([0.0, 2.0, 0.0]), rng.normal(size=3)
    options = {"theta": theta, "sigma2": noise, "beta": beta, "beta_variance": v}
    walk = np.minimum.outer(np.arange(T), np.arange(T)) + 2.0
    prior, H = (
        np.kron(walk, np.diag(theta)) + np.kron(np.ones((T, T)), np.diag(v)),
        linalg.block_diag(*X),
    )
    filtered, smoothed = tz.kalman.filter(y, X, **options), tz.kalman.smoother(y, X, **options)
    for result, t, last in ((filtered, 4, 4), (smoothed, 0, T), (smoothed, 3, T)):
        seen = ~np.isnan(y) & (np.arange(T) <= last)
        S = H[seen] @ prior @ H[seen].T + np.diag(noise[seen])
        gain = (prior @ H[seen].T @ np.linalg.inv(S))[3 * t : 3 * t + 3]
        np.testing.assert_allclose(result["mean"][t], beta + gain @ (y - X @ beta)[seen], atol=1e-9)
        covariance = (prior[3 * t : 3 * t + 3] - gain @ H[seen] @ prior)[:, 3 * t : 3 * t + 3]
        np.testing.assert_allclose(result["covariance"][t], covariance, atol=1e-9)
    assert tz.kalman.log_likelihood(y, X, **options) == pytest.approx(
        dense_log_density((y - X @ beta)[seen], S)
    )


def test_public_filter_names_bad_input():
    with pytest.raises(ValueError, match="theta"):
        tz.kalman.filter(np.ones(3), np.ones((3, 1)), theta=-1, sigma2=1)
    with pytest.raises(ValueError, match="lengths"):
        tz.kalman.filter(np.ones(4), np.ones((3, 1)), theta=1, sigma2=1)
