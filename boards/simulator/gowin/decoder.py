"""From a Gowin bitstream to a netlist of all that its output pads depend on."""

from fadeforge.boards.simulator.gowin import blocks, multiplier, slices
from fadeforge.boards.simulator.gowin.configuration import GowinConfiguration
from fadeforge.boards.simulator.gowin.fabric import GowinFabric
from fadeforge.boards.simulator.gowin.pads import PADS, PadRing
from fadeforge.boards.simulator.netlist import GateNetlist

_NO_MODELS = (
    "The open tools have no model of a Gowin block RAM or multiplier. Their settings, contents and "
    "wiring are the file's, and they are assumed to act as yosys and Apicula expect."
)


def decode(configuration: GowinConfiguration, package: str) -> GateNetlist:
    pads = PadRing(configuration.database, package)
    models = [*blocks.MODELS, *multiplier.MODELS, *pads.models]
    fabric = GowinFabric(configuration, slices.output, models)
    for pad in fabric.blocks(PADS):
        if (pin := pads.pin(pad)) and (net := pads.output(pad)) is not None:
            fabric.netlist.outputs[pin] = net
    fabric.netlist.finish()
    fabric.netlist.notes.append(_NO_MODELS)
    return fabric.netlist
