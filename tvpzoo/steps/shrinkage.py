"""The steps for the scales of a global-local prior."""

import math

import numpy as np

from tvpzoo.kernels.law import LOG_VAGUE_MAX
from tvpzoo.kernels.random import log_gamma
from tvpzoo.kernels.shrinkage import draw_scales
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.vector import Vector


class Shrinkage(Step):
    """GIG draws of the local scales, then Metropolis on tau, a and c.

    `included` is the key of indicators, if some coefficients can be switched off.
    """

    name = "shrinkage"

    def __init__(self, vector: Vector, included: str | None = None) -> None:
        self.vector, self.included = vector, included
        self.everything = np.ones(vector.size, dtype=np.int64)
        super().__init__(vector.keys + vector.hyper_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        v = self.vector
        log_var, raw = point[v.log_var_key].copy(), point[v.raw_key].copy()
        included = (
            self.everything if self.included is None else point[self.included].astype(np.int64)
        )
        law = draw_scales(self.stream, log_var, raw, included, v.own_law(point), v.hyperpriors)
        point[v.log_var_key], point[v.raw_key] = log_var, raw
        v.put_law(point, law)


class SharedScale(Step):
    """The conjugate draw of a ridge's tau."""

    name = "shared_scale"

    def __init__(self, vector: Vector) -> None:
        self.vector = vector
        super().__init__(vector.keys + vector.hyper_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        v = self.vector
        raw, old = point[v.raw_key], v.log_tau.get(point)
        shape, loc = v.hyperpriors[2, 2:].tolist()
        scale = shape * math.exp(loc) + 0.5 * math.exp(old) * float(raw @ raw)
        new = math.log(scale) - log_gamma(self.stream, shape + 0.5 * v.size)
        if new < LOG_VAGUE_MAX:
            point[v.raw_key] = raw * math.exp(0.5 * (old - new))
            v.log_tau.put(point, new)
