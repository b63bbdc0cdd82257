"""A port's clock offset: y[n] = x(n - delay[n]). The model is `resamplers.interpolate`."""

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import (
    CLAMP_CYCLES,
    Pair,
    clamp,
    cut,
    rounded,
    running_sum,
    split,
    up_down,
)
from fadeforge.hw.datapath.feeder import SAMPLES
from fadeforge.hw.pipeline import Pipeline, delayed, held, register, zero_unless
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, WritePort, long_delay
from fadeforge.hw.registers import Table
from fadeforge.hw.resampler_size import ResamplerSize
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec, row_shape, row_writes
from fadeforge.model.program import clocks, formats

RISE_BITS = 10  # of a coefficient, from one coarse filter to the next
FILTER_ROW_BITS = formats.SAMPLE_BITS + RISE_BITS

_SUM_BITS = 32
_COEFFICIENT_CYCLES = RAM_CYCLES + bits_for(clocks.FINE_BITS + 1)
_QUEUE_CYCLES = 2


def arithmetic_cycles(size: ResamplerSize, fold: int) -> int:
    """From the first tap's sample and coefficient to the result."""
    return MULTIPLY_CYCLES + bits_for(size.units(fold)) + size.slots(fold) + 1 + CLAMP_CYCLES


def resampler_cycles(size: ResamplerSize, fold: int) -> int:
    """From a sample's handshake to its output's `valid`."""
    return 2 + _COEFFICIENT_CYCLES + arithmetic_cycles(size, fold) + _QUEUE_CYCLES


def resampling_cycles(size: CoreSize) -> int:
    """What both sides add to a core's pipeline."""
    return sum(resampler_cycles(side, size.fold) for side, _ in size.resamplers)


