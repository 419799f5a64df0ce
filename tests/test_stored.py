"""Files that earlier versions wrote must open. Add new ones to tests/stored; never replace these."""

import json
import shutil

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import tvpzoo as tz
from tests.helpers import ROOT, Z, score
from tests.stored import cases_e946450 as second
from tests.stored import cases_saved
from tests.stored.cases import CASES, DATA, second_backtest
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.result import recorded_options
from tvpzoo.sequential import segment

STORED = ROOT / "tests" / "stored"


def model():
    data = pd.DataFrame(
        {"y": [1.0, 0.5, 2.25, 1.5, 3.0, 2.5, 4.0, 3.25], "x": [0.5, -1, 1, 0, 2, 0.25, 1.5, -0.5]}
    )
    return tz.models.triple_gamma(
        "y ~ lag(x, 1)", data.set_axis(pd.period_range("2000", periods=8, freq="Q")), sv=True
    )


@pytest.mark.parametrize("name", ["fit_v1_arviz0.nc", "fit_v1_arviz1.nc"])
def test_a_saved_fit_opens_whole(name):
    idata, rebuilt = az.from_netcdf(STORED / name), model()
    assert set(idata.posterior.data_vars) == {variable.name for variable in rebuilt.unobserved_RVs}
    assert idata.posterior["beta_t"].shape == (2, 5, 7, 2)
    assert tz.forecast(rebuilt, idata, 1)["time"].values[0] == np.datetime64("2002-01-01")
    assert np.isfinite(tz.log_likelihood(rebuilt, idata)["y"]).all()
    np.testing.assert_allclose(tz.classify(rebuilt, idata).sum(axis=1), 1)


def test_a_later_format_is_refused():
    idata = az.from_netcdf(STORED / "fit_v1_arviz1.nc")
    idata.posterior.attrs["tvpzoo_format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        tz.classify(model(), idata)


def test_a_saved_cache_is_used(tmp_path, monkeypatch):
    shutil.copytree(STORED / "cache_v1", tmp_path / "cache")
    monkeypatch.setattr(segment.Walk, "visit", None)  # so nothing can be computed
    assert score(model(), 2, cache=tmp_path / "cache").elpd_i.size == 2


@pytest.mark.filterwarnings("ignore:.*rest on a few")
def test_a_saved_backtests_cache_is_used(tmp_path, monkeypatch):
    shutil.copytree(STORED / "cache_v2", tmp_path / "cache")
    monkeypatch.setattr(segment.Walk, "visit", None)
    found = second_backtest(tmp_path / "cache")
    stored = xr.load_dataset(STORED / "backtest_v2.nc")
    exact = ["log_score", "mcse", "total_mcse", "observed"]
    xr.testing.assert_allclose(found[exact].sel(horizon=1), stored[exact].sel(horizon=1))
    # The rest is simulated from the cached draws, four futures for each of 20.
    assert set(found) == set(stored) and found.sizes == stored.sizes
    gap = abs(found[["log_score", "mean"]] - stored[["log_score", "mean"]])
    assert (gap["log_score"] <= Z * np.hypot(found["mcse"], stored["mcse"])).all()
    sd = np.ptp(stored["quantiles"].sel(quantile=[0.05, 0.95]).values, axis=-1) / 3.29
    assert (gap["mean"] < Z * sd * np.sqrt(2 / 80)).all()


@pytest.mark.filterwarnings("ignore:Up to")
@pytest.mark.parametrize("prior", [{}, {"prior": "triple_gamma"}])
@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_the_first_releases_default_var_gives_the_answers_that_it_gave(form, prior):
    var = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]][:12], 1, form=form, **prior)
    idata, stored = az.from_netcdf(STORED / f"var_{form}_v1.nc"), STORED / "var_v1_answers.npz"
    answers = {
        "forecast": tz.forecast(var, idata, 3, random_seed=1)["y"],
        "irf": tz.irf(var, idata, 3),
        "covariance": tz.covariance(var, idata),
        "classify": tz.classify(var, idata),
        "threshold": tz.classify(var, idata, method="threshold"),
        "log_likelihood": tz.log_likelihood(var, idata, extend_inferencedata=False)["y"],
    }
    with np.load(stored) as expected:
        for name, values in answers.items():
            np.testing.assert_allclose(values, expected[f"{form}_{name}"], rtol=1e-9, err_msg=name)


