"""The steps for the indicators of spike and slab."""

from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.indicators import MOVES, draw_indicators, masked
from tvpzoo.kernels.law import FIXED
from tvpzoo.kernels.model_search import enumerate_models, single_moves
from tvpzoo.kernels.regression import draw_coefficients
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.core import GaussianStep
from tvpzoo.steps.equation import Equation


class MarginalIndicators(GaussianStep):
    """Births, deaths and swaps with every path integrated out, then beta and the paths."""

    name = "indicators"

    def __init__(self, equation: Equation, swaps: float = 0.3) -> None:
        c, self.swaps = equation.coefficients, swaps
        super().__init__(equation, c.keys + c.indicator_keys, MOVES)

    def move(self, point: Point, y: Floats, w: Floats) -> None:
        """Update the point given a response and its precisions."""
        c = self.coefficients
        (log_var, raw), state = c.read_slab(point), c.state(point)
        u = draw_indicators(
            self.stream, self.equation.rows.X, y, w, c.dynamic, c.increments(point, len(y))[0],
            log_var, raw, state, c.log_prior(point), self.swaps, self.counts,
        )  # fmt: skip
        c.put_state(point, state)
        c.write(point, log_var, raw, u)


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
        draw_coefficients(self.stream, X, y, w, dynamic, sd, u, log_var, raw, FIXED, FIXED, False)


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
