"""The Kalman filter, smoother and likelihood of a TVP regression at known variances.

The model is y_t = x_t beta_t + N(0, sigma2_t) and beta_t = beta_(t-1) + N(0, diag(theta)), with
beta_0 ~ N(beta, diag(theta + beta_variance)) one date before the first row.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

__all__ = ["filter", "log_likelihood", "smoother"]


def _broadcast(name: str, value: Any, n: int, least: float = -np.inf) -> np.ndarray:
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


def filter(
    y: Any, X: Any, *, theta: Any, sigma2: Any, beta: Any = 0.0, beta_variance: Any = 0.0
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
    """
    frame, values = pd.DataFrame(X), np.asarray(y, dtype=float)
    rows, (T, p) = frame.to_numpy(dtype=float), frame.shape
    if values.shape != (T,):
        raise ValueError(
            f"y has the shape {values.shape}, but X has {T} rows. Their lengths must match."
        )
    for t in np.flatnonzero(~np.isfinite(rows).all(axis=1) | np.isinf(values))[:1]:
        raise ValueError(
            f"X or y is not finite at {frame.index[t]}. Only y may be missing, as NaN."
        )
    drift, noise = (
        np.diag(_broadcast("theta", theta, p, 0.0)),
        _broadcast("sigma2", sigma2, T, 1e-300),
    )
    m, P = (
        _broadcast("beta", beta, p),
        drift + np.diag(_broadcast("beta_variance", beta_variance, p, 0.0)),
    )
    mean, covariance, forecast, variance = (
        np.empty((T, p)),
        np.empty((T, p, p)),
        np.empty(T),
        np.empty(T),
    )
    for t, x in enumerate(rows):
        P = P + drift
        gain = P @ x
        forecast[t], variance[t] = x @ m, max(x @ gain, 0.0) + noise[t]
        if not np.isnan(values[t]):
            m, P = (
                m + gain * (values[t] - forecast[t]) / variance[t],
                P - np.outer(gain, gain) / variance[t],
            )
        mean[t], covariance[t] = m, P
    log_density = -0.5 * (np.log(2.0 * np.pi * variance) + (values - forecast) ** 2 / variance)
    by_date = {
        "forecast": forecast,
        "forecast_variance": variance,
        "log_likelihood": np.nan_to_num(log_density),
    }
    time = y.index if isinstance(y, pd.Series) else frame.index
    coords = {"time": time.rename(None), "coef": list(frame.columns), "other": list(frame.columns)}
    return _with_state(
        xr.Dataset({name: ("time", v) for name, v in by_date.items()}, coords), mean, covariance
    )


def _with_state(result: xr.Dataset, mean: np.ndarray, covariance: np.ndarray) -> xr.Dataset:
    sd = np.sqrt(np.maximum(np.einsum("tjj->tj", covariance), 0.0))
    dims = ("time", "coef")
    return result.assign(
        mean=(dims, mean), sd=(dims, sd), covariance=((*dims, "other"), covariance)
    )


def smoother(
    y: Any, X: Any, *, theta: Any, sigma2: Any, beta: Any = 0.0, beta_variance: Any = 0.0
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
    """
    result = filter(y, X, theta=theta, sigma2=sigma2, beta=beta, beta_variance=beta_variance)
    mean, covariance = result["mean"].values.copy(), result["covariance"].values.copy()
    drift = np.diag(_broadcast("theta", theta, mean.shape[1]))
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
    return _with_state(result, mean, covariance)


def log_likelihood(
    y: Any, X: Any, *, theta: Any, sigma2: Any, beta: Any = 0.0, beta_variance: Any = 0.0
) -> float:
    """log p(y), with the states integrated out.

    Parameters
    ----------
    y, X, theta, sigma2, beta, beta_variance
        As for `filter`.

    Returns
    -------
    float
    """
    result = filter(y, X, theta=theta, sigma2=sigma2, beta=beta, beta_variance=beta_variance)
    return float(result["log_likelihood"].sum())
