"""Static timing in picoseconds, and the weight that it gives each connection while placing."""

import numpy as np

from fadeforge.boards.placer.circuit import CLOCK_EDGE, NEVER, Circuit
from fadeforge.boards.placer.exact import Floats, Ints, inlined, kernel, power

NEAR_TILES = 5  # the first few tiles of a wire cost double
TILE_DELAY, WIRE_DELAY, SLOW_PIN_DELAY = 80, 450, 380  # fitted to routed critical paths
SHARPNESS = 9
URGENCY = 12.0  # the weight of a critical connection, against 1 for its wire alone
MEMORY = 0.85  # of the earlier weight: a path that was critical stays short


@inlined
def reach(dx: int, dy: int) -> int:
    """A wire's delay beyond the shortest one's, in TILE_DELAY."""
    return dx + dy + min(dx, NEAR_TILES) + min(dy, NEAR_TILES)


@kernel
def _estimate(c: Circuit, at: Ints, wires: Ints) -> None:
    for n in range(len(wires)):
        source, sink = c.source[n], c.sink[n]
        distance = reach(abs(at[source, 0] - at[sink, 0]), abs(at[source, 1] - at[sink, 1]))
        wires[n] = c.wired[n] * (WIRE_DELAY + SLOW_PIN_DELAY * c.slow[n] + TILE_DELAY * distance)


def estimated_wires(c: Circuit, at: Ints) -> Ints:
    """The delay of each connection's wire, for cells in the tiles `at` [cell, (x, y)]."""
    wires = np.empty(len(c.net), np.int32)
    _estimate(c, at, wires)
    return wires


@kernel
def _trace(c: Circuit, paths: Ints, arrival: Ints, rest: Ints) -> None:
    for n in range(len(paths)):
        for k in range(2):
            later = arrival[c.net[n]] + paths[n] + c.delay[n, k]
            arrival[c.onto[n, k]] = max(arrival[c.onto[n, k]], later)
    rest[CLOCK_EDGE] = 0
    for n in range(len(paths) - 1, -1, -1):
        onward = paths[n] + max(
            c.delay[n, 0] + rest[c.onto[n, 0]], c.delay[n, 1] + rest[c.onto[n, 1]]
        )
        rest[c.net[n]] = max(rest[c.net[n]], onward)
        paths[n] = max(0, arrival[c.net[n]] + onward)


def longest_paths(c: Circuit, wires: Ints) -> Ints:
    """Through each connection, given the delay of each one's wire. 0 where no path is timed."""
    paths = wires.copy()
    _trace(c, paths, c.launch.copy(), np.full_like(c.launch, NEVER))
    return paths


def reweigh(c: Circuit, at: Ints, weights: Floats) -> int:
    """Move `weights` toward each connection's criticality. Returns the longest path."""
    paths = longest_paths(c, estimated_wires(c, at))
    # Against nearly the worst, so that one hopeless path does not hide the rest.
    rank = len(paths) - 1 - len(paths) // 1000
    bar = max(1, int(np.partition(paths, rank)[rank]))
    critical = power(np.minimum(paths / bar, 1.25), SHARPNESS) * c.wired
    weights += (1 - MEMORY) * (URGENCY * critical - weights)
    return int(paths.max())
