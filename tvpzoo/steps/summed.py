"""The moves for a user's prior whose entries meet in one total S, such as R2D2.

A change in one share changes every variance, so the scan cannot use the prior itself. It uses a
surrogate in which S is held at an anchor, and a Metropolis test corrects the result.
See "A user's prior with shares" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.lattice import LOG_VARIANCE_RANGE
from tvpzoo.kernels.scan import GramBlock, own_block
from tvpzoo.kernels.simd import aligned_zeros
from tvpzoo.kernels.summed_scan import Anchor, SummedLattice, log_evidence, scan_summed
from tvpzoo.state.custom import Exact, SummedLaw
from tvpzoo.state.point import Point
from tvpzoo.state.vector import CentredVector
from tvpzoo.steps.base import Step
from tvpzoo.steps.proposals import Proposals

_scan_summed = direct(scan_summed)
_log_evidence = direct(log_evidence)
_TARGET_RATE = 0.7  # of the plain scan
_WIDEST = 2.0  # the largest sd of the anchor


class _Data(NamedTuple):
    """What the variances are judged by: a regression, as for `scan_lattice`, and any squared coefficients."""

    block: GramBlock
    log_var: Floats
    entries: Ints
    squares: Floats | None = None


class _State(NamedTuple):
    """The prior's unpacked values, what it gives there, and the log posterior up to a constant."""

    values: Point
    prior: Exact
    log_target: float


def _log_normal(squares: Floats, variance: Floats) -> Floats:
    """Return log N(b; 0, variance), up to a constant."""
    with np.errstate(all="ignore"):
        return -0.5 * (np.log(variance) + squares / variance)


class SummedMoves(Proposals[SummedLaw]):
    """The moves on one vector's variables in one chain. `anchor_sd` is how far log S may go in one."""

    def __init__(self, vector: CentredVector, law: SummedLaw) -> None:
        super().__init__(vector, law)
        self.anchor_sd = 0.5

    def given_paths(
        self, point: Point, step: Step, block: GramBlock, log_var: Floats, entries: Ints
    ) -> None:
        """Move the variables with the coefficients integrated out, and update `log_var` in place."""
        self._move(point, step, _Data(block, log_var, entries))

    def given_coefficients(self, point: Point, step: Step) -> None:
        """Move the variables given the coefficients, whose normal density replaces the regression."""
        n = self.vector.size
        log_var = np.zeros(n)
        no_data = aligned_zeros(n + 1, n + 1)
        block = own_block(no_data, log_var, 0, n, LOG_VARIANCE_RANGE, self.every[:0])
        squares = np.asarray(point[self.vector.key], float) ** 2
        self._move(point, step, _Data(block, log_var, self.every, squares))

    def _move(self, point: Point, step: Step, data: _Data) -> None:
        start = self._state(self.law.unpack(point), data)
        if not math.isfinite(start.log_target):  # no move enters such a state, so none may leave it
            return
        # A drag redraws the local variables too, so one scan of either kind is enough for a sweep.
        drag = bool(self.law.global_keys) and step.rng.random() < 0.5
        state = self._scan(start, step, data, drag)
        if state is not start:
            self.law.pack(state.values, point)
            log_var = np.log(state.prior.variance)
            data.log_var[data.entries] = log_var
            self.vector.remember(point, log_var)

    def _state(self, values: Point, data: _Data) -> _State:
        prior = self.law.exact(values)
        fit = _log_evidence(data.block, data.log_var, data.entries, prior.variance)
        if data.squares is not None:
            fit += float(_log_normal(data.squares, prior.variance).sum())
        return _State(values, prior, prior.log_prior + fit)

    def _tables(
        self, values: Point, candidates: list[Floats], log_anchor: float, data: _Data
    ) -> tuple[SummedLattice, Floats]:
        tables, profile = self.law.at(values, candidates, log_anchor, self.anchor_sd)
        if data.squares is not None:
            fit = _log_normal(data.squares[:, None], tables.variance)
            tables = tables._replace(log_prior=tables.log_prior + fit)
        return tables, profile

    def _scan(self, state: _State, step: Step, data: _Data, drag: bool) -> _State:
        """Redraw the local variables, alone or dragged along by a move of a global one."""
        gap = self.anchor_sd * step.rng.standard_normal()
        log_anchor = math.log(state.prior.total) + gap
        values = self.law.compensated(state.values, gap)
        candidates, place = self.lattice(values, step)
        new, profile = old, _ = self._tables(values, candidates, log_anchor, data)
        if drag:
            key, values = self.other_global(values, step)
            new, after = self._tables(values, candidates, log_anchor, data)
            profile = 0.5 * (profile + after)  # the reverse move must have the same one
        anchor = Anchor(log_anchor, self.anchor_sd, profile)
        block, log_var, entries, _ = data
        log_ratio, log_total = _scan_summed(
            step.stream, block, log_var, entries, place, old, new, anchor, drag
        )
        taken = False
        if log_ratio > -np.inf:
            values = dict(self.law.compensated(values, log_total - log_anchor))
            self.move_to(values, candidates, place, step.tune and not drag)
            proposal = self._state(values, data)
            log_ratio += proposal.log_target - state.log_target
            taken = -step.rng.standard_exponential() < log_ratio < np.inf
        if step.rates:
            step.count(0 if drag else 1, taken)
        if step.tune and drag:
            self.adapt(key, taken)
        elif step.tune:
            self.anchor_sd = min(self.anchor_sd * math.exp(0.1 * (taken - _TARGET_RATE)), _WIDEST)
        return proposal if taken else state
