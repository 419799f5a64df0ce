"""All that reads what earlier releases stored. Nothing else in the package knows an old format.

**Fits** have always had format 1, but they record only the options that their release had. Where a
release read a table otherwise or had another default, the factory keeps a `Former` model for its fits.

**Caches of format 1** knew a user's code only by the text of the model's graph, and took the plain
mean even for an outlier. Each file has ten of the scored dates, counted from the first.

**Caches of format 2** had the numbers in X in their keys, but not what the columns meant. So trend()
shared a key with a column that counts the dates, and season() with its waves written out. Under
``autoscale`` the scales in the key told those apart.

An old entry is used only where it is still right, and where no other model can have written it.
"""

import hashlib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import ancestors

from tvpzoo._checks import warn
from tvpzoo._options import Plain
from tvpzoo.data.design import Design
from tvpzoo.data.panel import PanelDesign
from tvpzoo.families.custom import CustomOutcome
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.scaling import regression_scales
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.result import recorded_options
from tvpzoo.sampling.user_variables import UserVariables
from tvpzoo.sequential.particles import Snapshot
from tvpzoo.sequential.score import Score
from tvpzoo.sequential.segment import Origin
from tvpzoo.state.custom import SummedLaw
from tvpzoo.storage.cache import Cache, digest
from tvpzoo.storage.fingerprint import constant_bytes, data_up_to
from tvpzoo.storage.keys import Keys

_ROW_BY_ROW = {"lag", "log", "log2", "log10", "exp", "abs", "I", "C", "np.log", "np.exp", "np.sqrt"}
_LARGEST_ERROR = 0.2
_LARGEST_SURPRISE = 12.5  # 5 sd under a normal
_ADDED_OPTIONS: dict[str, Plain] = {
    "autoscale": False,
    "beta_prior": None,
    "group_effects": None,
    "terms": None,
    "outliers": None,
    "reverting": None,
    "exclude": None,
    "aggregated": None,
}


def signature_of(posterior: xr.Dataset) -> dict[str, Plain]:
    """Return the options of a fit's model. Those that a factory's fit does not record were not in use."""
    recorded = recorded_options(posterior)
    return _ADDED_OPTIONS | recorded if "prior" in recorded else recorded


def has_true_dates(posterior: xr.Dataset) -> bool:
    """Say whether a fit's dates can be compared. The first release numbered the rows of some tables."""
    is_numbered = "time" in posterior.dims and posterior["time"].dtype.kind in "if"
    return not is_numbered or "autoscale" in recorded_options(posterior)


def former_model(
    structure: Structure, posterior: xr.Dataset, matches: Callable[[pm.Model], bool]
) -> pm.Model | None:
    """Return the model that an earlier release built from the same call, if the fit `matches` one."""
    for former in structure.formers:
        if former.is_of_first_release and "autoscale" in recorded_options(posterior):
            continue
        if matches(former()):
            if former.faults:
                warn(
                    f"This fit is from an earlier release, which {' and '.join(former.faults)}. "
                    "Its results are given as they were. Sample again to correct them."
                )
            return former()
        # That model may have earlier ones of its own.
        if found := former_model(structure_of(former()), posterior, matches):
            return found
    return None


def _hides_its_code(op: Op) -> bool:
    module = type(op).__module__
    custom = any(kind.__module__.endswith("distributions.custom") for kind in type(op).__mro__)
    inner = isinstance(op, HasInnerGraph) and not isinstance(op, pm.SymbolicRandomVariable)
    is_outside = (
        not module.startswith(("pymc", "pytensor")) or type(op).__name__ == "FromFunctionOp"
    )
    return custom or inner or is_outside


def first_description(
    model: pm.Model, parts: Sequence[Part], options: Mapping[str, int], has_default_thin: bool
) -> dict[str, Any] | None:
    """Return the part of a key of format 1 that all of a model's tasks shared, or None if it is unsafe."""
    structure = dated(model, "lpds")
    design = structure.design
    has_new_terms = bool(design.structural or structure.term_names)
    if structure.scaling is not None or has_new_terms or isinstance(design, PanelDesign):
        return None  # that release had none of these, so its entry would be another model's
    if has_default_thin and any(each.custom_laws for part in parts for each in part.equations):
        options = {**options, "thin": 2}  # a user's prior that brought no step had NUTS then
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
    if not custom and family.startswith("tvpzoo."):
        return description
    custom += users.free + users.observed + users.potentials
    if any(node.owner and _hides_its_code(node.owner.op) for node in ancestors(custom)):
        return None
    text = hashlib.sha256()
    for node in ancestors(model.basic_RVs + model.potentials):
        text.update(f"{node.name} {node.owner.op if node.owner else ''}".encode())
        text.update(constant_bytes(node))
    return description | {"graph": text.hexdigest()}


