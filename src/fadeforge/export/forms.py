"""What an export is, apart from its core: its ports, its primitives and the project it is for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from fadeforge.hw.size import CoreSize
from fadeforge.model.support.errors import InputError

Interface = Literal["axi", "strobe"]
FamilyName = Literal["any", "xc7", "xcup", "ecp5"]
INTERFACES: tuple[Interface, ...] = get_args(Interface)
FAMILY_NAMES: tuple[FamilyName, ...] = get_args(FamilyName)


class ClockPorts(NamedTuple):
    name: str
    reset: str  # active low, and synchronous to this clock


@dataclass(frozen=True)
class HostProject:
    """Someone else's design. Ours adds `files`, each a suffix of the module's name and a template.

    One with converters sets the interface and the family, and has at most `antennas` each way.
    """

    title: str
    files: Mapping[str, str] = field(default_factory=dict)
    family: FamilyName | None = None
    antennas: int | None = None
    clock: float | None = None  # Hz, unless the user gives one


_LITEX = {"_litex.py": "litex.py"}
PROJECTS = {
    "pluto": HostProject(
        "the ADALM-Pluto", {"_pluto.v": "pluto.v", "_pluto.tcl": "pluto.tcl"}, "xc7", 2, 125e6
    ),
    "litex": HostProject("LiteX", _LITEX),
    "limesdr-mini-2": HostProject(
        "the LimeSDR Mini 2.0", _LITEX | {"_limesdr.py": "limesdr_mini_2.py"}, "ecp5", 1, 100e6
    ),
}


@dataclass(frozen=True)
class ExportForm:
    interface: Interface = "axi"
    control_clock: bool = False  # for AXI: a strobed module always has one
    family: FamilyName = "any"
    project: str | None = None

    @property
    def strobed(self) -> bool:
        return self.interface == "strobe"

    @property
    def crosses(self) -> bool:
        return len(self.clocks) > 1

    @property
    def clocks(self) -> dict[str, ClockPorts]:
        """By domain, as the crossings' registers name them."""
        control = {"control": ClockPorts("s_axi_aclk", "s_axi_aresetn")}
        if not self.strobed:
            return {"core": ClockPorts("aclk", "aresetn")} | (control if self.control_clock else {})
        core, sample = (ClockPorts(f"{part}_clk", f"{part}_resetn") for part in ("core", "sample"))
        return {"core": core, **control, "sample": sample}

    @property
    def host(self) -> HostProject:
        return PROJECTS[self.project] if self.project else HostProject("any design")

    def changed(
        self,
        interface: Interface | None,
        control_clock: bool,
        family: FamilyName | None,
        project: str | None,
    ) -> "ExportForm":
        """With whatever the user has asked for."""
        project = project or self.project
        fixed = PROJECTS[project].family if project else None
        if fixed and interface == "axi":
            raise InputError(
                f"--for {project} has converters, which cannot wait. Leave out --interface."
            )
        if fixed and family not in (None, "any", fixed):
            raise InputError(f"--for {project} is for the family {fixed}. Leave out --family.")
        return ExportForm(
            "strobe" if fixed else interface or self.interface,
            control_clock or self.control_clock,
            family or fixed or self.family,
            project,
        )

    def check(self, size: CoreSize) -> None:
        host = self.host
        if host.antennas is None:
            return
        if max(size.inputs, size.outputs) > host.antennas:
            raise InputError(
                f"--for {self.project}: this core has {size.inputs} input(s) and {size.outputs} "
                f"output(s), and {host.title} has at most {host.antennas} of each. Give each "
                "radio one direction, with no disturbances."
            )
        if size.samples_per_clock > 1:
            raise InputError(
                f"--for {self.project}: its converters give one sample a clock. Use a --clock of "
                "at least the sample rate, and leave out --samples-per-clock."
            )
