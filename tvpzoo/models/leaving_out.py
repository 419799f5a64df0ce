"""Which models `tz.loo` can serve exactly: those that are Gaussian state-space models given a draw."""

from collections.abc import Sequence

import numpy as np

from tvpzoo.families.gaussian_rows import has_gaussian_rows
from tvpzoo.state.block import Block
from tvpzoo.state.coupling import Coupling
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.panel import PanelBlock

MOST_COEFFICIENTS = 250  # in one filter, whose cost grows with the square of their number


def why_not_left_out(blocks: Sequence[Block]) -> str | None:
    """Return why the paths of these blocks cannot be integrated out of a date's score, or None."""
    block = blocks[0]
    if isinstance(block, Incomplete):
        if not np.all([each.rows.known for each in block.means], axis=0).any():
            return (
                "loo scores the dates at which every series is known, and this model has none, as with "
                "aggregated=. Compare such models with tz.lpds."
            )
        block = block.joint
    equation = block.equations[0]
    likelihood = equation.likelihood
    if not has_gaussian_rows(equation):
        return (
            "loo integrates the paths out, which cannot be done exactly for a Poisson outcome or a "
            "family of your own. Compare such models with tz.lpds, or for counts use "
            "family='negative_binomial'."
        )
    if not equation.coefficients.is_conditionally_gaussian:
        return (
            "loo cannot leave a date out under the fractional slab, which is made from the data of "
            "every date. Use slab='student_t', or compare with tz.lpds."
        )
    varies = likelihood.outliers is not None or isinstance(likelihood.noise, VolatileNoise)
    if isinstance(block, PanelBlock) and varies and not likelihood.is_gaussian:
        return (
            "loo has no exact density for a date of a panel whose rows have Student-t errors and also "
            "share a volatility or an outlier. Drop one of the two, or compare with tz.lpds."
        )
    if isinstance(block, Coupling) and (p := sum(e.p for e in block.means)) > MOST_COEFFICIENTS:
        return (
            f"loo filters all the coefficients of a reduced form together, and takes at most "
            f"{MOST_COEFFICIENTS}, not {p}. Use form='structural' or factors=, or compare with tz.lpds."
        )
    return None
