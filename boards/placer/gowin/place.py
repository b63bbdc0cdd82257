"""From yosys's netlist to one whose cells name their sites."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.boards.placer.anneal import EMPTY, NO_SITE, empty_floor, legalise
from fadeforge.boards.placer.circuit import BLOCK_RAM, FIXED, FLIP_FLOP, LUT, MULTIPLIER
from fadeforge.boards.placer.exact import seeded_dice
from fadeforge.boards.placer.gowin.cells import GowinCells
from fadeforge.boards.placer.gowin.circuit import (
    BLOCK_RAMS,
    FULL_CELLS,
    LUT_RAM_MARK,
    PADS,
    read_circuit,
)
from fadeforge.boards.placer.place import SPREADING, refine
from fadeforge.boards.placer.sites import CELLS_A_TILE
from fadeforge.boards.placer.spread import spread
from fadeforge.model.support.errors import CheckError

Tile = tuple[int, int]  # (x, y)

_MULTIPLIER_COLUMNS = (1, 3, 5, 7)  # about where a block's four have their pins
_FULL = (
    "the design does not fit the chip, though `plan` expected it to. No bitstream was written. "
    "Use fewer taps, and please report it."
)


def place_file(
    netlist: Path,
    placed: Path,
    chip: Any,
    pads: Mapping[str, Tile],
    seed: int,
    advance: Callable[[float], None],
) -> None:
    """`chip` is Apicula's database, `pads` go by port, and `advance` gets shares of the work."""
    design = json.loads(netlist.read_bytes())
    top = design["modules"]["top"]
    by_net = {
        net: pads[name if len(port["bits"]) == 1 else f"{name}[{bit}]"]
        for name, port in top["ports"].items()
        for bit, net in enumerate(port["bits"])
    }
    cells = GowinCells(top)
    cells.separate_feedback()
    cells.move_delays_to_rams()
    _place(cells, chip, by_net, seed, advance)
    placed.write_text(json.dumps(design), encoding="utf-8")


def _place(
    netlist: GowinCells,
    chip: Any,
    pads: Mapping[int, Tile],
    seed: int,
    advance: Callable[[float], None],
) -> None:
    c, names = read_circuit(netlist)
    logic, firsts = _tiles_with(chip, "LUT0"), np.argwhere(_tiles_with(chip, "MULT18X1800"))
    blocks = {
        MULTIPLIER: np.vstack([np.add(firsts, (n, 0)) for n in _MULTIPLIER_COLUMNS]),
        BLOCK_RAM: np.argwhere(_tiles_with(chip, "BSRAM")),
    }
    blocks = {kind: sites.astype(np.int32) for kind, sites in blocks.items()}
    kinds = c.kind[c.first_cell[:-1]]
    if any((kinds == kind).sum() > len(sites) for kind, sites in blocks.items()):
        raise CheckError(_FULL)

    dice, weights = seeded_dice(seed), np.zeros(len(c.source))
    start = np.zeros((len(kinds), 2), np.int32)
    for unit in np.flatnonzero(kinds == FIXED):
        pad = str(names[c.first_cell[unit]])
        start[unit] = pads[netlist.net(pad, PADS[netlist.cells[pad]["type"]])]
    wanted = spread(c, logic, blocks, start, weights, dice, lambda n: advance(n * SPREADING))
    floor = empty_floor(c, logic, blocks)
    for cell in range(FULL_CELLS, CELLS_A_TILE):
        floor.owner[FLIP_FLOP, :, cell::CELLS_A_TILE] = NO_SITE
    (x, y), (mark, offset) = np.nonzero(_tiles_with(chip, "RAM16")), LUT_RAM_MARK
    apart = x % 2 == 0  # or nextpnr might put a carry chain into the gaps of two LUT RAMs
    floor.owner[mark, y[apart], x[apart] * CELLS_A_TILE + offset] = EMPTY
    # LUT RAMs have the fewest sites. Lone LUTs, which come last, can take any cell.
    ends = c.first_cell[1:] - 1
    is_lut_ram = (c.kind[ends] == mark) & (c.offset[ends] == offset)
    order = np.lexsort((-np.diff(c.first_cell), ~is_lut_ram)).astype(np.int32)
    if not legalise(c, floor, wanted, order):
        raise CheckError(_FULL)
    refine(c, floor, weights, dice, lambda n: advance(n * (1 - SPREADING)))

    along, rows = (floor.place[c.unit] + np.outer(c.offset, [1, 0])).T.tolist()
    free = np.repeat(logic[..., None], CELLS_A_TILE, axis=-1)  # [x, y, cell]
    for name, kind, here, row in zip(names, c.kind.tolist(), along, rows, strict=True):
        column, cell = divmod(here, CELLS_A_TILE)
        free[column, row, cell] &= kind != LUT
        if name and netlist.cells[name]["type"].startswith(("LUT", "DFF", *BLOCK_RAMS)):
            part = {LUT: f"LUT{cell}", FLIP_FLOP: f"DFF{cell}", BLOCK_RAM: "BSRAM"}[kind]
            netlist.cells[name]["attributes"]["BEL"] = f"X{column}Y{row}/{part}"
    _plug(netlist, free[..., :FULL_CELLS])


def _plug(netlist: GowinCells, free: NDArray[np.bool_]) -> None:
    """Close each tile's first free cell, with a dummy of nextpnr's that sets no fuse."""
    for x, y in np.argwhere(free.any(axis=-1)):
        plug = netlist.add(f"plug_{x}_{y}", "DUMMY_CELL", {}, {})
        netlist.cells[plug]["attributes"]["BEL"] = f"X{x}Y{y}/LUT{free[x, y].argmax()}"


def _tiles_with(chip: Any, part: str) -> NDArray[np.bool_]:
    """[x, y], with the margin that spreading needs."""
    tiles = [[part in chip[y, x].bels for y in range(chip.rows)] for x in range(chip.cols)]
    return np.pad(tiles, (0, 1))
