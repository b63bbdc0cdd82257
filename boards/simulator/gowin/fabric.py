"""The GW2A's routing. Every wire has a source: with no fuse set, it takes a default one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from apycula import chipdb

from fadeforge.boards.simulator.gowin.configuration import GowinConfiguration, Place
from fadeforge.boards.simulator.netlist import ONE, ZERO, Net
from fadeforge.boards.simulator.tracer import Tracer


class GowinWire(NamedTuple):
    tile: Place
    name: str


# Gives the net of a LUT's, a flip-flop's or a carry's output.
LogicModel = Callable[["GowinFabric", GowinWire], Net]
_LOGIC_OUTPUT = re.compile(r"F[0-7]|Q[0-5]|CIN[0-5]")
# One wire that runs a tile both ways has these names at its ends.
_BOTH_WAYS = {f"{way}1{n}0": f"{axis}{n}0" for axis in ("SN", "EW") for way in axis for n in "12"}


class Block:
    """A RAM, a multiplier, a PLL or a pad: the cell `name` of a tile, with its ports by name."""

    def __init__(self, fabric: "GowinFabric", tile: Place, name: str) -> None:
        self.fabric, self.tile, self.name = fabric, tile, name
        self.ports: Mapping[str, str] = fabric.database[tile].bels[name].portmap

    def tiles(self, count: int) -> list[Place]:
        """Its fuses lie in its own tile, and in the next ones to the east."""
        return [(self.tile[0], self.tile[1] + n) for n in range(count)]

    def wire(self, port: str) -> GowinWire:
        return GowinWire(self.tile, self.ports[port])

    def net(self, port: str) -> Net:
        return self.fabric.net(self.wire(port))

    def bus(self, port: str, bits: range) -> list[Net]:
        return [self.net(f"{port}{bit}") for bit in bits]


class BlockModel(NamedTuple):
    """Patterns of cells' names and of their outputs, and what gives those outputs' nets by port."""

    cells: str
    outputs: str
    decode: Callable[[Block], Mapping[str, Net]]


def _nodes(database: Any) -> Iterator[list[GowinWire]]:
    """The database's own, and the long wires: each runs down a column, with a branch to a row."""
    for _, members in database.nodes.values():
        yield [GowinWire((row, column), name) for row, column, name in sorted(members)]
    for (_, column, number), segment in database.segments.items():
        rows = range(segment["min_y"], segment["max_y"] + 1)
        columns = range(segment["min_x"], segment["max_x"] + 1)
        ends = [
            GowinWire((segment[f"{e}_row"], column), segment[f"{e}_wire"])
            for e in ("top", "bottom")
        ]
        yield ends + [GowinWire((row, column), f"LT0{1 + number // 4 * 3}") for row in rows]
        for row in rows:
            branch = [GowinWire((row, at), f"LB{number}1") for at in columns]
            yield [GowinWire((row, column), f"LBO{number // 4}"), *branch]


class GowinFabric(Tracer[GowinWire]):
    def __init__(
        self, configuration: GowinConfiguration, logic: LogicModel, models: list[BlockModel]
    ) -> None:
        super().__init__()
        self.configuration, self._logic = configuration, logic
        self.database: Any = configuration.database
        self._origins: dict[GowinWire, GowinWire] = {}
        self._blocks: dict[Block, Mapping[str, Net]] = {}
        # A node is one piece of metal, with a name in each tile that it reaches.
        self._nodes: defaultdict[GowinWire, list[list[GowinWire]]] = defaultdict(list)
        for node in _nodes(self.database):
            for wire in node:
                self._nodes[wire].append(node)
        self._outputs: dict[GowinWire, tuple[Block, BlockModel, str]] = {}
        for model in models:
            for block in self.blocks(model.cells):
                for port in filter(re.compile(model.outputs).fullmatch, block.ports):
                    self._outputs[block.wire(port)] = block, model, port

    def blocks(self, cells: str) -> list[Block]:
        chip = self.database
        names = {
            kind: list(filter(re.compile(cells).fullmatch, tile.bels))
            for kind, tile in chip.tiles.items()
        }
        return [
            Block(self, (row, column), name)
            for row, kinds in enumerate(chip.grid)
            for column, kind in enumerate(kinds)
            for name in names[kind]
        ]

    def origin(self, wire: GowinWire) -> GowinWire:
        route: dict[GowinWire, None] = {}
        while wire not in self._origins and wire not in route:
            route[wire] = None
            wire = self._upstream(wire)
        origin = self._origins.get(wire, wire)
        self._origins |= dict.fromkeys(route, origin)
        return origin

    def _upstream(self, wire: GowinWire) -> GowinWire:
        """The next wire towards the driver, or else the same one."""
        names = self._names(wire)
        if drivers := [name for name in names if name in self._outputs or self._is_logic(name)]:
            return drivers[0]
        chosen: list[GowinWire] = []
        defaults: list[GowinWire] = []
        for tile, name in names:
            found, is_chosen = self.configuration.sources(tile, name)
            options = [self._start(GowinWire(tile, source)) for source in found]
            # The same fuses choose one of four clock spines: the one that passes this tile.
            passing = [option for option in options if option in self._nodes or not options[1:]]
            (chosen if is_chosen else defaults).extend(passing)
        sources = set(chosen or defaults)
        return sources.pop() if len(sources) == 1 else wire

    def _names(self, wire: GowinWire) -> list[GowinWire]:
        names = {wire: None}
        waiting = [wire]
        while waiting:
            for node in self._nodes.get(waiting.pop(), ()):
                waiting += [name for name in node if name not in names]
                names |= dict.fromkeys(node)
        return list(names)

    def _start(self, wire: GowinWire) -> GowinWire:
        """A wire that comes from another tile, by its name in that tile."""
        (row, column), name = wire
        start = chipdb.wire2global(row + 1, column + 1, self.database, name)
        if not (found := re.fullmatch(r"R(\d+)C(\d+)_([NESW][128]\d)", start)):
            return wire
        name = f"{found[3]}0"
        return GowinWire((int(found[1]) - 1, int(found[2]) - 1), _BOTH_WAYS.get(name, name))

    def _is_logic(self, wire: GowinWire) -> bool:
        return bool(_LOGIC_OUTPUT.fullmatch(wire.name)) and "LUT0" in self.database[wire.tile].bels

    def tie(self, origin: GowinWire) -> Net | None:
        return {"VCC": ONE, "VSS": ZERO}.get(origin.name)

    def name(self, wire: GowinWire) -> str:
        return f"{wire.name} at R{wire.tile[0] + 1}C{wire.tile[1] + 1}"

    def decode(self, origin: GowinWire) -> Net:
        if self._is_logic(origin):
            return self._logic(self, origin)
        if origin not in self._outputs:
            return self.unmodelled(origin)
        block, model, port = self._outputs[origin]
        if block not in self._blocks:
            self._blocks[block] = model.decode(block)
        nets = self._blocks[block]
        return nets[port] if port in nets else self.unmodelled(origin)
