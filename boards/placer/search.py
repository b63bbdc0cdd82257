"""The cheapest way from a net's wires to one more sink, by A*.

A way costs each pip's delay times the connection's urgency, and each wire's price. That rises with
the nets that use the wire now, and with those that have fought over it.
"""

from typing import Any, NamedTuple

import numpy as np

from fadeforge.boards.placer.exact import Ints, Longs, inlined, kernel
from fadeforge.boards.placer.graph import LOCAL, Graph, Records, WireMap

PRICE = 600  # of a free wire, in ps at an urgency of 1
FAR = 1 << 30
NONE = -1
URGENT = 8
# Once a way is known, a better one is sought for as long as it could pay for the wires visited.
VISIT_COST, MOST_VISITS = PRICE // 8, 3000
WIDE_NET = 48  # wires. Of a larger net, only those near the sink are started from.
_NEAR = 3 * PRICE
_SIGHT = 20  # tiles; beyond it a way takes one more track of six tiles for each six
_LONG_TRACK_DELAY = 285

WIRE = np.dtype(
    [
        *((name, "i2") for name in ("x", "y", "track", "users")),
        ("history", "i4"),
        # Each row begins with a mark: the search, or the net's turn, that its other fields are of.
        *((name, "i4") for name in ("reached", "cost", "previous", "pip")),
        *((name, "i4") for name in ("leads_out", "exit_cost", "onward", "exit_pip")),
        *((name, "i4") for name in ("in_tree", "arrival", "fanout")),
        ("visited", "i4"),
    ]
)


class SearchSpace(NamedTuple):
    wires: Records
    ahead: Ints  # [track, dy, dx, (delay, tracks)]: the least that it takes to a LUT there
    heap: Longs  # cost << 32 | wire
    stack: Ints
    feeders: Ints  # the tracks from which local wires lead to the sink; last, one of those wires


def new_search(wiring: WireMap, graph: Graph) -> SearchSpace:
    wires = np.zeros(len(wiring.track), WIRE)
    wires["x"], wires["y"], wires["track"] = wiring.x, wiring.y, wiring.track
    scratch = np.zeros(1 << 20, np.int64), np.zeros(1 << 16, np.int32), np.zeros(1 << 16, np.int32)
    return SearchSpace(wires, _look_ahead(wiring, graph), *scratch)


def _look_ahead(wiring: WireMap, graph: Graph) -> Ints:
    """Measured to one logic tile in mid-chip, since the tracks repeat from tile to tile."""
    x, y = wiring.width // 2, wiring.height // 2 + 3
    least = np.full((len(wiring.track), 2), FAR, np.int32)
    for cell in range(8):
        pin = wiring.wire(x, y, f"D{cell}")
        pips = graph.pips[graph.first_behind[pin] : graph.first_behind[pin + 1]]
        least[pips["wire"], 0] = np.minimum(least[pips["wire"], 0], pips["delay"])
        least[pips["wire"], 1] = 0
    dx, dy = wiring.x - x, wiring.y - y
    distance = np.maximum(abs(dx), abs(dy))
    near = np.flatnonzero((distance <= _SIGHT + 6) & (wiring.track >= 0))
    _relax(graph, near[np.argsort((abs(dx) + abs(dy))[near], kind="stable")], least)

    side = np.abs(np.arange(-_SIGHT, _SIGHT + 1))
    tracks = (side[:, None] + side) // 6 + 2  # for a track that only the chip's edges have
    table = np.tile(tracks[:, :, None] * [_LONG_TRACK_DELAY, 1], (wiring.track.max() + 1, 1, 1, 1))
    seen = near[(distance[near] <= _SIGHT) & (least[near, 0] < FAR)]
    table[wiring.track[seen], dy[seen] + _SIGHT, dx[seen] + _SIGHT] = least[seen]
    return table.astype(np.int32)


@kernel
def _relax(graph: Graph, wires: Longs, least: Ints) -> None:
    """Bellman and Ford's shortest paths, by delay and by the count of tracks."""
    changed = True
    while changed:
        changed = False
        for wire in wires:
            for n in range(graph.first_ahead[wire], graph.first_ahead[wire + 1]):
                pip = graph.pips[n]
                for k, step in enumerate((np.int64(pip.delay), np.int64(1))):
                    if least[pip.wire, k] + step < least[wire, k]:
                        least[wire, k] = least[pip.wire, k] + step
                        changed = True


@inlined
def _push(heap: Longs, size: int, entry: int) -> int:
    at = size
    while at and heap[at - 1 >> 1] > entry:
        heap[at] = heap[at - 1 >> 1]
        at = at - 1 >> 1
    heap[at] = entry
    return size + 1


@inlined
def _drop_least(heap: Longs, size: int) -> int:
    size -= 1
    entry, at, child = heap[size], 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= entry:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = entry
    return size


