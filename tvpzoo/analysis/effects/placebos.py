"""Placebos for `tz.impact`: the same analysis where there was no event, at earlier dates or in the controls.

An effect's score is its cumulative median over half the width of its central 68% interval. The real
score is ranked among the placebos' by size. That rank needs no interval to be right, only that the placebos
are like the real case.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import FAILURES, Interrupted, listing, nearest, warn
from tvpzoo._types import Dates, Names
from tvpzoo.analysis.effects.counterfactual import LEAST_DATES, Counterfactual, Event
from tvpzoo.data.design import Design
from tvpzoo.data.excluded import positions_of
from tvpzoo.models.dated import dated
from tvpzoo.sampling.progress import progress_bar

DATES, CONTROLS = "dates", "controls"
_MOST_DATES = 19  # with so many, the real effect's rank can reach 5%
_FEW_VALUES = 5  # a column with fewer is a dummy or a code, and no series
_NO_ROOM = "There are too few dates before {} for a placebo at an earlier one."
_SAMPLES = ("chain", "draw")


class Placebo(NamedTuple):
    """One placebo of a `kind`: an event at the model's date `first`, or else in the column `control`."""

    kind: str
    label: str
    first: int
    length: int
    control: str | None = None


def plan_placebos(event: Event, asked: bool | Names | Dates) -> list[Placebo]:
    """Return the placebos that the argument ``placebos`` asks for."""
    if isinstance(asked, bool | np.bool_):
        if not asked:
            return []
        found = [*_at_dates(event, _earlier_dates(event)), *_in_controls(event, _series(event))]
        if not found:
            raise ValueError(_NO_ROOM.format(event.label) + " Nor has the model a control series.")
        return found
    entries = [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else list(asked)
    controls: list[Any] = []
    dates = []
    for entry in entries:
        if entry == DATES:
            if not (earlier := _earlier_dates(event)):
                raise ValueError(_NO_ROOM.format(event.label))
            dates += earlier
        elif entry == CONTROLS or entry in event.controls:
            if not (series := _series(event)) or entry not in (CONTROLS, *series):
                raise ValueError(
                    f"placebos has {entry!r}, but only a column of numbers with many values can take the "
                    "outcome's place, in a regression of one series with one column on its left. Use 'dates'."
                )
            controls += series if entry == CONTROLS else [entry]
        else:
            dates.append(_place_of(event, entry))
    return [*_at_dates(event, sorted(set(dates))), *_in_controls(event, dict.fromkeys(controls))]


def _place_of(event: Event, date: Any) -> int:
    design = event.structure.design
    try:
        place = int(positions_of(date, design.time, design.calendar, "placebos")[0])
    except ValueError as error:
        names = [DATES, CONTROLS, *_series(event)]
        raise ValueError(f"{error} Nor is it a control. {nearest(date, names)}") from None
    if not LEAST_DATES <= place < event.first:
        raise ValueError(
            f"placebos has {date!r}, but a placebo's date must be before the event, and have "
            f"{LEAST_DATES} dates before it."
        )
    return place


def _earlier_dates(event: Event) -> list[int]:
    """Return evenly spaced dates, which leave a third of the earlier ones to fit, and end by the event."""
    length = min(len(event.dates), event.first // 3)
    earliest, latest = max(LEAST_DATES, event.first // 3), event.first - length
    if latest < earliest:
        return []
    return np.unique(np.linspace(earliest, latest, _MOST_DATES).round().astype(int)).tolist()


def _at_dates(event: Event, places: Sequence[int]) -> list[Placebo]:
    design = event.structure.design
    length = min(len(event.dates), event.first - max(places, default=0))
    return [
        Placebo(DATES, design.calendar.short_label(design.time[at]), at, length) for at in places
    ]


def _series(event: Event) -> list[str]:
    """Return the controls that could be an outcome themselves."""
    structure = event.structure
    design = structure.design
    is_one_series = isinstance(design, Design) and not event.factory.source.groups
    if not is_one_series or structure.term_names:
        return []
    assert isinstance(design, Design)
    if len(design.formula.response_columns) > 1:
        return []
    columns = {name: design.frame[design.formula.tokens[name]] for name in event.controls}
    return [
        name
        for name, values in columns.items()
        if values.dtype == float and values.nunique() >= _FEW_VALUES
        and name not in event.factory.source.timing.columns and np.ptp(np.diff(values.dropna())) > 0.0
    ]  # fmt: skip


def _in_controls(event: Event, names: Iterable[str]) -> list[Placebo]:
    return [Placebo(CONTROLS, name, event.first, len(event.dates), name) for name in names]


def _with_control_as_outcome(event: Event, control: str) -> pm.Model:
    """Return the model in which a control stands for the outcome, and is no longer a regressor.

    The real outcome is left out, since the event has touched it.
    """
    design, factory = event.structure.design, event.factory
    assert isinstance(design, Design)
    formula = design.formula
    dropped = formula.terms_that_read(control)
    gone = {
        each
        for name, term in zip(design.names, design.terms, strict=True)
        if term in dropped
        for each in (name, term)
    }
    changes: dict[str, Any] = {"formula": " - ".join([formula.text, *dropped.values()])}
    for option in ("static", "reverting"):
        if not isinstance(names := factory.options[option], bool):
            names = [names] if isinstance(names, str) else names
            changes[option] = [name for name in names if name not in gone]
    if priors := factory.options["beta_prior"]:
        changes["beta_prior"] = {name: v for name, v in priors.items() if name not in gone}
    table = factory.source.table
    (outcome,) = formula.response_columns
    return factory.build(table.assign(**{outcome: table[control]}), factory.source.time, **changes)


def _score(cumulative: xr.DataArray) -> xr.Dataset:
    """Return a cumulative effect's median, its score, and the two-sided probability of its other sign."""
    low, median, high = (
        cumulative.quantile(q, _SAMPLES).drop_vars("quantile") for q in (0.16, 0.5, 0.84)
    )
    spread = 0.5 * (high - low)
    spread = spread.where(spread > 0.0, 0.5)  # of a count that is nearly always the same
    tail = np.minimum((cumulative >= 0.0).mean(_SAMPLES), (cumulative <= 0.0).mean(_SAMPLES))
    return xr.Dataset(
        {"effect": median, "score": median / spread, "tail": np.minimum(2.0 * tail, 1.0)}
    )


def _total(effects: xr.Dataset, last: Any) -> xr.DataArray:
    """Return the cumulative effect up to a date."""
    return effects["effect"].sel(time=slice(None, last)).sum("time")


def run_placebos(
    event: Event,
    effects: xr.Dataset,
    placebos: Sequence[Placebo],
    sampling: Mapping[str, Any],
    entropy: int,
) -> xr.Dataset:
    """Return each placebo's effect, and where the real `effects` stand among those of each kind."""
    quiet = {**sampling, "progressbar": False, "compute_convergence_checks": False}
    done: dict[Placebo, xr.Dataset] = {}
    errors = {}
    try:
        with progress_bar(sampling.get("progressbar", True), "Placebos", len(placebos)) as show:
            for k, placebo in enumerate(placebos, 1):
                try:
                    with warnings.catch_warnings(action="ignore"):
                        warnings.simplefilter("error", Interrupted)
                        done[placebo] = _run(event, placebo, quiet, [entropy, k])
                except (ValueError, *FAILURES) as error:
                    errors[placebo.label] = str(error)
                show(k)
    except (KeyboardInterrupt, Interrupted):
        warn(f"The placebos were interrupted. The result has {len(done)} of {len(placebos)}.")
    if errors:
        warn(
            f"The placebos {listing(map(repr, errors))} failed, and are left out. The first error was: "
            f"{next(iter(errors.values()))}"
        )
    if not done:
        return xr.Dataset()
    labels = pd.Index([each.label for each in done], name="placebo")
    scores = xr.concat(list(done.values()), labels, join="outer")
    scores = scores.reindex({dim: effects[dim] for dim in scores.dims if dim != "placebo"})
    scores = scores.assign_coords(placebo_kind=("placebo", [each.kind for each in done]))
    lengths = {each.kind: each.length for each in done}
    standing = []
    for kind, length in lengths.items():
        real = _score(_total(effects, event.dates[length - 1]))["score"]
        own = scores.isel(placebo=(scores["placebo_kind"] == kind).to_numpy())
        rank = 1 + (abs(own["score"]) >= abs(real)).sum("placebo")
        p_value = rank / (1 + own["score"].count("placebo"))
        standing.append(xr.Dataset({"score": real, "standing": rank, "p_value": p_value}))
        _warn_of_false_effects(own["tail"], [each for each in done if each.kind == kind])
    ranks = xr.concat(standing, pd.Index(list(lengths), name="kind"))
    ranks = ranks.assign_coords(dates_compared=("kind", list(lengths.values())))
    return xr.merge([scores.rename({name: f"placebo_{name}" for name in scores}), ranks])


def _run(
    event: Event,
    placebo: Placebo,
    sampling: Mapping[str, Any],
    seed: list[int],
) -> xr.Dataset:
    model, first = event.model, placebo.first
    if placebo.control is not None:
        model = _with_control_as_outcome(event, placebo.control)
        # Without the control's lags, the model may start earlier.
        first = int(dated(model, "impact").design.time.get_loc(event.dates[0]))
    false = Event(model, first, first + placebo.length - 1, event.original_units)
    effects = Counterfactual.of(false, sampling, seed).effect(event.original_units)
    if not effects.sizes["time"]:
        raise ValueError(f"No outcome is observed from {false.label} on.")
    return _score(_total(effects, false.dates[-1]))


def _warn_of_false_effects(tails: xr.DataArray, placebos: Sequence[Placebo]) -> None:
    """Warn if three times as many placebos as should have a 95% interval without zero, and at least three.

    Placebos at neighbouring dates share their outcomes, so those that overlap count as one.
    """
    false, tried = int((tails < 0.05).sum()), int(tails.count())
    kind, _, _, length, _ = placebos[0]
    span = placebos[-1].first - placebos[0].first + length
    overlap = max(len(placebos) * length / span, 1.0) if kind == DATES else 1.0
    if false >= max(0.15 * tried, 3.0 * overlap):
        where = "at earlier dates" if kind == DATES else "in the controls"
        warn(
            f"{false} of the {tried} placebos {where} have a 95% interval that excludes zero, where "
            f"{0.05 * tried:.1f} should. So the intervals are too narrow for these data. Judge the effect by "
            "its rank among the placebos, which is p_value."
        )
