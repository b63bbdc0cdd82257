"""Routing by negotiation: nets may share a wire at a price, which rises until none does.

The method is that of McMurchie and Ebeling, "PathFinder: A Negotiation-Based Performance-Driven
Router for FPGAs". Each pass ends with every wire to one net. The next lowers the price and routes
the slowest paths again, so that they may take the fast wires from the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeforge.boards.placer.exact import Ints, inlined, kernel, power
from fadeforge.boards.placer.graph import Graph, Records
from fadeforge.boards.placer.search import FAR, NONE, PRICE, SearchSpace, find_way

# Takes each connection's delay, and gives the longest path through each.
Timing = Callable[[Ints], Ints]

LONGEST_WAY = 72  # wires
PASSES, MOST_ROUNDS = 6, 160
CLOSE_ENOUGH = 1.01  # times the longest path while wires could still be shared
# A connection on a late path is routed again if it has made a detour of DETOUR ps. So that a pass
# ends, "late" is judged less strictly after STRICT_ROUNDS, and not at all after HURRIED_ROUNDS.
STRICT_ROUNDS, HURRIED_ROUNDS, DETOUR = 12, 60, 30
STEEP_PRESSURE, MOST_PRESSURE = 10 * PRICE, 2000 * PRICE  # it rises quickly to the first
CRITICAL_URGENCY, MOST_URGENCY, SHARPNESS = 60, 1000, 8
_FIRST_PASS = 0.7  # of the work


class Connections(NamedTuple):
    """In order of their nets."""

    first: Ints  # of each net, and then the end
    source: Ints  # the wire, by connection
    sink: Ints
    swaps: Ints


class Ways(NamedTuple):
    """By connection."""

    length: Ints
    steps: Ints  # [connection, step, (wire, the pip into it)], from the sink back to the source
    delay: Ints


class _Turn(NamedTuple):
    tree: Ints  # the wires of the net that has the turn
    marks: Ints  # the last turn, and the last search


@inlined
def _join(
    graph: Graph, wires: Records, ways: Ways, n: int, tree: Ints, size: int, turn: int
) -> int:
    """Add a connection's way to its net's tree. Returns the tree's new size."""
    previous = NONE
    for step in range(ways.length[n] - 1, -1, -1):
        here, pip = ways.steps[n, step, 0], ways.steps[n, step, 1]
        wire = wires[here]
        if wire.in_tree != turn:
            wire.in_tree, wire.previous, wire.pip = turn, previous, pip
            wire.arrival = wires[previous].arrival + graph.pips[pip].delay + graph.pips[pip].load
            wire.fanout = 0
            wire.users += 1
            wires[previous].fanout += 1
            tree[size] = here
            size += 1
        previous = here
    return size


