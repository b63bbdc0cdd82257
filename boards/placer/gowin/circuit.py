"""A GW2A's netlist as a `Circuit`, with the cells that nextpnr's packer will add to it.

A tile has eight LUTs. The first six each have a flip-flop, and a carry cell that takes the LUT's
place. Two neighbours make a slice, whose flip-flops share their controls.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from fadeforge.boards.placer.circuit import (
    ANY,
    BLOCK_RAM,
    CLOCK_EDGE,
    FIXED,
    FLIP_FLOP,
    LUT,
    MULTIPLIER,
    NEVER,
    NOWHERE,
    WIRE_COST,
    Circuit,
)
from fadeforge.boards.placer.gowin.cells import GowinCells, is_flip_flop, is_logic, nets_of
from fadeforge.boards.placer.sites import CELLS_A_TILE

FULL_CELLS = 6  # of a tile: those with a flip-flop and a carry cell
# Only some tiles can be a LUT RAM. Each has a site of a kind and at a place that nothing else has.
LUT_RAM_MARK = MULTIPLIER, CELLS_A_TILE - 1
BLOCK_RAMS = ("SP", "SDP", "DP", "pROM")  # how their cells' types begin
PADS = {"IBUF": "I", "OBUF": "O"}  # with the port that is the pin
# In picoseconds, near nextpnr's figures for grade C8. It has none for a multiplier.
_LAUNCH = {FLIP_FLOP: 230, MULTIPLIER: 2_500, BLOCK_RAM: 2_300}
_FROM_INPUT, _FROM_CARRY, _SETUP = (500, 550), (470, 35), 100  # to a cell's sum, and to its carry


class Member(NamedTuple):
    """One of a unit's cells. With no name, it only keeps its site free."""

    kind: int
    offset: int = 0
    name: str | None = None


def units_of(netlist: GowinCells) -> list[list[Member]]:
    """The cells that move as one. It gives a LUT to each flip-flop that has none."""
    cells, users = netlist.cells, netlist.users()
    waiting = defaultdict(list)  # flip-flops, by the net that feeds them
    carried = {}
    for name, cell in cells.items():
        if is_flip_flop(cell):
            waiting[netlist.net(name, "D")].append(name)
        match users[netlist.net(name, "COUT")]:
            case [(other, "CIN")]:
                carried[name] = other

    units, followers = [], set(carried.values())
    for name, kind in [(name, cell["type"]) for name, cell in cells.items()]:
        if kind.startswith("LUT"):
            own = waiting[netlist.net(name, "F")]
            units.append(
                [Member(LUT, 0, name), *([Member(FLIP_FLOP, 0, own.pop())] if own else [])]
            )
        elif kind == "ALU" and name not in followers:
            chain = [name]
            while chain[-1] in carried:
                chain.append(carried[chain[-1]])
            carries_out = bool(users[netlist.net(chain[-1], "COUT")])
            units.append(list(_carry_chain(netlist, chain, carries_out, waiting)))
        elif kind.startswith("RAM16"):
            rest = (Member(LUT, cell) for cell in range(1, CELLS_A_TILE))
            units.append([Member(LUT, 0, name), *rest, Member(*LUT_RAM_MARK)])
        elif kind.startswith(("MULT", *BLOCK_RAMS)):
            units.append([Member(MULTIPLIER if kind.startswith("MULT") else BLOCK_RAM, 0, name)])
        elif kind in PADS:
            units.append([Member(FIXED, 0, name)])
    lone = (name for names in waiting.values() for name in names)
    return units + [[Member(LUT, 0, netlist.add_buffer(n)), Member(FLIP_FLOP, 0, n)] for n in lone]


def _carry_chain(
    netlist: GowinCells, chain: list[str], carries_out: bool, waiting: dict[int, list[str]]
) -> Iterator[Member]:
    """nextpnr adds a first cell, one that gives the carry to logic, and one to fill a slice."""
    slots = [None, *chain, *[None] * carries_out]
    partner = None  # the controls of the slice's other flip-flop
    for number, name in enumerate(slots + [None] * (len(slots) % 2)):
        offset = number // FULL_CELLS * CELLS_A_TILE + number % FULL_CELLS
        yield Member(LUT, offset, name)
        fed = waiting.get(netlist.net(name, "SUM"), []) if name else []
        controls = _controls(netlist.cells[fed[-1]]) if fed else None
        if fed and (number % 2 == 0 or partner in (None, controls)):
            yield Member(FLIP_FLOP, offset, fed.pop())
        elif name and number % FULL_CELLS == 1 and partner is None:
            yield Member(FLIP_FLOP, offset, _add_key(netlist, name))
        partner = controls


