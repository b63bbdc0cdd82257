"""The core: a channel between sample streams, for a board or for the user's own design."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from amaranth.hdl import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import event_counter
from fadeforge.hw.bus import BUS, BusPort
from fadeforge.hw.capacity import (
    demand,
    flush_cycles,
    priming_cycles,
    size_at_clock,
    through_cycles,
)
from fadeforge.hw.cue_queue import CueQueue
from fadeforge.hw.datapath.datapath import Datapath
from fadeforge.hw.datapath.feeder import sample_stream
from fadeforge.hw.engine.engine import Engine
from fadeforge.hw.impairment_map import sides
from fadeforge.hw.impairments.side import ImpairedSide
from fadeforge.hw.loader import Loader
from fadeforge.hw.pipeline import register
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.resampler import ResamplerBank
from fadeforge.hw.sdram.controller import SdramController
from fadeforge.hw.sdram.lines import SdramLines
from fadeforge.hw.sdram.pins import SDRAM_PORT
from fadeforge.hw.size import CoreSize
from fadeforge.hw.table_ram import CoreSpec
from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.program import Port, Program, formats
from fadeforge.model.program.tables import Tables
from fadeforge.model.scenario import Scenario


@dataclass(frozen=True)
class Parts:
    """The multipliers, RAMs and kind of core that suit a family of FPGAs. None changes a bit."""

    primitives: Primitives = Primitives()
    core: "type[SizedCore] | None" = None  # another design behind the same ports and bus

    def build(self, size: CoreSize, program: Program | None = None) -> "SizedCore":
        return (self.core or SizedCore)(size, program, self)


PORTABLE = Parts()


class SizedCore(wiring.Component):
    """A core of a given size. It holds `program` at power-up, or else a channel with no taps.

    inputs, outputs   a stream for each antenna. One sample leaves all for each that enters all
    bus               reads and writes the registers and tables
    primed            the fading filters have filled, so samples may enter
    sdram, testing    only with SDRAM lines: the part's pins; the next run is the self-test
    """

    _MustUse__silence = True  # a core is also made just to ask for its figures

    def __init__(
        self, size: CoreSize, program: Program | None = None, parts: Parts = PORTABLE
    ) -> None:
        self.size, self.parts = size, parts
        self.program = program or _silence()
        self._loader = Loader(size, self.program)
        sdram = {"sdram": Out(SDRAM_PORT), "testing": In(1)} if size.sdram_lines else {}
        super().__init__(
            {
                "inputs": In(sample_stream(size)).array(size.inputs),
                "outputs": Out(sample_stream(size)).array(size.outputs),
                "bus": In(BUS),
                "primed": Out(1),
                **sdram,
            }
        )

    @property
    def pipeline_cycles(self) -> int:
        """The most clock cycles from a sample's last input to its last output, with no stall."""
        return through_cycles(self.size)

    @property
    def priming_cycles(self) -> int:
        """The most clock cycles from a reset until `primed`."""
        return priming_cycles(self.size, self.program)

    @property
    def fewest_pipeline_cycles(self) -> int:
        """For a sample that arrives just as its beat begins."""
        return self.pipeline_cycles - (self.size.fold - 1)

    def cycles_a_sample(self, program: Program) -> float:
        """The clock cycles that any Program which fits may take for each sample, at worst."""
        return demand(self.size, program).cycles

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, parts = self.size, self.parts
        spec = CoreSpec(size, parts.primitives, self._loader.images)
        m.submodules.port = port = BusPort(size, parts.primitives, self._loader.registers)
        flushing, run = self._supervise(m, port)
        flushed = DomainRenamer("flushed")
        m.submodules.datapath = datapath = flushed(Datapath(spec))
        m.submodules.engine = engine = flushed(Engine(spec))
        m.submodules.cues = cues = flushed(CueQueue(size, parts.primitives))

        # Stages on the ports' words, from the datapath outwards.
        ends = {"tx": datapath.inputs, "rx": datapath.outputs}
        impaired = [ImpairedSide(spec, side) for side in sides(size)]
        clocks = [ResamplerBank(spec, side, rows) for side, rows in size.resamplers]
        for bank in clocks:
            m.submodules[f"{bank.side}_resamplers"] = flushed(bank)
            _put_outside(m, ends, bank.side, bank)
        for stage in impaired:
            m.submodules[f"{stage.side.name}_impairments"] = flushed(stage)
            _put_outside(m, ends, stage.side.name, stage)

        for outer, inner in zip(self.inputs, ends["tx"], strict=True):
            m.d.comb += [inner.payload.eq(outer.payload), inner.valid.eq(outer.valid)]
            m.d.comb += outer.ready.eq(inner.ready & ~flushing)
        for outer, inner in zip(self.outputs, ends["rx"], strict=True):
            m.d.comb += [outer.payload.eq(inner.payload), inner.ready.eq(outer.ready)]
            m.d.comb += outer.valid.eq(inner.valid & ~flushing)
        wiring.connect(m, wiring.flipped(self.bus), port.bus)

        lines = [self._add_sdram(m, spec, datapath, flushing)] if size.sdram_lines else []
        wiping = reduce(
            or_, (part.wiping for part in (datapath, engine, *clocks, *lines)), flushing
        )
        wiping = register(m, wiping, "wiping")
        running = register(m, run & ~wiping & ~flushing, "running")
        slipped = [Cat(bank.slipped for bank in clocks).any()] if clocks else []
        writes = Signal.like(port.writes, reset_less=True)
        m.d.sync += writes.eq(Mux(cues.writes.valid, cues.writes, port.writes))
        m.d.comb += [
            *(part.writes.eq(writes) for part in (datapath, engine, *lines)),
            *(part.run.eq(running) for part in (datapath, engine, *lines)),
            *(part.round_samples.eq(port.round_samples) for part in (datapath, engine)),
            engine.frame_samples.eq(port.frame_samples),
            engine.last_process.eq(port.last_process),
            engine.opened.eq(datapath.opened),
            engine.cues_done.eq(cues.done),
            engine.cued.eq(cues.applied),
            datapath.segments.eq(engine.segments),
            datapath.round_ready.eq(engine.round_ready),
            datapath.round_fresh.eq(engine.round_fresh),
            cues.cued.eq(port.cued),
            cues.frame_begins.eq(engine.frame_begins),
            self.primed.eq(datapath.primed & ~flushing),
            port.busy.eq(flushing | wiping | cues.applying),
            port.status.eq(Cat(self.primed, ~run, cues.overflow, *slipped)),
            port.frame.eq(cues.frame),
            port.cue_space.eq(cues.space),
            port.late_cues.eq(cues.late),
            port.last_cue.eq(cues.last),
            port.clipped_rotators.eq(datapath.clipped_rotators),
            port.clipped_gains.eq(engine.clipped),
            Cat(port.clipped[: size.outputs]).eq(Cat(datapath.clipped)),
        ]
        stages: list[ImpairedSide | ResamplerBank] = [*impaired, *clocks]
        for each in stages:
            m.d.comb += [each.writes.eq(writes), each.primed.eq(datapath.primed)]
        if stages:
            m.submodules.saturations = flushed(counting := Module())
            saturated = register(counting, sum(each.saturated for each in stages), "saturated")
            m.d.comb += port.clipped[size.outputs].eq(event_counter(counting, saturated))
        return m

    def _add_sdram(self, m: Module, spec: CoreSpec, datapath: Any, flushing: Signal) -> Any:
        """Only the first reset reaches the controller: no later one may cut a burst short."""
        asleep = Signal(init=1, reset_less=True)
        m.d.sync += asleep.eq(asleep & flushing)
        m.domains.powered = domain = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(asleep)]
        controller = SdramController(len(self.size.sdram_lines))
        m.submodules.sdram_controller = DomainRenamer("powered")(controller)
        m.submodules.sdram_lines = DomainRenamer("flushed")(lines := SdramLines(spec))
        wiring.connect(m, controller.sdram, wiring.flipped(self.sdram))
        wiring.connect(m, lines.bursts, controller.bursts)
        for name in ("sent", "arrived", "sample", "idle"):
            m.d.comb += getattr(lines, name).eq(getattr(controller, name))
        m.d.comb += [
            Cat(controller.leaving).eq(Cat(lines.leaving)),
            lines.testing.eq(self.testing),
            lines.samples.eq(datapath.samples),
            lines.taken.eq(datapath.taken),
            Cat(datapath.lines).eq(Cat(lines.words)),
            datapath.permit.eq(lines.permit),
        ]
        return lines

    def _supervise(self, m: Module, port: BusPort) -> tuple[Signal, Signal]:
        """A reset or STOP holds the domain `flushed` in reset until its pipelines have emptied."""
        cycles = flush_cycles(self.size)
        flushing, run, left = Signal(init=1), Signal(init=1), Signal(range(cycles + 1), init=cycles)
        with m.If(flushing):
            m.d.sync += [left.eq(left - 1), flushing.eq(left != 0)]
        with m.If(port.start):
            m.d.sync += run.eq(1)
        with m.If(port.stop):
            m.d.sync += [flushing.eq(1), run.eq(0), left.eq(cycles)]
        m.domains.flushed = domain = ClockDomain(local=True)
        # Its own register, since this net crosses the chip and `flushing` gates the streams.
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(register(m, flushing, "flush"))]
        return flushing, run


