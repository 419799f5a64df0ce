"""`tz.simulate`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from tvpzoo._checks import count, nearest, seed_entropy
from tvpzoo.analysis.recursion import roll_single, roll_system
from tvpzoo.analysis.system import stack_rows
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.future import Feedback
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.models.system import STACKED_NOISE
from tvpzoo.models.univariate import regression
from tvpzoo.priors.fractional import NO_PRIOR_DRAWS
from tvpzoo.sampling.result import coordinates

_COEFFICIENTS = ("beta", "theta", "loading", "loading_theta")


class Simulation(NamedTuple):
    """A simulated table, and the values of the model's variables that produced it."""

    data: pd.DataFrame
    truth: xr.Dataset


def simulate(
    model: pm.Model | None = None,
    *,
    T: int | None = None,
    family: Any = None,
    sv: Any = None,
    random_seed: Any = None,
    **fixed: Any,
) -> Simulation:
    """Simulate a data set from a model, with lags of the outcome fed back.

    Parameters
    ----------
    model : pymc.Model, optional
        Its regressors and its first lags are kept, and its outcome is replaced. Without one, the
        regressors are an intercept and standard normal ``x1``, ``x2``, ..., as many as ``beta``
        has entries, and the defaults are the paper's example: ``beta=(1, -0.5, 0)``,
        ``theta=(0.02, 0, 0)``, ``sigma2=1``.
    T, family, sv : optional
        Only without a model: the number of dates (200), the family, and whether there is SV
        (with ``sv_mu=0``, ``sv_phi=0.95``, ``sv_sigma2=0.04`` by default).
    random_seed : int or numpy.random.Generator, optional
        The seed.
    **fixed
        Values for the model's variables, such as ``beta``, ``theta``, ``sigma2`` or ``sv_phi``.
        The rest are drawn from their priors.

    Returns
    -------
    data : pandas.DataFrame
        Ready to fit.
    truth : xarray.Dataset
        ``beta``, ``theta``, ``beta_t`` and the likelihood's parameters.
    """
    rng = np.random.default_rng(seed_entropy(random_seed))
    if model is None:
        model, fixed = _example(count("T", 200 if T is None else T, 2), family, sv, fixed, rng)
    elif (T, family, sv) != (None, None, None):
        raise ValueError("T, family and sv are taken from the model. Leave them out, or the model.")
    structure = structure_of(model)
    draws = _draw_variables(model, structure, fixed, rng)
    _add_paths(model, structure, draws)
    data = (_single if structure.form == "single" else _system)(structure, draws, rng)
    shown = [*_COEFFICIENTS, "beta_t", "loading_t", *STACKED_NOISE, "nu", "alpha", *fixed]
    dims = model.named_vars_to_dims
    truth = xr.Dataset(
        {name: (dims.get(name, ()), draws[name][0]) for name in shown if name in draws}
    )
    coords = coordinates(model, structure)
    return Simulation(data, truth.assign_coords({d: coords[d] for d in map(str, truth.dims)}))


def _example(
    T: int, family: Any, sv: Any, fixed: dict[str, Any], rng: np.random.Generator
) -> tuple[pm.Model, dict[str, Any]]:
    defaults: dict[str, Any] = {"beta": (1.0, -0.5, 0.0), "theta": (0.02, 0.0, 0.0)}
    if "beta" in fixed:
        defaults["theta"] = 0.0
    p = np.size(fixed.get("beta", defaults["beta"]))
    data = pd.DataFrame(
        {f"x{j}": rng.standard_normal(T) for j in range(1, p)} | {"y": np.arange(T) % 2}
    )
    formula = "y ~ " + " + ".join(["1", *data.columns[:-1]])
    model = regression(formula, data, prior="ridge", family=family or "gaussian", sv=sv or False)
    defaults |= {"sigma2": 1.0, "sv_mu": 0.0, "sv_phi": 0.95, "sv_sigma2": 0.04}
    return model, {name: v for name, v in defaults.items() if name in model.named_vars} | fixed


def _checked(model: pm.Model, name: str, value: Any) -> np.ndarray:
    settable = [v.name for v in model.unobserved_RVs if v.name not in ("beta_t", "loading_t")]
    if name not in settable:
        raise ValueError(f"The model has no variable {name!r} to fix. {nearest(name, settable)}")
    shape = tuple(len(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ()))
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), shape).astype(model[name].dtype)
    except ValueError:
        raise ValueError(f"{name} must be numbers of the shape {shape}, not {value!r}.") from None
    variance = name.endswith(("theta", "sigma2")) and name != "sqrt_theta"
    if (
        not np.isfinite(values).all()
        or (variance and (values < 0).any())
        or (name == "sv_phi" and (abs(values) >= 1).any())
    ):
        raise ValueError(f"{name}={value!r} is out of range.")
    return values


