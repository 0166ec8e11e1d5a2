"""Short vectors as values in kernels, so that a loop is vectorised whatever the compiler thinks.

Lanes take Python's operators, `min`, `max` and `abs`. A plain number beside them is converted to
their type. Comparisons give lanes of flags. LLVM fits any width to the processor's registers.
`convert`, `view`, `where` and `polynomial` take plain numbers too. A width must be a constant.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
_WORD, _LONG = ir.IntType(32), ir.IntType(64)


class LaneType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{dtype}x{width}")


@register_model(LaneType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LaneType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _constant(width: Any) -> int:
    if not isinstance(width, types.IntegerLiteral):
        raise errors.RequireLiteralValue("A width must be a constant.")
    return int(width.literal_value)


def _element(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, LaneType) else types.unliteral(kind)


def _like(kind: Any, dtype: Any) -> Any:
    return LaneType(dtype, kind.width) if isinstance(kind, LaneType) else dtype


def _as(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A plain number in every lane of the type that is wanted. Lanes stay as they are."""
    if isinstance(given, LaneType):
        return value
    value = context.cast(builder, value, given, _element(wanted))
    if not isinstance(wanted, LaneType):
        return value
    first = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, wanted.width)(None))


def _call(builder: Any, name: str, value: Any) -> Any:
    name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


# The instruction for floats, for signed integers and for unsigned ones.
_ARITHMETIC = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", "", ""),
    "lshift": ("", "shl", "shl"),
    "rshift": ("", "ashr", "lshr"),
    "and": ("", "and_", "and_"),
    "or": ("", "or_", "or_"),
    "xor": ("", "xor", "xor"),
}
_COMPARING = "fcmp_ordered", "icmp_signed", "icmp_unsigned"
_RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def _define(function: Any, instructions: tuple[str, ...], relation: str = "") -> None:
    """Teach Numba one binary operator."""
    chooses = function in (min, max)

    def instruction(kind: LaneType) -> str:
        is_float = isinstance(kind.dtype, types.Float)
        return instructions[0 if is_float else 1 if getattr(kind.dtype, "signed", False) else 2]

    def typer(left: Any, right: Any) -> Any:
        kind, other = (left, right) if isinstance(left, LaneType) else (right, left)
        fits = isinstance(kind, LaneType) and (other == kind or isinstance(other, types.Number))
        if not (fits and instruction(kind)):
            return None
        return _like(kind, types.boolean) if relation and not chooses else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, LaneType))
        pairs = zip(values, signature.args, strict=True)
        both = [_as(context, builder, value, given, kind) for value, given in pairs]
        found = getattr(builder, instruction(kind))(*([relation] if relation else []), *both)
        return builder.select(found, *both) if chooses else found

    type_callable(function)(lambda context: typer)
    for pair in (LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType):
        lower_builtin(function, *pair)(generate)


def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call(builder, "fabs", values[0])


def define_operators() -> None:
    """A kernel's bytecode names none of these, so its fingerprint always includes this function."""
    for name, instructions in _ARITHMETIC.items():
        _define(getattr(operator, f"__{name}__"), instructions)
        _define(getattr(operator, f"__i{name}__"), instructions)
    for name, relation in _RELATIONS.items():
        _define(getattr(operator, name), _COMPARING, relation)
    _define(min, _COMPARING, "<")
    _define(max, _COMPARING, ">")
    type_callable(abs)(lambda context: lambda kind: kind if isinstance(kind, LaneType) else None)
    lower_builtin(abs, LaneType)(_absolute)


define_operators()


def _intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    made: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return made


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, width: int) -> Any:
    """Of an element of a contiguous array, counted as if it were flat."""
    assert kind.layout == "C"
    array = context.make_array(kind)(context, builder, array)
    for end in (at, builder.add(at, _LONG(width - 1))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [at])


