"""Short vectors for kernels: load them, do arithmetic on them, store them.

``load8(array, at)`` reads eight consecutive numbers, counting ``at`` through the array as if it
were flat, and ``load`` reads the ``LANES`` that suit this CPU. The usual operators then act on all
lanes at once, and ``vector[i]`` is one lane. A scalar or a shorter vector is repeated to fill a
longer one. Nothing checks bounds, and the last vector of a loop may reach into the margin that
``aligned`` leaves. Only a sum across the lanes depends on how many there are.

LLVM turns these into the vector instructions of whatever CPU it runs on (SSE, AVX, NEON). Our
loops are too short and too irregular for its automatic vectoriser. Nobody needs to read this
file to read the physics.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compile import cpu_features, kernel

Vec = Any  # a vector, in annotations
INDEX = ir.IntType(32)
LANES = 16 if "+avx512f" in cpu_features() else 8


class Vector(types.Type):
    """The numba type of ``count`` lanes of ``dtype``."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.count))


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(INDEX, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return _shuffle(builder, value, value, [lane % given.count for lane in range(wanted.count)])
    scalar = context.cast(builder, value, given, wanted.dtype)
    one = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), scalar, INDEX(0))
    return _shuffle(builder, one, one, [0] * wanted.count)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    at = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [at]), context.get_value_type(kind).as_pointer())


def _loader(count: int) -> Any:
    def load(_: Any, array: Any, at: Any) -> Any:
        kind = Vector(array.dtype, count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, kind), align=4)

        return (kind(array, at), emit) if array.layout == "C" else None

    return intrinsic(load)


