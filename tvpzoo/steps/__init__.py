"""The Gibbs steps. `Conditional` is for users who bring a step with their own prior."""

from tvpzoo.steps.conditional import Conditional

__all__ = ["Conditional"]
