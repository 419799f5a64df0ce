"""The step that keeps the shared state of coupled rows current."""

from typing import Generic, Protocol, TypeVar

from tvpzoo.state.point import Point, Source
from tvpzoo.steps.base import Step

Row_contra = TypeVar("Row_contra", contravariant=True)
Row = TypeVar("Row")


class CoupledRows(Protocol[Row_contra]):
    """A block whose rows each see what the others leave."""

    def refresh(self, point: Point, source: Source, changed: Row_contra | None = None) -> None:
        """Read one row from the point, or all of them."""

    def condition_row(self, equation: Row_contra) -> None:
        """Give one row its response and precision."""


class RowConditional(Step, Generic[Row]):
    """Computes one row's Gaussian conditional given the other rows, for the steps that follow.

    It first rereads the equation that has `changed`. With none, it rereads all and draws the weights
    of any Student-t errors. It changes nothing in the point.
    """

    name = "row_conditional"

    def __init__(self, block: CoupledRows[Row], changed: Row | None, turn_to: Row | None) -> None:
        self.block = block
        self.changed = changed
        self.turn_to = turn_to
        super().__init__([])

    def update(self, point: Point) -> None:
        """Prepare the next steps."""
        self.block.refresh(point, self, self.changed)
        if self.turn_to is not None:
            self.block.condition_row(self.turn_to)
