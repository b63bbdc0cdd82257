"""Detailed placement: every cell on a legal site, then annealing for short and timely wires.

A tile has four slices of two logic cells, each a LUT and a flip-flop. A unit's `place` is
(tile's x * 8 + logic cell, y), so that a carry chain runs along the first.
"""

from typing import NamedTuple

import numpy as np

from fadeforge.boards.placer.circuit import ANY, FIXED, FLIP_FLOP, LUT, WIRE_COST, Circuit
from fadeforge.boards.placer.exact import Dice, Ints, inlined, kernel, roll
from fadeforge.boards.placer.sites import CELLS_A_TILE
from fadeforge.boards.placer.timing import reach

EMPTY, NO_SITE = -1, -2
CROWDING = WIRE_COST // 50  # times the square of a tile's input pins: full tiles are hard to route
MOST_DISPLACED = 64
OWN, OTHER, SHARE, WEIGHT = range(4)


class Floor(NamedTuple):
    owner: Ints  # [kind, y, place along the row]: a cell, EMPTY or NO_SITE
    pins: Ints  # [y, x]
    place: Ints  # [unit, (along the row, y)]
    at: Ints  # [cell, (x, y)], in tiles
    first_wire: Ints  # of each unit in `wires`, and then the end
    wires: Ints  # [wire, (OWN cell, OTHER cell, SHARE, WEIGHT)]: the connections that leave a unit
    connection: Ints  # by wire
    moved: Ints  # [MOST_DISPLACED, (unit, where it was)], for the move that is being tried


def empty_floor(c: Circuit, logic: np.typing.NDArray[np.bool_], blocks: dict[int, Ints]) -> Floor:
    owner = np.full((FIXED, logic.shape[1], logic.shape[0] * CELLS_A_TILE), NO_SITE, np.int32)
    owner[[LUT, FLIP_FLOP]] = np.where(np.repeat(logic.T, CELLS_A_TILE, axis=1), EMPTY, NO_SITE)
    for kind, sites in blocks.items():
        x, y = sites.T
        owner[kind, y, x * CELLS_A_TILE] = EMPTY
    leaving = np.flatnonzero(c.wired & (c.unit[c.source] != c.unit[c.sink]))
    ends = np.stack([c.source, c.sink, c.share, c.share], axis=1)[leaving]
    wires = np.concatenate([ends, ends[:, [OTHER, OWN, SHARE, WEIGHT]]])
    units = c.unit[wires[:, OWN]]
    order = np.argsort(units, kind="stable")
    return Floor(
        owner=owner,
        pins=np.zeros(logic.T.shape, np.int32),
        place=np.zeros((len(c.aligned), 2), np.int32),
        at=np.zeros((len(c.kind), 2), np.int32),
        first_wire=np.searchsorted(units[order], np.arange(len(c.first_cell))).astype(np.int32),
        wires=np.ascontiguousarray(wires[order]),
        connection=np.tile(leaving, 2)[order].astype(np.int32),
        moved=np.zeros((MOST_DISPLACED, 3), np.int32),
    )


@inlined
def _fits(c: Circuit, f: Floor, unit: int, along: int, y: int) -> bool:
    first, stop = c.first_cell[unit], c.first_cell[unit + 1]
    if along < 0 or along + c.offset[stop - 1] >= f.owner.shape[2]:
        return False
    if y < 0 or y >= f.owner.shape[1]:
        return False
    for cell in range(first, stop):
        here = along + c.offset[cell]
        if f.owner[c.kind[cell], y, here] != EMPTY:
            return False
        if c.reset[cell] != ANY:
            partner = f.owner[FLIP_FLOP, y, here ^ 1]
            if partner >= 0 and c.enable[partner] != c.enable[cell]:
                return False
            for near in range(here & -CELLS_A_TILE, (here | CELLS_A_TILE - 1) + 1):
                other = f.owner[FLIP_FLOP, y, near]
                if other >= 0 and c.reset[other] != ANY:
                    if c.reset[other] != c.reset[cell]:
                        return False
                    break
    return True


@inlined
def _occupy(c: Circuit, f: Floor, unit: int, along: int, y: int, sign: int) -> int:
    """Put a unit down, or with a sign of -1 lift it. Returns the change in crowding."""
    change = 0
    for cell in range(c.first_cell[unit], c.first_cell[unit + 1]):
        here = along + c.offset[cell]
        x = here // CELLS_A_TILE
        f.at[cell, 0], f.at[cell, 1] = x, y
        if c.kind[cell] != FIXED:
            f.owner[c.kind[cell], y, here] = cell if sign > 0 else EMPTY
        if c.kind[cell] <= FLIP_FLOP:
            pins = sign * c.pins[cell]
            change += CROWDING * pins * (2 * f.pins[y, x] + pins)
            f.pins[y, x] += pins
    f.place[unit, 0], f.place[unit, 1] = along, y
    return change


