"""A trial and its outcome, as they pass between `verify` and the simulator's own Python."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from fadeforge.model.program.formats import Samples

POWER_UP_CYCLES = 259  # for which a board holds reset once its clock runs, and so do the benches
PROGRESS = "samples checked:"  # the bench prints this and a count
STOP_AT_MISMATCH = "FADEFORGE_STOP_AT_MISMATCH"  # set, so that a waveform ends at the fault
_ARRAYS = ("inputs", "expected")


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of the core. `inputs` and `expected` are [time, port, (I, Q)]."""

    name: str
    inputs: Samples
    expected: Samples
    requests: list[tuple[int, list[int]]]  # bus requests, by the sample that they come before
    counters: list[tuple[int, int]]  # (address, what it must read at the end)
    patience: int  # cycles
    stall: int = 0  # in so many cycles of 256, with long halts of the outputs too
    reset_after: int | None = None  # samples, after which the run begins again
    priming_cycles: int | None = None
    latency: tuple[int, int] | None = None  # its bounds in cycles, to check on lone samples
    round_samples: int = 1
    cycles_a_sample: float | None = None  # the pace that it must keep
    samples_per_clock: int = 1  # the core's; every count of samples above is a multiple of it


def save_trials(trials: list[Trial], folder: Path) -> None:
    plain = [f.name for f in fields(Trial) if f.name not in _ARRAYS]
    documents = [{name: getattr(trial, name) for name in plain} for trial in trials]
    (folder / "trials.json").write_text(json.dumps(documents))
    for number, trial in enumerate(trials):
        for name in _ARRAYS:
            np.save(folder / f"{name}{number}.npy", getattr(trial, name))


def load_trials(folder: Path) -> list[Trial]:
    return [
        Trial(**keys, **{name: np.load(folder / f"{name}{number}.npy") for name in _ARRAYS})
        for number, keys in enumerate(json.loads((folder / "trials.json").read_text()))
    ]
