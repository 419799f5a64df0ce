"""What a model knows about itself beyond its PyMC graph, and what operations may ask of it.

Every model carries one `Structure`. Each kind of model has a subclass in `models/kinds/`: a
regression, a panel, durations, the three forms of a VAR, and a user's model with terms. An operation
asks the structure for what it needs, and never for its kind. Where a kind cannot serve an operation,
its `refusals` say why, and the manual's table of what works with what is made from those.
"""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._options import Plain
from tvpzoo.data.structural import Season
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.display import Overview, show_as
from tvpzoo.models.former import Former
from tvpzoo.models.scaling import Scaling
from tvpzoo.priors.base import Hook
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Draws
from tvpzoo.state.slot import Slot
from tvpzoo.state.variables import BY_SERIES, PATH, VARIANCE, Declared, Variable

_ATTRIBUTE = "_tvpzoo_structure"
OF_SEVERAL_SERIES = (
    "covariance",
    "irf",
    "fevd",
    "historical_decomposition",
    "connectedness",
    "explosive",
    "news",
)
# What a structure may refuse. Sampling, `summary` and `classify` serve every kind.
OPERATIONS = (
    "paths='last'",
    "check",
    "components",
    "log_likelihood",
    "loo",
    "plot.fit",
    "plot.residuals",
    "impute",
    "forecast",
    "conditions",
    "simulate",
    "lpds",
    "lpds beyond one step",
    "backtest",
    "update",
    "filtered",
    "impact",
    *OF_SEVERAL_SERIES,
    "survival_curves",
    "save",
)


class Information(NamedTuple):
    """An equation's regressors X, and the precision w with which each row measures its predictor."""

    X: Floats
    w: Floats


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A model's equations, each with its place in a fit and the `hooks` of its prior.

    `signature` is plain data that tells this model from another on the same data. `scaling` is None
    without ``autoscale``. `formers` build the models that the same call gave in earlier releases,
    where those were others, so that their stored fits can be read.
    """

    refusals: ClassVar[Mapping[str, str]] = {}  # by operation, whose name fills any {} in the text

    equations: list[Equation[Outcome]]
    slots: list[Slot]
    hooks: list[list[Hook]]
    signature: dict[str, Plain]
    scaling: Scaling | None = None
    formers: tuple[Former, ...] = ()

    def attach(self, model: pm.Model) -> pm.Model:
        """Put the structure on its model, and return that."""
        setattr(model, _ATTRIBUTE, self)
        show_as(model, self.overview)
        return model

    def overview(self, model: pm.Model) -> Overview:
        """Return what the model shows of itself in a notebook."""
        raise NotImplementedError

    def refusal(self, operation: str) -> str | None:
        """Return why the model cannot serve one of the `OPERATIONS`, or None if it can."""
        assert operation in OPERATIONS
        reason = self.refusals.get(operation)
        return None if reason is None else reason.format(operation)

    def require(self, operation: str) -> None:
        """Refuse an operation that the model cannot serve."""
        if (reason := self.refusal(operation)) is not None:
            raise ValueError(reason)

    # For the sampler

    def working_copy(self) -> Self:
        """Return the structure with equations of its own, since a sampler swaps their rows."""
        return replace(self, equations=[copy.copy(equation) for equation in self.equations])

    def blocks(self, equations: Sequence[Equation]) -> list[Block]:
        """Group some of the equations into blocks that are independent of each other."""
        return [Block([equation]) for equation in equations]

    @property
    def own_rows(self) -> list[Equation[Outcome]]:
        """The equations that have data and errors of their own. The others are loadings."""
        return [e for e, slot in zip(self.equations, self.slots, strict=True) if slot.has_outcome]

    @property
    def variables(self) -> Declared:
        """The role of each variable of a fit that is not a plain parameter."""
        declared: Declared = {}
        for equation, slot in zip(self.equations, self.slots, strict=True):
            declared |= (own := equation.variables)
            declared |= {slot.name("beta"): Variable(), slot.name("theta"): VARIANCE}
            declared |= {slot.name(name): PATH for name in ("beta_t", *equation.transition.further)}
            for name in BY_SERIES if slot.row is not None else ():
                if equation.scope + name in own:
                    declared[name] = own[equation.scope + name]
        return declared

    # For the writer and the reader of a fit

    def coordinates(self, model: pm.Model) -> dict[str, Sequence[Hashable] | pd.Index]:
        """Return the labels of each of the model's dimensions."""
        raise NotImplementedError

    def data(self, model: pm.Model) -> dict[str, xr.Dataset]:
        """Return the groups ``observed_data`` and ``constant_data`` of a fit."""
        raise NotImplementedError

    def identifying_data(self, model: pm.Model) -> dict[str, Mapping[str, np.ndarray | None]]:
        """Return the variables of those groups that a fit must share with its model."""
        raise NotImplementedError

    @property
    def attributes(self) -> dict[str, str]:
        """What a fit records of the outcome, for plots that are not given the model."""
        return {}

    def mismatches(self, model: pm.Model, posterior: xr.Dataset, by_date: bool) -> list[str]:
        """Return how a posterior's labels and shapes differ from the model's, and its dates if asked."""
        raise NotImplementedError

    def has_all_dates(self, posterior: xr.Dataset) -> bool:
        """Say whether a posterior has kept the paths at every date."""
        return True

    @property
    def term_names(self) -> list[str]:
        """The names of any `tz.term`, beside which the model has variables of the user's own."""
        return []

    def check_fit(self, model: pm.Model, posterior: xr.Dataset) -> None:
        """Warn of anything in a new fit that points to a fault in this kind of model."""

    # For the classes of the coefficients

    def labels(self, model: pm.Model) -> pd.Index:
        """Return a label for each coefficient of each equation, with one for all of a season."""
        raise NotImplementedError

    def terms(self, index: int) -> list[str]:
        """Return the formula's term for each coefficient of an equation. The intercept's is "1"."""
        return [""] * self.equations[index].p

    def places_of(self, index: int, dates: Any, argument: str) -> np.ndarray:
        """Return the places along an equation's paths of a date, or of all in a longer period or a slice."""
        raise NotImplementedError

    @property
    def seasons(self) -> Mapping[str, Season]:
        """The seasons, by their terms."""
        return {}

    def information(self, model: pm.Model, draws: Draws, index: int) -> Information:
        """Return what the data say of an equation's predictor, at typical values of the draws."""
        raise NotImplementedError

    def warn_about_classes(self, model: pm.Model, dynamic: pd.Series) -> None:
        """Warn of regressors whose class may mislead, given each one's probability of drift."""


def attached_to(model: pm.Model) -> Structure | None:
    """Return a model's structure, or None if it is a user's model without a term."""
    return getattr(model, _ATTRIBUTE, None)


def structure_of(model: pm.Model) -> Structure:
    """Return the structure of a model from `tz.models`, or of a user's model with terms."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a model from tz.models, not {type(model).__name__}.")
    if (structure := attached_to(model)) is None:
        raise ValueError(
            "model was not made by tz.models and has no tz.term, or is a copy such as pm.do, "
            "pm.observe and model.copy() return. Our steps cannot know that it still fits them: "
            "use pm.sample()."
        )
    return structure
