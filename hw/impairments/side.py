"""The impairments of all the inputs, or of all the outputs, between two sets of streams."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import CLAMP_CYCLES, clamp, split, up_down
from fadeforge.hw.impairment_map import CoreSide, sides
from fadeforge.hw.impairments.stages import DESIGNS
from fadeforge.hw.impairments.unit import StageUnit
from fadeforge.hw.pipeline import delayed, held, register
from fadeforge.hw.primitives import RAM_CYCLES, WritePort, connect_write
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats

WORD_BITS = 2 * formats.SAMPLE_BITS
_WORDS = stream.Signature(WORD_BITS)
_UNSEEN = 4  # samples that may be taken before `room` knows of them
_RETURN_CYCLES = 8  # from a word that leaves its queue to the sample that takes its place
# Settings cross the chip in steps. Unlike counts keep synthesis from merging the two sides' copies.
_WRITE_STEPS = {"tx": 4, "rx": 5}


def side_cycles(side: CoreSide) -> int:
    """From the last input's handshake to the last output's `valid`, unstalled."""
    designs = [DESIGNS[name] for name in side.stages]
    stages = sum(design.cycles + CLAMP_CYCLES * design.saturates for design in designs)
    return 1 + (side.fold > 1) + side.slots + RAM_CYCLES + stages + 2


def impairment_cycles(size: CoreSize) -> int:
    return sum(map(side_cycles, sides(size)))


def queue_depth(side: CoreSide) -> int:
    """With room for every sample that is on its way, so that no stage ever stalls."""
    return 1 << bits_for(-(-(side_cycles(side) + _RETURN_CYCLES) // side.fold) + _UNSEEN + 2)


class ImpairedSide(wiring.Component):
    """Takes a word from every input, and gives each to its output through the side's stages.

    primed      words may enter
    saturated   how many stages saturated a sample in this cycle
    """

    def __init__(self, spec: CoreSpec, side: CoreSide) -> None:
        self._spec, self.side = spec, side
        super().__init__(
            {
                "inputs": In(_WORDS).array(side.ports),
                "outputs": Out(_WORDS).array(side.ports),
                "writes": In(TABLE_WRITE),
                "primed": In(1),
                "saturated": Out(range(side.units * len(side.stages) + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        side, taken, room = self.side, Signal(), Signal()
        words = self._take(m, taken, room)
        valid, slot = Signal(), Signal(range(side.slots))
        last = slot == side.slots - 1
        m.d.sync += [valid.eq(taken | valid & ~last), slot.eq(Mux(valid & ~last, slot + 1, 0))]
        writes = delayed(m, self.writes, _WRITE_STEPS[side.name], "writes")

        rooms, flags = [], []
        for number in range(side.units):
            ports = range(side.ports)[number * side.slots :][: side.slots]
            unit = StageUnit(m, self._spec, side, number, writes, slot)
            word = _one_a_slot(m, [words[port] for port in ports], taken)
            word, *marks = delayed(m, (word, valid, last), RAM_CYCLES, "entering")
            unit.p.let(sample=split(word), valid=marks[0], last=marks[1])
            flags += _run_stages(unit)
            leaving = delayed(m, unit.early_slot(), RAM_CYCLES, "slot")
            for place, port in enumerate(ports):
                write = unit.p.valid & (leaving == place)
                rooms.append(self._queue(m, self.outputs[port], Cat(unit.p.sample), write, taken))
        m.d.sync += room.eq(Cat(rooms).all())
        m.d.sync += self.saturated.eq(sum(flags))
        return m

    def _take(self, m: Module, taken: Signal, room: Signal) -> list[Value]:
        """A register for each port, so that a source may fill them in any order."""
        words, fulls, primed = [], [], register(m, self.primed, "primed")
        for port in self.inputs:
            full = Signal()
            m.d.comb += port.ready.eq(taken | ~full & primed)
            m.d.sync += full.eq(Mux(port.ready, port.valid, full))
            words.append(held(m, port.payload, taken | ~full, "input"))
            fulls.append(full)
        go = Cat(fulls).all() & room
        if self.side.fold == 1:
            m.d.comb += taken.eq(go)
            return words
        left = Signal(range(max(1, self.side.slots - 1)))  # cycles until the units will be free
        m.d.sync += taken.eq(go & ~taken & (left == 0))
        m.d.sync += left.eq(Mux(taken, max(0, self.side.slots - 2), left - (left != 0)))
        return words

    def _queue(self, m: Module, port: Any, word: Value, write: Value, taken: Signal) -> Value:
        """Gives whether it has room for another sample."""
        depth, attributes = queue_depth(self.side), dict(self._spec.primitives.queue_attributes)
        memory = Memory(shape=WORD_BITS, depth=depth, init=[], attrs=attributes)
        m.submodules += memory
        newest, oldest = Signal(range(depth)), Signal(range(depth))
        connect_write(m, memory, WritePort(write, newest, word))
        read = memory.read_port()
        m.d.comb += [read.addr.eq(oldest), read.en.eq(port.ready | ~port.valid)]
        m.d.comb += port.payload.eq(read.data)
        with m.If(write):
            m.d.sync += newest.eq(newest + 1)
        with m.If(read.en):
            m.d.sync += port.valid.eq(newest != oldest)
            with m.If(newest != oldest):
                m.d.sync += oldest.eq(oldest + 1)
        inside = up_down(m, depth, taken, register(m, port.valid & port.ready, "left"))
        return register(m, inside < depth - _UNSEEN, "room")


def _one_a_slot(m: Module, words: list[Value], taken: Signal) -> Value:
    later: Any = 0
    for word in reversed(words):
        later = register(m, Mux(taken, word, later), "word")
    return later


def _run_stages(unit: StageUnit) -> list[Value]:
    """Gives a strobe for each stage that can saturate."""
    m, p, flags = unit.m, unit.p, []
    for name in unit.side.stages:
        design, began = DESIGNS[name], p.cycle
        p.let(sample=design.build(unit))
        assert p.cycle - began == design.cycles, name
        if design.saturates:
            parts, clipped = zip(*(clamp(m, x, formats.FULL_SCALE) for x in p.sample), strict=True)
            p.wait(CLAMP_CYCLES, sample=parts)
            flags.append(register(m, Cat(clipped).any() & p.valid, "saturated"))
    return flags
