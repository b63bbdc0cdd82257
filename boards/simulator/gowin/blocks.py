"""The GW2A's block RAMs.

yosys has no behavioural model of one. This follows its `brams.txt` and `brams_map.v`, and nextpnr's
wiring of the ports.
"""

from fadeforge.boards.simulator.gowin.configuration import Attributes
from fadeforge.boards.simulator.gowin.fabric import Block, BlockModel
from fadeforge.boards.simulator.netlist import ONE, ZERO, Net, Ram, RamPort

_RAM_TILES = 3
_ADDRESS_BITS = 14
_UNUSED_ADDRESS_BITS = {1: 0, 2: 1, 4: 2, 9: 3, 18: 4, 36: 5}  # by a port's width


class _RamSide:
    """Port A or B. At 36 bits A only writes and B only reads, each with the other's data pins."""

    def __init__(self, block: Block, attributes: Attributes, side: str) -> None:
        self.block, self.attributes, self.side = block, attributes, side
        self.netlist = block.fabric.netlist
        narrow = attributes.choice(f"DP{side}_DATA_WIDTH", ("1", "2", "4", "9"))
        self.width = 36 if attributes.has(**{f"DBLW{side}": "X36"}) else int(narrow or 18)
        self.first_pin = 18 if side == "B" and self.width < 36 else 0
        self.outputs = self.netlist.wires(0 if (side, self.width) == ("A", 36) else self.width)

    def _has(self, attribute: str, value: str) -> bool:
        return self.attributes.has(**{attribute.format(self.side): value})

    def _pin(self, name: str, inverter: str) -> Net:
        return self.netlist.invert(self.block.net(name + self.side), self._has(inverter, "INV"))

    def _enabled(self) -> Net:
        """Each block-select pin must be high, or low if its attribute is set."""
        pins = enumerate(self.block.bus(f"BLKSEL{self.side}", range(3)))
        selects = (self.netlist.invert(pin, self._has(f"CS{{}}_{n}", "SET")) for n, pin in pins)
        return self.netlist.all_of(self._pin("CE", "CEMUX_CE{}"), *selects)

    def _byte_enable(self, byte: int) -> Net:
        side = "B" if byte >= 2 else self.side
        always = self.attributes.has(**{f"DP{side}_BE{'LH'[byte % 2]}B": "ENABLE"})
        return ONE if always or self.width < 18 else self.block.net(f"AD{self.side}{byte}")

    def port(self) -> RamPort | None:
        block, netlist, width = self.block, self.netlist, self.width
        clock = self._pin("CLK", "CLKMUX_CLK{}")
        if clock in (ZERO, ONE) or (enabled := self._enabled()) == ZERO:
            return None
        unused = _UNUSED_ADDRESS_BITS[width]
        address = block.bus(f"AD{self.side}", range(unused, _ADDRESS_BITS))
        # An address counts bits, leaving out the ninth of each byte.
        rows = [bit + bit // 8 for bit in range(0, 1 << _ADDRESS_BITS, 1 << unused)]
        port = RamPort(clock, address, rows, range(width), outputs=self.outputs)
        writing = ZERO if (self.side, width) == ("B", 36) else self._pin("WRE", "WEMUX_WE{}")
        port.transparent = self._has("DP{}_MODE", "WT")
        holds = not port.transparent and not self._has("DP{}_MODE", "RBW")
        port.read = netlist.all_of(enabled, netlist.invert(writing) if holds else ONE)
        port.reset = self._pin("RESET", "REGSET_RST{}")
        if port.reset != ZERO and self.attributes.has(OUTREG_ASYNC="RESET"):
            port.reset = netlist.floating("a block RAM's reset is asynchronous, and not modelled")
        if writing != ZERO:
            # A spare bit's pin is on its default route, which may lead to nothing.
            data = block.bus("DI", range(self.first_pin, self.first_pin + width))
            port.data = [ZERO if net in netlist.undriven else net for net in data]
            bytes_written = (self._byte_enable(bit // 9) for bit in range(width))
            port.write_enables = [netlist.all_of(enabled, writing, on) for on in bytes_written]
        return port


def _block_ram(block: Block) -> dict[str, Net]:
    """Its four modes set the same fuses under other names, so all are read as dual-port."""
    configuration, netlist = block.fabric.configuration, block.fabric.netlist
    attributes = Attributes(configuration, "BSRAM", "BSRAM_DP", block.tiles(_RAM_TILES))
    registered = attributes.has(DPA_REGMODE="OUTREG") or attributes.has(DPB_REGMODE="OUTREG")
    if registered or not attributes.has(MODE="ENABLE"):
        return {}
    sides = [_RamSide(block, attributes, side) for side in "AB"]

    def connect() -> None:
        ports = [side.port() for side in sides]
        for side, port in zip(sides, ports, strict=True):
            for net in side.outputs if port is None else ():
                netlist.connect(net, ZERO)
        contents = configuration.ram_contents(block.tile)
        netlist.rams.append(Ram(contents, [port for port in ports if port]))

    netlist.later(connect)
    return {f"DO{side.first_pin + n}": net for side in sides for n, net in enumerate(side.outputs)}


MODELS = [BlockModel("BSRAM", r"DO\d+", _block_ram)]
