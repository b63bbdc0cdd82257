"""cocotb benches of the core's components, each against its part of the golden model.

`Components` holds one of each, so that they compile once.
"""

import cocotb
import numpy as np
from amaranth.hdl import Cat, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge
from support.programs import random_program

from fadeforge.hw import arithmetic, phasor, random
from fadeforge.hw.cue_queue import CueQueue
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.lane import Lane, lane_cycles
from fadeforge.hw.datapath.noise import NoiseSource
from fadeforge.hw.datapath.outlet import Outlet
from fadeforge.hw.engine.doppler import DopplerFilter, point_shape
from fadeforge.hw.engine.mixer import knot_shape
from fadeforge.hw.engine.processes import MODE
from fadeforge.hw.engine.segments import Segments
from fadeforge.hw.loader import Loader
from fadeforge.hw.pipeline import register
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.registers import Register, Table
from fadeforge.hw.sizing import size_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model import golden
from fadeforge.model.program import curves, formats, randomness

PROGRAM = random_program(4, inputs=1, outputs=1, taps=1, rotators=0, spacings=(3,), spectra=1)
PROGRAM.tables.process_spectrum[:] = 0
SIZE = size_for(PROGRAM, 1)
RNG = np.random.default_rng(0)


class Components(wiring.Component):
    def __init__(self):
        primitives = Primitives()
        spec = CoreSpec(SIZE, primitives, Loader(SIZE, PROGRAM).images)
        lane = Lane(SIZE, primitives, 0, range(1), 0, 1)
        self.parts = {
            "doppler": DopplerFilter(spec),
            "noise": NoiseSource(spec, 0),
            "segments": Segments(SIZE, primitives),
            "lane": lane,
            "outlet": Outlet(SIZE, primitives, 1, lane.total.shape(), 0),
            "cues": CueQueue(SIZE, primitives),
        }
        self.ports = {
            "_".join(map(str, (name, *path))): (member.flow, Value.cast(value))
            for name, part in self.parts.items()
            for path, member, value in part.signature.flatten(part)
            if len(Value.cast(value))
            and not (name == "lane" and path[0] in ("samples", "segments"))
        }
        super().__init__(
            {
                "bits": In(64),
                "samples": In(relay.samples_shape(SIZE).size),
                **dict.fromkeys(("words", "product"), Out(64)),
                "gaussian": Out(16),
                "phasor": Out(32),
                **{name: flow(len(value)) for name, (flow, value) in self.ports.items()},
            }
        )

    def elaborate(self, platform):
        m, primitives = Module(), Primitives()
        m.submodules += self.parts.values()
        for name, (flow, value) in self.ports.items():
            outer = getattr(self, name)
            m.d.comb += value.eq(outer) if flow == In else outer.eq(value)
        lane, segment = self.parts["lane"], self.parts["segments"].segment
        factors = (arithmetic.split(self.bits[at : at + 32]) for at in (0, 32))
        m.d.comb += [
            Cat(lane.samples).eq(Cat(self.samples, register(m, self.samples))),
            Cat(lane.segments).eq(Cat(segment, register(m, segment))),
            self.words.eq(Cat(random.threefry(m, self.bits))),
            self.gaussian.eq(random.gaussian(m, primitives, self.bits)),
            self.phasor.eq(Cat(phasor.phasor(m, primitives, self.bits[:32]))),
            self.product.eq(Cat(arithmetic.complex_product(m, primitives, *factors))),
        ]
        return m


async def start(top):
    Clock(top.clk, 10, "ns").start()
    for value in (1, 0):
        top.rst.value = value
        for _ in range(64):
            await FallingEdge(top.clk)


async def cycles(top, inputs, output, latency):
    """Drive {port: a value for each cycle}. Returns `output` as it is `latency` cycles later."""
    count, seen = len(next(iter(inputs.values()))), []
    for cycle in range(count + latency):
        seen.append(int(output.value))
        for port, values in inputs.items():
            getattr(top, port).value = int(values[cycle]) if cycle < count else 0
        await FallingEdge(top.clk)
    return seen[latency:]


