"""Eight floats as one value, for loops too short for the compiler to vectorise.

LLVM maps the type to what the processor has: one AVX-512 register, two AVX2 or four NEON.
`load` and `store` take a flat offset into a C-contiguous array and check no bounds, so rows are
padded to a multiple of `LANES`, or else read and written with `load_first` and `store_first`.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from tvpzoo.kernels.compiler import (
    Context,
    Definition,
    Floats,
    Ints,
    Operands,
    Signature,
    inlined,
    kernel,
)

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """The type of eight floats."""

    def __init__(self) -> None:
        super().__init__(name="tvpzoo.lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Context, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = Lanes()


def _address(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _shuffle(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _load(_: Context, array: types.Array, offset: types.Type) -> Definition | None:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_lanes(array, types.intp), emit) if array.layout == "C" else None


def _store(
    _: Context, array: types.Array, offset: types.Type, value: types.Type
) -> Definition | None:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.none(array, types.intp, _lanes), emit) if array.layout == "C" else None


def _first(builder: ir.IRBuilder, n: ir.Value) -> ir.Value:
    """The mask of the lanes below n."""
    wide = ir.VectorType(n.type, LANES)
    limit = _shuffle(
        builder, builder.insert_element(ir.Constant(wide, None), n, _INDEX(0)), [0] * LANES
    )
    return builder.icmp_signed("<", ir.Constant(wide, list(range(LANES))), limit)


def _call(builder: ir.IRBuilder, name: str, returns: ir.Type, args: Operands) -> ir.Value:
    shape = ir.FunctionType(returns, [arg.type for arg in args])
    function = builder.module.globals.get(name) or ir.Function(builder.module, shape, name)
    return builder.call(function, args)


def _load_first(
    _: Context, array: types.Array, offset: types.Type, n: types.Type
) -> Definition | None:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        address = _address(context, builder, signature, args)
        zeros = ir.Constant(_VECTOR, None)
        operands = [address, _INDEX(8), _first(builder, args[2]), zeros]
        return _call(builder, f"llvm.masked.load.v{LANES}f64.p0", _VECTOR, operands)

    return (_lanes(array, types.intp, types.intp), emit) if array.layout == "C" else None


def _store_first(
    _: Context, array: types.Array, offset: types.Type, n: types.Type, value: types.Type
) -> Definition | None:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        address = _address(context, builder, signature, args)
        operands = [args[3], address, _INDEX(8), _first(builder, args[2])]
        _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), operands)

    return (
        (types.none(array, types.intp, types.intp, _lanes), emit) if array.layout == "C" else None
    )


def _splat(_: Context, value: types.Type) -> Definition:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INDEX(0))
        return _shuffle(builder, first, [0] * LANES)

    return _lanes(types.float64), emit


def _broadcast(_: Context, array: types.Array, offset: types.Type) -> Definition | None:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        value = builder.load(builder.gep(data, [args[1]]))
        first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
        return _shuffle(builder, first, [0] * LANES)

    return (_lanes(array, types.intp), emit) if array.layout == "C" else None


def _mul(_: Context, a: types.Type, b: types.Type) -> Definition:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fmul(*args)


def _add(_: Context, a: types.Type, b: types.Type) -> Definition:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fadd(*args)


def _divide(_: Context, a: types.Type, b: types.Type) -> Definition:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fdiv(*args)


def _root(_: Context, a: types.Type) -> Definition:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        return _call(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, list(args))

    return _lanes(_lanes), emit


def _fma(_: Context, a: types.Type, b: types.Type, c: types.Type) -> Definition:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, list(args))

    return _lanes(_lanes, _lanes, _lanes), emit


def _total(_: Context, a: types.Type) -> Definition:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Operands
    ) -> ir.Value:
        value = args[0]
        for bit in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, [i ^ bit for i in range(LANES)]))
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_lanes), emit


load: Callable[[Floats, int], Lanes] = intrinsic(_load)
store: Callable[[Floats, int, Lanes], None] = intrinsic(_store)
load_first: Callable[[Floats, int, int], Lanes] = intrinsic(_load_first)  # zeros past n
store_first: Callable[[Floats, int, int, Lanes], None] = intrinsic(_store_first)
splat: Callable[[float], Lanes] = intrinsic(_splat)
broadcast: Callable[[Floats, int], Lanes] = intrinsic(_broadcast)  # one entry in all lanes
mul: Callable[[Lanes, Lanes], Lanes] = intrinsic(_mul)
add: Callable[[Lanes, Lanes], Lanes] = intrinsic(_add)
divide: Callable[[Lanes, Lanes], Lanes] = intrinsic(_divide)
root: Callable[[Lanes], Lanes] = intrinsic(_root)
fma: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_fma)  # a * b + c
total: Callable[[Lanes], float] = intrinsic(_total)


@inlined
def padded(n: int) -> int:
    """The least multiple of LANES that holds n values."""
    return (n + LANES - 1) // LANES * LANES


@kernel
def aligned_empty(rows: int, columns: int) -> Floats:
    """A (rows, padded(columns)) array whose rows start on cache lines."""
    size = rows * padded(columns)
    memory = np.empty(size + LANES)
    skip = (-np.int64(memory.ctypes.data) // 8) % LANES
    return memory[skip : skip + size].reshape(rows, padded(columns))


@kernel
def aligned_zeros(rows: int, columns: int) -> Floats:
    """Return an aligned array that is filled with zeros."""
    out = aligned_empty(rows, columns)
    for at in range(0, out.size, LANES):
        store(out, at, splat(0.0))
    return out


@kernel
def widen(values: Floats, columns: Ints, p: int) -> Floats:
    """A (T, p) array with these columns and zeros in the others; `values` itself if that is one."""
    if len(columns) == p:
        return values
    out = np.zeros((len(values), p))
    for t in range(len(values)):
        for k in range(len(columns)):
            out[t, np.uint64(columns[k])] = values[t, k]
    return out
