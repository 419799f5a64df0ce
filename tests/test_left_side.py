"""Differences on the left of a formula, however they are written."""

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tvpzoo.models.structure import structure_of

PANEL = pd.DataFrame(
    {
        "g": np.repeat(["a", "b"], 6),
        "year": np.tile(np.arange(2000, 2006), 2),
        "y": np.arange(12.0) ** 2,
    }
)


@pytest.mark.parametrize("left", ["I(y - lag(y, 2))", "y.diff(periods=2)"])
def test_a_difference_stays_within_its_group(left):
    expected = PANEL.pivot(index="year", columns="g", values="y").diff(2)[2:]
    model = tz.models.ridge(f"{left} ~ 1", PANEL, group="g")
    np.testing.assert_array_equal(structure_of(model).outcomes(), expected)
    alone = tz.models.ridge(f"{left} ~ 1", PANEL[:6])
    np.testing.assert_array_equal(structure_of(alone).design.y[2:], expected["a"])
