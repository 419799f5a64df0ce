"""Unknown values of a VAR or of a regression's lags, against answers that share no code with the step."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tvpzoo as tz
from tests import dense_var
from tests.geweke import variables
from tests.helpers import PYTHON_MODE, Z, distance, fit, mean_and_error, score, shared, stream
from tests.small_models import check_missing_values, check_outliers, incomplete, with_missing_lags
from tvpzoo.families import Gaussian, StudentT
from tvpzoo.kernels.gaps import solve_upper
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Ridge
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.gaps import FREE_KEY
from tvpzoo.state.point import PlainSource

MACRO = tz.datasets.us_macro()[["inf", "unemp", "treas"]]
FORMS = {"reduced": {}, "structural": {"form": "structural"}, "factors": {"factors": 1}}
PHI = np.array([[0.6, 0.3], [-0.4, 0.7]])
CONSTANT = np.array([0.5, -0.2])


def months(rows=18, seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    return pd.DataFrame(values, pd.date_range("2000", periods=rows, freq="MS"), list("abc"))


def ragged(how=None):
    """A late start, inner gaps, a blank date and a ragged end. Quarters stand at their last months."""
    data = months()
    data.iloc[:4, 0] = data.iloc[[7, 8, 17], 1] = data.iloc[10] = data.iloc[16:, 2] = np.nan
    if how:
        data["c"] = months()["c"].where(data.index.month % 3 == 0).mask(data.index == "2000-03-01")
    return data


def quietly(build, *args, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series '.' has only")
        return build(*args, **options)


def at_a_point(model):
    (part,) = build_parts(model)
    point, _ = part.sweep(part.start(np.random.default_rng(0), 0), 3)
    return part, point, variables([part], point, model)


def vague_of(model):
    centre, root = structure_of(model).gaps.vague_prior
    return centre, np.divide(1.0, root, out=np.zeros(root.shape), where=root > 0)


def check_the_conditional(model, lags, how=None, excluded=()):
    """The step's normal law, at whatever parameters a few sweeps have reached."""
    part, point, v = at_a_point(model)
    gaps = structure_of(model).gaps
    law = dense_var.joint(v, gaps.data, lags, vague_of(model), excluded)
    mean, covariance = dense_var.given(law, gaps.data, {2: how})
    unknown = gaps.unknown.ravel()
    R, rotated, _ = part.blocks[0].conditional(point, PlainSource(None, stream()))
    root = gaps.basis @ np.column_stack([solve_upper(R, unit) for unit in np.eye(len(R))])
    ours = gaps.values(point[FREE_KEY] + solve_upper(R, rotated))
    gap = max(
        np.abs(ours - mean[unknown]).max(),
        np.abs(root @ root.T - covariance[np.ix_(unknown, unknown)]).max(),
    )
    assert gap < 1e-6 * np.abs(law[1]).max(), f"the moments are {gap:.2g} off"


@pytest.mark.parametrize("how", [None, "mean", "sum", "growth"])
@pytest.mark.parametrize("form", FORMS)
def test_the_unknown_values_have_the_dense_gaussians_law(form, how):
    options = {"aggregated": {"c": how}} if how else {"exclude": "2000-09", "own_lag_mean": 0.5}
    model = quietly(tz.models.var, ragged(how), 2, **FORMS[form], **options)
    check_the_conditional(model, 2, how, () if how else [8])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 3), st.lists(st.integers(3, 50), min_size=1, max_size=14, unique=True))
def test_any_pattern_of_gaps_has_that_law(lags, blanks):
    data = months().mask(np.isin(np.arange(54).reshape(18, 3), blanks))
    check_the_conditional(tz.models.var(data, lags, prior=Ridge(0.01, beta=Ridge(0.1))), lags)


