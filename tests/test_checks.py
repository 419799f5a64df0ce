"""tz.check, the warnings that come from it, and the guards of the default prior."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import signal

import tvpzoo as tz
from tests.helpers import PYTHON_MODE, fit, shared, small_data
from tests.test_outliers import with_spikes
from tests.test_stationary import persistent
from tvpzoo.diagnostics.report import _pooled_variances
from tvpzoo.diagnostics.working import Working
from tvpzoo.models.structure import structure_of

X, WHITE, DATES = persistent(0.9, 0), persistent(0.0, 1), np.arange(200)
LUMPY = np.random.default_rng(3).integers(1, 16, 48) * (np.random.default_rng(4).random(48) < 0.3)
SHOCK = persistent(0.0, 2)
SHAPE = np.log([0.5, 0.6, 0.9, 0.75, 0.7, 0.75, 0.9, 0.9, 1.0, 1.1, 1.7, 3.6])
SALES = np.exp(0.02 * DATES + SHAPE[DATES % 12] + 0.1 * WHITE)[:84]

# By check: the formula, the data and the options; what the warning says; and the change that it asks for.
FAULTS = {
    "outliers": ("y ~ x", with_spikes(), {"outliers": False}, "outliers=True", {"outliers": True}),
    "changing variance": (
        "y ~ x", {"y": X + WHITE * np.where(DATES < 150, 1, 6) + 0.3 * SHOCK.cumsum(), "x": X},
        {"outliers": False}, "sv=True", {"sv": True},
    ),
    "persistent errors": (
        "y ~ x", {"y": X + persistent(0.7, 1), "x": X}, {}, r"\+ ar\(1\)", {"formula": "y ~ x + ar(1)"},
    ),
    "overlapping errors": (
        "y ~ lag(y, 5) + lag(x, 4)", {"y": signal.lfilter([1], [1, -0.9], SHOCK + WHITE), "x": SHOCK},
        {}, "skips 4 dates.*overlap", {"formula": "y ~ lag(y, 1) + x"},
    ),
    "overdispersion": (
        "y ~ 1", {"y": LUMPY}, {"family": "poisson"}, "negative_binomial", {"family": "negative_binomial"},
    ),
    "growing season": (
        "y ~ trend() + season(12)", {"y": SALES}, {}, r"log\(y\)",
        {"formula": "log(y) ~ trend() + season(12)"},
    ),
}  # fmt: skip


def checked(**options):
    """The table of checks, and what `tz.sample` said of them."""
    model = tz.models.regression(**options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = fit(model, 150, tune=100, compute_convergence_checks=True)
    said = [str(each.message) for each in caught if "other than drift" in str(each.message)]
    return tz.check(model, idata), pd.Series(said, dtype=str)


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_named_and_its_remedy_removes_it(name):
    formula, data, options, advice, remedy = FAULTS[name]
    options = options | {"formula": formula, "data": data}
    table, said = checked(**options)
    assert not table.loc[name, "passed"] and said.str.contains(advice).any()
    table, said = checked(**options | remedy)
    assert table["passed"].get(name, True) and said.empty


@pytest.mark.parametrize("drift", [0.0, 0.2])
def test_a_right_model_passes_every_check(drift):
    table, said = checked(formula="y ~ x", data={"y": X + WHITE + drift * SHOCK.cumsum(), "x": X})
    assert table["passed"].all() and not table["remedy"].any() and said.empty


def test_an_effect_that_the_drift_has_taken_over_is_named():
    level = SHOCK.cumsum()
    table, _ = checked(
        formula="y ~ x", data={"y": level + 0.1 * WHITE, "x": level + persistent(0, 5)}
    )
    assert not table.loc["effect differs", "passed"]


def test_a_var_has_the_checks_of_each_series():
    model = tz.models.var({"a": WHITE, "b": persistent(0.8, 3)}, 0)
    passed = tz.check(model, fit(model, 50))["passed"].xs("persistent errors", level="check")
    assert passed.to_dict() == {"a": True, "b": False}


@pytest.mark.parametrize("factors", [None, 1])
def test_a_shock_that_two_series_share_is_not_blamed_on_the_second(factors):
    """The second series' own shock is calm throughout, so its variance alone misses the turbulence."""
    common = WHITE * np.where((DATES >= 120) & (DATES < 150), 20.0, 1.0)
    data = {"a": common + 0.3 * persistent(0.0, 7), "b": common + 0.3 * SHOCK}
    model = tz.models.var(data, 1, factors=factors)
    idata = fit(model, 100, tune=100)
    structure = structure_of(model)
    pooled = _pooled_variances(structure, idata.posterior)
    working = Working(structure.own_rows[1], structure.slots[1], idata.posterior, pooled[1])
    assert working.w[125:145].max() < 0.05 * np.median(working.w)
    assert working.evidence_of_drift < 3.0
    assert tz.check(model, idata).loc[("b", "persistent errors"), "passed"]


