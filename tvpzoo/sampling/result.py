"""Gathers batches of draws into ArviZ's groups, and stamps them."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._compat import Fit, make_fit
from tvpzoo._options import Plain
from tvpzoo._version import __version__
from tvpzoo.models.restore import dims_of
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.chain import Batch, Plan
from tvpzoo.sampling.part import Place
from tvpzoo.state.trend import TREND

FIT_FORMAT = 1
# xarray shows these in a notebook, and on the axes of its plots.
_LONG_NAMES = {
    "beta": "starting value (the effect at each date is beta_t)",
    "theta": "variance of the drift",
    "beta_t": "effect at each date",
    "loading": "starting value (the loading at each date is loading_t)",
}
_READ_THIS = (
    "beta_t is the effect at each date. beta is only where a drifting path starts, or the level that a "
    "reverting one returns to. tz.summary(model, idata) has the first and the last effect."
)


def draw_shape(model: pm.Model, place: Place, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a whole variable, from that of the piece that one part gives."""
    _, name, row, columns = place
    if columns is not None:
        shape = (*shape[:-1], len(model.coords[model.named_vars_to_dims[name][-1]]))
    return shape if row is None else (len(model.coords["series"]), *shape)


class Collector:
    """Writes each batch straight into the arrays that the result will hold.

    In a further round, each new draw takes the place of one that the larger thin has no use for. So a chain
    has its full number of draws at all times, though only `settle` puts them in order.
    """

    def __init__(self, model: pm.Model, plan: Plan, chains: int, parts: int) -> None:
        self.model = model
        self.plan = plan
        self.chains = chains
        self.arrays: dict[tuple[str, str], np.ndarray] = {}
        self.owners: dict[Place, int] = {}  # the part that draws a variable, or one series of it
        self.done = np.zeros((chains, parts), dtype=int)
        self.sweeps = np.zeros((chains, parts, plan.draws), dtype=int)  # of each draw, or 0 if none
        self.vacant = np.arange(plan.draws)  # where this round's draws go, in turn
        self.earlier_thin = plan.thin

    @property
    def kept(self) -> np.ndarray:
        """The number of draws that each part of each chain has."""
        return np.count_nonzero(self.sweeps, axis=2)

    def _target(self, place: Place, chain: int) -> np.ndarray:
        """Return a view of one chain's draws of a variable, or of one series of it."""
        group, name, row, _ = place
        whole = self.arrays[group, name][chain]
        return whole if row is None else whole[:, row]

    def receive(self, batch: Batch) -> None:
        """Store a batch of draws in its place."""
        plan = self.plan
        self.done[batch.chain, batch.part] = batch.done
        if not batch.values:
            return
        numbers = np.arange(batch.done - len(next(iter(batch.values.values()))), batch.done)
        slots = self.vacant[numbers - plan.tune - plan.draws]  # the last draw takes the last
        for place, values in batch.values.items():
            group, name, row, columns = place
            self.owners[group, name, row, None] = batch.part
            if (group, name) not in self.arrays:
                shape = draw_shape(self.model, place, values.shape[1:])
                self.arrays[group, name] = np.zeros((self.chains, plan.draws, *shape), values.dtype)
            target = self._target(place, batch.chain)
            if columns is None or columns == tuple(range(target.shape[-1])):
                target[slots] = values
            else:
                target[np.ix_(slots, *map(range, values.shape[1:-1]), columns)] = values
        self.sweeps[batch.chain, batch.part, slots] = (numbers + 1) * plan.thin

    def thin_out(self, factor: int) -> None:
        """Multiply the plan's thin after a settled round. The earliest draws are the first to give way."""
        self.earlier_thin = self.plan.thin
        thin = factor * self.plan.thin
        sweeps = self.sweeps[0, 0]
        self.vacant = np.flatnonzero((sweeps % thin != 0) | (sweeps <= self.plan.tune * thin))
        self.plan = replace(self.plan, thin=thin)
        self.done //= factor

    def settle(self) -> None:
        """Put the draws of each chain in the order of their sweeps."""
        for chain, part in np.ndindex(self.done.shape):
            sweeps = self.sweeps[chain, part]
            order = np.argsort(sweeps)
            if sweeps.all() and (np.diff(order) < 0).any():
                for place in (place for place, owner in self.owners.items() if owner == part):
                    target = self._target(place, chain)
                    target[:] = target[order]
                sweeps[:] = sweeps[order]

    def least_thin(self) -> int:
        """Return the plan's thin, or that of the round before if this one has been cut short."""
        is_cut_short = self.sweeps.all() and (self.done < self.plan.tune + self.plan.draws).any()
        return self.earlier_thin if is_cut_short else self.plan.thin

    def rectangle(self) -> tuple[np.ndarray, int]:
        """The chains, and their common length, that keep the most draws."""
        lengths = self.kept.min(axis=1)
        length = int(max(lengths, key=lambda n: n * (lengths >= n).sum()))
        return np.flatnonzero(lengths >= length), length

    def fit(self, attrs: Mapping[str, float]) -> Fit:
        """Return the draws so far as a fit, with the model's data and these attributes."""
        return make_fit(self.groups(attrs) | structure_of(self.model).data(self.model))

    def groups(self, attrs: Mapping[str, float]) -> dict[str, xr.Dataset]:
        """Return the groups ``posterior`` and ``sample_stats``, which are views of the draws so far."""
        model = self.model
        chains, length = self.rectangle()
        structure = structure_of(model)
        coords: dict[str, Any] = structure.coordinates(model)
        stamp = _stamp(structure.signature) | structure.attributes
        coords |= {"chain": chains, "draw": np.arange(length)}
        if self.plan.paths == "last":
            coords["time"] = coords["time"][-1:]
        declared = structure.variables
        groups: dict[str, dict[str, Any]] = {
            "posterior": {},
            "sample_stats": {"sweep": (("chain", "draw"), self.sweeps[chains, 0, :length])},
        }
        for (group, name), values in sorted(
            self.arrays.items(), key=lambda item: _rank(item[0][1])
        ):
            dims = dims_of(model, name, values.ndim - 2)
            values = values[:, :length] if len(chains) == self.chains else values[chains, :length]
            meaning = _LONG_NAMES.get(name.rpartition("::")[2]) if name in declared else None
            notes = {"long_name": meaning} if meaning else {}
            groups[group][name] = (("chain", "draw", *dims), values, notes)
        drawn = {}
        for group, variables in groups.items():
            used = {dim for dims, *_ in variables.values() for dim in dims}
            labels = {dim: values for dim, values in coords.items() if dim in used}
            drawn[group] = xr.Dataset(variables, labels, stamp | dict(attrs))
        drawn["posterior"].attrs = {"note": _READ_THIS} | drawn["posterior"].attrs
        return drawn


def _rank(name: str) -> int:
    first = (
        "beta",
        "theta",
        "sigma2",
        "sv_mu",
        "sv_phi",
        "sv_sigma2",
        "delta",
        "gamma",
        "beta_t",
        TREND,
        "h",
    )
    return first.index(name) if name in first else len(first)


def recorded_options(posterior: xr.Dataset) -> dict[str, Any]:
    """Return the model's options as its fit was stamped with them. A fit from pm.sample has none."""
    return json.loads(posterior.attrs.get("tvpzoo_model", "{}"))


def were_reweighted(statistics: xr.Dataset) -> list[bool]:
    """Say for each chain of each part whether an update has reweighted it. Other fits give no answer."""
    names = [name for name in statistics if str(name).endswith("reweighted")]
    return [each for name in names for each in statistics[name].all("draw").values.tolist()]


def _stamp(signature: Plain) -> dict[str, str | float]:
    return {
        "created_at": datetime.datetime.now(datetime.UTC).isoformat(),
        "inference_library": "tvpzoo",
        "inference_library_version": __version__,
        "tvpzoo_format_version": FIT_FORMAT,
        "tvpzoo_model": json.dumps(signature),
    }
