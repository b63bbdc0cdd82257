"""A bus whose every source turns by a phase of its own: y[n] = x[n] * exp(j (phase + n step))."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from fadeforge.hw.arithmetic import CLAMP_CYCLES, clamp, split, words_of
from fadeforge.hw.datapath.loops import close_loops, latched
from fadeforge.hw.datapath.parallel import ramp
from fadeforge.hw.datapath.relay import SAMPLE_WORD_BITS
from fadeforge.hw.phasor import PHASOR_CYCLES, TURN_CYCLES, phasor, turned
from fadeforge.hw.pipeline import Pipeline, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES, long_delay
from fadeforge.hw.registers import Table
from fadeforge.hw.size import CoreSize
from fadeforge.hw.table_ram import CoreSpec
from fadeforge.model.program import formats


def phase_cycles(size: CoreSize) -> int:
    """Until the phasor meets its sample."""
    return RAM_CYCLES + 3 + size.parallel_bits + PHASOR_CYCLES


def rotator_cycles(size: CoreSize) -> int:
    return phase_cycles(size) + 1 + TURN_CYCLES + CLAMP_CYCLES


def rotated(
    m: Module, spec: CoreSpec, bus: int, writes: Any, beat: Any, word: Value
) -> tuple[Value, Value]:
    """(the bus, whether each of its samples saturated), `rotator_cycles` later."""
    size, fold, primitives = spec.size, spec.size.fold, spec.primitives
    p = Pipeline(m, live=beat.live, fresh=beat.fresh)
    p.wait(RAM_CYCLES, pending=spec.table(m, Table.ROTATORS, writes, beat.slot, bus))
    p.let(start=p.pending.phase)
    step, step_loop = latched(m, fold, p.pending.step, p.fresh)
    p.wait(1, slope=step, advance=step.shift_left(size.parallel_bits)[: len(step)])
    looped, back = (Signal(formats.ROTATOR_BITS, name=name) for name in ("looped", "back"))
    p.step(
        advance=Mux(p.fresh, p.start, zero_unless(p.live, p.advance)),
        earlier=zero_unless(~p.fresh, looped),
    )
    phase = (p.earlier + p.advance)[: formats.ROTATOR_BITS]
    m.d.comb += looped.eq(phase if fold == 1 else back)
    p.step(phase=phase)
    close_loops(m, primitives, spec.size, [step_loop, (p.phase, back)])
    phases = ramp(m, p.phase, p.slope, size.samples_per_clock)
    turns = tuple(phasor(m, primitives, phase) for phase in phases)
    p.wait(size.parallel_bits + PHASOR_CYCLES, turns=turns)
    p.let(sample=long_delay(m, primitives, word, phase_cycles(size)))
    p.step(sample=p.sample)
    words, saturated = [], []
    for sample, turn in zip(words_of(p.sample, SAMPLE_WORD_BITS), p.turns, strict=True):
        wide = turned(m, primitives, split(sample), turn, formats.SAMPLE_BITS + 1)
        parts, clipped = zip(*(clamp(m, part, formats.FULL_SCALE) for part in wide), strict=True)
        words.append(Cat(parts))
        saturated.append(Cat(clipped).any())
    p.wait(TURN_CYCLES + CLAMP_CYCLES)
    assert p.cycle == rotator_cycles(size)
    return Cat(words), Cat(flag & p.live for flag in saturated)
