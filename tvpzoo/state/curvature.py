"""The linearised view of a user's model: the mean curvature of its log density during tuning.

It is taken in the levels of `StackedTerms`, and in the amplitudes with which each path's increments
follow the slowest cosines. Those are the directions in which effects that can explain the same data
trade off. Secants of the gradient give it, so it needs no second derivative, and suits a density with
kinks. It only guides a sampler, which is exact whatever the curvature is.
"""

import math

import numpy as np
from scipy import linalg

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.stacked_terms import StackedTerms

_SECANT = 0.5  # in posterior sds
_LEAST_STEP = 1e-6  # of the first secants, before any sd is known
_USERS = -1  # the block of the user's variables


def inverse_root(precision: Floats) -> Floats:
    """Return a triangular R for which R R' is the inverse of a positive definite matrix."""
    factor, failure = linalg.lapack.dpotrf(precision)
    if failure or not np.isfinite(factor).all():
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    return linalg.lapack.dtrtri(factor)[0]


def _positive(matrix: Floats) -> Floats:
    """Return a symmetric matrix with its eigenvalues made positive, whatever the units of its rows."""
    size = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
    values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T) / np.outer(size, size))
    return (vectors * (np.abs(values) + 1e-10)) @ vectors.T * np.outer(size, size)


def _prior(stack: StackedTerms) -> tuple[Floats, Floats]:
    """Return each direction's prior sd given s, and a 1 for each that has a normal prior at all."""
    roots = np.abs(stack.root_sd * stack.raw_roots)[stack.owner].repeat(stack.basis.shape[1])
    return np.append(stack.level_sd, roots), np.append(stack.is_normal, np.ones(len(roots)))


class MeanCurvature:
    """`matrix` is minus the Hessian, averaged over the later half of the tuning so far."""

    def __init__(self) -> None:
        self.matrix: Floats | None = None
        self._by_sweep: dict[int, Floats] = {}

    def _secants(self, stack: StackedTerms, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a unit for each direction, and in those units a basis of steps of about half an sd."""
        prior_sd, is_normal = _prior(stack)
        if self.matrix is None:
            return np.full(len(prior_sd), _LEAST_STEP), np.eye(len(prior_sd))
        sd = np.diag(self.matrix) ** -0.5
        largest = 1.0 + np.abs(stack.level_sd * stack.raw_levels).max()
        # Where the density is flat, the prior bounds the step. But a path that is switched off must
        # still move the density by more than its rounding error.
        widest = np.where(is_normal, prior_sd, largest)
        widest = np.maximum(widest, np.minimum(1e-3 * sd, _LEAST_STEP * largest))
        sd = np.minimum(sd, widest)
        root = inverse_root(self.matrix * np.outer(sd, sd) + np.diag(0.01 + (sd / widest) ** 2))
        return sd, _SECANT * root * rng.choice([-1.0, 1.0], len(sd))

    def measure(self, stack: StackedTerms, sweep: int, rng: np.random.Generator) -> bool:
        """Average in the curvature at the stack's point, and say whether it was finite there."""
        levels = stack.level_sd * stack.raw_levels
        e = (stack.root_sd * stack.raw_roots)[stack.owner, None] * stack.u

        def gradient(step: Floats) -> Floats:
            amplitudes = step[len(levels) :].reshape(len(e), stack.basis.shape[1])
            moved = levels + step[: len(levels)], e + amplitudes @ stack.basis.T
            _, in_levels, in_e = stack.log_density(*moved)
            return np.append(in_levels, in_e @ stack.basis)

        try:
            sd, steps = self._secants(stack, rng)
        except np.linalg.LinAlgError:
            return False
        changes = gradient(0.0 * sd) - np.array([gradient(sd * step) for step in steps.T])
        if not np.isfinite(changes).all():
            return False
        self._by_sweep = {at: each for at, each in self._by_sweep.items() if 2 * at > sweep}
        self._by_sweep[sweep] = np.linalg.solve(steps.T, changes) / sd[:, None]
        self.matrix = _positive(np.mean(list(self._by_sweep.values()), axis=0))
        return True

    def log_competition(self, stack: StackedTerms) -> float:
        """Return the log of the largest ratio of a posterior variance to that given the other blocks.

        A block is what the other steps move at once: a term with its additive entries, or the rest.
        """
        assert self.matrix is not None
        prior_sd, is_normal = _prior(stack)
        levels, paths = np.full(len(stack.is_normal), _USERS), np.empty(len(stack.owner), int)
        for index, (term, (own, _, moving)) in enumerate(
            zip(stack.terms, stack.places, strict=True)
        ):
            levels[own] = paths[moving] = index
            for column in term.columns:
                if column.key in stack.users:
                    levels[stack.users[column.key].start + column.entry] = index
        block = np.append(levels, paths.repeat(stack.basis.shape[1]))
        precision = self.matrix * np.outer(prior_sd, prior_sd) + np.diag(is_normal)
        try:
            root = inverse_root(precision)
        except np.linalg.LinAlgError:
            return 0.0
        within = precision * (block[:, None] == block)
        return math.log(np.linalg.eigvalsh(root.T @ within @ root)[-1])
