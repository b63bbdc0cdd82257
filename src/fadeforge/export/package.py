"""The files of an export, by name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import jinja2
import numpy as np

from fadeforge.export import register_map
from fadeforge.export.module import one_module
from fadeforge.export.sizing import CORE_FILE, SavedCore
from fadeforge.hw import registers
from fadeforge.hw.core import SizedCore
from fadeforge.hw.loader import START, BusWrite, Loader
from fadeforge.hw.self_test_model import vectors
from fadeforge.hw.wrappers import axi
from fadeforge.model.program import Port
from fadeforge.model.program.formats import Samples
from fadeforge.model.program.program_file import DEFAULT_DURATION, to_json
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

PROGRAM_FILE = "program.json"
VECTOR_CYCLES = 1 << 13  # an event-driven simulator takes some seconds for so many
VECTOR_SAMPLES = (128, 1 << 14)
MOST_CUE_WRITES = 1 << 18
SURVEYED_FRAMES = 1 << 10


@dataclass(frozen=True)
class Package:
    """`cue_samples` is how far cues.hex reaches, or None if it holds every cue."""

    files: dict[str, str]
    cue_samples: int | None


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise InputError(
            f"--name: {name[:80]!r} cannot name a Verilog module and C macros. Use up to 64 "
            "letters, digits and underscores, beginning with a letter."
        )


def package(core: SizedCore, name: str, clock: float) -> Package:
    size, program = core.size, core.program
    writes = _as_axi(Loader(size, program).load())
    fewest, most = VECTOR_SAMPLES
    count = min(most, max(fewest + program.reach(0), VECTOR_CYCLES // size.fold))
    inputs, outputs = vectors(size, program, count)
    cues, cue_samples = _cues(core)
    context = {
        "name": name,
        "size": size,
        "core": core,
        "clock": format_quantity(clock, "Hz"),
        "sample_rate": format_quantity(program.sample_rate, "S/s"),
        "program": program,
        "writes": writes,
        "start": _as_axi([START])[0],
        "samples": len(inputs),
        "inputs": _labelled(program.inputs, map(axi.input_name, range(size.inputs))),
        "outputs": _labelled(program.outputs, map(axi.output_name, range(size.outputs))),
        "has_cues": bool(cues),
        "cue_samples": cue_samples,
        "axi": axi,
        "registers": registers,
        "register_map": register_map,
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("fadeforge.export", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    files = {
        f"{name}.v": one_module(axi.AxiCore(core), name),
        f"{name}.h": templates.get_template("header.h.j2").render(context),
        f"{name}.md": templates.get_template("datasheet.md.j2").render(context),
        f"{name}_bench.v": templates.get_template("bench.v.j2").render(context),
        "writes.hex": _hex(writes),
        "inputs.hex": _hex(_words(inputs)),
        "outputs.hex": _hex(_words(outputs)),
        "cues.hex": _hex(cues),
        CORE_FILE: SavedCore(clock=clock, size=size).model_dump_json() + "\n",
        PROGRAM_FILE: to_json(program),
    }
    return Package(files, cue_samples)


def _cues(core: SizedCore) -> tuple[list[tuple[int, int, int]], int | None]:
    """(frame, offset, data) of each cued write, and the samples that they are enough for."""
    program, loader = core.program, Loader(core.size, core.program)
    end = program.cues.end
    saved = getattr(program.cues, "frames", None)
    frames = (
        end if end is not None else saved or DEFAULT_DURATION * program.sample_rate / program.frame
    )
    rows: list[tuple[int, int, int]] = []
    while loader.next_frame < frames:
        for cue in loader.cues(min(int(frames) + 1, loader.next_frame + SURVEYED_FRAMES)):
            if len(rows) >= MOST_CUE_WRITES:
                return rows, cue.frame * program.frame
            rows += [(cue.frame, *write) for write in _as_axi(cue.writes)]
    return rows, None if end is not None else int(frames) * program.frame


def _as_axi(writes: Iterable[BusWrite]) -> list[BusWrite]:
    return [(at << axi.BYTE_BITS, data) for at, data in writes]


def _words(samples: Samples) -> list[list[int]]:
    words: list[list[int]] = np.ascontiguousarray(samples, "<i2").view("<u4")[..., 0].tolist()
    return words


def _hex(rows: Iterable[Sequence[int]]) -> str:
    return "".join(" ".join(f"{word:08x}" for word in row) + "\n" for row in rows)


def _labelled(ports: Sequence[Port], interfaces: Iterable[str]) -> dict[str, str]:
    """Each interface's node, in characters that can end no comment and no table."""
    labels = [f"{re.sub(r'[^-A-Za-z0-9_.: ]', '_', p.node)}, antenna {p.antenna}" for p in ports]
    return dict(zip(interfaces, chain(labels, repeat("unused")), strict=False))
