"""Exports under other people's tools. Each case takes about a minute.

python benchmarks/exports.py forms [CASE...]       lint, and the bench in Verilator and Icarus
python benchmarks/exports.py resources [CASE...]   yosys's counts beside the data sheet's estimate

VERILATOR names another Verilator, such as Debian 12's 5.006. FuseSoC is used if it is on PATH.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.benches import CHANGING, TWO_NODES  # noqa: E402
from support.exports import export, icarus, lint, run, verilated_bench  # noqa: E402

from fadeforge.export.families import EXPORT_FAMILIES, ChipUse  # noqa: E402
from fadeforge.export.sizing import SavedCore  # noqa: E402

SEEDS, RESETS = 12, 6
HALF_XC7Z010 = ChipUse(luts=17_600 // 2, flip_flops=35_200 // 2, multipliers=40, block_rams=60)


def one_link(model, rate="30.72 MS/s", method="nearest"):
    return f"""
        format = 1
        sample_rate = "{rate}"
        nodes = {{ base = {{}}, phone = {{ noise = "-50 dBFS" }} }}
        [[links]]
        from = "base"
        to = "phone"
        model = "{model}"
        method = "{method}"
        doppler = "100 Hz"
    """


FORMS = {
    "axi": (CHANGING, "--clock 800kHz"),
    "control-clock": (TWO_NODES, "--clock 16MHz --control-clock --family ecp5"),
    "strobe": (TWO_NODES, "--clock 15.36MHz --interface strobe --family xcup"),
    "wide-axi": (one_link("epa", "1.92 MS/s"), "--clock 2MHz --samples-per-clock 4"),
    "wide-strobe": (one_link("epa", "1.92 MS/s"), "--clock 1.5MHz --interface strobe"),
    "widest": (one_link("epa"), "--clock 16MHz --interface strobe --samples-per-clock 8"),
    "pluto": (one_link("eva"), "--for pluto"),
}
RESOURCES = {
    "pluto": FORMS["pluto"],
    "xcup": (one_link("eva"), "--clock 125MHz --family xcup"),
    "limesdr": (one_link("tdlc300"), "--for limesdr-mini-2"),
}


def saved_core(folder):
    return SavedCore.model_validate_json((folder / "core.json").read_text())


def check_form(name, folder):
    verilator, form = os.environ.get("VERILATOR"), saved_core(folder).form
    lint(folder, verilator=verilator)
    bench = verilated_bench(folder, 256, verilator)
    for seed in range(SEEDS):
        assert "PASSED" in bench(
            seed=seed, resets=RESETS, hurry=int(form.strobed and seed % 4 == 3)
        )
    assert "PASSED" in icarus(folder, "-Purban_bench.SAMPLES=64", "urban_bench.v")
    if name == "axi" and shutil.which("fusesoc"):  # it runs all the vectors, in Icarus
        fusesoc = "fusesoc", "--cores-root", ".", "run", "--target", "sim"
        assert "PASSED" in run([*fusesoc, "fadeforge:channel:urban"], folder)
    print(f"{name}: lints clean; passes in Icarus, and in Verilator with {SEEDS} seeds", flush=True)


def count_resources(name, folder):
    saved = saved_core(folder)
    family = EXPORT_FAMILIES[saved.form.family]
    counted = family.synthesize((folder / "urban.v").read_text())
    print(f"{name}, {family.title}, {saved.size.shape}\n  yosys     {counted}")
    print(f"  estimate  {family.estimate(saved.size, saved.form)}", flush=True)
    if name == "pluto":
        assert all(used <= half for used, half in zip(counted, HALF_XC7Z010, strict=True))


def main(kind, *names):
    cases, check = {"forms": (FORMS, check_form), "resources": (RESOURCES, count_resources)}[kind]
    for name in names or cases:
        text, flags = cases[name]
        with tempfile.TemporaryDirectory() as folder:
            check(name, export(text, Path(folder), *flags.split()))


if __name__ == "__main__":
    main(*sys.argv[1:])
