"""`tz.bands`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import nearest, number
from tvpzoo._compat import Fit
from tvpzoo.analysis.fits.posterior import paths_of, posterior_of

_SAMPLES = ("chain", "draw")


def bands(
    draws: xr.DataArray | xr.Dataset | Fit,
    *,
    var_name: str | None = None,
    probs: float | Sequence[float] = (0.5, 0.95),
) -> pd.DataFrame:
    """The median and pointwise bands of any draws, as a tidy table.

    Parameters
    ----------
    draws : DataArray, Dataset or fit
        Paths, components, a forecast, impulse responses: anything with a ``draw`` dimension.
    var_name : str, optional
        Which variable of a Dataset or a fit. By default a fit's paths ``beta_t``, an event's ``effect``,
        and a forecast's ``y``, or its ``probability`` if the outcome is binary.
    probs : float or sequence of float
        The probability in each band. The bands have equal tails.

    Returns
    -------
    pandas.DataFrame
        One row for each point that has draws. The columns are the dimensions, ``median``, and for each
        band such as ``lower_95`` and ``upper_95``. The paths of several terms also have ``term``.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> idata = tz.sample(model)
    >>> tz.bands(idata).to_csv("paths.csv", index=False)
    >>> table = tz.bands(tz.forecast(model, idata, 8), probs=0.9)
    """
    tables = {term: _table(values, probs) for term, values in _variables(draws, var_name).items()}
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["term"]).reset_index("term").reset_index(drop=True)


def _table(values: xr.DataArray, probs: float | Sequence[float]) -> pd.DataFrame:
    if "draw" not in values.dims:
        raise ValueError(
            f"draws has the dimensions {values.dims}, and no 'draw'. Pass the draws themselves, "
            "not a summary of them."
        )
    levels = {"median": 0.5}
    for each in np.ravel(np.array(probs, dtype=object)):
        mass = number("probs", each, 0.0, 1.0)
        levels[f"lower_{100 * mass:g}"] = 0.5 - 0.5 * mass
        levels[f"upper_{100 * mass:g}"] = 0.5 + 0.5 * mass
    samples = [dim for dim in _SAMPLES if dim in values.dims]
    dims = [dim for dim in values.dims if dim not in samples]
    flat = values.transpose(*samples, *dims).values
    flat = flat.reshape(int(np.prod(flat.shape[: len(samples)])), -1)
    is_blank = np.isnan(flat).all(axis=0)
    if is_blank.all():
        raise ValueError(
            "draws has no values. If it is a forecast's aggregate, raise the horizon to a period's end."
        )
    if np.isnan(flat[:, ~is_blank]).any():
        raise ValueError("draws has missing values. Drop them first, as with .dropna().")
    quantiles = np.hstack(
        [
            np.quantile(flat[:, start : start + 1000].astype(float), list(levels.values()), axis=0)
            for start in range(0, flat.shape[1], 1000)
        ]
    )
    table = pd.DataFrame(dict(zip(levels, quantiles, strict=True)))
    if dims:
        table.index = pd.MultiIndex.from_product(
            [values.get_index(dim) for dim in dims], names=dims
        )
    return table[~is_blank].reset_index(drop=not dims)


def _variables(
    draws: xr.DataArray | xr.Dataset | Fit, name: str | None
) -> dict[str | None, xr.DataArray]:
    """Return the variables to summarise: one under None, or the paths of each term."""
    if isinstance(draws, xr.DataArray):
        if name not in (None, draws.name):
            raise ValueError("var_name is for a Dataset or a fit, and draws is one variable.")
        return {None: draws}
    if isinstance(draws, xr.DataTree) and draws.data_vars:  # one group of a fit
        draws = draws.to_dataset()
    if not isinstance(draws, xr.Dataset):
        if not isinstance(draws, xr.DataTree) and not hasattr(draws, "posterior"):
            raise TypeError(
                f"draws must be a DataArray, a Dataset or a fit, not {type(draws).__name__}."
            )
        draws = posterior_of(draws)
    if name is not None:
        if name not in draws:
            raise ValueError(f"draws has no variable {name!r}. {nearest(name, draws.data_vars)}")
        return {None: draws[name]}
    if any(str(each).endswith("theta") for each in draws.data_vars) and len(draws.data_vars) > 1:
        return paths_of(draws)
    for own in {"contribution", "effect"} & set(draws.data_vars):
        return {None: draws[own]}
    if "probability" in draws and draws["y"].max() <= 1:
        return {None: draws["probability"]}
    if "y" in draws or len(draws.data_vars) == 1:
        return {None: draws["y" if "y" in draws else next(iter(draws.data_vars))]}
    raise ValueError(f"Say which variable with var_name=. {nearest('', draws.data_vars)}")
