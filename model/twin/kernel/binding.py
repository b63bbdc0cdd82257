"""What joins Numba's scalar code, the emitted vector code and the state's header."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from fadeforge.model.support.errors import CheckError
from fadeforge.model.twin.kernel.emit import FLOAT32, INT64, Code, Pointer, Value
from fadeforge.model.twin.state import ELEMENTS, FIELDS, NUMBERS

Header = Any  # has an attribute for each of state.FIELDS: a number, or a pointer to index
_Function = TypeVar("_Function", bound=Callable[..., Any])

# With no allocation there are no reference counts to keep, and no divisor is ever zero.
OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True}


def _field_type(name: str) -> types.Type:
    if name in NUMBERS:
        return types.int64
    return types.CPointer(numba.from_dtype(np.dtype(ELEMENTS[name])))


class _HeaderType(types.Type):
    def __init__(self) -> None:
        super().__init__("TwinHeader")


_HEADER = _HeaderType()
register_model(_HeaderType)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _HeaderType

    def generic_resolve(self, _: types.Type, name: str) -> types.Type | None:
        return _field_type(name) if name in FIELDS else None


def _field(context: Any, builder: ir.IRBuilder, header: ir.Value, name: str) -> ir.Value:
    place = builder.gep(header, [INT64(8 * FIELDS[name])])
    return builder.bitcast(place, context.get_value_type(_field_type(name)).as_pointer())


@lower_getattr_generic(_HeaderType)
def _get_field(context: Any, builder: ir.IRBuilder, _: Any, header: ir.Value, name: str) -> Any:
    return builder.load(_field(context, builder, header, name))


@lower_setattr_generic(_HeaderType)
def _set_field(context: Any, builder: ir.IRBuilder, signature: Any, values: Any, name: str) -> None:
    number = context.cast(builder, values[1], signature.args[1], types.int64)
    builder.store(number, _field(context, builder, values[0], name))


@intrinsic
def header_at(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(_HEADER))

    return _HEADER(types.int64), lower


class Kernel(Code):
    """Code that can read the header. Each field is read once, on entry, and so outside any loop."""

    def __init__(self, builder: ir.IRBuilder, features: frozenset[str], header: ir.Value) -> None:
        super().__init__(builder, features)
        fields = Pointer(Value(builder, builder.ptrtoint(header, INT64)), INT64)
        self._fields, self._entry = fields, builder.block
        self._read: dict[str, Value] = {}
        body = builder.append_basic_block("kernel")
        builder.branch(body)
        builder.position_at_end(body)

    def number(self, name: str) -> Value:
        if name not in self._read:
            with self.builder.goto_block(self._entry):
                self._read[name] = self._fields[FIELDS[name]]
        return self._read[name]

    def array(self, name: str) -> Pointer:
        element = np.dtype(ELEMENTS[name])
        kind = FLOAT32 if element.kind == "f" else ir.IntType(8 * element.itemsize)
        return Pointer(self.number(name), kind)


def emitted(emit: Callable[..., Value | None]) -> Callable[..., int]:
    """Makes emit(kernel, *values) callable from Numba as f(header, *integers) -> integer."""

    @wraps(emit)
    def stub(*_: Any) -> int:
        raise TypeError(f"{emit.__name__} can only be called from compiled code")

    class Typing(AbstractTemplate):
        key = stub

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return types.int64(_HEADER, *[types.int64] * (len(arguments) - 1))

    def lower(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        flags = context.codegen().magic_tuple()[2].split(",")
        features = frozenset(flag[1:] for flag in flags if flag.startswith("+"))
        kernel = Kernel(builder, features, arguments[0])
        result = emit(kernel, *(Value(builder, raw) for raw in arguments[1:]))
        return kernel.integer(0 if result is None else result).raw

    infer_global(stub, types.Function(Typing))
    lower_builtin(stub, _HeaderType, types.VarArg(types.int64))(lower)
    return stub


def scalar(function: _Function) -> _Function:
    """Ordinary Numba code, for other compiled code to call."""
    compiler = numba.njit(inline="always", **OPTIONS)
    return cast(_Function, compiler(function))


def machine_code(entry: str) -> bytes:
    """For "module.function": its symbol on a line of its own, and then its object file."""
    if numba.config.DISABLE_JIT:
        raise CheckError("the twin must be compiled once: unset NUMBA_DISABLE_JIT for one run")
    module, _, name = entry.rpartition(".")
    source = getattr(import_module(module if "." in module else f"{__package__}.{module}"), name)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    function = numba.njit("void(int64, int64, int64)", **bare, **OPTIONS)(source)
    (compiled,) = function.overloads.values()
    _, _, (code, _) = compiled.library.serialize_using_object_code()
    return b"\n".join([compiled.fndesc.mangled_name.encode(), code])
