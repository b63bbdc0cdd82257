"""What the rest of the project needs to know of an FPGA family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fadeforge.boards.architectures import Architecture
    from fadeforge.boards.simulator.netlist import GateNetlist


@dataclass(frozen=True)
class Chip:
    """`luts` counts four-input LUTs, those that serve as carry logic or as RAM included."""

    name: str
    family: str
    luts: int
    multipliers: int
    block_rams: int
    device: str  # what nextpnr calls it


@dataclass(frozen=True)
class Pll:
    """A PLL's dividers: frequency = oscillator / reference * feedback / output, in Hz."""

    oscillator: float
    reference: int
    feedback: int
    output: int

    @property
    def phase_detector(self) -> float:
        return self.oscillator / self.reference

    @property
    def vco(self) -> float:
        return self.oscillator * self.feedback / self.reference

    @property
    def frequency(self) -> float:
        return self.oscillator * self.feedback / (self.reference * self.output)


class Family(ABC):
    """Reading any board file loads every family, so one imports Amaranth only in its methods."""

    name: str
    chips: Sequence[Chip]
    has_pull_downs = True
    has_rgmii = False  # whether the Ethernet transport's PHY logic is written for it
    has_fast_multipliers = False  # the many, of 18 bits, that parallel converters' filters take
    has_own_placer = False  # whether boards/placer/ can place it
    best_vco: float  # Hz: the middle of the VCO's range

    synthesis: str  # the yosys command
    placer: str  # a program that reads the constraints in "top.pins" and writes `layout`
    layout: str
    packer: str  # a program that reads `layout` and writes `bitstream`
    bitstream: str
    unpacker: str | None = None  # a program that turns `bitstream` into what `decode` reads
    packaged: Mapping[str, tuple[str, str]]  # each program's Python package, and its script there
    # For each resource, how much of it one cell takes: under yosys's names, and under nextpnr's.
    netlist_cells: Mapping[str, Mapping[str, int]]
    placed_cells: Mapping[str, Mapping[str, int]]

    @abstractmethod
    def architecture(self) -> "Architecture":
        """The kind of core that suits these chips, with their RAMs and multipliers."""

    @abstractmethod
    def pll_settings(self, oscillator: float) -> Iterator[Pll]:
        """Every setting that locks, by the limits of the family's open PLL calculator."""

    @abstractmethod
    def pll(self, chip: Chip, pll: Pll, pin: str, oscillator: Any, clock: Any, locked: Any) -> Any:
        """The PLL as an Instance, from `oscillator` on `pin` to the nets `clock` and `locked`."""

    def pad_register(self, m: Any, value: Any, domain: str, *, inward: bool) -> Any:
        """The bit `value` a cycle later: by the pad's own flip-flop, in a family that gives one."""
        from amaranth.hdl import Signal

        later = Signal(name="pad_register", reset_less=True)
        m.d[domain] += later.eq(value)
        return later

    @abstractmethod
    def pin_constraint(self, port: str, pin: str, pull: str | None, volts: float) -> str:
        """One port's lines of "top.pins". `pull` is "up", "down", "none" or else the default."""

    def fast_slew(self, port: str) -> str:
        """Its line that makes a port's edges fast, for a family that can have an SDRAM."""
        raise NotImplementedError

    @abstractmethod
    def placer_arguments(self, chip: Chip, package: str, speed: int) -> list[str]: ...

    def netlist_placer(self) -> str | None:
        """If the family has a `place_netlist`: text that changes whenever its result may."""
        return None

    def place_netlist(
        self,
        netlist: Path,
        placed: Path,
        chip: Chip,
        package: str,
        pins: Mapping[str, str],
        seed: int,
        advance: Callable[[float], None],
    ) -> None:
        """Write yosys's netlist again with sites on its cells, for `placer` to finish."""
        raise NotImplementedError

    @abstractmethod
    def packer_arguments(self, chip: Chip) -> list[str]: ...

    def unpacker_arguments(self, chip: Chip) -> list[str]:
        return [self.bitstream, self.layout]

    @abstractmethod
    def decode(self, unpacked: Path, chip: Chip, package: str) -> "GateNetlist":
        """The chip that a bitstream makes, from the folder that has it and `unpacker`'s files."""

    @abstractmethod
    def untimed(self, chip: Chip) -> list[str]:
        """Paths at its multipliers and RAMs for which nextpnr has no delays, or doubtful ones."""
