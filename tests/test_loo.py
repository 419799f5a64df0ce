"""`tz.loo` against the closed form, the dense Gaussian of the PyMC graph, quadrature and refits."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import tvpzoo as tz
from tests.helpers import GammaFamily, WrittenHorseshoe, Z, fit, small_data
from tests.operations import MACRO, long_table
from tvpzoo._compat import group, make_fit
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.families import Gaussian, Logit, StochasticVolatility, StudentT
from tvpzoo.families.gaussian_rows import polya_gamma
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Known, Ridge, SpikeSlab
from tvpzoo.sequential import other_dates

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
regression = tz.models.regression
DATA = small_data(16)
KNOWN = Known(0.1, beta=Ridge(2.0))
SV = StochasticVolatility(-1.0, 0.7, 0.4)


def loo(model, idata, **options):
    return tz.loo(model, idata, progressbar=False, **options)


def left_out(y, mean, covariance, dates):
    """The density of each date's rows given the others, as a ratio of two joint densities."""

    def joint(kept):
        return stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)]).logpdf(y[kept])

    return np.array([joint(dates == dates) - joint(dates != date) for date in np.unique(dates)])


def walk(T):
    """The covariance of a standard random walk that starts from N(0, 1) before the first date."""
    return 1.0 + np.minimum.outer(np.arange(1, T + 1), np.arange(1, T + 1))


def one_draw(model, **values):
    """A fit that repeats one draw, so that its scores are those given that draw."""
    posterior = group(fit(model, 1, tune=10, chains=1), "posterior")
    for name, value in values.items():
        posterior[name][:] = value
    draw = {name: values.values[0, 0] for name, values in posterior.items()}
    repeated = posterior.isel(draw=[0] * 20).assign_coords(draw=range(20))
    return draw, make_fit({"posterior": repeated})


@pytest.mark.parametrize("paths", ["all", "none"])
def test_with_known_variances_the_scores_are_the_closed_form(paths):
    data = DATA.assign(y=DATA["y"].where(np.arange(16) != 3), w=np.cos(np.arange(16)))
    model = regression(
        "y ~ x + w + trend()", data, prior=KNOWN, family=Gaussian(sigma2=0.4), static="w",
        beta_prior={"x": (1.0, 0.5)}, exclude=data.index[9],
    )  # fmt: skip
    x, w, path, total = data["x"].values, data["w"].values, 0.1 * walk(16), np.tri(16)
    covariance = 0.4 * np.eye(16) + 2.0 + path + np.outer(x, x) * (0.25 + path)
    covariance += 2.0 * np.outer(w, w) + total @ (2.0 + path) @ total.T
    seen = np.setdiff1d(np.arange(16), [3, 9])
    exact = left_out(data["y"].values[seen], x[seen], covariance[np.ix_(seen, seen)], seen)
    scores = loo(model, fit(model, 10, paths=paths))
    np.testing.assert_allclose(scores.elpd_i, exact, atol=1e-9)
    assert list(scores.elpd_i.indexes["time"]) == list(data.index[seen])
    assert scores.mcse < 1e-9 and abs(scores.p) < 1e-9 and not scores.warning


def test_with_an_unknown_theta_the_scores_and_their_errors_agree_with_quadrature():
    y, roots = DATA["y"].values, np.linspace(0.0, 2.5, 400)
    model = regression("y ~ 1", DATA, prior=Ridge(0.3), family=Gaussian(sigma2=0.4))

    def evidence(kept):
        covariance = (0.4 * np.eye(16) + 0.3 + roots[:, None, None] ** 2 * walk(16))[:, kept][
            ..., kept
        ]
        log_f = (
            np.linalg.slogdet(2 * np.pi * covariance)[1]
            + np.linalg.inv(covariance) @ y[kept] @ y[kept]
        )
        return np.log(integrate.trapezoid(np.exp(-0.5 * log_f - roots**2 / 0.6), roots))

    exact = [evidence(np.arange(16)) - evidence(np.delete(np.arange(16), t)) for t in range(16)]
    scores = loo(model, fit(model, 500, thin=3))
    assert (abs(scores.elpd_i - exact) < Z * scores.mcse_i).all()
    assert abs(scores.elpd - sum(exact)) < Z * scores.mcse < 0.3


def gaussian_of_the_graph(model, draw, integrated):
    """The mean and covariance of y, flat, from the PyMC model. Its mean is linear in the `integrated`."""
    free = model.free_RVs
    parameters = model["y"].owner.op.dist_params(model["y"].owner)
    function = pm.compile(free, list(parameters), mode="FAST_COMPILE", on_unused_input="ignore")
    names = [
        rv.name for rv in free if rv.name.split("::")[-1] in integrated and "loading" not in rv.name
    ]
    at = draw | {name: np.zeros_like(draw[name]) for name in names}
    mean, *others = function(*(at[rv.name] for rv in free))
    columns = []
    for name in names:
        for unit in np.eye(at[name].size):
            size = draw["group_sd"] if name == "group_effect" else 1.0
            moved = at | {name: size * unit.reshape(at[name].shape)}
            columns.append((function(*(moved[rv.name] for rv in free))[0] - mean).ravel())
    return mean.ravel(), np.transpose(columns) @ columns, others


