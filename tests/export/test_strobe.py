"""The strobed module and its crossings, exported for a Pluto."""

import json
import re
import shutil

import numpy as np
import pytest
from support.benches import ONE_LINK, twin
from support.exports import as_words, export, hex_lines, icarus, lint, run, verilated_bench

import fadeforge as ff
from fadeforge.export.module import run_yosys

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pluto(tmp_path_factory):
    flags = "--for", "pluto", "--clock", "1.44 MHz"
    return export(ONE_LINK.replace("48 kS/s", "480 kS/s"), tmp_path_factory.mktemp("pluto"), *flags)


def test_it_lints_clean(pluto):
    lint(pluto, "urban_pluto", "urban_pluto.v")


def test_the_crossings_hold_for_any_clocks_and_resets(pluto):
    bench = verilated_bench(pluto, samples=200)
    for seed in range(8):
        printed = bench(seed=seed, resets=4, hurry=seed % 2)
        assert "PASSED" in printed
        if seed == 1:
            assert int(re.search(r"(\d+) overruns", printed)[1]) > 0


def test_every_path_between_clocks_ends_where_the_constraints_say(pluto):
    script = "read_verilog urban.v; proc; opt_clean; memory_collect; write_json urban.json"
    sources = {"urban.v": (pluto / "urban.v").read_text()}
    module = json.loads(run_yosys(script, sources, "urban.json"))["modules"]["urban"]
    clocks = {"core": "core_clk", "control": "s_axi_aclk", "sample": "sample_clk"}
    domain_of = {module["ports"][port]["bits"][0]: domain for domain, port in clocks.items()}
    drivers, registers = {}, []
    for cell in module["cells"].values():
        pins = cell["connections"]
        of_block_ram = {pin: "output" if pin.startswith("DO") else "input" for pin in pins}
        directions = cell.get("port_directions", of_block_ram)
        clock = next((pins[pin] for pin in ("CLK", "WR_CLK", "CLKARDCLK") if pins.get(pin)), None)
        inputs = [bit for pin in pins if directions[pin] == "input" for bit in pins[pin]]
        outputs = [bit for pin in pins if directions[pin] == "output" for bit in pins[pin]]
        drivers |= dict.fromkeys(outputs, domain_of[clock[0]] if clock else inputs)
        if cell["type"] == "$dff":
            registers.append((domain_of[clock[0]], pins["D"], pins["Q"]))

    known = {}

    def domains(bit):
        if bit not in known:
            driver = drivers.get(bit, [])
            known[bit] = {driver} if isinstance(driver, str) else set().union(*map(domains, driver))
        return known[bit]

    declared = set(re.findall(r"reg (?:signed )?(?:\[\S+\] )?\\?([^\s;]+)", sources["urban.v"]))
    names = {
        tuple(net["bits"]): name for name, net in module["netnames"].items() if name in declared
    }
    crossings = set()
    for domain, inputs, outputs in registers:
        for source in set().union(*map(domains, inputs)) - {domain}:
            assert f"_from_{source}" in names[tuple(outputs)]
            assert f"${source}_clock -to" in (pluto / "urban.xdc").read_text()
            crossings.add((source, domain))
    assert crossings == {
        pair for side in ("control", "sample") for pair in (("core", side), (side, "core"))
    }


def test_the_wrapper_passes_against_the_timing_of_axi_ad9361(pluto, tmp_path, request):
    folder = shutil.copytree(pluto, tmp_path / "ip", ignore=shutil.ignore_patterns("obj_dir"))
    adc = np.random.default_rng(3).integers(-1000, 1000, (40, 1, 2), np.int16)
    (folder / "adc.hex").write_text(hex_lines(as_words(adc)))
    icarus(
        folder, "-Pbench.SAMPLE_CYCLES=3", request.path.with_name("ad9361_model.v"), "urban_pluto.v"
    )
    latency = int(re.search(r"on top of that \| (\d+)", (folder / "urban.md").read_text())[1])
    expected = twin(ff.load(folder / "program.json"), adc << 4)[:, 0] >> 4
    for mode in ("dac1.txt", "dac2.txt"):
        dac = np.loadtxt(folder / mode, dtype=int)
        assert not dac[:latency].any() and np.array_equal(dac[latency : latency + 40], expected)


def test_the_cores_clock_has_a_margin_over_the_radios_crystal(pluto):
    assert json.loads((pluto / "core.json").read_text())["size"]["fold"] == 3  # of 480 kS/s
    requested = re.search(r"OUT_FREQ ([\d.]+)", (pluto / "urban_pluto.tcl").read_text())
    assert 1.44 * 1.001 < float(requested[1]) < 1.44 * 1.01


@pytest.mark.skipif(not shutil.which("tclsh"), reason="needs Tcl")
def test_the_scripts_run_and_connect_only_ports_that_exist(pluto):
    """Vivado's commands only print themselves."""
    scripts = "urban_ip.tcl urban_constraints.tcl urban.xdc urban.sdc urban_pluto.tcl"
    lines = ["proc unknown args {puts $args; return x}", *(f"source {s}" for s in scripts.split())]
    (pluto / "all.tcl").write_text("\n".join(lines))
    printed = run(["tclsh", "all.tcl"], pluto)
    ports = set(
        re.findall(
            r"(?m)^ +(?:input|output) (?:\[\S+ )?(\w+)", (pluto / "urban_pluto.v").read_text()
        )
    )
    unconnected = ports - set(used := re.findall(r"^ad_connect .*\bchannel/(\w+)", printed, re.M))
    assert set(used) <= ports
    assert {port for port in unconnected if "s_axi" not in port} == {
        "primed",
        "out_valid",
        "overrun",
    }
