"""Binary outcomes by probit or logit, and binomial ones by logit."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import expit, gammaln, log_expit, log_ndtr, ndtr

from tvpzoo._checks import listing, warn
from tvpzoo._pymc_internals import normal_log_cdf
from tvpzoo.families.base import Column, Family, Label, Setting, Variables, refuse_where
from tvpzoo.families.outcome import Outcome, log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.outcomes import log_odds_terms, logit_total, probit_total
from tvpzoo.kernels.polya_gamma import augment_logit, logit_utilities
from tvpzoo.kernels.truncated_normal import augment_probit
from tvpzoo.state.point import Parameters, Point, Source, Values
from tvpzoo.state.protocols import Fitted, LatentUtility, View
from tvpzoo.state.rows import Rows

_LOGISTIC_SD = math.pi / math.sqrt(3.0)
_SELF_EXPLAINING = {("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1")}  # other, event


def _as_event(y: pd.Series, event: Hashable, label: Label) -> tuple[pd.Series, str | None]:
    """1 for the event and 0 for the other outcome."""
    known = y.dropna().astype(object)
    levels = list(y.cat.categories) if y.dtype == "category" else sorted(known.unique())
    numeric = y.dtype == float
    if (
        numeric
        and event is None
        and (set(levels) <= {0, 1} or len(levels) != 2 or any(np.mod(levels, 1)))
    ):
        rule = "a binary outcome is 0 or 1. For counts of successes use Logit(trials=...)"
        refuse_where(y.notna() & ~y.isin([0, 1]), y, label, rule)
        return y, None
    if len(levels) > 2:
        third = known[~known.isin(known.value_counts().index[:2])]
        raise ValueError(
            f"{y.name!r} must have two labels, but has {listing(map(repr, levels))}: "
            f"{third.iloc[0]!r} is at {label(third.index[0])}."
        )
    if event is None and len(levels) == 2:
        event = levels[1]
        if tuple(str(level).lower() for level in levels) not in _SELF_EXPLAINING:
            warn(f"The event is {y.name} = {event!r}, against {levels[0]!r}. Set it with event=.")
    elif event is None or (len(levels) == 2 and event not in levels):
        raise ValueError(
            f"event must name the label of {y.name!r} that counts as 1; it has {levels}."
        )
    return (y.astype(object) == event).astype(float).where(y.notna()), str(event)


@dataclass(kw_only=True)
class Probit(Family, name="probit"):
    """P(y_t = 1) = Phi(x_t beta_t).

    Parameters
    ----------
    event : label, optional
        Which of two labels counts as 1. By default the later in sorted order, with a warning
        unless it is plainly a yes.
    """

    event: Hashable = None
    _inverse_link = ndtr

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        log_odds = normal_log_cdf(predictor) - normal_log_cdf(-predictor)
        return pm.Bernoulli.dist(logit_p=log_odds)  # this form keeps both tails

    def _encode(self, y: pd.Series, label: Label) -> tuple[pd.Series, str | None]:
        return _as_event(y, self.event, label)

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        return _Probit(self._inverse_link), {}


class _Augmented(Outcome, LatentUtility):
    """A binary outcome that is Gaussian given auxiliary draws."""

    mean_name = "probability"
    is_discrete = True

    def view(self) -> View:
        return self


class _Probit(_Augmented):
    def working_response(self, rows: Rows) -> Floats:
        return 2.0 * rows.y - 1.0

    def least_noise(self, rows: Rows) -> float:
        return 1.0  # the sd of the latent utility's error

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        rows = equation.rows
        return augment_probit(
            source.stream, rows.y, rows.observed, equation.predictor(point)
        ), rows.observed

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        return log_ndtr((2.0 * y - 1.0) * eta)

    def total_log_density(self, rows: Rows, eta: Floats, parameters: Parameters) -> float:
        return probit_total(rows.y, rows.observed, eta)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        return rng.binomial(1, self.mean(eta))

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        return np.exp(2.0 * log_normal(eta, 1.0) - log_ndtr(eta) - log_ndtr(-eta))


@dataclass
class Logit(Family, name="logit"):
    """y_t ~ Binomial(trials_t, logistic(x_t beta_t)).

    Parameters
    ----------
    trials : str, int or array, optional
        The column with the number of trials, or the numbers themselves. By default y is binary.
    event : label, optional
        Which of two labels counts as 1. By default the later in sorted order, with a warning
        unless it is plainly a yes.
    """

    trials: Column | None = None
    event: Hashable = None
    _inverse_link = expit

    def __post_init__(self) -> None:
        if self.trials is not None and self.event is not None:
            raise ValueError("event is for a binary outcome. With trials, y counts the successes.")

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        if self.trials is None:
            return pm.Bernoulli.dist(logit_p=predictor)
        return pm.Binomial.dist(parameters["trials"].astype("int64"), logit_p=predictor)

    def _columns(self) -> dict[str, Column]:
        return {} if self.trials is None else {"trials": self.trials}

    def _encode(self, y: pd.Series, label: Label) -> tuple[pd.Series, str | None]:
        return _as_event(y, self.event, label) if self.trials is None else super()._encode(y, label)

    def _check(self, y: pd.Series, extras: Mapping[str, pd.Series], label: Label) -> None:
        if self.trials is not None:
            trials = extras["trials"]
            for values, what in ((trials, "trials"), (y, "successes")):
                bad = ~((values >= 0) & (values % 1 == 0)) & (values.notna() | (what == "trials"))
                refuse_where(bad, values, label, f"{what} must be a whole number, zero or more")
            refuse_where(
                y > trials, y, label, f"that is more successes than trials in {trials.name!r}"
            )

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        kind = _Binary if self.trials is None else _Binomial
        return kind(self._inverse_link), {}


class _Binomial(Outcome):
    """An exact Pólya-Gamma draw costs time in proportion to the trials; the gradient does not."""

    mean_name = "probability"
    is_discrete = True

    def working_response(self, rows: Rows) -> Floats:
        failures = np.abs(rows.extras.get("trials", 1.0) - rows.y)
        return np.log(rows.y + 0.5) - np.log(failures + 0.5)

    def least_noise(self, rows: Rows) -> float:
        trials = (rows.extras.get("trials", 1.0) * rows.observed).sum() / rows.observed.sum()
        return _LOGISTIC_SD / math.sqrt(max(trials, 1.0))

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        return log_odds_terms(rows.y, rows.extras["trials"], rows.observed, eta, 0.0)

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        n = parameters.get("trials", 1.0)
        ways = gammaln(n + 1.0) - gammaln(y + 1.0) - gammaln(n - y + 1.0)
        return ways + y * log_expit(eta) + (n - y) * log_expit(-eta)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        return rng.binomial(np.asarray(parameters.get("trials", 1), dtype=np.int64), self.mean(eta))

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        return parameters.get("trials", 1.0) * self.mean(eta) * self.mean(-eta)


class _Binary(_Binomial, _Augmented):
    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        return log_expit((2.0 * y - 1.0) * eta)

    def total_log_density(self, rows: Rows, eta: Floats, parameters: Parameters) -> float:
        return logit_total(rows.y, rows.observed, eta)

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        rows = equation.rows
        return augment_logit(source.stream, rows.y, rows.observed, equation.predictor(point))

    def utilities(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        rows = equation.rows
        return logit_utilities(source.stream, rows.y, rows.observed, equation.predictor(point))
