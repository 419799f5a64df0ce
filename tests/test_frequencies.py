"""Tables of mixed frequencies as users hold them, results at both frequencies, and the news."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvpzoo as tz
from tests import dense_var
from tests.helpers import Z, distance, fit
from tests.test_missing import FORMS, known_law, known_var, moments, months, quietly, vague_of
from tvpzoo.data.series import build_series_design
from tvpzoo.data.several_tables import as_one_table
from tvpzoo.models.structure import structure_of

MONTHLY = months(62)[["a", "b"]]
VALUES = np.random.default_rng(1).normal(size=20)
QUARTERS = pd.period_range("2000Q1", periods=20, freq="Q")
AT_ENDS = MONTHLY.assign(gdp=pd.Series(VALUES, QUARTERS.asfreq("M", "end").to_timestamp()))


def frame_of(data, **ways):
    data, time = as_one_table(data, None)
    return build_series_design(data, 1, None, True, time, ways).frame


@pytest.mark.parametrize(
    "data",
    [
        AT_ENDS.assign(gdp=AT_ENDS["gdp"].shift(-1)),
        AT_ENDS.assign(gdp=AT_ENDS["gdp"].shift(-2)).rename_axis("date").reset_index(),
        [MONTHLY, pd.Series(VALUES, QUARTERS, name="gdp")],
        (MONTHLY, pd.DataFrame({"quarter": QUARTERS.astype(str), "gdp": VALUES})),
        {"m": MONTHLY, "q": pd.DataFrame({"gdp": VALUES}, QUARTERS.to_timestamp(how="end").normalize())},
        {"a": MONTHLY["a"], "b": MONTHLY["b"], "gdp": pd.Series(VALUES, QUARTERS.to_timestamp())},
    ],
)  # fmt: skip
def test_every_way_to_hold_the_tables_gives_one_design(data):
    pd.testing.assert_frame_equal(
        frame_of(data, gdp="mean"), frame_of(AT_ENDS, gdp="mean"), check_freq=False
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.integers(0, 5), st.integers(55, 62), st.booleans())
def test_a_quarter_goes_to_its_last_month_wherever_the_table_starts_and_ends(
    place, start, stop, ends
):
    data = AT_ENDS.assign(gdp=AT_ENDS["gdp"].shift(-place))[start:stop]
    data.index += pd.offsets.MonthEnd(0) if ends else pd.Timedelta(0)
    found = frame_of(data, gdp="sum")["gdp"].dropna()
    assert (found.index.month % 3 == 0).all() and found.iloc[-1] == data["gdp"].dropna().iloc[-1]
    assert (found.to_numpy() == pd.Series(VALUES, QUARTERS)[found.index.to_period("Q")]).all()
    assert len(found) >= data["gdp"].count() - 1


def test_years_among_quarters():
    quarterly = tz.datasets.us_macro()[["inf", "unemp"]]["1960":]
    yearly = quarterly["unemp"][:"2008"].groupby(lambda date: date.year).mean()
    model = tz.models.var([quarterly[["inf"]], yearly], 1, aggregated={"unemp": "mean"})
    idata = fit(model, 20)
    drawn = tz.impute(model, idata).sel(series="unemp", time=slice(None, "2008"))
    means = drawn.groupby("time.year").mean()
    np.testing.assert_allclose(means, np.broadcast_to(yearly, means.shape))
    assert drawn.std(("chain", "draw")).min() > 0.0


def test_the_last_value_of_a_period_is_a_plain_value():
    model = tz.models.var(
        AT_ENDS.assign(gdp=AT_ENDS["gdp"].shift(-2)), 1, aggregated={"gdp": "last"}
    )
    drawn = tz.impute(model, fit(model, 3)).sel(series="gdp")
    assert (drawn.values[..., 2::3] == VALUES).all() and drawn.std("draw")[0, 3] > 0.0


def quarterly_b(rows=23):
    data = months(rows)[["a", "b"]]
    is_published = (data.index.month % 3 == 0) & (data.index > "2000-03") & (data.index < "2001-08")
    return data.assign(b=data["b"].where(is_published))


@pytest.fixture(scope="module")
def known():
    """2001Q3 is over but unpublished, 2001Q4 has begun, and 2002Q1 lies ahead. `a` lacks October."""
    data = quarterly_b()
    data.iloc[-2, 0] = np.nan
    model = known_var(data, aggregated={"b": "growth"})
    table = np.vstack([data, np.full((4, 2), np.nan)])
    law = dense_var.given(known_law(27, data.iloc[0].fillna(0.0)), table, {1: "growth"})
    C = np.array([dense_var.reading((27, 2), row, 1, "growth") for row in (20, 23, 26)])
    return data, model, fit(model, 1500, thin=1), law, C


def test_nowcasts_at_known_parameters_are_those_of_the_dense_gaussian(known):
    data, model, idata, (mean, covariance), C = known
    exact = np.array([C @ mean, (C @ mean) ** 2 + np.diag(C @ covariance @ C.T)])
    ahead = tz.forecast(model, idata, 4, random_seed=1)["aggregate"].sel(aggregated="b")
    assert ahead["period"].dt.strftime("%Y-%m").values.tolist() == ["2001-09", "2001-12", "2002-03"]
    assert distance(moments(ahead.values), (exact, 0.0)) < Z
    quarters = tz.impute(model, idata, aggregated=True).sel(series="b")
    assert (quarters.values[..., :-1] == data["b"].dropna().to_numpy()).all()
    np.testing.assert_allclose(quarters[..., -1], ahead[..., 0])


def test_a_scenario_on_published_values_and_a_past_that_is_drawn_is_that_of_the_dense_gaussian(
    known,
):
    _, model, idata, (mean, covariance), C = known
    held = np.array([C[1], dense_var.reading((27, 2), 23, 0, "sum")])
    b, a = values = held @ mean + [1.0, -0.5] * np.sqrt(np.diag(held @ covariance @ held.T))
    conditions = {"b": {"2001Q4": b}, "a": {"2001Q4": {"sum": a}}}
    result = tz.forecast(model, idata, 4, conditions=conditions, random_seed=1)
    gain = np.linalg.solve(held @ covariance @ held.T, held @ covariance).T
    after = mean + gain @ (values - held @ mean), covariance - gain @ held @ covariance
    n, effective = idata.posterior.sizes["draw"] * 2, result.attrs["effective_draws"]
    for name, (m, S) in {"aggregate": after, "free_aggregate": (mean, covariance)}.items():
        exact = np.array([C @ m, (C @ m) ** 2 + np.diag(C @ S @ C.T)])
        found, error = moments(result[name].values[..., 0])
        assert distance((found, error * np.sqrt(1.0 + n / effective) + 1e-9), (exact, 0.0)) < Z
    assert effective > 0.05 * n
    ax = tz.plot.forecast(result, idata)[1]
    (line,) = (each for each in ax.lines if each.get_label() == "scenario")
    np.testing.assert_allclose(
        line.get_ydata()[1:], result["aggregate"].median(("chain", "draw"))[:, 0]
    )


@pytest.mark.filterwarnings("ignore:The scenario rests on a few draws")
def test_ways_to_hold_an_aggregated_series(known):
    data, model, idata, *_ = known
    quarters = pd.period_range("2001Q2", periods=3, freq="Q")
    ways = [
        [1.0],
        {"2001-11": 1.0},
        {"2001Q4": {"mean": 1.0}, "2001Q2": data["b"]["2001-06-01"]},
        pd.Series([data["b"]["2001-06-01"], np.nan, 1.0], quarters),
        pd.Series([1.0], pd.to_datetime(["2001-10-01"])),
    ]
    table = pd.DataFrame({"b": [1.0]}, quarters[-1:])
    found = [tz.forecast(model, idata, 4, conditions={"b": each}, random_seed=1) for each in ways]
    for each in [*found, tz.forecast(model, idata, 4, conditions=table, random_seed=1)]:
        np.testing.assert_allclose(each["aggregate"], found[0]["aggregate"])
    np.testing.assert_allclose(found[0]["aggregate"][:, :, 1], 1.0)
    year = tz.forecast(model, idata, 4, conditions={"b": {"2001": {"sum": 4.0}}})
    total = year["aggregate"][:, :, :2].sum("period") + data["b"]["2001":].sum()
    np.testing.assert_allclose(total, 4.0)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (
            {"b": {"2001Q3": 1.0}},
            "'b' at 2001Q3, which rests only on past values that the data lack",
        ),
        ({"a": {"2001-10": 1.0}}, "'a' at 2001-10.*past values that the data lack"),
        ({"b": {"2001Q2": 9.0, "2001Q4": 1.0}}, "'b' at 2001Q2 be 9, but it is .* given the data"),
        ({"b": {"2002-01": 1.0}}, "'b' in a period that is not wholly among the dates"),
        ({"b": [1.0, 2.0]}, "has 2 values, and the horizon has 1 of its periods"),
    ],
)
def test_conditions_that_a_ragged_end_cannot_take(known, conditions, message):
    with pytest.raises(ValueError, match=message):
        tz.forecast(*known[1:3], 2, conditions=conditions)


@pytest.mark.filterwarnings("ignore:The scenario rests on a few draws")
def test_an_annual_figure_uses_each_draws_own_past(known):
    _, model, idata, *_ = known
    plain, annual = (tz.forecast(model, idata, 4, annual=k, random_seed=1) for k in (None, "sum"))
    past = tz.impute(model, idata).sel(time="2001").sum("time")
    np.testing.assert_allclose(annual["y"].sel(time=2001), past + plain["y"][:, :, 0])
    held = tz.forecast(model, idata, 4, annual="sum", conditions={"a": {2001: {"sum": 5.0}}})
    np.testing.assert_allclose(held["y"].sel(time=2001, series="a"), 5.0)


def test_the_plots_of_a_nowcast_and_its_news(known):
    data, model, idata, *_ = known
    periods, every = tz.plot.nowcast(model, idata)
    assert (periods.get_title(), every.get_title()) == ("b, to 2001Q4", "b, at every date")
    (line,) = (each for each in periods.lines if each.get_label() == "nowcast")
    ahead = tz.forecast(model, idata, 1, random_seed=0)["aggregate"].median(("chain", "draw"))
    np.testing.assert_allclose(line.get_ydata(), [data["b"]["2001-06-01"], *ahead.values[:2, 0]])
    table = tz.news(model, idata, data.fillna({"a": 3.0}), "b", "2001Q4", draws=2)
    (bar,) = tz.plot.news(table).patches
    assert bar.get_width() == pytest.approx(table.attrs["after"] - table.attrs["before"])


def vintages(how):
    """The newer has three new values, one of them beyond the earlier table, and two revisions."""
    new = months(20)
    new["c"] = new["c"].where(new.index.month % 3 == 0).mask(new.index == "2000-03-01")
    new.iloc[:3, 0] = new.iloc[19, 1] = np.nan
    old = new[:19].copy()
    old.iloc[18, 1] = old.iloc[17, 2] = np.nan
    old.iloc[17, 0] += 0.7
    old.iloc[14, 2] -= 0.4
    return old, new, {"aggregated": {"c": how}}


@pytest.mark.parametrize(("form", "how"), list(zip(FORMS, ["growth", "mean", "sum"], strict=True)))
def test_each_piece_of_news_is_that_of_the_dense_gaussian(form, how):
    """Without drift or SV, a draw has the parameters of the later dates too."""
    old, new, options = vintages(how)
    model = quietly(
        tz.models.var, old, 2, static=True, sv=False, outliers=False, **options, **FORMS[form]
    )
    idata = fit(model, 1)
    table = tz.news(model, idata, new, "c", "2001Q3")
    shape = (21, 3)
    old, new = (each.reindex(months(21).index).to_numpy() for each in (old, new))
    revised = np.where(np.isnan(old), np.nan, new)
    target = dense_var.reading(shape, 20, 2, how)
    vague = [np.vstack([each, np.zeros((2, 3))]) for each in vague_of(model)]
    found = []
    for chain in (0, 1):
        v = {name: values.values[chain, 0] for name, values in idata.posterior.items()}
        v |= {k: np.repeat(v[k][:, :1], 19, axis=1) for k in ("beta_t", "loading_t") if k in v}
        law = dense_var.joint(v, old, 2, vague)

        def mean(data, law=law):
            return dense_var.given(law, data, {2: how})[0]

        impacts = []
        for name, date in table.index:
            at = months(21).index.get_loc(date), "abc".index(name)
            is_new = np.isnan(old[at])
            without = (new if is_new else revised).copy()
            without[at] = old[at]
            if is_new:
                without[at] = dense_var.reading(shape, *at, how if name == "c" else None) @ mean(
                    revised
                )
            impacts.append(target @ (mean(new if is_new else revised) - mean(without)))
        found.append([target @ mean(old), target @ mean(new), *impacts])
    ours = [table.attrs["before"], table.attrs["after"], *table["impact"]]
    np.testing.assert_allclose(ours, np.mean(found, axis=0), atol=1e-7)
    assert table["kind"].value_counts().to_dict() == {"new": 3, "revised": 2}
    assert table.attrs["nowcast"] == "c 2001Q3"


@pytest.mark.parametrize("options", [{"exclude": "2000-08"}, {"family": "student_t", "factors": 1}])
def test_the_news_sum_to_the_revision_and_start_from_the_fits_own_nowcast(options):
    old, new, aggregated = vintages("growth")
    model = quietly(tz.models.var, old, 1, **aggregated, **options)
    idata = fit(model, 300)
    table = tz.news(model, idata, new[-4:], "c", "2001-05")
    before, after = table.attrs["before"], table.attrs["after"]
    assert table["impact"].sum() == pytest.approx(after - before, abs=1e-8)
    assert after == pytest.approx(new["c"]["2001-06-01"])  # which is now published
    drawn = tz.impute(model, idata, aggregated=True).values[:, :, -1]
    assert abs(drawn.mean() - before) < Z * moments(drawn)[1][0, 0]
    assert tz.news(model, idata, old, "a", "2001-12").empty


def test_news_name_what_they_cannot_use():
    old, new, aggregated = vintages("mean")
    model = quietly(tz.models.var, old, 1, **aggregated)
    idata = fit(model, 3)
    for arguments, message in [
        ((new, "gdp", "2001Q3"), "series has 'gdp'"),
        ((new, "a", "2001Q3"), "spans 3 values of 'a'"),
        ((new, "c", "2001"), "spans 4 values of 'c'"),
        ((new, "c", "1990Q1"), "not one of the dates"),
        ((new.rename(columns={"b": "B"}), "c", "2001Q3"), "no column 'b'"),
        ((new.shift(-400, "MS"), "c", "2001Q3"), "Pass a newer vintage"),
    ]:
        with pytest.raises(ValueError, match=message):
            tz.news(model, idata, *arguments)
    new.loc["2000-10-01", "b"] = np.nan
    with pytest.warns(UserWarning, match="lacks 1 values.*'b' at 2000-10-01"):
        tz.news(model, idata, new, "c", "2001Q3")


def beside_months(index):
    return [MONTHLY, pd.Series(VALUES, index, name="gdp")]


def off_the_grid():
    data = AT_ENDS.copy()
    data.loc["2002-05-01", "gdp"] = 1.0
    return data


@pytest.mark.parametrize(
    ("data", "aggregated", "message"),
    [
        (AT_ENDS, None, "'gdp' has one value for each quarter, as at 2000-03-01.*aggregated="),
        (off_the_grid(), {"gdp": "sum"}, "'gdp' has a value at 2002-05-01, which is off the grid"),
        (AT_ENDS.bfill(), {"gdp": "sum"}, "'gdp'.*successive dates, such as 2000-01-01"),
        (AT_ENDS[:10], {"gdp": "sum"}, "'gdp' has only 3 values"),
        (AT_ENDS, {"GDP": "sum"}, "aggregated has 'GDP'"),
        (AT_ENDS, {"gdp": "average"}, "aggregated.'gdp'. must be"),
        (AT_ENDS, ["gdp"], "aggregated must be a dict"),
        (
            [MONTHLY, off_the_grid()["gdp"].drop("2002-06-01").dropna()],
            {"gdp": "sum"},
            "2002-05-01, which is off",
        ),
        (
            beside_months(pd.period_range("2000Q2", periods=20, freq="Q-NOV")),
            {"gdp": "sum"},
            "not calendar",
        ),
        (
            beside_months(pd.date_range("2000", periods=20, freq="QE-NOV")),
            {"gdp": "sum"},
            "not calendar",
        ),
        (
            beside_months(pd.period_range("2001", periods=20, freq="Y-JUN")),
            {"gdp": "sum"},
            "not calendar",
        ),
        (
            beside_months(pd.date_range("2001", periods=20)),
            None,
            "'gdp' has dates within a month",
        ),
        ([MONTHLY, MONTHLY["a"][::3]], None, "Two of the tables in data have 'a'"),
        ([MONTHLY, pd.Series(VALUES, name="gdp")], {"gdp": "sum"}, "that of 'gdp' has none"),
    ],
)
def test_mixed_frequencies_that_cannot_be_read_are_named(data, aggregated, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tz.models.var(data, 1, aggregated=aggregated)


def test_quarters_from_before_the_months_are_named():
    with pytest.warns(UserWarning, match="starts at 2002-01-01.*earlier values of 'gdp'"):
        model = tz.models.var(
            [MONTHLY["2002":], AT_ENDS["gdp"].dropna()], 1, aggregated={"gdp": "sum"}
        )
    assert structure_of(model).design.frame["gdp"].count() == 12


def test_a_fit_is_refused_under_another_aggregation():
    model, other = (tz.models.var(AT_ENDS, 1, aggregated={"gdp": how}) for how in ("sum", "mean"))
    with pytest.raises(ValueError, match="another model"):
        tz.impute(other, fit(model, 2, tune=2))


def test_slow_chains_say_how_well_the_nowcast_mixes():
    model = tz.models.var(AT_ENDS, 2, aggregated={"gdp": "growth"})
    with pytest.warns(UserWarning, match=r"not converged.*a nowcast rests, have an ESS of \d+"):
        fit(model, 20, thin=1, compute_convergence_checks=True)


def test_series_of_one_frequency_are_joined_by_their_dates():
    days = pd.Series(VALUES, pd.date_range("2001", periods=20))
    assert frame_of({"a": days, "b": 2.0 * days[:-1]}).isna().sum().tolist() == [0, 1]
    equally_long = {"a": MONTHLY["a"][:20].to_period("M"), "gdp": pd.Series(VALUES, QUARTERS)}
    assert frame_of(equally_long, gdp="sum").count().tolist() == [20, 20]


def test_two_ways_and_two_frequencies_in_one_model():
    years = pd.Series([1.0, 2.0, 0.5, 1.5], pd.period_range("2000", periods=4, freq="Y"), name="c")
    data = [AT_ENDS.assign(last=AT_ENDS["gdp"] ** 2), years]
    model = quietly(
        tz.models.var, data, 1, aggregated={"gdp": "growth", "last": "last", "c": "sum"}
    )
    idata = fit(model, 5)
    table = tz.bands(tz.forecast(model, idata, 1)["aggregate"])
    assert table["aggregated"].tolist() == ["gdp", "last", "c", "gdp", "last"]
    assert table["period"].dt.strftime("%Y-%m").tolist() == ["2004-12"] * 3 + ["2005-03"] * 2
    np.testing.assert_allclose(table["median"][:2], [VALUES[-1], VALUES[-1] ** 2])
    annual = tz.forecast(model, idata, 10, annual="sum")["history"].sel(series="c")
    np.testing.assert_allclose(annual.sel(past=[2001, 2002, 2003]), years[1:])
    assert np.isnan(annual.sel(past=2004))


@pytest.mark.parametrize("factory", [tz.models.cholesky_sv, tz.models.factor_sv])
def test_models_without_lags_take_aggregated_series_too(factory):
    model = factory([MONTHLY, pd.Series(VALUES, QUARTERS, name="gdp")], aggregated={"gdp": "sum"})
    drawn = tz.impute(model, fit(model, 3)).sel(series="gdp").values[..., :60]
    np.testing.assert_allclose(drawn.reshape(-1, 20, 3).sum(axis=2) - VALUES, 0.0, atol=1e-9)


def test_a_forecast_from_an_unknown_value_at_an_excluded_date_gets_a_warning():
    model = tz.models.var(AT_ENDS, 1, aggregated={"gdp": "growth"}, exclude="2005-01")
    with pytest.warns(UserWarning, match="builds on 'gdp' at 2005-01.*excluded"):
        tz.forecast(model, fit(model, 3), 1)


def test_news_take_a_release_alone_and_doubt_other_units_or_an_older_vintage():
    old = AT_ENDS.assign(gdp=AT_ENDS["gdp"][:-3])
    model = tz.models.var(old, 1, aggregated={"gdp": "sum"})
    idata = fit(model, 3)
    release = AT_ENDS["gdp"].dropna()[-1:]
    whole = tz.news(model, idata, AT_ENDS, "gdp", "2005Q1")
    for data in (release, [MONTHLY, release]):
        pd.testing.assert_frame_equal(tz.news(model, idata, data, "gdp", "2005Q1"), whole)
    with pytest.warns(UserWarning, match="'a' are 100 times as large"):
        tz.news(model, idata, AT_ENDS.assign(a=100 * AT_ENDS["a"]), "gdp", "2005Q1")
    with pytest.warns(UserWarning, match="no new value, and ends at 2004-04"):
        tz.news(model, idata, old[:-10], "gdp", "2005Q1")
