"""nextpnr's packed netlist as arrays: cells, the units that move as one, and connections."""

import re
from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeforge.boards.placer.exact import Ints

Cells = Mapping[str, Any]

LUT, FLIP_FLOP, MULTIPLIER, BLOCK_RAM, FIXED = range(5)
KINDS = {
    "TRELLIS_COMB": LUT,
    "TRELLIS_FF": FLIP_FLOP,
    "MULT18X18D": MULTIPLIER,
    "DP16KD": BLOCK_RAM,
}
ANY = -1  # a control set that goes with every other

# In picoseconds: nextpnr's figures for speed grade 6, with every register of a block in use.
_LAUNCH = {"TRELLIS_FF": 525, "MULT18X18D": 735, "DP16KD": 973, "DPRAM": 929}
_LAUNCH |= {"IOLOGIC": 500, "SIOLOGIC": 500}
_SETUP = {
    "TRELLIS_FF": {"": 0, "DI": 130, "LSR": 424},
    "TRELLIS_COMB": {"": 392},
    "TRELLIS_RAMW": {"": 120},
    "MULT18X18D": {"": 84, "CE": 252},
    "DP16KD": {"": 250, "RSTA": 580, "RSTB": 580},
    "IOLOGIC": {"": 100},
    "SIOLOGIC": {"": 100},
}
# To a logic cell's sum and its carry. nextpnr times every cell of a chain that it reads back as the
# first of a slice, though the second passes a carry on at once.
_FROM_INPUT, _FROM_CARRY = (236, 447), (443, 71)
NEVER = -1_000_000  # the launch of a net that starts no path
CLOCK_EDGE, NOWHERE = 0, 1  # stand in for nets: where timed paths end, and where the others do
WIRE_COST = 256  # of one tile of a net's only connection
_CLOCKS = re.compile(r"CLK[A-B0-3I]?|WCK|CLKFB")
_WITHIN_A_UNIT = ("FCI", "DI")  # these have wires of their own


class Circuit(NamedTuple):
    """Cells are in order of their unit. A unit's cell sits `offset` logic cells after its origin.

    A connection is the part of a `net` from its `source` cell to one `sink`. A signal goes on from
    there `onto` two more nets, each after a `delay`. Connections are in the order that signals pass
    them.
    """

    kind: Ints
    unit: Ints
    offset: Ints
    reset: Ints  # a tile's flip-flops share a clock and a reset
    enable: Ints  # and a slice's share an enable
    pins: Ints
    first_cell: Ints  # of each unit, and then the end
    aligned: NDArray[np.bool_]  # by unit: it starts at a tile's first cell
    launch: Ints  # by net
    source: Ints
    sink: Ints
    net: Ints
    onto: Ints  # [connection, 2]
    delay: Ints  # [connection, 2]
    wired: NDArray[np.bool_]  # through the general routing
    slow: NDArray[np.bool_]  # it must take pin A or B, the slow ones of a LUT
    share: Ints  # of WIRE_COST: sinks of one net share most of their wire


class Pin(NamedTuple):
    cell: str
    port: str


class Labels(NamedTuple):
    """nextpnr's names. A cell with none keeps flip-flops out of a LUT RAM's write slice."""

    cells: list[str | None]
    sources: list[Pin]  # by connection
    sinks: list[Pin]


def is_placeable(cells: Cells) -> bool:
    """Whether there is one clock, and nothing but the cells that this placer knows the rules of."""
    clocks = {tuple(c["connections"]["CLK"]) for c in cells.values() if c["type"] == "TRELLIS_FF"}
    return len(clocks) == 1 and all(
        (cell["type"] in (*KINDS, "TRELLIS_RAMW") or site_of(cell) is not None)
        and not cell["connections"].get("OFX")
        and cell["parameters"].get("WREMUX", "WRE") == "WRE"
        and cell["parameters"].get("LSRMUX", "LSR") == "LSR"
        for cell in cells.values()
    )


def site_of(cell: Any) -> str | None:
    site: str | None = cell["attributes"].get("BEL") or cell["attributes"].get("NEXTPNR_BEL")
    return site


def logic_site(x: int, y: int, part: str, cell: int) -> str:
    """nextpnr's name for the LUT ("K") or the flip-flop ("FF") of a tile's logic cell."""
    return f"X{x}/Y{y}/SLICE{'ABCD'[cell // 2]}.{part}{cell % 2}"


def read_circuit(cells: Cells) -> tuple[Circuit, Labels]:
    drivers = {
        net: Pin(name, port) for name, cell in cells.items() for port, net in _ports(cell, "output")
    }
    rows = [
        (number, name, offset)
        for number, unit in enumerate(_units(cells, drivers))
        for name, offset in unit
    ]
    names = [name for _, name, _ in rows]
    index = {name: n for n, name in enumerate(names) if name}
    index |= {
        name: index[write_slice(name)] for name, c in cells.items() if c["type"] == "TRELLIS_RAMW"
    }
    kind = np.array(
        [KINDS.get(cells[n]["type"], FIXED) if n else FLIP_FLOP for n in names], np.int32
    )
    unit, offset = (np.array([row[n] for row in rows], np.int32) for n in (0, 2))
    first_cell = np.searchsorted(unit, np.arange(unit[-1] + 2)).astype(np.int32)
    aligned = offset[first_cell[1:] - 1] > 0
    reset, enable = _control_sets(cells, names)

    numbers = {net: number for number, net in enumerate(drivers, NOWHERE + 1)}
    launching = (cells[pin.cell] for pin in drivers.values())
    launch = [_LAUNCH.get(cell["type"], _LAUNCH.get(mode_of(cell), NEVER)) for cell in launching]
    sources, sinks, figures = zip(*_connections(cells, drivers, numbers), strict=True)
    source, sink = (
        np.array([index[pin.cell] for pin in pins], np.int32) for pins in (sources, sinks)
    )
    table = np.array(figures, np.int32)
    net, wired = table[:, 0].copy(), table[:, 5] > 0
    fanout = np.maximum(1, np.bincount(net[wired], minlength=net.max() + 1)[net])
    circuit = Circuit(
        kind=kind,
        unit=unit,
        offset=offset,
        reset=reset,
        enable=enable,
        pins=np.bincount(sink[wired], minlength=len(names)).astype(np.int32),
        first_cell=first_cell,
        aligned=aligned,
        launch=np.array([NEVER, NEVER, *launch], np.int32),
        source=source,
        sink=sink,
        net=net,
        onto=table[:, 1:3].copy(),
        delay=table[:, 3:5].copy(),
        wired=wired,
        slow=table[:, 6] > 0,
        share=(WIRE_COST * wired / np.sqrt(fanout)).astype(np.int32),
    )
    return circuit, Labels(names, list(sources), list(sinks))


