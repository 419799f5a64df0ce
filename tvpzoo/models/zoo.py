"""One factory per prior: `regression`, with the prior's options as keywords."""

import inspect
from typing import Any

import pymc as pm

from tvpzoo import priors
from tvpzoo._checks import nearest
from tvpzoo.families.base import Family
from tvpzoo.models.univariate import regression

_SHARED = ("family", "sv", "time", "static")


def _build(prior: type, formula: Any, data: Any, options: dict[str, Any]) -> pm.Model:
    known = [*inspect.signature(prior).parameters, *_SHARED]
    for name in options:
        if name not in known:
            owners = [k for k in Family._named.values() if name in inspect.signature(k).parameters]
            advice = nearest(name, known)
            if owners:
                chosen = Family._named.get(str(options.get("family")))
                owner = chosen if chosen in owners else owners[0]
                advice = (
                    f"It belongs to the family: family=tz.families.{owner.__name__}({name}=...)."
                )
            raise TypeError(f"The {prior.__name__} model has no option {name!r}. {advice}")
    shared = {name: options.pop(name) for name in _SHARED if name in options}
    return regression(formula, data, prior=prior(**options), **shared)


def inverse_gamma(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the inverse gamma prior on theta, which cannot shrink.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.InverseGamma`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.InverseGamma, formula, data, options)


def ridge(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the ridge prior.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.Ridge`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.Ridge, formula, data, options)


def lasso(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the Bayesian lasso.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.Lasso`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.Lasso, formula, data, options)


def double_gamma(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the double gamma prior.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.DoubleGamma`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.DoubleGamma, formula, data, options)


def triple_gamma(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the triple gamma prior.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.TripleGamma`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.TripleGamma, formula, data, options)


def horseshoe(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the horseshoe prior.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.Horseshoe`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.Horseshoe, formula, data, options)


def spike_slab(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the spike-and-slab prior.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.SpikeSlab`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.SpikeSlab, formula, data, options)


def dynamic_horseshoe(formula: Any, data: Any, **options: Any) -> pm.Model:
    """A TVP regression with the dynamic horseshoe.

    Parameters
    ----------
    formula, data
        As for `regression`.
    **options
        Those of `tvpzoo.priors.DynamicHorseshoe`, and ``family``, ``sv``, ``time``, ``static``.

    Returns
    -------
    pymc.Model
    """
    return _build(priors.DynamicHorseshoe, formula, data, options)
