"""Local processes and users' executors, and tasks that outlive the death of a process."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from multiprocessing.context import BaseContext
from typing import NamedTuple, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from tvpzoo._checks import choice, count, warn

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

GUARD = "In a script, put the work under `if __name__ == '__main__':`, or pass cores=1."
DIED = "its process died three times, perhaps for lack of memory"


class Client(Protocol):
    """A Dask client."""

    def get_executor(self, *, pure: bool) -> Executor:
        """Return the client's cluster as an executor."""


class Where(NamedTuple):
    """Where work is run: on an executor, or else in so many local processes, which `context` starts."""

    cores: int = 1
    context: BaseContext | None = None
    executor: Executor | None = None

    @classmethod
    def of(
        cls,
        cores: int | None,
        executor: Executor | Client | None = None,
        mp_ctx: str | BaseContext | None = None,
    ) -> "Where":
        """Check a user's arguments, and name those that an executor makes void."""
        for name, value in {"cores": cores, "mp_ctx": mp_ctx}.items():
            if executor is not None and value not in (None, 1):
                warn(
                    f"{name} is for local processes, and is not used with an executor. Leave it out."
                )
        if isinstance(mp_ctx, str):
            methods = multiprocessing.get_all_start_methods()
            mp_ctx = multiprocessing.get_context(choice("mp_ctx", mp_ctx, methods))
        return cls(usable_cores(cores), mp_ctx, None if executor is None else as_executor(executor))


def usable_cores(cores: int | None) -> int:
    """Return how many processes ``cores`` allows. A daemon, such as a Dask worker, may not start any."""
    if cores is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        cores = cores or 1
    return min(count("cores", cores), 1 if multiprocessing.current_process().daemon else cores)


def as_executor(executor: Executor | Client) -> Executor:
    """Return the argument ``executor`` as an executor."""
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    return executor


def become_worker() -> None:
    """Leave Ctrl-C to the parent, use one thread, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    # A fork server outlives the process that asked it for this worker, so the system's parent
    # will not do. Python's own link will not do alone either: after a fork, other children hold it.
    parent = os.getppid()
    owner = multiprocessing.parent_process()

    def watch() -> None:
        while os.getppid() == parent and (owner is None or owner.is_alive()):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def starting() -> Iterator[None]:
    """Explain a fork server that died. It runs the user's script, and fails on one with no guard."""
    try:
        yield
    except (ConnectionError, EOFError, FileNotFoundError) as error:
        raise RuntimeError(f"A worker process died as it started. {GUARD}") from error


@contextlib.contextmanager
def local_pool(cores: int, context: BaseContext | None = None) -> Iterator[Executor]:
    """Processes that are stopped at once if the work is abandoned."""
    before = set(multiprocessing.active_children())
    with concurrent.futures.ProcessPoolExecutor(cores, context, initializer=become_worker) as pool:
        try:
            # A large task could block for good on the way to a process that died as it started.
            with starting():
                if isinstance(pool.submit(int).exception(), concurrent.futures.BrokenExecutor):
                    raise EOFError
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - before:
                process.terminate()
            raise


def run_tasks(
    function: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    finish: Callable[[int, _Result], None],
    where: Where,
) -> list[int]:
    """Call `finish` with each task's number and result. Returns the numbers of those that kill their process.

    A worker that is killed breaks its whole pool, so the tasks that were left get a new one. If that
    breaks too, each task gets a process of its own.
    """

    def on(pool: Executor, numbers: Sequence[int]) -> list[int]:
        return _submit(pool, function, {k: tasks[k] for k in numbers}, finish)

    def locally(numbers: Sequence[int]) -> list[int]:
        with local_pool(min(where.cores, len(numbers)), where.context) as pool:
            return on(pool, numbers)

    every = range(len(tasks))
    if not (left := locally(every) if where.executor is None else on(where.executor, every)):
        return []
    warn(
        f"A worker process died, perhaps for lack of memory. The {len(left)} unfinished tasks are "
        "run again in new local processes, which gives the same results."
    )
    return [k for k in locally(left) if locally([k])]


def _has_lost_its_worker(error: BaseException | None) -> bool:
    """Say whether a task ended with its process. Dask's error is known by name, as Dask is optional."""
    is_dasks = type(error).__name__ in ("KilledWorker", "FutureCancelledError")
    return is_dasks or isinstance(error, concurrent.futures.BrokenExecutor)


def _submit(
    pool: Executor,
    function: Callable[[_Task], _Result],
    tasks: dict[int, _Task],
    finish: Callable[[int, _Result], None],
) -> list[int]:
    """Return the numbers of the tasks that are left because the pool broke."""
    futures = {}
    left = []
    try:
        for number, task in tasks.items():
            try:
                futures[pool.submit(function, task)] = number
            except concurrent.futures.BrokenExecutor:
                left.append(number)
        for future in concurrent.futures.as_completed(futures):
            number = futures.pop(future)
            if future.cancelled() or _has_lost_its_worker(future.exception()):
                left.append(number)
            else:
                finish(number, future.result())
    finally:
        for future, number in futures.items():
            if not future.cancel() and future.done() and future.exception() is None:
                finish(number, future.result())
    return left
