"""Plans a study: which dates the models share, and the tasks that give the origins for them."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._checks import listing, warn
from tvpzoo._limits import check_length
from tvpzoo.analysis.scoring.missing import Starts, outcomes_as_seen
from tvpzoo.analysis.scoring.second_cache import origins_from_then
from tvpzoo.data.design import Design
from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.sample import default_thin
from tvpzoo.sampling.warm_up import warm_up
from tvpzoo.sequential.bridge_path import Effort
from tvpzoo.sequential.segment import Origin, Segment
from tvpzoo.storage.cache import Cache
from tvpzoo.storage.fingerprint import fingerprint
from tvpzoo.storage.keys import BLOCK, Keys, meaning_of_columns
from tvpzoo.storage.old_formats import describe_as_then, scores_from_then

_METHOD = 3  # in every key; raise it when a change makes cached scores wrong
_EARLIER = (1, 3, 11)  # the tasks before the scored dates start so many origins back


class Study(NamedTuple):
    """What is asked of every model. `seed` is -1 if the user gave none, and a `thin` of 0 the default.

    `draws_wanted` says that forecasts will be simulated from each origin.
    """

    last: int
    horizons: tuple[int, ...]
    effort: Effort
    seed: int
    entropy: int
    refit: bool
    draws_wanted: bool


@dataclass(frozen=True)
class Task:
    """Some origins of one model's part. `known` has those in the cache, and `segment` gives the others.

    `keys` has the place in the cache of each of the others: its file's name, and its own key. The
    segment may have to pass known origins on its way to them.
    """

    name: Hashable
    keys: dict[int, tuple[str, str]]
    known: dict[int, Origin]
    segment: Segment


def _outcomes(structure: Structure) -> pd.DataFrame:
    if isinstance(structure.design, SurvivalDesign):
        raise ValueError(
            "A survival model's intervals are not dates to forecast. Compare such models by subject, "
            "with tz.log_likelihood and az.loo."
        )
    if structure.panel is not None:
        return structure.panel.outcomes()
    return pd.DataFrame(outcomes_as_seen(structure), structure.design.time)


def needs_draws(models: Mapping[Any, pm.Model], dates: pd.Index) -> bool:
    """Say whether some date must be simulated even one step ahead, because a lag is missing."""
    structures = map(structure_of, models.values())
    return not all(Starts(s).complete[s.design.time.get_indexer(dates)].all() for s in structures)


def shared_dates(
    models: Mapping[Any, pm.Model], last: int, horizon: int, least_rows: int
) -> tuple[pd.Index, pd.Index]:
    """The last dates, split into those to score and those with a missing y."""
    structures = {name: structure_of(model) for name, model in models.items()}
    first_name, first = next(iter(structures.items()))
    dates = first.design.time[-last:]
    label = first.design.calendar.label
    missing = np.zeros(len(dates), dtype=bool)
    for name, structure in structures.items():
        y = _outcomes(structure)
        reference = _outcomes(first)
        before = len(y.iloc[: max(len(y) - last - horizon + 1, 0)].dropna(how="all"))
        if before < least_rows:
            ahead = f" with a horizon of {horizon}" if horizon > 1 else ""
            raise ValueError(
                f"last={last}{ahead} leaves {name!r} too few rows before the first origin: {before} of "
                f"its {len(y)}, and it needs {least_rows}. Choose a smaller last."
            )
        pair = f"{first_name!r} and {name!r} must be scored on the same data, but"
        if y.index[-last:].tolist() != dates.tolist():
            raise ValueError(
                f"{pair} their last {last} dates differ: {label(dates[0])} to {label(dates[-1])}, "
                f"against {label(y.index[-last])} to {label(y.index[-1])}."
            )
        if (structure.panel or first.panel) and not y.columns.equals(reference.columns):
            raise ValueError(f"{pair} their groups differ.")
        if y.shape[1] != reference.shape[1]:
            raise ValueError(f"{pair} they have {reference.shape[1]} and {y.shape[1]} series.")
        if structure.form != "single" and set(structure.several.series) == set(
            first.several.series
        ):
            y = y.iloc[
                :, [structure.several.series.index(s) for s in first.several.series]
            ].set_axis(y.columns, axis=1)
        differ = ((y - reference).abs() > 1e-9 * reference.abs().max()).any(axis=1)
        if structure.panel is not None and first.panel is not None:  # the same rows must be scored
            differ.iloc[-last:] |= (y.iloc[-last:].isna() != reference.iloc[-last:].isna()).any(
                axis=1
            )
        if differ.any():
            raise ValueError(f"{pair} their y differs at {label(differ.idxmax())}.")
        missing |= y.iloc[-last:].isna().all(axis=1).to_numpy()
        starts = Starts(structure)
        missing |= [starts.of(row, row) is None for row in range(len(y) - last, len(y))]
    if missing.all():
        raise ValueError(f"None of the last {last} dates has an observed y. Choose a larger last.")
    if missing.any():
        warn(
            "These dates have no observed y, or lags that are lost in a gap, and are left out: "
            f"{listing(map(label, dates[missing]))}."
        )
    return dates[~missing], dates[missing]


def _warn_of_leaks(name: Hashable, structure: Structure, rows: list[int]) -> None:
    design = structure.single
    formula = structure.single.formula
    place = np.arange(len(design.frame)) if structure.panel is None else structure.panel.stack.place
    training = design.frame[place < design.first + rows[0]]
    if not formula.is_row_by_row(formula.left):
        frame = design.frame
        if (panel := structure.panel) is not None:  # whose response is computed group by group
            frame = panel.of_group(int(np.bincount(panel.group).argmax())).frame
        whole = formula.response(frame)
        for end in design.first + np.array(rows):
            earlier = formula.response(frame.iloc[:end])
            if not np.allclose(earlier, whole.iloc[:end], 1e-9, 0.0, equal_nan=True):
                warn(
                    f"In {name!r}, the response {formula.response_name!r} is computed from later "
                    "rows, which leak into its scores. Transform it with fixed constants instead."
                )
                break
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


def _regressors_by_row(structure: Structure, rows: list[int]) -> dict[int, np.ndarray]:
    """X as it was known at each row, wherever that is not the first rows of the model's own."""
    design = structure.design
    if not isinstance(design, Design) or design.formula.is_row_by_row(design.formula.right):
        return {}
    design = replace(design, formula=design.formula.extrapolating())
    known = {row: design.regressors_known_at(row) for row in rows}
    return {row: X for row, X in known.items() if not np.array_equal(X, design.X[: len(X)])}


