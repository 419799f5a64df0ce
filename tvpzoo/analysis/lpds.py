"""`tz.lpds`."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from tvpzoo._checks import count, listing, seed_entropy, warn
from tvpzoo._compat import make_elpd
from tvpzoo.analysis.cache import Cache
from tvpzoo.analysis.segment import Score, score_segment
from tvpzoo.analysis.study import Task, plan_tasks, shared_dates
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.workers import as_executor, local_pool, progress_bar, usable_cores

_UNRELIABLE_MCSE = 0.2


def lpds(
    models: pm.Model | Mapping[Any, pm.Model],
    *,
    last: int,
    draws: int = 1000,
    tune: int = 200,
    thin: int | None = None,
    random_seed: Any = None,
    cores: int | None = None,
    executor: Any = None,
    cache: Any = None,
    progressbar: bool = True,
) -> Any:
    """Log predictive density scores: each of the last dates, given only the rows before it.

    The same seed gives the same scores on any executor.

    Parameters
    ----------
    models : pymc.Model or dict of them
        From `tvpzoo.models`, on the same outcome.
    last : int
        How many dates to score. Those with a missing y are left out.
    draws : int
        Per date. A date whose Monte Carlo error is above 0.1 gets up to eight times as many.
    tune : int
        Discarded at a cold start, counted like draws. A warm start discards a quarter as many.
    thin : int, optional
        Sweeps per draw. By default about half as many as in `sample`.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    cores : int, optional
        How many local processes. By default all cores are used.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the tasks instead.
    cache : path, optional
        A folder for finished tasks, so that an interrupted study goes on where it stopped.
    progressbar : bool
        Whether to show one.

    Returns
    -------
    ELPDData or dict of them
        For ``az.compare``. ``elpd`` is the total and ``mcse`` its Monte Carlo error; ``elpd_i`` and
        ``mcse_i`` are by date. ``elpd_by_series`` splits independent rows, and is otherwise None.
        ``missing`` lists the dates left out.

        A model that fails at every date is dropped with a warning. A date at which some model fails
        is left out of every total, so that they stay comparable, and ``scores`` is a DataFrame of
        all that was computed, with the errors.
    """
    if isinstance(models, list | tuple):
        raise TypeError("Pass several models as a dict that names them: {'ridge': model, ...}.")
    zoo = dict(models) if isinstance(models, Mapping) else {"the model": models}
    if not zoo:
        raise ValueError("models is empty. Pass a model, or a dict of them.")
    entropy, cores = seed_entropy(random_seed), usable_cores(cores)
    options = {"draws": count("draws", draws, 10), "tune": count("tune", tune, 0)}
    options |= {
        "thin": 0 if thin is None else count("thin", thin),
        "seed": -1 if random_seed is None else entropy,
    }
    executor = None if executor is None else as_executor(executor)
    dates, missing = shared_dates(zoo, count("last", last))
    store, tasks, broken = Cache(cache), [], {}
    for name, model in zoo.items():
        try:
            tasks += plan_tasks(name, model, dates, options, entropy)
        except Exception as error:
            if len(zoo) == 1:
                raise
            broken[name] = f"{type(error).__name__}: {error}"
    results = _run(tasks, store, cores, executor, progressbar)
    tables = {name: _table(name, tasks, results) for name in zoo if name not in broken}
    scored = _summarise(zoo, tables, broken, dates, missing)
    return scored if isinstance(models, Mapping) else scored["the model"]


def _run(
    tasks: Sequence[Task], store: Cache, cores: int, executor: Any, progressbar: bool
) -> list[list[Score] | None]:
    results = [store.read(task.key, len(task.dates)) for task in tasks]
    todo = [i for i, result in enumerate(results) if result is None]
    total = sum(len(task.dates) for task in tasks)
    try:
        with threadpool_limits(1), progress_bar(progressbar, "Scoring", total) as show:

            def finish(i: int, scores: list[Score]) -> None:
                results[i] = scores
                try:
                    store.write(tasks[i].key, scores)
                except OSError as error:
                    warn(f"Scores could not be written to the cache: {error}")
                show(sum(len(result) for result in results if result))

            if executor is None and min(cores, len(todo)) <= 1:
                for i in todo:
                    finish(i, score_segment(tasks[i].segment))
            else:
                with (
                    local_pool(min(cores, len(todo)))
                    if executor is None
                    else contextlib.nullcontext(executor) as pool
                ):
                    _submit(pool, {i: tasks[i] for i in todo}, finish)
    except KeyboardInterrupt:
        if store.folder is not None or not any(results):
            raise
        warn("The study was interrupted, and only finished dates count. Pass cache= to resume one.")
    return results


def _submit(
    pool: Any, tasks: Mapping[int, Task], finish: Callable[[int, list[Score]], None]
) -> None:
    futures = {}
    try:
        for i, task in tasks.items():
            futures[pool.submit(score_segment, task.segment)] = i
        for future in concurrent.futures.as_completed(futures):
            i = futures.pop(future)
            try:
                scores = future.result()
            except Exception as error:
                scores = [{"error": f"{type(error).__name__}: {error}"}] * len(tasks[i].dates)
            finish(i, scores)
    finally:
        for future, i in futures.items():
            if not future.cancel() and future.done() and future.exception() is None:
                finish(i, future.result())


def _table(name: Any, tasks: Sequence[Task], results: Sequence[list[Score] | None]) -> pd.DataFrame:
    """One model's scores by part and date."""
    records = [
        {"part": task.segment.index, "time": date} | score
        for task, result in zip(tasks, results, strict=True)
        if task.name == name
        for date, score in zip(
            task.dates, result or [{"error": "interrupted"}] * len(task.dates), strict=True
        )
    ]
    return pd.DataFrame(records, columns=["time", "part", "score", "mcse", "draws", "error"])


