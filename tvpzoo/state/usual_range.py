"""Where tuning has found each row's predictor to lie, and a user's log density's curvature over that range.

A density such as Student's t or Laplace's is sharp at its peak and flat elsewhere. A curvature that
followed the chain would hold each row that came near its outcome there, by short steps. The errors'
scale would then shrink, which sharpens the peak, until the paths ran through the data. So the range
is wide, and is revised at ever longer intervals, between which the chain is exact.
"""

from collections.abc import Callable

import numpy as np

from tvpzoo.kernels.compiler import Floats

_SDS = 4.0  # on each side of the centre
_YOUNG = 100.0  # the age, in sweeps, at which a row starts
_GROWTH = 1.5  # of a row's age from one revision to the next
_HALVINGS = 6


class UsualRange:
    """Each row's `centre` and `reach`, from running moments over about the later half of its age."""

    def __init__(self) -> None:
        self.centre = self.reach = np.empty(0)
        self._mean = self._variance = self._age = self._due = np.empty(0)

    def start_at(self, eta: Floats) -> None:
        """Forget all earlier values, and make the range a point."""
        self.centre = self._mean = eta
        self._variance = _least_variance(eta)
        self.reach = np.sqrt(self._variance)
        self._age = self._due = np.full(len(eta), _YOUNG)

    def resize(self, n: int) -> None:
        """Go on to a study's next rows. A new one starts young, with the range of the last."""
        source = np.minimum(np.arange(n), len(self.centre) - 1)
        self.centre, self.reach = self.centre[source], self.reach[source]
        self._mean, self._variance = self._mean[source], self._variance[source]
        is_old = source == np.arange(n)
        self._age = np.where(is_old, self._age[source], _YOUNG)
        self._due = np.where(is_old, self._due[source], _YOUNG)

    def see(self, eta: Floats, has_data: np.ndarray) -> None:
        """Take one sweep's predictor. A row stays young until it has data."""
        weight = 2.0 / self._age
        variance = self._variance + weight * ((eta - self._mean) ** 2 - self._variance)
        self._variance = np.maximum(variance, _least_variance(eta))
        self._mean = self._mean + weight * (eta - self._mean)
        is_due = (self._age >= self._due) | ~has_data
        if is_due.any():
            # A row that has hardly moved is more likely stuck than well known.
            usual = np.median(self._variance[has_data]) if has_data.any() else 0.0
            reach = _SDS * np.sqrt(np.maximum(self._variance, usual))
            self.centre = np.where(is_due, self._mean, self.centre)
            self.reach = np.where(is_due, reach, self.reach)
            self._due = np.where(is_due, _GROWTH * self._age, self._due)
        self._age = np.where(has_data, self._age + 1.0, _YOUNG)


def _least_variance(eta: Floats) -> Floats:
    return (1e-5 * (np.abs(eta) + np.abs(eta).mean()) + 1e-7) ** 2


def mean_curvature(
    evaluate: Callable[[Floats], tuple[Floats, float, Floats]], centre: Floats, reach: Floats
) -> tuple[Floats, np.ndarray]:
    """Return the secant of the gradient over centre -+ reach, and mark the rows that the density reads.

    `evaluate` gives a predictor with the log density and its gradient. A range that leaves the
    density's support is narrowed.
    """
    with np.errstate(all="ignore"):
        for width in (reach / 2.0**halvings for halvings in range(_HALVINGS + 1)):
            (_, low, below), (_, high, above) = evaluate(centre - width), evaluate(centre + width)
            if np.isfinite(low + high):
                break
        secant = (below - above) / (2.0 * width)
        secant = np.where((secant > 0.0) & (secant < np.inf), secant, 0.0)
        # The floor keeps steps finite where the likelihood is flat or convex.
        floor = 0.01 * secant.mean() if secant.any() else np.nan_to_num(below @ below) / len(below)
    return np.maximum(secant, floor + 1e-300), (below != 0.0) | (above != 0.0)
