"""The keywords of each prior's factory, so that an editor can offer and check them."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from tvpzoo._types import Held, Names, Pair
from tvpzoo.data.dates.finding import Time
from tvpzoo.families.base import Family
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.models.group_effects import GroupEffectsOption
from tvpzoo.priors.base import BetaPrior, ScaleMixture


class Shared(TypedDict, total=False):
    """The keywords of `tvpzoo.models.regression`, which every prior's factory takes."""

    family: Family | str
    sv: StochasticVolatility | bool
    time: Time
    static: Held
    reverting: Held
    outliers: bool | None
    exclude: Any
    autoscale: bool | None
    beta_prior: Mapping[str, Pair] | None
    group: Names | None
    group_effects: GroupEffectsOption


class InverseGamma(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.InverseGamma`."""

    shape: float
    scale: float
    beta: BetaPrior


class Ridge(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.Ridge`."""

    tau: float | None
    conjugate: bool
    tau_prior: Pair
    beta: BetaPrior


class Lasso(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.Lasso`."""

    tau: float | None
    tau_prior: Pair
    beta: BetaPrior


class DoubleGamma(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.DoubleGamma`."""

    a: float | None
    tau: float | None
    a_prior: Pair
    tau_prior: Pair
    beta: BetaPrior


class TripleGamma(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.TripleGamma`."""

    a: float | None
    c: float | None
    tau: float | None
    a_prior: Pair
    c_prior: Pair
    beta: BetaPrior


class Horseshoe(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.Horseshoe`."""

    tau: float | None
    beta: BetaPrior


class SpikeSlab(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.SpikeSlab`."""

    slab: Literal["student_t", "gaussian", "fractional"]
    tau: float | None
    pi_delta: float | None
    pi_gamma: float | None
    sampler: Literal["marginal", "single_move", "enumerate"] | None
    b: float
    shape: float
    tau_shape: float
    pi_delta_prior: Pair
    pi_gamma_prior: Pair


class DynamicHorseshoe(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.DynamicHorseshoe`."""

    tau: float | None
    phi: float | None
    phi_prior: Pair
    beta: BetaPrior


class DynamicTripleGamma(Shared, total=False):
    """The shared keywords, and those of `tvpzoo.priors.DynamicTripleGamma`."""

    a: float
    c: float
    rho: float | None
    rho_prior: Pair
    theta: ScaleMixture | str
    beta: BetaPrior
