"""Coordinates for all the terms and the user's variables, in which their posterior is nearly round.

Split each path's standardised increments into their slowest movements w and the rest, u = U w + r, so
that those movements have the amplitudes a = s w. Let H be the curvature of the user's log density in
the levels l and in a, with the levels' normal priors added. Two changes of variables follow from it.

- The ridge. The levels make up for the paths as well as they can: l = R q - K a, where
  K = H_ll^-1 H_la and R R' = H_ll^-1. This has a constant Jacobian.
- The funnel. Turn each path's movements so that what remains of their curvature, H_aa - H_al K, is
  diagonal with entries h. Then w = v / sqrt(1 + s^2 h). A movement that the data see keeps its
  amplitude as s changes, and one that they do not see keeps its w. The Jacobian is the product of
  those factors.

The coordinates are q, the raw s times the root of their mass, v and r. The change is exact for any H
that does not depend on them. See "Terms that compete" in docs/samplers.md.
"""

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.joint_space import Chart, fold, unfold
from tvpzoo.state.curvature import inverse_root
from tvpzoo.state.stacked_terms import StackedTerms

_unfold = direct(unfold)
_fold = direct(fold)


class JointSpace:
    """The posterior of a stack's levels, s and paths as a density of one vector, which is at `start` now."""

    def __init__(self, stack: StackedTerms, curvature: Floats, root_mass: Floats) -> None:
        self.stack = stack
        n, d, m = len(stack.level_sd), len(stack.u), stack.basis.shape[1]
        sd = stack.level_sd
        R = inverse_root(curvature[:n, :n] * np.outer(sd, sd) + np.diag(stack.is_normal))
        white = R.T @ (sd[:, None] * curvature[:n, n:])
        left = (curvature[n:, n:] - white.T @ white).reshape(d, m, d, m)
        h, turn = np.linalg.eigh(np.einsum("imin->imn", left))
        h = np.maximum(h, 0.0)
        K = np.einsum("ldm,dmn->ldn", (R @ white).reshape(n, d, m), turn).reshape(n, d * m)
        self.bases = np.ascontiguousarray((stack.basis @ turn).transpose(0, 2, 1))
        self.roots = slice(n, n + len(root_mass))
        s = (stack.root_sd * stack.raw_roots)[stack.owner, None]
        w, rest = self._split(stack.u)
        v = w * np.sqrt(1.0 + s * s * h)
        self.start = np.concatenate([np.zeros(self.roots.stop), v, rest], axis=None)
        self.chart = Chart(
            stack.raw_levels + K @ (s * w).ravel(), np.ascontiguousarray(R), np.ascontiguousarray(K),
            sd, stack.is_normal, stack.raw_roots, stack.is_free / np.sqrt(root_mass), stack.root_sd,
            stack.owner, h, self.bases,
        )  # fmt: skip

    def _split(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the slow movements w of some increments, and the rest."""
        w = (self.bases @ u[..., None])[..., 0]
        return w, u - (w[:, None] @ self.bases)[:, 0]

    def momentum(self, rng: np.random.Generator) -> Floats:
        """Draw a standard normal vector within the space, where r has no part along the movements."""
        u = self.stack.u
        momentum = rng.standard_normal(len(self.start))
        momentum[self.roots] *= self.stack.is_free
        rest = momentum[len(momentum) - u.size :].reshape(u.shape)
        rest[:] = self._split(rest)[1]
        return momentum

    def values(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the raw levels, the raw s and u at some coordinates."""
        return _unfold(self.chart, x)[:3]

    def log_density(self, x: Floats) -> tuple[float, Floats]:
        """Return the log posterior density of the coordinates, up to a constant, and its gradient."""
        at = _unfold(self.chart, x)
        log_f, in_levels, in_e = self.stack.log_density(at.levels, at.e)
        log_prior, gradient = _fold(self.chart, at, in_levels, in_e)
        return log_f + log_prior, gradient

    def in_roots(self, gradient: Floats) -> Floats:
        """Return the part of a gradient that is in the raw s."""
        return gradient[self.roots] / np.where(self.stack.is_free, self.chart.root_unit, 1.0)
