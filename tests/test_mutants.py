"""Each acceptance ratio and Jacobian of docs/samplers.md is broken, and a check must notice.

Every check also runs on the unbroken code, so that it is the fault that it notices.
"""

from functools import partial

import numpy as np
import pytest

import tvpzoo as tz
from tests import exact_moves, test_filtered, test_update
from tests.helpers import R2D2, WrittenHorseshoe
from tests.mutation import interpret, mutate, source_of
from tests.small_models import (
    PRIORS,
    TAME,
    check,
    check_blocked_swaps,
    check_joint_move,
    check_missing_values,
    check_outliers,
    check_score_of_zeros,
    check_short_joint_move,
    durations,
    incomplete,
    panel,
    small,
    system,
    with_a_term,
    with_ar,
)
from tests.test_missing import check_the_conditional, ragged
from tests.test_shares import check_r2d2, check_shared_budget
from tests.test_stationary import check_the_filter
from tests.test_systems import check_student_score
from tvpzoo.families import NegativeBinomial, StochasticVolatility, StudentT, counts, student_t
from tvpzoo.kernels import (
    candidates,
    carried_path,
    drift_moves,
    dynamic_shrinkage,
    gamma_process,
    gaps,
    gradient,
    gram,
    hyperpriors,
    indicators,
    interweave,
    joint_space,
    lattice,
    log_chi2,
    model_search,
    noise_moves,
    outcomes,
    outliers,
    own_noise,
    paths,
    persistence,
    reduced_form,
    rescale,
    scan,
    shrinkage,
    stationary,
    summed_scan,
    transition,
    utilities,
    variance,
    volatility,
)
from tvpzoo.kernels import panel as panel_kernels
from tvpzoo.priors import DynamicTripleGamma, Horseshoe, Ridge, SpikeSlab, TripleGamma
from tvpzoo.sequential.moves import ResampleMove
from tvpzoo.sequential.panel import PanelPredictive
from tvpzoo.sequential.particles import Particles
from tvpzoo.sequential.predictive import JointPredictive, RowPredictive
from tvpzoo.state.coupling import Coupling, RowEquation
from tvpzoo.state.factors import FactorBlock
from tvpzoo.state.gradient import AuxiliaryView
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.joint_space import JointSpace
from tvpzoo.state.panel import PanelEquation
from tvpzoo.steps.additive import Additive
from tvpzoo.steps.binary import VectorStretch
from tvpzoo.steps.blocked_swaps import BlockedSwaps
from tvpzoo.steps.factors import FactorMoves, Factors, FactorShift, OwnNoise
from tvpzoo.steps.fractional import FractionalPaths
from tvpzoo.steps.groups import GroupEffects
from tvpzoo.steps.joint_move import JointMove
from tvpzoo.steps.missing import MissingValues
from tvpzoo.steps.outliers import OutlierSpells
from tvpzoo.steps.separable import SeparableMoves
from tvpzoo.steps.shrinkage import SharedScale
from tvpzoo.steps.summed import SummedMoves

pytestmark = pytest.mark.long


def alone(step, prior, settings=None, *, chains=500, length=6, build=small, **options):
    """Geweke's test of one step, with some of its attributes set."""

    def run():
        def configure(first, *_):
            vars(first).update(settings or {})

        model = build(PRIORS[prior] if isinstance(prior, str) else prior, **options)
        check(model, only=step, configure=configure, chains=chains, length=length)

    return run


def classes(rate, settings, chains=1200):
    """Under a slab so narrow that the prior and the proposal decide."""
    prior = SpikeSlab("gaussian", tau=0.02, pi_delta=rate, pi_gamma=rate)
    return alone("indicators", prior, {"moves": 20} | settings, chains=chains, length=2)


