"""The model that the same call gave in an earlier release, kept so that its saved fits still open."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import pymc as pm

from tvpzoo.data.corrections import Uncorrected

AnyDesign = TypeVar("AnyDesign")


class Former:
    """It is built when it is first needed. Unlike a cached function, it can be pickled.

    `faults` says what that release did wrong with these data. Without any, it only had other defaults.
    """

    def __init__(
        self, build: Callable[[], pm.Model], faults: list[str], is_of_first_release: bool = False
    ) -> None:
        self.build = build
        self.faults = faults
        self.is_of_first_release = is_of_first_release
        self.model: pm.Model | None = None

    def __call__(self) -> pm.Model:
        """Return the model. Today's has given any warnings about the data already."""
        if self.model is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.model = self.build()
        return self.model


def as_read_before(
    before: Uncorrected[AnyDesign] | None, build: Callable[[AnyDesign], pm.Model]
) -> tuple[Former, ...]:
    """Return the model of the data as an earlier release read them, if it read them otherwise."""
    return () if before is None else (Former(partial(build, before.result), before.faults),)
