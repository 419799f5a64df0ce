"""Plots for choosing a prior, and of the classification that results."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from tvpzoo import shrinkage
from tvpzoo._types import Seed
from tvpzoo.analysis.classes.classify import CLASSES
from tvpzoo.plot.canvas import Panels, grid, single, text
from tvpzoo.plot.legend import legend
from tvpzoo.priors import implied
from tvpzoo.priors.base import Prior

Priors = Prior | str | Mapping[str, Prior | str]


def _named(priors: Priors) -> dict[str, Prior | str]:
    if not isinstance(priors, Mapping):
        priors = {priors if isinstance(priors, str) else type(priors).__name__: priors}
    return {text(name): prior for name, prior in priors.items()}


@contextlib.contextmanager
def _drawing(name: str) -> Iterator[None]:
    """Say which of the priors an error is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot draw {name!r}. {error}") from None


def _where_precise(estimate: implied.Estimate) -> np.ndarray:
    """Return a simulated density, with gaps in its line where too few draws bear on it."""
    return np.where(estimate.is_precise, estimate.density, np.nan)


def classification(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The probabilities of zero, fixed and dynamic, as a stacked bar for each coefficient.

    Parameters
    ----------
    table : pandas.DataFrame
        From `tvpzoo.classify`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> ax = tz.plot.classification(tz.classify(model, tz.sample(model)))
    """
    if not isinstance(table, pd.DataFrame) or not set(CLASSES) <= set(table.columns):
        raise TypeError("table must be the result of tz.classify.")
    axes = single(ax)
    rows = np.arange(len(table))
    left = np.zeros(len(table))
    if ax is None:
        axes.figure.figure.set_figheight(1.3 + 0.28 * len(table))
    for name, color in zip(CLASSES, ("0.85", "C0", "C3"), strict=True):
        axes.barh(rows, table[name], left=left, color=color, label=name)
        left = left + table[name].to_numpy()
    axes.set_yticks(rows, [text(": ".join(n) if isinstance(n, tuple) else n) for n in table.index])
    axes.set(xlim=(0, 1), ylim=(len(table) - 0.4, -0.6), xlabel="posterior probability")
    axes.legend(ncols=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.0))
    return axes


def marginal_density(
    priors: Priors, *, p: int = 10, random_seed: Seed = None, ax: Axes | Panels | None = None
) -> np.ndarray:
    """The spike and the tail of the prior density of the root of theta, on a log scale.

    Parameters
    ----------
    priors : prior or dict of priors
        Any priors. One of your own, or with learned hyperparameters, is simulated, and its line stops
        where the Monte Carlo error exceeds 15%.
    p : int
        The number of coefficients, which matters if they share a total.
    random_seed : int, optional
        The seed.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> priors = {"horseshoe": tz.priors.Horseshoe(1.0), "lasso": tz.priors.Lasso(1.0)}
    >>> drawn = tz.plot.marginal_density(priors)
    """
    axes = grid(2, ax)
    x = np.array([np.linspace(-0.5, 0.5, 200), np.linspace(3, 11, 200)])
    for name, prior in _named(priors).items():
        label = name
        with _drawing(name):
            if implied.fixed_law(prior) is not None:
                density = shrinkage.marginal_density(prior, x)
            else:
                log_variances = implied.draw_log_variances(
                    prior, p, implied.DEFAULT_DRAWS, random_seed
                )
                density = _where_precise(implied.density_of_root(log_variances, x))
                if spike := implied.point_masses(log_variances).get(-np.inf):
                    label += f", with {spike:.0%} at zero"
        for each, at, values in zip(axes, x, density, strict=True):
            each.semilogy(at, values, label=label)
    for each, title, at in zip(axes, ("Spike", "Tail"), x, strict=True):
        each.set(title=title, xlabel=r"$\sqrt{\theta_j}$", xlim=(at[0], at[-1]))
        highest = max(np.nanmax(line.get_ydata(), initial=0.0) for line in each.lines)
        lowest = 1e-8 * highest  # a normal tail would go so low that it flattens the others
        if each.get_ylim()[0] < lowest:
            each.set_ylim(lowest, 3.0 * highest)
    axes[0].set_ylabel("density")
    legend(axes, is_ours=ax is None)
    return axes


def profile(
    priors: Priors, *, p: int = 10, random_seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """The prior density of the shrinkage factor. A point mass is a vertical line.

    Parameters
    ----------
    priors : prior or dict of priors
        Any priors. One of your own, or with learned hyperparameters, is simulated, and its line stops
        where the Monte Carlo error exceeds 15%.
    p : int
        The number of coefficients, which matters if they share a total.
    random_seed : int, optional
        The seed.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> priors = {"horseshoe": tz.priors.Horseshoe(1.0), "lasso": tz.priors.Lasso(1.0)}
    >>> drawn = tz.plot.profile(priors)
    """
    axes = single(ax)
    rho = np.linspace(0.002, 0.998, 333)
    for name, prior in _named(priors).items():
        masses: dict[float, float] = {}
        with _drawing(name):
            law = implied.fixed_law(prior)
            if law is None:
                log_variances = implied.draw_log_variances(
                    prior, p, implied.DEFAULT_DRAWS, random_seed
                )
                density = _where_precise(implied.density_of_factor(log_variances, rho))
                masses = implied.point_masses(log_variances)
            elif law.a == law.c == np.inf:
                density, masses = np.full(len(rho), np.nan), {law.log_tau: 1.0}
            else:
                density = shrinkage.profile(prior, rho)
        places = special.expit(-np.array(list(masses)))
        notes = [
            f"{mass:.0%} at {at:.3g}" for at, mass in zip(places, masses.values(), strict=True)
        ]
        label = f"{name}, with {' and '.join(notes[:3])}" if notes else name
        (line,) = axes.plot(rho, density, label=label)
        axes.vlines(places, 0, 4, line.get_color(), linewidth=2.5, clip_on=False, zorder=3)
    axes.set(ylabel="density", xlim=(0, 1), ylim=(0, 4))
    axes.set_xlabel(r"shrinkage factor $\rho_j$: 0 is left alone, 1 is shrunk away")
    legend(axes, is_ours=ax is None)
    return axes


def profile_2d(
    priors: Priors, *, draws: int = 500, random_seed: Seed = None, ax: Axes | Panels | None = None
) -> np.ndarray:
    """Prior draws of two shrinkage factors, over their density where that has a closed form.

    Darker is denser, on a log scale from 0.01 to 100.

    Parameters
    ----------
    priors : prior or dict of priors
        Any priors.
    draws : int
        How many points.
    random_seed : int, optional
        The seed.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> priors = {"horseshoe": tz.priors.Horseshoe(1.0), "lasso": tz.priors.Lasso(1.0)}
    >>> drawn = tz.plot.profile_2d(priors)
    """
    named = _named(priors)
    rho = np.linspace(0.005, 0.995, 100)
    axes = grid(len(named), ax, min(len(named), 4))
    for each, (name, prior) in zip(axes, named.items(), strict=True):
        with _drawing(name):
            points = shrinkage.profile_draws(prior, draws=draws, random_seed=random_seed)
        try:
            density = shrinkage.profile(prior, rho[:, None], rho)
        except ValueError:  # no closed form, so the points stand alone
            pass
        else:
            each.contourf(
                rho,
                rho,
                np.log(np.clip(density, 1e-2, 1e2)),
                np.linspace(-4.7, 4.7, 16),
                cmap="Blues",
            )
        each.plot(*points.T, "k.", markersize=2, clip_on=False)
        each.set(
            title=name, xlabel=r"$\rho_1$", ylabel=r"$\rho_2$", xlim=(0, 1), ylim=(0, 1), aspect=1
        )
    return axes


def dynamic_count(
    priors: Priors, p: int, *, random_seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """The prior on the number of dynamic coefficients.

    Under a continuous prior that means a prior variance above 1, as in the paper. It is
    `tvpzoo.classify`'s ``method="threshold"``, and not its default rule.

    Parameters
    ----------
    priors : prior or dict of priors
        Any priors.
    p : int
        The number of coefficients.
    random_seed : int, optional
        The seed.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> priors = {"horseshoe": tz.priors.Horseshoe(1.0), "lasso": tz.priors.Lasso(1.0)}
    >>> drawn = tz.plot.dynamic_count(priors, 10)
    """
    ax = single(ax)
    for (name, prior), marker in zip(_named(priors).items(), itertools.cycle("osv^D")):
        with _drawing(name):
            counts = shrinkage.dynamic_count(prior, p, random_seed=random_seed)
        ax.plot(counts, marker=marker, fillstyle="none", linewidth=1.0, label=name)
    ax.set(ylabel="prior probability", ylim=(0, None))
    ax.set_xlabel("number of dynamic coefficients (by indicator, or a prior variance above 1)")
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return ax
