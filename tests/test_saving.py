"""Saving and loading: the same model comes back, no code is run from the file, and bad files are named."""

import dataclasses
import datetime
import decimal
import functools
import json
import os
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import tvpzoo as tz
from tests.helpers import GammaFamily, StudentPrior, fit, small_data
from tests.operations import MACRO, durations, long_table
from tests.small_models import PRIORS
from tvpzoo._compat import groups_of
from tvpzoo.models import scaling
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import default
from tvpzoo.storage.file import read_file, write_file
from tvpzoo.storage.tables import Arrays

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = small_data(16).assign(n=np.arange(16) % 5 + 1.0, kind=list("abca") * 4)
regression = tz.models.regression


def assert_round_trip(model, path, using=None, ahead=None):
    idata = fit(model, 3, tune=3)
    tz.save(path, model, idata)
    again, loaded = tz.load(path, using=using)
    assert groups_of(loaded).keys() == groups_of(idata).keys()
    for name, group in groups_of(idata).items():
        xr.testing.assert_identical(groups_of(loaded)[name], group)
    assert structure_of(again).signature == structure_of(model).signature
    xr.testing.assert_equal(
        groups_of(fit(again, 3, tune=3))["posterior"], groups_of(idata)["posterior"]
    )
    if ahead is not None:
        forecasts = [
            tz.forecast(*each, 2, new_data=ahead or None, random_seed=1)
            for each in ((model, idata), (again, loaded))
        ]
        xr.testing.assert_identical(*forecasts)


MODELS = {
    **{
        name: lambda p=prior: regression("y ~ lag(y, 1)", DATA, prior=p)
        for name, prior in PRIORS.items()
    },
    "known": lambda: regression("y ~ lag(y, 1)", DATA, prior=tz.priors.Known([0.1, 0.01]), sv=True),
    "default": lambda: regression(
        "y ~ trend() + season(4)", DATA, static={"trend()"}, beta_prior={"Intercept": (1, 2)}
    ),
    "student": lambda: regression(
        "y ~ 1",
        DATA,
        family=tz.families.StudentT(nu=4),
        sv=tz.families.StochasticVolatility(phi=0.9),
    ),
    "transforms": lambda: regression(
        "log(n) ~ np.log1p(lag(x, 2)**2) + lag(x, 2).rolling(2).mean()", DATA
    ),
    "labels": lambda: regression(
        "up ~ 1", DATA.assign(up=np.where(DATA["y"] > 1, "yes", "no")), family="logit"
    ),
    "trials": lambda: regression("n ~ 1", DATA, family=tz.families.Logit(trials=6)),
    "panel": lambda: regression(
        "y ~ lag(y, 1)", long_table().set_index(["firm", "year"]), group="firm", group_effects=True
    ),
    "var": lambda: tz.models.var(
        MACRO,
        2,
        exog="season(4)",
        own_lag_mean={"unemp": 1},
        static={"inf": ["Intercept"]},
        family="student_t",
    ),
    "array": lambda: tz.models.cholesky_sv(MACRO.to_numpy()),
    "factors": lambda: tz.models.factor_sv(MACRO),
}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.long(pymc5=True)] * (k in PRIORS)) for k in MODELS]
)
def test_a_loaded_model_samples_and_forecasts_as_it_did(name, tmp_path):
    assert_round_trip(MODELS[name](), tmp_path / "m.nc", ahead={})


@pytest.mark.parametrize(
    "build",
    [
        lambda: regression(DATA["y"].to_numpy(), DATA[["x"]].to_numpy()),
        lambda: regression("y ~ .", DATA.reset_index()),
        lambda: regression("y ~ C(kind, Sum) + bs(x, df=3)", DATA.astype({"kind": "category"})),
        lambda: regression("n ~ x", DATA, family=tz.families.Poisson(exposure=DATA["n"][::-1] + 1)),
        lambda: regression(
            "y ~ x", pl.from_pandas(DATA.reset_index()).with_columns(pl.col("index").dt.date())
        ),
        lambda: regression("y ~ x", DATA[["y", "x"]].rename_axis("time").to_xarray()),
        lambda: tz.models.var(MACRO[["inf", "treas"]], 1, exog=MACRO[["unemp"]]),
        lambda: tz.models.survival("days ~ x", durations(), event="died"),
        lambda: tz.models.survival(
            "days ~ x", durations().assign(days=lambda d: d["days"] // 60 + 1), event=None
        ),
        lambda: tz.models.survival(
            "days ~ x",
            durations().assign(days=lambda d: d["days"] // 30 + 1),
            event=None,
            grouped=True,
        ),
    ],
)
@pytest.mark.long(pymc5=True)
def test_data_in_every_form_are_saved(build, tmp_path):
    assert_round_trip(build(), tmp_path / "m.nc")


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2001-01", periods=16, freq="M"),
        pd.date_range("2021-03-27 20:00", periods=16, freq="h", tz="Europe/Vienna"),
        pd.date_range("2021-03-27", periods=16, freq="B").strftime("%d/%m/%Y"),
        pd.date_range("1500-01-01", periods=16, freq="YS", unit="s"),
        [f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(16)],
        np.arange(1990, 2006),
    ],
    ids=["periods", "a change of clocks", "text", "long ago", "quarters", "years"],
)
def test_dates_come_back_as_they_were_read(dates, tmp_path):
    model = regression("y ~ lag(y, 1)", DATA.reset_index(drop=True).assign(date=dates)[::-1])
    assert_round_trip(model, tmp_path / "m.nc", ahead={})


