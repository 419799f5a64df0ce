"""Checks a scenario's conditions against each other and the data, and sets the redundant ones apart.

A Gaussian path can only be conditioned on forms that are linearly independent. So the conditions are
taken in turn, values before ranges. One whose form is a combination of earlier values is checked and
dropped. One that also combines earlier ranges is kept as a further bound on those, after a linear
program has shown that some values meet them all.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from tvpzoo._checks import listing
from tvpzoo.analysis.forecasting.linear_conditions import Condition, Timeline
from tvpzoo.kernels.compiler import Floats

_ZERO = 1e-9  # among weights, which are of the order of one
_ROUNDING = 1e-7  # the relative difference up to which two values agree


class Consistent(NamedTuple):
    """Conditions that can all be met. The forms of `exact` and `ranges` are independent in the forecast.

    The `further` ranges are on combinations of those. `combination` has their coefficients, as
    (further range, exact condition and then range).
    """

    exact: list[Condition]
    ranges: list[Condition]
    further: list[Condition]
    combination: Floats


def consistent(conditions: Sequence[Condition], timeline: Timeline, past: Floats) -> Consistent:
    """Refuse conditions that contradict each other or the data, and drop those that add nothing.

    `past` has the latest rows as (draw, date, series). What is the same in all its draws is known.
    """
    basis: list[Condition] = []
    further: list[tuple[Condition, int, Floats]] = []
    for group in _overlapping(conditions):
        independent, dependent = _sort_out(group, timeline, past)
        further += [(each, len(basis), coefficients) for each, coefficients in dependent]
        basis += independent
    if not basis:
        raise ValueError(
            f"conditions has only dates of the data, such as {timeline.name(conditions[0].form)}. "
            f"Give at least one from {timeline.label(0)} on, or leave it out."
        )
    combination = np.zeros((len(further), len(basis)))
    for row, (_, start, coefficients) in zip(combination, further, strict=True):
        row[start : start + len(coefficients)] = coefficients
    return Consistent(
        [each for each in basis if each.is_exact],
        [each for each in basis if not each.is_exact],
        [each for each, _, _ in further],
        combination[:, np.argsort([not each.is_exact for each in basis], kind="stable")],
    )


def _overlapping(conditions: Sequence[Condition]) -> Iterator[list[Condition]]:
    """Yield the groups of conditions that share dates of a series. Only those can contradict."""
    group: list[Condition] = []
    end = (-1, 0)
    for each in sorted(conditions, key=lambda each: (each.form.series, each.form.steps[0])):
        if group and (each.form.series, each.form.steps[0]) > end:
            yield group
            group = []
        group.append(each)
        end = max(end, (each.form.series, int(each.form.steps[-1])))
    yield group


def _sort_out(
    group: list[Condition], timeline: Timeline, past: Floats
) -> tuple[list[Condition], list[tuple[Condition, Floats]]]:
    """Return a group's independent conditions, and its further ranges with their coefficients."""
    group = sorted(group, key=lambda each: (not each.is_exact, len(each.form.steps)))
    steps = np.unique(np.concatenate([each.form.steps for each in group]))
    W = np.zeros((len(group), len(steps)))
    for row, each in zip(W, group, strict=True):
        row[np.searchsorted(steps, each.form.steps)] = each.form.weights
    values = past[:, steps[steps < 0], group[0].form.series]
    seen = W[:, steps < 0] @ values[0]
    bounds = np.array([(each.lower, each.upper) for each in group]) - seen[:, None]
    ahead, drawn = W[:, steps >= 0], W[:, steps < 0] @ _unknown_directions(values)
    unknown = np.hstack([ahead, drawn])

    basis: list[int] = []
    further: dict[int, Floats] = {}
    orthonormal = np.zeros(ahead.shape)
    for k, each in enumerate(group):
        rest = ahead[k] - orthonormal @ ahead[k] @ orthonormal
        if (length := np.linalg.norm(rest)) > _ZERO:
            orthonormal[k] = rest / length
            basis.append(k)
            continue
        coefficients = np.linalg.lstsq(ahead[basis].T, ahead[k], rcond=None)[0]
        coefficients[np.abs(coefficients) < _ZERO] = 0.0
        used = [basis[j] for j in np.flatnonzero(coefficients)]
        others = [group[j] for j in used]
        if all(other.is_exact for other in others):
            if np.abs(drawn[k] - coefficients @ drawn[basis]).max(initial=0.0) > _ZERO:
                raise _on_the_unknown_past(each, timeline, bool(used))
            terms = np.append(coefficients[coefficients != 0.0] * bounds[used, 0], seen[k])
            slack = _ROUNDING * np.abs(terms).sum()
            if not each.lower - slack <= terms.sum() <= each.upper + slack:
                raise _contradiction(each, timeline, others, terms.sum(), terms.sum())
            continue
        kept = [*basis, *further]
        least, most = seen[k] + _extremes(unknown[k], unknown[kept], bounds[kept])
        low, high = max(least, each.lower), min(most, each.upper)
        if high <= low or np.isclose(high, low, rtol=1e-12, atol=0.0):
            others += [group[j] for j in further]
            raise _contradiction(each, timeline, others, least, most)
        further[k] = coefficients
    return [group[k] for k in basis], [(group[k], each) for k, each in further.items()]


