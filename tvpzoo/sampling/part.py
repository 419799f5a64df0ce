"""Equations that are sampled together, with their steps: all that a worker needs to run a chain."""

import sys
from collections.abc import Sequence

import numpy as np
from pymc.step_methods import CompoundStep

from tvpzoo._compat import flatten_steps, start_chain
from tvpzoo._interrupts import stop_if_interrupted
from tvpzoo.families.outcome import Outcome
from tvpzoo.models.structure import Structure
from tvpzoo.sampling.start import start_block
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point, Report
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.state.slot import Slot
from tvpzoo.state.variables import BY_SERIES, Variable
from tvpzoo.state.workspace import Workspace
from tvpzoo.steps.base import Statistics, Step, advance

# A value's place in the result: (group, variable, series or None, columns or None)
Place = tuple[str, str, int | None, tuple[int, ...] | None]
Value = np.ndarray | float
_UNDECLARED = Variable()
_ARVIZ_NAMES = {
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "mean_tree_accept": "acceptance_rate",
}
_UNRECORDED = (
    "warning",
    "model_logp",
    "perf_counter",
    "process_time",
    "largest_eigval",
    "smallest_eigval",
)


def _statistics(step: CompoundStep, labels: Sequence[str]) -> dict[Place, tuple[int, str]]:
    """Return where each statistic goes, and the number of its step and its name there."""
    found: dict[str, tuple[int, str]] = {}
    for i, (method, label) in enumerate(zip(flatten_steps(step), labels, strict=True)):
        for stat in method.stats_dtypes_shapes:
            if not stat.startswith(_UNRECORDED):
                name = label + _ARVIZ_NAMES.get(stat, stat)
                found[f"{name}_{i}" if name in found else name] = i, stat
    return {("sample_stats", name, None, None): source for name, source in found.items()}


class Part:
    """Some of a structure's equations, with the `step` that samples them.

    `labels` prefix the statistics of each single step. `initial`, `extra_names` and `extra_values`
    cover a user's variables. `thin` is the number of sweeps per draw, where the steps dictate one.
    """

    def __init__(
        self,
        structure: Structure,
        equations: Sequence[Equation],
        slots: Sequence[Slot],
        step: CompoundStep,
        labels: Sequence[str],
    ) -> None:
        self.equations: list[Equation[Outcome]] = list(equations)
        self.slots = list(slots)
        self.step = step
        self.rows = [equation.rows for equation in equations]
        self.own = [(e, slot) for e, slot in zip(equations, slots, strict=True) if slot.has_outcome]
        self.blocks = structure.blocks(equations)
        self.variables = structure.variables
        self.thin: int | None = None
        self.scope = ""  # of its row, if it is one of several parts
        self.resets = [
            (s, s.sampling_state) for s in flatten_steps(step) if not isinstance(s, Step)
        ]
        self.stats = _statistics(step, labels)
        self.inventory: list[object] = []  # see `checkpoint.take_inventory`
        self.initial: Point = {}
        self.extra_names: list[str] = []
        self.extra_values: PointFunction | None = None

    @property
    def has_common_shocks(self) -> bool:
        """Whether the equations share factors, with which a chain mixes more slowly."""
        return any(block.noises for block in self.blocks)

    def variable(self, place: Place) -> Variable:
        """Return what the model's components have declared of the variable at a place."""
        return self.variables.get(place[1], _UNDECLARED)

    def is_known_at(self, row: int) -> bool:
        """Say whether the data have every outcome of one of the model's rows."""
        return all(rows.known[row] for rows in self.rows)

    def outcomes_at(self, row: int) -> np.ndarray:
        """Return each series' y at one of the model's rows."""
        pairs = zip(self.rows, self.slots, strict=True)
        return np.array([rows.y[row] for rows, slot in pairs if slot.has_outcome])

    def use(self, rows: Sequence[Rows]) -> None:
        """Give the equations these data."""
        for equation, each in zip(self.equations, rows, strict=True):
            equation.rows = each

    def rescale(self, scales: Sequence[Scales]) -> None:
        """State the priors in other units."""
        for equation, each in zip(self.equations, scales, strict=True):
            equation.set_scales(each)

    def start(self, rng: np.random.Generator, chain: int, tune: int = 1, draws: int = 1) -> Point:
        """Reset the steps, and return a random start on the scale of the data in use."""
        for method, state in self.resets:
            method.sampling_state = state
        start_chain(self.step, rng.spawn(1)[0], tune, draws)
        self.resume_tuning()
        point = dict(self.initial)
        for block in self.blocks:
            start_block(block, point, rng, chain)
        return point

    def resume_tuning(self) -> None:
        """Let our steps adapt again, until `stop_tuning`.

        PyMC's own are left alone, as they do not see the data.
        """
        for step in flatten_steps(self.step):
            if isinstance(step, Step):
                step.expect_tuning(sys.maxsize)

    def extend(self, point: Point, rng: np.random.Generator) -> Point:
        """The point with one more date, drawn from the prior."""
        point = dict(point)
        for equation in self.equations:
            equation.coefficients.increments.extend(point, rng)
        for equation, _ in self.own:
            for part in equation.likelihood.by_date:
                part.extend(point, rng)
        for block in self.blocks:
            block.extend(point, rng)
        return point

    def sweep(self, point: Point, times: int) -> tuple[Point, Statistics]:
        """Run every step some times. Returns the last sweep's statistics."""
        workspace = Workspace(point)
        statistics: Statistics = []
        for left in range(times, 0, -1):
            stop_if_interrupted()
            advance(self.step, workspace, statistics if left == 1 else None)
        return workspace.share(), statistics

    def values(self, point: Point, extras: bool = True) -> dict[Place, Value]:
        """Every variable of the model that this part determines. `extras` are a user's."""
        whole: Report = {}
        placed: dict[Place, Value] = {}
        for equation, slot in zip(self.equations, self.slots, strict=True):
            c = equation.coefficients
            whole |= c.report(point)
            outputs = equation.outputs(point)
            if slot.row is None:
                whole |= {slot.name(name): value for name, value in outputs.items()}
                continue
            columns = tuple(slot.columns.tolist())
            for name, value in outputs.items():
                value = value + slot.mean if name in ("beta", "beta_t") else value
                by_date = name in equation.transition.further
                placed["posterior", slot.name(name), slot.row, None if by_date else columns] = value
        for equation, slot in self.own:
            report = equation.likelihood.report(point)
            scope = equation.coefficients.scope
            whole |= report
            for name in BY_SERIES if slot.row is not None else ():
                if scope + name in report:
                    placed["posterior", name, slot.row, None] = report[scope + name]
        for block in self.blocks:
            whole |= block.report(point)
        if extras and self.extra_values is not None:
            whole |= dict(zip(self.extra_names, self.extra_values(point), strict=True))
        return placed | {("posterior", name, None, None): value for name, value in whole.items()}
