"""Checks of options, with messages that name the option and say what it takes."""

import contextlib
import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from types import FrameType

import numpy as np

from tvpzoo._options import Described
from tvpzoo._types import Names, Seed

_PACKAGE = os.path.dirname(__file__) + os.sep
Warnings = list[tuple[str, type[UserWarning]]]
_HELD: ContextVar[Warnings | None] = ContextVar("held warnings", default=None)


class ModelFailure(ValueError):
    """One model cannot do what is asked of it, for a reason that lies in the model or in its data."""


class Interrupted(UserWarning):
    """The user has stopped a run, which returns what it has. A caller with more runs to make should stop."""


# What a study may survive by leaving out a date or a model. Any other error is a bug, and is raised.
FAILURES = (ModelFailure, ArithmeticError, MemoryError, np.linalg.LinAlgError)


def number(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> float:
    """A real number strictly between low and high."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < float(value) < high:
        span = "finite" if low == -math.inf else f"above {low:g}"
        span += f" and below {high:g}" if high < math.inf else " and finite" * (low > -math.inf)
        raise ValueError(f"{name} must be {span}, not {value!r}.")
    return float(value)


def optional(
    name: str, value: float | None, low: float = 0.0, high: float = math.inf
) -> float | None:
    """A hyperparameter: None to learn it, or a number in range to fix it."""
    return None if value is None else number(name, value, low, high)


def pair(
    name: str,
    value: Sequence[float],
    first_low: float = 0.0,
    parts: tuple[str, str] | None = None,
) -> tuple[float, float]:
    """The two parameters of a prior, which `parts` may name."""
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        meaning = f", ({', '.join(parts)})" if parts else ""
        raise TypeError(f"{name} must be a pair of numbers{meaning}, not {value!r}.")
    first, second = (f"The {parts[i]} in {name}" if parts else f"{name}[{i}]" for i in (0, 1))
    return number(first, value[0], first_low), number(second, value[1], 0.0)


def count(name: str, value: int, least: int = 1) -> int:
    """Return an option that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def flag(name: str, value: bool) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: str, choices: Iterable[str]) -> str:
    """Return an option that must be one of a few words."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def seed_entropy(random_seed: Seed) -> int:
    """Return one integer that every stream of a run is derived from."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**63))
    if random_seed is None:
        return int(np.random.default_rng().integers(2**63))
    return count("random_seed", random_seed, 0)


def listing(items: Iterable[Hashable], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def nearest(word: Hashable, names: Iterable[Hashable]) -> str:
    """A sentence that suggests the closest of the names, or else lists them."""
    by_key = {str(name).strip().lower(): str(name) for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_key, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {by_key[close[0]]!r}?"
    return f"Choose from {listing(map(repr, by_key.values()), 12)}."


def pick(argument: str, wanted: Names | None, names: Sequence[str]) -> list[str]:
    """The names that the user chose, or all."""
    names = list(names)
    chosen = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    if not chosen:
        raise ValueError(f"{argument} is empty. Give at least one of {names}, or leave it out.")
    for name in chosen:
        if name not in names:
            raise ValueError(f"{argument} has {name!r}, which is not there. {nearest(name, names)}")
    return chosen


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far above the calling function it is."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth = depth + 1
    return frame, depth


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Warn at the user's own line."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
    else:
        warnings.warn(message, category, stacklevel=caller()[1] + 1)


@contextlib.contextmanager
def holding_warnings() -> Iterator[Warnings]:
    """Collect what `warn` is given in this thread. Python's own way would catch those of all threads."""
    held: Warnings = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn_of_unused(owner: Described, options: Iterable[str], because: str) -> None:
    """Name the options of a prior or family that were changed from their defaults to no effect."""
    for name in options:
        if getattr(owner, name) != getattr(type(owner), name):
            warn(f"{type(owner).__name__}'s {name} is not used, because {because}. Leave it out.")


def warn_of_unused_priors(owner: Described, *names: str) -> None:
    """Warn if a hyperparameter is fixed, and so has no use for the ``<name>_prior`` that was given."""
    for name in names:
        if (value := getattr(owner, name)) is not None:
            warn_of_unused(owner, [f"{name}_prior"], f"{name} is fixed at {value:g}, not None")
