"""The filter, the smoother, FFBS and the regression draw against the dense joint Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import tvpzoo as tz
from tests.helpers import Z, dense_covariance, dense_log_density, stream
from tvpzoo.kernels import kalman, paths, regression
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.law import FIXED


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


@pytest.mark.parametrize(("T", "p", "seed", "wide"), [(7, 3, 1, 0), (5, 10, 2, 0), (7, 3, 3, 40)])
def test_ffbs(T, p, seed, wide):
    X, y, w, dynamic, sd, _, log_var, raw = problem(T, p, seed, wide)
    f, source, draws = kalman.new_filter(X, w, dynamic, sd), stream(), []
    for _ in range(20_000):
        u = paths.draw_paths(source, f, X, y, dynamic, sd, log_var, raw)
        draws.append(np.r_[raw[:p], u.ravel()])
    assert_standard_normal(np.array(draws), loadings(X, dynamic, sd, log_var, raw), y, w)


@pytest.mark.parametrize(("T", "p", "wide"), [(9, 3, 0), (5, 9, 0), (9, 3, 40)])
def test_joint_draw_of_the_coefficients(T, p, wide):
    X, y, w, dynamic, sd, u, log_var, raw = problem(T, p, 1, wide)
    X[:, 1] = X[:, 0]
    source, draws = stream(), []
    for _ in range(20_000):
        regression.draw_coefficients(
            source, X, y, w, dynamic, sd, u, log_var, raw, FIXED, FIXED, False
        )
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
    for j, split, laws in ((0, 1, (law, FIXED)), (n - 1, n - 1, (FIXED, law))):
        log_var, draws = rng.normal(size=n), []
        v = np.tile(np.exp(log_var), (len(grid), 1))
        v[:, j] = np.exp(grid)
        log_f = dense_log_density(y, dense_covariance(W, v, 0 * v, np.ones(n + 4))) - np.log(
            np.cosh(grid / 2)
        )
        for _ in range(12_000):
            regression.redraw_variances(source, G, log_var, n, split, *laws)
            draws.append(log_var[j])
        cdf = np.cumsum(np.exp(log_f - log_f.max()))
        result = stats.kstest(
            draws[::10], lambda x, cdf=cdf: np.interp(x, grid + 0.025, cdf / cdf[-1])
        )
        assert result.pvalue > 1e-5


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