@kernel
def _route_round(
    graph: Graph,
    s: SearchSpace,
    c: Connections,
    ways: Ways,
    order: Ints,
    urgency: Ints,
    again: Ints,
    pressure: int,
    state: _Turn,
) -> int:
    """Route the connections that share a wire, or are wanted `again`, and mark them there.

    `order` lists each net's connections as they should be routed. Returns how many were, or NONE if
    one has no way.
    """
    wires, tree, marks, routed = s.wires, state.tree, state.marks, 0
    for net in range(len(c.first) - 1):
        start, stop, wanted = c.first[net], c.first[net + 1], 0
        marks[0] += 1
        for n in range(start, stop):
            for step in range(ways.length[n]):
                wire = wires[ways.steps[n, step, 0]]
                if wire.users > 1:
                    again[n] = 1
                    wire.history += (wire.in_tree != marks[0]) * (PRICE // 4 + pressure // 16)
                    wire.in_tree = marks[0]
            wanted += again[n]
        if not wanted:
            continue
        routed += wanted
        marks[0] += 1
        for n in range(start, stop):
            for step in range(ways.length[n]):
                wire = wires[ways.steps[n, step, 0]]
                wire.users -= wire.in_tree != marks[0]
                wire.in_tree = marks[0]

        marks[0] += 1
        turn, root, size = marks[0], wires[c.source[start]], 1
        tree[0] = c.source[start]
        root.in_tree, root.previous, root.arrival, root.fanout, root.users = turn, NONE, 0, 0, 1
        for n in range(start, stop):
            if not again[n]:
                size = _join(graph, wires, ways, n, tree, size, turn)
        for at in range(start, stop):
            n = order[at]
            if not again[n]:
                continue
            marks[1] += 1
            here = c.sink[n]
            if not find_way(
                graph, s, tree[:size], here, c.swaps[n], urgency[n], pressure, turn, marks[1]
            ):
                return NONE
            length = 0
            while here != NONE:
                if length == LONGEST_WAY:
                    return NONE
                ways.steps[n, length, 0], ways.steps[n, length, 1] = here, wires[here].pip
                here, length = wires[here].previous, length + 1
            ways.length[n] = length
            size = _join(graph, wires, ways, n, tree, size, turn)

        for n in range(start, stop):
            ways.delay[n] = 0
            for step in range(ways.length[n] - 1):
                pip = graph.pips[ways.steps[n, step, 1]]
                ways.delay[n] += pip.delay + pip.load * wires[ways.steps[n, step + 1, 0]].fanout
    return routed


class _Negotiation:
    """What lasts from pass to pass. `bound` is about the least that the longest path can be."""

    def __init__(
        self, graph: Graph, search: SearchSpace, c: Connections, estimates: Ints, timing: Timing
    ) -> None:
        self._graph, self._search, self._connections, self._timing = graph, search, c, timing
        count, sizes = len(c.sink), np.diff(c.first)
        steps = np.zeros((count, LONGEST_WAY, 2), np.int32)
        self.ways = Ways(np.zeros(count, np.int32), steps, estimates.copy())
        self._nets = np.repeat(np.arange(len(sizes)), sizes)
        self._turn = _Turn(np.zeros(sizes.max() * LONGEST_WAY, np.int32), np.zeros(2, np.int32))
        self._urgency = np.ones(count)
        self._quickest = np.full(count, FAR, np.int32)
        self.paths = timing(estimates)
        self.bound = max(1, int(self.paths.max()))

    def settle(self, is_first: bool) -> bool:
        """One pass. False if it does not end with every wire to one net."""
        pressure, goal = PRICE if is_first else 4 * PRICE, self.bound
        self._search.wires["history"] //= 2
        for number in range(MOST_ROUNDS):
            detoured = (self.ways.delay > self._quickest + DETOUR) | (number < 2)
            hurried = (self.paths > goal) & detoured & (number < HURRIED_ROUNDS)
            routed = self._route(hurried | (self.ways.length == 0), goal, pressure)
            if routed in (0, NONE):
                return routed == 0
            if is_first and number < 2:
                goal = self.bound = max(1, int(self.paths.max()))
            elif number > STRICT_ROUNDS:
                goal += goal // 1000
            pressure = pressure * 7 // 5 if pressure < STEEP_PRESSURE else pressure * 9 // 8
            pressure = min(pressure, MOST_PRESSURE)
        return False

    def _route(self, again: NDArray[np.bool_], goal: int, pressure: int) -> int:
        """One round. Urgency grows on the paths that miss the goal, and fades on the others."""
        lateness = self.paths / goal
        least = 1 + CRITICAL_URGENCY * power(np.minimum(lateness, 1.1), SHARPNESS)
        self._urgency *= power(np.clip(lateness, 0.98, 1.08), SHARPNESS)
        self._urgency = np.clip(self._urgency, least, MOST_URGENCY)
        urgency = self._urgency.astype(np.int32)
        order = np.argsort(self._nets * (MOST_URGENCY + 1) - urgency, kind="stable")
        wanted = order.astype(np.int32), urgency, again.astype(np.int32)
        routed: int = _route_round(
            self._graph, self._search, self._connections, self.ways, *wanted, pressure, self._turn
        )
        np.minimum(self._quickest, self.ways.delay, out=self._quickest)
        self.paths = self._timing(self.ways.delay)
        return routed


def negotiate(
    graph: Graph,
    search: SearchSpace,
    c: Connections,
    estimates: Ints,
    timing: Timing,
    advance: Callable[[float], None],
) -> Ways | None:
    """The pass with the shortest critical path, or None if the first finds no routing."""
    talks = _Negotiation(graph, search, c, estimates, timing)
    best, shortest, ways = None, FAR, talks.ways
    for number in range(PASSES):
        if shortest <= CLOSE_ENOUGH * talks.bound or not talks.settle(is_first=number == 0):
            break
        if talks.paths.max() < shortest:
            steps = ways.steps[:, : ways.length.max()].copy()
            best = Ways(ways.length.copy(), steps, ways.delay.copy())
            shortest = int(talks.paths.max())
        advance((1 - _FIRST_PASS) / (PASSES - 1) if number else _FIRST_PASS)
    return best