LINEAR = ("beta_raw", "beta_given_raw", "z_step", "group_effect")
PANEL = long_table(5, 8).drop([3, 8, 9, 30])
GAUSSIAN = {
    "stationary": lambda: regression(
        "y ~ x + trend(damped=True) + season(4) + ar(2)", DATA, reverting="x", outliers=False
    ),
    "spike and slab": lambda: regression("y ~ x + season(4)", DATA, prior="spike_slab"),
    "dynamic": lambda: regression(
        "y ~ x + lag(y)", DATA, prior="dynamic_horseshoe", autoscale=True
    ),
    "panel": lambda: regression("y ~ x + trend()", PANEL, group="firm", prior="ridge"),
    "group effects": lambda: regression(
        "y ~ x", PANEL, group="firm", group_effects=True, outliers=False, exclude=2004
    ),
}


@pytest.mark.parametrize("name", GAUSSIAN)
def test_given_a_draw_the_scores_are_those_of_the_dense_gaussian(name):
    model = GAUSSIAN[name]()
    draw, idata = one_draw(model)
    mean, covariance, (sd,) = gaussian_of_the_graph(model, draw, LINEAR)
    observed = structure_of(model).data(model)["observed_data"]["y"]
    covariance += np.eye(len(mean)) * sd**2
    exact = left_out(observed.values, mean, covariance, observed["time"].values)
    np.testing.assert_allclose(loo(model, idata).elpd_i, exact, atol=1e-7)


def test_too_many_group_effects_stay_as_drawn(monkeypatch):
    monkeypatch.setattr(other_dates, "MOST_EFFECTS", 2)
    model = GAUSSIAN["group effects"]()
    draw, idata = one_draw(model)
    mean, covariance, (sd,) = gaussian_of_the_graph(model, draw, LINEAR[:-1])
    observed = structure_of(model).data(model)["observed_data"]["y"]
    covariance += np.eye(len(mean)) * sd**2
    exact = left_out(observed.values, mean, covariance, observed["time"].values)
    np.testing.assert_allclose(loo(model, idata).elpd_i, exact, atol=1e-7)


def test_given_a_draw_a_reduced_form_has_the_scores_of_the_dense_gaussian():
    model = tz.models.var(
        MACRO[:12], 1, sv=False, outliers=False, own_lag_mean=0.5, exog="trend(damped=True)",
        static={"inf": "Intercept"}, zero={"treas": "Intercept"}, exclude=MACRO.index[4],
    )  # fmt: skip
    draw, idata = one_draw(model)
    mean, covariance, (links, sd) = gaussian_of_the_graph(model, draw, LINEAR)
    for t in range(10):
        root = (np.eye(3) + links[:, t]) * sd[:, t]
        covariance[t::10, t::10] += root @ root.T
    y = MACRO[1:12].drop(MACRO.index[4]).values.T.ravel()
    exact = left_out(y, mean, covariance, np.tile(np.arange(10), 3))
    np.testing.assert_allclose(loo(model, idata).elpd_i, exact, atol=1e-7)


