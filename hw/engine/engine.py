"""The order of the engine's work. A *round* is the samples between the Program's closest knots.

    clear the state, wait for START, fill the splines, find the knots at time 0, and for each round:
    apply the frame's cues, refill any spline that a cue moved, advance the processes, mix the taps

The lanes' RAMs hold two rounds, so the work on one begins when the round before it has begun.
With a `mix_lead`, the mixer follows the processes as they advance, and does not wait for the last.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import event_counter, up_down
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.datapath import read_out_cycles
from fadeforge.hw.datapath.feeder import SAMPLE_COUNT_BITS
from fadeforge.hw.engine.doppler import DopplerFilter
from fadeforge.hw.engine.mixer import Mixer
from fadeforge.hw.engine.processes import MODE, Processes
from fadeforge.hw.engine.segments import Segments
from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.registers import Table
from fadeforge.hw.size import bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats

PRIMING_PASSES = 5  # a spline's four points, and the one after them
KNOTS_A_POINT = (1 << formats.POSITION_BITS) // formats.MAX_KNOT_STEP  # at least
SEQUENCE_CYCLES = 24  # of each round, between the passes


class Engine(wiring.Component):
    """Computes every tap's gain as a straight line over each round, one round ahead of the samples.

    writes, run               the tables' words; START has been written
    wiping                    it is clearing its state after a reset
    frame_begins, cues_done   it asks for a frame's cues, and is answered. `cued` if there were any
    segments                  each tap's start and step, on their way to its lane
    round_ready               strobe: every lane has the next round's segments
    round_fresh               that round is the first, or follows a cue
    opened                    strobe: the feeder has taken that round's first sample
    clipped                   a count of the knots that saturated
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        size = spec.size
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "run": In(1),
                "round_samples": In(SAMPLE_COUNT_BITS),
                "frame_samples": In(SAMPLE_COUNT_BITS),
                "last_process": In(bits_for(size.processes)),
                "wiping": Out(1, init=1),
                "frame_begins": Out(1),
                "cues_done": In(1),
                "cued": In(1),
                "segments": Out(relay.segment_shape(size)),
                "round_ready": Out(1),
                "round_fresh": Out(1, init=1),
                "opened": In(1),
                "clipped": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, size = self._spec, self._spec.size
        m.submodules.doppler = doppler = DopplerFilter(spec)
        m.submodules.processes = processes = Processes(spec)
        m.submodules.mixer = mixer = Mixer(spec)
        m.submodules.segments = segments = Segments(size, spec.primitives)
        mode = Signal(MODE, init={"wipe": 1})
        last = Mux(mode.wipe, size.processes - 1, self.last_process)
        m.d.comb += [
            *(part.writes.eq(register(m, self.writes)) for part in (doppler, processes, mixer)),
            *(part.mode.eq(register(m, mode, "mode")) for part in (processes, segments)),
            processes.last.eq(register(m, last, "last")),
            doppler.request.eq(register(m, processes.request, "request")),
            processes.result.eq(register(m, doppler.result, "result")),
            processes.lookup.eq(mixer.lookup),
            mixer.value.eq(processes.value),
            segments.knot.eq(mixer.knot),
            self.segments.eq(segments.segment),
            self.clipped.eq(event_counter(m, segments.clipped)),
        ]
        self._sequence(m, mode, doppler, processes, mixer, segments)
        return m

    def _sequence(
        self,
        m: Module,
        mode: Signal,
        doppler: DopplerFilter,
        processes: Processes,
        mixer: Mixer,
        segments: Segments,
    ) -> None:
        size = self._spec.size
        time = Signal(formats.MAX_SPACING)  # of the round's first sample, within its frame
        following = register(m, (time + self.round_samples) & (self.frame_samples - 1), "following")
        standing, stale = Signal(init=1), Signal(init=1)
        passes, countdown = Signal(PRIMING_PASSES, init=1), Signal(range(read_out_cycles(size) + 1))
        new_round = Signal()
        m.d.sync += new_round.eq(processes.done & ~mode.prime & ~mode.wipe)
        idle, in_time = self._follow_filter(m, doppler, new_round, mode.prime)
        delivered = delayed(m, segments.done, relay.stops(size) + 1, "delivered")
        strobes = (processes.start, mixer.start, self.frame_begins, self.round_ready)
        m.d.sync += [strobe.eq(0) for strobe in strobes]
        m.d.sync += doppler.restart.eq(mode.prime & passes[0])
        with m.If(self.writes.valid & (self.writes.table == Table.POSITIONS)):
            m.d.sync += stale.eq(1)

        @contextmanager
        def state(name: str, until: Value | int, then: str | None = None) -> Iterator[None]:
            with m.State(name), m.If(until):
                if then:
                    m.next = then
                yield

        with m.FSM():
            with state("reset", 1, "wipe"):
                m.d.sync += processes.start.eq(1)
            with state("wipe", processes.done, "stopped"):
                m.d.sync += [mode.wipe.eq(0), self.wiping.eq(0)]
            with state("stopped", self.run, "settle"):
                pass
            with state("cues", self.cues_done, "settle"):
                m.d.sync += self.round_fresh.eq(self.round_fresh | self.cued)
            with state("settle", Mux(stale, idle, in_time)):
                m.d.sync += [
                    Cat(mode.prime, mode.advance).eq(Cat(stale, ~stale & ~standing)),
                    mode.opens.eq(_trailing_zeros(time)),
                    mode.closes.eq(Mux(standing, formats.MAX_SPACING, _trailing_zeros(following))),
                    processes.start.eq(1),
                ]
                with m.If(stale):
                    m.next = "prime"
                with m.Else():
                    m.next = "processes"
            with state("prime", processes.done, "primed"):
                pass
            with state("primed", idle, "settle"):
                m.d.sync += [passes.eq(passes.rotate_left(1)), stale.eq(~passes[-1])]
            with state("processes", processes.mixable, "taps"):
                m.d.sync += mixer.start.eq(1)
            with state("taps", delivered):
                m.d.sync += [standing.eq(0), mode.page.eq(~mode.page)]
                m.d.sync += [self.frame_begins.eq(standing), self.round_ready.eq(~standing)]
                with m.If(standing):
                    m.next = "cues"
                with m.Else():
                    m.next = "waiting"
            with state("waiting", self.opened, "reading"):
                m.d.sync += [time.eq(following), self.round_fresh.eq(0)]
                m.d.sync += countdown.eq(read_out_cycles(size))
            with m.State("reading"):
                m.d.sync += countdown.eq(countdown - 1)
                with m.If((countdown == 0) & (time == 0)):
                    m.d.sync += self.frame_begins.eq(1)
                    m.next = "cues"
                with m.Elif(countdown == 0):
                    m.next = "settle"

    def _follow_filter(
        self, m: Module, doppler: DopplerFilter, new_round: Value, priming: Value
    ) -> tuple[Value, Value]:
        """(whether no request is open, whether none is whose point the next round may need)."""
        processes = self._spec.size.processes
        asked, answered = (register(m, port.valid) for port in (doppler.request, doppler.result))
        open_requests = up_down(m, processes, asked, answered)
        requests, answers = Signal(bits_for(processes) + 2), Signal(bits_for(processes) + 2)
        m.d.sync += requests.eq(requests + (asked & ~priming))
        m.d.sync += answers.eq(answers + (answered & ~priming))
        oldest = requests
        for _ in range(KNOTS_A_POINT):  # the count of requests at the end of each earlier round
            oldest, newer = Signal.like(requests, name="history"), oldest
            with m.If(new_round):
                m.d.sync += oldest.eq(newer)
        behind = register(m, (answers - oldest)[len(answers) - 1], "behind")
        return register(m, open_requests == 0, "idle"), ~behind


def _trailing_zeros(time: Value) -> Value:
    """Within a frame, so 0 has as many as any spacing."""
    zeros = Value.cast(formats.MAX_SPACING)
    for bit in reversed(range(formats.MAX_SPACING)):
        zeros = Mux(time[bit], bit, zeros)
    return zeros
