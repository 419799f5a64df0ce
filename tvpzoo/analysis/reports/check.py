"""`tz.check`."""

import pandas as pd
import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.diagnostics.report import FEWEST_ROWS, run_checks


@shows_its_call
def check(model: pm.Model, idata: Fit) -> pd.DataFrame:
    """Whether something other than drift explains what moves in a fit.

    `sample` makes the same checks, and warns of a failure that is clear.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit.

    Returns
    -------
    pandas.DataFrame
        The ``figure`` of each check that applies, whether it ``passed``, and the ``remedy`` if it did
        not. A model of several series has the checks of each. The figures are:

        ``outliers``
            The largest error that stands out from both sides, in standard deviations.
        ``changing variance``
            The errors' size in their most turbulent stretch, over that in the calmest.
        ``persistent errors``
            The log likelihood that an added ``ar(1)`` gains.
        ``overlapping errors``
            The residuals' autocorrelation if the formula skips the first lags, and else zero.
        ``overdispersion``
            The variance of Poisson counts, over what it should be.
        ``growing season``
            The elasticity of the season's size with respect to the level.
        ``effect differs``
            The largest gap between an average effect and that under constant coefficients, in
            standard errors. It needs ``paths="all"``.

        A model with outliers or with SV passes that check, whatever the figure.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> table = tz.check(model, tz.sample(model))
    """
    draws = read_fit(model, idata, "check")
    rows = list(run_checks(draws.structure, draws.posterior))
    if not rows:
        raise ValueError(
            f"check needs at least {FEWEST_ROWS} more observed dates than coefficients, and errors that "
            "are not all zero. Use a longer sample."
        )
    table = pd.DataFrame(
        [
            (series, name, each.figure, bool(each.passed), "" if each.passed else each.remedy)
            for series, name, each in rows
        ],
        columns=["series", "check", "figure", "passed", "remedy"],
    )
    if rows[0].series is None:
        return table.drop(columns="series").set_index("check")
    return table.set_index(["series", "check"])
