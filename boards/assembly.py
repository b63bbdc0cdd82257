"""A chosen core and its top level, wired to a board's pins."""

from fadeforge.boards import clocks
from fadeforge.boards.flow import Design
from fadeforge.boards.needs import Fit
from fadeforge.boards.sdram_pads import connect_sdram
from fadeforge.boards.shell import Shell
from fadeforge.boards.signal_names import names_from_source
from fadeforge.hw.elaboration import uncollected
from fadeforge.hw.top import Top


@uncollected()
@names_from_source()
def assemble(chosen: Fit) -> Design:
    board, transport = chosen.board, chosen.transport
    others = {name: clocks.clock_at_least(board, hz) for name, hz in transport.pll_clocks.items()}
    shell = Shell(board, chosen.pll, **others)
    shell.m.submodules.emulator = top = Top(chosen.core(), transport, chosen.clock)
    shell.m.d.comb += top.uart_rx.eq(shell.input("uart_rx", board.serial.rx))
    shell.output("uart_tx", board.serial.tx, top.uart_tx)
    shell.show(top.leds)
    if board.sdram and chosen.size.sdram_lines:
        connect_sdram(shell, board.sdram, top.sdram)
    transport.connect_pads(shell, getattr(board, transport.board_table), top)
    return shell.design()
