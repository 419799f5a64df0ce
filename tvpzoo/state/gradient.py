"""An exact Gaussian view of any smooth likelihood.

With g the gradient of log f(y_t | eta_t), draw r_t ~ N(eta_t + g_t / w_t, (1 - 1/c) / w_t), where
w_t is c times a typical curvature. Were f Gaussian with that curvature, eta would depend on the
data only through N(r_t; eta_t, 1 / w_t). The core steps propose from this, and Metropolis on the
remainder makes the move exact for any f. A larger c takes shorter steps that are accepted more
often. The curvatures and c adapt during tuning only. The idea is that of the auxiliary gradient
samplers of Titsias and Papaspiliopoulos (2018). See "Any smooth likelihood" in docs/samplers.md.
"""

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gradient import draw_response, remainder
from tvpzoo.state.point import Parameters, Point, Source, Values
from tvpzoo.state.protocols import Fitted, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.usual_range import UsualRange, mean_curvature

CLIMB = 100  # tuning sweeps that also take any uphill move, to leave a distant start


class Evaluation(NamedTuple):
    """A log likelihood and its gradient at a predictor."""

    eta: Floats
    log_f: float
    gradient: Floats


class Smooth(Protocol):
    """A likelihood that is differentiable in the predictor."""

    def parameters(self, point: Point) -> dict[str, Values]:
        """Return the family's parameters at a point."""

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        """The log likelihood up to terms without eta, and its gradient in eta."""


class AuxiliaryView(View):
    """The draw of the response and the Metropolis test, with the c that they have adapted."""

    exact = False
    least_gain = 0.0  # in the log likelihood for each row, of a move that the climb takes untested

    def __init__(self) -> None:
        self.sweeps = 0
        self.log_excess = 0.0  # c = 1 + exp(log_excess)

    def draw(
        self, source: Source, curvature: Floats, observed: Floats, at: Evaluation
    ) -> tuple[Floats, Floats]:
        """Draw an auxiliary Gaussian response, and return it with its precision."""
        self.log_f = at.log_f
        self.share = 1.0 / (1.0 + math.exp(-self.log_excess))
        self.response, self.w, self.remainder = draw_response(
            source.stream, curvature, observed, self.share, at.eta, at.gradient
        )
        return self.response, self.w

    def test(self, source: Source, at: Evaluation) -> bool:
        """Say whether to move to a proposal. Overflow gives NaN or -inf, which is a rejection."""
        change = remainder(self.response, self.w, self.share, at.eta, at.gradient) - self.remainder
        kept = -source.rng.exponential() < at.log_f - self.log_f + change
        if source.tune:
            climbing = self.sweeps < CLIMB
            kept = kept or (climbing and at.log_f > self.log_f + self.least_gain * len(at.eta))
            gain = 1.2 if climbing else max(20.0 / (100.0 + self.sweeps), 0.03)
            self.log_excess = min(max(self.log_excess + gain * (0.55 - kept), -4.0), 30.0)
            self.sweeps += 1
        return bool(kept)


class UsersView(AuxiliaryView):
    """A view of a user's density, whose scale may shrink to zero as the paths come to fit the data.

    Its curvature is taken over the `usual` range. Its climb takes only the large gains of a distant
    start, since many small ones would overfit the paths.
    """

    least_gain = 0.5

    def __init__(self) -> None:
        super().__init__()
        self.usual = UsualRange()

    def see(self, eta: Floats, has_data: np.ndarray) -> None:
        """Adapt the range to a sweep of tuning."""
        if self.sweeps < CLIMB or not len(self.usual.centre):
            self.usual.start_at(eta)
            return
        if len(self.usual.centre) != len(eta):
            self.usual.resize(len(eta))
        self.usual.see(eta, has_data)


class GradientView(AuxiliaryView):
    """One step's view of a family in one chain, with the curvatures that it has adapted."""

    def __init__(self, likelihood: Smooth) -> None:
        super().__init__()
        self.likelihood = likelihood
        self.curvature = np.empty(0)
        self.seen = np.empty(0, dtype=bool)

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Draw an auxiliary Gaussian response along the gradient, and return it with its precision."""
        rows = equation.rows
        self.parameters = rows.with_columns(self.likelihood.parameters(point))
        at = self._evaluate(equation, equation.predictor(point))
        if source.tune or len(self.curvature) != len(at.eta):
            if not np.isfinite(at.gradient).all():
                raise FloatingPointError(
                    "The likelihood is not finite at the chain's current point. Check that the "
                    "family's distribution allows every observed value for any predictor."
                )
            self._adapt_curvature(equation, at.eta, at.gradient)
        return self.draw(source, self.curvature, rows.observed, at)

    def keep(self, equation: Fitted, proposal: Point, source: Source) -> bool:
        """Make the Metropolis test of a move that was given the latest response."""
        return self.test(source, self._evaluate(equation, equation.predictor(proposal)))

    def _evaluate(self, equation: Fitted, eta: Floats) -> Evaluation:
        return Evaluation(
            eta, *self.likelihood.total_and_gradient(equation.rows, eta, self.parameters)
        )

    def _latest_curvature(self, equation: Fitted, eta: Floats, g: Floats) -> Floats:
        latest = np.fmax((g - self._evaluate(equation, eta + 1e-4).gradient) / 1e-4, 0.0)
        # The floor keeps steps finite where the likelihood is flat or convex.
        latest += 0.01 * latest.mean() if latest.any() else float(g @ g) / len(g) + 1e-12
        return latest + 1e-12

    def _adapt_curvature(self, equation: Fitted, eta: Floats, g: Floats) -> None:
        latest = self._latest_curvature(equation, eta, g)
        n = min(len(self.curvature), len(latest))
        known = equation.rows.observed > 0
        if self.sweeps >= CLIMB:
            seen = known[:n] & self.seen[:n]
            latest[:n][seen] = (0.98 * self.curvature[:n] + 0.02 * latest[:n])[seen]
        self.curvature = latest
        self.seen = known


class OwnFamilyView(GradientView, UsersView):
    """One step's view of a family that a user wrote."""

    def _latest_curvature(self, equation: Fitted, eta: Floats, g: Floats) -> Floats:
        self.see(eta, equation.rows.observed > 0)
        evaluate = partial(self._evaluate, equation)
        latest, _ = mean_curvature(evaluate, self.usual.centre, self.usual.reach)
        return latest
