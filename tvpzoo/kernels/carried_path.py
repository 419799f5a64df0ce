"""The log variances h at several values of phi and sigma2, with their standardised noise held.

Given h those two can only creep, and given its innovations they can too wherever the data say much.
Between the two forms lies h = m + L eps, where N(m, L L') approximates the conditional of h at each phi
and sigma2. With eps held, h changes about as its posterior does, so the parameters move almost as if it
were integrated out. The approximation decides only how far they get, since each path is weighed by the
exact likelihood. See "Stochastic volatility" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp, vector_log
from tvpzoo.kernels.latent_path import GaussianTerms
from tvpzoo.kernels.simd import LANES, add, divide, fma, load, mul, root, splat, store

CANDIDATES = LANES  # a recursion over the dates takes no longer for a vector of them than for one
_NEIGHBOURS = 2.0  # how many rows those on each side count for, in the rough variance of a date
_DATES_PER_LOG = 16  # a product over so many stays within a float


class Squares(NamedTuple):
    """Each date's number of residuals and their sum of squares, both (T,).

    The log likelihood of h_t is -(rows_t h_t + total_t exp(-h_t)) / 2.
    """

    rows: Floats
    total: Floats


@kernel
def squares_by_date(residual: Floats, observed: Floats, date: Ints, T: int) -> Squares:
    """Sum the observed residuals' squares. `date` is empty where there is one residual per date."""
    out = Squares(np.zeros(T), np.zeros(T))
    for i in range(len(residual)):
        if observed[i] > 0.0:
            t = date[i] if len(date) else i
            out.rows[t] += 1.0
            out.total[t] += residual[i] * residual[i]
    return out


@kernel
def approximate(squares: Squares) -> GaussianTerms:
    """Expand each date's log likelihood to second order, about the log of a moving mean of the squares.

    That point depends on the residuals alone. Were it the present h, the move would not be reversible.
    """
    rows, total = squares
    T = len(rows)
    weight = np.empty(T)
    summed = np.empty(T)
    keep = np.empty(T)
    for t in range(T):
        keep[t] = _NEIGHBOURS / (_NEIGHBOURS + rows[t])
    n = s = 0.0
    for t in range(T):
        n, s = keep[t] * n + rows[t], keep[t] * s + total[t]
        weight[t], summed[t] = n, s
    n = s = 0.0
    for t in range(T - 1, -1, -1):
        weight[t] += keep[t] * n
        summed[t] += keep[t] * s
        n, s = keep[t] * n + rows[t], keep[t] * s + total[t]
    precision = np.empty(T)
    linear = np.empty(T)
    for t in range(T):
        variance = max(summed[t], 1e-200) / max(weight[t], 1.0)
        precision[t] = 0.5 * total[t] / variance
        linear[t] = precision[t] * (1.0 + vector_log(variance)) - 0.5 * rows[t]
    return GaussianTerms(precision, linear)


@inlined
def _condition(terms: GaussianTerms, mu: float, phi: Floats, sigma2: Floats, law: Floats) -> Floats:
    """Run `latent_path.condition` for every candidate, into the intercepts, slopes and sds of `law`.

    Returns the log of the Jacobian of h in eps, times the constant of the prior of h.
    """
    T = len(terms.linear)
    size = T * CANDIDATES
    persistence = load(phi, 0)
    shock = divide(splat(1.0), load(sigma2, 0))
    scratch = np.empty(CANDIDATES)
    value = np.empty(CANDIDATES)
    for k in range(CANDIDATES):
        scratch[k] = (1.0 - phi[k]) * (1.0 + phi[k])
        value[k] = 0.5 * math.log(scratch[k])
    own = mul(shock, load(scratch, 0))
    carried = splat(0.0)
    product = splat(1.0)
    for t in range(T):
        link = shock if t < T - 1 else splat(0.0)
        pull = mul(persistence, link)
        own = add(own, splat(terms.precision[t]))
        variance = divide(splat(1.0), fma(persistence, pull, own))
        intercept = mul(add(splat(terms.linear[t] - terms.precision[t] * mu), carried), variance)
        store(law, t * CANDIDATES, intercept)
        store(law, size + t * CANDIDATES, mul(pull, variance))
        store(law, 2 * size + t * CANDIDATES, root(variance))
        own = mul(mul(link, own), variance)
        carried = mul(pull, intercept)
        product = mul(product, mul(variance, shock))
        if (t + 1) % _DATES_PER_LOG == 0 or t == T - 1:
            store(scratch, 0, product)
            product = splat(1.0)
            for k in range(CANDIDATES):
                value[k] += 0.5 * vector_log(scratch[k])
    return value


@kernel
def carry(
    squares: Squares, h: Floats, mu: float, phi: Floats, sigma2: Floats, present: int
) -> tuple[Floats, Floats]:
    """Return the path h - mu of each candidate, (T, CANDIDATES), and the log density of its eps and the data.

    phi and sigma2 have an entry for each candidate, and h belongs to the one that is `present`.
    """
    T = len(h)
    size = T * CANDIDATES
    law = np.empty(3 * size)
    value = _condition(approximate(squares), mu, phi, sigma2, law)
    against = mul(load(phi, 0), splat(-1.0))
    later = innovations = level = splat(0.0)
    for t in range(T - 1, -1, -1):  # each path takes the place of its intercepts
        at = t * CANDIDATES
        after = h[t + 1] - mu if t < T - 1 else 0.0
        eps = h[t] - mu - law[at + present] - law[size + at + present] * after
        eps /= law[2 * size + at + present]
        fresh = fma(load(law, 2 * size + at), splat(eps), load(law, at))
        now = fma(load(law, size + at), later, fresh)
        store(law, at, now)
        if t < T - 1:
            innovation = fma(against, now, later)
            innovations = fma(innovation, innovation, innovations)
        level = fma(now, splat(squares.rows[t]), level)
        later = now
    precision = np.empty(size)
    for at in range(size):
        precision[at] = vector_exp(-mu - law[at])
    for t in range(T):
        level = fma(load(precision, t * CANDIDATES), splat(squares.total[t]), level)
    sums = np.empty(2 * CANDIDATES)
    store(sums, 0, innovations)
    store(sums, CANDIDATES, level)
    for k in range(CANDIDATES):
        first = (1.0 - phi[k]) * (1.0 + phi[k]) * law[k] ** 2
        value[k] -= 0.5 * ((first + sums[k]) / sigma2[k] + sums[CANDIDATES + k])
    return law[:size].reshape(T, CANDIDATES), value
