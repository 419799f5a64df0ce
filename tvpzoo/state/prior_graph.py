"""Reads from its graph whether a prior that a user wrote can have the collapsed steps.

Each of its variables must be a scalar, which is global, or have one entry per coefficient, which is
local. The local ones may meet only entry by entry, and in one total S = sum_j h_j of positive terms,
as in ``share / share.sum()``. A Dirichlet variable is rewritten in that form.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable, equal_computations
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape
from pytensor.tensor.special import Softmax

from tvpzoo._pymc_internals import parameter_check


class Total(NamedTuple):
    """The input that stands for S in a prior's graph, and the terms h_j that add up to it."""

    value: TensorVariable
    terms: TensorVariable


class PriorGraph(NamedTuple):
    """A prior as a function of unconstrained values, each named by its key in the point.

    `others` are values from elsewhere in the model. `log_prior` is the log density of each
    coefficient's local variables, and `log_global` the rest. The local value named `simplex` is the
    logs of a Dirichlet's shares, up to a common constant.
    """

    size: int
    local: list[TensorVariable]
    scalar: list[TensorVariable]
    others: list[TensorVariable]
    log_prior: TensorVariable
    variance: TensorVariable
    log_global: TensorVariable
    total: Total | None
    simplex: str | None


def read_prior(
    model: pm.Model, variables: Sequence[TensorVariable], variance: TensorVariable, size: int
) -> PriorGraph | None:
    """Return the graph of a prior's free variables, or None if its entries meet in another way."""
    start = model.initial_point(random_seed=0)
    values = [model.rvs_to_values[rv] for rv in variables]
    dirichlets = [rv for rv in variables if _is_dirichlet(model, rv)]
    for rv, value in zip(variables, values, strict=True):
        shapes = [(size - 1,)] if rv in dirichlets else [(), (size,)]
        if value.dtype != "float64" or start[value.name].shape not in shapes:
            return None
    if len(dirichlets) > 1:
        return None
    dirichlet = dirichlets[0] if dirichlets else None
    found = _densities(model, variables, variance, dirichlet, size)
    if found is None:
        return None
    own, outputs = found
    local = [value for value in own if value.ndim]
    outputs, total = _without_the_sum(_in_plain_form(outputs, local), local)
    needed = outputs if total is None else [*outputs, total.terms]
    if not _is_entry_by_entry(needed, local):
        return None
    inputs = set(ancestors(needed))
    others = [value for value in model.value_vars if value in inputs and value not in values]
    scalar = [value for value in own if not value.ndim]
    key = None if dirichlet is None else model.rvs_to_values[dirichlet].name
    log_prior, variance, log_global = outputs
    return PriorGraph(size, local, scalar, others, log_prior, variance, log_global, total, key)


def _is_dirichlet(model: pm.Model, rv: TensorVariable) -> bool:
    is_on_simplex = type(model.rvs_to_transforms[rv]) is type(pm.distributions.transforms.simplex)
    return isinstance(rv.owner.op, pm.Dirichlet) and is_on_simplex and rv.ndim == 1


