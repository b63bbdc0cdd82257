"""The declared registers and tables, as Markdown."""

from collections.abc import Iterable, Sequence

from fadeforge.hw.registers import Register, Table, address, layouts
from fadeforge.hw.size import CoreSize
from fadeforge.hw.wrappers.addresses import BYTE_BITS, ModuleRegister


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def core_registers() -> str:
    return _registers(Register)


def module_registers() -> str:
    return _registers(ModuleRegister)


def _registers(declared: Iterable[Register | ModuleRegister]) -> str:
    return markdown_table(
        ("Register", "Word", "AXI offset", "Access", "Meaning"),
        (
            (f"`{r.name}`", r.address, f"0x{r.address << BYTE_BITS:02X}", r.access, r.summary)
            for r in declared
        ),
    )


def tables(size: CoreSize) -> str:
    """Those that a host writes. Their rows and fields depend on the core's size."""
    rows = []
    for table in Table:
        if layout := layouts(size).get(table):
            fields = (
                f"{name} {'s' if n < 0 else 'u'}{abs(n)}" for name, n in layout.fields.items()
            )
            banks = "" if layout.bank_shift is None else f", banks {1 << layout.bank_shift} apart"
            offset = f"0x{address(table, 0) << BYTE_BITS:06X}"
            rows.append((f"`{table.name}`", offset, f"{layout.rows}{banks}", ", ".join(fields)))
    return markdown_table(("Table", "AXI offset", "Rows", "Fields, from bit 0"), rows)
