"""One univariate TVP regression as the steps see it. Every model is a list of these."""

from typing import Final, Generic, NamedTuple, TypeVar

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.noise_moves import LaterRows
from tvpzoo.kernels.paths import build_paths, coefficients, predictor
from tvpzoo.kernels.records import Problem, Stored, Walks
from tvpzoo.kernels.stationary import gains
from tvpzoo.state.custom import CustomLaw
from tvpzoo.state.noise import VolatileNoise, rounding_floor
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Coefficients, Likelihood, ScaleMixtureErrors, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales, Start
from tvpzoo.state.variables import Declared

_build_paths = direct(build_paths)
_predictor = direct(predictor)
_coefficients = direct(coefficients)
L_co = TypeVar("L_co", bound=Likelihood, covariant=True)
M_co = TypeVar("M_co", bound=ScaleMixtureErrors, covariant=True)


class Units(NamedTuple):
    """What the prior's beta, (p,), and its s, (m,), are multiplied by to be in the user's units.

    The kernels work on beta_t / beta. So they get the regressors times `beta`, and the increments'
    sd times `ratio`, which is `root` over the same coefficient's `beta`.
    """

    beta: Floats
    root: Floats
    ratio: Floats
    noise: float

    @classmethod
    def of(cls, c: Coefficients, scales: Scales) -> "Units":
        """Return the units of some coefficients under the given scales."""
        arrangement = c.arrangement
        beta = np.ones(arrangement.p)
        beta[arrangement.shrunk] = c.beta.unit(scales.beta[arrangement.shrunk], scales.noise)
        root = c.theta.unit(scales.drift[arrangement.root_columns], scales.noise)
        return cls(beta, root, root[arrangement.walks.owner] / beta[c.dynamic], scales.noise)


