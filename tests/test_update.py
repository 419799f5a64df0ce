"""`tz.update`: the posterior that it gives, when it runs new chains, and the tables that it takes."""

import copy
import functools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tvpzoo as tz
from tests import references
from tests.helpers import (
    StudentPrior,
    Z,
    dense_covariance,
    dense_log_density,
    distance,
    fit,
    mean_and_error,
    small_data,
    weighted_mean_and_error,
)
from tests.operations import LONGER, RAGGED, YEARLY, durations, long_table, own_model
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.data.longer import longer_table
from tvpzoo.models.rebuild import Factory
from tvpzoo.models.restore import restore
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sequential.predictive import new_predictive

regression = tz.models.regression
QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 2}


def update(model, idata, data, **options):
    return tz.update(model, idata, data, **QUIET | options)


def reweighted(idata):
    """The share of the chains. By chance, a short one's weights may fail for any row."""
    marks = [v for name, v in idata.sample_stats.data_vars.items() if name.endswith("reweighted")]
    return float(np.mean(marks))


def calm(T, seed=0):
    """Errors of one size, so that no row is a surprise."""
    rng = np.random.default_rng(seed)
    x, noise, other = rng.uniform(-1.5, 1.5, (3, T))
    table = {"y": 1.0 + 0.5 * x + noise, "x": x, "z": other + 0.4 * noise}
    return pd.DataFrame(table, pd.date_range("2000", periods=T, freq="QS"))


# The posterior


def check_against_importance_sampling(prior="ridge"):
    """Four rows, each an update of its own, against prior draws under the dense Gaussian likelihood."""
    data = small_data(12)
    data.iloc[8:, 0] = data["y"].iloc[7] + 0.6 * data["x"].iloc[8:] + [0.9, -0.3, 1.0, 0.1]
    model = regression("y ~ x", data[:8], prior=references.CASES[prior][0])
    idata = fit(model, 1000, tune=100, thin=4, chains=3)
    for row in range(8, 12):
        model, idata = update(model, idata, data[row : row + 1], random_seed=row)
        assert reweighted(idata) > 0.0
    X, y = np.column_stack([np.ones(12), data["x"]]), data["y"].to_numpy()
    v, theta, sigma2, _ = references.prior_draws(prior, X)
    log_weights, _ = references.log_weights(y, X, v, theta, sigma2)
    solved = np.linalg.solve(dense_covariance(X, v, theta, sigma2[:, None] * np.ones(12)), y)
    last = v * (solved @ X) + theta * (solved @ (X * (np.arange(12) + 2.0)[:, None]))
    exact = weighted_mean_and_error(
        np.column_stack([np.log(sigma2), theta**0.5, last]), log_weights
    )
    p = idata.posterior
    ours = [np.log(p["sigma2"].values[..., None]), p["theta"] ** 0.5, p["beta_t"][:, :, -1]]
    gap = distance(mean_and_error(np.concatenate(ours, axis=2)), exact)
    assert gap < Z, f"the update is {gap:.1f} standard errors off"


def test_updates_reach_the_posterior_of_importance_sampling():
    check_against_importance_sampling()


def check_the_evidence():
    """With the last row too, it is the dense Gaussian likelihood, up to a constant."""
    data = small_data(9)
    model = regression("y ~ x", data, prior="horseshoe")
    draws = Posterior(model, fit(model, 4), structure_of(model))
    (part,) = build_parts(model)
    ours = np.array(
        [*map(new_predictive(part, np.random.default_rng(0)).add, restore(model, draws))]
    )
    X, noise = np.column_stack([np.ones(9), data["x"]]), draws["sigma2"][:, None] * np.ones(9)
    covariance = dense_covariance(X, np.exp(draws["beta_log_variance"]), draws["theta"], noise)
    gap = np.ptp(ours - dense_log_density(data["y"].to_numpy(), covariance))
    assert gap < 1e-7, f"the evidence is {gap:.1g} off"


