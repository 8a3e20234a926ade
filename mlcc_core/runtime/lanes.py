"""WIDTH numbers that a compiled loop treats as one, with the processor's vector instructions.

Numba vectorises a loop only if it can tell that the arrays do not overlap, which rows of one table never
allow. `Lanes` take +, -, * and / with one another and with plain numbers. They live in the rows of
C-contiguous arrays (row, WIDTH) of doubles, and no index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8
intrinsic: Any = extending.intrinsic  # whose stub takes the typing context for an argument
VECTOR, INTEGER = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each plain number in all lanes."""
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != LANES:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(VECTOR(ir.Undefined), number, INTEGER(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(INTEGER, WIDTH)(None))
        vectors.append(value)
    return vectors


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the row that the first two arguments name."""
    kind = signature.args[0]
    assert (kind.dtype, kind.layout) == (types.float64, "C")
    data = context.make_array(kind)(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(WIDTH))]), VECTOR.as_pointer())


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f64"), [vector])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return LANES(array, row), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _vectors(context, builder, signature.replace(args=signature.args[2:]), values[2:])[0]
        builder.store(vector, _row(context, builder, signature, values), align=8)

    return types.none(array, row, value), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return LANES(number), lambda *arguments: _vectors(*arguments)[0]


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return LANES(x), lambda context, builder, signature, values: _call(builder, "llvm.sqrt", values[0])


@intrinsic
def whole_part(_: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.fptosi(values[0], ir.VectorType(INTEGER, WIDTH)), VECTOR)

    return LANES(x), generate


@intrinsic
def where_below(_: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, *choices = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    return LANES(x, limit, then, otherwise), generate


@intrinsic
def any_below(_: Any, x: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        below = builder.fcmp_ordered("<", *_vectors(context, builder, signature, values))
        return builder.icmp_unsigned("!=", builder.bitcast(below, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(x, limit), generate


@intrinsic
def gather(_: Any, table: Any, places: Any, offset: Any) -> Any:
    """table.flat[places + offset], for `places` that are whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        indices, vector = builder.fptosi(values[1], ir.VectorType(INTEGER, WIDTH)), VECTOR(ir.Undefined)
        for lane in map(INTEGER, range(WIDTH)):
            address = builder.gep(builder.gep(data, [builder.extract_element(indices, lane)]), [values[2]])
            vector = builder.insert_element(vector, builder.load(address), lane)
        return vector

    return LANES(table, places, types.intp), generate


def _define(instruction: str, *operators: Callable) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = _vectors(context, builder, signature, values)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return LANES(first, second), generate

    def implement(first, second):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda first, second: apply(first, second)) if LANES in (first, second) else None

    for each in operators:
        overload(each)(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
