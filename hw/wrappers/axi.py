"""The exported module with an AXI4-Stream for each port and AXI4-Lite for its bus."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.core import SizedCore
from fadeforge.hw.wrappers.addresses import ModuleRegister, SampleInterface
from fadeforge.hw.wrappers.control import AXI_LITE, ControlPort
from fadeforge.hw.wrappers.crossings import CONTROL, CORE, add_domain


def input_name(port: int) -> str:
    """Vivado and Platform Designer recognise an interface by such a name."""
    return f"s{port:02}_axis"


def output_name(port: int) -> str:
    return f"m{port:02}_axis"


class AxiCore(wiring.Component):
    """All on `aclk`, of `clock` Hz. With `control_clock`, `s_axi` is on `s_axi_aclk`."""

    def __init__(self, core: SizedCore, clock: float, *, control_clock: bool = False) -> None:
        self.core, self._clock, self._control = core, clock, CONTROL if control_clock else CORE
        width = len(core.inputs[0].payload)
        samples = wiring.Signature({"tdata": Out(width), "tvalid": Out(1), "tready": In(1)})
        super().__init__(
            {
                "aclk": In(1),
                "aresetn": In(1),
                **({"s_axi_aclk": In(1), "s_axi_aresetn": In(1)} if control_clock else {}),
                "s_axi": In(AXI_LITE),
                **{input_name(port): In(samples) for port in range(core.size.inputs)},
                **{output_name(port): Out(samples) for port in range(core.size.outputs)},
                "primed": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        add_domain(m, CORE, self.aclk, ~self.aresetn)
        if self._control == CONTROL:
            add_domain(m, CONTROL, self.s_axi_aclk, ~self.s_axi_aresetn)
        m.submodules.core = core = self.core
        reported = {
            ModuleRegister.INTERFACE: SampleInterface.AXI.value,
            ModuleRegister.CLOCK: round(self._clock),
        }
        m.submodules.control = control = ControlPort(core, self._control, reported)
        wiring.connect(m, wiring.flipped(self.s_axi), control.axi)
        wiring.connect(m, control.bus, core.bus)
        m.d.comb += self.primed.eq(core.primed)
        for port, inner in enumerate(core.inputs):
            outer = getattr(self, input_name(port))
            m.d.comb += [inner.payload.eq(outer.tdata), inner.valid.eq(outer.tvalid)]
            m.d.comb += outer.tready.eq(inner.ready)
        for port, inner in enumerate(core.outputs):
            outer = getattr(self, output_name(port))
            m.d.comb += [outer.tdata.eq(inner.payload), inner.ready.eq(outer.tready)]
            m.d.comb += outer.tvalid.eq(inner.valid & self.aresetn)
        return m
