"""`tz.sample`."""

import inspect
import multiprocessing
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from multiprocessing.context import BaseContext
from typing import Any, Literal

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from tvpzoo._checks import Interrupted, choice, count, nearest, seed_entropy, warn
from tvpzoo._compat import Fit
from tvpzoo._limits import check_length, size_of
from tvpzoo._memory import available_memory
from tvpzoo._pymc_internals import initial_point_with
from tvpzoo._types import Seed
from tvpzoo.diagnostics.report import warn_of_clear_failures
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling import workers
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.chain import Batch, Plan, kept_values
from tvpzoo.sampling.diagnose import diagnose
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.result import Collector, draw_shape
from tvpzoo.sampling.warm_up import warm_up
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.point import Point

InitialValues = Mapping[str, ArrayLike]
_DRAWS, _TUNE, _COMFORTABLE_BYTES, _MOST_BYTES = 1000, 200, 1e9, 2.5e9
_PANEL_ROWS = 100_000  # visited for one draw


def sample(
    model: pm.Model | None = None,
    draws: int | None = None,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    thin: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    paths: Literal["all", "last", "none"] = "all",
    initvals: InitialValues | Sequence[InitialValues] | None = None,
    compute_convergence_checks: bool = True,
    mp_ctx: str | BaseContext | None = None,
    executor: Executor | workers.Client | None = None,
) -> Fit:
    """Draw from a model's posterior with the steps of `gibbs_step`.

    The same seed gives the same draws however the chains are run. After Ctrl-C it returns the
    draws so far.

    Parameters
    ----------
    model : pymc.Model, optional
        From `tvpzoo.models`, or your own with a `term`. By default, the model in context.
    draws : int, optional
        Kept per chain. By default 1000, or down to 142 if those would take over 1 GB, and down
        to 71 if those would take over 2.5 GB.
    tune : int, optional
        Discarded at the start of each chain, and counted like draws: ``tune * thin`` sweeps.
        By default 200, or as many as make 1000 sweeps.
    chains, cores : int
        How many chains, and processes. By default all cores are used.
    thin : int, optional
        Sweeps per draw. By default 10; 20 for binary or count outcomes, independent
        rows and factors; 3 if the prior needs NUTS; and down to 2 for a large panel. With one or two
        of `term` it is 12, and with more down to 4, or 2 if several all have fixed prior variances.
        It is larger where the default keeps fewer draws, above all if some values are unknown.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    progressbar : bool
        Whether to show one.
    paths : {"all", "last", "none"}
        Which dates of ``beta_t`` and ``h`` to keep. A forecast needs only the last. PyMC's
        posterior predictive and log likelihood need all, and refuse a fit without them.
    initvals : dict or list of dict, optional
        Starting values of free variables, for all chains or for each. By default chains start apart.
    compute_convergence_checks : bool
        Whether to warn of poor R-hat or ESS, of chains that disagree about the indicators, of a
        prior that does not suit the data's units, and of a clear failure of `check`.
    mp_ctx : str or multiprocessing context, optional
        How to start processes: ``"fork"``, ``"spawn"`` or ``"forkserver"``.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs each chain, and each independent row of it, as a task.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        With the groups ``posterior``, ``sample_stats``, ``observed_data`` and ``constant_data``.
        The effect of a regressor is ``beta_t``, by date. ``beta`` is only where its path starts.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> idata = tz.sample(model, random_seed=1)
    """
    model = pm.modelcontext(model)
    workers.warn_if_executor_overrides(executor, cores=cores, mp_ctx=mp_ctx)
    chains = size_of("chains", chains)
    cores = workers.usable_cores(cores)
    for name, value, least in (("draws", draws, 1), ("tune", tune, 0), ("thin", thin, 1)):
        if value is not None:
            count(name, value, least)

    choice("paths", paths, ("all", "last", "none"))
    executor = None if executor is None else workers.as_executor(executor)
    if mp_ctx is None or isinstance(mp_ctx, str):
        mp_ctx = multiprocessing.get_context(
            mp_ctx and choice("mp_ctx", mp_ctx, multiprocessing.get_all_start_methods())
        )
    entropy = seed_entropy(random_seed)
    if paths != "all":
        structure_of(model).require("paths='last'")
    parts = build_parts(model)
    starts = _initial_values(model, initvals, chains)
    plan = Plan(1, 0, 1, entropy, paths, timed_variables(model), starts)
    plan = sized(model, parts, plan, draws, tune, thin)
    fit = run_chains(model, parts, plan, progressbar, cores, mp_ctx, executor)
    if compute_convergence_checks:
        check_new_fit(model, fit)
    return fit


