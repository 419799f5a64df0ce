"""Collects a model's steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import BlockedStep, CompoundStep, flatten_steps

from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.foreign import Foreign
from tvpzoo.sampling.part import Part
from tvpzoo.steps.base import Restricted, Step
from tvpzoo.steps.compiled import PointFunction
from tvpzoo.steps.coupling import Coupling, Focus

Labelled = list[tuple[Any, str]]  # steps, each with the scope that prefixes its statistics


def gibbs_step(model: pm.Model | None = None) -> CompoundStep:
    """The Gibbs sampler for a model, to pass to ``pm.sample(step=...)``.

    Each of its ``methods`` leaves the posterior invariant by itself. Variables of your own prior
    that have no step are left unclaimed, so PyMC gives them NUTS.

    Parameters
    ----------
    model : pymc.Model, optional
        From `tvpzoo.models`. By default, the model in context.

    Returns
    -------
    pymc.step_methods.CompoundStep

    Raises
    ------
    ValueError
        If the model was edited so that a step's conditional no longer holds.
    """
    model = pm.modelcontext(model)
    structure = structure_of(model).working_copy()
    submodel = Foreign(model, structure).submodel()
    steps = _steps(structure, range(len(structure.equations)), submodel)
    return _compound(model, steps)


def _compound(model: pm.Model, steps: Labelled) -> CompoundStep:
    compound = CompoundStep([step for step, _ in steps])
    values = {value.name: value for value in model.value_vars}
    for step in flatten_steps(compound):
        if isinstance(step, Step):
            step.vars = [values[key] for key in step.keys]
    return compound


def _steps(structure: Structure, indices: Sequence[int], submodel: pm.Model) -> Labelled:
    equations: list[Any] = [structure.equations[i] for i in indices]
    steps: Labelled = []
    if structure.form == "reduced":
        steps.append((_coupled_block(equations), ""))
    else:
        for equation in equations:
            own = equation.coefficients.steps(equation) + equation.likelihood.steps(equation)
            steps += [(step, equation.coefficients.scope) for step in own]
    keys = [value.name for value in submodel.value_vars]
    for i in indices:
        for hook in structure.hooks[i]:
            with submodel:
                brought = hook.prior.steps(hook.name, hook.coefficients, hook.variables)
            for step in brought if isinstance(brought, list | tuple) else [brought]:
                if not isinstance(step, BlockedStep | CompoundStep):
                    raise TypeError(
                        f"{type(hook.prior).__name__}.steps must return steps, not {step!r}."
                    )
                step = step if isinstance(step, Step) else Restricted([step], keys)
                steps.append((step, structure.equations[i].coefficients.scope))
    return steps


def _coupled_block(equations: Sequence[Any]) -> CompoundStep:
    """The rows share the shocks, so they form one block that begins by computing them."""
    coupling, previous = Coupling(equations), None
    block: list[Step] = []
    for equation in equations:
        block += [Focus(coupling, previous, equation), *equation.coefficients.steps(equation)]
        block += equation.likelihood.noise.collapsed_steps(equation)
        previous = equation
    block.append(Focus(coupling, previous, None))
    for mean in coupling.means:
        block += mean.likelihood.noise.steps([e for e in equations if e.row == mean.row])
    return CompoundStep(block)


def _label(step: Any, label: str) -> str:
    equation = getattr(step, "equation", None)
    return label if equation is None else equation.coefficients.scope


def build_parts(model: pm.Model) -> list[Part]:
    """One part per independent row, or one for the whole model. Every variable gets a step."""
    structure = structure_of(model).working_copy()
    foreign, everything = Foreign(model, structure), range(len(structure.equations))
    if structure.form == "structural" and foreign.is_by_row():
        scopes = [equation.coefficients.scope for equation in structure.equations]
        return [_part(model, structure, foreign, [i], scopes[i]) for i in everything]
    return [_part(model, structure, foreign, everything, "")]


def _add_extras(model: pm.Model, part: Part, scope: str) -> None:
    """Have PyTensor compute the variables in a scope that the part's own code does not."""
    covered = {place[1] for place in part.values(part.start(np.random.default_rng(0), 0))}
    extras = [v for v in model.unobserved_RVs if v.name not in covered and v.name.startswith(scope)]
    if extras:
        part.extra_names, part.extra_values = [v.name for v in extras], PointFunction(model, extras)


def _part(
    model: pm.Model, structure: Structure, foreign: Foreign, indices: Sequence[int], scope: str
) -> Part:
    submodel = foreign.submodel(scope)
    steps = _steps(structure, indices, submodel)
    initial = submodel.initial_point(random_seed=0) if submodel.free_RVs else {}
    claimed = {value.name for value in _compound(model, steps).vars}
    if any(value.name not in claimed for value in submodel.value_vars):
        taken = Step([])
        taken.vars = [value for value in submodel.value_vars if value.name in claimed]
        _, selected = assign_step_methods(submodel, taken)
        made = instantiate_steppers(submodel, [], selected, initial_point=initial)
        steps.append((Restricted(made if isinstance(made, list) else [made], list(initial)), scope))
    labels = [_label(each, label) for step, label in steps for each in flatten_steps(step)]
    equations = [structure.equations[i] for i in indices]
    part = Part(equations, [structure.slots[i] for i in indices], _compound(model, steps), labels)
    part.initial = initial
    _add_extras(model, part, scope)
    return part
