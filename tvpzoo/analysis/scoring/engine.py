"""Runs a study's tasks: the one engine of `tz.lpds`, `tz.backtest` and `tz.filtered`."""

import concurrent.futures
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

from tvpzoo._checks import FAILURES, count, flag, listing, seed_entropy, warn
from tvpzoo._limits import check_length
from tvpzoo._memory import require_memory
from tvpzoo._types import Seed
from tvpzoo.analysis.scoring.study import Study, Task, plan_tasks
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling import workers
from tvpzoo.sequential.bridge_path import Effort
from tvpzoo.sequential.segment import Origin, score_segment
from tvpzoo.storage.cache import Cache

Zoo = dict[Hashable, pm.Model]
Origins = dict[int, dict[int, Origin]]  # of one model: by part, and then by row
Finish = Callable[[Task, list[Origin]], None]
ONE_MODEL = "the model"


class Running(NamedTuple):
    """How the tasks are run, as `tz.lpds` takes it."""

    cores: int | None
    executor: Executor | workers.Client | None
    cache: str | os.PathLike[str] | None
    progressbar: bool
    description: str = "Scoring"


def as_zoo(models: pm.Model | Mapping[Any, pm.Model]) -> Zoo:
    """Return the argument ``models`` as a dict by name."""
    if isinstance(models, list | tuple):
        raise TypeError("Pass several models as a dict that names them: {'ridge': model, ...}.")
    zoo: Zoo = dict(models) if isinstance(models, Mapping) else {ONE_MODEL: models}
    if not zoo:
        raise ValueError("models is empty. Pass a model, or a dict of them.")
    return zoo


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
    workers.warn_if_executor_overrides(running.executor, cores=running.cores)
    cores = workers.usable_cores(running.cores)
    executor = None if running.executor is None else workers.as_executor(running.executor)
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
            workers.progress_bar(running.progressbar, running.description, total) as show,
        ):

            def finish(task: Task, origins: list[Origin]) -> None:
                nonlocal done
                visited = dict(zip(task.segment.rows, origins, strict=True))
                by_row = {row: visited[row] for row in task.keys}
                _store(cache, task, by_row)
                for row, origin in by_row.items():
                    kept = origin if study.draws_wanted else Origin(origin.score)
                    found[task.name][task.segment.index][row] = kept
                done += len(by_row)
                show(done)

            if executor is None and min(cores, len(todo)) <= 1:
                for task in todo:
                    finish(task, score_segment(task.segment))
            else:
                _run_on_workers(todo, finish, executor, cores)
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


def _failed(task: Task, error: str) -> list[Origin]:
    return [Origin({"error": error})] * len(task.segment.rows)


def _run_on_workers(
    tasks: Sequence[Task], finish: Finish, executor: Executor | None, cores: int
) -> None:
    """A worker that is killed breaks its whole pool, so the tasks that were left get a new one.

    If that breaks too, each task gets a process of its own, and only one that kills it fails.
    """

    def locally(some: Sequence[Task]) -> list[Task]:
        with workers.local_pool(min(cores, len(some))) as pool:
            return _submit(pool, some, finish)

    if not (left := locally(tasks) if executor is None else _submit(executor, tasks, finish)):
        return
    warn(
        f"A worker process died, perhaps for lack of memory. The {len(left)} unfinished tasks are "
        "run again in new local processes, which gives the same scores."
    )
    for task in locally(left):
        if locally([task]):
            finish(task, _failed(task, "its process died three times, perhaps for lack of memory"))


def _has_lost_its_worker(error: BaseException | None) -> bool:
    """Say whether a task ended with its process. Dask's error is known by name, as Dask is optional."""
    is_dasks = type(error).__name__ in ("KilledWorker", "FutureCancelledError")
    return is_dasks or isinstance(error, concurrent.futures.BrokenExecutor)


def _submit(pool: Executor, tasks: Sequence[Task], finish: Finish) -> list[Task]:
    """Return the tasks that are left because the pool broke."""
    futures = {}
    left = []
    try:
        for task in tasks:
            try:
                futures[pool.submit(score_segment, task.segment)] = task
            except concurrent.futures.BrokenExecutor:
                left.append(task)
        for future in concurrent.futures.as_completed(futures):
            task = futures.pop(future)
            if future.cancelled() or _has_lost_its_worker(future.exception()):
                left.append(task)
            else:
                finish(task, future.result())
    finally:
        for future, task in futures.items():
            if not future.cancel() and future.done() and future.exception() is None:
                finish(task, future.result())
    return left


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
