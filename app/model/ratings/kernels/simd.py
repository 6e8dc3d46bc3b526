"""Eight floats as one value, for numba.

LLVM vectorises a loop only when it is long, and ours are a dozen floats long. These intrinsics
emit vector instructions directly. With plain loops in `matrices`, which alone uses them, the
E-step takes about twice the CPU time, and the filter more: see `docs/model.md`.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

VECTOR_WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Vector")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    indices = cgutils.unpack_tuple(builder, index)
    element = cgutils.get_item_pointer(context, builder, kind, view, indices)
    return builder.bitcast(element, _VECTOR.as_pointer())


def _is_dense(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _zeros(_: Any) -> Any:
    """zeros(): eight of them."""
    return _vector(), lambda *_: ir.Constant(_VECTOR, [0.0] * VECTOR_WIDTH)


def _load(_: Any, array: Any, index: Any) -> Any:
    """load(array, index): the eight floats from `array[index]` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    signature = _vector(array, types.UniTuple(types.intp, array.ndim))
    return (signature, emit) if _is_dense(array) else None


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """store(array, index, vector): the reverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    signature = types.void(array, types.UniTuple(types.intp, array.ndim), vector)
    return (signature, emit) if _is_dense(array) else None


def _add_scaled(_: Any, total: Any, scale: Any, vector: Any) -> Any:
    """add_scaled(total, scale, vector): total + scale * vector."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        scales = ir.Constant(_VECTOR, None)
        for index in range(VECTOR_WIDTH):
            scales = builder.insert_element(scales, values[1], ir.IntType(32)(index))
        product = builder.fmul(scales, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _vector(_vector, types.float64, _vector), emit


zeros, load, store, add_scaled = map(intrinsic, (_zeros, _load, _store, _add_scaled))
