"""The scores that version 0.1.0 cached, where they are still right.

Its keys knew a user's code only by the text of the model's graph, and it took the plain mean even
for an outlier. Each file has ten of the scored dates, counted from the first.
"""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import ancestors

from tvpzoo.families.custom import CustomOutcome
from tvpzoo.models.scaling import regression_scales
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.user_variables import UserVariables
from tvpzoo.sequential.score import Score
from tvpzoo.storage.cache import Cache, digest
from tvpzoo.storage.fingerprint import constant_bytes, data_up_to

_ROW_BY_ROW = {"lag", "log", "log2", "log10", "exp", "abs", "I", "C", "np.log", "np.exp", "np.sqrt"}
_LARGEST_ERROR = 0.2
_LARGEST_SURPRISE = 12.5  # 5 sd under a normal


def _hides_its_code(op: Op) -> bool:
    module = type(op).__module__
    custom = any(kind.__module__.endswith("distributions.custom") for kind in type(op).__mro__)
    inner = isinstance(op, HasInnerGraph) and not isinstance(op, pm.SymbolicRandomVariable)
    is_outside = (
        not module.startswith(("pymc", "pytensor")) or type(op).__name__ == "FromFunctionOp"
    )
    return custom or inner or is_outside


def describe_as_then(model: pm.Model, options: Mapping[str, int]) -> dict[str, Any] | None:
    """The part of the key that all of a model's tasks shared. None if no such key can be trusted."""
    structure = structure_of(model)
    has_new_terms = structure.form == "single" and structure.single.formula.structural
    if structure.scaling is not None or has_new_terms or structure.panel is not None:
        return None  # that version had none of these, so its entry would be another model's
    signature = {name: value for name, value in structure.signature.items() if name != "autoscale"}
    description = {"model": signature, **options}
    users = UserVariables(model, structure)
    likelihood = structure.equations[0].likelihood
    custom = [hook.variance for hook in users.hooks]
    custom += (
        [model[name] for name in likelihood.free] + [likelihood.graphs.outcome]
        if isinstance(likelihood, CustomOutcome)
        else []
    )
    family = type(structure.family).__module__
    if not custom and (structure.family is None or family.startswith("tvpzoo.")):
        return description
    custom += users.free + users.observed + users.potentials
    if any(node.owner and _hides_its_code(node.owner.op) for node in ancestors(custom)):
        return None
    text = hashlib.sha256()
    for node in ancestors(model.basic_RVs + model.potentials):
        text.update(f"{node.name} {node.owner.op if node.owner else ''}".encode())
        text.update(constant_bytes(node))
    return description | {"graph": text.hexdigest()}


def _key_as_then(
    description: Mapping[str, Any],
    structure: Structure,
    index: int,
    rows: Sequence[int],
    data: list[np.ndarray],
    regressors: Mapping[int, np.ndarray],
) -> str | None:
    """None if later rows leaked into the regressors then."""
    if structure.form == "single":
        X = structure.design.X
        if not set(re.findall(r"([\w.]+)\s*\(", structure.single.formula.right)) <= _ROW_BY_ROW:
            data = data + [regressors.get(row, X[: row + 1]) for row in rows]
        elif any(not np.array_equal(each, X[: row + 1]) for row, each in regressors.items()):
            return None
    return digest({**description, "part": index, "rows": rows}, data)


def _is_still_right(score: Score, part: Part, row: int) -> bool:
    """Whether the error was small, and the outcome no outlier beside the earlier rows."""
    typical = 0.0
    for equation, slot, rows in zip(part.equations, part.slots, part.rows, strict=True):
        if not slot.loading:
            earlier = rows.before(row)
            spread = float(earlier.y[earlier.observed > 0].std()) + equation.likelihood.is_discrete
            if equation.likelihood.noise is not None:
                spread = regression_scales(earlier).noise
            typical -= math.log(math.sqrt(2.0 * math.pi) * (spread or 1.0)) + 0.5
    return score["mcse"] <= _LARGEST_ERROR and score["score"] > typical - _LARGEST_SURPRISE


def scores_from_then(
    cache: Cache,
    description: Mapping[str, Any],
    structure: Structure,
    part: tuple[int, Part],
    rows: Sequence[int],
    regressors: Mapping[int, np.ndarray],
) -> dict[int, Score]:
    """Those that are still right, by row. `rows` are all that are scored."""
    index, own = part
    found: dict[int, Score] = {}
    for start in range(0, len(rows), 10):
        chunk = tuple(rows[start : start + 10])
        X = {row: regressors[row] for row in chunk if row in regressors}
        key = _key_as_then(description, structure, index, chunk, data_up_to(own, chunk[-1]), X)
        pairs = zip(chunk, cache.read_first_format(key), strict=False)
        found |= {row: score for row, score in pairs if _is_still_right(score, own, row)}
    return found
