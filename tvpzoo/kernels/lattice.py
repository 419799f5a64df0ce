"""The scan of `kernels.scan` for a prior that a user wrote, which is known only by its values.

Each coefficient's local variable gets COUNT evenly spaced candidates, with the present value at a
random place among them. Given that lattice, the place has a probability in proportion to the
posterior density. See "A user's prior" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.candidates import COUNT, Candidates
from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.random import integer, uniform
from tvpzoo.kernels.scan import GramBlock, scan

# The point holds such a prior's coefficients themselves, so their variances must fit in a float.
LOG_VARIANCE_RANGE = 600.0


class PriorOnLattice(NamedTuple):
    """A prior at each candidate, (n, COUNT): the log density of the local variables, and the variance."""

    log_prior: Floats
    variance: Floats


@kernel
def draw_lattice(stream: Stream, present: Floats, spread: float) -> tuple[Floats, Ints]:
    """The candidates, (n, COUNT), and the place of each present value. `spread` is their typical sd."""
    lattice = np.empty((len(present), COUNT))
    place = np.empty(len(present), np.int64)
    for j in range(len(present)):
        place[j] = integer(stream, COUNT)
        spacing = spread * math.exp(-1.5 * uniform(stream) ** 2)
        for k in range(COUNT):
            lattice[j, k] = present[j] + (k - place[j]) * spacing
    return lattice, place


@inlined
def laid_out(values: PriorOnLattice, entries: Ints, size: int) -> tuple[Floats, Floats]:
    """Flat (log weight, log variance), with no weight where the prior is undefined."""
    weight = np.full(size * COUNT, -np.inf)
    log_var = np.zeros(size * COUNT)
    for i in range(len(entries)):
        for k in range(COUNT):
            variance = values.variance[i, k]
            log_prior = values.log_prior[i, k]
            value = math.log(variance) if variance > 0.0 else np.inf
            if abs(value) < LOG_VARIANCE_RANGE and abs(log_prior) < np.inf:
                weight[entries[i] * COUNT + k] = log_prior
                log_var[entries[i] * COUNT + k] = value
    return weight, log_var


@kernel
def scan_lattice(
    stream: Stream,
    block: GramBlock,
    log_var: Floats,
    entries: Ints,
    place: Ints,
    old: PriorOnLattice,
    new: PriorOnLattice,
    moved: bool,
) -> float:
    """Redraw each place, and its log variance, in place. Returns the log evidence ratio.

    `entries` are the coefficients of the block that have this prior. If the global variables have
    not `moved`, `new` is `old` and the draws are mirrored.
    """
    after, candidates = laid_out(new, entries, len(log_var))
    before, old_candidates = laid_out(old, entries, len(log_var)) if moved else (after, candidates)
    present = np.zeros(len(log_var), np.int64)
    for i in range(len(entries)):
        present[entries[i]] = place[i]
    lattice = Candidates(candidates, before, after, present, moved, old_candidates)
    log_ratio = scan(stream, block, log_var, lattice, not moved)
    for i in range(len(entries)):
        place[i] = present[entries[i]]
    return log_ratio