def require_sampling_options(caller: str, options: Mapping[str, Any]) -> None:
    """Refuse a keyword that a function could not hand on to `sample` for a model of its own making."""
    known = inspect.signature(sample).parameters.keys() - {"model", "paths", "initvals"}
    for name in options.keys() - known:
        raise TypeError(
            f"{caller}() got an unexpected keyword argument {name!r}, which it cannot pass on to tz.sample "
            f"either. {nearest(name, sorted(known))}"
        )


def timed_variables(model: pm.Model) -> frozenset[str]:
    """Return the names of the variables that have a time dimension."""
    return frozenset(name for name, dims in model.named_vars_to_dims.items() if "time" in dims)


def run_chains(
    model: pm.Model,
    parts: Sequence[Part],
    plan: Plan,
    progressbar: bool,
    cores: int,
    mp_ctx: BaseContext,
    executor: Executor | None = None,
) -> Fit:
    """Run a chain of each part from each of the plan's starts, and return the fit."""
    chains = len(plan.initvals)
    jobs = [(chain, index) for chain in range(chains) for index in range(len(parts))]
    collector = Collector(model, plan, chains, len(parts))
    began = time.perf_counter()
    total = len(jobs) * (plan.tune + plan.draws)
    try:
        with threadpool_limits(1), workers.progress_bar(progressbar, "Sampling", total) as show:

            def receive(batch: Batch) -> None:
                collector.receive(batch)
                show(int(collector.done.sum()))

            if executor is not None:
                workers.run_on_executor(parts, jobs, plan, receive, executor)
            elif min(cores, len(jobs)) == 1:
                workers.run_here(parts, jobs, plan, receive)
            else:
                warm_up(parts[-1], cores, mp_ctx)
                workers.run_in_processes(parts, jobs, plan, receive, min(cores, len(jobs)), mp_ctx)
    except (KeyboardInterrupt, Exception) as error:
        kept, length = collector.rectangle()
        if length == 0:
            raise
        if not isinstance(error, KeyboardInterrupt):
            error.partial_fit = collector.fit({})  # type: ignore[attr-defined]
            error.add_note("The draws so far are in this exception's attribute `partial_fit`.")
            raise
        warn(
            f"Sampling was interrupted. The result has {len(kept)} chains of {length} draws.",
            Interrupted,
        )
    seconds = time.perf_counter() - began
    return collector.fit({"sampling_time": seconds, "tuning_steps": plan.tune, "thin": plan.thin})


def check_new_fit(model: pm.Model, fit: Fit) -> None:
    """Warn of chains that have not converged, of a prior in the wrong units, and of the rivals of drift."""
    structure = structure_of(model)
    diagnose(fit, structure.term_names)
    structure.check_fit(model, fit.posterior)
    warn_of_clear_failures(structure, fit.posterior)


