"""Judges whether chains have converged. See "When sampling stops" in docs/samplers.md.

The diagnostics are ArviZ's, and the limits the customary ones: a rank-normalised R-hat under 1.01, and
a bulk and a tail ESS over 400. Few draws cannot show that, even if they are independent.
For those, each limit gives way to what independent draws would still meet.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import chdtri

from tvpzoo.kernels.compiler import Floats

COEFFICIENTS = ("beta", "theta", "beta_t", "loading", "loading_theta")
PARAMETERS = (
    "sigma2",
    "sv_mu",
    "sv_phi",
    "sv_sigma2",
    "nu",
    "alpha",
    "group_sd",
    "group_slope",
    "common_share",
    "persistence",
)
LEAST_DRAWS = 20  # in a chain, for it to be judged at all
_MOST_ENTRIES = 50
_TAILS = ((0.05, 0.95), (0.11, 0.89))  # the quantiles of the tail ESS in ArviZ 0.23, and in ArviZ 1
_FALSE_ALARMS = 0.02  # the chance that independent draws miss a limit


class Limits(NamedTuple):
    """The largest R-hat and the least ESS that will do."""

    r_hat: float
    ess: float

    def within_reach(self, chains: int, draws: int, columns: int) -> "Limits":
        """Return these limits, or looser ones where independent draws of so many variables would miss them.

        R-hat compares the 2 m halves of m chains of n draws. For independent draws, 1 + (R^2 - 1) n / 2
        is a chi-squared over its 2 m - 1 degrees of freedom, and each variable gets two such tests. The
        bound on the ESS was fitted to simulated independent draws, and a test holds it to those.
        """
        chance = _FALSE_ALARMS / (2 * columns)
        spread = float(chdtri(2 * chains - 1, chance)) / (2 * chains - 1)
        r_hat = math.sqrt(1.0 + 2.0 * (spread - 1.0) / draws)
        total = chains * draws
        noise = min(2.2 + 1300.0 / total, 7.0)
        ess = total / (1.0 - noise * math.log(chance) / math.sqrt(total))
        return Limits(max(self.r_hat, r_hat), min(self.ess, ess))


CONVERGED = Limits(1.01, 400.0)


class Verdict(NamedTuple):
    """The R-hat of some variables, the lesser of each one's bulk and tail ESS, and the limits for both."""

    names: Sequence[str]
    r_hat: Floats
    ess: Floats
    limits: Limits

    @property
    def poor(self) -> list[int]:
        """The variables that miss a limit, with the least ESS first."""
        misses = (self.r_hat >= self.limits.r_hat) | (self.ess <= self.limits.ess)
        return [int(j) for j in np.argsort(self.ess) if misses[j]]

    def __str__(self) -> str:
        return (
            f"R-hat {self.r_hat.max(initial=1.0):.3f} of {self.limits.r_hat:.3f}, "
            f"ESS {self.ess.min(initial=np.inf):.0f} of {self.limits.ess:.0f}"
        )


def statistic(
    function: Callable[..., xr.Dataset], draws: np.ndarray, **options: str | tuple[float, float]
) -> np.ndarray:
    """Return one of ArviZ's diagnostics for each column of (chain, draw, column)."""
    with np.errstate(all="ignore"):
        return function(xr.Dataset({"x": (("chain", "draw", "column"), draws)}), **options)[
            "x"
        ].values


def can_be_judged(draws: np.ndarray) -> np.ndarray:
    """Say which columns of (chain, draw, column) vary, and are not zero in nearly every draw.

    A coefficient that is nearly always excluded has too few other draws.
    """
    return (draws != draws[:1, :1]).any(axis=(0, 1)) & ((draws != 0).mean(axis=(0, 1)) > 0.05)


def judge(names: Sequence[str], draws: np.ndarray, limits: Limits, tails: bool = True) -> Verdict:
    """Judge the columns of (chain, draw, column), or without `tails` only their centres.

    One chain has no R-hat. Its ESS compares its two halves.
    """
    chains, length, columns = draws.shape
    r_hat = np.ones(columns)
    if length < LEAST_DRAWS or not columns:
        return Verdict((), r_hat[:0], r_hat[:0], limits)
    ess = statistic(az.ess, draws)
    for quantiles in _TAILS if tails else ():
        ess = np.fmin(ess, statistic(az.ess, draws, method="tail", prob=quantiles))
    if chains > 1:
        r_hat = np.fmax(statistic(az.rhat, draws, method="rank" if tails else "z_scale"), 0.0)
    return Verdict(names, r_hat, ess, limits.within_reach(chains, length, columns))


def own_variables(posterior: xr.Dataset, terms: Sequence[str]) -> list[str]:
    """Return the names of a user's small variables beside these terms. A factory's model has none."""
    scopes = tuple(f"{term}::" for term in terms)
    return [
        str(name)
        for name, values in (posterior.items() if terms else ())
        if name not in terms
        and not str(name).startswith(scopes)
        and values[0, 0].size <= _MOST_ENTRIES
    ]


def as_columns(values: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """Return a variable's labels, and its draws as (chain, draw, column)."""
    coordinates = [values[dim].values for dim in values.dims[2:]]
    labels = [
        ", ".join(str(each[i]) for each, i in zip(coordinates, index, strict=True))
        for index in np.ndindex(values.shape[2:])
    ]
    return labels, values.values.reshape(*values.shape[:2], -1)


def reported(posterior: xr.Dataset, terms: Sequence[str] = ()) -> tuple[list[str], np.ndarray]:
    """Return the names and the draws, (chain, draw, column), of what users read in a fit.

    That is every coefficient and parameter, and each path at its last date. To judge every state would
    take longer than the sampling. `terms` names those of a user's model, whose own small variables count too.
    """
    scopes = [f"{term}::" for term in terms] or [""]
    variables = [scope + name for scope in scopes for name in (*COEFFICIENTS, *PARAMETERS)]
    names = []
    columns = [np.empty((posterior.sizes["chain"], posterior.sizes["draw"], 0))]
    for name in variables + own_variables(posterior, terms):
        if name in posterior:
            values = posterior[name]
            values = values.isel({dim: -1 for dim in values.dims if str(dim).endswith("time")})
            labels, draws = as_columns(values)
            kept = np.flatnonzero(can_be_judged(draws))
            names += [f"{name}[{labels[j]}]" if labels[j] else name for j in kept]
            columns.append(draws[..., kept])
    return names, np.concatenate(columns, axis=-1)


def least_ess(posterior: xr.Dataset) -> float:
    """Return the least bulk ESS among the `reported` variables of a factory's model."""
    names, draws = reported(posterior)
    return float(statistic(az.ess, draws).min()) if names else np.inf
