"""Builds a factory's model together with those that the same call gave in earlier releases."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import pymc as pm

from tvpzoo.data.corrections import Uncorrected
from tvpzoo.models.dated import specified
from tvpzoo.models.former import AnyDesign, Former, as_read_before
from tvpzoo.models.prior import Choice
from tvpzoo.models.specification import Specification


class HasDefaults(Protocol):
    """A factory's options, among which are the two whose defaults have changed."""

    @property
    def choice(self) -> Choice:
        """The prior, and whether it is scaled."""

    def _replace(self, *, choice: Any = ..., outliers: Any = ...) -> Self: ...


AnyOptions = TypeVar("AnyOptions", bound=HasDefaults)


def with_formers(
    build: Callable[[AnyDesign, AnyOptions, tuple[Former, ...]], pm.Model],
    design: AnyDesign,
    before: Uncorrected[AnyDesign] | None,
    options: AnyOptions,
    specification: Specification,
    older: tuple[Former, ...] = (),
) -> pm.Model:
    """Return the model. `before` has the data as an earlier release read them, if that was otherwise.

    The second release had another default prior and no outliers. It read data otherwise too, so its
    model has that earlier reading behind it, as today's has.
    """
    formers = as_read_before(before, partial(_alone, build, options))
    if (choice := options.choice.as_before()) is not None:
        stored = {**specification.options, "choice": choice, "outliers": False}
        then = replace(specification, options=stored, table=specification.table.copy())
        earlier = options._replace(choice=choice, outliers=False)
        formers = (
            Former(partial(with_formers, build, design, before, earlier, then), []),
            *formers,
        )
    return specified(build(design, options, formers + older), specification)


def _alone(
    build: Callable[[AnyDesign, AnyOptions, tuple[Former, ...]], pm.Model],
    options: AnyOptions,
    design: AnyDesign,
) -> pm.Model:
    return build(design, options, ())
