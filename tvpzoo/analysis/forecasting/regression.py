"""The forecast of a regression: of one series, or of each group of a panel."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.fits.future import future_states, require_room_ahead
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.analysis.forecasting.recursion import roll_single
from tvpzoo.data.design import Design
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.future import Future, read_future
from tvpzoo.data.groups import check_shared_rows, split_by_group
from tvpzoo.data.panel import PanelDesign
from tvpzoo.state.panel import EFFECTS


class _Ahead(NamedTuple):
    """The paths, (draw, step, coef), and the likelihood's parameters over the horizon."""

    paths: np.ndarray
    parameters: dict[str, np.ndarray]
    rng: np.random.Generator

    @classmethod
    def of(cls, draws: Posterior, steps: int, groups: int, rng: np.random.Generator) -> "_Ahead":
        require_room_ahead(draws, steps, groups)
        states = future_states(draws.structure, draws, steps, rng)
        likelihood = draws.structure.equations[0].likelihood
        return cls(states["beta_t"], likelihood.future(draws, rng, steps), rng)


class _UnknownPast(ValueError):
    """The lags need an earlier y that is neither known nor can be drawn."""


def forecast_regression(
    draws: Posterior, horizon: int, new_data: Any, rng: np.random.Generator
) -> tuple[xr.Dataset, Future]:
    """Return the draws of y and of its mean, and the dates that they belong to."""
    design = draws.structure.single
    if isinstance(design, PanelDesign):
        result, future = _by_group(draws, design, horizon, new_data, rng)
    else:
        future = _read(design, horizon, new_data)
        result = _series(draws, design, future, _Ahead.of(draws, len(future.frame), 1, rng))
    design.formula.structural.warn_of_unseen_times(future.frame.index, future.calendar)
    _warn_of_blank_dates(design, future)
    return result, future


def _warn_of_blank_dates(design: Design, future: Future) -> None:
    observed = design.frame[RESPONSE].notna().to_numpy()
    if isinstance(design, PanelDesign):
        last = design.dates[design.stack.place[observed].max()]
    else:
        last = design.frame.index[observed][-1]
    if last != design.time[-1]:
        label = design.calendar.label
        warn(
            f"{design.formula.response_name!r} was last observed at {label(last)}, but the forecast "
            f"starts after the data's last row, at {label(future.frame.index[0])}. To start "
            "earlier, drop the last rows."
        )


def _family_columns(design: Design) -> dict[str, str]:
    """By role, such as "exposure": the name of the column in new_data."""
    return {role: c if isinstance(c, str) else role for role, c in design.extra_columns.items()}


def _read(design: Design, horizon: int, new_data: Any) -> Future:
    formula = design.formula
    regressors = {
        name: design.frame[token]
        for name, token in formula.tokens.items()
        if name not in formula.response_columns
    }
    known = {name: pd.Series(dtype=float) for name in _family_columns(design).values()} | regressors
    future = read_future(
        known, formula.response_columns[:1], design.time, design.calendar, design.time_column,
        horizon, new_data, list(regressors),
    )  # fmt: skip
    for role, given in design.extra_columns.items():
        if not isinstance(given, str) and np.ndim(given) == 0:
            future.frame[role] = future.frame[role].fillna(given)
    return future


def _by_group(
    draws: Posterior, panel: PanelDesign, horizon: int, new_data: Any, rng: np.random.Generator
) -> tuple[xr.Dataset, Future]:
    """Each group as a series of its own, under the same draws of all that they share."""
    used = [*panel.formula.tokens, *_family_columns(panel).values()]
    tables = split_by_group(new_data, panel.group_columns, panel.groups, list(panel.formula.tokens))
    are_named = tables is not None
    if tables is None:
        latest = panel.latest_groups()
        check_shared_rows(
            new_data, panel.group_columns, panel.groups[latest], used, panel.time_column, horizon
        )
        tables = dict.fromkeys(latest, new_data)
    labels = panel.groups.tolist()
    results: dict[Hashable, xr.Dataset] = {}
    left_out: dict[Hashable, _UnknownPast] = {}
    first = None
    for g, table in tables.items():
        try:
            design = panel.of_group(g)
            future = _read(design, horizon, table)
            if first is None:
                first = future
                ahead = _Ahead.of(draws, len(future.frame), len(tables), rng)
            if not future.frame.index.equals(first.frame.index):
                raise ValueError(
                    "new_data has other dates than for the groups before. Give all the same."
                )
            effect = draws[EFFECTS][:, g] if EFFECTS in draws else 0.0
            results[labels[g]] = _series(draws, design, future, ahead, effect)
        except ValueError as error:
            if are_named or not isinstance(error, _UnknownPast) or len(left_out) + 1 == len(tables):
                raise ValueError(f"For {panel.group_column} {labels[g]!r}: {error}") from None
            left_out[labels[g]] = error
    if left_out:
        warn(
            f"The forecast leaves out {panel.group_column} {listing(map(repr, left_out))}. "
            f"For the first: {next(iter(left_out.values()))}"
        )
    assert first is not None
    together = xr.concat(results.values(), pd.Index(list(results), name="group"), join="inner")
    return together.transpose("chain", "draw", "time", "group"), first


