"""What a formula's regressors were at a past origin, which is the first row that a forecast has not seen."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from formulaic import ModelSpec

from tvpzoo._checks import warn
from tvpzoo.data.design import Design, fill
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE

_TRIED_VALUES = 8
_LONGEST_LEAD = 120


def known_at(design: Design, seen: int, origin: int) -> np.ndarray:
    """Return y at each row of the frame, with NaN from the row `seen` on.

    An imputed y counts as known before the origin, since the fit there has drawn it.
    """
    known = design.with_stand_ins(origin)[RESPONSE].to_numpy(dtype=float, copy=True)
    known[design.first + seen :] = np.nan
    return known


def earliest_draw(feedback: Feedback, origin: int, row: int) -> int | None:
    """Return the origin from which a row can be forecast: this one, an earlier one, or None.

    A missing y that the lags need, and that the model does not impute, is drawn as `tz.forecast` draws
    it. That takes the coefficients of its own date, so the forecast starts just before it. Later values
    that were seen serve as lags.
    """
    design = feedback.design
    drawn = feedback.sources(known_at(design, origin, origin), [design.first + row])
    if not feedback.reachable(drawn)[design.first + row]:
        return None
    return min(int(drawn.argmax()) - design.first, origin)


def regressors_by_origin(
    design: Design, rows: Sequence[int], own_row: bool = False
) -> dict[int, np.ndarray]:
    """Return X as it was known at each row, wherever that is not the first rows of the model's own.

    Transforms are fitted to the earlier rows, and with `own_row` to that one too.
    """
    if design.formula.is_row_by_row(design.formula.right):
        return {}
    design = replace(design, formula=design.formula.extrapolating())
    known = {row: design.regressors_known_at(row, row + own_row) for row in rows}
    return {row: X for row, X in known.items() if not np.array_equal(X, design.X[: len(X)])}


def refitted(design: Design, spec: ModelSpec, row: int) -> Design:
    """Return one series' design up to a row, with its transforms as another `spec` has fitted them."""
    formula = design.formula.extrapolating()
    frame = design.frame.iloc[: design.first + row + 1]
    known = design.with_stand_ins().iloc[: len(frame)]
    X = formula.regressors(known, spec)[0].iloc[design.first :].fillna(0.0).to_numpy()
    complete = design.complete[: row + 1]
    return replace(design, formula=formula, spec=spec, frame=frame, X=X, complete=complete)


def unknown_columns(design: Design, horizon: int) -> list[str]:
    """Return the columns whose values after its origin a forecast so many steps ahead reads.

    Where the formula's lags do not tell it, the last complete row is computed again with other values
    after the origin. A missing value alone would not do, since it passes for False in a comparison.
    """
    formula = design.formula
    if formula.is_row_by_row(formula.right, once_fitted=True):
        pairs = formula.tokens.items()
        return [
            name for name, token in pairs if min(formula.offsets(token), default=horizon) < horizon
        ]
    end = design.first + int(np.flatnonzero(design.complete)[-1]) + 1
    frame = fill(design.frame.iloc[:end])
    whole = formula.regressors(frame, design.spec)[0].to_numpy()[-1]

    def is_read(token: str) -> bool:
        levels = frame[token].dropna().drop_duplicates().sort_values()
        spread = np.unique(np.linspace(0, len(levels) - 1, _TRIED_VALUES).astype(int))
        for value in (np.nan, *levels.iloc[spread]):
            hidden = frame.assign(
                **{token: frame[token].where(np.arange(end) < end - horizon, value)}
            )
            cut = formula.regressors(hidden, design.spec)[0].to_numpy()[-1]
            if not np.allclose(whole, cut, 1e-9, 0.0, equal_nan=True):
                return True
        return False

    return [
        name for name, token in formula.tokens.items() if token in formula.right and is_read(token)
    ]


def warn_of_a_leaking_response(name: Hashable, design: Design, rows: Sequence[int]) -> None:
    """Warn if one series' response before any of these rows changes when later rows are added."""
    formula = design.formula
    if formula.is_row_by_row(formula.left):
        return
    whole = formula.response(design.frame)
    for end in design.first + np.array(rows):
        earlier = formula.response(design.frame.iloc[:end])
        if not np.allclose(earlier, whole.iloc[:end], 1e-9, 0.0, equal_nan=True):
            warn(
                f"In {name!r}, the response {formula.response_name!r} is computed from later "
                "rows, which leak into its scores. Transform it with fixed constants instead."
            )
            return


def warn_of_leads(name: Hashable, design: Design) -> None:
    """Warn if the outcome is a column of leads of a regressor, or a regressor one of the outcome.

    An outcome that is one date ahead is known by the next row, and so leaks nothing.
    """
    formula = design.formula
    y = design.frame[RESPONSE].to_numpy(dtype=float)
    for column, token in formula.tokens.items():
        if column in formula.response_columns or design.frame[token].dtype != float:
            continue
        x = design.frame[token].to_numpy()
        used = (
            formula.offsets(token)
            if formula.is_row_by_row(formula.right, once_fitted=True)
            else [0]
        )
        for later, earlier, least in ((y, x, 2), (x, y, min(used, default=0) + 1)):
            if (ahead := _lead(later, earlier, least)) is not None:
                pair = (formula.response_name, column)[:: 1 if later is y else -1]
                warn(
                    f"In {name!r}, {pair[0]!r} is {pair[1]!r} at {ahead} date{'s' * (ahead > 1)} later, so "
                    "values from after each origin leak into its scores. For a direct forecast, keep the "
                    "outcome at its own date and lag the regressors, as 'y ~ lag(y, h)'. For the response "
                    "to a shock, use tz.local_projection."
                )
                return


def _lead(later: np.ndarray, earlier: np.ndarray, least: int) -> int | None:
    """Return the k for which later[t] is earlier[t + k] at all dates, if there is one from `least` on."""
    for k in range(least, min(len(later) // 2, _LONGEST_LEAD) + 1):
        a, b = later[:-k], earlier[k:]
        both = np.isfinite(a) & np.isfinite(b)
        if np.array_equal(a[both], b[both]) and len(np.unique(a[both])) > _TRIED_VALUES:
            return k
    return None


def warn_of_a_leaking_baseline(name: Hashable, design: Design, origin: int) -> None:
    """Warn if the category that the dummies leave out does not occur before the first origin."""
    formula = design.formula
    training = design.frame_before(origin)
    for column, token in formula.tokens.items():
        values = training[token]
        has_dummies = column not in formula.response_columns and values.dtype == "category"
        if has_dummies and not (values == values.cat.categories[0]).any():
            warn(
                f"In {name!r}, the baseline of {column!r} first occurs in the scored dates, so "
                "its choice leaks from future rows. Reorder the categories."
            )
