"""The moves for a user's prior that is independent across coefficients, given its global variables.

See "A user's prior" in docs/samplers.md.
"""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.lattice import LOG_VARIANCE_RANGE, scan_lattice
from tvpzoo.kernels.scan import GramBlock
from tvpzoo.state.custom import SeparableLaw
from tvpzoo.state.point import Point
from tvpzoo.steps.base import Step
from tvpzoo.steps.proposals import Proposals

_scan_lattice = direct(scan_lattice)


class SeparableMoves(Proposals[SeparableLaw]):
    """The moves on one vector's variables in one chain."""

    def given_paths(
        self, point: Point, step: Step, block: GramBlock, log_var: Floats, entries: Ints
    ) -> None:
        """Move the variables with the coefficients integrated out, and update `log_var` in place."""
        drag_first = step.rng.random() < 0.5  # a random order keeps the step reversible
        for drag in (drag_first, not drag_first):
            if self.law.global_keys if drag else self.law.local_keys:
                self._scan(point, step, block, log_var, entries, drag)
        self.vector.remember(point, log_var[entries])

    def _scan(
        self, point: Point, step: Step, block: GramBlock, log_var: Floats, entries: Ints, drag: bool
    ) -> None:
        """Redraw the local variables, alone or dragged along by a move of a global one."""
        candidates, place = self.lattice(point, step)
        old, log_before = self.law.at(point, candidates)
        if not drag:
            _scan_lattice(step.stream, block, log_var, entries, place, old, old, False)
            self.move_to(point, candidates, place, step.tune)
            return
        key, proposal = self.other_global(point, step)
        new, log_after = self.law.at(proposal, candidates)
        moved = log_var.copy()
        log_ratio = _scan_lattice(step.stream, block, moved, entries, place, old, new, True)
        taken = -step.rng.standard_exponential() < log_ratio + log_after - log_before
        step.count(0, taken)
        if step.tune:
            self.adapt(key, taken)
        if taken:
            point[key] = proposal[key]
            log_var[:] = moved
            self.move_to(point, candidates, place, False)

    def log_target(self, point: Point, candidates: list[Floats]) -> tuple[Floats, Floats, float]:
        """Return by candidate the log density, with that of the coefficient, and the log variance."""
        (log_prior, variance), log_global = self.law.at(point, candidates)
        with np.errstate(all="ignore"):
            log_var = np.log(variance)
            value = log_prior - 0.5 * (log_var + point[self.vector.key][:, None] ** 2 / variance)
        allowed = np.isfinite(value) & (np.abs(log_var) < LOG_VARIANCE_RANGE)
        return np.where(allowed, value, -np.inf), log_var, log_global

    def given_coefficients(self, point: Point, step: Step) -> None:
        """Draw the local variables given the coefficients, and then walk one global variable."""
        candidates, _ = self.lattice(point, step)
        value, log_var, log_global = self.log_target(point, candidates)
        place = np.argmax(value + step.rng.gumbel(size=value.shape), axis=1)
        self.move_to(point, candidates, place, step.tune)
        chosen = self.every, place
        if self.law.global_keys:
            key, proposal = self.other_global(point, step)
            new_value, new_log_var, log_after = self.log_target(proposal, candidates)
            log_ratio = float(new_value[chosen].sum()) - float(value[chosen].sum())
            taken = -step.rng.standard_exponential() < log_ratio + log_after - log_global
            if step.tune:
                self.adapt(key, taken)
            if taken:
                point[key] = proposal[key]
                log_var = new_log_var
        self.vector.remember(point, log_var[chosen])
