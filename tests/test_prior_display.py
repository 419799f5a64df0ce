"""A prior shows its name and its options, whoever wrote it."""

import numpy as np
import pymc as pm

import tvpzoo as tz
from tests.helpers import StudentPrior, small_data


class Tuned(tz.priors.ScaleMixture):
    def __init__(self, scale, **options):
        super().__init__(**options)
        self.scale = scale
        self._hidden = 1

    def variance(self, name, dims):
        return pm.Exponential(f"{name}_variance", 1.0 / self.scale, dims=dims)


class Replaced(tz.priors.Horseshoe):
    def variance(self, name, dims):
        return 0.1


def test_a_users_prior_shows_its_name_and_options():
    assert repr(StudentPrior()) == "StudentPrior()"
    assert repr(Tuned(np.float64(0.5), beta="lasso")) == "Tuned(beta='lasso', scale=0.5)"
    assert repr(Tuned(np.ones(100))) == "Tuned(scale=<list>)"
    assert "beta=StudentPrior()" in repr(tz.priors.Horseshoe(beta=StudentPrior()))
    shown = repr(tz.models.regression("y ~ x", small_data(), prior=Tuned(0.5)).prior)
    assert shown.startswith("Tuned prior")
    assert "scale = 0.5" in shown


def test_a_replaced_variance_is_not_shown_as_the_built_in_one():
    first_line = str(tz.priors.Horseshoe()).splitlines()[1]
    for prior in (Replaced(), tz.priors.DynamicTripleGamma(theta=Replaced())):
        assert "Replaced.variance('theta', dims)" in str(prior)
        assert first_line not in str(prior)


def test_the_default_has_one_name():
    prior = tz.models.regression("y ~ x", small_data()).prior.prior
    assert repr(prior) == "Default()"
    assert str(prior).startswith("Default prior")
