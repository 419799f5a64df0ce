"""A model's specification as plain data: JSON, and arrays of numbers.

Reading it constructs only this package's own priors and families, through their constructors. A
user's function, prior or family is stored by its name alone, and must be supplied again.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo import families, priors
from tvpzoo._options import Described
from tvpzoo.models.prior import Choice
from tvpzoo.models.specification import Specification
from tvpzoo.priors.default import Default, Guarded
from tvpzoo.state.scales import Scales
from tvpzoo.storage.tables import Arrays, Json, NotPlain, read_value, write_value

_PUBLIC = [getattr(module, name) for module in (priors, families) for name in module.__all__]
_OURS = {
    kind.__name__: kind
    for kind in (*_PUBLIC, Default, Guarded, Scales)
    if dataclasses.is_dataclass(kind)
}
_UFUNCS = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}


class MissingName(ValueError):
    """``using=`` lacks something of the user's own, or has the wrong thing under its name."""


class Writer(Arrays):
    """Turns a specification into plain data. `using` gathers what a reader will have to be given."""

    def __init__(self) -> None:
        super().__init__()
        self.using: dict[str, Any] = {}

    def write(self, specification: Specification) -> Json:
        """Return the specification, whose arrays are then among the writer's own."""
        return {
            "builder": specification.builder,
            "options": {name: self._value(v) for name, v in specification.options.items()},
            "table": self.write_table(specification.table),
            "names": {name: self._name(name, v) for name, v in specification.names.items()},
        }

    def _name(self, name: str, value: Any) -> Json:
        """Return what a name in a formula stands for: a constant, a function of NumPy, or the user's."""
        if isinstance(value, np.ufunc) and _UFUNCS.get(value.__name__) is value:
            return {"ufunc": value.__name__}
        try:
            return self._value(value)
        except NotPlain:
            self.using[name] = value
            return {"using": name}

    def _value(self, value: Any) -> Json:
        match value:
            case Choice():
                return {"choice": list(map(self._value, value))}
            case Described() | Scales():
                return self._object(value)
            case pd.DataFrame():
                return {"table": self.write_table(value)}
            case pd.Series():
                return {"column": self.write_table(value.to_frame())}
            case Mapping():
                return {"dict": [[write_value(k), self._value(v)] for k, v in value.items()]}
            case slice():
                return {"slice": [self._value(value.start), self._value(value.stop)]}
            case tuple():
                return {"tuple": list(map(self._value, value))}
            case list() | set() | frozenset() | range() | pd.Index():
                return {"list": list(map(self._value, value))}
            case np.ndarray():
                return {"ndarray": self.write_array(value)}
        if hasattr(value, "__array__") and not isinstance(value, np.generic | type):
            return self._value(np.asarray(value))
        return {"value": write_value(value)}

    def _object(self, value: Any) -> Json:
        name = type(value).__name__
        if _OURS.get(name) is type(value):
            fields = (field.name for field in dataclasses.fields(value) if field.init)
            return {"ours": name, "settings": {k: self._value(getattr(value, k)) for k in fields}}
        try:
            settings = {k: self._value(v) for k, v in vars(value).items()}
        except NotPlain:
            settings = None
        self.using[name] = value
        return {"users": name, "settings": settings}


class Reader(Arrays):
    """Turns plain data back into a specification, with the user's own objects from `using`."""

    def __init__(self, arrays: Mapping[str, np.ndarray], using: Mapping[str, Any]) -> None:
        super().__init__(arrays)
        self.using = using

    def read(self, stored: Json) -> Specification:
        """Reverse `Writer.write`."""
        options = {name: self._value(value) for name, value in stored["options"].items()}
        names = {name: self._value(value) for name, value in stored["names"].items()}
        table = self.read_table(stored["table"])
        return Specification(stored["builder"], options, table, list(table), names)

    def _supplied(self, name: str) -> Any:
        if name not in self.using:
            raise MissingName(
                f"The saved model uses {name!r}, which is your own code and so is not in the file. "
                f"Pass it as using={{{name!r}: {name}}}."
            )
        return self.using[name]

    def _value(self, stored: Json) -> Any:
        match stored:
            case {"value": value}:
                return read_value(value)
            case {"choice": items}:
                return Choice(*map(self._value, items))
            case {"ours": name, "settings": settings}:
                return _OURS[name](**{k: self._value(v) for k, v in settings.items()})
            case {"users": name, "settings": settings}:
                return self._users(name, settings)
            case {"using": name}:
                return self._supplied(name)
            case {"ufunc": name}:
                return _UFUNCS[name]
            case {"table": table}:
                return self.read_table(table)
            case {"column": table}:
                return self.read_table(table).iloc[:, 0]
            case {"dict": pairs}:
                return {read_value(key): self._value(value) for key, value in pairs}
            case {"slice": ends}:
                return slice(*map(self._value, ends))
            case {"tuple": items}:
                return tuple(map(self._value, items))
            case {"list": items}:
                return list(map(self._value, items))
        return self.read_array(stored["ndarray"])

    def _users(self, name: str, settings: Json) -> Any:
        """Return a user's prior or family: the object that is given, or one of the given class."""
        given = self._supplied(name)
        if isinstance(given, Described):
            return given
        if not (isinstance(given, type) and issubclass(given, Described)):
            raise MissingName(
                f"using[{name!r}] must be your prior or family, or its class, not {given!r}."
            )
        if settings is None:
            raise MissingName(
                f"The settings of {name!r} were not plain data, so its class is not enough. Pass the "
                f"object itself, as using={{{name!r}: {name}(...)}}."
            )
        made = object.__new__(given)
        vars(made).update({key: self._value(value) for key, value in settings.items()})
        return made
