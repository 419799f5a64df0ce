"""What every step shares."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep, CompoundStep

from tvpzoo._compat import ChainHook
from tvpzoo.kernels.random import new_stream

Point = dict[str, Any]  # PyMC's point: each free variable's unconstrained value, by name


class Step(ChainHook, BlockedStep):
    """A step that knows its variables by their keys in the point, and holds no model.

    So it pickles cheaply, and serves data of any length. `tz.gibbs_step` fills in `vars`.
    Each name in `rates` is reported as an acceptance rate since the end of tuning.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> "Step":
        """Skip PyMC's constructor, which needs a model."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, keys: Iterable[str], rates: Sequence[str] = ()) -> None:
        self.keys = list(keys)
        self.rates = [f"accept_{name}" for name in rates]
        self.stats_dtypes = [dict.fromkeys(self.rates, np.float64)]
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in self.rates}
        self.begin_chain(np.random.default_rng())

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        self.rng, self.stream, self.tune = rng, new_stream(rng), True
        self.counts = np.zeros((len(self.rates), 2))  # tried and taken

    def stop_tuning(self) -> None:
        """From here on the step is exact and does not adapt."""
        self.tune = False
        self.counts[:] = 0.0

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """PyMC's entry point."""
        point = dict(point)
        self.update(point)
        if not self.rates:
            return point, [{}]
        pairs = zip(self.rates, self.counts.tolist(), strict=False)
        return point, [{name: taken / (tried or 1.0) for name, (tried, taken) in pairs}]

    def update(self, point: Point) -> None:
        """Put new arrays into the point, and never write into those it holds."""
        raise NotImplementedError


class Restricted(CompoundStep):
    """PyMC's own steps, built on part of a model, and shown only that part of the point."""

    def __init__(self, methods: Sequence[Any], keys: Sequence[str]) -> None:
        super().__init__(methods)
        self.keys = list(keys)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """PyMC's entry point."""
        part, stats = super().step({key: point[key] for key in self.keys})
        return point | part, stats


def advance(compound: CompoundStep, point: Point) -> None:
    """One sweep of a CompoundStep in place, without the cost of its statistics."""
    for method in compound.methods:
        if isinstance(method, Step):
            method.update(point)
        elif type(method) is CompoundStep:
            advance(method, point)
        else:
            point.update(method.step(point)[0])
