"""`tz.simulate`."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from tvpzoo._checks import nearest, number, seed_entropy
from tvpzoo._compat import substitute
from tvpzoo._limits import size_of
from tvpzoo._types import Seed
from tvpzoo.families.base import Family
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.models.dated import Dated, dated
from tvpzoo.models.equation import named_columns
from tvpzoo.models.univariate import regression
from tvpzoo.prediction.simulator import roll_all
from tvpzoo.priors.fractional import NO_PRIOR_DRAWS
from tvpzoo.state.factors import LOADINGS
from tvpzoo.state.outliers import OUTLIER_SCALE
from tvpzoo.state.panel import EFFECTS
from tvpzoo.state.persistence import PERSISTENCE
from tvpzoo.state.variables import BY_SERIES, NOISE, Role, Variable

_COEFFICIENTS = ("beta", "theta", "loading", "loading_theta")
_SHOWN = (*BY_SERIES, "alpha", LOADINGS, "factor_h", EFFECTS, "group_sd", PERSISTENCE)


class Simulation(NamedTuple):
    """A simulated table, and the values of the model's variables that produced it."""

    data: pd.DataFrame
    truth: xr.Dataset


def simulate(
    model: pm.Model | None = None,
    *,
    T: int | None = None,
    family: Family | str | None = None,
    sv: StochasticVolatility | bool | None = None,
    random_seed: Seed = None,
    **fixed: ArrayLike | Mapping[str, float],
) -> Simulation:
    """Simulate a data set from a model, with lags of the outcome fed back.

    Parameters
    ----------
    model : pymc.Model, optional
        Its regressors and its first lags are kept, and its outcome is replaced. A panel gives a long table.
        Without one, the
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
        The rest are drawn from their priors. A value that could have no effect, such as
        ``theta_tau`` beside ``theta``, is refused. With a regression, ``beta`` and ``theta`` may be
        dicts by coefficient or term, as ``theta={"season(12)": 0.01}``, and are zero for the rest.
        If the errors' size is fixed, there are no outliers but those that ``outlier_scale`` gives.

    Returns
    -------
    data : pandas.DataFrame
        Ready to fit.
    truth : xarray.Dataset
        ``beta``, ``theta``, ``beta_t`` and the likelihood's parameters.

    Examples
    --------
    >>> data, truth = tz.simulate(T=100, beta=[1.0, 0.0], theta=[0.02, 0.0], random_seed=1)
    >>> model = tz.models.regression("y ~ x1", data)
    """
    rng = np.random.default_rng(seed_entropy(random_seed))
    values = {name: _by_column(model, name, value) for name, value in fixed.items()}
    if model is None:
        model, values = _example(
            size_of("T", 200 if T is None else T, 2, "dates"), family, sv, values, rng
        )
    elif (T, family, sv) != (None, None, None):
        raise ValueError("T, family and sv are taken from the model. Leave them out, or the model.")
    structure = dated(model, "simulate")
    if OUTLIER_SCALE in model.named_vars and values.keys() & {"sigma2", "h", "sv_mu"}:
        values = {OUTLIER_SCALE: 1.0} | values
    draws = _draw_variables(model, structure, values, rng)
    _add_paths(structure, draws)
    try:
        states = structure.states(draws, structure.throughout, rng)
        y, _ = roll_all(structure.courses_throughout(), states, rng, len(structure.design.time))
    except OverflowError:
        raise OverflowError(
            "The simulated series explodes, because the coefficients of its lags are too large or "
            "drift too far. Fix beta and theta at smaller values, or hold the lags' coefficients "
            "constant with static=. If they were drawn from the prior, another random_seed may do."
        ) from None
    shown = [*_COEFFICIENTS, *_with_role(structure, Role.PATH), *_SHOWN, *values]
    dims = model.named_vars_to_dims
    truth = xr.Dataset(
        {name: (dims.get(name, ()), draws[name][0]) for name in shown if name in draws}
    )
    coords = structure.coordinates(model)
    return Simulation(
        structure.table(y[0]), truth.assign_coords({d: coords[d] for d in map(str, truth.dims)})
    )


