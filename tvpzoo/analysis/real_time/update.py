"""`tz.update`."""

from dataclasses import replace
from typing import Any

import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag, listing, seed_entropy, warn
from tvpzoo._compat import Fit, group
from tvpzoo._types import Seed
from tvpzoo.analysis.fits.posterior import Posterior, posterior_of, read_fit
from tvpzoo.data.longer import longer_table
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.rebuild import Factory
from tvpzoo.models.restore import unconstrained
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.chain import Plan
from tvpzoo.sampling.convergence import least_ess
from tvpzoo.sampling.lengths import Lengths, sized
from tvpzoo.sampling.one_model import timed_variables
from tvpzoo.sampling.progress import progress_bar
from tvpzoo.sampling.result import were_reweighted
from tvpzoo.sampling.rounds import run_chains
from tvpzoo.sampling.workers import Where
from tvpzoo.sequential.moves import NoDraws, ResampleMove

_LEAST_DRAWS = 50  # in a chain, for its weights to be judged
_LEAST_SHARE = 0.075  # the ESS over the draws; a default fit is warned of at 0.05


@shows_its_call
def update(
    model: pm.Model,
    idata: Fit,
    data: Any,
    *,
    refit: bool = False,
    draws: int | None = None,
    tune: int | None = None,
    thin: int | None = None,
    max_sweeps: int | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    compute_convergence_checks: bool = True,
) -> tuple[pm.Model, Fit]:
    """Take a model and its fit to a longer table. The old ones stay as they are.

    The new model is the one that the same call would build for that table, so ``autoscale`` reads its
    scales from all the rows. The draws are reweighted, resampled and moved, which is quick. After a
    surprise or a revision, where the model allows no weights, and once many updates have worn the ESS
    down, the chains are run anew.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`, or from `load`.
    idata : fit
        Its fit. Only one with ``paths="all"`` can be reweighted.
    data : table
        The whole longer table, or its latest rows, with every column that the model reads. Rows are
        matched by their dates, so they may overlap the old ones and revise them. Among the latest rows
        alone, a blank keeps the old value. For a model built from arrays, a pair ``(y, X)``.
    refit : bool
        Whether to run the chains anew in any case.
    draws, tune, thin, max_sweeps : int, optional
        As for `sample`, where they should differ from the old fit's. Any of them runs the chains anew.
    random_seed, cores, progressbar, compute_convergence_checks
        As for `sample`.

    Returns
    -------
    model : pymc.Model
        For all the rows.
    idata : fit
        Like one from `sample`, with as many chains and draws as before, and equal weights. In its
        ``sample_stats``, ``reweighted`` is False for a chain that was run anew. Groups that were added to
        the old fit, such as ``log_likelihood``, are not carried over.

    Examples
    --------
    >>> data = tz.datasets.us_macro()
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", data[:"2005"])
    >>> model, idata = tz.update(model, tz.sample(model), data["2006":"2006"])
    """
    old = read_fit(model, idata, "update")
    given = Lengths(draws, tune, thin, max_sweeps)
    given.check()
    asked = {name: value for name, value in given._asdict().items() if value is not None}
    refit = flag("refit", refit) or bool(asked)
    entropy, where = seed_entropy(random_seed), Where.of(cores)
    # The fit of an earlier default goes on with its own model. One of a corrected reading does not.
    is_kept = old.structure.specification is not None
    kept = old.model if is_kept else model
    factory = Factory.of(kept, dated(kept, "update"))
    table = longer_table(factory.source, data)
    if table.is_the_same and not refit:
        warn("data has no new or revised value, so the model and its fit are returned as they are.")
        return model, idata
    longer = factory.build(table.table, table.time)
    structure = dated(longer, "update")
    _require_the_same_terms(kept, longer)
    parts = build_parts(longer)
    paths = "all" if old.has_all_dates else "last" if "beta_t" in old else "none"
    plan = Plan(1, 0, 1, entropy, paths, timed_variables(longer), ({},) * old.shape[0], NoDraws())
    lengths = _lengths(old)
    if (
        asked
    ):  # the old budget may not suit other lengths, and a new one takes the place of an old thin
        lengths = lengths._replace(max_sweeps=None, thin=None if max_sweeps else lengths.thin)
        lengths = lengths._replace(**asked)
    plan = sized(longer, parts, plan, lengths)
    may_reweight = is_kept and not (refit or table.is_revised)
    if may_reweight and _can_go_on(old, structure) and not _is_worn(idata):
        # The draws keep their spacing, and so any chain that is run anew must have it too.
        spacing = int(_attributes(old).get("thin", plan.thin))
        plan = replace(plan, thin=spacing, earlier=_earlier_fit(old, structure))
    with progress_bar(progressbar, "Sampling", 1.0) as show:
        sampled = run_chains(longer, parts, plan, where, show)
    if compute_convergence_checks:
        sampled.check(longer)
    return longer, sampled.fit


