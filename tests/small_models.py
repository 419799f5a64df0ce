"""Models with so few dates that the prior matters, for Geweke's test."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import tvpzoo as tz
from tests.geweke import geweke
from tests.helpers import Z, check_score
from tvpzoo.families import StochasticVolatility, outliers
from tvpzoo.kernels.outliers import OutlierLaw
from tvpzoo.priors import (
    DoubleGamma,
    DynamicHorseshoe,
    DynamicTripleGamma,
    Horseshoe,
    InverseGamma,
    Lasso,
    Ridge,
    SpikeSlab,
    TripleGamma,
)
from tvpzoo.state import stacked_terms
from tvpzoo.steps import joint_move, sweep

# The vague hyperpriors are made proper enough for y to fit in a float with its noise.
SV = StochasticVolatility(mu_prior=(-0.5, 1.0))
TAME = DoubleGamma(0.5, 0.05)
PRIORS = {
    "inverse_gamma": InverseGamma(2.0, 0.3),
    "ridge": Ridge(None, tau_prior=(4.0, 0.5)),
    "lasso": Lasso(tau_prior=(3.0, 0.5)),
    "double_gamma": DoubleGamma(tau_prior=(3.0, 0.5)),
    "triple_gamma": TripleGamma(a_prior=(8.0, 4.0)),
    "horseshoe": Horseshoe(),
    "dynamic_horseshoe": DynamicHorseshoe(phi_prior=(6.0, 3.0)),
    "dynamic_triple_gamma": DynamicTripleGamma(rho_prior=(2.0, 2.0), theta=TAME, beta=TAME),
    "student_slab": SpikeSlab(),
    "gaussian_slab": SpikeSlab("gaussian"),
}


def small(prior, formula="y ~ x + w", **options):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"x": rng.normal(size=6), "w": rng.normal(size=6) + 1, "n": [3, 1, 9, 40, 5, 2]}
    )
    data["y"] = [1, 1, np.nan, 1, 1, 1]
    return tz.models.regression(formula, data, prior=prior, **options)


def with_ar(prior, formula="y ~ trend(damped=True) + x + ar(2)", **options):
    """With the fewest observed dates that an order of two takes."""
    data = pd.DataFrame({"x": np.random.default_rng(3).normal(size=7), "y": 1.0})
    return tz.models.regression(formula, data, prior=prior, exclude=3, **options)


def panel(prior, formula="y ~ x", **options):
    """Unbalanced, with a date that has no row, and dates with more and fewer rows than p."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"t": [1, 1, 1, 1, 2, 4, 4, 4, 5, 5], "unit": list("abcdbacdab"), "y": 1})
    data = data.assign(x=rng.normal(size=10), n=rng.integers(1, 9, 10))
    return tz.models.regression(formula, data, prior=prior, time="t", group="unit", **options)


def durations(prior=TAME, **options):
    data = pd.DataFrame({"x": [-1.0, 0.0, 0.5, 2.0, 1.0], "days": 3.0, "died": 1})
    baseline = {"Intercept": (-1.0, 0.7)}
    return tz.models.survival(
        "days ~ x",
        data,
        event="died",
        intervals=[1, 1.5],
        prior=prior,
        beta_prior=baseline,
        **options,
    )


def with_a_term(kind, prior=TAME, **options):
    """The options of `check` for a user's model."""
    X = np.column_stack([np.ones(5), np.random.default_rng(6).normal(size=5)])
    rows = np.array([0, 1, 1, 3, 4, 4])
    with pm.Model() as model:
        # With equal outcomes at a date, a free sd would collapse, and the steps be tuned on that.
        data = pm.Data("data", np.exp(X[rows, 1]) + (kind == "scale") * 0.8 * (np.arange(6) % 2))
        base = pm.Normal("base", 0.0, 0.7)
        if kind == "gamma":
            effect = tz.term("a", X, prior=prior, **options)
            pm.Gamma("y", 4.0, 4.0 * pm.math.exp(-base - effect[rows]), observed=data)
        elif kind == "scale":
            log_sd = tz.term("s", X[:, :1], prior=TAME)
            effect = tz.term("a", X, prior=prior)
            pm.Normal("y", base + effect[rows], pm.math.exp(log_sd[rows]), observed=data)
        else:
            effect = tz.term("a", pm.math.tanh(base + X), prior=prior)
            pm.Normal("y", base + effect[rows], 0.5, observed=data)

    def moments(v):
        regressors = np.tanh(v["base"] + X) if kind == "learned" else X
        mean = v["base"] + (regressors * v["a::beta_t"]).sum(axis=1)[rows]
        return mean, np.exp(v["s::beta_t"][rows, 0]) if kind == "scale" else 0.5

    def draw(v, rng):
        mean, sd = moments(v)
        y = rng.gamma(4.0, np.exp(mean) / 4.0) if kind == "gamma" else rng.normal(mean, sd)
        target = np.log(y) if kind == "gamma" else y
        return y, lambda v: (target - moments(v)[0]) / moments(v)[1]

    return {"model": model, "draw": draw}


def system(factory, *args, **options):
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(5, 3)), columns=list("abc"))
    return factory(data, *args, **options)


