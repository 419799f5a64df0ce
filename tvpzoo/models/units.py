"""Warns where the data's units defeat a prior that is used as published.

The data are summed up by a static regression. The limits are wide, so that a prior which merely
shrinks hard, as it is meant to, passes.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo.families.outcome import Outcome
from tvpzoo.models.scaling import Columns, regression_scales
from tvpzoo.priors.base import Prior, Reach, ScaleMixture
from tvpzoo.state.equation import Equation
from tvpzoo.state.least_squares import least_squares
from tvpzoo.state.noise import ConstantNoise
from tvpzoo.state.slot import Slot
from tvpzoo.state.vector import Vector

_FAR = 6.0  # prior sds between zero and an estimate
_COARSE = 200.0  # the least effect that the prior allows, over the errors' size
_FINE = 0.02  # the most drift over the whole sample that it allows, in standard errors
_SHORT = 100  # with fewer rows, the prior of the error variance is felt even in its tail


def check_units(
    model: pm.Model,
    prior: Prior,
    equations: Sequence[Equation[Outcome]],
    slots: Sequence[Slot],
    posterior: xr.Dataset,
) -> None:
    """Give one warning, with the first few reasons."""
    reasons = []
    for equation, slot in zip(equations, slots, strict=True):
        if slot.loading or equation.rows.observed.sum() < 5:
            continue
        names = [model.coords["coef"][j] for j in slot.columns]
        whose = "" if slot.row is None else f"for {model.coords['series'][slot.row]!r}, "
        noise = regression_scales(
            equation.rows, equation.likelihood.least_noise(equation.rows)
        ).noise
        found = [
            *_of_the_noise(equation, noise, posterior),
            *_of_the_coefficients(prior, equation, noise, names),
        ]
        reasons += [whose + reason for reason in found]
    if reasons:
        warn(
            f"The prior does not suit the units of these data: {listing(reasons, 2)}. The results "
            "may reflect the prior more than the data. Pass autoscale=True, or name no prior."
        )


def _of_the_noise(equation: Equation[Outcome], size: float, posterior: xr.Dataset) -> Iterator[str]:
    noise = equation.likelihood.noise
    n = equation.rows.observed.sum()
    if noise is None or not noise.relative:
        return
    if isinstance(noise, ConstantNoise):
        fitted = math.sqrt(float(posterior[noise.sigma2.name].median()))
        too_large = (size > 10.0 and fitted < size / 3.0) or (size > 30.0 and n < _SHORT)
        defeated = too_large or (size < 0.03 and n < _SHORT)
    else:  # the level's prior has an sd of 10
        defeated = abs(2.0 * math.log(size)) > 25.0
    if defeated:
        yield f"the errors are of about {size:.2g}, and their prior expects about 1"


def _reach(prior: Prior, name: str, vector: Vector, noise: float) -> Reach:
    """Return the sizes of coefficient that a prior can express, in the user's units."""
    own = prior._for(name) if isinstance(prior, ScaleMixture) else prior
    floor, ceiling, heavy_tail = own._reach(name)
    factor = 1.0 if vector.noise is None else noise
    return Reach(floor * factor, ceiling * factor, heavy_tail)


def _of_the_coefficients(
    prior: Prior, equation: Equation[Outcome], noise: float, names: Sequence[str]
) -> Iterator[str]:
    c = equation.coefficients
    (X, y) = equation.rows.static_regression()
    columns = Columns.of(equation.rows)
    n = len(y)
    if n >= 2 * equation.p + 2 and equation.p:
        reach = _reach(prior, "beta", c.beta, noise)
        estimate = least_squares(X, y)[0]
        spread = np.linalg.norm(np.linalg.pinv(X / columns.rms), axis=1) / columns.rms
        error = spread * np.std(y - X @ estimate)
        far = np.abs(estimate) - 3.0 * error > _FAR * reach.ceiling
        far[equation.arrangement.given] = False
        for j in np.flatnonzero(far & ~(reach.heavy_tail & (columns.level != 0.0))).tolist():
            yield f"{names[j]!r} is about {estimate[j]:.2g}, far beyond its prior"
    reach = _reach(prior, "theta", c.theta, noise)
    for j in c.dynamic[X[:, c.dynamic].any(axis=0)]:
        effect = columns.rms[j] / noise
        if reach.floor * effect > _COARSE:
            yield f"the prior's least drift in {names[j]!r} swamps the errors"
        elif reach.ceiling * effect * n / math.sqrt(6.0) < _FINE:
            yield f"the prior's largest drift in {names[j]!r} is too small to be seen"
