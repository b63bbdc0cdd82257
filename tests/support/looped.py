"""A sample port with its output wired back to its input."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out


class Looped(wiring.Component):
    """Its core gives back what it gets, unless it is `paused`. `pins` names the port's pins."""

    def __init__(self, port, pins, **constants):
        self.port, self._pins, self._constants = port, pins, constants
        flags = {"enable": In(1), "paused": In(1), "clipped": Out(1), "overruns": Out(32)}
        super().__init__({pins: port.signature.members[pins], **flags})

    def elaborate(self, platform):
        m, port = Module(), self.port
        m.submodules.port, m.submodules.core = port, (core := SyncFIFO(width=32, depth=2))
        wiring.connect(m, getattr(port, self._pins), wiring.flipped(getattr(self, self._pins)))
        wiring.connect(m, port.to_core, core.w_stream)
        offered = Signal()
        m.d.comb += [
            offered.eq(core.r_rdy & ~self.paused),
            port.from_core.payload.eq(core.r_data),
            port.from_core.valid.eq(offered),
            core.r_en.eq(offered & port.from_core.ready),
            port.enable.eq(self.enable),
            self.overruns.eq(port.overruns),
            *(getattr(port, name).eq(value) for name, value in self._constants.items()),
        ]
        m.d.sync += self.clipped.eq(self.clipped | port.clipping & self.enable)
        return m
