"""The ECP5 placer and router on a small design with every kind of cell, judged by nextpnr."""

import json
import re

import numpy as np
import pytest
from amaranth.hdl import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from support.harness import harnessed

from fadeforge.boards import clocks, flow
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.placer.graph import WireMap
from fadeforge.boards.placer.legality import violations
from fadeforge.boards.placer.route import route
from fadeforge.boards.placer.search import new_search
from fadeforge.boards.placer.sites import sites_of
from fadeforge.hw.arithmetic import complex_product, event_counter, split
from fadeforge.hw.pipeline import held, register, zero_unless
from fadeforge.hw.primitives import WritePort
from fadeforge.hw.vendor.ecp5 import Ecp5


class Medley(wiring.Component):
    def __init__(self):
        super().__init__({"word": In(32), "row": In(9), "flags": In(4), "result": Out(128)})

    def elaborate(self, platform):
        m, primitives = Module(), Ecp5()
        write = WritePort(self.flags[0], self.row, self.word)
        deep, shallow = (primitives.ram(m, rows, write, ~self.row) for rows in (512, 4))
        gain = register(m, zero_unless(self.flags[1], shallow))
        product = complex_product(m, primitives, split(gain), split(held(m, deep, self.flags[2])))
        m.d.comb += self.result.eq(Cat(product, event_counter(m, self.flags[3])))
        return m


@pytest.mark.parametrize("name", ["ulx3s-12f", "ulx3s-45f", "ulx3s-85f"])
def test_the_sites_are_those_of_the_data_sheet(name):
    chip = find_board(name.replace("12f", "25f")).chip  # the 12F is a 25F, sold as half of one
    sites = sites_of(find_board(name).chip.name)
    assert sites.logic.sum() * 8 == chip.luts
    assert len(sites.blocks["MULT18X18D"]) == chip.multipliers
    assert len(sites.blocks["DP16KD"]) == chip.block_rams


@pytest.mark.slow
@pytest.mark.parametrize("device", ["12k", "um5g-45k", "85k"])
def test_the_router_knows_its_way_on_every_size_of_chip(device):
    wires = WireMap(device)
    delays = new_search(wires, wires.graph()).ahead[..., 0]
    # Twenty tiles each way are some seven long tracks, of about 0.3 ns each.
    assert 1500 < np.median(delays[:, 0, 0]) < 3000
    assert delays[:, 20, 20].min() < 200  # within the tile itself


@pytest.fixture(scope="module")
def layout():
    board = find_board("ulx3s-25f")
    netlist = flow.synthesise(harnessed(Medley(), board, clocks.clock_at_most(board, 100e6)))
    return flow.place_and_route(netlist, options=["--write", "routed.json"])


@pytest.fixture
def cells(layout):
    (top,) = json.loads((layout.stage.folder / "routed.json").read_bytes())["modules"].values()
    return top["cells"]


@pytest.mark.slow
def test_a_placement_is_legal_and_routes_at_150_mhz(layout, cells):
    assert (layout.stage.folder / "placed.sdc").exists()  # it was not left to nextpnr
    assert layout.clock("sync_clock").fmax > 150e6
    assert not list(violations(cells, sites_of("LFE5U-25F")))


@pytest.mark.slow
def test_nextpnr_takes_our_wires_and_times_them_as_we_do(layout):
    (top,) = json.loads((layout.stage.folder / "routed.json").read_bytes())["modules"].values()
    left = re.search(r"Routing (\d+) arcs", (layout.stage.folder / "nextpnr.log").read_text())
    assert int(left[1]) < len(top["netnames"]) / 3  # those of the pads and within LUT RAMs
    assert route(top, "25k") * 1e-12 == pytest.approx(1 / layout.clock("sync_clock").fmax, rel=0.03)


@pytest.mark.slow
def test_nextpnrs_own_placement_is_legal_too(layout):
    stock = flow.place_and_route(layout.netlist, options=["--placer", "heap", "--write", "s.json"])
    (top,) = json.loads((stock.stage.folder / "s.json").read_bytes())["modules"].values()
    assert not list(violations(top["cells"], sites_of("LFE5U-25F")))


def has(port):
    return lambda cell: cell["connections"].get(port)


def is_a(kind):
    return lambda cell: kind in (cell["type"], cell["parameters"].get("MODE"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moves", "complaint"),
    [
        ([(has("FCI"), "X2/Y2/SLICEA.K0")], "does not follow the cell that carries"),
        ([(has("DI"), "X2/Y2/SLICEA.FF0")], "not beside the LUT"),
        ([(has("DI"), "X2/Y2/SLICEA.K0")], "cannot be at"),
        ([(has("M"), "X2/Y13/SLICEA.FF0")], "cannot be at"),
        ([(is_a("DP16KD"), "X2/Y2/EBR0")], "cannot be at"),
        ([(is_a("DPRAM"), "X2/Y2/SLICED.K0")], "in the wrong slice"),
        ([(is_a("DPRAM"), "X2/Y2/SLICEA.K0")], "not in the tile of its write port"),
        ([(has("FCI"), "X2/Y2/SLICEA.K0"), (is_a("DPRAM"), "X2/Y2/SLICEA.K0")], "are both at"),
        ([(has("FCI"), "X2/Y2/SLICEA.K0"), (is_a("DPRAM"), "X2/Y2/SLICEA.K1")], "one mode"),
        ([(has("LSR"), "X2/Y2/SLICEA.FF0"), (has("CE"), "X2/Y2/SLICEB.FF0")], "one reset"),
        ([(has("CE"), "X2/Y2/SLICEA.FF0"), (has("M"), "X2/Y2/SLICEA.FF1")], "one enable"),
    ],
)
def test_each_broken_rule_of_placement_is_found(cells, moves, complaint):
    """A second cell that is moved does not have what the first was chosen for."""
    passed_over = []
    for suits, site in moves:
        cell = next(c for c in cells.values() if suits(c) and not any(p(c) for p in passed_over))
        cell["attributes"]["NEXTPNR_BEL"] = site
        passed_over.append(suits)
    assert any(complaint in found for found in violations(cells, sites_of("LFE5U-25F")))


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (flow, "ROUTE_ONLY", ("--no-pack", "--no-place")),
        (flow.placer, "_MAP_OF_THE_CHIP", "numpy"),
        (flow.tools, "identity", lambda tool: "another version"),
    ],
)
def test_whatever_shapes_a_layout_is_in_its_cache_key(layout, monkeypatch, owner, name, value):
    class RunAgain(Exception):
        pass

    def run(*_):
        raise RunAgain

    options = ["--write", "routed.json"]
    monkeypatch.setattr(flow.tools, "run", run)
    assert flow.place_and_route(layout.netlist, options=options).stage.cached
    monkeypatch.setattr(owner, name, value)
    with pytest.raises(RunAgain):
        flow.place_and_route(layout.netlist, options=options)
