"""A board that runs a decoded bitstream. Its methods are those of the Verilated virtual board."""

import numpy as np

from fadeforge.boards.catalogue import Board
from fadeforge.boards.simulator.engine import SECOND, ChipSimulation
from fadeforge.boards.simulator.schedule import Schedule
from fadeforge.boards.testbench.converters import ConverterModules, has_converters, silent_levels
from fadeforge.boards.testbench.ethernet import RgmiiPhy, UdpHost
from fadeforge.boards.testbench.i2s import I2sCodec, has_codec
from fadeforge.boards.testbench.pin_port import FRAME_MARK, PinPartner
from fadeforge.boards.testbench.sdram import ChipWithSdram, has_sdram
from fadeforge.boards.testbench.serial_port import SerialAdapter
from fadeforge.hw.top import BOARD_LEDS, LEDS
from fadeforge.hw.transports.ethernet import BYTE_RATE, EthernetTransport
from fadeforge.hw.transports.pins import PinTransport
from fadeforge.model.support.errors import CheckError

SLICE_CYCLES = 512
RESET_CYCLES = 4096  # several times the reset of the slowest clock domain
PATIENCE_CYCLES = 1 << 20  # a core that is silent for so long has primed, and has no work
# The port ignores beats between a frame's end and the next mark, so these suit any core.
SILENT_FRAME_BEATS = 256

FarEnd = SerialAdapter | UdpHost | PinPartner | ConverterModules | I2sCodec


class BitstreamBoard:
    """Time passes only in `run`. It has the ports whose pins the bitstream uses."""

    def __init__(
        self,
        schedule: Schedule,
        board: Board,
        ip_address: str = EthernetTransport.ip_address,
        pin_clock: float = PinTransport.pin_clock,
    ) -> None:
        self.board, phy, header = board, board.ethernet, board.header
        clocks = {board.oscillator.pin: board.oscillator.frequency}
        clocks |= {phy.rx_clk: BYTE_RATE} if phy else {}
        levels, modules = {board.serial.rx: 1}, None
        if board.converters and has_converters(schedule, board.converters):
            modules, header = board.converters, None  # they may be on the header's pins
            levels |= silent_levels(modules)
        codec = board.i2s if board.i2s and not modules and has_codec(schedule, board.i2s) else None
        header = None if codec else header
        clocks |= {header.clock: pin_clock} if header else {}
        self.sdram = None
        if board.sdram and has_sdram(schedule, board.sdram):
            self.chip: ChipSimulation = ChipWithSdram(schedule, clocks, levels, board.sdram)
            self.sdram = self.chip.sdram
        else:
            self.chip = ChipSimulation(schedule, clocks, levels)
        chip = self.chip
        clock = chip.main_clock
        if clock is None or not chip.drives(board.serial.tx) or not chip.reads(board.serial.rx):
            raise CheckError(
                f"it does not use the oscillator and the serial port of {board.name}, so it is "
                "not from `fadeforge build` for this --board"
            )
        self.clock = clock
        self.serial = SerialAdapter(chip, board.serial.rx, board.serial.tx)
        self.host, self.pins = None, None
        if phy and all(map(chip.drives, (phy.tx_clk, phy.tx_ctl, *phy.tx_data))):
            self.host = UdpHost(RgmiiPhy(chip, phy), ip_address, EthernetTransport.udp_port)
        if header and chip.reads(header.clock) and any(map(chip.drives, header.pins)):
            self.pins = PinPartner(chip, header.pins, pin_clock)
        self.has_datagrams = self.host is not None
        self.converters = ConverterModules(chip, modules) if modules else None
        self.codec = I2sCodec(chip, codec) if codec else None
        far_ends: dict[str, FarEnd | None]
        far_ends = {"serial": self.serial, "ethernet": self.host, "header": self.pins}
        far_ends |= {"converters": self.converters, "i2s": self.codec}
        self.wired = {table: end for table, end in far_ends.items() if end}  # by the board's table
        self.lit_at: dict[str, int] = {}  # the cycle at which each LED last came on
        leds = board.leds
        groups = (
            (LEDS, leds.pins, leds.active_low),
            (LEDS[len(BOARD_LEDS) :], leds.levels, leds.levels_active_low),
        )
        self._led_pins = {  # each with its level when it is dark
            name: (pin, dark)
            for names, pins, dark in groups
            for name, pin in zip(names, pins, strict=False)
            if chip.drives(pin)
        }

    @property
    def cycles(self) -> int:
        return self.cycle_at(self.chip.now)

    def cycle_at(self, time: int) -> int:
        return round(int(time) * self.clock / SECOND)

    @property
    def leds(self) -> set[str]:
        """The names of those that are lit."""
        return {
            name for name, (pin, dark) in self._led_pins.items() if self.chip.level(pin) != dark
        }

    def run(self, cycles: int) -> int:
        """Returns the cycles since anything moved on a wire."""
        pads = self.chip.run(round(cycles * SECOND / self.clock))
        for far_end in self.wired.values():
            far_end.watch(pads)
        for name, (pin, dark) in self._led_pins.items():
            if len(lit := pads[pin].edges(rising=not dark)):
                self.lit_at[name] = self.cycle_at(lit[-1])
        busy = max(self.serial.busy_until, self.host.phy.busy_until if self.host else 0)
        return max(0, self.cycles - self.cycle_at(busy))

    def start_up(self) -> None:
        """Run until the board has left its reset, and can hear a host."""
        self.run(RESET_CYCLES)

    def run_unattended(self) -> bool:
        """Run for a moment, with silence on any pin port. Returns whether it has nothing to do."""
        if self.pins:
            self.pins.receive()
            while self.pins.waiting < 4 * SLICE_CYCLES:
                self.pins.send(np.array([FRAME_MARK] + [0] * (SILENT_FRAME_BEATS - 1), np.uint64))
        return self.run(SLICE_CYCLES) > PATIENCE_CYCLES and not (self.converters or self.codec)

    def put_serial(self, data: bytes) -> None:
        self.serial.send(data)

    def take_serial(self) -> bytes:
        return self.serial.receive()

    def put_datagram(self, data: bytes, peer: int) -> None:
        assert self.host
        self.host.send(data, peer)

    def take_datagram(self) -> tuple[bytes, int] | None:
        return self.host.receive() if self.host else None
