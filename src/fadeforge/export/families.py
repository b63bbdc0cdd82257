"""The FPGA families of an export: the primitives that it instantiates, and what it takes of one."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fadeforge.boards import resources
from fadeforge.boards.families.ecp5 import Ecp5Family
from fadeforge.export.forms import ExportForm, FamilyName
from fadeforge.export.module import run_yosys
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.hw.vendor.xilinx import Xilinx7, XilinxUltraScale


class ChipUse(NamedTuple):
    luts: int
    flip_flops: int
    multipliers: int
    block_rams: int  # of 18 kbit


@dataclass(frozen=True)
class ExportFamily:
    """`cells` says how much of each resource one of yosys's cells takes.

    `luts` and `flip_flops` scale `resources.logic`. `benchmarks/exports.py resources` fits them.
    """

    title: str
    primitives: Primitives
    synthesis: str
    cells: Mapping[str, Mapping[str, int]]
    luts: float
    flip_flops: float

    def estimate(self, size: CoreSize, form: ExportForm) -> ChipUse:
        """What yosys would report, without running it."""
        shapes = resources.memories(size)
        if not isinstance(self.primitives, Ecp5):  # which alone stacks blocks to fit a depth
            shapes = (replace(ram, rows=1 << bits_for(ram.rows)) for ram in shapes)
        rams, logic = resources.ram_usage(shapes), resources.logic(size)
        queued_bits = 32 * size.samples_per_clock * (size.inputs + size.outputs) * form.strobed
        luts = self.luts * (logic + rams.luts + 4 * queued_bits)
        flip_flops = self.flip_flops * logic + 2 * queued_bits
        luts, flip_flops = (int(round(count, -2)) for count in (luts, flip_flops))
        return ChipUse(luts, flip_flops, resources.multipliers(size), rams.block_rams)

    def synthesize(self, verilog: str) -> ChipUse:
        script = f"read_verilog design.v; {self.synthesis}; tee -q -o cells.json stat -json"
        report = json.loads(run_yosys(script, {"design.v": verilog}, "cells.json"))
        counts = report["design"]["num_cells_by_type"]
        kinds = (self.cells[resource].items() for resource in ChipUse._fields)
        return ChipUse(*(sum(n * counts.get(cell, 0) for cell, n in each) for each in kinds))


_XILINX_CELLS = {
    "luts": {
        **dict.fromkeys(("INV", "SRL16E", "SRLC32E", *(f"LUT{n}" for n in range(1, 7))), 1),
        **{"RAM32X1D": 2, "RAM64X1D": 2, "RAM128X1D": 4, "RAM32M": 4, "RAM64M": 4},
        **dict.fromkeys(("RAM256X1D", "RAM32M16", "RAM64M8", "RAM32X16DR8", "RAM64X8SW"), 8),
    },
    "flip_flops": dict.fromkeys(("FDRE", "FDSE"), 1),
    "multipliers": dict.fromkeys(("DSP48E1", "DSP48E2"), 1),
    "block_rams": {"RAMB18E1": 1, "RAMB18E2": 1, "RAMB36E1": 2, "RAMB36E2": 2},
}
_XILINX = "synth_xilinx -noiopad -noclkbuf -family"

EXPORT_FAMILIES: dict[FamilyName, ExportFamily] = {
    "xc7": ExportFamily("7-series", Xilinx7(), f"{_XILINX} xc7", _XILINX_CELLS, 0.68, 1.27),
    "xcup": ExportFamily(
        "UltraScale+", XilinxUltraScale(), f"{_XILINX} xcup", _XILINX_CELLS, 0.74, 1.49
    ),
    "ecp5": ExportFamily(
        "ECP5", Ecp5(), Ecp5Family.synthesis, Ecp5Family.netlist_cells, 0.94, 1.59
    ),
}


def primitives_of(family: FamilyName) -> Primitives:
    return EXPORT_FAMILIES[family].primitives if family in EXPORT_FAMILIES else Primitives()
