"""What a prior is, and the scale mixtures that users extend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods import BlockedStep
from pytensor.tensor import TensorVariable

from tvpzoo._checks import choice
from tvpzoo._options import Described
from tvpzoo.kernels.compiler import Ints
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.custom import CustomLaw
from tvpzoo.state.persistence import PERSISTENCE
from tvpzoo.state.protocols import Coefficients
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.scales import Scales
from tvpzoo.state.transition import Process
from tvpzoo.state.vector import CentredVector, Vector


@dataclass(frozen=True)
class Layout:
    """The regression that a prior is put on.

    `scope` prefixes the variables' names. `dims` and `sizes` are for the vectors "beta" and "theta",
    the "path"s, the "group"s that each have a class, and "time". `given` is the tensor of the
    coefficients that have a prior of their own, with zeros for the others.

    `sigma2` is the constant variance of Gaussian errors, if that is what the equation has, and
    `rows` its data, unless these depend on other equations. `scaled` says that the prior is put on
    coefficients in the units of `autoscale`.
    """

    scope: str
    dims: Mapping[str, str]
    sizes: Mapping[str, int]
    arrangement: Arrangement
    given: TensorVariable
    T: int
    sigma2: tuple[Scalar, TensorVariable] | None
    rows: Rows | None
    scaled: bool


class Roles(NamedTuple):
    """What the regressors of one equation are.

    `lags` is the order of each one that is a lag of an outcome, and zero for the others.
    `loadings` says that they are the earlier shocks of a VAR. `group` numbers them, with one number
    for all of a season. `processes` has the laws of motion other than the random walk.
    `are_counts` says that the predictor is the log of the outcome's mean, and `are_poisson` that the
    variance is that mean too.
    """

    lags: Ints
    loadings: bool = False
    group: Ints | None = None
    processes: Mapping[int, Process] = {}
    are_counts: bool = False
    are_poisson: bool = False


class Reach(NamedTuple):
    """The sizes of coefficient that a prior can express, for the check of the data's units.

    It cannot shrink much below `floor`, nor go far beyond `ceiling`. With a `heavy_tail`, a single
    coefficient can.
    """

    floor: float = 0.0
    ceiling: float = math.inf
    heavy_tail: bool = False


class Added(NamedTuple):
    """One vector in a model: its state, its tensor, and its variance if a user wrote that."""

    vector: Vector
    value: TensorVariable
    variance: TensorVariable | None = None


@dataclass(frozen=True)
class Hook:
    """All that is needed to ask a scale mixture for the steps of one vector."""

    prior: "ScaleMixture"
    name: str
    coefficients: TensorVariable
    variance: TensorVariable | None  # None for a built-in prior, whose vector knows its own law
    variables: Mapping[str, TensorVariable]
    compiled: list[CustomLaw | None] = field(default_factory=list)  # once a sampler has asked


@dataclass
class Bound:
    """A prior's variables in one model: beta, s and z as tensors, and how the steps reach them."""

    coefficients: Coefficients
    beta: TensorVariable
    root: TensorVariable
    z: TensorVariable
    hooks: list[Hook] = field(default_factory=list)
    outputs: dict[str, TensorVariable] = field(default_factory=dict)


class Prior(Described):
    """Anything that `tz.models.regression` takes as its prior."""

    _named: ClassVar[dict[str, type["Prior"]]] = {}
    _resists_outliers: ClassVar[bool] = False  # whether its scales do, even in a model without them

    @property
    def _reads_the_data(self) -> bool:
        """Whether the prior's density depends on y, so that no value of y can be drawn beside it."""
        return False

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            Prior._named[name] = cls

    def _bind(self, layout: Layout) -> Bound:
        """Add the variables to the model in context."""
        raise NotImplementedError

    def _weigh(self, scales: Scales, roles: Roles, rows: Rows) -> Scales:
        """The scales that the prior uses, given those that the `rows` suggest."""
        return scales

    def _level_variance(self) -> float | None:
        """Return the scaled prior's variance for the volatility's level, if it is not the published one."""
        return None

    def _reach(self, name: str) -> Reach:
        """Return the reach for "beta" or "theta", in multiples of sigma if the prior has that factor."""
        return Reach()

    def _shown_options(self) -> dict[str, object]:
        """Return the public attributes, which are the options that the prior was made with."""
        options = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return {key: value for key, value in options.items() if key != "beta" or value is not None}

    def __repr__(self) -> str:
        options = (f"{key}={_brief(value)}" for key, value in self._shown_options().items())
        return f"{type(self).__name__}({', '.join(options)})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _brief(option: object) -> str:
    """Return an option's text on one line, or only its type if that would be long."""
    if isinstance(option, np.ndarray | np.generic):
        option = option.tolist()
    words = repr(option)
    is_short = len(words) <= 60 and "\n" not in words and " at 0x" not in words
    return words if is_short or isinstance(option, Prior) else f"<{type(option).__name__}>"


