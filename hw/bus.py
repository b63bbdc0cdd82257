"""The core's bus: one request in four cycles, and a response to each read, in order."""

from collections.abc import Mapping

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw import registers
from fadeforge.hw.arithmetic import select
from fadeforge.hw.datapath.feeder import SAMPLE_COUNT_BITS
from fadeforge.hw.pipeline import Pipeline, delayed_strobe, held, register, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES, Primitives
from fadeforge.hw.registers import DATA_BITS, REGISTER_BITS, Register, Table
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE

REQUEST = data.StructLayout({"data": DATA_BITS, "address": registers.ADDRESS_BITS, "write": 1})
BUS = wiring.Signature(
    {
        "request": Out(stream.Signature(REQUEST)),
        "response": In(wiring.Signature({"payload": Out(DATA_BITS), "valid": Out(1)})),
    }
)
REQUEST_CYCLES = 4

_CONSTANT = (Register.MAGIC, Register.VERSION, Register.DESCRIPTION_BYTES)
_REPORTED = [r for r in Register if r.access == "read" and r not in _CONSTANT]


class BusPort(wiring.Component):
    """Decodes the bus. An address that holds nothing reads as zero. Settings outlast a reset.

    busy           the tables are in use for a few cycles, so a write must wait
    writes, cued   a word for a table now, and a word for the cue queue
    stop, start    high for a cycle when those registers are written
    the rest       the registers of the same names, and the rows of table CLIPPED
    """

    def __init__(
        self, size: CoreSize, primitives: Primitives, settings: Mapping[Register, int]
    ) -> None:
        self._size, self._primitives, self._settings = size, primitives, settings
        super().__init__(
            {
                "bus": In(BUS),
                "busy": In(1),
                "writes": Out(TABLE_WRITE),
                "cued": Out(TABLE_WRITE),
                "stop": Out(1),
                "start": Out(1),
                "round_samples": Out(SAMPLE_COUNT_BITS),
                "frame_samples": Out(SAMPLE_COUNT_BITS),
                "last_process": Out(bits_for(size.processes)),
                "clipped": In(DATA_BITS).array(size.outputs + size.impaired),
                **{reported.name.lower(): In(DATA_BITS) for reported in _REPORTED},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port = self.bus.request
        recent = Signal(REQUEST_CYCLES - 1)
        m.d.comb += port.ready.eq(recent[0])
        accepts = port.valid & ~recent.any() & ~(port.payload.write & self.busy)
        m.d.sync += recent.eq(Cat(accepts, recent[:-1]))
        request = held(m, port.payload, port.ready, "request")
        valid = recent[1] & (request.address < registers.CORE_ADDRESSES)
        cued = request.address[bits_for(registers.CUED)]
        place = TABLE_WRITE(Cat(request.data, request.address[: bits_for(registers.CUED)], 0))
        number = Cat(place.word, place.row)
        is_register = (place.table == Table.REGISTERS) & ~cued & ~number[REGISTER_BITS:].any()

        writes = valid & request.write
        m.d.comb += [self.writes.eq(place), self.cued.eq(place)]
        m.d.comb += self.writes.valid.eq(register(m, writes & ~cued, "direct"))
        m.d.comb += self.cued.valid.eq(register(m, writes & cued, "cued"))
        written = {
            target: delayed_strobe(
                m, writes & is_register & (number[:REGISTER_BITS] == target.address), 1, "written"
            )
            for target in Register
            if target.access == "write"
        }
        m.d.comb += [self.stop.eq(written[Register.STOP]), self.start.eq(written[Register.START])]
        for setting, value in self._settings.items():
            out = getattr(self, setting.name.lower())
            kept = Signal.like(out, init=value, reset_less=True, name=setting.name.lower())
            m.d.comb += out.eq(kept)
            with m.If(written[setting]):
                m.d.sync += kept.eq(request.data)

        inside = valid & ~cued & (place.word == 0)
        self._respond(m, place, recent[1] & ~request.write, valid & is_register, inside)
        return m

    def _respond(
        self, m: Module, place: data.View, reads: Value, is_register: Value, inside: Value
    ) -> None:
        table = place.table
        p = Pipeline(m, row=place.row, number=Cat(place.word, place.row))
        description = self._size.to_json().encode()
        values = {reported: getattr(self, reported.name.lower()) for reported in _REPORTED}
        constants = (registers.MAGIC, registers.VERSION, len(description))
        values |= {name: Const(n, DATA_BITS) for name, n in zip(_CONSTANT, constants, strict=True)}
        in_order = [values[name] for name in sorted(values, key=lambda name: name.address)]
        p.step(
            chosen=Cat(
                is_register & (p.number[:REGISTER_BITS] < len(in_order)),
                inside & (table == Table.CLIPPED) & (p.row < len(self.clipped)),
                inside & (table == Table.DESCRIPTION) & (p.row < len(description)),
            )
        )
        (byte,) = self._primitives.rom(m, 8, list(description), p.row)
        answers = [select(m, in_order, p.number), select(m, list(self.clipped), p.row)]
        answers.append((byte, RAM_CYCLES))
        began = p.cycle
        for number, (answer, cycles) in sorted(enumerate(answers), key=lambda item: item[1][1]):
            p.wait(began + cycles - p.cycle)
            p.let(answer=Mux(p.chosen[number], answer, getattr(p, "answer", 0)))
        # A reset cancels a read, whose response would otherwise be taken for the next one's.
        answered = delayed_strobe(m, reads, p.cycle, "answered")
        p.step(answer=zero_unless(answered, p.answer))
        m.d.comb += self.bus.response.payload.eq(p.answer)
        m.d.sync += self.bus.response.valid.eq(answered)
