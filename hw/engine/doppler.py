"""The Doppler filter: point[i] = sum over k of h[k] * draw[i - k]. Model: `golden.filter_points`.

No draw is stored: each point draws all 255 again from the counter, two for each generator call.
"""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import CLAMP_CYCLES, clamp, product_in_logic, rounded, running_sum
from fadeforge.hw.datapath.relay import SAMPLE_WORD_BITS
from fadeforge.hw.pipeline import Pipeline, held, register
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, WritePort
from fadeforge.hw.random import THREEFRY_CYCLES, threefry
from fadeforge.hw.registers import FILTER_CALLS, Table
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats
from fadeforge.model.program.randomness import draw_table

FETCH_CYCLES = 2 * RAM_CYCLES + 6  # from a request at the queue's head to its first counter
FILTER_CYCLES = FETCH_CYCLES + THREEFRY_CYCLES + RAM_CYCLES + MULTIPLY_CYCLES + 15  # at most
DRAW_BITS = formats.DRAW_FRACTION_BITS + 3
SUM_BITS = 32


def step_cycles(size: CoreSize) -> int:
    return FILTER_CALLS // size.filter_units


def request_shape(size: CoreSize) -> data.StructLayout:
    return data.StructLayout({"process": bits_for(size.processes), "valid": 1})


def point_shape(size: CoreSize) -> data.StructLayout:
    return data.StructLayout({"point": SAMPLE_WORD_BITS, **request_shape(size).members})


class DopplerFilter(wiring.Component):
    """Computes the next filter output, or point, of one fading process at a time.

    request   the process that needs a point. Each has one request open at most
    restart   count its points from the first again
    result    the point and its process, in the order of the requests
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "request": In(request_shape(spec.size)),
                "restart": In(1),
                "result": Out(point_shape(spec.size)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, primitives = self._spec.size, self._spec.primitives
        call, busy = Signal(range(step_cycles(size))), Signal()
        begins, ends = Signal(), Signal()
        fetched, process, draw, spectrum = self._fetch(m, begins)
        with m.If(busy):
            m.d.sync += call.eq(call + 1)
        nearly = call == step_cycles(size) - 2
        m.d.sync += [
            ends.eq(nearly),
            begins.eq(fetched & ~begins & (~busy | nearly)),
            busy.eq(begins | busy & ~ends),
        ]

        counter, row = held(m, draw[1:], begins, "counter"), Cat(draw[0], spectrum)
        p = Pipeline(m, idle=~busy, ends=ends, row=Cat(call, held(m, row, begins, "filter")))
        p.let(process=held(m, process, begins, "process"))
        unit_bits = bits_for(size.filter_units)
        offsets = [Cat(Value.cast(n | 1 << unit_bits)[:-1], call) for n in range(size.filter_units)]
        p.step(lows=tuple(counter[:32] + offset for offset in offsets), high=counter[32:])
        p.step(counters=tuple(Cat(low[:32], (p.high + low[32])[:32]) for low in p.lows))
        words = [word for counter in p.counters for word in threefry(m, counter)]
        p.wait(THREEFRY_CYCLES)

        table = (draw_table() % (1 << DRAW_BITS)).tolist()
        draws = [primitives.rom(m, DRAW_BITS, table, word[:16], word[16:]) for word in words]
        coefficients = self._spec.table(m, Table.SPECTRA, self.writes, p.row)
        p.wait(RAM_CYCLES, draws=tuple(map(tuple, draws)), coefficients=coefficients)
        p.step(draws=p.draws, coefficients=p.coefficients)
        terms = []
        for n, pair in enumerate(p.draws):
            coefficient = p.coefficients[f"coefficient{n}"]
            (real, cycles), (imag, _) = (self._product(m, coefficient, part) for part in pair)
            terms.append((real, imag))
        p.wait(cycles, terms=tuple(terms))
        while len(p.terms) > 1:
            pairs = zip(p.terms[::2], p.terms[1::2], strict=True)
            p.step(terms=tuple((a[0] + b[0], a[1] + b[1]) for a, b in pairs))
        p.step(total=tuple(running_sum(m, part, p.ends | p.idle, SUM_BITS) for part in p.terms[0]))
        p.step(total=tuple(rounded(part, formats.FILTER_SHIFT) for part in p.total))
        point = Cat(clamp(m, part, formats.POINT_LIMIT)[0] for part in p.total)
        p.wait(CLAMP_CYCLES)
        assert FETCH_CYCLES + p.cycle + 4 <= FILTER_CYCLES
        m.d.comb += self.result.eq(Cat(point, p.process, p.ends))
        return m

    def _product(self, m: Module, coefficient: Value, draw: Value) -> tuple[Value, int]:
        """(it, its latency)."""
        if self._spec.size.lut_multipliers:
            return product_in_logic(m, coefficient, draw.as_signed())
        return self._spec.primitives.multiply(m, coefficient, draw.as_signed()), MULTIPLY_CYCLES

    def _fetch(self, m: Module, begins: Value) -> tuple[Value, Value, Value, Any]:
        """(whether the rest has settled, the oldest request's process, first draw, spectrum)."""
        size, primitives = self._spec.size, self._spec.primitives
        bits = bits_for(size.processes)
        newest, oldest = Signal(bits + 1), Signal(bits + 1)
        with m.If(self.request.valid):
            m.d.sync += newest.eq(newest + 1)
        with m.If(begins):
            m.d.sync += oldest.eq(oldest + 1)
        write = WritePort(self.request.valid, newest[:bits], self.request.process)
        process = register(m, primitives.ram(m, 1 << bits, write, oldest[:bits]), "process")

        # Points since the last restart: at most one in eight knots, for 2**48 samples.
        following = Signal(formats.TIME_BITS - 3 - size.min_spacing, reset_less=True)
        counts = primitives.ram(m, size.processes, WritePort(begins, process, following), process)
        stream = self._spec.table(m, Table.STREAMS, self.writes, process)
        p = Pipeline(m)
        p.step(count=Mux(self.restart, 0, counts), stream=stream)
        m.d.sync += following.eq(p.count + 1)
        first, count = p.stream.draw, p.count
        p.step(low=first[:32] + count[:32], high=(first[32:] + count[32:])[:33])
        p.step(draw=Cat(p.low[:32], (p.high + p.low[32])[:33]))

        settled = Signal(FETCH_CYCLES - 1)
        m.d.sync += settled.eq(Mux(begins, 0, Cat(newest != oldest, settled[:-1])))
        return settled[-1], process, p.draw, p.stream.spectrum
