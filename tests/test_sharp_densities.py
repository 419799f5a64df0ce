"""Tuning must not drive the paths through the data where a user's density has a sharp peak."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, distance, mean_and_error
from tvpzoo.state.usual_range import UsualRange, mean_curvature

ERRORS = {  # the distribution, its fixed parameters, and the name of its scale
    "student_t": (pm.StudentT, {"nu": 3}, "sigma"),
    "laplace": (pm.Laplace, {}, "b"),
}
WIDE = tz.priors.Ridge(1.0)  # which allows a path through the data, and has no funnel for NUTS


def as_a_term(errors, data):
    law, fixed, scale = errors
    with pm.Model() as model:
        mean = tz.term("mean", "lag(inf, 1)", data, prior=WIDE)
        parameters = fixed | {"mu": mean, scale: pm.HalfNormal("b", 2.0)}
        law("inf", **parameters, observed=data["inf"].to_numpy()[1:])
    return model


def as_a_family(errors, data):
    law, fixed, scale = errors

    class Own(tz.families.Family):
        def parameters(self):
            return {"b": pm.HalfNormal("b", 2.0)}

        def distribution(self, predictor, b):
            return law.dist(mu=predictor, **fixed, **{scale: b})

    return tz.models.regression("inf ~ lag(inf, 1)", data, prior=WIDE, family=Own())


@pytest.mark.long
@pytest.mark.parametrize(
    ("build", "errors"),
    [(as_a_term, "student_t"), (as_a_term, "laplace"), (as_a_family, "student_t")],
)
def test_the_scale_of_the_errors_is_that_of_nuts(build, errors):
    model = build(ERRORS[errors], tz.datasets.us_macro())
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    ours = tz.sample(model, draws=500, tune=500, **options).posterior["b"]
    nuts = pm.sample(400, tune=400, model=model, step=pm.NUTS(model=model), **options)
    assert distance(mean_and_error(ours), mean_and_error(nuts.posterior["b"])) < Z


def test_the_range_is_revised_ever_more_seldom_but_soon_for_a_new_row():
    rng = np.random.default_rng(0)
    usual = UsualRange()
    usual.start_at(np.zeros(2))

    def revisions(sweeps, means):
        centres = [usual.centre]
        for _ in range(sweeps):
            usual.see(rng.normal(means), np.ones(len(means), bool))
            centres.append(usual.centre)
        return (np.diff(centres, axis=0) != 0.0).sum(axis=0).tolist()

    assert revisions(4000, [0.0, 5.0]) == [10, 10]
    usual.resize(3)
    assert revisions(200, [0.0, 5.0, -5.0]) == [0, 0, 3]


def test_a_range_that_leaves_the_support_is_narrowed():
    def poisson(rate):
        log_f = stats.poisson.logpmf(3, rate).sum()
        return rate, log_f, (3.0 / rate - 1.0) * np.isfinite(log_f)

    curvature, matters = mean_curvature(poisson, np.array([3.0]), np.array([4.0]))
    assert matters.all() and curvature == pytest.approx((3.0 / 1.0 - 3.0 / 5.0) / 4.0)
