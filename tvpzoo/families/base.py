"""What a family is."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from tvpzoo._checks import choice
from tvpzoo._options import Described
from tvpzoo.families.custom import CustomOutcome
from tvpzoo.families.outcome import Outcome
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.point import Values

Label = Callable[[Hashable], str]  # prints a date
Column = str | ArrayLike  # of the data: its name, or the values themselves
Variables = dict[str, TensorVariable]


@dataclass(frozen=True)
class Setting:
    """Where a family is put: the prefix of its variables' names, and the number of dates.

    `noise_scale` is the size of the errors that the default priors of the variance are set for,
    and `level_variance` replaces the default variance of the prior on the volatility's level.
    """

    scope: str
    T: int
    volatility: StochasticVolatility | None = None
    noise_scale: float = 1.0
    level_variance: float | None = None
    outliers: bool = False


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
    _inverse_link: ClassVar[np.ufunc | None] = None  # from the predictor to the mean of one trial

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:  # an empty one marks a built-in family that users do not choose
            Family._named[name] = cls
        elif (
            name is None
            and {"distribution", "parameters"} & set(vars(cls))
            and cls._bind is not Family._bind
        ):
            raise TypeError(
                f"{cls.__name__} changes a built-in family, whose sampler would no longer fit. "
                "Subclass tz.families.Family instead."
            )

    def parameters(self) -> Variables:
        """Create the family's own variables.

        Returns
        -------
        dict
            Continuous scalar PyMC variables, under the names that `distribution` takes them by.
        """
        return {}

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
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

    def _columns(self) -> dict[str, Column]:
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

    def _split(self, extras: Mapping[str, Floats]) -> tuple[Values, dict[str, Floats]]:
        """The family's columns as an offset and further parameters."""
        return 0.0, dict(extras)

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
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
        return CustomOutcome(self.distribution, model, free, parameters), parameters


def as_family(family: Family | str) -> Family:
    """A family from itself or its name."""
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise TypeError(f"family must be an instance: write {family.__name__}().")
    return Family._named[choice("family", family, sorted(Family._named))]()


def refuse_where(bad: pd.Series, values: pd.Series, label: Label, rule: str) -> None:
    """Name the column and the first date that break a rule."""
    if np.any(bad):
        at = int(np.argmax(bad))
        raise ValueError(
            f"{values.name!r} is {values.iloc[at]:g} at {label(values.index[at])}, but {rule}."
        )
