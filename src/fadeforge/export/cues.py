"""A Program's cues as AXI writes, as far as an export holds them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from fadeforge.hw.loader import BusWrite, Loader, QueuedCue
from fadeforge.hw.size import CoreSize
from fadeforge.hw.wrappers.addresses import BYTE_BITS
from fadeforge.model.program import Program
from fadeforge.model.program.program_file import DEFAULT_DURATION
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

USUAL_WRITES = 1 << 18  # the most with no --duration
MOST_WRITES = 1 << 23  # 64 MB in the driver, and three times that as text
SURVEYED_FRAMES = 1 << 10


@dataclass(frozen=True)
class ExportedCues:
    """Those before the frame `frames`, which is None if there are no others."""

    cues: list[QueuedCue]
    frames: int | None


def as_axi(writes: Iterable[BusWrite]) -> list[BusWrite]:
    return [(at << BYTE_BITS, data) for at, data in writes]


def exported_cues(size: CoreSize, program: Program, duration: float | None) -> ExportedCues:
    """With no `duration`: all if they end, or else 10 s of them, up to USUAL_WRITES."""
    loader, end = Loader(size, program), program.cues.end
    saved, frame_time = getattr(program.cues, "frames", None), program.frame / program.sample_rate
    frames = math.ceil((duration or DEFAULT_DURATION) / frame_time)
    if duration is None:
        frames = end if end is not None else saved or frames
    elif saved is not None and frames > saved:
        raise InputError(
            f"--duration: this Program holds {format_quantity(saved * frame_time, 's')} of cues. "
            "Give no more than that, or export its scenario."
        )
    frames = frames if end is None else min(frames, end)
    cues: list[QueuedCue] = []
    writes = 0
    while loader.next_frame < frames:
        for cue in loader.cues(min(frames, loader.next_frame + SURVEYED_FRAMES)):
            if duration is None and writes >= USUAL_WRITES:
                return ExportedCues(cues, cue.frame)
            if writes >= MOST_WRITES:
                raise InputError(
                    f"--duration: the cues pass {MOST_WRITES:,} writes after "
                    f"{format_quantity(cue.frame * frame_time, 's', digits=3)}. Give less, or send "
                    "them as they are made: `fadeforge device load --follow --port /dev/uio0`."
                )
            cues.append(QueuedCue(cue.frame, as_axi(cue.writes)))
            writes += len(cue.writes)
    return ExportedCues(cues, None if frames == end else frames)
