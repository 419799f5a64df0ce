"""A user's model as their function builds it for one table, and its outcome as a function of the rest."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import ModelFailure, listing
from tvpzoo._compat import observed_variables, substitute
from tvpzoo._pymc_internals import mean_of, observed_values
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.own_table import OwnTable
from tvpzoo.models.host_model import HostModel, Term, fixed_regressors
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.structure import attached_to
from tvpzoo.models.term import Purpose, terms_for
from tvpzoo.prediction.own_course import Lags
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.own_outcome import OwnOutcome

Build = Callable[[pd.DataFrame], pm.Model]


def call(build: Build, table: OwnTable, drift: bool) -> tuple[pm.Model, list[Term]]:
    """Return what the user's function makes of a table, with its terms."""
    with terms_for(Purpose(table.outcome, drift)):
        model = build(table.frame.copy())
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"build must return a pm.Model, and returned {type(model).__name__}. Write it as "
            "`with pm.Model() as model: ...`, and end it with `return model`."
        )
    structure = attached_to(model)
    if not isinstance(structure, Terms):
        kind = "has no tz.term" if structure is None else "is from tz.models, and needs no wrapping"
        raise ValueError(
            f"The model that build returns {kind}. Write its drifting part with tz.term."
        )
    return model, structure.own


class Built:
    """The model for a table without gaps. `rv` is the outcome, from the table's row `first` on."""

    def __init__(self, build: Build, table: OwnTable, drift: bool) -> None:
        self.build = build
        self.table = table
        self.drift = drift
        self.model, self.terms = call(build, table, drift)
        name = table.outcome
        observed = {rv.name: rv for rv in observed_variables(self.model)}
        if name not in observed:
            raise ValueError(
                f"outcome={name!r} is not an observed variable of the model that build returns, which has "
                f"{listing(map(repr, observed)) or 'none'}. Give the variable the name of its column."
            )
        self.rv = observed[name]
        self.y = np.asarray(observed_values(self.model)[name])
        self.first = len(table.frame) - self.y.size
        self.host = HostModel(self.model, self.terms)

    def again(self, table: OwnTable) -> "Built":
        """Return the model for another table. The user has seen its warnings for their own."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Built(self.build, table, self.drift)

    @property
    def has_its_column(self) -> bool:
        """Whether the observed data are the outcome's column, less any first rows."""
        column = self.table.frame[self.table.outcome].to_numpy(dtype=float)
        fits = self.y.ndim == 1 and 0 <= self.first < len(column)
        return fits and np.allclose(self.y, column[self.first :], 1e-6, 0.0)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of the user's variables."""
        if not self.host.free:
            return {}
        shapes = pm.compile([], [rv.shape for rv in self.host.free], mode="FAST_COMPILE")()
        return {rv.name: tuple(shape) for rv, shape in zip(self.host.free, shapes, strict=True)}

    @cached_property
    def fixed_terms(self) -> list[int]:
        """The numbers of the terms whose regressors depend on no variable."""
        return [i for i, term in enumerate(self.terms) if not random_parents(self.model, term.X)]

    @cached_property
    def inputs(self) -> dict[TensorVariable, TensorVariable]:
        """An input in place of each of the user's variables, each term's multipliers and each fixed X."""
        tensors = [*self.host.free, *(term.multipliers for term in self.terms)]
        tensors += [self.terms[i].X for i in self.fixed_terms]
        return {tensor: tensor.type() for tensor in tensors}

    def given_the_inputs(self, variable: TensorVariable) -> TensorVariable:
        """Return a variable or a potential of the model, as a function of the inputs."""
        others = {old: new for old, new in self.inputs.items() if old is not variable}
        return substitute([variable], others)[0]

    def log_density(self, rv: TensorVariable, value: TensorVariable) -> TensorVariable:
        """Return a variable's log density by entry, as a function of the inputs."""
        return substitute([pm.logp(rv, value, warn_rvs=False)], self.inputs)[0]

    @cached_property
    def outcome(self) -> OwnOutcome:
        """The outcome's distribution."""
        rv = self.rv
        y = pt.tensor(dtype=rv.dtype, shape=self.y.shape)
        log_density = self.log_density(rv, y)
        if log_density.ndim != 1:
            raise ValueError(
                f"The outcome {rv.name!r} has one density for all its dates together, so none can be left "
                "out. Give it a distribution for each date, and put its dynamics into a term, as ar(1)."
            )
        expected = pt.full(self.y.shape, np.nan)
        if (mean := mean_of(rv)) is not None:
            expected = substitute([pt.broadcast_to(mean, self.y.shape)], self.inputs)[0]
        return OwnOutcome(
            [rv.name for rv in self.host.free],
            {i: fixed_regressors(self.terms[i]) for i in self.fixed_terms},
            list(self.inputs.values()), y, log_density, self.given_the_inputs(rv), expected,
        )  # fmt: skip

    @cached_property
    def lags(self) -> dict[int, Lags]:
        """The lags of the outcome that can be fed back, by term: a formula's, and plain ones in a table."""
        y = self.table.frame[self.table.outcome].to_numpy(dtype=float)
        found = {}
        for index, X in self.outcome.regressors.items():
            design = self.terms[index].regressors.design
            if design is not None and design.outcome_lags().any():
                found[index] = Lags(X, Feedback(design))
            elif pairs := _plain_lags(X, y):
                found[index] = Lags(X, None, list(pairs), list(pairs.values()))
        return found

    def completion(
        self, shapes: Mapping[str, tuple[int, ...]]
    ) -> Callable[..., Sequence[np.ndarray]] | None:
        """Return a function that draws the user's variables at the dates that they lack in these shapes."""
        if shapes == self.shapes:
            return None
        inputs = dict(self.inputs)
        whole = {old: new for old, new in inputs.items() if old not in self.host.free}
        for rv in self.host.free:
            shape, longer = shapes[rv.name], self.shapes[rv.name]
            if shape == longer:
                whole[rv] = inputs[rv]
                continue
            if shape[1:] != longer[1:] or rv.owner.op.ndim_supp not in range(len(shape)):
                raise ModelFailure(
                    f"{rv.name!r} changes its shape with the table, from {shape} to {longer}, and is not "
                    "independent from date to date, so it cannot be carried on. Write it as a tz.term."
                )
            inputs[rv] = pt.tensor(dtype=rv.dtype, shape=shape)
            later = substitute([rv], whole)[0][shape[0] :]
            whole[rv] = rv.type.filter_variable(pt.concatenate([inputs[rv], later]))
        outputs = [whole[rv].copy() for rv in self.host.free]
        return pm.compile(list(inputs.values()), outputs, on_unused_input="ignore")


def _plain_lags(X: np.ndarray, y: np.ndarray) -> dict[int, int]:
    """Return the columns of X that are y so many rows back. Both end at the same date."""
    found = {}
    for j, column in enumerate(X.T):
        for k in (np.flatnonzero(y[-2::-1] == column[-1]) + 1).tolist():
            n = min(len(column), len(y) - k)
            if n > len(y) // 2 and np.ptp(column) and np.array_equal(column[-n:], y[-k - n : -k]):
                found[j] = k
                break
    return found
