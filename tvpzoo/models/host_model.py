"""A user's model around its terms, as PyMC's steps and each term's own steps see it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from tvpzoo._checks import listing
from tvpzoo._compat import observed_variables, substitute
from tvpzoo._options import Plain
from tvpzoo._pymc_internals import observed_values
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.term_regressors import Regressors
from tvpzoo.priors.base import Hook, Prior
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.scales import Scales
from tvpzoo.state.term import OBSERVED, OUTCOME, Density, HostDensity, StudyInputs, TermEquation
from tvpzoo.state.transition import Transition
from tvpzoo.state.unchecked import compile_unchecked


@dataclass(frozen=True)
class Term:
    """One `tz.term` of a user's model, with the `prior` and the `scale` that it was given.

    Its tensors are by date: value = (X * multipliers).sum(axis=1) + shift. The multipliers are the
    `paths` themselves, but for a trend. The shift is zero, and lets the steps try other values.
    """

    name: str
    equation: TermEquation
    hooks: list[Hook]
    regressors: Regressors
    prior: Prior
    scale: float | None
    paths: TensorVariable
    multipliers: TensorVariable
    shift: TensorVariable
    value: TensorVariable
    signature: dict[str, Plain]

    @property
    def X(self) -> TensorVariable:
        """The regressors, which may depend on the user's variables."""
        return self.regressors.tensor


def scales_for(scale: float, X: Floats, transition: Transition) -> Scales:
    """Return the units in which each coefficient, and its drift over all dates, moves a term by `scale`."""
    rms = np.sqrt(np.mean(X**2, axis=0))
    unit = scale / np.where(rms > 0.0, rms, 1.0)
    errors = [j for j, process in transition.processes.items() if process.is_error]
    drift = unit / math.sqrt(len(X))
    drift[errors] = unit[errors]  # the theta of ar(p) is the variance of the path itself
    return Scales(unit, drift, 1.0)


