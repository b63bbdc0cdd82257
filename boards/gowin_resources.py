"""What the lane core takes of a GW2A. Its memories and multipliers are those of `resources`."""

from itertools import starmap

from fadeforge.boards import resources
from fadeforge.boards.resources import RamShape, Usage
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.transport import Transport
from fadeforge.hw.vendor.ecp5 import BLOCK_WIDTHS, LUT_RAM_ROWS, PORT_BITS

USABLE_LOGIC = 0.7
NARROW_LUTS = 1_900


def lanes_usage(size: CoreSize, transport: Transport) -> Usage:
    own = starmap(RamShape, (*transport.memories, *transport.scratch_memories))
    rams = [*resources.memories(size), *own]
    blocks = sum(_blocks(ram) for ram in rams if not _is_in_luts(ram))
    ecp5 = resources.lanes_usage(size, transport)
    return Usage(round(1.6 * ecp5.luts), ecp5.multipliers, blocks)


def _is_in_luts(ram: RamShape) -> bool:
    return ram.in_luts or (ram.rows <= LUT_RAM_ROWS and not ram.read_only)


def _blocks(ram: RamShape) -> int:
    """A block has an ECP5's shapes. The widest takes both of its ports."""
    widths = {b: w for b, w in BLOCK_WIDTHS.items() if ram.read_ports == 1 or w <= PORT_BITS}
    return resources.fewest_blocks(ram.rows, ram.width, widths)
