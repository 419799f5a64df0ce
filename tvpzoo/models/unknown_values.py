"""The unknown values of a model's series as a PyMC variable, and the published ones beside it.

The density of a complete table is a product with one factor for each value: its density given all the
earlier dates and series. `y_unknown` takes the factors of the free values, and `y` those of the known
ones. A published sum takes its pivot's, with the Jacobian of that change of variable. So their product
is the joint density, and NUTS can sample the model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.data.calendar import Calendar
from tvpzoo.families.base import Variables
from tvpzoo.models.triangular import Triangular
from tvpzoo.state.gaps import UNKNOWN, Gaps, Pairs
from tvpzoo.state.rough_fill import rough_values

PUBLISHED = "published"  # the dimension of y, where several series have gaps


def labels_of(gaps: Gaps, dates: pd.Index, calendar: Calendar) -> list[str]:
    """Return the series and the date of each unknown value, as "gdp 2020-04"."""
    rows, series = np.nonzero(gaps.unknown)
    written = {row: calendar.short_label(dates[row]) for row in set(rows.tolist())}
    return [f"{gaps.names[j]} {written[row]}" for row, j in zip(rows, series, strict=True)]


class FreeValues(pm.distributions.transforms.Transform):
    """Maps the unknown values to the free ones, as a simplex's transform drops one coordinate."""

    name = "free"
    ndim_supp = 1

    def __init__(self, gaps: Gaps) -> None:
        self.gaps = gaps

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the free values."""
        return value[..., self.gaps.free]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return all the unknown values."""
        basis = self.gaps.basis.tocoo()
        base = pt.as_tensor(self.gaps.base.astype(value.dtype))
        return pt.inc_subtensor(base[basis.row], basis.data.astype(value.dtype) * value[basis.col])

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return zero, since the variable's density is that of the free values."""
        return pt.zeros(value.shape[:-1])


class Regressions(NamedTuple):
    """Each series' mean is its `level`, (series, time), plus `slopes` on the lags, (series, time, pair).

    `links` are those of `Triangular`, and `parameters` the family's, each (series, time).
    """

    level: TensorVariable
    slopes: TensorVariable
    links: TensorVariable
    parameters: Variables


