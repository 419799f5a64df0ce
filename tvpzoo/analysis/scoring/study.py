"""Plans a study: the tasks that give one model's origins for the dates that are scored."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cloudpickle
import pandas as pd
import pymc as pm

from tvpzoo._limits import check_length
from tvpzoo.analysis.fits.units import Units
from tvpzoo.models.dated import Dated, dated
from tvpzoo.sampling.assemble import parts_for_study
from tvpzoo.sampling.lengths import usual_thin
from tvpzoo.sampling.one_model import timed_variables
from tvpzoo.sampling.warm_up import warm_up
from tvpzoo.sequential.effort import Effort
from tvpzoo.sequential.segment import Origin, Segment, Walk
from tvpzoo.storage import old_formats
from tvpzoo.storage.cache import Cache
from tvpzoo.storage.fingerprint import fingerprint
from tvpzoo.storage.keys import BLOCK, Keys

_METHOD = 3  # in every key; raise it when a change makes cached scores wrong
_EARLIER = (1, 3, 11)  # the tasks before the scored dates start so many origins back


class Study(NamedTuple):
    """What is asked of every model. `seed` is -1 if the user gave none, and `thin` is 0 if none.

    `draws_wanted` says that forecasts will be simulated from each origin. `original_units` may add
    earlier origins, but changes none, so it is in no key of the cache. A study with another `walk`
    than that of the scores has no cache.
    """

    last: int
    horizons: tuple[int, ...]
    effort: Effort
    seed: int
    entropy: int
    refit: bool
    draws_wanted: bool
    original_units: bool = False
    walk: type[Walk] = Walk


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


def _blocks(structure: Dated, study: Study, scored: Sequence[int]) -> list[tuple[int, ...]]:
    """The origins of each task. Adding a horizon adds tasks or lengthens one, and changes no other."""
    T = len(structure.design.time)
    first = T - study.last
    inside = range(first, T - min(study.horizons) + 1)
    blocks = [tuple(rows) for _, rows in itertools.groupby(inside, lambda row: row // BLOCK)]
    observed = structure.outcomes().notna().any(axis=1).to_numpy()
    units = Units(structure, study.original_units)
    origins = (
        units.origin_for(row - horizon + 1, row) for row in scored for horizon in study.horizons
    )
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
    """Return a model's tasks for the `dates` to score, with all that the cache has of them."""
    structure = dated(model, "lpds")
    scored = structure.design.time.get_indexer(dates).tolist()
    blocks = _blocks(structure, study, scored)
    origins = [row for block in blocks for row in block]
    data = structure.equations[0].rows
    observed = data.by_date(data.observed)
    structure.warn_of_leaks(name, [row for row in origins if observed[row]] or scored)
    parts = parts_for_study(model)
    regressors = structure.regressors_by_origin(origins, study.walk.sees_its_own_row)
    scales = {}
    for row in origins if structure.scaling is not None else ():
        earlier = [study.walk.cut(e.rows, row, regressors.get(row)) for e in structure.equations]
        scales[row] = structure.scaling(earlier)  # type: ignore[misc]
    effort = study.effort._replace(thin=study.effort.thin or max(usual_thin(parts) // 2, 2))
    check_length(*effort)
    options = effort._asdict() | {"seed": study.seed}
    description = {"model": structure.signature, "method": _METHOD, "refit": study.refit, **options}
    adapts = not study.effort.thin
    former = None
    if cache.folder is not None:
        description["code"] = fingerprint(model, parts)
    if cache.folder is not None and not study.draws_wanted:
        former = old_formats.first_description(model, parts, options, adapts)
    timed = None
    if study.draws_wanted or cache.folder is not None:
        timed = timed_variables(model)
    since_then: dict[str, object] = {
        "columns": structure.meaning_of_columns()
    }  # format 2 lacks these
    since_then |= {"adapts": True} if adapts else {}
    effort_then = old_formats.second_effort(parts, adapts)
    tasks = []
    for index, part in enumerate(parts):
        pickled = cloudpickle.dumps(part)
        units = {row: each if len(parts) == 1 else [each[index]] for row, each in scales.items()}
        old = {}
        if former is not None:
            old = old_formats.first_scores(
                cache, former, structure, (index, part), scored, regressors
            )
        own = description | {"part": index}
        keys = Keys(own | since_then, part, regressors, units)
        then = replace(keys, description=own | effort_then)
        for rows in blocks:
            # An origin starts from the one before it in its task, so under a seed the task's first
            # origin is in the key, and a task is run from that origin or not at all.
            start = {} if study.seed < 0 else {"start": rows[0]}
            files = {row: (keys.of_file(row), keys.of_origin(row, **start)) for row in rows}
            known = {row: Origin(old[row]) for row in rows if row in old}
            if cache.folder is not None:
                known |= old_formats.second_origins(
                    cache, structure, then, rows, study.draws_wanted
                )
                stored = {row: cache.read_origin(*files[row], study.draws_wanted) for row in rows}
                known |= {row: origin for row, origin in stored.items() if origin is not None}
            lacking = tuple(row for row in rows if row not in known)
            if old and not set(lacking) & set(scored):
                lacking = ()
            todo = rows[: rows.index(lacking[-1]) + 1] if start and lacking else lacking
            X = {row: regressors[row] for row in rows if row in regressors}
            at_hand = {row: units[row] for row in todo if row in units}
            segment = Segment(
                pickled,
                index,
                todo,
                X,
                at_hand,
                effort,
                adapts,
                study.entropy,
                study.refit,
                timed,
                study.walk,
            )
            tasks.append(Task(name, {row: files[row] for row in lacking}, known, segment))
    warm_up(parts[-1])
    return tasks
