"""The step for a binary outcome's latent utilities."""

from tvpzoo.kernels.utilities import draw_utilities_and_paths
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation


class Utilities(Step):
    """Draws the utilities, moves them with the paths integrated out, and redraws the paths."""

    name = "utilities"
    scans = 3

    def __init__(self, equation: Equation) -> None:
        self.equation, c = equation, equation.coefficients
        super().__init__(c.beta.keys + c.path_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation, c = self.equation, self.equation.coefficients
        y, w = equation.likelihood.utilities(equation, point, self)
        log_var, raw = c.read(point)
        u = draw_utilities_and_paths(
            self.stream, equation.rows.X, y, w, c.dynamic, c.increments(point, len(y))[0],
            log_var, raw, self.scans,
        )  # fmt: skip
        c.write(point, log_var, raw, u)
