"""Equations that are sampled together, with their steps: all that a worker needs to run a chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc.step_methods.compound import CompoundStep, flatten_steps

from tvpzoo._compat import start_chain
from tvpzoo.models.structure import Slot
from tvpzoo.models.system import STACKED_NOISE
from tvpzoo.steps.base import Point, advance
from tvpzoo.steps.compiled import PointFunction
from tvpzoo.steps.equation import Equation, Rows

# A value's place in the result: (group, variable, series or None, columns or None)
Place = tuple[str, str, int | None, tuple[int, ...] | None]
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
    """Where each statistic goes, and the number of its step and its name there."""
    found: dict[str, tuple[int, str]] = {}
    for i, (method, label) in enumerate(zip(flatten_steps(step), labels, strict=True)):
        for stat in method.stats_dtypes_shapes:
            if not stat.startswith(_UNRECORDED):
                name = label + _ARVIZ_NAMES.get(stat, stat)
                found[f"{name}_{i}" if name in found else name] = i, stat
    return {("sample_stats", name, None, None): source for name, source in found.items()}


class Part:
    """`labels` prefix the statistics of each step. The last three attributes cover a user's variables."""

    def __init__(
        self,
        equations: Sequence[Equation],
        slots: Sequence[Slot],
        step: CompoundStep,
        labels: Sequence[str],
    ) -> None:
        self.equations, self.slots, self.step = list(equations), list(slots), step
        self.rows = [equation.rows for equation in equations]
        self.own = [(e, slot) for e, slot in zip(equations, slots, strict=True) if not slot.loading]
        self.resets = [
            (s, s.sampling_state) for s in flatten_steps(step) if not hasattr(s, "stream")
        ]
        self.stats = _statistics(step, labels)
        self.initial: Point = {}
        self.extra_names: list[str] = []
        self.extra_values: PointFunction | None = None

    def use(self, rows: Sequence[Rows]) -> None:
        """Give the equations these data."""
        for equation, each in zip(self.equations, rows, strict=True):
            equation.rows = each

    def start(self, rng: np.random.Generator, chain: int, tune: int = 1, draws: int = 1) -> Point:
        """Reset the steps, and return a random start on the scale of the data in use."""
        for method, state in self.resets:
            method.sampling_state = state
        start_chain(self.step, rng.spawn(1)[0], tune, draws)
        point = dict(self.initial)
        for equation, _ in self.own:
            equation.likelihood.start(point, rng, equation.rows)
        for equation in self.equations:
            rows = equation.rows
            size = rows.observed @ rows.X**2 / max(rows.observed.sum(), 1.0)
            log_square = equation.likelihood.log_scale(rows) - np.log(np.where(size > 0, size, 1.0))
            equation.coefficients.start(point, rng, chain, log_square, len(rows.y))
        return point

    def extend(self, point: Point, rng: np.random.Generator) -> Point:
        """The point with one more date, drawn from the prior."""
        point = dict(point)
        for equation in self.equations:
            equation.coefficients.extend(point, rng)
        for equation, _ in self.own:
            if equation.likelihood.noise:
                equation.likelihood.noise.extend(point, rng)
        return point

    def sweep(self, point: Point, times: int) -> tuple[Point, list[dict[str, Any]]]:
        """Run every step some times. Returns the last sweep's statistics."""
        if times == 0:
            return point, []
        point = dict(point)
        for _ in range(times - 1):
            advance(self.step, point)
        return self.step.step(point)

    def values(self, point: Point) -> dict[Place, Any]:
        """Every variable of the model that this part determines."""
        whole: dict[str, Any] = {}
        placed: dict[Place, Any] = {}
        for equation, slot in zip(self.equations, self.slots, strict=True):
            c = equation.coefficients
            whole |= c.report(point)
            outputs = c.outputs(point, len(equation.rows.y))
            if slot.row is None:
                whole |= outputs
                continue
            columns = tuple(slot.columns.tolist())
            for name, value in outputs.items():
                value = value + slot.mean if name in ("beta", "beta_t") else value
                placed["posterior", slot.name(name), slot.row, columns] = value
        for equation, slot in self.own:
            report, scope = equation.likelihood.report(point), equation.coefficients.scope
            whole |= report
            for name in STACKED_NOISE if slot.row is not None else ():
                if scope + name in report:
                    placed["posterior", name, slot.row, None] = report[scope + name]
        if self.extra_values is not None:
            whole |= dict(zip(self.extra_names, self.extra_values(point), strict=True))
        return placed | {("posterior", name, None, None): value for name, value in whole.items()}
