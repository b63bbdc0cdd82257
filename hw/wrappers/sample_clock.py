"""The exported module for converters: a strobe on a clock of their own, and no back-pressure.

A *run* lasts from `primed` to the next STOP or reset. The two sides agree on it by a four-phase
handshake, `offered` and `joined`, and each empties its queue between runs. So no sample of one run
reaches the next, however slow either clock is.
"""

from amaranth import Cat, DomainRenamer, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import event_counter
from fadeforge.hw.core import SizedCore
from fadeforge.hw.pipeline import zero_unless
from fadeforge.hw.wrappers.addresses import ModuleRegister, SampleInterface
from fadeforge.hw.wrappers.control import AXI_LITE, ControlPort
from fadeforge.hw.wrappers.crossings import (
    CONTROL,
    CORE,
    SAMPLE,
    CrossingQueue,
    add_domain,
    mirrored,
    synchronized,
)

QUEUE_CYCLES = 8  # of the core's clock, for a sample to leave one queue and enter the other
QUEUE_STROBES = 8  # the same on the sample clock, with a strobe in every cycle, and some to spare
BEHIND_POINTERS = 4  # synchronizer stages, so that a queue's last word is seen before a run's end


def input_name(port: int) -> str:
    return f"in{port:02}"


def output_name(port: int) -> str:
    return f"out{port:02}"


def strobe_latency(core: SizedCore) -> int:
    """Strobes from an input to its output: enough at the fastest rate, so the same at any."""
    return -(-(core.pipeline_cycles + QUEUE_CYCLES) // core.size.fold) + QUEUE_STROBES


class SampleClockCore(wiring.Component):
    """The core on `core_clk`, of `clock` Hz, `s_axi` on `s_axi_aclk`, and these on `sample_clk`:

    primed          strobes are taken. The first is time 0
    strobe          take every input, and in the next cycle change every output
    outNN           the answer to the strobe `strobe_latency` earlier. Zeros if there is none
    out_valid       the last cycle's strobe was taken
    overrun         in this run, a strobe was not taken, because the core's answer was late

    `core_resetn` and `sample_resetn` each take the channel back to time 0.
    """

    def __init__(self, core: SizedCore, clock: float) -> None:
        self.core, self._clock = core, clock
        width = len(core.inputs[0].payload)
        clocking = "core_clk core_resetn s_axi_aclk s_axi_aresetn sample_clk sample_resetn"
        super().__init__(
            {
                **dict.fromkeys(clocking.split(), In(1)),
                "s_axi": In(AXI_LITE),
                "strobe": In(1),
                **{input_name(port): In(width) for port in range(core.size.inputs)},
                **{output_name(port): Out(width) for port in range(core.size.outputs)},
                **dict.fromkeys(("out_valid", "primed", "overrun"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        latency = strobe_latency(core)
        inputs = Cat(getattr(self, input_name(port)) for port in range(core.size.inputs))
        outputs = Cat(getattr(self, output_name(port)) for port in range(core.size.outputs))
        m.submodules.inward = inward = CrossingQueue(len(inputs), latency, SAMPLE, CORE)
        m.submodules.outward = outward = CrossingQueue(len(outputs), latency, CORE, SAMPLE)
        offered, joined, quits, passing, reset = (
            Signal(name=name, init=name == "reset", reset_less=True)
            for name in ("offered", "joined", "quits", "passing", "reset")
        )
        add_domain(m, CORE, self.core_clk, reset)
        add_domain(m, CONTROL, self.s_axi_aclk, ~self.s_axi_aresetn)
        add_domain(m, SAMPLE, self.sample_clk, ~self.primed)

        # The core's side of the handshake.
        has_joined = synchronized(m, joined, SAMPLE, CORE, BEHIND_POINTERS)
        has_quit = synchronized(m, quits, SAMPLE, CORE)
        begins = ~offered & ~has_joined & ~has_quit & inward.empty & core.primed & ~reset
        m.d.sync += [
            passing.eq(begins | passing & core.primed & ~has_quit),
            offered.eq(begins | passing | offered & ~has_joined),
            reset.eq(~self.core_resetn | passing & has_quit & core.primed),
        ]
        # The samples' side. A reset outside a run has nothing to undo, and so spoils no load.
        is_offered = synchronized(m, offered, CORE, SAMPLE, BEHIND_POINTERS)
        primed = Signal(reset_less=True, name="running")
        m.d[SAMPLE] += [
            joined.eq(is_offered | joined & ~outward.empty),
            quits.eq(is_offered & (quits | primed & ~self.sample_resetn)),
            primed.eq(is_offered & ~quits & self.sample_resetn),
        ]
        m.d.comb += self.primed.eq(primed)

        self._feed_core(m, inward, outward, passing)
        overruns = self._take_strobes(m, inward, outward, inputs, outputs)
        reported = {
            ModuleRegister.INTERFACE: SampleInterface.STROBE.value,
            ModuleRegister.CLOCK: round(self._clock),
            ModuleRegister.STROBE_LATENCY: latency,
            ModuleRegister.OVERRUNS: mirrored(m, overruns, "overruns", SAMPLE, CORE),
        }
        m.submodules.control = control = ControlPort(core, CONTROL, reported)
        wiring.connect(m, wiring.flipped(self.s_axi), control.axi)
        wiring.connect(m, control.bus, core.bus)
        return m

    def _feed_core(
        self, m: Module, inward: CrossingQueue, outward: CrossingQueue, passing: Value
    ) -> None:
        core = self.core
        has_room = Cat(port.ready for port in core.inputs).all()
        arrived = Cat(port.valid for port in core.outputs).all()
        m.d.comb += [
            inward.head.ready.eq(has_room | ~passing),
            Cat(port.payload for port in core.inputs).eq(inward.head.payload),
            *(port.valid.eq(inward.head.valid & has_room & passing) for port in core.inputs),
            *(port.ready.eq(arrived) for port in core.outputs),
        ]
        write, words = Signal(reset_less=True), Signal.like(outward.data, reset_less=True)
        m.d.sync += [write.eq(arrived & passing), words.eq(Cat(p.payload for p in core.outputs))]
        m.d.comb += [outward.write.eq(write), outward.data.eq(words)]

    def _take_strobes(
        self, m: Module, inward: CrossingQueue, outward: CrossingQueue, inputs: Cat, outputs: Cat
    ) -> Value:
        """One sample leaves for each that enters, so an overrun does not change the latency."""
        missing = Signal(range(strobe_latency(self.core) + 1), init=strobe_latency(self.core))
        full, dropped = Signal(), Signal()
        takes = self.strobe & self.primed & (outward.head.valid | ~full)
        m.d.comb += [
            inward.write.eq(takes),
            inward.data.eq(inputs),
            outward.head.ready.eq(self.strobe & full | ~self.primed),
        ]
        m.d[SAMPLE] += [self.out_valid.eq(takes), dropped.eq(self.strobe & ~takes)]
        m.d[SAMPLE] += self.overrun.eq(self.overrun | dropped)
        with m.If(self.strobe):
            m.d[SAMPLE] += outputs.eq(zero_unless(full & outward.head.valid, outward.head.payload))
            with m.If(~full):
                m.d[SAMPLE] += [missing.eq(missing - 1), full.eq(missing == 1)]
        counting = Module()
        count = event_counter(counting, dropped)
        m.submodules.overruns = DomainRenamer(SAMPLE)(counting)
        return count