def default_thin(parts: Sequence[Part]) -> int:
    """Sweeps per draw. PyMC's own steps cost as much as many sweeps; some models mix slower."""
    if parts[0].thin is not None:
        return parts[0].thin
    if any(part.resets for part in parts):
        return 3
    equation = parts[0].equations[0]
    is_quick = equation.likelihood.noise and len(parts) == 1 and not parts[0].has_common_shocks
    thin = 10 if is_quick else 20
    if len(equation.rows.y) > equation.T:  # many rows make a sweep dear, and the paths well known
        return int(np.clip(_PANEL_ROWS // len(equation.rows.y), 2, thin))
    return thin


def _thin_for_fewer_draws(parts: Sequence[Part], fewer: int) -> int:
    """Return the sweeps per draw of a large result, which keeps one in `fewer` of the usual draws.

    On complete data a chain has at least as many sweeps as 250 draws take, or in the largest factor
    models 2,500. Unknown values slow it down, so it keeps 10,000. With aggregated series it has 5,000:
    their nowcasts need fewer, and their coefficients far more than a default can afford.
    """
    (block, *_) = parts[0].blocks
    if isinstance(block, Incomplete):
        return max(default_thin(parts), (5 if block.gaps.weights else 10) * fewer)
    if fewer >= 7 and parts[0].has_common_shocks:
        return 10 * fewer // 4
    return default_thin(parts) * max(fewer, 4) // 4


def _bytes_per_draw(model: pm.Model, parts: Sequence[Part], plan: Plan) -> int:
    sizes = {}
    for part in parts:
        for place, value in kept_values(
            part, part.start(np.random.default_rng(0), 0), plan
        ).items():
            sizes[place[1]] = 8 * int(np.prod(draw_shape(model, place, np.shape(value))))
    return sum(sizes.values())


def sized(
    model: pm.Model,
    parts: Sequence[Part],
    plan: Plan,
    draws: int | None,
    tune: int | None,
    thin: int | None,
) -> Plan:
    """Return the plan with these lengths or their defaults, and refuse a result that cannot fit."""
    size = _bytes_per_draw(model, parts, plan) * len(plan.initvals)  # of one draw of all chains
    fewer = 1 if draws else int(np.clip(np.ceil(size * _DRAWS / _COMFORTABLE_BYTES), 1, 7))
    fewer = fewer if draws else max(fewer, min(int(np.ceil(size * _DRAWS / _MOST_BYTES)), 14))
    draws = draws or _DRAWS // fewer
    thin = thin or _thin_for_fewer_draws(parts, fewer)
    tune = max(_TUNE // fewer, 1000 // thin) if tune is None else tune
    if size * draws > (free := available_memory()):
        raise MemoryError(
            f"The result would take {size * draws / 1e9:,.1f} GB, and {free / 1e9:.1f} GB of memory is "
            "free. Keep fewer draws and raise thin, run fewer chains, or pass paths='last' "
            "(enough to forecast) or paths='none'."
        )
    check_length(draws, tune, thin)
    return replace(plan, draws=draws, tune=tune, thin=thin)


def _initial_values(
    model: pm.Model, initvals: InitialValues | Sequence[InitialValues] | None, chains: int
) -> tuple[Point, ...]:
    """Return for each chain the entries of the point that the user sets."""
    each = (
        [initvals] * chains if initvals is None or isinstance(initvals, Mapping) else list(initvals)
    )
    if len(each) != chains:
        raise ValueError(f"initvals has {len(each)} entries for {chains} chains.")
    keys = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
    starts = []
    for given in each:
        given = {getattr(name, "name", name): value for name, value in (given or {}).items()}
        for name in given.keys() - keys.keys():
            raise ValueError(
                f"initvals has {name!r}, which is not a free variable. {nearest(name, keys)}"
            )
        point = initial_point_with(model, given) if given else {}
        shapes = model.eval_rv_shapes() if given else {}
        for name in given:
            if not np.isfinite(point[keys[name]]).all() or point[keys[name]].shape != tuple(
                shapes[name]
            ):
                raise ValueError(
                    f"initvals[{name!r}] must be in range, with the shape {shapes[name]}."
                )
        starts.append({keys[name]: np.array(point[keys[name]]) for name in given})
    return tuple(starts)
