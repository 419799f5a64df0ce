"""The steps for the indicators of spike and slab."""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.hyperpriors import TauPrior
from tvpzoo.kernels.indicators import DYNAMIC, MOVES, Guide, draw_indicators, masked
from tvpzoo.kernels.law import FIXED
from tvpzoo.kernels.model_search import FullRegression, enumerate_models, single_moves
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.kernels.regression import draw_coefficients
from tvpzoo.kernels.scan import ScaleMoves
from tvpzoo.kernels.workspace import new_filter, visibilities
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.state.selection import Selection
from tvpzoo.steps.base import Step
from tvpzoo.steps.gaussian import GaussianStep

_HELD = ScaleMoves(FIXED, TauPrior(), 0.0)


class MarginalIndicators(GaussianStep):
    """Births, deaths and swaps with every path integrated out, then beta and the paths.

    Tuning learns which coefficients are in doubt, which then get most of the moves, and how large
    each one's theta is when it drifts.
    """

    name = "indicators"

    def __init__(self, equation: Equation[Likelihood], selection: Selection) -> None:
        self.selection = selection
        self.moves = 2 * selection.arrangement.groups + 2
        self.swaps = 0.4
        super().__init__(equation, selection.keys + selection.indicator_keys, MOVES)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        p = self.selection.arrangement.groups
        # Before any tuning each class counts as seen twice, at log sizes of mean 3 and sd 2.5.
        self.visits = np.full((3, p), 2.0)
        self.size_sum = np.full(p, 2.0 * 3.0)
        self.size_squares = np.full(p, 2.0 * (3.0**2 + 2.5**2))
        self._update_guide()

    def _update_guide(self) -> None:
        zero, fixed, dynamic = self.visits
        seen = self.visits.sum(axis=0)
        self.level_interest = np.sqrt(zero * fixed) / seen + 0.03
        self.drift_interest = np.zeros(len(seen))
        in_doubt = np.sqrt((zero + fixed) * dynamic) / seen + 0.03
        drifting = self.selection.members.root
        self.drift_interest[drifting] = in_doubt[drifting]
        self.birth_mean = self.size_sum / dynamic
        variance = np.fmax(self.size_squares / dynamic - self.birth_mean**2, 0.0)
        self.birth_sd = np.sqrt(variance + 0.5)

    def _learn(self, state: Ints, stored: Stored, problem: Problem) -> None:
        p = self.equation.p
        self.visits[state, np.arange(len(state))] += 1.0
        visibility = visibilities(new_filter(problem), problem.walks)
        size = np.zeros(len(state))
        log_theta = stored.log_var[p:] + np.log(stored.raw[p:] ** 2 + 1e-300)
        size[self.selection.members.root] = log_theta + np.log(visibility)
        size = np.where(state == DYNAMIC, np.clip(size, -20.0, 40.0), 0.0)
        self.size_sum += size
        self.size_squares += size**2
        if self.rng.random() < 0.1:
            self._update_guide()

    def move(self, point: Point, problem: Problem) -> None:
        """Move the indicators with beta and the paths integrated out, and then draw those."""
        c = self.selection
        stored = c.read_slab(point)
        classes = c.classes(point)
        guide = Guide(
            self.moves,
            self.swaps,
            self.level_interest,
            self.drift_interest,
            self.birth_mean,
            self.birth_sd,
        )
        u = draw_indicators(self.stream, problem, stored, classes, guide, self.tally)
        c.put_state(point, classes.state)
        c.write(point, stored, u)
        if self.tune:
            self._learn(classes.state, stored, problem)


class ModelSearch(GaussianStep):
    """The paper's sampler: the indicators given z, by enumeration or single moves, then (beta, s)."""

    name = "model_search"
    fraction = 0.0

    def __init__(self, equation: Equation[Likelihood], selection: Selection) -> None:
        self.selection = selection
        self.enumerates = selection.prior.sampler == "enumerate"
        rates = () if self.enumerates else MOVES[:-1]
        super().__init__(equation, selection.keys + selection.indicator_keys, rates)

    def move(self, point: Point, problem: Problem) -> None:
        """Draw the indicators given z, and then the coefficients that they include."""
        self.search(point, problem, self.selection.read_slab(point))

    def search(self, point: Point, problem: Problem, slab: Stored) -> None:
        """Move among the models that the slab's coefficients make."""
        c = self.selection
        u = self.equation.u(point)
        classes = c.classes(point)
        W = weighted_rows(problem, u)
        space = FullRegression(gram(W), slab.log_var, self.fraction)
        if self.enumerates:
            enumerate_models(self.stream, space, classes)
        else:
            single_moves(self.stream, space, classes, self.tally)
        included = Stored(masked(slab.log_var, classes.state, c.members), slab.raw)
        self.draw_included(problem, u, W, included)
        c.put_state(point, classes.state)
        c.write(point, slab)

    def draw_included(self, problem: Problem, u: Floats, W: Floats, stored: Stored) -> None:
        """Draw raw in place, given the new model."""
        draw_coefficients(self.stream, problem, u, stored, _HELD, _HELD, False)


class InclusionRates(Step):
    """The conjugate draws of pi_delta and pi_gamma."""

    name = "inclusion_rates"

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        super().__init__(selection.pi_delta.keys + selection.pi_gamma.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        c = self.selection
        state = c.state(point)
        zero, fixed, _ = np.bincount(state[~c.never_zero], minlength=3).tolist()
        dynamic = np.count_nonzero(state == DYNAMIC)
        for rate, (a, b), ones, zeros in (
            (c.pi_delta, c.prior.pi_delta_prior, fixed, zero),
            (c.pi_gamma, c.prior.pi_gamma_prior, dynamic, c.theta.size - dynamic),
        ):
            value = self.rng.beta(a + ones, b + zeros)
            if 0.0 < value < 1.0:
                rate.put(point, value)
