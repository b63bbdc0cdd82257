"""The ECP5's pads, with their plain and double-data-rate registers. Delay lines delay nothing."""

import re

from fadeforge.boards.simulator.ecp5.configuration import Settings
from fadeforge.boards.simulator.ecp5.database import Ecp5Wire
from fadeforge.boards.simulator.ecp5.fabric import Ecp5Fabric, Model
from fadeforge.boards.simulator.netlist import ONE, ZERO, FlipFlop, Net


class Pad:
    """`letter` is A to D: up to four pads share a place on the chip's edge."""

    def __init__(self, fabric: Ecp5Fabric, row: int, column: int, letter: str) -> None:
        self.fabric, self.netlist = fabric, fabric.netlist
        self.place, self.letter = (row, column), letter
        device, at = fabric.configuration.device, fabric.configuration.tiles_at
        # One tile sets the buffer and another the logic. On the top and bottom edges, pad B has
        # the next column's.
        self._logic_name = "SIOLOGIC" if row in (0, device.last_row) else "IOLOGIC"
        if row in (0, device.last_row):
            buffer = at(row, column + (letter == "B"))
            logic = at(max(1, row), column + (letter == "B"))
        else:
            buffer, logic = at(row + 1, column), at(row + 2 * (letter in "CD"), column)
        self._buffer = Settings(buffer, f"PIO{letter}.")
        self._path = Settings(logic, f"PIO{letter}.")
        self._logic = Settings(logic, f"IOLOGIC{letter}.")

    def input(self) -> Net:
        pin = self.fabric.pins.get((*self.place, self.letter))
        kinds = self._buffer.fitting("BASE_TYPE")
        if pin is None or not any(kind.startswith(("INPUT_LV", "BIDIR_LV")) for kind in kinds):
            return self.netlist.floating(f"the pad of pin {pin} is read, but is not an input")
        return self.netlist.input(pin)

    def output(self) -> tuple[Net, Net] | None:
        """(the level on the pin, whether the chip lets go of it), or None if it never drives it."""
        netlist = self.netlist
        # The type does not read back whole, but these are the bits that every driver has.
        if "BIDIR_LVCMOS18" not in self._path.fitting("BASE_TYPE"):
            return None
        release = self.fabric.net(*self.place, f"PADDT{self.letter}_PIO")
        if self._path["TRIMUX_TSREG"] == "IOLTO":
            release = self._register(self._pin("TSDATA0"), "O", "TSREG")
        if self._path["DATAMUX_ODDR"] == "IOLDO":
            data = self._double_rate_output()
        elif self._path["DATAMUX_OREG"] == "IOLDO":
            data = self._register(self._pin("TXDATA0"), "O", "OUTREG")
        else:
            data = self.fabric.net(*self.place, f"PADDO{self.letter}_PIO")
        pulled = ONE if self._buffer["PULLMODE"] == "UP" else ZERO
        return netlist.mux(release, data, pulled), release

    def registered_input(self) -> Net:
        return self._register(self.input(), "I", "FF")

    def double_rate_input(self, half: int) -> Net:
        """At a rising edge, half 0 gives the pad at the last rising edge, and 1 at the falling."""
        if self._logic["MODE"] != "IDDRX1_ODDRX1":
            return self.netlist.floating(f"the pad at R{self.place[0]}C{self.place[1]} is not DDR")
        return self._register(self._register(self.input(), "I", falling=half == 1), "I")

    def _double_rate_output(self) -> Net:
        """Both halves are taken at a rising edge. The first shows while the clock is high."""
        first, second = (self._register(self._pin(f"TXDATA{half}"), "O") for half in (0, 1))
        return self.netlist.mux(self._clock("O"), second, first)

    def _register(self, data: Net, side: str, name: str = "", falling: bool = False) -> Net:
        """`side` is I or O, which each choose whether to heed the clock, enable and reset."""
        netlist, logic = self.netlist, self._logic
        enable, reset = ONE, ZERO
        if logic[f"CE{side}MUX"] == "CEMUX":
            enable = netlist.invert(self._pin("CE"), logic["CEMUX"] == "INV")
        if logic[f"LSR{side}MUX"] == "LSRMUX":
            reset = netlist.invert(self._pin("LSR"), logic["LSRMUX"] == "INV")
        if "LATCH" in (logic[f"{name}.INREGMODE"], logic[f"{name}.OUTREGMODE"]):
            data = netlist.floating("a pad has a latch, which is not modelled")
        value = int(logic[f"{name}.REGSET"] == "SET")
        clock, at_once = netlist.invert(self._clock(side), falling), logic["SRMODE"] == "ASYNC"
        return netlist.register(FlipFlop(data, clock, enable, reset, value, value, at_once))

    def _clock(self, side: str) -> Net:
        choice = self._logic[f"CLK{side}MUX"]
        return ZERO if choice == "0" else self.netlist.invert(self._pin("CLK"), choice == "INV")

    def _pin(self, name: str) -> Net:
        return self.fabric.net(*self.place, f"J{name}{self.letter}_{self._logic_name}")


def _input(fabric: Ecp5Fabric, wire: Ecp5Wire, name: re.Match[str]) -> Net:
    return Pad(fabric, wire.row, wire.column, name[1]).input()


def _registered(fabric: Ecp5Fabric, wire: Ecp5Wire, name: re.Match[str]) -> Net:
    """Its enable or reset may depend on it, so it is built later, behind a net of its own."""
    pad, netlist = Pad(fabric, wire.row, wire.column, name[2]), fabric.netlist
    net = netlist.wire()

    def build() -> None:
        made = pad.double_rate_input(int(name[1])) if name[1] else pad.registered_input()
        netlist.connect(net, made)

    netlist.later(build)
    return net


MODELS: dict[str, Model] = {
    r"JPADDI([A-D])_PIO": _input,
    r"INDD([A-D])_S?IOLOGIC": _input,
    r"J(?:RXDATA([01])|INFF)([A-D])_S?IOLOGIC": _registered,
}
