"""`tz.sample`."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from multiprocessing.context import BaseContext
from typing import Any, Literal, TypeVar, overload

import pymc as pm

from tvpzoo._checks import choice, nearest, seed_entropy
from tvpzoo._compat import Fit
from tvpzoo._limits import size_of
from tvpzoo._types import Seed
from tvpzoo.sampling.lengths import Lengths
from tvpzoo.sampling.one_model import InitialValues, Options, sample_one
from tvpzoo.sampling.progress import progress_bar
from tvpzoo.sampling.workers import Client, Where
from tvpzoo.sampling.zoo import as_zoo, sample_zoo

Name = TypeVar("Name", bound=Hashable)


@overload
def sample(
    model: Mapping[Name, pm.Model], draws: int | None = None, **options: Any
) -> dict[Name, Fit]: ...  # type: ignore[overload-overlap]
@overload
def sample(model: pm.Model | None = None, draws: int | None = None, **options: Any) -> Fit: ...
def sample(  # type: ignore[misc]
    model: pm.Model | Mapping[Name, pm.Model] | None = None,
    draws: int | None = None,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    thin: int | None = None,
    max_sweeps: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    paths: Literal["all", "last", "none"] = "all",
    initvals: InitialValues | Sequence[InitialValues] | None = None,
    compute_convergence_checks: bool = True,
    mp_ctx: str | BaseContext | None = None,
    executor: Executor | Client | None = None,
) -> Fit | dict[Name, Fit]:
    """Draw from a model's posterior with the steps of `gibbs_step`.

    Unless ``thin`` is given, the chains go on until they have converged: R-hat is under 1.01, and the bulk
    and the tail ESS are over 400, for every coefficient and parameter and for each path's last date.
    With few draws, it is enough that they are as good as independent. The same seed gives the same draws
    however the chains are run. After Ctrl-C it returns the draws so far.

    Parameters
    ----------
    model : pymc.Model or dict of them, optional
        From `tvpzoo.models`, or your own with a `term`. By default, the model in context. Each model of a
        dict gets the fit that it would get alone. One that fails is left out, with a warning.
    draws : int, optional
        Kept per chain. By default 1000, or down to 142 if those would take over 1 GB, and down
        to 71 if those would take over 2.5 GB.
    tune : int, optional
        Discarded at the start of each chain, and counted like draws: ``tune * thin`` sweeps. By default
        about 300. With a ``thin`` it is 200, or as many as make 1000 sweeps.
    chains, cores : int
        How many chains, and processes. By default all cores are used.
    thin : int, optional
        Sweeps per draw. By default it starts small, and grows until the chains have converged.
    max_sweeps : int, optional
        The most sweeps of one chain, tuning included. Chains that have not converged by then stop with
        a warning. By default 83,200 for a Gaussian regression; docs/diagnosing.md has the others.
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
        Runs each chain, and each independent row of it, as a task; or each model of a dict.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData, or a dict of them
        With the groups ``posterior``, ``sample_stats``, ``observed_data`` and ``constant_data``.
        The effect of a regressor is ``beta_t``, by date. ``beta`` is only where its path starts. The
        posterior's ``attrs`` have the final ``thin``. Unless that was given, or the draws are under 20 and
        so too few to judge, they have ``converged`` as 1 or 0.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> idata = tz.sample(model, random_seed=1)
    >>> fits = tz.sample({"default": model, "lasso": tz.models.lasso("inf ~ unemp", tz.datasets.us_macro())})
    """
    where = Where.of(cores, executor, mp_ctx)
    lengths = Lengths(draws, tune, thin, max_sweeps)
    lengths.check()
    options = Options(
        lengths,
        size_of("chains", chains),
        seed_entropy(random_seed),
        choice("paths", paths, ("all", "last", "none")),
        initvals,
        compute_convergence_checks,
    )
    if isinstance(model, Mapping | list | tuple):
        return sample_zoo(as_zoo(model, "model"), options, where, progressbar)
    model = pm.modelcontext(model)
    with progress_bar(progressbar, "Sampling", 1.0) as show:
        return sample_one(model, options, where, show)


def require_sampling_options(caller: str, options: Mapping[str, Any]) -> None:
    """Refuse a keyword that a function could not hand on to `sample` for a model of its own making."""
    known = inspect.signature(sample).parameters.keys() - {"model", "paths", "initvals"}
    for name in options.keys() - known:
        raise TypeError(
            f"{caller}() got an unexpected keyword argument {name!r}, which it cannot pass on to tz.sample "
            f"either. {nearest(name, sorted(known))}"
        )
