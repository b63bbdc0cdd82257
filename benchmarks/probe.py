"""Measure a scenario's build, or one component, short of a bitstream.

    python benchmarks/probe.py examples/three-radios.toml --until synth
    python benchmarks/probe.py benchmarks/scenarios/lte.toml --until place
    python benchmarks/probe.py my_trial.py:make_lane --board ulx3s-25f --clock "150 MHz"

FILE.py:FUNCTION takes the board's Primitives and returns an Amaranth component. Stages are
cached, so going further with the same design repeats no synthesis. With --paths 0, `build` also
reuses the layout.
"""

import argparse
import json
import re
import runpy
import shlex
import sys
from collections import Counter, defaultdict
from pathlib import Path

from slow_paths import slow_paths

from fadeforge.boards import clocks, flow
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.results import short_name, tally
from fadeforge.cli import terminal
from fadeforge.hw.transports.registry import TRANSPORTS
from fadeforge.model.support.errors import Error
from fadeforge.model.support.units import FREQUENCY, parse_quantity

COLUMNS = ("luts", "flip_flops", "multipliers", "block_rams")


def make_design(arguments: argparse.Namespace) -> flow.Design:

    board = find_board(arguments.board)
    clock = parse_quantity(arguments.clock, FREQUENCY) if arguments.clock else None
    file, _, function = arguments.target.partition(".py:")
    if function:
        sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
        from support.harness import harnessed

        component = runpy.run_path(f"{file}.py")[function](
            board.family.architecture().parts.primitives
        )
        return harnessed(component, board, clocks.clock_at_most(board, clock or board.max_clock))

    from fadeforge.boards.assembly import assemble
    from fadeforge.boards.fit import fit
    from fadeforge.runtime.loading import load, program_of

    program = program_of(load(file, arguments.set, None if file.endswith(".json") else board.name))
    choice = fit(program, board, arguments.transport, clock)
    print(choice.size, f"at {choice.clock / 1e6:.2f} MHz")
    terminal.print_table(["Resource model", ">Needed", ">Available", ">Share"], choice.rows())
    return assemble(choice)


def resources_by_component(netlist: flow.Netlist, depth: int) -> dict[str, dict[str, int]]:
    """Resources by module path, cut to `depth` levels. "lane0" and "lane1" count as "lane#".

    The netlist is flat, and a LUT is named after a net near it, so some count for a neighbour.
    """
    family = netlist.design.board.family
    groups: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, cell in json.loads(netlist.file.read_bytes())["modules"]["top"]["cells"].items():
        levels = [part for part in short_name(name).split(".") if not part.isdigit()][:-1]
        groups[re.sub(r"\d+", "#", ".".join(levels[:depth])) or "(top)"][cell["type"]] += 1
    return {name: tally(cells, family.netlist_cells) for name, cells in sorted(groups.items())}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("target", help="a scenario, a program.json, or FILE.py:FUNCTION")
    parser.add_argument("--board", default="ulx3s-85f")
    parser.add_argument("--clock", help="default: as build chooses, or the fastest for a component")
    parser.add_argument("--transport", choices=TRANSPORTS, default="serial")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--until", choices=("synth", "place", "route"), default="route")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--depth", type=int, default=4, help="levels of components to list")
    parser.add_argument("--paths", type=int, default=25, help="slow paths to list")
    parser.add_argument("--yosys", default="", help="more options, as in --yosys=-retime")
    parser.add_argument("--nextpnr", default="", help="more options, as in --nextpnr=--tmg-ripup")
    arguments = parser.parse_args()

    netlist = flow.synthesise(make_design(arguments), terminal.progress, arguments.yosys)
    used = resources_by_component(netlist, arguments.depth)
    rows = [[name, *(counts[column] for column in COLUMNS)] for name, counts in used.items()]
    rows.append(["total", *(sum(counts[column] for counts in used.values()) for column in COLUMNS)])
    terminal.print_table(["Component", *(f">{column}" for column in COLUMNS)], rows)
    print(f"Synthesis: {netlist.stage.seconds:.0f} s in {netlist.stage.folder}", flush=True)
    if arguments.until == "synth":
        return

    options = shlex.split(arguments.nextpnr) + ["--no-route"] * (arguments.until == "place")
    options += ["--sdf", "top.sdf"] * (arguments.paths > 0)
    layout = flow.place_and_route(netlist, arguments.seed, terminal.progress, options)
    print(f"nextpnr: {layout.stage.seconds:.0f} s in {layout.stage.folder}\n{layout.resources}")
    for timing in layout.clocks:
        print(timing.describe())
    if not arguments.paths:
        return
    period = 1e9 / netlist.design.clocks["sync_clock"]
    paths = slow_paths(layout.stage.folder / "top.sdf", period)
    terminal.print_table(
        [">ns", ">In wires", ">Cells", ">Late", "From", "To"],
        (
            [f"{p.nanoseconds:.2f}", f"{p.wires:.2f}", p.cells, p.alike, p.start, p.end]
            for p in paths[: arguments.paths]
        ),
        title=f"The longest path into each register, for a period of {period:.2f} ns: "
        f"{1e3 / paths[0].nanoseconds:.1f} MHz after {arguments.until}",
    )


if __name__ == "__main__":
    sys.setrecursionlimit(10_000)  # a path along a wide carry chain is hundreds of pins long
    try:
        main()
    except Error as error:
        raise SystemExit(f"error: {error}") from None
