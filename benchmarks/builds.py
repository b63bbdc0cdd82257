"""Build an example of every transport, and the targets, and print the tables of docs/boards.md.

    python benchmarks/builds.py                      # all: over an hour, on one core
    python benchmarks/builds.py icebreaker small     # some
    python benchmarks/builds.py --tables             # only print what has been built

Each build's JSON is kept in --out, so the tables grow from run to run.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

from fadeforge.model.support.units import format_quantity

ROOT = Path(__file__).parents[1]
HF = "examples/hf-modem.toml"
AT_IF = "--intermediate-frequency 10.7MHz"
TARGETS = (
    "wide",
    "wideband",
    "lte-240",
    "mesh-32",
    "doppler",
    "satellite",
    "small",
    "tang",
    "cdl",
    "clocks",
)
BUILDS = {
    "icebreaker": HF,
    "colorlight-5a-75b": f"{HF} --board colorlight-5a-75b",
    "ulx3s-85f": "examples/three-radios.toml",
    "pins": "examples/pins.toml --transport pins",
    "converters": f"examples/converters.toml --transport converters {AT_IF}",
    "audio": "examples/audio.toml --transport i2s",
    "audio-ecp5": "examples/audio.toml --transport i2s --board ulx3s-25f",
    "ethernet": "examples/ethernet.toml --transport ethernet",
    **{name: f"benchmarks/scenarios/{name}.toml" for name in TARGETS},
}


def build(name: str, out: Path, options: list[str]) -> bool:
    command = [sys.executable, "-m", "fadeforge", "build", *shlex.split(BUILDS[name]), *options]
    saved = out / f"{name}.json"
    saved.unlink(missing_ok=True)
    result = subprocess.run(
        [*command, "--out", str(out / name), "--json"], cwd=ROOT, stdout=subprocess.PIPE
    )
    if not result.returncode:
        saved.write_bytes(result.stdout)
    return not result.returncode


def results(name: str, built: dict) -> dict[str, str]:
    rate = json.loads(Path(built["program"]).read_bytes())["sample_rate"]
    return {
        "Board": built["board"],
        "`fadeforge build`": f"`{BUILDS[name]}`",
        "Taps": f"{built['taps']:,} of {built['max_taps']:,}",
        "Rate": format_quantity(rate, "S/s"),
        "Clock, MHz": f"{built['clock'] / 1e6:.1f}",
        "Fmax, MHz": f"{built['fmax'] / 1e6:.1f}",
        "Latency, ns": f"{built['pipeline_delay'] * 1e9:,.0f}",
        "Time": f"{built['seconds'] / 60:.1f} min",
        "Self-test, cycles": f"{built['bitstream_check']['cycles']:,}",
    }


def resources(name: str, built: dict) -> dict[str, str]:
    predicted, parallel = built["predicted"], built.get("samples_per_clock", 1)
    return {
        "Build": name,
        "Lanes x fold": f"{built['lanes']} x {built['fold']}"
        + f", {parallel} samples a clock" * (parallel > 1),
        "Multipliers (model)": f"{built['multipliers']} ({predicted['multipliers']})",
        "Block RAMs (model)": f"{built['block_rams']} ({predicted['block_rams']})",
        "LUTs": f"{built['luts']:,}",
        "Model's error": f"{predicted['luts'] / built['luts'] - 1:+.0%}",
    }


def print_table(rows: list[dict[str, str]]) -> None:
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print(f"| {' | '.join(cells)} |")
    print()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BUILDS))
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "benchmarks")
    parser.add_argument("--tables", action="store_true", help="build nothing")
    parser.add_argument("--no-verify", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BUILDS):
        parser.error(f"no build is called {', '.join(sorted(unknown))}")

    out, options = arguments.out.absolute(), ["--no-verify"] * arguments.no_verify
    names = [] if arguments.tables else arguments.names or list(BUILDS)
    failed = [name for name in names if not build(name, out, options)]
    saved = {name: out / f"{name}.json" for name in BUILDS}
    built = {name: json.loads(path.read_bytes()) for name, path in saved.items() if path.exists()}
    for row in (results, resources) if built else ():
        print_table([row(name, figures) for name, figures in built.items()])
    if failed:
        print(f"Failed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
