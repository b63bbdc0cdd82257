"""All that runs at the sample rate: the feeder, the noise and the chains of lanes."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import event_counter
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.feeder import SAMPLE_COUNT_BITS, Feeder, read_cycles, sample_stream
from fadeforge.hw.datapath.head import Head
from fadeforge.hw.datapath.lane import Lane, lane_cycles
from fadeforge.hw.datapath.loops import close_loops
from fadeforge.hw.datapath.noise import NoiseSource
from fadeforge.hw.datapath.outlet import Outlet, outlet_cycles
from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.size import CoreSize
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec


def _first_stop(size: CoreSize, chain: int) -> int:
    return size.chain_lanes[chain].start // relay.LANES_A_STOP


def _arrival_cycles(size: CoreSize, chain: int) -> int:
    """From `taken` to the sum of a beat's last slot at the chain's end."""
    skew = _first_stop(size, chain) + len(size.chain_lanes[chain]) - 1
    return read_cycles(size) + skew + lane_cycles(size) + size.fold - 1


def _delivery_cycles(size: CoreSize) -> int:
    """From `taken` to the last output's `valid`."""
    return max(
        _arrival_cycles(size, number) + outlet_cycles(size, chain.outputs)
        for number, chain in enumerate(size.chains)
    )


def pipeline_cycles(size: CoreSize) -> int:
    """The most cycles from the last input's handshake to the last output's `valid`, unstalled.

    A sample waits up to fold - 1 of them for its beat to begin.
    """
    intake = 1 if size.fold == 1 else size.fold + 1
    return intake + _delivery_cycles(size)


def read_out_cycles(size: CoreSize) -> int:
    """From `taken` until no table or segment will be read for that sample again."""
    return max(_arrival_cycles(size, number) for number in range(len(size.chains)))