@pytest.mark.parametrize("form", FORMS)
def test_the_models_density_is_that_of_the_whole_table(form):
    """Between two draws of the unknown values, the log density changes as the dense Gaussian's does."""
    data = ragged("growth")
    options = {"prior": "ridge", "sv": False, "aggregated": {"c": "growth"}}
    model = quietly(tz.models.var, data, 2, **FORMS[form], **options)
    _, point, v = at_a_point(model)
    gaps = structure_of(model).gaps
    if form == "factors":  # the model has the factors as variables, so they go into the intercept
        v["beta_t"][..., 0] += v["factor_loading"] @ v["factor_t"].T
        v["factor_loading"] = 0.0 * v["factor_loading"]
    mean, covariance = dense_var.joint(v, gaps.data, 2, vague_of(model))
    random = np.diag(covariance) > 0
    dense = stats.multivariate_normal(mean[random], covariance[np.ix_(random, random)])
    logp = model.compile_logp([model["y"], model["y_unknown"]], **PYTHON_MODE)
    table = gaps.completed(gaps.values(point[FREE_KEY])[None]).ravel()
    # The pivots of growth rates have the weight one, so there is no Jacobian.
    assert logp(point) == pytest.approx(dense.logpdf(table[random]), rel=1e-8)


def known_var(data, **options):
    """A VAR(1) whose coefficients are `CONSTANT` and `PHI`, with independent shocks of variance 0.5."""
    names = ["Intercept", "lag(a, 1)", "lag(b, 1)"]
    rows = zip("ab", np.column_stack([CONSTANT, PHI]), strict=True)
    held = {s: {n: (x, 1e-7) for n, x in zip(names, row, strict=True)} for s, row in rows}
    return quietly(
        tz.models.var, data, 1, prior="ridge", beta_prior=held, static=True, sv=False,
        zero={"b": ["a"]}, family=Gaussian(sigma2=0.5), **options,
    )  # fmt: skip


def known_law(rows, first):
    beta = np.tile(np.column_stack([CONSTANT, PHI])[:, None], (1, rows, 1))
    v = {"beta_t": beta, "loading_t": np.zeros((2, rows, 2)), "sigma2": 0.5}
    return dense_var.joint(v, np.vstack([first, np.zeros((rows - 1, 2))]), 1)


def two_series():
    data = months(16)[["a", "b"]]
    data.iloc[[3, 4, 9, 14, 15], 0] = data.iloc[[4, 12], 1] = np.nan
    return data


def moments(draws):
    """The mean and the mean square of each value, with their Monte Carlo errors."""
    return mean_and_error(np.stack([draws, draws**2], axis=2))


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_a_constant_model_imputes_forecasts_and_scores_as_statsmodels_does(form):
    data = two_series()
    model = known_var(data, form=form)
    idata = fit(model, 1000, thin=1)
    longer = np.vstack([data, np.full((2, 2), np.nan)])
    theirs = sm.tsa.statespace.MLEModel(longer[1:], k_states=2)
    theirs["design"] = theirs["selection"] = np.eye(2)
    theirs["transition"], theirs["state_intercept"] = PHI, CONSTANT[:, None]
    theirs["state_cov"] = 0.5 * np.eye(2)
    theirs.ssm.initialize_known(CONSTANT + PHI @ longer[0], 0.5 * np.eye(2))
    smoothed = theirs.ssm.smooth()
    mean, variance = smoothed.smoothed_state.T, np.einsum("iit->ti", smoothed.smoothed_state_cov)
    imputed = tz.impute(model, idata)
    assert imputed.dims == ("chain", "draw", "time", "series")
    assert (imputed.values[..., data.notna()] == data.values[data.notna()]).all()
    ours = np.concatenate([imputed[:, :, 1:], tz.forecast(model, idata, 2, random_seed=1)["y"]], 2)
    assert distance(moments(ours), (np.array([mean, mean**2 + variance]), 1e-6)) < Z
    scores = score(model, 7, draws=1000, thin=1)
    exact = smoothed.llf_obs[-9:-2]
    assert distance((scores.elpd_i.values, scores.mcse_i.values), (exact, 1e-5)) < Z


