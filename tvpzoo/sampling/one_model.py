"""Samples one model with the options of `tz.sample`, in this process or as the task of another."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from tvpzoo._checks import nearest
from tvpzoo._compat import Fit
from tvpzoo._pymc_internals import initial_point_with
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.chain import Plan
from tvpzoo.sampling.lengths import Lengths, sized
from tvpzoo.sampling.progress import Show
from tvpzoo.sampling.rounds import run_chains
from tvpzoo.sampling.workers import Where
from tvpzoo.state.point import Point

InitialValues = Mapping[str, ArrayLike]


class Options(NamedTuple):
    """The arguments of `tz.sample` that decide the fit and its warnings, once they have been checked."""

    lengths: Lengths
    chains: int
    entropy: int
    paths: str
    initvals: InitialValues | Sequence[InitialValues] | None
    checks: bool


def sample_one(model: pm.Model, options: Options, where: Where, show: Show) -> Fit:
    """Return the model's fit. `show` is told the share of a round that is done."""
    if options.paths != "all":
        structure_of(model).require("paths='last'")
    parts = build_parts(model)
    starts = _initial_values(model, options.initvals, options.chains)
    plan = Plan(1, 0, 1, options.entropy, options.paths, timed_variables(model), starts)
    sampled = run_chains(model, parts, sized(model, parts, plan, options.lengths), where, show)
    if options.checks:
        sampled.check(model)
    return sampled.fit


def timed_variables(model: pm.Model) -> frozenset[str]:
    """Return the names of the variables that have a time dimension."""
    return frozenset(name for name, dims in model.named_vars_to_dims.items() if "time" in dims)


def _initial_values(
    model: pm.Model, initvals: InitialValues | Sequence[InitialValues] | None, chains: int
) -> tuple[Point, ...]:
    """Return for each chain the entries of the point that the user sets."""
    each = (
        [initvals] * chains if initvals is None or isinstance(initvals, Mapping) else list(initvals)
    )
    if len(each) != chains:
        raise ValueError(f"initvals has {len(each)} entries for {chains} chains.")
    keys = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
    starts = []
    for given in each:
        given = {getattr(name, "name", name): value for name, value in (given or {}).items()}
        for name in given.keys() - keys.keys():
            raise ValueError(
                f"initvals has {name!r}, which is not a free variable. {nearest(name, keys)}"
            )
        point = initial_point_with(model, given) if given else {}
        shapes = model.eval_rv_shapes() if given else {}
        for name in given:
            if not np.isfinite(point[keys[name]]).all() or point[keys[name]].shape != tuple(
                shapes[name]
            ):
                raise ValueError(
                    f"initvals[{name!r}] must be in range, with the shape {shapes[name]}."
                )
        starts.append({keys[name]: np.array(point[keys[name]]) for name in given})
    return tuple(starts)
