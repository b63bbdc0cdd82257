"""What the lane core takes of a GW2A. Its memories and multipliers are those of `resources`."""

from fadeforge.boards import resources
from fadeforge.boards.resources import LUT_RAM_SHAPE, RamShape, Usage
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.transport import Transport
from fadeforge.hw.vendor.ecp5 import BLOCK_WIDTHS, PORT_BITS

# Only three LUTs in four have a flip-flop, and nine in ten of a core's need one. The fullest core
# that was placed and routed had, by this model, this share of all the LUTs: 88% of those.
USABLE_LOGIC = 0.722
LUTS_FOR_AN_ECP5S = 1.6  # a fit: here a flip-flop fills a LUT, even if it only delays a bit
NARROW_LUTS = 2_670  # with no ports and no cues
LUTS_A_RAM_SITE = 72  # of the chip's: one tile in eight can be a LUT RAM, and a tenth stay free
LUTS_A_SMALL_RAM = 105  # of a core's, at fewest, for each LUT RAM that is a queue or a delay


def lanes_usage(size: CoreSize, transport: Transport) -> Usage:
    rams = resources.board_memories(size, transport)
    blocks = sum(_blocks(ram) for ram in rams if not ram.takes_luts)
    ecp5 = resources.lanes_usage(size, transport)
    return Usage(round(LUTS_FOR_AN_ECP5S * ecp5.luts), ecp5.multipliers, blocks)


def lut_rams(size: CoreSize) -> int:
    """Tiles, at most, with the serial port."""
    rows, width = LUT_RAM_SHAPE
    tables = (ram for ram in resources.memories(size) if ram.takes_luts)
    luts = LUTS_FOR_AN_ECP5S * (resources.logic(size) + Transport.luts)
    counted = sum(-(-ram.rows // rows) * -(-ram.width // width) for ram in tables)
    return counted + round(luts / LUTS_A_SMALL_RAM)


def _blocks(ram: RamShape) -> int:
    """A block has an ECP5's shapes. The widest takes both of its ports."""
    widths = {b: w for b, w in BLOCK_WIDTHS.items() if ram.read_ports == 1 or w <= PORT_BITS}
    return resources.fewest_blocks(ram.rows, ram.width, widths)
