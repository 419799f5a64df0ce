"""Changes the size of a coefficient. See "Rescaling a coefficient" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.compiler import kernel
from tvpzoo.kernels.law import Law, is_fixed, log_density, upper_bound
from tvpzoo.kernels.records import Stored


@kernel
def rescale(stored: Stored, i: int, by: float, law: Law, rigid: bool) -> float:
    """Add `by` to the log square of entry i. Returns the log of prior ratio times Jacobian.

    It goes through whichever factor has the longer tail towards zero. A `rigid` entry has raw = 1,
    so that its square is its variance, as theta is under the inverse gamma.
    """
    log_var, raw = stored
    if rigid and is_fixed(law):
        return -np.inf
    if rigid or law.a <= 0.5:
        before = log_density(log_var[i], law)
        log_var[i] += by
        return log_density(log_var[i], law) - before if log_var[i] < upper_bound(law) else -np.inf
    before = raw[i] ** 2
    raw[i] *= math.exp(0.5 * by)
    log_jacobian = 0.5 * by
    return 0.5 * (before - raw[i] ** 2) + log_jacobian if raw[i] != 0.0 else -np.inf


@kernel
def stretch(stored: Stored, by: float, law: Law, rigid: bool) -> float:
    """Apply `rescale` to every entry. See "The stretch" in docs/samplers.md."""
    log_ratio = 0.0
    for i in range(len(stored.raw)):
        log_ratio += rescale(stored, i, by, law, rigid)
    return log_ratio
