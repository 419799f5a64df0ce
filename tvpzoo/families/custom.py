"""The outcome of a family that a user wrote in PyMC."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.gradient import OwnFamilyView
from tvpzoo.state.point import Draws, Parameters, Point, Report, Values
from tvpzoo.state.protocols import View
from tvpzoo.state.rows import Rows


class _Graphs(NamedTuple):
    """What a user's family computes, for the key of the cache."""

    outcome: TensorVariable
    log_density: TensorVariable
    log_prior: TensorVariable


class CustomOutcome(Outcome):
    """Compiled from a family's `distribution`."""

    mean_name = "predictor"

    def __init__(
        self,
        distribution: Callable[..., TensorVariable],
        model: pm.Model,
        free: list[TensorVariable],
        parameters: Mapping[str, TensorVariable],
    ) -> None:
        super().__init__(np.positive)
        self.parameter_names = list(parameters)
        self.distribution = distribution
        self.names = {name: rv.name for name, rv in parameters.items()}
        self.free = [rv.name for rv in free]
        self.keys = self.parameter_keys = [model.rvs_to_values[rv].name for rv in free]
        self.values = PointFunction(model, free)
        self.prior = PointFunction(model, [model.logp(vars=free) if free else 0.0])
        start = model.initial_point() if free else {}
        self.initial = {key: start[key] for key in self.parameter_keys}
        y = pt.vector("y")
        eta = pt.vector("eta")
        inputs = {name: pt.vector(name) for name in parameters}
        outcome = distribution(eta, **inputs)
        self.is_discrete = not outcome.dtype.startswith("float")
        log_f = pm.logp(outcome, y)
        self.graphs = _Graphs(outcome, log_f, model.logp(vars=free) if free else pt.zeros(()))
        outputs = [log_f, pytensor.grad(log_f.sum(), eta)]
        self.function = pm.compile([y, eta, *inputs.values()], outputs, on_unused_input="ignore")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"graphs": None}  # workers need only the compiled functions

    def _with_gradient(
        self, y: Values, eta: Floats, parameters: Parameters
    ) -> tuple[Floats, Floats]:
        arrays = np.broadcast_arrays(y, eta, *(parameters[name] for name in self.names))
        log_f, g = self.function(*(np.array(a, dtype=float).ravel() for a in arrays))
        return log_f.reshape(arrays[0].shape), g.reshape(arrays[0].shape)

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        """log p(y | eta)."""
        return self._with_gradient(y, eta, parameters)[0]

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        """Return the log likelihood of the observed dates, and its gradient in the predictor."""
        with np.errstate(all="ignore"):
            log_f, g = self._with_gradient(rows.y, eta, parameters)
        known = rows.observed > 0
        return float(log_f[known].sum()), np.where(known, g, 0.0)

    def view(self) -> View:
        """Return a step's view, which allows for a density with a sharp peak."""
        return OwnFamilyView(self)

    def typical_outcome(self, rows: Rows, eta: float) -> float:
        """The link is unknown, so this is the earlier outcome that the predictor suits best."""
        earlier = np.flatnonzero(rows.observed[:-1])
        return float(rows.y[earlier[np.argmin(np.abs(rows.working[earlier] - eta))]])

    def working_response(self, rows: Rows) -> Floats:
        """The predictor that makes each y most likely, by bisection on the gradient's sign."""
        y = rows.y
        parameters = self.parameters(self.initial)

        def gradient(eta: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return self._with_gradient(y, eta, parameters)[1]

        low = np.full(len(y), -100.0)
        high = np.full(len(y), 100.0)
        for _ in range(60):  # on a grid that covers sizes from 1e-20 to 1e23 evenly in their logs
            middle = 0.5 * (low + high)
            eta = 1e-20 * np.sinh(middle)
            g = gradient(eta)
            rising = np.where(np.isfinite(g) & (g != 0.0), g > 0.0, eta < 0.0)
            low = np.where(rising, middle, low)
            high = np.where(rising, high, middle)
        margin = 0.01 * np.abs(eta) + 1e-12
        found = (gradient(eta - margin) > 0.0) & (gradient(eta + margin) < 0.0)
        return np.where(found, eta, np.copysign(np.inf, eta))

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        """Fisher's information for eta, by simulation."""
        many = np.broadcast_to(eta, (200, *eta.shape))  # the squared score of simulated outcomes
        y = self.draw(rng, many, parameters).astype(float)
        return np.mean(self._with_gradient(y, many, parameters)[1] ** 2, axis=0)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        """An outcome for each eta."""
        tensors = {name: pt.as_tensor(np.asarray(value)) for name, value in parameters.items()}
        outcome = self.distribution(pt.as_tensor(np.array(eta)), **tensors)
        return pm.draw(outcome, random_seed=rng, mode="FAST_COMPILE")

    def log_prior(self, point: Point) -> float:
        """Return the log prior of the family's parameters, on their unconstrained scale."""
        return float(self.prior.first(point))

    def report(self, point: Point) -> Report:
        """The model's variables for the likelihood."""
        return dict(zip(self.free, self.values(point), strict=True))

    def parameters(self, point: Point) -> dict[str, Values]:
        """Return the family's parameters at a point."""
        values = self.report(point)
        return {name: values[variable] for name, variable in self.names.items()}

    def drawn(self, draws: Draws) -> dict[str, Floats]:
        """Return the draws of the family's parameters, each as a column."""
        return {name: draws[variable][:, None] for name, variable in self.names.items()}

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start the parameters near PyMC's initial point."""
        point |= {
            key: np.array(value + rng.uniform(-0.5, 0.5)) for key, value in self.initial.items()
        }
