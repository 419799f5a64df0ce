"""Scenarios by date, in ranges, on averages and by named shocks, against closed forms and rejection."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, distance, fit
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.forecasting import scenario
from tvpzoo.prediction.states import Span
from tvpzoo.priors import Ridge

PHI = np.array([[[0.5, 0.1, -0.2], [0.1, 0.4, 0.3], [0.2, 0.0, 0.6]], np.diag([0.2, -0.2, 0.1])])
ROOT = np.array([[1.2, 0.0, 0.0], [-0.4, 1.0, 0.0], [0.6, 0.3, 0.8]])
DATA = pd.DataFrame(
    np.random.default_rng(0).normal(1.0, 1.0, (42, 3)),
    pd.date_range("2015", periods=42, freq="QS"),  # to 2025Q2
    list("abc"),
)
H = 6  # 2025Q3 to 2026Q4
YEAR = [2, 3, 4, 5]


def repeated(idata, times):
    return idata.isel(
        draw=np.tile(np.arange(idata.posterior.sizes["draw"]), times), missing_dims="ignore"
    )


@pytest.fixture(scope="module")
def exact():
    """A fit whose every draw is the truth."""
    model = tz.models.var(DATA, 2, prior=Ridge(10.0), static=True, sv=False)
    idata = fit(model, 20, tune=1, thin=1)
    idata.posterior["beta_t"].values[:] = np.hstack([np.ones((3, 1)), *PHI])[:, None]
    idata.posterior["loading_t"].values[:] = (ROOT / np.diag(ROOT) - np.eye(3))[:, None]
    for name, variance in zip("abc", np.diag(ROOT) ** 2, strict=True):
        idata.posterior[f"{name}::sigma2"].values[:] = variance
    return model, idata


@pytest.fixture(scope="module")
def many(exact):
    return exact[0], repeated(exact[1], 200)


@pytest.fixture(scope="module", params=["reduced", "structural", "factor"])
def drifting(request):
    options = {"factors": 1} if request.param == "factor" else {"form": request.param}
    model = tz.models.var(DATA, 2, prior=Ridge(2e-3, beta=Ridge(0.3)), **options)
    return model, fit(model, 50, tune=30, thin=1, paths="last")


def dense(impact=ROOT):
    """The path, flattened by step and series, is mean + M shocks."""
    psi, path = [np.zeros((3, 3)), np.eye(3)], list(DATA.to_numpy()[-2:])
    for _ in range(H):
        psi.append(PHI[0] @ psi[-1] + PHI[1] @ psi[-2])
        path.append(1.0 + PHI[0] @ path[-1] + PHI[1] @ path[-2])
    blocks = [[psi[max(t - s + 1, 0)] @ impact for s in range(H)] for t in range(H)]
    return np.ravel(path[2:]), np.block(blocks)


def row(series, steps, weight=1.0):
    weights = np.zeros((H, 3))
    weights[steps, "abc".index(series)] = weight
    return weights.ravel()


def given(mean, S, C, values):
    gain = S @ C.T @ np.linalg.inv(C @ S @ C.T)
    return mean + gain @ (values - C @ mean), S - gain @ C @ S


def run(fitted, conditions, horizon=H, **options):
    return tz.forecast(*fitted, horizon, conditions=conditions, random_seed=1, **options)


def flat(values):
    return values.values.reshape(values.sizes["chain"] * values.sizes["draw"], -1)


def moments(y, centre, effective=None):
    """The means, and the mean absolute deviations, which heavy tails leave well estimated."""
    both = np.stack([y, np.abs(y - centre)], axis=1)
    return both.mean(axis=0), both.std(axis=0) / np.sqrt(effective or len(y)) + 1e-9


def assert_moments(y, mean, variance):
    both = np.stack([y, (y - mean) ** 2], axis=1)
    found = both.mean(axis=0), both.std(axis=0) / np.sqrt(len(y)) + 1e-9
    assert distance(found, (np.stack([mean, variance]), 0.0)) < Z


def gap(result, reference):
    """In standard errors. Resampling adds the noise of the weights to that of the draws."""
    y, centre = flat(result["y"]), np.median(reference, axis=0)
    effective = 1.0 / (1.0 / len(y) + 1.0 / result.attrs["effective_draws"])
    return distance(moments(y, centre, effective), moments(reference, centre))


def test_dates_means_and_sums_match_the_closed_form(many):
    result = run(
        many,
        {
            "a": {"2025": {"mean": 2.0}, 2026: {"mean": 1.0}, "2026Q2": 3.0},
            "b": {"2025Q4:2026Q2": {"sum": 4.0}, ("2026Q2", None): {"sum": 9.0}},
            "c": {"2026Q3:2026Q4": 2.5},
        },
    )
    rows = [row("a", [0, 1], 0.25), row("a", YEAR, 0.25), row("a", 3), row("b", [1, 2, 3])]
    C = np.array([*rows, row("b", [3, 4, 5]), row("c", 4), row("c", 5)])
    values = np.array([2.0 - DATA["a"]["2025":].sum() / 4, 1.0, 3.0, 4.0, 9.0, 2.5, 2.5])
    mean, M = dense()
    expected, S = given(mean, M @ M.T, C, values)
    np.testing.assert_allclose(flat(result["mean"])[0], expected, atol=1e-9)
    np.testing.assert_allclose(flat(result["y"]) @ C.T - values, 0.0, atol=1e-9)
    assert_moments(flat(result["y"]), expected, np.diag(S))
    law = stats.multivariate_normal(C @ mean, C @ M @ M.T @ C.T)
    assert result.attrs["log_density"] == pytest.approx(law.logpdf(values))
    squares = 2.0 * (law.logpdf(C @ mean) - law.logpdf(values))
    assert result.attrs["p_value"] == pytest.approx(stats.chi2.sf(squares, 7))
    assert result["conditioned"].sum() == 3


@pytest.mark.parametrize(
    ("key", "how", "steps", "lower", "upper"),
    [
        ("2025Q4", "each", 1, 3.5, 4.5),
        ("2026", "sum", YEAR, -np.inf, 5.0),
        ("2025Q3", "each", 0, 60.0, np.inf),
    ],
)
def test_a_range_matches_the_truncated_normal(many, key, how, steps, lower, upper):
    result = run(many, {"c": {key: {how: (lower, upper)}}, "a": {"2026Q1": 0.0}})
    mean, M = dense()
    held, w = row("a", 2), row("c", steps)
    density = stats.norm.logpdf(0.0, held @ mean, np.linalg.norm(held @ M))
    mean, S = given(mean, M @ M.T, held[None], 0.0)
    sd = np.sqrt(w @ S @ w)
    a, b = (np.array([lower, upper]) - w @ mean) / sd
    law, gain = stats.truncnorm(a, b), S @ w / sd
    variance = np.diag(S) + gain**2 * (law.var() - 1.0)
    assert_moments(flat(result["y"]), mean + gain * law.mean(), variance)
    chance = stats.norm.logsf(a) if np.isinf(b) else np.log(np.diff(stats.norm.cdf([a, b]))[0])
    assert result.attrs["log_density"] == pytest.approx(density + chance)


def test_ranges_that_bound_each_other_match_rejection(many):
    conditions = {
        "c": {"2026": {"mean": 3.0, "each": (2.0, None)}},
        "b": {"2025Q3:2025Q4": {"each": (0.0, 3.0), "sum": (None, 3.0)}},
    }
    result = run(many, conditions)
    mean, M = dense()
    w = row("c", YEAR, 0.25)
    density = stats.norm.logpdf(3.0, w @ mean, np.linalg.norm(w @ M))
    y = np.random.default_rng(2).multivariate_normal(*given(mean, M @ M.T, w[None], 3.0), 200_000)

    def meets(y):
        b, c = y[:, [1, 4]], y[:, 8::3]
        return (c >= 2.0).all(axis=1) & (b >= 0.0).all(axis=1) & (b.sum(axis=1) <= 3.0)

    assert meets(flat(result["y"])).all()
    assert gap(result, y[meets(y)]) < Z
    error = np.sqrt(1.0 / meets(y).sum() + 1.0 / result.attrs["effective_draws"])
    assert abs(result.attrs["log_density"] - density - np.log(meets(y).mean())) < Z * error


def long_run_impact():
    total = np.eye(3) - PHI.sum(axis=0)
    long_run = np.linalg.solve(total, ROOT)
    return total @ np.linalg.cholesky(long_run @ long_run.T)


@pytest.mark.parametrize(
    ("options", "impact", "columns"),
    [
        ({"shocks": "c"}, ROOT, [2]),
        ({"shocks": ["a", "c"]}, ROOT, [0, 2]),
        ({"shocks": "c", "method": "long_run"}, long_run_impact(), [2]),
        ({"shocks": "policy", "signs": {"policy": {"c": "+", "a": 0, "b": 0}}}, ROOT, [2]),
    ],
)
def test_named_shocks_match_the_closed_form(many, options, impact, columns):
    result = run(many, {"c": {"2025Q3": 2.0, "2026Q1": 4.0, "2026": {"mean": 3.0}}}, **options)
    C, values = np.array([row("c", 0), row("c", 2), row("c", YEAR, 0.25)]), [2.0, 4.0, 3.0]
    mean, M = dense(impact)
    named = np.isin(np.arange(3 * H) % 3, columns)
    inverse = np.linalg.pinv(C @ M * named)
    expected = mean + M @ inverse @ (values - C @ mean)
    loadings = M - M @ inverse @ C @ M
    np.testing.assert_allclose(flat(result["mean"])[0], expected, atol=1e-8)
    assert_moments(flat(result["y"]), expected, (loadings**2).sum(axis=1))
    shocks = np.linalg.solve(M, (flat(result["y"]) - mean).T).T
    assert_moments(shocks[:, ~named], np.zeros(np.sum(~named)), np.ones(np.sum(~named)))
    without = np.linalg.solve(M, (flat(result["free"]) - mean).T).T
    np.testing.assert_allclose(without[:, ~named], shocks[:, ~named], atol=1e-8)
    assert_moments(without, np.zeros(3 * H), np.ones(3 * H))
    tails = stats.chi2.sf(((shocks @ (inverse @ (C @ M * named))) ** 2).sum(axis=1), 3)
    assert result.attrs["p_value"] == pytest.approx(tails.mean())
    law = stats.multivariate_normal(C @ mean, C @ M @ M.T @ C.T)
    assert result.attrs["log_density"] == pytest.approx(law.logpdf(values))
    assert result.attrs["effective_draws"] == pytest.approx(len(shocks))


@pytest.mark.filterwarnings("ignore:The instrument is weak")
def test_an_instruments_shock_moves_the_series_as_in_its_responses(exact):
    options = {"instrument": DATA["c"] - 0.6 * DATA["c"].shift()}
    low, high = (run(exact, {"c": [value]}, shocks="c", **options) for value in (1.0, 2.0))
    moved = (high["y"] - low["y"]).values[0, 0]
    np.testing.assert_allclose(moved[1], PHI[0] @ moved[0])
    responses = tz.irf(*exact, 0, shock="c", size="unit", random_seed=2, **options)
    first = flat((high["y"] - low["y"]).isel(time=0))
    assert distance(moments(first, 0.0), moments(flat(responses), 0.0)) < Z


def test_named_shocks_within_ranges_match_rejection_given_the_other_shocks(many):
    result = run(many, {"c": {"2025Q3": (1.0, None), "2025Q4": (2.5, 4.0)}}, shocks="c")
    mean, M = dense()
    rng = np.random.default_rng(3)
    shocks = rng.standard_normal((8000, 3 * H))
    waiting = np.arange(len(shocks))
    while len(waiting) > 3:  # the last few would take long, and are too few to matter
        shocks[np.ix_(waiting, [2, 5])] = rng.standard_normal((len(waiting), 2))
        first, second = (mean[[2, 5]] + shocks[waiting] @ M[[2, 5]].T).T
        waiting = waiting[(first < 1.0) | (second < 2.5) | (second > 4.0)]
    assert gap(result, np.delete(mean + shocks @ M.T, waiting, axis=0)) < Z


@pytest.mark.long
def test_ranges_and_means_with_drift_match_rejection(drifting):
    model, idata = drifting
    free = flat(tz.forecast(model, repeated(idata, 600), 3, random_seed=2)["y"])
    average = (free[:, 0] + free[:, 3] + DATA["a"]["2025":].sum()) / 4
    least, value = np.quantile(free[:, 8], 0.7), np.quantile(average, 0.8)
    in_range = free[:, 8] > least
    near = np.abs(average - value) < 0.05
    some = model, repeated(idata, 30)
    for stated, kept in ((value, near), ((value, None), average > value)):
        result = run(some, {"a": {"2025": {"mean": stated}}, "c": {"2026Q1": (least, None)}}, 3)
        assert gap(result, free[kept & in_range]) < Z < gap(result, free)
    share = (kept & in_range).mean()
    error = np.sqrt(1.0 / (share * len(free)) + 1.0 / result.attrs["effective_draws"])
    assert abs(result.attrs["log_density"] - np.log(share)) < Z * error


@pytest.mark.long
def test_named_shocks_with_drift_match_a_simulation_that_sets_the_series(drifting):
    model, idata = drifting[0], repeated(drifting[1], 50)
    result = run((model, idata), {"c": {"2025Q3": 4.0, "2025Q4": (1.0, None)}}, 3, shocks="c")
    draws, rng = read_fit(model, idata, "forecast"), np.random.default_rng(4)
    states = draws.structure.states(draws, Span(len(DATA) - 2, 0, 3), rng)
    path = [np.tile(each, (draws.n, 1)) for each in DATA.to_numpy()[-2:]]
    for t in range(3):
        B, A = draws.structure.reduced_form(states, t)
        root = np.linalg.cholesky(A * states["variance"][:, None, :, t] @ A.swapaxes(1, 2))
        x = np.hstack([np.ones((draws.n, 1)), path[-1], path[-2]])
        shocks = rng.standard_normal((draws.n, 3)) * [1.0, 1.0, t == 2]
        y = np.einsum("nik,nk->ni", B, x) + np.einsum("nik,nk->ni", root, shocks)
        sd = root[:, 2, 2]
        if t == 0:
            y[:, 2] = 4.0
        elif t == 1:
            y[:, 2] += sd * stats.truncnorm.rvs((1.0 - y[:, 2]) / sd, np.inf, random_state=rng)
        path.append(y)
    assert gap(result, np.hstack(path[2:])) < Z
    assert result.attrs["effective_draws"] == pytest.approx(draws.n)


def test_draws_that_are_filtered_in_pieces_give_the_same_paths(exact, monkeypatch):
    conditions = {"a": {2026: {"mean": 1.0}}, "c": [2.0]}
    whole = run(exact, conditions)
    monkeypatch.setattr(scenario, "_PIECE", 400)
    np.testing.assert_allclose(run(exact, conditions)["y"], whole["y"])


@pytest.mark.parametrize(
    "stated",
    [
        (np.nan, 2.0, 2.0),
        {"2025Q4": 2.0, "2026Q1": (2.0, 2.0), "2026Q2": np.nan, "2026Q3": (None, np.inf)},
        {"2025Q4:2026Q1": 2},
        {(pd.Period("2025Q4"), datetime.date(2026, 3, 31)): {"each": 2.0}},
        {pd.Timestamp("2025-10-01"): 2.0, "2026-01": 2.0, "2025Q1": DATA["c"].iloc[-2]},
        {"2025Q4:2026Q1": {"each": 2.0, "mean": 2.0, "sum": (3.0, 4.0)}, "2026Q1": (0.0, None)},
        pd.Series(
            [DATA["c"].iloc[-1], np.nan, 2.0, 2.0], pd.period_range("2025Q2", "2026Q1", freq="Q")
        ),
    ],
)
def test_ways_to_say_the_same(exact, stated):
    plain, other = (run(exact, {"c": each}) for each in ([np.nan, 2.0, 2.0], stated))
    np.testing.assert_array_equal(other["y"], plain["y"])
    assert other.attrs == plain.attrs


@pytest.mark.parametrize(
    ("index", "key", "steps"),
    [
        (pd.date_range(end="2025-10-31", periods=42, freq="ME"), "2026Q1", [2, 3, 4]),
        (pd.date_range(end="2025-01-01", periods=42, freq="YS"), "2027:2028", [1, 2]),
        (pd.Index(np.arange(1984, 2026), name="year"), (2027, 2028), [1, 2]),
        (pd.RangeIndex(42), "43:45", [1, 2, 3]),
        (pd.bdate_range(end="2025-10-28", periods=42), "2025-10-31:2025-11-03", [2, 3]),
        (pd.date_range(end="2025-10-28 12:00", periods=42, freq="6h"), "2025-10-29", [1, 2, 3, 4]),
        (
            pd.date_range(end="2025-10-28 12:00", periods=42, freq="h"),
            "2025-10-28 14:00:2025-10-28 15:00",
            [1, 2],
        ),
    ],
)
def test_keys_on_other_calendars(index, key, steps):
    model = tz.models.var(
        DATA[["a", "b"]].set_axis(index), 1, prior=Ridge(0.1), static=True, sv=False
    )
    result = run((model, fit(model, 10, tune=2, thin=1)), {"a": {key: {"each": 1.0}}})
    assert np.flatnonzero(result["conditioned"][:, 0]).tolist() == steps


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"2026": 2.0}, r"\['a'\]\['2026'\] spans several.*\{'mean': 2.0\}"),
        (
            {"2026": {"mean": 2.0, "each": 3.0}},
            "mean of 'a' from 2026Q1 to 2026Q4 be 2, but it is 3",
        ),
        (
            {"2026": {"mean": 2.0, "each": (3.0, None)}},
            "'a' at 2026Q4 be at least 3, but it is at most -1",
        ),
        ({"2026": {"mean": 2.0, "each": (2.0, None)}}, "'a' at 2026Q4 .* leaves a single value"),
        ({"2026Q1": 1.0, "2026Q1:": (2.0, 3.0)}, "'a' at 2026Q1 be between 2 and 3, but it is 1"),
        ({"2026Q1": (3.0, 1.0)}, r"\['a'\]\['2026Q1'\] .* empty range"),
        ({"2026Q1": np.inf}, "must be finite"),
        ({"2025Q2": 9.0, "2026Q1": 1.0}, "'a' at 2025Q2 be 9, but it is .* given the data"),
        (pd.Series([9.0], DATA.index[-1:]), "'a' at 2025Q2 be 9, but it is .* given the data"),
        ({"2025Q2": (None, 9.0)}, "only dates of the data, such as 'a' at 2025Q2"),
        ({"2027": {"mean": 1.0}}, r"\['a'\] has '2027'.*raise the horizon"),
        ({"2026Q3:2026Q1": 1.0}, "ends before it begins"),
        ({"mean": 1.0}, "'mean', which is not a date"),
        ({"2026": {"average": 1.0}}, "Choose from 'mean', 'sum', 'each'"),
        ({"2026Q1": [1.0, 2.0]}, "a range as a tuple"),
    ],
)
def test_bad_conditions(exact, stated, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(exact, {"a": stated})


def test_a_period_must_end_within_the_horizon(exact):
    with pytest.raises(ValueError, match="'2026', which is not wholly among the dates"):
        run(exact, {"a": {"2026": {"mean": 1.0}}}, 5)


@pytest.mark.parametrize(
    ("conditions", "options", "message"),
    [
        ({"a": [1.0]}, {"shocks": "c"}, "'c' cannot set 'a' at 2025Q3, since they have no effect"),
        ({"a": {"2025Q3": (0, 1)}}, {"shocks": ["b", "c"]}, "cannot set 'a' at 2025Q3"),
        ({"b": 1.0, "c": 1.0}, {"shocks": "a"}, "cannot set 'c' at 2025Q3, .* all needed"),
        ({"c": [1.0], "b": [np.nan, 1.0]}, {"shocks": "c"}, "cannot set 'b' at 2025Q4"),
        ({"c": 1.0}, {"shocks": "d"}, "shocks has 'd', which is not there"),
        ({"c": 1.0}, {"shocks": "c", "method": "generalized"}, "overlap.*method='cholesky'"),
        ({"c": 1.0}, {"signs": {"c": "+"}}, "signs .* Name them with shocks="),
        ({"c": 1.0}, {"shock": "c"}, "Did you mean 'shocks'"),
        (None, {"shocks": "c"}, "needs conditions="),
    ],
)
def test_bad_shocks(exact, conditions, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(exact, conditions, **options)


def test_huge_shocks_get_a_warning(exact):
    with pytest.warns(UserWarning, match="shock to 'c' of over 20 sds, most often at 2025Q4"):
        run(exact, {"c": [2.0, 30.0]}, shocks="c")


def test_the_plot_shows_ranges_and_averages(exact):
    stated = {"2025Q3": (0.0, 1.0), "2025Q4": (1.0, None), 2026: {"sum": 8.0}}
    result = run(exact, {"c": stated}, shocks="c")
    for shown in (result, result.sel(series="c")):
        ax = np.ravel(tz.plot.forecast(shown, exact[1]))[-1]
        levels = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
        assert levels["range"] == [0.0, 1.0]
        assert levels["at least"] == [1.0, 1.0]
        assert levels["condition on the sum, per date"] == [2.0, 2.0]
        assert "scenario, by shocks to c" in levels
    plt.close("all")


def test_only_the_named_responses_are_cumulated(exact):
    plain, every, some = (tz.irf(*exact, 4, cumulative=each) for each in (False, True, ["c", "a"]))
    np.testing.assert_allclose(every, plain.cumsum("horizon"))
    np.testing.assert_allclose(some, np.where([[True], [False], [True]], every, plain))
    assert some["cumulative"].values.tolist() == [True, False, True]
    titles = [ax.get_title() for ax in tz.plot.irf(some, shock="a").ravel()]
    assert [title.startswith("cumulative") for title in titles] == [True, False, True]
    plt.close("all")
    with pytest.raises(ValueError, match="cumulative has 'd'"):
        tz.irf(*exact, cumulative="d")
