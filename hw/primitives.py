"""Multipliers and RAMs, written so that any tool infers them. `vendor/` has chips' own forms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.hdl import Module, Signal, Value
from amaranth.lib.memory import Memory

from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.size import bits_for

MULTIPLY_CYCLES = 3
RAM_CYCLES = 2


@dataclass(frozen=True)
class WritePort:
    enable: Any
    address: Any
    data: Any


class Primitives:
    """No user of `ram` relies on what a read gives within a cycle of a write to its row."""

    pre_add: ClassVar[bool] = True  # multipliers take 17 bits, so three make a complex product
    queue_attributes: ClassVar[Mapping[str, str]] = {}  # of the shallow RAM at each output
    verilog_models: ClassVar[Mapping[str, str]] = {}  # by file name: what a simulator also needs

    def multiply(self, m: Module, a: Value, b: Value) -> Value:
        """The product of two signed values, MULTIPLY_CYCLES later."""
        return delayed(m, register(m, a, "a") * register(m, b, "b"), MULTIPLY_CYCLES - 1, "product")

    def ram(
        self, m: Module, rows: int, write: WritePort, address: Any, init: Sequence[int] = ()
    ) -> Value:
        """Add a RAM. Gives its row at `address`, RAM_CYCLES later."""
        memory = Memory(shape=len(write.data), depth=1 << bits_for(max(2, rows)), init=init)
        m.submodules += memory
        connect_write(m, memory, write)
        return _read(m, memory, address)

    def lut_ram(self, m: Module, rows: int, write: WritePort, address: Any) -> Value:
        """Likewise, in logic if the chip can. A row may be read while it is written unchanged."""
        return self.ram(m, rows, write, address)

    def scratch_ram(self, m: Module, address: Value, write: Value, data: Value) -> Value:
        """Likewise, with one address for reads and writes, and anything in it at power-up."""
        return self.ram(m, 1 << len(address), WritePort(write, address, data), address)

    def rom(self, m: Module, width: int, contents: Sequence[int], *addresses: Any) -> list[Value]:
        """Likewise, with no writes and with one or two addresses."""
        memory = Memory(shape=width, depth=1 << bits_for(len(contents)), init=contents)
        m.submodules += memory
        return [_read(m, memory, address) for address in addresses]


def connect_write(m: Module, memory: Memory, write: WritePort) -> None:
    port = memory.write_port()
    m.d.comb += [port.en.eq(write.enable), port.addr.eq(write.address), port.data.eq(write.data)]


def _read(m: Module, memory: Memory, address: Any) -> Value:
    port = memory.read_port()
    m.d.comb += port.addr.eq(address)
    return delayed(m, port.data, RAM_CYCLES - 1, "read")


LONGEST_SHIFT_REGISTER = 6
LUT_ROWS = 16  # of a RAM that is one LUT deep


def long_delay(m: Module, primitives: Primitives, value: Value, cycles: int) -> Value:
    """As `delayed`, in a RAM if that is cheaper."""
    if cycles <= LONGEST_SHIFT_REGISTER:
        return delayed(m, value, cycles, "loop")
    bits = bits_for(cycles)
    newest = Signal(bits, init=cycles - RAM_CYCLES, reset_less=True)
    oldest = Signal(bits, reset_less=True)
    m.d.sync += [oldest.eq(oldest + 1), newest.eq(oldest + (cycles - RAM_CYCLES + 1))]
    return primitives.ram(m, 1 << bits, WritePort(1, newest, value), oldest)
