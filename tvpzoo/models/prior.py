"""Which prior a factory uses, and in which units."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from tvpzoo._checks import flag
from tvpzoo._types import Pair
from tvpzoo.families.outcome import Outcome
from tvpzoo.priors.base import Prior, as_prior
from tvpzoo.priors.default import Guarded
from tvpzoo.state.equation import Equation
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales

_FORMER = "former_default"


class Choice(NamedTuple):
    """The outcome of the arguments ``prior`` and ``autoscale``.

    A saved model brings the `scales` of its equations, so that a later rule for them cannot alter it.
    """

    prior: Prior
    autoscale: bool
    scales: Sequence[Scales] | None = None

    def saved_scales(self, rows: Sequence[Rows]) -> Sequence[Scales] | None:
        """Return the scales that came with the model, if they are for equations of these sizes."""
        sizes = [each.X.shape[1] for each in rows]
        return self.scales if [len(each.beta) for each in self.scales or ()] == sizes else None

    def as_before(self) -> "Choice | None":
        """Return what the same arguments chose in the second release, if that was another default."""
        return (
            Choice(self.prior.former(), self.autoscale) if isinstance(self.prior, Guarded) else None
        )

    @property
    def level_variance(self) -> float | None:
        """The variance of the prior on the volatility's level, where it is not the published one."""
        return self.prior._level_variance() if self.autoscale else None


def choose_prior(prior: Prior | str | None, autoscale: bool | None, default: Prior) -> Choice:
    """A named prior is as published unless autoscale is asked for. Either default is scaled."""
    if isinstance(prior, str) and prior == _FORMER:
        prior, default = None, default.former() if isinstance(default, Guarded) else default
    scaled = prior is None if autoscale is None else flag("autoscale", autoscale)
    return Choice(default if prior is None else as_prior(prior), scaled)


@dataclass(frozen=True)
class ModelPrior:
    """What a factory leaves as ``model.prior``. Print it to see the hierarchy and its scales.

    `scales` has a row for each coefficient, and is None without ``autoscale``. `given` has the
    priors of ``beta_prior``.
    """

    prior: Prior
    scales: pd.DataFrame | None
    given: Mapping[Hashable, Pair] = field(default_factory=dict)
    outliers: Outliers | None = None

    def __repr__(self) -> str:
        own = [
            f"\nBut {name!r} has beta ~ N({m:g}, {sd:g}^2)." for name, (m, sd) in self.given.items()
        ]
        if self.outliers is not None:
            enter, stay, least, most, _ = self.outliers.law
            own.append(
                f"\nOutliers have {least:g} to {most:g} times the errors' sd. A spell of them starts with "
                f"probability {enter:g}, and goes on with {stay:g}."
            )
        return self._hierarchy() + "".join(own)

    def _hierarchy(self) -> str:
        if self.scales is None:
            return f"{self.prior}\nIt is in the units of the data."
        table = self.scales.to_string(float_format="{:.3g}".format)
        return (
            f"{self.prior}\nAbove, beta_j and sqrt(theta_j) are divided by these scales, and the "
            f"default prior\nof the error variance is set for errors of the size 'noise'.\n{table}"
        )


def scale_table(equations: Sequence[Equation[Outcome]], labels: pd.Index) -> pd.DataFrame:
    """The scales in use, with zeros for the drift of static coefficients."""
    rows = []
    for equation in equations:
        units = equation.units
        dynamic, owner = equation.walks[:2]
        drift = dict(zip(dynamic.tolist(), units.root[owner], strict=True))
        rows += [(units.beta[j], drift.get(j, 0.0), units.noise) for j in range(equation.p)]
    return pd.DataFrame(rows, labels, ["beta", "sqrt(theta)", "noise"])
