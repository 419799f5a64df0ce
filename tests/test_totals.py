"""Which totals az.compare may rank: those of the same outcome, beyond their Monte Carlo error."""

import copy
import pickle
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvpzoo as tz
from tests.helpers import score, small_data
from tvpzoo._compat import make_loo
from tvpzoo.analysis.backtest.compare import verdict
from tvpzoo.analysis.fits.totals import Scored

DATA = small_data(24).assign(y=lambda d: 50.0 * np.exp(0.2 * d["y"]))
Y = DATA[["y"]]


def left_out(outcomes=Y, total=-30.0, mcse=0.01):
    """A leave-one-out result with a given total."""
    uneven = np.sin(total * np.arange(len(outcomes)))
    scores = xr.DataArray(total / len(outcomes) + uneven - uneven.mean(), {"time": outcomes.index})
    return make_loo(
        scores, scored=Scored.of(outcomes, None), pareto_k=0.0 * scores, p=2.0, mcse=mcse, draws=400
    )


def silently(call, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return call(*arguments)


@pytest.fixture(scope="module")
def scores():
    return {y: score(tz.models.ridge(f"{y} ~ 1", DATA), 3) for y in ("y", "log(y)")}


@pytest.mark.parametrize(
    "passed", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_scores_of_y_and_of_its_logarithm_are_refused(scores, passed):
    given = passed(scores)  # a copy of the user's own is no comparison
    with pytest.raises(ValueError, match=r"one scores y and the other log\(y\).*original_units"):
        az.compare(given)


def test_a_score_says_what_it_is_of_and_how_precise(scores):
    text = repr(scores["log(y)"])
    assert "log(y) at 3 dates" in text and f"{scores['log(y)'].mcse:.2f}" in text
    assert "every forecast origin" not in text and text == str(scores["log(y)"])
    assert "Pareto k is above 0.62 at 0 of 24 dates" in str(left_out())


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (np.log(Y).set_axis(["log(y)"], axis=1), "one scores y and the other log"),
        (Y.replace(Y.iloc[5, 0], 1.0), "values of y differ at 2001-04-01"),
        (Y.set_axis(Y.index + pd.DateOffset(years=1)), "their dates differ"),
        (Y[2:], "their dates differ"),
        (DATA, "one scores y and the other y, x"),
    ],
)
def test_dates_left_out_must_have_the_same_outcomes(other, words):
    with pytest.raises(ValueError, match=f"'a' and 'c' cannot be compared.*{words}"):
        az.compare({"a": left_out(), "b": left_out(total=-40.0), "c": left_out(other, -50.0)})


def test_neither_names_nor_the_order_of_series_matter():
    other = DATA[["x", "y"]].set_axis(["u", "v"], axis=1)
    table = silently(az.compare, {"a": left_out(DATA, -40.0), "b": left_out(other)})
    assert list(table.index) == ["b", "a"]


def test_scores_by_other_methods_are_refused(scores):
    further = score(tz.models.ridge("y ~ 1", DATA), 3, horizon=2)
    for other in (further, left_out(Y[-3:])):
        with pytest.raises(ValueError, match=r"Cannot compare LFO|Score both in the same way"):
            az.compare({"a": scores["y"], "b": other})


def test_compare_names_the_neighbours_that_are_tied_once_and_at_the_users_line():
    results = {"far": left_out(total=-20.0), "a": left_out(mcse=0.1), "b": left_out(total=-30.2)}
    with pytest.warns(
        UserWarning, match="of 'a' and 'b' .a gap of 0.2, with a standard error of 0.1"
    ) as seen:
        az.compare(results)
    (ours,) = [each for each in seen if each.category is UserWarning]
    assert ours.filename == __file__ and "far" not in str(ours.message)
    silently(az.compare, results | {"a": left_out(mcse=0.05)})


def test_one_model_under_two_seeds_is_a_tie_and_a_far_worse_one_is_not():
    model = tz.models.ridge("y ~ 1", DATA)
    with pytest.warns(UserWarning, match="within their Monte Carlo error"):
        az.compare({str(seed): score(model, 3, random_seed=seed) for seed in (1, 2)})
    worse = tz.models.ridge("y ~ 1", DATA, family=tz.families.Gaussian(sigma2=1e8))
    with pytest.warns(UserWarning, match=r"those of 'first' and 'twin' \([^)]*\)\.$"):
        score({"first": model, "worse": worse, "twin": model}, 3)


@pytest.mark.filterwarnings("ignore:.*rest on a few draws")
def test_a_backtest_shows_its_verdict_and_its_table_names_a_tie(tmp_path):
    model = tz.models.ridge("y ~ lag(y)", DATA, static=True)
    worse = tz.models.ridge("y ~ 1", DATA, family=tz.families.Gaussian(sigma2=1e8))
    result = tz.backtest(
        {"first": model, "worse": worse, "twin": model}, last=4, add_baselines=False,
        draws=60, tune=30, thin=1, random_seed=1, cores=1, progressbar=False,
    )  # fmt: skip
    assert (
        "tz.backtest_table(result)" in repr(result) and "tz.backtest_table" in result._repr_html_()
    )
    assert "'first' ties 'twin' within Monte Carlo error" in repr(result)
    assert verdict(result.sel(model=["worse", "twin"]))["best_1_ahead"].startswith(
        "'twin' leads 'worse', p = "
    )
    with pytest.warns(UserWarning, match=r"of 'first' and 'twin' \([^)]*\) at the horizon 1\.$"):
        tz.backtest_table(result)
    silently(tz.backtest_table, result.sel(model=["first", "worse"]))
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)

    # A tie with an added baseline is named only if the test of the gain would call it real.
    pair = result.sel(model=["first", "twin"]).assign_coords(model=["first", "constant"])
    silently(tz.backtest_table, pair)
    pair["log_score"][0] += 1e-3 * np.array([1.0, 1.1, 0.9, 1.0])
    with pytest.warns(UserWarning, match="of 'first' and 'constant'"):
        assert tz.backtest_table(pair).loc[(1, "constant"), "p_gain"] < 0.01
