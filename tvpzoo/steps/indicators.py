"""The steps for the indicators of spike and slab."""

from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.indicators import MOVES, draw_indicators, masked
from tvpzoo.kernels.law import FIXED
from tvpzoo.kernels.model_search import enumerate_models, single_moves
from tvpzoo.kernels.regression import draw_coefficients
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.core import GaussianStep
from tvpzoo.steps.equation import Equation


class MarginalIndicators(GaussianStep):
    """Births, deaths and swaps with every path integrated out, then beta and the paths.

    Tuning learns which coefficients are in doubt, which then get most of the moves, and how large
    each one's theta is when it drifts.
    """

    name = "indicators"

    def __init__(self, equation: Equation, swaps: float = 0.4) -> None:
        c, self.swaps = equation.coefficients, swaps
        self.moves = 2 * c.p + 2
        super().__init__(equation, c.keys + c.indicator_keys, MOVES)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        p = self.coefficients.p
        # Before any tuning, each state counts as seen a few times, at a wide range of sizes.
        self.visits, self.sizes = np.full((3, p), 2.0), np.outer([3.0, 3.0**2 + 2.5**2], [2.0] * p)
        self._update_guide()

    def _update_guide(self) -> None:
        zero, fixed, dynamic = self.visits
        doubt = np.sqrt([zero * fixed, (zero + fixed) * dynamic]) / self.visits.sum(axis=0)
        interest = doubt + 0.03
        interest[1, np.setdiff1d(np.arange(len(zero)), self.coefficients.dynamic)] = 0.0
        mean, square = self.sizes / dynamic
        self.guide = np.vstack([interest, mean, np.sqrt(np.fmax(square - mean**2, 0.0) + 0.5)])

    def _learn(self, state: Ints, log_var: Floats, raw: Floats, w: Floats) -> None:
        c = self.coefficients
        self.visits[state, np.arange(c.p)] += 1.0
        information = w @ self.equation.rows.X**2 * len(w) / 6.0
        size = np.zeros(c.p)
        size[c.dynamic] = log_var[c.p :] + np.log(raw[c.p :] ** 2 * information[c.dynamic] + 1e-300)
        self.sizes += np.where(state == 2, np.clip(size, -20.0, 40.0), 0.0) ** np.c_[[1, 2]]
        if self.rng.random() < 0.1:
            self._update_guide()

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c = self.coefficients
        (log_var, raw), state = c.read_slab(point), c.state(point)
        u = draw_indicators(
            self.stream, self.equation.rows.X, y, w, c.dynamic, c.increments(point, len(y))[0],
            log_var, raw, state, c.log_prior(point), self.guide, self.moves, self.swaps, self.counts,
        )  # fmt: skip
        c.put_state(point, state)
        c.write(point, log_var, raw, u)
        if self.tune:
            self._learn(state, log_var, raw, w)


class ModelSearch(GaussianStep):
    """The paper's sampler: the indicators given z, by enumeration or single moves, then (beta, s)."""

    name = "model_search"
    fraction = 0.0

    def __init__(self, equation: Equation, enumerate_all: bool) -> None:
        c, self.enumerate_all = equation.coefficients, enumerate_all
        super().__init__(equation, c.keys + c.indicator_keys, () if enumerate_all else MOVES[:3])

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c = self.coefficients
        sd, u = c.increments(point, len(y))
        data = (self.equation.rows.X, y, w, c.dynamic, sd, u)
        (log_var, raw), state, W = c.read_slab(point), c.state(point), weighted_rows(*data)
        search = (
            self.stream,
            gram(W),
            c.dynamic,
            log_var,
            state,
            c.log_prior(point),
            self.fraction,
        )
        if self.enumerate_all:
            enumerate_models(*search)
        else:
            single_moves(*search, self.counts)
        self.draw_included(data, W, masked(log_var, state, c.dynamic), raw)
        c.put_state(point, state)
        c.write(point, log_var, raw)

    def draw_included(self, data: Any, W: Floats, log_var: Floats, raw: Floats) -> None:
        """Draw raw in place, given the new model."""
        X, y, w, dynamic, sd, u = data
        held = FIXED, FIXED, False, np.zeros((2, 3, 4)), np.zeros(2), np.zeros((2, 2))
        draw_coefficients(self.stream, X, y, w, dynamic, sd, u, log_var, raw, *held)


class InclusionRates(Step):
    """The conjugate draws of pi_delta and pi_gamma."""

    name = "inclusion_rates"

    def __init__(self, coefficients: Any) -> None:
        self.coefficients = coefficients
        super().__init__(coefficients.pi_delta.keys + coefficients.pi_gamma.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        c = self.coefficients
        zero, fixed, dynamic = np.bincount(c.state(point), minlength=3).tolist()
        for rate, (a, b), ones, zeros in (
            (c.pi_delta, c.pi_delta_prior, fixed, zero),
            (c.pi_gamma, c.pi_gamma_prior, dynamic, c.d - dynamic),
        ):
            value = self.rng.beta(a + ones, b + zeros)
            if 0.0 < value < 1.0:
                rate.put(point, value)
