"""Breaks one function by an edit of its source, for the length of a test.

A compiled kernel contains its callees, so the broken function and all kernels that lead to it run
as plain Python. That needs no compiler, and is quick on the small models that tests use.
"""

import inspect
import sys
import textwrap

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from tvpzoo.kernels.compiler import _Helper
from tvpzoo.kernels.simd import LANES


def _load_first(array, at, n=LANES):
    n = min(max(n, 0), LANES)
    return np.append(array.reshape(-1)[at : at + n], np.zeros(LANES - n))


def _store_first(array, at, n, value):
    n = min(max(n, 0), LANES)
    array.reshape(-1)[at : at + n] = value[:n]


# kernels.simd in NumPy
INTRINSICS = {
    "_load": _load_first,
    "_load_first": _load_first,
    "_store": lambda array, at, value: _store_first(array, at, LANES, value),
    "_store_first": _store_first,
    "_splat": lambda value: np.full(LANES, value),
    "_broadcast": lambda array, at: np.full(LANES, array.flat[at]),
    "_mul": np.multiply,
    "_add": np.add,
    "_divide": np.divide,
    "_root": np.sqrt,
    "_fma": lambda a, b, c: a * b + c,
    "_total": np.sum,
}


def source_of(function):
    return getattr(function, "py_func", function)


def is_direct(value):
    return inspect.isfunction(value) and isinstance(vars(value).get("__wrapped__"), Dispatcher)


def _references():
    """Every (module, name, kernel) in the package, with each `direct` call as its kernel."""
    modules = [module for name, module in sys.modules.items() if name.startswith("tvpzoo.")]
    return [
        (module, name, value if hasattr(value, "py_func") else value.__wrapped__)
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, Dispatcher | _Helper) or is_direct(value)
    ]


def _callees(kernel):
    function = kernel.py_func
    return [function.__globals__.get(name) for name in function.__code__.co_names]


def interpret(monkeypatch, replacements):
    """Put a Python function in place of each kernel, and run the kernels that call it as Python."""
    monkeypatch.setattr(_Intrinsic, "__call__", lambda self, *args: INTRINSICS[self._name](*args))
    replacements, references, count = dict(replacements), _references(), 0
    while count < len(replacements):
        count = len(replacements)
        for _, _, kernel in references:
            if any(callee is known for callee in _callees(kernel) for known in replacements):
                replacements.setdefault(kernel, kernel.py_func)
    for module, name, kernel in references:
        if kernel in replacements:
            monkeypatch.setattr(module, name, replacements[kernel])


def mutate(monkeypatch, function, old, new):
    """Replace the one occurrence of `old` in a kernel or a method."""
    original = source_of(function)
    text = textwrap.dedent(inspect.getsource(original))
    assert text.count(old) == 1, f"{old!r} is not once in {original.__name__}"
    made = {}
    exec(text[text.index("def ") :].replace(old, new), original.__globals__, made)
    mutant = made[original.__name__]
    if function is original:
        owner = original.__globals__[original.__qualname__.split(".")[0]]
        monkeypatch.setattr(owner, original.__name__, mutant)
    else:
        interpret(monkeypatch, {function: mutant})