def _draw_variables(
    model: pm.Model, structure: Structure, fixed: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """One draw of everything but the paths, with a leading axis of length one."""
    values = {name: _checked(model, name, value) for name, value in fixed.items()}
    replacements = {}
    for name, value in values.items():
        if structure.form != "single" and name in STACKED_NOISE:
            for equation, each in zip(structure.own_rows, value, strict=True):
                replacements[model[equation.coefficients.scope + name]] = each
        else:
            replacements[model[name]] = value
    names = [name for name in (*_COEFFICIENTS, *STACKED_NOISE) if name in model.named_vars]
    own = ("_raw", "_unit", "beta", "theta", "beta_t", "loading_t")
    names += [
        v.name for v in model.unobserved_RVs if v.name not in names and not v.name.endswith(own)
    ]
    constants = {
        old: old.type.filter_variable(pt.as_tensor(new)) for old, new in replacements.items()
    }
    outputs = [constants.get(model[name], model[name]) for name in names]
    outputs = list(graph_replace(outputs, constants, strict=False)) if constants else outputs
    if any("FractionalSlab" in str(v.owner.op) for v in ancestors(outputs) if v.owner):
        raise ValueError(f"{NO_PRIOR_DRAWS} Or fix beta and theta.")
    drawn = pm.draw(outputs, random_seed=rng, mode="FAST_COMPILE")
    return {name: np.array(value)[None] for name, value in zip(names, drawn, strict=True)}


def _add_paths(model: pm.Model, structure: Structure, draws: dict[str, np.ndarray]) -> None:
    T = len(structure.design.time)
    for equation, slot in zip(structure.equations, structure.slots, strict=True):
        name, c = slot.name("beta_t"), equation.coefficients
        if name not in draws:
            draws[name] = np.repeat(draws[slot.name("beta")][..., None, :], T, axis=-2)
        theta = slot.take(draws[slot.name("theta")])[0]
        if np.delete(theta, c.dynamic).any():
            raise ValueError("theta must be zero for the coefficients that the model holds static.")
        if c.d:
            z = np.cumsum(c.drawn_sd(draws, T) * draws[c.step_key][0], axis=0)
            target = draws[name][0] if slot.row is None else draws[name][0, slot.row]
            target[:, slot.columns[c.dynamic]] += np.sqrt(theta[c.dynamic]) * z


def _single(
    structure: Structure, draws: dict[str, np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    design, (equation,) = structure.design, structure.equations
    formula, feedback = design.formula, Feedback(design)
    known = feedback.filled[RESPONSE].to_numpy(dtype=float, copy=True)
    known[design.first :] = np.nan
    # A row without its other regressors has no outcome; it only passes a value on to later lags.
    lacking = ~np.isfinite(feedback.base).all(axis=1)
    feedback.base = np.nan_to_num(feedback.base)
    parameters = equation.likelihood.drawn(draws) | equation.rows.extras
    y, _ = roll_single(
        structure,
        feedback,
        design.first,
        draws["beta_t"],
        equation.rows.offset,
        parameters,
        known,
        rng,
    )
    known[design.first :] = np.where(lacking[design.first :], np.nan, y[0])
    others = {
        n: design.frame[t] for n, t in formula.tokens.items() if n not in formula.response_columns
    }
    for role, column in design.extra_columns.items():
        if isinstance(column, str) and column not in others:
            others[column] = pd.Series(design.extras[role], design.time)
    return pd.DataFrame({formula.response_name: known} | others, index=design.frame.index)


def _system(
    structure: Structure, draws: dict[str, np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    design = structure.design
    variance = stack_rows(
        [e.likelihood.noise.drawn(draws) for e in structure.own_rows], 1, len(design.time)
    )
    values, exog = design.frame[design.series].to_numpy(), design.frame[design.exog].to_numpy()
    y, _ = roll_system(
        structure, draws | {"variance": variance}, values[: design.lags], exog[design.lags :], rng
    )
    data = design.frame.copy()
    data[design.series] = np.vstack([values[: design.lags], y[0]])
    return data
