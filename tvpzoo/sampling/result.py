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
    """Writes each batch straight into the arrays that the result will hold."""

    def __init__(self, model: pm.Model, plan: Plan, chains: int, parts: int) -> None:
        self.model = model
        self.plan = plan
        self.chains = chains
        self.arrays: dict[tuple[str, str], np.ndarray] = {}
        self.done = np.zeros((chains, parts), dtype=int)
        self.kept = np.zeros((chains, parts), dtype=int)

    def receive(self, batch: Batch) -> None:
        """Store a batch of draws in its place."""
        start = stop = self.kept[batch.chain, batch.part]
        for place, values in batch.values.items():
            group, name, row, columns = place
            if (group, name) not in self.arrays:
                shape = (
                    self.chains,
                    self.plan.draws,
                    *draw_shape(self.model, place, values.shape[1:]),
                )
                self.arrays[group, name] = np.zeros(shape, dtype=values.dtype)
            stop = start + len(values)
            target = self.arrays[group, name][batch.chain, start:stop]
            target = target if row is None else target[:, row]
            target[..., slice(None) if columns is None else list(columns)] = values
        self.kept[batch.chain, batch.part] = stop
        self.done[batch.chain, batch.part] = batch.done

    def thin_out(self, factor: int) -> None:
        """Multiply the plan's thin after a finished round, and keep those draws that then belong to it."""
        plan = self.plan
        kept = range(factor * (plan.tune + 1) - plan.tune - 1, plan.draws, factor)
        self.kept[:] = 0  # after Ctrl-C in this loop, the variables would be from different sweeps
        for values in self.arrays.values():
            for chain in values:
                chain[: len(kept)] = chain[kept.start :: factor]
        self.plan = replace(plan, thin=factor * plan.thin)
        self.done //= factor
        self.kept[:] = len(kept)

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
        sweeps = (self.plan.tune + 1 + np.arange(length)) * self.plan.thin
        groups: dict[str, dict[str, Any]] = {
            "posterior": {},
            "sample_stats": {"sweep": (("chain", "draw"), np.tile(sweeps, (len(chains), 1)))},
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
