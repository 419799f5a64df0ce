"""Each draw's coefficients over a span of dates: as it was drawn, and then moving on by its transition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Draws
from tvpzoo.state.slot import Slot
from tvpzoo.state.transition import Anchor

# By name, with the draw as first axis. Under the name of a path is what its regressor multiplies.
States = dict[str, np.ndarray]
LAST_STEP, LAST_STEP_SD = "{} last step", "{} last step sd"


class Span(NamedTuple):
    """The last `back` dates of some draws, and `ahead` more. The draws end at the date number `end`."""

    end: int
    back: int
    ahead: int = 0

    def join(self, n: int, past: Floats, future: Floats | None) -> Floats:
        """Return a parameter over the span, as (draw, date). Each part is by date or constant."""
        drawn = np.broadcast_to(past[:, -self.back :] if self.back else past[:, :0], (n, self.back))
        if future is None:
            return drawn
        return np.hstack([drawn, np.broadcast_to(future, (n, self.ahead))])


def carry_paths(
    equations: Sequence[Equation],
    slots: Sequence[Slot],
    draws: Draws,
    span: Span,
    rng: np.random.Generator | None,
) -> States:
    """Return the multiplier of every regressor over a span. Only dates ahead need the generator.

    Beside each path are what its last increment added to the multiplier, and the sd of that, so
    that a predictive density can integrate the increment out.
    """
    kept = max(span.back, 1)
    is_as_drawn = not span.ahead and not any(each.transition.processes for each in equations)
    paths = {}
    states: States = {}
    for name in dict.fromkeys(slot.name("beta_t") for slot in slots):
        paths[name] = drawn = draws[name][..., -kept:, :]
        if not is_as_drawn:
            later = np.repeat(drawn[..., -1:, :], span.ahead, axis=-2)
            paths[name] = np.concatenate([drawn, later], axis=-2)
        for key in (LAST_STEP, LAST_STEP_SD):
            states[key.format(name)] = np.zeros(drawn[..., 0, :].shape)
    for equation, slot in zip(equations, slots, strict=True):
        name = slot.name("beta_t")
        own = slot.own_row(paths[name])
        transition = equation.transition
        further = {
            each: slot.own_row(draws[slot.name(each)])[:, -1:]
            for each in (transition.further if kept < span.end or span.ahead else ())
        }
        anchor = Anchor(kept - 1, span.end, further)
        if span.ahead:
            assert rng is not None
            c = equation.coefficients
            columns = slot.columns[c.dynamic]
            root = np.sqrt(slot.take(draws[slot.name("theta")]))[:, None, c.dynamic]
            sd = root * c.increments.future_sd(draws, rng, span.ahead)
            increments = sd * rng.standard_normal((len(root), span.ahead, equation.d))
            partial = c.persistence.drawn(draws)
            deviation = (
                own[:, kept - 1, columns] - slot.take(draws[slot.name("beta")])[:, c.dynamic]
            )
            own[:, kept:, columns] += transition.among(c.dynamic).deviations(
                increments, partial, anchor._replace(deviation=deviation)
            )
            last = span.end + span.ahead
            impact = (transition.impact(last) * transition.gains(partial, last))[:, c.dynamic]
            for key, values in ((LAST_STEP, increments), (LAST_STEP_SD, sd)):
                slot.own_row(states[key.format(name)])[:, columns] = impact * values[:, -1]
        if transition.processes:
            own[..., slot.columns] = transition.multipliers(
                own[..., slot.columns], own.shape[1], anchor if further else None
            )
    return states | {name: values[..., kept - span.back :, :] for name, values in paths.items()}
