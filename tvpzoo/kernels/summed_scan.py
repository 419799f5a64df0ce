"""The scan of `kernels.lattice` for a prior whose entries meet in one total, S = sum_j h_j.

The prior's tables are computed with S held at an anchor, which makes its entries independent. They
still meet in one factor exp F(log S), which holds the total near the anchor and carries the
prior's own dependence on it. Each candidate is weighed with the total that it would give. The caller
corrects for this surrogate by a Metropolis test.
See "A user's prior with shares" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.candidates import COUNT, Candidates, Evidence, new_scratch, pick
from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate, select
from tvpzoo.kernels.lattice import LOG_VARIANCE_RANGE, PriorOnLattice, laid_out
from tvpzoo.kernels.random import uniform
from tvpzoo.kernels.scan import GramBlock, first_level, precisions, single_out
from tvpzoo.kernels.simd import aligned_zeros

REACH = 3.5  # of the profile on each side of the anchor, in sds


class SummedLattice(NamedTuple):
    """A prior at each candidate, (n, COUNT), with the total held: as `PriorOnLattice`, and the term h."""

    log_prior: Floats
    variance: Floats
    term: Floats


class Anchor(NamedTuple):
    """The log total at which the tables hold, which was drawn from N(log S, sd^2).

    `profile` is the log density of the global variables at COUNT even log totals, within `REACH` sds.
    """

    log_total: float
    sd: float
    profile: Floats


@inlined
def _log_profile(anchor: Anchor, log_total: float) -> float:
    """Interpolate the profile linearly, and go on with its last slope beyond each end."""
    place = ((log_total - anchor.log_total) / (anchor.sd * REACH) + 1.0) * (0.5 * (COUNT - 1))
    k = int(min(max(place, 0.0), COUNT - 2.0))
    return anchor.profile[k] + (place - k) * (anchor.profile[k + 1] - anchor.profile[k])


@inlined
def _log_coupling(anchor: Anchor, total: float) -> float:
    """Return F: the profile, and the log density of the anchor given this total."""
    if not 0.0 < total < np.inf:
        return -np.inf
    log_total = math.log(total)
    gap = (log_total - anchor.log_total) / anchor.sd
    return _log_profile(anchor, log_total) - 0.5 * gap * gap


@kernel
def log_evidence(block: GramBlock, log_var: Floats, entries: Ints, variance: Floats) -> float:
    """Return the log likelihood of the variances, with every coefficient integrated out, up to a constant.

    The `entries` have these variances, and the others those of `log_var`. Past a limit it is -inf.
    """
    n = len(log_var)
    every = np.exp(log_var)
    for i in range(len(entries)):
        if not -LOG_VARIANCE_RANGE < math.log(variance[i]) <= block.limits[entries[i]]:
            return -np.inf
        every[entries[i]] = variance[i]
    G = aligned_zeros(n + 1, n + 1)
    select(block.stack, block.top, np.arange(n + 1), n + 1, G, 0)
    result = 0.0
    for k in range(n, 0, -1):
        v = every[k - 1]
        inflation = 1.0 + v * max(G[k, k], 0.0)
        result += 0.5 * (G[k, 0] * G[k, 0] * v / inflation - math.log(inflation))
        eliminate(G, 0, k, 1.0 / v)
    return result


@inlined
def _log_surrogate(
    block: GramBlock,
    log_var: Floats,
    entries: Ints,
    place: Ints,
    prior: SummedLattice,
    anchor: Anchor,
) -> tuple[float, float]:
    """Return the scan's log target at these places, without the anchor's density; and the log total."""
    variance = np.empty(len(entries))
    log_prior = total = 0.0
    for i in range(len(entries)):
        variance[i] = prior.variance[i, place[i]]
        log_prior += prior.log_prior[i, place[i]]
        total += prior.term[i, place[i]]
    if not 0.0 < total < np.inf:
        return -np.inf, 0.0
    log_prior += _log_profile(anchor, math.log(total))
    return log_prior + log_evidence(block, log_var, entries, variance), math.log(total)


@kernel
def scan_summed(
    stream: Stream,
    block: GramBlock,
    log_var: Floats,
    entries: Ints,
    place: Ints,
    old: SummedLattice,
    new: SummedLattice,
    anchor: Anchor,
    moved: bool,
) -> tuple[float, float]:
    """Redraw each place, in place. Return the proposal's part of the log ratio, and the new log total.

    That part is the log evidence ratio of a drag, plus the surrogate at the start, less that at the
    end. It is -inf if the move must be rejected. The other arguments are those of `scan_lattice`,
    except that `log_var` is left as it is.
    """
    n = len(log_var)
    log_ratio, _ = _log_surrogate(block, log_var, entries, place, old, anchor)
    if not abs(log_ratio) < np.inf:
        return -np.inf, 0.0
    before, old_log_var = laid_out(PriorOnLattice(old.log_prior, old.variance), entries, n)
    after, new_log_var = laid_out(PriorOnLattice(new.log_prior, new.variance), entries, n)
    lattice = Candidates(new_log_var, before, after, np.zeros(n, np.int64), moved, old_log_var)
    precision = precisions(log_var)
    terms = np.empty(len(entries))
    for i in range(len(entries)):
        lattice.present[entries[i]] = place[i]
        precision[entries[i]] = 1.0 / old.variance[i, place[i]]
        terms[i] = old.term[i, place[i]]
    scratch = new_scratch()
    levels = first_level(block, n)
    level = 0
    backwards = uniform(stream) < 0.5  # a random direction makes the scan reversible
    for turn in range(len(entries)):
        i = len(entries) - 1 - turn if backwards else turn
        j = entries[i]
        terms[i] = 0.0
        others = terms.sum()  # a running total would lose its digits where one term is most of it
        for k in range(COUNT):
            coupling = _log_coupling(anchor, others + new.term[i, k])
            after[j * COUNT + k] += coupling
            if moved and old.term[i, k] != new.term[i, k]:
                coupling = _log_coupling(anchor, others + old.term[i, k])
            before[j * COUNT + k] += coupling
        level = single_out(block, precision, levels, level, j)
        row = levels[level, 2] + 1
        data = Evidence(max(block.stack[row, 1], 0.0), block.stack[row, 0], block.limits[j])
        chosen, gain = pick(stream, lattice, j, data, not moved, scratch)
        if not abs(gain) < np.inf:
            return -np.inf, 0.0
        log_ratio += gain
        place[i] = lattice.present[j]
        precision[j] = math.exp(-chosen)
        terms[i] = new.term[i, place[i]]
    at_the_end, log_total = _log_surrogate(block, log_var, entries, place, new, anchor)
    return (log_ratio - at_the_end if abs(at_the_end) < np.inf else -np.inf), log_total
