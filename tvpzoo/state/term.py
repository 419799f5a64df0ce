"""A term in a user's model. Its likelihood is all the rest of that model, as a function of its value.

See "A term in a user's model" in docs/samplers.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.block import Block
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.equation import Equation
from tvpzoo.state.gradient import Evaluation, UsersView
from tvpzoo.state.own_outcome import OwnOutcome
from tvpzoo.state.point import Point, Report, Source
from tvpzoo.state.protocols import Coefficients, Fitted, Likelihood, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.usual_range import mean_curvature

Inputs = list[np.ndarray]
OUTCOME, OBSERVED = "study::outcome", "study::observed"


class AdditiveEntry(NamedTuple):
    """Raising one entry of a variable by 1 does to the likelihood what adding `x` to the term does."""

    key: str
    entry: int
    x: Floats
    variance: float  # of the entry's anchor, were it the only one
    reference: float  # a value that the entry had in tuning


def padded(values: Floats, length: int) -> Floats:
    """Return values by date with the last repeated up to a length, for dates that a study has cut off."""
    if len(values) == length:
        return values
    return values[np.minimum(np.arange(length), len(values) - 1)]


@dataclass(frozen=True)
class TermRows(Rows):
    """A term's X, beside the outcome of `tz.models.custom`. They end at the same date."""

    @classmethod
    def beside(cls, y: Floats, X: Floats) -> "TermRows":
        """Make the rows from an outcome with NaN where it is missing."""
        known = ~np.isnan(y)
        y = np.where(known, y, 0.0)
        return cls(y, known.astype(float), np.array(X, float, order="C"), np.zeros(len(X)), {}, y)

    @property
    def T(self) -> int:
        """The number of the term's dates."""
        return len(self.X)

    def before(self, row: int, X: Floats | None = None) -> "TermRows":
        """Return the data up to and including one of the outcome's rows, whose y is hidden."""
        y = np.append(np.where(self.observed > 0, self.y, np.nan)[:row], np.nan)
        return self.beside(y, self.X[: max(self.T - len(self.y) + row + 1, 1)])

    def through(self, row: int, X: Floats | None = None) -> "TermRows":
        """Return the data up to and including one of the outcome's rows."""
        y = np.where(self.observed > 0, self.y, np.nan)[: row + 1]
        return self.beside(y, self.before(row).X)

    def with_regressors(self, X: Floats) -> "TermRows":
        """Return the same rows with another X."""
        return replace(self, X=X)


@dataclass(frozen=True)
class StudyInputs:
    """What lets one compiled model serve every origin of a study.

    The model keeps all its dates, of which each term has its entry of `lengths`. It takes the outcome
    and a mask of the observed dates as inputs. `variables` gives the user's, on their own scales.
    """

    outcome: OwnOutcome
    variables: PointFunction
    lengths: Sequence[int]
    term: Equation[Likelihood]  # whose rows have the data in use

    def column(self, key: str, point: Point | None = None) -> Floats:
        """Return the input `OUTCOME` or `OBSERVED`, with zeros at the dates that are cut off."""
        rows = self.term.rows
        values = np.zeros(self.outcome.y.type.shape[0])
        values[: len(rows.y)] = rows.y if key == OUTCOME else rows.observed
        return values


@dataclass(frozen=True)
class HostDensity:
    """The log density of a user's model, less the priors of its `terms`, compiled once for all of them.

    Both functions take the point's entries under `keys`; all the paths, (coefficient, date); and a
    shift of each term's value, (term, date). They always take `T` dates, which are those of the longest
    term. `for_a_term` returns the log density and its gradient in the shifts, which is all that one
    term's steps need. `for_all` returns it with its gradients in the paths and in the `smooth`
    variables, which are flattened and joined.
    """

    keys: Sequence[str]
    dtypes: Sequence[str]
    for_a_term: Callable[..., Sequence[np.ndarray]]
    for_all: Callable[..., Sequence[np.ndarray]]
    terms: Sequence[Equation[Likelihood]]
    T: int
    smooth: Sequence[str]
    study: StudyInputs | None = None

    def variables(self, point: Point) -> Inputs:
        """Return the first arguments of the functions, which are the user's variables."""
        if self.study is not None:
            point = point | {key: self.study.column(key) for key in (OUTCOME, OBSERVED)}
        pairs = zip(self.keys, self.dtypes, strict=True)
        return [np.asarray(point[key], dtype) for key, dtype in pairs]

    def inputs(self, point: Point, without: int | None = None) -> Inputs:
        """Return the arguments of the functions at a point, with zeros for the paths of one term."""
        paths = np.zeros((sum(term.p for term in self.terms), self.T))
        first = 0
        for index, term in enumerate(self.terms):
            if index != without:
                paths[first : first + term.p] = padded(term.paths(point), self.T).T
            first += term.p
        return [*self.variables(point), paths, np.zeros((len(self.terms), self.T))]


