"""Runs chains here, in local processes, or on a user's executor."""

import concurrent.futures
import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from ctypes import c_byte
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from types import FrameType
from typing import Any, Protocol

import cloudpickle
from rich.progress import Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from tvpzoo._checks import count, warn
from tvpzoo.sampling.chain import Batch, Plan, run_chain
from tvpzoo.sampling.part import Part

Job = tuple[int, int]  # (chain, part)
Work = tuple[Sequence[Part], Sequence[Job], Plan]
Receiver = Callable[[Batch], None]

_GUARD = "In a script, put the work under `if __name__ == '__main__':`, or pass cores=1."


class Client(Protocol):
    """A Dask client."""

    def get_executor(self, *, pure: bool) -> Executor:
        """Return the client's cluster as an executor."""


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


def warn_if_executor_overrides(
    executor: Executor | Client | None, **local: int | str | BaseContext | None
) -> None:
    """Name the options for local processes that an executor makes void."""
    for name, value in local.items():
        if executor is not None and value not in (None, 1):
            warn(f"{name} is for local processes, and is not used with an executor. Leave it out.")


def _become_worker() -> None:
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
def _starting() -> Iterator[None]:
    """Explain a fork server that died. It runs the user's script, and fails on one with no guard."""
    try:
        yield
    except (ConnectionError, EOFError, FileNotFoundError) as error:
        raise RuntimeError(f"A worker process died as it started. {_GUARD}") from error


@contextlib.contextmanager
def local_pool(cores: int, context: BaseContext | None = None) -> Iterator[Executor]:
    """Processes that are stopped at once if the work is abandoned."""
    before = set(multiprocessing.active_children())
    with concurrent.futures.ProcessPoolExecutor(cores, context, initializer=_become_worker) as pool:
        try:
            # A large task could block for good on the way to a process that died as it started.
            with _starting():
                if isinstance(pool.submit(int).exception(), concurrent.futures.BrokenExecutor):
                    raise EOFError
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - before:
                process.terminate()
            raise


@contextlib.contextmanager
def progress_bar(shown: bool, description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that sets how much is done. It starts no thread, so forking stays safe."""
    if not shown:
        yield lambda done: None
        return
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), auto_refresh=False) as bar:
        task = bar.add_task(description, total=total)
        drawn = [0.0]

        def show(done: int) -> None:
            now = bar.get_time()
            bar.update(task, completed=done, refresh=now - drawn[0] > 0.2)
            drawn[0] = now if now - drawn[0] > 0.2 else drawn[0]

        yield show


def run_here(parts: Sequence[Part], jobs: Sequence[Job], plan: Plan, receive: Receiver) -> None:
    """Run the jobs one after another in this process."""
    for chain, index in jobs:
        for batch in run_chain(parts[index], index, chain, plan):
            receive(batch)


def _run_pickled(part: bytes, index: int, chain: int, plan: Plan) -> list[Batch]:
    return list(run_chain(cloudpickle.loads(part), index, chain, plan))


def run_on_executor(
    parts: Sequence[Part], jobs: Sequence[Job], plan: Plan, receive: Receiver, executor: Executor
) -> None:
    """Each job is one task, which returns all its draws at once."""
    pickled = [cloudpickle.dumps(part) for part in parts]
    futures = {executor.submit(_run_pickled, pickled[i], i, chain, plan) for chain, i in jobs}
    try:
        for future in concurrent.futures.as_completed(futures):
            futures.remove(future)
            for batch in future.result():
                receive(batch)
    finally:
        for future in futures:
            future.cancel()


def _work(work: Path | Work, taken: "Synchronized[int]", stop: c_byte, pipe: Connection) -> None:
    _become_worker()
    try:
        parts, jobs, plan = cloudpickle.loads(work.read_bytes()) if isinstance(work, Path) else work
        while True:
            with taken.get_lock():
                turn = taken.value
                taken.value = taken.value + 1
            if turn >= len(jobs):
                return
            chain, index = jobs[turn]
            for batch in run_chain(parts[index], index, chain, plan):
                pipe.send(batch)
                if stop.value:
                    return
    except Exception as error:
        error.add_note(f"In a chain's process:\n{traceback.format_exc()}")
        pipe.send(cloudpickle.dumps(error))


@contextlib.contextmanager
def _interrupts_set(stop: c_byte) -> Iterator[None]:
    """Make Ctrl-C set a flag, so that it cannot cut a message in two. A second one raises."""

    def handle(number: int, frame: FrameType | None) -> None:
        if stop.value:
            raise KeyboardInterrupt
        stop.value = True

    try:
        previous = signal.signal(signal.SIGINT, handle)
    except ValueError:  # not the main thread, which alone gets signals
        yield
        return
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _wide_pipe(context: BaseContext) -> tuple[Connection, Connection]:
    """Return a pipe that holds a whole batch where the system allows, so that no chain waits."""
    reader, writer = context.Pipe(duplex=False)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(writer.fileno(), fcntl.F_SETPIPE_SZ, 2**20)
    return reader, writer


def run_in_processes(
    parts: Sequence[Part],
    jobs: Sequence[Job],
    plan: Plan,
    receive: Receiver,
    cores: int,
    context: BaseContext,
) -> None:
    """Workers take jobs in turn, and stream their batches back."""
    if context.get_start_method() == "fork":
        _run_workers((parts, jobs, plan), receive, cores, context)
        return
    # Python writes a new process's arguments to a pipe, and waits for good if they fill it and the
    # process has died. So they are only the name of a file.
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "work"
        file.write_bytes(cloudpickle.dumps((parts, jobs, plan)))
        _run_workers(file, receive, cores, context)


def _run_workers(work: Path | Work, receive: Receiver, cores: int, context: Any) -> None:
    taken = context.Value("i", 0)
    stop = context.RawValue("b", False)
    workers = {}
    try:
        with _interrupts_set(stop):
            for _ in range(cores):
                reader, writer = _wide_pipe(context)
                arguments = (work, taken, stop, writer)
                process = context.Process(target=_work, args=arguments, daemon=True)
                with _starting():
                    process.start()
                workers[reader] = process
                writer.close()
            _listen(workers, stop, receive)
    finally:
        for reader, process in workers.items():
            process.terminate()
            process.join()
            reader.close()
    if stop.value:
        raise KeyboardInterrupt


def _listen(workers: dict[Connection, BaseProcess], stop: c_byte, receive: Receiver) -> None:
    waiting = list(workers)
    while waiting:
        ready: list[Any] = multiprocessing.connection.wait(waiting)
        for reader in ready:
            try:
                message = reader.recv()
            except (EOFError, OSError):
                waiting.remove(reader)
                workers[reader].join()
                if workers[reader].exitcode and not stop.value:
                    raise RuntimeError(
                        f"A chain's process died with exit code {workers[reader].exitcode}. {_GUARD}"
                    ) from None
                continue
            if isinstance(message, bytes):
                raise cloudpickle.loads(message)
            receive(message)
