"""Samples a dict of models. Each gets the fit and the warnings that it would get alone.

A few models are sampled in turn, each with its chains spread over the cores. Of many, each is one task,
so that the judging of its chains and the checks are spread too.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import pymc as pm

from tvpzoo._checks import Interrupted, Warnings, holding_warnings, listing, warn
from tvpzoo._compat import Fit
from tvpzoo._memory import require_memory
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.lengths import result_bytes
from tvpzoo.sampling.one_model import Options, sample_one
from tvpzoo.sampling.progress import Show, progress_bar, show_nothing
from tvpzoo.sampling.workers import DIED, Where, run_tasks

Zoo = dict[Any, pm.Model]
ONE_MODEL = "the model"
_TASKS_PER_CORE = 3  # with fewer models than this, one slow task would leave the other cores idle


def as_zoo(models: pm.Model | Mapping[Any, pm.Model], argument: str = "models") -> Zoo:
    """Return a user's argument as a dict of models by name."""
    if isinstance(models, list | tuple):
        raise TypeError("Pass several models as a dict that names them: {'ridge': model, ...}.")
    zoo: Zoo = dict(models) if isinstance(models, Mapping) else {ONE_MODEL: models}
    if not zoo:
        raise ValueError(f"{argument} is empty. Pass a model, or a dict of them.")
    return zoo


class Attempt(NamedTuple):
    """One model's fit with its warnings, or else its error."""

    fit: Fit | None
    warnings: Warnings
    error: str = ""


def _attempt(model: pm.Model | bytes, options: Options, where: Where, show: Show) -> Attempt:
    """Sample one model. Any error is caught, since a user's own prior or family may raise any."""
    with holding_warnings() as held:
        try:
            model = cloudpickle.loads(model) if isinstance(model, bytes) else model
            return Attempt(sample_one(model, options, where, show), held)
        except Exception as error:
            return Attempt(None, [], f"{type(error).__name__}: {error}")


def _attempt_pickled(task: tuple[bytes, bytes]) -> Attempt:
    return _attempt(task[0], cloudpickle.loads(task[1]), Where(), show_nothing)


def sample_zoo(zoo: Zoo, options: Options, where: Where, progressbar: bool) -> dict[Any, Fit]:
    """Return the fit of each model that has not failed, in the order of the zoo."""
    for name, model in zoo.items():
        if not isinstance(model, pm.Model):
            raise TypeError(f"model[{name!r}] must be a PyMC model, not a {type(model).__name__}.")
    _require_room(zoo, options)
    done: dict[Hashable, Attempt] = {}
    try:
        with progress_bar(progressbar, f"Sampling {len(zoo)} models", len(zoo)) as show:
            is_many = where.cores > 1 and len(zoo) >= _TASKS_PER_CORE * where.cores
            if where.executor is not None or is_many:
                _as_tasks(zoo, options, where, show, done)
            _in_turn(zoo, options, where._replace(executor=None), show, done)
    except KeyboardInterrupt:
        if all(attempt.fit is None for attempt in done.values()):
            raise
        left = [repr(name) for name in zoo if name not in done]
        if left:
            warn(f"Sampling was interrupted. The result lacks {listing(left)}.", Interrupted)
    return _fits({name: done[name] for name in zoo if name in done})


def _require_room(zoo: Zoo, options: Options) -> None:
    """Refuse fits that would each have room in memory, but not all together."""
    size = 0.0
    for model in zoo.values():
        try:
            equations = structure_of(model).equations
        except (ValueError, TypeError):  # that model will fail by itself
            continue
        dated = options.paths == "all"
        values = sum((e.T if dated else 2) * (e.p + e.d) for e in equations)
        size += result_bytes(8 * values * options.chains, options.lengths.draws)
    advice = "Pass paths='last', which is enough to forecast, or sample fewer models at a time."
    require_memory(size, f"The fits of these {len(zoo)} models", advice)


def _as_tasks(
    zoo: Zoo, options: Options, where: Where, show: Show, done: dict[Hashable, Attempt]
) -> None:
    """Sample each model as a task, except any that cannot be sent to another process."""
    tasks = {}
    shared = cloudpickle.dumps(options)
    for name, model in zoo.items():
        try:
            tasks[name] = cloudpickle.dumps(model), shared
        except Exception as error:  # pickling runs users' code
            warn(f"{name!r} is sampled in this process, since it cannot be pickled: {error}")
    names = list(tasks)

    def finish(number: int, attempt: Attempt) -> None:
        done[names[number]] = attempt
        show(len(done))

    for number in run_tasks(_attempt_pickled, list(tasks.values()), finish, where) if tasks else ():
        finish(number, Attempt(None, [], DIED))


def _in_turn(
    zoo: Zoo, options: Options, where: Where, show: Show, done: dict[Hashable, Attempt]
) -> None:
    """Sample the models that are not yet done, one after another."""

    def show_one(name: Hashable, done_of_it: float, note: str = "") -> None:
        show(len(done) + done_of_it, f"{name}: {note}" if note else str(name))

    for name in [name for name in zoo if name not in done]:
        done[name] = _attempt(zoo[name], options, where, partial(show_one, name))
        show(len(done))
        if any(category is Interrupted for _, category in done[name].warnings):
            raise KeyboardInterrupt


def _fits(done: Mapping[Hashable, Attempt]) -> dict[Any, Fit]:
    """Return the fits, and pass on each model's warnings and errors under its name."""
    fits = {name: attempt.fit for name, attempt in done.items() if attempt.fit is not None}
    if not fits:
        name, attempt = next(iter(done.items()))
        raise RuntimeError(f"No model could be sampled. For {name!r} the error was {attempt.error}")
    for name, attempt in done.items():
        if attempt.fit is None:
            warn(f"{name!r} failed and is left out. The error was {attempt.error}")
        for message, category in attempt.warnings:
            warn(f"For {name!r}: {message}", category)
    return fits