class HostModel:
    """The `free` and `observed` variables and the `potentials` of the model that holds some terms.

    It refuses any that reach a term's coefficients other than through the term's value. For a study, the
    observed variable `masked` takes its data, and the dates at which it counts, as further inputs.
    """

    def __init__(
        self, model: pm.Model, terms: Sequence[Term], masked: TensorVariable | None = None
    ) -> None:
        self.masked = masked
        self.model = model
        self.terms = terms
        keys = {key for term in self.terms for key in term.equation.keys}
        self.free = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name not in keys]
        self.observed = observed_variables(model)
        self.potentials = list(model.potentials)
        self.hooks = [h for term in self.terms for h in term.hooks if h.variance is not None]
        reached = set(ancestors(self.observed + self.potentials))
        for term in self.terms:
            self._refuse_other_ways_in(term)
            if term.value not in reached:
                raise ValueError(
                    f"The term {term.name!r} reaches no likelihood, so the data say nothing of it. "
                    "Use it in an observed variable or a potential, or remove it."
                )

    def _refuse_other_ways_in(self, term: Term) -> None:
        """The rest of the model may depend on a term through its value alone."""
        model = self.model
        own = {rv for rv in model.free_RVs if model.rvs_to_values[rv].name in term.equation.keys}
        for factor in self.free + self.observed + self.potentials:
            blockers = [term.value, *(rv for rv in model.free_RVs if rv is not factor)]
            if not own.isdisjoint(ancestors([factor], blockers=blockers)):
                raise ValueError(
                    f"{factor.name!r} depends on the coefficients of the term {term.name!r} other "
                    "than through the term itself, so the Gibbs steps' conditionals do not hold. "
                    "Use only what tz.term returned, or fit this model with pm.sample()."
                )
        for hook in self.hooks:
            if touched := own & random_parents(model, hook.variance):
                raise ValueError(
                    f"The prior variance of {hook.coefficients.name!r} depends on "
                    f"{listing(sorted(rv.name for rv in touched))}, so the Gibbs steps' "
                    "conditionals do not hold. Remove that dependence, or use pm.sample()."
                )

    def _shell(
        self, inputs: Mapping[str, TensorVariable], free: Sequence[TensorVariable]
    ) -> pm.Model:
        """A model of some free variables and the likelihood, with flat inputs in place of tensors."""
        shell = pm.Model(model=None)
        flat = {}
        for name, tensor in inputs.items():
            shape = next(t for t in self.terms if name.startswith(f"{t.name}::")).equation.X.shape
            with shell, pytensor.config.change_flags(floatX="float64"):  # as the kernels are
                flat[tensor] = pm.Flat(name, shape=shape[: tensor.ndim])
        old = [*free, *self.observed, *self.potentials]
        flat = {tensor: tensor.type.filter_variable(rv) for tensor, rv in flat.items()}
        new = dict(zip(old, substitute(old, flat), strict=True))
        for rv in (*free, *self.observed):
            if rv is not self.masked:
                borrow(shell, self.model, rv, new[rv])
        shell.potentials.extend(new[potential] for potential in self.potentials)
        if self.masked is not None:
            shell.potentials.append(self._masked_likelihood(shell, new[self.masked]))
        return shell

    def _masked_likelihood(self, shell: pm.Model, rv: TensorVariable) -> TensorVariable:
        """Return the log density of the outcome at the dates that count. The others keep valid data."""
        data = np.asarray(observed_values(self.model)[self.masked.name])  # type: ignore[union-attr]
        with shell, pytensor.config.change_flags(floatX="float64"):
            y, counts = (pm.Flat(name, shape=data.shape) for name in (OUTCOME, OBSERVED))
        values = pt.switch(counts > 0, y, data).astype(rv.dtype)
        return pt.switch(counts > 0, pm.logp(rv, values, warn_rvs=False), 0.0)

    def submodel(self) -> pm.Model:
        """Return the model for PyMC's steps. Each term's paths are an input, under their own name."""
        paths = {term.paths.name: term.paths for term in self.terms}
        return self._shell(paths, self.free + [hook.coefficients for hook in self.hooks])

    def _moved_by_priors(self) -> set[TensorVariable]:
        """Return the user's variables that the prior variance of some term depends on."""
        return _with_ancestors(
            [rv for hook in self.hooks for rv in random_parents(self.model, hook.variance)]
        )

    def densities(
        self,
        equations: Sequence[TermEquation],
        mode: str | None = None,
        study: StudyInputs | None = None,
    ) -> list[Density]:
        """Compile the log density of all but the terms' priors, and return it as each term sees it."""
        model = self.model
        tensors = {term.paths.name: term.paths for term in self.terms}
        tensors |= {f"{term.name}::shift": term.shift for term in self.terms}
        shell = self._shell(tensors, self.free)
        paths, shifts = pt.dmatrix("paths"), pt.dmatrix("shifts")
        pieces = {}
        first = 0
        for index, term in enumerate(self.terms):
            T, p = term.equation.X.shape
            pieces[term.paths.name] = paths[first : (first := first + p), :T].T
            pieces[f"{term.name}::shift"] = shifts[index, :T]
        joined = {shell.rvs_to_values[shell[name]]: piece for name, piece in pieces.items()}
        joined = {value: value.type.filter_variable(piece) for value, piece in joined.items()}
        values = [value for value in shell.value_vars if value not in joined]
        apart = shell.logp()
        for term in self.terms:
            try:
                pytensor.grad(apart, shell.rvs_to_values[shell[f"{term.name}::shift"]])
            except Exception as error:  # an operation's own code may raise anything
                raise no_gradient(term.name, f"{type(error).__name__}: {error}") from None
        (log_f,) = substitute([apart], joined)
        seen = {p for each in self.observed + self.potentials for p in random_parents(model, each)}
        seen -= self._moved_by_priors()
        movable = {rv: model.rvs_to_values[rv] for rv in self.free if rv in seen}
        movable = {rv: value for rv, value in movable.items() if value.dtype == "float64"}
        smooth = [value for value in movable.values() if _has_gradient(log_f, value)]
        in_shifts, in_paths, *others = pytensor.grad(log_f, [shifts, paths, *smooth])
        in_smooth = pt.concatenate([pt.zeros(0, "float64"), *(each.ravel() for each in others)])
        inputs = [*values, paths, shifts]
        for_a_term = compile_unchecked(inputs, [log_f, in_shifts], mode)
        for_all = compile_unchecked(inputs, [log_f, in_paths, in_smooth], mode)
        host = HostDensity(
            [value.name for value in values],
            [value.dtype for value in values],
            for_a_term,
            for_all,
            equations,
            max(len(term.equation.X) for term in self.terms),
            [value.name for value in smooth],
            study,
        )
        densities = []
        for index, term in enumerate(self.terms):
            held = _with_ancestors(random_parents(model, term.X))
            regressors = None
            if held:
                X = substitute([term.X], _inputs_of(shell, model, self.terms))
                (X,) = substitute(X, joined)
                regressors = pm.compile(inputs, X, mode=mode, on_unused_input="ignore")
            additive = [value.name for rv, value in movable.items() if rv not in held]
            densities.append(Density(term.name, host, index, regressors, additive))
        return densities


