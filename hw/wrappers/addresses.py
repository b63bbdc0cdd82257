"""An exported module's AXI4-Lite addresses, and the registers that it adds. No Amaranth here."""

from enum import IntEnum

from fadeforge.hw.registers import CORE_ADDRESSES, RegisterRow
from fadeforge.hw.size import bits_for

BYTE_BITS = 2  # an AXI address counts bytes, and the core's counts words
AXI_ADDRESS_BITS = bits_for(CORE_ADDRESSES) + BYTE_BITS


class SampleInterface(IntEnum):
    AXI = 1
    STROBE = 2


class ModuleRegister(RegisterRow):
    """At addresses of table 0 that the core reads as zero."""

    INTERFACE = 64, "read", "1: AXI4-Stream. 2: a strobe. 0: an export of 0.1.0, with none of these"
    CLOCK = 65, "read", "The clock in Hz that the core was sized for"
    ROUND = 66, "read", "What ROUND_SAMPLES holds"
    OVERRUNS = 67, "read", "Strobes that the core was too late for"
    STROBE_LATENCY = 68, "read", "Strobes from an input to its output"
    TAG = 69, "read, write", "A host's name for the loaded channel. Loading TAPS zeroes it"
