"""The variables of a model that this package did not make: a user's prior, or later edits."""

from collections.abc import Iterable

import pymc as pm
from pytensor.tensor import TensorVariable

from tvpzoo._checks import ModelFailure, listing
from tvpzoo._compat import observed_variables
from tvpzoo.models.host_model import borrow
from tvpzoo.models.structure import Structure
from tvpzoo.priors.fractional import SLAB_POTENTIAL
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.variables import BY_SERIES


class UserVariables:
    """The `free` and `observed` variables and the `potentials` that a user has added to a factory's model.

    It refuses any that would change a conditional from which our steps draw.
    """

    def __init__(self, model: pm.Model, structure: Structure) -> None:
        self.model = model
        self.further = {name for each in structure.equations for name in each.transition.further}
        keys = {key for equation in structure.equations for key in equation.keys}
        if lost := keys - {value.name for value in model.value_vars}:
            raise ModelFailure(f"The model no longer has {listing(sorted(lost))}. Build it again.")
        self.free = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name not in keys]
        self.observed = [rv for rv in observed_variables(model) if rv.name != "y"]
        own = {equation.scope + SLAB_POTENTIAL for equation in structure.equations}
        self.potentials = [potential for potential in model.potentials if potential.name not in own]
        self.hooks = [h for hooks in structure.hooks for h in hooks if h.variance is not None]
        ours = set(model.free_RVs) - set(self.free)
        factors = [(repr(f.name), f) for f in self.free + self.observed + self.potentials]
        factors += [(f"The prior variance of {h.name!r}", h.variance) for h in self.hooks]
        for name, factor in factors:
            if touched := ours & random_parents(model, factor):
                raise ModelFailure(
                    f"{name} depends on {listing(sorted(rv.name for rv in touched))}, so the Gibbs "
                    "steps' conditionals no longer hold. Remove that dependence, or fit this model "
                    "with pm.sample()."
                )

    def is_by_row(self) -> bool:
        """Say whether each variable belongs to one row of a system, and involves no other."""
        stacked = ("beta", "theta", "beta_t", "delta", "gamma", *self.further, *BY_SERIES)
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


def _in_scope(variables: Iterable[TensorVariable], scope: str) -> list[TensorVariable]:
    return [variable for variable in variables if variable.name.startswith(scope)]
