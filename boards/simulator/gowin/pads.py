"""The GW2A's pads, as plain inputs and outputs, and its PLLs."""

from collections.abc import Mapping
from itertools import product
from typing import Any

from apycula import chipdb

from fadeforge.boards.simulator.gowin.configuration import Attributes, Place
from fadeforge.boards.simulator.gowin.fabric import Block, BlockModel
from fadeforge.boards.simulator.netlist import ONE, ZERO, Net, PllOutput

PADS = "IOB[AB]"
_VCO_RANGE = (500e6, 1250e6)


class PadRing:
    """`package` is a whole part number."""

    def __init__(self, database: Any, package: str) -> None:
        self._chip = database
        name, variant, _ = self._chip.packages[package]
        pinout = self._chip.pinout[variant][name]
        self._pins = {site: pin for pin, (site, _) in pinout.items()}
        self.models = [
            BlockModel(PADS, "O", self._input),
            BlockModel("RPLLA", "CLKOUT.*|LOCK", self._pll),
        ]

    def pin(self, pad: Block) -> str | None:
        return self._pins.get(chipdb.loc2pin_name(self._chip, *pad.tile) + pad.name[-1])

    def tiles(self) -> dict[str, Place]:
        """By pin."""
        chip = self._chip
        edge = (t for t in product(range(chip.rows), range(chip.cols)) if "IOBA" in chip[t].bels)
        by_site = {chipdb.loc2pin_name(chip, *tile): tile for tile in edge}
        return {pin: by_site[site[:-1]] for site, pin in self._pins.items() if site[:-1] in by_site}

    def _is_plain(self, pad: Block) -> bool:
        """With no register or serialiser between it and the fabric."""
        table = self._chip.shortval.get(self._chip[pad.tile].ttyp, {}).get(f"IOLOGIC{pad.name[-1]}")
        return not pad.fabric.configuration.fuses(pad.tile) & set().union(*(table or {}).values())

    def output(self, pad: Block) -> Net | None:
        """What it drives, or None if it is no output."""
        if not Attributes(pad.fabric.configuration, "IOB", pad.name, [pad.tile]).has(ODMUX_1="1"):
            return None
        return pad.net("I") if self._is_plain(pad) else pad.fabric.unmodelled(pad.wire("I"))

    def _input(self, pad: Block) -> Mapping[str, Net]:
        pin = self.pin(pad)
        return {"O": pad.fabric.netlist.input(pin)} if pin and self._is_plain(pad) else {}

    def _pll(self, block: Block) -> Mapping[str, Net]:
        """With fixed dividers and its own feedback. The output divider lies inside the loop."""
        (row, column), netlist = block.tile, block.fabric.netlist
        tiles = [(row, abs(column - n)) for n in range(4)]  # inward from the chip's edge
        attributes = Attributes(block.fabric.configuration, "PLL", "PLL", tiles)
        unmodelled = {"IDIVSEL": "DYN", "FDIVSEL": "DYN", "ODIVSEL": "DYN", "BYPCK": "BYPASS"}
        reference = self._reference(block, attributes.choice("INSEL", ("CLKIN0", "CLKIN1")))
        if (
            reference is None
            or any(attributes.has(**{name: value}) for name, value in unmodelled.items())
            or not attributes.choice("FBSEL", ["CLKFB3"])
            or (block.net("RESET"), block.net("RESET_P")) != (ZERO, ZERO)
        ):
            return {}
        divide, multiply, output = (attributes.number(name) for name in ("IDIV", "FDIV", "ODIV"))
        ratio, clock = (multiply or 1) / (divide or 1), netlist.wire()
        netlist.plls[clock] = PllOutput(reference, ratio, ratio * (output or 8), _VCO_RANGE)
        return {"CLKOUT": clock, "LOCK": ONE}

    def _reference(self, block: Block, choice: str | None) -> Net | None:
        """It comes from the fabric, or from a pad of the PLL's own."""
        if choice == "CLKIN1":
            return block.net("CLKIN")
        for site, (row, column, use, _) in self._chip.pad_pll.items():
            if choice and ((row, column), use) == (block.tile, "CLKIN_T") and site in self._pins:
                return block.fabric.netlist.input(self._pins[site])
        return None