class Equation(Generic[L_co]):
    """Data, coefficients and a likelihood. `rows` may be swapped for others, of any length.

    `problem` is the only way from the data to a kernel, and `predictor` and `paths` the only ways
    back. An equation whose rows are not one per date overrides those. The kernels see beta less
    its prior mean, whose effect is part of `offset`.
    """

    def __init__(self, rows: Rows, coefficients: Coefficients, likelihood: L_co) -> None:
        self.coefficients = coefficients
        self.likelihood: Final = likelihood
        self.scope = coefficients.scope
        self.arrangement = coefficients.arrangement
        self.transition = self.arrangement.transition
        self.walks = self.arrangement.walks
        self.p = self.arrangement.p
        self.d = len(coefficients.dynamic)
        self.units = Units.of(coefficients, Scales.ones(self.p))
        self.rows = rows
        self._motion: tuple[bytes, Floats, tuple[Walks, Floats]] | None = (
            None  # the latest, by its inputs
        )
        self.custom_laws: dict[
            str, CustomLaw
        ] = {}  # for "beta" or "theta", once there is a sampler

    @property
    def rows(self) -> Rows:
        """The data, in the user's units."""
        return self._rows

    @rows.setter
    def rows(self, rows: Rows) -> None:
        self._rows = rows
        self.T = rows.T
        self.offset = rows.offset
        if len(self.arrangement.given):
            self.offset = rows.offset + rows.X @ self.arrangement.mean
        self.has_offset = np.count_nonzero(self.offset) > 0
        self.X = np.ascontiguousarray(rows.X * self.units.beta, float)  # as the kernels see it

    def set_scales(self, scales: Scales) -> None:
        """State the priors of the coefficients and the noise in these units."""
        self.units = Units.of(self.coefficients, scales)
        if self.likelihood.noise is not None:
            self.likelihood.noise.set_scale(scales.noise)
        self.rows = self._rows

    def set_floor(self) -> None:
        """Bound a volatility from below, by the rows in use."""
        noise = self.likelihood.noise
        if isinstance(noise, VolatileNoise):
            noise.prior = noise.prior._replace(
                floor=self._floor(self.rows.y[self.rows.observed > 0])
            )

    def _floor(self, y: Floats) -> float:
        """Below this log variance, drift would chase the rounding errors of a perfect fit."""
        return rounding_floor(y)

    def keep_beta(self, point: Point, before: Units) -> float:
        """Change a point from before `set_scales` so that beta stays. Returns the log prior ratio."""
        vector = self.coefficients.beta
        if not vector.has_raw or before is self.units:
            return 0.0
        log_var, raw = vector.read(point)
        moved = raw * (before.beta / self.units.beta)[self.arrangement.shrunk]
        vector.write(point, log_var, moved)
        return 0.5 * float(raw @ raw - moved @ moved)  # the Jacobian is the same at every point

    def start(self, point: Point, rng: np.random.Generator, chain: int, start: Start) -> None:
        """Start the coefficients and their paths, from values in the user's units."""
        c = self.coefficients
        beta = (start.beta - self.arrangement.mean) / self.units.beta
        log_theta = start.log_theta[self.arrangement.root_columns] - 2.0 * np.log(self.units.root)
        c.start(point, rng, chain, Start(beta, log_theta, start.log_variance))
        c.increments.start(point, rng, self.T)

    def view(self) -> View:
        """A view for one step and one chain."""
        return self.likelihood.view()

    def motion(self, point: Point) -> tuple[Walks, Floats]:
        """Return how the paths move at a point, and the sd of their increments, as the kernels see them."""
        c = self.coefficients
        sd = c.increments.sd(point, self.T, self.units.ratio)
        if not c.persistence.keys:
            return self.walks, sd
        logit = point[c.persistence.key].tobytes()
        if self._motion is None or self._motion[0] != logit or self._motion[1] is not sd:
            walks = Walks(*self.walks[:-1], c.persistence.get(point))
            self._motion = logit, sd, (walks, sd * gains(walks, self.T))
        return self._motion[2]

    def sd(self, point: Point) -> Floats:
        """Return the sd of the increments alone, (T, d)."""
        return self.motion(point)[1]

    def u(self, point: Point) -> Floats:
        """The standardised increments, (T, d)."""
        if self.d == 0:
            return np.empty((self.T, 0))
        return np.ascontiguousarray(point[self.coefficients.increments.key], float)

    def last_step_sd(self, point: Point) -> Floats:
        """What a unit of each last u adds to the coefficient of its column of `X`, (d,)."""
        dynamic, owner = self.walks[:2]
        root = _coefficients(self.coefficients.read(point))[self.p :][owner]
        return root * self.sd(point)[-1] * self.transition.impact(self.T)[dynamic]

    def problem(self, point: Point, y: Floats, w: Floats) -> Problem:
        """The kernels' input for a response that estimates the predictor, and its precisions."""
        y = np.ascontiguousarray(y - self.offset if self.has_offset else y, float)
        w = np.ascontiguousarray(w, float)
        return Problem(self.X, y, w, *self.motion(point))

    def predictor(self, point: Point) -> Floats:
        """x_t beta_t plus the offset."""
        stored = self.coefficients.hold(point)
        eta = _predictor(self.X, *self.motion(point), self.u(point), stored)
        if self.has_offset:
            eta += self.offset
        return eta

    def paths(self, point: Point) -> Floats:
        """beta_t in the user's units, (T, p)."""
        stored = self.coefficients.hold(point)
        paths = _build_paths(*self.motion(point), self.u(point), stored)
        paths *= self.units.beta
        if len(self.arrangement.given):
            paths += self.arrangement.mean
        return paths

    def outputs(self, point: Point) -> dict[str, np.ndarray]:
        """The variables by coefficient, in the user's units, and any trend."""
        c = self.coefficients
        value = _coefficients(c.read(point))
        beta = value[: self.p] * self.units.beta + self.arrangement.mean
        theta = np.zeros(self.p)
        theta[c.dynamic] = (value[self.p :] * self.units.root)[self.walks.owner] ** 2
        out = {"beta": beta, "theta": theta, "beta_t": self.paths(point), **c.indicators(point)}
        return out | self.transition.further_states(out["beta_t"])

    def conditional_mean(self, point: Point) -> Floats:
        """Return the centre of the family's distribution: the predictor and all that others add."""
        return self.predictor(point)

    def residual(self, point: Point, source: Source) -> Floats:
        """The error whose variance is the noise's."""
        rows = self._rows
        return self.likelihood.standardise(
            rows, rows.y - self.conditional_mean(point), point, source
        )

    @property
    def keys(self) -> list[str]:
        """All of its entries of the point."""
        c = self.coefficients
        return [*c.keys, *c.hyper_keys, *self.likelihood.keys, *self.rows.keys]

    @property
    def variables(self) -> Declared:
        """The roles of the variables of its coefficients and of its likelihood."""
        return self.coefficients.variables | self.likelihood.variables

    def split_likelihood(self, point: Point, source: Source) -> tuple[Problem, LaterRows]:
        """What the equation's own data say of its error, and what any later rows say."""
        response, precision = self.view().observe(self, point, source)
        zeros = np.zeros(self.T)
        none = np.empty(0)
        later = LaterRows(zeros, zeros, Stored(none, none), none, none, none, np.empty(0, bool))
        return self.problem(point, response, precision), later

    def after_noise_moves(self, point: Point, loadings: Stored, gain: float) -> None:
        """Write back what those moves did to the later rows."""
