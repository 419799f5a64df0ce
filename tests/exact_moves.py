"""Checks of single kernels, in corners that draws from the prior seldom reach."""

import itertools

import numpy as np
from pymc.step_methods.compound import flatten_steps
from scipy import linalg, special, stats

import tvpzoo as tz
from tests.helpers import Z, stream
from tvpzoo.kernels import (
    candidates,
    carried_path,
    drift_moves,
    log_chi2,
    noise_moves,
    utilities,
    volatility,
)
from tvpzoo.kernels.latent_path import GaussianTerms
from tvpzoo.kernels.law import Law
from tvpzoo.kernels.records import Problem, Stored, new_tally, separate_walks
from tvpzoo.kernels.volatility import Autoregression, VolatilityPrior
from tvpzoo.kernels.workspace import new_filter
from tvpzoo.sampling.assemble import build_parts


def assert_centred(changes):
    """Independent rows, whose columns all have the mean zero."""
    z = np.abs(changes.mean(axis=0)) / (changes.std(axis=0) / np.sqrt(len(changes)) + 1e-12)
    assert z.max() < Z, f"column {z.argmax()} is {z.max():.1f} standard errors off"


def assert_exchangeable(before, after):
    """A reversible move from its target: as many pairs go from A to B as from B to A."""
    edges = np.quantile(before, [0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97])
    old = 1.0 * (before[:, None] < edges)
    new = 1.0 * (after[:, None] < edges)
    flow = old[:, :, None] * new[:, None, :] - new[:, :, None] * old[:, None, :]
    assert_centred(np.hstack([new - old, flow.reshape(len(old), -1)]))


def resample(rng, log_weight, size):
    weight = np.exp(log_weight - log_weight.max())
    assert weight.sum() ** 2 / (weight @ weight) > 10 * size, "too few useful draws"
    return rng.choice(len(weight), size, p=weight / weight.sum())


def volatility_with_an_outlier(n=3000):
    """The mixture's right tail is normal and the true one is not, so a residual of 7 sd shows it.

    Chains start from the posterior, by importance sampling, and must keep its means.
    """
    rng, source, size = np.random.default_rng(0), stream(), 1_000_000
    residual, phi, sigma2 = np.array([7.0, 0.5]), 0.5, 0.004
    prior = VolatilityPrior(True, 0.0, 0.015, False, 1.0, 1.0, False, 0.5, 0.5)
    mu = rng.normal(0.25, 0.15, size)
    first = rng.normal(0.0, np.sqrt(sigma2 / (1 - phi**2)), size)
    h = mu[:, None] + np.column_stack([first, rng.normal(phi * first, np.sqrt(sigma2))])
    log_weight = stats.norm.logpdf(residual, 0.0, np.exp(h / 2)).sum(axis=1)
    log_weight += stats.norm.logpdf(mu, 0.0, np.sqrt(0.015)) - stats.norm.logpdf(mu, 0.25, 0.15)
    changes = []
    for i in resample(rng, log_weight, n):
        new, ar = h[i].copy(), Autoregression(mu[i], phi, sigma2)
        for _ in range(3):
            new, ar, _ = volatility.draw_volatility(
                source, residual, np.ones(2), np.arange(0), new, ar, prior, True
            )
        changes.append([*(new - h[i]), ar.mu - mu[i], (new[0] - ar.mu) - first[i]])
    assert_centred(np.array(changes))


def mirrored_components(n=40_000):
    """Started from their conditional, by SciPy, (before, after) must be exchangeable."""
    rng, x = np.random.default_rng(0), -1.5
    weight = log_chi2.PROBABILITY * stats.norm.pdf(x, log_chi2.MEAN, np.sqrt(log_chi2.VARIANCE))
    before = rng.choice(len(weight), n, p=weight / weight.sum())
    cumulative = np.repeat(weight.cumsum()[:, None], n, axis=1)
    after = log_chi2.mirror_components(stream(), cumulative, before)
    assert_exchangeable(before, after)
    assert np.corrcoef(before, after)[0, 1] < -0.5


