"""Collects a model's steps."""

import copy
from collections.abc import Callable, Sequence
from functools import partial, singledispatch

import numpy as np
import pymc as pm
from pymc.step_methods import BlockedStep, CompoundStep

from tvpzoo._compat import flatten_steps
from tvpzoo._pymc_internals import default_steps
from tvpzoo.models.host_model import HostModel, fixed_regressors, no_gradient
from tvpzoo.models.kinds.custom import Custom
from tvpzoo.models.kinds.terms import Terms
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.priors.base import Hook
from tvpzoo.sampling.laws import custom_law
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.signs import SweepWithSigns
from tvpzoo.sampling.user_variables import UserVariables
from tvpzoo.state.block import Block
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.term import OBSERVED, OUTCOME, StudyInputs, TermEquation
from tvpzoo.steps.base import TUNING_BY_HAND, AroundTerms, Restricted, Step
from tvpzoo.steps.sweep import block_steps, scale_steps, sweeps_per_draw

SWEEPS_PER_NUTS = 4  # beside a term, where one run of PyMC's steps costs about as much as these
Wrapper = Callable[[Sequence[BlockedStep | CompoundStep]], Restricted]
# Steps, each with the scope that prefixes its statistics
ScopedSteps = list[tuple[BlockedStep | CompoundStep, str]]


def gibbs_step(model: pm.Model | None = None) -> CompoundStep:
    """The Gibbs sampler for a model, to pass to ``pm.sample(step=...)``.

    Called by hand, as ``step.step(point)``, it adapts for its first 500 calls, or until
    ``step.stop_tuning()``. Discard those draws.

    Each of its ``methods`` leaves the posterior invariant by itself. Variables of your own prior
    that have no step are left unclaimed, so PyMC gives them NUTS. In a model with a `term`, every
    other variable gets PyMC's own step here.

    Parameters
    ----------
    model : pymc.Model, optional
        From `tvpzoo.models`, or your own with a `term`. By default, the model in context.

    Returns
    -------
    pymc.step_methods.CompoundStep

    Raises
    ------
    ValueError
        If the model was edited so that a step's conditional no longer holds.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> idata = pm.sample(20, tune=20, step=tz.gibbs_step(model), chains=1, model=model)
    """
    model = pm.modelcontext(model)
    compound = _sampler(structure_of(model), model)
    for step in compound.methods:
        if isinstance(step, Restricted):
            step.most_tuning = TUNING_BY_HAND
    return SweepWithSigns(compound, structure_of(model).equations)


def build_parts(model: pm.Model) -> list[Part]:
    """Return a part for each independent row, or one for the whole model. Every variable gets a step."""
    return _parts(structure_of(model), model)


def parts_for_study(model: pm.Model) -> list[Part]:
    """Return parts that can be given the rows before any origin, as a factory's own parts can."""
    structure = structure_of(model)
    if not isinstance(structure, Custom):
        return build_parts(model)
    built = structure.built
    equations = [copy.copy(each) for each in structure.equations if isinstance(each, TermEquation)]
    variables = PointFunction(built.model, built.host.free)
    study = StudyInputs(built.outcome, variables, [each.T for each in equations], equations[0])
    host = HostModel(built.model, built.terms, built.rv)
    return [_term_part(structure, host, equations, SWEEPS_PER_NUTS, study)]


@singledispatch
def _sampler(structure: Structure, model: pm.Model) -> CompoundStep:
    """Return the steps for PyMC's own loop, which gives NUTS to any variable that they leave."""
    structure = structure.working_copy()
    submodel = UserVariables(model, structure).submodel()
    everything = range(len(structure.equations))
    return _compound(model, _factory_steps(model, structure, everything, submodel))


@_sampler.register(Terms)
def _(structure: Terms, model: pm.Model) -> CompoundStep:
    return _whole_part(structure, model, 1).step


def _dtypes(model: pm.Model) -> dict[str, str]:
    return {value.name: value.dtype for value in model.value_vars}


def _compound(model: pm.Model, steps: ScopedSteps) -> CompoundStep:
    compound = CompoundStep([step for step, _ in steps])
    values = {value.name: value for value in model.value_vars}
    for step in flatten_steps(compound):
        if isinstance(step, Step):
            step.vars = [values[key] for key in step.keys]
    return compound


def _factory_steps(
    model: pm.Model, structure: Structure, indices: Sequence[int], submodel: pm.Model
) -> ScopedSteps:
    own = [(structure.equations[i], structure.hooks[i]) for i in indices]
    hooks = [hook for hooks in structure.hooks for hook in hooks]
    wrap = partial(Restricted, dtypes=_dtypes(submodel))
    return _steps(model, own, hooks, structure.blocks, submodel, wrap)


def _steps(
    model: pm.Model,
    equations: Sequence[tuple[Equation, Sequence[Hook]]],
    every_hook: Sequence[Hook],
    blocks: Callable[[Sequence[Equation]], list[Block]],
    submodel: pm.Model,
    wrap: Wrapper,
) -> ScopedSteps:
    """Return the steps that `steps.sweep` chooses, with any that a user's prior brings."""
    for_scales: ScopedSteps = []
    for equation, own in equations:
        c = equation.coefficients
        hooks = {hook.name: hook for hook in own}
        equation.custom_laws = {}
        for name, vector in (("beta", c.beta), ("theta", c.theta)):
            brought = _brought(hooks[name], submodel, wrap) if name in hooks else []
            for_scales += [(step, c.scope) for step in [*brought, *scale_steps(c, vector)]]
            if name in hooks and not brought:
                law = custom_law(model, hooks[name], every_hook, vector.size)
                equation.custom_laws |= {} if law is None else {name: law}
    independent = blocks([equation for equation, _ in equations])
    return [(step, "") for block in independent for step in block_steps(block)] + for_scales


