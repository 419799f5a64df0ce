"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import copy
import inspect
import math
import traceback
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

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


class Subject(Protocol):
    """What a total is the score of. `analysis.fits.totals.Scored` is the one kind."""

    @property
    def name(self) -> str:
        """The outcome."""

    @property
    def horizon(self) -> int | None:
        """How far ahead each date was forecast, or None if one date was left out."""

    def review(self, results: Mapping[Hashable, tuple[Any, float, float]]) -> str | None:
        """Raise a ValueError if these totals cannot be compared, and return any warning."""


class _NotComparable(ValueError):
    """ArviZ 0.23 raises an error's class again with a text of its own. This keeps the first text."""

    def __str__(self) -> str:
        return str(self.__cause__) if self.__cause__ else super().__str__()


def _review_for_compare(result: az.ELPDData) -> None:
    """If `az.compare` is the caller, let the first of our results review all those that it was given.

    Neither generation asks a result what it is the score of, or how precise it is. But both begin by
    copying each, so the copy calls this, and finds the others in the argument ``compare_dict``.
    """
    for level, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe()), start=2):
        is_arviz = frame.f_globals.get("__name__", "").startswith("arviz")
        if is_arviz and frame.f_code.co_name == "compare":
            given = frame.f_locals.get("compare_dict", {})
            ours = {name: each for name, each in given.items() if hasattr(each, "scored")}
            if ours and id(next(iter(ours.values()))) == id(result):
                totals = {name: (each.scored, each.elpd, each.mcse) for name, each in ours.items()}
                try:
                    warning = result.scored.review(totals)
                except ValueError as error:
                    raise _NotComparable(str(error)) from None
                if warning is not None:
                    warnings.warn(warning, UserWarning, stacklevel=level)
            return


def _describe(result: az.ELPDData) -> str:
    """Return a result as text. ArviZ's own would say that the model was fitted at every origin."""
    n = result.n_data_points
    dates = f"{n} date{'s' * (n != 1)}"
    scored = getattr(result, "scored", None)  # a result that an earlier release pickled has none
    if scored is None:
        label, lines = "lpds", [f"Predictive scores at {dates}."]
    elif scored.horizon is None:
        label = "elpd_loo"
        lines = [
            f"Scores of {scored.name} at {dates}, each left out with the paths integrated out."
        ]
    else:
        label = "lpds"
        steps = f"{scored.horizon} step{'s' * (scored.horizon > 1)}"
        lines = [f"Predictive scores of {scored.name} at {dates}, each {steps} ahead."]
    lines += ["", f"{'':8} {'Estimate':>9} {'SE':>8} {'MCSE':>8}"]
    lines += [f"{label:8} {result.elpd:9.2f} {result.se:8.2f} {result.mcse:8.2f}"]
    if label == "elpd_loo":
        bad = int((result.pareto_k > result.good_k).sum())
        lines += [f"{'p_loo':8} {result.p:9.2f}", ""]
        lines += [f"Pareto k is above {result.good_k:.2f} at {bad} of {dates}."]
    lines += ["", "SE is the sampling error over dates, and MCSE the Monte Carlo error."]
    if result.warning:
        lines += ["Some scores rest on a few draws, and got a warning."]
    return "\n".join(lines)


if ARVIZ_1:

    class _Reviewed:
        """Gives one of ArviZ's dataclasses our text, and the review in `az.compare`."""

        __str__ = __repr__ = _describe

        def __deepcopy__(self, memo: dict[int, Any]) -> "_Reviewed":
            _review_for_compare(self)
            other = copy.copy(self)
            vars(other).update(copy.deepcopy(vars(self), memo))
            return other

    class _Forecasts(_Reviewed, az.ELPDDataLFO):
        """Scores of forecasts."""

    class _LeftOut(_Reviewed, az.ELPDDataLOO):
        """Scores of dates that were left out one at a time."""

