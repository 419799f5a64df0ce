"""What the structural shocks are. Each scheme gives their impacts P at a date.

But for the generalized ones, the shocks are independent with variance one: P' Sigma^-1 P = I.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo._checks import warn
from tvpzoo.analysis.multivariate.dynamics import Dynamics, Moment
from tvpzoo.kernels.compiler import Floats, Ints

MANY = 0.1  # the share of one date's draws without the shocks that earns a warning


class Impacts(NamedTuple):
    """P as (draw, series, shock), and the draws in which the shocks exist."""

    values: Floats
    found: np.ndarray

    @classmethod
    def everywhere(cls, values: Floats) -> "Impacts":
        """Return impacts that were found for every draw, as by a scheme that cannot fail."""
        return cls(values, np.ones(len(values), dtype=bool))


class Scheme:
    """Recursive in the order of the series. Subclasses are the other schemes.

    `anchors` has the series that each shock is measured by. `failure` says what is wrong with a
    draw that is not `found`, and `least` is the share of draws that must be.
    """

    failure = ""
    advice = ""
    least = 1.0

    def __init__(self, series: list[str]) -> None:
        self.shocks = list(series)
        self.anchors = list(range(len(series)))

    def impacts(self, moment: Moment) -> Impacts:
        """Return each shock's impact on each series at one date."""
        return Impacts.everywhere(moment.root)

    def posterior(
        self, moment: Moment, rng: np.random.Generator, where: str
    ) -> tuple[Ints, Floats]:
        """Return the posterior draw behind each draw of the result at one date, and its impacts.

        A draw in which the shocks do not exist is replaced by a copy of another.
        """
        impact, found = self.impacts(moment)
        self.require_enough(found, where)
        source = np.arange(len(found))
        source[~found] = rng.choice(source[found], np.sum(~found))
        return source, impact[source]

    def draws_for_history(self, var: Dynamics) -> Ints:
        """Return the posterior draw behind each draw of a history, which keeps one for all dates."""
        return np.arange(var.draws.n)

    def warn_of_copies(self, share: Floats, dates: Sequence[str]) -> None:
        """Warn if the `share` of the draws that `posterior` has replaced is large at some date."""
        if share.max() > MANY:
            warn(
                f"At {dates[int(share.argmax())]}, {share.max():.0%} of the draws {self.failure}. They are "
                f"replaced by copies of others, and marked by the coordinate 'replaced'. {self.advice}"
            )

    def report(self) -> dict[str, tuple[str, list[float]] | float]:
        """Coordinates for the result, after `impacts` was called for each of its dates."""
        return {}

    def require_enough(self, found: np.ndarray, where: str) -> None:
        """Refuse a result that would rest on few of the draws."""
        if found.mean() < self.least:
            raise ValueError(
                f"{1 - found.mean():.0%} of the draws {self.failure} {where}. {self.advice}"
            )


class Generalized(Scheme):
    """Pesaran and Shin (1998): the impact of shock j is Sigma e_j / sd_j."""

    def impacts(self, moment: Moment) -> Impacts:
        """Return the generalized impacts at one date."""
        direction = moment.root / np.linalg.norm(moment.root, axis=2, keepdims=True)
        return Impacts.everywhere(moment.root @ direction.transpose(0, 2, 1))


class LongRun(Scheme):
    """Blanchard and Quah (1989): the summed responses (I - sum Phi_l)^-1 P are lower triangular."""

    largest_root = 0.995  # beyond it the sum is far longer than any sample
    failure = f"have no long run (a root above {largest_root})"
    advice = (
        "Long-run restrictions need stationary series, so use the differences of any that trend."
    )
    least = 0.75

    def impacts(self, moment: Moment) -> Impacts:
        """Return the impacts at one date under which the long-run responses are triangular."""
        n, q, _ = moment.lags.shape
        found = ~moment.has_root_beyond(self.largest_root)
        summed = moment.lags.reshape(n, q, -1, q).sum(axis=2) * found[:, None, None]
        long_run = np.linalg.solve(np.eye(q) - summed, moment.root)
        # With long_run' = Q R, the rotation Q makes it R', which is lower triangular.
        rotation, R = np.linalg.qr(long_run.transpose(0, 2, 1))
        signs = np.sign(np.einsum("nii->ni", R))
        return Impacts(moment.root @ rotation * signs[:, None], found)
