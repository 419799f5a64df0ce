"""`tz.model_space`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count
from tvpzoo._compat import Fit
from tvpzoo.analysis.classes.classify import CLASSES, classify_draws
from tvpzoo.models.structure import structure_of


class ModelSpace(NamedTuple):
    """Summaries of the joint posterior of the classes."""

    most_visited: pd.DataFrame
    median: pd.Series
    sizes: pd.DataFrame


@shows_its_call
def model_space(
    model: pm.Model, idata: Fit, *, top: int = 10, method: str = "auto", cutoff: float | None = None
) -> ModelSpace:
    """The most visited models, the median probability model, and the posterior of model size.

    Parameters
    ----------
    model, idata, method, cutoff
        As for `classify`.
    top : int
        How many models to list.

    Returns
    -------
    most_visited : pandas.DataFrame
        One model per row, with each coefficient's class. The index is its posterior probability.
    median : pandas.Series
        A coefficient is dynamic if that has probability over 1/2, and else fixed if being nonzero has.
    sizes : pandas.DataFrame
        The probability of each number of ``zero``, ``fixed`` and ``dynamic`` coefficients.

    Examples
    --------
    >>> model = tz.models.spike_slab("inf ~ unemp", tz.datasets.us_macro())
    >>> visited = tz.model_space(model, tz.sample(model))
    """
    index, states = classify_draws(model, idata, method, cutoff)
    structure_of(model).warn_about_classes(model, pd.Series(dtype=float))
    words = np.array(CLASSES)
    (n, p) = states.shape
    models, visits = np.unique(states, axis=0, return_counts=True)
    best = np.argsort(-visits, kind="stable")[: count("top", top)]
    median = ((states > 0).mean(axis=0) > 0.5).astype(int) + ((states == 2).mean(axis=0) > 0.5)
    sizes = {
        name: np.bincount((states == i).sum(axis=1), minlength=p + 1) / n
        for i, name in enumerate(CLASSES)
    }
    return ModelSpace(
        pd.DataFrame(words[models[best]], pd.Index(visits[best] / n, name="probability"), index),
        pd.Series(words[median], index, name="class"),
        pd.DataFrame(sizes).rename_axis("number"),
    )