else:

    class _ScoreSeries(az.ELPDData):
        """az.compare takes only "loo" and "waic" here, so all scores sit under loo's labels."""

        __str__ = __repr__ = _describe

        def copy(self, deep: bool = True) -> "_ScoreSeries":
            """Return a copy of this class, where ArviZ's would be of its own."""
            return _as_series({k: copy.deepcopy(v) if deep else v for k, v in self.items()})

        def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "_ScoreSeries":
            _review_for_compare(self)
            return self.copy()

    def _as_series(fields: Mapping[str, Any]) -> _ScoreSeries:
        values = np.empty(len(fields), dtype=object)
        for i, value in enumerate(fields.values()):
            values[i] = value
        return _ScoreSeries(pd.Series(values, index=list(fields)))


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


def _elpd(scores: xr.DataArray, shared: dict[str, Any], own: dict[str, Any]) -> az.ELPDData:
    """Return either generation's object. `own` has the fields that ArviZ 1's class does not."""
    total = float(scores.sum())
    fields = {
        "elpd": total,
        "elpd_i": scores,
        "n_data_points": scores.size,
        "scale": "log",
    } | shared
    if not ARVIZ_1:
        labels = {"elpd_loo": total, "se": fields["se"], "p_loo": fields["p"]}
        labels |= {name: fields[name] for name in ("n_samples", "n_data_points", "warning")}
        return _as_series(labels | {"loo_i": scores} | fields | own)
    result: az.ELPDData = (_LeftOut if own["scored"].horizon is None else _Forecasts)(**fields)
    vars(result).update(own)
    return result


def make_elpd(
    scores: xr.DataArray,
    /,
    *,
    scored: Subject,
    se: float,
    mcse: float,
    draws: int,
    first: int,
    refits: np.ndarray,
    warning: bool,
    **extra: Any,
) -> az.ELPDData:
    """Return ArviZ's ELPD object for the scores of forecasts, by date, with extra attributes."""
    shared = {"se": se, "p": 0.0, "n_samples": draws, "warning": warning, "refits": refits}
    if ARVIZ_1:
        shared |= {"good_k": None, "forecast_horizon": scored.horizon, "n_refits": len(refits)}
        shared |= {"min_observations": _FirstRow(first, scores)}
    return _elpd(scores, shared, {"scored": scored, "mcse": mcse, **extra})


def make_loo(
    scores: xr.DataArray,
    /,
    *,
    scored: Subject,
    pareto_k: xr.DataArray,
    p: float,
    mcse: float,
    draws: int,
    **extra: Any,
) -> az.ELPDData:
    """Return ArviZ's ELPD object for leave-one-out scores, by date, with extra attributes.

    `p` is the effective number of parameters, and `mcse` the Monte Carlo error of the total. The
    result's ``good_k`` is the largest Pareto k that so many draws can bear (Vehtari et al. 2024), and
    its ``warning`` says whether any date has more.
    """
    good_k = min(1.0 - 1.0 / math.log10(max(draws, 11)), 0.7)
    se = math.sqrt(scores.size * float(scores.var()))
    shared: dict[str, Any] = {"se": se, "p": p, "n_samples": draws}
    shared |= {"warning": bool((pareto_k > good_k).any()), "good_k": good_k, "pareto_k": pareto_k}
    return _elpd(scores, shared, {"scored": scored, "mcse": mcse, **extra})


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of importance weights' tail. Above 0.7, a weighted mean cannot be trusted."""
    return pareto_smoothed(log_weights)[1]


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return importance weights with a smoothed tail, as logs and up to a constant, and its shape k."""
    if np.ptp(log_weights) < 1.0:  # bounded, and too even for a tail to be fitted
        return log_weights, 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if ARVIZ_1:
                smoothed, k = xr.DataArray(-log_weights, dims="draw").azstats.psislw(dim="draw")
            else:
                smoothed, k = az.psislw(log_weights.copy())
        except ValueError:  # too few different draws in the tail
            return log_weights, math.inf
    return np.asarray(smoothed), float(k)
