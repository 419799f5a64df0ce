"""Finds which of a user's priors can have our collapsed steps."""

from collections.abc import Sequence

import pymc as pm

from tvpzoo.priors.base import Hook
from tvpzoo.state.compiled import random_parents
from tvpzoo.state.custom import CustomLaw, compile_law


def custom_law(model: pm.Model, hook: Hook, hooks: Sequence[Hook], size: int) -> CustomLaw | None:
    """Compile a user's prior for our collapsed steps, or return None.

    It must be separable or share one total, and nothing else in the model may depend on its variables.

    `hooks` are all of the model's.
    """
    if hook.variance is None:
        return None
    own = [rv for rv in model.free_RVs if rv in hook.variables.values()]
    own = [rv for rv in own if rv is not hook.coefficients]
    if not own:
        return None
    custom = {each.coefficients for each in hooks if each.variance is not None}
    rest = [rv for rv in model.basic_RVs if rv not in own and rv not in custom]
    rest += model.potentials
    rest += [each.variance for each in hooks if each is not hook and each.variance is not None]
    if any(not random_parents(model, factor).isdisjoint(own) for factor in rest):
        return None
    if not hook.compiled:
        hook.compiled.append(compile_law(model, own, hook.variance, size))
    return hook.compiled[0]
