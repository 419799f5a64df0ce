"""Every prior, family and move leaves the joint distribution of parameters and data unchanged."""

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.geweke import geweke
from tests.helpers import GammaFamily, StudentPrior, StudentPriorWithStep, Z
from tvpzoo.families import (
    Gaussian,
    Logit,
    NegativeBinomial,
    Poisson,
    StochasticVolatility,
    StudentT,
)
from tvpzoo.priors import (
    DoubleGamma,
    DynamicHorseshoe,
    Horseshoe,
    InverseGamma,
    Known,
    Lasso,
    Ridge,
    SpikeSlab,
    TripleGamma,
)
from tvpzoo.steps import core, coupling, gradient, indicators, noise, shrinkage, stretch, utilities

pytestmark = pytest.mark.slow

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
    "student_slab": SpikeSlab(),
    "gaussian_slab": SpikeSlab("gaussian"),
}


def small(prior, **options):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"x": rng.normal(size=6), "w": rng.normal(size=6) + 1, "n": [3, 1, 9, 40, 5, 2]}
    )
    data["y"] = [1, 1, np.nan, 1, 1, 1]
    return tz.models.regression("y ~ x + w", data, prior=prior, **options)


def system(factory, *args, **options):
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(5, 3)), columns=list("abc"))
    return factory(data, *args, **options)


def check(model, **options):
    z, name = geweke(model, **options)
    assert z < Z, name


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
        (StudentPriorWithStep(), {}),
    ],
)
def test_options(prior, options):
    check(small(prior, **options))


def test_users_prior_with_nuts():
    check(small(StudentPrior()), chains=600, length=3)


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
        ("ffbs", "triple_gamma", {"moves": 6, "swaps": 0.0}),
        ("ffbs", "triple_gamma", {"moves": 3, "swaps": 1.0}),
        ("ffbs", "lasso", {"moves": 6, "swaps": 0.0}),
        ("ffbs", "lasso", {"moves": 3, "swaps": 1.0}),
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
    ],
)
def test_each_move_alone(step, prior, settings):
    check(small(PRIORS[prior]), only=step, configure=lambda first, *_: vars(first).update(settings))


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


def test_noise_moves_that_rescale_the_loadings_alone():
    def keep_only_these(block, *others):
        block.methods = [step for step in block.methods if step.name in ("focus", "noise_moves")]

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


def test_cholesky_sv():
    check(system(tz.models.cholesky_sv, prior=Horseshoe(0.1), sv=SV), chains=800, length=4)


def scaled(position, factor):
    """Breaks a kernel by multiplying one of its arguments."""

    def wrap(right):
        return lambda *args: right(*args[:position], factor * args[position], *args[position + 1 :])

    return wrap


@pytest.mark.parametrize(
    ("module", "kernel", "fault", "step", "prior", "options"),
    [
        (core, "draw_coefficients", scaled(3, 1.5), "regression", Horseshoe(), {}),
        (core, "draw_coefficients", scaled(12, 0.0), "regression", Horseshoe(), {}),  # tau's prior
        (stretch, "log_hyperprior", scaled(1, 0.0), "stretch", Horseshoe(), {"family": "probit"}),
        (core, "draw_drift_and_paths", scaled(3, 1.5), "ffbs", Horseshoe(), {}),
        (core, "interweave", scaled(3, 1.1), "asis", Horseshoe(), {}),
        (indicators, "draw_indicators", scaled(3, 3.0), "indicators", SpikeSlab(), {}),
        (shrinkage, "draw_scales", scaled(2, 1.2), "shrinkage", Horseshoe(), {}),
        (noise, "draw_variance", scaled(1, 1.2), "variance", TAME, {}),
        (noise, "draw_volatility", scaled(1, 1.2), "volatility", TAME, {"sv": SV}),
        (
            utilities,
            "draw_utilities_and_paths",
            scaled(3, 0.1),
            "utilities",
            Ridge(0.5),
            {"family": "probit"},
        ),
    ],
)
def test_it_notices_a_broken_step(module, kernel, fault, step, prior, options, monkeypatch):
    def sabotage(*steps):
        monkeypatch.setattr(module, kernel, fault(getattr(module, kernel)))

    assert geweke(small(prior, **options), only=step, configure=sabotage)[0] > Z


def test_it_notices_a_missing_metropolis_correction(monkeypatch):
    right = gradient.draw_response

    def drop_the_remainder(*steps):
        monkeypatch.setattr(gradient, "remainder", lambda *_: 0.0)
        monkeypatch.setattr(gradient, "draw_response", lambda *args: (*right(*args)[:2], 0.0))

    assert geweke(small(TAME, family="poisson"), chains=1200, configure=drop_the_remainder)[0] > Z


def test_it_notices_the_papers_row_update(monkeypatch):
    monkeypatch.setattr(coupling, "row_likelihood", lambda i, shock, _, w: (shock[i], w[i]))
    model = system(tz.models.var, 1, prior=Ridge(0.3, beta=Ridge(2.0)), sv=False)
    assert geweke(model, chains=800, length=4)[0] > Z
