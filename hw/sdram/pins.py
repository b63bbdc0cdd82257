"""An SDRAM's pins as one word. Every bit is active high: the pads invert those that are not."""

from enum import IntEnum

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw import sdram_timing as timing

ALL_BANKS = 1 << 10  # the address of a PRECHARGE of every bank
LATENCY_SHIFT = 4  # in the mode register, whose other zeros mean bursts of one word
PAD_CYCLES = 2  # a word that is read comes the CAS latency and so many more after its command


class SdramCommand(IntEnum):
    """WE, CAS and RAS, from the lowest bit."""

    NOP = 0b000
    BURST_STOP = 0b001
    READ = 0b010
    WRITE = 0b011
    ACTIVE = 0b100
    PRECHARGE = 0b101
    REFRESH = 0b110
    MODE = 0b111


PINS = data.StructLayout(
    {
        "data": timing.DATA_BITS,
        "address": timing.ROW_BITS,
        "bank": timing.BANK_BITS,
        "command": 3,
        "clock_enable": 1,
        "data_enable": 1,  # DQM is low
        "drive": 1,  # the FPGA drives the data pins
    }
)
# Each has a register in its pad, which is not counted here.
SDRAM_PORT = wiring.Signature({"pins": Out(PINS.size), "data": In(timing.DATA_BITS)})