def _summarise(
    zoo: Mapping[Any, pm.Model],
    tables: dict[Any, pd.DataFrame],
    broken: dict[Any, str],
    dates: pd.Index,
    missing: pd.Index,
) -> dict[Any, Any]:
    label = structure_of(next(iter(zoo.values()))).design.calendar.label
    for name, table in list(tables.items()):
        failed = table.dropna(subset="error")
        remaining = dates[~dates.isin(failed["time"])]
        if remaining.empty:
            broken[name] = failed["error"].iloc[0]
            del tables[name]
        elif len(failed):
            dates = remaining
            warn(
                f"{name!r} failed at {listing(map(label, failed['time'].unique()))}, which every "
                f"total leaves out. The first error was {failed['error'].iloc[0]}"
            )
    for name, error in broken.items():
        if not tables:
            raise RuntimeError(f"No date could be scored. For {name!r} the error was {error}")
        warn(f"{name!r} failed and is left out. The error was {error}")
    first = min(structure_of(zoo[name]).design.time.get_loc(dates[0]) for name in tables)
    return {
        name: _elpd(name, zoo[name], table, dates, missing, first) for name, table in tables.items()
    }


def _elpd(
    name: Any, model: pm.Model, table: pd.DataFrame, dates: pd.Index, missing: pd.Index, first: int
) -> Any:
    design = structure_of(model).design
    score, mcse = (
        table.pivot(index="part", columns="time", values=v)[dates].to_numpy(float)
        for v in ("score", "mcse")
    )
    error = xr.DataArray(np.sqrt((mcse**2).sum(axis=0)), {"time": dates}, name="mcse_i")
    shaky = dates[mcse.max(axis=0) > _UNRELIABLE_MCSE]
    if len(shaky):
        warn(
            f"For {name!r}, the scores at {listing(map(design.calendar.label, shaky))} rest on a few "
            f"draws (Monte Carlo error up to {mcse.max():.2f}). Raise draws."
        )
    by_series = (
        xr.DataArray(score, {"series": design.series, "time": dates}) if len(score) > 1 else None
    )
    return make_elpd(
        xr.DataArray(score.sum(axis=0), {"time": dates}, name="elpd_i"), int(table["draws"].min()), first,
        bool(len(shaky)), mcse=float(np.sqrt((error**2).sum())), mcse_i=error, elpd_by_series=by_series,
        missing=missing, scores=table,
    )  # fmt: skip
