"""Four floats at a time, for loops over 4x4 blocks, which are too short for the compiler to vectorise itself.

These are LLVM's portable vectors, so they compile to SSE, AVX or NEON. Indices count elements of a C-contiguous
float32 array as if it were flat, and are not checked. numba's cache does not notice edits here: after one, delete
the `__pycache__` folders.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.FloatType(), 4)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__("Quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD = _Quad()


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)([0] * 4))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + 4]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_QUAD(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, quad: Any) -> Any:
    """`array.flat[index : index + 4] = quad`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, _QUAD), generate) if _is_flat(array) else None


@intrinsic
def scaled(_: Any, weight: Any, quad: Any) -> Any:
    """`weight * quad`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_spread(builder, arguments[0]), arguments[1])

    return _QUAD(types.float32, _QUAD), generate


@intrinsic
def add_scaled(_: Any, total: Any, weight: Any, quad: Any) -> Any:
    """`total + weight * quad`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _QUAD(_QUAD, types.float32, _QUAD), generate
