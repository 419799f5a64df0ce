"""Files that earlier versions wrote must open. Add new ones to tests/stored; never replace these."""

import shutil

import arviz as az
import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import ROOT, score
from tvpzoo.analysis import segment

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
    monkeypatch.setattr(segment, "_score", None)  # so nothing can be computed
    assert score(model(), 2, cache=tmp_path / "cache").elpd_i.size == 2
