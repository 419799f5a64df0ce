"""Sign and zero restrictions, against plain rejection of uniform rotations."""

import warnings

import numpy as np
import pytest

import tvpzoo as tz
from tests.helpers import Z, distance, fit
from tests.mutation import mutate
from tests.test_identification import simulated
from tvpzoo.analysis.multivariate.signs import SignScheme
from tvpzoo.priors import Ridge

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Half of the draws have each of these Cholesky factors.
ROOTS = np.array(
    [[[1.0, 0, 0], [0.2, 1.0, 0], [0.6, 0.3, 0.8]], [[2.0, 0, 0], [-0.4, 1.5, 0], [-0.9, 0.8, 0.5]]]
)
ZEROS = {"one": {"c": "+", "a": 0}, "two": {"c": "+", "b": 0}}


def fitted(roots, draws=1500):
    model = tz.models.var(simulated(6)[0], 1, prior=Ridge(10.0), static=True, sv=False)
    idata = fit(model, draws, tune=1, thin=1)
    idata.posterior["beta_t"].values[:] = 0.0
    for chain, root in enumerate(roots):
        idata.posterior["loading_t"].values[chain] = (root / np.diag(root) - np.eye(3))[:, None]
        for name, variance in zip("abc", np.diag(root) ** 2, strict=True):
            idata.posterior[f"{name}::sigma2"].values[chain] = variance
    return model, idata


def by_rejection(roots, signs, n=1_500_000, band=0.04):
    """Pairs of a draw and a uniform rotation. A zero is an impact within a narrow band."""
    rng = np.random.default_rng(0)
    Q, R = np.linalg.qr(rng.normal(size=(n, 3, len(signs))))
    impact = roots[rng.integers(2, size=n)] @ (Q * np.sign(np.einsum("nii->ni", R))[:, None])
    impact *= np.sign(impact[:, 2:])  # every shock here raises c
    for j, rules in enumerate(signs.values()):
        for name, sign in rules.items():
            value = impact[:, "abc".index(name), j]
            impact = impact[{"+": value > 0, "-": value < 0, 0: np.abs(value) < band}[sign]]
    return impact


@pytest.fixture(scope="module")
def with_zeros():
    return fitted(ROOTS), by_rejection(ROOTS, ZEROS)


def check(ours, theirs):
    """Resampling at most doubles the variance of a mean."""

    def moments(impact, inflation):
        values = np.stack([impact[:, 2], impact[:, 2] ** 2])
        return values.mean(axis=1), values.std(axis=1) * np.sqrt(inflation / len(impact))

    ours = ours.values.reshape(-1, *theirs.shape[1:])
    z = distance(moments(ours, 2.0), moments(theirs, 1.0))
    assert z < Z, f"{z:.1f} standard errors off"


def test_a_draw_counts_by_its_share_of_rotations_that_meet_the_signs():
    signs = {"one": {"c": "+", "a": "-", "b": "+"}}
    model, idata = fitted(ROOTS)
    ours = tz.irf(model, idata, 0, signs=signs, random_seed=1)
    check(ours, by_rejection(ROOTS, signs, 200_000))
    # The chance of an orthant of three normals gives each kind of draw's weight exactly.
    flip = np.array([-1, 1, 1])
    rows = flip[:, None] * ROOTS / np.linalg.norm(ROOTS, axis=2, keepdims=True)
    share = 1 / 8 + np.arcsin((rows @ rows.swapaxes(1, 2))[:, [0, 0, 1], [1, 2, 2]]).sum(axis=1) / (
        4 * np.pi
    )
    assert ours["accepted"].item() == pytest.approx(2 * share.mean(), rel=0.05)
    most = 1500 * share.sum() ** 2 / (share**2).sum()
    assert 0.7 * most < ours["effective_draws"].item() < most
    impact = ours.values[:, :, 0, 0, :, 0]
    for chain, root in enumerate(ROOTS):  # a draw that is no copy is in its own place
        white = np.linalg.solve(root, impact[chain, ~ours["replaced"].values[chain, :, 0]].T)
        np.testing.assert_allclose((white**2).sum(axis=0), 1.0)


@pytest.mark.parametrize("order", [["one", "two"], ["two", "one"]])
@pytest.mark.long
def test_zeros_are_the_limit_of_a_narrow_band_in_either_order(with_zeros, order):
    pair, expected = with_zeros
    options = {
        "signs": {name: ZEROS[name] for name in order},
        "shock": list(ZEROS),
        "random_seed": 1,
    }
    check(tz.irf(*pair, 0, **options), expected)
    with warnings.catch_warnings():  # these draws were not fitted to the data
        warnings.filterwarnings("ignore", ".*twice the range")
        history = tz.historical_decomposition(*pair, **options)
    last = history.isel(
        time=-1
    )  # there are no dynamics, so a contribution is an impact times a shock
    check(last["contribution"][..., :2] / last["structural_shock"].values[:, :, None], expected)


@pytest.mark.parametrize(
    "old", [" * problem.sd[:, i]", "np.where(length > 1e-10, length, 1.0)[..., 0] * "]
)
def test_that_check_notices_a_missing_weight(with_zeros, old, monkeypatch):
    mutate(monkeypatch, SignScheme._propose, old, "")
    with pytest.raises(AssertionError, match="off"):
        check(tz.irf(*with_zeros[0], 0, signs=ZEROS, random_seed=1), with_zeros[1])


def test_signs_that_few_draws_allow_are_named():
    model, idata = fitted(ROOTS, 200)
    idata.posterior["beta_t"].values[..., 1:] = np.eye(3)[:, None] * 0.5
    signs = {"c": "+", "a": ("-", [1])}
    idata.posterior["beta_t"].values[:, :, 0, :, 1:] = [0.0, 0.0, 0.5]  # a follows c, but in a few
    idata.posterior["beta_t"].values[0, :20, 0, :, 3] = -0.5
    with pytest.warns(UserWarning, match="rest on a few draws.*about 20 of 400"):
        tz.irf(model, idata, 1, signs=signs, random_seed=1)
