"""Turns the draws of a fit back into points, from which every component can read its state.

A fit records each free variable on its own scale, and a component keeps its state in the point as
PyMC's unconstrained values. So the model's own transforms lead back, for a user's variables too.
"""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from tvpzoo.state.point import Draws, Point


def unconstrained(model: pm.Model, draws: Draws) -> Point:
    """Return each entry of the point with the draw as first axis. The fit must have kept every date."""
    columns = {}
    stacked = {}
    for rv in model.free_RVs:
        columns[rv] = draws[rv.name].astype(rv.dtype, copy=False)
        stacked[rv] = pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape))
    transformed = {
        rv: transform.forward(rv, *rv.owner.inputs)
        for rv in model.free_RVs
        if (transform := model.rvs_to_transforms[rv]) is not None
    }
    if transformed:
        outputs = vectorize_graph(list(transformed.values()), stacked)
        function = pm.compile(
            list(stacked.values()), outputs, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        columns |= dict(zip(transformed, function(*columns.values()), strict=True))
    return {model.rvs_to_values[rv].name: values for rv, values in columns.items()}


def point_at(columns: Point, draw: int) -> Point:
    """Return one draw of the result of `unconstrained`, in arrays of its own."""
    return {key: np.array(values[draw], order="C") for key, values in columns.items()}


def restore(model: pm.Model, draws: Draws) -> Iterator[Point]:
    """Yield the point of each draw."""
    columns = unconstrained(model, draws)
    for draw in range(len(next(iter(columns.values()), ()))):
        yield point_at(columns, draw)


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """Return a variable's dimensions in a fit, with ArviZ's names for any that it lacks."""
    known = model.named_vars_to_dims.get(name, ())
    return [(known[i] if i < len(known) else None) or f"{name}_dim_{i}" for i in range(ndim)]
