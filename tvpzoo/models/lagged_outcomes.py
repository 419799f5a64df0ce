"""A regression on lags of its outcome draws the missing ones as a VAR of one series would."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.data.design import Design
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.lagged_gaps import plain_lags
from tvpzoo.families.base import Family, Variables
from tvpzoo.families.gaussian import Gaussian
from tvpzoo.families.student_t import StudentT
from tvpzoo.models.triangular import Triangular
from tvpzoo.models.unknown_values import Regressions, UnknownValues, labels_of
from tvpzoo.priors.base import Prior
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.gaps import Gaps, Pairs
from tvpzoo.state.rows import Rows


def can_impute(family: Family, prior: Prior) -> bool:
    """Say whether a missing outcome would be Gaussian given the parameters and any latent weights."""
    return type(family) in (Gaussian, StudentT) and not prior._reads_the_data


def with_gaps(rows: Rows, design: Design, excluded: np.ndarray) -> Rows:
    """Return the rows tied to the design's imputed outcomes, if it has any."""
    if not len(design.imputed):
        return rows
    data = design.frame[[RESPONSE]].to_numpy(dtype=float)
    unknown = np.isin(np.arange(len(data)), design.imputed)
    observed = (rows.observed > 0) | (unknown[design.first :] & ~excluded)
    gaps = Gaps.of(data, observed, {}, [design.formula.response_name])
    gaps = replace(gaps, unknown=unknown[:, None], has_equation=~unknown | gaps.has_equation)
    lags = plain_lags(design.formula, design.spec) or {}
    lag = np.array([lags.get(j, 0) for j in range(len(design.names))])
    rows = replace(rows, observed=1.0 * observed)
    return GappedRows.from_rows(rows, gaps, 0, Pairs(lag, np.sign(lag) - 1), np.zeros(len(lag)))


def predictor_with_unknown_lags(
    rows: GappedRows, design: Design, family: Family, paths: TensorVariable, parameters: Variables
) -> TensorVariable:
    """Add the unknown outcomes to the model in context, and return the predictor at each date."""
    is_lag = rows.pairs.series >= 0
    lags = np.flatnonzero(is_lag)
    level = (paths * np.where(is_lag, 0.0, rows.X)).sum(axis=1) + rows.offset
    by_date = {name: value * pt.ones((1, rows.T)) for name, value in parameters.items()}
    regressions = Regressions(level[None], paths[None, :, lags], pt.zeros((1, rows.T, 0)), by_date)
    law = Triangular(1, False, family, [name for name in by_date if name != "sigma2"], linked=False)
    unknown = UnknownValues(rows.gaps, Pairs(*(each[lags] for each in rows.pairs)), law)
    return unknown.add(regressions, labels_of(rows.gaps, design.frame.index, design.calendar))[0]
