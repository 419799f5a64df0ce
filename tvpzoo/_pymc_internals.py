"""Every use of a part of PyMC that is not in its public interface.

Each part is looked up when it is needed. Where a release of PyMC lacks it, the function here gets
the same answer from public names. A sampler may then be slower, but it is still exact.
"""

import importlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods import BlockedStep, CompoundStep
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

Point = dict[str, np.ndarray]


def _private(module: str, name: str) -> Any:
    """Return one of PyMC's private names, or None if this release does not have it."""
    try:
        return getattr(importlib.import_module(f"pymc.{module}"), name, None)
    except ImportError:
        return None


def normal_log_cdf(x: TensorVariable) -> TensorVariable:
    """Return log Phi(x), accurately in both tails."""
    direct = _private("distributions.dist_math", "normal_lcdf")
    return direct(0.0, 1.0, x) if direct else pm.logcdf(pm.Normal.dist(), x)


def parameter_check() -> type:
    """Return the operation with which a log density checks its parameters, or else its base class."""
    return _private("logprob.utils", "CheckParameterValue") or CheckAndRaise


def mean_of(rv: TensorVariable) -> TensorVariable | None:
    """Return a variable's mean given its parameters, or None if PyMC knows none."""
    mean = _private("distributions.moments.means", "mean")
    try:
        return mean(rv) if mean else None
    except (NotImplementedError, ValueError, pm.exceptions.UndefinedMomentException):
        return None


def observed_values(model: pm.Model) -> dict[str, np.ndarray]:
    """Return the data of each observed variable, as ``pm.sample`` would record them."""
    if find := _private("backends.arviz", "find_observations"):
        return find(model)
    values = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    return {name: value.eval(mode="FAST_COMPILE") for name, value in values.items()}


def constant_values(model: pm.Model) -> dict[str, np.ndarray]:
    """Return each ``pm.Data`` that is not an observed variable's data."""
    if find := _private("backends.arviz", "find_constants"):
        return find(model)
    observed = set(ancestors([model.rvs_to_values[rv] for rv in model.observed_RVs]))
    return {v.name: v.eval(mode="FAST_COMPILE") for v in model.data_vars if v not in observed}


def initial_point_with(model: pm.Model, values: Mapping[str, Any]) -> Point:
    """Return the model's initial point, with some variables at given values."""
    if make := _private("initial_point", "make_initial_point_fn"):
        return make(model=model, overrides=values)(0)
    before = {name: model.rvs_to_initial_values[model[name]] for name in values}
    try:
        for name, value in values.items():
            model.set_initval(model[name], value)
        return model.initial_point(random_seed=0)
    finally:
        for name, value in before.items():
            model.set_initval(model[name], value)


_AdaptiveMetric: Any = (
    _private("step_methods.hmc.quadpotential", "QuadPotentialDiagAdapt") or object
)


class ConditionalMetric(_AdaptiveMetric):
    """The mass matrix for NUTS as one step of a Gibbs sweep.

    Each variable's mass is the mean square of the gradient, which is its conditional precision.
    PyMC's own uses the variance of the draws. That is far too wide for a variable such as an
    intercept, which a term pins in each run of NUTS and moves between runs.
    """

    _var: np.ndarray
    _n_samples: int

    def update(self, sample: np.ndarray, grad: np.ndarray, tune: bool) -> None:
        """PyMC's entry point. A running mean forgets the large gradients of the start."""
        if not tune or not np.isfinite(grad).all():
            return
        self._n_samples += 1
        weight = 0.3 if self._n_samples < 80 else max(3.0 / (self._n_samples - 70.0), 0.01)
        precision = (1.0 - weight) / self._var + weight * grad**2
        largest = min(1e100, float(np.finfo(self._var.dtype).max) ** 0.5)
        self._var = (1.0 / np.clip(precision, 1.0 / largest, largest)).astype(self._var.dtype)
        self._stds = np.sqrt(self._var)
        self._inv_stds = 1.0 / self._stds


def _nuts_options(values: Collection[TensorVariable], initial: Point) -> dict[str, Any]:
    """Return our metric for these variables, or nothing if PyMC's class is no longer as it was."""
    size = sum(initial[value.name].size for value in values)
    try:
        metric = ConditionalMetric(size, np.zeros(size))
    except TypeError:
        return {}
    fits = all(hasattr(metric, name) for name in ("_var", "_stds", "_inv_stds", "_n_samples"))
    return {"potential": metric} if fits else {}


def default_steps(
    model: pm.Model, taken: BlockedStep, initial: Point
) -> list[BlockedStep | CompoundStep]:
    """Return PyMC's own choice of steps for the variables that the step `taken` does not have."""
    assign = _private("sampling.mcmc", "assign_step_methods")
    instantiate = _private("sampling.mcmc", "instantiate_steppers")
    if assign is None or instantiate is None:
        return _plain_steps(model, [v for v in model.value_vars if v not in taken.vars], initial)
    _, selected = assign(model, taken)
    options = {"nuts": _nuts_options(selected[pm.NUTS], initial)} if selected.get(pm.NUTS) else {}
    made = instantiate(model, [], selected, step_kwargs=options, initial_point=initial)
    return made if isinstance(made, list) else [made]


def _plain_steps(
    model: pm.Model, values: Collection[TensorVariable], initial: Point
) -> list[BlockedStep | CompoundStep]:
    """Return NUTS for the variables that have a gradient, and Metropolis for each of the others."""
    log_density = model.logp()

    def is_smooth(value: TensorVariable) -> bool:
        try:
            return value.dtype.startswith("float") and pytensor.grad(log_density, value) is not None
        except (NotImplementedError, pytensor.gradient.NullTypeGradError):
            return False

    smooth = [value for value in values if is_smooth(value)]
    steps = [pm.Metropolis([value], model=model) for value in values if value not in smooth]
    if smooth:
        steps.append(pm.NUTS(smooth, model=model, **_nuts_options(smooth, initial)))
    return steps
