"""Builds a model again from its specification."""

from collections.abc import Callable

import pymc as pm

from tvpzoo.data.design import from_a_file
from tvpzoo.models.hazard import survival_of
from tvpzoo.models.multivariate import system_of
from tvpzoo.models.specification import Specification
from tvpzoo.models.univariate import regression_of

BUILDERS: dict[str, Callable[..., pm.Model]] = {
    "regression": regression_of,
    "survival": survival_of,
    "system": system_of,
}


def rebuild(specification: Specification) -> pm.Model:
    """Return the model. Its formula is not trusted, and reaches only the specification's own names."""
    with from_a_file(specification.names):
        return BUILDERS[specification.builder](specification.table, **specification.options)
