"""What a prior implies where it has no closed form, against priors whose law is known."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import tvpzoo as tz
from tests.helpers import R2D2, StudentPrior, Z
from tvpzoo import priors, shrinkage
from tvpzoo.priors import implied

X = np.array([0.05, 0.5, 2.0])
RHO = np.array([0.6, 0.8, 0.9])


def test_a_users_prior_has_the_densities_of_its_law():
    log_variances = implied.draw_log_variances(StudentPrior(), 20, 3000, 1)
    root = implied.density_of_root(log_variances, X)
    assert (abs(root.density - stats.t.pdf(X, 6, scale=np.sqrt(0.5 / 3))) < Z * root.error).all()
    factor = implied.density_of_factor(log_variances, RHO)
    exact = stats.invgamma.pdf(1 / RHO - 1, 3.0, scale=0.5) / RHO**2
    assert (
        abs(factor.density - exact) < Z * factor.error + 0.02 * exact
    ).all()  # the kernel's blur


def test_a_learned_scale_is_integrated_out():
    def given(log_tau):
        fixed = shrinkage.marginal_density(priors.Horseshoe(np.exp(log_tau)), 0.5)
        return fixed * stats.f.pdf(np.exp(log_tau), 1, 1) * np.exp(log_tau)

    found = implied.density_of_root(implied.draw_log_variances("horseshoe", 5, 2000, 1), X[1:2])
    assert abs(found.density - integrate.quad(given, -30, 30)[0]) < Z * found.error


def test_a_spike_is_a_point_mass_beside_the_slabs_density():
    prior = priors.SpikeSlab("gaussian", tau=4.0, pi_gamma=0.25)
    found = shrinkage.marginal_density(prior, X, draws=1000, random_seed=1)
    error = np.sqrt(0.25 * 0.75 / 10_000)
    np.testing.assert_allclose(found / stats.norm.pdf(X, 0, 2), 0.25, atol=Z * error)
    with pytest.raises(ValueError, match="only a few values"):
        shrinkage.profile(prior, RHO, draws=200)


def test_a_tail_that_few_draws_reach_gets_a_warning():
    with pytest.warns(UserWarning, match="x = 100"):
        shrinkage.marginal_density(StudentPrior(), [0.1, 100.0], draws=200, random_seed=1)


class Negative(priors.ScaleMixture):
    def variance(self, name, dims):
        return pm.Normal(f"{name}_variance", dims=dims)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (priors.Known(1.0), "Known fixes"),
        (priors.SpikeSlab("fractional"), "power of the likelihood"),
        (Negative(), "negative"),
    ],
)
def test_a_prior_that_cannot_be_drawn_says_why(prior, cause):
    with pytest.raises(ValueError, match=f"Cannot draw 'mine'.*{cause}"):
        tz.plot.profile_2d({"mine": prior})
    plt.close("all")


@pytest.mark.long(pymc5=True)
def test_every_kind_of_prior_is_drawn():
    zoo = {"R2D2": R2D2(), "slab": "spike_slab", "ridge": priors.Ridge(1.0)}
    spike, tail = tz.plot.marginal_density(zoo, p=3, random_seed=1)
    names = [text.get_text() for text in spike.get_legend().get_texts()]
    assert names[0] == "R2D2" and names[1].endswith("% at zero")
    assert all(np.isfinite(line.get_ydata()).all() for line in spike.lines)
    assert tail.get_ylim()[0] > 1e-15
    drawn = tz.plot.profile(zoo, p=3, random_seed=1)
    assert drawn.get_legend().get_texts()[2].get_text() == "ridge, with 100% at 0.5"
    assert shrinkage.profile_draws("dynamic_triple_gamma", draws=5).shape == (5, 2)
    plt.close("all")
