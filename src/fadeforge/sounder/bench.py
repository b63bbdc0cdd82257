"""One side of a radio on the bench: a Program in which a wire stands for the channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fadeforge.model.network import Node
from fadeforge.model.program import Port, Program, formats
from fadeforge.model.program.clocks import Clocks, Resampling
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.impairments import Impairments
from fadeforge.model.program.tables import CONSTANT, Tables
from fadeforge.sounder.probe import Probe, as_complex, silence
from fadeforge.sounder.pulse_trains import Gains, ports_of

CLOCK = "clock"  # as the name of a stage


def with_ideal_radios(program: Program) -> Program:
    """The channel alone."""
    inputs, outputs = (
        tuple(replace(port, impairments=None) for port in ports)
        for ports in (program.inputs, program.outputs)
    )
    return replace(program, inputs=inputs, outputs=outputs, clocks=Clocks())


@dataclass(frozen=True, eq=False)
class RadioBench:
    """Measures one stage of one antenna at a time, with no other stage, no fading and no noise."""

    probe: Probe
    program: Program
    node: Node
    side: Literal["tx", "rx"]

    @property
    def _end(self) -> str:
        return "inputs" if self.side == "tx" else "outputs"

    @property
    def ports(self) -> list[int]:
        return ports_of(getattr(self.program, self._end), self.node.name)

    @property
    def resampling(self) -> Resampling | None:
        return dict(self.program.clocks.sides()).get(self._end)

    def has(self, stage: str) -> bool:
        """Whether the Program gives it to any of the antennas."""
        if stage == CLOCK:
            return any(self.resampling and self.resampling.steps[port] for port in self.ports)
        ports: Sequence[Port] = getattr(self.program, self._end)
        return any(getattr(ports[port].impairments, stage, None) for port in self.ports)

    def send(self, stage: str, port: int, times: Sequence[int], signal: Gains) -> Gains:
        """[time, sample]: the answer to `signal`, which is in whole LSBs, from each of `times`."""
        source, target = self._wire(port)
        program = self._with_only(stage, port, source, target)
        samples = silence(program, len(signal))
        samples[:, source, 0], samples[:, source, 1] = signal.real, signal.imag
        return as_complex(self.probe.send(program, times, samples)[:, :, target])

    def _wire(self, port: int) -> tuple[int, int]:
        """(input, output). It is where the Program has a tap, since a core then has room for it."""
        tables = self.program.tables
        inputs = np.append(np.arange(len(self.program.inputs)), tables.rotator_input)
        pairs = zip(inputs[tables.tap_source].tolist(), tables.tap_output.tolist(), strict=True)
        own = (pair for pair in pairs if pair[self.side == "rx"] == port)
        return next(own, (port, 0) if self.side == "tx" else (0, port))

    def _with_only(self, stage: str, port: int, source: int, target: int) -> Program:
        program = with_ideal_radios(self.program)
        if not program.inputs:  # the node hears only noise, so a test signal needs a way in
            program = replace(program, inputs=(Port("sounder"),))
        program = replace(program, tables=_one_tap(program, source, target), cues=CueList())
        if stage == CLOCK:
            if side := self.resampling:  # another port's delay might run out first
                steps = tuple(step * (n == port) for n, step in enumerate(side.steps))
                program = replace(program, clocks=Clocks(**{self._end: replace(side, steps=steps)}))
            return program
        ports = list(getattr(program, self._end))
        if kept := getattr(getattr(self.program, self._end)[port].impairments, stage, None):
            ports[port] = replace(ports[port], impairments=Impairments(**{stage: kept}))
        if self.side == "tx":
            return replace(program, inputs=tuple(ports))
        return replace(program, outputs=tuple(ports))


def _one_tap(program: Program, source: int, target: int) -> Tables:
    """A gain of exactly one. If the Program's tap reads a rotator, this reads one that is still."""
    tables, inputs = program.tables, len(program.inputs)
    heard = tables.tap_source[tables.tap_output == target]
    turned = [row for row in heard[heard >= inputs] if tables.rotator_input[row - inputs] == source]
    real, _, exponent = formats.quantize_gains([1.0])
    return Tables.of(
        process_spectrum=[CONSTANT],
        process_spacing=[program.frame_bits],
        mix_real=real,
        mix_exponent=exponent,
        tap_source=turned[:1] or [source],
        tap_output=[target],
        tap_spacing=[program.frame_bits],
        rotator_input=tables.rotator_input,
        noise_stream=tables.noise_stream,
    )
