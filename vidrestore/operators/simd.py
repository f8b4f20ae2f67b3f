"""Sixteen floats at a time, for loops over 4x4 blocks, whose rows are too short for the compiler to vectorise.

These are LLVM's portable vectors, so they compile to whatever the processor has. Indices count the elements of a
C-contiguous array as if it were flat, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument
LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _Vector()


def _is_array_of(array: Any, *kinds: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype in kinds and array.layout == "C"


def _emit_address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int = LANES) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes)
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _emit_shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _emit_broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return _emit_shuffle(builder, first, first, [0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load `array.flat[index : index + 16]`, of float32 or int16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_emit_address(context, builder, signature, arguments), align=1)
        return vector if array.dtype == types.float32 else builder.sitofp(vector, _FLOATS)

    return (_VECTOR(array, types.intp), generate) if _is_array_of(array, types.float32, types.int16) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array.flat[index]` to be brought into the cache. The index may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_emit_address(context, builder, signature, arguments), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        for_reading, into_second_level, as_data = word(0), word(2), word(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, for_reading, into_second_level, as_data])

    return (types.none(array, types.intp), generate) if _is_array_of(array, types.float32) else None


@intrinsic
def load_per_row(_: Any, array: Any, index: Any) -> Any:
    """Load the block whose four rows are filled with `array.flat[index : index + 4]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = builder.load(_emit_address(context, builder, signature, arguments, 4), align=1)
        return _emit_shuffle(builder, four, four, [lane // 4 for lane in range(LANES)])

    return (_VECTOR(array, types.intp), generate) if _is_array_of(array, types.float32) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store a vector at `array.flat[index : index + 16]`: as float32, or rounded and clipped to int16 or uint8."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = arguments[2]
        if array.dtype != types.float32:
            for order, limit in ((">", array.dtype.minval), ("<", array.dtype.maxval)):
                bound = _FLOATS([float(limit)] * LANES)
                values = builder.select(builder.fcmp_ordered(order, values, bound), values, bound)
            rint = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), "llvm.rint.v16f32"
            )
            whole = builder.fptosi(builder.call(rint, [values]), _WORDS)
            values = builder.trunc(whole, ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES))
        builder.store(values, _emit_address(context, builder, signature, arguments), align=1)

    supported = _is_array_of(array, types.float32, types.int16, types.uint8)
    return (types.none(array, types.intp, _VECTOR), generate) if supported else None


@intrinsic
def load_block(_: Any, plane: Any, index: Any, stride: Any) -> Any:
    """Load the 4x4 block whose rows start at `index` and lie `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.load(row, align=1) for row in _emit_row_addresses(context, builder, signature, arguments))
        return _emit_shuffle(
            builder, _emit_shuffle(builder, a, b, range(8)), _emit_shuffle(builder, c, d, range(8)), range(LANES)
        )

    return (_VECTOR(plane, types.intp, types.intp), generate) if _is_array_of(plane, types.float32) else None


@intrinsic
def store_block(_: Any, plane: Any, index: Any, stride: Any, block: Any) -> Any:
    """Store a 4x4 block, as the reverse of `load_block`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for number, row in enumerate(_emit_row_addresses(context, builder, signature, arguments)):
            builder.store(
                _emit_shuffle(builder, arguments[3], arguments[3], range(4 * number, 4 * number + 4)), row, align=1
            )

    return (
        (types.none(plane, types.intp, types.intp, _VECTOR), generate) if _is_array_of(plane, types.float32) else None
    )


def _emit_row_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    plane, index, stride = arguments[:3]
    starts = [builder.add(index, builder.mul(stride, stride.type(row))) for row in range(4)]
    return [_emit_address(context, builder, signature, (plane, start), 4) for start in starts]


@intrinsic(prefer_literal=True)
def extract_block(_: Any, rows: Any, column: Any) -> Any:
    """Return the 4x4 block that starts at a constant `column` of four row vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, arguments[0], 4)
        start = max(0, column.literal_value - 4)  # the first five windows share their halves
        halves = [*range(start, start + 8), *range(LANES + start, LANES + start + 8)]
        lanes = [8 * row + column.literal_value - start + x for row in range(4) for x in range(4)]
        return _emit_shuffle(builder, _emit_shuffle(builder, a, b, halves), _emit_shuffle(builder, c, d, halves), lanes)

    return (_VECTOR(rows, column), generate) if isinstance(column, types.IntegerLiteral) else None


@intrinsic
def fill_lanes(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _emit_broadcast(builder, arguments[0])

    return _VECTOR(types.float32), generate


@intrinsic
def add_product(_: Any, total: Any, weight: Any, vector: Any) -> Any:
    """Return `total + weight * vector`, where the weight is a number or a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = arguments[1] if weight == _VECTOR else _emit_broadcast(builder, arguments[1])
        flags = ["contract", "nsz"]
        return builder.fadd(arguments[0], builder.fmul(weights, arguments[2], flags=flags), flags=flags)

    return _VECTOR(_VECTOR, _VECTOR if weight == _VECTOR else types.float32, _VECTOR), generate


@intrinsic
def divide_lanes(_: Any, above: Any, below: Any) -> Any:
    """Return `above / below`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fdiv(*arguments)

    return _VECTOR(_VECTOR, _VECTOR), generate


@intrinsic
def take_abs(_: Any, vector: Any) -> Any:
    """Return `abs(vector)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _WORDS)
        return builder.bitcast(builder.and_(bits, _WORDS([2**31 - 1] * LANES)), _FLOATS)

    return _VECTOR(_VECTOR), generate


@intrinsic
def approximate_log2(_: Any, vector: Any) -> Any:
    """Approximate `log2(vector)` from the floats' bits: exact at the powers of two, and linear between them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.sub(builder.bitcast(arguments[0], _WORDS), _WORDS([127 << 23] * LANES))
        return builder.fmul(builder.sitofp(bits, _FLOATS), _FLOATS([2.0**-23] * LANES))

    return _VECTOR(_VECTOR), generate


@intrinsic
def copy_sign(_: Any, vector: Any, signs: Any) -> Any:
    """Return `copysign(vector, signs)`, for a vector that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, others = (builder.bitcast(argument, _WORDS) for argument in arguments)
        return builder.bitcast(builder.or_(bits, builder.and_(others, _WORDS([-(2**31)] * LANES))), _FLOATS)

    return _VECTOR(_VECTOR, _VECTOR), generate


@intrinsic
def interleave_blocks(_: Any, first: Any, second: Any) -> Any:
    """Interleave two blocks' columns, and return one block from the left halves and one from the right halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = [lane // 4 * 4 + lane % 4 // 2 + lane % 2 * LANES for lane in range(LANES)]
        halves = [_emit_shuffle(builder, arguments[0], arguments[1], [lane + side for lane in left]) for side in (0, 2)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_VECTOR, 2)(_VECTOR, _VECTOR), generate