def _blocks(structure: Structure, study: Study, scored: Sequence[int]) -> list[tuple[int, ...]]:
    """The origins of each task. Adding a horizon adds tasks or lengthens one, and changes no other."""
    T = len(structure.design.time)
    first = T - study.last
    inside = range(first, T - min(study.horizons) + 1)
    blocks = [tuple(rows) for _, rows in itertools.groupby(inside, lambda row: row // BLOCK)]
    observed = _outcomes(structure).notna().any(axis=1).to_numpy()
    starts = Starts(structure)
    origins = (starts.of(row - horizon + 1, row) for row in scored for horizon in study.horizons)
    needed = min([first - max(study.horizons) + 1, *(each for each in origins if each is not None)])
    earliest = min(int(observed.argmax()) + 3, needed)
    done = 0
    for back in itertools.chain(_EARLIER, itertools.count(_EARLIER[-1] + BLOCK, BLOCK)):
        if done >= first - needed:
            break
        blocks.insert(0, tuple(range(max(first - back, earliest), first - done)))
        done = back
    return blocks


def plan_tasks(
    name: Hashable, model: pm.Model, dates: pd.Index, study: Study, cache: Cache
) -> list[Task]:
    """`dates` are those to score."""
    structure = structure_of(model)
    parts = build_parts(model)
    scored = structure.design.time.get_indexer(dates).tolist()
    blocks = _blocks(structure, study, scored)
    origins = [row for block in blocks for row in block]
    observed = structure.equations[0].rows.observed
    usable = [row for row in origins if structure.panel is not None or observed[row]]
    if structure.form == "single":
        _warn_of_leaks(name, structure, usable or scored)
    regressors = _regressors_by_row(structure, origins)
    scales = {}
    for row in origins if structure.scaling is not None else ():
        earlier = [each.rows.before(row, regressors.get(row)) for each in structure.equations]
        scales[row] = structure.scaling(earlier)  # type: ignore[misc]
    effort = study.effort._replace(thin=study.effort.thin or max(default_thin(parts) // 2, 2))
    check_length(*effort)
    options = effort._asdict() | {"seed": study.seed}
    description = {"model": structure.signature, "method": _METHOD, "refit": study.refit, **options}
    former = None
    if cache.folder is not None:
        description["code"] = fingerprint(model, parts)
    if cache.folder is not None and not study.draws_wanted:
        # A user's prior that brought no step had NUTS then, and so another default.
        had_nuts = any(equation.custom_laws for part in parts for equation in part.equations)
        former = describe_as_then(
            model, options | ({"thin": 2} if had_nuts and not study.effort.thin else {})
        )
    timed = None
    if study.draws_wanted or (cache.folder is not None and structure.panel is None):
        timed = frozenset(name for name, dims in model.named_vars_to_dims.items() if "time" in dims)
    meaning = meaning_of_columns(structure)
    tasks = []
    for index, part in enumerate(parts):
        pickled = cloudpickle.dumps(part)
        units = {row: each if len(parts) == 1 else [each[index]] for row, each in scales.items()}
        old = {}
        if former is not None:
            old = scores_from_then(cache, former, structure, (index, part), scored, regressors)
        then = Keys(description | {"part": index}, structure, part, regressors, units)
        keys = replace(then, description={**then.description, "columns": meaning})
        for rows in blocks:
            # An origin starts from the one before it in its task, so under a seed the task's first
            # origin is in the key, and a task is run from that origin or not at all.
            start = {} if study.seed < 0 else {"start": rows[0]}
            files = {row: (keys.of_file(row), keys.of_origin(row, **start)) for row in rows}
            known = {row: Origin(old[row]) for row in rows if row in old}
            if cache.folder is not None:
                known |= origins_from_then(cache, then, rows, study.draws_wanted)
                stored = {row: cache.read_origin(*files[row], study.draws_wanted) for row in rows}
                known |= {row: origin for row, origin in stored.items() if origin is not None}
            lacking = tuple(row for row in rows if row not in known)
            if old and not set(lacking) & set(scored):
                lacking = ()
            todo = rows[: rows.index(lacking[-1]) + 1] if start and lacking else lacking
            X = {row: regressors[row] for row in rows if row in regressors}
            at_hand = {row: units[row] for row in todo if row in units}
            segment = Segment(
                pickled, index, todo, X, at_hand, effort, study.entropy, study.refit, timed
            )
            tasks.append(Task(name, {row: files[row] for row in lacking}, known, segment))
    warm_up(parts[-1])
    return tasks
