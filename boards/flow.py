"""From a design to a bitstream: yosys, nextpnr and the family's packer, each a cached stage."""

import json
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fadeforge.boards import placer, results, tools
from fadeforge.boards.catalogue import Board
from fadeforge.boards.results import ClockTiming
from fadeforge.boards.stages import Stage, run_stage
from fadeforge.hw.vendor.inferred import NO_INIT
from fadeforge.model.support.cache import cache_folder
from fadeforge.model.support.errors import CheckError
from fadeforge.model.support.progress import Progress, silent

CLOSE_MARGIN = 0.88  # another seed moves Fmax by about a tenth, and rarely by more
SEEDS = 4
# nextpnr binds the cells of a placed netlist before it knows which are carries or LUT RAMs. Its
# router would then swap inputs of theirs that cannot be swapped, so only ours may swap any.
ROUTE_ONLY = ("--no-pack", "--no-place", "--disable-router-lutperm")
_UNPLACED = ("--json", "../top.json", "--sdc", "top.sdc")
_PACKED, _PLACED = "packed.json", "placed.json"


@dataclass(frozen=True)
class Design:
    """The module `top` as RTLIL, with its pins by port and its clocks in Hz by net."""

    board: Board
    rtlil: str
    verilog: Mapping[str, str]
    pins: Mapping[str, str]
    clocks: Mapping[str, float]


@dataclass(frozen=True)
class Netlist:
    design: Design
    stage: Stage

    @property
    def file(self) -> Path:
        return self.stage.folder / "top.json"


@dataclass(frozen=True)
class Layout:
    netlist: Netlist
    stage: Stage
    seed: int
    resources: Mapping[str, int]
    clocks: tuple[ClockTiming, ...]  # the one with the least margin first
    untimed: tuple[str, ...]  # the paths that no clock's Fmax covers

    @property
    def margin(self) -> float:
        return self.clocks[0].margin if self.clocks else 0.0

    def clock(self, name: str) -> ClockTiming:
        """The timing of one of the design's clocks, whatever its net came to be called."""
        wanted = self.netlist.design.clocks[name]
        return min(self.clocks, key=lambda timing: abs((timing.required or 0) - wanted))


def synthesise(
    design: Design,
    progress: Progress = silent,
    options: str = "",
    meanwhile: Callable[[], object] = lambda: None,
) -> Netlist:
    """yosys uses one core, so `meanwhile` runs beside it. It runs even if yosys need not."""
    script = [f"read_verilog {name}" for name in design.verilog]
    script += ["read_rtlil top.il", f"setattr -unset init a:{NO_INIT}"]
    script += [f"{design.board.family.synthesis} {options} -top top -json top.json"]
    files = {"top.il": design.rtlil, "top.ys": "\n".join(script) + "\n", **design.verilog}
    arguments = ["-q", "-l", "yosys.log", "top.ys"]

    def work(folder: Path) -> float:
        with ExitStack() as shown:

            def beside() -> None:
                meanwhile()  # which may show its own progress
                shown.enter_context(progress("Synthesising", None))

            tools.run("yosys", arguments, folder / "warnings.log", meanwhile=beside)
        return (folder / "top.json").stat().st_mtime - (folder / "top.ys").stat().st_mtime

    stage = run_stage(cache_folder() / "builds", files, [tools.identity("yosys"), *arguments], work)
    if stage.cached:
        meanwhile()
    return Netlist(design, stage)


def place_and_route(
    netlist: Netlist, seed: int = 1, progress: Progress = silent, options: Sequence[str] = ()
) -> Layout:
    """One attempt, whether or not it meets timing. `options` are nextpnr's."""
    design, family = netlist.design, netlist.design.board.family
    pins = [
        family.pin_constraint(port, pin, design.board.pull(pin), design.board.volts(pin))
        for port, pin in design.pins.items()
    ]
    fast = design.board.sdram.fast_pins if design.board.sdram else ()
    pins += [family.fast_slew(port) for port, pin in design.pins.items() if pin in fast]
    clocks = (_clock_constraint(net, frequency) for net, frequency in design.clocks.items())
    files = {"top.pins": "\n".join([*pins, ""]), "top.sdc": "\n".join([*clocks, ""])}
    arguments = [
        *family.placer_arguments(design.board.chip, design.board.package, design.board.speed),
        *("--freq", str(results.UNCONSTRAINED_MHZ), "--timing-allow-fail", "--seed", str(seed)),
    ]
    # What nextpnr is told on each side of our placer. There is no layout to write while it packs.
    packing = [word for word in arguments if word not in ("--textcfg", family.layout)]
    packing += [*_UNPLACED, "--pack-only", "--write", _PACKED]
    routing = ["--json", _PLACED, "--sdc", "placed.sdc", *ROUTE_ONLY]
    own_placer = family.has_own_placer and not any("--placer" in o for o in options)
    own_placer &= design.clocks.keys() == {"oscillator", "sync_clock"}
    netlist_placer = family.netlist_placer()

    def steps(description: str, total: float | None) -> Any:
        return progress(description + (f", seed {seed}" if seed > 1 else ""), total)

    def work(folder: Path) -> None:
        step_left, source = None, _UNPLACED
        if netlist_placer:
            board, source = design.board, ("--json", _PLACED, "--sdc", "top.sdc")
            with steps("Choosing sites", 1) as advance:
                where = board.chip, board.package, design.pins
                family.place_netlist(netlist.file, folder / _PLACED, *where, seed, advance)
        if own_placer:
            with steps("Packing the cells", None):
                tools.run(family.placer, packing, folder / "packing.log")
            step_left = _lay_out(design, folder, seed, steps)
        whole = [*arguments, *(routing if step_left else source), "--report", "report.json"]
        names = ("Loading the layout", step_left) if step_left else ("Placing", "Routing")
        with _PlacerProgress(steps, *names) as follow:
            tools.run(family.placer, [*whole, *options], folder / "nextpnr.log", follow.read)
        (folder / _PLACED).unlink(missing_ok=True)

    settings = [tools.identity(family.placer), *arguments, *_UNPLACED, *options]
    settings += [placer.identity(), *packing, *routing] if own_placer else []
    settings += [netlist_placer] if netlist_placer else []
    stage = run_stage(netlist.stage.folder, files, settings, work)
    report = json.loads((stage.folder / "report.json").read_bytes())
    resources = results.placed_resources(report, family)
    untimed = (*results.untimed_paths(report), *family.untimed(design.board.chip))
    return Layout(netlist, stage, seed, resources, results.clock_timings(report), untimed)