@pytest.mark.parametrize("factors", [None, 1])
def test_the_pooled_variances_are_those_of_the_covariance(factors):
    data = {"a": WHITE, "b": WHITE + SHOCK, "c": X}
    model = tz.models.var(data, 1, factors=factors, outliers=False)
    idata = fit(model, 20)
    covariance = tz.covariance(model, idata).transpose("chain", "draw", "time", ...)
    expected = np.median(np.einsum("cdtii->cdit", covariance.values), axis=(0, 1))
    np.testing.assert_allclose(_pooled_variances(structure_of(model), idata.posterior), expected)


def test_too_short_a_sample_is_refused():
    model = tz.models.regression("y ~ x", small_data())
    with pytest.raises(ValueError, match="longer sample"):
        tz.check(model, fit(model))


def test_a_band_that_leaves_the_scale_of_the_past_gets_a_warning():
    model = tz.models.regression("y ~ x", {"y": X + WHITE, "x": X})
    idata = fit(model, 100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tz.forecast(model, idata, 2, new_data={"x": 2.0})
    with (
        pytest.warns(UserWarning, match="its units"),
        pytest.warns(UserWarning, match="leaves the scale"),
    ):
        tz.forecast(model, idata, 2, new_data={"x": 200.0})


def test_a_holiday_seen_once_keeps_its_effect():
    eve = 1.0 * (DATES == 4)
    model = tz.models.regression("y ~ eve", {"y": 100 + 30 * eve + 2 * WHITE, "eve": eve})
    y = tz.forecast(model, fit(model, 400), 1, new_data={"eve": 1.0}, random_seed=1)["y"]
    assert np.ptp(np.quantile(y, [0.05, 0.95])) < 60 and abs(y.median() - 130) < 10


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_lumpy_sales_are_no_exploding_level(family):
    model = tz.models.regression("y ~ 1", {"y": LUMPY}, family=family)
    y = tz.forecast(model, fit(model, 400, tune=100), 12, random_seed=1)["y"]
    assert y.mean(("chain", "draw")).max() < 3 * LUMPY.mean()


def test_the_drift_of_counts_that_are_poisson_is_not_held_back():
    log_rate = 7 + 0.1 * SHOCK.cumsum()
    counts = np.random.default_rng(0).poisson(np.exp(log_rate))
    model = tz.models.regression("y ~ 1", {"y": counts}, family="poisson")
    theta = fit(model, 200, tune=200).posterior["theta"].median()
    assert np.sqrt(theta) == pytest.approx(0.1 * SHOCK.std(), rel=0.15)


def test_the_prior_predictive_is_of_the_datas_size():
    data = tz.datasets.us_macro()
    model = tz.models.regression("inf ~ lag(inf, 1) + lag(unemp, 4) + lag(treas, 4)", data)
    drawn = pm.draw(model["y"], 300, random_seed=1, **PYTHON_MODE)
    assert np.ptp(np.quantile(drawn, [0.05, 0.95])) < 15 * np.ptp(data["inf"])


def test_the_limit_on_the_drift_of_counts_does_not_depend_on_a_regressors_units():
    counts = np.random.default_rng(0).poisson(np.exp(2 + 0.5 * X + 0.5 * WHITE))
    drift = [
        tz.models.regression("y ~ x", {"y": counts, "x": unit * X}, family="poisson")
        .prior.scales.loc["Intercept", "sqrt(theta)"]
        for unit in (1.0, 1e15)
    ]  # fmt: skip
    assert drift[1] == pytest.approx(drift[0], rel=1e-6)


@pytest.mark.long
def test_errors_without_any_persistence_are_not_blamed():
    """Unemployment's leap in April 2020 is an outlier of the earlier series' shocks, and not of its own."""
    data = tz.datasets.read_fred(shared("data/fred_md_2026-02.csv"))
    model = tz.models.var(data[["INDPRO", "PAYEMS", "UNRATE", "CPIAUCSL", "FEDFUNDS"]], 2)
    table = tz.check(model, fit(model, 60, tune=60, thin=3)).xs("persistent errors", level="check")
    assert table.loc["UNRATE", "passed"] and table.loc["UNRATE", "figure"] < 1.5
