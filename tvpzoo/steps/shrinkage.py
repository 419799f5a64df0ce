"""The steps for the scales of a prior, given what they shrink."""

import math

import numpy as np

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.dynamic_shrinkage import draw_dynamic_scales
from tvpzoo.kernels.gamma_process import draw_gamma_process
from tvpzoo.kernels.law import LOG_VAGUE_MAX
from tvpzoo.kernels.random import log_gamma
from tvpzoo.kernels.records import Stored
from tvpzoo.kernels.shrinkage import draw_scales
from tvpzoo.state.increments import DynamicHorseshoeWalk, TripleGammaWalk
from tvpzoo.state.point import Point
from tvpzoo.state.selection import Selection
from tvpzoo.state.vector import Vector
from tvpzoo.state.workspace import writable
from tvpzoo.steps.base import Step

_draw_scales = direct(draw_scales)


class Shrinkage(Step):
    """GIG draws of the local scales, then Metropolis on tau, a and c.

    `selection` has the indicators, if some coefficients can be switched off.
    """

    name = "shrinkage"

    def __init__(self, vector: Vector, selection: Selection | None = None) -> None:
        self.vector = vector
        self.selection = selection
        self.everything = np.ones(vector.size, dtype=np.int64)
        super().__init__(vector.keys + vector.hyper_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        v = self.vector
        included = self.everything if self.selection is None else self.selection.included(point, v)
        stored = Stored(writable(point, v.log_var_key), writable(point, v.raw_key))
        old = v.own_law(point)
        a, c, log_tau = _draw_scales(self.stream, stored, included, old, v.hyperpriors)
        if a != old.a:
            v.a.put(point, a)
        if c != old.c:
            v.c.put(point, c)
        if log_tau != old.log_tau:
            v.log_tau.put(point, log_tau)


class SharedScale(Step):
    """The conjugate draw of a ridge's tau, whose prior is an inverse gamma."""

    name = "shared_scale"

    def __init__(self, vector: Vector) -> None:
        self.vector = vector
        super().__init__(vector.keys + vector.hyper_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        v = self.vector
        prior = self.vector.hyperpriors.tau
        raw = point[v.raw_key]
        old = v.log_tau.get(point)
        scale = prior.c * math.exp(prior.centre) + 0.5 * math.exp(old) * float(raw @ raw)
        new = math.log(scale) - log_gamma(self.stream, prior.c + 0.5 * v.size)
        if new < LOG_VAGUE_MAX:
            point[v.raw_key] = raw * math.exp(0.5 * (old - new))
            v.log_tau.put(point, new)


class DynamicScales(Step):
    """The dynamic horseshoe's log psi and its persistence, given the increments of z."""

    name = "dynamic_scales"

    def __init__(self, walk: DynamicHorseshoeWalk) -> None:
        self.walk = walk
        super().__init__(walk.scale_keys + walk.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        walk = self.walk
        phi = self.walk.phi(point)
        g = writable(point, walk.psi_key)
        u = writable(point, walk.key)
        point[walk.psi_key], point[walk.key] = draw_dynamic_scales(
            self.stream, g, u, phi, walk.phi_prior, self.must_be_exact
        )
        walk.put_phi(point, phi)


class GammaScales(Step):
    """The dynamic triple gamma's psi, lambda and rho, given the increments of z."""

    name = "gamma_scales"

    def __init__(self, walk: TripleGammaWalk) -> None:
        self.walk = walk
        super().__init__(walk.scale_keys + walk.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        walk = self.walk
        scales = walk.hold(point)
        u = writable(point, walk.key)
        draw_gamma_process(self.stream, scales, u, walk.process)
        walk.write(point, scales)
