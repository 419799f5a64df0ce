"""Whether an event happened within a period, given a constant hazard: the complementary log-log model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.families.base import Setting, Variables
from tvpzoo.families.counts import Poisson, PoissonOutcome
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.outcomes import grouped_event_terms
from tvpzoo.state.point import Parameters, Values
from tvpzoo.state.rows import Rows


@dataclass(kw_only=True)
class GroupedEvents(Poisson, name=""):
    """P(y = 1) = 1 - exp(-H), with H = exposure exp(x beta_t). Only survival models use it."""

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        hazard = pt.exp(predictor)
        return pm.Bernoulli.dist(logit_p=hazard + pt.log(-pt.expm1(-hazard)))  # keeps both tails

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        return _GroupedEvents(self._inverse_link), {}


class _GroupedEvents(PoissonOutcome):
    """The likelihood of events within periods. Its `mean` is H, as the Poisson's is."""

    is_poisson = False

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        return grouped_event_terms(rows.y, rows.observed, eta)

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        hazard = self.mean(eta)
        return np.where(y > 0.0, np.log(-np.expm1(-hazard)), -hazard)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        return 1.0 * (rng.standard_exponential(eta.shape) < self.mean(eta))

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        hazard = np.clip(self.mean(eta), 1e-300, 700.0)
        return hazard**2 / np.expm1(hazard)
