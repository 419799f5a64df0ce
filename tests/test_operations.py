"""Every operation on every kind of model: it works, or is refused as the manual's table says."""

import functools
import re

import numpy as np
import pytest
from matplotlib.axes import Axes

from tests.helpers import fit
from tests.operations import CALLS, KINDS, PAGE, VARIANTS, refusal, table
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.models.restore import restore
from tvpzoo.models.structure import OPERATIONS, structure_of
from tvpzoo.sampling.assemble import build_parts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = KINDS | {name: build for name, (_, build) in VARIANTS.items()}
CASES = [*KINDS, *(pytest.param(name, marks=pytest.mark.long) for name in VARIANTS)]


@functools.cache
def fitted(kind):
    model = MODELS[kind]()
    return model, fit(model, 10)


@pytest.mark.parametrize("operation", CALLS)
@pytest.mark.parametrize("kind", CASES)
def test_an_operation_works_or_says_why_not(kind, operation, tmp_path):
    model, idata = fitted(kind)
    if refusal(model, operation):
        # A scenario needs a forecast first, whose refusal comes before its own.
        reason = (operation == "conditions" and refusal(model, "forecast")) or refusal(
            model, operation
        )
        with pytest.raises(ValueError, match=re.escape(reason)):
            CALLS[operation](model, idata, tmp_path)
        return
    result = np.ravel(CALLS[operation](model, idata, tmp_path))
    assert result.size
    if isinstance(result[0], Axes):
        assert all(ax.has_data() for ax in result)
    else:
        assert np.isfinite(result.astype(float)).all()


def test_the_manuals_table_is_that_of_the_code():
    assert set(CALLS) == {*OPERATIONS, "summary", "classify"}
    assert table() in PAGE.read_text(), "Run python -m tests.operations"


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_refuses_what_its_kind_does(name):
    models = [MODELS[each]() for each in (name, VARIANTS[name][0])]
    assert all(refusal(models[0], each) == refusal(models[1], each) for each in OPERATIONS)


@pytest.mark.parametrize("kind", CASES)
def test_a_draw_is_restored_to_a_state_that_reports_that_draw_and_can_go_on(kind):
    model, idata = fitted(kind)
    draws = Posterior(model, idata, structure_of(model))
    point = list(restore(model, draws))[7]
    reported = set()
    for part in build_parts(model):
        part.start(np.random.default_rng(0), 0)
        for (_, name, row, columns), value in part.values(point).items():
            drawn = draws[name][7] if row is None else draws[name][7, row]
            drawn = drawn if columns is None else drawn[..., list(columns)]
            np.testing.assert_allclose(value, drawn, rtol=1e-8, atol=1e-12, err_msg=name)
            reported.add(name)
        moved, _ = part.sweep(point, 2)
        assert moved.keys() == point.keys() and all(np.isfinite(v).all() for v in moved.values())
    assert reported == set(draws)
