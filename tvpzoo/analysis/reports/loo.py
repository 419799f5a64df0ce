"""`tz.loo`: each date's score given all the others, by importance sampling with the paths integrated out.

For any part phi of the parameters, 1 / p(y_t | y_-t) is the posterior mean of 1 / p(y_t | y_-t, phi).
Plain leave-one-out takes every parameter as phi. But y_t has a state of its own, which follows it so
closely that a few draws carry that mean. Here phi has only the variances, which one date hardly moves.
"""

import math
from typing import NamedTuple

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import ModelFailure, count, listing, seed_entropy, warn
from tvpzoo._compat import Fit, make_loo, pareto_smoothed
from tvpzoo._types import Seed
from tvpzoo.analysis.fits.posterior import Posterior, read_fit
from tvpzoo.analysis.fits.totals import Scored
from tvpzoo.analysis.fits.units import Units
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.models.dated import Dated
from tvpzoo.models.restore import restore
from tvpzoo.sampling.progress import progress_bar
from tvpzoo.sampling.user_variables import UserVariables
from tvpzoo.sequential.bridge import useful_share, variance_of_mean
from tvpzoo.sequential.other_dates import log_density_given_other_dates
from tvpzoo.state.point import PlainSource

_LEAST_DRAWS = 20
_EVEN = 0.5  # the effective share of the draws above which weights count as even
_FEW = 100  # effective draws, below which a bad Pareto k is worth a warning


class _Estimate(NamedTuple):
    """The score of each date, the same with the date `seen`, and how far its weights can be trusted.

    `effective` counts draws, and `variance` is the Monte Carlo variance. The dates share their draws,
    so that of the `total` is not the sum of theirs.
    """

    score: Floats
    seen: Floats
    k: Floats
    effective: Floats
    variance: Floats
    total: float


@shows_its_call
def loo(
    model: pm.Model,
    idata: Fit,
    *,
    original_units: bool = False,
    draws: int = 2000,
    random_seed: Seed = 0,
    progressbar: bool = True,
) -> az.ELPDData:
    """Leave-one-date-out scores from a fit, with beta and the paths integrated out.

    Each date is scored by the model that has it in ``exclude=``. The later dates stay in, so this
    measures how well a model fills a gap; `lpds` measures how well it forecasts. A value that is left
    out still serves as a lag. So compare models that have the same lags of the outcome.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`, of any family but the Poisson and your own.
    idata : fit
        Its fit. It needs ``paths="all"``, unless the errors are Gaussian and nothing but the
        coefficients changes by date.
    original_units : bool
        Whether to score the column itself where the left side of the formula transforms it, as
        ``log(y)`` does. Models of different transforms can then be compared.
    draws : int
        The most draws to use. They are spread evenly over the fit.
    random_seed : int or numpy.random.Generator, optional
        For the latent variables of a family that is not Gaussian. By default a fit always gives the
        same scores.
    progressbar : bool
        Whether to show one.

    Returns
    -------
    ELPDData
        For ``az.compare``. ``elpd`` is the total, ``se`` its sampling error and ``mcse`` its Monte Carlo
        error. ``elpd_i``, ``mcse_i`` and ``pareto_k`` are by observed date, with one joint score for all
        series or rows of a date. ``p`` is the effective number of parameters besides beta and the paths.
        ``pareto_k`` is 0 where the weights are even, in that over half of the draws are effective.

    Examples
    --------
    >>> data, formula = tz.datasets.us_macro(), "inf ~ unemp"
    >>> zoo = {prior: tz.models.regression(formula, data, prior=prior) for prior in ("ridge", "lasso")}
    >>> table = az.compare({name: tz.loo(model, tz.sample(model)) for name, model in zoo.items()})
    """
    count("draws", draws, _LEAST_DRAWS)
    source = PlainSource.of(np.random.default_rng(seed_entropy(random_seed)))
    fit = read_fit(model, idata, "loo")
    if fit.n < _LEAST_DRAWS:
        raise ValueError(
            f"loo needs at least {_LEAST_DRAWS} draws, and idata has {fit.n}. Sample more."
        )
    structure = fit.structure.working_copy()
    blocks = structure.blocks(structure.equations)
    chosen = np.linspace(0, fit.n - 1, min(draws, fit.n)).round().astype(int)
    observed = structure.complete_dates
    dates = structure.design.time[observed]
    units = Units(fit.structure, original_units)
    units.require_densities(dates)
    points = restore(fit.model, _free_variables(fit, chosen))
    log_density = np.empty((len(blocks), len(dates), len(chosen)))
    bar = progress_bar(progressbar, "Leaving out", len(chosen))
    with threadpool_limits(1), np.errstate(all="ignore"), bar as show:
        for i, point in enumerate(points):
            for b, block in enumerate(blocks):
                log_density[b, :, i] = log_density_given_other_dates(block, point, source)[observed]
            show(i + 1)
    label = structure.design.calendar.label
    if len(failed := dates[~np.isfinite(log_density).all(axis=(0, 2))]):
        raise ModelFailure(
            f"loo found no finite density at {listing(map(label, failed))} under some draws. See that "
            "idata has no NaN, and that its error variance has not collapsed to zero."
        )
    # Independent blocks have a posterior each, and weights of their own are the steadier.
    if len(blocks) > 1 and not UserVariables(fit.model, structure).is_by_row():
        log_density = log_density.sum(axis=0, keepdims=True)
    estimates = map(_estimate, log_density)
    score, seen, k, effective, variance, total = map(np.array, zip(*estimates, strict=True))
    rough = dates[((k > 0.7) & (effective < _FEW)).any(axis=0)]
    if len(rough):
        likelihood = structure.equations[0].likelihood
        remedy = (
            "outliers=True or exclude="
            if likelihood.noise and not likelihood.outliers
            else "exclude="
        )
        warn(
            f"The scores at {listing(map(label, rough))} rest on a few draws, with a Pareto k of up to "
            f"{k.max():.2f}, and may be too high. Each of these dates moves the variances by itself. "
            f"Give every model {remedy} for them, or compare with tz.lpds."
        )

    def by_date(values: Floats, name: str) -> xr.DataArray:
        return xr.DataArray(values, {"time": dates}, name=name)

    return make_loo(
        by_date(score.sum(axis=0) + units.log_jacobians(dates).sum(axis=1), "elpd_i"),
        scored=Scored.of(units.outcomes().loc[dates], None, units.name),
        pareto_k=by_date(k.max(axis=0), "pareto_k"),
        p=float(seen.sum() - score.sum()),
        mcse=math.sqrt(total.sum()),
        draws=len(chosen),
        mcse_i=by_date(np.sqrt(variance.sum(axis=0)), "mcse_i"),
        warning=bool(len(rough)),
    )


