"""Advances each fading process by one knot, and interpolates it. Model: `golden.process_values`.

A process takes four cycles, one for each point of its spline. It keeps those points in a ring, and
the one after them ready, because processes of one Doppler all need a new point at once.
"""

from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import cut, rounded, running_sum, split
from fadeforge.hw.datapath.relay import SAMPLE_WORD_BITS
from fadeforge.hw.engine.doppler import point_shape, request_shape
from fadeforge.hw.phasor import PHASOR_CYCLES, TURN_CYCLES, phasor, turned
from fadeforge.hw.pipeline import Pipeline, register, zero_unless
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, WritePort
from fadeforge.hw.registers import SPACING_BITS, Table
from fadeforge.hw.size import bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec, row_shape, row_writes
from fadeforge.model.program import formats
from fadeforge.model.program.curves import spline_table

PROCESS_CYCLES = 4
PASS_CYCLES = 2 * RAM_CYCLES + MULTIPLY_CYCLES + TURN_CYCLES + 14  # beyond those of its processes

# What a pass does. `wipe` zeroes every state. `prime` shifts a point into each spline that is not
# yet full. `advance` moves the processes that have a knot as this round begins: those whose spacing
# is at most `opens`. `closes` is the same for its end, and `page` the half of each RAM to fill.
MODE = data.StructLayout(
    {"wipe": 1, "prime": 1, "advance": 1, "opens": SPACING_BITS, "closes": SPACING_BITS, "page": 1}
)