def _with_ancestors(variables: Collection[TensorVariable]) -> set[TensorVariable]:
    """Add all that some variables depend on, since through a transform's bounds that moves them too."""
    return set(ancestors(list(variables)))


def _has_gradient(log_f: TensorVariable, value: TensorVariable) -> bool:
    try:
        pytensor.grad(log_f, value)
    except Exception:  # an operation's own code may raise anything
        return False
    return True


def borrow(part: pm.Model, model: pm.Model, rv: TensorVariable, copy: TensorVariable) -> None:
    """Give a part of a model one of its variables, or a copy that shares its value and transform."""
    (part.free_RVs if rv in model.free_RVs else part.observed_RVs).append(copy)
    value = part.rvs_to_values[copy] = model.rvs_to_values[rv]
    part.values_to_rvs[value] = copy
    part.rvs_to_transforms[copy] = model.rvs_to_transforms[rv]
    part.rvs_to_initial_values[copy] = model.rvs_to_initial_values.get(rv)
    part.named_vars[rv.name] = copy


def _inputs_of(
    shell: pm.Model, model: pm.Model, terms: Sequence[Term]
) -> dict[TensorVariable, TensorVariable]:
    """The user's variables and the terms' paths, as expressions of a shell's values."""
    old = [rv for rv in model.free_RVs if rv.name in shell.named_vars] + [t.paths for t in terms]
    names = [tensor.name for tensor in old] + [f"{term.name}::shift" for term in terms]
    old += [term.shift for term in terms]
    new = shell.replace_rvs_by_values([shell[name] for name in names])
    return {a: a.type.filter_variable(pt.as_tensor(b)) for a, b in zip(old, new, strict=True)}


def no_gradient(name: str, why: str) -> ValueError:
    """The error for a likelihood that a term's steps cannot follow."""
    return ValueError(
        f"The model's log density has no gradient in the term {name!r} ({why}). Our steps need one. "
        "Replace any rounding, comparison or operation without a gradient by a smooth one, or use "
        "pm.sample()."
    )


def fixed_regressors(term: Term) -> np.ndarray:
    """The present value of an X that depends on no variable. It may be data that were set anew."""
    X = np.array(term.X.eval(mode="FAST_COMPILE"), float, order="C")
    if X.shape != term.equation.X.shape or not np.isfinite(X).all():
        raise ValueError(
            f"X of the term {term.name!r} must stay finite, with the shape {term.equation.X.shape}, "
            f"and now has {X.shape}. For other dates, build the model again."
        )
    return X