def check_the_last_row_of_a_var():
    """The evidence and the redrawn paths are the same as if a hidden row came after the last."""
    model = tz.models.var(calm(12)[["y", "z"]], 1, prior="ridge")
    (part,) = build_parts(model)
    rng = np.random.default_rng(0)
    points = list(restore(model, Posterior(model, fit(model, 3), structure_of(model))))
    shorter = [
        {k: v[:-1] if v.shape[:1] == (11,) else v for k, v in each.items()} for each in points
    ]
    found = []
    for cut, some in (
        (lambda rows: rows.through(9), shorter),
        (lambda rows: rows.before(10), points),
    ):
        part.use([*map(cut, part.rows)])
        predictive, point, paths = new_predictive(part, rng), dict(some[0]), []
        for _ in range(300):
            predictive.redraw(point)
            paths.append([each.paths(point)[9] for each in part.blocks[0].means])
        found.append((np.array([*map(predictive.add, some)]), mean_and_error([paths])))
    (ours, drawn), (hidden, expected) = found
    assert np.ptp(ours - hidden) < 1e-7, "the evidence is off"
    assert distance(drawn, expected) < Z, "the paths are off"


def check_a_change_of_scales(family="gaussian"):
    """The old fit has scales that are far from those of the longer table."""
    data = COUNTS[:12]
    model = regression("y ~ x", data[:-1], family=family)
    factory = Factory.of(model, structure_of(model))
    (old,) = structure_of(model).scales
    other = [replace(old, beta=1.2 * old.beta, drift=1.3 * old.drift, noise=1.4 * old.noise)]
    model = factory.build(data[:-1], None, choice=factory.options["choice"]._replace(scales=other))
    _, idata = update(model, fit(model, 2000, tune=100, thin=4, chains=4), data)
    assert reweighted(idata) > 0.0
    fresh = fit(regression("y ~ x", data, family=family), 4000, tune=100, thin=4, random_seed=7)
    gap = distance(summaries(idata), summaries(fresh))
    assert gap < Z, f"the update is {gap:.1f} standard errors off"


def test_the_evidence_has_the_last_row_too():
    check_the_evidence()
    check_the_last_row_of_a_var()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_weights_take_a_fit_to_the_scales_of_the_longer_table(family):
    check_a_change_of_scales(family)


COUNTS = calm(44).assign(y=lambda table: np.round(2.0 * table["y"] + 4.0).clip(0))
WITH_A_GAP = calm(44).mask(np.arange(132).reshape(44, 3) == 30)
REWEIGHTED = {
    "the default": (functools.partial(regression, "y ~ x + lag(y)"), calm(44)),
    "SV and a season": (
        functools.partial(regression, "y ~ trend() + season(4)", sv=True),
        calm(44),
    ),
    "ar": (functools.partial(regression, "y ~ x + ar(1)", reverting="x"), calm(44)),
    "a fitted transform": (functools.partial(regression, "y ~ scale(x)"), calm(44)),
    "Student-t": (functools.partial(regression, "y ~ x", family="student_t"), calm(44)),
    "counts": (functools.partial(regression, "y ~ x", family="negative_binomial"), COUNTS),
    "binary": (functools.partial(regression, "I(y > 1) ~ x", family="probit"), calm(44)),
    "spike and slab": (functools.partial(regression, "y ~ x", prior="spike_slab"), calm(44)),
    "dynamic horseshoe": (
        functools.partial(regression, "y ~ x", prior="dynamic_horseshoe"),
        calm(44),
    ),
    "a user's prior": (functools.partial(regression, "y ~ x", prior=StudentPrior()), calm(44)),
    "an earlier gap": (functools.partial(regression, "y ~ lag(y)"), WITH_A_GAP),
    "reduced VAR": (functools.partial(tz.models.var, lags=1), calm(44)[["y", "z"]]),
    "structural VAR": (
        functools.partial(tz.models.var, lags=1, form="structural"),
        calm(44)[["y", "z"]],
    ),
    "Student-t VAR": (
        functools.partial(tz.models.var, lags=1, family="student_t", sv=False),
        calm(44)[["y", "z"]],
    ),
}


