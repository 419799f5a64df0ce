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


class Identification(TypedDict, total=False):
    """The keywords that `tvpzoo.irf` describes."""

    signs: Signs
    sign_horizons: Steps
    rotations: int
    instrument: Any
    random_seed: Seed


def choose_scheme(
    var: Dynamics, method: str | None, shock: Names | None, options: Identification
) -> tuple[Scheme, list[int], np.random.Generator]:
    """The scheme, the columns of the shocks that are asked for, and a generator."""
    for name in options.keys() - Identification.__annotations__.keys():
        raise TypeError(f"{var.purpose}() got an unexpected keyword argument {name!r}.")
    implied = [owner for name, owner in _OWN_OPTIONS.items() if name in options]
    if method is None:
        method = implied[0] if implied else var.draws.structure.identification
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
        named = pick("shock", shock, var.series)
        if options.get("instrument") is None or len(named) != 1:
            raise ValueError(
                "method='instrument' needs instrument=, and shock= to name the one series that the "
                "shock raises, as in instrument=surprises, shock='rate'."
            )
        scheme = InstrumentScheme(var, options["instrument"], named[0], rng)
    else:
        scheme = _PLAIN[method](var.series)
    return scheme, [scheme.shocks.index(name) for name in pick("shock", shock, scheme.shocks)], rng