class UnknownValues:
    """The law of a table with `gaps`, whose lagged values are the `pairs` and whose shocks have a `law`."""

    def __init__(self, gaps: Gaps, pairs: Pairs, law: Triangular) -> None:
        self.gaps = gaps
        self.pairs = pairs
        self.law = law
        self.places = gaps.outcome_places

    def _table(self, values: TensorVariable) -> TensorVariable:
        return pt.set_subtensor(
            pt.as_tensor(self.gaps.known)[np.nonzero(self.gaps.unknown)], values
        )

    def _mean(
        self, table: TensorVariable, level: TensorVariable, slopes: TensorVariable
    ) -> TensorVariable:
        if not len(self.pairs.lag):
            return level
        rows = np.arange(self.gaps.first, len(self.gaps.data))[:, None] - self.pairs.lag
        return level + (slopes * table[rows, np.tile(self.pairs.series, (len(rows), 1))]).sum(
            axis=-1
        )

    def _factors(
        self, table: TensorVariable, mean: TensorVariable, *errors: TensorVariable
    ) -> TensorVariable:
        """Return each value's log density given all before it, as a table."""
        gaps = self.gaps
        centre, root = gaps.vague_prior
        vague = pm.logp(pm.Normal.dist(centre, 1.0 / np.where(root > 0.0, root, 1.0)), table)
        rows = gaps.first + np.flatnonzero(gaps.has_equation[gaps.first :])
        modelled = self.law.logp(table[gaps.first :].T, mean, *errors).T
        return pt.set_subtensor(vague[rows], modelled[rows - gaps.first])

    def logp(
        self,
        values: TensorVariable,
        level: TensorVariable,
        slopes: TensorVariable,
        *errors: TensorVariable,
    ) -> TensorVariable:
        """Return the sum of the free values' factors."""
        table = self._table(values)
        factors = self._factors(table, self._mean(table, level, slopes), *errors)
        return factors[np.nonzero(self.gaps.unknown)][self.gaps.free].sum()

    def draw(
        self,
        level: TensorVariable,
        slopes: TensorVariable,
        links: TensorVariable,
        sd: TensorVariable,
        *others: TensorVariable,
    ) -> TensorVariable:
        """Draw each unknown value given the data and the draws before it. PyMC passes a size last."""
        gaps = self.gaps
        centre, root = gaps.vague_prior
        vague = pm.Normal.dist(centre, 1.0 / np.where(root > 0.0, root, 1.0))
        given = pt.switch(root > 0.0, vague, gaps.known)
        is_drawn = (gaps.unknown & gaps.has_equation[:, None])[gaps.first :].astype("int8")
        depth = max(gaps.first, 1)

        def one_date(*inputs: TensorVariable) -> TensorVariable:
            level, slopes, links, shocks, given, is_drawn, before = inputs
            mean = level + (slopes * before[depth - self.pairs.lag, self.pairs.series]).sum(axis=1)
            y = self.law.given_some(mean, links, shocks, given, is_drawn)
            return pt.concatenate([before[1:], y[None]]).astype(before.dtype)

        shocks = self.law.shocks(sd, others[:-1])
        by_date = [pt.swapaxes(each, 0, 1) for each in (level, slopes, links, shocks)]
        windows = pytensor.scan(
            one_date,
            sequences=[*by_date, given[gaps.first :], pt.as_tensor(is_drawn)],
            outputs_info=[pt.specify_shape(given[:depth], (depth, len(gaps.names)))],
            return_updates=False,
        )
        return pt.set_subtensor(given[gaps.first :], windows[:, -1])[np.nonzero(gaps.unknown)]

    def _inputs(self, regressions: Regressions) -> list[TensorVariable]:
        level, slopes, links, parameters = regressions
        others = [parameters[name] for name in self.law.names]
        return [level, slopes, links, pt.sqrt(parameters["sigma2"]), *others]

    def add(self, regressions: Regressions, labels: Sequence[str]) -> TensorVariable:
        """Add the unknown values to the model in context, and return the mean, (series, time)."""
        pm.modelcontext(None).add_coord("unknown", labels)
        rough = rough_values(self.gaps)
        values = pm.CustomDist(
            UNKNOWN, *self._inputs(regressions), dist=self.draw, logp=self.logp,
            support_point=lambda rv, *_: pt.as_tensor(rough).astype(rv.dtype),
            default_transform=FreeValues(self.gaps), dims="unknown", class_name="UnknownValues",
            signature=f"(q,t),(q,t,m),(q,t,k),(q,t){',(q,t)' * len(self.law.names)}->(u)",
        )  # fmt: skip
        return self._mean(self._table(values), regressions.level, regressions.slopes)

    def _as_published(self, table: TensorVariable) -> TensorVariable:
        gaps = self.gaps
        weights = gaps.sums.weights.tocoo()
        if weights.nnz:
            terms = weights.data * table[np.nonzero(gaps.unknown)][weights.col]
            sums = pt.inc_subtensor(pt.zeros(weights.shape[0], terms.dtype)[weights.row], terms)
            table = pt.set_subtensor(table[gaps.sums.places], sums)
        return table[self.places]

    def draw_published(
        self, values: TensorVariable, mean: TensorVariable, *errors: TensorVariable
    ) -> TensorVariable:
        """Draw the published values anew, with the lags held at the data and the unknown values."""
        table = self._table(values)
        rows = np.flatnonzero(self.gaps.has_equation)
        drawn = self.law.draw(mean, *errors).T[rows - self.gaps.first]
        return self._as_published(pt.set_subtensor(table[rows], drawn))

    def logp_published(
        self,
        y: TensorVariable,
        values: TensorVariable,
        mean: TensorVariable,
        *errors: TensorVariable,
    ) -> TensorVariable:
        """Return the factor of each published value."""
        gaps = self.gaps
        # Where the value is a sum, its pivot stands for it.
        rows, series = (each.copy() for each in self.places)
        is_sum = gaps.unknown[self.places]
        rows[is_sum] = gaps.pivot_places[0]
        weight = np.ones(len(rows))
        weight[is_sum] = gaps.pivot_weights
        table = self._table(values)
        table = pt.inc_subtensor(table[rows, series], (y - self._as_published(table)) / weight)
        return self._factors(table, mean, *errors)[rows, series] - np.log(weight)

    def observe(self, regressions: Regressions, labels: Sequence[str]) -> None:
        """Add the unknown values and y to the model in context. y has every published value in one vector."""
        mean = self.add(regressions, labels)
        model = pm.modelcontext(None)
        model.add_coord(PUBLISHED, np.arange(len(self.places[0])))
        pm.CustomDist(
            "y", model[UNKNOWN], mean, *self._inputs(regressions)[2:], dist=self.draw_published,
            logp=self.logp_published, observed=self.gaps.data[self.places], dims=PUBLISHED,
            signature=f"(u),(q,t),(q,t,k),(q,t){',(q,t)' * len(self.law.names)}->(n)",
            class_name="PublishedValues",
        )  # fmt: skip