class Core(SizedCore):
    """The channel of a scenario or a Program, sized to run in real time on a clock of `clock` Hz.

    It starts by itself, preloaded. `tx[node]` and `rx[node]` are streams, with I in bits 15:0 and Q
    in 31:16, or a list of streams for a node with several antennas. One sample leaves every output
    for each that enters every input.

    With `samples_per_clock` of 2, 4 or 8, each word holds so many samples, the earliest in the low
    bits, and the clock may be that many times slower than the sample rate.
    """

    def __init__(
        self, scenario: Scenario | Program, clock: float, *, samples_per_clock: int = 1
    ) -> None:
        program = scenario if isinstance(scenario, Program) else compile_scenario(scenario)
        super().__init__(
            size_at_clock(program, clock, samples_per_clock=samples_per_clock), program
        )
        self.tx = _by_node(program.inputs, self.inputs)
        self.rx = _by_node(program.outputs, self.outputs)


def _put_outside(m: Module, ends: dict[str, Any], side: str, stage: Any) -> None:
    """Join a stage with `inputs` and `outputs` to one side's `ends`, and take their place."""
    if side == "tx":
        joins, ends[side] = zip(stage.outputs, ends[side], strict=True), stage.inputs
    else:
        joins, ends[side] = zip(ends[side], stage.inputs, strict=True), stage.outputs
    for source, sink in joins:
        wiring.connect(m, source, sink)


def _silence() -> Program:
    spectra = np.zeros((0, formats.FILTER_LENGTH), dtype=np.int64)
    return Program(sample_rate=1e9, inputs=(), outputs=(), tables=Tables(), spectra=spectra)


def _by_node(ports: tuple[Port, ...], streams: list[Any]) -> Mapping[str, Any]:
    nodes: dict[str, list[Any]] = {}
    for port, stream in zip(ports, streams, strict=False):
        nodes.setdefault(port.node, []).append(stream)
    return {node: own if len(own) > 1 else own[0] for node, own in nodes.items()}