def test_a_quarterly_value_is_scored_by_its_density_given_the_earlier_months():
    data = months(22)[["a", "b"]]
    data["b"] = data["b"].where(data.index.month % 3 == 0).mask(data.index == "2000-03-01")
    model = known_var(data[:21], aggregated={"b": "growth"})
    mean, covariance = known_law(21, data.iloc[0].fillna(0.0))  # the first month is soon forgotten
    for horizon in (1, 3):
        seen = data[:21].copy()
        seen.iloc[21 - horizon :] = np.nan
        after = dense_var.given((mean, covariance), seen.to_numpy(), {1: "growth"})
        C = np.array([dense_var.reading((21, 2), 20, j, [None, "growth"][j]) for j in (0, 1)])
        exact = stats.multivariate_normal(C @ after[0], C @ after[1] @ C.T).logpdf(data.iloc[20])
        result = score(model, 1, horizon=horizon, draws=2000, thin=1)
        assert distance((result.elpd, result.mcse), (exact, 0.002)) < Z
        assert result.mcse < 0.1


def known_autoregression(y):
    held = {"Intercept": (0.3, 1e-7), "lag(y, 1)": (0.5, 1e-7), "lag(y, 2)": (0.3, 1e-7)}
    return tz.models.regression(
        "y ~ lag(y, 1) + lag(y, 2)", {"y": y}, prior="ridge", static=True, beta_prior=held,
        family=Gaussian(sigma2=0.5),
    )  # fmt: skip


def test_a_regression_keeps_the_rows_after_a_gap():
    y = np.array([0.5, 1.0, 2.0, np.nan, np.nan, 3.0, 1.0, np.nan, 0.0, 2.0, np.nan, -1.0])
    model = known_autoregression(y)
    idata = fit(model, 1000, thin=1)
    assert idata.observed_data["y"].size == 6
    theirs = sm.tsa.SARIMAX(np.append(y, [np.nan] * 2), order=(2, 0, 0), trend="c")
    smoothed = theirs.smooth([0.3, 0.5, 0.3, 0.5])
    mean, variance = smoothed.smoothed_state[0], smoothed.smoothed_state_cov[0, 0]
    ahead = tz.forecast(model, idata, 2, random_seed=1)["y"]
    ours = np.concatenate([tz.impute(model, idata)[..., 0], ahead], axis=2)
    assert distance(moments(ours), (np.array([mean, mean**2 + variance]), 1e-6)) < Z
    with pytest.warns(UserWarning, match="left out"):
        scores = score(model, 4, draws=1000, thin=1)
    exact = smoothed.llf_obs[[8, 9, 11]]
    assert distance((scores.elpd_i.values, scores.mcse_i.values), (exact, 1e-5)) < Z
    result = tz.backtest(
        model, last=1, add_baselines=False, draws=1000, thin=1, cores=1, random_seed=1, progressbar=False
    )  # fmt: skip
    assert result["mean"].item() == pytest.approx(smoothed.forecasts[0, 11], abs=Z * 0.025)


def test_a_regressions_last_missing_values_are_imputed_too():
    with pytest.warns(UserWarning, match="last observed"):
        model = known_autoregression([0.5, 1.0, 2.0, np.nan, 1.0, 3.0, 2.0, np.nan])
        tz.forecast(model, idata := fit(model, 500, thin=1), 1)
    last = tz.impute(model, idata, random_seed=1).values[:, :, -1]
    assert distance(moments(last), (np.array([[2.2], [2.2**2 + 0.5]]), 0.0)) < Z


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lag(y, 1)", {"family": "poisson"}),
        ("y ~ I(lag(y, 1) ** 2)", {}),
        ("y ~ lag(y, 1)", {"prior": tz.priors.SpikeSlab("fractional")}),
    ],
)
def test_a_regression_that_cannot_draw_a_lag_names_the_rows_that_it_loses(formula, options):
    with pytest.warns(UserWarning, match="count as unobserved.*4"):
        tz.models.regression(formula, {"y": [1, 2, 0, np.nan, 3, 1, 2, 4]}, **options)


