"""The keys under which a study's origins are cached: hashes of all that decides each one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvpzoo.sampling.part import Part
from tvpzoo.state.scales import Scales
from tvpzoo.storage.cache import digest
from tvpzoo.storage.fingerprint import data_up_to

# Origins per task, and per file. They are counted from the model's first date, so that the scores
# depend neither on how many workers there are, nor on rows that arrive later.
BLOCK = 20


@dataclass(frozen=True)
class Keys:
    """The keys of one part of a model. `description` has the model's options and the study's.

    `regressors` and `scales` have what differs by origin, as a `Segment` has.
    """

    description: Mapping[str, Any]
    part: Part
    regressors: Mapping[int, np.ndarray]
    scales: Mapping[int, Sequence[Scales]]

    def of_origin(self, row: int, **more: int) -> str:
        """Return the key of an origin's score and draws, which hashes the data up to its row."""
        arrays = data_up_to(self.part, row)
        arrays += [values[: len(arrays[0])] for values in self.part.rows[0].layout]
        for each in self.scales.get(row, ()):
            arrays.append(np.log(np.r_[each.beta, each.drift, each.noise]).round(6))
        if row in self.regressors:  # the model's own X has transforms fitted to later rows
            arrays[2] = self.regressors[row]
        return digest({**self.description, **more}, arrays)

    def of_file(self, row: int) -> str:
        """Return the name of the file that has an origin's score."""
        start = row // BLOCK * BLOCK
        return digest({**self.description, "block": start}, data_up_to(self.part, start)[:2])