def incomplete(how=None, **options):
    """A VAR(1) with a gap, a whole blank date and a ragged end. With `how`, one series is summed in pairs."""
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(9, 3)), columns=list("abc"))
    data.loc[[2, 4, 8], "a"] = data.loc[[4, 7, 8], "b"] = data.loc[4, "c"] = np.nan
    if how:
        data["c"] = np.where(np.arange(9) % 2, np.nan, np.arange(9.0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series 'c' has only")
        options = {"prior": Ridge(0.01, beta=Ridge(0.1)), "sv": False} | options
        return tz.models.var(data, 1, aggregated={"c": how} if how else None, **options)


def with_missing_lags(**options):
    y = [0.5, -0.3, 0.1, np.nan, 0.4, np.nan, np.nan, 0.2, -0.6]
    prior = Ridge(0.01, beta=Ridge(0.15))
    return tz.models.regression("y ~ lag(y, 1) + lag(y, 2)", {"y": y}, prior=prior, **options)


def check_missing_values(model, alone=True, chains=300):
    check(model, only="missing_values" if alone else None, chains=chains, length=3)


def with_rival_terms(first, second, **options):
    """Two positive effects that compete with each other and with an intercept. One has fewer dates."""
    table = pd.DataFrame({"x": np.random.default_rng(6).normal(size=6)})
    with pm.Model() as model:
        data = pm.Data("data", 2.0 + table["x"].to_numpy())
        base, sd = pm.Normal("base", 0.0, 0.7), pm.LogNormal("sd", -1.0, 0.2)
        other = tz.term("b", np.ones(5), prior=second, beta_prior={"x0": (-0.5, 0.5)})
        effect = tz.term("a", options.pop("formula", "1"), table, prior=first, **options)
        mean = base + pm.math.exp(0.5 * other[[0, 0, 1, 2, 3, 4]]) + effect
        pm.Normal("y", mean, sd, observed=data)

    def errors(y, v):
        return (y - v["base"] - np.exp(0.5 * v["b"][[0, 0, 1, 2, 3, 4]]) - v["a"]) / v["sd"]

    def draw(v, rng):
        y = v["sd"] * (rng.normal(size=6) - errors(0.0, v))
        return y, lambda v: errors(y, v)

    return {"model": model, "draw": draw}


def check_joint_move(first=None, only="joint_move", chains=400, **options):
    """With two cosines, so that even six dates have increments beyond them."""
    ridge = Ridge(0.2, beta=Ridge(0.5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacked_terms, "_MOST_COSINES", 2)
        patch.setattr(joint_move, "_LEAPS", 1)
        check(
            **with_rival_terms(first or ridge, ridge, **options), only=only, chains=chains, length=3
        )


def check_short_joint_move():
    """A tuned trajectory forgets a wrong start, and tuning shrinks a wrong move to nothing. So fix both."""

    def configure(step):
        step.size = 0.25
        step.lengths.extend([0.6] * len(step.lengths))

    ridge = Ridge(0.2, beta=Ridge(0.5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacked_terms, "_MOST_COSINES", 2)
        patch.setattr(joint_move, "_LEAPS", 1)
        patch.setattr(joint_move, "_MOST_LEAPS", 8)
        options = {"only": "joint_move", "configure": configure, "chains": 400, "length": 5}
        check(**with_rival_terms(ridge, ridge), **options)


def check(model, **options):
    z, name = geweke(model, **options)
    assert z < Z, f"{name} is {z:.1f} standard errors off"


def check_outliers(build, **options):
    """Under a law whose outliers are so frequent that six dates have some."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outliers, "LAW", OutlierLaw(0.2, 0.7, 2.0, 30.0, 1.0))
        check(build(outliers=True), **options)


def check_blocked_swaps(
    prior, formula="y ~ x + w + I(x * w)", only="blocked_swaps", chains=800, **options
):
    """With blocks of two paths, so that even a small model has some outside the block."""

    def configure(*steps):
        (swaps,) = (step for step in steps if step.name == "blocked_swaps")
        vars(swaps).update(leaders=1, challengers=1, blocks=3, swaps=1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "MANY_PATHS", 1)
        check(small(prior, formula, **options), only=only, configure=configure, chains=chains)


def check_score_of_counts(y, theta, eta, **options):
    """A panel of counts (date, unit) with a drifting level, against a filter on the grid `eta`."""
    log_move = stats.norm.logpdf(eta[:, None], eta, np.sqrt(theta)) + np.log(eta[1] - eta[0])
    log_filtered = stats.norm.logpdf(eta, 0.0, np.sqrt(4.0 + theta))
    totals = []
    for row in y:
        log_filtered = special.logsumexp(log_move + log_filtered, axis=1)
        log_filtered += stats.poisson.logpmf(row[:, None], np.exp(eta)).sum(axis=0)
        totals.append(special.logsumexp(log_filtered))
    year, firm = np.indices(y.shape).reshape(2, -1)
    data = {"y": y.ravel(), "year": 2000 + year, "firm": firm}
    prior = tz.priors.Known(theta, beta=Ridge(4.0))
    model = tz.models.regression("y ~ 1", data, group="firm", prior=prior, family="poisson")
    check_score(model, totals[-1] - totals[-2], exact_error=0.0, **options)


def check_score_of_zeros():
    """Zeros bound the level from above only, so that its conditional is far from normal."""
    y = np.array([[3, 5], [2, 1], [0, 0]])
    check_score_of_counts(y, 100.0, np.arange(-70, 8, 0.05), largest_error=0.15, draws=1500)
