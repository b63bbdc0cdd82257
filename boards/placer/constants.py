"""A LUT of its own for the constant inputs of each part of the chip.

nextpnr drives every 0 from one LUT and every 1 from another. A router may never finish a net that
reaches thousands of pins all over a full chip.
"""

import copy
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from fadeforge.boards.placer.circuit import logic_site, site_of
from fadeforge.boards.placer.sites import CELLS_A_TILE, Sites

REGION = 6  # tiles on a side
# Other cells keep the one net: multipliers share control wires, and a flip-flop may be on its LUT.
_LUTS = ("TRELLIS_COMB", "TRELLIS_RAMW")


def localise_constants(top: Any, sites: Sites) -> None:
    """`top` is a placed module of nextpnr's JSON."""
    cells, nets = top["cells"], top["netnames"]
    used = {site_of(cell) for cell in cells.values()}
    numbers = itertools.count(1 + max(bit for net in nets.values() for bit in net["bits"]))
    for name in ("$PACKER_GND", "$PACKER_VCC"):
        if name not in cells:
            continue
        regions = defaultdict(list)
        for cell in (cell for cell in cells.values() if cell["type"] in _LUTS):
            for port, bits in cell["connections"].items():
                if bits == cells[name]["connections"]["F"] and cell is not cells[name]:
                    x, y = (int(n) for n in re.findall(r"\d+", str(site_of(cell)))[:2])
                    regions[x // REGION, y // REGION].append((cell, port))
        for (x, y), pins in regions.items():
            centre = x * REGION + REGION // 2, y * REGION + REGION // 2
            site = next((site for site in _luts_around(sites, *centre) if site not in used), None)
            if site is None:
                continue
            used.add(site)
            net, source = next(numbers), copy.deepcopy(cells[name])
            source["attributes"]["NEXTPNR_BEL"] = site
            cells[f"{name}_{x}_{y}"] = source
            nets[f"{name}_NET_{x}_{y}"] = {"hide_name": 1, "bits": [net], "attributes": {}}
            for cell, port in [(source, "F"), *pins]:
                cell["connections"][port] = [net]


def _luts_around(sites: Sites, x: int, y: int) -> Iterator[str]:
    near = itertools.product(range(x - REGION, x + REGION), range(y - REGION, y + REGION))
    width, height = sites.logic.shape
    for tile in sorted(near, key=lambda tile: abs(tile[0] - x) + abs(tile[1] - y)):
        if 0 <= tile[0] < width and 0 <= tile[1] < height and sites.logic[tile]:
            yield from (logic_site(*tile, "K", cell) for cell in range(CELLS_A_TILE))
