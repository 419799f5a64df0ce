"""Which regressors a forecast needs that were not known at its origin."""

from collections.abc import Hashable, Mapping

from tvpzoo._checks import listing, pick, warn
from tvpzoo._types import Names
from tvpzoo.models.dated import Dated


def check_regressors(
    structures: Mapping[Hashable, Dated], horizon: int, given: bool | Names
) -> None:
    """Refuse those that are not `given`. One step ahead they are only named, as x_t is then usual."""
    unknown = {name: each.unknown_columns(name, horizon) for name, each in structures.items()}
    every = list(dict.fromkeys(column for columns in unknown.values() for column in columns))
    if isinstance(given, bool):
        allowed = every if given else []
    else:
        columns = [column for each in structures.values() for column in each.regressor_columns]
        allowed = pick("given", given, list(dict.fromkeys(every + columns)))
    for name, columns in unknown.items():
        if lacking := [column for column in columns if column not in allowed]:
            problem = (
                f"{horizon} step{'s' * (horizon > 1)} ahead, {name!r} needs values of "
                f"{listing(map(repr, lacking))} that were not known at the origin."
            )
            if horizon == 1:
                warn(f"{problem} They are taken as given; pass given={lacking!r} to say so.")
                return
            raise ValueError(
                f"{problem} Lag them by at least {horizon}, or pass given={lacking!r} to take their "
                "true values as given, which suits a calendar or a plan."
            )