@inlined
def _still_to_go(ahead: Ints, wire: Any, x: int, y: int, urgency: int) -> int:
    if wire.track == LOCAL:
        return 0
    dx, dy = wire.x - x, wire.y - y
    column, row = min(max(dx, -_SIGHT), _SIGHT), min(max(dy, -_SIGHT), _SIGHT)
    beyond = (abs(dx - column) + abs(dy - row)) * (_LONG_TRACK_DELAY * urgency + PRICE) // 6
    delay, tracks = (
        ahead[wire.track, row + _SIGHT, column + _SIGHT, 0],
        ahead[wire.track, row + _SIGHT, column + _SIGHT, 1],
    )
    least: int = delay * urgency + tracks * PRICE + beyond
    # More than the least, which makes the search narrow. One that is not urgent may be narrower.
    return least + (least >> (3 if urgency >= URGENT else 1))


@inlined
def _mark_exits(
    graph: Graph,
    s: SearchSpace,
    sink: int,
    swaps: int,
    urgency: int,
    pressure: int,
    turn: int,
    mark: int,
) -> int:
    """Go back from the sink through local wires. Returns the count of `s.feeders`."""
    wires, stack = s.wires, s.stack
    wires[sink].leads_out, wires[sink].exit_cost, wires[sink].onward = mark, 0, NONE
    stack[0], depth, feeders = sink, 1, 0
    while depth:
        depth -= 1
        here = stack[depth]
        if wires[here].in_tree == turn:
            continue
        cost = wires[here].exit_cost + PRICE + wires[here].history + wires[here].users * pressure
        for n in range(graph.first_behind[here], graph.first_behind[here + 1]):
            pip = graph.pips[n]
            wire, total = wires[pip.wire], cost + (pip.delay + pip.load) * urgency
            if pip.swap > swaps or (wire.leads_out == mark and wire.exit_cost <= total):
                continue
            if wire.track == LOCAL:
                stack[depth] = pip.wire
                depth += 1
            elif wire.leads_out != mark:
                s.feeders[feeders] = pip.wire
                feeders += 1
                s.feeders[len(s.feeders) - 1] = here
            wire.leads_out, wire.exit_cost, wire.onward, wire.exit_pip = mark, total, here, n
    return feeders


@kernel
def find_way(
    graph: Graph,
    s: SearchSpace,
    tree: Ints,
    sink: int,
    swaps: int,
    urgency: int,
    pressure: int,
    turn: int,
    mark: int,
) -> bool:
    """Leave `previous` and `pip` leading from the sink back into the tree. False if nothing does.

    The wires of `tree` are `in_tree` for this `turn`. `mark` is new for each search, `swaps` is
    what the sink's LUT allows, and `pressure` is the price of sharing a wire.
    """
    wires, heap = s.wires, s.heap
    feeders = _mark_exits(graph, s, sink, swaps, urgency, pressure, turn, mark)
    gate = wires[s.feeders[len(s.feeders) - 1] if feeders else sink]
    x, y, last_step = gate.x, gate.y, FAR
    for n in range(feeders):
        wire = wires[s.feeders[n]]
        last_step = min(last_step, wire.exit_cost - _still_to_go(s.ahead, wire, x, y, urgency))

    best, meeting, size, nearest = FAR, NONE, 0, FAR
    for n in range(len(tree)):
        wire = wires[tree[n]]
        wire.cost = wire.arrival * urgency
        if wire.leads_out == mark and wire.cost + wire.exit_cost < best:
            best, meeting = wire.cost + wire.exit_cost, tree[n]
        guess = wire.cost + _still_to_go(s.ahead, wire, x, y, urgency)
        if wire.track != LOCAL:
            nearest = min(nearest, guess)
        is_near = wire.track != LOCAL and guess <= nearest + _NEAR + pressure
        if n < WIDE_NET or is_near:
            size = _push(heap, size, guess << 32 | tree[n])

    visits = 0
    while (
        size and (heap[0] >> 32) + last_step + visits * VISIT_COST < best and visits < MOST_VISITS
    ):
        here = heap[0] & 0xFFFFFFFF
        size = _drop_least(heap, size)
        if wires[here].visited == mark:
            continue
        wires[here].visited = mark
        visits += meeting != NONE
        for n in range(graph.first_ahead[here], graph.first_ahead[here + 1]):
            pip = graph.pips[n]
            wire = wires[pip.wire]
            cost = wires[here].cost + (pip.delay + pip.load) * urgency
            cost += PRICE + wire.history + wire.users * pressure
            if wire.in_tree == turn or wire.visited == mark or size == len(heap):
                continue
            if wire.reached == mark and wire.cost <= cost:
                continue
            wire.reached, wire.cost, wire.previous, wire.pip = mark, cost, here, n
            if wire.leads_out == mark and cost + wire.exit_cost < best:
                best, meeting = cost + wire.exit_cost, pip.wire
            guess = cost + _still_to_go(s.ahead, wire, x, y, urgency)
            size = _push(heap, size, guess << 32 | pip.wire)

    if meeting == NONE:
        return False
    while meeting != sink:
        onward = wires[meeting].onward
        wires[onward].previous, wires[onward].pip = meeting, wires[meeting].exit_pip
        meeting = onward
    return True