def _brought(hook: Hook, submodel: pm.Model, wrap: Wrapper) -> list[Step | Restricted]:
    """What a prior's `steps` returns. PyMC's own steps are shown only the submodel's variables."""
    with submodel:
        returned = hook.prior.steps(hook.name, hook.coefficients, hook.variables)
    steps = list(returned) if isinstance(returned, list | tuple) else [returned]
    for step in steps:
        if not isinstance(step, BlockedStep | CompoundStep):
            raise TypeError(f"{type(hook.prior).__name__}.steps must return steps, not {step!r}.")
    return [step if isinstance(step, Step) else wrap([step]) for step in steps]


def _for_the_rest(
    submodel: pm.Model, claimed: set[str], initial: Point
) -> list[BlockedStep | CompoundStep]:
    """PyMC's own choice of steps for the variables that have none yet."""
    if all(value.name in claimed for value in submodel.value_vars):
        return []
    taken = Step([])
    taken.vars = [value for value in submodel.value_vars if value.name in claimed]
    return default_steps(submodel, taken, initial)


def _label(step: BlockedStep, label: str) -> str:
    equation = getattr(step, "equation", None)
    return label if equation is None else equation.scope


@singledispatch
def _parts(structure: Structure, model: pm.Model) -> list[Part]:
    structure = structure.working_copy()
    users = UserVariables(model, structure)
    everything = range(len(structure.equations))
    if len(structure.blocks(structure.equations)) > 1 and users.is_by_row():
        scopes = [equation.coefficients.scope for equation in structure.equations]
        return [_part(model, structure, users, [i], scopes[i]) for i in everything]
    return [_part(model, structure, users, everything, "")]


@_parts.register(Terms)
def _(structure: Terms, model: pm.Model) -> list[Part]:
    return [_whole_part(structure, model, SWEEPS_PER_NUTS)]


def _add_extras(model: pm.Model, part: Part, scope: str) -> None:
    """Have PyTensor compute the variables in a scope that the part's own code does not."""
    covered = {place[1] for place in part.values(part.start(np.random.default_rng(0), 0))}
    extras = [v for v in model.unobserved_RVs if v.name not in covered and v.name.startswith(scope)]
    if extras:
        part.extra_names = [v.name for v in extras]
        part.extra_values = PointFunction(model, extras)


def _part(
    model: pm.Model, structure: Structure, users: UserVariables, indices: Sequence[int], scope: str
) -> Part:
    submodel = users.submodel(scope)
    steps = _factory_steps(model, structure, indices, submodel)
    initial = submodel.initial_point(random_seed=0) if submodel.free_RVs else {}
    claimed = {value.name for value in _compound(model, steps).vars}
    if rest := _for_the_rest(submodel, claimed, initial):
        steps.append((Restricted(rest, _dtypes(submodel)), scope))
    labels = [_label(each, label) for step, label in steps for each in flatten_steps(step)]
    equations = [structure.equations[i] for i in indices]
    part = Part(
        structure, equations, [structure.slots[i] for i in indices], _compound(model, steps), labels
    )
    part.initial = initial
    part.scope = scope
    _add_extras(model, part, scope)
    return part


def _whole_part(structure: Terms, model: pm.Model, every: int) -> Part:
    """Return the one part of a user's model as it stands, which records all the model's variables."""
    equations = [copy.copy(term.equation) for term in structure.own]
    part = _term_part(structure, HostModel(model, structure.own), equations, every)
    _add_extras(model, part, "")
    return part


def _term_part(
    structure: Terms,
    host: HostModel,
    equations: Sequence[TermEquation],
    every: int,
    study: StudyInputs | None = None,
) -> Part:
    """Return the part for the terms of a host. PyMC's steps run in one of `every` sweeps."""
    model = host.model
    submodel = host.submodel()
    initial = submodel.initial_point(random_seed=0)
    densities = host.densities(equations, study=study)
    inputs: dict[str, Callable[[Point], np.ndarray]] = {}  # that PyMC's steps see beside the point
    for term, equation, density in zip(host.terms, equations, densities, strict=True):
        equation.density = density
        if density.regressors is None:
            equation.rows = equation.rows.with_regressors(fixed_regressors(term))
        inputs[term.paths.name] = partial(equation.padded_paths, equation.T)
    if study is not None:
        inputs |= {key: partial(study.column, key) for key in (OUTCOME, OBSERVED)}
    wrap = partial(AroundTerms, dtypes=_dtypes(submodel), inputs=inputs, every=every)
    own = [(equation, term.hooks) for equation, term in zip(equations, host.terms, strict=True)]
    hooks = [hook for term in host.terms for hook in term.hooks]
    steps = _steps(model, own, hooks, structure.blocks, submodel, wrap)
    claimed = {value.name for value in _compound(model, steps).vars} | set(inputs)
    if rest := _for_the_rest(submodel, claimed, initial):
        steps.append((wrap(rest), ""))
    labels = [_label(each, label) for step, label in steps for each in flatten_steps(step)]
    part = Part(structure, equations, structure.slots, _compound(model, steps), labels)
    part.thin = sweeps_per_draw(equations)
    part.initial = {key: value for key, value in initial.items() if key not in inputs}
    point = part.start(np.random.default_rng(0), 0)
    for equation in equations:
        _check_gradient(equation, point)
    return part


def _check_gradient(equation: TermEquation, point: Point) -> None:
    inputs = equation.turn_to(point)
    eta = equation.predictor(point)
    if not any(
        equation.density.at(eta + shift, inputs).gradient.any() for shift in (0.0, 0.3, -2.0)
    ):
        raise no_gradient(equation.density.name, "it is zero at every date")
