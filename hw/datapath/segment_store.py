"""A lane's segments: the engine writes the next round's while the lane reads this round's."""

from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Value

from fadeforge.hw.arithmetic import split
from fadeforge.hw.datapath import relay
from fadeforge.hw.pipeline import Pipeline, register
from fadeforge.hw.primitives import RAM_CYCLES, Primitives, WritePort
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import formats


@dataclass
class SegmentStore:
    """`segments` and `beat` are the ports of the lane `number`."""

    m: Module
    size: CoreSize
    primitives: Primitives
    number: int
    segments: Any
    beat: Any

    def read(self, p: Pipeline) -> None:
        """Go on by RAM_CYCLES, and name this slot's `exponent`, `delay` and `bank`.

        `steps` move its gain on by a beat, or with `load`, start it. With several samples a clock,
        `slopes` are its rise for one sample.
        """
        p.let(first=self.beat.first)
        if self.size.one_spacing:
            self._read_whole(p)
        elif self.size.parallel_bits:
            self._read_start_and_step(p)
        else:
            write = self.segments[1]
            words = Cat(write.gain, write.control)
            self._unpack(p, [self._word_due(part, words) for part in (0, 1)])

    def _read_whole(self, p: Pipeline) -> None:
        """Every round opens a segment, and no cue moves a delay: so one block RAM is enough."""
        size, write = self.size, self.segments[1]
        word = self._word_due(1, write.gain)
        port = self._port(1, write.slot, write.control)
        control = self.primitives.lut_ram(self.m, size.fold, port, self.beat.slot)
        p.wait(RAM_CYCLES, delay=control[: size.delay_bits], bank=control[size.delay_bits :])
        steps = (
            Mux(p.first, relay.start(size, part[: formats.MANTISSA_BITS]).as_signed(), part)
            for part in split(word[: 2 * relay.RISE_BITS])
        )
        p.let(steps=tuple(steps), load=p.first, exponent=word[2 * relay.RISE_BITS :])

    def _read_start_and_step(self, p: Pipeline) -> None:
        """A round's first beat needs both at once, so each has its own RAM."""
        size, write = self.size, self.segments[1]
        words = Cat(write.gain, write.control)
        self._unpack(p, [self._word(part, words, first=True) for part in (0, 1)])
        slopes = tuple(self._word(part, write.gain, first=False) for part in (0, 1))
        p.let(slopes=slopes, load=p.load & p.first, places=p.delay[: size.parallel_bits])
        strides = (slope.shift_left(size.parallel_bits)[: len(slope)] for slope in slopes)
        p.let(steps=tuple(Mux(p.load, *pair) for pair in zip(p.steps, strides, strict=True)))

    def _unpack(self, p: Pipeline, words: list[Value]) -> None:
        shape, bits = relay.control_shape(self.size), relay.gain_bits(self.size)
        control = shape(Cat(word[bits:] for word in words)[: shape.size])
        fields = {name: control[name] for name in shape.members}
        p.wait(RAM_CYCLES, steps=tuple(word[:bits] for word in words), **fields)

    def _word_due(self, part: int, word: Value) -> Value:
        """This slot's word for a round's first sample or for the rest, as the beat needs."""
        place, row = (Cat(at.first, at.page, at.slot) for at in (self.segments[1], self.beat))
        return self.primitives.ram(self.m, 4 * self.size.fold, self._port(part, place, word), row)

    def _word(self, part: int, word: Value, *, first: bool) -> Value:
        """One of those two words, whatever the beat."""
        place, row = (Cat(at.page, at.slot) for at in (self.segments[1], self.beat))
        port = self._port(part, place, word, self.segments[0].first == first)
        return self.primitives.ram(self.m, 2 * self.size.fold, port, row)

    def _port(self, part: int, place: Value, word: Value, wanted: Value | int = 1) -> WritePort:
        notice = self.segments[0]
        mine = notice.valid & (notice.lane == self.number) & (notice.part == part) & wanted
        return WritePort(register(self.m, mine, "segment_write"), place, word)