def _unknown_directions(values: Floats) -> Floats:
    """Return orthonormal columns that span the differences among draws, which are (draw, date).

    They leave out each known value, and each published sum of unknown ones.
    """
    _, sizes, directions = np.linalg.svd(values - values[0], full_matrices=False)
    return directions[sizes > _ZERO * np.linalg.norm(values)].T


def _extremes(form: Floats, rows: Floats, bounds: Floats) -> Floats:
    """Return the least and the greatest value of a form, while the rows keep within their bounds."""
    A, b = np.vstack([-rows, rows]), np.concatenate([-bounds[:, 0], bounds[:, 1]])
    out = np.array([-np.inf, np.inf])
    for end, sign in enumerate((1.0, -1.0)):
        best = linprog(sign * form, A[np.isfinite(b)], b[np.isfinite(b)], bounds=(None, None))
        if best.success:  # otherwise it is unbounded
            out[end] = sign * best.fun
    return out


def _in_words(lower: float, upper: float) -> str:
    if lower == upper:
        return f"{lower:.9g}"
    if np.isinf(lower) or np.isinf(upper):
        return f"at most {upper:.9g}" if np.isinf(lower) else f"at least {lower:.9g}"
    return f"between {lower:.9g} and {upper:.9g}"


def _contradiction(
    condition: Condition, timeline: Timeline, others: list[Condition], least: float, most: float
) -> ValueError:
    touches = least < most and (least == condition.upper or most == condition.lower)
    names = listing([timeline.name(other.form) for other in others], 5)
    reasons = ["the data"] if any(each.form.steps[0] < 0 for each in (condition, *others)) else []
    reasons += [f"what they ask of {names}"] if others else []
    advice = "Change or drop one of these conditions."
    if not others:
        advice = f"Drop that condition, or give only dates from {timeline.label(0)} on."
    elif touches:
        advice = "That leaves a single value, so give values in place of these ranges."
    return ValueError(
        f"conditions ask that {timeline.name(condition.form)} be "
        f"{_in_words(condition.lower, condition.upper)}, but it is {_in_words(least, most)} given "
        f"{' and '.join(reasons)}. {advice}"
    )


def _on_the_unknown_past(condition: Condition, timeline: Timeline, with_others: bool) -> ValueError:
    return ValueError(
        f"conditions ask for {timeline.name(condition.form)}, which "
        f"{'with the other conditions ' * with_others}rests only on past values that the data lack. "
        "A scenario holds future values. Drop that condition, or put the values in the data and fit "
        "again."
    )
