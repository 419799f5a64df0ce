"""A chain's state stays in its arrays between draws, and gives the draws that PyMC's protocol gives.

Geweke's tests call the steps as PyMC does. The first test here carries their result over to `tz.sample`.
"""

import copy

import numpy as np
import pytest
from pymc.step_methods import CompoundStep

import tvpzoo as tz
from tests.helpers import WrittenHorseshoe
from tests.operations import KINDS, MACRO, VARIANTS
from tests.small_models import PRIORS, small, with_a_term
from tvpzoo._compat import flatten_steps
from tvpzoo.priors import SpikeSlab
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.workspace import Workspace
from tvpzoo.steps.base import advance


def wide():
    data = tz.simulate(T=40, beta=np.ones(27), theta=np.full(27, 0.01), random_seed=1).data
    return tz.models.triple_gamma("y ~ .", data)


def of_family(family):
    return lambda: tz.models.regression("I(1 * (inf > 1)) ~ unemp", MACRO, family=family)


SHORT = {name: KINDS[name] for name in ("regression", "VAR", "factors")}
LONG = (
    {name: build for name, build in KINDS.items() if name not in SHORT}
    | {name: build for name, (_, build) in VARIANTS.items()}
    | {name: lambda prior=prior: small(prior) for name, prior in PRIORS.items()}
    | {name: of_family(name) for name in ("probit", "logit", "negative_binomial", "student_t")}
    | {
        "fractional slab": lambda: small(SpikeSlab("fractional")),
        "a user's prior": lambda: small(WrittenHorseshoe()),
        "beta_prior": lambda: small(None, beta_prior={"x": (1.0, 2.0)}),
        "many paths": wide,
        "two terms": lambda: with_a_term("scale", PRIORS["horseshoe"])["model"],
    }
)
MODELS = SHORT | LONG


def assert_same(points, expected):
    for point, other in zip(points, expected, strict=True):
        assert point.keys() == other.keys()
        for key in point:
            np.testing.assert_array_equal(point[key], other[key], err_msg=key)


def chain(part, sweeps):
    """The start, two points in tuning and two after it, with a copy of each as it first was."""
    points = [part.start(np.random.default_rng(0), 0, 16, 16)]
    copies = copy.deepcopy(points)
    for draw in range(4):
        if draw == 2:
            part.step.stop_tuning()
        points.append(sweeps(part, points[-1]))
        copies.append(copy.deepcopy(points[-1]))
    return points, copies


def as_pymc_sweeps(part, point):
    for _ in range(8):
        point = part.step.step(point)[0]
    return point


@pytest.mark.parametrize(
    "name", [*SHORT, *(pytest.param(name, marks=pytest.mark.long) for name in LONG)]
)
def test_sweeps_in_place_give_pymcs_draws_and_change_no_earlier_draw(name):
    model = MODELS[name]()
    for ours, theirs in zip(build_parts(model), build_parts(model), strict=True):
        points, copies = chain(ours, lambda part, point: part.sweep(point, 8)[0])
        expected, expected_copies = chain(theirs, as_pymc_sweeps)
        assert_same(points, expected)
        assert_same(points, copies)
        assert_same(expected, expected_copies)


def started(kind):
    (part,) = build_parts(KINDS[kind]())
    workspace = Workspace(part.start(np.random.default_rng(0), 0))
    advance(part.step, workspace)
    return part, workspace


def test_the_default_models_coefficients_move_without_leaving_their_arrays(monkeypatch):
    part, workspace = started("regression")
    coefficients = part.equations[0].coefficients
    stored = coefficients.hold(workspace)
    before = stored.raw.copy()
    monkeypatch.delattr(Continuous, "read")  # so that nothing can gather them anew
    for _ in range(5):
        advance(part.step, workspace)
    assert coefficients.hold(workspace) is stored
    assert (stored.raw != before).all()
    np.testing.assert_array_equal(workspace["beta_raw"], stored.raw[: coefficients.beta.size])


@pytest.mark.parametrize("kind", SHORT)
def test_no_step_writes_into_the_point_that_a_workspace_starts_from(kind):
    part, workspace = started(kind)
    point = workspace.share()
    before = copy.deepcopy(point)
    for step in flatten_steps(part.step):
        step.update(Workspace(point))
    assert_same([point], [before])


def test_a_step_that_is_not_ours_may_keep_the_points_that_it_is_shown():
    shown, copies = [], []

    class Historian:
        def step(self, point):
            shown.append(point)
            copies.append(copy.deepcopy(point))
            return point, []

    part, workspace = started("regression")
    sweep = CompoundStep(part.step.methods)
    sweep.methods = [*sweep.methods, Historian()]
    for _ in range(3):
        advance(sweep, workspace)
    assert len(shown) == 3
    assert_same(shown, copies)