def write_slice(write_port: str) -> str:
    """The cell that stands in for a LUT RAM's write port."""
    return write_port.removesuffix("SLICE") + "BLOCK0"


def mode_of(cell: Any) -> str:
    return str(cell["parameters"].get("MODE", ""))


def _ports(cell: Any, direction: str) -> Iterator[tuple[str, int]]:
    for port, nets in cell["connections"].items():
        if nets and cell["port_directions"][port] == direction:
            yield port, nets[0]


def _units(cells: Cells, drivers: Mapping[int, Pin]) -> Iterator[list[tuple[str | None, int]]]:
    """Carry chains, LUT RAMs and lone cells, each LUT with the flip-flop that it feeds directly."""

    def feeding(port: str) -> dict[str, str]:
        users = ((name, cell["connections"].get(port)) for name, cell in cells.items())
        return {drivers[n[0]].cell: name for name, n in users if n and n[0] in drivers}

    paired, carried = feeding("DI"), feeding("FCI")
    followers = {*paired.values(), *carried.values()}
    for name, cell in cells.items():
        if name in followers or mode_of(cell) in ("DPRAM", "RAMW_BLOCK"):
            continue
        members = [name]
        if cell["type"] == "TRELLIS_RAMW":
            stem = name.removesuffix("RAMW_SLICE")
            members = [f"{stem}DPRAM_COMB{n}" for n in range(4)]
            members += [f"{stem}RAMW_BLOCK{n}" for n in range(2)]
        while members[-1] in carried:
            members.append(carried[members[-1]])
        unit: list[tuple[str | None, int]] = []
        for offset, member in enumerate(members):
            unit.append((member, offset))
            if member in paired or mode_of(cells[member]) == "RAMW_BLOCK":
                unit.append((paired.get(member), offset))
        yield unit


def _control_sets(cells: Cells, names: list[str | None]) -> tuple[Ints, Ints]:
    numbers: dict[Any, int] = {}
    sets = np.full((2, len(names)), ANY, np.int32)
    for n, name in enumerate(names):
        if name and cells[name]["type"] == "TRELLIS_FF":
            nets, keys = cells[name]["connections"], cells[name]["parameters"]
            reset = (*nets.get("LSR", ()), keys["CLKMUX"], keys.get("SRMODE") == "ASYNC")
            enable = (*nets.get("CE", ()), keys["CEMUX"], keys["GSR"])
            sets[:, n] = [numbers.setdefault(key, len(numbers)) for key in (reset, enable)]
    return sets[0], sets[1]


def _connections(
    cells: Cells, drivers: Mapping[int, Pin], numbers: Mapping[int, int]
) -> list[tuple[Pin, Pin, tuple[int, ...]]]:
    """(source, sink, (net, the two nets that it leads onto, their delays, wired, slow))."""
    through, ending = {}, []
    for name, cell in cells.items():
        kind, mode, nets = cell["type"], mode_of(cell), cell["connections"]
        rows = []
        onto = [numbers[nets[port][0]] if nets.get(port) else NOWHERE for port in ("F", "FCO")]
        for port, net in _ports(cell, "input"):
            if net not in drivers or _CLOCKS.fullmatch(port) or port.startswith(("WD", "WAD")):
                continue
            wired = port not in _WITHIN_A_UNIT
            slow = port[0] in "AB" and (mode in ("CCU2", "DPRAM") or kind == "TRELLIS_RAMW")
            if kind == "TRELLIS_COMB" and port != "WRE":
                figures = numbers[net], *onto, *(_FROM_INPUT if wired else _FROM_CARRY), wired, slow
                rows.append((drivers[net], Pin(name, port), figures))
                continue
            end, setups = (CLOCK_EDGE, _SETUP[kind]) if kind in _SETUP else (NOWHERE, {"": 0})
            setup = setups.get(port.rstrip("0123456789"), setups[""])
            figures = numbers[net], end, NOWHERE, setup, 0, wired, slow
            ending.append((drivers[net], Pin(name, port), figures))
        if rows:
            through[name] = rows
    feeders = {name: [row[0].cell for row in rows] for name, rows in through.items()}
    depth: dict[str, int] = {}
    for name in TopologicalSorter(feeders).static_order():
        depth[name] = 1 + max(map(depth.__getitem__, feeders.get(name, ())), default=0)
    return [
        row for name in sorted(through, key=depth.__getitem__) for row in through[name]
    ] + ending