def _free_variables(fit: Posterior[Dated], chosen: Ints) -> dict[str, np.ndarray]:
    """Return the chosen draws of each free variable, and refuse a fit that lacks any that is read.

    Gaussian errors need no residuals. So paths that are integrated out are not read, and zeros do.
    """
    structure = fit.structure
    found = {
        equation.coefficients.increments.key: np.broadcast_to(
            0.0, (len(chosen), equation.T, equation.d)
        )
        for equation, slot in zip(structure.equations, structure.slots, strict=True)
        if equation.d and equation.likelihood.is_gaussian and not slot.loading
    }
    needed = [rv.name for rv in fit.model.free_RVs if rv.name not in found]
    by_date = [name for name in needed if "time" in fit.model.named_vars_to_dims.get(name, ())]
    if by_date and fit.posterior.sizes.get("time") != len(structure.design.time):
        raise ValueError(
            f"loo needs {listing(map(repr, by_date))} at every date, and idata was sampled with "
            "paths='last' or 'none'. Sample again with paths='all'."
        )
    if dropped := [name for name in needed if name not in fit]:
        raise ValueError(
            f"loo needs {listing(map(repr, dropped))}, which was dropped from idata. Pass the whole fit."
        )
    return found | {name: fit[name][chosen] for name in needed}


def _estimate(log_density: Floats) -> _Estimate:
    """Return Pareto-smoothed importance sampling's estimates, from log densities as (date, draw)."""
    n = log_density.shape[1]
    share = np.array([useful_share(-each) for each in log_density])
    smoothed, k = -log_density, np.zeros(len(log_density))
    # A rare state, such as an outlier next door, gives even weights a step that passes for a heavy tail.
    for t in np.flatnonzero(share < _EVEN):
        smoothed[t], k[t] = pareto_smoothed(smoothed[t])
    score = logsumexp(smoothed + log_density, axis=1) - logsumexp(smoothed, axis=1)
    # By the delta method, a score's error is the mean of these over the draws.
    influence = n * (softmax(smoothed + log_density, axis=1) - softmax(smoothed, axis=1))
    variance = np.array([variance_of_mean(each) for each in influence])
    seen = logsumexp(log_density, axis=1) - math.log(n)
    return _Estimate(score, seen, k, n * share, variance, variance_of_mean(influence.sum(axis=0)))
