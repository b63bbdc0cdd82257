"""Gives the nets of a placed netlist their wires, in the form in which nextpnr reads them back.

Clocks, the wires of pads and PLLs, and those within a LUT RAM are left to nextpnr.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from fadeforge.boards.placer.circuit import FIXED, Cells, Pin, mode_of, read_circuit, site_of
from fadeforge.boards.placer.exact import Ints
from fadeforge.boards.placer.graph import ANY_SWAP, STRAIGHT, WITHIN_A_PAIR, WireMap
from fadeforge.boards.placer.negotiate import Connections, Ways, negotiate
from fadeforge.boards.placer.search import new_search
from fadeforge.boards.placer.timing import estimated_wires, longest_paths

_SITE = re.compile(r"X(\d+)/Y(\d+)/(?:SLICE([A-D])\.[A-Z]+([01]?))?")
_BLOCK_WIRES = {"DP16KD": "J{}_EBR", "MULT18X18D": "J{}_MULT18"}
_CARRY_WIRES = {
    "FCI": ("FCI", "FCIA1", "FCIB", "FCIB1", "FCIC", "FCIC1", "FCID", "FCID1"),
    "FCO": ("FCIA1", "FCOA", "FCIB1", "FCOB", "FCIC1", "FCOC", "FCID1", "FCO"),
}
_SWAPS = {"": ANY_SWAP, "LOGIC": ANY_SWAP, "CCU2": WITHIN_A_PAIR}
_WEAK = 1  # nextpnr may move such a wire, to make way for one that was left to it


def route(
    top: Any, device: str, advance: Callable[[float], None] = lambda share: None
) -> int | None:
    """`top` is a placed module of nextpnr's JSON. Returns the longest path in ps.

    If no routing is found, it returns None and changes nothing. `advance` gets shares of the work.
    """
    cells, wiring = top["cells"], WireMap(device)
    c, labels = read_circuit(cells)
    spots = {name: _spot(cell) for name, cell in cells.items()}
    at = np.array([spots[name][:2] if name else (0, 0) for name in labels.cells], np.int32)
    is_ours = (c.kind[c.source] != FIXED) & (c.kind[c.sink] != FIXED)
    ours = np.flatnonzero(is_ours)
    ours = ours[np.argsort(c.net[ours], kind="stable")]
    sources, sinks = ([pins[n] for n in ours.tolist()] for pins in (labels.sources, labels.sinks))
    # nextpnr swaps no input, so a LUT that it still has to reach must keep each in its place.
    unswapped = {labels.sinks[n].cell for n in np.flatnonzero(~is_ours)}

    def wires_of(pins: list[Pin]) -> Ints:
        found = {pin: _wire(wiring, cells, pin, *spots[pin.cell]) for pin in dict.fromkeys(pins)}
        return np.array([found[pin] for pin in pins], np.int32)

    swaps = [STRAIGHT if pin.cell in unswapped else _swaps(cells[pin.cell]) for pin in sinks]
    first = np.flatnonzero(np.diff(c.net[ours], prepend=-1, append=-1)).astype(np.int32)
    connections = Connections(first, wires_of(sources), wires_of(sinks), np.array(swaps, np.int32))
    delays = estimated_wires(c, at)

    def paths_through(own_delays: Ints) -> Ints:
        delays[ours] = own_delays * c.wired[ours]  # the cells' delays include the other wires
        return longest_paths(c, delays)[ours]

    graph = wiring.graph()
    search = new_search(wiring, graph)
    ways = negotiate(graph, search, connections, delays[ours], paths_through, advance)
    if ways is None:
        return None
    bits = [cells[pin.cell]["connections"][pin.port][0] for pin in sources]
    _name_wires(top, wiring, ways, np.array(bits, np.int32))
    return int(paths_through(ways.delay).max())


def _spot(cell: Any) -> tuple[int, int, int]:
    """(x, y, the logic cell in that tile)."""
    found = _SITE.match(str(site_of(cell)))
    assert found
    return int(found[1]), int(found[2]), 2 * "ABCD".index(found[3] or "A") + int(found[4] or 0)


def _wire(wiring: WireMap, cells: Cells, pin: Pin, x: int, y: int, number: int) -> int:
    kind, port = cells[pin.cell]["type"], pin.port
    if kind in _BLOCK_WIRES:
        return wiring.wire(x, y, _BLOCK_WIRES[kind].format(port))
    if port in ("FCI", "FCO"):
        return wiring.wire(x, y, _CARRY_WIRES[port][number] + "_SLICE")
    if kind == "TRELLIS_RAMW":  # its ports are A0 to D1, the inputs of its slice's two LUTs
        port, number = port[0], number + int(port[1])
    elif port in ("CE", "LSR", "WRE"):  # one to a slice
        number //= 2
    return wiring.wire(x, y, f"{port}{number}_SLICE")


def _swaps(cell: Any) -> int:
    return _SWAPS.get(mode_of(cell), STRAIGHT) if cell["type"] == "TRELLIS_COMB" else STRAIGHT


def _name_wires(top: Any, wiring: WireMap, ways: Ways, bits: Ints) -> None:
    """A net's ROUTING is "wire;pip;strength" for each wire. A pip says which wire it drives."""
    wires = ways.steps[:, :, 0]
    connection, step = np.nonzero(np.arange(1, wires.shape[1]) < ways.length[:, None])
    driven, once = np.unique(wires[connection, step], return_index=True)
    connection, step = connection[once], step[once]
    roots = wiring.wire_names(wires[np.arange(len(wires)), ways.length - 1])
    routing = defaultdict(list)
    for bit, root in dict(zip(bits.tolist(), roots, strict=True)).items():
        routing[bit].append(f"{root};;{_WEAK}")
    pips = wiring.pip_names(wires[connection, step + 1], driven)
    for bit, pip in zip(bits[connection].tolist(), pips, strict=True):
        routing[bit].append(f";{pip};{_WEAK}")
    for net in top["netnames"].values():
        if net["bits"][0] in routing:
            net["attributes"]["ROUTING"] = ";".join(routing[net["bits"][0]])