def _add_key(netlist: GowinCells, carry_cell: str) -> str:
    """An idle flip-flop that only this cell can sit beside: no other chain can take its tile."""
    pins = netlist.cells[carry_cell]
    pins["connections"].setdefault("SUM", [netlist.new_net()])
    pins["port_directions"]["SUM"] = "output"
    inputs = {"D": pins["connections"]["SUM"]}
    return netlist.add(f"{carry_cell}_key", "DFF", inputs, {})


def _controls(flip_flop: Any) -> tuple[Any, ...]:
    pins = flip_flop["connections"].items()
    return flip_flop["type"], *sorted((port, *n) for port, n in pins if port not in ("D", "Q"))


def read_circuit(netlist: GowinCells) -> tuple[Circuit, list[str | None]]:
    """With each cell's name."""
    rows = [(number, *member) for number, unit in enumerate(units_of(netlist)) for member in unit]
    names = [row[-1] for row in rows]
    unit, kind, offset = (np.array([row[n] for row in rows], np.int32) for n in range(3))
    first_cell = np.searchsorted(unit, np.arange(unit[-1] + 2)).astype(np.int32)
    index = {name: n for n, name in enumerate(names) if name}
    sets: dict[Any, int] = {}
    controls = np.full(len(rows), ANY, np.int32)
    for name, n in index.items():
        if kind[n] == FLIP_FLOP:
            controls[n] = sets.setdefault(_controls(netlist.cells[name]), len(sets))

    drivers = {net: name for net, name in netlist.drivers().items() if name in index}
    launch = [_LAUNCH.get(kind[index[name]], NEVER) for name in drivers.values()]
    table = np.array(list(_connections(netlist, drivers, index)), np.int32)
    source, sink, net = (table[:, n].copy() for n in range(3))
    wired = table[:, 7] > 0
    fanout = np.maximum(1, np.bincount(net[wired], minlength=net.max() + 1)[net])
    circuit = Circuit(
        kind=kind,
        unit=unit,
        offset=offset,
        reset=np.minimum(controls, 0),  # a tile's slices share nothing
        enable=controls,
        pins=np.bincount(sink[wired], minlength=len(names)).astype(np.int32),
        first_cell=first_cell,
        aligned=offset[first_cell[1:] - 1] > 0,
        launch=np.array([NEVER, NEVER, *launch], np.int32),
        source=source,
        sink=sink,
        net=net,
        onto=table[:, 3:5].copy(),
        delay=table[:, 5:7].copy(),
        wired=wired,
        slow=np.zeros_like(wired),
        share=(WIRE_COST * wired / np.sqrt(fanout)).astype(np.int32),
    )
    return circuit, names


def _connections(
    netlist: GowinCells, drivers: Mapping[int, str], index: Mapping[str, int]
) -> Iterator[tuple[int, ...]]:
    """(source, sink, net, the two nets that it leads onto, their delays, wired), in order."""
    numbers = {net: number for number, net in enumerate(drivers, NOWHERE + 1)}
    through, ending = defaultdict(list), []
    for name, sink in index.items():
        cell = netlist.cells[name]
        outputs = [numbers[net] for port, net in nets_of(cell, "output") if port != "COUT"]
        carry = numbers.get(netlist.net(name, "COUT"), NOWHERE)
        for port, net in nets_of(cell, "input"):
            if net not in drivers or port.startswith("CLK"):
                continue
            source = index[drivers[net]]
            along = port == "CIN" and netlist.cells[drivers[net]]["type"] == "ALU"
            wire = source, sink, numbers[net]
            if is_logic(cell) or port == "RAD":  # a LUT RAM is timed by its first two bits
                onto = [*outputs, carry, NOWHERE][:2] if outputs else [NOWHERE, carry]
                delays = _FROM_CARRY if along else _FROM_INPUT
                through[sink].append((*wire, *onto, *delays, not along))
            else:
                beside = is_flip_flop(cell) and port == "D"
                end = NOWHERE if cell["type"] in PADS else CLOCK_EDGE
                ending.append((*wire, end, NOWHERE, _SETUP, 0, not beside))
    feeders = {sink: [row[0] for row in rows] for sink, rows in through.items()}
    for sink in TopologicalSorter(feeders).static_order():
        yield from through[sink]
    yield from ending
