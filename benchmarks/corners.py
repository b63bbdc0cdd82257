"""Place and route the corners of the table that `fadeforge boards` prints.

    python benchmarks/corners.py                     # those of docs/boards.md
    python benchmarks/corners.py ulx3s-45f:1.92MS/s  # any cell
    python benchmarks/corners.py --tables            # only print what has been built

Each is a link with as many taps as the table promises, every one fading by itself. No bitstream is
simulated: at 48 kS/s, one self-test takes tens of millions of cycles.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from builds import ROOT, print_table

from fadeforge.boards import flow
from fadeforge.boards.assembly import assemble
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.fit import fit
from fadeforge.boards.shapes import USUAL_SHAPES, NetworkShape
from fadeforge.model.channels.paths import JAKES
from fadeforge.model.compiler.doppler_filter import doppler_filter
from fadeforge.model.program import Program, formats
from fadeforge.model.support.errors import Error
from fadeforge.model.support.units import format_quantity

SHAPES = {format_quantity(s.sample_rate, "S/s").replace(" ", ""): s for s in USUAL_SHAPES}
CORNERS = [
    "icebreaker:48kS/s",
    "ecpix5-45f:1.92MS/s",
    "tang-primer-20k:1.92MS/s",
    *(f"ulx3s-{chip}:{rate}" for chip in ("12f", "85f") for rate in SHAPES),
]


def runnable(shape: NetworkShape, taps: int) -> Program:
    """With real gains and draws in its tables, or else synthesis could leave some logic out."""
    program, rng = shape.program(taps), np.random.default_rng(0)
    tables = program.tables
    gains = np.exp(2j * np.pi * rng.random(taps)) / np.sqrt(taps)
    tables.mix_real[:], tables.mix_imag[:], tables.mix_exponent[:] = formats.quantize_gains(gains)
    tables.process_stream[:] = np.arange(taps)
    tables.tap_delay[1:] = rng.integers(0, tables.tap_delay[0], taps - 1, endpoint=True)
    tables.noise_mantissa[:], tables.noise_exponent[:] = formats.quantize_noise(np.array([1e-5]))
    program = replace(program, spectra=doppler_filter(JAKES[0].shape)[None])
    program.check()
    return program


def built(corner: str) -> dict[str, str]:
    name, _, rate = corner.partition(":")
    board, shape = find_board(name), SHAPES[rate]
    taps = shape.most_taps(board, utmost=True)
    chosen = fit(runnable(shape, taps), board)
    layout = flow.close_timing(flow.synthesise(assemble(chosen)))[-1]
    used, model = layout.resources, chosen.usage
    return {
        "Board": name,
        "Rate": format_quantity(shape.sample_rate, "S/s"),
        "Taps": f"{taps:,}",
        "Lanes x fold": f"{chosen.size.lanes} x {chosen.size.fold:,}",
        "Clock, MHz": f"{chosen.clock / 1e6:.1f}",
        "Fmax, MHz": f"{layout.clock('sync_clock').fmax / 1e6:.1f}",
        "Multipliers (model)": f"{used['multipliers']} ({model.multipliers})",
        "Block RAMs (model)": f"{used['block_rams']} ({model.block_rams})",
        "LUTs": f"{used['luts']:,}",
        "Model's error": f"{model.luts / used['luts'] - 1:+.0%}",
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corners", nargs="*", metavar="BOARD:RATE", help=", ".join(SHAPES))
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "corners")
    parser.add_argument("--tables", action="store_true", help="build nothing")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.corners if name.partition(":")[2] not in SHAPES]:
        parser.error(f"{unknown[0]} names no rate. Give one of {', '.join(SHAPES)}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    failed = False
    for corner in [] if arguments.tables else arguments.corners or CORNERS:
        saved = arguments.out / f"{corner.replace('/', '').replace(':', '-')}.json"
        saved.unlink(missing_ok=True)
        try:
            saved.write_text(json.dumps(built(corner)))
        except Error as error:
            print(f"{corner}: {error}")
            failed = True
    if rows := [json.loads(path.read_text()) for path in sorted(arguments.out.glob("*.json"))]:
        print_table(rows)
    return failed


if __name__ == "__main__":
    sys.exit(main())
