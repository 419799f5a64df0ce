"""The dynamic piecewise-exponential model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm

import tvpzoo as tz
from tests.helpers import fit
from tvpzoo.models.structure import structure_of


def trial(n=400, late_effect=-0.7, seed=0):
    """Treatment has the log hazard ratio -0.7 for 100 days, and another after that."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"treated": rng.integers(0, 2, n), "age": rng.normal(60, 10, n)})
    rate = 0.007 * np.exp(0.03 * (data["age"] - 60))
    early = rng.exponential(1 / (rate * np.exp(-0.7 * data["treated"])))
    late = 100 + rng.exponential(1 / (rate * np.exp(late_effect * data["treated"])))
    end, censored = np.where(early < 100, early, late), rng.uniform(50, 900, n)
    return data.assign(days=np.minimum(end, censored), died=end < censored)


def test_constant_effects_agree_with_coxs_model():
    data = trial()
    names = ["treated", "age"]
    wide = {"treated": (0, 10), "age": (0, 10)}
    model = tz.models.survival(
        "days ~ treated + age", data, event="died", static=names, beta_prior=wide
    )
    idata = fit(model, 400, tune=100, thin=3)
    beta = idata.posterior["beta"].sel(coef=names)
    cox = sm.PHReg(data["days"], data[names], status=data["died"]).fit()
    # The baselines differ, by what amounts to a small part of a standard error.
    assert (abs(beta.mean(("chain", "draw")) - cox.params) < 0.3 * cox.bse).all()
    np.testing.assert_allclose(beta.std(("chain", "draw")), cox.bse, rtol=0.15)
    meier = sm.SurvfuncRight(data["days"], data["died"])
    curve = tz.survival_curves(model, idata, times=meier.surv_times[10::30]).mean(("chain", "draw"))
    assert (abs(curve - meier.surv_prob[10::30]) < 2 * meier.surv_prob_se[10::30]).all()


@pytest.mark.long(pymc5=True)
def test_it_says_which_hazard_ratio_changes_in_any_unit_of_time():
    data = trial(600, late_effect=0.7)
    models = [
        tz.models.survival("days ~ treated + age", d, event="died")
        for d in (data, data.assign(days=data["days"] / 365))
    ]
    for model in models:
        table = tz.summary(model, fit(model, 200, tune=100, thin=3))
        assert table.loc["treated", "dynamic"] > 0.95 and table.loc["age", "fixed"] > 0.5
        assert table.loc["treated", "first_upper"] < 0 < table.loc["treated", "last"]