def queued_samples(size: ResamplerSize, fold: int) -> int:
    """All that may be under way at one sample a beat, while the reader waits for its own beat."""
    return -(-(resampler_cycles(size, fold) + 2) // fold) + 3


def _tree_sum(m: Module, terms: list[Value], bits: int) -> Value:
    """bits_for(len(terms)) cycles later."""
    while len(terms) > 1:
        pairs = (terms[at : at + 2] for at in range(0, len(terms), 2))
        terms = [register(m, cut(sum(pair[1:], pair[0]), bits), "sum") for pair in pairs]
    return terms[0]


def _limited(m: Module, total: Pair) -> tuple[Value, Value]:
    """(the sample, whether it saturated), 1 + CLAMP_CYCLES later."""
    whole = register(m, tuple(rounded(part, clocks.COEFFICIENT_BITS) for part in total), "whole")
    parts, outside = zip(*(clamp(m, part, formats.FULL_SCALE) for part in whole), strict=True)
    return Cat(parts), Cat(outside).any()


class Resampler(wiring.Component):
    """One port's. It takes a sample only if its queue has room, so nothing inside stalls.

    input, output   one sample leaves for each that enters
    run             samples may enter. Until then, the delay is the one in the table's `row`
    wiping          after a reset, it is writing zeros into its delay lines
    clipped         strobe: a sample saturated
    slipped         the delay has run out, and has jumped back to where it began
    """

    def __init__(self, spec: CoreSpec, size: ResamplerSize, filtered: bool, row: int) -> None:
        self._spec, self._size, self._filtered, self._row = spec, size, filtered, row
        self._fold = spec.size.fold
        super().__init__(
            {
                "input": In(SAMPLES),
                "output": Out(SAMPLES),
                "writes": In(TABLE_WRITE),
                "run": In(1),
                "wiping": Out(1, init=1),
                "clipped": Out(1),
                "slipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, fold = self._size, self._fold
        began = self._admit(m)
        time = Signal(size.line_bits)
        with m.If(began | self.wiping):
            m.d.sync += time.eq(time + 1)
            with m.If(time.all()):
                m.d.sync += self.wiping.eq(0)
        word = register(m, zero_unless(~self.wiping, self.input.payload), "word")
        # A sample is written two cycles before its first read, which waits for its coefficient.
        wait = _COEFFICIENT_CYCLES - RAM_CYCLES - 1
        write = WritePort(*delayed(m, (began | self.wiping, time, word), wait, "write"))

        newest, phase = self._position(m, began)
        rest = arithmetic_cycles(size, fold)
        done = delayed(m, began, 1 + _COEFFICIENT_CYCLES + rest, "done")
        if self._filtered:
            total = self._filter(m, began, (time - newest)[: size.line_bits], phase, write)
            result, saturated = _limited(m, total)
            m.d.sync += self.clipped.eq(done & saturated)
        else:
            centre = register(m, (time - newest)[: size.line_bits], "centre") - (size.taps // 2 - 1)
            address = delayed(m, centre[: size.line_bits], wait + 1, "address")
            sample = self._spec.primitives.ram(m, 1 << size.line_bits, write, address)
            result = long_delay(m, self._spec.primitives, sample, rest)

        m.submodules.queue = queue = SyncFIFOBuffered(
            width=len(result), depth=queued_samples(size, fold)
        )
        m.d.comb += [queue.w_data.eq(result), queue.w_en.eq(done)]
        wiring.connect(m, queue.r_stream, wiring.flipped(self.output))
        return m

    def _admit(self, m: Module) -> Signal:
        """A strobe, the cycle after a sample is taken."""
        slots, most = self._size.slots(self._fold), queued_samples(self._size, self._fold)
        began, left, room = Signal(), Signal(), Signal()
        taken = self.input.valid & self.input.ready
        m.d.sync += [began.eq(taken), left.eq(self.output.valid & self.output.ready)]
        inside = up_down(m, most, taken, left)
        m.d.sync += room.eq((inside < most - 1) & self.run)
        free = Signal(init=1)
        if slots > 1:
            busy = Signal(range(slots))
            m.d.sync += busy.eq(Mux(free, slots - 2, busy - 1))
            m.d.sync += free.eq(Mux(free, ~taken, busy == 0))
        m.d.comb += self.input.ready.eq(room & free)
        return began

    def _position(self, m: Module, began: Signal) -> tuple[Value, Value]:
        """With `began`: the delay of the sample's newest tap, and the phase of its filter."""
        size, layout = self._size, self._spec.layout(Table.CLOCKS)
        write = row_writes(m, layout, self.writes)
        first = self._spec.images[Table.CLOCKS][self._row]
        stored = Signal(layout.width, init=first, reset_less=True)
        with m.If(write.enable & (write.address == self._row)):
            m.d.sync += stored.eq(write.data)
        row = row_shape(layout)(stored)
        fraction = clocks.DELAY_FRACTION_BITS
        position = row.position[: fraction + size.line_bits + 1]
        if self._filtered:
            start, position = position, Signal(len(position), reset_less=True)
            # Below zero, the whole part wraps around to more than any line holds.
            outside = position[fraction:] > size.longest(self._fold) - (size.taps - 1)
            ran_out, restart = Signal(), Signal(init=1)
            m.d.sync += ran_out.eq(began & outside & register(m, row.step.any(), "moves"))
            m.d.sync += [restart.eq(ran_out | ~self.run), self.slipped.eq(self.slipped | ran_out)]
            with m.If(restart):
                m.d.sync += position.eq(start)
            with m.Elif(began):
                m.d.sync += position.eq(position + row.step)
        return position[fraction:], position[clocks.PHASE_SHIFT : fraction]

    def _filter(
        self, m: Module, began: Signal, newest: Value, phase: Value, write: WritePort
    ) -> Pair:
        size, primitives = self._size, self._spec.primitives
        slots, units = size.slots(self._fold), size.units(self._fold)
        slot, address = Signal(bits_for(slots), reset_less=True), Signal.like(newest)
        m.d.sync += slot.eq(zero_unless(~began, slot + 1))
        m.d.sync += address.eq(Mux(began, newest, address - 1))
        phase = held(m, phase, began, "phase")

        p = Pipeline(m, address=address, first=register(m, began, "first"))
        coefficients = [self._coefficient(m, unit, slot, phase) for unit in range(units)]
        p.wait(_COEFFICIENT_CYCLES - RAM_CYCLES - 1)
        p.step(addresses=tuple((p.address - n * slots)[: size.line_bits] for n in range(units)))
        samples = [primitives.ram(m, 1 << size.line_bits, write, own) for own in p.addresses]
        p.wait(RAM_CYCLES + MULTIPLY_CYCLES + bits_for(units) - 1)
        clears = p.first  # a cycle ahead of a sample's first term
        totals = []
        for parts in zip(*map(split, samples), strict=True):
            products = list(map(primitives.multiply, [m] * units, coefficients, parts))
            total = _tree_sum(m, products, _SUM_BITS)
            totals.append(running_sum(m, total, clears, _SUM_BITS) if slots > 1 else total)
        return register(m, totals[0], "real"), register(m, totals[1], "imag")

    def _coefficient(self, m: Module, unit: int, slot: Value, phase: Value) -> Value:
        """_COEFFICIENT_CYCLES later. Its product has only six terms, so it takes no multiplier."""
        size, slots = self._size, self._size.slots(self._fold)
        padded = np.pad(clocks.coarse_filters(size.taps), ((0, 0), (0, slots)))
        own = padded[:, unit * slots : (unit + 1) * slots].T  # [slot, coarse phase]
        starts, rises = own[:, :-1] % (1 << formats.SAMPLE_BITS), np.diff(own) % (1 << RISE_BITS)
        rows = (rises << formats.SAMPLE_BITS | starts).ravel().tolist()
        address = Cat(phase[clocks.FINE_BITS :], slot)
        (row,) = self._spec.primitives.rom(m, FILTER_ROW_BITS, rows, address)
        start, rise = row[: formats.SAMPLE_BITS], row[formats.SAMPLE_BITS :].as_signed()
        fine = delayed(m, phase[: clocks.FINE_BITS], RAM_CYCLES, "fine")
        terms = [zero_unless(bit, rise).shift_left(place) for place, bit in enumerate(fine)]
        terms.append(Cat(Const(1 << clocks.FINE_BITS - 1, clocks.FINE_BITS), start).as_signed())
        total = _tree_sum(m, terms, formats.SAMPLE_BITS + clocks.FINE_BITS)
        return total.shift_right(clocks.FINE_BITS)


class ResamplerBank(wiring.Component):
    """A `Resampler` for each of the core's inputs, or for each of its outputs.

    primed      samples may enter
    saturated   how many samples did in this cycle
    """

    def __init__(self, spec: CoreSpec, size: ResamplerSize, rows: range) -> None:
        self.side = "rx" if rows.start else "tx"
        self._ports = [Resampler(spec, size, size.filters(n), row) for n, row in enumerate(rows)]
        super().__init__(
            {
                "inputs": In(SAMPLES).array(len(rows)),
                "outputs": Out(SAMPLES).array(len(rows)),
                "writes": In(TABLE_WRITE),
                "primed": In(1),
                "wiping": Out(1),
                "saturated": Out(range(len(rows) + 1)),
                "slipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        writes, run = register(m, self.writes, "writes"), register(m, self.primed, "run")
        for number, port in enumerate(self._ports):
            m.submodules[f"port{number}"] = port
            wiring.connect(m, wiring.flipped(self.inputs[number]), port.input)
            wiring.connect(m, port.output, wiring.flipped(self.outputs[number]))
            m.d.comb += [port.writes.eq(writes), port.run.eq(run)]
        m.d.sync += self.saturated.eq(sum(port.clipped for port in self._ports))
        m.d.comb += self.wiping.eq(self._ports[0].wiping)
        m.d.sync += self.slipped.eq(Cat(port.slipped for port in self._ports).any())
        return m