def loadings():
    def configure(block, *_):
        block.methods = [
            step for step in block.methods if step.name in ("row_conditional", "noise_moves")
        ]

    sv = StochasticVolatility(mu_prior=(0.0, 4.0))
    model = system(tz.models.var, 1, prior=Ridge(0.1, beta=Ridge(1.0)), sv=sv)
    check(model, chains=400, length=3, configure=configure)


def student(*steps, **options):
    """Geweke's test of some steps of a multivariate model with heavy tails."""

    def run():
        def configure(block, *_):
            block.methods = [s for s in block.methods if s.name in ("row_conditional", *steps)]

        family = StudentT(nu_prior=(4.0, 2.0))
        model = system(tz.models.var, 0, prior=Ridge(1.0), static=True, family=family, **options)
        check(model, chains=400, length=4, configure=configure)

    return run


def rows():
    model = system(tz.models.var, 1, prior=Ridge(0.3, beta=Ridge(2.0)), sv=False)
    check(model, chains=700, length=4)


def factors(*steps, sv=False, chains=400):
    """Geweke's test of some of the steps of a factor model."""

    def run():
        def configure(block, *_):
            block.methods = [step for step in block.methods if step.name in steps]

        model = system(tz.models.var, 0, prior=Ridge(1.0), static=True, sv=sv, factors=2)
        check(model, chains=chains, length=4, configure=configure)

    return run


