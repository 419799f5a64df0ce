"""Holds Ctrl-C back until the work is at a point where it can stop.

Python would raise KeyboardInterrupt wherever it happens to be. While a batch of draws is being stored,
that leaves a draw half written. While numba builds a kernel's named tuple, it crashes the process.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_pressed = threading.Event()


def stop_if_interrupted() -> None:
    """Raise any KeyboardInterrupt that is being held back."""
    if _pressed.is_set():
        raise KeyboardInterrupt


@contextlib.contextmanager
def holding_interrupts(notify: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold Ctrl-C back until `stop_if_interrupted`, or the end of this context. A second one is not held.

    `notify` is called at once. Only the main thread gets signals, and a worker process ignores this one.
    """
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def hold(number: int, frame: FrameType | None) -> None:
        stop_if_interrupted()
        _pressed.set()
        if notify is not None:
            notify()

    signal.signal(signal.SIGINT, hold)
    try:
        yield
        stop_if_interrupted()
    finally:
        signal.signal(signal.SIGINT, previous)
        _pressed.clear()
