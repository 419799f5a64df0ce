"""Turns the draws of a fit back into points, from which every component can read its state.

A fit records each free variable on its own scale, and a component keeps its state in the point as
PyMC's unconstrained values. So the model's own transforms lead back, for a user's variables too.
"""

from collections.abc import Iterator

import numpy as np
import pymc as pm

from tvpzoo.state.point import Draws, Point


def restore(model: pm.Model, draws: Draws) -> Iterator[Point]:
    """Yield the point of each draw. The fit must have kept every date."""
    free = model.free_RVs
    unconstrained = {}
    for rv in free:
        transform = model.rvs_to_transforms[rv]
        value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        unconstrained[model.rvs_to_values[rv].name] = value.copy()
    function = pm.compile(free, list(unconstrained.values()), mode="FAST_COMPILE")
    for values in zip(*(draws[rv.name].astype(rv.dtype) for rv in free), strict=True):
        yield dict(zip(unconstrained, map(np.array, function(*values)), strict=True))


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """Return a variable's dimensions in a fit, with ArviZ's names for any that it lacks."""
    known = model.named_vars_to_dims.get(name, ())
    return [(known[i] if i < len(known) else None) or f"{name}_dim_{i}" for i in range(ndim)]
