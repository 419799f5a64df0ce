"""A panel's group effects: their prior, and the check that they do not go with the regressors."""

from typing import Literal

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import stats

from tvpzoo._checks import warn
from tvpzoo.data.panel import PanelDesign
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.models.scaling import least_squares
from tvpzoo.state.group_means import SLOPES, GroupMeans
from tvpzoo.state.panel import EFFECTS, PanelEquation
from tvpzoo.state.protocols import Likelihood
from tvpzoo.state.rows import PanelRows

GroupEffectsOption = bool | Literal["correlated"]
CORRELATED = "correlated"
_LEVEL = 0.001  # of the test, over all the regressors
_APART = 2.0  # standard errors between the two estimates
_SHARE = 0.1  # of the larger one


def checked_effects(value: GroupEffectsOption) -> GroupEffectsOption:
    """Check the argument ``group_effects``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != CORRELATED:
        raise TypeError(f"group_effects must be True or False, or {CORRELATED!r}, not {value!r}.")
    return value


def add_group_effects(
    model: pm.Model, design: PanelDesign, equation: PanelEquation[Likelihood], unit: float
) -> TensorVariable:
    """Put the effects on the model. `unit` is the scale of the half-Cauchy prior on their sd."""
    model.add_coord("group", design.groups)
    sd = pm.HalfCauchy("group_sd", np.float64(unit))
    mean = 0.0
    if equation.slope_keys:
        z, slope_sd = equation.between()
        model.add_coord("group_mean", [design.names[j] for j in equation.means.columns])
        mean = pm.math.dot(z, pm.Normal(SLOPES, 0.0, slope_sd, dims="group_mean"))
    return pm.Normal(EFFECTS, mean, sd, dims="group")


def _less_means(values: Floats, by: Ints, share: Floats | float = 1.0) -> Floats:
    """Subtract from each row a share of the mean of its group, or of its date."""
    counts = np.maximum(np.bincount(by), 1)
    means = np.column_stack([np.bincount(by, column) / counts for column in values.T])
    return values - np.reshape(share, (-1, 1)) * means[by]


def _clustered(X: Floats, y: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return least squares, and each group's influence on it, whose squares sum to the variance."""
    solution, _ = least_squares(X, y)
    scores = X * (y - X @ solution)[:, None]
    sums = np.column_stack([np.bincount(group, column) for column in scores.T])
    return solution, sums @ np.linalg.pinv(X.T @ X, 1e-12, hermitian=True)


def warn_if_correlated(design: PanelDesign, rows: PanelRows) -> None:
    """Compare the within estimates with those of random effects, as Hausman's test does.

    Both are by least squares, after each date's mean is removed as a drifting intercept would
    remove it. Their difference has a standard error that is clustered by group. With lags of the
    outcome the within estimate is itself biased, so nothing is tested.
    """
    groups = len(np.unique(rows.group))
    tested = GroupMeans.of(rows, np.zeros(rows.X.shape[1], bool)).columns
    dof = len(rows.y) - groups - rows.T - rows.X.shape[1]
    if design.outcome_lags().any() or not len(tested) or groups < 5 or dof < 5:
        return
    data = np.column_stack([rows.X, np.nan_to_num(rows.working, posinf=0.0, neginf=0.0)])
    size = np.where(data.std(axis=0) > 0.0, data.std(axis=0), 1.0)
    data = within = _less_means(data / size, rows.date)
    for _ in range(20):  # an unbalanced panel needs several turns to lose both kinds of mean
        within = _less_means(_less_means(within, rows.date), rows.group)
    within, data = (np.where(each.std(axis=0) > 1e-6, each, 0.0) for each in (within, data))
    fixed, fixed_influence = _clustered(within[:, :-1], within[:, -1], rows.group)
    noise = np.sum((within[:, -1] - within[:, :-1] @ fixed) ** 2) / dof + 1e-24
    counts = np.bincount(rows.group)[rows.group]
    between = data - _less_means(data, rows.group)
    left = between[:, -1] - between[:, :-1] @ least_squares(between[:, :-1], between[:, -1])[0]
    variance = max(np.mean(left**2 - noise / counts), 0.0)
    partly = _less_means(data, rows.group, 1.0 - np.sqrt(noise / (noise + counts * variance)))
    random, random_influence = _clustered(partly[:, :-1], partly[:, -1], rows.group)
    inflation = groups / max(groups - 1.0 - len(tested), 1.0)
    error, own_error = (
        np.sqrt(inflation * (each**2).sum(axis=0))
        for each in (fixed_influence - random_influence, fixed_influence)
    )
    gap = np.abs(fixed - random)
    critical = stats.t.isf(0.5 * _LEVEL / len(tested), groups - 1)
    differs = (gap > critical * error) & (gap > _APART * own_error) & within[:, :-1].any(axis=0)
    differs &= gap > _SHARE * np.maximum(np.abs(fixed), np.abs(random))
    for j in tested[differs[tested]][:1]:
        unit = size[-1] / size[j]
        warn(
            f"The group effects seem to be correlated with {design.names[j]!r}. Its effect is about "
            f"{unit * fixed[j]:.2g} within groups, but {unit * random[j]:.2g} under the random effects "
            f"of group_effects=True, which also count the differences between groups. For the within "
            f"estimate, pass group_effects={CORRELATED!r}."
        )
