"""Named tuples that kernels take by their address.

Numba hands a tuple on field by field, and ours hold some fifty arrays of seven or more numbers.
That would slow every call, and take much of the compiler's time. A packed tuple is a table of those
numbers in memory. Kernels read its fields by name, as in ``mesh.field``, but cannot unpack it.
Nobody needs to read this file to read the physics.
"""

import hashlib
import struct
from functools import cached_property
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

    value: Any  # the tuple, with the named tuples inside it packed too
    table: np.ndarray

    @cached_property
    def type(self) -> Fields:
        return Fields(type(self.value), tuple(map(type_of, self.value)))


def _bytes(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        words = value.ctypes.data, value.size, *value.shape, *value.strides
        return struct.pack(f"{len(words)}q", *words)
    if isinstance(value, tuple):
        return b"".join(map(_bytes, value))
    return np.asarray(value).tobytes().ljust(WORD, b"\0")


def pack(value: Any) -> Any:
    """Pack a named tuple of numbers, arrays and tuples. Its arrays are not copied."""
    if not isinstance(value, tuple):
        return value
    items = tuple(map(pack, value))
    if not hasattr(value, "_fields"):
        return items
    table = np.frombuffer(_bytes(items), np.uint64).copy()
    packed = Packed(table.ctypes.data)
    packed.value, packed.table = type(value)(*items), table
    return packed


def type_of(value: Any) -> Any:
    """The numba type of an argument or a field."""
    if isinstance(value, Packed):
        return value.type
    if isinstance(value, tuple):
        return types.Tuple(tuple(map(type_of, value)))
    return numba.typeof(value)


def _length(kind: Any) -> int:
    """How many words a field of this type takes."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return 2 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def _read(context: Any, builder: Any, table: Any, at: int, kind: Any) -> Any:
    """Emit the loads of a field that starts at the word ``at``."""
    if isinstance(kind, types.BaseTuple):
        items = []
        for item in kind:
            items.append(_read(context, builder, table, at, item))
            at += _length(item)
        return context.make_tuple(builder, kind, items)
    model = context.data_model_manager[kind]
    if isinstance(kind, types.Array):
        itemsize = context.get_constant(types.intp, np.dtype(str(kind.dtype)).itemsize)
        array = model.set(builder, context.get_constant_null(kind), itemsize, "itemsize")
        for name in ("data", "nitems", "shape", "strides"):
            part = model.get_type(name)
            array = model.set(builder, array, _read(context, builder, table, at, part), name)
            at += _length(part)
        return array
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