def as_prior(prior: Prior | str, argument: str = "prior") -> Prior:
    """A prior from itself or its name."""
    if isinstance(prior, str):
        return Prior._named[choice(argument, prior, sorted(Prior._named))]()
    if isinstance(prior, type) and issubclass(prior, Prior):
        raise TypeError(f"{argument} must be an instance: write {prior.__name__}().")
    if not isinstance(prior, Prior):
        raise TypeError(
            f"{argument} must be one of tz.priors, such as TripleGamma(), not {prior!r}."
        )
    return prior


BetaPrior: TypeAlias = "ScaleMixture | str | None"  # the option ``beta``


def add_paths(layout: Layout, log_psi: TensorVariable | None = None) -> TensorVariable:
    """Add the increments and any persistence to the model in context, and return the standardised paths z.

    An increment has the variance psi, or 1. The first has 1 more, since it holds z_0 too.
    """
    if layout.sizes["path"] == 0:
        return pt.zeros((layout.T, 0))
    first = (np.arange(layout.T) == 0)[:, None].astype(float)
    sd = np.sqrt(1.0 + first) if log_psi is None else pt.sqrt(pt.exp(log_psi) + first)
    steps = pm.Normal("z_step", dims=(layout.dims["time"], layout.dims["path"]))
    transition = layout.arrangement.transition.among(layout.arrangement.dynamic)
    partial = pt.zeros(0)
    if transition.parameters:
        low, alpha, beta = transition.prior
        dims = layout.dims[PERSISTENCE]
        unit = pm.Beta(f"{PERSISTENCE}_unit", alpha, beta, dims=dims)
        partial = pm.Deterministic(PERSISTENCE, low + (1.0 - low) * unit, dims=dims)
    return transition.deviations(sd * steps, partial)