def relaxed_path(n=5000):
    """Started from the dense Gaussian model's posterior, it stays there."""
    rng, source, ar = np.random.default_rng(0), stream(), Autoregression(0.5, 0.8, 0.7)
    precision, y = np.array([4.0, 0.5, 2.0]), np.array([2.5, -1.0, 3.0])
    prior = ar.sigma2 * linalg.toeplitz(ar.phi ** np.arange(3)) / (1 - ar.phi**2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(precision))
    mean = ar.mu + covariance @ (precision * (y - ar.mu))
    changes = []
    for h in rng.multivariate_normal(mean, covariance, n):
        new = volatility.propose_path(source, h, GaussianTerms(precision, precision * y), ar, -0.8)
        products = np.outer(new - mean, new - mean) - np.outer(h - mean, h - mean)
        changes.append([*(new - h), *products.ravel()])
    assert_centred(np.array(changes))


def carried_densities():
    """Each candidate's path and weight, from the dense Gaussian and SciPy's densities."""
    rng, T, mu, present = np.random.default_rng(0), 37, -0.4, 5
    date = np.sort(rng.integers(T, size=60))  # some dates have several rows, and some none
    residual, observed = rng.standard_t(3, 60), 1.0 * (rng.random(60) < 0.9)
    phi, sigma2 = rng.uniform(-0.5, 0.99, 8), rng.lognormal(-2.0, 1.0, 8)
    h = rng.normal(size=T)
    squares = carried_path.squares_by_date(residual, observed, date, T)
    terms = carried_path.approximate(squares)
    paths, weights = carried_path.carry(squares, h, mu, phi, sigma2, present)

    priors = [
        s * linalg.toeplitz(r ** np.arange(T)) / (1 - r**2)
        for r, s in zip(phi, sigma2, strict=True)
    ]
    precisions = [np.linalg.inv(each) + np.diag(terms.precision) for each in priors]
    means = [np.linalg.solve(each, terms.linear - terms.precision * mu) for each in precisions]
    roots = [linalg.cholesky(each) for each in precisions]
    noise = roots[present] @ (h - mu - means[present])
    expected = []
    for k in range(8):
        path = means[k] + np.linalg.solve(roots[k], noise)
        np.testing.assert_allclose(paths[:, k], path, atol=1e-9)
        data = observed @ stats.norm.logpdf(residual, 0.0, np.exp((mu + path[date]) / 2))
        jacobian = -np.log(np.diag(roots[k])).sum()
        expected.append(data + stats.multivariate_normal.logpdf(path, cov=priors[k]) + jacobian)
    gap = np.ptp(weights - expected)
    assert gap < 1e-7, f"a log weight is {gap:.2g} off"


def carried_parameters(mirror, n=6000):
    """Started from the posterior of five dates, by importance sampling, the move stays there."""
    rng, source, size, mu = np.random.default_rng(0), stream(), 600_000, 0.2
    residual = np.array([2.5, 3.0, 0.3, 0.2, 1.0])
    prior = VolatilityPrior(False, 0.0, 1.0, True, 3.0, 1.5, True, 1.0, 1.0)
    phi, sigma2 = 2 * rng.beta(3.0, 1.5, size) - 1, rng.gamma(1.0, size=size)
    h = rng.normal(size=(size, 5)) * np.sqrt(sigma2)[:, None]
    h[:, 0] /= np.sqrt(1 - phi**2)
    for t in range(1, 5):
        h[:, t] += phi * h[:, t - 1]
    h = mu + h.clip(-50, 50)
    squares = carried_path.Squares(np.ones(5), residual**2)
    changes = []
    for i in resample(rng, stats.norm.logpdf(residual, 0.0, np.exp(h / 2)).sum(axis=1), n):
        old = new = h[i], Autoregression(mu, phi[i], sigma2[i])
        for _ in range(2):
            new = volatility.move_with_path(source, squares, *new, prior, mirror)
        before, after = (np.append(path, [ar.phi, np.log(ar.sigma2)]) for path, ar in (old, new))
        changes.append([*(after - before), *(after**2 - before**2)])
    assert np.mean(np.array(changes)[:, 6] != 0.0) > 0.5
    assert_centred(np.array(changes))


