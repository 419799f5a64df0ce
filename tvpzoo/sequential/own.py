"""The density of the last date's outcome under each draw of a user's own model.

The model's form is not known, so nothing can be integrated out exactly. But the density is averaged
over some values of the last date's increments: the draw's own, and others from their prior. That
makes it far less noisy where the drift is large beside the errors. Since the draw's own is among them,
the average also serves a chain that has seen the date, as a bridge between chains needs.
"""

import math

import numpy as np
from scipy.special import logsumexp

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.equation import Equation
from tvpzoo.state.own_outcome import seeded
from tvpzoo.state.point import Point
from tvpzoo.state.term import TermBlock, padded

_INCREMENTS = 6  # for each draw
_TYPICAL_DRAWS = 101


class OwnPredictive:
    """A `Predictive` for the terms of `tz.models.custom`. The evidence is given the paths."""

    has_evidence = True

    def __init__(self, block: TermBlock, rng: np.random.Generator) -> None:
        self.terms = block.equations
        self.host = self.terms[0].density.host
        assert self.host.study is not None
        self.study = self.host.study
        self.rng = rng
        self.integrated: list[Equation] = []
        self.date = len(self.terms[0].rows.y) - 1
        self.ends = [term.T - 1 for term in self.terms]
        self.arguments: list[list[np.ndarray]] = []
        # By draw and term, the last date's multipliers as (increment, coefficient).
        self.last_rows: list[list[Floats]] = []

    def add(self, point: Point) -> float:
        """Take one draw. Returns its evidence, which also has the priors of the user's variables."""
        multipliers, last_rows = [], []
        for term, length in zip(self.terms, self.study.lengths, strict=True):
            own = term.transition.multipliers(term.paths(point), term.T)
            rows = np.tile(own[-1], (_INCREMENTS, 1))
            change = self.rng.standard_normal((_INCREMENTS - 1, term.d)) - term.u(point)[-1]
            dynamic = term.walks.dynamic
            rows[1:, dynamic] += change * term.last_step_sd(point) * term.units.beta[dynamic]
            multipliers.append(padded(own, length))
            last_rows.append(rows)
        self.arguments.append(
            self.study.outcome.arguments(self.study.variables(point), multipliers)
        )
        self.last_rows.append(last_rows)
        return float(self.host.for_a_term(*self.host.inputs(point))[0])

    def redraw(self, point: Point) -> None:
        """Nothing is integrated out of the evidence."""

    def log_density(self, y: Floats) -> Floats:
        """Return the log density of an outcome under each draw so far."""
        outcome = self.study.outcome
        values = np.full(outcome.y.type.shape[0], y.item(), outcome.y.dtype)
        first = len(outcome.variables)
        densities = np.empty((len(self.arguments), _INCREMENTS))
        with np.errstate(all="ignore"):
            for i, (arguments, last_rows) in enumerate(
                zip(self.arguments, self.last_rows, strict=True)
            ):
                for k in range(_INCREMENTS):
                    for place, (end, rows) in enumerate(
                        zip(self.ends, last_rows, strict=True), first
                    ):
                        arguments[place][end] = rows[k]
                    densities[i, k] = outcome.log_densities(*arguments, values)[self.date]
        densities = np.nan_to_num(densities, nan=-1e300, neginf=-1e300)
        return logsumexp(densities, axis=1) - math.log(_INCREMENTS)

    def centre(self) -> Floats:
        """Return an outcome that is no surprise: the median of some simulated ones."""
        simulate = seeded(self.study.outcome.simulate, self.rng)
        some = np.linspace(0, len(self.arguments) - 1, _TYPICAL_DRAWS).astype(int)
        return np.median([simulate(*self.arguments[i])[0][[self.date]] for i in some], axis=0)