def test_curves_and_the_likelihood_follow_from_the_hazards():
    data = pd.DataFrame({"x": [0.0, 1.0, 2.0], "days": [1.0, 2.0, 5.0], "died": [1, 1, 0]})
    model = tz.models.survival("days ~ x", data, event="died", intervals=[2.0])
    idata = fit(model, 10)
    paths = idata.posterior["beta_t"].values
    first, second = np.moveaxis(np.exp(paths[..., 0] + paths[..., 1]), -1, 0)  # x is centred at 1
    curves = tz.survival_curves(model, idata, {"x": [2.0, 1.0]}, times=[0, 1, 5])
    np.testing.assert_allclose(
        -np.log(curves.sel(subject="x = 2.0")),
        np.stack([0 * first, first, 2 * first + 3 * second], -1),
        atol=1e-12,
    )
    log_f = tz.log_likelihood(model, idata)["y"]
    np.testing.assert_allclose(log_f[..., 2], -2 * first - 3 * second)
    np.testing.assert_allclose(log_f[..., 1], paths[..., 0, 0] - 2 * np.exp(paths[..., 0, 0]))
    assert len(tz.plot.survival(model, idata).lines) == 2
    with pytest.raises(ValueError, match="between 0 and 5"):
        tz.survival_curves(model, idata, times=[6])
    with pytest.raises(ValueError, match="survival_curves"):
        tz.forecast(model, idata, 1)
    with pytest.raises(ValueError, match="by subject"):
        tz.lpds(model, last=1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"days": lambda d: d["days"].mask(d.index == 3, -2.0)}, {}, "'days' is -2 in row 3"),
        ({"died": False}, {}, "no event"),
        ({"died": lambda d: d["died"] + 1}, {}, "'died' is 2.0 in row"),
        ({"age": lambda d: d["age"].mask(d.index == 0)}, {}, "Row 0 has a missing.*'age'"),
        ({}, {"intervals": [30, 10]}, "increasing times"),
        ({}, {"intervals": [5000]}, "only one"),
        ({}, {"formula": "days ~ 0 + age"}, "baseline hazard"),
        ({}, {"formula": "days ~ lag(age)"}, "no lag"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        tz.models.survival(
            **{"formula": "days ~ age", "data": trial(40).assign(**change), "event": "died"}
            | options
        )


def in_periods(record, n=1500):
    """The hazard ratio is 2.5, and follow-up ends at 4. `record` gives each event's recorded time."""
    treated = np.tile([0, 1], n // 2)
    exact = np.random.default_rng(0).exponential(1 / (0.4 * 2.5**treated))
    return pd.DataFrame(
        {
            "t": np.where(exact <= 4, record(np.minimum(exact, 4)), 4),
            "x": treated,
            "died": exact <= 4,
        }
    )


VISITS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
RECORDS = {
    "years": np.ceil,
    "quarters": lambda t: np.ceil(4 * t) / 4,
    "thirds, rounded": lambda t: np.round(np.ceil(3 * t) / 3, 2),
    "visits": lambda t: VISITS[np.searchsorted(VISITS, t)],
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.long(pymc5=True)
def test_grouped_times_agree_with_the_complementary_log_log_model(name):
    data = in_periods(RECORDS[name])
    ends = np.unique(data["t"])
    subject, period = np.nonzero(ends <= data[["t"]].to_numpy())
    y = data["died"].to_numpy()[subject] & (ends[period] == data["t"].to_numpy()[subject])
    X = np.column_stack([data["x"][subject], np.eye(len(ends))[period]])
    exact = sm.GLM(1.0 * y, X, sm.families.Binomial(sm.families.links.CLogLog())).fit()
    model = tz.models.survival("t ~ x", data, event="died", static="x", beta_prior={"x": (0, 10)})
    idata = fit(model, 300, tune=100, thin=2)
    beta = idata.posterior["beta"].sel(coef="x")
    # The baselines differ, by what amounts to a small part of a standard error.
    assert abs(beta.mean() - exact.params[0]) < 0.4 * exact.bse[0]
    assert beta.std() == pytest.approx(exact.bse[0], rel=0.2)
    alive = tz.survival_curves(model, idata, times=[1.0]).mean()
    assert alive == pytest.approx((data["t"] > 1).mean(), abs=0.02)


@pytest.mark.long(pymc5=True)
def test_a_few_exact_times_among_grouped_ones_change_little():
    years, exact = in_periods(np.ceil), in_periods(lambda t: t)
    found = []
    for data in (years, pd.concat([exact[:20], years[20:]])):
        model = tz.models.survival("t ~ x", data, event="died", static="x")
        found.append(fit(model, 300, tune=100).posterior["beta"].sel(coef="x"))
    assert abs(found[0].mean() - found[1].mean()) < 0.5 * found[0].std()


@pytest.mark.long(pymc5=True)
def test_a_grouped_event_has_the_probability_of_its_period():
    data = pd.DataFrame({"days": [1.0, 3.0, 5.0, 4.5], "died": [1, 1, 1, 0]})
    model = tz.models.survival("days ~ 1", data, event="died", intervals=[2.0], grouped=1.0)
    idata = fit(model, 5)
    times = [0, 1, 2, 3, 4, 4.5, 5]
    S = dict(
        zip(
            times,
            np.moveaxis(tz.survival_curves(model, idata, times=times).values, -1, 0),
            strict=True,
        )
    )
    expected = np.log([S[0] - S[1], S[2] - S[3], S[4] - S[5], S[4.5]]).transpose(1, 2, 0)
    np.testing.assert_allclose(tz.log_likelihood(model, idata)["y"], expected)
    ours = pm.compute_log_likelihood(
        idata, model=model, progressbar=False, extend_inferencedata=False
    )
    np.testing.assert_allclose(ours["y"].sum("row"), expected.sum(axis=-1))


def test_grouping_can_be_named_and_fine_times_stay_exact():
    def is_grouped(data, **options):
        return structure_of(
            tz.models.survival("t ~ x", data, event="died", **options)
        ).design.grouped

    years, days = in_periods(np.ceil), in_periods(lambda t: np.ceil(365 * t) / 365)
    assert is_grouped(years) and not is_grouped(years, grouped=False)
    assert not is_grouped(days) and is_grouped(days, grouped=1 / 365)
    assert is_grouped(in_periods(RECORDS["visits"]), grouped=VISITS)
    with pytest.raises(ValueError, match="recorded at 1, but grouped"):
        is_grouped(years, grouped=2)
    with pytest.warns(UserWarning, match="1.5, within the periods"):
        is_grouped(years, intervals=[1.5, 3])