def test_prior_draws_of_an_unknown_value_follow_from_the_earlier_data():
    model = known_var(two_series())
    drawn = pm.draw(model["y_unknown"], 1000, random_seed=1, **PYTHON_MODE)[None, :, :2]
    before = two_series().iloc[2].to_numpy()
    first = (CONSTANT + PHI @ before)[0]
    mean = np.array([first, (CONSTANT + PHI @ [first, two_series()["b"].iloc[3]])[0]])
    variance = 0.5 * np.array([1.0, 1.0 + PHI[0, 0] ** 2])
    assert distance(moments(drawn), (np.array([mean, mean**2 + variance]), 0.0)) < Z


@pytest.mark.long
def test_nuts_agrees_and_pymcs_own_loop_and_predictive_work():
    model = incomplete("sum", static=True)
    ours = fit(model, 2000).posterior
    effort = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "model": model}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = pm.sample(1000, tune=500, nuts_sampler="pymc", **effort)
        stepped = pm.sample(20, tune=20, step=tz.gibbs_step(model), **effort)
        replicated = pm.sample_posterior_predictive(stepped, model, progressbar=False)
    for name in ("y_unknown", "beta", "loading"):
        assert distance(moments(ours[name].values), moments(theirs.posterior[name].values)) < Z
    assert np.isfinite(replicated.posterior_predictive["y"]).all()
    assert tz.impute(model, stepped).notnull().all()


STUDENT = {"family": StudentT(nu_prior=(20.0, 4.0))}


@pytest.mark.long
@pytest.mark.parametrize(
    ("build", "alone"),
    [
        (lambda: incomplete(**STUDENT), True),
        (lambda: incomplete("growth", factors=1, **STUDENT), True),
        (lambda: incomplete("growth", sv=tz.families.StochasticVolatility(mu_prior=(0, 1))), False),
        (lambda: incomplete("mean", form="structural", own_lag_mean=0.3), False),
        (lambda: incomplete(factors=1), False),
        (lambda: with_missing_lags(**STUDENT), False),
    ],
)
def test_gewekes_test(build, alone):
    check_missing_values(build(), alone)


@pytest.mark.long
def test_gewekes_test_with_outliers():
    check_outliers(lambda **options: incomplete("sum", **options), chains=300, length=3)


def test_complete_data_have_no_step_for_unknown_values():
    model = tz.models.var(MACRO.diff(), 1)  # whose first row is blank
    assert "y_unknown" not in model.named_vars
    assert tz.impute(model, fit(model, 2, tune=2)).values[1, 1] == pytest.approx(MACRO.diff()[1:])


@pytest.mark.filterwarnings("ignore:.*rest on a few draws")
def test_no_later_row_reaches_a_score_or_its_key_in_the_cache(tmp_path):
    data = MACRO[:40].copy()
    data.iloc[:6, 0] = data.iloc[[20, 36], 1] = np.nan
    other = data.copy()
    other.iloc[-1] += 5.0
    first, second = (score(tz.models.var(each, 1), 4, draws=20) for each in (data, other))
    assert (first.elpd_i[:-1] == second.elpd_i[:-1]).all()
    score(tz.models.var(data, 1), 4, draws=20, cache=tmp_path)
    before = len(list((tmp_path / "draws").iterdir()))
    score(tz.models.var(other, 1), 4, draws=20, cache=tmp_path)
    assert len(list((tmp_path / "draws").iterdir())) == before + 1


def test_the_scales_of_a_table_with_gaps_are_near_those_of_the_whole_and_keep_its_units():
    data = MACRO.copy()
    data.iloc[:60, 0] = np.nan
    data["treas"] = MACRO["treas"].rolling(4).mean().where(MACRO.index.quarter == 4)
    whole = tz.models.var(MACRO, 1).prior.scales
    scales, large = (
        tz.models.var(factor * data, 1, aggregated={"treas": "mean"}).prior.scales
        for factor in (1.0, 1000.0)
    )
    assert np.abs(np.log(scales["noise"] / whole["noise"])).max() < 1.0
    np.testing.assert_allclose(large["noise"], 1000.0 * scales["noise"], rtol=1e-6)


