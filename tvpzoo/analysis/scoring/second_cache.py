"""The origins that were cached in format 2, where no other model can have written them.

Its keys had the numbers in X, but not what the columns meant. So trend() shared a key with a column
that counts the dates, and season() with its waves written out. Under ``autoscale`` the scales in
the key told those apart.
"""

from collections.abc import Iterable

import numpy as np

from tvpzoo.sequential.particles import Snapshot
from tvpzoo.sequential.segment import Origin
from tvpzoo.storage.cache import Cache
from tvpzoo.storage.keys import Keys

_FORMAT = 2


def _may_have_collided(keys: Keys, row: int) -> bool:
    """Say whether some columns up to a row are, or look like, those of a trend or a season."""
    structure = keys.structure
    if structure.form != "single" or structure.scaling is not None:
        return False
    if structure.single.formula.structural:
        return True
    (rows,) = keys.part.rows
    X = keys.regressors.get(row, rows.X[: rows.end(row)])
    counter = 1.0 + (rows.date[: len(X)] if len(rows.date) else np.arange(len(X)))
    used = X.any(axis=1)  # an incomplete row is zero
    X = X[used]
    is_trend = (counter[used, None] == X).all(axis=0)
    is_wave = np.isclose(X[:, 1:] ** 2 + X[:, :-1] ** 2, 1.0).all(axis=0)
    is_wave &= (X[:, 1:] < 0.0).any(axis=0) | (X[:, :-1] < 0.0).any(axis=0)
    return bool(is_trend.any() or is_wave.any())


def _has_our_names(snapshot: Snapshot, keys: Keys) -> bool:
    """Say whether stored draws are of series with the model's names, in the model's order."""
    ours = [equation.coefficients.scope for equation, _ in keys.part.own]
    noises = [name for _, name, _, _ in snapshot.values if name.endswith(("::sigma2", "::h"))]
    return [name.rpartition("::")[0] + "::" for name in noises] in (ours, [])


def origins_from_then(
    cache: Cache, keys: Keys, rows: Iterable[int], with_draws: bool
) -> dict[int, Origin]:
    """Return those that are safe to use, by row. `keys` has the description of that format."""
    found = {}
    for row in rows:
        origin = cache.read_origin(keys.of_file(row), keys.of_origin(row), with_draws, _FORMAT)
        if origin is None or _may_have_collided(keys, row):
            continue
        if origin.snapshot is None or _has_our_names(origin.snapshot, keys):
            found[row] = origin
    return found