def test_given_a_draw_a_date_has_its_factors_integrated_out():
    model = tz.models.var(MACRO[:11], 1, factors=2, prior=KNOWN, sv=False)
    draw, idata = one_draw(model)
    X, y = np.c_[np.ones(10), MACRO[:10]], MACRO[1:11].values
    own = np.kron(np.eye(3), X @ X.T * (2.0 + 0.1 * walk(10))) + np.diag(draw["sigma2"].repeat(10))
    loadings = draw["factor_loading"]
    exact = []
    for t, at in enumerate(np.eye(10)):
        mean = loadings @ (draw["factor_t"].T * (1.0 - at))
        covariance = own + np.kron(loadings @ loadings.T, np.diag(at))
        exact.append(left_out(y.T.ravel(), mean.ravel(), covariance, np.tile(np.arange(10), 3))[t])
    np.testing.assert_allclose(loo(model, idata).elpd_i, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("rows", "nu", "sv"),
    [
        (1, None, SV),
        (1, 3.0, SV),
        (1, 40.0, False),
        (1, 1e7, SV),
        (30, None, SV),
        (30, None, False),
    ],
)
def test_a_dates_own_volatility_outlier_and_weight_are_integrated_out(rows, nu, sv):
    """With coefficients that are known to be zero, against a fine grid over h and o."""
    size = np.array([0.5, 2.0, 40.0, 0.1, 5.0])
    y = np.random.default_rng(0).normal(size=(5, rows)) * size[:, None]
    data = pd.DataFrame({"y": y.ravel(), "year": np.repeat(2000 + np.arange(5), rows)})
    fixed = {} if sv else {"sigma2": np.exp(-1.0)}
    family = StudentT(nu=nu, **fixed) if nu else Gaussian(**fixed)
    panel = {"data": data.assign(firm=np.arange(5 * rows) % rows), "group": "firm"}
    model = regression(
        "y ~ 1", **panel if rows > 1 else {"data": data}, prior=Ridge(1e-14), static=True,
        family=family, sv=sv, outliers=True,
    )  # fmt: skip
    state, h = np.array([0, 1, 1, 0, 0]), np.array([-1.5, 0.0, 0.5, -1.0, -2.0])
    _, idata = one_draw(model, outlier_latent=4.0 * state, **{"h": h} if sv else {})
    move = np.array([[0.99, 0.01], [0.5, 0.5]])
    edges = np.geomspace(3.0, 1000.0, 601)
    o, mass = np.r_[1.0, np.sqrt(edges[1:] * edges[:-1])], -np.diff(edges**-1.5)
    grid = np.linspace(-7.0, 7.0, 141) if sv else np.array([-1.0])
    law = stats.multivariate_normal(-np.ones(5), 0.4 / 0.51 * 0.7 ** abs(np.c_[:5] - np.r_[:5]))
    exact = []
    for t in range(5):
        chance = (move[state[t - 1]] if t else [0.5, 0.01]) * (
            move[:, state[t + 1]] if t < 4 else np.ones(2)
        )
        of_o = np.r_[chance[0], chance[1] * mass / mass.sum()] / chance.sum()
        of_h = special.softmax(np.ravel(law.logpdf(np.where(np.r_[:5] == t, grid[:, None], h))))
        scale = (np.exp(grid / 2)[:, None] * o)[..., None]
        log_f = (stats.t(nu, 0, scale) if nu else stats.norm(0, scale)).logpdf(y[t]).sum(axis=2)
        exact.append(special.logsumexp(log_f, b=np.outer(of_h, of_o)))
    np.testing.assert_allclose(loo(model, idata).elpd_i, exact, atol=0.01)


@pytest.mark.parametrize(("b", "c"), [(1.0, 0.0), (0.3, 2.0), (40.5, -9.0), (2.0, 150.0)])
def test_polya_gamma_draws_have_their_laplace_transform(b, c):
    omega = polya_gamma(np.random.default_rng(0), np.full(10_000, b), np.full(10_000, c))
    for t in np.array([0.3, 2.0]) / omega.mean():
        values = np.exp(-t * omega)
        exact = (np.cosh(c / 2) / np.cosh(np.sqrt(c**2 / 4 + t / 2))) ** b
        assert abs(values.mean() - exact) < Z * values.std() / 100.0


COUNTS = DATA.assign(n=np.random.default_rng(1).poisson(np.exp(1.0 + 0.3 * DATA["y"])), of=30)
WILD = DATA.assign(y=DATA["y"] + 5.0 * (np.arange(16) == 7))
SERIES = DATA[["y"]].assign(b=DATA["x"] + 0.5 * DATA["y"], c=small_data(16, 1)["y"])
FIRMS = long_table(6, 16).assign(year=lambda table: DATA.index[table["year"] - 2000])
TIGHT = Ridge(0.03, beta=Ridge(1.0))


def like(factory, *args, **options):
    return lambda **more: factory(*args, **{"prior": TIGHT} | options | more)


REFITTED = {
    "negative binomial": like(regression, "n ~ x", COUNTS, family="negative_binomial"),
    "Student-t": like(regression, "y ~ x", WILD, family=StudentT(nu_prior=(12, 4))),
    "probit": like(regression, "I(y > 0.3) ~ x", DATA, family="probit"),
    "binomial": like(regression, "n ~ x", COUNTS, family=Logit(trials="of")),
    "SV and outliers": like(regression, "y ~ x + lag(y)", DATA, sv=SV, outliers=True),
    "a user's prior": like(regression, "y ~ x", DATA, prior=WrittenHorseshoe()),
    "binary panel": like(
        regression, "I(y > 0) ~ x", FIRMS, group="firm", family="logit", group_effects="correlated"
    ),
    "Student-t panel": like(regression, "y ~ x", FIRMS, group="firm", family="student_t"),
    "reduced form": like(tz.models.var, SERIES[["y", "b"]], 1, sv=False, outliers=True),
    "structural form": like(
        tz.models.var, SERIES[["y", "b"]], 1, sv=False, form="structural", family="student_t"
    ),
    "factors": like(tz.models.var, SERIES, 0, factors=1, sv=SV, outliers=True),
}


