"""The size of a core's resamplers, which carry clock offsets. No Amaranth here."""

from dataclasses import dataclass
from typing import Any

from fadeforge.model.program.clocks import Resampling


@dataclass(frozen=True)
class ResamplerSize:
    """Of all inputs, or of all outputs. A *unit* is a delay line and two multipliers."""

    taps: int
    line_bits: int
    filtered: tuple[bool, ...]  # by port; the others are only delayed

    def filters(self, port: int) -> bool:
        return any(self.filtered[port : port + 1])

    def units(self, fold: int) -> int:
        return -(-self.taps // fold)

    def slots(self, fold: int) -> int:
        """The taps of each unit, and so the cycles that a sample takes."""
        return -(-self.taps // self.units(fold))

    def longest(self, fold: int) -> int:
        """The delay of the oldest tap. A line also holds what arrives while that is being read."""
        return (1 << self.line_bits) - 2 - 2 // self.slots(fold)

    @classmethod
    def holding(cls, side: Resampling, fold: int, growth: int) -> "ResamplerSize":
        """The smallest for a Program's side, if its delay may grow by so many samples."""
        filtered = tuple(step != 0 for step in side.steps)
        unused = -cls(side.taps, 0, filtered).longest(fold)
        oldest = side.reach(0) + growth * (max(side.steps) > 0)
        return cls(side.taps, (oldest + unused).bit_length(), filtered)

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "ResamplerSize":
        return cls(keys["taps"], keys["line_bits"], tuple(keys["filtered"]))
