"""Adds one regression's coefficients to a model. Every factory goes through here."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import nearest
from tvpzoo.families.gaussian import GaussianLikelihood
from tvpzoo.families.likelihood import Likelihood
from tvpzoo.priors.base import Bound, Layout, Prior, ScaleMixture
from tvpzoo.steps.equation import Rows
from tvpzoo.steps.noise import ConstantNoise


def named_columns(
    argument: str, wanted: Any, names: Sequence[str], terms: Sequence[str] | None = None
) -> np.ndarray:
    """A mask of the coefficients that are named, singly or by their term. True means all."""
    if isinstance(wanted, bool) or wanted is None:
        return np.full(len(names), bool(wanted))
    if not isinstance(wanted, Iterable):
        raise TypeError(f"{argument} must name coefficients, or be True for all, not {wanted!r}.")

    def key(name: Any) -> str:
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


def add_coefficients(
    prior: Prior,
    names: Sequence[str],
    static: np.ndarray,
    rows: Rows,
    likelihood: Likelihood,
    parameters: dict[str, Any],
    *,
    coupled: bool = False,
) -> tuple[Bound, dict[str, Any]]:
    """Put a prior on the model in context. Returns it with the tensors beta, theta, beta_t, ..."""
    model = pm.modelcontext(None)
    stem = model.prefix.replace("::", "_") + "_" if model.prefix else ""
    dynamic = np.flatnonzero(~static).astype(np.int64)
    dims = {
        "beta": f"{stem}coef",
        "theta": f"{stem}dynamic_coef" if static.any() else f"{stem}coef",
    }
    for dim, values in zip(
        dims.values(), (list(names), [names[j] for j in dynamic.tolist()]), strict=True
    ):
        if values:
            model.add_coord(dim, values)
    sigma2 = None
    if type(likelihood) is GaussianLikelihood and isinstance(likelihood.noise, ConstantNoise):
        sigma2 = likelihood.noise.sigma2, parameters["sigma2"]
    T, p = len(rows.y), len(names)
    layout = Layout(
        f"{model.prefix}::" if model.prefix else "", dims, {"beta": p, "theta": len(dynamic)},
        dynamic, T, sigma2, None if coupled else rows,
    )  # fmt: skip
    bound = (prior if p else ScaleMixture())._bind(layout)
    theta, drift = pt.zeros(p), pt.zeros((T, p))
    if len(dynamic):
        theta, drift = spread(bound.root**2, dynamic, p), spread(bound.root * bound.z, dynamic, p)
    return bound, {"beta": bound.beta, "theta": theta, "beta_t": bound.beta + drift} | bound.outputs


def spread(values: Any, columns: np.ndarray, width: int) -> Any:
    """Place a tensor's last axis at some of `width` columns, with zeros in the others."""
    if len(columns) == width:
        return values
    zeros = pt.zeros(
        (*(values.shape[i] for i in range(values.ndim - 1)), width), dtype=values.dtype
    )
    return pt.set_subtensor(zeros[..., columns], values) if len(columns) else zeros
