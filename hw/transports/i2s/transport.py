"""A stereo I2S codec on the board's own clock: the first node is left, and the second right."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from fadeforge.hw.transports.i2s.path import (
    BAND,
    FASTEST_FRAMES,
    RAM_ROWS,
    RATIO,
    USUAL_FRAMES,
    AudioPath,
)
from fadeforge.hw.transports.protocol import BoardRegister
from fadeforge.hw.transports.transport import BoardPads, Transport
from fadeforge.model.program.formats import SAMPLE_BITS
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

if TYPE_CHECKING:
    from fadeforge.hw.core import SizedCore
    from fadeforge.model.program import Program

CLOCKS = ("mclk", "lrck", "sclk")
SIDES = ("left", "right")
# At this low rate, a sample may take thousands of cycles, and `build` simulates every one. So many
# are a quarter of a second of the channel, as the usual number are at 64 kS/s.
SELF_TEST_SAMPLES = 2048


@dataclass(frozen=True, kw_only=True)
class I2sTransport(Transport):
    kind, number, board_table = "i2s", 4, "i2s"
    free_running, sets_pace, real_band = True, True, BAND
    luts, narrow_luts = 2_300, 1_230
    scratch_memories = ((RAM_ROWS, SAMPLE_BITS),)

    planned: AudioPath | None = None  # by `on_clock`

    @property
    def path(self) -> AudioPath:
        assert self.planned, "the transport has no clock yet"
        return self.planned

    def wire_rate(self, ports: int) -> float:
        return FASTEST_FRAMES / RATIO

    @classmethod
    def nominal_rate(cls, sample_rate: float) -> float:
        return USUAL_FRAMES / RATIO

    def on_clock(self, clock: float, program: "Program") -> Self | None:
        sides(program)
        path = AudioPath.on_clock(clock)
        return replace(self, planned=path, sample_cycles=path.sample_cycles) if path else None

    def no_clock_remedy(self, program: "Program") -> str:
        return (
            "The core runs near 8 kS/s, on a clock near a multiple of 24.576 MHz. Give a "
            "scenario, not a saved Program, and a board whose max_clock is 24 MHz or more."
        )

    @classmethod
    def self_test_samples(cls) -> int:
        return min(super().self_test_samples(), SELF_TEST_SAMPLES)

    @classmethod
    def port_mode(cls, program: "Program") -> int:
        inputs, outputs = sides(program)
        return (inputs == [1]) | (outputs == [1]) << 1

    def sample_port(self, core: "SizedCore", *, virtual: bool) -> Any:
        from fadeforge.hw.transports.i2s.port import I2sPort

        ports, primitives = (core.size.inputs, core.size.outputs), core.parts.primitives
        return I2sPort(self.path, ports, self.core_samples(core), primitives, own_registers=virtual)

    def core_samples(self, core: "SizedCore") -> int:
        """How many samples late the core's answers are taken."""
        from fadeforge.hw.transports.i2s.queue import queue_latency

        return queue_latency(core, self.path)

    def connect_pads(self, pads: BoardPads, table: Any, top: Any) -> None:
        for name in CLOCKS:
            pins = getattr(table, name)
            pads.registered_output(name, pins, getattr(top.i2s, name).replicate(len(pins)))
        pads.registered_output("dac", [table.dac], top.i2s.dac)
        pads.m.d.comb += top.i2s.adc.eq(pads.registered_input("adc", [table.adc]))

    @property
    def port_logic(self) -> tuple[int, int]:
        return 0, 1

    def registers(self, ports: int, clock: float) -> dict[BoardRegister, int]:
        low, high = BAND
        return super().registers(ports, clock) | {BoardRegister.BANDWIDTH: round(high - low)}

    def figures(self, core: "SizedCore") -> dict[str, Any]:
        return {
            "converter_rate": self.path.frame_rate,
            "converter_bandwidth": BAND[1] - BAND[0],
            "converter_delay": self.path.delay(self.core_samples(core)),
        }

    def summary(self, core: "SizedCore") -> list[tuple[str, str]]:
        rate = format_quantity(self.path.frame_rate, "S/s")
        delay = format_quantity(self.path.delay(self.core_samples(core)), "s", digits=3)
        nodes = zip(_nodes(core.program), SIDES, strict=False)
        return [
            ("codec", f"{rate}, {RATIO} for each sample of the core"),
            ("sides", ", ".join(f"{node} is {side}" for node, side in nodes)),
            ("band", _edges(*BAND)),
            ("ADC to DAC", f"{delay}, and the codec's and the channel's"),
        ]

    def warnings(self, program: "Program") -> list[str]:
        """A band from 0 Hz is only the usual way to give a real signal's width."""
        low, high = program.notes.get("band", BAND)
        if low >= 0 and high <= BAND[1]:
            return []
        return [
            f"the codec's filters pass {_edges(*BAND)}, and this scenario's `bandwidth` is "
            f"{_edges(low, high)}. A signal outside theirs is weakened or lost."
        ]

    @property
    def title(self) -> str:
        return "an I2S codec"


def sides(program: "Program") -> tuple[list[int], list[int]]:
    """Of each input, and of each output: 0 for left, 1 for right. Any more ports are refused."""
    nodes = _nodes(program)
    if any(port.generator for port in program.inputs):
        raise InputError(
            "a host must make this scenario's disturbances, and an I2S codec runs with none. "
            "Remove them, or mix them into the audio."
        )
    if len(nodes) > len(SIDES) or any(port.antenna for port in (*program.inputs, *program.outputs)):
        raise InputError(
            "an I2S codec serves two nodes of one antenna each, left and right. Remove the other "
            "nodes and antennas."
        )
    inputs, outputs = (
        [nodes.index(port.node) for port in ports] for ports in (program.inputs, program.outputs)
    )
    return inputs, outputs


def _edges(*edges: float) -> str:
    return " to ".join(format_quantity(edge, "Hz") for edge in edges)


def _nodes(program: "Program") -> list[str]:
    """Those that send or hear, in the scenario's order."""
    used = [port.node for port in (*program.inputs, *program.outputs)]
    return [
        node for node in dict.fromkeys([*program.notes.get("nodes", ()), *used]) if node in used
    ]
