"""The Kalman filter, smoother and likelihood of a TVP regression at known variances.

The model is y_t = x_t beta_t + N(0, sigma2_t) and beta_t = beta_(t-1) + N(0, diag(theta)), with
beta_0 ~ N(beta, diag(theta + beta_variance)) one date before the first row.

A diffuse beta_variance would cancel every digit of a covariance filter. So the filter runs as if the
initial level were known, and carries each mean's dependence on b, the level in units of its prior sd.
b is then found by an orthogonal least-squares update (de Jong 1991).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

__all__ = ["filter", "log_likelihood", "smoother"]


def _broadcast(name: str, value: ArrayLike, n: int, least: float = -np.inf) -> np.ndarray:
    values = np.asarray(value, dtype=float)
    if values.shape not in ((), (n,)) or not (np.isfinite(values) & (values >= least)).all():
        rule = (
            ""
            if least == -np.inf
            else " that is positive"
            if least > 0
            else " that is not negative"
        )
        raise ValueError(f"{name} must be a finite number{rule}, or {n} of them, not {value!r}.")
    return values + np.zeros(n)


class _Pass(NamedTuple):
    """One pass of the filter, with the starting values b left open.

    Given b, beta_t is N(means[t] @ (b, 1), covariances[t]). `factors[t]` is b's posterior.
    """

    labels: xr.Dataset
    drift: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    factors: np.ndarray


def _rotate_into(R: np.ndarray, row: np.ndarray) -> float:
    """Add a row to a triangular factor in place, and return its residual.

    Givens rotations keep the digits of a small row beside a huge one, which Householder's do not.
    """
    for j in range(len(R)):
        length = np.hypot(R[j, j], row[j])
        cosine = R[j, j] / length
        sine = row[j] / length
        R[j, j:], row[j:] = cosine * R[j, j:] + sine * row[j:], cosine * row[j:] - sine * R[j, j:]
    return float(row[-1])


def _forward(
    y: ArrayLike,
    X: ArrayLike,
    theta: ArrayLike,
    sigma2: ArrayLike,
    beta: ArrayLike,
    beta_variance: ArrayLike,
) -> _Pass:
    frame = pd.DataFrame(X)
    values = np.asarray(y, dtype=float)
    rows = frame.to_numpy(dtype=float)
    (T, p) = frame.shape
    if values.shape != (T,):
        raise ValueError(
            f"y has the shape {values.shape}, but X has {T} rows. Their lengths must match."
        )
    for t in np.flatnonzero(~np.isfinite(rows).all(axis=1) | np.isinf(values))[:1]:
        raise ValueError(
            f"X or y is not finite at {frame.index[t]}. Only y may be missing, as NaN."
        )
    drift = np.diag(_broadcast("theta", theta, p, 0.0))
    noise = _broadcast("sigma2", sigma2, T, 1e-300)
    prior_sd = np.sqrt(_broadcast("beta_variance", beta_variance, p, 0.0))
    M = np.column_stack([np.diag(prior_sd), _broadcast("beta", beta, p)])
    P = drift
    R = np.eye(p, p + 1)  # R @ (b, 1) is standard normal
    means = np.empty((T, p, p + 1))
    covariances = np.empty((T, p, p))
    factors = np.empty((T, p, p + 1))
    forecast = np.empty(T)
    variance = np.empty(T)
    log_density = np.zeros(T)
    for t, x in enumerate(rows):
        P = P + drift
        gain = P @ x
        predictor = x @ M
        given_b = max(x @ gain, 0.0) + noise[t]
        spread = solve_triangular(R[:, :p], predictor[:p], trans="T")
        forecast[t] = predictor[p] - spread @ R[:, p]
        variance[t] = given_b + spread @ spread
        if not np.isnan(values[t]):
            error = np.append(np.zeros(p), values[t]) - predictor
            left = _rotate_into(R, error / np.sqrt(given_b))
            log_density[t] = -0.5 * (np.log(2.0 * np.pi * variance[t]) + left**2)
            M = M + np.outer(gain, error) / given_b
            P = P - np.outer(gain, gain) / given_b
        means[t] = M
        covariances[t] = P
        factors[t] = R
    by_date = {"forecast": forecast, "forecast_variance": variance, "log_likelihood": log_density}
    time = y.index if isinstance(y, pd.Series) else frame.index
    coords = {"time": time.rename(None), "coef": list(frame.columns), "other": list(frame.columns)}
    labels = xr.Dataset({name: ("time", v) for name, v in by_date.items()}, coords)
    return _Pass(labels, drift, means, covariances, factors)


def _with_state(found: _Pass) -> xr.Dataset:
    """Integrate b out of each date's state."""
    mean = found.means[..., -1].copy()
    covariance = found.covariances.copy()
    for t, (M, R) in enumerate(zip(found.means, found.factors, strict=True)):
        root = solve_triangular(R[:, :-1], M[:, :-1].T, trans="T").T
        mean[t] -= root @ R[:, -1]
        covariance[t] += root @ root.T
    sd = np.sqrt(np.maximum(np.einsum("tjj->tj", covariance), 0.0))
    dims = ("time", "coef")
    return found.labels.assign(
        mean=(dims, mean), sd=(dims, sd), covariance=((*dims, "other"), covariance)
    )


