"""Where a chain keeps its state between two recorded draws.

PyMC keeps the points that it hands to a step, so their arrays must never change, and a step copies
whatever its kernel will write into. A `Workspace` is a point that one chain has to itself. There the
copy is made once, and every later step goes on in the same arrays.

The functions here take either kind of point, so that each step has one implementation. Any copy of a
workspace, such as ``dict(point)``, is a plain point again. A proposal that is made on such a copy
therefore leaves the workspace as it was.
"""

from collections.abc import Sequence

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.records import Stored
from tvpzoo.state.point import Point


class Workspace(dict[str, np.ndarray]):
    """A point whose arrays may change in place, once the chain has made its own copies of them."""

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.own: Point = {}  # the arrays that nobody outside the chain has seen
        self.records: dict[object, tuple[Stored, list[tuple[str, np.ndarray]]]] = {}

    def keep(self, owner: object, record: Stored, keys: Sequence[str]) -> None:
        """Keep a kernel's record, of which the entries under `keys` are views."""
        entries = [(key, self[key]) for key in keys]
        self.own.update(entries)
        self.records[owner] = (record, entries)

    def share(self) -> Point:
        """Return the values as a plain point. The chain will not write into its arrays again."""
        self.own.clear()
        self.records.clear()
        return dict(self)


def kept_record(point: Point, owner: object) -> Stored | None:
    """Return the record that a workspace keeps for its owner, unless an entry has been replaced."""
    if not isinstance(point, Workspace) or owner not in point.records:
        return None
    record, entries = point.records[owner]
    for key, view in entries:
        if point[key] is not view:
            return None
    return record


def writable(point: Point, key: str) -> Floats:
    """Return an entry as an array that a kernel may write into, which changes the point."""
    if not isinstance(point, Workspace):
        point[key] = np.array(point[key], float, order="C")
    elif point.own.get(key) is not point[key]:
        point.own[key] = point[key] = np.array(point[key], float, order="C")
    return point[key]
