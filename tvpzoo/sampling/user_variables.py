"""The variables of a model that this package did not make: a user's prior, or later edits."""

from collections.abc import Iterable

import pymc as pm
from pytensor.tensor import TensorVariable

from tvpzoo._checks import listing
from tvpzoo._compat import observed_variables
from tvpzoo.models.structure import Structure
from tvpzoo.models.system import STACKED_NOISE
from tvpzoo.state.compiled import random_parents


class UserVariables:
    """`free`, `observed` and `potentials` are the user's. Refuses any that our steps would ignore."""

    def __init__(self, model: pm.Model, structure: Structure) -> None:
        self.model = model
        keys = {key for equation in structure.equations for key in equation.keys}
        if lost := keys - {value.name for value in model.value_vars}:
            raise ValueError(f"The model no longer has {listing(sorted(lost))}. Build it again.")
        self.free = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name not in keys]
        self.observed = [rv for rv in observed_variables(model) if rv.name != "y"]
        self.potentials = [p for p in model.potentials if not p.name.endswith("fractional_slab")]
        self.hooks = [h for hooks in structure.hooks for h in hooks if h.variance is not None]
        ours = set(model.free_RVs) - set(self.free)
        factors = [(repr(f.name), f) for f in self.free + self.observed + self.potentials]
        factors += [(f"The prior variance of {h.name!r}", h.variance) for h in self.hooks]
        for name, factor in factors:
            if touched := ours & random_parents(model, factor):
                raise ValueError(
                    f"{name} depends on {listing(sorted(rv.name for rv in touched))}, so the Gibbs "
                    "steps' conditionals no longer hold. Remove that dependence, or fit this model "
                    "with pm.sample()."
                )

    def is_by_row(self) -> bool:
        """Whether each variable belongs to one row of a system, and involves no other."""
        stacked = ("beta", "theta", "beta_t", "delta", "gamma", *STACKED_NOISE)
        derived = [v for v in self.model.deterministics if v.name not in stacked]
        coefficients = [hook.coefficients for hook in self.hooks]
        for variable in self.free + self.observed + self.potentials + coefficients + derived:
            involved = {variable, *random_parents(self.model, variable)}
            if "::" not in variable.name or len({v.name.split("::")[0] for v in involved}) > 1:
                return False
        return True

    def submodel(self, scope: str = "") -> pm.Model:
        """The user's variables in a scope, with the coefficients whose variance they set.

        That is all their conditional involves. Without the likelihood their steps are cheaper, and
        cannot see rows that are being held out.
        """
        part = pm.Model(model=None)
        coefficients = [hook.coefficients for hook in self.hooks]
        for rv in _in_scope(self.free + coefficients + self.observed, scope):
            borrow(part, self.model, rv, rv)
        part.potentials.extend(_in_scope(self.potentials, scope))
        return part


def borrow(part: pm.Model, model: pm.Model, rv: TensorVariable, copy: TensorVariable) -> None:
    """Give a part of a model one of its variables, or a copy that shares its value and transform."""
    (part.free_RVs if rv in model.free_RVs else part.observed_RVs).append(copy)
    value = part.rvs_to_values[copy] = model.rvs_to_values[rv]
    part.values_to_rvs[value] = copy
    part.rvs_to_transforms[copy] = model.rvs_to_transforms[rv]
    part.rvs_to_initial_values[copy] = model.rvs_to_initial_values.get(rv)
    part.named_vars[rv.name] = copy


def _in_scope(variables: Iterable[TensorVariable], scope: str) -> list[TensorVariable]:
    return [variable for variable in variables if variable.name.startswith(scope)]
