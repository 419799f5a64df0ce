"""The data of one equation, of which some outcomes and some regressors are unknown values."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.state.gaps import FREE_KEY, Gaps, Pairs
from tvpzoo.state.rough_fill import rough_values
from tvpzoo.state.rows import Rows


class _Entries(NamedTuple):
    """Some `places` in a flattened array, and the `number` of the unknown value at each."""

    places: Ints
    number: Ints

    @classmethod
    def of(cls, numbers: Ints) -> "_Entries":
        places = np.flatnonzero(numbers >= 0)
        return cls(places, numbers.ravel()[places])

    def put(self, array: Floats, values: Floats) -> Floats:
        """Return a copy of an array with the unknown values in it."""
        filled = array.copy()
        filled.ravel()[self.places] = values[self.number]
        return filled


@dataclass(frozen=True, kw_only=True)
class GappedRows(Rows):
    """Rows whose y and X hold one draw of the unknown values of the `gaps`.

    Given that draw the data are complete, so a date with an unknown y is `observed` like any other.
    The outcome is the table's column `series`. `pairs` has the lag and the series behind each regressor,
    or the series -1. `mean` has the coefficients' prior means, whose effect is in the offset.
    """

    gaps: Gaps
    series: int
    pairs: Pairs
    mean: Floats
    in_y: _Entries
    in_X: _Entries

    @classmethod
    def from_rows(cls, rows: Rows, gaps: Gaps, series: int, pairs: Pairs, mean: Floats) -> Self:
        """Tie some rows to a table, and fill them roughly. Their unknown entries may be any number."""
        plain = (getattr(rows, each.name) for each in fields(Rows))
        in_y = _Entries.of(gaps.number[gaps.first :, series])
        in_X = _Entries.of(gaps.lagged(gaps.first + np.arange(rows.T), pairs))
        tied = cls(*plain, gaps=gaps, series=series, pairs=pairs, mean=mean, in_y=in_y, in_X=in_X)
        return tied.filled(rough_values(gaps))

    def filled(self, values: Floats) -> Self:
        """Return the rows with these unknown values."""
        y = self.in_y.put(self.y, values) * self.observed
        X = self.in_X.put(self.X, values)
        offset = self.offset + (X - self.X) @ self.mean if self.mean.any() else self.offset
        return replace(self, y=y, X=X, offset=offset, working=y - offset)

    def regressor(self, values: Floats, j: int) -> Floats:
        """Return one column of X under each draw of the unknown values, as (draw, row)."""
        rows, columns = np.divmod(self.in_X.places, self.X.shape[1])
        x = np.tile(self.X[:, j], (len(values), 1))
        x[:, rows[columns == j]] = values[:, self.in_X.number[columns == j]]
        return x

    @property
    def known(self) -> Floats:
        """1 at the observed dates whose y is in the data."""
        return self.observed * ~self.gaps.unknown[self.gaps.first :, self.series]

    @property
    def keys(self) -> list[str]:
        """The entry of the point that has the unknown values."""
        return [FREE_KEY]

    def as_published(self) -> list[Floats]:
        """Return y, the mask, X and the offset without any filled value, which depends on later rows."""
        y, X = self.y.copy(), self.X.copy()
        y[self.in_y.places] = self.gaps.data[self.gaps.first + self.in_y.places, self.series]
        X.ravel()[self.in_X.places] = np.nan
        is_filled = np.isnan(X[:, self.mean != 0.0]).any(axis=1)
        return [y, self.observed, X, np.where(is_filled, np.nan, self.offset)]

    def before(self, row: int, X: Floats | None = None) -> "GappedRows":
        """The data up to and including a row, whose y is hidden. They are filled from themselves alone."""
        rows = super().before(row, X)
        return self.from_rows(rows, self.gaps.before(row), self.series, self.pairs, self.mean)

    def through(self, row: int, X: Floats | None = None) -> "GappedRows":
        """Return the data up to and including a row, which are filled from themselves alone."""
        rows = super().through(row, X)
        return self.from_rows(rows, self.gaps.through(row), self.series, self.pairs, self.mean)