def swaps_among_unlike_rivals(n=3000):
    """Swaps alone permute three drifts. Each order must keep its probability under the dense Gaussian.

    Two regressors are nearly the same, so the third picks either of them far more often than they pick it.
    """
    rng, source, T = np.random.default_rng(0), stream(), 6
    X = np.column_stack([np.ones(T), 1 + 0.1 * rng.normal(size=T), (-1.0) ** np.arange(T)])
    X /= np.linalg.norm(X, axis=0)  # so that all are equally visible
    y = 3.0 * rng.normal(size=T)
    problem = Problem(X, y, np.ones(T), separate_walks(np.arange(3)), np.ones((T, 3)))
    orders = np.array(list(itertools.permutations([60.0, 12.0, 0.1])))
    walk = 1.0 + np.minimum.outer(np.arange(T), np.arange(T))
    covariances = [np.eye(T) + X @ X.T + walk * ((X * theta) @ X.T) for theta in orders]
    chance = special.softmax(
        [stats.multivariate_normal.logpdf(y, cov=each) for each in covariances]
    )
    plan, law = drift_moves.DriftMoves(6, 1.0, False), Law(0.5, 0.5, 0.0)
    changes = []
    for start in orders[rng.choice(len(orders), n, p=chance)]:
        stored = Stored(np.log(np.append(np.ones(3), start)), np.ones(6))
        drift_moves.move_drift(
            source, new_filter(problem), problem, stored, law, plan, new_tally(2)
        )
        changes.append(stored.log_var[3:] - np.log(start))
    assert np.mean(np.abs(np.array(changes)[:, 2]) > 0.1) > 0.05
    assert_centred(np.array(changes))


def skipped_rescales(n=3000):
    """One path, which the data may or may not see clearly, started from its posterior by quadrature."""
    rng, source, y = np.random.default_rng(0), stream(), np.array([1.0, -2.0, 1.5])
    problem = Problem(np.ones((3, 1)), y, np.ones(3), separate_walks(np.arange(1)), np.ones((3, 1)))
    grid = np.linspace(-25.0, 15.0, 2001)
    walk = 1.0 + np.minimum.outer(np.arange(3), np.arange(3))
    density = [
        stats.multivariate_normal.logpdf(y, cov=np.eye(3) + 1 + t * walk) for t in np.exp(grid)
    ]
    density += stats.f.logpdf(np.exp(grid - 6.0), 1, 1) + grid
    plan, law = drift_moves.DriftMoves(24, 0.0, False, 16.0), Law(0.5, 0.5, 6.0)
    changes = []
    for start in rng.choice(grid, n, p=special.softmax(density)):
        stored = Stored(np.array([0.0, start]), np.ones(2))
        drift_moves.move_drift(
            source, new_filter(problem), problem, stored, law, plan, new_tally(2)
        )
        end = stored.log_var[1]
        changes.append([end - start, np.tanh(end - 2.0) - np.tanh(start - 2.0)])
    assert_centred(np.array(changes))