ENTRIES = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.dates(), st.times(),
    st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2200, 1, 1)),
    st.just(decimal.Decimal("1.10")), st.just(pd.NA), st.just(pd.NaT), st.just(pd.Period("2001Q2")),
)  # fmt: skip


@given(
    st.lists(ENTRIES, min_size=3, max_size=3),
    st.floats(),
    st.sampled_from(["float32", "float16", "Float64"]),
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_any_table_comes_back(entries, number, dtype):
    columns = {
        "objects": pd.Series(entries, dtype=object),
        "numbers": pd.Series([number, 0.0, np.nan]).astype(dtype),
        "nullable": pd.array([1, None, 3], "Int64"),
        "truth": [True, False, True],
        "levels": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
        "bins": pd.cut([1.0, 2.0, 3.0], 2),
        "times": pd.to_datetime(["2001-01-01", None, "2001-01-03"]).tz_localize("Europe/London"),
    }
    table = pd.DataFrame(columns).set_axis(
        pd.MultiIndex.from_arrays([[1, 1, 2], pd.period_range("2000", periods=3, freq="Q")])
    )
    writer = Arrays()
    stored = json.loads(json.dumps(writer.write_table(table)))
    found = Arrays(writer.arrays).read_table(stored)
    pd.testing.assert_frame_equal(found.drop(columns="times"), table.drop(columns="times"))
    assert list(map(str, found["times"])) == list(map(str, table["times"]))


@functools.cache
def simple():
    model = regression("y ~ lag(y, 1) + x", DATA.assign(secret=object()), sv=True)
    return model, fit(model, 5)


@pytest.fixture(scope="module")
def saved_bytes(tmp_path_factory):
    file = tmp_path_factory.mktemp("saved") / "m.nc"
    tz.save(file, *simple())
    return file.read_bytes()


@pytest.fixture
def path(tmp_path, saved_bytes):
    (tmp_path / "m.nc").write_bytes(saved_bytes)
    return tmp_path / "m.nc"


def test_arviz_opens_the_file_which_has_no_unused_column(path):
    np.testing.assert_array_equal(
        az.from_netcdf(path).posterior["beta_t"], simple()[1].posterior["beta_t"]
    )
    assert [name for name, _ in read_file(path).specification["table"]["columns"]] == ["y", "x"]


@pytest.mark.long(pymc5=True)
def test_another_process_forecasts_with_neither_the_script_nor_the_data(path):
    code = "import sys, tvpzoo as tz; saved = tz.load(sys.argv[1]);"
    code += "print(float(tz.forecast(*saved, 2, new_data={'x': 1}, random_seed=1).y.sum()))"
    printed = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True, check=True
    )
    assert float(printed.stdout) == float(
        tz.forecast(*simple(), 2, new_data={"x": 1}, random_seed=1).y.sum()
    )


