"""AXI4-Lite to the core's bus, on the core's clock or on one of its own."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from amaranth import Cat, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.bus import BUS, REQUEST
from fadeforge.hw.core import SizedCore
from fadeforge.hw.pipeline import register, zero_unless
from fadeforge.hw.registers import DATA_BITS, TABLE_SHIFT, Register, Table
from fadeforge.hw.self_test_model import expected_crc
from fadeforge.hw.wrappers.addresses import AXI_ADDRESS_BITS, BYTE_BITS, ModuleRegister
from fadeforge.hw.wrappers.crossings import CORE, captured, synchronized
from fadeforge.model.program import formats

OKAY, SLVERR = 0, 2

AXI_LITE = wiring.Signature(
    {
        **{"awaddr": Out(AXI_ADDRESS_BITS), "awvalid": Out(1), "awready": In(1)},
        **{"wdata": Out(DATA_BITS), "wstrb": Out(4), "wvalid": Out(1), "wready": In(1)},
        **{"bresp": In(2), "bvalid": In(1), "bready": Out(1)},
        **{"araddr": Out(AXI_ADDRESS_BITS), "arvalid": Out(1), "arready": In(1)},
        **{"rdata": In(DATA_BITS), "rresp": In(2), "rvalid": In(1), "rready": Out(1)},
    }
)


class ControlPort(wiring.Component):
    """One transaction at a time, from `axi` in `domain` to the core's `bus` and `ModuleRegister`.

    SLVERR answers a write of less than a word, and an access that meets a reset of the core. A
    transaction that the master's own reset cuts short runs to its end, and its answer is dropped.

    The sides take turns: `_request` stands still from a toggle of `_asked`, and `_answer` from one
    of `_answered`.
    """

    def __init__(
        self, core: SizedCore, domain: str, reported: Mapping[ModuleRegister, Value | int]
    ) -> None:
        self._core, self._domain, self._reported = core, domain, reported
        self._request = Signal(REQUEST, name="request", reset_less=True)
        self._answer = Signal(DATA_BITS, name="answer", reset_less=True)
        self._asked, self._answered, self._failed = (
            Signal(name=name, reset_less=True) for name in ("asked", "answered", "failed")
        )
        super().__init__({"axi": In(AXI_LITE), "bus": Out(BUS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._serve_master(m)
        self._ask_core(m)
        return m

    def _serve_master(self, m: Module) -> None:
        """When a read and a write both wait, they take turns."""
        axi, request, sync = self.axi, self._request, m.d[self._domain]
        busy, waiting, whole = Signal(), Signal(), Signal()
        settled = synchronized(m, self._answered, CORE, self._domain) == self._asked
        may_write = axi.awvalid & axi.wvalid
        writes = may_write & ~(axi.arvalid & request.write)
        sync += [axi.awready.eq(0), axi.arready.eq(0)]
        with m.If(~busy & settled & (may_write | axi.arvalid)):
            sync += [
                busy.eq(1),
                axi.awready.eq(writes),
                axi.arready.eq(~writes),
                whole.eq(~writes | axi.wstrb.all()),
                request.write.eq(writes),
                request.address.eq(Mux(writes, axi.awaddr, axi.araddr)[BYTE_BITS:]),
                request.data.eq(Mux(writes, axi.wdata, 0)),
            ]
        with m.If((axi.awready | axi.arready) & ~ResetSignal(self._domain)):
            sync += [self._asked.eq(self._asked ^ whole), waiting.eq(1)]
        reply = Cat(self._answer, self._failed | ~whole)
        reply = captured(m, reply, waiting & settled, "answer", CORE, self._domain)
        with m.If(waiting & settled):
            sync += waiting.eq(0)
            sync += [axi.bvalid.eq(request.write), axi.rvalid.eq(~request.write)]
        with m.If(axi.bvalid & axi.bready | axi.rvalid & axi.rready):
            sync += [busy.eq(0), axi.bvalid.eq(0), axi.rvalid.eq(0)]
        m.d.comb += [axi.wready.eq(axi.awready), axi.rdata.eq(reply[:-1])]
        m.d.comb += [code.eq(Mux(reply[-1], SLVERR, OKAY)) for code in (axi.bresp, axi.rresp)]

    def _ask_core(self, m: Module) -> None:
        request, response, active = self.bus.request, self.bus.response, Signal()
        pending = synchronized(m, self._asked, self._domain, CORE) != self._answered
        here = self._request.as_value()
        if self._domain != CORE:
            here = captured(m, here, pending & ~active, "request", self._domain, CORE)
        with m.If(pending & ~active):
            m.d.sync += [active.eq(1), request.valid.eq(1)]
        m.d.comb += request.payload.eq(here)
        with m.If(request.ready):
            m.d.sync += request.valid.eq(0)
        written = request.ready & request.payload.write
        own = self._own_registers(m, written)
        with m.If(written | response.valid | pending & ResetSignal()):
            m.d.sync += [
                active.eq(0),
                self._answered.eq(~self._answered),
                self._failed.eq(ResetSignal()),
                self._answer.eq(zero_unless(response.valid, response.payload | own)),
            ]

    def _own_registers(self, m: Module, written: Value) -> Value:
        """What this request reads of them. The core takes longer to answer it with zero."""
        core, request = self._core, self.bus.request.payload

        def names(address: int) -> Value:
            return register(m, request.address == address, "named")

        # Both describe the core's tables and settings, so they outlast a reset as those do.
        tag = Signal(DATA_BITS, init=expected_crc(core.size, core.program), reset_less=True)
        length = 1 << core.program.min_spacing
        round_samples = Signal(formats.MAX_SPACING + 1, init=length, reset_less=True)
        loads = register(m, request.address[TABLE_SHIFT:] == Table.TAPS, "loads")
        tags, sets_round = names(ModuleRegister.TAG.address), names(Register.ROUND_SAMPLES.address)
        with m.If(written & (tags | loads)):
            m.d.sync += tag.eq(zero_unless(tags, request.data))
        with m.If(written & sets_round):
            m.d.sync += round_samples.eq(request.data)
        values = {**self._reported, ModuleRegister.TAG: tag, ModuleRegister.ROUND: round_samples}
        offers = (zero_unless(names(name.address), value) for name, value in values.items())
        return register(m, reduce(or_, offers), "own")
