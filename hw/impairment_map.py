"""The shape of a core's impairment stages, and where their settings lie. No Amaranth here.

side   the inputs, or the outputs. All of a side's ports pass through the same kinds of stage
unit   one pipeline of those stages. It serves up to `fold` ports, one a slot
bank   a run of rows in table IMPAIRMENTS, which one stage of one unit reads
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp

ROW_WIDTH = 128
BAND_BITS = bits_for(imp.BANDS)
DRAW_WIDTH = 2  # whether it is not zero, and whether it is negative
# A slow band's filter gives the second difference of its points, which two sums then undo.
SLOW_TAPS, SLOW_BITS = imp.FILTER_TAPS + 2, imp.COEFFICIENT_BITS + 2
HALVES = ("newer", "older")  # a filter's coefficients take two banks


@dataclass(frozen=True)
class CoreSide:
    name: str  # "tx" or "rx"
    ports: int
    fold: int
    stages: tuple[str, ...]  # in the order in which a sample meets them
    curves: int

    @property
    def units(self) -> int:
        return -(-self.ports // self.fold)

    @property
    def slots(self) -> int:
        """The ports of each unit. The last unit may have slots to spare."""
        return -(-self.ports // self.units)


@dataclass(frozen=True)
class SettingsBank:
    first: int  # its first row
    rows: int  # a power of two, which `first` is a multiple of
    fields: Mapping[str, int]  # least significant first, with their widths. Negative means signed

    @property
    def width(self) -> int:
        return sum(map(abs, self.fields.values()))


BankName = tuple[str, int, str]  # side, unit, and what it holds


def sides(size: CoreSize) -> list[CoreSide]:
    """Those that have any stage."""
    both = ("tx", size.inputs, size.tx_stages), ("rx", size.outputs, size.rx_stages[::-1])
    return [
        CoreSide(name, ports, size.fold, stages, size.curves)
        for name, ports, stages in both
        if stages
    ]


@cache
def banks(size: CoreSize) -> Mapping[BankName, SettingsBank]:
    """The largest first, so that they lie end to end and each is aligned."""
    shapes = [
        ((side.name, unit, name), 1 << bits_for(max(2, rows)), fields)
        for side in sides(size)
        for unit in range(side.units)
        for name, rows, fields in _unit_banks(side)
    ]
    placed, first = {}, 0
    for name, rows, fields in sorted(shapes, key=lambda shape: -shape[1]):
        placed[name] = SettingsBank(first, rows, fields)
        first += rows
    return placed


def _unit_banks(side: CoreSide) -> Iterator[tuple[str, int, Mapping[str, int]]]:
    sample, slots = -formats.SAMPLE_BITS, side.slots
    if "quantizer" in side.stages:
        rounding = {"below_half": formats.SAMPLE_BITS - 2, "odd": -sample, "dropped": -sample - 1}
        yield "quantizer", slots, rounding | {"lowest": sample, "highest": sample}
    if "iq" in side.stages:
        yield "iq", slots, dict.fromkeys(("ii", "iq", "qi", "qq", "offset_i", "offset_q"), sample)
    if "amplifier" in side.stages:
        yield "amplifier", slots, {"on": 1, "curve": bits_for(side.curves)}
        points = dict.fromkeys(("real", "imag", "real_rise", "imag_rise"), sample)
        yield "curves", side.curves << imp.CURVE_INDEX_BITS, points
    if "phase_noise" in side.stages:
        exponent = {"exponent": imp.MAX_EXPONENT.bit_length()}
        yield "key", slots, {"key": 64}
        yield "line", slots, {"slope": formats.PHASE_BITS, "phase": formats.PHASE_BITS}
        for speed, rows, taps, bits in (
            ("fast", slots, imp.FILTER_TAPS, imp.COEFFICIENT_BITS),
            ("slow", slots << BAND_BITS, SLOW_TAPS, SLOW_BITS),
        ):
            yield speed, rows, {"draws": DRAW_WIDTH * (taps - 1)} | exponent
            for half in HALVES:
                yield f"{speed}_{half}", rows, {f"tap{n}": -bits for n in range(taps // 2)}