@pytest.mark.parametrize(
    "name",
    [*list(REFITTED)[:2], *(pytest.param(n, marks=pytest.mark.long) for n in list(REFITTED)[2:])],
)
def test_a_score_is_that_of_a_refit_without_its_date(name):
    model, date = REFITTED[name](), DATA.index[7]
    scores = loo(model, fit(model, 200, tune=100, thin=3))
    without = REFITTED[name](exclude=date)
    draws = Posterior(without, fit(without, 1200, tune=100, thin=1), structure_of(without))
    structure = structure_of(model)
    values, _ = structure.log_likelihood(model, draws)
    at = structure.design.time[structure.equations[0].rows.dates] == date
    density = np.exp(values[:, at].sum(axis=1)).reshape(2, -1)
    error = density.std() / density.mean() / np.sqrt(float(az.ess(density, method="mean")))
    error = np.hypot(error, float(scores.mcse_i.sel(time=date)))
    assert abs(scores.elpd_i.sel(time=date) - np.log(density.mean())) < Z * error < 1.5


def test_arviz_compares_the_scores_and_is_stopped_where_it_should_not():
    def scores(formula, seed=1, **options):
        model = regression(formula, DATA.assign(y=DATA["y"] + 5.0), prior="horseshoe", **options)
        return loo(model, fit(model, 100, random_seed=seed))

    full, level = scores("y ~ x"), scores("y ~ 1", static=True)
    table = az.compare({"level": level, "full": full})
    assert table.index[0] == ("full" if full.elpd > level.elpd else "level")
    assert abs(table["elpd_diff"]).max() == pytest.approx(abs(full.elpd - level.elpd), abs=0.51)
    with pytest.warns(UserWarning, match="Monte Carlo error"):
        az.compare({"first": full, "again": scores("y ~ x")})
    with pytest.raises(ValueError, match="log"):
        az.compare({"y": full, "logs": scores("log(y) ~ x")})
    with pytest.raises(ValueError, match="dates differ"):
        az.compare({"y": full, "lags": scores("y ~ lag(y)")})


def test_in_original_units_a_model_of_logs_has_the_lognormal_density():
    data = DATA.assign(y=np.exp(DATA["y"]))
    options = {"prior": Ridge(1e-14), "static": True, "family": Gaussian(sigma2=0.49)}
    models = {y: regression(f"{y} ~ 1", data, **options) for y in ("y", "log(y)")}
    scores = {y: loo(model, fit(model, 10), original_units=True) for y, model in models.items()}
    np.testing.assert_allclose(scores["log(y)"].elpd_i, stats.lognorm(0.7).logpdf(data["y"]))
    assert az.compare(scores).index[0] == "log(y)"


def test_a_date_that_moves_the_variances_by_itself_is_named():
    model = regression(
        "y ~ 1", DATA.assign(y=DATA["y"] + 300.0 * (np.arange(16) == 7)), prior="ridge"
    )
    with pytest.warns(UserWarning, match="scores at .*2001.* rest on a few draws"):
        assert loo(model, fit(model, 200)).warning


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "poisson"}, "Poisson"),
        ({"family": GammaFamily()}, "family of your own"),
        ({"prior": SpikeSlab("fractional")}, "fractional slab"),
    ],
)
def test_a_model_without_an_exact_score_is_refused_before_its_fit_is_read(options, cause):
    with pytest.raises(ValueError, match=cause):
        loo(regression("I(n + 1) ~ x", COUNTS, **options), None)


@pytest.mark.parametrize(
    ("options", "lacking"),
    [({"prior": "ridge", "sv": True}, "'h'"), ({}, "outlier"), ({"family": "student_t"}, "z_step")],
)
def test_a_fit_that_lacks_what_is_needed_is_refused(options, lacking):
    model = regression("y ~ x", DATA, **options)
    with pytest.raises(ValueError, match=f"{lacking}.*paths='all'"):
        loo(model, fit(model, 10, tune=2, paths="last"))


def test_bad_input_is_named():
    model = regression("y ~ x", DATA, prior="ridge")
    idata = fit(model, 10)
    posterior = group(idata, "posterior")
    for other, cause in [
        (posterior.drop_vars("sigma2"), "'sigma2', which was dropped"),
        (posterior.isel(draw=[0, 1]), "at least 20 draws"),
        (posterior.assign(sigma2=np.nan * posterior["sigma2"]), "no finite density"),
    ]:
        with pytest.raises(ValueError, match=cause):
            loo(model, make_fit({"posterior": other}))
    with pytest.raises(ValueError, match="draws"):
        loo(model, idata, draws=3)
    with pytest.raises(ValueError, match="another model"):
        loo(regression("y ~ x", DATA, prior="lasso"), idata)
