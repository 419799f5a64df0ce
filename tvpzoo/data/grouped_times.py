"""Durations that were recorded in whole years, or at visits, and so are known only to a period.

Taken as exact, they overstate the time at risk most for the subjects with the highest hazard, which
pulls every hazard ratio towards one. An event that is recorded at time t happened after the time
before t at which it could have been recorded, and no later than t.
"""

import numpy as np
from numpy.typing import ArrayLike

from tvpzoo._checks import number
from tvpzoo.data.corrections import corrects

Grouping = bool | float | ArrayLike | None
# The share of those at risk who have their event in the same period. Log hazard ratios shrink by
# about half of it, so below this the times are as good as exact.
_COARSE = 0.025
_TOLERANCE = 1e-6  # of the times, over the longest
_TIED = 3  # events at one time, which show that it ends a period
_INSTANT = 1e-4  # of a period
_FULL = 10  # events in each of two periods, between which a period would hardly be empty by chance


def _tied_share(duration: np.ndarray, event: np.ndarray) -> float:
    """Return the share of the others at risk that share an event's time, as a mean over the events."""
    times, ties = np.unique(duration[event], return_counts=True)
    at_risk = len(duration) - np.searchsorted(np.sort(duration), times)
    is_last = at_risk == ties  # all that are left must end somewhere, whatever the hazard
    shares = np.where(is_last, 0.0, (ties - 1.0) / np.maximum(at_risk - 1.0, 1.0))
    return float(ties @ shares / ties.sum()) if (ties - 1)[~is_last].sum() >= 3 else 0.0


def _inferred_starts(ends: np.ndarray) -> np.ndarray:
    """Infer where each period starts: from an even grid, or else from the tied times themselves.

    An event off that grid, or alone between those times, has its exact time. It gets a period so
    short that its probability is in proportion to its density.
    """
    times, ties = np.unique(ends, return_counts=True)
    is_tied = ties >= _TIED
    if is_tied.sum() > 1 or (
        is_tied.any() and not np.allclose(times / times[0], np.round(times / times[0]))
    ):
        times, ties = times[is_tied], ties[is_tied]
    steps = np.diff(times, prepend=0.0)
    width = steps[steps > _TOLERANCE * times[-1]].min()

    def is_on_the_grid(values: np.ndarray) -> np.ndarray:
        return np.abs(values / width - np.maximum(np.round(values / width), 1.0)) < 0.01

    has_holes = (steps[1:] > 1.5 * width) & (np.minimum(ties[1:], ties[:-1]) >= _FULL)
    exact = ends - _INSTANT * np.minimum(width, ends)
    if is_on_the_grid(times).all() and not has_holes.any():
        return np.where(is_on_the_grid(ends), np.maximum(ends - width, 0.0), exact)
    before = np.r_[0.0, times][np.searchsorted(times, ends)]
    return np.where(np.isin(ends, times), before, exact)


def period_starts(grouped: Grouping, duration: np.ndarray, event: np.ndarray) -> np.ndarray | None:
    """Return for each subject the time that it is known to have outlived, or None for exact times.

    That is the start of its event's period, or else the time at which it was censored.
    """
    ends = duration[event]
    if grouped is None:
        is_coarse = _tied_share(duration, event) > _COARSE
        grouped = is_coarse and corrects("took grouped durations for exact ones")
    if isinstance(grouped, bool | np.bool_):
        if not grouped:
            return None
        starts = _inferred_starts(ends)
    elif np.ndim(grouped) == 0:
        width = number("grouped", grouped, 0.0)  # type: ignore[arg-type]
        _require_on(
            ends, width * np.maximum(np.round(ends / width), 1.0), f"a multiple of {width:g}"
        )
        starts = np.maximum(ends - width, 0.0)
    else:
        visits = np.asarray(grouped, float)
        if visits.ndim != 1 or not (np.diff(visits) > 0.0).all() or not (visits >= 0.0).all():
            raise ValueError(f"grouped must be a width, or increasing times, not {grouped!r}.")
        visits = np.union1d(0.0, visits)
        at = np.clip(np.searchsorted(visits, ends * (1.0 - _TOLERANCE)), 1, len(visits) - 1)
        _require_on(ends, visits[at], "one of its times")
        starts = visits[at - 1]
    outlived = duration.copy()
    outlived[event] = starts
    return outlived


def _require_on(ends: np.ndarray, allowed: np.ndarray, rule: str) -> None:
    for time in ends[~np.isclose(ends, allowed, _TOLERANCE, 0.0)][:1]:
        raise ValueError(
            f"An event is recorded at {time:g}, but grouped says that each is at {rule}. Record "
            "each event at the end of its period."
        )
