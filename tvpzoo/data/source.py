"""The table that a model was built from, as the user wrote it, with the date of each of its rows.

The model can be built again from other rows of it: the earlier ones for `tz.impact`, and those
together with newer ones for `tz.update`. So the factories stay the only readers of a table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from tvpzoo.data.calendar import Calendar
from tvpzoo.data.dates.finding import Time, Timing, find_dates
from tvpzoo.data.groups import read_groups
from tvpzoo.data.panel import find_shared_dates
from tvpzoo.data.table import row_labels


@dataclass(frozen=True)
class Source:
    """A `table`, of which a model reads the `columns`. `groups` are those that name a panel's units.

    `time` is the factory's argument, and `calendar` what it found. The `aggregated` columns have no
    value in most rows.
    """

    table: pd.DataFrame
    time: Time
    columns: Sequence[str]
    groups: Sequence[str]
    calendar: Calendar
    aggregated: Sequence[str] = ()

    @cached_property
    def timing(self) -> Timing:
        """Where the table has its dates, and how they were read."""
        if not self.groups:
            return find_dates(self.table, self.time, self.columns)
        codes = pd.factorize(read_groups(self.table, self.groups))[0]
        timing = find_shared_dates(self.table, self.time, self.groups, codes)
        are_columns = set(timing.columns) <= set(self.table)
        return timing if are_columns else replace(timing, where="the index", columns=())

    @cached_property
    def dates(self) -> pd.Index:
        """Each row's date as the model has it. In a table without dates, that is the row's label."""
        if self.timing.reading is None:
            return row_labels(self.table.index)[0]
        return pd.Index(self.timing.reading.dates.to_numpy())
