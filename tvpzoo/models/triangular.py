"""The PyMC distribution of a triangular system's outcomes, for any family of shocks."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.families.base import Family, Variables


class Triangular:
    """y_i = mean_i + sum over k < i of links_ik v_k + eta_i, at every date.

    v is the earlier shocks in the reduced form, and the earlier series in the structural one.
    The shock eta_i is of the family, with the scale sd_i and the further parameters that `names` lists.
    Series that are not `linked` are independent, and their links are not read.
    """

    def __init__(
        self, q: int, reduced: bool, family: Family, names: Sequence[str], linked: bool = True
    ) -> None:
        self.linked = linked
        self.family = family
        self.names = names
        self.q = q
        self.reduced = reduced

    def _walk(
        self,
        given: TensorVariable,
        mean: TensorVariable,
        links: TensorVariable,
        *,
        from_shocks: bool,
    ) -> TensorVariable:
        """The series from the shocks, or the shocks from the series."""
        if not self.linked:
            return mean + given if from_shocks else given - mean
        earlier: list[TensorVariable] = []
        found = []
        for i in range(self.q):
            expected = mean[i]
            if i:
                expected += (links[i, :, :i] * pt.stack(earlier, axis=1)).sum(axis=1)
            found.append(expected + given[i] if from_shocks else given[i] - expected)
            earlier.append(given[i] if from_shocks == self.reduced else found[-1])
        return pt.stack(found)

    def given_some(
        self,
        mean: TensorVariable,
        links: TensorVariable,
        shocks: TensorVariable,
        given: TensorVariable,
        is_drawn: TensorVariable,
    ) -> TensorVariable:
        """Return one date's series. Those that are not drawn from their shocks keep their given values."""
        if not self.linked:
            return pt.switch(is_drawn, mean + shocks, given)
        earlier: list[TensorVariable] = []
        found = []
        for i in range(self.q):
            expected = mean[i] + ((links[i, :i] * pt.stack(earlier)).sum() if i else 0.0)
            found.append(pt.switch(is_drawn[i], expected + shocks[i], given[i]))
            earlier.append(found[-1] - expected if self.reduced else found[-1])
        return pt.stack(found)

    def shocks(self, sd: TensorVariable, others: Sequence[TensorVariable]) -> TensorVariable:
        """Return the random shocks, (series, time)."""
        return self.family.distribution(
            0.0, sigma2=sd**2, **dict(zip(self.names, others, strict=True))
        )

    def draw(
        self,
        mean: TensorVariable,
        links: TensorVariable,
        sd: TensorVariable,
        *others: TensorVariable,
    ) -> TensorVariable:
        """Return the random outcomes. PyMC passes their size as the last of the `others`."""
        return self._walk(self.shocks(sd, others[:-1]), mean, links, from_shocks=True)

    def logp(
        self,
        value: TensorVariable,
        mean: TensorVariable,
        links: TensorVariable,
        sd: TensorVariable,
        *others: TensorVariable,
    ) -> TensorVariable:
        """Return the log density of each outcome given the earlier series."""
        return pm.logp(self.shocks(sd, others), self._walk(value, mean, links, from_shocks=False))

    def observe(
        self,
        y: np.ndarray,
        mean: TensorVariable,
        links: TensorVariable,
        parameters: Variables,
        excluded: np.ndarray,
    ) -> None:
        """Add y, (series, time), to the model in context, at the dates that are not `excluded`."""
        if excluded.any():
            kept = np.flatnonzero(~excluded)
            y, mean, links = y[:, kept], mean[:, kept], links[:, kept]
            parameters = {name: value[:, kept] for name, value in parameters.items()}
        others = [parameters[name] for name in self.names]
        pm.CustomDist(
            "y", mean, links, pt.sqrt(parameters["sigma2"]), *others, dist=self.draw, logp=self.logp,
            observed=y, dims=("series", "observed_time" if excluded.any() else "time"),
            signature=f"(q,t),(q,t,k),(q,t){',(q,t)' * len(others)}->(q,t)",
            class_name=f"Triangular{'StudentT' if others else 'Normal'}",
        )  # fmt: skip