class Datapath(wiring.Component):
    """output[n] = noise[n] + the sum over its taps of gain[n] * source[n - delay].

    `segments` are the gains, from the engine. `clipped` counts each output's saturated samples, and
    `clipped_rotators` the rotators'. The other ports are the `Feeder`'s, and with SDRAM lines,
    those of `SdramLines`.
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        size = spec.size
        sdram = {
            "lines": In(relay.word_bits(size)).array(len(size.sdram_lines)),
            "permit": In(1),
            "samples": Out(relay.samples_shape(size)),
            "taken": Out(1),
        }
        super().__init__(
            {
                "inputs": In(sample_stream(size)).array(size.inputs),
                "outputs": Out(sample_stream(size)).array(size.outputs),
                "writes": In(TABLE_WRITE),
                "segments": In(relay.segment_shape(size)),
                "run": In(1),
                "round_samples": In(SAMPLE_COUNT_BITS),
                "round_ready": In(1),
                "round_fresh": In(1),
                "opened": Out(1),
                "primed": Out(1),
                "wiping": Out(1),
                "clipped": Out(32).array(size.outputs),
                "clipped_rotators": Out(32),
                **(sdram if size.sdram_lines else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size = self._spec.size
        m.submodules.feeder = feeder = Feeder(self._spec)
        for outer, inner in zip(self.inputs, feeder.inputs, strict=True):
            wiring.connect(m, wiring.flipped(outer), inner)
        for name in ("round_samples", "round_ready", "round_fresh"):
            m.d.comb += getattr(feeder, name).eq(register(m, getattr(self, name), name))
        m.d.comb += [feeder.writes.eq(register(m, self.writes, "writes"))]
        m.d.comb += [self.primed.eq(feeder.primed), self.wiping.eq(feeder.wiping)]
        m.d.sync += self.opened.eq(feeder.opened)
        if size.rotators:
            count = event_counter(m, register(m, sum(feeder.clipped), "clipped"))
            m.d.comb += self.clipped_rotators.eq(count)

        stops = relay.stops(size) + 1
        samples = relay.relayed(m, feeder.samples, stops, "samples")
        segments = relay.relayed(m, self.segments, stops, "segments")
        beats = relay.relayed(m, feeder.beat, stops, "beat")
        writes = relay.relayed(m, register(m, self.writes, "writes"), len(size.chains), "writes")
        taken = register(m, feeder.taken, "taken")

        permits, heads = [], []
        for number in range(len(size.chains)):
            m.submodules[f"head{number}"] = head = Head(self._spec, number)
            m.d.comb += head.writes.eq(writes[number])
            m.d.comb += head.beat.eq(beats[_first_stop(size, number)])
            outlet = self._chain(m, number, head, samples, segments)
            m.d.comb += outlet.taken.eq(taken)
            permits.append(outlet.room)
            heads.append(head)
        for unit in range(len(size.noise_units)):
            permits.append(self._noise(m, unit, heads, taken))
        if size.sdram_lines:
            m.d.comb += [Cat(feeder.lines).eq(Cat(self.lines)), self.taken.eq(feeder.taken)]
            m.d.comb += self.samples.eq(samples[1])
            permits.append(self.permit)
        m.d.sync += feeder.permit.eq(Cat(permits).all())
        return m

    def _chain(
        self, m: Module, number: int, head: Head, samples: list[Any], segments: list[Any]
    ) -> Outlet:
        size, primitives = self._spec.size, self._spec.primitives
        chain = size.chains[number]
        beat, partial, loops = head.beat, head.total, [(head.loop_out, head.loop_in)]
        for place, index in enumerate(size.chain_lanes[number]):
            sources = size.stored(chain, chain.lanes[place])
            lane = Lane(size, primitives, index, sources, chain.window_bits, place + 1)
            m.submodules[f"lane{index}"] = lane
            for later in (0, 1):
                stop = index // relay.LANES_A_STOP + later
                m.d.comb += lane.samples[later].eq(samples[stop])
                m.d.comb += lane.segments[later].eq(segments[stop])
            m.d.comb += [lane.beat.eq(beat), lane.partial.eq(partial)]
            beat, partial = register(m, beat, "beat"), lane.total
            loops.append((lane.loop_out, lane.loop_in))
        close_loops(m, primitives, size, loops)

        # A reader may take every output at once, so an early chain waits for the latest.
        outlet = Outlet(size, primitives, chain.outputs, partial.shape(), _delivery_cycles(size))
        m.submodules[f"outlet{number}"] = outlet
        marks = delayed(m, Cat(head.last, head.idle), len(chain.lanes), "marks")
        m.d.comb += [outlet.total.eq(partial), Cat(outlet.last, outlet.idle).eq(marks)]
        for place, output in enumerate(size.chain_outputs[number]):
            wiring.connect(m, outlet.outputs[place], wiring.flipped(self.outputs[output]))
            m.d.comb += self.clipped[output].eq(outlet.clipped[place])
        return outlet

    def _noise(self, m: Module, unit: int, heads: list[Head], taken: Signal) -> Value:
        size = self._spec.size
        own = size.noise_units[unit]
        m.submodules[f"noise{unit}"] = source = NoiseSource(self._spec, unit)
        served = [n for n, outputs in enumerate(size.chain_outputs) if outputs.start in own]
        m.d.comb += [
            source.writes.eq(heads[served[0]].writes),
            source.run.eq(register(m, self.run, "run")),
            source.taken.eq(taken),
        ]
        # The lanes' own latency covers this relay, as long as it is the shorter.
        stages = min(len(served), relay.LANES_A_STOP + 1)
        copies = relay.relayed(m, source.noise, stages + 1, "noise")
        for place, number in enumerate(served):
            notice, noise = copies[place * stages // len(served) :][:2]
            mine = notice.output.matches(*(n - own.start for n in size.chain_outputs[number]))
            m.d.comb += heads[number].noise.eq(noise.word)
            m.d.sync += heads[number].noise_valid.eq(notice.valid & mine)
        return source.available
