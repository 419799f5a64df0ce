"""The options of a prior or family as plain data, which is how a saved fit records them."""

import numbers
from typing import Any, TypeAlias

import numpy as np

Plain: TypeAlias = "str | bool | float | list[Plain] | dict[str, Plain] | None"  # as in JSON


def describe(thing: Any) -> Plain:
    """JSON-ready: an object becomes its class's name and the public attributes that are plain."""
    if thing is None or isinstance(thing, str | bool):
        return thing
    if isinstance(thing, numbers.Real):
        return float(thing)
    if isinstance(thing, list | tuple | np.ndarray):
        return [describe(item) for item in np.atleast_1d(np.array(thing, dtype=object))]
    if isinstance(thing, dict):
        return describe_all(thing)
    if isinstance(thing, Described):
        public = {key: value for key, value in vars(thing).items() if not key.startswith("_")}
        return describe_all({"class": type(thing).__name__} | public)
    return None


def describe_all(things: dict[str, Any]) -> dict[str, Plain]:
    """Apply `describe` to each value."""
    return {str(key): describe(value) for key, value in things.items()}


class Described:
    """Marks the classes whose attributes are options."""