@dataclass(frozen=True)
class Density:
    """The density of the `host` as a function of the value of its term number `index`.

    That value is passed as the term's shift, beside paths of zero. `regressors` gives X, if that
    depends on the inputs. `additive` has the keys of the variables that may enter the model only
    through a sum with the term.
    """

    name: str
    host: HostDensity
    index: int
    regressors: Callable[..., np.ndarray] | None
    additive: Sequence[str]

    def inputs(self, point: Point) -> Inputs:
        """Return the arguments of the compiled functions at a point."""
        return self.host.inputs(point, self.index)

    def at(self, eta: Floats, inputs: Inputs) -> Evaluation:
        """Evaluate the log density and its gradient at a value of the term."""
        shifts = inputs[-1].copy()
        shifts[self.index] = padded(eta, self.host.T)
        log_f, gradients = self.host.for_a_term(*inputs[:-1], shifts)
        return Evaluation(eta, float(log_f), np.array(gradients[self.index, : len(eta)], float))

    def curvature(self, centre: Floats, reach: Floats, inputs: Inputs) -> Floats:
        """The mean over centre -+ reach, with a floor. It is zero at rows that the model ignores."""
        curvature, matters = mean_curvature(lambda eta: self.at(eta, inputs), centre, reach)
        return curvature * matters


class TermEquation(Equation[Likelihood]):
    """The equation of a term, whose rows have only X.

    It gets its `density` when a sampler is built, as the model is then whole.

    `columns` are those that the present chain's tuning has found, for the dates `columns_for`.
    """

    density: Density
    columns: Sequence[AdditiveEntry] = ()
    columns_for: Floats | None = None

    def __init__(self, X: Floats, coefficients: Coefficients, likelihood: Likelihood) -> None:
        super().__init__(Rows.of(np.zeros(len(X)), X), coefficients, likelihood)

    def view(self) -> View:
        """A view for one step and one chain."""
        return TermView(self)

    def padded_paths(self, T: int, point: Point) -> Floats:
        """Return the paths for a model of T dates, of which a study may have cut off the last."""
        return padded(self.paths(point), T)

    def turn_to(self, point: Point) -> Inputs:
        """The density's inputs at a point. Regressors that depend on them are brought up to date."""
        if self.columns_for is not self.rows.observed:  # a study has gone on to other data
            self.columns, self.columns_for = (), self.rows.observed
        inputs = self.density.inputs(point)
        if self.density.regressors is not None:
            X = np.array(self.density.regressors(*inputs)[: self.T], float, order="C")
            if not np.isfinite(X).all():
                raise FloatingPointError(
                    f"X of the term {self.density.name!r} is not finite for some values of the "
                    "variables that it depends on. Bound those, or rewrite X."
                )
            self.rows = self.rows.with_regressors(X)
        return inputs

    def at_reference(self, eta: Floats, inputs: Inputs) -> tuple[Floats, Inputs]:
        """Return the same likelihood, with the additive entries at their references and the rest in eta."""
        held = list(inputs)
        for column in self.columns:
            k = self.density.host.keys.index(column.key)
            eta = eta + column.x * (held[k].flat[column.entry] - column.reference)
            held[k] = held[k].copy()
            held[k].flat[column.entry] = column.reference
        return eta, held


class TermView(UsersView):
    """The curvature follows the rest of the model, such as a noise that NUTS moves.

    It is taken over a range that tuning fixes, so it depends neither on the term itself nor on
    the variables that are added to it.
    """

    def __init__(self, equation: TermEquation) -> None:
        super().__init__()
        self.equation = equation
        self.inputs: Inputs = []
        self.curvature = np.empty(0)
        self.curvature_inputs: Inputs = []

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Draw an auxiliary Gaussian response along the gradient, and return it with its precision."""
        density = self.equation.density
        self.inputs = self.equation.turn_to(point)
        at = density.at(equation.predictor(point), self.inputs)
        usual = self.usual
        adapts = source.tune or not len(usual.centre)
        if 0 < len(usual.centre) != len(at.eta):
            usual.resize(len(at.eta))
        if adapts or not all(map(np.array_equal, self.inputs, self.curvature_inputs)):
            # These are copies, since PyMC's processes write each new point into the same arrays.
            self.curvature_inputs = [np.array(value) for value in self.inputs]
            total, held = self.equation.at_reference(at.eta, self.inputs)
            if adapts:
                self._adapt(at._replace(eta=total))
            self.curvature = density.curvature(usual.centre, usual.reach, held)
        observed = (self.curvature > 0.0).astype(float)
        return self.draw(source, self.curvature + (1.0 - observed), observed, at)

    def keep(self, equation: Fitted, proposal: Point, source: Source) -> bool:
        """Make the Metropolis test of a move that was given the latest response."""
        return self.test(
            source, self.equation.density.at(equation.predictor(proposal), self.inputs)
        )

    def _adapt(self, at: Evaluation) -> None:
        if not (np.isfinite(at.log_f) and np.isfinite(at.gradient).all()):
            raise FloatingPointError(
                f"The model's log density, or its gradient in the term {self.equation.density.name!r}, "
                "is not finite at the chain's current point. Use a link, such as exp(), under which "
                "every value of the term is allowed, or pass initvals."
            )
        has_data = (
            self.curvature > 0.0 if len(self.curvature) == len(at.eta) else at.gradient != 0.0
        )
        self.see(at.eta, has_data)


class TermBlock(Block[TermEquation]):
    """All the terms of a user's model, which depend on each other through its likelihood."""

    keeps_history = True  # since the user's model may carry a term's earlier values over

    def report(self, point: Point) -> Report:
        """Return the user's variables in a study. In a fit, PyTensor computes them with all the others."""
        study = self.equations[0].density.host.study
        if study is None:
            return {}
        return dict(zip(study.outcome.variables, study.variables(point), strict=True))
