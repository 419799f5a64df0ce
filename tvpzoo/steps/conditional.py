"""A Gibbs step from a user's function."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from tvpzoo._checks import ModelFailure
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.point import Point
from tvpzoo.steps.base import Step


class Conditional(Step):
    """Draw one variable from its full conditional.

    Make it inside a model's context, as `ScaleMixture.steps` is.

    Parameters
    ----------
    variable : PyMC variable
        The free variable to draw.
    draw : callable
        ``draw(rng, *given)`` returns the new value on the variable's own scale. ``rng`` is a NumPy
        Generator, and the other arguments are NumPy arrays.
    given : sequence of PyMC variables
        What the conditional depends on.
    """

    name = "conditional"

    def __init__(
        self,
        variable: TensorVariable,
        draw: Callable[..., ArrayLike],
        given: Sequence[TensorVariable] = (),
    ) -> None:
        model = pm.modelcontext(None)
        if variable not in model.free_RVs:
            raise ValueError(f"variable must be a free variable of the prior, not {variable!r}.")
        self._draw = draw
        self._given = PointFunction(model, list(given))
        value = variable.type()
        transform = model.rvs_to_transforms[variable]
        free = value if transform is None else transform.forward(value, *variable.owner.inputs)
        (free,) = model.replace_rvs_by_values([free])
        needed = set(pytensor.graph.traversal.ancestors([free]))
        inputs = [v for v in model.value_vars if v in needed]
        self._needs = [v.name for v in inputs]
        self._dtype = variable.dtype
        self._free = pm.compile([value, *inputs], free, mode="FAST_COMPILE")
        super().__init__([model.rvs_to_values[variable].name])

    def _sample(self, point: Point, rng: np.random.Generator) -> np.ndarray:
        """The user's draw at a point, on the variable's own scale."""
        return np.asarray(self._draw(rng, *self._given(point)), dtype=self._dtype)

    def update(self, point: Point) -> None:
        """Put the new value into the point."""
        (key,) = self.keys
        value = self._sample(point, self.rng)
        if value.ndim == point[key].ndim:
            with np.errstate(all="ignore"):
                free = np.array(self._free(value, *[point[name] for name in self._needs]))
            if free.shape == point[key].shape and np.isfinite(free).all():
                point[key] = free
                return
        raise ModelFailure(
            f"draw returned {value!r} for {key!r}. It must return finite values inside the "
            f"variable's support, with the shape {point[key].shape}."
        )
