"""Finds out by trial which rows and columns of its table a user's function reads.

The function is built for an altered table, and the outcome's log density at each date is compared
under the same arbitrary values of the variables and the paths. A model whose density at a date depends
on no later row can be cut there by leaving the later dates out of its likelihood, and can be carried on
by building it for a longer table. So one compiled model serves every origin of a study.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from tvpzoo._checks import ModelFailure, listing
from tvpzoo._pymc_internals import observed_values
from tvpzoo.data.own_table import OwnTable
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.built import Built
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.term import padded

# The arbitrary values take the widest of these spreads that gives a finite density.
_SPREADS = (0.3, 1e-3, 1e-6, 1e-9)
_ADVICE = (
    "Compute each row from that row and earlier ones. In place of the table's own mean, sd, maximum or "
    "length, or of center() and scale(), use fixed constants."
)


def _differs(first: Floats, second: Floats) -> np.ndarray:
    """Mark the entries that differ, as far as both arrays go."""
    n = min(len(first), len(second))
    return ~np.isclose(first[:n], second[:n], 1e-11, 1e-13, equal_nan=True)


class Probe:
    """Trials of the function that made a model, on tables that differ from that model's."""

    def __init__(self, built: Built) -> None:
        self.built = built
        self.table = built.table
        self.name = built.table.outcome
        model = built.model
        rng = np.random.default_rng(0)
        variables = PointFunction(model, built.host.free)
        initial = model.initial_point(random_seed=0)
        for spread in _SPREADS:
            point = {
                key: value + spread * rng.uniform(0.5, 1.0, value.shape) * (value.dtype.kind == "f")
                for key, value in initial.items()
            }
            self.values = dict(zip(built.shapes, variables(point), strict=True))
            self.multipliers = {}
            for term in built.terms:
                X = term.regressors.values
                size = spread / X.shape[1] / np.maximum(np.abs(X).max(axis=0), 1e-100) ** X.any(0)
                by_column = (size * rng.uniform(0.5, 1.0, X.shape)).T
                self.multipliers[term.name] = dict(
                    zip(term.regressors.names, by_column, strict=True)
                )
            self.densities = self._outcome(built)
            if np.isfinite(self.densities).all():
                return
        row = built.first + int(np.argmin(np.isfinite(self.densities)))
        raise ValueError(
            f"The log density of {self.name!r} is not finite at {self.table.label(row)}, where the terms are "
            "near zero. Check that date's values, and use a link under which any value of a term is allowed."
        )

    def _arguments(self, other: Built) -> list[np.ndarray]:
        """Return the arbitrary values, cut or carried on to the dates of another model."""
        values = []
        for name, shape in other.shapes.items():
            value = self.values.get(name)
            if value is None or value.shape[1:] != shape[1:]:
                raise ModelFailure(f"The variable {name!r} changes with the rows of build's table.")
            values.append(padded(value, shape[0]) if shape else value)
        multipliers = []
        for term in other.terms:
            known = self.multipliers.get(term.name, {})
            if new := [name for name in term.regressors.names if name not in known]:
                raise ModelFailure(
                    f"For other rows the term {term.name!r} has the new columns {listing(map(repr, new))}."
                )
            columns = np.column_stack([known[name] for name in term.regressors.names])
            multipliers.append(padded(columns, term.equation.T))
        return other.outcome.arguments(values, multipliers)

    def _outcome(self, other: Built, regressors: Mapping[int, Floats] | None = None) -> Floats:
        """Return the log density of the first model's data, by date, under another model."""
        outcome = other.outcome
        arguments = self._arguments(other)
        arguments[len(arguments) - len(outcome.regressors) :] = (
            outcome.regressors | dict(regressors or {})
        ).values()
        function = pm.compile(
            [*outcome.inputs, outcome.y],
            outcome.log_density,
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
        with np.errstate(all="ignore"):
            return function(*arguments, padded(self.built.y, len(other.y)).astype(outcome.y.dtype))

    def _again(self, table: OwnTable, what: str) -> Built:
        try:
            return self.built.again(table)
        except Exception as error:  # the user's function may raise anything
            raise ModelFailure(
                f"build must make the model for any rows, but for {what} it raises "
                f"{type(error).__name__}: {error}"
            ) from error

    def for_other_dates(self, table: OwnTable) -> Built:
        """Return the model for a shorter or a longer table, if it is the same at the dates of both."""
        built = self.built
        last = table.label(-1)
        other = self._again(table, f"the rows up to {last}")
        added = len(table.frame) - len(self.table.frame)
        if len(other.y) != len(built.y) + added:
            raise ModelFailure(
                f"build ignores its table: for {len(self.table.frame)} rows {self.name!r} has "
                f"{len(built.y)} values, and for {len(table.frame)} it has {len(other.y)}. Take all the "
                "data from build's argument, and leave out no rows but the first."
            )
        lengths = {term.name: term.equation.T for term in other.terms}
        for term in built.terms:
            if lengths.get(term.name) != term.equation.T + added:
                raise ModelFailure(
                    f"The term {term.name!r} ignores build's table, since it does not gain a date with each "
                    "row. Take its regressors from build's argument."
                )
        for row in np.flatnonzero(_differs(self._outcome(other), self.densities))[:1].tolist():
            raise ModelFailure(
                f"build reads later rows: the model at {self.table.label(built.first + row)} changes when "
                f"the table ends at {last}. {_ADVICE}"
            )
        return other

    def changes(self, columns: Collection[str], start: int) -> np.ndarray:
        """Mark the rows at which the model changes with other values in some columns, from a row on.

        What a term's lags of the outcome account for does not count.
        """
        built = self.built
        table = self.table.altered(columns, start)
        other = self._again(table, f"other values of {listing(map(repr, columns))}")
        if len(other.y) != len(built.y):
            raise ModelFailure(
                "build leaves out rows by their values. Keep every row but the first."
            )
        expected = self.densities
        if self.name in columns and built.lags:
            y = table.frame[self.name].to_numpy(dtype=float)
            fed = {index: lags.X.copy() for index, lags in built.lags.items()}
            for row in range(max(start, built.first), len(y)):
                for index, X in fed.items():
                    X[row - len(y)] = built.lags[index].at(len(y) - 1 - row, y[None, :row])[0]
            expected = self._outcome(built, fed)
        return np.r_[np.zeros(built.first, bool), _differs(self._outcome(other), expected)]

    def reading(self, columns: Sequence[str], start: int, rows: slice) -> list[str]:
        """Return the columns whose values from the row `start` on reach the model at some `rows`."""
        if not columns or not self.changes(columns, start)[rows].any():
            return []
        if len(columns) == 1:
            return list(columns)
        halves = columns[: len(columns) // 2], columns[len(columns) // 2 :]
        return [name for half in halves for name in self.reading(half, start, rows)] or list(
            columns
        )

    def refuse_later_rows(self) -> None:
        """Refuse a model that at some date depends on later rows, or on its own outcome there."""
        T = len(self.table.frame)
        start = T - min(max(len(self.built.y) // 10, 1), 12)
        if later := self.reading([*self.table.regressors, self.name], start, slice(start)):
            raise ModelFailure(
                f"build reads later rows of {listing(map(repr, later))}: the model before "
                f"{self.table.label(start)} changes with the values from then on. {_ADVICE}"
            )
        if self.outcome_reach == 0:
            raise ModelFailure(
                f"build computes the distribution of {self.name!r} from {self.name!r} at the same date, so "
                "the outcome would leak into its own fit. Use only its lags."
            )

    @cached_property
    def outcome_reach(self) -> float:
        """The shortest lag at which the model reads the outcome other than by lags that can be fed back."""
        T, n = len(self.table.frame), len(self.built.y)
        reach = np.inf
        for start in {T - n + n // 3, T - n + n // 2}:  # at one date, the lag might meet a zero
            changed = np.flatnonzero(self.changes([self.name], start))
            if not len(changed):
                break
            reach = min(reach, max(int(changed[0]) - start, 0))
        return reach

    def _other_factors(self, built: Built) -> dict[str, np.ndarray]:
        """Return the log density of each of the user's variables, other observations and potentials."""
        data = observed_values(built.model)
        factors = {rv.name: built.log_density(rv, built.inputs[rv]) for rv in built.host.free}
        for rv in built.host.observed:
            if rv is not built.rv:
                factors[rv.name] = built.log_density(rv, pt.as_tensor(data[rv.name]))
        factors |= {each.name: built.given_the_inputs(each) for each in built.host.potentials}
        inputs = list(built.inputs.values())
        function = pm.compile(
            inputs, list(factors.values()), mode="FAST_COMPILE", on_unused_input="ignore"
        )
        return dict(zip(factors, function(*self._arguments(built)), strict=True))

    def refuse_leaks(self, origin: int) -> None:
        """Refuse a model in which anything but the outcome carries the rows from `origin` on into a fit."""
        built = self.built
        earlier = self.for_other_dates(self.table.head(origin))
        before, now = self._other_factors(earlier), self._other_factors(built)
        term_values = {term.value for term in built.terms}
        leaking = []
        leaks: bool | np.bool_
        for name, density in now.items():
            old = before.get(name, np.full(1, np.nan))
            if earlier.shapes.get(name) == built.shapes.get(name):
                leaks = old.shape != density.shape or _differs(old.ravel(), density.ravel()).any()
            else:  # its later entries have no data, and follow their prior
                leaks = not term_values.isdisjoint(ancestors([built.model[name]]))
                leaks |= old.shape != density.shape and _differs(old, density).any()
            leaking += [name] * bool(leaks)
        for term, shorter in zip(built.terms, earlier.terms, strict=True):
            settings = [
                [each.signature[key] for key in ("prior", "scale", "beta_prior")]
                for each in (term, shorter)
            ]
            leaking += [term.name] * (settings[0] != settings[1])
        if leaking:
            raise ModelFailure(
                f"build reads later rows for {listing(map(repr, leaking))}, which changes when the table "
                f"ends at {self.table.label(origin - 1)}, and would leak into the scores. Set priors with "
                f"fixed constants, and let no observed variable or potential but {self.name!r} grow with "
                "the table."
            )
