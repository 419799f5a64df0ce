"""A family inside one model: the NumPy side of it, for the steps and for work on draws.

Methods that take `parameters` broadcast all their arguments.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import logsumexp

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.gradient import GradientView
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.point import Draws, Parameters, Point, Report, Source, Values
from tvpzoo.state.protocols import Noise, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar

_LARGEST_COUNT = 1e12  # past it a count's log density has too few digits


def log_integral(log_f: Callable[[Floats], Floats], start: float, stop: float, n: int) -> Floats:
    """log of n integrals of smooth peaks, by a grid that closes in on where each has its mass.

    `log_f` maps an (n, points) grid to its values.
    """
    fractions = np.linspace(0.0, 1.0, 65)
    every = np.arange(n)
    low = np.full(n, start)
    high = np.full(n, stop)
    for _ in range(8):
        grid = low[:, None] + (high - low)[:, None] * fractions
        with np.errstate(all="ignore"):
            values = np.nan_to_num(log_f(grid), nan=-1e300, neginf=-1e300)
        alive = values > values.max(axis=1, keepdims=True) - 22.0
        first = alive.argmax(axis=1)
        last = 64 - alive[:, ::-1].argmax(axis=1)
        if (last - first).min() >= 28:
            break
        low = grid[every, np.maximum(first - 1, 0)]
        high = grid[every, np.minimum(last + 1, 64)]
    with np.errstate(divide="ignore"):
        return logsumexp(values, axis=1) + np.log(grid[:, 1] - grid[:, 0])


def log_normal(x: Values, variance: Values) -> Floats:
    """The log density of N(0, variance)."""
    return -0.5 * (np.log(2.0 * np.pi * variance) + x * x / variance)


class Outcome:
    """A `state.protocols.Likelihood` that can also draw and score outcomes.

    `mean` is the family's inverse link, and `mean_name` what a forecast calls it. `scalars` are the
    family's own parameters.
    """

    mean_name = "mean"
    is_discrete = False
    is_gaussian = False
    is_poisson = False

    def __init__(
        self,
        mean: np.ufunc,
        scalars: Mapping[str, Scalar] | None = None,
        noise: Noise | None = None,
        outliers: Outliers | None = None,
    ) -> None:
        self.mean = mean
        self.scalars = dict(scalars or {})
        self.noise = noise
        self.parameter_names = [*self.scalars, *["sigma2"] * (noise is not None)]
        self.parameter_keys = [key for scalar in self.scalars.values() for key in scalar.keys]
        self.outliers = outliers
        self.by_date = [part for part in (noise, outliers) if part is not None]
        self.keys = self.parameter_keys + [key for part in self.by_date for key in part.keys]
        self.variables = {k: v for part in self.by_date for k, v in part.variables.items()}

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        """log p(y | eta)."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        """An outcome for each eta."""
        raise NotImplementedError

    def total_log_density(self, rows: Rows, eta: Floats, parameters: Parameters) -> float:
        """Return the log likelihood of the observed dates, up to terms of the data alone."""
        with np.errstate(all="ignore"):
            return float(self.log_density(rows.y, eta, parameters)[rows.observed > 0].sum())

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        """Return the log likelihood up to terms without eta, and its gradient in eta."""
        raise NotImplementedError

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        """Fisher's information for eta."""
        raise NotImplementedError

    def log_prior(self, point: Point) -> float:
        """Return the log prior of the family's parameters, on their unconstrained scale."""
        return 0.0

    def view(self) -> View:
        """How a step sees this likelihood."""
        return GradientView(self)

    def standardise(self, rows: Rows, residual: Floats, point: Point, source: Source) -> Floats:
        """Residuals that are Gaussian with the noise's variance."""
        return residual

    def parameters(self, point: Point) -> dict[str, Values]:
        """Return the family's parameters at a point."""
        return {name: scalar.get(point) for name, scalar in self.scalars.items()}

    def drawn(self, draws: Draws) -> dict[str, Floats]:
        """Return the parameters in a fit, each to broadcast to (draw, date)."""
        return {name: scalar.drawn(draws) for name, scalar in self.scalars.items()}

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> dict[str, Floats]:
        """Draw the parameters after the last date, each to broadcast to (draw, horizon)."""
        return self.drawn(draws)

    def at_last_date(self, point: Point) -> dict[str, float]:
        """What `score` needs from one draw."""
        return {name: np.ravel(value)[-1] for name, value in self.parameters(point).items()}

    def score(
        self, y: Values, mean: Floats, variance: Floats, parameters: Mapping[str, Floats]
    ) -> Floats:
        """log p(y) for each draw, where eta ~ N(mean, variance). Each draw may have its own y."""
        columns = {name: np.reshape(value, (-1, 1)) for name, value in parameters.items()}
        y = np.reshape(y, (-1, 1)) if np.ndim(y) else y
        centre = mean[:, None]
        sd = np.sqrt(variance)[:, None]

        def log_f(x: Floats) -> Floats:
            return log_normal(x, 1.0) + self.log_density(y, centre + sd * x, columns)

        return log_integral(log_f, -40.0, 40.0, len(mean))

    def typical_outcome(self, rows: Rows, eta: float) -> float:
        """An outcome at the last date that would be no surprise at this predictor."""
        with np.errstate(over="ignore"):
            mean = float(self.mean(np.array(eta)) * rows.extras.get("trials", [1.0])[-1])
        return min(mean, _LARGEST_COUNT) if self.is_discrete else mean

    def working_response(self, rows: Rows) -> Floats:
        """Each outcome on the scale of x_t beta_t, roughly. Scales and starts are read from it.

        It is infinite where no predictor makes the outcome most likely.
        """
        return rows.y - rows.offset

    def least_noise(self, rows: Rows) -> float:
        """A lower bound on the scale of the noise in `working_response`."""
        return 0.0

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start at random, on the scale of the data."""
        for scalar in self.scalars.values():
            scalar.put(point, rng.uniform(4.0, 15.0))
        if self.noise:
            self.noise.start(point, rng, log_variance, T)

    def report(self, point: Point) -> Report:
        """The model's variables for the likelihood."""
        out: Report = {}
        for part in (*self.by_date, *self.scalars.values()):
            out |= part.report(point)
        return out
