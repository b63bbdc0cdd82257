"""program.json: a Program with its format version, every table, its cues and its scenario."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, field_validator

from fadeforge.model.program import Port, Program, formats
from fadeforge.model.program.clocks import Clocks, Resampling
from fadeforge.model.program.cues import Cue, CueList, Write
from fadeforge.model.program.impairments import Impairments
from fadeforge.model.program.tables import COLUMNS, MAX_DELAY, Tables
from fadeforge.model.support.errors import InputError

KIND = "fadeforge program"
FORMAT = 2  # the newest. A Program is written in the oldest that holds it: see `format_of`
DEFAULT_DURATION = 10.0  # seconds of cues that are saved, when they are many
FEW_WRITES = 100_000

_Column = list[Annotated[int, Field(ge=-(1 << 63), lt=1 << 63)]]
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Frame = Annotated[int, Field(ge=0, lt=1 << formats.TIME_BITS)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Port(_Strict):
    node: Annotated[str, Field(min_length=1)]
    antenna: Annotated[int, Field(ge=0)]
    full_scale: _Positive
    generator: dict[str, Any] | None
    impairments: Any = None

    @field_validator("impairments")
    @classmethod
    def _read_impairments(cls, given: Any) -> Impairments | None:
        reader = _impairments_reader()  # strictly, only JSON's lists and objects may stand for ours
        return None if given is None else reader.validate_json(json.dumps(given), strict=True)


@cache
def _impairments_reader() -> TypeAdapter[Impairments]:
    return TypeAdapter(Impairments)


class _Resampling(_Strict):
    taps: int
    delay: int
    steps: list[int]
    growth: int

    def read(self) -> Resampling:
        return Resampling(self.taps, self.delay, tuple(self.steps), self.growth)


class _Write(_Strict):
    column: str
    rows: _Column
    values: _Column


class _Cue(_Strict):
    frame: _Frame
    writes: list[_Write]


class _File(_Strict):
    kind: str
    format: Annotated[int, Field(ge=1)]
    sample_rate: _Positive
    seed: int
    noise_seed: int | None = None
    latency: Annotated[int, Field(ge=0, le=MAX_DELAY)]
    inputs: list[_Port]
    outputs: list[_Port]
    clocks: dict[Literal["inputs", "outputs"], _Resampling | None] = {}
    scenario: dict[str, Any]
    notes: dict[str, Any]
    spectra: list[
        Annotated[
            _Column, Field(min_length=formats.FILTER_LENGTH, max_length=formats.FILTER_LENGTH)
        ]
    ]
    tables: dict[str, _Column]
    cue_frames: _Frame | None  # how far the cues reach; null when these are all there are
    cues: list[_Cue]


def format_of(program: Program) -> int:
    """The oldest format that holds it, so that older releases read what they can run."""
    return 2 if program.impaired or program.clocks or program.noise_seed is not None else 1


def to_json(program: Program, duration: float | None = None) -> str:
    """With the cues of the first `duration` seconds: by default 10 s, or all if they are few."""
    end = program.cues.end
    if duration is None and isinstance(program.cues, CueList):
        frames = program.cues.frames
    elif duration is None and end is not None and _few(program.cues.between(0, end)):
        frames = None
    else:
        seconds = DEFAULT_DURATION if duration is None else duration
        frames = math.ceil(seconds * program.sample_rate / program.frame)
        if end is not None and end <= frames:
            frames = None
    cues = program.cues.between(0, (end or 0) if frames is None else frames)
    document = {
        "kind": KIND,
        "format": format_of(program),
        "sample_rate": program.sample_rate,
        "seed": program.seed,
        **({} if program.noise_seed is None else {"noise_seed": program.noise_seed}),
        "latency": program.latency,
        "inputs": [_port_keys(port) for port in program.inputs],
        "outputs": [_port_keys(port) for port in program.outputs],
        **({"clocks": asdict(program.clocks)} if program.clocks else {}),
        "scenario": program.scenario,
        "notes": program.notes,
        "spectra": program.spectra,
        "tables": program.tables.columns(),
        "cue_frames": frames,
        "cues": [{"frame": cue.frame, "writes": [vars(w) for w in cue.writes]} for cue in cues],
    }
    lines = (
        f'"{key}": ' + json.dumps(value, separators=(",", ":"), default=lambda item: item.tolist())
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _port_keys(port: Port) -> dict[str, Any]:
    keys = asdict(port)
    if port.impairments is None:
        del keys["impairments"]
    return keys


def _few(cues: Iterable[Cue]) -> bool:
    totals = accumulate(sum(len(write.rows) for write in cue.writes) for cue in cues)
    return all(total <= FEW_WRITES for total in totals)


def from_json(text: str | bytes, name: str = "the Program") -> Program:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON ({error}); save the Program again") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError(f'{name}: not a saved Program, which has "kind": "{KIND}"')
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{name}: format {version} is newer than this fadeforge, which reads up to format "
            f"{FORMAT}; upgrade fadeforge"
        )
    try:
        return _program(_File.model_validate(document))
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except InputError as error:
        problem = str(error)
    raise InputError(f"{name}: {problem}; the file is damaged, so save the Program again")


def load_program(path: str | Path) -> Program:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return replace(from_json(content, str(path)), saved_in=Path(path).absolute().parent)


def _program(saved: _File) -> Program:
    for column in sorted(saved.tables.keys() ^ COLUMNS.keys()):
        raise InputError(f"tables.{column} is {'missing' if column in COLUMNS else 'unknown'}")
    cues = [
        Cue(
            cue.frame,
            tuple(
                Write(w.column, np.array(w.rows, np.int64), np.array(w.values, np.int64))
                for w in cue.writes
            ),
        )
        for cue in saved.cues
    ]
    program = Program(
        sample_rate=saved.sample_rate,
        inputs=tuple(Port(**vars(port)) for port in saved.inputs),
        outputs=tuple(Port(**vars(port)) for port in saved.outputs),
        tables=Tables.of(**saved.tables),
        spectra=np.array(saved.spectra, dtype=np.int64).reshape(-1, formats.FILTER_LENGTH),
        seed=saved.seed,
        noise_seed=saved.noise_seed,
        latency=saved.latency,
        cues=CueList(cues, saved.cue_frames),
        clocks=Clocks(**{str(name): side.read() for name, side in saved.clocks.items() if side}),
        scenario=saved.scenario,
        notes=saved.notes,
    )
    program.check()
    return program
