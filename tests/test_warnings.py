"""Ordinary work is silent, and a warning that does come gives advice that the model can follow."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import fit, score

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MACRO = tz.datasets.us_macro()
LEVELS = MACRO[["gdp", "inf"]].cumsum() / 4


def checked_fit(model, draws):
    """Short chains may be told that they are short, and nothing else."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not converged")
        return fit(model, draws, tune=60, thin=3, compute_convergence_checks=True)


def test_the_work_on_a_regression_is_silent():
    data = MACRO.assign(change=MACRO["treas"].diff())
    model = tz.models.regression(
        "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(change, 1)", data, sv=True
    )
    idata = checked_fit(model, 100)
    assert len(tz.summary(model, idata)) == 4
    tz.check(model, idata)
    ahead = tz.forecast(model, idata, 12, new_data={"unemp": 9.6, "change": 0.0}, random_seed=1)
    tz.plot.forecast(ahead, idata)


@pytest.mark.parametrize(
    "data",
    [MACRO[["inf", "treas"]].assign(change=MACRO["unemp"].diff()), LEVELS],
    ids=["rates", "levels"],
)
def test_the_work_on_a_var_is_silent_though_some_draws_are_explosive(data):
    model = tz.models.var(data, 2)
    idata = fit(model, 100, tune=60, thin=3)
    responses = tz.irf(model, idata, 12, dates=["1975Q1", "1980Q1", "2005Q1"])
    assert responses["explosive"].any()
    tz.fevd(model, idata, 12)
    tz.connectedness(model, idata, dates=data.index[4::20])
    tz.forecast(model, idata, 8, random_seed=1)


def with_root(root, draws, **options):
    """A VAR whose first `draws` of 100 have this root at every date, and whose others have none."""
    model = tz.models.var(MACRO[["inf", "treas"]][:30], 1, sv=False, **options)
    idata = fit(model, 100, chains=1, tune=2, thin=1)
    idata.posterior["beta_t"].values[:] = 0.0
    idata.posterior["beta_t"].values[0, :draws, 0, :, 1] = root
    return model, idata


@pytest.mark.parametrize(
    ("root", "draws", "horizon", "words"),
    [
        (1.5, 5, 20, None),
        (1.002, 90, 20, None),
        (1.05, 20, 12, None),
        (1.05, 20, 16, "20.0% of the draws are explosive.*double"),
        (1.002, 90, 100, "90% make a response grow by a fifth"),
    ],
)
def test_explosive_draws_earn_a_warning_only_where_they_show(root, draws, horizon, words):
    model, idata = with_root(root, draws)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        responses = tz.irf(model, idata, horizon)
    assert responses["explosive"].sum() == draws
    said = pd.Series([str(each.message) for each in caught], dtype=str)
    assert said.empty if words is None else said.str.contains(words).tolist() == [True]


@pytest.mark.parametrize(
    ("options", "offered"),
    [
        ({}, {"static="}),
        ({"static": ["lag(inf, 1)", "lag(treas, 1)"]}, set()),
        ({"prior": "horseshoe"}, {"static=", "default prior"}),
    ],
)
def test_the_remedy_for_explosive_draws_is_not_one_already_taken(options, offered):
    with pytest.warns(UserWarning, match="explosive") as caught:
        tz.irf(*with_root(1.2, 50, **options))
    assert {way for way in ("static=", "default prior") if way in str(caught[0].message)} == offered


def test_a_few_draws_without_a_long_run_are_only_marked():
    assert tz.irf(*with_root(0.999, 5), method="long_run")["replaced"].sum() == 5
    history = tz.historical_decomposition(*with_root(0.999, 2), method="long_run")
    assert (~history["identified"]).any("time").sum() == 2
    with pytest.warns(UserWarning, match="20% of the draws have no long run.*differences"):
        tz.irf(*with_root(0.999, 20), method="long_run")


def test_only_the_rows_that_differencing_leaves_blank_are_dropped_in_silence():
    for blank in (2, 3):
        data = MACRO[["inf", "treas"]].assign(treas=MACRO["treas"][blank:])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            tz.models.regression("inf ~ treas", data)
            tz.models.var(data.assign(unemp=MACRO["unemp"]), 1, exog="treas")
        assert len(caught) == (0 if blank == 2 else 2)


def test_the_remedies_of_the_checks_are_open_to_the_model():
    rng = np.random.default_rng(0)
    y = rng.normal(size=120) * np.where(np.arange(120) < 80, 1.0, 8.0)
    model = tz.models.spike_slab("y ~ 1", {"y": y}, slab="fractional")
    assert "slab='student_t'" in tz.check(model, fit(model)).loc["changing variance", "remedy"]
    model = tz.models.cholesky_sv(MACRO[["unemp", "treas"]], static=True)
    remedy = tz.check(model, fit(model)).loc[("treas", "persistent errors"), "remedy"]
    assert "tz.models.var" in remedy and "exog" not in remedy


def test_lines_of_scores_of_different_outcomes_get_a_warning():
    models = {y: tz.models.ridge(f"{y} ~ 1", MACRO[-20:]) for y in ("unemp", "log(unemp)")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rest on a few")
        scores = {y: score(model, 1) for y, model in models.items()}
    with pytest.warns(UserWarning, match="cannot be compared.*original_units"):
        tz.plot.lpds(scores)


def test_one_runaway_draw_is_only_marked_and_many_get_advice_that_is_still_open():
    model = tz.models.regression("inf ~ lag(inf, 1)", MACRO[:30], static=True)
    idata = fit(model, 250, chains=1, tune=2, thin=1)
    idata.posterior["beta_t"].values[:] = 0.0
    idata.posterior["beta_t"].values[0, :1] = 1e20
    assert tz.forecast(model, idata, 3)["runaway"].sum() == 1
    idata.posterior["beta_t"].values[0, :5] = 1e20
    with pytest.warns(UserWarning, match=r"run away.*risk\. Shorten the horizon\.$"):
        tz.forecast(model, idata, 3)


def test_only_an_event_that_is_not_plainly_a_yes_is_announced():
    def model(other, event):
        data = MACRO.assign(rose=np.where(MACRO["unemp"].diff() > 0, event, other))
        return tz.models.regression("rose ~ gdp", data, family="probit")

    model("No", "Yes")
    with pytest.warns(UserWarning, match="The event is rose = 'up'"):
        model("down", "up")