@inlined
def _free_cell(c: Circuit, f: Floor, unit: int, x: int, y: int) -> int:
    """Where in this tile the unit can start, or -1."""
    whole = c.aligned[unit] or c.kind[c.first_cell[unit]] > FLIP_FLOP
    for along in range(x * CELLS_A_TILE, x * CELLS_A_TILE + (1 if whole else CELLS_A_TILE)):
        if _fits(c, f, unit, along, y):
            return along
    return -1


@kernel
def legalise(c: Circuit, f: Floor, wanted: Ints, order: Ints) -> bool:
    """Each unit, in this order, takes the nearest place that is left. False if one finds none."""
    for unit in order:
        x, y = int(wanted[unit, 0]), int(wanted[unit, 1])
        along = x * CELLS_A_TILE if c.kind[c.first_cell[unit]] == FIXED else -1
        row, distance = y, 0
        while along < 0:
            if distance > f.pins.shape[0] + f.pins.shape[1]:
                return False
            for turn in range(4 * distance + 1):
                dx = turn // 2 - distance
                row = y + (distance - abs(dx)) * (1 - 2 * (turn % 2))
                along = _free_cell(c, f, unit, x + dx, row)
                if along >= 0:
                    break
            distance += 1
        _occupy(c, f, unit, along, row, 1)
    return True


@inlined
def _wiring(f: Floor, unit: int) -> int:
    cost = 0
    for n in range(f.first_wire[unit], f.first_wire[unit + 1]):
        own, other = np.uint32(f.wires[n, OWN]), np.uint32(f.wires[n, OTHER])
        dx, dy = abs(f.at[own, 0] - f.at[other, 0]), abs(f.at[own, 1] - f.at[other, 1])
        cost += f.wires[n, SHARE] * (dx + dy) + f.wires[n, WEIGHT] * reach(dx, dy)
    return cost


@inlined
def _shift(c: Circuit, f: Floor, unit: int, along: int, y: int) -> int:
    """Put down a unit that was lifted. Returns the change in cost."""
    before = _wiring(f, unit)
    change: int = _occupy(c, f, unit, along, y, 1) + _wiring(f, unit) - before
    return change


@inlined
def _in_the_way(c: Circuit, f: Floor, unit: int, along: int, y: int) -> int:
    """Fill `f.moved` with this unit and those that it would land on. Returns how many, or 0."""
    first, stop = c.first_cell[unit], c.first_cell[unit + 1]
    if along < 0 or along + c.offset[stop - 1] >= f.owner.shape[2]:
        return 0
    if y < 0 or y >= f.owner.shape[1]:
        return 0
    f.moved[0, 0], count = unit, 1
    for cell in range(first, stop):
        other = f.owner[c.kind[cell], y, along + c.offset[cell]]
        if other == NO_SITE or count == MOST_DISPLACED:
            return 0
        is_new = other >= 0
        for n in range(count):
            is_new = is_new and f.moved[n, 0] != c.unit[other]
        if is_new:
            if c.aligned[c.unit[other]] and not c.aligned[unit]:
                return 0
            f.moved[count, 0] = c.unit[other]
            count += 1
    return count


@kernel
def anneal(c: Circuit, f: Floor, movers: Ints, allowances: Ints, span: int, dice: Dice) -> None:
    """Try to move each of `movers` by up to `span` tiles. What it lands on moves the other way.

    A move stands if it costs no more than one of `allowances`, drawn by chance.
    """
    moved = f.moved
    for unit in movers:
        kind, was, row = c.kind[c.first_cell[unit]], f.place[unit, 0], f.place[unit, 1]
        dx, dy = roll(dice, 2 * span + 1) - span, roll(dice, 2 * span + 1) - span
        if kind > FLIP_FLOP:  # rows of blocks are 12 or 24 apart
            dx, dy = roll(dice, 21) - 10, 12 * (roll(dice, 5) - 2) * (dy == 0)
        along = (was // CELLS_A_TILE + dx) * CELLS_A_TILE
        if kind <= FLIP_FLOP and not c.aligned[unit]:
            along += roll(dice, CELLS_A_TILE)
        count = _in_the_way(c, f, unit, along, row + dy)
        change, placed = 0, 0
        for n in range(count):
            moved[n, 1], moved[n, 2] = f.place[moved[n, 0], 0], f.place[moved[n, 0], 1]
            change += _occupy(c, f, moved[n, 0], moved[n, 1], moved[n, 2], -1)
        if count and _fits(c, f, unit, along, row + dy):
            change += _shift(c, f, unit, along, row + dy)
            placed = 1
            while placed < count:
                other, x, y = moved[placed, 0], moved[placed, 1] // CELLS_A_TILE, moved[placed, 2]
                free = _free_cell(c, f, other, x, y)
                if free < 0:
                    free, y = _free_cell(c, f, other, x - dx, y - dy), y - dy
                if free < 0:
                    break
                change += _shift(c, f, other, free, y)
                placed += 1
        if placed < count or change > allowances[roll(dice, len(allowances))]:
            for n in range(placed):
                other = moved[n, 0]
                _occupy(c, f, other, f.place[other, 0], f.place[other, 1], -1)
            for n in range(count):
                _occupy(c, f, moved[n, 0], moved[n, 1], moved[n, 2], 1)
