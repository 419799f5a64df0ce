"""A prior that a user wrote, compiled so that one call gives its values at many candidates.

`state.prior_graph` says which priors allow that. Given the global variables, a `SeparableLaw` is
independent across coefficients, and the entries of a `SummedLaw` meet in one total.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.candidates import COUNT
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.lattice import PriorOnLattice
from tvpzoo.kernels.summed_scan import REACH, SummedLattice
from tvpzoo.state.point import Point
from tvpzoo.state.prior_graph import PriorGraph, Total, read_prior
from tvpzoo.state.unchecked import compile_unchecked


class _Compiled:
    """What both kinds of law share. `local_keys` and `global_keys` are the prior's entries of the point."""

    def __init__(self, graph: PriorGraph) -> None:
        held = [*graph.scalar, *graph.others]
        self.local_keys = [value.name for value in graph.local]
        self.global_keys = [value.name for value in graph.scalar]
        self.held_types = {value.name: value.dtype for value in held}

    def held(self, point: Point) -> list[np.ndarray]:
        """Return the values that all candidates share."""
        return [np.asarray(point[key], dtype) for key, dtype in self.held_types.items()]


def _by_candidate(
    graph: PriorGraph, outputs: Sequence[TensorVariable]
) -> tuple[list[TensorVariable], TensorVariable]:
    """Return an input (n, COUNT) for each local variable, and the stack of the outputs in that shape."""
    batches = [pt.tensor(shape=(graph.size, COUNT), dtype="float64") for _ in graph.local]
    if batches:
        pairs = {value: batch.T for value, batch in zip(graph.local, batches, strict=True)}
        outputs = vectorize_graph(outputs, pairs)
    return batches, pt.stack([pt.broadcast_to(each, (COUNT, graph.size)).T for each in outputs])


class SeparableLaw(_Compiled):
    """A user's prior that is independent across coefficients, given its global variables."""

    def __init__(self, graph: PriorGraph) -> None:
        super().__init__(graph)
        batches, tables = _by_candidate(graph, [graph.log_prior, graph.variance])
        inputs = [*batches, *graph.scalar, *graph.others]
        self._tables = compile_unchecked(inputs, [tables, graph.log_global])

    def at(self, point: Point, candidates: Sequence[Floats]) -> tuple[PriorOnLattice, float]:
        """Evaluate the prior at the candidates, and return the globals' log density too.

        The candidates are (n, COUNT) for each local variable.
        """
        tables, log_global = self._tables(*candidates, *self.held(point))
        tables = np.ascontiguousarray(tables, float)
        return PriorOnLattice(tables[0], tables[1]), float(log_global)


class Exact(NamedTuple):
    """A summed prior at one point: the log density of all its variables, the variances, and S."""

    log_prior: float
    variance: Floats
    total: float


class Compensation(NamedTuple):
    """A global variable that undoes a change in log S, if it moves by `slope` times as much.

    In R2D2 the variance is tau x_j / S, so this is log tau with a slope of 1.
    """

    key: str
    slope: float


class SummedLaw(_Compiled):
    """A user's prior whose entries meet in one total S, as shares of a simplex do.

    Its methods take the `values` of `unpack`, which have an entry per coefficient for a Dirichlet too.
    """

    def __init__(self, graph: PriorGraph, total: Total, compensation: Compensation | None) -> None:
        super().__init__(graph)
        self.simplex = graph.simplex
        self.compensation = compensation
        held = [*graph.scalar, *graph.others]
        batches, tables = _by_candidate(graph, [graph.log_prior, graph.variance, total.terms])
        sd = pt.dscalar()
        offsets = sd * np.linspace(-REACH, REACH, COUNT)
        along = {total.value: total.value * pt.exp(offsets)}
        if compensation is not None:
            value = graph.scalar[self.global_keys.index(compensation.key)]
            along[value] = value + compensation.slope * offsets
        profile = pt.broadcast_to(vectorize_graph(graph.log_global, along), (COUNT,))
        profile = pt.switch(pt.abs(profile) < 1e100, profile, -1e100)
        self._tables = compile_unchecked([*batches, *held, total.value, sd], [tables, profile])
        summed = total.terms.sum()
        outputs = [graph.log_prior.sum() + graph.log_global, graph.variance * pt.ones(graph.size)]
        outputs = graph_replace(outputs, {total.value: summed})
        whole = pt.concatenate([pt.stack([outputs[0], summed]), outputs[1]])
        self._exact = compile_unchecked([*graph.local, *held], [whole])

    def unpack(self, point: Point) -> Point:
        """Return the values that the prior reads. PyMC keeps all but one of a Dirichlet's centred logs."""
        values = {key: np.ascontiguousarray(point[key], float) for key in self.local_keys}
        if self.simplex is not None:
            log_x = np.concatenate((values[self.simplex], [-values[self.simplex].sum()]))
            values[self.simplex] = log_x - log_x.max()
        return values | dict(zip(self.held_types, self.held(point), strict=True))

    def pack(self, values: Point, point: Point) -> None:
        """Put the prior's own values into the point."""
        for key in self.local_keys + self.global_keys:
            value = values[key]
            point[key] = value[:-1] - value.sum() / len(value) if key == self.simplex else value

    def compensated(self, values: Point, change: float) -> Point:
        """Return the values with the compensating variable moved for this change in log S."""
        if self.compensation is None:
            return values
        key, slope = self.compensation
        return values | {key: np.array(values[key] + slope * change)}

    def exact(self, values: Point) -> Exact:
        """Evaluate the prior itself."""
        (whole,) = self._exact(*[values[key] for key in (*self.local_keys, *self.held_types)])
        return Exact(float(whole[0]), np.ascontiguousarray(whole[2:]), float(whole[1]))

    def at(
        self, values: Point, candidates: Sequence[Floats], log_total: float, sd: float
    ) -> tuple[SummedLattice, Floats]:
        """Evaluate the prior at the candidates with log S held, and return the profile of an `Anchor` too."""
        held = [values[key] for key in self.held_types]
        total = np.array(math.exp(log_total))
        tables, profile = self._tables(*candidates, *held, total, np.array(sd))
        tables = np.ascontiguousarray(tables, float)
        return SummedLattice(tables[0], tables[1], tables[2]), np.array(profile, float)