@pytest.mark.parametrize("name", ["default", "var", "panel"])
@pytest.mark.long(pymc5=True)
def test_later_defaults_do_not_alter_a_saved_model(name, tmp_path, monkeypatch):
    model = MODELS[name]()
    idata = fit(model, 3)
    tz.save(tmp_path / "m.nc", model, idata)
    for each in ("REGRESSION", "VAR"):
        monkeypatch.setattr(default, each, dataclasses.replace(default.VAR, tau=5.0))
    monkeypatch.setattr(scaling, "_noise_scale", lambda errors, y: 77.0)
    again, _ = tz.load(tmp_path / "m.nc")
    assert str(again.prior) == str(model.prior) != str(MODELS[name]().prior)
    point = model.initial_point(0)
    logp = [each.compile_logp(sum=False, mode="FAST_COMPILE")(point) for each in (model, again)]
    for ours, theirs in zip(*logp, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_changing_the_table_later_does_not_alter_what_is_saved(tmp_path):
    data, held = DATA.copy(), ["x"]
    model = regression("y ~ x", data, static=held)
    data.loc[:, "x"] = 0.0
    held.clear()
    assert_round_trip(model, tmp_path / "m.nc")


def test_a_loaded_fit_can_be_extended_and_saved_over_its_file(path):
    model, idata = tz.load(path)
    tz.log_likelihood(model, idata)
    tz.save(path, model, idata)
    assert "log_likelihood" in groups_of(tz.load(path)[1])


def test_a_failed_save_leaves_the_earlier_file_whole(path, monkeypatch):
    before = path.read_bytes()

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        tz.save(path, simple()[0], fit(simple()[0], 2))
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def squash(x):
    return np.tanh(x)


class Tight(StudentPrior):
    def __init__(self, level):
        self.level = level


def test_the_users_own_code_is_supplied_by_name(tmp_path):
    k, log = 2, np.log  # noqa: F841
    formula = "n ~ squash(x) + special.erf(lag(x, k)) + log(lag(n, 1))"
    model = regression(formula, DATA, prior=Tight(0.5), family=GammaFamily())
    using = {
        "squash": squash,
        "special.erf": special.erf,
        "Tight": Tight,
        "GammaFamily": GammaFamily(),
    }
    assert_round_trip(model, tmp_path / "m.nc", using)
    for name in using:
        with pytest.raises(ValueError, match=f"uses '{name}'.*using="):
            tz.load(tmp_path / "m.nc", {key: v for key, v in using.items() if key != name})
    for wrong, message in [
        ({"squash": np.sin}, "data for X differ"),
        ({"Tight": Tight(0.9)}, "level is 0.5 in the fit"),
        ({"Tight": print}, "must be your prior or family"),
    ]:
        with pytest.raises(ValueError, match=message):
            tz.load(tmp_path / "m.nc", using | wrong)


@pytest.mark.parametrize(
    "term",
    [
        "open('MARK', 'w')",
        "I(x + 0 * len(open('MARK', 'w').name))",
        "{__import__('os').mkdir('MARK')}",
        "lag(x, open('MARK', 'w').write('a'))",
        "season(open('MARK', 'w').write('abcd'))",
        "bs(x, df=''.join.__self__.__class__)",
        "x.to_csv('MARK')",
        "x.agg('to_csv', 0, 'MARK')",
        "np.save('MARK', x)",
        "np.log.at(x, 0)",
        "I(x.values.tofile('MARK'))",
        "I([x.to_csv('MARK') for _ in (1,)])",
        'I(f\'{open("MARK", "w")}\')',
        "I((lambda: x.to_csv('MARK'))())",
        "Q('x')",
    ],
)
@pytest.mark.parametrize("side", ["y ~ {}", "{} ~ x"])
def test_a_stored_formula_can_call_nothing_else(term, side, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    contents = read_file(path)
    contents.specification["options"]["formula"] = {"value": side.format(term)}
    write_file(path, contents)
    with pytest.raises(
        ValueError, match=r"stored formula may not|data has no column|not a function"
    ):
        tz.load(path)
    assert list(path.parent.iterdir()) == [path]


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    model = regression("y ~ x.apply('abs')", DATA)
    with pytest.raises(ValueError, match=r"uses 'x\.apply'.*function of your own"):
        tz.save(tmp_path / "m.nc", model, fit(model, 2))
    with regression("y ~ x", DATA) as model:
        pm.Deterministic("twice", 2 * model["beta"], dims="coef")
    with pytest.raises(ValueError, match="'twice' was added"):
        tz.save(tmp_path / "m.nc", model, fit(model, 2))
    with pytest.raises(ValueError, match="belongs to another model"):
        tz.save(tmp_path / "m.nc", regression("y ~ 1", DATA), simple()[1])
    with pytest.raises(TypeError, match="path comes first"):
        tz.save(*simple(), tmp_path / "m.nc")
    with pytest.raises(ValueError, match="folder that exists"):
        tz.save(tmp_path / "no" / "m.nc", *simple())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("share", [0.0, 1e-5, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_named(path, share):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=r"m.nc is truncated or damaged"):
        tz.load(path)


@pytest.mark.parametrize("inside", ["draws", "model"])
def test_a_changed_byte_is_noticed(path, inside):
    whole = path.read_bytes()
    found = (
        b"lag(y, 1) + x"
        if inside == "model"
        else simple()[1].posterior["beta"].values.ravel()[:2].tobytes()
    )
    path.write_bytes(whole.replace(found, found[:-1] + bytes([found[-1] ^ 1])))
    assert path.read_bytes() != whole
    with pytest.raises(ValueError, match="truncated or damaged"):
        tz.load(path)


def test_other_files_and_later_formats_are_named(path):
    with h5py.File(path, "r+") as file:
        file.attrs["tvpzoo_file_format"] = 2
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        tz.load(path)
    path.unlink()
    simple()[1].to_netcdf(str(path))
    with pytest.raises(ValueError, match=r"not a file of tz.save.*az.from_netcdf"):
        tz.load(path)
    DATA.to_csv(path)
    with pytest.raises(ValueError, match=r"not a file of tz.save"):
        tz.load(path)
    with pytest.raises(FileNotFoundError):
        tz.load(path.with_name("absent.nc"))


def test_attributes_are_kept_or_named(path):
    model, idata = tz.load(path)
    idata.attrs["who"] = "me"
    tz.save(path, model, idata)
    assert tz.load(path)[1].attrs == {"who": "me"}
    idata.posterior.attrs["checked"] = True
    with pytest.raises(TypeError, match="'checked' of the fit's group 'posterior'"):
        tz.save(path, model, idata)
