"""Gathers batches of draws into ArviZ's groups, and stamps them."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pymc as pm
import xarray as xr

from tvpzoo._compat import Fit, make_fit
from tvpzoo._version import __version__
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.chain import Batch, Plan
from tvpzoo.sampling.part import Place

FIT_FORMAT = 1


def draw_shape(model: pm.Model, place: Place, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a whole variable, from that of the piece that one part gives."""
    _, name, row, columns = place
    if columns is not None:
        shape = (*shape[:-1], len(model.coords[model.named_vars_to_dims[name][-1]]))
    return shape if row is None else (len(model.coords["series"]), *shape)


def available_memory() -> int:
    """In bytes, within a container's limit if there is one."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return min(psutil.virtual_memory().available, int(text) if text.isdigit() else 2**62)


def observed_data(model: pm.Model, structure: Structure) -> xr.Dataset:
    """y as PyMC would record it."""
    y, dims = structure.design.y, model.named_vars_to_dims["y"]
    values = y.T if y.ndim == 2 else y[~np.isnan(y)]
    coords = coordinates(model, structure)
    return xr.Dataset(
        {"y": (dims, values.astype(model["y"].dtype))}, {dim: coords[dim] for dim in dims}
    )


def constant_data(model: pm.Model, structure: Structure) -> xr.Dataset:
    """The regressors, and what else the outcome is conditional on."""
    variables: dict[str, Any] = {"X": (("time", "coef"), structure.X.copy())}
    if structure.form == "single":
        rows = structure.equations[0].rows
        by_date = {"offset": rows.offset, "complete": structure.design.complete, **rows.extras}
        variables |= {name: ("time", values.astype(float)) for name, values in by_date.items()}
    return xr.Dataset(
        variables, {"time": structure.design.time, "coef": list(model.coords["coef"])}
    )


def coordinates(model: pm.Model, structure: Structure) -> dict[str, Any]:
    """The model's coordinates, with the dates in their own type."""
    coords = {dim: list(values) for dim, values in model.coords.items() if values is not None}
    coords["time"] = structure.design.time
    if "observed_time" in coords:
        coords["observed_time"] = structure.design.time[~np.isnan(structure.design.y)]
    return coords


class Collector:
    """Writes each batch straight into the arrays that the result will hold."""

    def __init__(self, model: pm.Model, plan: Plan, chains: int, parts: int) -> None:
        self.model, self.plan, self.chains = model, plan, chains
        self.arrays: dict[tuple[str, str], np.ndarray] = {}
        self.done = np.zeros((chains, parts), dtype=int)
        self.kept = np.zeros((chains, parts), dtype=int)

    def receive(self, batch: Batch) -> None:
        """Store a batch."""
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
        self.kept[batch.chain, batch.part], self.done[batch.chain, batch.part] = stop, batch.done

    def rectangle(self) -> tuple[np.ndarray, int]:
        """The chains, and their common length, that keep the most draws."""
        lengths = self.kept.min(axis=1)
        length = int(max(lengths, key=lambda n: n * (lengths >= n).sum()))
        return np.flatnonzero(lengths >= length), length

    def fit(self, attrs: Mapping[str, Any]) -> Fit:
        """The result."""
        model, structure = self.model, structure_of(self.model)
        chains, length = self.rectangle()
        coords = coordinates(model, structure) | {"chain": chains, "draw": np.arange(length)}
        if self.plan.paths == "last":
            coords["time"] = coords["time"][-1:]
        sweeps = (self.plan.tune + 1 + np.arange(length)) * self.plan.thin
        groups: dict[str, dict[str, Any]] = {
            "posterior": {},
            "sample_stats": {"sweep": (("chain", "draw"), np.tile(sweeps, (len(chains), 1)))},
        }
        for (group, name), values in sorted(
            self.arrays.items(), key=lambda item: _rank(item[0][1])
        ):
            known = model.named_vars_to_dims.get(name, ()) if group == "posterior" else ()
            dims = [
                (known[i] if i < len(known) else None) or f"{name}_dim_{i}"
                for i in range(values.ndim - 2)
            ]
            values = values[:, :length] if len(chains) == self.chains else values[chains, :length]
            groups[group][name] = (("chain", "draw", *dims), values)
        datasets = {"observed_data": observed_data(model, structure)}
        datasets["constant_data"] = constant_data(model, structure)
        for group, variables in groups.items():
            used = {dim for dims, _ in variables.values() for dim in dims}
            datasets[group] = xr.Dataset(variables, {d: v for d, v in coords.items() if d in used})
        for name in ("posterior", "sample_stats"):
            datasets[name].attrs = _stamp(structure) | dict(attrs)
        return make_fit(
            {name: datasets[name] for name in (*groups, "observed_data", "constant_data")}
        )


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
        "h",
    )
    return first.index(name) if name in first else len(first)


def _stamp(structure: Structure) -> dict[str, Any]:
    attrs = {
        "created_at": datetime.datetime.now(datetime.UTC).isoformat(),
        "inference_library": "tvpzoo",
        "inference_library_version": __version__,
        "tvpzoo_format_version": FIT_FORMAT,
        "tvpzoo_model": json.dumps(structure.signature),
    }
    if structure.form == "single":
        attrs["response"] = structure.design.formula.response_name
    return attrs if structure.event is None else attrs | {"event": structure.event}
