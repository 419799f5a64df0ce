"""The increments of the paths: a plain random walk's, or those with a variance for each date."""

import math

import numpy as np
from scipy.special import expit, logit

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.dynamic_shrinkage import PersistencePrior, increment_sd
from tvpzoo.kernels.gamma_process import RHO_MAX, GammaProcess, ProcessScales
from tvpzoo.state.point import Draws, Point, Report
from tvpzoo.state.variables import CORRELATION, STANDARDISED, Role, Variable
from tvpzoo.state.workspace import writable


class UnitIncrements:
    """The `Increments` of d paths with unit variance. The first also holds z_0."""

    def __init__(self, scope: str, d: int) -> None:
        self.d = d
        self.key = f"{scope}z_step"
        self.keys = [self.key] if d else []
        self.scale_keys: list[str] = []
        self.variables = {self.key: Variable(Role.INCREMENTS)}
        self._latest = (np.empty(0), np.empty((0, d)))  # a unit, and the sd that it gave

    def sd(self, point: Point, T: int, unit: Floats) -> Floats:
        """Return the sd of the increments, (T, d), with each path's multiplied by its unit."""
        known_unit, sd = self._latest
        if known_unit is not unit or len(sd) != T:
            sd = self.drawn_sd({}, T) * unit
            self._latest = (unit, sd)
        return sd

    def start(self, point: Point, rng: np.random.Generator, T: int) -> None:
        """Draw the increments from their prior."""
        if self.d:
            point[self.key] = rng.normal(size=(T, self.d))

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        if self.d:
            point[self.key] = np.vstack([point[self.key], rng.normal(size=self.d)])

    def report(self, point: Point) -> Report:
        """Return the standardised increments."""
        return {key: point[key] for key in self.keys}

    def drawn_sd(self, draws: Draws, T: int) -> Floats:
        """Return the sd of the increments, (T, d), which is the same in every draw."""
        sd = np.ones((T, self.d))
        sd[0] = math.sqrt(2.0)
        return sd

    def future_sd(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Return the sd of each future increment, by draw, step and path.

        A plain random walk has 1 throughout.
        """
        return np.ones((1, horizon, 1))


class ScaledWalk(UnitIncrements):
    """Each increment has a variance psi, whose log is in the point under `psi_key`."""

    def __init__(self, scope: str, d: int) -> None:
        super().__init__(scope, d)
        self.psi_key = f"{scope}log_psi"
        self.variables[self.psi_key] = Variable(Role.INCREMENT_VARIANCES)

    def sd(self, point: Point, T: int, unit: Floats) -> Floats:
        """Return the sd of the increments, (T, d), with each path's multiplied by its unit."""
        sd = increment_sd(np.ascontiguousarray(point[self.psi_key], float))
        sd *= unit
        return sd

    def start(self, point: Point, rng: np.random.Generator, T: int) -> None:
        """Start with variances of about one."""
        super().start(point, rng, T)
        point[self.psi_key] = rng.normal(size=(T, self.d))

    def report(self, point: Point) -> Report:
        """The increments and their log variances."""
        return super().report(point) | {self.psi_key: point[self.psi_key]}

    def drawn_sd(self, draws: Draws, T: int) -> Floats:
        """Return the sd of the increments, (T, d), in the first of the draws."""
        return increment_sd(np.array(draws[self.psi_key][0], order="C"))


def _log_f_shocks(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return np.log(rng.standard_cauchy(shape) ** 2)


class DynamicHorseshoeWalk(ScaledWalk):
    """log psi is an AR(1) with the persistence phi."""

    def __init__(
        self, scope: str, d: int, phi: float | None, phi_prior: tuple[float, float]
    ) -> None:
        super().__init__(scope, d)
        self.fixed_phi = phi
        self.phi_prior = PersistencePrior(phi is None, *phi_prior)
        self.phi_name = f"{scope}psi_phi"
        self.variables |= {self.phi_name: CORRELATION, f"{self.phi_name}_unit": STANDARDISED}
        self.phi_key = f"{self.phi_name}_unit_logodds__"
        self.scale_keys = [self.psi_key, self.phi_key] if phi is None else [self.psi_key]

    def phi(self, point: Point) -> Floats:
        """Return each path's persistence, (d,), in a fresh array."""
        if self.fixed_phi is None:
            return np.tanh(0.5 * point[self.phi_key])
        return np.full(self.d, self.fixed_phi)

    def put_phi(self, point: Point, phi: Floats) -> None:
        """Store each path's persistence, unless it is fixed."""
        if self.fixed_phi is None:
            point[self.phi_key] = 2.0 * np.arctanh(phi)

    def start(self, point: Point, rng: np.random.Generator, T: int) -> None:
        """Start with variances of about one, and a high persistence."""
        super().start(point, rng, T)
        if self.fixed_phi is None:
            point[self.phi_key] = rng.uniform(0.5, 2.5, self.d)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        super().extend(point, rng)
        g = point[self.psi_key]
        point[self.psi_key] = np.vstack([g, self.phi(point) * g[-1] + _log_f_shocks(rng, self.d)])

    def report(self, point: Point) -> Report:
        """The increments, their log variances and any learned persistence."""
        out = super().report(point)
        if self.fixed_phi is None:
            phi = self.phi(point)
            out |= {self.phi_name: phi, f"{self.phi_name}_unit": 0.5 + 0.5 * phi}
        return out

    def future_sd(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Each draw's log psi goes on as its AR(1)."""
        phi = draws[self.phi_name] if self.fixed_phi is None else self.fixed_phi
        g = [draws[self.psi_key][:, -1]]
        for _ in range(horizon):
            g.append(phi * g[-1] + _log_f_shocks(rng, g[-1].shape))
        return np.exp(0.5 * np.stack(g[1:], axis=1))


def _log_gamma(rng: np.random.Generator, shape: np.ndarray) -> Floats:
    """The log of G(shape, 1) draws, which stays finite for the smallest shapes."""
    return np.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential(shape.shape) / shape


def next_gamma_scales(
    rng: np.random.Generator, log_lambda: Floats, rho: Floats, a: float, c: float
) -> tuple[Floats, Floats]:
    """Draw (log lambda, log psi) one date later, by the process of `kernels.gamma_process`."""
    r = a / (c * (1.0 - rho))
    log_lambda = _log_gamma(rng, a + rng.poisson(rho * r * np.exp(log_lambda))) - np.log(r)
    return log_lambda, log_lambda - _log_gamma(rng, np.full(log_lambda.shape, c))


class TripleGammaWalk(ScaledWalk):
    """psi is inverse gamma given lambda, a gamma process with the persistence rho."""

    def __init__(self, scope: str, d: int, rho: float | None, process: GammaProcess) -> None:
        super().__init__(scope, d)
        self.fixed_rho = rho
        self.process = process
        self.lambda_key = f"{scope}log_lambda"
        self.rho_name = f"{scope}psi_rho"
        self.variables[self.rho_name] = Variable(support=(0.0, 1.0))
        self.variables[f"{self.rho_name}_unit"] = STANDARDISED
        self.rho_key = f"{self.rho_name}_unit_logodds__"
        self.scale_keys = [self.psi_key, self.lambda_key] + [self.rho_key] * (rho is None)

    def rho(self, point: Point) -> Floats:
        """Return each path's persistence, (d,), in a fresh array."""
        if self.fixed_rho is None:
            return RHO_MAX * np.sqrt(expit(point[self.rho_key].astype(float)))
        return np.full(self.d, self.fixed_rho)

    def hold(self, point: Point) -> ProcessScales:
        """Return the scales for a kernel to change, after which the caller hands them to `write`."""
        log_psi = writable(point, self.psi_key)
        return ProcessScales(log_psi, writable(point, self.lambda_key), self.rho(point))

    def write(self, point: Point, scales: ProcessScales) -> None:
        """Store the scales in the point."""
        point[self.psi_key] = scales.log_psi
        point[self.lambda_key] = scales.log_lambda
        if self.fixed_rho is None:
            point[self.rho_key] = logit((scales.rho / RHO_MAX) ** 2)

    def start(self, point: Point, rng: np.random.Generator, T: int) -> None:
        """Start with variances of about one, and a low persistence."""
        super().start(point, rng, T)
        log_lambda = math.log(self.process.c) + rng.normal(size=(T, self.d))
        self.write(
            point, ProcessScales(point[self.psi_key], log_lambda, rng.uniform(0.1, 0.5, self.d))
        )

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        super().extend(point, rng)
        a, c = self.process[:2]
        new = next_gamma_scales(rng, point[self.lambda_key][-1], self.rho(point), a, c)
        for key, row in zip((self.lambda_key, self.psi_key), new, strict=True):
            point[key] = np.vstack([point[key], row])

    def report(self, point: Point) -> Report:
        """The increments, their log variances, log lambda and any learned persistence."""
        out = super().report(point) | {self.lambda_key: point[self.lambda_key]}
        if self.fixed_rho is None:
            rho = self.rho(point)
            out |= {self.rho_name: rho, f"{self.rho_name}_unit": (rho / RHO_MAX) ** 2}
        return out

    def future_sd(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Each draw's lambda goes on as its process."""
        rho = draws[self.rho_name] if self.fixed_rho is None else np.array(self.fixed_rho)
        a, c = self.process[:2]
        log_lambda = draws[self.lambda_key][:, -1]
        g = []
        for _ in range(horizon):
            log_lambda, log_psi = next_gamma_scales(rng, log_lambda, rho, a, c)
            g.append(log_psi)
        return np.exp(0.5 * np.stack(g, axis=1))
