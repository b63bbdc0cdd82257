"""What users stored with a release. These files and hashes never change: a release only adds some.

A scenario must still load and run. A saved Program must still give the same bits.
"""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import fadeforge as ff

FOLDER = Path(__file__).parent
SAMPLES = 5000

HASHES = {
    "format1/many-keys.json": "6a746377c9f20ca927e321f3bbe86e25",
    "format1/hf-interference.json": "9f74c352faaf78f1038e500d5c120e01",
    "format1/satellite-pass.json": "0ab5b15613fb65fd4f5ec5744cb076fd",
    "format2/radios.json": "6cc647ba68eb1150ed1e7d59d4cf1db0",
}
# From these samples on: a pass that rises, is overhead and sets, and a drive at a corner, in an
# underpass and at rest. NAME-late.json is NAME.toml's Program with only the cues that they need.
LATE_HASHES = {
    ("format1/satellite-pass", 76_800_000): "8ce0cf3b9c92627d39fce8b53393eec1",
    ("format1/satellite-pass", 480_000_000): "50c657148f2214fdda1ad4e29c530910",
    ("format1/satellite-pass", 883_200_000): "cb07b55786f9c61e913994f4072ac50b",
    ("format1/handover", 48_000_000): "096b8c3969e3ee98ed36326d422cf215",
    ("format1/handover", 73_152_000): "75de351f143449ed04c9ef99e287de61",
    ("format1/handover", 113_280_000): "85176bdb15b1689e1cb4521987622271",
}


def output_hash(source, engine, start=0):
    """For an input that is plain integer arithmetic, so that no library's release can change it."""
    emulator = ff.Emulator(source, engine=engine, start=start)
    inputs = {}
    for number, port in enumerate(port for port in emulator.program.inputs if not port.generator):
        count = np.arange(2 * SAMPLES).reshape(-1, 2) + 1000 * number
        inputs.setdefault(port.node, []).append(count**3 % 8191 - 4095)
    outputs = emulator.process({n: np.stack(x, axis=1).astype(np.int16) for n, x in inputs.items()})
    assert all(samples.any() for samples in outputs.values())
    joined = b"".join(outputs[node].astype("<i2").tobytes() for node in sorted(outputs))
    return hashlib.sha256(joined).hexdigest()[:32]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.toml")), ids=lambda path: path.name)
def test_a_scenario_still_runs(path):
    assert output_hash(path, "twin") == output_hash(path, "golden")


@pytest.mark.parametrize("engine", ["golden", "twin"])
@pytest.mark.parametrize("name", HASHES)
def test_a_program_still_gives_its_bits(name, engine):
    assert output_hash(FOLDER / name, engine) == HASHES[name]


@pytest.mark.parametrize("ending", ["-late.json", ".toml"])
@pytest.mark.parametrize("engine", ["golden", "twin"])
@pytest.mark.parametrize(("name", "start"), LATE_HASHES)
def test_late_in_its_run_a_channel_still_gives_its_bits(name, start, engine, ending):
    assert output_hash(FOLDER / f"{name}{ending}", engine, start) == LATE_HASHES[name, start]


def test_a_program_takes_live_changes_with_its_route_beside_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = []
    for name in ("handover-late.json", "handover.toml"):
        emulator = ff.Emulator(FOLDER / "format1" / name, start=48_000_000)
        emulator.set(link="west:phone", gain=-9)
        outputs.append(emulator.process({"west": np.full(20_000, 0.18, np.complex64)})["phone"])
    assert np.array_equal(*outputs)


def test_a_program_takes_live_changes_under_the_rules_that_planned_it(tmp_path):
    saved, scenario = (FOLDER / "format1" / f"short-scatter.{end}" for end in ("json", "toml"))
    ff.save(ff.Emulator(scenario).program, today := tmp_path / "today.json")
    outputs = []
    for source in (saved, ff.load(scenario, ["links.0.correlated=false"]), today, scenario):
        emulator = ff.Emulator(source)
        emulator.set(link="a:b", gain=-9)
        outputs.append(emulator.process({"a": np.full(5000, 0.1, np.complex64)})["b"])
    assert np.array_equal(*outputs[:2]) and np.array_equal(*outputs[2:])
    assert not np.array_equal(*outputs[1:3])
