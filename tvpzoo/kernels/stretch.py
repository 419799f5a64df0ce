"""Multiplies a vector of coefficients by one factor."""

from tvpzoo.kernels.compiler import Floats, kernel
from tvpzoo.kernels.drift_moves import rescale
from tvpzoo.kernels.law import Law


@kernel
def stretch(log_var: Floats, raw: Floats, by: float, law: Law, rigid: bool) -> float:
    """Add `by` to the log square of each coefficient. Returns the log prior ratio."""
    ratio = 0.0
    for i in range(len(raw)):
        ratio += rescale(log_var, raw, i, by, law, rigid)
    return ratio
