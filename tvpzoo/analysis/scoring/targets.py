"""What several models are scored on: the last dates, and the series that they have in common."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.fits.units import Units
from tvpzoo.models.dated import Dated


class Targets(NamedTuple):
    """The `dates` to score, and those that are left out as `missing`.

    `columns` has the places of the scored series among each model's outcomes.
    """

    dates: pd.Index
    missing: pd.Index
    columns: dict[Hashable, list[int]]


def _differs(y: pd.DataFrame, reference: pd.DataFrame) -> pd.Series:
    """Mark the dates at which two tables both have a value, and not the same."""
    y = y.set_axis(reference.columns, axis=1)
    return ((y - reference).abs() > 1e-9 * reference.abs().max()).any(axis=1)


def _match_series(
    outcomes: Mapping[Hashable, pd.DataFrame], may_leave_out: bool
) -> dict[Hashable, list[int]]:
    """Return the columns to score, by model. They are matched by name, or else by their order."""
    (first_name, first), *others = outcomes.items()
    shared = [name for name in first.columns if all(name in y.columns for _, y in others)]
    width = first.shape[1]
    are_as_wide = all(y.shape[1] == width for _, y in others)
    is_renamed = are_as_wide and len(shared) < width
    if is_renamed and (width == 1 or not any(_differs(y, first).any() for _, y in others)):
        return {name: list(range(width)) for name in outcomes}
    if shared and (may_leave_out or (are_as_wide and len(shared) == width)):
        return {name: y.columns.get_indexer(shared).tolist() for name, y in outcomes.items()}
    name, y = next((name, y) for name, y in others if set(y.columns) != set(first.columns))
    what = "groups" if "group" in (first.columns.name, y.columns.name) else "series"
    advice = (
        "tz.backtest scores models on those that they share."
        if shared
        else "None is in all the models. A regression's series is named by the left side of its formula, or "
        "with original_units=True by its column."
    )
    raise ValueError(
        f"{first_name!r} and {name!r} must be scored on the same data, but their {what} differ: they "
        f"have {width} and {y.shape[1]} {what} ({listing(map(repr, first.columns))}; and "
        f"{listing(map(repr, y.columns))}). {advice}"
    )


def find_targets(
    structures: Mapping[Hashable, Dated],
    last: int,
    horizon: int,
    least_rows: int,
    may_leave_out: bool,
    original_units: bool = False,
) -> Targets:
    """Check that models have the same data. Unless they `may_leave_out` some, all series must be in each."""
    units = {name: Units(structure, original_units) for name, structure in structures.items()}
    outcomes = {name: each.outcomes() for name, each in units.items()}
    columns = _match_series(outcomes, may_leave_out)
    first_name, first = next(iter(structures.items()))
    reference = outcomes[first_name].iloc[:, columns[first_name]]
    dates = first.design.time[-last:]
    label = first.design.calendar.label
    missing = np.zeros(len(dates), dtype=bool)
    for name, structure in structures.items():
        y = outcomes[name].iloc[:, columns[name]]
        before = len(y.iloc[: max(len(y) - last - horizon + 1, 0)].dropna(how="all"))
        if before < least_rows:
            ahead = f" with a horizon of {horizon}" if horizon > 1 else ""
            raise ValueError(
                f"last={last}{ahead} leaves {name!r} too few rows before the first origin: {before} of "
                f"its {len(y)}, and it needs {least_rows}. Choose a smaller last."
            )
        pair = f"{first_name!r} and {name!r} must be scored on the same data, but"
        if y.index[-last:].tolist() != dates.tolist():
            raise ValueError(
                f"{pair} their last {last} dates differ: {label(dates[0])} to {label(dates[-1])}, "
                f"against {label(y.index[-last])} to {label(y.index[-1])}. Cut their data to the same "
                "end. If their frequencies differ, give one's forecasts to tz.backtest_table as outside=."
            )
        if len(structure.scored_together(columns[name])) != len(
            first.scored_together(columns[first_name])
        ):
            raise ValueError(
                f"{pair} one scores its series jointly, and the other its groups apart. Run them apart, "
                "and compare them by series."
            )
        unobserved = y.iloc[-last:].isna().to_numpy()
        differ = _differs(y, reference)
        if not may_leave_out and y.shape[1] > 1:  # a joint score must be of the same rows
            differ.iloc[-last:] |= (unobserved != reference.iloc[-last:].isna().to_numpy()).any(
                axis=1
            )
        if differ.any():
            advice = ""
            if not original_units and units[name].name != units[first_name].name:
                advice = " If they model transforms of one column, pass original_units=True."
            raise ValueError(f"{pair} their y differs at {label(differ.idxmax())}.{advice}")
        missing |= unobserved.all(axis=1)
        missing |= [structure.origin_for(row, row) is None for row in range(len(y) - last, len(y))]
    if missing.all():
        raise ValueError(f"None of the last {last} dates has an observed y. Choose a larger last.")
    if missing.any():
        warn(
            "These dates are left out, being excluded, without a y, or with lags lost in a gap: "
            f"{listing(map(label, dates[missing]))}."
        )
    for each in units.values():
        each.require_densities(dates[~missing])
    return Targets(dates[~missing], dates[missing], columns)


def is_scored_by_the_engine(structure: Dated, row: int) -> bool:
    """Say whether a row's one-step score needs no simulation, since it has all its series and lags."""
    return bool(structure.complete_dates[row]) and structure.origin_for(row, row) == row


def needs_draws(structures: Mapping[Hashable, Dated], dates: pd.Index) -> bool:
    """Say whether some date must be simulated even one step ahead."""
    return not all(
        is_scored_by_the_engine(structure, row)
        for structure in structures.values()
        for row in structure.design.time.get_indexer(dates).tolist()
    )