class Processes(wiring.Component):
    """u = spline(four Doppler filter points) * exp(j phase), for each process in turn.

    start, done       strobes: a pass over the processes from 0 to `last`, as `mode` says
    mixable           strobe: the pass is far enough ahead for the mixer to begin
    request, result   to and from the Doppler filter
    lookup, value     a process, and its u from the latest pass, RAM_CYCLES later
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        rows = bits_for(spec.size.processes)
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "mode": In(MODE),
                "last": In(rows),
                "start": In(1),
                "done": Out(1),
                "mixable": Out(1),
                "request": Out(request_shape(spec.size)),
                "result": In(point_shape(spec.size)),
                "lookup": In(rows),
                "value": Out(SAMPLE_WORD_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, size = self._spec, self._spec.size
        row, point, busy = Signal.like(self.last), Signal(2), Signal()
        final = register(m, busy & (row == self.last) & (point == 2), "final")
        m.d.sync += busy.eq(self.start | busy & ~final)
        m.d.sync += Cat(point, row).eq(Mux(busy, Cat(point, row) + 1, 0))
        p = Pipeline(m, row=row, point=point, final=final)
        p.let(opening=busy & (point == 0), closing=busy & point.all(), ends=~busy | point.all())

        self._advance(m, p)
        self._interpolate(m, p)
        if size.phasors:
            value = turned(m, spec.primitives, p.value, p.turn, formats.SAMPLE_BITS)
            p.wait(TURN_CYCLES, value=value)
        write = WritePort(p.closing, p.row, Cat(p.value))
        m.d.comb += self.value.eq(spec.primitives.ram(m, size.processes, write, self.lookup))
        ahead = p.closing & (p.row == size.mix_lead - 1) if size.mix_lead else 0
        m.d.sync += [self.done.eq(p.final), self.mixable.eq(p.final | ahead)]
        assert p.cycle + 2 <= PASS_CYCLES
        return m

    def _state(self, m: Module, table: Table, row: Value) -> tuple[Any, WritePort]:
        """A table that the pass writes too: (its row, where to put what the pass writes)."""
        layout = self._spec.layout(table)
        own = WritePort(Signal(name="store"), Signal.like(row), Signal(layout.width, name="state"))
        bus = row_writes(m, layout, self.writes)
        write = WritePort(
            register(m, own.enable | bus.enable, "write"),
            register(m, Mux(bus.enable, bus.address, own.address), "write_row"),
            register(m, zero_unless(~self.mode.wipe, Mux(bus.enable, bus.data, own.data)), "new"),
        )
        return row_shape(layout)(self._spec.primitives.ram(m, layout.rows, write, row)), own

    def _advance(self, m: Module, p: Pipeline) -> None:
        spec, mode, phasors = self._spec, self.mode, self._spec.size.phasors
        motion = spec.table(m, Table.MOTIONS, self.writes, p.row)
        p.wait(1)  # the states are needed a cycle after the motion
        position, store_position = self._state(m, Table.POSITIONS, p.row)
        phase, store_phase = self._state(m, Table.PHASES, p.row) if phasors else (None, None)
        p.wait(RAM_CYCLES - 1, motion=motion)
        p.step(due=mode.advance & (p.motion.spacing <= mode.opens))
        p.let(fraction=position.fraction, ring=position.ring, primed=position.primed)
        p.let(fading=p.motion.fading)
        steps = {"fraction": p.motion.step}
        if phase is not None:
            p.let(phase=phase.phase, seeded=p.motion.seeded_phase)
            steps["phase"] = p.motion.phase_step
        p.step(**{f"{name}_step": zero_unless(p.due, step) for name, step in steps.items()})
        p.step(**{name: getattr(p, name) + getattr(p, f"{name}_step") for name in steps})
        p.let(carry=p.fraction[-1], fraction=p.fraction[:-1])
        p.step(carry=p.fading & Mux(mode.prime, ~p.primed, p.carry) & ~mode.wipe)

        states = [(store_position, Cat(p.fraction, (p.ring + p.carry)[:2], p.primed | ~mode.prime))]
        if store_phase is not None:
            states.append((store_phase, p.phase[:-1]))
            top = p.phase[-formats.PHASOR_INDEX_BITS - 2 : -1]
            p.let(angle=Cat(top[0], (top[1:] + p.seeded)[:-1]))
        for port, state in states:
            m.d.comb += [port.enable.eq(p.opening), port.address.eq(p.row), port.data.eq(state)]

    def _interpolate(self, m: Module, p: Pipeline) -> None:
        size, primitives = self._spec.size, self._spec.primitives
        # The oldest point of the ring gives way to the one that was ready, and is read last.
        made = WritePort(self.result.valid, self.result.process, self.result.point)
        index = p.fraction[-formats.SPLINE_INDEX_BITS :]
        p.let(index=index, shifts=p.opening & p.carry)
        p.wait(RAM_CYCLES, ready=primitives.ram(m, size.processes, made, p.row))
        p.step(
            ready=p.ready,
            place=(p.ring + p.carry + p.point)[:2],
            # The spline is symmetric: its last two weights are the first two, backwards.
            weight=Cat(Mux(p.point[1], ~p.index, p.index), p.point[0] ^ p.point[1]),
        )
        m.d.comb += self.request.eq(Cat(p.row, p.shifts))
        shifted = WritePort(p.shifts, Cat(p.ring, p.row), p.ready)
        point = primitives.ram(m, 4 * size.processes, shifted, Cat(p.place, p.row))
        halves = np.concatenate(spline_table().T[:2]).tolist()
        (weight,) = primitives.rom(m, formats.SPLINE_FRACTION_BITS, halves, p.weight)
        p.wait(RAM_CYCLES, sample=point, weight=weight)
        p.step(sample=p.sample, weight=Cat(p.weight, Const(0, 1)).as_signed())
        if size.phasors:
            turn = phasor(m, primitives, p.angle)
        terms = tuple(primitives.multiply(m, p.weight, part) for part in split(p.sample))
        p.wait(MULTIPLY_CYCLES, terms=terms)
        p.step(terms=p.terms)  # a multiplier may be far from the logic
        bits = formats.SAMPLE_BITS + formats.SPLINE_FRACTION_BITS
        p.step(total=tuple(running_sum(m, part, p.ends, bits) for part in p.terms))
        p.step(
            total=tuple(
                cut(rounded(part, formats.SPLINE_FRACTION_BITS), formats.SAMPLE_BITS)
                for part in p.total
            )
        )
        steady = (1 << formats.PROCESS_FRACTION_BITS, 0)
        if size.phasors:
            assert MULTIPLY_CYCLES + 3 == PHASOR_CYCLES
            p.let(turn=turn)
        p.step(value=tuple(Mux(p.fading, *parts) for parts in zip(p.total, steady, strict=True)))
