"""Every kind of model, and every operation. `python -m tests.operations` rewrites the manual's table."""

import re

import numpy as np
import pandas as pd
import pymc as pm

import tvpzoo as tz
from tests.helpers import ROOT, fit
from tvpzoo.models.structure import structure_of

PAGE = ROOT / "docs" / "limits.md"
MACRO = tz.datasets.us_macro()[["inf", "unemp", "treas"]][:24]
EFFORT = {
    "last": 2,
    "draws": 20,
    "tune": 10,
    "thin": 1,
    "cores": 1,
    "random_seed": 1,
    "progressbar": False,
}
SAMPLING = {name: value for name, value in EFFORT.items() if name != "last"} | {"chains": 1}


def long_table(groups=4, T=14, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "firm": np.repeat(list("abcdefgh")[:groups], T),
            "year": np.tile(2000 + np.arange(T), groups),
        }
    )
    return table.assign(x=rng.normal(size=len(table)), y=rng.normal(size=len(table)))


def durations():
    days = np.random.default_rng(0).exponential(100, 40)
    return pd.DataFrame({"x": np.tile([0.0, 1.0], 20), "died": True, "days": days})


def with_a_term(**options):
    with pm.Model() as model:
        pm.Normal(
            "inf",
            tz.term("curve", MACRO[["unemp"]], **options),
            pm.HalfNormal("sd", 1.0),
            observed=MACRO["inf"],
        )
    return model


def own_model(table):
    with pm.Model() as model:
        mean = tz.term("curve", "lag(inf)", table)
        pm.Normal("inf", mean, 2.0, observed=table["inf"][1:])
    return model


KINDS = {
    "regression": lambda: tz.models.regression("inf ~ lag(inf, 1) + trend()", MACRO, sv=True),
    "Poisson": lambda: tz.models.regression(
        "n ~ 1", MACRO.assign(n=np.arange(24) % 5), family="poisson"
    ),
    "panel": lambda: tz.models.regression(
        "y ~ lag(y, 1) + trend()", long_table(), group="firm", group_effects=True
    ),
    "survival": lambda: tz.models.survival("days ~ x", durations(), event="died"),
    "VAR": lambda: tz.models.var(MACRO, 1),
    "mixed frequencies": lambda: tz.models.var(YEARLY, 1, aggregated={"unemp": "mean"}),
    "Cholesky SV": lambda: tz.models.cholesky_sv(MACRO - MACRO.mean()),
    "factors": lambda: tz.models.var(MACRO, 1, factors=1),
    "factors, Student-t": lambda: tz.models.factor_sv(
        MACRO, family=tz.families.StudentT(nu_prior=(40, 4))
    ),
    "term": with_a_term,
    "custom": lambda: tz.models.custom(own_model, MACRO, outcome="inf"),
}
LONGER = tz.datasets.us_macro()[list(MACRO)][:32]
RAGGED = LONGER.mask(
    np.isin(np.arange(96).reshape(32, 3), [0, 3, 6, 9, 31, 39, 40, 41, 90, 93, 94])
)
YEARLY = RAGGED.assign(unemp=LONGER["unemp"].where(LONGER.index.quarter == 1))
STUDENT = {"family": tz.families.StudentT(nu_prior=(40, 4)), "exog": "season(4) + trend()"}
# These refuse just what the kind that they name does, so the manual has no column for them.
VARIANTS = {
    "stationary paths": (
        "regression",
        lambda: tz.models.regression(
            "inf ~ lag(inf) + trend(damped=True) + ar(2)",
            MACRO,
            reverting="lag(inf)",
            exclude=MACRO.index[5],
        ),
    ),
    "missing lags": (
        "regression",
        lambda: tz.models.regression(
            "inf ~ lag(inf, 1) + lag(inf, 2)", RAGGED.fillna(MACRO[:4])[:-2]
        ),
    ),
    "ragged": ("VAR", lambda: tz.models.var(RAGGED, 2, own_lag_mean=0.5, exclude=MACRO.index[13])),
    "ragged, structural": ("VAR", lambda: tz.models.var(RAGGED, 1, form="structural")),
    "ragged Cholesky SV": ("Cholesky SV", lambda: tz.models.cholesky_sv(RAGGED - RAGGED.mean())),
    "ragged factors": ("factors", lambda: tz.models.var(RAGGED, 1, factors=1, exog="trend()")),
    "yearly growth, factors": (
        "mixed frequencies",
        lambda: tz.models.var(YEARLY, 1, factors=1, aggregated={"unemp": "growth"}),
    ),
    "panel with ar": (
        "panel",
        lambda: tz.models.regression("y ~ ar(2)", long_table(), group="firm", reverting=True),
    ),
    "VAR with stationary paths": (
        "VAR",
        lambda: tz.models.var(MACRO, 1, exog="trend(damped=True) + ar(1)", reverting=True),
    ),
    "reverting hazard": (
        "survival",
        lambda: tz.models.survival("days ~ x", durations(), event="died", reverting="x"),
    ),
    "reverting term": ("term", lambda: with_a_term(reverting=True)),
    "binary panel": (
        "panel",
        lambda: tz.models.regression("I(y > 0) ~ 1", long_table(), group="firm", family="logit"),
    ),
    "reduced, Student-t": (
        "VAR",
        lambda: tz.models.var(MACRO, 1, beta_prior={"trend()": (0.0, 0.1)}, **STUDENT),
    ),
    "structural, Student-t": ("VAR", lambda: tz.models.var(MACRO, 1, form="structural", **STUDENT)),
    "factors and a trend": (
        "factors",
        lambda: tz.models.var(
            MACRO, 1, factors=1, exog="trend()", beta_prior={"Intercept": (0, 5)}
        ),
    ),
}


