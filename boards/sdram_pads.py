"""An SDRAM's pads on an ECP5. Each has its own registers, so every build has the same timing."""

from typing import Any

from amaranth.hdl import Cat, ClockSignal, Const, Instance, Module, Signal, Value

from fadeforge.boards.board_tables import Sdram
from fadeforge.boards.shell import Shell
from fadeforge.hw.sdram.pins import PINS


def connect_sdram(shell: Shell, table: Sdram, port: Any) -> None:
    """`port` is an SDRAM_PORT."""
    m, pins, inverted_clock = shell.m, PINS(port.pins), Signal(name="sdram_clock")
    m.submodules += Instance(
        "ODDRX1F", i_SCLK=ClockSignal(), i_RST=0, i_D0=0, i_D1=1, o_Q=inverted_clock
    )
    shell.output("sdram_clk", table.clk, inverted_clock)
    shell.output("sdram_cs", table.cs, Const(0, 1))
    shell.registered_output("sdram_cke", [table.cke], pins.clock_enable)
    shell.registered_output("sdram_ba", table.ba, pins.bank)
    shell.registered_output("sdram_a", table.a, pins.address)
    commands = Cat(_active_low(m, bit) for bit in pins.command)
    shell.output("sdram_command", [table.we, table.cas, table.ras], commands)
    shell.output("sdram_dqm", table.dqm, Cat(_active_low(m, pins.data_enable) for _ in table.dqm))

    family, pads = shell.board.family, shell.pad("sdram_dq", table.dq)
    for number, bit in enumerate(pins.data):
        level = Signal(name="sdram_level")
        m.submodules += Instance(
            "BB",
            io_B=pads[number],
            i_I=family.pad_register(m, bit, "sync", inward=False),
            i_T=_active_low(m, pins.drive),
            o_O=level,
        )
        m.d.comb += port.data[number].eq(family.pad_register(m, level, "sync", inward=True))


def _active_low(m: Module, bit: Value) -> Value:
    """A pad's register for the inverse of `bit`, which is high at power-up."""
    later = Signal(name="pad_register")
    m.submodules += Instance(
        "TRELLIS_FF",
        a_syn_useioff=1,
        a_ioff_dir="output",
        a_keep=1,
        p_CEMUX="1",
        p_GSR="DISABLED",
        p_REGSET="SET",
        i_CLK=ClockSignal(),
        i_DI=~bit,
        o_Q=later,
    )
    return later
