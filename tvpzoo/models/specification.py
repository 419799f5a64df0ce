"""What a factory was asked for, kept so that the same model can be built again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

OWN = "custom"  # the builder that runs a user's function, which no file may name


@dataclass(frozen=True)
class Specification:
    """A model is ``BUILDERS[builder](table, **options)``, with the `BUILDERS` of `tvpzoo.models.rebuild`.

    No option is left to a default: a prior or a family is an object with all its settings, and
    ``autoscale`` is decided. `table` is a copy of the user's data, of which the model reads the
    dates and the `columns`. `names` has the user's functions and constants that a formula uses.
    """

    builder: str
    options: Mapping[str, Any]
    table: pd.DataFrame
    columns: Sequence[str]
    names: Mapping[str, Any]
