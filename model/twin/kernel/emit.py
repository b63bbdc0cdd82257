"""LLVM instructions written as Python expressions.

Numba widens every integer to 64 bits, which costs the twin its vectors. The inner loops are
therefore Python functions that run once, at compile time, and emit the instructions they describe.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

INT16, INT32, INT64, INT128 = (ir.IntType(bits) for bits in (16, 32, 64, 128))
FLOAT32 = ir.FloatType()


def _operator(integer: str, floating: str = "") -> Callable[["Value", "Value | float"], "Value"]:
    def apply(self: "Value", other: "Value | float") -> "Value":
        emit = getattr(self.builder, floating if self.element == FLOAT32 else integer)
        return self.wrap(emit(self.raw, self.like(other).raw))

    return apply


def _comparison(symbol: str) -> Callable[["Value", "Value | float"], "Value"]:
    def apply(self: "Value", other: "Value | float") -> "Value":
        emit = self.builder.fcmp_ordered if self.element == FLOAT32 else self.builder.icmp_signed
        return self.wrap(emit(symbol, self.raw, self.like(other).raw))

    return apply


class Value:
    """A scalar or a vector. Integers are signed and wrap; the left operand sets the type."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw
        self.is_vector = isinstance(raw.type, ir.VectorType)
        self.element = raw.type.element if self.is_vector else raw.type
        self.lanes: int = raw.type.count if self.is_vector else 1

    __add__ = _operator("add", "fadd")
    __sub__ = _operator("sub", "fsub")
    __mul__ = _operator("mul", "fmul")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __lshift__ = _operator("shl")
    __rshift__ = _operator("ashr")
    shift_unsigned = _operator("lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")
    differs = _comparison("!=")

    def __invert__(self) -> "Value":
        return self ^ -1

    def __neg__(self) -> "Value":
        return self.like(0) - self

    def __bool__(self) -> bool:
        raise TypeError("a Value is not known until the kernel runs: use Code.when")

    def wrap(self, raw: ir.Value) -> "Value":
        return Value(self.builder, raw)

    def like(self, other: "Value | float") -> "Value":
        """`other` in this value's type, repeated over its lanes."""
        if not isinstance(other, Value):
            other = self.wrap(ir.Constant(self.element, other))
        other = other.to(self.element)
        return other.repeat(self.lanes) if self.is_vector and not other.is_vector else other

    def to(self, element: ir.Type) -> "Value":
        """Each lane converted. A comparison's truth becomes 1."""
        if element == self.element:
            return self
        if FLOAT32 in (element, self.element):
            emit = self.builder.sitofp if element == FLOAT32 else self.builder.fptosi
        elif element.width < self.element.width:
            emit = self.builder.trunc
        else:
            emit = self.builder.zext if self.element.width == 1 else self.builder.sext
        target = ir.VectorType(element, self.lanes) if self.is_vector else element
        return self.wrap(emit(self.raw, target))

    def view(self, element: ir.Type) -> "Value":
        """The same bits as a vector of another element."""
        lanes = self.lanes * bits_of(self.element) // bits_of(element)
        return self.wrap(self.builder.bitcast(self.raw, ir.VectorType(element, lanes)))

    def repeat(self, lanes: int) -> "Value":
        empty = ir.Constant(ir.VectorType(self.element, 1), None)
        return self.wrap(self.builder.insert_element(empty, self.raw, INT32(0))).pick([0] * lanes)

    def pick(self, lanes: Sequence[int], second: "Value | None" = None) -> "Value":
        """Lanes of this vector, followed by those of `second`."""
        order = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
        other = self if second is None else second
        return self.wrap(self.builder.shuffle_vector(self.raw, other.raw, order))

    def lane(self, index: "Value | int") -> "Value":
        raw = index.raw if isinstance(index, Value) else INT32(index)
        return self.wrap(self.builder.extract_element(self.raw, raw))

    def choose(self, chosen: "Value", otherwise: "Value | float") -> "Value":
        return self.wrap(self.builder.select(self.raw, chosen.raw, chosen.like(otherwise).raw))

    def maximum(self, other: "Value | float") -> "Value":
        return (self > other).choose(self, other)

    def minimum(self, other: "Value | float") -> "Value":
        return (self < other).choose(self, other)

    def clip(self, lowest: float, highest: float) -> "Value":
        return self.maximum(lowest).minimum(highest)

    def round_shift(self, shift: "Value | int") -> "Value":
        """As formats.round_shift. The caller leaves room for the half that is added."""
        return (self + ((self.like(1) << shift) >> 1)) >> shift

    def rotate(self, bits: int) -> "Value":
        return (self << bits) | self.shift_unsigned(self.element.width - bits)

    def call(self, name: str, *others: "Value", returns: ir.Type | None = None) -> "Value":
        """An LLVM intrinsic, with this value as its first argument."""
        arguments = [value.raw for value in (self, *others)]
        kind = ir.FunctionType(returns or self.raw.type, [raw.type for raw in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.wrap(self.builder.call(function, arguments))

    @property
    def suffix(self) -> str:
        """The type, as the names of overloaded intrinsics spell it."""
        return f"v{self.lanes}{self.element.intrinsic_name}"

    def reduce(self, operation: str) -> "Value":
        """The lanes combined by "add", "or" or "smax"."""
        return self.call(f"llvm.vector.reduce.{operation}.{self.suffix}", returns=self.element)

    def any(self) -> "Value":
        return self.reduce("or")

    def nonzero(self) -> "Value":
        """Whether any bit of any lane is set."""
        return self.reduce("or").differs(0)

    def count(self) -> "Value":
        """How many lanes are true."""
        return self.to(INT32).reduce("add").to(INT64)


def bits_of(element: ir.Type) -> int:
    return 32 if element == FLOAT32 else int(element.width)


def vector_of(scalars: Sequence[Value]) -> Value:
    builder = scalars[0].builder
    raw = ir.Constant(ir.VectorType(scalars[0].element, len(scalars)), None)
    for lane, scalar in enumerate(scalars):
        raw = builder.insert_element(raw, scalar.raw, INT32(lane))
    return Value(builder, raw)


def joined(vectors: Sequence[Value]) -> Value:
    """A power of two of vectors, end to end."""
    if len(vectors) == 1:
        return vectors[0]
    low, high = joined(vectors[: len(vectors) // 2]), joined(vectors[len(vectors) // 2 :])
    return low.pick(range(2 * low.lanes), high)


class Pointer:
    """An address, as an int64, and the element that is there. Nothing needs to be aligned."""

    def __init__(self, address: Value, element: ir.Type) -> None:
        self.builder, self.address, self.element = address.builder, address, element

    def __add__(self, elements: Value | int) -> "Pointer":
        step = self.address.like(elements) * (bits_of(self.element) // 8)
        return Pointer(self.address + step, self.element)

    def __getitem__(self, index: Value | int) -> Value:
        return self.address.wrap(self.builder.load((self + index)._typed(self.element), align=1))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        (self + index).store(value.to(self.element))

    def load(self, lanes: int) -> Value:
        kind = ir.VectorType(self.element, lanes)
        return self.address.wrap(self.builder.load(self._typed(kind), align=1))

    def store(self, value: Value) -> None:
        self.builder.store(value.raw, self._typed(value.raw.type), align=1)

    def gather(self, indices: Value) -> Value:
        return vector_of([self[indices.lane(lane)] for lane in range(indices.lanes)])

    def prefetch(self) -> None:
        """Start to fetch this cache line. Any address is harmless."""
        read, second_level, data = (self.address.wrap(INT32(flag)) for flag in (0, 2, 1))
        line = self.address.wrap(self._typed(ir.IntType(8)))
        line.call("llvm.prefetch.p0", read, second_level, data, returns=ir.VoidType())

    def _typed(self, kind: ir.Type) -> ir.Value:
        return self.builder.inttoptr(self.address.raw, kind.as_pointer())


class Variable:
    """A value that a loop or a branch may replace. LLVM keeps it in a register."""

    def __init__(self, first: Value) -> None:
        self._builder = first.builder
        self._slot = cgutils.alloca_once(first.builder, first.raw.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.raw, self._slot)


class Code:
    """Constants and control flow, for a processor with these features."""

    def __init__(self, builder: ir.IRBuilder, features: frozenset[str]) -> None:
        self.builder, self.features = builder, features
        # 32-bit lanes in a register
        self.lanes = 16 if "avx512bw" in features else 8 if "avx2" in features else 4

    def integer(self, value: Value | int) -> Value:
        return value.to(INT64) if isinstance(value, Value) else Value(self.builder, INT64(value))

    def vector(self, values: Sequence[int], element: ir.Type = INT32) -> Value:
        return Value(self.builder, ir.Constant(ir.VectorType(element, len(values)), list(values)))

    def zeros(self, lanes: int, element: ir.Type = INT32) -> Value:
        return self.vector([0] * lanes, element)

    @contextmanager
    def loop(self, first: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        """Each index of range(first, stop, step). LLVM is told to leave the loop as it is."""
        builder, index = self.builder, Variable(self.integer(first))
        test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch((index.value < stop).raw, body, after)
        builder.position_at_end(body)
        yield index.value
        index.value += step
        builder.branch(test).set_metadata("llvm.loop", self._no_transforms())
        builder.position_at_end(after)

    def _no_transforms(self) -> ir.MDValue:
        module = self.builder.module
        hints = [
            module.add_metadata(["llvm.loop.unroll.disable"]),
            module.add_metadata(["llvm.loop.isvectorized", INT32(1)]),
        ]
        node = ir.MDValue(module, hints, name=str(len(module.metadata)))
        node.operands = (node, *hints)  # a loop's node names itself first
        return node

    def when(self, condition: Value, *, rarely: bool = False) -> AbstractContextManager[Any]:
        block: AbstractContextManager[Any]
        block = self.builder.if_then(condition.raw, likely=False if rarely else None)
        return block
