"""The calls whose results e946450 wrote to the folder e946450, and those that wrote cache_v3."""

import numpy as np
import pandas as pd

import tvpzoo as tz

ridge = tz.models.ridge


def table(n, **columns):
    k = np.arange(n) + 0.0
    return (
        pd.DataFrame({"y": np.sin(k**2), "x": np.cos(k), "t": k + 1.0}).round(3).assign(**columns)
    )


DAYS = pd.date_range("2022-01-03", periods=60)
AWAY = DAYS.delete(range(10, 50))
HOURS = pd.date_range("2021-03-26 12:00", periods=50, freq="h", tz="Europe/Berlin")
SHOPS = np.tile(["Zéro", "b"], 6).astype(object)
SHOPS[4] = "Ze\u0301ro"
RAGGED = table(16)[["y", "x"]].assign(x=lambda data: data["x"][4:-1])

# name: (the model, the fault in e946450's reading of its data)
FITS = {
    "absence": (lambda: ridge("y ~ trend()", table(20, ds=AWAY)), "long absence"),
    "weekdays": (
        lambda: ridge("y ~ season(7)", table(20, ds=pd.bdate_range("2022-01-03", periods=20))),
        "count rows",
    ),
    "clocks": (lambda: ridge("y ~ season(24, 1)", table(50, ds=HOURS)), "count rows"),
    "short_years": (
        lambda: ridge(
            "y ~ x",
            table(15, m=pd.date_range("2011", periods=15, freq="MS").strftime("%m.%y"))[
                ["y", "x", "m"]
            ],
        ),
        "did not read",
    ),
    "spellings": (
        lambda: ridge(
            "y ~ x",
            table(12, g=SHOPS, year=2000 + np.arange(12) // 2),
            time="year",
            group="g",
            group_effects=True,
        ),
        "two spellings",
    ),
    "years": (
        lambda: tz.models.survival(
            "d ~ x", table(40, d=1 + np.arange(40) % 3, e=np.arange(40) % 4 > 0), event="e"
        ),
        "grouped durations",
    ),
    "ragged_var": (lambda: tz.models.var(RAGGED, 1), "common span"),
    "absence_var": (
        lambda: tz.models.var(table(20, ds=AWAY).drop(columns="t"), 1),
        "long absence",
    ),
    "lost_lags": (
        lambda: tz.models.regression("y ~ lag(y)", table(14).replace({"y": {-0.132: np.nan}})),
        "lags need a missing outcome",
    ),
}

# name: (the model, whether another model can have written its entries)
SCORED = {
    "line": (lambda: ridge("y ~ t", table(24)), True),
    "season": (lambda: ridge("y ~ season(4)", table(24)), True),
    "scaled trend": (
        lambda: tz.models.regression("y ~ trend() + season(4)", table(24), prior="former_default"),
        False,
    ),
    "spline": (lambda: ridge("y ~ bs(x, df=4)", table(24)), False),
    "var": (lambda: tz.models.var(table(24)[["y", "x"]], 1, prior="ridge", sv=False), False),
}
EFFORT = {"draws": 10, "tune": 10, "thin": 1, "random_seed": 1, "cores": 1, "progressbar": False}


def backtest(models, cache, **options):
    options = {"add_baselines": False, "given": True} | options
    return tz.backtest(models, last=1, cache=cache, **EFFORT | options)


def default(formula, data, **options):
    return lambda: tz.models.regression(formula, data, **options)


SERIES = table(10)[["y", "x"]].assign(z=np.sin(np.arange(10.0)).round(3))
# Models with e946450's default prior, which had no outliers.
DEFAULTS = {
    "default": default("y ~ lag(y) + trend() + season(2)", table(10)),
    "default_sv": default("y ~ lag(y)", table(10), sv=True),
    "default_counts": default("k ~ 1", table(10, k=np.arange(10) % 4), family="poisson"),
    "default_panel": default(
        "y ~ 1", table(12, g=np.tile(["a", "b"], 6), year=2000 + np.arange(12) // 2), group="g"
    ),
    "default_var": lambda: tz.models.var(SERIES[["y", "x"]], 1),
    "default_factors": lambda: tz.models.factor_sv(SERIES, 1),
}


def answers(model, idata):
    found = {
        "forecast": tz.forecast(model, idata, 2, random_seed=1)["y"],
        "log_likelihood": tz.log_likelihood(model, idata, extend_inferencedata=False)["y"],
        "classify": tz.classify(model, idata),
    }
    return {name: np.ravel(values).tolist() for name, values in found.items()}


def with_the_default_effort(cache):
    """The second release chose a fixed thin where none was given, and had it in the cache's keys."""
    model = ridge("y ~ x", table(24))
    return model, tz.lpds(model, last=1, cache=cache, **EFFORT | {"thin": None})