def _repeater(count: int) -> Any:
    def repeat(_: Any, scalar: Any) -> Any:
        kind = Vector(types.float32, count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _as_vector(context, builder, args[0], scalar, kind)

        return kind(scalar), emit

    return intrinsic(repeat)


load4, load8, load16, load = map(_loader, (4, 8, 16, LANES))
repeat4, repeat8, repeat16, repeat = map(_repeater, (4, 8, 16, LANES))


@intrinsic
def item(_: Any, array: Any, at: Any) -> Any:
    """One number, counted as ``load`` counts. Unlike ``array[at]``, it tests for no minus sign."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, array.dtype))

    return array.dtype(array, at), emit


@intrinsic
def gather(_: Any, array: Any, starts: Any, first: Any, offset: Any) -> Any:
    """Fill the lanes with ``load4(array, starts[i] + offset)``, for each i from ``first`` on."""
    kind = Vector(array.dtype, 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        data, parts = builder.gep(data, [args[3]]), []
        places = builder.gep(context.make_array(starts)(context, builder, args[1]).data, [args[2]])
        for i in range(LANES // 4):
            start = builder.zext(builder.load(builder.gep(places, [INDEX(i)])), ir.IntType(64))
            pointer = context.get_value_type(kind).as_pointer()
            address = builder.bitcast(builder.gep(data, [start]), pointer)
            parts.append(builder.load(address, align=4))
        while len(parts) > 1:
            both = range(2 * parts[0].type.count)
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, low, high, both) for low, high in pairs]
        return parts[0]

    return Vector(array.dtype, LANES)(array, starts, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """Write a vector's lanes to consecutive places."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=4)

    fits = array.layout == "C" and array.dtype == vector.dtype
    return (types.none(array, at, vector), emit) if fits else None


@intrinsic
def vector4(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as one single-precision vector."""
    kind = Vector(types.float32, 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(kind)(ir.Undefined)
        for lane, (value, given) in enumerate(zip(args, signature.args, strict=True)):
            scalar = context.cast(builder, value, given, kind.dtype)
            vector = builder.insert_element(vector, scalar, INDEX(lane))
        return vector

    return kind(a, b, c, d), emit


def _binary(function: Any, build: Callable[[Any, Any, Any, bool], Any]) -> Any:
    """Teach ``function`` to act on two vectors, or on a vector and a scalar."""

    def result(left: Any, right: Any) -> Any:
        vectors = {kind for kind in (left, right) if isinstance(kind, Vector)}
        alike = len({kind.dtype for kind in vectors}) == 1
        return max(vectors, key=lambda kind: kind.count) if alike else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        left = _as_vector(context, builder, args[0], signature.args[0], kind)
        right = _as_vector(context, builder, args[1], signature.args[1], kind)
        return build(builder, left, right, isinstance(kind.dtype, types.Float))

    type_callable(function)(lambda _: result)
    for operands in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
        lower_builtin(function, *operands)(emit)
    return function


def _instruction(name: str) -> Callable[[Any, Any, Any, bool], Any]:
    def build(builder: Any, left: Any, right: Any, real: bool) -> Any:
        if real:  # "contract" allows fused multiply-adds, and no other reordering
            return getattr(builder, "f" + name)(left, right, flags=["contract"])
        return getattr(builder, name)(left, right)

    return build


for _name, _functions in {
    "add": [operator.add, operator.iadd],
    "sub": [operator.sub, operator.isub],
    "mul": [operator.mul, operator.imul],
    "div": [operator.truediv],
    "xor": [operator.xor, operator.ixor],
    "or_": [operator.or_],
    "and_": [operator.and_],
    "shl": [operator.lshift],
    "lshr": [operator.rshift],
}.items():
    for _function in _functions:
        _binary(_function, _instruction(_name))


def _compiled_only(build: Callable[[Any, Any, Any, bool], Any]) -> Any:
    def function(left: Vec, right: Vec) -> Vec:
        raise TypeError("vectors exist only inside kernels")

    return _binary(function, build)


def _mixer(source: Callable[[int, int], int]) -> Any:
    """A function of x and y whose lane i of n is the lane ``source(i, n)`` of both in a row."""

    def build(builder: Any, x: Any, y: Any, _: bool) -> Any:
        return _shuffle(builder, x, y, [source(i, x.type.count) for i in range(x.type.count)])

    return _compiled_only(build)


# Where the first operand is NaN, maximum and minimum give the second.
maximum = _compiled_only(lambda b, x, y, _: b.select(b.fcmp_ordered(">", x, y), x, y))
minimum = _compiled_only(lambda b, x, y, _: b.select(b.fcmp_ordered("<", x, y), x, y))
below = _compiled_only(lambda b, x, y, _: b.uitofp(b.fcmp_ordered("<", x, y), x.type))  # 1 or 0
# (x0, y0, x1, y1, ...) from the lower halves of x and y, or from their upper halves.
zip_low = _mixer(lambda i, n: i // 2 + i % 2 * n)
zip_high = _mixer(lambda i, n: (n + i) // 2 + i % 2 * n)
# The same within each group of four lanes.
zip4_low = _mixer(lambda i, n: i // 4 * 4 + i % 4 // 2 + i % 2 * n)
zip4_high = _mixer(lambda i, n: i // 4 * 4 + 2 + i % 4 // 2 + i % 2 * n)
shift_in = _mixer(lambda i, n: n + i - 1 if i else 0)  # (x0, y0, y1, ...)


def _picker(lanes: Callable[[int], Sequence[int]]) -> Any:
    """A function that takes these of a vector's n lanes. The lane n is a zero."""

    def pick(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _shuffle(builder, args[0], args[0].type(None), lanes(vector.count))

        return Vector(vector.dtype, len(lanes(vector.count)))(vector), emit

    return intrinsic(pick)


reverse = _picker(lambda n: range(n)[::-1])
first8, last8 = _picker(lambda n: range(8)), _picker(lambda n: range(n - 8, n))
# A vector of anchors holds four lanes for each. These put one of an anchor's lanes in all four.
each0, each1, each2, each3 = (
    _picker(lambda n, j=j: [i // 4 * 4 + j for i in range(n)])  # type: ignore[misc]
    for j in range(4)
)
_evens, _odds = _picker(lambda n: range(0, n, 2)), _picker(lambda n: range(1, n, 2))
_next_door, _other_pair = (_picker(lambda n, j=j: [i ^ j for i in range(n)]) for j in (1, 2))  # type: ignore[misc]
one_of_four = _picker(lambda n: range(0, n, 4))
fourfold = _picker(lambda n: [i // 4 for i in range(n)])  # x0 x0 x0 x0 x1 …
_by_fours = _picker(lambda n: [i for j in range(4) for i in range(j, n, 4)])  # x0 x4 … x1 x5 …
as_pairs = _picker(lambda n: [i // 4 * 2 + i % 4 if i % 4 < 2 else n for i in range(n)])  # x y 0 0


def _unary(build: Callable[[Any, Any, Any], Any], dtype: Any = None) -> Any:
    """A function of one vector, with lanes of ``dtype`` if that differs from the operand's."""

    def function(_: Any, vector: Any) -> Any:
        kind = Vector(dtype or vector.dtype, vector.count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, args[0], context.get_value_type(kind))

        return kind(vector), emit

    return intrinsic(function)


def _call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature, symbol = (
        ir.FunctionType(kind, [kind] * len(vectors)),
        f"llvm.{name}.v{kind.count}f32",
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), vectors)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c. If c is a product too, this fixes which of the two is rounded: that is c."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factor = _as_vector(context, builder, args[1], b, a)
        return _call_llvm(builder, "fmuladd", args[0], factor, args[2])

    return a(a, b, c), emit


sqrt = _unary(lambda b, x, _: _call_llvm(b, "sqrt", x))
floor = _unary(lambda b, x, _: _call_llvm(b, "floor", x))
widen = _unary(lambda b, x, kind: b.fpext(x, kind), types.float64)
to_float = _unary(lambda b, x, kind: b.sitofp(x, kind), types.float32)  # reads lanes as signed
to_index = _unary(lambda b, x, kind: b.fptosi(x, kind), types.uint32)
bits_of = _unary(lambda b, x, kind: b.bitcast(x, kind), types.uint32)
from_bits = _unary(lambda b, x, kind: b.bitcast(x, kind), types.float32)


def _halved(builder: Any, value: Any, count: int) -> Any:
    while (half := value.type.count // 2) >= count:
        low = _shuffle(builder, value, value, range(half))
        value = builder.fadd(low, _shuffle(builder, value, value, range(half, 2 * half)))
    return value


@intrinsic
def fold(_: Any, vector: Any, like: Any) -> Any:
    """Add a vector's halves until it has as many lanes as ``like``."""
    return like(vector, like), lambda _, builder, __, args: _halved(builder, args[0], like.count)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, added pairwise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_halved(builder, args[0], 1), INDEX(0))

    return vector.dtype(vector), emit


@type_callable(operator.getitem)
def _infer_lane(_: Any) -> Any:
    return lambda vector, lane: vector.dtype if isinstance(vector, Vector) else None


@lower_builtin(operator.getitem, Vector, types.Integer)
def _emit_lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_element(args[0], args[1])


@kernel
def pair_sums(vector: Vec) -> Vec:
    """(x0 + x1, x2 + x3, ...), which has half as many lanes."""
    return _evens(vector) + _odds(vector)


@kernel
def dot(a: Vec, b: Vec) -> Vec:
    """The scalar product of each group of four lanes, in all four."""
    products = a * b
    pairs = products + _next_door(products)
    return pairs + _other_pair(pairs)


@kernel
def sums_of_four(a: Vec, b: Vec, c: Vec, d: Vec) -> Vec:
    """(Σa, Σb, Σc, Σd) of each group of four lanes, with fewer shuffles than one at a time."""
    ac, bd = zip4_low(a, c) + zip4_high(a, c), zip4_low(b, d) + zip4_high(b, d)
    return zip4_low(ac, bd) + zip4_high(ac, bd)


@kernel
def look_up(table: np.ndarray, places: Vec, scratch: np.ndarray) -> tuple[Vec, Vec, Vec, Vec]:
    """The four columns of a table, in the row of each lane's place. Beyond it, the last serves."""
    store(scratch, 0, _by_fours(to_index(minimum(places, len(table) - 1))) << 2)
    a, b = gather(table, scratch, 0, 0), gather(table, scratch, LANES // 4, 0)
    c, d = gather(table, scratch, LANES // 2, 0), gather(table, scratch, 3 * LANES // 4, 0)
    ac, bd, later_ac, later_bd = zip4_low(a, c), zip4_low(b, d), zip4_high(a, c), zip4_high(b, d)
    first, second = zip4_low(ac, bd), zip4_high(ac, bd)
    return first, second, zip4_low(later_ac, later_bd), zip4_high(later_ac, later_bd)


# These two take whole arrays in single precision, from ``aligned``.
@kernel
def clear(array: np.ndarray) -> None:
    for at in range(0, array.size, LANES):
        store(array, at, repeat(0))


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(0, source.size, LANES):
        store(target, at, load(source, at))