def _densities(
    model: pm.Model,
    variables: Sequence[TensorVariable],
    variance: TensorVariable,
    dirichlet: TensorVariable | None,
    size: int,
) -> tuple[list[TensorVariable], list[TensorVariable]] | None:
    """Return the variables' values, and the local log density, the variance and the global log density.

    With shares x_j / S, the log density of a Dirichlet's log x is sum_j alpha_j (log x_j - log S), plus
    its normalising constant.
    """
    view = pm.Model(model=None)
    view.free_RVs.extend(model.free_RVs)
    view.rvs_to_values.update(model.rvs_to_values)
    view.rvs_to_transforms.update(model.rvs_to_transforms)
    if dirichlet is not None:
        shares = view.rvs_to_values[dirichlet] = dirichlet.type()
        view.rvs_to_transforms[dirichlet] = None
    plain = [rv for rv in variables if rv is not dirichlet]
    values = [model.rvs_to_values[rv] for rv in plain]
    densities = view.logp(vars=plain, sum=False) if plain else []
    if any(density.ndim != value.ndim for density, value in zip(densities, values, strict=True)):
        return None
    log_prior = sum((density for density in densities if density.ndim), pt.zeros(size))
    log_global = sum((density for density in densities if not density.ndim), pt.zeros(()))
    (variance,) = view.replace_rvs_by_values([variance])
    if dirichlet is None:
        return values, [log_prior, variance, log_global]
    (alpha,) = view.replace_rvs_by_values(dirichlet.owner.op.dist_params(dirichlet.owner))
    alpha = alpha.astype("float64")
    log_x = pt.tensor(model.rvs_to_values[dirichlet].name, shape=(size,), dtype="float64")
    x = pt.exp(log_x)
    log_prior += alpha * log_x - pt.gammaln(alpha)
    log_global += pt.gammaln(alpha.sum()) - alpha.sum() * pt.log(x.sum())
    pairs = {shares: shares.type.filter_variable(x / x.sum())}
    return [*values, log_x], graph_replace([log_prior, variance, log_global], pairs, strict=False)


def _in_plain_form(
    outputs: Sequence[TensorVariable], local: Collection[TensorVariable]
) -> list[TensorVariable]:
    """PyMC's check of a parameter spans all entries. Where one is local, NaN must do that work.

    Broadcasts become sums, which are entry by entry, and a softmax shows its total.
    """

    def rewrite(graph: FunctionGraph, node: Apply) -> list[Variable]:
        value, *conditions = node.inputs
        kept = [each for each in conditions if set(local).isdisjoint(ancestors([each]))]
        return [pt.switch(pt.all(kept), value, -np.inf).astype(value.dtype) if kept else value]

    def broadcast(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
        value, *shape = node.inputs
        if len(shape) != 1 or set(local).isdisjoint(ancestors([value])):
            return None
        return [node.outputs[0].type.filter_variable(value + pt.zeros(shape, value.dtype))]

    def softmax(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
        terms = pt.exp(node.inputs[0])
        return [terms / terms.sum()] if terms.ndim == 1 else None

    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    in2out(node_rewriter([Softmax])(softmax)).rewrite(graph)
    in2out(node_rewriter([Alloc])(broadcast)).rewrite(graph)
    in2out(node_rewriter([parameter_check()])(rewrite)).rewrite(graph)
    return list(graph.outputs)


def _reading(outputs: Sequence[TensorVariable], local: Collection[TensorVariable]) -> list[Apply]:
    """Return, in order, the operations that read the local variables' values, and not just their shape."""
    reached = set(local)
    nodes = []
    for node in FunctionGraph(outputs=list(outputs), clone=False).toposort():
        if reached.intersection(node.inputs) and not isinstance(node.op, Shape | Shape_i):
            nodes.append(node)
            reached.update(node.outputs)
    return nodes


def _without_the_sum(
    outputs: list[TensorVariable], local: Collection[TensorVariable]
) -> tuple[list[TensorVariable], Total | None]:
    """Put a new input in the place of the first sum over the coefficients, and of its repetitions."""
    sums = [
        node
        for node in _reading(outputs, local)
        if isinstance(node.op, Sum) and node.inputs[0].ndim == 1 and node.out.dtype == "float64"
    ]
    if not sums:
        return outputs, None
    total = Total(pt.dscalar("total"), sums[0].inputs[0])
    same = [node.out for node in sums if equal_computations(node.inputs, [total.terms])]
    return graph_replace(outputs, dict.fromkeys(same, total.value)), total


def _is_entry_by_entry(
    outputs: Sequence[TensorVariable], local: Collection[TensorVariable]
) -> bool:
    """Say whether every operation between the local variables and the outputs keeps entries apart."""
    return all(
        isinstance(node.op, Elemwise | SpecifyShape | ViewOp) and node.outputs[0].ndim == 1
        for node in _reading(outputs, local)
    )
