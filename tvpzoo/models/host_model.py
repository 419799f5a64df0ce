"""A user's model around its terms, as PyMC's steps and each term's own steps see it."""

from collections.abc import Mapping, Sequence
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
from tvpzoo.priors.base import Hook
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.term import Density, TermEquation


@dataclass(frozen=True)
class Term:
    """One `tz.term` of a user's model. `X`, `paths` and `value` are its tensors, each by date."""

    name: str
    equation: TermEquation
    hooks: list[Hook]
    X: TensorVariable
    paths: TensorVariable
    value: TensorVariable
    signature: dict[str, Plain]


class HostModel:
    """The `free` and `observed` variables and the `potentials` of the model that holds some terms.

    It refuses any that reach a term's coefficients other than through the term's value.
    """

    def __init__(self, model: pm.Model, terms: Sequence[Term]) -> None:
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
            borrow(shell, self.model, rv, new[rv])
        shell.potentials.extend(new[potential] for potential in self.potentials)
        return shell

    def submodel(self) -> pm.Model:
        """Return the model for PyMC's steps. Each term's paths are an input, under their own name."""
        paths = {term.paths.name: term.paths for term in self.terms}
        return self._shell(paths, self.free + [hook.coefficients for hook in self.hooks])

    def density(
        self, term: Term, equations: Mapping[str, TermEquation], mode: str | None = None
    ) -> Density:
        """Compile the log density of everything but one term's prior.

        `equations` has each term's, by the name of its paths.
        """
        model = self.model
        others = [other for other in self.terms if other is not term]
        name = f"{term.name}::value"
        inputs = {name: term.value} | {other.paths.name: other.paths for other in others}
        theirs = [h.coefficients for other in others for h in other.hooks if h.variance is not None]
        shell = self._shell(inputs, self.free + theirs)
        eta = shell.rvs_to_values[shell[name]]
        values = [value for value in shell.value_vars if value is not eta]
        log_f = shell.logp()
        try:
            gradient = pytensor.grad(log_f, eta)
        except Exception as error:  # an operation's own code may raise anything
            raise no_gradient(term.name, f"{type(error).__name__}: {error}") from None
        options = {"on_unused_input": "ignore", "mode": mode}
        function = pm.compile([eta, *values], [log_f, gradient], **options)
        function.trust_input = True
        held = random_parents(self.model, term.X)
        regressors = None
        if held:
            (X,) = substitute([term.X], _inputs_of(shell, self.model, others))
            regressors = pm.compile(values, X, **options)
        for hook in term.hooks:
            held |= set() if hook.variance is None else random_parents(self.model, hook.variance)
        held |= set(ancestors(list(held)))  # through a transform's bounds, these move them too
        seen = {
            p for factor in self.observed + self.potentials for p in random_parents(model, factor)
        }
        additive = [self.model.rvs_to_values[rv] for rv in self.free if rv in seen - held]
        return Density(
            term.name,
            [value.name for value in values],
            [value.dtype for value in values],
            function,
            regressors,
            {other.paths.name: equations[other.paths.name] for other in others},
            [value.name for value in additive if value.dtype == "float64"],
        )


def borrow(part: pm.Model, model: pm.Model, rv: TensorVariable, copy: TensorVariable) -> None:
    """Give a part of a model one of its variables, or a copy that shares its value and transform."""
    (part.free_RVs if rv in model.free_RVs else part.observed_RVs).append(copy)
    value = part.rvs_to_values[copy] = model.rvs_to_values[rv]
    part.values_to_rvs[value] = copy
    part.rvs_to_transforms[copy] = model.rvs_to_transforms[rv]
    part.rvs_to_initial_values[copy] = model.rvs_to_initial_values.get(rv)
    part.named_vars[rv.name] = copy


def _inputs_of(
    shell: pm.Model, model: pm.Model, others: Sequence[Term]
) -> dict[TensorVariable, TensorVariable]:
    """The user's variables and the other terms' paths, as expressions of a shell's values."""
    old = [rv for rv in model.free_RVs if rv.name in shell.named_vars] + [t.paths for t in others]
    new = shell.replace_rvs_by_values([shell[tensor.name] for tensor in old])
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
