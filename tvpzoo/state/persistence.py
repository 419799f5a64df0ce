"""Where the point keeps the partial autocorrelations of an equation's stationary paths."""

import numpy as np
from scipy.special import expit

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.persistence import partials
from tvpzoo.state.point import Draws, Point, Report
from tvpzoo.state.transition import Transition
from tvpzoo.state.variables import CORRELATION, STANDARDISED

PERSISTENCE = "persistence"


class Persistence:
    """The variable ``persistence``. It has no entry, and no key, where all paths are random walks."""

    def __init__(self, scope: str, transition: Transition) -> None:
        self.prior = transition.prior
        self.name = scope + PERSISTENCE
        self.key = f"{self.name}_unit_logodds__"
        self.keys = [self.key] if transition.parameters else []
        declared = {self.name: CORRELATION, f"{self.name}_unit": STANDARDISED}
        self.variables = declared if self.keys else {}

    def logit(self, point: Point) -> Floats:
        """Return the unconstrained values in a fresh array."""
        return np.array(point[self.key], float)

    def get(self, point: Point) -> Floats:
        """Return the partial autocorrelations at a point."""
        return partials(self.logit(point), self.prior)

    def start(self, point: Point, rng: np.random.Generator) -> None:
        """Start about the means of the priors."""
        if self.keys:
            point[self.key] = rng.normal(np.log(self.prior.alpha / self.prior.beta), 0.5)

    def drawn(self, draws: Draws) -> Floats:
        """Return the partial autocorrelations in a fit, to broadcast to (draw, entry)."""
        return draws[self.name] if self.keys else np.empty((1, 0))

    def report(self, point: Point) -> Report:
        """Return the model's variables."""
        if not self.keys:
            return {}
        return {self.name: self.get(point), f"{self.name}_unit": expit(point[self.key])}
