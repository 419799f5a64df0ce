"""The data of one equation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.state.point import Parameters, Values


@dataclass(frozen=True)
class Rows:
    """The data. y is zero where `observed` is, and `extras` are a family's columns.

    `working` is the outcome on the scale of x_t beta_t, roughly. `date` is empty where each row
    is a date.
    """

    y: Floats
    observed: Floats
    X: Floats
    offset: Floats
    extras: dict[str, Floats]
    working: Floats
    date: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def T(self) -> int:
        """The number of dates."""
        return len(self.y)

    @property
    def dates(self) -> Ints:
        """The position of each row's date."""
        return self.date if len(self.date) else np.arange(len(self.y))

    @property
    def known(self) -> Floats:
        """1 at the observed rows whose y is in the data, and is not a drawn value."""
        return self.observed

    @property
    def keys(self) -> list[str]:
        """Any entries of the point that the rows are filled from."""
        return []

    def as_published(self) -> list[Floats]:
        """Return y, the mask, X and the offset, as far as they are data."""
        return [self.y, self.observed, self.X, self.offset]

    @property
    def layout(self) -> list[Ints]:
        """What says where each row belongs, unless each is simply the next date."""
        return []

    def end(self, date: int) -> int:
        """The number of rows up to and including a date."""
        return date + 1

    def by_row(self, values: Values) -> Values:
        """Return values by row, from some that are constant or have the dates on their last axis."""
        return values

    def by_date(self, values: np.ndarray) -> np.ndarray:
        """The sum over each date's rows, which are on the first axis."""
        return values

    def with_columns(self, parameters: Parameters) -> dict[str, Values]:
        """A likelihood's parameters at each row, with the family's own columns."""
        return {name: self.by_row(value) for name, value in parameters.items()} | self.extras

    @classmethod
    def of(
        cls, y: Floats, X: Floats, offset: Values = 0.0, extras: Mapping[str, Floats] | None = None
    ) -> "Rows":
        """Make rows from a y with NaN, as the fresh, contiguous arrays that the kernels are compiled for."""
        known = ~np.isnan(y)
        y, offset = np.where(known, y, 0.0), np.nan_to_num(offset + np.zeros(len(y)), neginf=0.0)
        extras = {name: np.nan_to_num(values) for name, values in (extras or {}).items()}
        return cls(
            y, known.astype(float), np.array(X, float, order="C"), offset, extras, y - offset
        )

    def before(self, row: int, X: Floats | None = None) -> "Rows":
        """The data up to and including a row, whose y is hidden."""
        y = np.where(self.observed > 0, self.y, np.nan)[: row + 1]
        y[row] = np.nan
        extras = {name: values[: row + 1] for name, values in self.extras.items()}
        rows = Rows.of(y, self.X[: row + 1] if X is None else X, self.offset[: row + 1], extras)
        return replace(rows, working=np.append(self.working[:row], 0.0))

    def through(self, row: int, X: Floats | None = None) -> "Rows":
        """Return the data up to and including a date, as a table that ended there would have them."""
        end = self.end(row)
        extras = {name: values[:end] for name, values in self.extras.items()}
        X = np.array(self.X[:end] if X is None else X, float, order="C")
        y, observed, offset = self.y[:end], self.observed[:end], self.offset[:end]
        return Rows(y, observed, X, offset, extras, self.working[:end])

    def with_last(self, y: Values) -> "Rows":
        """Return the same rows with the last y observed."""
        return replace(
            self, y=np.append(self.y[:-1], y), observed=np.append(self.observed[:-1], 1.0)
        )

    def in_sequence(self) -> Ints:
        """Return the observed rows, in an order in which neighbours are successive dates."""
        return np.flatnonzero(self.observed > 0)

    def static_regression(self) -> tuple[Floats, Floats]:
        """Return (X, working) `in_sequence`, with infinite values put just beyond the others."""
        seen = self.in_sequence()
        working = self.working[seen]
        beyond = np.abs(working[np.isfinite(working)]).max(initial=0.0) + 1.0
        return self.X[seen], np.clip(working, -beyond, beyond)

    def with_regressors(self, X: Floats) -> "Rows":
        """Return the same rows with another X."""
        return Rows(self.y, self.observed, X, self.offset, self.extras, self.working)


@dataclass(frozen=True, kw_only=True)
class PanelRows(Rows):
    """Rows in order of `date`. `starts`, (T + 1,), bounds each date's. `group` numbers their units."""

    starts: Ints
    group: Ints

    @classmethod
    def from_rows(cls, rows: Rows, date: Ints, group: Ints, T: int) -> "PanelRows":
        """Make a panel's rows, given each row's date and group."""
        starts = np.searchsorted(date, np.arange(T + 1))
        own = (rows.y, rows.observed, rows.X, rows.offset, rows.extras, rows.working)
        return cls(*own, date, starts=starts, group=group)

    @property
    def T(self) -> int:
        """The number of dates."""
        return len(self.starts) - 1

    @property
    def layout(self) -> list[Ints]:
        """Each row's date and group."""
        return [self.date, self.group]

    def end(self, date: int) -> int:
        """The number of rows up to and including a date."""
        return int(self.starts[date + 1])

    def by_row(self, values: Values) -> Values:
        """Return values by row, from some that are constant or have the dates on their last axis."""
        return (
            values if np.shape(values)[-1:] in ((), (1,)) else np.take(values, self.date, axis=-1)
        )

    def by_date(self, values: np.ndarray) -> np.ndarray:
        """The sum over each date's rows, which are on the first axis."""
        if values.ndim == 1:
            return np.bincount(self.date, values, self.T)
        out = np.zeros((self.T, *values.shape[1:]))
        np.add.at(out, self.date, values)
        return out

    def before(self, row: int, X: Floats | None = None) -> "PanelRows":
        """The data up to and including a date, whose y are hidden."""
        rows = self.through(row, X)
        seen = (rows.date < row) * rows.observed
        working = np.where(seen > 0, rows.working, 0.0)
        return replace(rows, y=rows.y * seen, observed=seen, working=working)

    def through(self, row: int, X: Floats | None = None) -> "PanelRows":
        """Return the data up to and including a date."""
        end = self.end(row)
        return self.from_rows(super().through(row, X), self.date[:end], self.group[:end], row + 1)

    def with_last(self, y: Values) -> "PanelRows":
        """Return the same rows with the last date's y observed."""
        start = self.starts[-2]
        observed = np.append(self.observed[:start], np.ones(len(self.y) - start))
        return replace(self, y=np.append(self.y[:start], y), observed=observed)

    def in_sequence(self) -> Ints:
        """Return the observed rows in order of group, so that neighbours are mostly one unit's dates."""
        seen = super().in_sequence()
        return seen[np.argsort(self.group[seen], kind="stable")]
