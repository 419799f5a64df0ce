"""Adds one regression's coefficients to a model. Every factory goes through here."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import flag, listing, nearest, pair, warn
from tvpzoo._types import Held, Pair
from tvpzoo.data.structural import Structural
from tvpzoo.families.base import Family, Variables
from tvpzoo.families.gaussian import Gaussian
from tvpzoo.families.outcome import Outcome
from tvpzoo.families.student_t import StudentT
from tvpzoo.priors.base import Bound, Layout, Prior, ScaleMixture
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.equation import Units
from tvpzoo.state.noise import ConstantNoise
from tvpzoo.state.persistence import PERSISTENCE
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.scales import Scales
from tvpzoo.state.stationary import Autoregression, DampedTrend, Reverting
from tvpzoo.state.transition import Process, Transition
from tvpzoo.state.trend import Trend


def named_columns(
    argument: str, wanted: Held | None, names: Sequence[str], terms: Sequence[str] | None = None
) -> np.ndarray:
    """A mask of the coefficients that are named, singly or by their term. True means all."""
    if isinstance(wanted, bool) or wanted is None:
        return np.full(len(names), bool(wanted))
    if not isinstance(wanted, Iterable):
        raise TypeError(f"{argument} must name coefficients, or be True for all, not {wanted!r}.")

    def key(name: str) -> str:
        return "".join(str(name).replace("`", "").split())

    mask = np.zeros(len(names), dtype=bool)
    for name in [wanted] if isinstance(wanted, str) else wanted:
        found = np.array([name == each for each in names], dtype=bool)
        if not found.any():
            pairs = zip(names, terms or names, strict=True)
            found = np.array(
                [key(name) in (key(each), key(term)) for each, term in pairs], dtype=bool
            )
        if not found.any():
            raise ValueError(
                f"{argument} names {name!r}, which is not a coefficient. {nearest(name, names)}"
            )
        mask |= found
    return mask


def given_priors(
    beta_prior: Mapping[str, Pair] | None, names: Sequence[str], terms: Sequence[str] | None = None
) -> dict[int, Pair]:
    """The argument ``beta_prior``, by column."""
    if not isinstance(beta_prior, Mapping | None):
        raise TypeError(f"beta_prior must be a dict like {{'x': (mean, sd)}}, not {beta_prior!r}.")
    given: dict[int, Pair] = {}
    for name, value in (beta_prior or {}).items():
        columns = np.flatnonzero(named_columns("beta_prior", [name], names, terms)).tolist()
        mean, sd = pair(f"beta_prior[{name!r}]", value, -np.inf, ("mean", "sd"))
        for j in columns:
            if j in given:
                raise ValueError(f"beta_prior has two priors for {names[j]!r}. Keep one.")
            given[j] = mean, sd
    return given


def warn_of_zero_regressors(X: np.ndarray, names: Sequence[str]) -> None:
    """Name the columns that carry no information."""
    if zero := [name for name, column in zip(names, X.T, strict=True) if not column.any()]:
        warn(
            f"{listing(map(repr, zero))} is zero at every observed date, so the data say nothing "
            "of its effect. Its coefficient and its class will only repeat the prior. Drop it, or "
            "use a longer sample."
        )


def _add_dimensions(
    arrangement: Arrangement, names: Sequence[str], components: Sequence[str]
) -> tuple[dict[str, str], dict[str, int]]:
    """A Layout's dims and sizes. Those that run over the same things share a dimension."""
    model = pm.modelcontext(None)
    stem = model.prefix.replace("::", "_") + "_" if model.prefix else ""
    known: dict[tuple[str, ...], str] = {}
    dims = {}
    sizes = {}
    for role, dim, labels in (
        ("all", "coef", list(names)),
        ("beta", "shrunk_coef", [names[j] for j in arrangement.shrunk.tolist()]),
        ("given", "given_coef", [names[j] for j in arrangement.given.tolist()]),
        ("path", "dynamic_coef", [names[j] for j in arrangement.dynamic.tolist()]),
        ("group", "component", list(dict.fromkeys(components))),
        ("theta", "dynamic_component", [components[j] for j in arrangement.root_columns.tolist()]),
        (PERSISTENCE, "persistent_coef", arrangement.transition.parameter_names(names)),
    ):
        dims[role] = known.setdefault(tuple(labels), stem + dim)
        sizes[role] = len(labels)
        if labels:
            model.add_coord(dims[role], labels)
    return dims, sizes


def add_coefficients(
    prior: Prior,
    names: Sequence[str],
    arrangement: Arrangement,
    T: int,
    scales: Scales | None,
    *,
    components: Sequence[str] | None = None,
    sigma2: tuple[Scalar, TensorVariable] | None = None,
    rows: Rows | None = None,
    time: str = "time",
) -> tuple[Bound, Variables]:
    """Put a prior on the model in context. Returns it with the tensors beta, theta, beta_t, ...

    `components` names each coefficient's group. `sigma2` and `rows` are as in a `Layout`.
    """
    model = pm.modelcontext(None)
    p = arrangement.p
    dims, sizes = _add_dimensions(arrangement, names, components or names)
    dims["time"] = time
    given = pt.zeros(p)
    if sizes["given"]:
        deviation = arrangement.given_sd * pm.Normal("beta_given_raw", dims=dims["given"])
        given = arrangement.mean + spread(deviation, arrangement.given, p)
    scope = f"{model.prefix}::" if model.prefix else ""
    layout = Layout(scope, dims, sizes, arrangement, given, T, sigma2, rows, scales is not None)
    bound = (prior if p else ScaleMixture())._bind(layout)
    beta = spread(bound.beta, arrangement.shrunk, p)
    root = bound.root
    if scales is not None:
        units = Units.of(bound.coefficients, scales)
        beta = beta * units.beta
        root = root * units.root
    if sizes["given"]:
        beta = beta + given
    theta = pt.zeros(p)
    drift = pt.zeros((T, p))
    if sizes["path"]:
        if sizes["theta"] < sizes["path"]:
            root = root[arrangement.walks.owner]
        theta = spread(root**2, arrangement.dynamic, p)
        drift = spread(root * bound.z, arrangement.dynamic, p)
    outputs = {"beta": beta, "theta": theta, "beta_t": beta + drift}
    return bound, outputs | arrangement.transition.further_states(outputs["beta_t"]) | bound.outputs


