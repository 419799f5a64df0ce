"""Plans an LPDS study: which dates the models share, and the tasks that score them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.cache import digest
from tvpzoo.analysis.segment import Segment
from tvpzoo.data.formula import Formula
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.foreign import graph_digest
from tvpzoo.sampling.sample import default_thin, warm_up

# Dates per task. It is fixed, so that the scores do not depend on how many workers there are.
_SEGMENT = 10


@dataclass(frozen=True)
class Task:
    """A segment of one model, with its dates and its key in the cache."""

    name: Any
    dates: pd.Index
    segment: Segment
    key: str


def _outcomes(structure: Structure) -> pd.DataFrame:
    return pd.DataFrame(structure.design.y, structure.design.time)


def shared_dates(models: Mapping[Any, pm.Model], last: int) -> tuple[pd.Index, pd.Index]:
    """The last dates, split into those to score and those with a missing y."""
    structures = {name: structure_of(model) for name, model in models.items()}
    first_name, first = next(iter(structures.items()))
    dates, label = first.design.time[-last:], first.design.calendar.label
    missing = np.zeros(len(dates), dtype=bool)
    for name, structure in structures.items():
        y, reference = _outcomes(structure), _outcomes(first)
        if y.iloc[: max(len(y) - last, 0)].dropna().empty:
            raise ValueError(
                f"last={last} leaves {name!r} no observed row to learn from: it has {len(y)} dates. "
                "Choose a smaller last."
            )
        pair = f"{first_name!r} and {name!r} must be scored on the same data, but"
        if y.index[-last:].tolist() != dates.tolist():
            raise ValueError(
                f"{pair} their last {last} dates differ: {label(dates[0])} to {label(dates[-1])}, "
                f"against {label(y.index[-last])} to {label(y.index[-1])}."
            )
        if y.shape[1] != reference.shape[1]:
            raise ValueError(f"{pair} they have {reference.shape[1]} and {y.shape[1]} series.")
        if structure.form != "single" and set(structure.design.series) == set(first.design.series):
            y = y.iloc[:, [structure.design.series.index(s) for s in first.design.series]].set_axis(
                y.columns, axis=1
            )
        differ = ((y - reference).abs() > 1e-9 * reference.abs().max()).any(axis=1)
        if differ.any():
            raise ValueError(f"{pair} their y differs at {label(differ.idxmax())}.")
        missing |= y.iloc[-last:].isna().any(axis=1).to_numpy()
    if missing.all():
        raise ValueError(f"None of the last {last} dates has an observed y. Choose a larger last.")
    if missing.any():
        warn(
            f"These dates have no observed y, and are left out: {listing(map(label, dates[missing]))}."
        )
    return dates[~missing], dates[missing]


def _warn_of_leaks(name: Any, structure: Structure, first_row: int) -> None:
    design, formula = structure.design, structure.design.formula
    training = design.frame.iloc[: design.first + first_row]
    if not Formula.is_row_by_row(formula.left):
        whole = formula.response(design.frame).iloc[: len(training)]
        if not np.allclose(formula.response(training), whole, equal_nan=True):
            warn(
                f"In {name!r}, the response {formula.response_name!r} is computed from all rows, so "
                "future rows leak into its scores. Transform it with fixed constants instead."
            )
    for column, token in formula.tokens.items():
        values = training[token]
        is_regressor = column not in formula.response_columns
        if (
            is_regressor
            and values.dtype == "category"
            and not (values == values.cat.categories[0]).any()
        ):
            warn(
                f"In {name!r}, the baseline of {column!r} first occurs in the scored dates, so "
                "its choice leaks from future rows. Reorder the categories."
            )


def _has_users_code(structure: Structure) -> bool:
    hooks = [hook for each in structure.hooks for hook in each]
    written = structure.family is not None and not type(structure.family).__module__.startswith(
        "tvpzoo."
    )
    return written or any(hook.variance is not None for hook in hooks)


def plan_tasks(
    name: Any, model: pm.Model, dates: pd.Index, options: Mapping[str, Any], entropy: int
) -> list[Task]:
    """`options` is draws, tune, thin and the seed as the user gave it."""
    structure, parts = structure_of(model), build_parts(model)
    rows = structure.design.time.get_indexer(dates).tolist()
    regressors = {}
    if structure.form == "single":
        _warn_of_leaks(name, structure, rows[0])
        if not Formula.is_row_by_row(structure.design.formula.right):
            regressors = {row: structure.design.regressors_known_at(row) for row in rows}
    thin = options["thin"] or max(default_thin(parts) // 2, 2)
    description = {"model": structure.signature, **options, "thin": thin}
    if _has_users_code(structure):
        description["graph"] = graph_digest(model.basic_RVs + model.potentials)
    tasks = []
    for index, part in enumerate(parts):
        pickled = cloudpickle.dumps(part)
        for start in range(0, len(rows), _SEGMENT):
            chunk = tuple(rows[start : start + _SEGMENT])
            own = {row: regressors[row] for row in chunk if row in regressors}
            arrays = [
                values[: chunk[-1] + 1]
                for each in part.rows
                for values in (each.y, each.observed, each.X, each.offset, *each.extras.values())
            ]
            key = digest(description | {"part": index, "rows": chunk}, arrays + list(own.values()))
            segment = Segment(
                pickled, index, chunk, own, options["draws"], options["tune"], thin, entropy
            )
            tasks.append(Task(name, dates[start : start + _SEGMENT], segment, key))
    warm_up(parts[-1])
    return tasks