def _with_role(structure: Dated, *roles: Role) -> list[str]:
    return [name for name, variable in structure.variables.items() if variable.role in roles]


def _by_column(
    model: pm.Model | None, name: str, value: ArrayLike | Mapping[str, float]
) -> ArrayLike:
    """A dict by coefficient or term as an array."""
    if not isinstance(value, Mapping):
        return value
    if model is None or name not in ("beta", "theta") or "series" in model.coords:
        raise TypeError(f"{name} cannot be a dict. Only a regression's beta and theta can.")
    design = dated(model, "simulate").design
    values = np.zeros(len(design.names))
    for key, each in value.items():
        columns = named_columns(name, [key], design.names, design.terms)
        values[columns] = number(f"{name}[{key!r}]", each)
    return values


def _example(
    T: int,
    family: Family | str | None,
    sv: StochasticVolatility | bool | None,
    fixed: dict[str, ArrayLike],
    rng: np.random.Generator,
) -> tuple[pm.Model, dict[str, ArrayLike]]:
    defaults: dict[str, ArrayLike] = {"beta": (1.0, -0.5, 0.0), "theta": (0.02, 0.0, 0.0)}
    if "beta" in fixed:
        defaults["theta"] = 0.0
    p = np.size(fixed.get("beta", defaults["beta"]))
    data = pd.DataFrame(
        {f"x{j}": rng.standard_normal(T) for j in range(1, p)} | {"y": np.arange(T) % 2}
    )
    formula = "y ~ " + " + ".join(["1", *data.columns[:-1]])
    model = regression(formula, data, prior="ridge", family=family or "gaussian", sv=sv or False)
    if "sigma2_scale" not in fixed:
        defaults["sigma2"] = 1.0
    if "h" not in fixed:
        defaults |= {"sv_mu": 0.0, "sv_phi": 0.95, "sv_sigma2": 0.04}
    return model, {name: v for name, v in defaults.items() if name in model.named_vars} | fixed


def _checked(model: pm.Model, structure: Dated, name: str, value: ArrayLike) -> np.ndarray:
    paths = _with_role(structure, Role.PATH, Role.UNKNOWN_DATA)
    settable = [v.name for v in model.unobserved_RVs if v.name not in paths]
    if name not in settable:
        raise ValueError(f"The model has no variable {name!r} to fix. {nearest(name, settable)}")
    shape = tuple(len(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ()))
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), shape).astype(model[name].dtype)
    except ValueError:
        raise ValueError(f"{name} must be numbers of the shape {shape}, not {value!r}.") from None
    declared = structure.variables.get(name, Variable())
    transform = model.rvs_to_transforms.get(model[name])
    inside = declared.allows(values)
    if declared.support is None and transform is not None:
        free = transform.forward(pt.as_tensor(values), *model[name].owner.inputs)
        with np.errstate(all="ignore"):
            inside &= not np.isnan(pm.draw(free, mode="FAST_COMPILE")).any()
    if not inside:
        raise ValueError(f"{name}={value!r} is out of range.")
    return values


def _replacements(
    model: pm.Model, structure: Dated, name: str, value: np.ndarray
) -> dict[TensorVariable, np.ndarray]:
    """The variables to hold. Some that users name are only reports of those that the model uses."""
    if name in BY_SERIES and "series" in model.coords:
        pairs = zip(structure.own_rows, value, strict=True)
        return {model[equation.coefficients.scope + name]: each for equation, each in pairs}
    log_tau = name.removesuffix("_tau") + "_log_tau"
    if name.endswith("_tau") and log_tau in model.named_vars and model[name] not in model.free_RVs:
        return {model[log_tau]: np.log(value)}
    return {model[name]: value}


