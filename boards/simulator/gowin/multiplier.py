"""The GW2A's 18 x 18 multiplier: with no registers, or with those of operands, pipeline and output.

Its mode is known only when its fuses are just those that the packer sets for one of these.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product as every
from typing import NamedTuple

from apycula import chipdb, gowin_pack

from fadeforge.boards.simulator.gowin.configuration import Fuses, database
from fadeforge.boards.simulator.gowin.fabric import Block, BlockModel
from fadeforge.boards.simulator.netlist import ONE, ZERO, FlipFlop, Net

_TILES, _OPERAND_BITS = 9, 18
_REGISTERS = ("AREG", "BREG", "PIPE_REG", "OUT_REG")


class _Mode(NamedTuple):
    """The numbers are of the pins, among a block's four of each, that control the registers."""

    registered: bool
    clock: int = 0
    enable: int = 0


# nextpnr takes pins 1 only beside a multiplier of the other mode.
_MODES = (_Mode(False), *(_Mode(True, *pins) for pins in every((0, 1), repeat=2)))


@cache
def _fuses(device: str, kinds: tuple[int, ...], name: str, mode: _Mode | None) -> list[Fuses]:
    """What the multiplier `name` sets in tiles of these kinds. With no mode, it is unused."""
    if mode is None:
        return [frozenset()] * len(kinds)
    chip = database(device)
    parameters = dict.fromkeys(_REGISTERS * mode.registered, "1") | {"MULT_RESET_MODE": "SYNC"}
    pins = {"CLK": f"{mode.clock:b}", "CE": f"{mode.enable:b}", "RESET": "0"}
    operands = {"NET_ASEL": "GND", "NET_BSEL": "GND"}  # from its pins, and not from a neighbour
    codes = gowin_pack.set_dsp_attrs(chip, "MULT18X18", parameters, name, pins | operands)
    tables = (chip.shortval.get(kind, {}).get(f"DSP{name[0]}", {}) for kind in kinds)
    return [frozenset(chipdb.get_table_fuses(codes, table)) for table in tables]


def _mode(block: Block) -> _Mode | None:
    """Two multipliers make a macro, and share one table of fuses."""
    configuration, macro, number = block.fabric.configuration, block.name[-2], int(block.name[-1])
    chip, tiles = configuration.database, block.tiles(_TILES)
    kinds = tuple(chip[tile].ttyp for tile in tiles)
    tables = (chip.shortval.get(kind, {}).get(f"DSP{macro}", {}) for kind in kinds)
    found = [
        configuration.fuses(tile) & set().union(*table.values())
        for tile, table in zip(tiles, tables, strict=True)
    ]
    fitting = set()
    for own, other in every(_MODES, (None, *_MODES)):
        ours = _fuses(configuration.device, kinds, f"{macro}{number}", own)
        theirs = _fuses(configuration.device, kinds, f"{macro}{1 - number}", other)
        if [a | b for a, b in zip(ours, theirs, strict=True)] == found:
            fitting.add(own)
    return fitting.pop() if len(fitting) == 1 else None


def _multiplier(block: Block) -> dict[str, Net]:
    netlist, mode = block.fabric.netlist, _mode(block)
    if mode is None:
        return {}
    signs = block.net("ASIGN"), block.net("BSIGN")
    if mode.registered:
        controls = block.net(f"CE{mode.enable}"), block.net("RESET0")
        if controls != (ONE, ZERO) or not {*signs} <= {ZERO, ONE}:
            return {}

    def stage(bits: Sequence[Net]) -> list[Net]:
        if not mode.registered:
            return list(bits)
        return [netlist.register(FlipFlop(bit, block.net(f"CLK{mode.clock}"))) for bit in bits]

    def multiplied() -> list[Net]:
        a, b = (stage(block.bus(name, range(_OPERAND_BITS))) for name in "AB")
        product = block.fabric.multiply(a, b, *signs)
        return stage(stage(product))

    def connect() -> None:
        for net, bit in zip(outputs, multiplied(), strict=True):
            netlist.connect(net, bit)

    if mode.registered:  # its operands may then depend on its own product
        outputs = netlist.wires(2 * _OPERAND_BITS)
        netlist.later(connect)
    else:
        outputs = multiplied()
    return {f"DOUT{bit}": net for bit, net in enumerate(outputs)}


MODELS = [BlockModel(r"MULT18X18\d\d", r"DOUT\d+", _multiplier)]
