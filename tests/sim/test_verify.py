"""`fadeforge verify`: that it passes a sound core, and fails a broken one."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.cli import fadeforge

import fadeforge as ff

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
ONE_LINK = """
format = 1
sample_rate = "64 kS/s"
nodes = { a = {}, b = {} }
links = [{ from = "a", to = "b", model = "flat", doppler = "10 Hz", delay = "125 us" }]
"""


def test_the_example_passes_on_its_board():
    result = fadeforge("verify", ROOT / "examples" / "three-radios.toml", "--samples=600", "--json")
    assert result.exit_code == 0, result.stderr
    assert result.json["mismatches"] == 0
    runs = {run["name"]: run["samples"] for run in result.json["runs"]}
    assert list(runs) == ["preloaded", "reset in mid-run", "at the engine's capacity"]
    assert min(runs.values()) >= 600 and result.json["samples"] == sum(runs.values())


def with_broken_gateware(folder, file, right, wrong, *arguments):
    """Run Python on a copy of the package with one line of hw/ changed."""
    package = folder / "fadeforge"
    shutil.copytree(Path(ff.__file__).parent, package)
    source = (package / "hw" / file).read_text()
    assert source.count(right) == 1
    (package / "hw" / file).write_text(source.replace(right, wrong))
    (folder / "link.toml").write_text(ONE_LINK)
    env = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def test_a_delay_that_is_one_sample_long_is_named_and_leaves_a_waveform(tmp_path):
    broken = ("datapath/lane.py", "newest - p.delay", "newest - p.delay - 1")
    command = ("-m", "fadeforge", "verify", "link.toml", "--board", "ulx3s-12f", "--json")
    result = with_broken_gateware(tmp_path, *broken, *command)
    assert result.returncode == 1, result.stderr
    assert "the first wrong sample is 8 at b, antenna 0" in result.stderr  # 125 us at 64 kS/s
    report = json.loads(result.stdout)
    assert report["mismatches"] > 900
    assert "$enddefinitions" in Path(report["waveform"]).read_text()


def test_a_final_rounding_that_takes_halves_upward_is_caught(tmp_path):
    broken = ("datapath/outlet.py", " & (part[: shift - 1].any() | part[shift])", "")
    script = (
        "import fadeforge as ff; from fadeforge.hw import Core; "
        "from fadeforge.sim.verify import verify; "
        "print(verify(Core(ff.load('link.toml'), 1e6), waveform=False).mismatches)"
    )
    result = with_broken_gateware(tmp_path, *broken, "-c", script)
    # A part is wrong when it is a half above an even number: one in 128, so 16 +- 4 samples.
    assert 4 <= int(result.stdout) <= 32, result.stderr


def test_a_missing_simulator_gets_the_command_that_installs_it(tmp_path):
    (tmp_path / "link.toml").write_text(ONE_LINK)
    result = subprocess.run(
        [sys.executable, "-m", "fadeforge", "verify", "link.toml"],
        cwd=tmp_path,
        env=os.environ | {"FADEFORGE_CACHE": str(tmp_path), "PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert result.stderr.strip().endswith("Run: fadeforge setup")