class ScaleMixture(Prior):
    """A prior under which each coefficient is normal given a variance. Subclass it for your own.

    Write `variance` in PyMC. Your variables get this package's collapsed steps if each is a scalar or
    has an entry per coefficient, and the prior is independent across coefficients, given the
    scalars. They may also share one total, as a Dirichlet does. Otherwise they get NUTS, or the
    steps that you return from `steps`.

    Parameters
    ----------
    beta : ScaleMixture or str, optional
        Another prior for beta. By default it gets an independent copy of this one.

    Examples
    --------
    >>> class Cauchy(ScaleMixture):
    ...     def variance(self, name, dims):
    ...         return pm.InverseGamma(f"{name}_variance", 0.5, 0.005, dims=dims)
    """

    beta: BetaPrior = None

    def __init__(self, *, beta: BetaPrior = None) -> None:
        self.beta = beta

    def variance(self, name: str, dims: str) -> TensorVariable | float:
        """Create the prior's variables, and return the prior variance of each coefficient.

        Parameters
        ----------
        name : {"beta", "theta"}
            Whose variance: that of beta_j, or that of the signed root of theta_j. Start your
            variables' names with it.
        dims : str
            The dimension that runs over those coefficients.

        Returns
        -------
        tensor or float
            One variance, or one per coefficient.
        """
        raise NotImplementedError(f"{type(self).__name__} must define variance(self, name, dims).")

    def steps(
        self, name: str, coefficients: TensorVariable, variables: Mapping[str, TensorVariable]
    ) -> list[BlockedStep]:
        """Return steps for some or all of the variables that `variance` created.

        Parameters
        ----------
        name : {"beta", "theta"}
            As for `variance`.
        coefficients : PyMC variable
            beta, or the signed roots of theta. Under ``autoscale`` they are divided by their units.
        variables : dict
            The variables that `variance` created, under the names that it gave them.

        Returns
        -------
        list
            `tz.steps.Conditional` steps, or any of PyMC's.
        """
        return []

    def _for(self, name: str) -> "ScaleMixture":
        """The prior of one vector."""
        if name == "theta" or self.beta is None:
            return self
        return as_scale_mixture(self.beta, "beta")

    def _vector(self, name: str, layout: Layout) -> Added:
        """Add one vector to the model."""
        model = pm.modelcontext(None)
        size = layout.sizes[name]
        returned = self.variance(name, layout.dims[name])
        whose = f"{type(self).__name__}.variance({name!r}, ...)"
        if returned is None:
            raise TypeError(f"{whose} returned None. It must return the variance.")
        variance = pt.as_tensor(returned).astype("float64")
        shape = tuple(int(n) for n in variance.shape.eval(mode="FAST_COMPILE"))
        if shape not in ((), (1,), (size,)):
            raise ValueError(f"{whose} has the shape {shape}, not () or ({size},). Pass dims=dims.")
        key = "beta" if name == "beta" else "sqrt_theta"
        key += "_scaled" * layout.scaled
        value = pm.Normal(key, 0.0, pt.sqrt(variance), dims=layout.dims[name])
        function = PointFunction(model.root, [variance])
        return Added(CentredVector(value.name, size, function), value, variance)

    def _vectors(self, layout: Layout) -> tuple[list[Vector], list[TensorVariable], list[Hook]]:
        vectors = []
        tensors = []
        hooks = []
        root = pm.modelcontext(None).root
        for name in ("beta", "theta"):
            vector = Vector(layout.scope + name, 0)
            tensor = pt.zeros(0)
            if layout.sizes[name]:
                prior = self._for(name)
                before = set(root.named_vars)
                vector, tensor, variance = prior._vector(name, layout)
                made = [key for key in root.named_vars if key not in before]
                variables = {key.removeprefix(layout.scope): root[key] for key in made}
                hooks.append(Hook(prior, name, tensor, variance, variables))
            vectors.append(vector)
            tensors.append(tensor)
        return vectors, tensors, hooks

    def _bind(self, layout: Layout) -> Bound:
        vectors, (beta, root), hooks = self._vectors(layout)
        coefficients = Continuous(layout.scope, layout.arrangement, vectors[0], vectors[1])
        return Bound(coefficients, beta, root, add_paths(layout), hooks)

    def _lines(self, name: str) -> list[str]:
        """The hierarchy of one vector, for printing."""
        options = [
            f"{key} = {_brief(value)}"
            for key, value in self._shown_options().items()
            if key != "beta"
        ]
        first = f"{symbol(name)} ~ N(0, {type(self).__name__}.variance({name!r}, dims))"
        return [first, f"  {', '.join(options)}"] if options else [first]

    def _is_overridden(self) -> bool:
        """Say whether a user has replaced the variance of a built-in prior."""
        return False

    def _hierarchy_lines(self) -> list[str]:
        """Return the lines of both vectors. A built-in's own would misstate a variance that replaces it."""
        lines = []
        for name in ("theta", "beta"):
            prior = self._for(name)
            lines += (ScaleMixture if prior._is_overridden() else type(prior))._lines(prior, name)
        return lines

    def __str__(self) -> str:
        return "\n  ".join([f"{type(self).__name__} prior", *self._hierarchy_lines()])


def as_scale_mixture(prior: Prior | str, argument: str) -> ScaleMixture:
    """A prior that can serve for one vector."""
    prior = as_prior(prior, argument)
    if not isinstance(prior, ScaleMixture) or type(prior)._bind is not ScaleMixture._bind:
        raise TypeError(
            f"{argument} must be a continuous prior such as Horseshoe(), not {prior!r}."
        )
    return prior


def symbol(name: str) -> str:
    """What a vector's prior is put on."""
    return "sqrt(theta_j)" if name == "theta" else "beta_j"


def stated(name: str, value: float | None, learned: str) -> str:
    """A line for a hyperparameter that is fixed or learned."""
    return "  " + (learned if value is None else f"{name} = {value:g}")