def _attributes(fit: Posterior[Dated]) -> dict[str, Any]:
    """Return how a fit was sampled. One from pm.sample says nothing of what our chains need."""
    return fit.posterior.attrs if "tvpzoo_model" in fit.posterior.attrs else {}


def _lengths(fit: Posterior[Dated]) -> Lengths:
    """Return the lengths of a fit's chains. If its thin was not given, new chains choose their own."""
    attrs = _attributes(fit)
    stored = {k: int(attrs[k]) for k in ("tuning_steps", "thin", "max_sweeps") if k in attrs}
    thin = None if "max_sweeps" in stored else stored.get("thin")
    return Lengths(fit.shape[1], stored.get("tuning_steps"), thin, stored.get("max_sweeps"))


def _require_the_same_terms(model: pm.Model, longer: pm.Model) -> None:
    """Refuse a table under which the formula has other coefficients, or a binary outcome another event."""
    events = [dated(each, "update").attributes.get("event") for each in (model, longer)]
    if events[0] != events[1]:
        raise ValueError(
            f"In data the outcome has other labels: its event would be {events[1]!r}, and is {events[0]!r} "
            "in the model. Write it as before."
        )
    before, after = (dated(each, "update").labels(each) for each in (model, longer))
    for names, verb in ((after.difference(before), "add"), (before.difference(after), "remove")):
        if len(names):
            raise ValueError(
                f"data would {verb} the coefficients {listing(map(repr, names))}, so a column has changed, "
                "as with a new category. Correct that, or build a new model for these data."
            )


def _can_go_on(draws: Posterior[Dated], longer: Dated) -> bool:
    """Say whether the fit has whole draws, enough of them, and the first dates of the longer model."""
    before, after = draws.structure.design.time, longer.design.time
    has_every_variable = all(rv.name in draws for rv in draws.model.free_RVs)
    is_enough = draws.has_all_dates and has_every_variable and draws.shape[1] >= _LEAST_DRAWS
    return is_enough and not longer.term_names and after[: len(before)].equals(before)


def _is_worn(idata: Fit) -> bool:
    """Say whether earlier updates have left so many copies among the draws that new chains are due."""
    statistics = group(idata, "sample_stats")
    if statistics is None or not any(were_reweighted(statistics)):
        return False
    posterior = posterior_of(idata)
    return least_ess(posterior) < _LEAST_SHARE * posterior.sizes["chain"] * posterior.sizes["draw"]


def _earlier_fit(draws: Posterior[Dated], longer: Dated) -> ResampleMove:
    model, structure = draws.model, draws.structure
    timed = timed_variables(model)
    scales = None
    if structure.scales is not None and longer.scales is not None:
        scales = structure.scales, longer.scales
    return ResampleMove(
        unconstrained(model, draws),
        {model.rvs_to_values[rv].name for rv in model.free_RVs if rv.name in timed},
        [equation.rows for equation in structure.equations],
        scales,
    )