def one_local_scale(mirror, n=20_000):
    """The data ask for a variance far in the prior's tail, which few candidates reach.

    Started from its conditional, by quadrature, the pair (before, after) must be exchangeable.
    """
    rng, source, law = np.random.default_rng(0), stream(), Law(0.3, 1.5, 0.0)
    data = candidates.Evidence(1.0, 4.0, 100.0)
    grid = np.linspace(-40.0, 20.0, 6_000_000)
    log_f = stats.f.logpdf(np.exp(grid), 0.6, 3.0) + grid
    log_f += stats.norm.logpdf(4.0, 0.0, np.sqrt(1.0 + np.exp(grid)))
    before, scratch = grid[resample(rng, log_f, n)], candidates.new_scratch()
    after = np.empty(n)
    for i in range(n):
        drawn = candidates.draw_candidates(source, before[i : i + 1], law, law)
        after[i] = candidates.pick(source, drawn, 0, data, mirror, scratch)[0]
    assert_exchangeable(before, after)


def one_utility(n=20_000):
    """Just far enough from the cut to be over-relaxed, so that many proposals cross it."""
    source, mean = stream(), 1.05
    before = stats.truncnorm.rvs(-mean, np.inf, mean, size=n, random_state=1)
    after = np.array([utilities.move_utility(source, y, mean, 1.0) for y in before])
    assert_exchangeable(before, after)


def noise_proposals_hold_the_innovations():
    """That is what gives them a Jacobian of one in the parameters alone."""

    def innovations(h, ar):
        x = (h - ar.mu) / np.sqrt(ar.sigma2)
        return np.r_[x[0] * np.sqrt(1 - ar.phi**2), x[1:] - ar.phi * x[:-1]]

    source, prior = stream(), VolatilityPrior(True, 0.0, 1.0, True, 2.0, 1.0, True, 0.5, 0.5)
    old = noise_moves.LogVariances(np.array([0.3, -1.0, 2.0, 0.5]), Autoregression(0.1, 0.7, 0.4))
    for kind in (noise_moves.LEVEL, noise_moves.AMPLITUDE, noise_moves.PERSISTENCE):
        new = noise_moves.propose_volatility(source, kind, old, prior)
        gap = np.abs(innovations(*new) - innovations(*old)).max()
        assert new.ar != old.ar and gap < 1e-12, f"an innovation is {gap:.1e} off"


def fractional_paths(n=1500):
    """z given (beta, s), against importance sampling with the slab as a normal density."""
    rng, b, beta, s = np.random.default_rng(0), 0.4, 0.3, 0.3
    x, y = np.array([1.0, -0.5, 2.0, 1.0]), np.array([1.5, 0.5, -2.0, 1.0])
    family = tz.families.Gaussian(sigma2=1.0)
    (part,) = build_parts(
        tz.models.spike_slab(y, x[:, None], slab="fractional", b=b, family=family)
    )
    (step,) = [step for step in flatten_steps(part.step) if step.name == "fractional_paths"]
    point = part.start(rng, 0, 0)
    point |= {key: np.ones_like(point[key]) for key in ("delta", "gamma")}
    point |= {"beta_raw": np.array([beta]), "theta_raw": np.array([s])}

    def regression(u):
        z = np.cumsum(u * np.sqrt([2.0, 1.0, 1.0, 1.0]), axis=1)
        W = np.stack([np.broadcast_to(x, z.shape), x * z], axis=-1)
        return W, W.transpose(0, 2, 1) @ W

    u = rng.normal(size=(200_000, 4))
    W, gram = regression(u)
    gap = [beta, s] - np.linalg.solve(gram, (y @ W)[..., None])[..., 0]
    log_slab = np.linalg.slogdet(gram)[1] / 2 - b * np.einsum("ni,nij,nj->n", gap, gram, gap) / 2
    log_rest = -(1 - b) * ((y - W @ [beta, s]) ** 2).sum(axis=1) / 2
    before = u[resample(rng, log_slab + log_rest, n)]
    after = before.copy()
    for row in after:
        point["z_step"] = row[:, None].copy()
        step.update(point)
        row[:] = point["z_step"][:, 0]
    log_dets = [np.linalg.slogdet(regression(each)[1])[1] for each in (before, after)]
    assert_centred(np.column_stack([after - before, log_dets[1] - log_dets[0]]))
