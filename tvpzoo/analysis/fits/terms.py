"""The draws of a user's model with terms."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._checks import listing
from tvpzoo._compat import Fit, group
from tvpzoo._pymc_internals import observed_values
from tvpzoo.analysis.fits.posterior import differences, in_the_models_order, posterior_of
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.structure import Term, terms_of
from tvpzoo.sampling.host_model import HostModel

_TYPICAL_DRAWS = 40


class TermDraws(Mapping[str, np.ndarray]):
    """Each variable with chain and draw joined into one first axis."""

    def __init__(self, model: pm.Model, idata: Fit) -> None:
        self.model = model
        self.terms = terms_of(model)
        self.posterior = posterior_of(idata)
        if problems := self._mismatches(idata):
            raise ValueError(
                f"idata belongs to another model: {listing(problems, 2)}. Build the model with the "
                "data and options that it was fitted with."
            )
        self.posterior = in_the_models_order(self.posterior, model)
        self.shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.n = self.shape[0] * self.shape[1]

    def _mismatches(self, idata: Fit) -> list[str]:
        needed = [*self.model.free_RVs, *(term.paths for term in self.terms)]
        if problems := [f"it lacks {v.name!r}" for v in needed if v.name not in self.posterior]:
            return problems
        stored = json.loads(self.posterior.attrs.get("tvpzoo_model", "{}")).get("terms", {})
        for term in self.terms:
            problems += differences(stored.get(term.name, {}), term.signature, "")
            if self.posterior[term.paths.name].shape[-2:] != term.equation.X.shape:
                problems.append(f"the shape of X in {term.name!r} differs")
        observed = group(idata, "observed_data")
        for name, values in observed_values(self.model).items():
            known = observed is not None and name in observed
            if known and not np.array_equal(observed[name], values):  # type: ignore[index]
                problems.append(f"the data for {name} differ")
        return problems

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.posterior[name].transpose("chain", "draw", ...).values
        return values.reshape(self.n, *values.shape[2:])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.posterior.data_vars)

    def __len__(self) -> int:
        return len(self.posterior.data_vars)

    def names(self, term: Term) -> list[str]:
        """Of a term's coefficients."""
        return list(self.model.coords[self.model.named_vars_to_dims[term.paths.name][1]])

    def labels(self) -> pd.Index:
        """Every coefficient, under its term if there are several."""
        pairs = [(term.name, name) for term in self.terms for name in self.names(term)]
        index = pd.MultiIndex.from_tuples(pairs, names=["term", "coef"])
        return index if len(self.terms) > 1 else index.get_level_values("coef")

    def typical(self, term: Term) -> tuple[Floats, Floats]:
        """X, and the likelihood's curvature in the term at each date: their means over some draws."""
        model = self.model
        host = HostModel(model)
        equations = {each.paths.name: each.equation for each in self.terms}
        density = host.density(term, equations, "FAST_COMPILE")
        free = model.free_RVs
        unconstrained = {}
        for rv in free:
            transform = model.rvs_to_transforms[rv]
            value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
            unconstrained[model.rvs_to_values[rv].name] = value.copy()
        outputs = [term.X.copy(), *unconstrained.values()]
        function = pm.compile(free, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
        drawn = [self[rv.name] for rv in free]
        paths = self[term.paths.name]
        kept = np.linspace(0, self.n - 1, _TYPICAL_DRAWS).astype(int)
        results = [function(*(each[i] for each in drawn)) for i in kept]
        X = np.array([result[0] for result in results])
        eta = (X * paths[kept]).sum(axis=2)
        reach = 0.1 * eta.std(axis=0) + 1e-6 * np.abs(eta).mean() + 1e-9
        curvatures = [
            density.curvature(
                at, reach, density.inputs(dict(zip(unconstrained, result[1:], strict=True)))
            )
            for at, result in zip(eta, results, strict=True)
        ]
        return X.mean(axis=0), np.mean(curvatures, axis=0)
