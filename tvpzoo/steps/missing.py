"""The step for the unknown values of a model's series. See "Missing values" in docs/samplers.md."""

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.gaps import solve_upper
from tvpzoo.state.gaps import FREE_KEY
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.point import Point
from tvpzoo.steps.base import Step

_solve_upper = direct(solve_upper)


class MissingValues(Step):
    """All the unknown values in one block, with any factors integrated out; and then those factors.

    It leaves the values in the equations' rows, where the steps that follow read them as data.
    """

    name = "missing_values"

    def __init__(self, block: Incomplete) -> None:
        self.block = block
        super().__init__([FREE_KEY, *block.joint.integrated_keys])

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        block = self.block
        if not block.gaps.size:  # a study's origin may come before the first gap
            return
        R, rotated, _ = block.conditional(point, self)
        change = _solve_upper(R, rotated + self.rng.standard_normal(len(rotated)))
        point[FREE_KEY] = point[FREE_KEY] + change
        block.fill(point)
        block.joint.redraw_integrated(point, self.rng)
