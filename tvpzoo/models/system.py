"""A triangular system of TVP regressions, in reduced or structural form."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import choice
from tvpzoo._options import describe
from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.base import as_family
from tvpzoo.families.gaussian import Gaussian
from tvpzoo.families.volatility import as_volatility
from tvpzoo.models.equation import add_coefficients, named_columns, spread
from tvpzoo.models.structure import Slot, Structure
from tvpzoo.priors.base import as_prior
from tvpzoo.steps.coupling import RowEquation
from tvpzoo.steps.equation import Equation, Rows

STACKED_NOISE = ("sigma2", "h", "sv_mu", "sv_phi", "sv_sigma2")


def _by_row(argument: str, wanted: Any, design: SeriesDesign) -> np.ndarray:
    """A mask over (series, regressors and then series)."""
    names, k = design.names + design.series[:-1], len(design.names)
    if not isinstance(wanted, Mapping):
        return np.tile(named_columns(argument, wanted, names), (len(design.series), 1))
    for series in wanted:
        choice(f"A key of {argument}", series, design.series)
    mask = np.zeros((len(design.series), len(names)), dtype=bool)
    for i, series in enumerate(design.series):
        mask[i, : k + i] = named_columns(
            f"{argument}[{series!r}]", wanted.get(series, ()), names[: k + i]
        )
    return mask


def _scopes(series: Sequence[str]) -> list[str]:
    """Prefixes for each row's variables, which must be safe as names in netCDF."""
    plain = all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*(?<!__)", name) for name in series)
    return list(series) if plain else [f"row{i}" for i in range(len(series))]


def build_system(
    design: SeriesDesign,
    form: str,
    prior: Any,
    family: Any,
    sv: Any,
    static: Any,
    zero: Any,
    own_lag_mean: np.ndarray,
) -> pm.Model:
    """The model of `var` and `cholesky_sv`."""
    prior, family, volatility = as_prior(prior), as_family(family), as_volatility(sv)
    if type(family) is not Gaussian:
        raise ValueError(
            f"family must be Gaussian in a multivariate model, not {type(family).__name__}."
        )
    held, absent = _by_row("static", static, design), _by_row("zero", zero, design)
    reduced, y = form == "reduced", design.y
    (T, q), k = y.shape, len(design.names)
    names, X = design.names + design.series[:-1], np.column_stack([design.X, y[:, :-1]])
    width = k if reduced else len(names)
    coords = {"series": design.series, "time": design.time, "coef": names[:width]}
    equations: list[Equation] = []
    slots, hooks, outputs, variances = [], [], [], []

    def add(i: int, columns: np.ndarray, noise: tuple[Any, Any], loading: bool) -> None:
        columns = columns[~absent[i, columns]]
        mean = own_lag_mean[i] * (columns == design.intercept + i) * (design.lags > 0)
        rows = Rows.of(y[:, i], X[:, columns], X[:, columns] @ mean)
        labels = [names[j] for j in columns]
        bound, tensors = add_coefficients(
            prior, labels, held[i, columns], rows, *noise, coupled=reduced
        )
        slots.append(Slot(i, columns - k * loading, mean, loading))
        equation = (RowEquation if reduced else Equation)(rows, bound.coefficients, noise[0])
        if isinstance(equation, RowEquation):
            equation.row, equation.shocks = i, slots[-1].columns if loading else None
        equations.append(equation)
        hooks.append(bound.hooks)
        outputs.append(tensors | {name: tensors[name] + mean for name in ("beta", "beta_t")})

    with pm.Model(
        coords=coords | ({"shock": design.series} if reduced else {}), model=None
    ) as model:
        scopes = _scopes(design.series)
        for i, scope in enumerate(scopes):
            with pm.Model(scope):
                noise = family._bind(f"{scope}::", volatility, T)
                variances.append(noise[1]["sigma2"] * pt.ones(T))
                add(i, np.arange(k if reduced else k + i), noise, False)
                if reduced and i:
                    with pm.Model("loading"):
                        add(i, np.arange(k, k + i), noise, True)
        _stack(model, slots, outputs, scopes)
        mean = (model["beta_t"][..., :k] * X[:, :k]).sum(axis=-1)
        links = model["loading_t"] if reduced else model["beta_t"][..., k:]
        law = _Triangular(q, reduced)
        pm.CustomDist(
            "y", mean, links, pt.sqrt(pt.stack(variances)), dist=law.draw, logp=law.logp,
            observed=y.T, dims=("series", "time"), signature="(q,t),(q,t,k),(q,t)->(q,t)",
            class_name="TriangularNormal",
        )  # fmt: skip
    signature = {"prior": prior, "family": family, "sv": volatility, "form": form}
    signature |= {"static": held.tolist(), "zero": absent.tolist(), "own_lag_mean": own_lag_mean}
    return Structure(
        form, design, X[:, :width], equations, slots, hooks, describe(signature)
    ).attach(model)


def _stack(
    model: pm.Model, slots: Sequence[Slot], outputs: Sequence[dict[str, Any]], scopes: Sequence[str]
) -> None:
    """Gather the rows' variables under a leading series dimension, with zeros where a row has none."""
    stacks: dict[tuple[str, str], dict[Any, Any]] = {}
    for slot, tensors in zip(slots, outputs, strict=True):
        dim = "shock" if slot.loading else "coef"
        for output, value in tensors.items():
            placed = spread(value, slot.columns, len(model.coords[dim]))
            stacks.setdefault((slot.name(output), dim), {})[slot.row] = placed
    for (name, dim), rows in stacks.items():
        empty = pt.zeros_like(next(iter(rows.values())))
        dims = ("series", "time", dim) if empty.ndim == 2 else ("series", dim)
        pm.Deterministic(
            name, pt.stack([rows.get(i, empty) for i in range(len(scopes))]), dims=dims
        )
    for name in STACKED_NOISE:
        if f"{scopes[0]}::{name}" in model.named_vars:
            stacked = pt.stack([model[f"{scope}::{name}"] for scope in scopes])
            pm.Deterministic(name, stacked, dims=("series", "time")[: stacked.ndim])


class _Triangular:
    """y_i = mean_i + sum over k < i of links_ik v_k + sd_i N(0, 1), at every date.

    v is the earlier shocks in the reduced form, and the earlier series in the structural one.
    """

    def __init__(self, q: int, reduced: bool) -> None:
        self.q, self.reduced = q, reduced

    def _walk(self, given: Any, mean: Any, links: Any, *, from_shocks: bool) -> Any:
        """The series from the shocks, or the shocks from the series."""
        earlier: list[Any] = []
        found = []
        for i in range(self.q):
            expected = mean[i]
            if i:
                expected += (links[i, :, :i] * pt.stack(earlier, axis=1)).sum(axis=1)
            found.append(expected + given[i] if from_shocks else given[i] - expected)
            earlier.append(given[i] if from_shocks == self.reduced else found[-1])
        return pt.stack(found)

    def draw(self, mean: Any, links: Any, sd: Any, size: Any) -> Any:
        return self._walk(pm.Normal.dist(0.0, sd), mean, links, from_shocks=True)

    def logp(self, value: Any, mean: Any, links: Any, sd: Any) -> Any:
        shocks = self._walk(value, mean, links, from_shocks=False)
        return pm.logp(pm.Normal.dist(0.0, sd), shocks)