def _draw_variables(
    model: pm.Model, structure: Dated, fixed: Mapping[str, ArrayLike], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return one draw of everything but the paths, with a leading axis of length one."""
    by_name = {
        name: _replacements(model, structure, name, _checked(model, structure, name, value))
        for name, value in fixed.items()
    }
    replacements = {old: new for each in by_name.values() for old, new in each.items()}
    _refuse_the_unused(model, structure, by_name, list(replacements))
    names = [name for name in (*_COEFFICIENTS, *NOISE) if name in model.named_vars]
    unused = set(_with_role(structure, Role.STANDARDISED, Role.PATH, Role.UNKNOWN_DATA))
    names += [
        v.name
        for v in model.unobserved_RVs
        if v.name not in names and (v.name in fixed or v.name not in unused)
    ]
    constants = {
        old: old.type.filter_variable(pt.as_tensor(new)) for old, new in replacements.items()
    }
    outputs = [constants.get(model[name], model[name]) for name in names]
    outputs = substitute(outputs, constants)
    if any("FractionalSlab" in str(v.owner.op) for v in ancestors(outputs) if v.owner):
        raise ValueError(f"{NO_PRIOR_DRAWS} Or fix beta and theta.")
    drawn = pm.draw(outputs, random_seed=rng, mode="FAST_COMPILE")
    return {name: np.array(value)[None] for name, value in zip(names, drawn, strict=True)}


def _refuse_the_unused(
    model: pm.Model,
    structure: Dated,
    by_name: Mapping[str, Iterable[TensorVariable]],
    held: list[TensorVariable],
) -> None:
    """A value counts if the data are made from it, or from something that it still determines."""
    paths = [model[name] for name in ("beta_t", "loading_t") if name in model.named_vars]
    likelihood = set(ancestors([model["y"]], blockers=paths + held)) - set(paths)
    sources = [model[name] for name in _COEFFICIENTS if name in model.named_vars]
    increments = _with_role(structure, Role.INCREMENTS, Role.INCREMENT_VARIANCES)
    sources += [v for v in model.free_RVs if v.name in increments]
    sources += [v for v in model.deterministics if v.name.endswith(PERSISTENCE)]
    used = likelihood | set(ancestors(sources, blockers=held))
    for name, variables in by_name.items():
        if not used.issuperset(variables):
            raise ValueError(
                f"{name} would have no effect on the data: it is only reported, or what it governs "
                "is fixed too. Leave it out, or fix the variable that it stands for."
            )


def _add_paths(structure: Dated, draws: dict[str, np.ndarray]) -> None:
    T = len(structure.design.time)
    for name in set(_COEFFICIENTS) & set(draws):
        outside = draws[name].copy()
        for slot in structure.slots:
            if name in (slot.name("beta"), slot.name("theta")):
                slot.own_row(outside)[..., slot.columns] = 0.0
        if outside.any():
            raise ValueError(f"{name} must be zero for the coefficients that the model lacks.")
    for equation, slot in zip(structure.equations, structure.slots, strict=True):
        name = slot.name("beta_t")
        c = equation.coefficients
        if name not in draws:
            draws[name] = np.repeat(draws[slot.name("beta")][..., None, :], T, axis=-2)
        theta = slot.take(draws[slot.name("theta")])[0]
        if np.delete(theta, c.dynamic).any():
            raise ValueError("theta must be zero for the coefficients that the model holds static.")
        if (
            theta[c.dynamic] != theta[equation.arrangement.root_columns][equation.walks.owner]
        ).any():
            raise ValueError("theta must be the same for all the coefficients of a season.")
        paths = slot.own_row(draws[name])
        if equation.d:
            steps = c.increments.drawn_sd(draws, T) * draws[c.increments.key][0]
            z = equation.transition.among(c.dynamic).deviations(
                steps, c.persistence.drawn(draws)[0]
            )
            paths[..., slot.columns[c.dynamic]] += np.sqrt(theta[c.dynamic]) * z
        for state, values in equation.transition.further_states(paths[..., slot.columns]).items():
            slot.own_row(draws.setdefault(state, np.zeros(draws[name].shape[:-1])))[:] = values
