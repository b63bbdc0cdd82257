"""What every transport declares: its settings, its rate, its cost, its gateware and its pads.

A transport's own file imports its gateware inside a method, so that commands which only name it
need not load Amaranth.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

from fadeforge.hw.transports import protocol
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

if TYPE_CHECKING:
    from fadeforge.hw.core import SizedCore
    from fadeforge.model.program import Program

DEFAULT_BAUD = 3_000_000
DEFAULT_TIMEOUT = 5.0  # seconds that a driver waits for a board that does nothing
SMALLEST_BUFFER = 256  # words
MIN_CYCLES_PER_BIT = 4  # of the serial port
BUFFER_WORD_CYCLES = 3
REQUEST_CYCLES = 100  # its header, and the wait for its last sample to leave the core
RATE_TOLERANCE = 0.05  # how far a rate that a board's clock gives may be from the one wanted
FAN = 4  # the most ports that one register gathers


def gather_levels(ports: int) -> int:
    """The registers on the way from a core's outputs to one stream."""
    return 0 if ports <= FAN else 1 + gather_levels(-(-ports // FAN))


def word_cycles(ports: int) -> int:
    """The clock cycles for each word, when so many ports take turns on one stream."""
    return 2 + gather_levels(ports)


class BoardPads(Protocol):
    """A board's pins, as `boards.shell.Shell` offers them. `m` is its Amaranth module."""

    m: Any

    def input(self, name: str, pins: str | Sequence[str], *, clock: float | None = None) -> Any: ...

    def output(self, name: str, pins: str | Sequence[str], value: Any) -> None: ...

    def registered_input(self, name: str, pins: Sequence[str], domain: str = "sync") -> Any: ...

    def registered_output(
        self, name: str, pins: Sequence[str], value: Any, domain: str = "sync"
    ) -> None: ...

    def add_outside_clock(self, domain: str, pin: str, frequency: float) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Transport(ABC):
    """How samples reach a board. Each has the serial port too. Fields are a build's settings."""

    kind: ClassVar[str]  # its name, for --transport
    number: ClassVar[int]  # a byte that no other has: its name in `BoardRegister.BUILD`
    board_table: ClassVar[str]  # the table of a board file that has its pins
    free_running: ClassVar[bool] = False  # samples come by `sample_port`, and not from a host
    sets_pace: ClassVar[bool] = False  # and the board's own clock times them: see `on_clock`
    rate_margin: ClassVar[float] = 0  # or else a far end does, and may be fast by this share
    real_band: ClassVar[tuple[float, float] | None] = None  # Hz, if its signals are real audio
    pll_clocks: ClassVar[Mapping[str, float]] = {}  # Hz, by domain, of each further PLL
    default_words: ClassVar[int] = 512
    luts: ClassVar[int] = 1_000  # of the whole top level on an ECP5, less the core
    narrow_luts: ClassVar[int] = 0  # beyond those of the narrow core and its serial port
    other_memories: ClassVar[Sequence[tuple[int, int]]] = ()  # (rows, width) of each
    scratch_memories: ClassVar[Sequence[tuple[int, int]]] = ()  # and of each `scratch_ram`

    baud: int = DEFAULT_BAUD
    buffer_words: int | None = None
    sample_cycles: int = 0  # of the core's clock, once `on_clock` has set the pace

    def __post_init__(self) -> None:
        if self.baud <= 0:
            raise InputError(f"a baud rate must be above 0, not {self.baud}")
        if self.words < SMALLEST_BUFFER or self.words & (self.words - 1):
            raise InputError(f"a buffer is a power of two from {SMALLEST_BUFFER}, not {self.words}")

    @classmethod
    def on_board(cls, board: str, table: Any, **settings: Any) -> Self:
        """For the board of this name, whose `board_table` is `table`."""
        return cls(**settings)

    @abstractmethod
    def wire_rate(self, ports: int) -> float:
        """Samples a second at each of so many ports, both ways at once, on any core."""

    def request_link(self, clock: float, *, virtual: bool) -> Any:
        """Gateware that brings requests as the serial port does, or None. See `top.Top`."""
        return None

    def sample_port(self, core: "SizedCore", *, virtual: bool) -> Any:
        """Gateware that streams samples with no host, or None. See `top.Top`."""
        return None

    @classmethod
    def self_test_samples(cls) -> int:
        from fadeforge.hw.self_test_model import SAMPLES

        return SAMPLES

    @classmethod
    def port_mode(cls, program: "Program") -> int | None:
        """What its sample port's `mode` must be for this Program, if it has one."""
        return None

    @classmethod
    def nominal_rate(cls, sample_rate: float) -> float:
        """The rate at which it would like to run the core, for a scenario of this rate."""
        return sample_rate

    def on_clock(self, clock: float, program: "Program") -> Self | None:
        """If it `sets_pace`: itself, set up for a core on this clock, or None if that cannot be.

        Its `sample_cycles` should give about the Program's rate. The Program is then made again
        for the rate that they do give. This is called for every clock of a board's PLL.
        """
        raise NotImplementedError

    def no_clock_remedy(self, program: "Program") -> str:
        """What the user can do if `on_clock` suits no clock."""
        return "Change the sample rate."

    def true_rate(self, clock: float) -> float:
        """From the clock in whole Hz, so that a host finds the same from a board's registers."""
        return round(clock) / self.sample_cycles

    @property
    def drawback(self) -> float:
        """Of what `on_clock` set up. 1 counts as much as the board's fastest clock does."""
        return 0

    @property
    def port_logic(self) -> tuple[int, int]:
        """(LUTs, multipliers) that depend on its settings, beyond `luts` or `narrow_luts`."""
        return 0, 0

    def registers(self, ports: int, clock: float) -> dict[protocol.BoardRegister, int]:
        """What a board with a sample port says of it."""
        rate = self.true_rate(clock) if self.sample_cycles else self.wire_rate(ports)
        return {
            protocol.BoardRegister.SAMPLE_CYCLES: self.sample_cycles,
            protocol.BoardRegister.PORT_RATE: max(1, round(rate)),
        }

    def figures(self, core: "SizedCore") -> dict[str, Any]:
        """What it adds to the JSON of `plan` and `build`."""
        return {}

    def summary(self, core: "SizedCore") -> list[tuple[str, str]]:
        """The same for people, as (name, text)."""
        return []

    def warnings(self, program: "Program") -> list[str]:
        return []

    def connect_pads(self, pads: BoardPads, table: Any, top: Any) -> None:  # noqa: B027
        """Wire what that gateware adds to `top` to the pins in the board's table."""

    @property
    def second_clock(self) -> float:
        """The Hz of its clock domain beside the core's, or 0."""
        return 0

    @property
    def slowest_clock(self) -> float:
        """The least that the core's clock may be, in Hz."""
        return MIN_CYCLES_PER_BIT * self.baud

    @property
    def title(self) -> str:
        return self.kind

    @property
    def words(self) -> int:
        """The size of the board's request buffer, which is also the host's window."""
        return self.buffer_words or self.default_words

    @property
    def memories(self) -> list[tuple[int, int]]:
        """(rows, width) of each RAM beside the core's."""
        return [(self.words, 32), *self.other_memories]

    @property
    def build_word(self) -> int:
        """What a board says of itself in `BoardRegister.BUILD`."""
        return protocol.VERSION | self.number << 8 | self.words.bit_length() - 1 << 16

    def full_request(self, ports: int) -> tuple[int, int]:
        """(samples, bytes) of a request that carries as many samples as it may."""
        samples = protocol.samples_per_request(self.words, ports)
        return samples, 4 * (samples * ports + protocol.FRAMING_WORDS + 1)

    def carried_rate(
        self, inputs: int, outputs: int, clock: float | None = None, fold: float = 1
    ) -> float:
        """Samples a second at each port, both ways at once. With no clock, the wire's limit."""
        ports = max(inputs, outputs, 1)
        cycles: float = max(fold, word_cycles(ports) * ports, self.sample_cycles)
        cycles *= 1 + self.rate_margin
        if not self.free_running:
            cycles = max(cycles, BUFFER_WORD_CYCLES * ports)
            cycles += REQUEST_CYCLES / self.full_request(ports)[0]
        wire = self.wire_rate(ports)
        return wire if clock is None else min(wire, clock / cycles)

    def shortfall(self, rate: float, sample_rate: float) -> str | None:
        """The warning to give if the `rate` that it carries is slower than real time."""
        if rate * (1 + 1e-9) >= sample_rate:
            return None
        result = (
            "a converter at the scenario's rate would overrun it"
            if self.free_running
            else f"recordings give the same bits, but take {sample_rate / rate:,.1f} times as long"
        )
        return (
            f"the {self.kind} transport carries {format_quantity(float(f'{rate:.3g}'), 'S/s')} at "
            f"each port, below the scenario's {format_quantity(sample_rate, 'S/s')}: {result}"
        )


def cue_warning(program: "Program") -> str | None:
    """The warning to give if gateware alone cannot run this Program."""
    needs = []
    if program.cues.end != 0:
        needs.append("its changes in time are cues that a host must send")
    if any(port.generator for port in program.inputs):
        needs.append("its disturbances are samples that a host must make")
    if not needs:
        return None
    return (
        f"this scenario needs a host: {' and '.join(needs)}. "
        "Alone, the gateware runs the channel as it stands at time 0"
    )
