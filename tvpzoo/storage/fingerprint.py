"""Identifies a user's prior or family by what it computes, and not by its name.

A graph's text misses a Python function inside an operation, and values at a few points miss a
change far from those. So a fingerprint has both.
"""

import hashlib
import re
from collections.abc import Sequence

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors

from tvpzoo._compat import flatten_steps
from tvpzoo.families.custom import CustomOutcome
from tvpzoo.models.kinds.custom import Custom
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.user_variables import UserVariables
from tvpzoo.state.compiled import PointFunction
from tvpzoo.steps.conditional import Conditional


def constant_bytes(node: Variable) -> bytes:
    """The numbers that a node of a graph holds, if any."""
    if not isinstance(node, Constant | SharedVariable):
        return b""
    value = node.data if isinstance(node, Constant) else node.get_value()
    return value.tobytes() if isinstance(value, np.ndarray | np.generic) else b""


def _graph(outputs: Sequence[Variable]) -> str:
    """A hash of the operations, their wiring and their constants, the same in every process."""
    nodes = list(ancestors(outputs))
    number = {node: i for i, node in enumerate(nodes)}
    digest = hashlib.sha256()
    for node in nodes:
        digest.update(constant_bytes(node))
        if node.owner is not None:
            op = node.owner.op
            inputs = [number[each] for each in node.owner.inputs]
            inner = _graph(op.inner_outputs) if isinstance(op, HasInnerGraph) else ""
            digest.update(f"{re.sub('0x[0-9a-f]+', '', str(op))} {inputs} {inner}".encode())
    return digest.hexdigest()


def _rounded(values: ArrayLike) -> list[str]:
    """Return numbers as text, to fewer digits than two machines agree on."""
    return [f"{value:.7g}" for value in np.ravel(values)]


def _of_the_prior(submodel: pm.Model, parts: Sequence[Part]) -> list[str]:
    rng = np.random.default_rng(0)
    density = submodel.logp()
    function = PointFunction(submodel, [density])
    start = submodel.initial_point(random_seed=0)
    steps = [step for part in parts for step in flatten_steps(part.step)]
    found: list[str] = [_graph([density])]
    for spread in (0.3, 1.0, 3.0):
        point = {
            key: value + spread * rng.normal(size=value.shape) if value.dtype.kind == "f" else value
            for key, value in start.items()
        }
        point = {key: np.asarray(value) for key, value in point.items()}
        found += _rounded(function.first(point))
        for step in steps:
            if isinstance(step, Conditional):
                found += _rounded(step._sample(point, rng))
    return found


def _of_the_family(likelihood: CustomOutcome, y: np.ndarray) -> list[str]:
    rng = np.random.default_rng(0)
    found: list[str] = [_graph([likelihood.graphs.log_density, likelihood.graphs.log_prior])]
    for spread in (0.3, 1.0, 3.0):
        point = {k: np.array(v + spread * rng.normal()) for k, v in likelihood.initial.items()}
        eta = spread * rng.normal(size=len(y))
        parameters = likelihood.parameters(point)
        found += _rounded(
            [*likelihood.log_density(y, eta, parameters), likelihood.log_prior(point)]
        )
    return found


def fingerprint(model: pm.Model, parts: Sequence[Part]) -> list[str]:
    """Plain data, which is empty if the model has no code of a user's."""
    structure = structure_of(model)
    if isinstance(structure, Custom):  # whose graph holds the whole table
        graph = _graph([structure.built.model.logp()])
        return [graph, *_rounded(structure.probe.densities)]
    submodel = UserVariables(model, structure).submodel()
    equation = structure.equations[0]
    with np.errstate(all="ignore"):
        found = _of_the_prior(submodel, parts) if submodel.free_RVs else []
        if isinstance(equation.likelihood, CustomOutcome):
            first = equation.rows.y[equation.rows.observed > 0][:5]
            found += _of_the_family(equation.likelihood, first)
    return found


def data_up_to(part: Part, row: int) -> list[np.ndarray]:
    """All that a part reads of the dates up to and including one."""
    return [
        values[: each.end(row)]
        for each in part.rows
        for values in (*each.as_published(), *each.extras.values())
    ]
