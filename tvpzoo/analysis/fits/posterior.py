"""Checks that a fit belongs to a model, and gives its draws as plain arrays."""

import copy
import json
from collections.abc import Iterator, Mapping, Sequence, Sized

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo._compat import Fit, group
from tvpzoo._options import Plain
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.result import FIT_FORMAT, observed_data
from tvpzoo.state.panel import EFFECTS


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


def _close(a: xr.DataArray, b: np.ndarray | None) -> bool:
    if b is None or a.shape != np.shape(b):
        return False
    return np.allclose(a.values, b, 1e-9, 0.0, equal_nan=True)


class Posterior(Mapping[str, np.ndarray]):
    """Each variable with chain and draw joined into one first axis. `time` is the dates it kept.

    `model` is the one that was fitted. For a fit of an earlier release, that may be another than
    the caller's: it is the model that the same call gave then.
    """

    def __init__(self, model: pm.Model, idata: Fit) -> None:
        structure = structure_of(model)
        self.posterior = posterior_of(idata)
        problems = self._mismatches(model, idata)
        for former in structure.formers if problems else ():
            is_possible = former.faults or "autoscale" not in self._signature()
            if is_possible and not self._mismatches(former(), idata):
                model = former()
                problems = []
                if former.faults:
                    warn(
                        f"This fit is from an earlier release, which {' and '.join(former.faults)}. "
                        "Its results are given as they were. Sample again to correct them."
                    )
                break
        self.model = model
        self.structure = structure_of(model)
        if problems:
            raise ValueError(
                f"idata belongs to another model: {listing(problems, 2)}. Build the model with the "
                "data and options that it was fitted with."
            )
        self.posterior = in_the_models_order(self.posterior, model)
        self.shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.n = self.shape[0] * self.shape[1]
        self.time: pd.Index = self.structure.design.time[-self.posterior.sizes.get("time", 1) :]

    def _signature(self) -> dict[str, Plain]:
        return json.loads(self.posterior.attrs.get("tvpzoo_model", "{}"))

    def _mismatches(self, model: pm.Model, idata: Fit) -> list[str]:
        posterior = self.posterior
        structure = structure_of(model)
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
        if "group" in posterior.coords:
            groups = list(model.coords.get("group", ()))
            stored = np.ravel(posterior["group"]).tolist()
            if "group" not in posterior.dims or sorted(map(str, stored)) != sorted(
                map(str, groups)
            ):
                return [
                    f"its groups are {listing(map(repr, stored))}, and the model's are "
                    f"{listing(map(repr, groups))} (to see some groups, select them from the result)"
                ]
        if "time" in posterior.coords and "time" not in posterior.dims:
            raise ValueError("idata must keep its time dimension. Select dates from the result.")
        if "time" in posterior.dims:
            dates = pd.Index(posterior["time"].values)
            if len(dates) not in (1, len(structure.design.time)):
                return ["the dates differ"]
            # The first release numbered the rows of some tables whose dates are now read.
            numbered = dates.dtype.kind in "if" and "autoscale" not in self._signature()
            if not numbered and dates.tolist() != structure.design.time[-len(dates) :].tolist():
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
            stored = {
                "autoscale": False,
                "beta_prior": None,
                "group_effects": None,
            } | self._signature()
            return problems + differences(stored, structure.signature, "")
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

    def labelled(self, values: np.ndarray, name: str, **coords: Sized) -> xr.DataArray:
        """An array whose first axis is the joined draws, with the given further dimensions."""
        samples = {dim: self.posterior[dim].values for dim in ("chain", "draw")}
        values = values.reshape(*self.shape, *values.shape[1:])
        return xr.DataArray(values, samples | coords, [*samples, *coords], name)

    def effect(self, columns: Sequence[int] | np.ndarray) -> np.ndarray:
        """What some regressors of a univariate model add to its predictor, as (draw, row)."""
        X = self.structure.X
        rows = self.structure.equations[0].rows
        total = np.zeros((self.n, len(X)))
        paths = self["beta_t"]
        for j in columns:
            is_trend = j == self.structure.single.trend
            total += X[:, j] * rows.by_row(mean_slope(paths[..., j]) if is_trend else paths[..., j])
        return total

    def fitted(self) -> np.ndarray:
        """The predictor of a univariate model, as (draw, row)."""
        rows = self.structure.equations[0].rows
        fitted = self.effect(range(rows.X.shape[1])) + rows.offset
        if self.structure.panel is not None and EFFECTS in self:
            fitted += self[EFFECTS][:, self.structure.panel.group]
        return fitted

    def some(self, most: int) -> "Posterior":
        """About so many draws, evenly spaced in each chain."""
        fewer = copy.copy(self)
        fewer.posterior = self.posterior.isel(draw=slice(None, None, max(self.n // most, 1)))
        fewer.shape = self.shape[0], fewer.posterior.sizes["draw"]
        fewer.n = fewer.shape[0] * fewer.shape[1]
        return fewer


def mean_slope(slope: np.ndarray) -> np.ndarray:
    """What a trend's regressor multiplies, from its slope at every date on the last axis."""
    return slope.cumsum(axis=-1) / np.arange(1, slope.shape[-1] + 1)
