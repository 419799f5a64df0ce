"""Sizes that are refused at once, and the memory that large ones take."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import ROOT, fit, small_data
from tvpzoo import _memory
from tvpzoo._limits import LIMITS
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.reports.one_step import one_step_errors

DATA = small_data(20)
PANEL = pd.concat([DATA.assign(g=g) for g in "ab"])
MANY = pd.DataFrame(
    {"y": np.arange(2e4) % 7, "c": np.arange(20_000), "d": np.arange(20_000) // 100}
)
HUGE = 10**10
regression = tz.models.regression


@pytest.fixture(scope="module")
def fits():
    one, var = regression("y ~ lag(y)", DATA), tz.models.var(DATA, 1)
    return (one, fit(one, 3)), (var, fit(var, 3))


ABSURD = {
    "horizon, forecast": lambda one, var: tz.forecast(*one, HUGE),
    "horizon, past any date": lambda one, var: tz.forecast(*one, 10**5),
    "horizon, VAR": lambda one, var: tz.forecast(*var, HUGE),
    "horizon, irf": lambda one, var: tz.irf(*var, HUGE),
    "horizon, fevd": lambda one, var: tz.fevd(*var, HUGE),
    "horizon, connectedness": lambda one, var: tz.connectedness(*var, HUGE),
    "horizon, bands": lambda one, var: tz.connectedness(*var, 10**6, periods=[6]),
    "horizons": lambda one, var: tz.backtest(one[0], last=2, horizons=[HUGE]),
    "sign_horizons": lambda one, var: tz.irf(*var, signs={"y": "+"}, sign_horizons=HUGE),
    "rotations": lambda one, var: tz.irf(*var, signs={"y": "+"}, rotations=HUGE),
    **{
        f"{name}, {call.__name__}": lambda one, var, name=name, call=call, more=more: call(
            one[0], **{name: HUGE}, **more
        )
        for name in ("draws", "tune", "thin")
        for call, more in ((tz.sample, {}), (tz.lpds, {"last": 2}))
    },
    "thin, together": lambda one, var: tz.sample(one[0], 10**4, thin=10**6),
    "chains": lambda one, var: tz.sample(one[0], chains=HUGE),
    "harmonics": lambda *_: regression("y ~ season(10**7, 10**6)", DATA),
    "lag": lambda *_: regression("y ~ lag(y, 10**9)", DATA),
    "lags use, panel": lambda *_: regression("y ~ lag(y, 90000)", PANEL, group="g"),
    "lags": lambda *_: tz.models.var(DATA, HUGE),
    "series": lambda *_: tz.models.var(np.zeros((3, 3000)), 1, time=False),
    "levels": lambda *_: regression("y ~ C(c)", MANY, time=False),
    "levels, computed": lambda *_: regression("y ~ C(c + 1)", MANY, time=False),
    "levels, crossed": lambda *_: regression(
        "y ~ C(d):C(e)", MANY.assign(e=MANY["c"] % 100), time=False
    ),
    "coefficients": lambda *_: regression(
        "y ~ " + "*".join(f"lag(x, {k})" for k in range(25)), DATA
    ),
    "power": lambda *_: regression("y ~ (x + lag(x))**30", DATA),
    "columns": lambda *_: regression("y ~ bs(x, df=10**6)", DATA),
    "intervals": lambda *_: tz.models.survival("d ~ 1", MANY[100:], event=None, intervals=HUGE),
    "T": lambda *_: tz.simulate(T=HUGE),
    "p": lambda *_: tz.shrinkage.dynamic_count("horseshoe", HUGE),
    "draws, of a prior": lambda *_: tz.shrinkage.profile_draws("horseshoe", 10**4, draws=10**7),
}


@pytest.mark.parametrize("case", ABSURD)
def test_an_absurd_size_is_refused_by_name(case, fits):
    with pytest.raises((ValueError, MemoryError), match=rf"\b{case.partition(',')[0]}\b"):
        ABSURD[case](*fits)


def test_a_size_within_its_limit_is_refused_if_memory_is_short(fits, monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 2 * 10**7)
    for pair in fits:
        with pytest.raises(MemoryError, match="horizon of 900"):
            tz.forecast(pair[0], pair[1].isel(draw=[0] * 500, missing_dims="ignore"), 900)
    with pytest.raises(MemoryError, match="draws=900,000"):
        tz.lpds(fits[0][0], last=1, draws=900_000)


def test_the_manual_states_each_limit():
    rows = re.findall(
        r"^\| (\w+).* \| ([\d,]+) \|$", (ROOT / "docs" / "limits.md").read_text(), re.M
    )
    assert {name: int(value.replace(",", "")) for name, value in rows} == LIMITS


def peak(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.long
def test_a_scenario_takes_memory_in_proportion_to_its_horizon():
    model = tz.models.var(tz.datasets.us_macro()[["inf", "gdp"]], 2, static=True)
    idata = fit(model, 20, paths="last")
    short, long = (
        peak(lambda h=h: tz.forecast(model, idata, h, conditions={"inf": 2.0})) for h in (40, 400)
    )
    assert long < 12 * short


@pytest.mark.long
def test_the_one_step_errors_do_not_hold_every_dates_outcomes():
    model = tz.models.ridge("y ~ 1", {"y": np.sin(np.arange(4000.0))})
    draws = read_fit(model, fit(model, 2, tune=1), "plot.residuals")
    assert peak(lambda: one_step_errors(draws, np.random.default_rng(0))) < 4000 * 2400 * 8


GB = 10**9
CONTAINERS = {
    "version 2": (
        "0::/",
        {
            "memory.max": 4 * GB,
            "memory.current": 3 * GB,
            "memory.stat": f"anon 5\ninactive_file {GB // 2}",
        },
    ),
    "version 2, the limit above": (
        "0::/job/step",
        {"job/memory.max": 2 * GB, "job/memory.current": GB // 2, "job/step/memory.max": "max"},
    ),
    "version 1": (
        "5:cpu:/x\n4:memory:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 2 * GB,
            "memory/memory.usage_in_bytes": GB,
            "memory/memory.stat": f"total_inactive_file {GB // 2}",
        },
    ),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_free_memory_in_a_container_is_its_limit_less_its_use(name, tmp_path, monkeypatch):
    membership, files = CONTAINERS[name]
    for path, content in (files | {"cgroup": membership}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{content}\n")
    monkeypatch.setattr(_memory, "_MOUNT", tmp_path)
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(
        _memory.psutil, "virtual_memory", lambda: type("", (), {"available": 9 * GB})
    )
    assert _memory.available_memory() == 1.5 * GB
