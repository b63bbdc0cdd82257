"""The narrow core: a small processor with the ports, the bus and the bits of `SizedCore`.

It takes hundreds of cycles a sample, and pauses to compute each round's gains. So it keeps up only
on average, and its streams need a buffer. A host writes its tables after STOP, or in a cue.
"""

from typing import Any

from amaranth.hdl import Array, Cat, Const, DomainRenamer, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fadeforge.hw.arithmetic import event_counter
from fadeforge.hw.bus import BusPort
from fadeforge.hw.capacity import flush_cycles
from fadeforge.hw.core import Parts, SizedCore
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES, CueQueue, landing_cycles
from fadeforge.hw.engine.doppler import DRAW_BITS
from fadeforge.hw.narrow import memory
from fadeforge.hw.narrow.instructions import WORD_BITS, Input, Output
from fadeforge.hw.narrow.microcode import costs, microcode
from fadeforge.hw.narrow.processor import Processor, one_of
from fadeforge.hw.pipeline import held, register
from fadeforge.hw.primitives import WritePort, connect_write
from fadeforge.hw.registers import Table
from fadeforge.hw.size import CoreSize
from fadeforge.hw.vendor.ice40 import Ice40
from fadeforge.hw.vendor.inferred import Inferred, block_memory, block_read
from fadeforge.model.program import Program, formats
from fadeforge.model.program.randomness import draw_table


def cycles_a_sample(size: CoreSize, program: Program) -> float:
    """Clock cycles, with each round's work shared among its samples."""
    cost = costs(size, program)
    return cost.sample + (cost.round + landing_cycles(size)) / (1 << program.min_spacing)


