"""The step for a panel's group effects. See "Several rows per date" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.least_squares import draw_from_factor, log_evidence
from tvpzoo.kernels.panel import reduce_rows, split_by_group
from tvpzoo.state.panel import EFFECTS, PanelEquation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.gaussian import ViewedStep

_MOVES = 2


class GroupEffects(ViewedStep):
    """The effects' sd with them and beta integrated out; then beta, and the effects given it.

    The slopes of the effects on the group means, if there are any, are drawn together with beta.
    """

    name = "group_effects"

    def __init__(self, equation: PanelEquation[Likelihood]) -> None:
        self.panel = equation
        c = equation.coefficients
        keys = [EFFECTS, equation.effect_sd.key, *c.beta.keys, *c.given.keys, *equation.slope_keys]
        super().__init__(equation, keys, ("group_sd",))

    def log_prior(self, sd: float) -> float:
        """The half-Cauchy, as a density of log sd."""
        return math.log(sd) - math.log1p((sd / self.panel.effect_unit) ** 2)

    def move_given(self, point: Point, response: Floats, w: Floats) -> None:
        """Move the effects' sd, and then draw beta and the effects given the drift."""
        equation = self.panel
        p = equation.p
        group = equation.panel.group
        stored = equation.coefficients.read(point)
        root = np.exp(0.5 * stored.log_var[:p])
        constant = equation.X @ (root * stored.raw[:p]) + point[EFFECTS][group]
        y = response - equation.predictor(point) + constant
        weight, mean, rows = split_by_group(equation.X, y, w, group, equation.groups)
        z, slope_sd = equation.between()
        k = p + len(slope_sd)
        # What the variation within groups says of beta, as p rows; then the prior of the k raws.
        X, left = np.ascontiguousarray(rows[:, :p]), rows[:, p].copy()
        X, left = reduce_rows(X, left, np.ones(len(y)), np.array([0, len(y)]), p)
        within = np.column_stack([X * root, np.zeros((len(X), k - p)), left])
        known = np.vstack([within, np.eye(k, k + 1)])
        between = np.column_stack([mean[:, :p] * root, z * slope_sd, mean[:, p]])

        def evidence(sd: float) -> tuple[Floats, float]:
            """A group's mean has the variance sd^2 + 1 / weight about x beta + z gamma."""
            inflation = 1.0 + sd * sd * weight
            R = np.linalg.qr(
                np.vstack([between * np.sqrt(weight / inflation)[:, None], known]), "r"
            )
            R *= np.where(np.diag(R) < 0.0, -1.0, 1.0)[:, None]
            return R, log_evidence(R) - 0.5 * np.log(inflation).sum() + self.log_prior(sd)

        sd = equation.effect_sd.get(point)
        R, current = evidence(sd)
        for _ in range(_MOVES):
            size = 1.7 / math.sqrt(equation.groups) if self.rng.random() < 0.7 else 1.0
            new = sd * math.exp(size * self.rng.standard_normal())
            new_R, proposed = evidence(new)
            taken = -self.rng.standard_exponential() < proposed - current
            self.count(0, taken)
            if taken:
                sd = new
                R = new_R
                current = proposed
        raw = np.empty(k)
        draw_from_factor(self.stream, np.ascontiguousarray(R), raw)
        stored.raw[:p] = raw[:p]
        slopes = slope_sd * raw[p:]
        point |= dict.fromkeys(equation.slope_keys, slopes)
        precision = weight + 1.0 / sd**2
        score = weight * (between[:, k] - between[:, :k] @ raw)
        point[EFFECTS] = z @ slopes + self.rng.normal(score / precision, precision**-0.5)
        equation.effect_sd.put(point, sd)
        equation.coefficients.write(point, stored)