def _lay_out(design: Design, folder: Path, seed: int, progress: Progress) -> str | None:
    """The name of the step that is left to nextpnr, or None if it must place the design too."""
    from fadeforge.boards.placer.layout import lay_out

    # Our router names wires as the packaged nextpnr does, and another version may not.
    chip = design.board.chip
    device = None if tools.native(design.board.family.placer) else chip.device
    laid_out = lay_out(folder / _PACKED, folder / _PLACED, chip.name, device, seed, progress)
    (folder / _PACKED).unlink()
    if laid_out is None:
        return None
    clock, routed = laid_out
    (folder / "placed.sdc").write_text(_clock_constraint(clock, design.clocks["sync_clock"]) + "\n")
    return "Finishing the routing" if routed else "Routing with nextpnr, which is slower"


def _clock_constraint(net: str, frequency: float) -> str:
    return f"create_clock -period {1e9 / frequency:.4f} [get_nets {{{net}}}]"


def close_timing(netlist: Netlist, progress: Progress = silent) -> list[Layout]:
    """The attempts that it took to meet timing: the last one does."""
    attempts: list[Layout] = []
    for seed in range(1, SEEDS + 1):
        layout = place_and_route(netlist, seed, progress)
        attempts.append(layout)
        _require_constraints(layout)
        if layout.margin >= 1:
            _require_hold_times(layout)
            return attempts
        best = max(attempts, key=lambda attempt: attempt.margin)
        if best.margin < CLOSE_MARGIN:
            break
    worst = best.clocks[0]
    raise CheckError(
        f"timing is not met: {worst.name} reaches {worst.fmax / 1e6:.1f} MHz and needs "
        f"{(worst.required or 0) / 1e6:.1f} MHz"
        + (f", at best in {len(attempts)} seeds" if len(attempts) > 1 else "")
        + f". The longest path is from {worst.start} to {worst.end}. No bitstream was written. "
        f"Set a lower --clock, or use fewer taps.\nThe log is {best.stage.folder / 'nextpnr.log'}"
    )


def _require_constraints(layout: Layout) -> None:
    loose = [timing.name for timing in layout.clocks if timing.required is None]
    if loose or not layout.clocks:
        raise CheckError(
            f"the clock {', '.join(loose) or 'of this design'} has no constraint, so its timing "
            "is unknown. No bitstream was written."
        )


def _require_hold_times(layout: Layout) -> None:
    log = layout.stage.folder / "nextpnr.log"
    if count := results.hold_violations(log.read_text(errors="replace")):
        raise CheckError(
            f"timing is not met: {count} paths are too short for their hold time. No bitstream was "
            f"written. Another --clock gives another layout.\nThe log is {log}"
        )


def pack(layout: Layout, progress: Progress = silent) -> Path:
    """The bitstream, in the cache."""
    board, family = layout.netlist.design.board, layout.netlist.design.board.family
    arguments = family.packer_arguments(board.chip)

    def work(folder: Path) -> None:
        shutil.copyfile(layout.stage.folder / family.layout, folder / family.layout)
        with progress("Packing the bitstream", None):
            tools.run(family.packer, arguments, folder / "pack.log")
        (folder / family.layout).unlink()

    stage = run_stage(layout.stage.folder, {}, [tools.identity(family.packer), *arguments], work)
    return stage.folder / family.bitstream


class _PlacerProgress(ExitStack):
    """Follows nextpnr's log: placing has no known length, and routing counts arcs."""

    def __init__(self, progress: Progress, placing: str, routing: str) -> None:
        super().__init__()
        self._progress, self._routing = progress, routing
        self._advance = self.enter_context(progress(placing, None))
        self._remaining = 0

    def read(self, line: str) -> None:
        if start := re.search(r"Routing (\d+) arcs", line):
            self.close()
            self._remaining = int(start[1])
            self._advance = self.enter_context(self._progress(self._routing, self._remaining))
        elif row := re.match(r"Info: +\d+ \|[ \d]+\|[ \d]+\| +(\d+)\|", line):
            remaining = min(self._remaining, int(row[1]))
            self._advance(self._remaining - remaining)
            self._remaining = remaining
