"""An equation with several rows per date, and maybe a constant effect for each group of rows."""

import math
from collections.abc import Iterable

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.panel import reduce_rows, row_products
from tvpzoo.kernels.records import Problem
from tvpzoo.state.block import Block, SharedPart
from tvpzoo.state.equation import Equation, L_co
from tvpzoo.state.group_means import SLOPES, Between, GroupMeans
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Coefficients
from tvpzoo.state.rows import PanelRows
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.scales import Scales, Start

EFFECTS = "group_effect"


class PanelEquation(Equation[L_co]):
    """The equation of a panel, whose rows of one date share that date's coefficients.

    `groups` is the number of group effects, or zero for none.

    They are normal about what the group `means` predict, or about zero if there are none. Their sd
    is `effect_sd`, which is half-Cauchy with the scale `effect_unit`.
    """

    def __init__(
        self,
        rows: PanelRows,
        coefficients: Coefficients,
        likelihood: L_co,
        groups: int,
        means: GroupMeans,
    ) -> None:
        super().__init__(rows, coefficients, likelihood)
        self.groups = groups
        self.means = means
        self.slope_keys = [SLOPES] * (len(means.columns) > 0)
        self.effect_sd = Scalar("group_sd", None)
        self.effect_unit = 1.0

    @property
    def panel(self) -> PanelRows:
        """The data, with each row's date and group."""
        assert isinstance(self.rows, PanelRows)
        return self.rows

    @property
    def keys(self) -> list[str]:
        """All of its entries of the point."""
        return super().keys + [EFFECTS, self.effect_sd.key] * (self.groups > 0) + self.slope_keys

    def between(self) -> Between:
        """Return the regressors of the effects' mean, and the prior of their slopes."""
        return self.means.between(self.panel, self.groups)

    def expected_effects(self, point: Point) -> Floats | float:
        """Return the mean of each effect before its group's outcomes are seen."""
        return self.between().z @ point[SLOPES] if self.slope_keys else 0.0

    def set_scales(self, scales: Scales) -> None:
        """State the priors in these units."""
        super().set_scales(scales)
        self.effect_unit = scales.spread

    def start(self, point: Point, rng: np.random.Generator, chain: int, start: Start) -> None:
        """Each group's effect starts at its mean residual."""
        super().start(point, rng, chain, start)
        if self.groups:
            rows = self.panel
            usable = (rows.observed > 0) & np.isfinite(rows.working)
            left = np.where(usable, rows.working - rows.X @ start.beta, 0.0)
            counts = np.bincount(rows.group, usable, self.groups)
            point[EFFECTS] = np.bincount(rows.group, left, self.groups) / (counts + 1.0)
            self.effect_sd.put(point, math.exp(0.5 * start.log_variance))
            point |= {key: np.zeros(len(self.means.columns)) for key in self.slope_keys}

    def problem(self, point: Point, y: Floats, w: Floats) -> Problem:
        """Return the kernels' input, with each date's rows reduced to at most p."""
        rows = self.panel
        y = y - self.offset if self.has_offset else y
        y = y - point[EFFECTS][rows.group] if self.groups else y
        kept = min(self.p, int(np.diff(rows.starts).max()))
        X, y = reduce_rows(self.X, np.asarray(y, float), np.asarray(w, float), rows.starts, kept)
        return Problem(X, y, np.ones(len(y)), *self.motion(point))

    def predictor(self, point: Point) -> Floats:
        """x_i beta_t for each row, plus the offset and the group's effect."""
        rows = self.panel
        paths = self.transition.multipliers(self.paths(point), self.T)
        eta = row_products(rows.X, paths, rows.starts)
        if self.has_offset:
            eta += rows.offset
        if self.groups:
            eta += point[EFFECTS][rows.group]
        return eta

    def outputs(self, point: Point) -> dict[str, np.ndarray]:
        """Return the equation's variables, with the group effects and their sd."""
        out = super().outputs(point)
        if self.groups:
            out |= {
                EFFECTS: point[EFFECTS],
                self.effect_sd.name: np.array(self.effect_sd.get(point)),
            }
        return out | {key: point[key] for key in self.slope_keys}


class PanelBlock(Block[PanelEquation]):
    """The block of a regression with several rows per date."""

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return the effect of each row's group."""
        (equation,) = self.equations
        if not equation.groups:
            return SharedPart()
        return SharedPart(np.array([point[EFFECTS][equation.panel.group] for point in points]))
