"""The dynamic piecewise-exponential model of durations (Wagner 2011)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pymc as pm
from numpy.typing import ArrayLike

from tvpzoo._types import Held, Pair
from tvpzoo.data.corrections import read_both_ways
from tvpzoo.data.grouped_times import Grouping
from tvpzoo.data.survival import SurvivalDesign, build_survival_design
from tvpzoo.data.table import as_frame
from tvpzoo.families.counts import Poisson
from tvpzoo.families.grouped_events import GroupedEvents
from tvpzoo.models.dated import specified
from tvpzoo.models.equation import given_priors
from tvpzoo.models.former import Former, as_read_before
from tvpzoo.models.prior import Choice, choose_prior
from tvpzoo.models.specification import Specification
from tvpzoo.models.univariate import Options, build_regression, log_event_rate
from tvpzoo.priors import default
from tvpzoo.priors.base import Prior

_BASELINE_SD = 3.0


def survival(
    formula: str,
    data: Any,
    *,
    event: str | None,
    intervals: int | ArrayLike | None = None,
    grouped: Grouping = None,
    prior: Prior | str | None = None,
    autoscale: bool | None = None,
    static: Held = (),
    beta_prior: Mapping[str, Pair] | None = None,
    reverting: Held = (),
) -> pm.Model:
    """Durations whose hazard in interval t is exp(x beta_t), with censoring from the right.

    ``exp(beta_t)`` is a hazard ratio, and a coefficient that `tvpzoo.classify` calls dynamic is one
    whose hazards are not proportional. The intercept is the log hazard at the regressors' means.

    Parameters
    ----------
    formula : str
        With the duration on the left, as ``"days ~ treated + age"``.
    data : table
        One row per subject.
    event : str or None
        The column that is 1 or True if the duration ended in the event, and 0 or False if it was
        censored. None says that none was censored.
    intervals : int or list of float, optional
        How many intervals, each with equally many events; or the times that divide them. By
        default one for every 8 events, up to 20.
    grouped : bool, float or list of float, optional
        Whether an event is known only to the period that ends at its duration, as when time is
        counted in whole years. A number is the length of a period, and a list gives the times of
        the visits. By default the times are grouped if they have many ties.
    prior, autoscale, static, beta_prior, reverting
        As for `regression`. Unless ``beta_prior`` names it, the intercept is not shrunk: it is
        normal about the log of the overall event rate, with an sd of 3.

    Returns
    -------
    pymc.Model
        With ``beta``, ``theta`` and ``beta_t``, whose ``time`` is the start of each interval.

    Examples
    --------
    >>> data = pd.DataFrame({"x": np.tile([0, 1], 50), "died": True})
    >>> data["days"] = np.random.default_rng(0).exponential(100 + 100 * data["x"])
    >>> model = tz.models.survival("days ~ x", data, event="died")
    >>> table = tz.summary(model, tz.sample(model))
    """
    choice = choose_prior(prior, autoscale, default.SURVIVAL)
    return survival_of(
        data, formula=formula, event=event, intervals=intervals, grouped=grouped, choice=choice,
        static=static, beta_prior=beta_prior, reverting=reverting,
    )  # fmt: skip


def survival_of(
    data: Any,
    *,
    formula: str,
    event: str | None,
    intervals: int | ArrayLike | None,
    grouped: Grouping,
    choice: Choice,
    static: Held,
    beta_prior: Mapping[str, Pair] | None,
    reverting: Held = (),
) -> pm.Model:
    """Build the model of `survival` from its data and its settled options."""
    design, before = read_both_ways(
        lambda: build_survival_design(formula, data, event, intervals, grouped)
    )
    build = partial(
        _build, choice=choice, static=static, beta_prior=beta_prior, reverting=reverting
    )
    model = build(design, formers=as_read_before(before, build))
    settled: dict[str, Any] = {
        "formula": formula,
        "event": event,
        "choice": choice,
        "static": static,
        "reverting": reverting,
    }
    if before is None:  # else a fit may belong to the earlier reading, whose intervals were others
        intervals = design.edges[1:-1]
        grouped = design.grouped if grouped is None else grouped
        beta_prior = _with_baseline(design, beta_prior)
    settled |= {"intervals": intervals, "grouped": grouped, "beta_prior": beta_prior}
    columns = [*design.formula.tokens, str(event)]
    names = design.formula.names_in_use
    return specified(model, Specification("survival", settled, as_frame(data), columns, names))


def _with_baseline(
    design: SurvivalDesign, beta_prior: Mapping[str, Pair] | None
) -> Mapping[str, Pair] | None:
    """Add the default prior of the intercept, unless the user has given one."""
    if 0 in given_priors(beta_prior, design.names, design.terms):
        return beta_prior
    return {**(beta_prior or {}), "Intercept": (log_event_rate(design), _BASELINE_SD)}


def _build(
    design: SurvivalDesign,
    choice: Choice,
    static: Held,
    beta_prior: Mapping[str, Pair] | None,
    reverting: Held,
    formers: tuple[Former, ...] = (),
) -> pm.Model:
    beta_prior = _with_baseline(design, beta_prior)
    family = (GroupedEvents if design.grouped else Poisson)(exposure="exposure")
    options = Options(choice, family, None, static, beta_prior, reverting=reverting)
    return build_regression(design, options, formers)
