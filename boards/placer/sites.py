"""Where an ECP5's logic tiles, multipliers and block RAMs are, from Project Trellis's database."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fadeforge.boards.simulator.ecp5.database import read_json

CELLS_A_TILE = 8


@dataclass(frozen=True, eq=False)
class Sites:
    """`blocks` has (x, y, name) for each site of a cell type."""

    logic: NDArray[np.bool_]  # [x, y]
    blocks: dict[str, list[tuple[int, int, str]]]


def sites_of(chip: str) -> Sites:
    tiles = read_json(chip, "tilegrid.json")
    logic: list[tuple[int, int]] = []
    blocks: dict[str, list[tuple[int, int, str]]] = {"MULT18X18D": [], "DP16KD": []}
    for name, tile in tiles.items():
        place = re.search(r"R(\d+)C(\d+)", name)
        if not place:
            continue
        x, y, kind = int(place[2]), int(place[1]), tile["type"]
        if kind == "PLC2":
            logic.append((x, y))
        elif kind == "MIB_DSP0":  # the first of the nine tiles of four multipliers
            blocks["MULT18X18D"] += [(x + n, y, f"MULT18_{n}") for n in (0, 1, 4, 5)]
        elif kind == "MIB_EBR1":  # the second of the nine tiles of four RAMs
            blocks["DP16KD"] += [(x - 1 + 2 * n, y, f"EBR{n}") for n in range(4)]
    grid = np.zeros(np.max(logic, axis=0) + 3, dtype=np.bool_)
    grid[tuple(np.transpose(logic))] = True
    return Sites(grid, {kind: sorted(found) for kind, found in blocks.items()})
