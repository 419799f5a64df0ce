"""What a family is, and the likelihood of one that a user wrote in PyMC."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from tvpzoo._checks import choice
from tvpzoo._options import Described
from tvpzoo.families.likelihood import Likelihood
from tvpzoo.kernels.compiler import Floats
from tvpzoo.steps.base import Point
from tvpzoo.steps.compiled import PointFunction
from tvpzoo.steps.equation import Rows
from tvpzoo.steps.noise import Draws

Label = Callable[[Any], str]


class Family(Described):
    """The distribution of y_t given the predictor. Subclass it for your own.

    Write `distribution`, and `parameters` if it has any, in PyMC. The paths keep this package's
    steps, corrected by Metropolis so that they are exact for your distribution. Its log density
    must be differentiable in the predictor.

    Examples
    --------
    >>> class Positive(Family):
    ...     def parameters(self):
    ...         return {"shape": pm.Gamma("shape", 2, 0.1)}
    ...     def distribution(self, predictor, shape):
    ...         return pm.Gamma.dist(shape, shape * pm.math.exp(-predictor))
    """

    _named: ClassVar[dict[str, type["Family"]]] = {}
    _has_variance = False
    _inverse_link: ClassVar[Any] = None  # a ufunc from the predictor to the mean of one trial

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            Family._named[name] = cls
        elif {"distribution", "parameters"} & set(vars(cls)) and cls._bind is not Family._bind:
            raise TypeError(
                f"{cls.__name__} changes a built-in family, whose sampler would no longer fit. "
                "Subclass tz.families.Family instead."
            )

    def parameters(self) -> dict[str, Any]:
        """Create the family's own variables.

        Returns
        -------
        dict
            Continuous scalar PyMC variables, under the names that `distribution` takes them by.
        """
        return {}

    def distribution(self, predictor: Any, *args: Any, **parameters: Any) -> Any:
        """Return the outcome's distribution, made with ``.dist``.

        Parameters
        ----------
        predictor : tensor
            x_t beta_t, by date.
        **parameters : tensor
            What `parameters` returned.

        Returns
        -------
        tensor
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define distribution(self, predictor)."
        )

    def _columns(self) -> dict[str, Any]:
        """The columns of the data that the family reads, by role."""
        return {}

    def _encode(self, y: pd.Series, label: Label) -> tuple[pd.Series, str | None]:
        """The response as floats, and the label that stands for 1, if it had labels."""
        if y.dtype != float:
            first = y.dropna()
            raise TypeError(
                f"The response {y.name!r} is not numeric: it is {first.iloc[0]!r} at "
                f"{label(first.index[0])}. For two labels use family='logit' or 'probit'."
            )
        return y, None

    def _check(self, y: pd.Series, extras: Mapping[str, pd.Series], label: Label) -> None:
        """Refuse data that the family cannot have produced. All are cut to the observed dates."""

    def _split(self, extras: Mapping[str, Floats]) -> tuple[Any, dict[str, Floats]]:
        """The family's columns as an offset and further parameters."""
        return 0.0, dict(extras)

    def _bind(self, scope: str, volatility: Any, T: int) -> tuple[Likelihood, dict[str, Any]]:
        """Add the parameters to the model in context."""
        model = pm.modelcontext(None)
        before = set(model.free_RVs)
        parameters = self.parameters()
        free = [rv for rv in model.free_RVs if rv not in before]
        for name, value in parameters.items():
            if value not in free or value.ndim or not value.dtype.startswith("float"):
                raise TypeError(
                    f"The family's parameter {name!r} must be a continuous scalar variable."
                )
        return _Written(self, model, free, parameters), parameters


def as_family(family: Any) -> Family:
    """A family from itself or its name."""
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise TypeError(f"family must be an instance: write {family.__name__}().")
    return Family._named[choice("family", family, sorted(Family._named))]()


def refuse_where(bad: Any, values: pd.Series, label: Label, rule: str) -> None:
    """Name the column and the first date that break a rule."""
    if np.any(bad):
        at = int(np.argmax(bad))
        raise ValueError(
            f"{values.name!r} is {values.iloc[at]:g} at {label(values.index[at])}, but {rule}."
        )


class _Written(Likelihood):
    """Compiled from a family's `distribution`."""

    mean_name = "predictor"

    def __init__(
        self, family: Family, model: pm.Model, free: list[Any], parameters: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.family, self.names = family, {name: rv.name for name, rv in parameters.items()}
        self.free = [rv.name for rv in free]
        self.parameter_keys = [model.rvs_to_values[rv].name for rv in free]
        self.values = PointFunction(model, free)
        self.prior = PointFunction(model, [model.logp(vars=free) if free else 0.0])
        start = model.initial_point() if free else {}
        self.initial = {key: start[key] for key in self.parameter_keys}
        y, eta = pt.vector("y"), pt.vector("eta")
        inputs = {name: pt.vector(name) for name in parameters}
        log_f = pm.logp(family.distribution(eta, **inputs), y)
        outputs = [log_f, pytensor.grad(log_f.sum(), eta)]
        self.function = pm.compile([y, eta, *inputs.values()], outputs, on_unused_input="ignore")

    def _with_gradient(self, y: Any, eta: Any, **parameters: Any) -> tuple[Floats, Floats]:
        arrays = np.broadcast_arrays(y, eta, *(parameters[name] for name in self.names))
        log_f, g = self.function(*(np.array(a, dtype=float).ravel() for a in arrays))
        return log_f.reshape(arrays[0].shape), g.reshape(arrays[0].shape)

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        return self._with_gradient(y, eta, **parameters)[0]

    def total_and_gradient(
        self, rows: Rows, eta: Floats, **parameters: Any
    ) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            log_f, g = self._with_gradient(rows.y, eta, **parameters)
        known = rows.observed > 0
        return float(log_f[known].sum()), np.where(known, g, 0.0)

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        many = np.broadcast_to(eta, (200, *eta.shape))  # the squared score of simulated outcomes
        y = self.draw(rng, many, **parameters).astype(float)
        return np.mean(self._with_gradient(y, many, **parameters)[1] ** 2, axis=0)

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        tensors = {name: pt.as_tensor(np.asarray(value)) for name, value in parameters.items()}
        outcome = self.family.distribution(pt.as_tensor(np.array(eta)), **tensors)
        return pm.draw(outcome, random_seed=rng, mode="FAST_COMPILE")

    def log_prior(self, point: Point) -> float:
        return float(self.prior.first(point))

    def report(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.free, self.values(point), strict=True))

    def parameters(self, point: Point) -> dict[str, Any]:
        values = self.report(point)
        return {name: values[variable] for name, variable in self.names.items()}

    def drawn(self, draws: Draws) -> dict[str, Floats]:
        return {name: draws[variable][:, None] for name, variable in self.names.items()}

    def start(self, point: Point, rng: np.random.Generator, rows: Rows) -> None:
        point |= {
            key: np.array(value + rng.uniform(-0.5, 0.5)) for key, value in self.initial.items()
        }
