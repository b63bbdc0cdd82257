"""The same inputs give the same layout, whatever the Python, the libraries and the processor."""

import hashlib
import itertools
import json

import pytest
from amaranth.hdl import Signal

from fadeforge.boards.placer.legality import violations
from fadeforge.boards.placer.place import place
from fadeforge.boards.placer.route import route
from fadeforge.boards.placer.sites import sites_of
from fadeforge.boards.signal_names import names_from_source

BITS = 16


def packed_loop():
    """As nextpnr packs it: registers, LUTs, a multiplier, an adder and a block RAM in a loop."""
    cells, numbers = {}, itertools.count(2)
    clock = next(numbers)

    def add(kind, inputs, outputs, **parameters):
        directions = dict.fromkeys(inputs, "input") | dict.fromkeys(outputs, "output")
        nets = {port: [net] for port, net in (inputs | outputs).items()}
        cell = {"type": kind, "parameters": parameters, "attributes": {}}
        cells[f"cell{len(cells)}"] = cell | {"port_directions": directions, "connections": nets}

    def register(port, data, out):
        add("TRELLIS_FF", {"CLK": clock, port: data}, {"Q": out}, CLKMUX="CLK", CEMUX="1", GSR="")

    def pins(name, nets):
        return {f"{name}{bit}": net for bit, net in enumerate(nets)}

    state, mixed, held, product, carry, total, kept, read = (
        list(itertools.islice(numbers, BITS)) for _ in range(8)
    )
    for n in range(BITS):
        taps = {port: state[(n + 3 * k) % BITS] for k, port in enumerate("ABCD")}
        add("TRELLIS_COMB", taps, {"F": mixed[n]})
        register("DI", mixed[n], held[n])
        operands = {"A": product[n], "B": kept[n]} | ({"FCI": carry[n - 1]} if n else {})
        add("TRELLIS_COMB", operands, {"F": total[n], "FCO": carry[n]}, MODE="CCU2")
        register("DI", total[n], kept[n])
        register("M", read[n], state[n])
    add("MULT18X18D", pins("A", held) | pins("B", state), pins("P", product))
    add("DP16KD", pins("DIA", kept) | pins("ADA", held[:14]), pins("DOA", read))
    nets = {f"net{bit}": {"bits": [bit], "attributes": {}} for bit in range(2, next(numbers))}
    return {"cells": cells, "netnames": nets}


def digest(parts):
    attributes = [part["attributes"] for part in parts.values()]
    return hashlib.sha256(json.dumps(attributes).encode()).hexdigest()[:16]


@pytest.mark.slow
def test_a_circuit_has_the_same_sites_and_wires_on_every_install():
    """A change to the placer or the router changes these digests. Nothing else may."""
    top, sites = packed_loop(), sites_of("LFE5U-25F")
    assert place(top["cells"], sites, seed=1)
    assert not list(violations(top["cells"], sites))
    assert route(top, "25k")
    assert digest(top["cells"]) == "f2cae9e5079e0460"
    assert digest(top["netnames"]) == "6f7c65effcca830f"


@pytest.mark.slow
def test_a_routing_that_does_not_finish_leaves_the_netlist_to_nextpnr(monkeypatch):
    top = packed_loop()
    assert place(top["cells"], sites_of("LFE5U-25F"), seed=1)
    placed = json.dumps(top)
    monkeypatch.setattr("fadeforge.boards.placer.negotiate.MOST_ROUNDS", 0)
    assert route(top, "25k") is None
    assert json.dumps(top) == placed


def test_signals_are_named_from_the_source():
    with names_from_source():
        first, second = Signal(), Signal()
        like = Signal.like(first); same = like  # noqa: E702  # fmt: skip
        listed = [Signal() for _ in range(1)]
        given = Signal(name="other")
    names = [signal.name for signal in (first, second, same, *listed, given)]
    assert names == ["first", "second", "like", "$signal", "other"]