def summaries(idata):
    p = idata.posterior
    last = p["beta_t"].isel(time=-1).values
    columns = [last, np.abs(last), p["theta"].values ** 0.25]
    columns += [np.log(p["sigma2"].values)] if "sigma2" in p else []
    columns += [p[name].isel(time=-1).values for name in ("h", "loading_t") if name in p]
    return mean_and_error(np.concatenate([v.reshape(*v.shape[:2], -1) for v in columns], axis=2))


@pytest.mark.long
@pytest.mark.parametrize("name", REWEIGHTED)
def test_reweighted_draws_agree_with_a_fresh_fit(name):
    build, data = REWEIGHTED[name]
    model = build(data[:-3])
    idata = fit(model, 600, tune=100, thin=8, chains=3)
    shares = []
    for row in range(len(data) - 3, len(data)):
        model, idata = update(model, idata, data[row : row + 1], random_seed=row)
        shares.append(reweighted(idata))
    assert np.mean(shares) > 0.6
    fresh = fit(build(data), 600, tune=100, thin=8, chains=3, random_seed=7)
    gap = distance(summaries(idata), summaries(fresh))
    assert gap < Z, f"the update is {gap:.1f} standard errors off"


@pytest.mark.long
def test_twenty_updates_through_a_crisis_agree_with_a_fresh_fit():
    data = tz.datasets.us_macro()["1990":"2009"].copy()
    data.iloc[-14:-11, 0] += [-15.0, 12.0, 5.0]
    build = functools.partial(regression, "inf ~ lag(inf) + unemp", sv=True)
    model, shares = build(data[:-20]), []
    idata = fit(model, 500, tune=100, thin=8)
    for row in range(len(data) - 20, len(data)):
        model, idata = update(model, idata, data[: row + 1], random_seed=row)
        shares.append(reweighted(idata))
    assert shares[6] == 0.0 and np.mean(shares) > 0.3
    fresh = fit(build(data), 1000, tune=100, thin=8, random_seed=7)
    assert distance(summaries(idata), summaries(fresh)) < Z


# When the chains are run anew


@functools.cache
def fitted():
    model = regression("y ~ x", calm(44)[:40])
    return model, fit(model, 100, thin=4)


def test_the_result_is_an_ordinary_fit_of_the_model_that_the_factory_would_build():
    model, idata = fitted()
    before = copy.deepcopy(idata.posterior["beta_t"].values)
    longer, newer = update(model, idata, calm(44)[40:])
    assert reweighted(newer) > 0.0
    fresh = regression("y ~ x", calm(44))
    pd.testing.assert_frame_equal(longer.prior.scales, fresh.prior.scales)
    assert not longer.prior.scales.equals(model.prior.scales)
    assert set(newer.posterior.data_vars) == set(idata.posterior.data_vars)
    assert newer.posterior["beta_t"].shape == (2, 100, 44, 2)
    assert tz.forecast(fresh, newer, 1, new_data={"x": 0.0})["time"] == pd.Timestamp("2011")
    np.testing.assert_array_equal(idata.posterior["beta_t"], before)


def test_the_same_seed_gives_the_same_draws_on_any_cores():
    one, two = (update(*fitted(), calm(44), cores=cores)[1] for cores in (1, 2))
    np.testing.assert_array_equal(one.posterior["beta_t"], two.posterior["beta_t"])


def changed(row, by):
    data = calm(44)[:41].copy()
    data.iloc[row, 0] += by
    return data


