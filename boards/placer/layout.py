"""From nextpnr's packed netlist to one with sites and wires, which nextpnr finishes and times."""

import json
from pathlib import Path
from typing import Any

from fadeforge.boards.placer.circuit import Cells, is_placeable
from fadeforge.boards.placer.constants import localise_constants
from fadeforge.boards.placer.legality import violations
from fadeforge.boards.placer.place import place
from fadeforge.boards.placer.route import route
from fadeforge.boards.placer.sites import sites_of
from fadeforge.hw.elaboration import uncollected
from fadeforge.model.support.errors import CheckError
from fadeforge.model.support.progress import Progress, silent

_UNREAD_ATTRIBUTES = ("src", "hdlname", "module_not_derived")
_READABLE_SETTINGS = ("arch.", "synth", "pack")  # nextpnr cannot read back all that it writes


@uncollected()
def lay_out(
    packed: Path,
    placed: Path,
    chip: str,
    device: str | None,
    seed: int,
    progress: Progress = silent,
) -> tuple[str, bool] | None:
    """(the name of the clock's net, whether it is routed), or None to leave it all to nextpnr.

    `device` is nextpnr's name for the chip. Without it, all routing is left to nextpnr.
    """
    netlist = json.loads(packed.read_bytes())
    (top,) = netlist["modules"].values()
    cells, sites = top["cells"], sites_of(chip)
    if not is_placeable(cells):
        return None
    _trim(top)
    with progress("Placing", 1) as advance:
        if place(cells, sites, seed, advance) is None:
            return None
    localise_constants(top, sites)
    if broken := next(violations(cells, sites), None):
        raise CheckError(f"the placement is not legal: {broken}. No bitstream was written.")
    routed = False
    if device:
        with progress("Routing", 1) as advance:
            routed = route(top, device, advance) is not None
    keep_tied_inputs(cells)
    placed.write_text(json.dumps(netlist), encoding="utf-8")
    clock = next(c["connections"]["CLK"] for c in cells.values() if c["type"] == "TRELLIS_FF")
    return next(name for name, net in top["netnames"].items() if net["bits"] == clock), routed


def _trim(top: Any) -> None:
    """Half of the file is unconnected ports and notes, which take time and memory to read."""
    settings = top["settings"].items()
    top["settings"] = {key: text for key, text in settings if key.startswith(_READABLE_SETTINGS)}
    for part in (*top["cells"].values(), *top["netnames"].values()):
        for name in _UNREAD_ATTRIBUTES:
            part["attributes"].pop(name, None)
    for cell in top["cells"].values():
        if cell["type"] in ("TRELLIS_COMB", "TRELLIS_FF"):
            for port in [port for port, bits in cell["connections"].items() if not bits]:
                del cell["connections"][port], cell["port_directions"][port]


def keep_tied_inputs(cells: Cells) -> None:
    """Mark the constant inputs of block RAMs and multipliers, so that nextpnr still ties them.

    It writes such a port with no bits, and drops a port with no bits when it reads the file back.
    """
    for cell in cells.values():
        if cell["type"] in ("DP16KD", "MULT18X18D"):
            cell["connections"] = {
                port: bits or ["x"] for port, bits in cell["connections"].items()
            }