def signed(words, bits, parts=2):
    half = 1 << bits - 1
    return np.array(
        [[((w >> bits * n) + half) % (2 * half) - half for n in range(parts)] for w in words]
    )


def pack(shape, **fields):
    return shape.const(fields).as_value().value


def uniform(count):
    return RNG.integers(0, 1 << 64, count, dtype=np.uint64)


@cocotb.test()
async def threefry(top):
    await start(top)
    counters = uniform(200)
    words = await cycles(top, {"bits": counters}, top.words, random.THREEFRY_CYCLES)
    expected = np.stack(randomness.threefry(counters), axis=1).astype(np.int32)
    assert np.array_equal(signed(words, 32), expected)


@cocotb.test()
async def gaussian_to_the_end_of_its_tail(top):
    await start(top)
    tails = uniform(2560) >> np.repeat(np.arange(1, 65, dtype=np.uint64), 40)
    bits = tails | uniform(2560) << np.uint64(63)
    values = await cycles(top, {"bits": bits}, top.gaussian, random.GAUSSIAN_CYCLES)
    assert np.array_equal(signed(values, 16, 1)[:, 0], randomness.gaussian(bits))


@cocotb.test()
async def phasor_at_every_step(top):
    await start(top)
    phases = ((np.arange(8192) << 19) + RNG.integers(-(1 << 18), 1 << 18, 8192)) % (1 << 32)
    values = await cycles(top, {"bits": phases}, top.phasor, phasor.PHASOR_CYCLES)
    assert np.array_equal(signed(values, 16), curves.phasor(phases, 32))


@cocotb.test()
async def product_at_full_scale(top):
    await start(top)
    gains = RNG.choice([-32767, -1, 0, 12345, 32767], (600, 2))
    samples = RNG.choice([-32768, -1, 1, 32767], (600, 2))
    bits = np.hstack([gains, samples]).astype("<i2").view("<u8")[:, 0]
    values = await cycles(top, {"bits": bits}, top.product, arithmetic.PRODUCT_CYCLES)
    assert np.array_equal(signed(values, 32), golden.multiply(gains, samples, 0))


@cocotb.test()
async def doppler_filter(top):
    await start(top)
    shape, points = point_shape(SIZE), []
    for number in range(6):
        top.doppler_restart.value = number == 0
        asked = {"doppler_request": [1 << len(top.doppler_request) - 1, *[0] * 200]}
        results = map(shape.from_bits, await cycles(top, asked, top.doppler_result, 0))
        points += [result.point for result in results if result.valid]
    keys = PROGRAM.keys(PROGRAM.tables.process_stream)
    expected = golden.filter_points(keys, PROGRAM.spectra, np.zeros(1, dtype=np.int64), 6)
    assert np.array_equal(signed(points, 16), expected[0])


@cocotb.test()
async def noise_waits_for_its_reader(top):
    await start(top)
    taken = [0] * 200 + [1, 0, 0] * 100 + [0] * 100
    words = await cycles(top, {"noise_run": [1] * 600, "noise_taken": taken}, top.noise_noise, 0)
    made = np.cumsum([word >> 32 for word in words])
    assert made[150] == made[199] > 0 and made[-1] == made[199] + 100
    key = PROGRAM.keys(PROGRAM.tables.noise_stream)
    expected = randomness.white_noise(key, np.arange(made[-1]))
    assert np.array_equal(signed([word for word in words if word >> 32], 16), expected)


