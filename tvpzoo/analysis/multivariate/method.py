"""From the argument ``method``, and those that go with it, to a scheme of identification."""

from typing import Any, TypedDict

import numpy as np

from tvpzoo._checks import choice, pick, seed_entropy
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.multivariate.dynamics import Dynamics
from tvpzoo.analysis.multivariate.identify import Generalized, LongRun, Scheme
from tvpzoo.analysis.multivariate.instrument import InstrumentScheme
from tvpzoo.analysis.multivariate.signs import Signs, SignScheme, Steps

_PLAIN = {
    "cholesky": Scheme,
    "generalized": Generalized,
    "generalised": Generalized,
    "long_run": LongRun,
}
_OWN_OPTIONS = {
    "signs": "sign",
    "sign_horizons": "sign",
    "rotations": "sign",
    "instrument": "instrument",
}


class Restrictions(TypedDict, total=False):
    """The keywords that say what identifies the shocks, which `tvpzoo.irf` describes."""

    signs: Signs
    sign_horizons: Steps
    rotations: int
    instrument: Any


class Identification(Restrictions, total=False):
    """Those keywords, and the seed of the rotations or of an instrument's bootstrap."""

    random_seed: Seed


def choose_scheme(
    var: Dynamics,
    method: str | None,
    shock: Names | None,
    options: Identification,
    *,
    argument: str = "shock",
    default: str | None = None,
) -> tuple[Scheme, list[int], np.random.Generator]:
    """The scheme, the columns of the shocks that are asked for, and a generator.

    `argument` is the caller's name for `shock`. A `default` method takes the place of the model's.
    """
    for name in options.keys() - Identification.__annotations__.keys():
        raise TypeError(f"{var.purpose}() got an unexpected keyword argument {name!r}.")
    implied = [owner for name, owner in _OWN_OPTIONS.items() if name in options]
    if method is None:
        method = implied[0] if implied else default or var.draws.structure.identification
    choice("method", method, [*_PLAIN, "sign", "instrument"])
    for name, owner in _OWN_OPTIONS.items():
        if name in options and owner != method:
            raise ValueError(f"{name} is for method={owner!r}, not {method!r}. Leave it out.")
    rng = np.random.default_rng(seed_entropy(options.get("random_seed")))
    shock = shock if shock is None or np.iterable(shock) else [shock]
    scheme: Scheme
    if method == "sign":
        steps = options.get("sign_horizons", 0)
        scheme = SignScheme(
            var.series, options.get("signs", {}), steps, options.get("rotations", 2000), rng
        )
    elif method == "instrument":
        named = pick(argument, shock, var.series)
        if options.get("instrument") is None or len(named) != 1:
            raise ValueError(
                f"method='instrument' needs instrument=, and {argument}= to name the one series that "
                f"the shock raises, as in instrument=surprises, {argument}='rate'."
            )
        scheme = InstrumentScheme(var, options["instrument"], named[0], rng)
    else:
        scheme = _PLAIN[method](var.series)
    return scheme, [scheme.shocks.index(name) for name in pick(argument, shock, scheme.shocks)], rng