@pytest.mark.parametrize(
    ("data", "options"),
    [(changed(40, 30.0), {}), (changed(5, 0.01), {}), (changed(5, np.nan), {}), (calm(44), {"refit": True})],
    ids=["a surprise", "a revision", "a withdrawal", "on request"],
)  # fmt: skip
def test_new_chains_are_those_of_a_fresh_fit(data, options):
    with warnings.catch_warnings(action="ignore"):
        _, idata = update(*fitted(), data, **options)
    assert reweighted(idata) == 0.0
    fresh = fit(regression("y ~ x", data), 100, thin=4, random_seed=2)
    np.testing.assert_array_equal(idata.posterior["beta_t"], fresh.posterior["beta_t"])


def test_the_rows_just_after_a_surprise_get_new_chains_too():
    data = calm(46)
    data.iloc[39, 0] += 12.0
    model = regression("y ~ x", data[:40])
    idata, shares = fit(model, 100, thin=4), []
    for row in range(40, 45):
        model, idata = update(model, idata, data[row : row + 1])
        shares.append(reweighted(idata))
    assert shares[:3] == [0.0, 0.0, 0.0] and shares[3] > 0.0


def test_only_the_surprised_row_of_a_structural_var_runs_anew():
    data = calm(41)[["y", "z"]]
    data.iloc[-1, 1] += 9.0
    model = tz.models.var(data[:-1], 1, form="structural")
    stats = update(model, fit(model, 100, thin=4, chains=4), data)[1].sample_stats
    assert stats["y::reweighted"].any() and not stats["z::reweighted"].any()


def test_a_worn_fit_gets_new_chains():
    model, idata = update(*fitted(), calm(44)[:41])
    worn = idata.isel(draw=np.repeat([0, 50], 50))
    assert reweighted(update(model, worn, calm(44)[:42])[1]) == 0.0


@pytest.mark.parametrize("paths", ["last", "none"])
def test_a_fit_without_its_paths_stays_so(paths):
    model = fitted()[0]
    _, idata = update(model, fit(model, 60, paths=paths), calm(44))
    assert idata.posterior.sizes.get("time", 0) == (paths == "last") and not reweighted(idata)


# Every kind of model

