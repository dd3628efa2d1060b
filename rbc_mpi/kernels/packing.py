"""Objects that kernels take by their address.

Numba takes no plain objects, and hands a named tuple on field by field. Ours hold some fifty arrays
of seven or more numbers, which would slow every call and take much of the compiler's time. A packed
object is a table of those numbers in memory. Kernels read its attributes, as in ``mesh.field``, and
may write into its arrays. Nobody needs to read this file to read the physics.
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
    """The numba type of a packed ``instance_class``. ``fields`` has its attributes' types."""

    def __init__(self, instance_class: type, fields: dict[str, Any]) -> None:
        self.instance_class, self.fields = instance_class, fields
        digest = hashlib.sha256(repr((instance_class, fields)).encode()).hexdigest()
        super().__init__(name=f"{instance_class.__name__}_{digest[:12]}")


register_model(Fields)(models.OpaqueModel)


class Packed(int):
    """The address of an object's table. It keeps that and the object's arrays alive."""

    instance_class: Any
    fields: dict[str, Any]  # the object's attributes, which are packed in turn
    table: np.ndarray

    @cached_property
    def type(self) -> Fields:
        return Fields(self.instance_class, {name: type_of(v) for name, v in self.fields.items()})


def _bytes(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        words = value.ctypes.data, value.size, *value.shape, *value.strides
        return struct.pack(f"{len(words)}q", *words)
    if isinstance(value, tuple):
        return b"".join(map(_bytes, value))
    return np.asarray(value).tobytes().ljust(WORD, b"\0")


def pack(value: Any) -> Any:
    """Pack an object or a named tuple of numbers, arrays and more such. No array is copied."""
    if hasattr(value, "_asdict"):
        attributes = value._asdict()
    elif hasattr(value, "__dict__"):
        attributes = vars(value)
    else:
        return tuple(map(pack, value)) if isinstance(value, tuple) else value
    fields = {name: pack(field) for name, field in attributes.items()}
    table = np.frombuffer(_bytes(tuple(fields.values())), np.uint64).copy()
    packed = Packed(table.ctypes.data)
    packed.instance_class, packed.fields, packed.table = type(value), fields, table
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
        return kind.fields.get(name)


@lower_getattr_generic(Fields)
def _field(context: Any, builder: Any, kind: Fields, table: Any, name: str) -> Any:
    before = list(kind.fields.values())[: list(kind.fields).index(name)]
    return _read(context, builder, table, sum(map(_length, before)), kind.fields[name])


@unbox(Fields)
def _from_python(_: Fields, packed: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(packed))
