"""The registers of `protocol.BoardRegister`, on the bus between the server and the core."""

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.bus import BUS
from fadeforge.hw.pipeline import register, zero_unless
from fadeforge.hw.registers import CORE_ADDRESSES, DATA_BITS
from fadeforge.hw.size import bits_for
from fadeforge.hw.transports.protocol import BoardRegister

OFFSET_BITS = bits_for(max(each.offset for each in BoardRegister) + 1)


class BoardRegisters(wiring.Component):
    """Sits on the bus, from `host` to `core`. The core answers these addresses too, with zeros.

    testing, pins   the source of the core's samples: the self-test, the sample port, or neither
    switched        strobe: that has been chosen anew
    restart         strobe: the power-up self-test is over and the server `idle`, so reset the core
    tag             the register TAG, which is also the CRC that the self-test must give
    port_mode       the register PORT_MODE, if it is given a first value
    """

    def __init__(
        self,
        reported: Mapping[BoardRegister, Any],
        crc: int,
        *,
        has_pins: bool,
        port_mode: int | None = None,
    ) -> None:
        self._reported, self._has_pins, self._has_mode = reported, has_pins, port_mode is not None
        mode = {"port_mode": Out(DATA_BITS, init=port_mode)} if self._has_mode else {}
        super().__init__(
            {
                "host": In(BUS),
                "core": Out(BUS),
                **dict.fromkeys(("passed", "failed", "idle"), In(1)),
                **dict.fromkeys(("pins", "switched", "restart"), Out(1)),
                "testing": Out(1, init=1),
                "tag": Out(DATA_BITS, init=crc),
                **mode,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wiring.connect(m, wiring.flipped(self.host), wiring.flipped(self.core))
        request = self.host.request.payload
        ours = request.address[bits_for(CORE_ADDRESSES)]

        def names(target: BoardRegister) -> Any:
            return ours & (request.address[:OFFSET_BITS] == target.offset)

        def written(*targets: BoardRegister) -> Any:
            named = register(m, Cat(map(names, targets)).any(), "named")
            return register(m, named & self.host.request.ready & request.write, "written")

        # The tag names what the core's tables hold, so it outlasts a reset as they do.
        tag, changed = Signal.like(self.tag, reset_less=True), Signal(reset_less=True)
        m.d.comb += self.tag.eq(tag)
        powering_up = Signal(init=1)
        chooses = written(BoardRegister.SOURCE)
        finished = powering_up & (self.passed | self.failed) & self.idle
        m.d.sync += [self.restart.eq(finished), self.switched.eq(chooses | self.restart)]
        with m.If(finished | chooses):
            m.d.sync += powering_up.eq(0)
        with m.If(self.restart):
            m.d.sync += [self.testing.eq(0), self.pins.eq(self._has_pins)]
        with m.If(chooses):
            m.d.sync += self.testing.eq(request.data[0])
            m.d.sync += self.pins.eq(request.data[1] & self._has_pins)
        with m.If(written(BoardRegister.EXPECT, BoardRegister.MARK)):
            m.d.sync += [tag.eq(request.data), changed.eq(request.address[0])]
        if self._has_mode:  # it goes with the tables too
            mode = Signal.like(self.port_mode, reset_less=True)
            m.d.comb += self.port_mode.eq(mode)
            with m.If(written(BoardRegister.PORT_MODE)):
                m.d.sync += mode.eq(request.data)

        values = {
            **self._reported,
            BoardRegister.STATUS: Cat(self.testing, self.pins, self.passed, self.failed, changed),
            BoardRegister.TAG: self.tag,
        }
        offers = (zero_unless(register(m, names(r), "named"), v) for r, v in values.items())
        answer = register(m, reduce(or_, offers), "answer")
        m.d.comb += self.host.response.payload.eq(self.core.response.payload | answer)
        return m
