"""Unit white noise for a few outputs, a slot each. The model is `randomness.white_noise`."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import up_down
from fadeforge.hw.datapath.relay import word_bits
from fadeforge.hw.pipeline import Pipeline
from fadeforge.hw.primitives import RAM_CYCLES
from fadeforge.hw.random import GAUSSIAN_CYCLES, THREEFRY_CYCLES, gaussian, threefry
from fadeforge.hw.registers import Table
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats

NOISE_CYCLES = RAM_CYCLES + 3 + THREEFRY_CYCLES + GAUSSIAN_CYCLES
PERMIT_CYCLES = 4  # from a sample that is taken to the permit that knows of it


def unseen_samples(size: CoreSize) -> int:
    """How many samples may be taken before a permit is withdrawn."""
    return -(-PERMIT_CYCLES // size.fold)


def noise_lead(size: CoreSize) -> int:
    """How many samples a generator may run ahead: enough that the stream never waits for it."""
    return unseen_samples(size) + -(-(NOISE_CYCLES + 2 * PERMIT_CYCLES) // size.fold) + 2


class NoiseSource(wiring.Component):
    """While `run` is high, makes noise up to `noise_lead` samples ahead of the feeder.

    taken       strobe: the feeder has used up a sample
    available   more than `unseen_samples` samples are made and not yet taken
    noise       a beat's complex Gaussian words, and which of this unit's outputs they are for
    """

    def __init__(self, spec: CoreSpec, unit: int) -> None:
        self._spec, self._unit = spec, unit
        output = bits_for(len(spec.size.noise_units[unit]))
        noise = data.StructLayout({"word": word_bits(spec.size), "output": output, "valid": 1})
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "run": In(1),
                "taken": In(1),
                "available": Out(1),
                "noise": Out(noise),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size = self._spec.size
        last, lead = len(size.noise_units[self._unit]) - 1, noise_lead(size)
        output, busy = Signal(range(last + 1)), Signal()
        begins, ends = Signal(), output == last
        begun = up_down(m, lead, begins, self.taken)
        m.d.comb += begins.eq(self.run & (begun != lead) & (~busy | ends))
        m.d.sync += [
            busy.eq(begins | busy & ~ends),
            output.eq(Mux(busy & ~ends, output + 1, 0)),
        ]

        p = Pipeline(m, valid=busy, output=output, ends=busy & ends)
        keys = self._spec.table(m, Table.NOISE_KEYS, self.writes, output, self._unit)
        p.wait(RAM_CYCLES, key=keys.key)
        p.step(key=p.key)
        time = Signal(formats.TIME_BITS - size.parallel_bits)
        with m.If(p.ends):
            m.d.sync += time.eq(time + 1)
        times = [Cat(Const(n, size.parallel_bits), time) for n in range(size.samples_per_clock)]
        p.step(
            lows=tuple(p.key[:32] + sample[:32] for sample in times),
            high=(p.key[32:] + times[0][32:])[:32],
        )
        p.step(counters=tuple(Cat(low[:32], (p.high + low[32])[:32]) for low in p.lows))
        word = Cat(self._draw(m, counter) for counter in p.counters)
        p.wait(THREEFRY_CYCLES + GAUSSIAN_CYCLES)
        assert p.cycle == NOISE_CYCLES
        m.d.comb += self.noise.eq(Cat(word, p.output, p.valid))

        made = up_down(m, lead, p.ends, self.taken)
        m.d.sync += self.available.eq(made > unseen_samples(size))
        return m

    def _draw(self, m: Module, counter: Value) -> Value:
        first, second = threefry(m, counter)
        bits = Cat(second.rotate_left(16), first), Cat(first.rotate_left(16), second)
        return Cat(gaussian(m, self._spec.primitives, part) for part in bits)
