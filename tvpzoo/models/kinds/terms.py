"""A user's own PyMC model, with one or more `tz.term`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from tvpzoo._checks import listing
from tvpzoo._compat import observed_variables
from tvpzoo._pymc_internals import constant_values, observed_values
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.excluded import positions_in
from tvpzoo.data.structural import Season
from tvpzoo.models.display import Overview, by_motion, call_of, date_range
from tvpzoo.models.equation import warn_of_zero_regressors
from tvpzoo.models.host_model import HostModel, Term
from tvpzoo.models.restore import dims_of, restore
from tvpzoo.models.structure import OPERATIONS, Information, Structure
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Draws, Selected
from tvpzoo.state.slot import Slot
from tvpzoo.state.term import TermBlock, TermEquation

_TYPICAL_DRAWS = 40
_UNDATED = (
    "This needs a model from tz.models. In a model with a tz.term, nothing says which "
    "observations belong to which date, so it cannot be cut at a date or carried past the "
    "last. To forecast or score it, write it as a function of its table and pass that to "
    "tz.models.custom. pm.compute_log_likelihood and az.loo work as usual."
)


@dataclass(frozen=True, kw_only=True)
class Terms(Structure):
    """The structure of a model whose likelihood is the user's. It has an equation for each of `own`."""

    refusals: ClassVar[Mapping[str, str]] = dict.fromkeys(OPERATIONS, _UNDATED) | {
        "paths='last'": "paths is for models from tz.models. A term keeps every date.",
        "save": "save needs a model from tz.models. A model with a tz.term is your own code, which the "
        "file cannot hold. Keep its script, and save the fit with idata.to_netcdf(path).",
    }

    own: list[Term]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Terms":
        """Return the structure of a model with these terms."""
        return cls(
            own=list(terms),
            equations=[term.equation for term in terms],  # type: ignore[misc]
            slots=[
                Slot.whole(term.equation.p, f"{term.name}::", i > 0) for i, term in enumerate(terms)
            ],
            hooks=[term.hooks for term in terms],
            signature={"terms": {term.name: term.signature for term in terms}},
        )

    def overview(self, model: pm.Model) -> Overview:
        """Return each term, and the user's own variables with their distributions."""
        lines = {f"term {term.name}": _describe(term) for term in self.own}
        theirs = tuple(f"{term.name}::" for term in self.own)
        for heading, variables in (
            ("variables", [rv for rv in model.free_RVs if not rv.name.startswith(theirs)]),
            ("observed", observed_variables(model)),
        ):
            if variables:
                lines[heading] = listing(map(_with_distribution, variables), 12)
        return Overview("PyMC model with time-varying terms", lines)

    def blocks(self, equations: Sequence[Equation]) -> list[Block]:
        """Return one block for all the terms."""
        return [TermBlock([each for each in equations if isinstance(each, TermEquation)])]

    def coordinates(self, model: pm.Model) -> dict[str, Sequence[Hashable] | pd.Index]:
        """Return the labels of each of the model's dimensions."""
        return {dim: pd.Index(list(v)) for dim, v in model.coords.items() if v is not None}

    def data(self, model: pm.Model) -> dict[str, xr.Dataset]:
        """Return the observed and the constant data, as PyMC would record them."""
        coords = self.coordinates(model)
        groups = {}
        for group, found in (
            ("observed_data", observed_values),
            ("constant_data", constant_values),
        ):
            arrays = {name: np.array(values) for name, values in found(model).items()}
            data = xr.Dataset({n: (dims_of(model, n, v.ndim), v) for n, v in arrays.items()})
            if arrays:
                groups[group] = data.assign_coords(
                    {d: v for d, v in coords.items() if d in data.dims}
                )
        return groups

    def identifying_data(self, model: pm.Model) -> dict[str, Mapping[str, np.ndarray | None]]:
        """Return the observed data alone, since the user may set the others anew."""
        return {"observed_data": observed_values(model)}

    def mismatches(self, model: pm.Model, posterior: xr.Dataset, by_date: bool) -> list[str]:
        """Return the variables that a posterior lacks, or else the terms whose paths have another shape."""
        needed = [*model.free_RVs, *(term.paths for term in self.own)]
        return [f"it lacks {v.name!r}" for v in needed if v.name not in posterior] or [
            f"the shape of X in {term.name!r} differs"
            for term in self.own
            if posterior[term.paths.name].shape[-2:] != term.equation.X.shape
        ]

    @property
    def term_names(self) -> list[str]:
        """The names of the terms."""
        return [term.name for term in self.own]

    def labels(self, model: pm.Model) -> pd.Index:
        """Return the name of each coefficient or season, under its term if there are several."""
        pairs = [(term.name, name) for term in self.own for name in _components(term)]
        index = pd.MultiIndex.from_tuples(pairs, names=["term", "coef"])
        return index if len(self.own) > 1 else index.get_level_values("coef")

    def terms(self, index: int) -> list[str]:
        """Return the formula's term for each coefficient of a `tz.term`, if that has a formula."""
        design = self.own[index].regressors.design
        return super().terms(index) if design is None else design.terms

    def places_of(self, index: int, dates: Any, argument: str) -> np.ndarray:
        """Return the places along a term's paths of some dates. Without dates, its rows are numbered."""
        regressors = self.own[index].regressors
        own = (
            pd.RangeIndex(len(regressors.values)) if regressors.dates is None else regressors.dates
        )
        return positions_in(dates, own, regressors.calendar or Calendar("count"), argument)

    @property
    def seasons(self) -> Mapping[str, Season]:
        """The seasons of all the formulas, by their terms."""
        return {k: v for term in self.own for k, v in term.regressors.structural.seasons.items()}

    def information(self, model: pm.Model, draws: Draws, index: int) -> Information:
        """Return X, and the curvature of the user's log density in the term: their means over some draws."""
        term = self.own[index]
        equations = [each.equation for each in self.own]
        density = HostModel(model, self.own).densities(equations, "FAST_COMPILE")[index]
        n = len(draws[term.paths.name])
        some = Selected(draws, np.linspace(0, n - 1, _TYPICAL_DRAWS).astype(int))
        inputs = [density.inputs(point) for point in restore(model, some)]
        regressors = density.regressors or (lambda *_: term.X.eval(mode="FAST_COMPILE"))
        X = np.array([regressors(*each) for each in inputs])
        eta = (X * term.equation.transition.multipliers(some[term.paths.name], X.shape[1])).sum(
            axis=2
        )
        reach = 0.1 * eta.std(axis=0) + 1e-6 * np.abs(eta).mean() + 1e-9
        curvatures = [
            density.curvature(at, reach, each) for at, each in zip(eta, inputs, strict=True)
        ]
        typical = Information(X.mean(axis=0), np.mean(curvatures, axis=0))
        warn_of_zero_regressors(typical.X[typical.w > 0.0], term.regressors.names)
        return typical


def _components(term: Term) -> list[str]:
    return list(dict.fromkeys(term.regressors.components))


def _describe(term: Term) -> str:
    """Return a term's coefficients, dates and prior."""
    regressors = term.regressors
    dates = f"{len(regressors.values):,} dates"
    if regressors.dates is not None:
        dates = date_range(regressors.dates, regressors.calendar)
    scale = "" if term.scale is None else f" at the scale {term.scale:g}"
    terms = by_motion([(term.equation.arrangement, regressors.terms)])
    return f"{terms}; {dates}; {call_of(term.prior)}{scale}"


def _with_distribution(rv: TensorVariable) -> str:
    """Return a variable as "sd ~ HalfNormal". Its parameters would spell out the terms' internals."""
    return f"{rv.name} ~ {type(rv.owner.op).__name__.removesuffix('RV')}"