CustomLaw: TypeAlias = SeparableLaw | SummedLaw


def compile_law(
    model: pm.Model, variables: Sequence[TensorVariable], variance: TensorVariable, size: int
) -> CustomLaw | None:
    """Compile a prior from its free variables. Return None if it is of neither kind."""
    graph = read_prior(model, variables, variance, size)
    if graph is None:
        return None
    if graph.total is None:
        return SeparableLaw(graph)
    probe = _Probe(graph, graph.total, model.initial_point(random_seed=0))
    if not probe.has_positive_terms():
        return None
    return SummedLaw(graph, graph.total, probe.compensation())


class _Probe:
    """Evaluates a summed prior at random values, to learn what its graph does not show plainly."""

    def __init__(self, graph: PriorGraph, total: Total, start: Point) -> None:
        self.rng = np.random.default_rng(0)
        self.inputs = [*graph.local, *graph.scalar, *graph.others]
        self.centre = {value.name: np.zeros(graph.size) for value in graph.local}
        self.centre |= {value.name: start[value.name] for value in (*graph.scalar, *graph.others)}
        in_terms = set(ancestors([total.terms]))
        self.apart = [value.name for value in graph.scalar if value not in in_terms]
        outputs = [total.terms, graph.log_prior, pt.log(graph.variance * pt.ones(graph.size))]
        self.function = pm.compile(
            [*self.inputs, total.value], outputs, mode="FAST_COMPILE", on_unused_input="ignore"
        )

    def draw(self, spread: float) -> Point:
        """Return values around the centre. Discrete ones stay there."""
        return {
            key: value + spread * self.rng.normal(size=value.shape) * (value.dtype.kind == "f")
            for key, value in self.centre.items()
        }

    def at(self, values: Point, total: float) -> list[Floats]:
        """Return the terms, the local log densities and the log variances."""
        with np.errstate(all="ignore"):
            inputs = [np.asarray(values[each.name], each.dtype) for each in self.inputs]
            return self.function(*inputs, total)

    def has_positive_terms(self) -> bool:
        """Say whether no term is negative, near the centre or far from it. The steps work with log S."""
        terms = np.array([self.at(self.draw(sd), 1.0)[0] for sd in (1.0, 10.0, 100.0) * 10])
        return not (terms < 0.0).any()

    def compensation(self) -> Compensation | None:
        """Return what best undoes a change in log S, if it undoes most of it. Only speed depends on this."""
        points = [self.draw(1.0) for _ in range(4)]
        before = np.array([self.at(values, 1.0)[1:] for values in points])

        def change(choice: Compensation | None) -> float:
            after = []
            for values in points:
                shifted = {} if choice is None else {choice.key: values[choice.key] + choice.slope}
                after.append(self.at(values | shifted, math.e)[1:])
            return float(np.nan_to_num(np.abs(after - before), nan=np.inf).mean())

        slopes = (1.0, -1.0, 0.5, -0.5, 2.0, -2.0)
        choices = [Compensation(*pair) for pair in itertools.product(self.apart, slopes)]
        best = min(choices, key=change, default=None)
        return best if change(best) < 0.7 * change(None) else None