def filter(
    y: ArrayLike,
    X: ArrayLike,
    *,
    theta: ArrayLike,
    sigma2: ArrayLike,
    beta: ArrayLike = 0.0,
    beta_variance: ArrayLike = 0.0,
) -> xr.Dataset:
    """The distribution of beta_t given the rows up to t.

    Parameters
    ----------
    y : array of shape (T,)
        NaN where missing.
    X : array of shape (T, p)
        The regressors. A frame's labels are kept.
    theta : float or array of shape (p,)
        The drift variances, which may be zero.
    sigma2 : float or array of shape (T,)
        The error variance.
    beta, beta_variance : float or array of shape (p,)
        The prior mean and variance of the initial level, which by default is known to be zero.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``sd`` (time, coef) and ``covariance`` (time, coef, other) of beta_t. By date,
        the one-step ``forecast`` of y, its ``forecast_variance``, and the ``log_likelihood``, which
        is zero where y is missing.

    Examples
    --------
    >>> y = tz.datasets.us_macro()["inf"]
    >>> found = tz.kalman.filter(y, np.ones((len(y), 1)), theta=0.5, sigma2=3.0, beta_variance=10.0)
    """
    return _with_state(_forward(y, X, theta, sigma2, beta, beta_variance))


def smoother(
    y: ArrayLike,
    X: ArrayLike,
    *,
    theta: ArrayLike,
    sigma2: ArrayLike,
    beta: ArrayLike = 0.0,
    beta_variance: ArrayLike = 0.0,
) -> xr.Dataset:
    """The distribution of beta_t given all rows.

    Parameters
    ----------
    y, X, theta, sigma2, beta, beta_variance
        As for `filter`.

    Returns
    -------
    xarray.Dataset
        As for `filter`, with the smoothed ``mean``, ``sd`` and ``covariance``.

    Examples
    --------
    >>> y = tz.datasets.us_macro()["inf"]
    >>> found = tz.kalman.smoother(y, np.ones((len(y), 1)), theta=0.5, sigma2=3.0, beta_variance=10.0)
    """
    found = _forward(y, X, theta, sigma2, beta, beta_variance)
    mean = found.means
    covariance = found.covariances
    drift = found.drift
    found.factors[:] = found.factors[-1]
    for t in range(len(mean) - 2, -1, -1):  # Rauch, Tung and Striebel
        ahead = covariance[t] + drift
        # In units of each sd, so that the pseudo-inverse drops only what is exactly known.
        scale = np.sqrt(np.where(np.diag(ahead) > 0.0, np.diag(ahead), 1.0))
        inverse = np.linalg.pinv(ahead / np.outer(scale, scale), hermitian=True) / np.outer(
            scale, scale
        )
        back = np.eye(len(drift)) - drift @ inverse
        mean[t] += back @ (mean[t + 1] - mean[t])
        covariance[t] = back @ drift + back @ covariance[t + 1] @ back.T
    return _with_state(found)


def log_likelihood(
    y: ArrayLike,
    X: ArrayLike,
    *,
    theta: ArrayLike,
    sigma2: ArrayLike,
    beta: ArrayLike = 0.0,
    beta_variance: ArrayLike = 0.0,
) -> float:
    """log p(y), with the states integrated out.

    Parameters
    ----------
    y, X, theta, sigma2, beta, beta_variance
        As for `filter`.

    Returns
    -------
    float

    Examples
    --------
    >>> y = tz.datasets.us_macro()["inf"]
    >>> found = tz.kalman.log_likelihood(y, np.ones((len(y), 1)), theta=0.5, sigma2=3.0, beta_variance=10.0)
    """
    return float(_forward(y, X, theta, sigma2, beta, beta_variance).labels["log_likelihood"].sum())
