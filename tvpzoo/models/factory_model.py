"""The `pm.Model` of a factory, which stops PyMC from using a fit that has dropped its paths.

After ``paths="last"`` a fit lacks the increments of the paths, and has one date of any volatility. PyMC
draws a variable that a fit lacks from its prior, and repeats a single date over all dates, both without a
word. It gives a model no chance to check a fit. But each of its functions below reads the model's free
variables before it computes anything. So that attribute looks for such a caller, and checks its arguments.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from tvpzoo._checks import listing
from tvpzoo._compat import group
from tvpzoo.models import display

_PREDICTIVE = "sample_posterior_predictive"
_READERS_OF_FITS = {  # each takes the fit first
    inspect.unwrap(function).__code__: function.__name__
    for function in (
        pm.sample_posterior_predictive,
        pm.compute_log_likelihood,
        pm.stats.compute_log_prior,
        pm.compute_deterministics,
    )
}


class Model(display.Model):
    """A `pm.Model` in every other way."""

    @property
    def free_RVs(self) -> list[TensorVariable]:
        """The model's free variables."""
        free = self._free_RVs
        frame = inspect.currentframe()
        while frame is not None and frame.f_code not in _READERS_OF_FITS:
            frame = frame.f_back
        if frame is not None:
            arguments = frame.f_locals
            fit = arguments[frame.f_code.co_varnames[0]]
            _require_paths(self, free, _READERS_OF_FITS[frame.f_code], fit, arguments)
        return free

    @free_RVs.setter
    def free_RVs(self, variables: list[TensorVariable]) -> None:
        self._free_RVs = variables


def _posterior(fit: Any) -> xr.Dataset | None:
    """Return the draws in any of the forms of a fit that have dates."""
    if isinstance(fit, xr.DataTree) and "posterior" not in fit.children:
        return fit.to_dataset()
    return fit if isinstance(fit, xr.Dataset) else group(fit, "posterior")


def _names(given: Any) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _in_use(model: pm.Model, arguments: Mapping[str, Any]) -> list[TensorVariable]:
    """Return what predictive sampling would read from a fit, given the arguments of that call."""
    # PyMC 5 draws all of var_names anew, and PyMC 6 only sample_vars.
    anew = _names(arguments.get("sample_vars", arguments["var_names"]))
    wanted = [model[name] for name in _names(arguments["var_names"]) or anew] or model.observed_RVs
    return [each for each in ancestors(wanted) if each.name in model.named_vars.keys() - anew]


def _require_paths(
    model: pm.Model, free: list[TensorVariable], caller: str, fit: Any, arguments: Mapping[str, Any]
) -> None:
    """Refuse a call that needs a variable at dates that the fit does not have."""
    posterior = _posterior(fit)
    if posterior is None or "tvpzoo_model" not in posterior.attrs:
        return
    kept, T = posterior.sizes.get("time", 0), len(model.coords["time"])
    if kept == T:
        return
    lacking = [
        each.name
        for each in (_in_use(model, arguments) if caller == _PREDICTIVE else free)
        if "time" in model.named_vars_to_dims.get(each.name, ())
        and (each in free or each.name in posterior)
    ]
    if not lacking:
        return
    cause = f"has paths at {kept} dates, so it is not the whole fit of this model"
    if kept <= 1:
        cause = f"has dropped its paths, as with paths={'last' if kept else 'none'!r}"
    raise ValueError(
        f"pm.{caller} needs {listing(map(repr, sorted(lacking)))} at all the model's {T} dates, but "
        f"idata {cause}. Sample with paths='all'. For later dates use tz.forecast, which needs only "
        "the last."
    )