def _first_key(
    description: Mapping[str, Any],
    structure: Dated,
    index: int,
    rows: Sequence[int],
    data: list[np.ndarray],
    regressors: Mapping[int, np.ndarray],
) -> str | None:
    """Return a key of format 1, or None if later rows leaked into the regressors then."""
    if isinstance(structure.design, Design):
        X = structure.design.X
        if not set(re.findall(r"([\w.]+)\s*\(", structure.design.formula.right)) <= _ROW_BY_ROW:
            data = data + [regressors.get(row, X[: row + 1]) for row in rows]
        elif any(not np.array_equal(each, X[: row + 1]) for row, each in regressors.items()):
            return None
    return digest({**description, "part": index, "rows": rows}, data)


def _is_still_right(score: Score, part: Part, row: int) -> bool:
    """Say whether the error was small, and the outcome no outlier beside the earlier rows."""
    typical = 0.0
    for equation, slot, rows in zip(part.equations, part.slots, part.rows, strict=True):
        if not slot.loading:
            earlier = rows.before(row)
            spread = float(earlier.y[earlier.observed > 0].std()) + equation.likelihood.is_discrete
            if equation.likelihood.noise is not None:
                spread = regression_scales(earlier).noise
            typical -= math.log(math.sqrt(2.0 * math.pi) * (spread or 1.0)) + 0.5
    return score["mcse"] <= _LARGEST_ERROR and score["score"] > typical - _LARGEST_SURPRISE


def first_scores(
    cache: Cache,
    description: Mapping[str, Any],
    structure: Dated,
    part: tuple[int, Part],
    rows: Sequence[int],
    regressors: Mapping[int, np.ndarray],
) -> dict[int, Score]:
    """Return the scores of format 1 that are still right, by row. `rows` are all that are scored."""
    index, own = part
    found: dict[int, Score] = {}
    for start in range(0, len(rows), 10):
        chunk = tuple(rows[start : start + 10])
        X = {row: regressors[row] for row in chunk if row in regressors}
        key = _first_key(description, structure, index, chunk, data_up_to(own, chunk[-1]), X)
        pairs = zip(chunk, cache.read_scores(key, 1) or [], strict=False)
        found |= {row: score for row, score in pairs if _is_still_right(score, own, row)}
    return found


def second_effort(parts: Sequence[Part], has_default_thin: bool) -> dict[str, int]:
    """Return what differs in a key of format 2. A prior with shares had NUTS then, and so a smaller thin."""
    laws = [law for part in parts for each in part.equations for law in each.custom_laws.values()]
    had_nuts = any(isinstance(law, SummedLaw) for law in laws)
    return {"thin": 2} if had_nuts and has_default_thin else {}


def _may_have_collided(structure: Dated, keys: Keys, row: int) -> bool:
    """Say whether some columns up to a row are, or look like, those of a trend or a season."""
    if not isinstance(structure.design, Design) or structure.scaling is not None:
        return False
    if structure.design.formula.structural:
        return True
    (rows,) = keys.part.rows
    X = keys.regressors.get(row, rows.X[: rows.end(row)])
    counter = 1.0 + (rows.date[: len(X)] if len(rows.date) else np.arange(len(X)))
    used = X.any(axis=1)  # an incomplete row is zero
    X = X[used]
    is_trend = (counter[used, None] == X).all(axis=0)
    is_wave = np.isclose(X[:, 1:] ** 2 + X[:, :-1] ** 2, 1.0).all(axis=0)
    is_wave &= (X[:, 1:] < 0.0).any(axis=0) | (X[:, :-1] < 0.0).any(axis=0)
    return bool(is_trend.any() or is_wave.any())


def _has_our_names(snapshot: Snapshot, keys: Keys) -> bool:
    """Say whether stored draws are of series with the model's names, in the model's order."""
    ours = [equation.coefficients.scope for equation, _ in keys.part.own]
    noises = [name for _, name, _, _ in snapshot.values if name.endswith(("::sigma2", "::h"))]
    return [name.rpartition("::")[0] + "::" for name in noises] in (ours, [])


def second_origins(
    cache: Cache, structure: Dated, keys: Keys, rows: Iterable[int], with_draws: bool
) -> dict[int, Origin]:
    """Return the origins of format 2 that are safe to use, by row. `keys` are those of that format."""
    found = {}
    for row in rows:
        origin = cache.read_origin(keys.of_file(row), keys.of_origin(row), with_draws, 2)
        if origin is None or _may_have_collided(structure, keys, row):
            continue
        if origin.snapshot is None or _has_our_names(origin.snapshot, keys):
            found[row] = origin
    return found
