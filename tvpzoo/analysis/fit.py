"""Checks that a fit belongs to a model, and gives its draws as plain arrays."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing
from tvpzoo._compat import Fit, group
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.result import FIT_FORMAT, observed_data


def posterior_of(idata: Fit) -> xr.Dataset:
    """The posterior group of a fit in a format that this version reads."""
    posterior = group(idata, "posterior")
    if not isinstance(posterior, xr.Dataset):
        raise TypeError(
            f"idata must be the result of tz.sample, with a posterior, not {type(idata).__name__}."
        )
    if (version := int(posterior.attrs.get("tvpzoo_format_version", 1))) > FIT_FORMAT:
        raise ValueError(
            f"idata has format version {version}, and this tvpzoo reads up to {FIT_FORMAT}. Upgrade tvpzoo."
        )
    return posterior


def variable_of(posterior: xr.Dataset, name: str) -> xr.DataArray:
    """One variable, or an error that says how to get it."""
    if name not in posterior:
        raise ValueError(
            f"idata has no {name!r}. Sample again with paths='all', or 'last' if the last date is enough."
        )
    return posterior[name]


def _differences(stored: Any, current: Any, name: str) -> list[str]:
    """Options that the fit does not record were added since, and have their defaults."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return [
            d
            for key in stored
            for d in _differences(stored[key], current.get(key), key if key != "class" else name)
        ]
    if stored == current:
        return []
    short = [
        value.get("class") if isinstance(value, dict) else value for value in (stored, current)
    ]
    return [
        f"{name} differs"
        if isinstance(stored, list)
        else f"{name} is {short[0]!r} in the fit and {short[1]!r} in the model"
    ]


def _close(a: xr.DataArray, b: Any) -> bool:
    return a.shape == np.shape(b) and np.allclose(a.values, b, rtol=1e-9, atol=0.0)


class Draws(Mapping[str, np.ndarray]):
    """Each variable with chain and draw joined into one first axis. `time` is the dates it kept."""

    def __init__(self, model: pm.Model, idata: Fit) -> None:
        self.structure, self.posterior = structure_of(model), posterior_of(idata)
        if problems := self._mismatches(model, idata):
            raise ValueError(
                f"idata belongs to another model: {listing(problems, 2)}. Build the model with the "
                "data and options that it was fitted with."
            )
        self.shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.n = self.shape[0] * self.shape[1]
        self.time: pd.Index = self.structure.design.time[-self.posterior.sizes.get("time", 1) :]

    def _mismatches(self, model: pm.Model, idata: Fit) -> list[str]:
        posterior, structure = self.posterior, self.structure
        if not {"chain", "draw"} <= set(posterior.dims):
            raise ValueError(
                "idata must keep its chain and draw dimensions. Select with lists, as chain=[0]."
            )
        for dim in ("coef", "series"):
            stored = posterior[dim].values.tolist() if dim in posterior.dims else []
            if stored != list(model.coords.get(dim, ())):
                return [
                    f"its {dim} is {stored}, and the model's is {list(model.coords.get(dim, ()))}"
                ]
        if "time" in posterior.dims:
            dates = pd.Index(posterior["time"].values)
            if (
                len(dates) not in (1, len(structure.design.time))
                or dates.tolist() != structure.design.time[-len(dates) :].tolist()
            ):
                return ["the dates differ"]
        problems = []
        for name, variable, values in (
            ("observed_data", "y", observed_data(model, structure)["y"].values),
            ("constant_data", "X", structure.X),
            ("constant_data", "offset", structure.equations[0].rows.offset),
            ("constant_data", "trials", structure.equations[0].rows.extras.get("trials")),
        ):
            data = group(idata, name)
            if data is not None and variable in data and not _close(data[variable], values):
                problems.append(f"the data for {variable} differ")
        if "tvpzoo_model" in posterior.attrs:
            return problems + _differences(
                json.loads(posterior.attrs["tvpzoo_model"]), structure.signature, ""
            )
        # From pm.sample or nutpie, which record every free variable and no options.
        return problems + [
            f"it lacks {rv.name!r}" for rv in model.free_RVs if rv.name not in posterior
        ]

    def __getitem__(self, name: str) -> np.ndarray:
        values = variable_of(self.posterior, name).transpose("chain", "draw", ...).values
        return values.reshape(self.n, *values.shape[2:])

    def __contains__(self, name: object) -> bool:
        return name in self.posterior

    def __iter__(self) -> Iterator[str]:
        return map(str, self.posterior.data_vars)

    def __len__(self) -> int:
        return len(self.posterior.data_vars)

    def require_all_dates(self, purpose: str) -> None:
        """Refuse a fit that dropped its paths."""
        if "beta_t" not in self or len(self.time) < len(self.structure.design.time):
            raise ValueError(
                f"{purpose} needs the paths at every date. Sample again with paths='all'."
            )

    def labelled(self, values: np.ndarray, name: str, **coords: Any) -> xr.DataArray:
        """An array whose first axis is the joined draws, with the given further dimensions."""
        samples = {dim: self.posterior[dim].values for dim in ("chain", "draw")}
        values = values.reshape(*self.shape, *values.shape[1:])
        return xr.DataArray(values, samples | coords, [*samples, *coords], name)

    def fitted(self) -> np.ndarray:
        """The predictor of a univariate model, as (draw, time)."""
        rows = self.structure.equations[0].rows
        return np.einsum("ntj,tj->nt", self["beta_t"], rows.X) + rows.offset