def saved_and_loaded(model, idata, folder):
    tz.save(folder / "model.nc", model, idata)
    return tz.summary(*tz.load(folder / "model.nc"))


def updated(model, idata, _):
    """Revises one value. `tests/test_update.py` has longer tables."""
    specification = getattr(structure_of(model), "specification", None)
    table = (MACRO if specification is None else specification.table).copy()
    table.loc[table.index[10], table.select_dtypes("float").columns[-1]] += 0.1
    longer = tz.update(model, idata, table, cores=1, progressbar=False, random_seed=1)
    return tz.summary(*longer)


def first_series(model):
    return model.coords.get("series", ["y"])[0]


def news_of_a_revision(model, idata, _):
    newer = 1.01 * (structure_of(model).design.frame if "series" in model.coords else MACRO)
    return tz.news(model, idata, newer, first_series(model), "1965Q2", draws=4)["impact"]


# By the name under which a structure may refuse it. Each returns numbers, or the axes that it drew.
CALLS = {
    "summary": lambda m, f, _: tz.summary(m, f),
    "classify": lambda m, f, _: tz.classify(m, f),
    "paths='last'": lambda m, f, _: fit(m, 2, tune=2, paths="last").posterior["beta_t"],
    "components": lambda m, f, _: tz.components(m, f),
    "check": lambda m, f, _: tz.check(m, f)["figure"],
    "log_likelihood": lambda m, f, _: tz.log_likelihood(m, f, extend_inferencedata=False)["y"],
    "loo": lambda m, f, _: tz.loo(m, f, progressbar=False).elpd_i,
    "plot.fit": lambda m, f, _: tz.plot.fit(m, f),
    "plot.residuals": lambda m, f, _: tz.plot.residuals(m, f),
    "impute": lambda m, f, _: tz.impute(m, f),
    "forecast": lambda m, f, _: tz.forecast(m, f, 3)["y"],
    "conditions": lambda m, f, _: tz.forecast(m, f, 2, conditions={first_series(m): [1.0]})["y"],
    "simulate": lambda m, f, _: tz.simulate(m, **still(f)).data.select_dtypes("number").dropna(),
    "lpds": lambda m, f, _: tz.lpds(m, **EFFORT).elpd_i,
    "lpds beyond one step": lambda m, f, _: tz.lpds(m, horizon=2, **EFFORT).elpd_i,
    "backtest": lambda m, f, _: tz.backtest_table(tz.backtest(m, horizons=(1, 3), **EFFORT)),
    "update": updated,
    "filtered": lambda m, f, _: tz.bands(tz.filtered(m, **EFFORT))["median"],
    "impact": lambda m, f, _: tz.summary(
        tz.impact(m, 2011 if "row" in m.coords else "1964Q3", **SAMPLING)
    ),
    "covariance": lambda m, f, _: tz.covariance(m, f),
    "irf": lambda m, f, _: tz.irf(m, f, 2),
    "fevd": lambda m, f, _: tz.fevd(m, f, 2),
    "historical_decomposition": lambda m, f, _: tz.historical_decomposition(
        m, f, method="cholesky"
    )["contribution"],
    "connectedness": lambda m, f, _: tz.connectedness(m, f)["total"],
    "explosive": lambda m, f, _: tz.explosive(m, f),
    "news": news_of_a_revision,
    "survival_curves": lambda m, f, _: tz.survival_curves(m, f),
    "save": saved_and_loaded,
}


def still(idata):
    """Coefficients under which no simulation explodes."""
    return dict.fromkeys({"beta", "theta"} & set(idata.posterior.data_vars), 0.0)


def refusal(model, operation):
    return None if operation in ("summary", "classify") else structure_of(model).refusal(operation)


def table():
    models = [build() for build in KINDS.values()]
    lines = ["| | " + " | ".join(KINDS) + " |", "|---" * (len(KINDS) + 1) + "|"]
    for operation in CALLS:
        name, _, rest = operation.partition(" ")
        marks = ["no" if refusal(model, operation) else "yes" for model in models]
        lines.append(f"| `{name}`{' ' * bool(rest)}{rest} | " + " | ".join(marks) + " |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(
        re.sub(r"\| \| regression \|.*\n(\|.*\n)*", lambda _: table(), PAGE.read_text())
    )
