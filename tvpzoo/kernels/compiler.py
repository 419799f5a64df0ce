"""The one place that sets numba's options, and the array types that kernels take."""

import contextlib
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import typeof_impl
from numpy.typing import NDArray

from tvpzoo.kernels.numba_internals import is_on_disk, known_options

if numba.config.DISABLE_JIT:
    raise ImportError(
        "NUMBA_DISABLE_JIT is set, but tvpzoo's kernels are written with vector instructions that "
        "exist only in compiled code. Unset NUMBA_DISABLE_JIT before you import tvpzoo."
    )

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Stream = NDArray[np.uint64]

# For numba's intrinsics: its contexts and signatures, whose classes are private; LLVM's arguments;
# and a signature with the function that emits its code
Context: TypeAlias = Any
Signature: TypeAlias = Any
Operands = Sequence[ir.Value]
Definition = tuple[Signature, Callable[..., ir.Value | None]]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_OPTIONS: dict[str, str | set[str] | bool] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "nogil": True,
    **known_options(no_cfunc_wrapper=True),  # no kernel is passed as a value, so none needs one
}
_INLINED = known_options(forceinline=True, no_cpython_wrapper=True)


def _source_digest(folder: Path) -> str:
    """A hash of every kernel's source."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:12]


def _remove_stale_files(folder: Path, digest: str) -> None:
    """Delete what numba compiled from other source, which pip leaves behind in an upgrade."""
    for path in folder.rglob("*.nb[ic]"):
        if digest not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


_FOLDER = Path(__file__).parent
_DIGEST = _source_digest(_FOLDER)
_remove_stale_files(_FOLDER, _DIGEST)


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile on first use, with a cache on disk wherever numba finds a writable folder.

    A compiled kernel contains its callees, but numba checks only the kernel's own file. It names
    its cache files after the function, so the name is given a hash of all the kernels' source.
    """
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the home folder is writable
        return numba.njit(**_OPTIONS)(function)


def awaits_compiling(function: Callable[_Arguments, _Result]) -> bool:
    """Say whether a kernel has a cache on disk, which does not hold it yet."""
    return is_on_disk(function) is False


class _Helper(Generic[_Arguments, _Result]):
    """Kernels get a version without an entry for Python, which is most of a helper's compile time."""

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        self.py_func = function
        self.for_kernels = numba.njit(**_INLINED, **_OPTIONS)(function)
        self._for_python = numba.njit(**_OPTIONS)(function)

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return self._for_python(*args, **kwargs)


@typeof_impl.register(_Helper)
def _type_of_a_helper(helper: _Helper[..., Any], context: Context) -> Any:
    return numba.typeof(helper.for_kernels)


def inlined(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a small helper into its callers, so that their loops can be vectorised."""
    return _Helper(function)