def _rows_to_draw(
    feedback: Feedback, future: Future, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows of the frame that are drawn, and the future ones that are returned.

    Where the lags need a missing y, that is drawn too, if its own regressors are known.
    """
    design = feedback.design
    end = len(design.frame)
    has_regressors = feedback.possible()
    drawn = feedback.sources(y, end + np.flatnonzero(future.asked))
    for row in np.flatnonzero((drawn & ~has_regressors)[end:])[:1].tolist():
        raise future.lack(feedback.lacking(end + row), row)
    returned = future.asked & feedback.reachable(drawn)[end:]
    if (returned != future.asked).any():
        label = design.calendar.label
        culprit = design.frame.index[np.flatnonzero(drawn & ~has_regressors)[-1]]
        lost = listing(map(label, future.frame.index[future.asked & ~returned]))
        problem = (
            f"the lags for {lost} lead back to {design.formula.response_name!r} at {label(culprit)}, "
            "which is missing and lacks what it could be predicted from."
        )
        if not returned.any():
            raise _UnknownPast(f"No date can be forecast: {problem} Fill it in, or use other lags.")
        warn(f"Some dates are left out of the forecast: {problem}")
    return feedback.sources(y, end + np.flatnonzero(returned)), returned


def _series(
    draws: Posterior,
    design: Design,
    future: Future,
    ahead: _Ahead,
    effect: np.ndarray | float = 0.0,
) -> xr.Dataset:
    """`effect` is a constant in the predictor, by draw."""
    family = draws.structure.family
    assert family is not None
    likelihood = draws.structure.equations[0].likelihood
    end = len(design.frame)
    steps = len(future.frame)
    y = np.append(design.frame[RESPONSE].to_numpy(dtype=float), np.full(steps, np.nan))
    if np.isnan(y).all():
        raise _UnknownPast(f"{design.formula.response_name!r} is never observed.")
    feedback = Feedback(replace(design, calendar=future.calendar), future.frame)
    drawn, returned = _rows_to_draw(feedback, future, y)
    start = min(int(drawn.argmax()), end)
    back = end - start
    T = len(design.time)
    columns = _family_columns(design)
    extras = {
        role: np.append(design.extras[role][T - back :], future.require([name], drawn[end:]))
        for role, name in columns.items()
    }
    by_role = {role: future.frame[name][drawn[end:]] for role, name in columns.items()}
    family._check(
        pd.Series(np.nan, future.frame.index[drawn[end:]]), by_role, design.calendar.label
    )
    offset, extras = family._split(extras)
    paths = ahead.paths.copy()
    parameters = dict(ahead.parameters)
    if back:
        try:
            draws.require_all_dates("A forecast whose lags need a missing y")
        except ValueError as error:
            raise _UnknownPast(error) from None
        for name, past in likelihood.drawn(draws).items():
            before = np.broadcast_to(past, (draws.n, T))[:, -back:]
            parameters[name] = np.hstack(
                [before, np.broadcast_to(parameters[name], (draws.n, steps))]
            )
        paths = np.concatenate([draws["beta_t"][:, -back:], paths], axis=1)
    if design.trend is not None:
        slope = paths[..., design.trend]
        start_sum = draws["trend_t"][:, -1:] - slope[:, :back].sum(axis=1, keepdims=True)
        paths[..., design.trend] = (start_sum + slope.cumsum(axis=1)) / np.arange(
            T - back + 1, T + steps + 1
        )
    offset = np.add.outer(offset + np.zeros(back + steps), effect)
    results = roll_single(
        draws.structure, feedback, start, paths, offset, parameters | extras, y, ahead.rng, drawn
    )
    dates = future.frame.index[returned]
    pairs = zip(("y", likelihood.mean_name), results, strict=True)
    return xr.Dataset(
        {name: draws.labelled(v[:, back:][:, returned], name, time=dates) for name, v in pairs}
    )
