"""A prior that a user wrote, compiled so that one call gives its values at many candidates.

That needs it to be separable: each of its variables is a scalar, which is global, or has one entry
per coefficient, which is local, and the local ones meet only entry by entry. The graph shows this.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from tvpzoo._pymc_internals import parameter_check
from tvpzoo.kernels.candidates import COUNT
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.lattice import PriorOnLattice
from tvpzoo.state.point import Point


class CustomLaw:
    """A user's prior, compiled for our collapsed steps.

    `local_keys` and `global_keys` are the prior's entries of the point.
    """

    def __init__(
        self,
        local: Sequence[TensorVariable],
        scalar: Sequence[TensorVariable],
        others: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        size: int,
    ) -> None:
        """The first three are value variables, and the outputs those of `at`, for one candidate."""
        self.local_keys = [value.name for value in local]
        self.global_keys = [value.name for value in scalar]
        self.held_keys = [value.name for value in (*scalar, *others)]
        batches = [pt.tensor(shape=(size, COUNT), dtype="float64") for _ in local]
        log_prior, variance, log_global = outputs
        if local:
            pairs = {value: batch.T for value, batch in zip(local, batches, strict=True)}
            log_prior, variance = vectorize_graph([log_prior, variance], pairs)
        tables = [pt.broadcast_to(each, (COUNT, size)).T for each in (log_prior, variance)]
        inputs = [*batches, *scalar, *others]
        self.dtypes = [value.dtype for value in (*scalar, *others)]
        self.function = pm.compile(inputs, [pt.stack(tables), log_global], on_unused_input="ignore")
        self.function.trust_input = True

    def at(self, point: Point, candidates: Sequence[Floats]) -> tuple[PriorOnLattice, float]:
        """Evaluate the prior at the candidates, and return the globals' log density too.

        The candidates are (n, COUNT) for each local variable.
        """
        pairs = zip(self.held_keys, self.dtypes, strict=True)
        tables, log_global = self.function(
            *candidates, *[np.asarray(point[k], t) for k, t in pairs]
        )
        tables = np.ascontiguousarray(tables, float)
        return PriorOnLattice(tables[0], tables[1]), float(log_global)


def compile_law(
    model: pm.Model, variables: Sequence[TensorVariable], variance: TensorVariable, size: int
) -> CustomLaw | None:
    """Compile a prior from its free variables. Return None if it is not separable, or has a discrete one."""
    values = [model.rvs_to_values[rv] for rv in variables]
    start = model.initial_point(random_seed=0)
    if any(v.dtype != "float64" or start[v.name].shape not in ((), (size,)) for v in values):
        return None
    local = [value for value in values if value.ndim]
    scalar = [value for value in values if not value.ndim]
    densities = model.logp(vars=list(variables), sum=False)
    if any(density.ndim != value.ndim for density, value in zip(densities, values, strict=True)):
        return None
    outputs = [
        sum((density for density in densities if density.ndim), pt.zeros(size)),
        model.replace_rvs_by_values([variance])[0],
        sum((density for density in densities if not density.ndim), pt.zeros(())),
    ]
    outputs = _without_checks(outputs, local)
    if not _is_entry_by_entry(outputs, local):
        return None
    needed = set(ancestors(outputs))
    others = [value for value in model.value_vars if value in needed and value not in values]
    return CustomLaw(local, scalar, others, outputs, size)


def _without_checks(
    outputs: Sequence[TensorVariable], local: Collection[TensorVariable]
) -> list[TensorVariable]:
    """PyMC's check of a parameter spans all entries. Where one is local, NaN must do that work.

    Broadcasts become sums, which are entry by entry.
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

    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    in2out(node_rewriter([Alloc])(broadcast)).rewrite(graph)
    in2out(node_rewriter([parameter_check()])(rewrite)).rewrite(graph)
    return list(graph.outputs)


def _is_entry_by_entry(
    outputs: Sequence[TensorVariable], local: Collection[TensorVariable]
) -> bool:
    """Say whether every operation between the local variables and the outputs keeps entries apart."""
    reached = set(local)
    for node in FunctionGraph(outputs=list(outputs), clone=False).toposort():
        if reached.intersection(node.inputs) and not isinstance(node.op, Shape | Shape_i):
            if (
                not isinstance(node.op, Elemwise | SpecifyShape | ViewOp)
                or node.outputs[0].ndim != 1
            ):
                return False
            reached.update(node.outputs)
    return True
