"""`fadeforge export`: its files under other people's tools."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.benches import CHANGING, ONE_LINK, TWO_NODES, scenario
from support.cli import fadeforge
from support.exports import export, icarus, lint

import fadeforge as ff
from fadeforge.boards import tools
from fadeforge.export import register_map
from fadeforge.export.sizing import export_size
from fadeforge.hw.loader import Loader
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.transports.protocol import BoardRegister
from fadeforge.runtime.loading import program_of
from fadeforge.sim.cocotb_runner import run_bench
from fadeforge.sim.simulator import write_files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """With cues, and a name that is not ASCII."""
    folder = tmp_path_factory.mktemp("export")
    text = CHANGING.replace("nodes.phone", 'nodes."téléphone"').replace('phone"\n', 'téléphone"\n')
    (folder / "changing.toml").write_text(text, encoding="utf-8")
    arguments = "--out", folder / "ip", "--name", "urban", "--clock", "800 kHz", "--json"
    outcome = fadeforge("export", folder / "changing.toml", *arguments, "--for", "litex")
    assert outcome.exit_code == 0, outcome.stderr
    return outcome, folder / "ip"


def test_it_reports_its_files_and_that_cues_need_a_host(exported):
    outcome, folder = exported
    assert sorted(map(Path, outcome.json["files"])) == sorted(folder.iterdir())
    assert ff.load(outcome.json["program"]).sample_rate == 100e3
    assert 0 < outcome.json["pipeline_cycles"] < outcome.json["priming_cycles"]
    assert "needs a host" in outcome.stderr
    assert re.findall(r"^module (\w+)", (folder / "urban.v").read_text(), re.M) == ["urban"]


def test_the_bench_passes_in_icarus_and_can_fail(exported, tmp_path):
    folder = shutil.copytree(exported[1], tmp_path / "ip")
    compiler = "iverilog -g2005 -Purban_bench.SAMPLES=80 -o bench urban_bench.v urban.v"
    subprocess.run(compiler.split(), cwd=folder, check=True)

    def run():
        return subprocess.run(["vvp", "bench"], cwd=folder, capture_output=True, text=True)

    passed = run()
    assert passed.returncode == 0 and "PASSED: 80 samples" in passed.stdout, passed.stdout
    outputs = (folder / "outputs.hex").read_text().splitlines()
    outputs[3] = f"{int(outputs[3], 16) ^ 1:08x}"
    (folder / "outputs.hex").write_text("\n".join(outputs))
    failed = run()
    assert failed.returncode and "sample 3 of output 0" in failed.stdout


def test_it_lints_clean(exported):
    lint(exported[1])


def test_it_runs_in_a_litex_soc(exported, tmp_path):
    pytest.importorskip("litex")
    folder = shutil.copytree(exported[1], tmp_path / "ip")
    script = Path(__file__).with_name("litex_soc.py")
    subprocess.run([sys.executable, script], cwd=folder, check=True, capture_output=True)
    assert "PASSED" in icarus(folder, "soc.v", script.with_suffix(".v"))


def test_duration_sets_how_far_the_cues_reach(exported, tmp_path):
    def frames(folder):
        return {int(line[:8], 16) for line in (folder / "cues.hex").read_text().splitlines()}

    short = export(CHANGING, tmp_path, "--like", exported[1], "--duration", "5 ms", verilog=False)
    assert frames(short) == {frame for frame in frames(exported[1]) if frame * 64 < 500} != set()
    longer = "--out", tmp_path / "longer", "--duration", "1 s"
    assert "holds 5.12 ms" in fadeforge("export", short / "program.json", *longer).stderr


def test_axi_masters_drive_it_under_back_pressure(exported, tmp_path, monkeypatch):
    folder = exported[1]
    (tmp_path / "other.toml").write_text(ONE_LINK)
    with monkeypatch.context() as patch:  # the module itself is the one that is already built
        patch.setattr("fadeforge.export.package.module_verilog", lambda *_: "")
        arguments = (
            tmp_path / "other.toml",
            "--out",
            (other := tmp_path / "other"),
            "--like",
            folder,
        )
        assert fadeforge("export", *arguments).exit_code == 0
    monkeypatch.syspath_prepend(Path(__file__).parent)
    settings = {"EXPORT": str(folder), "OTHER_EXPORT": str(other)}
    run_bench(
        {"urban.v": (folder / "urban.v").read_text()}, "urban", "axi_bench", tmp_path, settings
    )


def test_yosys_maps_it_to_dsp48_and_block_ram(exported, tmp_path, monkeypatch):
    """It stops once each memory has its kind of RAM: spelling out their contents takes minutes."""
    monkeypatch.chdir(tmp_path)
    write_files(Path(), {"urban.v": (exported[1] / "urban.v").read_text()})
    script = (
        "read_verilog urban.v; synth_xilinx -top urban -run :map_memory; "
        "memory_libmap -logic-cost-rom 0.015625 -lib +/xilinx/lutrams_xc5v.txt "
        "-lib +/xilinx/brams_xc4v.txt -D HAS_SIZE_36 -no-auto-huge; tee -o cells.txt stat"
    )
    tools.run("yosys", ["-q", "-p", script], tmp_path / "yosys.log")
    cells = (tmp_path / "cells.txt").read_text()
    assert "DSP48E1" in cells and "XILINX_BLOCKRAM" in cells
    assert not re.search(r"\$mul\b", cells)


def test_the_header_loads_the_list_of_writes_into_its_own_core_alone(exported, tmp_path):
    (tmp_path / "load.c").write_text(
        """
        #include <stdio.h>
        #include "urban.h"
        static uint32_t space[URBAN_CUED / 4];
        int main(void) {
            if (urban_load(space) == 0) return 1;
            space[URBAN_REG_MAGIC / 4] = URBAN_MAGIC;
            space[URBAN_REG_VERSION / 4] = URBAN_VERSION;
            space[URBAN_REG_DESCRIPTION_BYTES / 4] = sizeof urban_description - 1;
            if (urban_load(space) != -2 || space[URBAN_REG_ROUND_SAMPLES / 4]) return 2;
            for (size_t n = 0; urban_description[n]; ++n)
                space[URBAN_OFFSET(URBAN_TABLE_DESCRIPTION, n, 0) / 4] = urban_description[n];
            if (urban_load(space)) return 3;
            for (size_t n = 0; n < URBAN_WRITES; ++n)
                printf("%08x %08x\\n", urban_writes[n][0], space[urban_writes[n][0] / 4]);
            return URBAN_OFFSET(URBAN_TABLE_TAPS, 1, 1) != 4 * (7 << 18 | 5);
        }
        """
    )
    compiler = shlex.split("cc -std=c99 -Wall -Wextra -pedantic -Werror load.c -o load -I")
    subprocess.run([*compiler, exported[1]], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "load"], capture_output=True, text=True, check=True)
    assert printed.stdout == (exported[1] / "writes.hex").read_text()


def test_max_taps_and_max_delay_make_room_for_another_scenario():
    small = program_of(scenario(TWO_NODES))
    larger = program_of(
        scenario(TWO_NODES).overridden(["links.0.delay=1ms", "links.0.method=exact"])
    )
    with pytest.raises(DoesNotFit):
        Loader(export_size(small, 100e6), larger)
    Loader(export_size(small, 100e6, 2 * larger.tables.taps, 1.1e-3), larger)


def test_a_clocks_reserve_is_no_part_of_max_delay():
    plain = scenario(TWO_NODES)
    slipping = plain.overridden(["nodes.base.clock_offset=1ppm"])
    sizes = (export_size(program_of(each), 100e6, None, 1.1e-3) for each in (plain, slipping))
    assert len({size.delay_bits for size in sizes}) == 1


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("--name", "a b; $finish"), "--name"),
        (("--name", "../up"), "--name"),
        (("--clock", "1 MHz", "--samples-per-clock", 1), "below the sample rate"),
        (("--name", "fadeforge_driver"), "--name"),
        (("--name", "ff"), "--name"),
        (("--name", "math"), "--name"),
        (("--duration", "0 s"), "--duration"),
        (("--duration", "3 Hz"), "--duration"),
        (("--for", "pluto", "--interface", "axi"), "Leave out --interface"),
        (("--for", "pluto", "--family", "ecp5"), "Leave out --family"),
        (("--for", "pluto", "--samples-per-clock", 2), "one sample a clock"),
        (("--for", "limesdr-mini-2"), "at most 1 of each"),
        (("--clock", "5 m"), "--clock"),
        (("--max-taps", 2), "the scenario has"),
        (("--max-taps", 60_000), "fewer"),
        (("--max-delay", "1 ns"), "which the scenario needs"),
        (("--max-delay", "20"), "--max-delay"),
        (("--like", "nowhere"), "core.json"),
        (("--like", "nowhere", "--max-taps", 50), "Leave out"),
    ],
)
def test_bad_options_write_nothing(arguments, text, tmp_path):
    (source := tmp_path / "two.toml").write_text(TWO_NODES)
    outcome = fadeforge("export", source, "--out", tmp_path / "ip", *arguments)
    assert outcome.exit_code == 2 and text in outcome.stderr
    assert not (tmp_path / "ip").exists()


def test_like_refuses_what_does_not_fit_and_a_damaged_file(exported, tmp_path):
    (source := tmp_path / "two.toml").write_text(TWO_NODES)
    arguments = "export", source, "--out", tmp_path / "ip", "--like"
    assert "does not fit" in fadeforge(*arguments, exported[1]).stderr
    saved = (exported[1] / "core.json").read_text()
    for damaged in ("{", "[]", re.sub(r'"fold":\d+', '"fold":0', saved)):
        (tmp_path / "core.json").write_text(damaged)
        assert fadeforge(*arguments, tmp_path).exit_code == 2
    assert not (tmp_path / "ip").exists()


def board_registers():
    return register_map.markdown_table(
        ("Register", "Word", "Access", "Meaning"),
        ((f"`{r.name}`", f"0x{r.address:06X}", r.access, r.summary) for r in BoardRegister),
    )


def test_the_documented_register_map_is_the_declared_one():
    page = (Path(__file__).parents[2] / "docs" / "registers.md").read_text()
    for table in (
        register_map.core_registers(),
        board_registers(),
        register_map.module_registers(),
    ):
        assert table in page, f"docs/registers.md should hold:\n{table}"
