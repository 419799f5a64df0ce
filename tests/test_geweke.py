"""Every prior, family and move leaves the joint distribution of parameters and data unchanged."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import (
    R2D2,
    GammaFamily,
    Neighbours,
    SharedBudget,
    StudentPrior,
    StudentPriorWithStep,
    WrittenHorseshoe,
)
from tests.small_models import (
    PRIORS,
    SV,
    TAME,
    check,
    check_blocked_swaps,
    check_joint_move,
    check_outliers,
    durations,
    panel,
    small,
    system,
    with_a_term,
    with_ar,
)
from tvpzoo.families import (
    Gaussian,
    Logit,
    NegativeBinomial,
    Poisson,
    StochasticVolatility,
    StudentT,
)
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import (
    DynamicHorseshoe,
    DynamicTripleGamma,
    Horseshoe,
    InverseGamma,
    Known,
    Ridge,
    SpikeSlab,
    TripleGamma,
)
from tvpzoo.priors.default import VAR

pytestmark = pytest.mark.long


@pytest.mark.parametrize("sv", [False, SV], ids=["constant", "sv"])
@pytest.mark.parametrize("name", PRIORS)
def test_prior(name, sv):
    check(small(PRIORS[name], sv=sv))


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (Ridge(0.5, conjugate=True), {}),
        (Ridge(None, conjugate=True, tau_prior=(4.0, 0.5), beta="horseshoe"), {"static": "x"}),
        (TripleGamma(0.2, 0.6, 0.3, beta=InverseGamma(2.0, 1.0)), {"family": Gaussian(scale=1.0)}),
        (Known([0.1, 0.02, 0.5]), {"sv": StochasticVolatility(mu=0.3, sigma2_prior=(2.0, 3.0))}),
        (
            Horseshoe(),
            {"static": True, "sv": StochasticVolatility(phi=0.5, sigma2=0.7, mu_prior=(0, 1))},
        ),
        (SpikeSlab(pi_delta=0.3, pi_gamma=0.6), {"static": "w"}),
        (DynamicHorseshoe(0.1, phi=0.5), {"static": "x"}),
        (DynamicTripleGamma(0.2, 2.0, rho=0.97, theta=TAME, beta=None), {"static": "x"}),
        (StudentPriorWithStep(), {}),
    ],
)
def test_options(prior, options):
    check(small(prior, **options))


STRUCTURAL = "y ~ trend() + season(4) + x"
GIVEN = {"x": (-1.0, 0.5)}


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (TripleGamma(c=1.5, tau=0.3, a_prior=(8.0, 4.0)), {}),
        (PRIORS["inverse_gamma"], {"sv": SV}),
        (PRIORS["dynamic_triple_gamma"], {"static": "Intercept"}),
        (SpikeSlab(), {}),
        (SpikeSlab("gaussian", sampler="single_move"), {"static": "season(4)[cos2]"}),
        (Ridge(None, conjugate=True, tau_prior=(4.0, 0.5)), {}),
        (StudentPriorWithStep(), {}),
        (None, {"sv": True}),
        (Horseshoe(), {"family": "probit"}),
        (Ridge(0.01), {"family": "poisson"}),
    ],
)
def test_trend_season_and_a_given_prior(prior, options):
    check(small(prior, STRUCTURAL, beta_prior=GIVEN, **options))


@pytest.mark.parametrize("step", ["ffbs", "regression", "asis"])
def test_each_move_alone_with_a_trend_and_a_season(step):
    check(small(Horseshoe(), STRUCTURAL, beta_prior=GIVEN), only=step)


def test_users_prior_with_nuts():
    check(small(Neighbours()), chains=600, length=3)


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (StudentPrior(), {"sv": SV}),
        (WrittenHorseshoe(), {"formula": STRUCTURAL, "beta_prior": GIVEN}),
        (WrittenHorseshoe(beta="horseshoe"), {"family": Logit("n"), "static": "x"}),
        (R2D2(), {"formula": STRUCTURAL, "beta_prior": GIVEN}),
        (SharedBudget(), {"sv": SV}),
    ],
)
def test_users_prior_with_collapsed_steps(prior, options):
    check(small(prior, **options))


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (Horseshoe(), {"group_effects": True}),
        (SpikeSlab(), {"group_effects": True, "static": "x"}),
        (None, {"group_effects": True, "sv": True, "formula": "y ~ trend() + x"}),
        (PRIORS["dynamic_horseshoe"], {"family": StudentT(nu_prior=(8.0, 2.0)), "sv": SV}),
        (TAME, {"family": "probit", "group_effects": True}),
        (TAME, {"family": Logit("n"), "group_effects": True, "beta_prior": GIVEN}),
        (TAME, {"family": NegativeBinomial(alpha_prior=(3.0, 6.0), exposure="n")}),
        (TAME, {"group_effects": "correlated"}),
    ],
)
def test_panel(prior, options):
    check(panel(prior, **options))


@pytest.mark.parametrize("grouped", [False, 0.5])
def test_survival(grouped):
    check(durations(grouped=grouped))


@pytest.mark.parametrize(
    ("kind", "prior"),
    [("gamma", TAME), ("scale", SpikeSlab("gaussian", tau=0.1)), ("learned", StudentPrior())],
)
def test_term(kind, prior):
    check(**with_a_term(kind, prior), chains=500, length=3)


def test_joint_move():
    check_joint_move(only=None, chains=300)  # in the whole sweep, where the terms take turns
    check_joint_move(TAME, formula="trend(damped=True) + season(3) + ar(2)", chains=300)


@pytest.mark.parametrize("sampler", ["single_move", "enumerate"])
@pytest.mark.parametrize("slab", ["gaussian", "student_t"])
def test_the_papers_samplers(slab, sampler):
    check(small(SpikeSlab(slab, sampler=sampler)))


@pytest.mark.parametrize(
    ("family", "prior", "sv"),
    [
        (StudentT(nu_prior=(8.0, 2.0)), Horseshoe(), False),
        (StudentT(nu_prior=(8.0, 2.0)), SpikeSlab(), SV),
        ("probit", Horseshoe(), False),
        ("logit", SpikeSlab("gaussian"), False),
        (Logit("n"), TAME, False),
        (Poisson(exposure="n"), TAME, False),
        (Poisson(), SpikeSlab("gaussian", tau=0.05), False),
        (NegativeBinomial(alpha_prior=(3.0, 6.0)), TAME, False),
        (GammaFamily(), TAME, False),
    ],
)
def test_family(family, prior, sv):
    check(small(prior, family=family, sv=sv))


@pytest.mark.parametrize(
    ("step", "prior", "settings"),
    [
        ("ffbs", "triple_gamma", {"moves": 0}),
        ("ffbs", "triple_gamma", {"moves": 6, "swaps": 0.0, "per_path": np.inf}),
        ("ffbs", "triple_gamma", {"moves": 3, "swaps": 1.0, "per_path": np.inf}),
        ("ffbs", "lasso", {"moves": 6, "swaps": 0.0, "per_path": np.inf}),
        ("ffbs", "lasso", {"moves": 3, "swaps": 1.0, "per_path": np.inf}),
        ("regression", "triple_gamma", {}),
        ("regression", "lasso", {}),
        ("regression", "student_slab", {}),
        ("asis", "triple_gamma", {}),
        ("asis", "inverse_gamma", {}),
        ("shrinkage", "triple_gamma", {}),
        ("shrinkage", "student_slab", {}),
        ("variance", "gaussian_slab", {}),
        ("indicators", "student_slab", {"swaps": 0.0}),
        ("indicators", "student_slab", {"swaps": 1.0}),
        ("dynamic_scales", "dynamic_horseshoe", {}),
        ("gamma_scales", "dynamic_triple_gamma", {}),
    ],
)
def test_each_move_alone(step, prior, settings):
    check(small(PRIORS[prior]), only=step, configure=lambda first, *_: vars(first).update(settings))


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (TripleGamma(c=1.5, a_prior=(8.0, 4.0)), {}),
        (PRIORS["inverse_gamma"], {}),
        (PRIORS["dynamic_horseshoe"], {"formula": STRUCTURAL, "beta_prior": GIVEN}),
        (WrittenHorseshoe(), {"static": "x"}),
        (TAME, {"family": "poisson", "only": None}),
    ],
)
def test_blocked_swaps(prior, options):
    check_blocked_swaps(prior, **options)


@pytest.mark.parametrize("prior", ["horseshoe", "inverse_gamma", "student_slab"])
def test_the_stretch_alone(prior):
    check(small(PRIORS[prior], family="probit"), only="stretch")


@pytest.mark.parametrize("family", ["probit", "logit"])
@pytest.mark.parametrize("prior", [Ridge(0.5), SpikeSlab()], ids=["ridge", "slab"])
def test_the_utilities_alone(prior, family):
    check(small(prior, family=family), only="utilities")


@pytest.mark.parametrize("step", ["volatility", "noise_moves"])
def test_each_volatility_move_alone(step):
    check(small(TAME, sv=SV), only=step)


@pytest.mark.parametrize("per_path", [3.0, np.inf])
@pytest.mark.parametrize("formula", ["y ~ x + w", "y ~ trend(damped=True) + w"])
def test_the_moves_on_theta_alone_where_the_data_see_the_paths(formula, per_path):
    def configure(ffbs, *_):
        ffbs.per_path = per_path

    check(small(Horseshoe(3.0, beta=Ridge(0.5)), formula), only="ffbs", configure=configure)


def test_noise_moves_that_rescale_the_loadings_alone():
    def keep_only_these(block, *others):
        block.methods = [
            step for step in block.methods if step.name in ("row_conditional", "noise_moves")
        ]

    check(
        system(tz.models.var, 1, prior=TAME, sv=SV), chains=800, length=3, configure=keep_only_these
    )


@pytest.mark.parametrize(
    ("form", "prior", "sv"),
    [
        ("reduced", TAME, SV),
        ("reduced", SpikeSlab("gaussian", tau=0.1), False),
        ("structural", TAME, SV),
    ],
)
def test_var(form, prior, sv):
    options = {"form": form, "prior": prior, "sv": sv, "own_lag_mean": 0.5, "zero": {"c": ["a"]}}
    check(system(tz.models.var, 1, **options), chains=800, length=4)


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (None, {}),
        (None, {"sv": True}),
        (None, {"family": "probit"}),
        (Ridge(0.002), {"family": Poisson(exposure="n")}),
        (PRIORS["triple_gamma"], {"family": StudentT(nu_prior=(8.0, 2.0)), "static": "x"}),
        (PRIORS["inverse_gamma"], {}),
        (PRIORS["dynamic_horseshoe"], {}),
        (SpikeSlab(), {}),
        (Ridge(0.5, conjugate=True), {}),
        (StudentPriorWithStep(), {}),
    ],
)
def test_autoscale(prior, options):
    data = pd.DataFrame({"x": [30, -10, 5, 70, 20, 0], "w": 0.01 * np.array([3, 2, 4, 1, 5, 2])})
    data = data.assign(n=[3, 1, 9, 40, 5, 2], y=[900, 200, np.nan, 100, 700, 0])
    if options.get("family") == "probit":
        data["y"] = (data["y"] > 150).where(data["y"].notna())
    check(tz.models.regression("y ~ x + w", data, prior=prior, autoscale=True, **options))


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_the_default_var(form):
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(5, 3)) * [100, 1, 0.01])
    model = tz.models.var(data, 1, form=form, prior=replace(VAR, beta=Ridge(0.03)), autoscale=True)
    check(model, chains=800, length=4)


def test_cholesky_sv():
    check(system(tz.models.cholesky_sv, prior=Horseshoe(0.1), sv=SV), chains=800, length=4)


@pytest.mark.parametrize(
    "options",
    [
        {"prior": TAME, "sv": SV, "own_lag_mean": 0.5, "zero": {"c": ["lag(a, 1)"]}},
        {"prior": SpikeSlab("gaussian", tau=0.1), "sv": False},
    ],
)
def test_var_with_factors(options):
    check(system(tz.models.var, 1, factors=2, **options), chains=700, length=4)


def test_factor_sv():
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(5, 3)) * [100, 1, 0.01])
    check(tz.models.factor_sv(data, 2), chains=800, length=4)


HEAVY = StudentT(nu_prior=(8.0, 2.0))


@pytest.mark.parametrize(
    ("lags", "options"),
    [
        (1, {"sv": SV}),
        (0, {"sv": False}),
        (0, {"sv": SV, "form": "structural"}),
        (0, {"sv": SV, "factors": 1}),
        (1, {"sv": False, "factors": 2}),
    ],
)
def test_student_shocks_in_every_form(lags, options):
    check(system(tz.models.var, lags, prior=TAME, family=HEAVY, **options), chains=600, length=4)


def test_student_shocks_in_cholesky_sv():
    check(system(tz.models.cholesky_sv, prior=TAME, sv=SV, family=HEAVY), chains=600, length=4)


@pytest.mark.parametrize("options", [{}, {"factors": 1}])
def test_var_with_a_trend_a_season_and_a_given_prior(options):
    given = {"trend()": (0.2, 0.3), "b": {"season(3)": (1.0, 0.5)}}
    terms = {"exog": "trend() + season(3)", "beta_prior": given, "sv": False}
    check(system(tz.models.var, 0, prior=TAME, **terms, **options), chains=600, length=4)


@pytest.mark.parametrize(("options", "rows"), [({}, [2]), ({"factors": 1}, [0, 1])])
def test_each_row_has_its_own_mask(options, rows):
    model = system(tz.models.var, 0, prior=TAME, family=HEAVY, sv=False, **options)
    structure = structure_of(model)
    for equation, slot in zip(structure.equations, structure.slots, strict=True):
        if slot.row in rows:
            equation.rows.observed[slot.row : slot.row + 2] = 0.0
    check(model, chains=500, length=4)


@pytest.mark.parametrize(
    "build",
    [
        partial(small, Horseshoe(), exclude=4),
        partial(small, SpikeSlab(), sv=SV),
        partial(small, Ridge(0.5, conjugate=True), "y ~ x + ar(1)"),
        partial(small, TAME, family=HEAVY),
        partial(panel, TAME, group_effects=True, sv=SV),
        partial(system, tz.models.var, 1, prior=TAME, sv=SV),
        partial(system, tz.models.var, 0, prior=TAME, sv=False, form="structural"),
        partial(system, tz.models.var, 0, prior=TAME, sv=SV, factors=1),
    ],
    ids=["constant", "sv", "conjugate", "student", "panel", "reduced", "structural", "factors"],
)
def test_outliers(build):
    check_outliers(build, chains=500, length=4)


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (None, {"sv": True}),
        (Horseshoe(), {}),
        (PRIORS["inverse_gamma"], {"static": "Intercept"}),
        (PRIORS["dynamic_horseshoe"], {}),
        (PRIORS["dynamic_triple_gamma"], {}),
        (SpikeSlab(), {}),
        (SpikeSlab("gaussian", sampler="single_move"), {}),
        (WrittenHorseshoe(), {"beta_prior": GIVEN}),
        (Horseshoe(), {"family": "probit"}),
        (Ridge(0.02), {"family": "poisson"}),
    ],
)
def test_stationary_paths(prior, options):
    check(with_ar(prior, reverting="x", **options), chains=500, length=4)


def test_stationary_paths_in_a_panel():
    model = panel(TAME, "y ~ trend(damped=True) + x + ar(1)", reverting="x", group_effects=True)
    check(model, chains=500, length=4)


@pytest.mark.parametrize("options", [{}, {"factors": 1}])
def test_stationary_paths_in_a_var(options):
    terms = {"exog": "ar(1)", "reverting": True, "sv": False}
    check(system(tz.models.var, 0, prior=TAME, **terms, **options), chains=400, length=4)


def test_reverting_paths_in_a_term_and_in_a_hazard():
    check(**with_a_term("gamma", reverting="x1"), chains=400, length=3)
    check(durations(reverting="x"), chains=400, length=4)
