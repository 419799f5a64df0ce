"""What a component says of its variables in a fit, so that nobody has to guess it from their names."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

NOISE = ("sigma2", "h", "sv_mu", "sv_phi", "sv_sigma2")  # the variables of the errors' variance
BY_SERIES = (
    *NOISE,
    "nu",
    "outlier",
    "outlier_scale",
)  # which several series also report side by side


class Role(Enum):
    """What a variable is to the model."""

    PARAMETER = auto()  # on the user's scale, such as theta, sigma2 or the log variances h
    PATH = auto()  # computed by date from parameters and increments, such as beta_t
    INCREMENTS = auto()  # the standard normal innovations of the paths
    INCREMENT_VARIANCES = auto()  # by date, under a dynamic prior
    PRIOR_VARIANCES = auto()  # the local scales of a shrinkage prior
    UNKNOWN_DATA = auto()  # the values of the series that the data lack
    STANDARDISED = auto()  # another variable, in the form in which the sampler holds it


class Variable(NamedTuple):
    """The role of one variable, and the open interval that it lies in, if it is declared."""

    role: Role = Role.PARAMETER
    support: tuple[float, float] | None = None

    @property
    def serves_forecasts(self) -> bool:
        """Whether the simulation of later dates may read the variable."""
        return self.role in (Role.PARAMETER, Role.PATH, Role.INCREMENT_VARIANCES, Role.UNKNOWN_DATA)

    def allows(self, values: np.ndarray) -> bool:
        """Say whether all the values are inside the support."""
        low, high = self.support or (-math.inf, math.inf)
        return bool(((values > low) & (values < high)).all())


Declared = dict[str, Variable]  # by name; a variable that is not declared is a plain parameter
POSITIVE = Variable(support=(0.0, math.inf))
VARIANCE = Variable(support=(-math.ulp(0.0), math.inf))  # which may be zero
CORRELATION = Variable(support=(-1.0, 1.0))
STANDARDISED = Variable(Role.STANDARDISED)
PATH = Variable(Role.PATH)