def settle_motion(
    static: np.ndarray,
    reverting: np.ndarray,
    arguments: tuple[object, object],
    names: Sequence[str],
    structural: Structural,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the masks of ``static`` and ``reverting`` as they apply, given those two `arguments`.

    True stands for all coefficients that can be meant. It leaves out ar(p), which belongs to the errors.
    """
    is_ar = np.array([name == structural.ar for name in names], dtype=bool)
    for mask, wanted, argument in zip(
        (static, reverting), arguments, ("static", "reverting"), strict=True
    ):
        if (mask & is_ar).any() and wanted is not True:
            raise ValueError(
                f"{argument} names {structural.ar}, which is a part of the errors and always reverts. "
                f"Leave it out of {argument}."
            )
    static = static & ~is_ar
    reverting = reverting & ~is_ar & ~(static & (arguments[1] is True))
    both = static & reverting
    if arguments[0] is not True and structural.is_damped:
        both |= static & np.array([name == structural.trend for name in names], dtype=bool)
    if both.any():
        raise ValueError(
            f"{listing(repr(names[j]) for j in np.unique(np.nonzero(both)[-1]))} is both static and "
            "reverting, but a constant has nothing to revert from. Choose one of the two."
        )
    return static, reverting


def arrange(
    static: np.ndarray,
    reverting: np.ndarray,
    components: Sequence[str],
    structural: Structural,
    given: Mapping[int, Pair],
) -> Arrangement:
    """Return the arrangement of coefficients with these `components`, each with its law of motion."""
    processes: dict[int, Process] = {j: Reverting() for j in np.flatnonzero(reverting).tolist()}
    for j, name in enumerate(components):
        if name == structural.trend:
            is_damped = (structural.is_damped or reverting[j]) and not static[j]
            processes[j] = DampedTrend() if is_damped else Trend()
        elif name == structural.ar:
            if j in given:
                raise ValueError(f"beta_prior names {name}, whose mean is zero. Leave it out.")
            processes[j] = Autoregression(structural.order)
            given = {**given, j: (0.0, 0.0)}
    shared = pd.factorize(pd.Index(components))[0].astype(np.int64)
    return Arrangement(static, shared, processes, given)


def wants_outliers(outliers: bool | None, prior: Prior | str | None, family: Family) -> bool:
    """Settle the argument ``outliers``. By default Gaussian errors have them where no prior is named."""
    if outliers is None:
        return prior is None and isinstance(family, Gaussian) and not isinstance(family, StudentT)
    if flag("outliers", outliers) and not isinstance(family, Gaussian):
        raise ValueError(
            f"outliers=True widens the errors at some dates, and the {type(family).__name__} family has "
            "no error variance. Set such dates aside with exclude=, or for counts use "
            "family='negative_binomial'."
        )
    if outliers and getattr(prior, "slab", None) == "fractional":
        raise ValueError(
            "outliers=True cannot go with the fractional slab, which needs errors of one variance. "
            "Use another slab, or exclude=."
        )
    return bool(outliers)


def rivals_in_use(
    outliers: bool, reverting: np.ndarray, excluded: np.ndarray, structural: Structural
) -> dict[str, Any]:
    """Return a signature's entries for the rivals to drift.

    Those that are not in use are left out, so that the keys of earlier caches still hold.
    """
    entries: dict[str, Any] = {
        "outliers": outliers,
        "reverting": np.flatnonzero(reverting).tolist(),
        "exclude": np.flatnonzero(excluded).tolist(),
        "ar": structural.order,
        "damped": structural.is_damped,
    }
    return {name: value for name, value in entries.items() if value}


def record(
    outputs: Variables, transition: Transition, coef: str = "coef", time: str = "time"
) -> Variables:
    """Make each of a regression's outputs a variable of the model in context, unless it is one."""
    model = pm.modelcontext(None)
    dims = {"beta_t": (time, coef)} | dict.fromkeys(transition.further, (time,))
    return {
        name: model[name]
        if model.name_for(name) in model.named_vars
        else pm.Deterministic(name, value, dims=dims.get(name, coef))
        for name, value in outputs.items()
    }


def constant_variance(
    likelihood: Outcome, parameters: Variables
) -> tuple[Scalar, TensorVariable] | None:
    """The state and the tensor of sigma2, if the errors are Gaussian with a constant variance."""
    if likelihood.is_gaussian and isinstance(likelihood.noise, ConstantNoise):
        return likelihood.noise.sigma2, parameters["sigma2"]
    return None


def spread(values: TensorVariable, columns: np.ndarray, width: int) -> TensorVariable:
    """Place a tensor's last axis at some of `width` columns, with zeros in the others."""
    if len(columns) == width:
        return values
    zeros = pt.zeros(
        (*(values.shape[i] for i in range(values.ndim - 1)), width), dtype=values.dtype
    )
    return pt.set_subtensor(zeros[..., columns], values) if len(columns) else zeros
