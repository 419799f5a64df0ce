"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import arviz as az
import cftime
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.step_methods import BlockedStep, CompoundStep
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from tvpzoo._types import Seed

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1

if TYPE_CHECKING:
    Fit: TypeAlias = xr.DataTree | az.InferenceData
else:
    Fit = xr.DataTree if ARVIZ_1 else az.InferenceData


class ChainHook:
    """Routes either generation's start-of-chain call to `begin_chain`."""

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        raise NotImplementedError

    def expect_tuning(self, sweeps: int | None) -> None:
        """Learn that a sampler runs the chain, and for how long it tunes if it says."""
        raise NotImplementedError

    def set_rng(self, rng: Seed) -> None:
        """Start a chain, as PyMC 5 asks it."""
        self.begin_chain(np.random.default_rng(rng))
        self.expect_tuning(None)

    def setup_chain(self, rng: Seed, tune: int, draws: int) -> None:
        """Start a chain, as PyMC 6 asks it."""
        self.begin_chain(np.random.default_rng(rng))
        self.expect_tuning(tune)


def start_chain(
    step: BlockedStep | CompoundStep, rng: np.random.Generator, tune: int, draws: int
) -> None:
    """Prepare any PyMC step for a new chain, as pm.sample does."""
    if hasattr(CompoundStep, "setup_chain"):
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)
    if hasattr(step, "reset_tuning"):
        step.reset_tuning()


def flatten_steps(step: BlockedStep | CompoundStep) -> list[BlockedStep]:
    """The single steps within a compound one, in the order in which they run."""
    if not isinstance(step, CompoundStep):
        return [step]
    return [each for method in step.methods for each in flatten_steps(method)]


def observed_variables(model: pm.Model) -> list[TensorVariable]:
    """Each once. PyMC 5's posterior predictive sampling adds them to the model's list again."""
    return list(dict.fromkeys(model.observed_RVs))


def substitute(
    outputs: Sequence[TensorVariable], new: Mapping[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    """The outputs with some of their ancestors replaced, by values that contain none of those.

    PyMC 5's PyTensor fails on an ancestor that is reached only through another of them.
    """
    reached = {old: new[old] for old in ancestors(outputs, blockers=new) if old in new}
    return list(graph_replace(list(outputs), reached)) if reached else list(outputs)


def make_fit(groups: Mapping[str, xr.Dataset]) -> Fit:
    """ArviZ's container for these groups."""
    return xr.DataTree.from_dict(dict(groups)) if ARVIZ_1 else az.InferenceData(**groups)


def group(fit: Fit, name: str) -> xr.Dataset | None:
    """Return one group of either container."""
    if isinstance(fit, xr.DataTree):
        found = fit[name].to_dataset() if name in fit.children else None
    else:
        found = getattr(fit, name, None)
    return with_plain_dates(found) if isinstance(found, xr.Dataset) else found


def groups_of(fit: Fit) -> dict[str, xr.Dataset]:
    """Return every group of either container."""
    if isinstance(fit, xr.DataTree):
        return {name: node.to_dataset() for name, node in fit.children.items()}
    return {name: fit[name] for name in fit.groups()}


def with_plain_dates(data: xr.Dataset) -> xr.Dataset:
    """xarray reads dates before 1678 or after 2262 from a file as cftime's objects. Undo that."""
    for name in ("time", "observed_time"):
        dates = data.coords.get(name)
        if dates is not None and dates.size and isinstance(dates.values.flat[0], cftime.datetime):
            plain = np.array([each.isoformat() for each in dates.values.flat], "datetime64[us]")
            data = data.assign_coords({name: (dates.dims, plain.reshape(dates.shape))})
    return data


def set_group(fit: Fit, name: str, dataset: xr.Dataset) -> None:
    """Add or replace a group."""
    if isinstance(fit, xr.DataTree):
        fit[name] = dataset
    elif name in fit.groups():
        setattr(fit, name, dataset)
    else:
        fit.add_groups({name: dataset})


if not ARVIZ_1:

    class _ScoreSeries(az.ELPDData):
        """az.compare takes only "loo" and "waic" here, so the scores sit under loo's labels."""

        def __str__(self) -> str:
            return (
                f"Predictive scores at {self.n_data_points} dates.\n\n"
                f"     Estimate       SE\nlpds {self.elpd:8.2f} {self.se:8.2f}"
            )

        __repr__ = __str__


class _FirstRow(int):
    """The number of rows before the first origin, for ArviZ's ``min_observations``.

    az.compare refuses scores that differ in it, to make sure that they are of the same dates. But
    models with other lags have other numbers of rows before the same date. So two of these are
    equal if their scores are of the same dates.
    """

    dates: tuple[str, ...] = ()

    def __new__(cls, rows: int, scores: xr.DataArray | None = None) -> "_FirstRow":
        self = super().__new__(cls, rows)
        self.dates = () if scores is None else tuple(map(str, scores.indexes["time"]))
        return self

    def __eq__(self, other: object) -> bool:
        return self.dates == other.dates if isinstance(other, _FirstRow) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.dates)

    def __str__(self) -> str:
        return str(int(self))

    def __repr__(self) -> str:
        return f"{int(self)} rows before the scores of {self.dates[0]} to {self.dates[-1]}"


def make_elpd(
    scores: xr.DataArray,
    /,
    se: float,
    draws: int,
    first: int,
    warning: bool,
    horizon: int,
    **extra: Any,
) -> az.ELPDData:
    """ArviZ's ELPD object for scores out of sample, with extra attributes."""
    n = scores.size
    total = float(scores.sum())
    if not ARVIZ_1:
        fields: dict[str, Any] = {"elpd_loo": total, "se": se, "p_loo": 0.0}
        fields |= {"n_samples": draws, "n_data_points": n}
        fields |= {"warning": warning, "loo_i": scores, "scale": "log"}
        fields |= {"elpd": total, "elpd_i": scores, **extra}
        values = np.empty(len(fields), dtype=object)
        for i, value in enumerate(fields.values()):
            values[i] = value
        return _ScoreSeries(pd.Series(values, index=list(fields)))
    result = az.ELPDDataLFO(
        elpd=total, se=se, p=0.0, n_samples=draws, n_data_points=n, scale="log", warning=warning,
        good_k=None, elpd_i=scores, forecast_horizon=horizon, min_observations=_FirstRow(first, scores),
        refits=extra["refits"], n_refits=len(extra["refits"]),
    )  # fmt: skip
    vars(result).update(extra)
    return result


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of importance weights' tail. Above 0.7, a weighted mean cannot be trusted."""
    if np.ptp(log_weights) < 1.0:  # bounded, and too even for a tail to be fitted
        return 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not ARVIZ_1:
            return float(az.psislw(log_weights.copy())[1])
        try:
            return float(xr.DataArray(-log_weights, dims="draw").azstats.psislw(dim="draw")[1])
        except ValueError:  # too few different draws in the tail
            return math.inf
