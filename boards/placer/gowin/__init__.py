"""The same placer on a GW2A, where it works on yosys's netlist, before nextpnr packs it.

nextpnr's placer neither keeps a flip-flop with its carry cell nor counts the LUT that a lone one
uses up, so it cannot fill this chip. Here LUTs, flip-flops and block RAMs are told their sites.
nextpnr adds cells of its own to carry chains, LUT RAMs and multipliers, so it must place those. It
is left no room but the gaps that were meant for them, and it checks that the whole is legal.
"""

from importlib import metadata
from pathlib import Path

from fadeforge.boards.placer import code_digest
from fadeforge.model.support.cache import source_digest


def identity() -> str:
    """Text that changes when a placement may, found without loading Numba."""
    sources = source_digest(Path(__file__).parent.glob("*.py"))
    return f"{sources} {code_digest()} {metadata.version('apycula')}"
