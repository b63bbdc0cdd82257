"""Lanes on the GW2A: the choice of a core, its primitives, and the placed netlist."""

import json
import random
from pathlib import Path

import pytest
from amaranth.back import verilog
from amaranth.hdl import Cat, Format, Module, Print, Signal
from amaranth.sim import Simulator
from support.plain_bench import printed_by

from fadeforge.boards import clocks, flow
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.fit import fit, holds
from fadeforge.boards.shapes import NetworkShape
from fadeforge.boards.shell import Shell
from fadeforge.boards.simulator.engine import SECOND, ChipSimulation
from fadeforge.boards.testbench import unpacking
from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.primitives import Primitives, WritePort
from fadeforge.hw.vendor.gowin import Gowin
from fadeforge.runtime.loading import load, program_of

BOARD = find_board("tang-primer-20k")
TARGET = Path(__file__).parents[2] / "benchmarks" / "scenarios" / "tang.toml"
CYCLES = 600


def test_lte_gets_a_lane():
    chosen = fit(program_of(load(str(TARGET), [], BOARD.name)), BOARD)
    assert chosen.fits and chosen.real_time and not chosen.architecture.microcoded
    assert chosen.size.lanes == 1


def test_more_ports_than_lanes_have_room_for_get_the_narrow_core():
    pairs = tuple((port, port) for port in range(20))
    program = NetworkShape(8e3, pairs, delay=1e-3, doppler=1).program(20)
    chosen = fit(program, BOARD)
    assert holds(program, BOARD) and chosen.fits and chosen.architecture.microcoded


@pytest.mark.parametrize("taps", [5, 30, 100])
def test_the_quick_answer_is_that_of_the_search(taps):
    """With few taps and no spare rows, tables go into LUTs, of which this chip is short."""
    for rate in (1.92e6, 30.72e6):
        program = NetworkShape(rate, ((0, 0),), delay=10e-6, doppler=100).program(taps)
        assert holds(program, BOARD) == fit(program, BOARD).fits


def test_a_core_with_more_logic_than_has_been_placed_is_refused():
    chosen = fit(NetworkShape(30.72e6, ((0, 0),), delay=1e-6, doppler=70).program(16), BOARD)
    assert not chosen.fits and chosen.limit.name == "logic"


def exercise(m, primitives):
    """(done, a digest of a product, a RAM, a ROM, sums, and delays of many lengths)."""
    time, state, digest = Signal(range(CYCLES + 1)), Signal(40, init=0x9E3779B97F), Signal(16)
    running = time[6:].any() & (time != CYCLES)  # registers with no reset have settled by then
    with m.If(time != CYCLES):
        m.d.sync += [time.eq(time + 1), state.eq(state.rotate_left(7) + (state >> 3) + 1)]
    chance = random.Random(1)
    rows, at = [chance.getrandbits(25) for _ in range(64)], register(m, state[:6])
    written = running & (time[:2] == 0)
    stored = primitives.ram(m, 64, WritePort(written, at, state[8:33]), at, rows)
    words = [
        primitives.multiply(m, state[:17].as_signed(), state[20:36].as_signed()),
        (stored * ~delayed(m, written, 2))[:25],  # a row that is being written reads as anything
        *primitives.rom(m, 25, rows, state[6:12]),
        *(delayed(m, state[n : n + 3] ^ time[:3], n) for n in (2, 4, 5, 9, 16, 17, 18, 37)),
        register(m, state[:20] < state[20:]),
    ]
    bits = Cat(words)
    folded = Cat(bits[n::16].xor() for n in range(16))
    with m.If(running):
        m.d.sync += digest.eq(digest.rotate_left(1) + folded)
    return time == CYCLES, digest


@pytest.fixture(scope="module")
def expected():
    """In plain Amaranth, with no primitive of the chip's."""
    done, digest = exercise(m := Module(), Primitives())
    found = []

    async def bench(context):
        found.extend(await context.tick().sample(digest).until(done))

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return found[0]


@pytest.mark.slow
def test_the_verilog_models_give_the_plain_result(expected, tmp_path):
    done, digest = exercise(m := Module(), Gowin())
    with m.If(done):
        m.d.sync += Print(Format("{}", digest))
    design = verilog.convert(m, name="design_", ports=[], emit_src=False)
    bench = "module bench(input clk); design_ design_(.clk(clk), .rst(1'b0)); endmodule"
    files = {"design.v": design, "bench.v": bench, **Gowin.verilog_models}
    assert printed_by(files, CYCLES + 1, tmp_path).split() == [str(expected)]


@pytest.mark.slow
def test_the_bitstream_gives_the_plain_result_and_every_flip_flop_is_timed(expected):
    shell = Shell(BOARD, pll := clocks.clock_at_most(BOARD, BOARD.max_clock))
    done, digest = exercise(shell.m, Gowin())
    shell.output("uart_tx", BOARD.serial.tx, register(shell.m, done & (digest == expected)))
    layout = flow.close_timing(flow.synthesise(shell.design()))[-1]

    cells = json.loads((layout.stage.folder / "routed.json").read_bytes())["modules"]["top"][
        "cells"
    ]
    assert sum(cell["type"] == "RAM16SDP4" for cell in cells.values()) >= 5
    assert not [name for name in cells if "passthrough" in name]  # nextpnr's own, with no delay

    decoded = unpacking.decode(flow.pack(layout), BOARD)
    chip = ChipSimulation(decoded, {BOARD.oscillator.pin: BOARD.oscillator.frequency}, {})
    assert chip.level(BOARD.serial.tx) == 0
    chip.run(round(SECOND * (CYCLES + 1_000) / pll.frequency))
    assert chip.level(BOARD.serial.tx) == 1
