"""A table made of logic, for one that is short or a chip with no block RAM to spare."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Value


def lut_rom(rows: Sequence[int], width: int, address: Value) -> Value:
    """The row at `address`, in the same cycle. A negative one is in two's complement."""
    columns = (
        Const(sum((row >> bit & 1) << at for at, row in enumerate(rows)), 1 << len(address))
        for bit in range(width)
    )
    return Cat(column.bit_select(address, 1) for column in columns)