@_intrinsic
def load(typing: Any, array: Any, at: Any, width: Any) -> Any:
    """`width` elements from the flat index `at` on."""
    kind = LaneType(array.dtype, _constant(width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], kind.width)
        vector = context.get_value_type(kind)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=1, typ=vector)

    return kind(array, types.int64, width), generate


@_intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """Lanes of the array's own type, or one number, from the flat index `at` on."""
    kind = _like(value, array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], getattr(kind, "width", 1))
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=1)

    return types.void(array, types.int64, kind), generate


@_intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring an element into the cache. It does no harm if there is none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _WORD(0), _WORD(3), _WORD(1)])  # read, all levels, data

    return types.void(array, types.int64), generate


@_intrinsic
def repeated(typing: Any, value: Any, width: Any) -> Any:
    kind = LaneType(_element(value), _constant(width))
    return kind(kind.dtype, width), lambda c, b, _, values: _as(c, b, values[0], kind.dtype, kind)


@_intrinsic
def ascending(typing: Any, dtype: Any, width: Any) -> Any:
    """0, 1, 2 and so on."""
    kind = LaneType(dtype.instance_type, _constant(width))
    return kind(dtype, width), lambda c, *_: c.get_value_type(kind)(list(range(kind.width)))


@_intrinsic
def convert(typing: Any, value: Any, dtype: Any) -> Any:
    """To the same numbers in another type. Fractions are cut off."""
    old, new = _element(value), dtype.instance_type
    kind = _like(value, new)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_signed, grows = getattr(old, "signed", False), getattr(old, "bitwidth", 1) < new.bitwidth
        if isinstance(old, types.Float):
            how = ("fpext" if grows else "fptrunc") if isinstance(new, types.Float) else "fptosi"
        elif isinstance(new, types.Float):
            how = "sitofp" if is_signed else "uitofp"
        else:
            how = ("sext" if is_signed else "zext") if grows else "trunc"
        return getattr(builder, how)(values[0], context.get_value_type(kind))

    return kind(_like(value, old), dtype), generate


@_intrinsic
def view(typing: Any, value: Any, dtype: Any) -> Any:
    """The same bits as another type, in as many lanes as they fill."""
    kind = dtype.instance_type
    if isinstance(value, LaneType):
        kind = LaneType(kind, value.width * value.dtype.bitwidth // kind.bitwidth)
    return kind(value, dtype), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(kind))


@_intrinsic
def interleave(typing: Any, one: Any, other: Any) -> Any:
    """Twice as many lanes, from each in turn."""
    order = [lane + side * one.width for lane in range(one.width) for side in (0, 1)]
    turns = ir.VectorType(_WORD, len(order))(order)
    kind = LaneType(one.dtype, len(order))
    return kind(one, one), lambda c, builder, _, values: builder.shuffle_vector(*values, turns)


@_intrinsic
def where(typing: Any, flags: Any, yes: Any, no: Any) -> Any:
    """Without a branch. The type is that of `yes`, unless only `no` has lanes."""
    kind = _like(flags, _element(no if isinstance(no, LaneType) else yes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = (
            _as(context, builder, values[1], yes, kind),
            _as(context, builder, values[2], no, kind),
        )
        chosen = builder.select(values[0], *both)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(flags, yes, no), generate


@_intrinsic
def mask_of(typing: Any, flags: Any) -> Any:
    """An integer whose bit k is lane k's flag."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(flags.width)), _LONG)

    return types.int64(flags), generate


@_intrinsic
def count_bits(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, _, values: builder.ctpop(values[0])


@_intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """64 if none is set."""
    return types.int64(types.int64), lambda c, b, _, values: b.cttz(values[0], cgutils.false_bit)


@_intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda c, builder, _, values: _call(builder, "sqrt", values[0])


@_intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """By Horner's rule, in the type of x. The coefficients are a tuple, the constant first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), coefficients, strict=True)
        *lower, total = (_as(context, builder, value, kind, x) for value, kind in given)
        for coefficient in reversed(lower):
            total = builder.fadd(builder.fmul(total, values[0]), coefficient)
        return total

    return x(x, coefficients), generate
