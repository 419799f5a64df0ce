"""`tz.impact`: its counterfactual, its placebos, and the events that it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import tvpzoo as tz
from tests.helpers import Z, distance, mean_and_error, shared
from tests.operations import LONGER, long_table
from tvpzoo.analysis.effects import placebos
from tvpzoo.analysis.effects.counterfactual import Event
from tvpzoo.models.structure import structure_of

regression = tz.models.regression
START = "2012-07"


def impact(model, start=START, **options):
    effort = {"draws": 100, "tune": 30, "thin": 2, "chains": 2, "cores": 1, "random_seed": 1}
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return tz.impact(model, start, **effort | quiet | options)


def markets(effect=0.0, seed=0):
    """Three series about one level. The event adds to y from its 31st month on."""
    rng = np.random.default_rng(seed)
    level = 20.0 + rng.normal(size=40).cumsum()
    table = {name: level + 0.3 * rng.normal(size=40) for name in ("y", "a", "b c")}
    table["y"] = table["y"] + effect * (np.arange(40) >= 30)
    return pd.DataFrame(table, pd.date_range("2010", periods=40, freq="MS"))


def test_the_counterfactual_is_the_textbook_prediction_of_a_static_regression():
    data = markets(2.0)
    wide = dict.fromkeys(("Intercept", "a"), (0.0, 1e3))
    family = tz.families.Gaussian(sigma2=0.2)
    model = regression("y ~ a", data, prior="ridge", static=True, beta_prior=wide, family=family)
    result = impact(model, draws=2000)
    X, y = np.column_stack([np.ones(40), data["a"]]), data["y"].to_numpy()
    mean = X[30:] @ np.linalg.lstsq(X[:30], y[:30])[0]
    covariance = 0.2 * (X[30:] @ np.linalg.inv(X[:30].T @ X[:30]) @ X[30:].T + np.eye(10))
    assert distance(mean_and_error(result["effect"]), (y[30:] - mean, 0.0)) < Z
    error = result["cumulative"].values - (y[30:] - mean).cumsum()
    variance = np.diag(covariance.cumsum(axis=0).cumsum(axis=1))
    assert distance(mean_and_error(error**2), (variance, 0.0)) < Z
    total = result["counterfactual"].sum("time")
    np.testing.assert_allclose(result["relative"], y[30:].sum() / total - 1.0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a + lag(y) + lag(y, 2)", {}),
        ("log(y).diff() ~ log(a).diff()", {"sv": True}),
        ("y ~ scale(a) + trend() + ar(1)", {"family": "student_t"}),
        ("floor(y) ~ a + lag(floor(y))", {"family": "negative_binomial"}),
        ("I(y > 19) ~ a", {"family": "logit"}),
    ],
)
def test_no_outcome_from_the_event_on_reaches_the_counterfactual(formula, options):
    a, b = (impact(regression(formula, markets(size), **options), draws=20) for size in (0.0, 9.0))
    assert a["counterfactual"].equals(b["counterfactual"])
    assert b["effect"].dims == ("chain", "draw", "time") and b["time"][0] == pd.Timestamp(START)
    assert b["cumulative"][..., -1].mean() > a["cumulative"][..., -1].mean()


def test_a_left_side_that_is_fitted_to_the_data_is_compared_in_the_original_units_alone():
    models = [regression("scale(y) ~ a", markets(size)) for size in (0.0, 9.0)]
    with pytest.raises(
        ValueError, match=r"'scale\(y\)' is fitted to all the rows.*original_units=True"
    ):
        impact(models[1])
    a, b = (impact(each, original_units=True) for each in models)
    np.testing.assert_allclose(b["effect"] - a["effect"], 9.0)


def test_the_relative_effect_is_in_the_original_units_whatever_the_others_are_in():
    data = markets()
    data.loc[START:, "y"] *= 0.8
    model = regression("log(y) ~ log(a)", data)
    logs, levels = (impact(model, original_units=each) for each in (False, True))
    np.testing.assert_allclose(np.exp(logs["counterfactual"]), levels["counterfactual"])
    np.testing.assert_allclose(levels["observed"], data["y"][START:])
    assert logs["relative"].equals(levels["relative"])
    table = tz.summary(logs, prob=0.999)
    assert (
        table.loc["relative, in %", "effect_lower"]
        < -20.0
        < table.loc["relative, in %", "effect_upper"]
    )
    assert table.loc["average", "effect"] == pytest.approx(table.loc["cumulative", "effect"] / 10)
    assert "relative" not in impact(regression("y ~ a", markets() - 20.0))


def test_dates_without_an_outcome_are_left_out_of_the_sum():
    data = markets(2.0)
    data.loc[["2012-09-01", "2013-04-01"], "y"] = np.nan
    model = regression("y ~ a + lag(y)", data, exclude=["2011-02", "2012-11"])
    with pytest.warns(UserWarning, match="no outcome to compare.*2012-09-01, 2012-11-01"):
        result = impact(model)
    assert result.sizes["time"] == 7 and result["cumulative"].notnull().all()
    assert impact(model, end="2012-08").sizes["time"] == 2


@pytest.mark.parametrize(
    "written",
    [
        lambda t: (t.reset_index(drop=True), 30),
        lambda t: (t.set_axis(np.arange(1970, 2010)).rename_axis("Year").reset_index(), 2000),
        lambda t: (t.assign(month=t.index.strftime("%Y-%m")).reset_index(drop=True)[::-1], START),
        lambda t: (t.set_axis(pd.bdate_range("2020-01-06", periods=41).delete(33)), "2020-02-17"),
    ],
    ids=["no dates", "years", "text, newest first", "working days with a holiday"],
)
def test_the_event_is_found_however_the_dates_are_written(written):
    data, start = written(markets(2.0))
    ours, plain = (
        impact(regression("y ~ a", data), start),
        impact(regression("y ~ a", markets(2.0))),
    )
    np.testing.assert_allclose(ours["effect"], plain["effect"])


@pytest.mark.filterwarnings("ignore:By step 1")
def test_an_exposure_that_was_given_as_values_goes_with_its_dates():
    days = np.where(np.arange(40) < 30, 1.0, 10.0)
    data = markets().assign(y=np.random.default_rng(0).poisson(50 * days))
    result = impact(regression("y ~ 1", data, family=tz.families.Poisson(exposure=days)))
    assert 400 < result["counterfactual"].median() < 600


def test_each_group_and_each_series_has_its_own_effect():
    table = long_table(T=20).query("firm != 'd' or year < 2017")
    table.loc[(table["firm"] == "b") & (table["year"] >= 2015), "y"] += 10.0
    with pytest.warns(UserWarning, match="groups 'd' lack rows"):
        result = impact(regression("y ~ x + lag(y)", table, group="firm"), 2015)
    average = tz.summary(result).xs("average", level=1)["effect"]
    assert list(average.index) == ["a", "b", "c"] and list(average > 5.0) == [False, True, False]
    assert tz.plot.impact(result, series="b")[0].get_title() == "b and its counterfactual"
    with pytest.raises(ValueError, match="Say which group with series="):
        tz.plot.impact(result)
    var = impact(tz.models.var(LONGER, 1, exog="treas"), "1966Q1", placebos=["1964Q1"])
    assert var["p_value"].dims == ("kind", "series") and var["effect"].sizes["series"] == 2


HOURS = pd.date_range("2014-10-28", periods=200, freq="h", tz="America/New_York")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("row", [100, 181], ids=["before the clocks change", "after"])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_an_event_starts_at_its_own_hour_in_any_zone(formula, row):
    data = pd.DataFrame({"y": np.arange(200.0), "x": np.cos(np.arange(200))}, HOURS)
    model = regression(formula, data, exclude=HOURS[[50, 190]])
    local = HOURS[row].tz_localize(None)
    for start in (
        HOURS[row],
        HOURS[row].tz_convert("Asia/Tokyo"),
        str(HOURS[row]),
        local,
        str(local),
    ):
        result = impact(model, start, draws=5, tune=2, chains=1)
        assert result["observed"].values.tolist() == [t for t in range(row, 200) if t != 190]
    assert result["local_time"][0] == local and np.isnan(result["history"][50])
    assert len(tz.plot.impact(result)) == 3


def test_a_year_may_be_a_number_and_a_day_off_names_its_neighbours():
    assert impact(regression("y ~ a", markets()), 2013, draws=5).sizes["time"] == 4
    weeks = markets().set_axis(pd.date_range("2019", periods=40, freq="W"))
    with pytest.raises(ValueError, match="The nearest are 2019-06-02 and 2019-06-09"):
        impact(regression("y ~ a", weeks), "2019-06-05")


# Placebos


def test_a_real_effect_stands_first_among_the_placebos():
    result = impact(regression("y ~ a + `b c`", markets(5.0), static="a"), placebos=True, draws=40)
    assert result["placebo"].values[-2:].tolist() == ["a", "b c"]
    assert result["standing"].values.tolist() == [1, 1]
    table = tz.summary(result)
    assert table["p_dates"].iloc[0] == 1 / 12 and table["p_controls"].iloc[0] == 1 / 3
    assert "1 of 12 dates and 1 of 3 controls" in " ".join(
        tz.plot.impact(result)[2].get_title().split()
    )


def test_no_placebo_sees_the_real_effect():
    a, b = (
        impact(
            regression("y ~ a + `b c` + lag(y)", markets(size)), placebos=["2011-09", "a"], draws=20
        )
        for size in (0.0, 5.0)
    )
    assert a["placebo_effect"].equals(b["placebo_effect"])
    assert a["dates_compared"].values.tolist() == [10, 10]


@pytest.mark.parametrize(
    ("formula", "options", "left"),
    [
        ("y ~ .", {}, ["Intercept", "a"]),
        (
            "log(y) ~ lag(log(y)) + log(`b c`) + a",
            {"static": ["log(b c)", "a"]},
            ["Intercept", "lag(log(y))", "a"],
        ),
        (
            "y ~ a * `b c` + `b c`.diff() + trend()",
            {"beta_prior": {"b c": (1, 1)}},
            ["Intercept", "a", "trend()"],
        ),
    ],
)
def test_a_control_that_stands_for_the_outcome_is_in_no_regressor(formula, options, left):
    data = markets()
    model = placebos._with_control_as_outcome(
        Event(regression(formula, data, **options), 30, 38), "b c"
    )
    design = structure_of(model).design
    assert design.names == left
    assert design.y[-1] in (data["b c"].iloc[-1], np.log(data["b c"].iloc[-1]))


def test_many_false_effects_get_a_warning():
    data = markets().assign(**{f"c{k}": markets(5.0 * (-1) ** k, k)["y"] for k in range(1, 5)})
    data[["c1", "c2", "c3", "c4"]] += 40.0 * np.outer(np.arange(40) >= 30, [1, -1, 1, -1])
    with pytest.warns(UserWarning, match="of the 4 placebos in the controls .* too narrow"):
        impact(regression("y ~ .", data), placebos=["c1", "c2", "c3", "c4"], draws=40)


def test_the_plot_has_three_panels_with_the_medians():
    result = impact(regression("y ~ a", markets(2.0)))
    for ax, name in zip(
        tz.plot.impact(result), ("counterfactual", "effect", "cumulative"), strict=True
    ):
        (line,) = [each for each in ax.get_lines() if each.get_label() == "median"]
        np.testing.assert_allclose(line.get_ydata()[-10:], result[name].median(("chain", "draw")))
    np.testing.assert_allclose(
        tz.bands(result)["median"], result["effect"].median(("chain", "draw"))
    )


# Bad input

DATA = markets()
LAW = DATA.assign(law=1.0 * (DATA.index >= START))


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("y ~ a", DATA, {"start": "2020-01"}, "start has '2020-01', which is not one of the dates"),
        ("y ~ a", DATA, {"start": "2010-05"}, "2010-05-01 has 4 observed dates before it.*at least 8"),
        ("y ~ season(12)", DATA, {"start": "2010-11"}, "dates before 2010-11-01 cannot be fitted"),
        ("y ~ a", DATA, {"end": "2012-01"}, "end='2012-01' is before start"),
        ("y ~ a + law", LAW, {}, "'law' takes a value from 2012-07-01 on that the dates before never"),
        ("y ~ a", DATA.drop("2012-10-01"), {}, "control 'a' is missing at 2012-10-01"),
        ("y ~ a", DATA.assign(a=DATA["a"].drop("2012-10-01")), {}, "'a' is missing at 2012-10-01"),
        ("y ~ a", DATA.assign(y=DATA["y"][:30]), {}, "missing or excluded at every date from 2012-07"),
        ("y ~ a", DATA, {"placebos": "2012-09"}, "placebo's date must be before the event"),
        ("y ~ a", DATA, {"placebos": "control"}, "Nor is it a control. Did you mean 'controls'"),
        ("y ~ 1", DATA, {"placebos": "controls"}, "only a column of numbers"),
        ("y ~ 1", DATA, {"start": "2010-10", "placebos": True}, "too few dates before 2010-10-01"),
    ],
)  # fmt: skip
def test_an_event_that_cannot_be_measured_is_named(formula, data, options, message):
    with pytest.raises(ValueError, match=message):
        impact(regression(formula, data), **options)


def test_a_wrong_call_is_named():
    model = regression("y ~ a", DATA)
    with pytest.raises(
        TypeError, match=r"impact\(\) got an unexpected keyword argument 'draw'.*'draws'"
    ):
        tz.impact(model, START, draw=10)
    with pytest.raises(TypeError, match="impact needs no fit"):
        tz.impact(model, ("2012-07", "2012-12"))


# What it finds


@pytest.mark.long
@pytest.mark.parametrize(("own", "formula"), [(1.0, "y ~ x"), (0.8, "y ~ x + ar(1)")])
def test_with_no_event_a_tenth_of_the_intervals_exclude_zero(own, formula):
    """Each date's interval is tried, so a sample gives a share."""
    shares = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        x, steps, noise = rng.normal(size=(3, 70))
        data = pd.DataFrame({"y": x + lfilter([0.4], [1.0, -own], steps) + 0.5 * noise, "x": x})
        effect = impact(regression(formula, data), 60, draws=300, chains=1, random_seed=seed)[
            "effect"
        ]
        low, high = effect.quantile([0.05, 0.95], ("chain", "draw")).values
        shares.append(np.mean((low > 0.0) | (high < 0.0)))
    assert abs(np.mean(shares) - 0.1) < Z * stats.sem(shares) < 0.15


@pytest.mark.long
def test_it_finds_the_seat_belt_law_and_the_tobacco_tax():
    belts, tobacco = (pd.read_csv(shared(f"data/{name}.csv")) for name in ("seatbelts", "prop99"))
    for formula, data, start in (
        ("log(drivers) ~ season(12) + log(PetrolPrice)", belts, "1983-02"),
        ("California ~ .", tobacco, 1989),
    ):
        result = impact(regression(formula, data), start, draws=500, tune=100, thin=10)
        row = tz.summary(result, prob=0.9).loc["relative, in %"]
        assert -25.0 < row["effect"] < -15.0 and row["effect_upper"] < 0.0
