"""An error for a call with too few or too many arguments, which shows the right call.

Python's own would tell the caller of ``summary(idata)`` that ``idata`` is missing.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def wrong_call(name: str, given: Sequence[str], form: Sequence[str], how: str = "few") -> TypeError:
    """Return the error for a call with too few or too many arguments."""
    return TypeError(
        f"{name}({', '.join(given)}) has too {how} arguments. "
        f"Call {name}({', '.join(form)}), and give any other option by its name."
    )


def shows_its_call(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a public function that takes a model or a fit, so that a wrong call is shown the right one."""
    parameters = inspect.signature(function).parameters.values()
    by_position = [each for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    required = [each for each in by_position if each.default is each.empty]
    form = [each.name if each in required else f"{each.name}=..." for each in by_position]
    name = function.__name__

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        lacks_one = any(each.name not in options for each in required[len(args) :])
        if lacks_one or len(args) > len(by_position):
            given = [type(value).__name__ for value in args] + [f"{key}=..." for key in options]
            raise wrong_call(name, given, form, "few" if lacks_one else "many")
        return function(*args, **options)

    return checked