class NarrowCore(SizedCore):
    """For a size from `sizing.narrow_size`: one lane, whose slots are all the taps."""

    @property
    def pipeline_cycles(self) -> int:
        return costs(self.size, self.program).slowest_sample

    @property
    def pause_cycles(self) -> int:
        """The most that it falls behind by, with any Program that it keeps up with on average."""
        cue = CUE_WORD_CYCLES * self.size.cue_words + landing_cycles(self.size)
        return costs(self.size, self.program).longest_round + cue

    @property
    def fewest_pipeline_cycles(self) -> int:
        return self.size.fold

    @property
    def priming_cycles(self) -> int:
        return flush_cycles(self.size) + costs(self.size, self.program).priming

    def cycles_a_sample(self, program: Program) -> float:
        return cycles_a_sample(self.size, program)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, primitives = self.size, self.parts.primitives
        assert isinstance(primitives, Inferred)
        m.submodules.port = port = BusPort(size, primitives, self._loader.registers)
        wiring.connect(m, wiring.flipped(self.bus), port.bus)
        flushing, run = self._supervise(m, port)
        inner = Module()
        m.submodules.flushed = DomainRenamer("flushed")(inner)
        inner.submodules.processor = processor = Processor(microcode(size), primitives)
        inner.submodules.cues = cues = CueQueue(size, primitives)

        strobes = processor.writes
        wiped, primed, cues_done = Signal(), Signal(), Signal()
        inner.d.sync += [
            wiped.eq(wiped | strobes[Output.WIPED]),
            primed.eq(primed | strobes[Output.PRIMED]),
            cues_done.eq(cues.done | cues_done & ~strobes[Output.FRAME_BEGINS]),
        ]
        writes = port.writes.shape()(Mux(cues.writes.valid, cues.writes, port.writes))
        self._memories(m, primitives, processor, self._table_write(m, writes))
        can_begin = self._inputs(inner, processor) & self._outputs(inner, processor, port, flushing)
        m.d.comb += [
            processor.conditions.eq(Cat(can_begin, run, cues_done, cues.applied)),
            processor.inputs[Input.ROUND_SAMPLES].eq(port.round_samples),
            processor.inputs[Input.FRAME_SAMPLES].eq(port.frame_samples),
            processor.inputs[Input.LAST_PROCESS].eq(port.last_process),
            cues.cued.eq(port.cued),
            cues.frame_begins.eq(strobes[Output.FRAME_BEGINS]),
            self.primed.eq(primed & ~flushing),
            port.busy.eq(flushing | ~wiped | cues.applying),
            port.status.eq(Cat(self.primed, ~run, cues.overflow)),
            port.clipped_gains.eq(event_counter(inner, strobes[Output.CLIPPED_GAIN])),
            Cat(port.frame, port.cue_space).eq(Cat(cues.frame, cues.space)),
            Cat(port.late_cues, port.last_cue).eq(Cat(cues.late, cues.last)),
        ]
        if size.rotators:
            m.d.comb += port.clipped_rotators.eq(
                event_counter(inner, strobes[Output.CLIPPED_ROTATOR])
            )
        return m

    def _inputs(self, m: Module, processor: Processor) -> Value:
        """Whether every input's register is full. A `Spreader` needs them all freed at once."""
        reads, turn = processor.reads[Input.SAMPLE], Signal(self.size.inputs, init=1)
        full, words = Signal(self.size.inputs), []
        for port, mine, holds in zip(self.inputs, turn, full, strict=True):
            m.d.comb += port.ready.eq(self.primed & ~holds)
            m.d.sync += holds.eq(port.valid & port.ready | holds & ~(reads & turn[-1]))
            words.append((mine, held(m, port.payload, ~holds, "input")))
        with m.If(reads):
            m.d.sync += turn.eq(turn.rotate_left(1))
        m.d.comb += processor.inputs[Input.SAMPLE].eq(one_of(words))
        return full.all()

    def _outputs(self, m: Module, processor: Processor, bus: BusPort, flushing: Value) -> Value:
        """A register for each output, and whether all are empty."""
        strobes, turn = processor.writes, Signal(self.size.outputs, init=1)
        full = Signal(self.size.outputs)
        for port, count, mine, holds in zip(self.outputs, bus.clipped, turn, full, strict=True):
            written = strobes[Output.SAMPLE] & mine
            m.d.sync += holds.eq(written | holds & ~port.ready)
            m.d.comb += [
                port.valid.eq(holds & ~flushing),
                port.payload.eq(held(m, processor.value, written, "output")),
                count.eq(event_counter(m, strobes[Output.CLIPPED_OUTPUT] & mine)),
            ]
        with m.If(strobes[Output.SAMPLE]):
            m.d.sync += turn.eq(turn.rotate_left(1))
        return ~full.any()

    def _table_write(self, m: Module, writes: Any) -> WritePort:
        """A word from the bus, at its place in the tables' memory, a cycle later."""
        offers = []
        for table, place in memory.places(self.size).items():
            if table is None:
                continue
            row, mine = writes.row, writes.table == table
            if table == Table.SPECTRA:
                mine &= ~row[memory.PARITY_BIT]
                row = Cat(row[: memory.PARITY_BIT], row[memory.PARITY_BIT + 1 :])
            within = Cat(writes.word[: place.word_bits], row[: place.row_bits])
            offers.append((mine, within | place.start - memory.TABLES))
        valid = writes.valid & Cat(mine for mine, _ in offers).any()
        return WritePort(*register(m, (valid, one_of(offers), writes.data), "table_write"))

    def _memories(
        self, m: Module, primitives: Inferred, processor: Processor, bus: WritePort
    ) -> None:
        address = processor.address[: memory.REGION_BITS]
        region = processor.address[memory.REGION_BITS :]

        def stores(start: int) -> Value:
            return processor.store & (region == start >> memory.REGION_BITS)

        def filled(width: int, contents: list[int]) -> Any:
            return block_memory(m, len(contents), width, contents)

        tables = filled(WORD_BITS, memory.table_image(self.size, self._loader.images))
        connect_write(
            m,
            tables,
            WritePort(
                bus.enable | stores(memory.TABLES),
                Mux(bus.enable, bus.address, address),
                Mux(bus.enable, bus.data, processor.value),
            ),
        )
        draws = filled(DRAW_BITS, (draw_table() % (1 << DRAW_BITS)).tolist())
        draw = block_read(m, draws, address)
        words = [
            primitives.single_port_ram(m, address, stores(memory.WORK), processor.value),
            block_read(m, tables, address),
            block_read(m, filled(WORD_BITS, memory.curve_image()), address),
            Cat(draw, draw[-1].replicate(formats.SAMPLE_BITS - DRAW_BITS), Const(0, 16)),
        ]
        m.d.comb += processor.word.eq(Array(words)[register(m, region, "region")])


NARROW = Parts(Inferred(), NarrowCore)
NARROW_ICE40 = Parts(Ice40(), NarrowCore)
