"""An exact Gaussian view of any smooth likelihood, and a step for that likelihood's parameters.

With g the gradient of log f(y_t | eta_t), draw r_t ~ N(eta_t + g_t / w_t, (1 - 1/c) / w_t), where
w_t is c times a typical curvature. Were f Gaussian with that curvature, eta would depend on the
data only through N(r_t; eta_t, 1 / w_t). The core steps propose from this, and Metropolis on the
remainder makes the move exact for any f. A larger c takes shorter steps that are accepted more
often. The curvatures and c adapt during tuning only. The idea is that of the auxiliary gradient
samplers of Titsias and Papaspiliopoulos (2018).
"""

import math
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gradient import draw_response, remainder
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation, View

_CLIMB = 100  # tuning sweeps that also take any uphill move, to leave a distant start


class GradientView(View):
    """For a likelihood with `total_and_gradient`."""

    exact = False

    def __init__(self) -> None:
        self.sweeps, self.log_excess = 0, 0.0  # c = 1 + exp(log_excess)
        self.curvature, self.seen = np.empty(0), np.empty(0, dtype=bool)

    def observe(self, equation: Equation, point: Point, step: Step) -> tuple[Floats, Floats]:
        """(response, precision)."""
        rows, eta = equation.rows, equation.predictor(point)
        self.parameters = equation.likelihood.parameters(point) | rows.extras
        self.log_f, g = self._evaluate(equation, eta)
        if step.tune or len(self.curvature) != len(eta):
            self._adapt_curvature(equation, eta, g)
        self.share = 1.0 / (1.0 + math.exp(-self.log_excess))
        self.response, self.w, self.remainder = draw_response(
            step.stream, self.curvature, rows.observed, self.share, eta, g
        )
        return self.response, self.w

    def keep(self, equation: Equation, proposal: Point, step: Step) -> bool:
        """The Metropolis test. Overflow gives NaN or -inf, which is a rejection."""
        eta = equation.predictor(proposal)
        log_f, g = self._evaluate(equation, eta)
        change = remainder(self.response, self.w, self.share, eta, g) - self.remainder
        kept = -step.rng.exponential() < log_f - self.log_f + change
        if step.tune:
            climbing = self.sweeps < _CLIMB
            kept = kept or (climbing and log_f > self.log_f)
            gain = 1.2 if climbing else max(20.0 / (100.0 + self.sweeps), 0.03)
            self.log_excess = min(max(self.log_excess + gain * (0.55 - kept), -4.0), 30.0)
            self.sweeps += 1
        return bool(kept)

    def _evaluate(self, equation: Equation, eta: Floats) -> tuple[float, Floats]:
        return equation.likelihood.total_and_gradient(equation.rows, eta, **self.parameters)

    def _adapt_curvature(self, equation: Equation, eta: Floats, g: Floats) -> None:
        if not np.isfinite(g).all():
            raise FloatingPointError(
                "The likelihood is not finite at the chain's current point. Check that the "
                "family's distribution allows every observed value for any predictor."
            )
        latest = np.fmax((g - self._evaluate(equation, eta + 1e-4)[1]) / 1e-4, 0.0)
        # The floor keeps steps finite where the likelihood is flat or convex.
        latest += 0.01 * latest.mean() if latest.any() else float(g @ g) / len(g) + 1e-12
        latest += 1e-12
        n, known = min(len(self.curvature), len(latest)), equation.rows.observed > 0
        if self.sweeps >= _CLIMB:
            seen = known[:n] & self.seen[:n]
            latest[:n][seen] = (0.98 * self.curvature[:n] + 0.02 * latest[:n])[seen]
        self.curvature, self.seen = latest, known


class FamilyParameters(Step):
    """Random-walk Metropolis on each scalar parameter of a family, given the predictor."""

    name = "family_parameters"

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        super().__init__(equation.likelihood.parameter_keys, ("family_parameters",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.log_jump = dict.fromkeys(self.keys, -0.5)

    def _log_target(self, point: Point, eta: Floats) -> Any:
        rows, likelihood = self.equation.rows, self.equation.likelihood
        parameters = likelihood.parameters(point) | rows.extras
        return likelihood.total_log_density(rows, eta, **parameters) + likelihood.log_prior(point)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        eta = self.equation.predictor(point)
        current = self._log_target(point, eta)
        for key in self.keys:
            value = np.array(point[key] + math.exp(self.log_jump[key]) * self.rng.standard_normal())
            proposed = self._log_target(point | {key: value}, eta)
            kept = bool(-self.rng.exponential() < proposed - current)
            if kept:
                point[key], current = value, proposed
            self.counts[0] += (1.0, kept)
            if self.tune:
                self.log_jump[key] += 0.1 * (kept - 0.44)
