"""Checks of options, with messages that name the option and say what it takes."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A real number strictly between low and high."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < float(value) < high:
        span = "finite" if low == -math.inf else f"above {low:g}"
        span += f" and below {high:g}" if high < math.inf else " and finite" * (low > -math.inf)
        raise ValueError(f"{name} must be {span}, not {value!r}.")
    return float(value)


def optional(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float | None:
    """A hyperparameter: None to learn it, or a number in range to fix it."""
    return None if value is None else number(name, value, low, high)


def pair(name: str, value: Any, first_low: float = 0.0) -> tuple[float, float]:
    """The two parameters of a hyperprior."""
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        raise TypeError(f"{name} must be a pair of numbers, not {value!r}.")
    return number(f"{name}[0]", value[0], first_low), number(f"{name}[1]", value[1], 0.0)


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of a few words."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def seed_entropy(random_seed: Any) -> int:
    """One integer that every stream of a run is derived from."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**63))
    if random_seed is None:
        return int(np.random.default_rng().integers(2**63))
    return count("random_seed", random_seed, 0)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def nearest(word: Any, names: Iterable[Any]) -> str:
    """A sentence that suggests the closest of the names, or else lists them."""
    by_key = {str(name).strip().lower(): str(name) for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_key, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {by_key[close[0]]!r}?"
    return f"Choose from {listing(map(repr, by_key.values()), 12)}."


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far above the calling function it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Warn at the user's own line."""
    warnings.warn(message, UserWarning, stacklevel=caller()[1] + 1)
