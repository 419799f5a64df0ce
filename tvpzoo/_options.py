"""The options of a prior or family as plain data, which is how a saved fit records them."""

import numbers
from typing import Any

import numpy as np


def describe(thing: Any) -> Any:
    """JSON-ready: an object becomes its class's name and the public attributes that are plain."""
    if thing is None or isinstance(thing, str | bool):
        return thing
    if isinstance(thing, numbers.Real):
        return float(thing)
    if isinstance(thing, list | tuple | np.ndarray):
        return [describe(item) for item in np.atleast_1d(np.array(thing, dtype=object))]
    if isinstance(thing, dict):
        return {str(key): describe(value) for key, value in thing.items()}
    if isinstance(thing, Described):
        public = {key: value for key, value in vars(thing).items() if not key.startswith("_")}
        return {"class": type(thing).__name__} | describe(public)
    return None


class Described:
    """Marks the classes whose attributes are options."""
