"""What an export tells its user about names and clocks."""

import re
from unittest import mock

from support.cli import fadeforge
from support.exports import export

SCENARIO = """
sample_rate = "1 MS/s"
[nodes."基地"]
[nodes."Köln"]
[[links]]
name = 'é1 */ "a" | `b` ??/ \\'
from = "基地"
to = "Köln"
"""


def test_names_can_be_read_and_given_to_the_driver(tmp_path):
    sheet = (export(SCENARIO, tmp_path, verilog=False) / "urban.md").read_text(encoding="utf-8")
    assert "基地, antenna 0" in sheet and "| `Köln` |" in sheet
    (written,) = re.findall(r"^\| `(é[^`|]*)` \|", sheet, re.MULTILINE)
    assert '"' not in written and "?" not in written
    name = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), written)
    assert name == 'é1 */ "a" | `b` ??/ \\'


def with_clock(folder, offset, reserve, vectors):
    """Its warnings, and the bench's outputs."""
    keys = f'[nodes."基地"]\nclock_offset = "{offset}"\nclock_reserve = "{reserve}"'
    (source := folder / "a.toml").write_text(SCENARIO.replace('[nodes."基地"]', keys), "utf-8")
    with mock.patch.multiple(
        "fadeforge.export.package", module_verilog=lambda *_: "", VECTOR_SAMPLES=(vectors, vectors)
    ):
        outcome = fadeforge("export", source, "--out", folder / "ip")
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stderr, [
        int(word, 16) for word in (folder / "ip/outputs.hex").read_text().split()
    ]


def test_the_vectors_stop_before_a_growing_delay_jumps_back(tmp_path):
    warnings, outputs = with_clock(tmp_path, "-2000 ppm", "1 us", 6000)
    jump = float(re.search(r"runs out every ([\d.]+) ms", warnings)[1]) * 1000
    assert jump - 10 < len(outputs) < min(jump + 10, 6000)
    assert any(outputs) and "does not check the links" not in warnings


def test_a_bench_that_hears_only_silence_is_warned_of(tmp_path):
    warnings, outputs = with_clock(tmp_path, "2000 ppm", "1 ms", 700)
    assert not any(outputs) and "does not check the links" in warnings
