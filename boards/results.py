"""What yosys and nextpnr report: resources, timing and critical paths."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from fadeforge.boards.families.family import Family

# nextpnr gives this to a clock that has no constraint, and lets it pass. No real clock is so slow.
UNCONSTRAINED_MHZ = 0.5


@dataclass(frozen=True)
class Hop:
    """One net of a critical path, routed from the tile `source` to the tile `sink`.

    `arrival` is in seconds from the clock edge, at the net's far end.
    """

    net: str
    arrival: float
    wire_delay: float
    source: tuple[int, int]
    sink: tuple[int, int]


@dataclass(frozen=True)
class ClockTiming:
    name: str
    required: float | None  # Hz; None if nothing constrains it
    fmax: float
    start: str
    end: str
    path: tuple[Hop, ...]

    @property
    def margin(self) -> float:
        """Fmax over the clock: below one misses timing."""
        return self.fmax / self.required if self.required else 0.0

    def describe(self) -> str:
        required = f"{self.required / 1e6:.2f} MHz" if self.required else "no constraint"
        lines = [f"{self.name}: Fmax {self.fmax / 1e6:.2f} MHz, for {required}"]
        lines.append(f"  from {self.start}")
        lines += [
            f"  {hop.arrival * 1e9:6.2f} ns  wire {hop.wire_delay * 1e9:4.2f}  "
            f"{hop.source} to {hop.sink}  {hop.net}"
            for hop in self.path
        ]
        return "\n".join([*lines, f"  to {self.end}"])


def short_name(name: str) -> str:
    """A net or cell without the trail of cell types that yosys appends to the nearest name."""
    trail = r"_(LUT\d|CCU2C|TRELLIS|PFUMX|L6MUX21|DP16KD|MULT18|SB_|DFF|ALU|MUX2).*"
    return re.sub(trail, "", name.removeprefix("$glbnet$").replace("$TRELLIS_IO_IN", ""))


def tally(cells: Mapping[str, int], costs: Mapping[str, Mapping[str, int]]) -> dict[str, int]:
    return {
        resource: sum(
            cost * count
            for pattern, cost in patterns.items()
            for cell, count in cells.items()
            if fnmatchcase(cell, pattern)
        )
        for resource, patterns in costs.items()
    }


def placed_resources(report: Mapping[str, Any], family: Family) -> dict[str, int]:
    used = {cell: count["used"] for cell, count in report["utilization"].items()}
    return tally(used, family.placed_cells)


def untimed_paths(report: Mapping[str, Any]) -> list[str]:
    """What no Fmax covers in any family: nextpnr checks a path only within one clock."""
    ends = (
        {short_name(path[end].split(" ", 1)[-1]) for end in ("from", "to")}
        for path in report["critical_paths"]
    )
    crossings = {" and ".join(sorted(pair)) for pair in ends if len(pair - {"<async>"}) == 2}
    return ["to and from the pins", *(f"between the clocks {pair}" for pair in sorted(crossings))]


def hold_violations(log: str) -> int:
    """Paths that are too short for any clock. Only nextpnr's log has them, and not its report."""
    counts = re.findall(r"(\d+) Hold/min time violations", log.rpartition("Routing complete")[2])
    return sum(map(int, counts))


def clock_timings(report: Mapping[str, Any]) -> tuple[ClockTiming, ...]:
    """Every clock that drives a path, the one with the least margin first."""
    timings = []
    for net, figures in report["fmax"].items():
        within = (
            path["path"]
            for path in report["critical_paths"]
            if all(path[end].split(" ", 1)[-1] == net for end in ("from", "to"))
        )
        steps: list[dict[str, Any]] = next(within, [])
        hops, elapsed = [], 0.0
        for step in steps:
            elapsed += step["delay"] * 1e-9
            if step["type"] == "routing":
                source, sink = (tuple(step[end]["loc"]) for end in ("from", "to"))
                hops.append(
                    Hop(short_name(step["net"]), elapsed, step["delay"] * 1e-9, source, sink)
                )
        start, end = (short_name(steps[at]["to"]["cell"]) if steps else "" for at in (0, -1))
        constrained = figures["constraint"] > 1.01 * UNCONSTRAINED_MHZ
        required = figures["constraint"] * 1e6 if constrained else None
        fmax = figures["achieved"] * 1e6
        timings.append(ClockTiming(short_name(net), required, fmax, start, end, tuple(hops)))
    return tuple(sorted(timings, key=lambda timing: timing.margin))
