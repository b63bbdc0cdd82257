"""A core with test logic around it, so that a bench acts once a sample and not once a cycle.

A bench inverts one bit to ask for something, and the rig inverts another when it is done:

    offered, accepted   every input has taken its word of `samples`, which is a beat's
    delivered           `results` holds a word of every output
    requested, served   the bus has taken `request`
    answered            `response` holds the data of a read

Each port stalls at random, in `stall` cycles of 256, and `hold` stops all the outputs.
A core with SDRAM lines also needs `sdram_cycle` and `sdram_chip`: an `SdramChip`'s pointers.
"""

import inspect
from importlib import metadata
from pathlib import Path
from typing import Any

from amaranth.back import verilog
from amaranth.hdl import Cat, ClockSignal, Instance, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge import hw
from fadeforge.hw.bus import REQUEST
from fadeforge.hw.core import SizedCore
from fadeforge.hw.elaboration import uncollected
from fadeforge.hw.loader import Loader
from fadeforge.hw.sdram.pins import PINS
from fadeforge.model.program import curves, formats, randomness
from fadeforge.model.support.cache import source_digest

TOP = "rig"
_SDRAM = f"""\
module sdram(input clk, input [63:0] cycle, chip, input [{PINS.size - 1}:0] pins,
             output reg [15:0] data);
  always @(posedge clk)
    if (cycle != 0)
      data <= $c16("((uint16_t (*)(void*, int64_t))", cycle, ")((void*)", chip, ",", pins, ")");
endmodule
"""


class Rig(wiring.Component):
    def __init__(self, core: SizedCore) -> None:
        self._core = core
        flips = ("accepted", "delivered", "served", "answered")
        bits = len(core.inputs[0].payload)
        sdram = ("sdram_cycle", "sdram_chip") if core.size.sdram_lines else ()
        super().__init__(
            {
                "samples": In(bits * core.size.inputs),
                "results": Out(bits * core.size.outputs),
                "request": In(REQUEST.size),
                "response": Out(32),
                "stall": In(8),
                **dict.fromkeys(("offered", "requested", "hold"), In(1)),
                **dict.fromkeys((*flips, "primed", "unsteady"), Out(1)),
                **dict.fromkeys(sdram, In(64)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self._core
        m.d.comb += self.primed.eq(core.primed)
        chance = Signal(64, init=1)
        m.d.sync += chance.eq(chance * 6364136223846793005 + 1442695040888963407)  # Knuth's MMIX
        moves = [
            (chance[32:] * (2 * port + 1) * 0x9E3779B1)[24:32] >= self.stall
            for port in range(len(core.inputs) + len(core.outputs))
        ]
        self._feed(m, moves[: len(core.inputs)])
        self._drain(m, moves[len(core.inputs) :])

        if core.size.sdram_lines:
            m.submodules.part = Instance(
                "sdram",
                i_clk=ClockSignal(),
                i_cycle=self.sdram_cycle,
                i_chip=self.sdram_chip,
                i_pins=core.sdram.pins,
                o_data=core.sdram.data,
            )

        request, response = core.bus.request, core.bus.response
        m.d.comb += [
            request.payload.eq(self.request),
            request.valid.eq(self.requested != self.served),
        ]
        m.d.sync += self.served.eq(self.served ^ (request.valid & request.ready))
        with m.If(response.valid):
            m.d.sync += [self.response.eq(response.payload), self.answered.eq(~self.answered)]
        return m

    def _feed(self, m: Module, moves: list[Value]) -> None:
        pending, whole, finished = self.offered != self.accepted, Signal(), []
        for number, (port, move) in enumerate(zip(self._core.inputs, moves, strict=True)):
            sent, waiting = Signal(), Signal()
            m.d.comb += port.valid.eq(pending & ~sent & (move | waiting))
            word = self.samples.word_select(number, len(port.payload))
            m.d.comb += port.payload.eq(Mux(port.valid, word, ~word))
            finished.append(sent | port.valid & port.ready)
            m.d.sync += [sent.eq(finished[-1] & ~whole), waiting.eq(port.valid & ~port.ready)]
        m.d.comb += whole.eq(Cat(finished).all())
        m.d.sync += self.accepted.eq(self.accepted ^ whole)

    def _drain(self, m: Module, moves: list[Value]) -> None:
        """An output may run one sample ahead of the rest, as it would into a register."""
        whole, words, finished = Signal(), [], []
        for port, move in zip(self._core.outputs, moves, strict=True):
            got, word = Signal(), Signal.like(port.payload)
            m.d.comb += port.ready.eq(move & ~self.hold & ~got)
            words.append(Mux(got, word, port.payload))
            finished.append(got | port.valid & port.ready)
            m.d.sync += [got.eq(finished[-1] & ~whole), word.eq(words[-1])]
            self._watch(m, port)
        m.d.comb += whole.eq(Cat(finished).all())
        with m.If(whole):
            m.d.sync += [self.results.eq(Cat(words)), self.delivered.eq(~self.delivered)]

    def _watch(self, m: Module, port: Any) -> None:
        """`unsteady` rises if an output changes or withdraws a word that nobody has taken."""
        waiting, word = Signal(), Signal.like(port.payload)
        m.d.sync += [waiting.eq(port.valid & ~port.ready), word.eq(port.payload)]
        with m.If(waiting & self.primed & (~port.valid | (word != port.payload))):
            m.d.sync += self.unsteady.eq(1)


@uncollected()
def rig_files(core: SizedCore) -> dict[str, str]:
    """Verilog by file name."""
    text = verilog.convert(Rig(core), name=TOP, emit_src=False)
    sdram = {"sdram.v": _SDRAM} if core.size.sdram_lines else {}
    return {f"{TOP}.v": text, **sdram, **core.parts.primitives.verilog_models}


def gateware_key(core: SizedCore) -> list[str]:
    """Changes with the core's Verilog or the logic around it, and is far quicker to find."""
    root, kinds = Path(hw.__file__).parent, (type(core), type(core.parts.primitives))
    sources = {*root.rglob("*.py"), *root.rglob("*.v"), Path(__file__)}
    sources |= {Path(inspect.getfile(each)) for each in (*kinds, formats, curves, randomness)}
    preloaded = Loader(core.size, core.program).load()
    return [
        source_digest(sources),
        repr([kinds, metadata.version("amaranth"), core.size, preloaded]),
    ]
