"""The joint Gaussian of a VAR's whole table at one draw, built date by date from its shocks."""

import numpy as np

WEIGHTS = {"mean": [1 / 3] * 3, "sum": [1.0] * 3, "growth": [1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3]}


def parameters_at(v, t, k):
    """B and a root of the errors' covariance, from a draw of the variables of a fit."""
    beta = v["beta_t"][:, t]
    q = len(beta)
    variance = np.exp(v["h"][:, t]) if "h" in v else v["sigma2"] * np.ones(q)
    root = np.diag(np.sqrt(variance) * (v["outlier_scale"][:, t] if "outlier_scale" in v else 1.0))
    if "factor_loading" in v:
        sd = np.exp(v["factor_h"][t] / 2) if "factor_h" in v else 1.0
        return beta, np.hstack([root, v["factor_loading"] * sd])
    if "loading_t" in v:
        return beta, (np.eye(q) + v["loading_t"][:, t]) @ root
    inverse = np.linalg.inv(np.eye(q) - np.column_stack([beta[:, k:], np.zeros(q)]))
    return inverse @ beta[:, :k], inverse @ root


def joint(v, data, lags, vague=None, excluded=()):
    """The mean and the covariance of the flattened table, for a VAR with an intercept.

    A row without an equation is the data, or has the `vague` means and sds where those are above zero.
    """
    rows, q = data.shape
    width = q + (v["factor_loading"].shape[1] if "factor_loading" in v else 0)
    mean, weights = np.zeros((rows, q)), np.zeros((rows, q, rows, width))
    for row in range(rows):
        if row < lags or row in excluded:
            centre, sd = (each[row] for each in vague) if vague else np.zeros((2, q))
            mean[row] = np.where(sd > 0, centre, data[row])
            weights[row, :, row, :q] = np.diag(sd)
            continue
        B, root = parameters_at(v, row - lags, 1 + lags * q)
        mean[row], weights[row, :, row] = B[:, 0], root
        for lag in range(lags):
            matrix = B[:, 1 + lag * q : 1 + (lag + 1) * q]
            mean[row] += matrix @ mean[row - 1 - lag]
            weights[row] += np.tensordot(matrix, weights[row - 1 - lag], 1)
    weights = weights.reshape(rows * q, -1)
    return mean.ravel(), weights @ weights.T


def reading(shape, row, series, how=None):
    """The weights of one published value on the flattened table."""
    table, weights = np.zeros(shape), WEIGHTS.get(how, [1.0])
    table[row + 1 - len(weights) : row + 1, series] = weights
    return table.ravel()


def given(law, data, ways=()):
    """The law given a table's values. `ways` has those of aggregated series, by place."""
    mean, covariance = law
    places = np.argwhere(~np.isnan(data))
    C = np.array([reading(data.shape, t, j, dict(ways).get(j)) for t, j in places])
    is_random = np.diag(C @ covariance @ C.T) > 0
    C, values = C[is_random], data[tuple(places[is_random].T)]
    gain = np.linalg.solve(C @ covariance @ C.T, C @ covariance).T
    return mean + gain @ (values - C @ mean), covariance - gain @ C @ covariance