def test_the_history_of_each_draw_sums_to_its_own_table():
    model = quietly(tz.models.var, ragged("mean"), 1, aggregated={"c": "mean"})
    idata = fit(model, 5)
    history = tz.historical_decomposition(model, idata)
    total = history["contribution"].sum("shock") + history["baseline"]
    np.testing.assert_allclose(total, tz.impute(model, idata)[:, :, 1:], atol=1e-9)


def test_the_log_likelihood_is_that_of_the_values_that_are_known():
    data = two_series()
    model = known_var(data)
    idata = fit(model, 3)
    table = tz.impute(model, idata).values
    each = stats.norm.logpdf(data.values[1:], CONSTANT + table[:, :, :-1] @ PHI.T, 0.5**0.5)
    ours = tz.log_likelihood(model, idata)["y"]
    np.testing.assert_allclose(ours, np.delete(np.nansum(each, axis=-1), 3, axis=2), atol=1e-4)


@pytest.mark.long
def test_hidden_values_of_real_series_fall_in_their_bands():
    """The gaps are far enough apart for their errors to be nearly independent."""
    data = tz.datasets.read_fred(shared("data/fred_qd_2026-02.csv"))
    data = data[["GDPC1", "PAYEMS", "UNRATE", "CPIAUCSL"]]["1960":"2024"]
    hidden = np.arange(data.size).reshape(data.shape) % 9 == 8
    model = tz.models.var(data.mask(hidden), 2)
    bands = tz.impute(model, fit(model, 300, tune=200)).quantile([0.05, 0.95], ("chain", "draw"))
    inside = ((bands.values[0] < data) & (data < bands.values[1])).to_numpy()[hidden]
    assert abs(inside.mean() - 0.9) < 3.0 * np.sqrt(0.09 / len(inside))


def test_fred_md_goes_to_a_forecast_as_it_is():
    data = tz.datasets.read_fred(shared("data/fred_md_2026-02.csv"))
    model = tz.models.var(data[["INDPRO", "UNRATE", "CPIAUCSL", "ACOGNO", "UMCSENTx"]], 1)
    ahead = tz.forecast(model, fit(model, 10, tune=20, paths="last"), 2)
    assert ahead["time"][0] == np.datetime64("2026-02") and ahead["y"].notnull().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"a": [1.0, 2.0] + [np.nan] * 16}, {}, "'a' has only 2 values.*2000-01-01 to 2000-02-01"),
        ({"a": np.nan}, {}, "'a' has no observed value"),
        ({"a": [np.inf] + [0.1, np.nan] * 8 + [1.0]}, {}, "'a' is infinite at 2000-01-01"),
        ({"x": [1.0, 2.0, np.nan] * 5 + [1, 2, 3]}, {"exog": "x"}, "'x' is missing at 2000-03-01"),
    ],
)
def test_a_table_that_cannot_be_completed_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        tz.models.var(months().assign(**change), 1, **options)


def test_a_series_with_few_values_is_named():
    data = months(100)
    data.iloc[:92, 1] = np.nan
    with pytest.warns(UserWarning, match="'b' has only 8 values.*2007-09-01 to 2008-04-01"):
        model = tz.models.var(data, 1)
    with pytest.raises(ValueError, match="'b' has only 2 values before the origin"):
        score(model, 6)


@pytest.mark.parametrize("left", ["y", "log(y)", "log(y).diff()"])
def test_a_regressions_change_on_the_year_uses_the_value_that_it_has_drawn(left):
    y = np.exp(0.1 * months(30)["a"].cumsum()).mask(months(30).index == "2001-08-01")
    model = tz.models.regression(f"{left} ~ lag({left}, 1)", y.to_frame("y"))
    idata = fit(model, 10)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        z = tz.impute(model, idata).sel(time="2001-08-01").values[..., 0]
    base = {"y": z, "log(y)": np.exp(z)}.get(left, y["2001-07-01"] * np.exp(z))
    level = tz.forecast(model, idata, 2, original_units=True, random_seed=1)["y"][..., 1]
    change = tz.forecast(model, idata, 2, year_on_year="difference", random_seed=1)["y"][..., 1]
    np.testing.assert_allclose(change, level - base)