def poor_mixture():
    """The mixture only proposes, so the step must stay exact with a wrong one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(log_chi2, "MEAN", log_chi2.MEAN + 0.5)
        readers = (log_chi2.log_weight, log_chi2.gaussian_terms)
        interpret(patch, {kernel: kernel.py_func for kernel in readers})
        # Where `mutate` has been first, the callers are Python already, and see these too.
        alone("dynamic_scales", "dynamic_horseshoe", chains=300, length=4)()


UNEVEN = dict.fromkeys(["level_interest", "drift_interest"], np.array([1.0, 0.5, 0.05]))
LOOSE_SV = StochasticVolatility(mu_prior=(-0.5, 1.0), phi_prior=(2.0, 1.0), sigma2_prior=(2.0, 1.0))
# With phi near one, the prior has factors so large that their equations lose every digit.
STATIONARY_SV = StochasticVolatility(
    mu_prior=(-0.5, 1.0), phi_prior=(4.0, 3.0), sigma2_prior=(2.0, 1.0)
)
LOOSE_SHAPES = TripleGamma(a_prior=(3.0, 2.0), c_prior=(4.0, 2.0))
LOOSE_GAMMA = DynamicTripleGamma(rho_prior=(1.5, 1.5), theta=TAME, beta=TAME)
WIDE = Ridge(0.05, beta=Ridge(0.7))
TREND = {"formula": "y ~ trend()"}
SEASON = {"formula": "y ~ season(4) + x", "beta_prior": {"x": (1.0, 0.5)}}
ERRORS = {"formula": "y ~ 0 + ar(2)", "build": with_ar}
EVERY = {
    "per_path": np.inf
}  # no move on theta is skipped, though six dates show a path only faintly
LINKED = Ridge(0.01, beta=Ridge(0.3))
CHECKS = {
    "update": test_update.check_against_importance_sampling,
    "evidence": test_update.check_the_evidence,
    "update of scales": test_update.check_a_change_of_scales,
    "update of a VAR": test_update.check_the_last_row_of_a_var,
    "filtered": test_filtered.check_against_importance_sampling,
    "gaps": lambda: check_missing_values(incomplete(prior=LINKED)),
    "sums": lambda: check_missing_values(incomplete("growth", prior=LINKED)),
    "gaps beside factors": lambda: check_the_conditional(tz.models.var(ragged(), 1, factors=1), 1),
    "spells": partial(check_outliers, partial(small, TAME), only="outliers", chains=700, length=3),
    "persistence": alone("persistence", Ridge(300.0), chains=2000, **ERRORS),
    "amplitude": alone("persistence", Ridge(0.01), chains=2000, length=10, **ERRORS),
    "persistence given z": alone("persistence_given_paths", Ridge(1.0), length=8, **ERRORS),
    "stationary": check_the_filter,
    "trend": alone("ffbs", Ridge(0.5), {"moves": 3} | EVERY, chains=300, length=3, **TREND),
    "trend given z": alone("regression", Ridge(0.5), length=3, **TREND),
    "shared theta": alone("asis", "horseshoe", **SEASON),
    "given": alone("regression", "horseshoe", length=3, **SEASON),
    "gamma scales": alone("gamma_scales", LOOSE_GAMMA, length=10),
    "rescale variance": alone("ffbs", "horseshoe", {"moves": 30, "swaps": 0.0} | EVERY),
    "rescale raw": alone("ffbs", "lasso", {"moves": 10, "swaps": 0.0} | EVERY),
    "drift": alone(
        "ffbs", Horseshoe(3.0, beta=Ridge(0.1)), {"moves": 20, "swaps": 0.0} | EVERY, length=2
    ),
    "swap": alone("ffbs", "lasso", {"moves": 6, "swaps": 1.0} | EVERY, chains=800),
    "attention": exact_moves.skipped_rescales,
    "rivals": exact_moves.swaps_among_unlike_rivals,
    "blocked_swaps": partial(check_blocked_swaps, Horseshoe()),
    "regression": alone("regression", "horseshoe"),
    "local scale": partial(exact_moves.one_local_scale, mirror=False),
    "mirrored": partial(exact_moves.one_local_scale, mirror=True),
    "asis": alone("asis", "horseshoe"),
    "rigid asis": alone("asis", "inverse_gamma"),
    "shrinkage": alone("shrinkage", LOOSE_SHAPES, chains=1000),
    "shared scale": alone("shared_scale", "ridge"),
    "variance": alone("variance", TAME),
    "outlier": exact_moves.volatility_with_an_outlier,
    "components": exact_moves.mirrored_components,
    "carried": exact_moves.carried_densities,
    "lattice": partial(exact_moves.carried_parameters, mirror=False),
    "mirrored lattice": partial(exact_moves.carried_parameters, mirror=True),
    "relaxed": exact_moves.relaxed_path,
    "volatility": alone("volatility", TAME, sv=LOOSE_SV, chains=1200, length=4),
    "noise": alone("noise_moves", TAME, sv=LOOSE_SV),
    "innovations": exact_moves.noise_proposals_hold_the_innovations,
    "loadings": loadings,
    "births": classes(0.3, {"swaps": 0.0}),
    "deaths": classes(0.7, {"swaps": 0.0, "birth_mean": np.full(3, 3.0)}, chains=800),
    "exchanges": classes(0.2, {"swaps": 1.0} | UNEVEN, chains=2000),
    "search": alone("model_search", SpikeSlab("gaussian", pi_gamma=0.1, sampler="single_move")),
    "fractional": exact_moves.fractional_paths,
    "dynamic scales": alone("dynamic_scales", "dynamic_horseshoe"),
    "poor mixture": poor_mixture,
    "poisson": alone(None, TAME, family="poisson", chains=1200),
    "rows": rows,
    "student rows": student("regression", "variance", "family_parameters", sv=False),
    "student factors": student("regression", "factors", sv=False, factors=1),
    "student own noise": student("own_noise", "factors", sv=STATIONARY_SV, factors=2),
    "student score": partial(check_student_score, "reduced"),
    "factors": factors("row_conditional", "regression", "factors"),
    "factor moves": factors("factor_moves", sv=LOOSE_SV),
    "own noise": factors("row_conditional", "own_noise", "factors", sv=STATIONARY_SV, chains=300),
    "factor shift": factors("factor_shift"),
    "written": alone("custom_regression", WrittenHorseshoe(), length=4),
    "written scales": alone("custom_scales", WrittenHorseshoe(), length=8),
    "shares": check_r2d2,
    "shares of a fixed total": check_shared_budget,
    "shares given": alone("custom_scales", R2D2(), chains=800, length=8),
    "panel": lambda: check(panel(Ridge(1.0)), chains=300, length=3),
    "groups": lambda: check(
        panel(Ridge(1.0), group_effects=True), only="group_effects", chains=500
    ),
    "correlated": lambda: check(
        panel(Ridge(1.0), group_effects="correlated"), only="group_effects", chains=500
    ),
    "grouped": lambda: check(durations(grouped=1.5), chains=600, length=4),
    "panel score": check_score_of_zeros,
    "survival": lambda: check(durations(), chains=600, length=4),
    "term": lambda: check(**with_a_term("gamma", WIDE), only="ffbs", chains=600, length=4),
    "additive": lambda: check(**with_a_term("gamma"), only="additive", chains=600, length=4),
    "joint move": check_joint_move,
    "short joint move": check_short_joint_move,
    "utilities": exact_moves.one_utility,
    "stretch tau": alone("stretch", Horseshoe(), family="probit"),
    "stretch each": alone("stretch", Ridge(0.5), family="probit"),
    "alpha": alone("family_parameters", TAME, family=NegativeBinomial(alpha_prior=(3.0, 6.0))),
    "nu": alone("family_parameters", TAME, family=StudentT(nu_prior=(4.0, 0.5))),
}

# The check, the function, a piece of its source, and what replaces that piece.
# fmt: off
MUTANTS = [
    ("rescale variance", rescale.rescale, "log_density(log_var[i], law) - before", "0.0"),
    ("rescale raw", rescale.rescale, "log_jacobian = 0.5 * by", "log_jacobian = 0.0"),
    ("rescale raw", rescale.rescale, "0.5 * (before", "0.2 * (before"),
    ("attention", drift_moves.move_drift, "math.log(reverse[k] * there", "math.log(forward[k] * there"),
    ("attention", drift_moves.move_drift, "current, forward = proposed, reverse", "current = proposed"),
    ("attention", drift_moves.attention, "max(least_sum - whole, 0.0)", "0.0"),
    ("rivals", drift_moves.move_drift, "rivals(f, walks, other)[k]", "partners[other]"),
    ("drift", drift_moves.move_drift, "+ proposed - current", ""),
    ("swap", drift_moves.propose_swap, "+ rescale(", "+ 0.0 * rescale("),
    ("regression", scan.drag_tau, "log_ratio += scan(", "log_ratio = scan("),
    ("regression", scan.drag_tau, "log_ratio += scan(", "scan("),
    ("local scale", candidates.draw_candidates, "after[k] -= cover", "pass"),
    ("local scale", candidates.draw_candidates, "x[j * COUNT + present[j]] =", "_ ="),
    ("local scale", candidates.pick, "root[k] = math.sqrt(shrink)", "root[k] = 1.0"),
    ("mirrored", candidates.mirrored, "level * own", "0.5 * own"),
    ("mirrored", candidates.mirrored, "- level * own", "+ level * own"),
    ("asis", interweave.redraw_root, "0.5 - 0.5 * T", "1.0 - 0.5 * T"),
    ("rigid asis", interweave.redraw_rigid, "law.c + 0.5 * T", "law.c + 0.5 * T - 1.0"),
    ("asis", interweave.redraw_level, "- sine * across", "+ sine * across"),
    ("shrinkage", shrinkage.draw_local_scales, "a - 0.5", "a"),
    ("shrinkage", shrinkage.log_law_target, "included.sum() * log_constant(law)", "0.0"),
    ("shrinkage", hyperpriors.log_shape_prior, "prior.alpha *", "(prior.alpha - 1.0) *"),
    ("shrinkage", hyperpriors.log_tau_prior, "log_constant(law) +", ""),
    ("shared scale", SharedScale.update, "prior.c + 0.5", "prior.c - 1.0 + 0.5"),
    ("variance", variance.draw_variance, "+ 0.5 * count", "+ 0.5 * count - 1.0"),
    ("variance", variance.draw_variance, "+ prior.shape))", "+ prior.shape - 1.0))"),
    ("outlier", volatility.draw_volatility, "(not exact or accept", "(True or accept"),
    ("volatility", volatility.log_prior, "prior.phi_beta *", "(prior.phi_beta - 1.0) *"),
    ("volatility", volatility.log_prior, "prior.sigma2_shape *", "(prior.sigma2_shape - 1.0) *"),
    ("volatility", volatility.log_phi_weight, "value + 0.5 * phi", "value - 0.5 * phi"),
    ("volatility", volatility.shift_level, "accept(stream, log_prior_ratio)", "True"),
    ("carried", carried_path._condition, "0.5 * vector_log(scratch[k])", "0.0"),
    ("carried", carried_path.carry, "(first + sums[k])", "sums[k]"),
    ("lattice", volatility.move_with_path, "present = integer(stream, CANDIDATES)", "present = 3"),
    ("lattice", volatility.move_with_path, "weight[k] += log_prior(", "log_prior("),
    ("mirrored lattice", volatility.move_with_path, "mirrored(level, own,", "mirrored(0.0, own,"),
    ("components", log_chi2.mirror_components, "uniform(stream) *", "0.5 *"),
    ("relaxed", volatility.propose_path, "1.0 - relaxation**2", "1.0 + relaxation"),
    ("noise", noise_moves.move_noise, "log_prior(new.ar, prior) - log_prior(now.ar, prior)", "0.0"),
    ("noise", noise_moves.combine, "log_rest -= 0.5 * change[t]", "pass"),
    ("innovations", noise_moves.scale_amplitude, "sigma2 * factor * factor", "sigma2 * factor"),
    ("innovations", noise_moves.change_persistence, "(1.0 - before * before) /", "(1.0 - phi * phi) /"),
    ("noise", noise_moves.mix_in_fresh_path, "1.0 - size * size", "1.0 - size"),
    ("loadings", noise_moves.move_noise, "log_ratio += of_loadings", "pass"),
    ("loadings", noise_moves.combine, "log_rest += 0.5 * w[t] * centre * centre", "pass"),
    ("blocked_swaps", BlockedSwaps.move, "residual = own_y -", "own_y -"),
    ("blocked_swaps", BlockedSwaps.choose_block, "-log_size[self.plain]",
     "-log_size[self.plain] - 3.0 * self.plain"),
    ("births", indicators.propose_change, "-math.log(2.0)", "0.0"),
    ("births", indicators.log_birth_density, "log_jacobian = -0.5 * x", "log_jacobian = 0.0"),
    ("deaths", indicators.propose_change, "]), math.log(2.0)", "]), 0.0"),
    ("deaths", indicators.death, "return log_ratio", "return 0.0"),
    ("deaths", indicators.draw_indicators, "log_prior[j, new[j]] - log_prior[j, state[j]]", "0.0"),
    ("exchanges", indicators.propose_exchange, "weights[k] - weights[j]", "0.0"),
    ("search", model_search.single_moves, " + log_prior_ratio)", ")"),
    ("search", model_search.log_marginal, "value -= 0.5 * math.log1p", "0.5 * math.log1p"),
    ("fractional", FractionalPaths.log_weight, "slab.half_log_det +", ""),
    ("fractional", FractionalPaths.log_weight, "+ 0.5 * self", "- 0.5 * self"),
    ("dynamic scales", dynamic_shrinkage.log_phi_target, "prior.beta *", "(prior.beta - 1.0) *"),
    ("poor mixture", dynamic_shrinkage.draw_log_variances, "if exact else", "if False else"),
    ("spells", outliers._log_likelihood_ratio, " - rows * log_o", ""),
    ("spells", outliers.move_size, "(rows + law.tail)", "rows"),
    ("spells", outliers.draw_outliers, "= law.stay, law.enter", "= 1.0, 1.0"),
    ("spells", OutlierSpells.update, "outliers.inflation(point) /", "1.0 /"),
    ("amplitude", persistence.move_persistence_and_paths, "log_ratio += rescale", "rescale"),
    ("persistence", persistence.move_persistence_and_paths, " + proposed - current", ""),
    ("persistence given z", persistence.propose_logit, "prior.beta[i] *", "(prior.beta[i] - 1.0) *"),
    ("persistence given z", persistence._standardise, " + log_g", ""),
    ("stationary", stationary.gains, "math.sqrt(0.5)", "1.0"),
    ("trend", transition.run_filter_with_transition, "_transform(P, n, sources, D, first, Q)", "pass"),
    ("trend", paths._smooth_with_transition, "backward(f.transition, t, r, 1, 0, 1)", "pass"),
    ("trend given z", transition.lag_of_mean, "summed / (t + 1) - z", "0.0"),
    ("shared theta", interweave.interweave, "steps[owner[k]] += T", "steps[owner[k]] = T"),
    ("given", gram._add_path_columns, "walks.owner[k]] +=", "walks.owner[k]] ="),
    ("given", scan.own_block, "limits[j] = -np.inf", "pass"),
    ("gamma scales", gamma_process.log_rho_prior, "process.alpha *", "(process.alpha - 1.0) *"),
    ("gamma scales", gamma_process.link_dates, "(T - 1) * process.a * math.log(r)", "0.0"),
    ("gamma scales", gamma_process.draw_one_path, " + kappa[t + 1]", ""),
    ("poisson", gradient.remainder, "return 0.5 *", "return 0.0 *"),
    ("rows", reduced_form.row_likelihood, "range(row, q)", "[row]"),  # the paper's update
    ("factors", FactorBlock.condition_row, "1.0 + self.precision[i] * common", "0.25"),
    ("factors", FactorBlock.draw_factors, " + from_prior", ""),
    ("factors", Factors.update, "1.0 - len(loadings)", "-len(loadings)"),
    ("factor moves", FactorMoves.rescale, "of_scale = -0.5 * by -", "of_scale = -"),
    ("factor moves", FactorMoves.rescale, "- by * slope", ""),
    ("factor moves", FactorMoves.shear, "< log_ratio", "< 0.0"),
    ("own noise", own_noise._log_likelihood, "math.log(variance) + ", ""),
    ("factor shift", FactorShift.update, "-(direction * raw[:, free])", "(direction * raw[:, free])"),
    ("written", SeparableMoves._scan, "+ log_after - log_before", ""),
    ("written", lattice.laid_out, "= log_prior", "= 0.0"),
    ("written scales", SeparableMoves.log_target, "0.5 * (log_var +", "0.5 * ("),
    ("shares", SummedMoves._scan, "log_ratio += proposal.log_target - state.log_target", "pass"),
    ("shares of a fixed total", SummedMoves._scan, "step.rng.standard_normal()", "0.3"),
    ("shares", summed_scan.scan_summed, "log_ratio += gain", "pass"),
    ("shares", SummedMoves._scan, "log_total - log_anchor", "0.0"),
    ("shares given", SummedMoves._state, "fit += float(", "float("),
    ("panel", panel_kernels.reduce_rows, "splat(-entry)", "splat(0.0)"),
    ("groups", GroupEffects.move_given, "- 0.5 * np.log(inflation).sum()", ""),
    ("groups", GroupEffects.log_prior, "math.log(sd) -", "-"),
    ("correlated", GroupEffects.move_given, "z @ slopes + ", ""),
    ("correlated", GroupEffects.move_given, "z * slope_sd", "z"),
    ("grouped", outcomes.grouped_event_terms, "math.log(probability)", "eta[t] - hazard"),
    ("panel score", PanelPredictive.add, "white = q.factor.T @", "q.factor.T @"),
    ("panel score", PanelPredictive._log_f, "np.log(np.diag(q.factor)).sum()", "0.0"),
    ("survival", PanelEquation.predictor, "eta += rows.offset", "pass"),
    ("term", AuxiliaryView.test, "self.log_f + change", "self.log_f - change"),
    ("additive", Additive.update, "sd * self.rng.standard_normal(k)", "sd * np.ones(k)"),
    ("joint move", joint_space.fold, "return log_jacobian -", "return -"),
    ("joint move", joint_space.fold, "squares += at.raw_roots[root] ** 2", "pass"),
    ("short joint move", JointSpace.__init__, "w * np.sqrt(1.0 + s * s * h)", "w"),
    ("short joint move", JointMove._trajectory, "at, change", "at, at.log_density - start.log_density"),
    ("utilities", utilities.move_utility, "if sign * new > 0.0 else y", "* math.copysign(1.0, y * new)"),
    ("utilities", utilities.move_utility, "1.0 - _RELAXATION**2", "1.0 + _RELAXATION"),
    ("stretch tau", VectorStretch.log_ratio, "- self.before", "* 0.0"),
    ("stretch each", rescale.rescale, "log_jacobian = 0.5 * by", "log_jacobian = 0.25 * by"),
    ("alpha", counts._NegativeBinomial.log_prior, "-shape *", "-(shape + 1.0) *"),
    ("student rows", Coupling.refresh, "self.weight[e.row] /", "e.rows.observed /"),
    ("student rows", RowEquation.residual,
     "return self.lik", "return self.coupling.shock[self.row]; self.lik"),
    ("student rows", RowEquation.conditional_mean, "coupling.shock", "coupling.error"),
    ("student factors", FactorBlock.refresh, "self.weight[e.row] /", "e.rows.observed /"),
    ("student own noise", OwnNoise.update,
     "surprise * np.sqrt(weight), common * weight", "surprise, common"),
    ("student score", student_t._StudentOutcome.prior_weights,
     "rng.standard_gamma(half, shape) / half", "1.0"),
    ("gaps", Incomplete.conditional, "- equation.paths(point)[dates][:, at]", "+ 0.0 * dates[:, None]"),
    ("gaps", gaps.whitening, "root[a, i, j] -=", "root[a, i, j] +="),
    ("sums", MissingValues.update, "rotated + self", "rotated + 0.8 * self"),
    ("sums", gaps.triangularise, "layout.entries[at] *", "abs(layout.entries[at]) *"),
    ("gaps beside factors", FactorBlock.whitened_errors, "[own, common]", "[own, 0.0 * common]"),
    ("nu", student_t._StudentOutcome.log_prior, "return shape *", "return (shape - 1.0) *"),
    ("evidence", RowPredictive.add, "if precision > 0.0:", "if False:"),
    ("update", Particles.carry, "now - self.then", "0.0 * now"),
    ("update of scales", ResampleMove._weighted, "self.scales[0][own]", "self.scales[1][own]"),
    ("update of a VAR", JointPredictive.add, "if self._sees_last_date:", "if False:"),
    ("update of a VAR", JointPredictive.redraw, "self._sees_last_date", "False"),
    ("filtered", RowPredictive.redraw, "if self.integrates:", "if False:"),
]
# fmt: on


@pytest.mark.parametrize("name", CHECKS)
def test_the_check_passes_without_a_fault(name):
    CHECKS[name]()


@pytest.mark.parametrize(
    ("name", "function", "old", "new"),
    MUTANTS,
    ids=[f"{source_of(m[1]).__name__}: {m[2]}" for m in MUTANTS],
)
def test_the_check_notices(name, function, old, new, monkeypatch):
    mutate(monkeypatch, function, old, new)
    with pytest.raises(AssertionError, match=" off") as noticed:
        CHECKS[name]()
    print(noticed.value)