def test_that_fit_is_still_refused_beside_other_data_or_a_named_scaling():
    data, idata = tz.datasets.us_macro()[["inf", "treas"]][:12], STORED / "var_reduced_v1.nc"
    for var in (
        tz.models.var(2 * data, 1),
        tz.models.var(data, 1, prior="triple_gamma", autoscale=True),
    ):
        with pytest.raises(ValueError, match="belongs to another model"):
            tz.classify(var, az.from_netcdf(idata))


@pytest.mark.filterwarnings("ignore:.*rest on a few")
@pytest.mark.parametrize("name", CASES)
def test_the_first_releases_scores_are_reused_where_they_are_right(name, tmp_path):
    shutil.copytree(STORED / "cache_v1", tmp_path / "cache")
    stored = json.loads((STORED / "cache_v1_scores.json").read_text())[name]
    build, right = CASES[name]
    if "user" in name and not pm.__version__.startswith("6.5."):
        pytest.skip("their keys hold the text of PyMC 6.5's graph")
    found = score(build(), 3, cache=tmp_path / "cache").elpd_i.values
    assert (found == stored).tolist() == right


def test_a_fit_from_before_its_dates_were_understood_still_serves():
    rebuilt = tz.models.ridge("y ~ x", DATA[:8].assign(yyyymm=200101 + np.arange(8)))
    ahead = tz.forecast(
        rebuilt, az.from_netcdf(STORED / "fit_v1_unread_dates.nc"), 1, new_data={"x": 1}
    )
    assert ahead["time"].values[0] == np.datetime64("2001-09-01")


SECOND = STORED / "e946450"
ANSWERS = json.loads((SECOND / "answers.json").read_text())


@pytest.mark.filterwarnings("ignore:.*century")
@pytest.mark.parametrize("name", second.FITS)
def test_a_fit_of_data_that_were_misread_keeps_its_answers_and_says_so(name):
    build, fault = second.FITS[name]
    rebuilt = cloudpickle.loads(cloudpickle.dumps(build()))
    with pytest.warns(UserWarning, match=f"earlier release.*{fault}"):
        found = tz.log_likelihood(rebuilt, az.from_netcdf(SECOND / f"{name}.nc"))["y"]
    np.testing.assert_allclose(found.values.sum(axis=-1).ravel(), ANSWERS[name], rtol=1e-9)


@pytest.mark.parametrize("name", second.DEFAULTS)
def test_a_fit_with_the_second_releases_default_gives_the_answers_that_it_gave(name):
    expected = json.loads((SECOND / "default_answers.json").read_text())[name]
    found = second.answers(second.DEFAULTS[name](), az.from_netcdf(SECOND / f"{name}.nc"))
    for kind, values in found.items():
        np.testing.assert_allclose(values, expected[kind], rtol=1e-9, err_msg=kind)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", second.SCORED)
def test_the_second_releases_cache_is_used_unless_its_entry_may_have_collided(name, tmp_path):
    shutil.copytree(SECOND / "cache", tmp_path / "cache")
    before = set((tmp_path / "cache").glob("*.json"))
    build, may_have_collided = second.SCORED[name]
    found = second.backtest(build(), tmp_path / "cache")["log_score"].item()
    assert (set((tmp_path / "cache").glob("*.json")) > before) == may_have_collided
    assert may_have_collided or found == ANSWERS[name]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_entries_serve_neither_todays_default_nor_a_trend_nor_series_with_other_names(tmp_path):
    shutil.copytree(SECOND / "cache", tmp_path / "cache")
    swapped = second.table(24)[["y", "x"]].set_axis(["x", "y"], axis=1)
    for other in (
        tz.models.regression("y ~ trend() + season(4)", second.table(24)),
        tz.models.ridge("y ~ trend()", second.table(24)),
        tz.models.var(swapped, 1, prior="ridge", sv=False),
    ):
        assert second.backtest(other, tmp_path / "cache").equals(second.backtest(other, None))


