"""Calls a kernel's machine code without numba's search by type.

That search reads the name of every field of every record, which would add a fifth to a sweep. Here
the types come from the kernel's annotations. Numbers are converted to them, but arrays are checked
at the first call only. So a caller must make each array C-contiguous and of the annotated dtype.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, get_args

import numba
import numpy as np
from numba import types

from tvpzoo.kernels.numba_internals import entry_point

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}


def _declared(annotation: type, value: object) -> types.Type:
    """numba's type for an annotation. The value gives an array's rank, and must fit."""
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    if isinstance(value, tuple) and type(value) is annotation:
        for field in zip(inspect.get_annotations(annotation).values(), value, strict=True):
            _declared(*field)
        return numba.typeof(_converted(annotation, value))
    if isinstance(value, np.ndarray):
        dtype = _dtype(annotation)
        if value.dtype == dtype and value.flags.c_contiguous:
            return types.Array(numba.from_dtype(dtype), value.ndim, "C")
    raise TypeError(f"A kernel needs a C-contiguous {annotation}, and was given {value!r}.")


def _dtype(annotation: type) -> np.dtype:
    """Return the dtype of NDArray[...], which some NumPy versions expand to ndarray[shape, dtype[...]]."""
    last = get_args(annotation)[-1]
    return np.dtype((get_args(last) or (last,))[0])


def _converted(annotation: type, value: Any) -> Any:
    """The value with each number as its annotated type, and each array as a writable one."""
    if annotation in _NUMBERS:
        return annotation(value)
    if isinstance(value, tuple):
        return annotation(*map(_converted, inspect.get_annotations(annotation).values(), value))
    return value if value.flags.writeable else value.copy()


def machine_code(kernel: Any, arguments: tuple[object, ...]) -> Callable[..., _Result]:
    """Check the arguments, and return the kernel's compiled entry for them.

    If numba does not hand that out, it is an ordinary call.
    """
    declared = [each.annotation for each in inspect.signature(kernel.py_func).parameters.values()]
    code = entry_point(kernel, [_declared(*pair) for pair in zip(declared, arguments, strict=True)])
    return code or (lambda *values: kernel(*map(_converted, declared, values)))


def direct(kernel: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Return the same kernel, for positional calls from Python in every sweep."""
    code: Callable[..., _Result] | None = None

    @functools.wraps(kernel, updated=())
    def call(*arguments: _Arguments.args, **_: _Arguments.kwargs) -> _Result:
        nonlocal code
        if code is None:
            code = machine_code(kernel, arguments)
        return code(*arguments)

    return call
