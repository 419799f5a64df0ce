"""Runs the checks on every series of a fit, and warns of the clear failures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo.diagnostics.checks import CHECKS, Finding
from tvpzoo.diagnostics.working import Working
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated
from tvpzoo.models.structure import Structure
from tvpzoo.state.gaps import UNKNOWN

FEWEST_ROWS = 15  # beyond the number of coefficients
_MOST_WORK = 5e6  # rows times squared coefficients, for the checks that `tz.sample` makes unasked
_LEAST_DRAWS = 20
_TYPICAL_DRAWS = 100  # enough for a median


class Row(NamedTuple):
    """One check of one series. `series` is None in a regression."""

    series: str | None
    check: str
    finding: Finding


def _pooled_variances(structure: Dated, posterior: xr.Dataset) -> Floats | None:
    """Return the posterior median of any `Dated.pooled_error_variances`, if the fit has every date."""
    if not (structure.pools_shocks and structure.has_all_dates(posterior)):
        return None
    step = max(posterior.sizes["chain"] * posterior.sizes["draw"] // _TYPICAL_DRAWS, 1)
    draws = {
        str(name): np.concatenate(each.transpose("chain", "draw", ...).values[:, ::step])
        for name, each in posterior.data_vars.items()
        if {"chain", "draw"} <= set(each.dims)
    }
    return np.median(structure.pooled_error_variances(draws), axis=0)


def run_checks(structure: Dated, posterior: xr.Dataset) -> Iterator[Row]:
    """Yield each check that applies to each series. One with too few rows, or no error at all, has none."""
    pooled = _pooled_variances(structure, posterior)
    if structure.gaps is not None:
        unknown = posterior[UNKNOWN].stack(sample=("chain", "draw")).T.values
        structure = structure.at_typical_values({UNKNOWN: unknown}, known_only=True)
    for equation, slot in zip(structure.equations, structure.slots, strict=True):
        if slot.loading or not 0 < equation.p <= equation.rows.observed.sum() - FEWEST_ROWS:
            continue
        working = Working(equation, slot, posterior, None if pooled is None else pooled[slot.row])
        if working.n < 2 or np.abs(working.y).max() <= 1e-10 * np.abs(equation.rows.y).max():
            continue
        series = None if slot.row is None else str(posterior["series"].values[slot.row])
        for name, check in CHECKS.items():
            with np.errstate(all="ignore"):
                finding = check(structure, working)
            if finding is not None and np.isfinite(finding.figure):
                yield Row(series, name, finding)


def warn_of_clear_failures(structure: Structure, posterior: xr.Dataset) -> None:
    """Give one warning with each clear failure and its remedy."""
    if structure.refusal("check") or posterior.sizes["draw"] < _LEAST_DRAWS:
        return
    assert isinstance(structure, Dated)
    work = sum(len(each.rows.y) * (each.p + 8) ** 2 for each in structure.own_rows)
    if work > _MOST_WORK or not any(each.d for each in structure.own_rows):
        return
    failures: dict[str, list[Row]] = {}
    for row in run_checks(structure, posterior):
        if row.finding.is_clear:
            failures.setdefault(row.check, []).append(row)
    sentences = []
    for first, *others in failures.values():
        whose = "" if first.series is None else f"for {first.series!r}, "
        too = (
            f", and likewise for {listing(repr(each.series) for each in others)}" if others else ""
        )
        seen = whose + first.finding.seen + too
        sentences.append(f"{seen[0].upper()}{seen[1:]}. {first.finding.remedy}")
    if sentences:
        warn(
            "Something other than drift may explain what moves in this fit. "
            f"{' '.join(sentences)} tz.check(model, idata) has all the checks."
        )
