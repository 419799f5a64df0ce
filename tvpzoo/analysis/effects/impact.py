"""`tz.impact`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag, listing, seed_entropy, warn
from tvpzoo._types import Date, Dates, Names, Seed
from tvpzoo.analysis.effects.counterfactual import Counterfactual, Event, has_an_outcome
from tvpzoo.analysis.effects.placebos import plan_placebos, run_placebos
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.reports.effect_table import IMPACT
from tvpzoo.analysis.reports.one_step import one_step_errors
from tvpzoo.data.excluded import positions_of
from tvpzoo.models.dated import dated
from tvpzoo.sampling.sample import require_sampling_options


@shows_its_call
def impact(
    model: pm.Model,
    start: Date,
    *,
    end: Date | None = None,
    original_units: bool = False,
    placebos: bool | Names | Dates = False,
    random_seed: Seed = None,
    **sampling: Any,
) -> xr.Dataset:
    """The effect of an event: what followed it, less what the dates before it lead one to expect.

    The model is fitted to the dates before `start` alone. Its forecast takes the regressors as they turned
    out, so those must be controls that the event did not touch. Lags of the outcome are fed with the
    counterfactual. ``tz.summary(result)`` gives a table, and `tvpzoo.plot.impact` the picture.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`, on the data both before and after the event. It needs no fit.
    start : date
        The first date that the event can have affected.
    end : date, optional
        The last date to compare. By default the last with an outcome.
    original_units : bool
        Whether to undo the transform on the left of the formula, as in `forecast`.
    placebos : bool, str or list
        The same analysis where there was no event, which takes a fit for each. ``"dates"`` tries up to 19
        earlier dates. ``"controls"`` puts each control in the outcome's place. True does both, and a list
        names the dates or the controls.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    **sampling
        Other arguments of `sample`.

    Returns
    -------
    xarray.Dataset
        ``counterfactual``, ``effect`` and ``cumulative`` over (chain, draw, time), and series or group if
        there are several, beside the ``observed`` outcomes. ``relative`` is the total effect over the
        total counterfactual. It is always in the original units, and only a positive outcome has it.
        ``history`` has the data before the event, over ``past``.

        With placebos, ``standing`` is the real effect's rank among those of each ``kind``, with its
        ``p_value``. ``placebo_effect``, ``placebo_score`` and ``placebo_tail`` have each one's cumulative
        effect, that over its sd, and the two-sided probability of the other sign.

    Examples
    --------
    >>> model = tz.models.regression("unemp ~ ar(2)", tz.datasets.us_macro())
    >>> effect = tz.impact(model, "2008Q4")
    >>> table = tz.summary(effect)
    """
    structure = dated(model, "impact")
    require_sampling_options("impact", sampling)
    units = Units(structure, flag("original_units", original_units))
    event = replace(_event(model, start, end), original_units=original_units)
    planned = plan_placebos(event, placebos)
    entropy = seed_entropy(random_seed)
    counterfactual = Counterfactual.of(event, sampling, [entropy])
    result = counterfactual.effect(original_units)
    if len(lost := event.dates.difference(result.get_index("time"))):
        warn(
            "These dates have no outcome to compare, and are left out of the effects and their sum: "
            f"{listing(map(structure.design.calendar.label, lost))}."
        )
    if (relative := counterfactual.relative_effect(result)) is not None:
        result["relative"] = relative.transpose("chain", "draw", ...)
    past = event.observed(original_units)[: event.first].rename(time="past")
    result["history"] = past.sel({dim: result[dim] for dim in past.dims[1:]})
    if past.ndim == 1 and not units.undoes and not structure.refusal("plot.residuals"):
        result["past_prediction"] = _one_step_ahead(counterfactual, past)
    if planned:
        found = run_placebos(event, result, planned, sampling, entropy)
        result = result.merge(found)
    dates = result.get_index("time")
    if not dates.equals(local := structure.design.calendar.local(dates)):
        result.coords["local_time"] = ("time", local)
    result.attrs = {
        "tvpzoo_result": IMPACT,
        "outcome": units.name or "y",
        "dates": result.sizes["time"],
    }
    return result


def _event(model: pm.Model, start: Date, end: Date | None) -> Event:
    """Return the event, which ends by default with the last outcome. A period counts with all its dates."""
    design = dated(model, "impact").design
    label = design.calendar.label
    if isinstance(start, list | tuple | slice | Mapping):  # a fit is a mapping
        raise TypeError(
            "start must be one date, and impact needs no fit: call impact(model, start). Give the last "
            "date as end=."
        )
    first = int(positions_of(start, design.time, design.calendar, "start")[0])
    last = len(design.time) - 1
    if end is not None:
        last = int(positions_of(end, design.time, design.calendar, "end")[-1])
    if last < first:
        raise ValueError(f"end={end!r} is before start={start!r}.")
    observed = Event(model, first, last).observed(False)[first : last + 1]
    seen = np.flatnonzero(has_an_outcome(observed))
    if not len(seen):
        raise ValueError(
            f"The outcome is missing or excluded at every date from {label(design.time[first])} to "
            f"{label(design.time[last])}, so there is nothing to compare. Build the model on the data as "
            "they turned out."
        )
    return Event(model, first, first + int(seen[-1]))


def _one_step_ahead(counterfactual: Counterfactual, past: xr.DataArray) -> xr.DataArray:
    """Return the median and the 95% band of each earlier outcome's prediction from the dates before it."""
    draws = read_fit(counterfactual.model, counterfactual.fit, "plot.residuals")
    errors = one_step_errors(draws, np.random.default_rng(counterfactual.seed))
    errors = errors.reindex(past.get_index("past"))
    median = past.to_numpy() - errors["error"].to_numpy()
    band = np.column_stack([errors["lower"], np.zeros(len(errors)), errors["upper"]])
    coords = {"past": past["past"], "probability": [0.025, 0.5, 0.975]}
    return xr.DataArray(median[:, None] + band, coords, list(coords))
