"""What every step shares."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pymc.step_methods import BlockedStep, CompoundStep

from tvpzoo._compat import ChainHook, flatten_steps
from tvpzoo._types import Seed
from tvpzoo.kernels.random import new_stream
from tvpzoo.kernels.records import new_tally
from tvpzoo.state.point import Point
from tvpzoo.state.workspace import Workspace

Statistics = list[dict[str, float]]  # one dict for each step

TUNING_BY_HAND = 500  # calls, in a loop that never says when tuning ends
_TUNING_UNANNOUNCED = 1000  # PyMC 5 does say so, but not beforehand


class Step(ChainHook, BlockedStep):
    """A step that knows its variables by their keys in the point, and holds no model.

    So it pickles cheaply, and serves data of any length. `tz.gibbs_step` fills in `vars`.
    Each name in `rates` is reported as an acceptance rate since the end of tuning.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Skip PyMC's constructor, which needs a model."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, None]]:
        return (), {}

    def __init__(self, keys: Iterable[str], rates: Sequence[str] = ()) -> None:
        self.keys = list(keys)
        self.rates = [f"accept_{name}" for name in rates]
        self.stats_dtypes = [dict.fromkeys(self.rates, np.float64)]
        self.stats_dtypes_shapes: dict[str, tuple[type, list[int]]] = {
            name: (np.float64, []) for name in self.rates
        }
        self.begin_chain(np.random.default_rng())

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        self.rng = rng
        self.stream = new_stream(rng)
        self.tune = True
        self.tally = new_tally(len(self.rates))
        self.tuning_left = TUNING_BY_HAND
        self.draws_discarded = False

    def expect_tuning(self, sweeps: int | None) -> None:
        """A sampler discards its tuning draws, so the step may take shortcuts in those."""
        self.tuning_left = _TUNING_UNANNOUNCED if sweeps is None else sweeps
        self.tune = self.tuning_left > 0
        self.draws_discarded = True

    @property
    def must_be_exact(self) -> bool:
        """False while a Metropolis correction, which can trap a distant start, may be skipped."""
        return not (self.tune and self.draws_discarded)

    def stop_tuning(self) -> None:
        """End the tuning. From here on the step is exact and does not adapt."""
        self.tune = False
        self.tally = new_tally(len(self.rates))

    def step(self, point: Point) -> tuple[Point, Statistics]:
        """Return the next point and the acceptance rates, as PyMC asks of a step."""
        if self.tune and self.tuning_left <= 0:
            self.stop_tuning()
        self.tuning_left -= 1
        point = dict(point)
        self.update(point)
        return point, [self.acceptance()]

    def acceptance(self) -> dict[str, float]:
        """Return the share of each kind of move that was taken."""
        if not self.rates:
            return {}
        counts = zip(self.rates, self.tally.tried.tolist(), self.tally.taken.tolist(), strict=True)
        return {name: taken / (tried or 1.0) for name, tried, taken in counts}

    def count(self, kind: int, taken: bool) -> None:
        """Note one Metropolis test, by its place in `rates`."""
        self.tally.tried[kind] += 1.0
        self.tally.taken[kind] += taken

    def update(self, point: Point) -> None:
        """Move the point. Write only into arrays that `writable` or a part's `hold` has returned."""
        raise NotImplementedError


class Restricted(CompoundStep):
    """PyMC's own steps, built on part of a model, and shown only that part of the point.

    `dtypes` has those entries with their types, since a model may be in single precision.
    """

    most_tuning: int | None = None  # calls, if no sampler is sure to end the tuning

    def __init__(
        self, methods: Sequence[BlockedStep | CompoundStep], dtypes: Mapping[str, str]
    ) -> None:
        super().__init__(methods)
        self.dtypes = dict(dtypes)
        self.own = [
            key
            for step in flatten_steps(self)
            for key in (
                step.keys if isinstance(step, Step) else [value.name for value in step.vars]
            )
        ]
        self.calls = 0

    def set_rng(self, rng: Seed) -> None:
        """PyMC 5's sampler calls this as a chain starts, and will end the tuning itself."""
        super().set_rng(rng)
        self.most_tuning = None

    def setup_chain(self, rng: Seed, tune: int, draws: int) -> None:
        """PyMC 6's sampler calls this as a chain starts, and will end the tuning itself."""
        super().setup_chain(rng, tune, draws)
        self.most_tuning = None

    def reset_tuning(self) -> None:
        """Forget the tuning, at the start of a chain."""
        super().reset_tuning()
        self.calls = 0

    def step(self, point: Point) -> tuple[Point, Statistics]:
        """Run the steps on their part of the point, and return the whole with their statistics."""
        self.calls += 1
        if self.calls - 1 == self.most_tuning:
            self.stop_tuning()
        shown = {key: np.asarray(point[key], dtype) for key, dtype in self.dtypes.items()}
        moved, stats = super().step(shown)
        return point | {key: moved[key] for key in self.own}, stats


class AroundTerms(Restricted):
    """PyMC's own steps beside terms, whose paths are `inputs`. They run in one of `every` sweeps."""

    def __init__(
        self,
        methods: Sequence[BlockedStep | CompoundStep],
        dtypes: Mapping[str, str],
        inputs: Mapping[str, Callable[[Point], np.ndarray]],
        every: int,
    ) -> None:
        super().__init__(methods, dtypes)
        self.inputs = dict(inputs)
        self.every = every
        self.sweeps = 0
        self.latest: Statistics = []

    def reset_tuning(self) -> None:
        """Forget the tuning, at the start of a chain."""
        super().reset_tuning()
        self.sweeps = 0

    def step(self, point: Point) -> tuple[Point, Statistics]:
        """Run the steps if it is their turn, and return the point with their latest statistics."""
        if self.sweeps % self.every == 0:
            shown = point | {key: value(point) for key, value in self.inputs.items()}
            moved, self.latest = super().step(shown)
            point = {key: moved[key] for key in point}
        self.sweeps += 1
        return point, self.latest


class InTurn(CompoundStep):
    """Some of our steps, which run in the sweep number `turn` of `every` so many."""

    def __init__(self, methods: Sequence[Step], every: int, turn: int) -> None:
        super().__init__(methods)
        self.every = every
        self.turn = turn
        self.reset_tuning()

    def reset_tuning(self) -> None:
        """Start a chain."""
        self.sweeps = 0
        self.latest: Statistics = [dict.fromkeys(step.rates, 0.0) for step in self.methods]

    def step(self, point: Point) -> tuple[Point, Statistics]:
        """Run the steps if it is their turn, and return the point with their latest statistics."""
        if (self.sweeps - self.turn) % self.every == 0:
            point, self.latest = super().step(point)
        else:
            for step in self.methods:
                step.tuning_left -= 1
        self.sweeps += 1
        return point, self.latest


def advance(compound: CompoundStep, point: Workspace, statistics: Statistics | None = None) -> None:
    """Make one sweep of a CompoundStep in place, and add its steps' statistics to any list."""
    for method in compound.methods:
        if Step in type(method).__mro__:  # isinstance is slow on PyMC's abstract classes
            method.update(point)
            if statistics is not None:
                statistics.append(method.acceptance())
        elif type(method) is CompoundStep:
            advance(method, point, statistics)
        else:  # a step that is not ours may keep the point that it is shown
            moved, its_own = method.step(point.share())
            point.update(moved)
            if statistics is not None:
                statistics += its_own