@cocotb.test()
async def segments_and_lane(top):
    """Knots of every size, some too large, become segments that a lane runs as one tap."""
    await start(top)
    spacing, delay, beat = 3, 5, relay.beat_shape(SIZE)
    knots = (RNG.standard_normal((41, 2)) * 2 ** RNG.uniform(5, 28, (41, 1))).astype(np.int64)
    knots[:20] >>= np.minimum(14, np.arange(20))[:, None]
    samples = RNG.integers(-32768, 32768, (40 << spacing, 2))
    words = samples.astype("<i2").view("<u4")[:, 0].tolist()
    shape = relay.samples_shape(SIZE)
    line = [pack(shape, words=[word], time=n, valid=1) for n, word in enumerate(words)]
    await cycles(top, {"samples": line}, top.lane_total, 2)

    totals = []
    for number, gain in enumerate(knots.tolist()):
        page = number % 2
        top.segments_mode.value = pack(MODE, opens=10, closes=10, page=page)
        fields = {"gain": gain, "delay": delay, "spacing": spacing}
        knot = [pack(knot_shape(SIZE), valid=cycle == 0, **fields) for cycle in range(4)]
        await cycles(top, {"segments_knot": knot}, top.lane_total, 30)
        if number:
            first = number - 1 << spacing
            beats = [
                pack(beat, time=first + n, page=page, live=1, first=n == 0)
                for n in range(1 << spacing)
            ]
            totals += await cycles(top, {"lane_beat": beats}, top.lane_total, lane_cycles(SIZE))
    limited = np.clip(knots, -formats.KNOT_LIMIT, formats.KNOT_LIMIT - 1)
    (mantissa,), (exponent,) = golden.interpolate(limited[None], spacing)
    assert set(exponent.tolist()) == {0, 1, 2, 3}
    delayed = np.pad(samples, ((delay, 0), (0, 0)))[:-delay]
    expected = golden.multiply(mantissa, delayed, 2 + 4 * exponent)
    assert np.array_equal(signed(totals, len(top.lane_total) // 2), expected)


@cocotb.test()
async def outlet_rounds_halves_to_even_and_saturates(top):
    await start(top)
    bits = len(top.outlet_total) // 2
    wholes = RNG.choice([-40000, -32769, -32768, -2, -1, 0, 1, 32766, 32767, 1 << 22], (500, 2))
    sums = wholes * 64 + RNG.choice([0, 31, 32, 33, 63], (500, 2))
    totals = [i % (1 << bits) | q % (1 << bits) << bits for i, q in sums.tolist()]
    top.outlet_outputs_0_ready.value = 1
    inputs = {"outlet_total": totals, "outlet_last": [1] * 500}
    words = await cycles(top, inputs, top.outlet_outputs_0_payload, 6)
    nearest = np.rint(sums / 64)
    assert np.array_equal(signed(words, 16), np.clip(nearest, -32768, 32767))
    await cycles(top, {"outlet_last": [0] * 4}, top.outlet_room, 0)
    assert int(top.outlet_clipped_0.value) == (signed(words, 16) != nearest).any(axis=1).sum()


async def queue(top, *words):
    writes = [
        pack(TABLE_WRITE, table=table, row=at >> 2, word=at & 3, data=data, valid=1)
        for table, at, data in words
    ]
    await cycles(top, {"cues_cued": [w for write in writes for w in (write, 0, 0, 0)]}, top.clk, 4)


async def next_frame(top):
    """The data that the queue writes for it."""
    words = await cycles(top, {"cues_frame_begins": [1] + [0] * 80}, top.cues_writes, 0)
    return [write.data for write in map(TABLE_WRITE.from_bits, words) if write.valid]


@cocotb.test()
async def a_cue_waits_for_its_frame_and_its_end_and_a_late_one_is_counted(top):
    await start(top)
    begin, end = Register.CUE_BEGIN.address, (0, Register.CUE_END.address, 0)
    await queue(top, (0, begin, 1), (Table.MIX, 0, 11), (Table.MIX, 1, 12), end)
    await queue(top, (0, begin, 2), (Table.TAPS, 0, 21))
    assert [await next_frame(top) for _ in range(3)] == [[], [11, 12], []]
    assert (int(top.cues_late.value), int(top.cues_last.value)) == (0, 1)
    await queue(top, end)
    assert await next_frame(top) == [21]
    assert (int(top.cues_late.value), int(top.cues_last.value)) == (1, 3)
    assert int(top.cues_space.value) == SIZE.cue_words


@cocotb.test()
async def a_cue_that_overflows_the_queue_is_never_applied(top):
    await start(top)
    rows = [(Table.MIX, 0, 1)] * SIZE.cue_words
    await queue(top, (0, Register.CUE_BEGIN.address, 0), *rows, (0, Register.CUE_END.address, 0))
    assert top.cues_overflow.value == 1
    assert await next_frame(top) == []
