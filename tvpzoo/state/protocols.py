"""What the parts of an equation provide. A new kind of part implements one of these.

Each part names its entries of the point in `keys`, and writes new arrays into a point, never into
those that it holds.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.persistence import Persistence
from tvpzoo.state.point import Draws, Parameters, Point, Report, Source, Values
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Start
from tvpzoo.state.variables import Declared
from tvpzoo.state.vector import Vector


class Fitted(Protocol):
    """An equation, as far as its own parts may look at it."""

    @property
    def rows(self) -> Rows:
        """The equation's data."""

    def predictor(self, point: Point) -> Floats:
        """x_t beta_t plus the offset."""

    def problem(self, point: Point, y: Floats, w: Floats) -> Problem:
        """The kernels' input for a response and its precisions."""


class Errors(Protocol):
    """What a volatility is that of."""

    @property
    def rows(self) -> Rows:
        """Which are observed, and their dates."""

    def residual(self, point: Point, source: Source) -> Floats:
        """Return the errors at a point, standardised to be Gaussian given the volatility."""


class Component(Protocol):
    """Some variables of the model."""

    keys: list[str]

    @property
    def variables(self) -> Declared:
        """The role of each of them that is not a plain parameter."""

    def report(self, point: Point) -> Report:
        """Return the component's variables, and any that follow from them alone."""


class ByDate(Component, Protocol):
    """A component that may have a value at each date."""

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""


class Increments(ByDate, Protocol):
    """How the paths move: z_t - z_(t-1) = sd_t u_t. The point holds u under `key`."""

    key: str
    scale_keys: list[str]  # of the variables that sd depends on

    def sd(self, point: Point, T: int, unit: Floats) -> Floats:
        """Return the sd, (T, d), with each path's multiplied by its unit.

        The caller must not write into it.
        """

    def start(self, point: Point, rng: np.random.Generator, T: int) -> None:
        """Start the increments at random."""

    def drawn_sd(self, draws: Draws, T: int) -> Floats:
        """Return the sd, (T, d), in the first of the draws."""

    def future_sd(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Draw the sd after the last date, to broadcast to (draw, horizon, d)."""


class Coefficients(Component, Protocol):
    """p coefficients beta, and the s and increments of the d among them that are `dynamic`."""

    scope: str  # the prefix of the variables' names
    arrangement: Arrangement
    dynamic: Ints
    beta: Vector  # those that the prior shrinks
    given: Vector  # those with a normal prior of their own, less its mean
    theta: Vector
    increments: Increments
    persistence: Persistence
    hyper_keys: list[str]
    is_conditionally_gaussian: bool  # whether beta and the paths have the filter's normal prior

    def read(self, point: Point) -> Stored:
        """Return (beta, s) in fresh arrays, which kernels may write into."""

    def hold(self, point: Point) -> Stored:
        """Return (beta, s) without a copy, where a workspace can keep them.

        A caller that changes them has accepted the change, and must hand them to `write`.
        """

    def write(self, point: Point, stored: Stored, u: Floats | None = None) -> None:
        """Store (beta, s) in the point, with any new increments. The point takes the arrays over."""

    def start(self, point: Point, rng: np.random.Generator, chain: int, start: Start) -> None:
        """Start at the given values, in the units that the prior is stated in."""

    def included(self, point: Point, vector: Vector) -> Ints:
        """Return 1 for each entry of beta, or of s, that is in the model, and 0 for the others."""

    def indicators(self, point: Point) -> dict[str, Ints]:
        """Any variables that say of each coefficient whether it is in the model."""

    def noise_terms(self, point: Point, equation: Fitted) -> tuple[float, float]:
        """The count and the sum of squares that the prior adds to the conditional of sigma2."""

    def follow_noise(self, point: Point, factor: float) -> None:
        """Keep the coefficients where they are, after sigma2 was multiplied by a factor."""


class Noise(ByDate, Protocol):
    """The variance of Gaussian or Student-t errors."""

    relative: bool  # whether `set_scale` moves its prior

    def variance(self, point: Point) -> Values:
        """A number, or one per date."""

    def set_scale(self, scale: float) -> None:
        """State the prior for errors of about this size."""

    def log_scaled_prior(self, point: Point) -> float:
        """The terms of the log prior that `set_scale` changes, up to a constant."""

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start at about the given log variance."""

    def last_given_previous(self, point: Point) -> tuple[float, float]:
        """Mean and sd of the last date's log variance, given the date before."""

    def drawn(self, draws: Draws) -> Floats:
        """The variance, to broadcast to (draw, date)."""

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """The variance after the last date, to broadcast to (draw, horizon)."""


class View:
    """How a step sees the likelihood: as a Gaussian response with a precision per row.

    `observe` draws whatever auxiliary variables that takes, so each step is valid by itself. Unless
    the view is `exact`, `keep` is the Metropolis test of the step's reversible move.
    """

    exact: bool = True

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Return (response, precision), where the response estimates the predictor with its offset."""
        raise NotImplementedError

    def keep(self, equation: Fitted, proposal: Point, source: Source) -> bool:
        """Say whether to accept what a step made of the latest `observe`."""
        return True


class Likelihood(Component, Protocol):
    """The distribution of y given the predictor, with its own parameters and any noise."""

    parameter_keys: list[str]
    is_gaussian: bool
    outliers: Outliers | None

    @property
    def noise(self) -> Noise | None:
        """The error variance, if the family has one."""

    def view(self) -> View:
        """A view for one step and one chain."""

    def parameters(self, point: Point) -> dict[str, Values]:
        """Return the likelihood's parameters at a point."""

    def log_prior(self, point: Point) -> float:
        """Return the log prior of the family's parameters, as a density of their unconstrained values."""

    def total_log_density(self, rows: Rows, eta: Floats, parameters: Parameters) -> float:
        """Return the log likelihood of the observed dates, up to terms of the data alone."""

    def standardise(self, rows: Rows, residual: Floats, point: Point, source: Source) -> Floats:
        """Residuals that are Gaussian with the noise's variance."""


class ScaleMixtureErrors(Likelihood, Protocol):
    """A likelihood whose error is N(0, o_t^2 sigma2_t / omega_t), with independent weights omega_t.

    Given the weights it is Gaussian, which is what the rows of a multivariate model need. o_t is 1
    except at outliers, and is in the point.
    """

    @property
    def noise(self) -> Noise:
        """The variance sigma2_t."""

    def inflation(self, point: Point) -> Values:
        """Return o_t^2."""

    def variance(self, point: Point) -> Values:
        """Return o_t^2 sigma2_t."""

    def weights(
        self, rows: Rows, errors: Callable[[], Floats], point: Point, source: Source
    ) -> Values:
        """Draw the weights given the errors, which are computed only if the weights are random."""

    def prior_weights(
        self, rng: np.random.Generator, parameters: Parameters, shape: tuple[int, ...]
    ) -> Values:
        """Draw weights for errors that have not been seen."""

    def variance_ratio(self, parameters: Parameters) -> Values:
        """Return the errors' variance over sigma2, which is infinite where they have none."""


class LatentUtility(View):
    """Marks a binary outcome, which is the sign of a Gaussian given auxiliary draws."""

    def utilities(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """A response whose sign is the outcome, and its precision."""
        return self.observe(equation, point, source)