@pytest.mark.filterwarnings("ignore:With 1 dates")
def test_a_saved_backtest_keeps_a_baseline_that_is_named_by_a_number():
    table = tz.backtest_table(xr.load_dataset(SECOND / "backtest.nc"))
    assert table["gain"][1, "0.5"] == 0.0 != table["gain"][1, "0.1"]


@pytest.mark.filterwarnings("ignore:.*rest on a few")
def test_a_cache_of_format_3_is_used(tmp_path, monkeypatch):
    shutil.copytree(STORED / "cache_v3", tmp_path / "cache")
    monkeypatch.setattr(segment.Walk, "visit", None)
    found = second.backtest(second.SCORED["season"][0](), tmp_path / "cache")
    assert found["log_score"].item() == -1.361875810401663


@pytest.mark.parametrize("name", cases_saved.MODELS)
def test_a_saved_model_of_format_1_has_the_density_that_it_had(name):
    model, idata = tz.load(STORED / "saved_v1" / f"{name}.nc")
    expected = json.loads((STORED / "saved_v1" / "answers.json").read_text())[name]
    assert cases_saved.log_densities(model, idata) == pytest.approx(expected, rel=1e-7, abs=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*second.FITS, "default", "default_var", "first default"])
@pytest.mark.long(pymc5=True)
def test_an_earlier_releases_fit_can_be_saved_with_its_model(name, tmp_path):
    if name in second.FITS:
        built, idata = second.FITS[name][0](), az.from_netcdf(SECOND / f"{name}.nc")
    elif name in second.DEFAULTS:
        built, idata = second.DEFAULTS[name](), az.from_netcdf(SECOND / f"{name}.nc")
    else:
        built = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]][:12], 1)
        idata = az.from_netcdf(STORED / "var_reduced_v1.nc")
    tz.save(tmp_path / "m.nc", built, idata)
    found = tz.log_likelihood(*tz.load(tmp_path / "m.nc"))["y"]
    np.testing.assert_allclose(found, tz.log_likelihood(built, idata)["y"], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*second.FITS, *second.DEFAULTS])
@pytest.mark.long
def test_an_earlier_releases_fit_is_updated_with_its_prior_and_todays_reading(name):
    built = second.FITS[name][0]() if name in second.FITS else second.DEFAULTS[name]()
    old, structure = az.from_netcdf(SECOND / f"{name}.nc"), structure_of(built)
    options = {"draws": 5, "tune": 5, "thin": 1, "cores": 1, "progressbar": False}
    longer, _ = tz.update(built, old, structure.specification.table, **options)
    assert structure_of(longer).outcomes().equals(structure.outcomes())
    if name in second.DEFAULTS:
        assert structure_of(longer).signature["prior"] == recorded_options(old.posterior)["prior"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_the_second_release_stored_with_its_default_thin_still_serves(tmp_path, monkeypatch):
    shutil.copytree(SECOND / "default_effort", tmp_path / "cache")
    monkeypatch.setattr(segment.Walk, "visit", None)
    built, found = second.with_the_default_effort(tmp_path / "cache")
    assert found.elpd == -1.465897097246374
    old = az.from_netcdf(SECOND / "default_effort.nc")
    _, new = tz.update(built, old, second.table(25), cores=1, progressbar=False)
    assert (new.posterior.attrs["thin"], new.posterior.attrs["tuning_steps"]) == (10, 200)
