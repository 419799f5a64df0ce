"""What a prior is, and the scale mixtures that users extend."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import choice
from tvpzoo._options import Described
from tvpzoo.kernels.compiler import Ints
from tvpzoo.steps.coefficients import Coefficients
from tvpzoo.steps.compiled import PointFunction
from tvpzoo.steps.equation import Rows
from tvpzoo.steps.scalar import Scalar
from tvpzoo.steps.vector import CentredVector, Vector


@dataclass(frozen=True)
class Layout:
    """The regression that a prior is put on.

    `scope` prefixes the variables' names. `dims` and `sizes` are by vector, "beta" or "theta".
    `sigma2` is the constant variance of Gaussian errors, if that is what the equation has, and
    `rows` its data, unless these depend on other equations.
    """

    scope: str
    dims: Mapping[str, str]
    sizes: Mapping[str, int]
    dynamic: Ints
    T: int
    sigma2: tuple[Scalar, Any] | None
    rows: Rows | None


@dataclass(frozen=True)
class Hook:
    """All that is needed to ask a scale mixture for the steps of one vector."""

    prior: "ScaleMixture"
    name: str
    coefficients: Any
    variance: Any
    variables: Mapping[str, Any]


@dataclass
class Bound:
    """A prior's variables in one model: beta, s and z as tensors, and how the steps reach them."""

    coefficients: Coefficients
    beta: Any
    root: Any
    z: Any
    hooks: list[Hook] = field(default_factory=list)
    outputs: dict[str, Any] = field(default_factory=dict)


class Prior(Described):
    """Anything that `tz.models.regression` takes as its prior."""

    _named: ClassVar[dict[str, type["Prior"]]] = {}

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            Prior._named[name] = cls

    def _bind(self, layout: Layout) -> Bound:
        """Add the variables to the model in context."""
        raise NotImplementedError

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def as_prior(prior: Any, argument: str = "prior") -> Prior:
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


def random_walk(layout: Layout, sd: Any = None) -> Any:
    """z, from standard normal steps. The first step has variance 2, since it holds z_0 too."""
    if layout.sizes["theta"] == 0:
        return pt.zeros((layout.T, 0))
    if sd is None:
        sd = np.sqrt(1.0 + (np.arange(layout.T) == 0))[:, None]
    steps = pm.Normal("z_step", dims=("time", layout.dims["theta"]))
    return pt.cumsum(sd * steps, axis=0)


class ScaleMixture(Prior):
    """A prior under which each coefficient is normal given a variance. Subclass it for your own.

    Write `variance` in PyMC. The paths and coefficients then get this package's steps, and your
    variables get NUTS, or the steps that you return from `steps`.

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

    beta: Any = None

    def __init__(self, *, beta: Any = None) -> None:
        self.beta = beta

    def variance(self, name: str, dims: str) -> Any:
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

    def steps(self, name: str, coefficients: Any, variables: Mapping[str, Any]) -> list[Any]:
        """Return steps for some or all of the variables that `variance` created.

        Parameters
        ----------
        name : {"beta", "theta"}
            As for `variance`.
        coefficients : PyMC variable
            beta, or the signed roots of theta.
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
        prior = as_prior(self.beta, "beta")
        if not isinstance(prior, ScaleMixture) or type(prior)._bind is not ScaleMixture._bind:
            raise TypeError(f"beta must be a continuous prior such as Horseshoe(), not {prior!r}.")
        return prior

    def _vector(self, name: str, layout: Layout) -> tuple[Vector, Any, Any]:
        """Add one vector to the model: (how the steps reach it, its tensor, its variance)."""
        model, size = pm.modelcontext(None), layout.sizes[name]
        returned = self.variance(name, layout.dims[name])
        whose = f"{type(self).__name__}.variance({name!r}, ...)"
        if returned is None:
            raise TypeError(f"{whose} returned None. It must return the variance.")
        variance = pt.as_tensor(returned).astype("float64")
        shape = tuple(int(n) for n in variance.shape.eval(mode="FAST_COMPILE"))
        if shape not in ((), (1,), (size,)):
            raise ValueError(f"{whose} has the shape {shape}, not () or ({size},). Pass dims=dims.")
        key = "beta" if name == "beta" else "sqrt_theta"
        value = pm.Normal(key, 0.0, pt.sqrt(variance), dims=layout.dims[name])
        function = PointFunction(model.root, [variance])
        return CentredVector(value.name, size, function.first), value, variance

    def _vectors(self, layout: Layout) -> tuple[list[Vector], list[Any], list[Hook]]:
        vectors, tensors, hooks = [], [], []
        root = pm.modelcontext(None).root
        for name in ("beta", "theta"):
            vector, tensor = Vector(layout.scope + name, 0), pt.zeros(0)
            if layout.sizes[name]:
                prior, before = self._for(name), set(root.named_vars)
                vector, tensor, variance = prior._vector(name, layout)
                made = [key for key in root.named_vars if key not in before]
                variables = {key.removeprefix(layout.scope): root[key] for key in made}
                hooks.append(Hook(prior, name, tensor, variance, variables))
            vectors.append(vector)
            tensors.append(tensor)
        return vectors, tensors, hooks

    def _bind(self, layout: Layout) -> Bound:
        vectors, (beta, root), hooks = self._vectors(layout)
        coefficients = Coefficients(layout.scope, layout.dynamic, *vectors)
        return Bound(coefficients, beta, root, random_walk(layout), hooks)

    def _lines(self, name: str) -> list[str]:
        """The hierarchy of one vector, for printing."""
        return [f"{symbol(name)} ~ N(0, {type(self).__name__}.variance({name!r}, dims))"]

    def __str__(self) -> str:
        lines = [*self._for("theta")._lines("theta"), *self._for("beta")._lines("beta")]
        return "\n  ".join([f"{type(self).__name__} prior", *lines])


def symbol(name: str) -> str:
    """What a vector's prior is put on."""
    return "sqrt(theta_j)" if name == "theta" else "beta_j"


def stated(name: str, value: float | None, learned: str) -> str:
    """A line for a hyperparameter that is fixed or learned."""
    return "  " + (learned if value is None else f"{name} = {value:g}")
