"""From `ecpunpack`'s text to a netlist of all that the output pads depend on."""

import sys

from fadeforge.boards.simulator.ecp5 import block_ram, multiplier, pads, pll, slices
from fadeforge.boards.simulator.ecp5.configuration import Ecp5Configuration
from fadeforge.boards.simulator.ecp5.fabric import Ecp5Fabric
from fadeforge.boards.simulator.netlist import ONE, GateNetlist
from fadeforge.model.support.errors import CheckError, InputError

_MODELS = slices.MODELS | block_ram.MODELS | multiplier.MODELS | pads.MODELS | pll.MODELS
# These act on other cells with no route to show it: gated clocks, and the global reset.
_UNMODELLED = ("DCC_", "GSR.GSRMODE")
_DEEPEST_CALLS = 20_000  # a carry chain is traced by recursion, some ten calls to a cell


def decode(configuration: Ecp5Configuration, package: str) -> GateNetlist:
    if configuration.package not in (None, package.upper()):
        raise InputError(f"is for the package {configuration.package}, not the {package}")
    for tile in configuration.tiles.values():
        for name in tile.printed:
            if name.startswith(_UNMODELLED):
                raise CheckError(f"it sets {name}, which the simulator does not model")
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEPEST_CALLS))
    fabric = Ecp5Fabric(configuration, package, _MODELS)
    for site, pin in fabric.pins.items():
        if nets := pads.Pad(fabric, *site).output():
            fabric.netlist.outputs[pin], released = nets
            if released > ONE:  # a pin that goes both ways
                fabric.netlist.outputs[f"{pin} released"] = released
    fabric.netlist.finish()
    return fabric.netlist
