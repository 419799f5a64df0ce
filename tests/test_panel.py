"""Several rows per date."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import tvpzoo as tz
from tests.helpers import GammaFamily, Z, distance, fit, mean_and_error, score
from tvpzoo.kernels.panel import reduce_rows
from tvpzoo.models.structure import structure_of

THETA = np.array([0.1, 0.03])
KNOWN = {"prior": tz.priors.Known(THETA), "family": tz.families.Gaussian(sigma2=0.4)}


def table(units=5, T=7, seed=0, kept=0.8):
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product(
        [list("abcdefgh")[:units], range(2000, 2000 + T)], names=["firm", "year"]
    )
    data = data.to_frame(index=False).assign(x=rng.normal(size=units * T))
    data["y"] = (
        np.repeat(rng.normal(size=units), T) + 0.5 * data["x"] + rng.normal(0, 0.6, units * T)
    )
    return data.sample(frac=kept, random_state=seed)


def dense(model, data):
    """Cov(y), and Cov(beta_t, y) by date, under KNOWN, for the rows of a table."""
    X = np.column_stack([np.ones(len(data)), data["x"]])
    t = data["year"].to_numpy() - 2000
    vector = structure_of(model).equations[0].coefficients.beta
    v = np.exp(vector.base + vector.log_tau.fixed)
    states = v + THETA * (np.minimum.outer(np.arange(t.max() + 1), t) + 2.0)[..., None]
    cross = states * X
    return (cross[t] * X[:, None]).sum(-1) + 0.4 * np.eye(len(t)), cross


@given(
    st.integers(0, 10**6), st.integers(1, 4), st.lists(st.integers(0, 20), min_size=1, max_size=4)
)
def test_reduced_rows_have_the_same_normal_equations(seed, p, counts):
    rng = np.random.default_rng(seed)
    starts = np.r_[0, np.cumsum(counts)]
    X = rng.normal(size=(starts[-1], p)) * 10.0 ** rng.integers(-4, 5, p)
    X[:, -1] = X[:, 0] if seed % 2 else X[:, -1]
    y, w = rng.normal(size=len(X)), rng.exponential(size=len(X)) * (rng.random(len(X)) > 0.2)
    R, r = reduce_rows(X, y, w, starts, p)
    unit = np.abs(X).max(axis=0, initial=1e-9)
    for t in range(len(counts)):
        own, few = slice(starts[t], starts[t + 1]), slice(t * p, t * p + p)
        expected = (X[own] / unit).T * w[own] @ np.column_stack([X[own] / unit, y[own]])
        found = (R[few] / unit).T @ np.column_stack([R[few] / unit, r[few]])
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.long
def test_the_posterior_and_the_scores_are_the_dense_gaussians():
    data = table()
    model = tz.models.regression("y ~ x", data, group="firm", **KNOWN)
    covariance, cross = dense(model, data)
    y = data["y"].to_numpy()
    mean = np.einsum("tij,i->tj", cross, np.linalg.solve(covariance, y))
    paths = fit(model, 3000, thin=1).posterior["beta_t"]
    assert distance(mean_and_error(paths), (mean, 0.0)) < Z
    last = cross[-1, :, 1]
    prior = (dense(model, data.iloc[:1].assign(year=2006, x=1.0))[1])[-1, 0, 1]
    variance = prior - last @ np.linalg.solve(covariance, last)
    assert distance(mean_and_error((paths[:, :, -1, 1] - mean[-1, 1]) ** 2), (variance, 0.0)) < Z

    def log_f(year):
        seen = (data["year"] <= year).to_numpy()
        return stats.multivariate_normal.logpdf(y[seen], cov=covariance[seen][:, seen])

    scores = score(model, 2, draws=1000)
    exact = np.diff([log_f(year) for year in (2004, 2005, 2006)])
    assert distance((scores.elpd_i.values, scores.mcse_i.values), (exact, 0.0)) < Z


@pytest.mark.long
def test_scores_with_group_effects_agree_with_quadrature():
    data = table()
    data.loc[data["year"].idxmax(), "firm"] = "new"
    model = tz.models.regression("y ~ x", data, group="firm", group_effects=True, **KNOWN)
    covariance = dense(model, data)[0]
    same = data["firm"].to_numpy()[:, None] == data["firm"].to_numpy()
    sds = np.exp(np.linspace(-8.0, 5.0, 400))

    def log_f(year):
        seen = (data["year"] <= year).to_numpy()
        each = [
            stats.multivariate_normal.logpdf(
                data["y"][seen], cov=(covariance + sd**2 * same)[seen][:, seen]
            )
            for sd in sds
        ]
        return logsumexp(each + np.log(sds) + stats.halfcauchy.logpdf(sds))

    scores = score(model, 1, draws=2000)
    assert abs(scores.elpd - log_f(2006) + log_f(2005)) < Z * scores.mcse < 0.3


@pytest.mark.long
def test_a_poisson_panels_score_agrees_with_importance_sampling():
    data = table(4, 3, kept=1.0).assign(y=[0, 2, 1, 5, 3, 0, 1, 1, 4, 2, 0, 7])
    model = tz.models.regression(
        "y ~ 1", data, group="firm", family="poisson", prior=tz.priors.Ridge(0.3)
    )
    rng = np.random.default_rng(0)
    beta, root = rng.normal(0.0, np.sqrt(0.3), (2, 400_000, 1))
    paths = beta + root * np.cumsum(rng.normal(size=(400_000, 3)) * np.sqrt([2, 1, 1]), axis=1)
    each = stats.poisson.logpmf(data["y"].to_numpy(), np.exp(paths[:, data["year"] - 2000]))
    exact = logsumexp(each.sum(axis=1)) - logsumexp(each[:, data["year"] < 2002].sum(axis=1))
    scores = score(model, 1, draws=2000, tune=200)
    assert abs(scores.elpd - exact) < Z * np.hypot(scores.mcse, 0.01) < 0.3


@pytest.mark.filterwarnings("ignore:.*rows are left out")
@pytest.mark.parametrize("term", ["lag(y)", "lag(x, 2)", "x.diff()"])
def test_lags_stay_within_a_group_and_never_cross_a_gap(term):
    data = table()
    design = structure_of(tz.models.regression(f"y ~ {term}", data, group="firm")).design
    wide = data.pivot(index="year", columns="firm")
    expected = {
        "lag(y)": wide["y"].shift(),
        "lag(x, 2)": wide["x"].shift(2),
        "x.diff()": wide["x"].diff(),
    }
    expected = expected[term].where(wide["y"].notna()).stack().dropna()
    np.testing.assert_array_equal(design.X[:, 1], expected)
    assert list(zip(design.time[design.date], design.groups[design.group], strict=True)) == list(
        expected.index
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda d: d.set_index(["firm", "year"]),
        lambda d: d.assign(year=d["year"].map("{}-01-01".format)).rename(columns={"year": "date"}),
        lambda d: d.assign(quarter=d["year"] % 4 + 1, year=d["year"] // 4 + 1500),
        lambda d: d.set_index(["firm", "year"]).to_xarray(),
        lambda d: d.assign(firm=d["firm"].astype("category"), x=d["x"].map(repr)),
    ],
)
def test_a_panel_is_read_however_it_was_saved(saved):
    plain, other = (
        structure_of(tz.models.regression("y ~ x", d, group="firm"))
        for d in (table(), saved(table()))
    )
    np.testing.assert_array_equal(plain.X, other.X)
    np.testing.assert_array_equal(plain.design.date, other.design.date)


def test_a_forecast_shares_the_paths_and_feeds_each_group_its_own_lags():
    data = table(kept=1.0)
    model = tz.models.regression(
        "y ~ lag(y) + x", data, group="firm", group_effects=True, static=True
    )
    idata = fit(model)
    new = pd.DataFrame(
        {"firm": list("dbdb"), "year": [2008, 2008, 2007, 2007], "x": [1.0, 2.0, 3.0, 4.0]}
    )
    ahead = tz.forecast(model, idata, 2, new_data=new).sel(group="b")
    c, rho, slope = np.moveaxis(idata.posterior["beta"].values, -1, 0)
    c = c + idata.posterior["group_effect"].sel(group="b").values
    last = data.query("firm == 'b' and year == 2006")["y"].item()
    np.testing.assert_allclose(ahead["mean"][..., 0], c + rho * last + 4.0 * slope)
    np.testing.assert_allclose(ahead["mean"][..., 1], c + rho * ahead["y"][..., 0] + 2.0 * slope)
    total = tz.components(model, idata, group="b").sum("term")[..., -1]
    before, x = (
        data.query("firm == 'b' and year == 2005")["y"].item(),
        data.query("firm == 'b' and year == 2006")["x"].item(),
    )
    np.testing.assert_allclose(total, c + rho * before + slope * x)
    with pytest.raises(ValueError, match="unknown firm 'z'"):
        tz.forecast(model, idata, 2, new_data=new.replace("d", "z"))


@pytest.mark.parametrize(
    "family", ["student_t", "probit", "logit", "poisson", "negative_binomial", GammaFamily()]
)
@pytest.mark.long
def test_every_family_is_fitted_forecast_and_scored(family):
    data = table(8, 6, kept=1.0)
    if family != "student_t":
        data["y"] = np.exp(data["y"]) if isinstance(family, GammaFamily) else 1.0 * (data["y"] > 0)
    model = tz.models.regression(
        "y ~ trend() + x", data, group="firm", group_effects=True, family=family
    )
    idata = fit(model, 40)
    ahead = tz.forecast(model, idata, 2, new_data={"x": 0.0})
    assert ahead["y"].shape == (2, 40, 2, 8) and len(tz.plot.forecast(ahead, idata)) == 8
    assert tz.summary(model, idata).loc["x", "last"] > 0
    assert tz.log_likelihood(model, idata)["y"].shape == (2, 40, 48)
    assert -40 < score(model, 1).elpd < 5


def test_grunfelds_constant_effects_are_the_within_estimates():
    data = sm.datasets.grunfeld.load_pandas().data
    model = tz.models.regression(
        "invest ~ value + capital", data, group="firm", group_effects=True, static=True,
        outliers=False,
    )  # fmt: skip
    beta = fit(model, 300).posterior["beta"][..., 1:]
    within = sm.OLS.from_formula("invest ~ value + capital + firm", data).fit()
    names = ["value", "capital"]
    assert (
        abs(beta.mean(("chain", "draw")) - within.params[names].values)
        < 0.5 * within.bse[names].values
    ).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            pd.concat([table(kept=1.0), table().query("firm == 'b' and year == 2003")]),
            {"time": "year"},
            "firm 'b' is repeated at 2003",
        ),
        (
            table().assign(firm=lambda d: d["firm"].mask(d["year"] == 2003)),
            {},
            "'firm' is missing in row",
        ),
        (table().drop(columns="year"), {}, "dates were not found"),
        (table(), {"group": "frim"}, "Did you mean 'firm'"),
        (table(), {"group": None, "group_effects": True}, "group_effects needs group="),
        (table(), {"family": "poisson"}, "at 2000 for firm '.', but a count"),
        (table(), {"prior": tz.priors.SpikeSlab("fractional")}, "a panel"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        tz.models.regression("y ~ x", data, **{"group": "firm"} | options)


def test_rows_without_a_regressor_are_counted_in_a_warning():
    data = table(kept=1.0).assign(x=lambda d: d["x"].mask((d["year"] == 2003) & (d["firm"] < "c")))
    with pytest.warns(UserWarning, match="2 of 35 rows are left out.*2003 for firm 'a'"):
        tz.models.regression("y ~ x", data, group="firm")


def test_the_fit_is_plotted_by_group():
    data = table(kept=1.0).sort_index()
    model = tz.models.regression("y ~ x", data, time="year", group="firm", group_effects=True)
    idata = fit(model)
    median, seen = tz.plot.fit(model, idata)[2].lines[:2]
    predictor = tz.components(model, idata, group="c").sum("term").median(("chain", "draw"))
    np.testing.assert_allclose(median.get_ydata(), predictor)
    np.testing.assert_allclose(seen.get_ydata(), data.loc[data["firm"] == "c", "y"])
