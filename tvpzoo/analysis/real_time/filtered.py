"""`tz.filtered`."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, listing, warn
from tvpzoo._memory import require_memory
from tvpzoo._types import Seed
from tvpzoo.analysis.scoring.ahead import as_draws
from tvpzoo.analysis.scoring.engine import Origins, Running, new_study, run_study
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.restore import dims_of
from tvpzoo.sampling.workers import Client
from tvpzoo.sampling.zoo import ONE_MODEL
from tvpzoo.sequential.filtering import FilterWalk
from tvpzoo.state.variables import Role

_FIRST_DATES = 10  # observed ones, that the default leaves before its first date
_LEAST_DATES = 3
_VARIANCES = ("sigma2", "h", "outlier")


@shows_its_call
def filtered(
    model: pm.Model,
    *,
    last: int | None = None,
    refit: bool = False,
    draws: int = 1000,
    tune: int = 200,
    thin: int | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | Client | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Each date's coefficients as they could have been known at that date.

    The paths of a fit are smoothed: each date's value has learned from later rows. Here each date has the
    posterior of a fit that ends there, with the variances and the scales of ``autoscale`` from those rows
    too. A date has seen its own outcome, so a decision for it must use the date before.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`. It needs no fit.
    last : int, optional
        How many dates. By default all from the tenth observed one on, or later if there are more
        coefficients. The time grows in proportion.
    refit, draws, tune, thin, random_seed, cores, executor, progressbar
        As for `lpds`.

    Returns
    -------
    xarray.Dataset
        ``beta_t`` with the dimensions that it has in a fit, for `bands` and `tvpzoo.plot.paths`. Beside it
        are ``theta``, and ``sigma2`` or ``h``, also by date. Each date is a posterior of its own, so a draw
        is no path: do not take differences between dates.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> real_time = tz.filtered(model, last=8)
    >>> axes = tz.plot.paths(tz.sample(model), filtered=real_time)
    """
    structure = dated(model, "filtered")
    dates = _dates(structure, last)
    study = new_study(len(dates), [1], (draws, tune, thin), random_seed, refit)
    study = study._replace(draws_wanted=True, walk=FilterWalk)
    size = 8 * 6 * draws * len(dates) * sum(equation.p for equation in structure.equations)
    require_memory(size, f"Filtering {len(dates):,} dates", "Choose fewer, with last= or draws=.")
    running = Running(cores, executor, None, progressbar, "Filtering")
    origins = run_study({ONE_MODEL: model}, dates, study, running)[0][ONE_MODEL]
    rows = _rows_with_draws(structure, origins)
    names = _reported(structure)
    by_date: dict[str, list[np.ndarray]] = {}
    dims = {}
    for row in rows:
        snapshots = [by_row.pop(row).snapshot for by_row in origins.values()]
        for name, values in as_draws(model, snapshots).items():
            if name in names:
                dims[name] = own = dims_of(model, name, values.ndim - 1)
                for axis in [k for k, dim in enumerate(own, 1) if dim.endswith("time")]:
                    values = values.take(-1, axis)
                by_date.setdefault(name, []).append(values)
    coords = {**structure.coordinates(model), "time": structure.design.time[rows]}
    variables = {}
    for name, each in by_date.items():
        others = [dim for dim in dims[name] if not dim.endswith("time")]
        place = int("series" in others)
        order = ["chain", "draw", *others[:place], "time", *others[place:]]
        labels = {dim: coords[dim] for dim in order[2:] if dim in coords}
        variables[name] = xr.DataArray(np.stack(each, place + 1)[None], labels, order)
    samples = {"chain": [0], "draw": np.arange(draws)}
    return xr.Dataset(variables, samples, {"tvpzoo_result": "filtered"} | structure.attributes)


def _dates(structure: Dated, last: int | None) -> pd.Index:
    """Return the dates to filter, of which the first must have some observed ones behind it."""
    dates = structure.design.time
    seen = np.cumsum(structure.outcomes().notna().any(axis=1).to_numpy() & ~structure.excluded)
    most = int((seen >= _LEAST_DATES).sum())
    if last is None:
        least = max(_FIRST_DATES, *(equation.p + 2 for equation in structure.equations))
        last = max(int((seen >= least).sum()), 1)
    if count("last", last) > most:
        raise ValueError(
            f"last={last} reaches too far back: of the model's {len(dates)} dates, the last {most} have at "
            f"least {_LEAST_DATES} observed ones up to them. Choose a smaller last."
        )
    return dates[-last:]


def _rows_with_draws(structure: Dated, origins: Origins) -> list[int]:
    """Return the rows at which every part has draws, and name the others."""
    rows = sorted(next(iter(origins.values())))
    errors = {
        row: by_row[row].score.get("error")
        for by_row in origins.values()
        for row in rows
        if by_row[row].snapshot is None
    }
    if errors:
        first = errors[min(errors)]
        if len(errors) == len(rows):
            raise RuntimeError(f"No date could be filtered. The first error was {first}")
        where = listing(map(structure.design.calendar.label, structure.design.time[sorted(errors)]))
        warn(f"The model failed at {where}, which are left out. The first error was {first}")
    return [row for row in rows if row not in errors]


def _reported(structure: Dated) -> set[str]:
    """Return the names of the paths and of the variances."""
    paths = {name for name, each in structure.variables.items() if each.role is Role.PATH}
    drift = {slot.name("theta") for slot in structure.slots}
    return paths | drift | set(_VARIANCES)
