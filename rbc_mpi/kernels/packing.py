"""Named tuples that kernels take by their address.

Numba hands a tuple on field by field, and ours hold some fifty arrays of seven or more numbers.
That would slow every call, and take much of the compiler's time. A packed tuple is a table of those
numbers in memory. Kernels read its fields by name, as in ``mesh.field``, but cannot unpack it.
Nobody needs to read this file to read the physics.
"""

import hashlib
import struct
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

WORD = 8  # bytes for each number in the table


class Fields(types.Type):
    """The numba type of a packed ``instance_class``, whose fields have these ``types``."""

    def __init__(self, instance_class: Any, kinds: tuple[Any, ...]) -> None:
        self.instance_class, self.types = instance_class, kinds
        digest = hashlib.sha256(repr((instance_class, kinds)).encode()).hexdigest()
        super().__init__(name=f"{instance_class.__name__}_{digest[:12]}")


register_model(Fields)(models.OpaqueModel)


class Packed(int):
    """The address of a named tuple's table. It keeps that and the tuple's arrays alive."""

    value: Any
    table: np.ndarray
    inner: "list[Packed]"


def _bytes(value: Any, inner: list[Packed]) -> bytes:
    if isinstance(value, np.ndarray):
        words = value.ctypes.data, value.size, *value.shape, *value.strides
        return struct.pack(f"{len(words)}q", *words)
    if hasattr(value, "_fields"):
        inner.append(pack(value))
        return struct.pack("q", inner[-1])
    if isinstance(value, tuple):
        return b"".join(_bytes(item, inner) for item in value)
    return np.asarray(value).tobytes().ljust(WORD, b"\0")


def pack(value: Any) -> Packed:
    """Pack a named tuple of numbers, arrays and such tuples. Its arrays are not copied."""
    inner: list[Packed] = []
    table = np.frombuffer(b"".join(_bytes(item, inner) for item in value), np.uint64).copy()
    packed = Packed(table.ctypes.data)
    packed.value, packed.table, packed.inner = value, table, inner
    return packed


def type_of(value: Any) -> Any:
    """The numba type of an argument, if every named tuple in it is packed."""
    value = value.value if isinstance(value, Packed) else value
    if not isinstance(value, tuple):
        return numba.typeof(value)
    kinds = tuple(map(type_of, value))
    return Fields(type(value), kinds) if hasattr(value, "_fields") else types.Tuple(kinds)


def _length(kind: Any) -> int:
    """How many words a field of this type takes."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return 2 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def _read(context: Any, builder: Any, table: Any, at: int, kind: Any) -> Any:
    """Emit the loads of a field that starts at the word ``at``."""
    if isinstance(kind, types.BaseTuple):
        starts = (at + sum(map(_length, kind.types[:place])) for place in range(len(kind)))
        items = zip(starts, kind, strict=True)
        return context.make_tuple(
            builder, kind, [_read(context, builder, table, *i) for i in items]
        )
    if isinstance(kind, types.Array):
        array, sizes = (
            context.make_array(kind)(context, builder),
            types.UniTuple(types.intp, kind.ndim),
        )
        array.data = _read(context, builder, table, at, types.CPointer(kind.dtype))
        array.nitems = _read(context, builder, table, at + 1, types.intp)
        array.shape = _read(context, builder, table, at + 2, sizes)
        array.strides = _read(context, builder, table, at + 2 + kind.ndim, sizes)
        array.itemsize = context.get_constant(types.intp, np.dtype(str(kind.dtype)).itemsize)
        return array._getvalue()
    model = context.data_model_manager[kind]
    address = builder.gep(table, [ir.IntType(32)(WORD * at)], inbounds=True)
    word = builder.load(builder.bitcast(address, model.get_data_type().as_pointer()))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can leave a loop
    return model.from_data(builder, word)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Fields

    def generic_resolve(self, kind: Fields, name: str) -> Any:
        return dict(zip(kind.instance_class._fields, kind.types, strict=True)).get(name)


@lower_getattr_generic(Fields)
def _field(context: Any, builder: Any, kind: Fields, table: Any, name: str) -> Any:
    place = kind.instance_class._fields.index(name)
    return _read(context, builder, table, sum(map(_length, kind.types[:place])), kind.types[place])


@unbox(Fields)
def _from_python(_: Fields, packed: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(packed))
