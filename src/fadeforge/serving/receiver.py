"""One receiver's part of the channel, on a clock of its own.

A radio may transmit only after it has heard another. If all receivers had one clock, it would wait
for that radio's samples before it made the ones that the radio is waiting to hear.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fadeforge.model.program import Port, Program
from fadeforge.model.program.clocks import Clocks
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.executor import Launch
from fadeforge.model.program.split import split_program
from fadeforge.model.program.tables import Tables
from fadeforge.runtime.clipping import Clipping
from fadeforge.runtime.notes import LinkNote, read_notes
from fadeforge.runtime.realised import delivered_snr_db
from fadeforge.runtime.runner import ports_by_node
from fadeforge.serving.channel_part import ChannelPart
from fadeforge.serving.radios import Radio
from fadeforge.serving.timeline import Timeline, Version


class ReceiverChannel:
    """`time` is the next sample that will be made for `radio`, from what `sources` transmit.

    With no `launch` it has no executor of its own, and a `SharedBoard` makes its samples.
    """

    def __init__(
        self, radio: Radio, timeline: Timeline, radios: Mapping[str, Radio], launch: Launch | None
    ) -> None:
        self.radio, self.time, self._timeline = radio, 0, timeline
        self.peaks: dict[str, float] = {}  # the largest I or Q of each input that has clipped
        self._clipping = Clipping()
        self._noted = lru_cache(maxsize=1)(self._part_and_links)
        heard = ports_by_node(self._noted(timeline.version_at(0))[0].inputs)
        self.sources = [radios[n] for n in heard if n in radios and radios[n].tx.endpoints]
        self.own: ChannelPart | None = None
        if launch:
            self.own = ChannelPart(
                timeline, launch, lambda version: self._noted(version)[0], self.sources, [radio]
            )

    def advance(self, stop: int) -> bool:
        """Whether its own executor made any samples."""
        if not self.own or stop <= self.time:
            return False
        self.own.advance(stop)
        self.time = stop
        return True

    def count(self, clipping: Clipping, peaks: Mapping[str, float]) -> None:
        self._clipping += clipping
        self.peaks |= {node: max(peak, self.peaks.get(node, 0)) for node, peak in peaks.items()}

    def clipping(self) -> Clipping:
        """Since the start. It brings `peaks` up to date too."""
        if self.own:
            self.count(self.own.runner.take_clipping(), self.own.runner.peaks)
        return self._clipping

    def snr_db(self, powers: Mapping[str, float]) -> float | None:
        """Of its strongest signal over its white noise, now, if the radios send these powers."""
        scenario = self._timeline.scenario
        program, links = self._noted(self._timeline.version_at(self.time - 1))
        width = scenario.snr_width(self.radio.name) / scenario.sample_rate
        band = np.array(scenario.band) / scenario.sample_rate
        if self.own:
            tables = self.own.runner.executor.present_tables()
        else:
            tables = program.tables_before(-(-self.time // program.frame))
        return delivered_snr_db(program, tables, links, powers, band, width)

    def close(self) -> None:
        if self.own:
            self.own.runner.close()

    def _part_and_links(self, version: Version) -> tuple[Program, list[LinkNote]]:
        part = _part_for(self.radio, self._timeline.program(version))
        return part, list(read_notes(part).links)


def _part_for(radio: Radio, program: Program) -> Program:
    if any(port.node == radio.name for port in program.outputs):
        return split_program(program, [[radio.name]])[0]
    # Nothing reaches it, but a radio stops unless it is given its zeros.
    ports = tuple(Port(radio.name, antenna) for antenna in range(len(radio.rx.endpoints)))
    tables = Tables.of(noise_stream=[0] * len(ports))
    return replace(
        program, inputs=(), outputs=ports, tables=tables, cues=CueList(), clocks=Clocks(), notes={}
    )
