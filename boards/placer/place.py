"""Gives every cell of a packed netlist its site."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from fadeforge.boards.placer import circuit
from fadeforge.boards.placer.anneal import WEIGHT, Floor, anneal, empty_floor, legalise
from fadeforge.boards.placer.circuit import FIXED, FLIP_FLOP, KINDS, LUT, WIRE_COST, Cells, Circuit
from fadeforge.boards.placer.exact import Dice, Floats, rolls, rounded, seeded_dice
from fadeforge.boards.placer.sites import CELLS_A_TILE, Sites
from fadeforge.boards.placer.spread import spread
from fadeforge.boards.placer.timing import reweigh

_LOCKED = f"{5:032b}"  # nextpnr's STRENGTH_LOCKED
SPREADING = 0.3  # of the work
ROUNDS, MOVES_A_ROUND = 120, 8  # for each unit
HOTTEST, COOLING = 3.0, 0.972  # in tiles of wire, and by the round: it ends at 0.1
# Metropolis's rule: a move may cost the temperature times an exponential variate.
_VARIATES = rounded(-np.log((np.arange(256) + 0.5) / 256))


def place(
    cells: Cells, sites: Sites, seed: int, advance: Callable[[float], None] = lambda share: None
) -> int | None:
    """Give every cell its site. Returns the longest path in ps, or None if they do not fit.

    `advance` gets shares of the work.
    """
    c, (names, *_) = circuit.read_circuit(cells)
    dice = seeded_dice(seed)
    blocks = {
        KINDS[kind]: np.array([site[:2] for site in found], np.int32)
        for kind, found in sites.blocks.items()
    }
    kinds = c.kind[c.first_cell[:-1]]
    if any((kinds == kind).sum() > len(free) for kind, free in blocks.items()):
        return None
    start = np.zeros((len(kinds), 2), np.int32)
    for unit in np.flatnonzero(kinds == FIXED):
        site = str(circuit.site_of(cells[str(names[c.first_cell[unit]])]))
        start[unit] = [int(number) for number in re.findall(r"\d+", site)[:2]]

    weights = np.zeros(len(c.source))
    wanted = spread(c, sites.logic, blocks, start, weights, dice, lambda n: advance(n * SPREADING))
    floor = empty_floor(c, sites.logic, blocks)
    largest_first = np.argsort(-np.diff(c.first_cell), kind="stable").astype(np.int32)
    if not legalise(c, floor, wanted, largest_first):
        return None
    longest = refine(c, floor, weights, dice, lambda n: advance(n * (1 - SPREADING)))
    _name_sites(cells, c, names, floor, sites)
    return longest


def refine(
    c: Circuit, floor: Floor, weights: Floats, dice: Dice, advance: Callable[[float], None]
) -> int:
    """Anneal, and leave in `floor.place` the cold round with the shortest critical path."""
    movable = np.flatnonzero(c.kind[c.first_cell[:-1]] != FIXED).astype(np.int32)
    best, temperature = None, HOTTEST
    reweigh(c, floor.at, weights)
    for number in range(ROUNDS):
        floor.wires[:, WEIGHT] = WIRE_COST * weights[floor.connection]
        # Half of the moves go to the units on urgent wires.
        running = np.cumsum(np.append(0, floor.wires[:, WEIGHT]), dtype=np.int64)
        urgency = np.diff(running[floor.first_wire])[movable]
        chances = np.cumsum(np.sqrt(urgency + 1).astype(np.int64))
        drawn = np.sort(rolls(dice, int(chances[-1]), len(movable)))
        movers = np.repeat(movable, 1 + np.diff(np.searchsorted(drawn, chances), prepend=0))
        allowances = (WIRE_COST * temperature * _VARIATES).astype(np.int32)
        for turn in range(MOVES_A_ROUND // 2):
            anneal(c, floor, movers, allowances, 4 if turn == 0 else 1 + turn % 2, dice)
        longest = reweigh(c, floor.at, weights)
        if best is None or number <= 0.8 * ROUNDS or longest < best:
            best, best_place = longest, floor.place.copy()
        temperature *= COOLING
        advance(1 / ROUNDS)
    floor.place[:] = best_place
    return int(best or 0)


def _name_sites(
    cells: Cells, c: Circuit, names: list[str | None], floor: Floor, sites: Sites
) -> None:
    blocks = (site for found in sites.blocks.values() for site in found)
    block_names = {(x, y): f"X{x}/Y{y}/{name}" for x, y, name in blocks}
    along, rows = (floor.place[c.unit] + np.outer(c.offset, [1, 0])).T.tolist()
    for name, kind, here, y in zip(names, c.kind.tolist(), along, rows, strict=True):
        if name and kind != FIXED:
            x, cell = divmod(here, CELLS_A_TILE)
            part = {LUT: "K", FLIP_FLOP: "FF"}.get(kind)
            site = circuit.logic_site(x, y, part, cell) if part else block_names[x, y]
            _bind(cells[name], site)
    for name, other in cells.items():
        if other["type"] == "TRELLIS_RAMW":
            beside = circuit.site_of(cells[circuit.write_slice(name)])
            _bind(other, str(beside).replace("K0", "RAMW"))
        elif "BEL" in other["attributes"]:  # the packer chose it: a pad or a PLL
            _bind(other, other["attributes"].pop("BEL"))


def _bind(cell: Any, site: str) -> None:
    cell["attributes"] |= {"NEXTPNR_BEL": site, "BEL_STRENGTH": _LOCKED}
