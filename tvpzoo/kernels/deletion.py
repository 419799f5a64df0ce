"""What all the other dates say of one date's outcomes, for every date in one pass (de Jong 1989).

    y_t = Z_t s_t + N(0, I),    s_t = F_t s_(t-1) + R_t (sd_t * u_t),    u_t ~ N(0, I)

Each of the T dates has k rows, and s has m entries. Let Q be the inverse of the covariance of all the
outcomes together, and Q_t its block for date t. Given the other dates, y_t is normal with the covariance
Q_t^-1, and exceeds its mean by Q_t^-1 (Q y)_t. The Kalman filter and the disturbance smoother give Q_t
and Q y at a cost of T k m^2, and invert no matrix.
"""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel


class Motion(NamedTuple):
    """The law of the state. F and R are given for the first dates, and the last of them then holds on."""

    initial: Floats  # (m,), the variances of s_0, whose entries are independent with the mean zero
    moving: Ints  # (n,), the entries of s outside of which F is the identity
    F: Floats  # (dates, n, n), among those
    R: Floats  # (dates, d, m), with a row for each increment
    sd: Floats  # (T, d)


@inlined
def _transform(F: Floats, moving: Ints, mean: Floats, P: Floats) -> None:
    """Replace a vector by F mean, and a symmetric matrix by F P F'."""
    n = len(moving)
    m = len(mean)
    if n == 0:
        return
    rows = np.zeros((n, m + 1))
    for i in range(n):
        for j in range(n):
            rows[i, m] += F[i, j] * mean[moving[j]]
            for b in range(m):
                rows[i, b] += F[i, j] * P[moving[j], b]
    for i in range(n):
        mean[moving[i]] = rows[i, m]
        for b in range(m):
            P[moving[i], b] = P[b, moving[i]] = rows[i, b]
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for b in range(n):
                total += rows[i, moving[b]] * F[j, b]
            P[moving[i], moving[j]] = P[moving[j], moving[i]] = total


@inlined
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def _product(P: Floats, z: Floats, out: Floats) -> None:
    """Write P z, for a symmetric P. The zeros in z cost nothing."""
    for b in range(len(z)):
        out[b] = 0.0
    for a in range(len(z)):
        if z[a] != 0.0:
            for b in range(len(z)):
                out[b] += z[a] * P[a, b]


@inlined
def _observe(mean: Floats, P: Floats, Pz: Floats, error: float, precision: float) -> None:
    """Condition a normal state on one outcome, given its error of prediction and that one's precision."""
    for a in range(len(mean)):
        mean[a] += Pz[a] * precision * error
        for b in range(len(mean)):
            P[a, b] -= Pz[a] * Pz[b] * precision


@kernel
def precision_blocks(Z: Floats, y: Floats, motion: Motion) -> tuple[Floats, Floats]:
    """Return Q y as (T, k), and each Q_t as (T, k, k). Z is (T, k, m), with zeros in an unobserved row."""
    T, k, m = Z.shape
    last = len(motion.F) - 1
    gain = np.empty((T, k, m))
    score = np.empty((T, k))
    Q = np.empty((T, k, k))
    mean = np.zeros(m)
    P = np.zeros((m, m))
    for a in range(m):
        P[a, a] = motion.initial[a]
    for t in range(T):
        _transform(motion.F[min(t, last)], motion.moving, mean, P)
        R = motion.R[min(t, last)]
        for j in range(len(R)):
            for a in range(m):
                if R[j, a] != 0.0:
                    for b in range(m):
                        P[a, b] += R[j, a] * R[j, b] * motion.sd[t, j] ** 2
        for i in range(k):
            _product(P, Z[t, i], gain[t, i])
            Q[t, i, i] = precision = 1.0 / (1.0 + _dot(Z[t, i], gain[t, i]))
            error = y[t, i] - _dot(Z[t, i], mean)
            score[t, i] = error * precision
            _observe(mean, P, gain[t, i], error, precision)
            for a in range(m):
                gain[t, i, a] *= precision
    # Backwards, r is the gradient of the later rows' log density in the state, and N its variance.
    r = np.zeros(m)
    N = np.zeros((m, m))
    Ng = np.empty(m)
    shared = np.empty((k, m))  # the covariance of r with each entry of the date's Q y
    for t in range(T - 1, -1, -1):
        for i in range(k - 1, -1, -1):
            z = Z[t, i]
            _product(N, gain[t, i], Ng)
            score[t, i] -= _dot(gain[t, i], r)
            Q[t, i, i] += _dot(gain[t, i], Ng)
            for j in range(i + 1, k):
                Q[t, i, j] = Q[t, j, i] = -_dot(gain[t, i], shared[j])
                for a in range(m):
                    shared[j, a] += z[a] * Q[t, i, j]
            for a in range(m):
                r[a] += z[a] * score[t, i]
                shared[i, a] = z[a] * Q[t, i, i] - Ng[a]
                Ng[a] -= 0.5 * z[a] * Q[t, i, i]
            for a in range(m):
                for b in range(m):
                    N[a, b] -= z[a] * Ng[b] + Ng[a] * z[b]
        _transform(motion.F[min(t, last)].T.copy(), motion.moving, r, N)
    return score, Q


@kernel
def predict_in_turn(
    loadings: Floats, y: Floats, w: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of each row's predictor, given the earlier rows of its own date.

    At date t, y_t = loadings_t x + N(0, 1 / w_t) with x ~ N(mean_t, covariance_t). y, w and the results
    are (T, n), and the loadings (T, n, k).
    """
    T, n, k = loadings.shape
    centre = np.empty((T, n))
    variance = np.empty((T, n))
    Pz = np.empty(k)
    for t in range(T):
        x = mean[t].copy()
        P = covariance[t].copy()
        for i in range(n):
            _product(P, loadings[t, i], Pz)
            centre[t, i] = _dot(loadings[t, i], x)
            variance[t, i] = max(_dot(loadings[t, i], Pz), 0.0)
            precision = w[t, i] / (1.0 + w[t, i] * variance[t, i])
            _observe(x, P, Pz, y[t, i] - centre[t, i], precision)
    return centre, variance
