"""What a full chip gives up changes no bit, and what it can no longer run is refused."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth.hdl import Module, Signal, signed
from amaranth.sim import Simulator
from support.programs import random_program

from fadeforge.hw import capacity
from fadeforge.hw.arithmetic import product_in_logic
from fadeforge.hw.core import Parts
from fadeforge.hw.economies import ECONOMIES
from fadeforge.hw.loader import Loader
from fadeforge.hw.schedule import DoesNotFit, least_mix_lead
from fadeforge.hw.sizing import size_for
from fadeforge.hw.vendor.ecp5 import BLOCK_WIDTHS, Ecp5, block_columns
from fadeforge.model.program.cues import Cue, CueList, Write
from fadeforge.sim.trials import standard_trials, trial
from fadeforge.sim.verify import verify

MIX = ("mix_real", "mix_imag", "mix_exponent")


def independent(seed, taps=40, **keys):
    """Each tap has a process of its own, in no order: the mixer can follow them most closely."""
    program = random_program(seed, taps=taps, **({"rotators": 0, "spacings": (4,)} | keys))
    mix = {name: np.resize(getattr(program.tables, name), taps) for name in MIX}
    order = np.random.default_rng(seed).permutation(taps)
    tables = replace(program.tables, mix_tap=np.arange(taps), mix_process=order, **mix)
    return replace(program, tables=tables)


def economical(program, fold):
    size = size_for(program, fold, spare=False)
    for _, economy in ECONOMIES:
        size = economy(size, program)
    return size


@pytest.mark.slow
def test_a_core_with_every_economy_gives_the_golden_bits():
    program = independent(1, taps=60, loud=True)
    size = economical(program, 43)
    assert size.lut_multipliers and size.lut_loops and size.one_spacing and size.mix_lead == 1
    # 1,200 spline points take a stack of three blocks.
    core = Parts(Ecp5()).build(replace(size, processes=300, filter_units=2), program)
    wiring = {name: getattr(program.tables, name) for name in ("tap_source", "tap_output")}
    other = independent(2, taps=60)
    other = replace(other, tables=replace(other.tables, **wiring))
    trials = [*standard_trials(core, 400), trial("another", core, other, 400, start=other.frame)]
    verdict = verify(core, trials=trials, waveform=False)
    assert verdict.passed, verdict.failure
    assert len(verdict.trials) == 4


def test_a_product_in_logic_is_exact_to_the_corners():
    m, a, b = Module(), Signal(signed(5)), Signal(signed(6))
    product, cycles = product_in_logic(m, a, b)
    pairs, seen = [(x, y) for x in range(-16, 16) for y in range(-32, 32)], []

    async def bench(context):
        for x, y in pairs + pairs[:cycles]:
            seen.append(context.get(product))
            context.set(a, x)
            context.set(b, y)
            await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert seen[cycles:] == [x * y for x, y in pairs]


@pytest.mark.parametrize(
    ("rows", "width", "blocks"),
    [(512, 36, 1), (4096, 36, 9), (3072, 36, 6), (3073, 36, 9), (6080, 28, 10), (1200, 32, 3)],
)
def test_stacked_blocks_hold_every_bit(rows, width, blocks):
    columns = block_columns(rows, width)
    assert sum(stack for _, stack in columns) == blocks
    assert all(stack << bits >= rows for bits, stack in columns)
    assert sum(BLOCK_WIDTHS[bits] for bits, _ in columns) >= width


@pytest.mark.parametrize("seed", range(8))
def test_no_process_is_mixed_before_it_has_moved(seed):
    """Taps have up to three entries. Row r has moved 4 (r - lead + 1) cycles into the mixing."""
    program = random_program(seed, taps=30, spacings=(4,))
    tables = program.tables
    tables.mix_process[:] = np.arange(tables.entries) % tables.processes
    seen, cycle = {}, 0
    for tap in np.random.default_rng(seed).permutation(tables.taps):
        processes = tables.mix_process[tables.mix_tap == tap]
        for place, process in enumerate(processes):
            row = seen.setdefault(process, len(seen))
            assert 4 * (row - least_mix_lead(tables) + 1) <= cycle + place
        cycle += max(4, len(processes))


def test_mixing_early_saves_the_pass_over_the_processes():
    program = independent(1)
    plain, early = size_for(program, 43, spare=False), economical(program, 43)
    assert capacity.round_cycles(plain, program) - capacity.round_cycles(early, program) == 4 * 39


def test_a_core_with_one_spacing_never_meets_another():
    program = independent(1)
    size = economical(program, 43)
    with pytest.raises(DoesNotFit, match="cannot follow cues"):
        Loader(replace(size, cue_words=512), program)
    rows = np.arange(program.tables.taps)
    slower = (Write(name, rows, 0 * rows + 5) for name in ("tap_spacing", "process_spacing"))
    with pytest.raises(DoesNotFit, match="another spacing"):
        Loader(size, replace(program, cues=CueList([Cue(0, tuple(slower))])), 2 * program.frame)


def rewired(program):
    cue = Cue(0, (Write("mix_process", np.array([0, 1]), program.tables.mix_process[1::-1]),))
    return replace(program, cues=CueList([cue]))


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda _: independent(1, spacings=(5,)), "a knot every 16 samples, on every link"),
        (lambda _: random_program(1, taps=9, rotators=0, spacings=(4,)), "has time for"),
        (rewired, "another fading process"),
    ],
)
def test_a_program_that_needs_what_was_given_up_is_refused(other, reason):
    program = independent(1)
    with pytest.raises(DoesNotFit, match=reason):
        list(Loader(economical(program, 43), other(program)).cues(2))
