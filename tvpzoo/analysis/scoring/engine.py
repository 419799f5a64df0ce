"""Runs a study's tasks: the one engine of `tz.lpds`, `tz.backtest` and `tz.filtered`."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits

from tvpzoo._checks import FAILURES, count, flag, listing, seed_entropy, warn
from tvpzoo._interrupts import holding_interrupts
from tvpzoo._limits import check_length
from tvpzoo._memory import require_memory
from tvpzoo._types import Seed
from tvpzoo.analysis.scoring.study import Study, Task, plan_tasks
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling import workers
from tvpzoo.sampling.progress import progress_bar
from tvpzoo.sampling.zoo import Zoo
from tvpzoo.sequential.effort import Effort
from tvpzoo.sequential.segment import Origin, score_segment
from tvpzoo.storage.cache import Cache

Origins = dict[int, dict[int, Origin]]  # of one model: by part, and then by row


class Running(NamedTuple):
    """How the tasks are run, as `tz.lpds` takes it."""

    cores: int | None
    executor: Executor | workers.Client | None
    cache: str | os.PathLike[str] | None
    progressbar: bool
    description: str = "Scoring"


def new_study(
    last: int, horizons: Sequence[int], effort: tuple[int, int, int | None], seed: Seed, refit: bool
) -> Study:
    """Check the arguments that a user gave, and return them as a study."""
    draws, tune, thin = effort
    thin = 0 if thin is None else count("thin", thin)
    entropy = seed_entropy(seed)
    checked = Effort(count("draws", draws, 10), count("tune", tune, 0), thin)
    check_length(draws, tune, thin or 1)
    return Study(
        count("last", last),
        tuple(horizons),
        checked,
        -1 if seed is None else entropy,
        entropy,
        flag("refit", refit),
        max(horizons) > 1,
    )


def run_study(
    zoo: Zoo, dates: pd.Index, study: Study, running: Running
) -> tuple[dict[Hashable, Origins], dict[Hashable, str]]:
    """Each model's origins, and the errors of the models that could not start."""
    where = workers.Where.of(running.cores, running.executor)
    cache = Cache(running.cache)
    tasks = []
    broken = {}
    for name, model in zoo.items():
        # A chain keeps every draw of every path.
        size = (
            8 * study.effort.draws * sum(e.T * (e.d + 1) for e in structure_of(model).equations[:1])
        )
        require_memory(
            size, f"For {name!r}, a fit with draws={study.effort.draws:,}", "Choose fewer."
        )
        try:
            tasks += plan_tasks(name, model, dates, study, cache)
        except FAILURES as error:
            if len(zoo) == 1:
                raise
            broken[name] = f"{type(error).__name__}: {error}"
    found: dict[Hashable, Origins] = {}
    for task in tasks:
        waiting = dict.fromkeys(task.keys, Origin({"error": "interrupted"}))
        found.setdefault(task.name, {}).setdefault(task.segment.index, {}).update(
            task.known | waiting
        )
    todo = [task for task in tasks if task.segment.rows]
    done = sum(len(task.known) for task in tasks)
    total = done + sum(len(task.keys) for task in todo)
    try:
        with (
            threadpool_limits(1),
            progress_bar(running.progressbar, running.description, total) as show,
        ):

            def finish(number: int, origins: list[Origin]) -> None:
                nonlocal done
                task = todo[number]
                visited = dict(zip(task.segment.rows, origins, strict=True))
                by_row = {row: visited[row] for row in task.keys}
                _store(cache, task, by_row)
                for row, origin in by_row.items():
                    kept = origin if study.draws_wanted else Origin(origin.score)
                    found[task.name][task.segment.index][row] = kept
                done += len(by_row)
                show(done)

            segments = [task.segment for task in todo]
            if where.executor is None and min(where.cores, len(todo)) <= 1:
                for number, segment in enumerate(segments):
                    with holding_interrupts():
                        finish(number, score_segment(segment))
            else:
                for number in workers.run_tasks(score_segment, segments, finish, where):
                    finish(number, [Origin({"error": workers.DIED})] * len(segments[number].rows))
    except KeyboardInterrupt:
        if cache.folder is not None or not done:
            raise
        advice = " Pass cache= to resume one." * (not study.walk.sees_its_own_row)
        warn(f"The study was interrupted, and only finished dates count.{advice}")
    return found, broken


def _store(cache: Cache, task: Task, origins: Mapping[int, Origin]) -> None:
    """The draws first, so that a score in the cache has its own."""
    try:
        for row, origin in origins.items():
            if origin.snapshot is not None:
                cache.write_draws(task.keys[row][1], origin.snapshot)
        for block in {block for block, _ in task.keys.values()}:
            cache.write(
                block,
                {key: origins[row].score for row, (own, key) in task.keys.items() if own == block},
            )
    except OSError as error:
        warn(f"Scores could not be written to the cache: {error}")


def surviving(
    failures: Mapping[Hashable, Mapping[Hashable, str]],
    broken: Mapping[Hashable, str],
    dates: pd.Index,
    label: Callable[[Any], str],
) -> tuple[list[Hashable], pd.Index]:
    """The models and the dates that count, given each model's errors by date. Warns of the others."""
    broken = dict(broken)
    names = []
    for name, errors in failures.items():
        remaining = dates[~dates.isin(list(errors))]
        if remaining.empty:
            broken[name] = next(iter(errors.values()))
            continue
        names.append(name)
        dates = remaining
        if errors:
            warn(
                f"{name!r} failed at {listing(map(label, errors))}, which every total leaves out. The "
                f"first error was {next(iter(errors.values()))}"
            )
    for name, error in broken.items():
        if not names:
            raise RuntimeError(f"No date could be scored. For {name!r} the error was {error}")
        warn(f"{name!r} failed and is left out. The error was {error}")
    return names, dates
