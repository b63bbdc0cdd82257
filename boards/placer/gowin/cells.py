"""Changes to yosys's netlist for a GW2A, ahead of placing. None changes what it computes.

There a flip-flop is fed only by the LUT or the carry cell beside it. One that just delays a bit
still fills a logic cell, and such cells are what runs out.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

RAM_ROWS, RAM_WIDTH, ADDRESS_BITS = 16, 4, 4
SHORTEST_RUN = 3  # a LUT RAM fills a tile, which could hold six flip-flops
RAMS_A_COUNTER = 8  # few enough to sit together
_BUFFER = 0b10  # a LUT's table

Bit = int | str  # a net's number, or a constant such as "0"


def nets_of(cell: Any, direction: str) -> Iterator[tuple[str, int]]:
    """(port, net) for each bit."""
    for port, nets in cell["connections"].items():
        if cell["port_directions"][port] == direction:
            yield from ((port, net) for net in nets if isinstance(net, int))


def is_flip_flop(cell: Any) -> bool:
    return bool(cell["type"].startswith("DFF"))


def is_logic(cell: Any) -> bool:
    return bool(cell["type"].startswith(("LUT", "ALU")))


class GowinCells:
    """The cells of yosys's module `top`, which its methods change in place."""

    def __init__(self, top: Any) -> None:
        self.cells: dict[str, Any] = top["cells"]
        groups = [net["bits"] for net in top["netnames"].values()]
        groups += [bits for cell in self.cells.values() for bits in cell["connections"].values()]
        self._spare = count(1 + max(n for bits in groups for n in bits if isinstance(n, int)))

    def drivers(self) -> dict[int, str]:
        cells = self.cells.items()
        return {net: name for name, cell in cells for _, net in nets_of(cell, "output")}

    def users(self) -> defaultdict[int, list[tuple[str, str]]]:
        """(cell, port) by net."""
        users = defaultdict(list)
        for name, cell in self.cells.items():
            for port, net in nets_of(cell, "input"):
                users[net].append((name, port))
        return users

    def net(self, cell: str, port: str) -> Any:
        return self.cells[cell]["connections"].get(port, [None])[0]

    def new_net(self) -> int:
        return next(self._spare)

    def add(
        self,
        name: str,
        kind: str,
        inputs: Mapping[str, Sequence[Bit]],
        outputs: Mapping[str, Sequence[Bit]],
        **tables: str,
    ) -> str:
        assert name not in self.cells
        self.cells[name] = {
            "type": kind,
            "parameters": tables,
            "attributes": {},
            "port_directions": dict.fromkeys(inputs, "input") | dict.fromkeys(outputs, "output"),
            "connections": {port: list(bits) for port, bits in (*inputs.items(), *outputs.items())},
        }
        return name

    def add_lut(self, name: str, table: int, inputs: Sequence[Bit]) -> str:
        pins = {f"I{n}": [net] for n, net in enumerate(inputs)}
        rows = f"{table:0{1 << len(pins)}b}"
        return self.add(name, f"LUT{len(pins)}", pins, {"F": [self.new_net()]}, INIT=rows)

    def add_buffer(self, flip_flop: str) -> str:
        """A LUT of its own. nextpnr would add one after placing, and time no path through it."""
        pins = self.cells[flip_flop]["connections"]
        lut = self.add_lut(f"{flip_flop}_buffer", _BUFFER, pins["D"])
        pins["D"] = [self.net(lut, "F")]
        return lut

    def separate_feedback(self) -> None:
        """Give a PLL's unused feedback pin a 0 of its own.

        nextpnr searches the whole chip from each of the PLL's pins on that net, for two seconds.
        """
        grounds = (name for name, cell in self.cells.items() if cell["type"] == "GND")
        zeros = {"0", *(self.net(name, "G") for name in grounds)}
        for name, cell in list(self.cells.items()):
            if cell["type"] == "rPLL" and self.net(name, "CLKFB") in zeros:
                lut = self.add_lut(f"{name}_feedback", 0, ["0"])
                cell["connections"]["CLKFB"] = [self.net(lut, "F")]

    def move_delays_to_rams(self) -> None:
        """Runs of plain flip-flops, four of one length at a time."""
        alike = defaultdict(list)
        for run in sorted(self._runs()):
            for start in range(0, len(run), RAM_ROWS):
                if len(part := run[start : start + RAM_ROWS]) >= SHORTEST_RUN:
                    alike[len(part), self.net(part[0], "CLK")].append(part)
        for (cycles, clock), runs in alike.items():
            for first in range(0, len(runs), RAM_WIDTH):
                group = runs[first : first + RAM_WIDTH]
                if first % (RAM_WIDTH * RAMS_A_COUNTER) == 0:
                    row = self._add_counter(f"{group[0][0]}_row", cycles, clock)
                self._replace_runs(group, row, clock)

    def _runs(self) -> Iterator[list[str]]:
        """In which each flip-flop feeds only the next, less those that are better kept."""
        drivers, users = self.drivers(), self.users()
        plain = [name for name, cell in self.cells.items() if cell["type"] == "DFF"]
        following = {}
        for name in plain:
            match users[self.net(name, "Q")]:
                case [(other, "D")] if self.cells[other]["type"] == "DFF":
                    if self.net(other, "CLK") == self.net(name, "CLK"):
                        following[name] = other
        for name in set(plain) - set(following.values()):
            run = [name]
            while run[-1] in following:
                run.append(following[run[-1]])
            source = drivers.get(self.net(name, "D"))
            sinks = (self.cells[user] for user, _ in users[self.net(run[-1], "Q")])
            # The first may share a cell with its logic. The last keeps short the path into a
            # multiplier, a block RAM or a pad, which nextpnr may not time.
            is_free = source is not None and is_logic(self.cells[source])
            is_needed = not all(is_logic(sink) or is_flip_flop(sink) for sink in sinks)
            yield run[is_free : len(run) - is_needed]

    def _add_counter(self, name: str, rows: int, clock: Bit) -> list[Bit]:
        """From 0 to `rows` - 1, and round again. Any other state leads to 0."""
        state: list[Bit] = [self.new_net() for _ in range((rows - 1).bit_length())]
        for bit, net in enumerate(state):
            table = sum((row + 1 >> bit & 1) << row for row in range(rows - 1))
            lut = self.add_lut(f"{name}{bit}_next", table, state)
            self.add(
                f"{name}{bit}", "DFF", {"D": [self.net(lut, "F")], "CLK": [clock]}, {"Q": [net]}
            )
        return state + ["0"] * (ADDRESS_BITS - len(state))

    def _replace_runs(self, runs: Sequence[list[str]], row: list[Bit], clock: Bit) -> None:
        """Each row is read just before it is written again. Like the flip-flops, it starts as 0."""
        spare = range(RAM_WIDTH - len(runs))
        data = [self.net(run[0], "D") for run in runs] + ["0" for _ in spare]
        delayed = [self.net(run[-1], "Q") for run in runs] + [self.new_net() for _ in spare]
        inputs = {"DI": data, "WAD": row, "RAD": row, "WRE": ["1"], "CLK": [clock]}
        zeros = {f"INIT_{bit}": "0" * RAM_ROWS for bit in range(RAM_WIDTH)}
        self.add(f"{runs[0][0]}_delay", "RAM16SDP4", inputs, {"DO": delayed}, **zeros)
        for name in (name for run in runs for name in run):
            del self.cells[name]
