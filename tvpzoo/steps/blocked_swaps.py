"""Swaps of drift among a few of many coefficients. See "Blocked swaps" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.drift_moves import SWAP, DriftMoves, draw_drift_and_paths
from tvpzoo.kernels.paths import predictor
from tvpzoo.kernels.records import Problem, Stored, Walks, new_tally, separate_walks
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.gaussian import GaussianStep

_draw_drift_and_paths = direct(draw_drift_and_paths)
_predictor = direct(predictor)


def plain_paths(walks: Walks) -> Ints:
    """Return the paths that have an s of their own, and are plain random walks."""
    is_alone = np.bincount(walks.owner)[walks.owner] == 1
    is_alone[walks.stationary[:, 0]] = False
    return np.flatnonzero(is_alone & (np.arange(len(walks.owner)) != walks.trend))


class BlockedSwaps(GaussianStep):
    """The swaps of `FFBS` in small blocks of paths, given all other coefficients and paths.

    A block has the `leaders`, whose drift is the most visible, and some `challengers` at random.
    """

    name = "blocked_swaps"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        self.plain = plain_paths(equation.walks)
        self.leaders = 3
        self.challengers = 13  # with the leaders, they fill two vectors of the filter
        self.blocks = math.ceil(len(self.plain) / 50)
        self.swaps = math.ceil(len(self.plain) / 2 / self.blocks)
        super().__init__(equation, equation.coefficients.keys, ("rival_swap",))

    def choose_block(self, log_size: Floats) -> Ints:
        """Draw the paths of a block, given each one's log(theta visibility).

        A swap keeps the block's chance.
        """
        ranked = self.plain[np.argsort(-log_size[self.plain])]
        challengers = self.rng.permutation(ranked[self.leaders :])[: self.challengers]
        return np.sort(np.concatenate([ranked[: self.leaders], challengers]))

    def move(self, point: Point, problem: Problem) -> None:
        """Swap theta within some blocks, and draw their beta and paths given all the others."""
        c = self.equation.coefficients
        X, y, w, walks, sd = problem
        stored = c.hold(point)
        u = self.equation.u(point).copy()
        law = c.theta.law(point)
        plan = DriftMoves(self.swaps, 1.0, c.theta.rigid)
        tally = new_tally(2)
        roots = X.shape[1] + walks.owner  # where the stored form has each path's s
        visibility = (w @ X**2)[walks.dynamic] * np.einsum("tk,tk->k", sd, sd)
        residual = y - _predictor(X, walks, sd, u, stored)
        for _ in range(self.blocks):
            with np.errstate(divide="ignore"):
                log_size = stored.log_var[roots] + np.log(stored.raw[roots] ** 2 * visibility)
            paths = self.choose_block(log_size)
            columns = walks.dynamic[paths]
            entries = np.concatenate([columns, roots[paths]])

            own = Stored(stored.log_var[entries], stored.raw[entries])
            own_X = X.take(columns, axis=1)
            own_sd = sd.take(paths, axis=1)
            own_walks = separate_walks(np.arange(len(paths)))
            own_y = residual + _predictor(own_X, own_walks, own_sd, u.take(paths, axis=1), own)
            block = Problem(own_X, own_y, w, own_walks, own_sd)
            own_u = _draw_drift_and_paths(self.stream, block, own, law, plan, tally)

            residual = own_y - _predictor(own_X, own_walks, own_sd, own_u, own)
            stored.log_var[entries], stored.raw[entries] = own
            u[:, paths] = own_u
        c.write(point, stored, u)
        self.tally.tried[0] += tally.tried[SWAP]
        self.tally.taken[0] += tally.taken[SWAP]
