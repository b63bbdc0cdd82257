"""Writes soc.v: a LiteX SoC with the export in this folder, and a Wishbone master for a bench."""

import sys

from litex.build.generic_platform import Pins
from litex.build.io import CRG
from litex.build.sim import SimPlatform
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import wishbone
from migen import Cat

sys.path.insert(0, ".")
from urban_litex import ChannelEmulator  # noqa: E402

PINS = {"sys_clk": 1, "sent": 33, "taken": 1, "received": 33}
platform, master = (
    SimPlatform("SIM", [(name, 0, Pins(n)) for name, n in PINS.items()]),
    wishbone.Interface(),
)
platform.add_extension(master.get_ios("bus"))
soc = SoCMini(platform, clk_freq=1e6)
soc.crg = CRG(platform.request("sys_clk"))
soc.bus.add_master("bench", master)
soc.channel = channel = ChannelEmulator(platform)
channel.map_into(soc, 0x8000_0000)
soc.comb += [
    *master.connect_to_pads(platform.request("bus"), mode="slave"),
    Cat(channel.sink.data, channel.sink.valid).eq(platform.request("sent")),
    platform.request("taken").eq(channel.sink.valid & channel.sink.ready),
    platform.request("received").eq(Cat(channel.source.data, channel.source.valid)),
    channel.source.ready.eq(1),
]
soc.finalize()
platform.get_verilog(soc.get_fragment(), name="soc", regular_comb=False).write("soc.v")
