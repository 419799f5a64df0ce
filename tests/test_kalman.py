"""The filter, the smoother, FFBS and the regression draw against the dense joint Gaussian."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import tvpzoo as tz
from tests.helpers import Z, dense_covariance, dense_log_density, stream
from tvpzoo.kernels import kalman, paths, regression, scan, utilities
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.hyperpriors import TauPrior
from tvpzoo.kernels.law import FIXED, Law
from tvpzoo.kernels.records import NO_TREND, Problem, Stored, Walks, separate_walks
from tvpzoo.kernels.scan import ScaleMoves
from tvpzoo.kernels.workspace import new_filter

HELD = ScaleMoves(FIXED, TauPrior(), 0.0)


def static_gram(W, y):
    none = np.zeros((len(y), 0))
    return gram(
        weighted_rows(Problem(W, y, np.ones(len(y)), separate_walks(np.arange(0)), none), none)
    )


# Whether there is a trend, whether paths share their s, and the rows per date
PLAIN, TREND, SEASON, PANEL, ALL = KINDS = [(0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 0, 3), (1, 1, 2)]
kinds = st.sampled_from(KINDS)
one_row_per_date = st.sampled_from([PLAIN, TREND, SEASON, (1, 1, 1)])


def problem(T, p, seed, wide=0.0, kind=PLAIN):
    rng, (trend, season, per_date) = np.random.default_rng(seed), kind
    n = T * per_date
    X, y, w = rng.normal(size=(n, p)), rng.normal(size=n), rng.uniform(0.5, 3, n)
    w[T // 2] = 0.0
    dynamic = np.flatnonzero(rng.random(p) < (1.0 if seed % 2 else 0.6))
    d = len(dynamic)
    owner = (np.arange(d) + 2) // 3 if season else np.arange(d)
    slope = (0 if season else seed % d) if trend and d else NO_TREND
    log_var = np.r_[rng.normal(size=p) + wide, rng.normal(-2, 1, len(set(owner)))]
    sd, u = rng.uniform(0.5, 2, (T, d)), rng.normal(size=(T, d))
    return X, y, w, Walks(dynamic, owner, slope), sd, u, log_var, rng.normal(size=len(log_var))


def on_increments(X, walks, sd):
    """The effect of each u on each row, (row, date, path), where every s is one."""
    T = len(sd)
    summing = np.repeat(np.tri(T)[..., None], len(walks.dynamic), axis=2)
    if walks.trend != NO_TREND:
        summing[..., walks.trend] = np.tri(T) @ np.tri(T) / np.arange(1, T + 1)[:, None]
    return np.repeat(summing, len(X) // T, axis=0) * X[:, None, walks.dynamic] * sd


def loadings(X, walks, sd, log_var, raw):
    """y's mean as a linear function of (beta's raw, u), which are standard normal."""
    n, p = X.shape
    s = (np.exp(log_var[p:] / 2) * raw[p:])[walks.owner]
    on_u = (on_increments(X, walks, sd) * s).reshape(n, -1)
    return np.hstack([X * np.exp(log_var[:p] / 2), on_u])


def regressors_given_z(X, walks, sd, u):
    by_path = (on_increments(X, walks, sd) * u).sum(axis=1)
    return np.hstack([X, by_path @ np.eye(len(set(walks.owner)))[walks.owner]])


def assert_standard_normal(draws, W, y, w):
    """Draws of coefficients with a N(0, I) prior, whitened by their exact posterior."""
    n = W.shape[1]
    Q, R = np.linalg.qr(np.vstack([W * np.sqrt(w)[:, None], np.eye(n)]))
    white = draws @ R.T - Q.T @ np.r_[y * np.sqrt(w), np.zeros(n)]
    assert np.abs(white.mean(axis=0)).max() < Z / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(n)).max() < (Z + 0.5) * np.sqrt(2 / len(white))


@given(
    st.integers(3, 30),
    st.integers(1, 20),
    st.integers(0, 1000),
    st.sampled_from([0.0, 40.0]),
    kinds,
)
@settings(max_examples=150)
def test_likelihood_predictor_and_gram_matrix(T, p, seed, wide, kind):
    X, y, w, walks, sd, u, log_var, raw = problem(T, p, seed, wide, kind)
    W = loadings(X, walks, sd, log_var, raw)
    n = W.shape[1]
    augmented = np.block(
        [[W * np.sqrt(w)[:, None], (y * np.sqrt(w))[:, None]], [np.eye(n), np.zeros((n, 1))]]
    )
    diagonal = np.abs(np.diag(np.linalg.qr(augmented, mode="r")))
    f = new_filter(Problem(X, y, w, walks, sd))
    value = kalman.log_likelihood(f, y, *kalman.variances(Stored(log_var, raw), walks))
    assert value == pytest.approx(-np.log(diagonal[:-1]).sum() - diagonal[-1] ** 2 / 2, rel=1e-6)
    eta = W @ np.r_[raw[:p], u.ravel()]
    np.testing.assert_allclose(
        paths.predictor(X, walks, sd, u, Stored(log_var, raw)), eta, rtol=1e-7
    )
    beta_t = paths.build_paths(walks, sd, u, Stored(log_var, raw))
    if walks.trend != NO_TREND:
        j = walks.dynamic[walks.trend]
        beta_t[:, j] = beta_t[:, j].cumsum() / np.arange(1, T + 1)
    np.testing.assert_allclose((np.repeat(beta_t, kind[2], axis=0) * X).sum(axis=1), eta, rtol=1e-7)
    rows = np.column_stack([y, regressors_given_z(X, walks, sd, u)])
    G = gram(weighted_rows(Problem(X, y, w, walks, sd), u))[: rows.shape[1], : rows.shape[1]]
    np.testing.assert_allclose(np.tril(G), np.tril(rows.T * w @ rows), atol=1e-8)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(("T", "p", "seed", "wide"), [(7, 3, 1, 0), (6, 10, 2, 0), (7, 3, 3, 40)])
@pytest.mark.parametrize("kind", [PLAIN, TREND, ALL])
@pytest.mark.long
def test_ffbs(T, p, seed, wide, filtered, kind):
    X, y, w, walks, sd, _, log_var, raw = problem(T, p, seed, wide, kind)
    f, source, draws = new_filter(Problem(X, y, w, walks, sd)), stream(), []
    for _ in range(20_000):
        if filtered:
            kalman.log_likelihood(f, y, *kalman.variances(Stored(log_var, raw), walks))
        u = paths.draw_paths(source, f, Problem(X, y, w, walks, sd), Stored(log_var, raw), filtered)
        draws.append(np.r_[raw[:p], u.ravel()])
    assert_standard_normal(np.array(draws), loadings(X, walks, sd, log_var, raw), y, w)


@pytest.mark.parametrize(("T", "p", "wide"), [(9, 3, 0), (5, 9, 0), (9, 3, 40)])
@pytest.mark.parametrize("kind", [PLAIN, ALL])
def test_joint_draw_of_the_coefficients(T, p, wide, kind):
    X, y, w, walks, sd, u, log_var, raw = problem(T, p, 1, wide, kind)
    X[:, 1] = X[:, 0]
    source, data, draws = stream(), Problem(X, y, w, walks, sd), []
    for _ in range(20_000):
        regression.draw_coefficients(source, data, u, Stored(log_var, raw), HELD, HELD, False)
        draws.append(raw.copy())
    W = regressors_given_z(X, walks, sd, u) * np.exp(log_var / 2)
    assert_standard_normal(np.array(draws), W, y, w)


@pytest.mark.parametrize("n", [2, 5, 19, 37])
def test_the_collapsed_scan_targets_each_variances_conditional(n):
    """With one variance free at a time, its conditional is a one-dimensional integral."""
    rng, source = np.random.default_rng(n), stream()
    moves = ScaleMoves(Law(0.5, 0.5, 0.0), TauPrior(), 0.0)
    W = rng.normal(size=(n + 4, n)) + rng.normal(size=(n + 4, 1))
    y = 2 * W[:, 0] + 3 * W[:, -1] + rng.normal(size=n + 4)
    G = static_gram(W, y)
    grid = np.linspace(-30, 15, 900)
    for j in (0, n - 1):
        log_var, draws = rng.normal(size=n), []
        v = np.tile(np.exp(log_var), (len(grid), 1))
        v[:, j] = np.exp(grid)
        log_f = dense_log_density(y, dense_covariance(W, v, 0 * v, np.ones(n + 4))) - np.log(
            np.cosh(grid / 2)
        )
        for _ in range(12_000):
            scan.redraw_scales(source, G, log_var, j, j + 1, moves)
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
    y = W[:, 0] + rng.normal(size=8)
    log_tau = log_f(*tau_law, (200_000, 1))
    prior = np.hstack([log_tau, log_tau + log_f(*law, (200_000, n))])
    prior = prior[prior[:, 1:].max(axis=1) < 17]  # beyond, the weight is negligible
    v = np.exp(prior[:, 1:])
    log_w = dense_log_density(y, dense_covariance(W, v, 0 * v, np.ones(8)))
    weight = np.exp(log_w - log_w.max()) / np.exp(log_w - log_w.max()).sum()
    expected = weight @ np.tanh(prior / 4)
    variance = weight**2 @ (np.tanh(prior / 4) - expected) ** 2
    G, state, draws = static_gram(W, y), np.zeros(n + 1), []
    tau_prior = TauPrior(True, False, *tau_law)
    for _ in range(40_000):
        moves = ScaleMoves(Law(*law, state[0]), tau_prior, 2.5)
        state[0] = scan.redraw_scales(source, G, state[1:], 0, n, moves)
        draws.append(np.tanh(state / 4))
    batches = np.reshape(draws, (100, -1, n + 1)).mean(axis=1)
    error = np.sqrt(variance + batches.var(axis=0) / 100)
    assert (abs(batches.mean(axis=0) - expected) < Z * error).all()


@given(st.integers(1, 12), st.integers(1, 20), st.integers(0, 1000), kinds)
def test_packing_the_included_columns_keeps_the_likelihood(T, p, seed, kind):
    X, y, w, walks, sd, _, log_var, raw = problem(T, p, seed, 0, kind)
    f, packed = (new_filter(Problem(X, y, w, walks, sd)) for _ in range(2))
    (v, theta), held = kalman.variances(Stored(log_var, raw), walks), np.arange(p)
    for kept in np.random.default_rng(seed).random((4, 2, p)) < 0.4:
        some = v * kept[0], theta * kept[1]
        assert kalman.sparse_log_likelihood(f, packed, held, y, *some) == pytest.approx(
            kalman.log_likelihood(f, y, *some), rel=1e-9, abs=1e-9
        )


@given(st.integers(1, 12), st.integers(1, 20), st.integers(0, 1000), one_row_per_date)
def test_each_dates_precision_given_the_others(T, p, seed, kind):
    X, y, w, walks, sd, _, log_var, raw = problem(T, p, seed, 0, kind)
    f, seen = new_filter(Problem(X, y, w, walks, sd)), w > 0
    kalman.log_likelihood(f, y, *kalman.variances(Stored(log_var, raw), walks))
    L = loadings(X, walks, sd, log_var, raw)[seen]
    precision = utilities.leave_one_out(f)[0]
    expected = np.diag(np.linalg.inv(L @ L.T + np.diag(1 / w[seen])))
    np.testing.assert_allclose(precision[seen], expected, rtol=1e-7)
    assert not precision[~seen].any()


@pytest.mark.parametrize(("kind", "offset"), [(PLAIN, 0.0), (TREND, 0.8)])
def test_the_utilities_agree_with_rejection_sampling(kind, offset):
    X, _, w, walks, sd, _, log_var, raw = problem(7, 2, 1, kind=kind)
    L, seen, rng = loadings(X, walks, sd, log_var, raw), w > 0, np.random.default_rng(0)
    exact = rng.multivariate_normal(np.zeros(7), L @ L.T + np.diag(1 / (w + ~seen)), 400_000)
    y, source, draws = exact[0] * seen, stream(), []
    exact = exact[((exact + offset) * (y + offset) >= 0)[:, seen].all(axis=1)][:, seen]
    for _ in range(20_000):
        utilities.draw_utilities_and_paths(
            source, Problem(X, y, w, walks, sd), np.full(7, offset), Stored(log_var, raw), 3
        )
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


@given(st.integers(8, 14), st.integers(1, 5), st.integers(0, 999), st.sampled_from([0, 30]), kinds)
def test_the_last_dates_prediction_integrates_beta_out_however_wide(T, p, seed, wide, kind):
    X, y, w, walks, sd, _, log_var, raw = problem(T, p, seed, wide, kind)
    n = len(y) // T
    w[-n:] = 0.0
    W = loadings(X, walks, sd, log_var, raw)
    Q, R = np.linalg.qr(np.vstack([W * np.sqrt(w)[:, None], np.eye(W.shape[1])]))
    white = linalg.solve_triangular(R, W[-n:].T, trans="T").T
    mean, covariance, _ = kalman.predict_last(Problem(X, y, w, walks, sd), Stored(log_var, raw), n)
    np.testing.assert_allclose(mean, white @ Q[: len(y)].T @ (y * np.sqrt(w)), atol=1e-6)
    np.testing.assert_allclose(covariance, white @ white.T, rtol=1e-6, atol=1e-6)
