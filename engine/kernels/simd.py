"""A numba type for 16 numbers in vector registers, so that kernels read as scalar formulas.

A loop vectoriser gives up without a word when a loop grows. These values are LLVM vectors from
the start, so every operation on them is a vector instruction, on any processor.

Arithmetic, comparisons and bit operations work between two vectors of one type, or between a
vector and a plain number. Everything here is callable from compiled code only.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes: TypeAlias = Any  # in annotations: one value for each of the 16 lanes


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"{dtype}x{LANES}")


def _model(manager: Any, vector: _Vector) -> Any:
    element = manager.lookup(vector.dtype).get_value_type()
    return models.PrimitiveModel(manager, vector, ir.VectorType(element, LANES))


register_model(_Vector)(_model)

_SINGLES, _DOUBLES = _Vector(types.float32), _Vector(types.float64)
_WORDS, _MASK = _Vector(types.uint32), _Vector(types.boolean)


def _lane(index: int) -> Any:
    return ir.Constant(ir.IntType(32), index)


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: _Vector) -> Any:
    """The value as a vector: a plain number is repeated in every lane."""
    if isinstance(source, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), _lane(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(context.get_value_type(_WORDS), None))


def _common(left: Any, right: Any) -> _Vector | None:
    if isinstance(left, _Vector) and (left == right or isinstance(right, types.Number)):
        return left
    return right if isinstance(right, _Vector) and isinstance(left, types.Number) else None


def _define(name: str, on_floats: str | None, on_words: str | None) -> None:
    """Give vectors an operator, from the names of its LLVM instructions or comparisons."""
    compares = not hasattr(operator, f"i{name}")

    def result(left: Any, right: Any) -> _Vector | None:
        vector = _common(left, right)
        return _MASK if vector and compares else vector

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        assert vector is not None
        pairs = zip(values, signature.args, strict=True)
        left, right = (_spread(context, builder, *pair, vector) for pair in pairs)
        if compares:
            return builder.fcmp_ordered(on_floats, left, right)
        if vector == _WORDS:
            return getattr(builder, str(on_words))(left, right)
        return getattr(builder, str(on_floats))(left, right, flags=["contract"])

    for spelling in (name,) if compares else (name, f"i{name}"):
        function = getattr(operator, spelling, None) or getattr(operator, f"{spelling}_")
        type_callable(function)(lambda _: result)
        for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *operands)(emit)


_define("add", "fadd", "add")
_define("sub", "fsub", "sub")
_define("mul", "fmul", "mul")
_define("truediv", "fdiv", None)
_define("and", None, "and_")
_define("or", None, "or_")
_define("xor", None, "xor")
_define("lshift", None, "shl")
_define("rshift", None, "lshr")
_define("lt", "<", None)
_define("gt", ">", None)


def _compiled(definition: Callable[..., Any]) -> Callable[..., Lanes]:
    return intrinsic(definition)  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The address of a row of a contiguous (rows, 16) array, or of an item of a flat one."""
    data = context.make_array(kind)(context, builder, array).data
    if kind.ndim == 1:
        return builder.gep(data, [index])
    row = builder.gep(data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(row, context.get_value_type(_Vector(kind.dtype)).as_pointer())


@_compiled
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a (rows, 16) array. An item of a flat array is shared by all lanes."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, array, *values), align=4)
        return _spread(context, builder, value, vector if array.ndim == 2 else array.dtype, vector)

    return (vector(array, types.intp), emit) if array.layout == "C" and array.ndim < 3 else None


@_compiled
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of a (rows, 16) array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    fits = array.layout == "C" and array.ndim == 2 and value == _Vector(array.dtype)
    return (types.void(array, types.intp, value), emit) if fits else None


def _items(context: Any, builder: Any, kind: Any, array: Any, rows: Any) -> Iterator[Any]:
    """Each lane, with the address of its item in its own row of a (rows, 16) array."""
    data = context.make_array(kind)(context, builder, array).data
    offsets = builder.add(builder.mul(rows, rows.type(LANES)), rows.type(list(range(LANES))))
    for lane in map(_lane, range(LANES)):
        offset = builder.zext(builder.extract_element(offsets, lane), ir.IntType(64))
        yield lane, builder.gep(data, [offset])


@_compiled
def gather(_: Any, array: Any, rows: Any) -> Any:
    """From a (rows, 16) array, each lane's item in a row of its own choosing."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane, address in _items(context, builder, array, *values):
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return (vector(array, _WORDS), emit) if array.layout == "C" and array.ndim == 2 else None


@_compiled
def scatter(_: Any, array: Any, rows: Any, number: Any) -> Any:
    """Write one number to each lane's item in a row of its own choosing."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        for _, address in _items(context, builder, array, *values[:2]):
            builder.store(values[2], address)

    fits = array.layout == "C" and array.ndim == 2
    return (types.void(array, _WORDS, array.dtype), emit) if fits else None


@_compiled
def anywhere(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(_MASK), emit


@_compiled
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen` where the mask holds."""
    vector = _common(chosen, otherwise)
    assert vector is not None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_spread(context, builder, *p, vector) for p in pairs))

    return vector(_MASK, chosen, otherwise), emit


@_compiled
def sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        name = f"llvm.sqrt.v{LANES}f{value.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return value(value), emit


@_compiled
def call_each(_: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    """Lane by lane, call the C function of three floats that is at this address, if `is_given`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if address == types.none:
            return values[1]
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType()] * 3)
        function, result = builder.inttoptr(values[0], kind.as_pointer()), values[1]
        for lane in map(_lane, range(LANES)):
            given = [builder.extract_element(vector, lane) for vector in values[1:]]
            result = builder.insert_element(result, builder.call(function, given), lane)
        return result

    return _SINGLES(address, _SINGLES, _SINGLES, _SINGLES), emit


@_compiled
def is_given(_: Any, value: Any) -> Any:
    """Whether it is not None. That is known when compiling, so the other branch is left out."""
    return types.boolean(value), lambda *_: ir.Constant(ir.IntType(1), value != types.none)


def _conversion(source: _Vector, target: _Vector, instruction: str) -> Callable[..., Lanes]:
    def convert(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return getattr(builder, instruction)(values[0], context.get_value_type(target))

        return (target(value), emit) if value in (source, target) else None

    return _compiled(convert)


def _repetition(vector: _Vector) -> Callable[..., Lanes]:
    def repeat(_: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _spread(context, builder, values[0], number, vector)

        return vector(number), emit

    return _compiled(repeat)


singles, doubles, words = _repetition(_SINGLES), _repetition(_DOUBLES), _repetition(_WORDS)
widen = _conversion(_SINGLES, _DOUBLES, "fpext")
narrow = _conversion(_DOUBLES, _SINGLES, "fptrunc")
to_bits = _conversion(_SINGLES, _WORDS, "bitcast")
from_bits = _conversion(_WORDS, _SINGLES, "bitcast")
from_signed = _conversion(_WORDS, _SINGLES, "sitofp")
to_signed = _conversion(_SINGLES, _WORDS, "fptosi")