PANEL = long_table(T=16)
EXPOSED = COUNTS.assign(days=np.arange(44) % 3 + 89.0)
BY_YEAR = {"lags": 1, "aggregated": {"unemp": "mean"}}
KINDS = {
    "panel, with a new group": (
        lambda table: regression("y ~ x + lag(y)", table, group="firm", group_effects=True),
        PANEL.query("year < 2013 and firm != 'd'"),
        PANEL.query("year >= 2013"),
    ),
    "survival": (
        lambda table: tz.models.survival("days ~ x", table, event="died", intervals=[40.0, 90.0]),
        durations()[:30],
        durations()[30:].reset_index(drop=True),
    ),
    "factors": (lambda table: tz.models.var(table, 1, factors=1), LONGER[:28], LONGER[28:]),
    "ragged": (lambda table: tz.models.var(table, 1), RAGGED[:28], RAGGED[28:]),
    "aggregated": (lambda table: tz.models.var(table, **BY_YEAR), YEARLY[:26], YEARLY[26:]),
    "exog as a table": (
        lambda table: tz.models.var(table[["inf", "unemp"]], 1, exog=table[["treas"]]),
        LONGER[:28],
        LONGER[28:],
    ),
    "exposure as values": (
        lambda table: regression(
            "y ~ x", table, family=tz.families.Poisson(exposure=table["days"])
        ),
        EXPOSED[:40],
        EXPOSED[40:],
    ),
    "custom": (
        lambda table: tz.models.custom(own_model, table, outcome="inf"),
        LONGER[:28],
        LONGER[28:],
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_new_rows_give_every_kind_the_model_of_the_joined_table(kind):
    build, old, new = KINDS[kind]
    model = build(old)
    longer, idata = update(model, fit(model, 10), new)
    expected = build(pd.concat([old, new], ignore_index=kind == "survival"))
    ours, theirs = (structure_of(each).equations[0].rows for each in (longer, expected))
    for a, b in zip(ours.as_published(), theirs.as_published(), strict=True):
        np.testing.assert_array_equal(a, b)
    assert np.isfinite(tz.summary(longer, idata)["last"]).all()


def test_a_loaded_model_goes_on_and_can_be_saved_again(tmp_path):
    def halved(x):
        return x / 2

    model = regression("y ~ halved(x)", calm(44)[:40].assign(unused=1.0), exclude="2001")
    tz.save(tmp_path / "a.nc", model, fit(model, 60, thin=4))
    longer, idata = update(*tz.load(tmp_path / "a.nc", {"halved": halved}), calm(44)[40:])
    assert reweighted(idata) > 0.0 and structure_of(longer).excluded.sum() == 4
    tz.save(tmp_path / "a.nc", longer, idata)
    assert tz.load(tmp_path / "a.nc", {"halved": halved})[1].posterior.sizes["time"] == 44


def test_a_model_of_arrays_takes_a_pair():
    y, X = calm(44)["y"].to_numpy(), calm(44)[["x", "z"]].to_numpy()
    model = regression(y[:40], X[:40])
    idata = fit(model, 10)
    for pair in ((y, X), (y[40:], X[40:])):
        np.testing.assert_array_equal(update(model, idata, pair)[1].observed_data["y"], y)


# The table


def joined(old, new, formula="y ~ x", **options):
    model = regression(formula, old, **options)
    factory = Factory.of(model, structure_of(model))
    table = longer_table(factory.source, new)
    return table, structure_of(factory.build(table.table, table.time)).design


DATES = calm(30).index
WRITINGS = {
    "timestamps": lambda t: t,
    "quarter ends": lambda t: t.set_axis(t.index + pd.offsets.QuarterEnd(0)),
    "periods": lambda t: t.to_period("Q"),
    "text": lambda t: t.assign(date=t.index.to_period("Q").astype(str)).reset_index(drop=True),
    "days in text": lambda t: t.assign(date=t.index.strftime("%Y-%m-%d")).reset_index(drop=True),
    "in parts": lambda t: t.assign(year=t.index.year, quarter=t.index.quarter).reset_index(
        drop=True
    ),
    "newest first": lambda t: t[::-1],
}


@given(
    st.sampled_from(list(WRITINGS)),
    st.sampled_from(list(WRITINGS)),
    st.sampled_from([0, 10, 19, 20]),
    st.sampled_from([21, 22, 30]),
)
@settings(max_examples=60)
def test_rows_are_matched_by_date_however_the_dates_are_written(first, second, start, stop):
    assume(second != "in parts" or first == second or stop - start > 8)  # else they read as years
    data = calm(30)
    table, design = joined(WRITINGS[first](data[:20]), WRITINGS[second](data[start:stop]))
    np.testing.assert_array_equal(design.y, data["y"][:stop])
    assert design.time.to_period("Q").equals(DATES[:stop].to_period("Q"))
    assert not table.is_revised and not table.is_the_same


UNDATED = calm(30).reset_index(drop=True)


@pytest.mark.parametrize(
    "new",
    [UNDATED, UNDATED[20:], UNDATED[15:], UNDATED[20:].reset_index(drop=True), UNDATED[20:].to_dict("list")],
    ids=["whole", "new", "overlapping", "renumbered", "a dict"],
)  # fmt: skip
def test_rows_without_dates_are_matched_by_their_labels(new):
    np.testing.assert_array_equal(joined(UNDATED[:20], new)[1].y, UNDATED["y"])


@pytest.mark.parametrize("freq", ["YS", "MS", "W", "B", "D", "h"])
def test_one_row_follows_on_in_any_calendar(freq):
    data = calm(30).set_axis(pd.date_range("2001", periods=30, freq=freq))
    for new in (data[29:], data.iloc[29]):
        assert joined(data[:29], new)[1].time.tolist() == data.index.tolist()


def test_among_the_latest_rows_a_blank_keeps_the_old_value_and_a_number_revises_it():
    data = calm(30)
    new = data[18:].copy()
    new.iloc[0, 0] = np.nan
    table, design = joined(data[:20], new)
    assert not table.is_revised and design.y[18] == data["y"].iloc[18]
    new.iloc[1, 0] = 2.5
    table, design = joined(data[:20], new)
    assert table.is_revised and design.y[19] == 2.5


def test_an_outcome_that_was_missing_is_no_revision():
    model = regression("y ~ x", changed(40, np.nan))
    _, idata = update(model, fit(model, 100, thin=4), calm(44)[40:41])
    assert reweighted(idata) > 0.0 and idata.observed_data["y"].size == 41


def test_a_table_without_news_changes_nothing():
    with pytest.warns(UserWarning, match="no new or revised value"):
        assert update(*fitted(), calm(44)[:40])[1] is fitted()[1]


MORE = calm(44)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (MORE[42:], "does not continue.*ends at 2009Q4.*skips 2010Q1.* to 2010Q2"),
        (MORE[:30], "ends at 2007Q2.*does not continue"),
        (
            MORE[40:].set_axis(pd.date_range("2010", periods=4, freq="MS")),
            "several rows for 2010Q1",
        ),
        (MORE[40:].set_axis(pd.date_range("2010", periods=4, freq="YS")), "not the frequency"),
        (MORE[40:].reset_index(drop=True), "data has no dates.*the index"),
        (MORE.drop(columns="x"), "no column 'x', which the model reads"),
        (MORE.rename(columns={"x": "X"}), "no column 'x'.*Did you mean 'X'"),
        (MORE.assign(x=100 * MORE["x"]), "Column 'x' of data is not the model's: 40 of the 40"),
        (MORE.shift(1), "Column 'y' of data is not the model's"),
        (MORE[40:].assign(x="high"), "Column 'x' of data has 'high', and held numbers"),
        (MORE[40:].assign(x=np.nan), "'x' is missing at 2010Q1"),
        (MORE[40:].assign(y=np.inf), "'y'.*2010Q1"),
        (MORE[:0], "data has no rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_table_that_does_not_fit_is_named_and_leaves_the_fit_untouched(data, message):
    model, idata = fitted()
    before = tz.summary(model, idata)
    with pytest.raises(ValueError, match=message):
        update(model, idata, data)
    pd.testing.assert_frame_equal(tz.summary(model, idata), before)


def test_new_rows_in_other_units_get_a_warning():
    with pytest.warns(UserWarning, match="data has 'x' at .* Check its units"):
        joined(MORE[:40], MORE[40:].assign(x=1000.0))


def test_a_new_category_is_named():
    data = MORE.assign(shop=["a", "b"] * 21 + ["c", "a"])
    model = regression("y ~ shop", data[:40])
    with pytest.raises(ValueError, match=r"would add the coefficients 'shop\[T.c\]'"):
        update(model, fit(model, 10), data)


def test_what_the_user_added_to_a_model_is_not_dropped():
    with regression("y ~ x", MORE[:40]) as model:
        pm.Deterministic("twice", 2 * model["beta"])
    with pytest.raises(ValueError, match="'twice' was added to the model"):
        update(model, fit(model, 10), MORE)


def test_outcomes_in_new_data_point_to_update():
    with pytest.warns(UserWarning, match=r"values of 'y' are not used.*tz\.update"):
        tz.forecast(*fitted(), 4, new_data=MORE)
    with warnings.catch_warnings(action="error"):
        tz.forecast(*fitted(), 4, new_data=MORE.assign(y=MORE["y"][:40]))


def test_a_whole_table_keeps_the_order_of_the_series_and_of_the_categories():
    model = tz.models.var(LONGER[:-1], 1)
    longer, _ = update(model, fit(model, 10), LONGER[LONGER.columns[::-1]])
    assert longer.coords["series"] == model.coords["series"]
    state = pd.Categorical.from_codes(1 * (MORE["y"] > 1.5), ["normal", "crisis"])
    data = MORE.assign(y=state)
    with pytest.warns(UserWarning, match="event is y = 'crisis'"):
        design = joined(data[:40], data.astype({"y": str}), family="probit")[1]
    np.testing.assert_array_equal(design.y, state.codes)


def test_a_whole_table_that_withdraws_a_value_says_so():
    with pytest.warns(UserWarning, match="blanks for 'y' where the model had values.*2001Q2"):
        assert np.isnan(joined(MORE[:40], changed(5, np.nan))[1].y[5])


MONTHS = calm(72)[["x"]].set_axis(pd.date_range("2003", periods=72, freq="MS"))
QUARTERS = calm(24)[["y"]].set_axis(pd.date_range("2003", periods=24, freq="QS"))


@pytest.mark.parametrize(
    ("data", "months", "quarters"),
    [
        ([MONTHS, QUARTERS[-8:]], 72, 24),
        ([MONTHS[-3:], QUARTERS], 72, 24),
        ([MONTHS[-3:-2], QUARTERS[:0]], 70, 22),
        (MONTHS[-3:-1], 71, 22),
        ([MONTHS[-3:-2], QUARTERS[-2:-1]], 70, 23),
    ],
)
def test_each_frequency_may_bring_all_its_rows_or_the_latest_or_none(data, months, quarters):
    model = tz.models.var([MONTHS[:-3], QUARTERS[:-2]], 1, aggregated={"y": "mean"})
    factory = Factory.of(model, structure_of(model))
    table = longer_table(factory.source, data)
    frame = structure_of(factory.build(table.table, table.time)).design.frame
    np.testing.assert_array_equal(frame["x"].dropna(), MONTHS["x"][:months])
    np.testing.assert_array_equal(frame["y"].dropna(), QUARTERS["y"][:quarters])


NUMBERED = PANEL.assign(firm=PANEL["firm"].map(ord) + 100)
LAYOUTS = {
    "columns": lambda t: t,
    "years in the index": lambda t: t.set_index("year"),
    "both in the index": lambda t: t.set_index(["firm", "year"]),
    "days in the index": lambda t: t.drop(columns="year").set_axis(
        pd.to_datetime(t["year"], format="%Y").to_numpy()
    ),
    "groups as text": lambda t: t.astype({"firm": str}),
}


@pytest.mark.parametrize("start", [2000, 2013, 2015])
@pytest.mark.parametrize(
    ("first", "second"),
    [*zip(LAYOUTS, LAYOUTS, strict=True), *(("columns", each) for each in list(LAYOUTS)[1:]),
     ("years in the index", "columns"), ("groups as text", "columns")],
)  # fmt: skip
def test_a_panels_rows_are_matched_wherever_its_dates_and_groups_are(first, second, start):
    old, new = NUMBERED[NUMBERED["year"] < 2015], NUMBERED[NUMBERED["year"] >= start]
    table, design = joined(LAYOUTS[first](old), LAYOUTS[second](new), group="firm")
    np.testing.assert_array_equal(
        design.outcomes(), NUMBERED.pivot(index="year", columns="firm")["y"]
    )
    assert not table.is_revised


def test_more_than_a_holiday_between_daily_rows_gets_a_warning():
    data = calm(70).set_axis(pd.bdate_range("2011", periods=70))
    with warnings.catch_warnings(action="error"):
        joined(data[:60], data[62:])
    with pytest.warns(UserWarning, match="begins at 2011-04-04.*taken for a holiday"):
        joined(data[:60], data[65:])


def test_longer_chains_can_be_asked_for():
    _, idata = update(*fitted(), MORE, draws=30, thin=5)
    assert idata.posterior.sizes["draw"] == 30 and idata.posterior.attrs["thin"] == 5
