"""Checks that a fit belongs to a model, and gives its draws as plain arrays."""

import json
from collections.abc import Iterator, Mapping, Sized
from functools import cached_property
from typing import Generic, TypeVar, cast

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing
from tvpzoo._compat import Fit, group
from tvpzoo._options import Plain
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.result import FIT_FORMAT
from tvpzoo.storage import old_formats

S = TypeVar("S", bound=Structure)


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
    """Return one variable of a fit, or raise an error that says how to get it."""
    if name not in posterior:
        raise ValueError(
            f"idata has no {name!r}. Sample again with paths='all', or 'last' if the last date is enough."
        )
    return posterior[name]


def paths_of(posterior: xr.Dataset) -> dict[str | None, xr.DataArray]:
    """The coefficients' paths over (time, coef): of each term by its name, or else under None."""
    terms: dict[str | None, xr.DataArray] = {}
    for name, paths in posterior.items():
        if str(name).endswith("::beta_t"):
            dims = dict(zip(paths.dims[-2:], ("time", "coef"), strict=True))
            terms[str(name).removesuffix("::beta_t")] = paths.rename(dims)
    found = terms or {None: variable_of(posterior, "beta_t")}
    return {name: with_selected_dims(paths) for name, paths in found.items()}


def with_selected_dims(values: xr.DataArray) -> xr.DataArray:
    """Give back, with a length of one, each dimension that the user selected by a single label."""
    known = ("chain", "draw", "series", "time", "coef")
    return values.expand_dims([d for d in known if d in values.coords and d not in values.dims])


def differences(stored: Plain, current: Plain, name: str) -> list[str]:
    """Options that the fit does not record were added since, and have their defaults."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return [
            d
            for key in stored
            for d in differences(stored[key], current.get(key), key if key != "class" else name)
        ]
    if json.dumps(stored) == json.dumps(current) or stored == current:  # the text, for NaN
        return []
    short = [
        value.get("class") if isinstance(value, dict) else value for value in (stored, current)
    ]
    return [
        f"{name} differs"
        if isinstance(stored, list) or isinstance(current, list)
        else f"{name} is {short[0]!r} in the fit and {short[1]!r} in the model"
    ]


def in_the_models_order(posterior: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """Put labels that the user has reordered, such as the groups, back. Arrays are read by position."""
    for dim, labels in model.coords.items():
        if labels is not None and dim != "time" and dim in posterior.indexes:
            stored = pd.Index(map(str, posterior[dim].values.tolist()))
            at = stored.get_indexer(list(map(str, labels))) if stored.is_unique else np.full(1, -1)
            if len(at) == len(stored) and at.min(initial=0) >= 0 and (np.diff(at) != 1).any():
                posterior = posterior.isel({dim: at})
    return posterior


def _is_the_same(stored: xr.DataArray, values: np.ndarray | None) -> bool:
    if values is None or stored.shape != np.shape(values):
        return False
    return np.allclose(stored.values, values, 1e-9, 0.0, equal_nan=True)


def _mismatches(model: pm.Model, idata: Fit) -> list[str]:
    """Return the ways in which a fit does not belong to a model."""
    posterior = posterior_of(idata)
    structure = structure_of(model)
    if not {"chain", "draw"} <= set(posterior.dims):
        raise ValueError(
            "idata must keep its chain and draw dimensions. Select with lists, as chain=[0]."
        )
    if problems := structure.mismatches(model, posterior, old_formats.has_true_dates(posterior)):
        return problems
    for name, variables in structure.identifying_data(model).items():
        data = group(idata, name)
        for variable, values in variables.items():
            if data is not None and variable in data and not _is_the_same(data[variable], values):
                problems.append(f"the data for {variable} differ")
    if "tvpzoo_model" in posterior.attrs:
        return problems + differences(old_formats.signature_of(posterior), structure.signature, "")
    # From pm.sample or nutpie, which record every free variable and no options.
    return problems + [f"it lacks {rv.name!r}" for rv in model.free_RVs if rv.name not in posterior]


class Posterior(Mapping[str, np.ndarray], Generic[S]):
    """The one reader of a fit. It gives each variable with chain and draw joined into a first axis.

    `model` is the one that was fitted, and `structure` is its own. For a fit of an earlier release,
    that may be another than the caller's: it is the model that the same call gave then.
    """

    def __init__(self, model: pm.Model, idata: Fit, structure: S) -> None:
        posterior = posterior_of(idata)
        if problems := _mismatches(model, idata):
            former = old_formats.former_model(
                structure, posterior, lambda each: not _mismatches(each, idata)
            )
            if former is None:
                raise ValueError(
                    f"idata belongs to another model: {listing(problems, 2)}. Build the model with the "
                    "data and options that it was fitted with."
                )
            model = former
        self.model = model
        self.structure = cast(S, structure_of(model))
        self.posterior = in_the_models_order(posterior, model)
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self.n = self.shape[0] * self.shape[1]
        self.has_all_dates = self.structure.has_all_dates(posterior)

    def __getitem__(self, name: str) -> np.ndarray:
        values = variable_of(self.posterior, name).transpose("chain", "draw", ...).values
        return values.reshape(self.n, *values.shape[2:])

    def __contains__(self, name: object) -> bool:
        return name in self.posterior

    def __iter__(self) -> Iterator[str]:
        return map(str, self.posterior.data_vars)

    def __len__(self) -> int:
        return len(self.posterior.data_vars)

    @cached_property
    def time(self) -> pd.Index:
        """The dates that the fit has kept."""
        dates = pd.Index(self.structure.coordinates(self.model)["time"])
        return dates[-self.posterior.sizes.get("time", 1) :]

    def require_all_dates(self, purpose: str) -> None:
        """Refuse a fit that dropped its paths."""
        if not self.has_all_dates:
            raise ValueError(
                f"{purpose} needs the paths at every date. Sample again with paths='all'."
            )

    def labelled(self, values: np.ndarray, name: str, /, **coords: Sized) -> xr.DataArray:
        """Return an array whose first axis is the joined draws, with the given further dimensions."""
        samples = {dim: self.posterior[dim].values for dim in ("chain", "draw")}
        values = values.reshape(*self.shape, *values.shape[1:])
        return xr.DataArray(values, samples | coords, [*samples, *coords], name)


def read_fit(model: pm.Model, idata: Fit, operation: str) -> Posterior[Dated]:
    """Read a fit for one of the operations that need a model from `tz.models`."""
    return Posterior(model, idata, dated(model, operation))
