"""Runs a model's chains here, in local processes that stream their draws, or on a user's executor."""

import concurrent.futures
import contextlib
import multiprocessing
import multiprocessing.connection
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from ctypes import c_byte
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from tvpzoo._interrupts import holding_interrupts
from tvpzoo.sampling.chain import Batch, Job, Plan, run_chain
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.warm_up import warm_up
from tvpzoo.sampling.workers import GUARD, Where, become_worker, starting

Work = tuple[Sequence[Part], Plan]
Receiver = Callable[[Batch], None]
Runner = Callable[[Sequence[Job], Receiver], None]  # returns when all the jobs have ended


@contextlib.contextmanager
def runner(parts: Sequence[Part], plan: Plan, where: Where) -> Iterator[Runner]:
    """Yield a function that runs jobs of these parts. Any processes last from one call to the next."""
    cores = min(where.cores, len(parts) * len(plan.initvals))
    if where.executor is not None:
        pickled = [cloudpickle.dumps(part) for part in parts]
        yield partial(_run_on_executor, where.executor, pickled, plan)
    elif cores == 1:
        yield partial(_run_here, parts, plan)
    else:
        context = where.context or multiprocessing.get_context()
        warm_up(parts[-1], where.cores, context)
        with _handed_over((parts, plan), context) as work, _processes(work, cores, context) as run:
            yield run


def _run_here(parts: Sequence[Part], plan: Plan, jobs: Sequence[Job], receive: Receiver) -> None:
    with holding_interrupts():
        for job in jobs:
            for batch in run_chain(parts[job.part], job, plan):
                receive(batch)


def _run_pickled(part: bytes, job: Job, plan: Plan) -> list[Batch]:
    return list(run_chain(cloudpickle.loads(part), job, plan))


def _run_on_executor(
    executor: Executor, parts: Sequence[bytes], plan: Plan, jobs: Sequence[Job], receive: Receiver
) -> None:
    """Run each job as one task, which returns all its draws at once."""
    futures = {executor.submit(_run_pickled, parts[job.part], job, plan) for job in jobs}
    try:
        for future in concurrent.futures.as_completed(futures):
            futures.remove(future)
            with holding_interrupts():
                for batch in future.result():
                    receive(batch)
    finally:
        for future in futures:
            future.cancel()


@contextlib.contextmanager
def _handed_over(work: Work, context: BaseContext) -> Iterator[Path | Work]:
    """Yield the work as a new process can take it.

    Unless it forks, Python writes a process's arguments to a pipe, and waits for good if they fill it
    and the process has died. So they are then only the name of a file.
    """
    if context.get_start_method() == "fork":
        yield work
        return
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "work"
        file.write_bytes(cloudpickle.dumps(work))
        yield file


def _work(work: Path | Work, orders: Connection, stop: c_byte, pipe: Connection) -> None:
    """Run each job that is ordered. Send its batches, and then None to ask for the next."""
    become_worker()
    try:
        parts, plan = cloudpickle.loads(work.read_bytes()) if isinstance(work, Path) else work
        while True:
            job = orders.recv()
            for batch in run_chain(parts[job.part], job, plan):
                pipe.send(batch)
                if stop.value:
                    return
            pipe.send(None)
    except Exception as error:
        error.add_note(f"In a chain's process:\n{traceback.format_exc()}")
        pipe.send(cloudpickle.dumps(error))


def _wide_pipe(context: BaseContext) -> tuple[Connection, Connection]:
    """Return a pipe that holds a whole batch where the system allows, so that no chain waits."""
    reader, writer = context.Pipe(duplex=False)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(writer.fileno(), fcntl.F_SETPIPE_SZ, 2**20)
    return reader, writer


class _Worker(NamedTuple):
    process: BaseProcess
    orders: Connection


@contextlib.contextmanager
def _processes(work: Path | Work, cores: int, context: Any) -> Iterator[Runner]:
    stop = context.RawValue("b", False)
    workers: dict[Connection, _Worker] = {}
    try:
        for _ in range(cores):
            reader, writer = _wide_pipe(context)
            inbox, orders = context.Pipe(duplex=False)
            process = context.Process(target=_work, args=(work, inbox, stop, writer), daemon=True)
            with starting():
                process.start()
            workers[reader] = _Worker(process, orders)
            writer.close()
            inbox.close()
        yield partial(_run_on_workers, workers, stop)
    finally:
        for reader, (process, orders) in workers.items():
            process.terminate()
            process.join()
            reader.close()
            orders.close()


def _run_on_workers(
    workers: dict[Connection, _Worker], stop: c_byte, jobs: Sequence[Job], receive: Receiver
) -> None:
    """Give each idle worker the next job, and pass on the batches as they come."""
    waiting = list(reversed(jobs))
    busy: set[Connection] = set()

    def employ(reader: Connection) -> None:
        busy.discard(reader)
        if waiting and not stop.value:
            busy.add(reader)
            with contextlib.suppress(OSError):  # a worker that has died is found by reading
                workers[reader].orders.send(waiting.pop())

    with holding_interrupts(partial(setattr, stop, "value", True)):
        for reader in workers:
            employ(reader)
        while busy:
            ready: list[Any] = multiprocessing.connection.wait(busy)
            for reader in ready:
                message = _message(reader, workers[reader].process, stop)
                if message is None:
                    employ(reader)
                else:
                    receive(message)


def _message(reader: Connection, process: BaseProcess, stop: c_byte) -> Batch | None:
    """Return a worker's next batch, or None if its job has ended. Raise what has gone wrong there."""
    try:
        message = reader.recv()
    except (EOFError, OSError):
        process.join()
        if stop.value:
            return None
        raise RuntimeError(
            f"A chain's process died with exit code {process.exitcode}. {GUARD}"
        ) from None
    if isinstance(message, bytes):
        raise cloudpickle.loads(message)
    return message
