"""The flow, with the real tools, on designs of a few cells."""

from dataclasses import replace

import pytest
from amaranth.hdl import Signal

from fadeforge.boards import clocks, flow, results, tools
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.shell import Shell
from fadeforge.model.support.errors import CheckError

BOARD = find_board("icebreaker")


@pytest.fixture(scope="module", autouse=True)
def empty_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FADEFORGE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def counter(clock, *, outside_clock=False):
    shell = Shell(BOARD, clocks.clock_at_least(BOARD, clock))
    count = Signal(48)
    if outside_clock:
        shell.add_outside_clock("outside", "10", 1e6)
    shell.m.d["outside" if outside_clock else "sync"] += count.eq(count + 1)
    shell.show(count[-2:])
    return shell.design()


@pytest.mark.slow
def test_a_design_is_built_once_and_then_reused():
    (first,) = flow.close_timing(flow.synthesise(counter(24e6)))
    (again,) = flow.close_timing(flow.synthesise(counter(24e6)))
    assert not first.stage.cached and again.stage.cached and again.netlist.stage.cached
    timing = first.clock("sync_clock")
    assert timing.required == pytest.approx(24e6, rel=1e-3)
    assert timing.path[-1].arrival == pytest.approx(1 / timing.fmax, rel=0.1)
    assert first.resources["luts"] >= 48
    assert first.untimed[0] == "to and from the pins" and "multipliers" in first.untimed[1]
    assert b"\x7e\xaa\x99\x7e" in flow.pack(first).read_bytes()[:32]  # an iCE40's preamble


@pytest.mark.slow
def test_each_clock_crossing_is_named_once_as_untimed():
    ends = [("posedge a", "posedge $glbnet$b"), ("posedge $glbnet$b", "negedge a")]
    ends += [("posedge a", "negedge a"), ("<async>", "posedge a")]
    report = {"critical_paths": [{"from": start, "to": end} for start, end in ends]}
    assert results.untimed_paths(report)[1:] == ["between the clocks a and b"]


@pytest.mark.slow
def test_missed_timing_fails_and_names_the_path():
    with pytest.raises(CheckError, match=r"reaches .* needs 25\d.* from count"):
        flow.close_timing(flow.synthesise(counter(250e6)))


@pytest.mark.slow
def test_a_clock_with_no_constraint_fails():
    design = counter(24e6, outside_clock=True)
    kept = {net: frequency for net, frequency in design.clocks.items() if net != "outside_clock"}
    with pytest.raises(CheckError, match="clock outside.* has no constraint"):
        flow.close_timing(flow.synthesise(replace(design, clocks=kept)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("margins", "tried", "met"),
    [([0.95, 0.8, 1.01], 3, True), ([0.5], 1, False), ([0.99] * 9, flow.SEEDS, False)],
)
def test_other_seeds_are_tried_only_while_timing_is_close(monkeypatch, margins, tried, met):
    netlist = flow.synthesise(counter(24e6))
    layout, seeds = flow.place_and_route(netlist), []

    def attempt(netlist, seed, progress):
        seeds.append(seed)
        timing = replace(layout.clocks[0], fmax=margins[seed - 1] * layout.clocks[0].required)
        return replace(layout, seed=seed, clocks=(timing,))

    monkeypatch.setattr(flow, "place_and_route", attempt)
    if met:
        assert flow.close_timing(netlist)[-1].seed == tried
    else:
        with pytest.raises(CheckError, match="timing is not met"):
            flow.close_timing(netlist)
    assert seeds == list(range(1, tried + 1))


@pytest.mark.slow
def test_a_hold_violation_fails_though_fmax_is_met(monkeypatch, tmp_path):
    netlist = flow.synthesise(counter(24e6))
    layout = flow.place_and_route(netlist)
    log = (layout.stage.folder / "nextpnr.log").read_text()
    report = "Info: 2 Hold/min time violations (showing 10 worst paths):\n"  # as nextpnr words it
    (tmp_path / "nextpnr.log").write_text(log + report)
    spoiled = replace(layout, stage=replace(layout.stage, folder=tmp_path))
    monkeypatch.setattr(flow, "place_and_route", lambda *_: spoiled)
    with pytest.raises(CheckError, match="2 paths are too short"):
        flow.close_timing(netlist)


@pytest.mark.slow
def test_a_failed_stage_names_its_cause_and_is_not_cached():
    broken = replace(counter(24e6), verilog={"broken.v": "module"})
    for _ in range(2):
        with pytest.raises(CheckError, match="yosys failed: .*syntax error"):
            flow.synthesise(broken)


@pytest.mark.slow
def test_a_check_beside_synthesis_stops_it_and_runs_even_with_a_cached_netlist():
    def refuse():
        raise CheckError("it differs")

    design = counter(25e6)
    for was_cached in (False, True):
        with pytest.raises(CheckError, match="it differs"):
            flow.synthesise(design, options="-noflatten", meanwhile=refuse)
        assert flow.synthesise(design, options="-noflatten").stage.cached == was_cached


def test_a_native_tool_on_the_path_comes_first(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("YOSYS", raising=False)
    packaged = tools.identity("yosys")
    (tmp_path / "yosys").touch(mode=0o755)
    assert tools.command("yosys") == [str(tmp_path / "yosys")]
    assert tools.identity("yosys") != packaged


@pytest.mark.slow
def test_two_plls_share_the_oscillator():
    board = find_board("ecpix5-85f")
    fast, slow = (clocks.clock_at_least(board, clock) for clock in (100e6, 50e6))
    design = Shell(board, fast, ethernet=slow).design()
    assert design.rtlil.count("EHXPLLL") == 2
    assert design.clocks == {"oscillator": 100e6, "sync_clock": 100e6, "ethernet_clock": 50e6}


def test_constant_and_pulled_pins_are_in_every_design():
    def pins(name):
        board = find_board(name)
        return set(Shell(board, clocks.clock_at_least(board, 50e6)).design().pins.values())

    assert pins("ulx3s-25f") == {"G2", "L2"}
    assert pins("ecpix5-85f") >= {"B11", "A10", "B10", "A9"}
