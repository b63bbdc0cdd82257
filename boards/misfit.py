"""Why a Program does not fit a board, and what would. A remedy is tried before it is offered."""

import math
from dataclasses import replace

from fadeforge.boards.budget import ATTEMPTS, SHRINK, parts_of
from fadeforge.boards.catalogue import all_boards
from fadeforge.boards.fit import fit, holds, transport_for
from fadeforge.boards.needs import SDRAM_CLOCK, Fit
from fadeforge.boards.sdram_cores import sdram_limit
from fadeforge.boards.shapes import NetworkShape
from fadeforge.hw import sdram_timing
from fadeforge.hw.capacity import rounded_up
from fadeforge.hw.long_delays import long_delays
from fadeforge.hw.schedule import has_one_spacing
from fadeforge.hw.size import CoreSize
from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.describe.tradeoffs import all_optimal, what_optimal_would_fit
from fadeforge.model.program import Program
from fadeforge.model.program.cues import CueList
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

_FEWEST_DELAY_BITS = 9  # shorter lines than a block RAM's save too little to be the cause


def require_fit(chosen: Fit, program: Program, plan: Plan | None) -> None:
    """`chosen` is for `program`, or for a part of it."""
    if chosen.fits:
        return
    short = [
        "{}: {} needed, {} available".format(need.name, *need.figures())
        for need in sorted(chosen.needs, key=lambda need: need.urgency, reverse=True)
        if not need.met
    ]
    cause, own_remedy = (
        _clocks(chosen)
        or _sdram(chosen)
        or _long_delay(chosen)
        or _fast_fading(chosen)
        or _taps(chosen)
    )
    remedies = _other_flags(chosen) or [
        *own_remedy,
        *_steady_network(chosen),
        *(_optimal(chosen, plan) if plan and plan.links else []),
        *_more_boards(chosen, program),
    ]
    otherwise = (
        "Lower the sample rate, the Doppler, the delay or the number of taps. "
        "`fadeforge boards` lists what each board holds."
    )
    reason = f"this does not fit {chosen.board.name}: {cause} out of {'; '.join(short)}."
    raise InputError("\n".join([reason, *(remedies or [otherwise])]))


def _clocks(chosen: Fit) -> tuple[str, list[str]] | None:
    """(the cause, its remedy), if the same core would fit with less for the clock offsets."""
    size = chosen.size
    sides = {"input_resamplers": size.input_resamplers, "output_resamplers": size.output_resamplers}
    held = {name: side for name, side in sides.items() if side}
    longest = max((side.line_bits for side in held.values()), default=0)
    for bits in range(longest - 1, _FEWEST_DELAY_BITS - 1, -1):
        cut = {name: replace(s, line_bits=min(s.line_bits, bits)) for name, s in held.items()}
        if _would_fit(chosen, replace(size, **cut)):  # type: ignore[arg-type]
            samples = (1 << bits) - max(side.taps for side in held.values()) - 4
            reserve = format_quantity(samples / chosen.program.sample_rate, "s")
            return "so long a clock_reserve runs", [f"It holds a clock_reserve of {reserve}."]
    bare = replace(size, input_resamplers=None, output_resamplers=None)
    if held and _would_fit(chosen, bare):
        remedy = "It fits with no clock_offset. A narrower `bandwidth` takes shorter resamplers."
        return "the resamplers of its clock offsets run", [remedy]
    return None


def _sdram(chosen: Fit) -> tuple[str, list[str]] | None:
    """Likewise, for a core with SDRAM lines, if they or what they leave to the lanes are short."""
    program, size, rate = chosen.program, chosen.size, chosen.program.sample_rate
    if not (lines := len(size.sdram_lines)):
        return None
    short = {need.name: need for need in chosen.needs if not need.met}
    if need := short.get("SDRAM bandwidth"):
        most = format_quantity(-rounded_up(-rate / need.share, 3), "S/s")
        many = "a long delay" if lines == 1 else f"{lines} long delays"
        cause = f"{many} at {format_quantity(rate, 'S/s')} run{'s' * (lines == 1)}"
        return cause, [f"The SDRAM carries {many} at up to {most}."]
    if SDRAM_CLOCK in short:
        slowest = format_quantity(rounded_up(sdram_timing.SLOWEST_CLOCK, 3), "Hz")
        fastest = format_quantity(-rounded_up(-sdram_timing.FASTEST_CLOCK, 3), "Hz")
        return f"the SDRAM's pins work from {slowest} to {fastest}, so a long delay runs", []
    longest = size.delay_bits * ("block RAMs" in short)
    for bits in range(longest - 1, _FEWEST_DELAY_BITS - 1, -1):
        shorter = replace(chosen, size=replace(size, delay_bits=bits))
        if shorter.usage.block_rams <= chosen.board.chip.block_rams:
            split = long_delays(program, size.max_delay)
            assert split
            span, held = (
                format_quantity(samples / rate, "s", digits=3)
                for samples in (split.rest, shorter.size.max_delay)
            )
            return f"delays that move or spread over {span} run", [
                "The SDRAM holds only the fixed part of a delay. Beside it, with these "
                f"{program.tables.taps:,} taps, the block RAMs hold {held}."
            ]
    return None


def _long_delay(chosen: Fit) -> tuple[str, list[str]] | None:
    """(the cause, its remedy), if the same core would fit with shorter delay lines."""
    program, size, rate = chosen.program, chosen.size, chosen.program.sample_rate
    for bits in range(0 if size.sdram_lines else size.delay_bits - 1, _FEWEST_DELAY_BITS - 1, -1):
        shorter = replace(size, delay_bits=bits)
        if shorter.max_delay >= program.max_delay or not _would_fit(chosen, shorter):
            continue
        most, reasons = sdram_limit(program) if chosen.board.sdram else (0, [])
        taps = "this tap" if program.tables.taps == 1 else f"these {program.tables.taps:,} taps"
        holder = "The SDRAM" if most else f"With {taps} it"
        most = most or shorter.max_delay
        delay, held = (format_quantity(n / rate, "s", digits=3) for n in (program.max_delay, most))
        by = _round_cut(program.max_delay - most, most // 2, rate)
        remedy = f"{holder} holds {held}. Shorten the delay by {by}."
        return f"a delay of {delay} runs", [remedy, *reasons, *_boards_with_sdram(chosen)]
    return None


def _boards_with_sdram(chosen: Fit) -> list[str]:
    others = [] if chosen.board.sdram else [board for board in all_boards() if board.sdram]
    name = next((board.name for board in others if fit(chosen.program, board).fits), None)
    return [f"It fits as it is on a board with SDRAM, such as {name}."] if name else []


def _steady_network(chosen: Fit) -> list[str]:
    """If only cues or unlike Dopplers keep the core from its economy of block RAMs."""
    program, short = chosen.program, chosen.usage.block_rams > chosen.board.chip.block_rams
    mixed, cued = not has_one_spacing(program, program.min_spacing), program.cues.end != 0
    if chosen.fixed or not short or not (mixed or cued):
        return []
    tables = program.tables.copy()
    tables.tap_spacing[:] = tables.process_spacing[:] = program.min_spacing
    steady = fit(replace(program, tables=tables, cues=CueList()), chosen.board, chosen.transport)
    if not (steady.fits and steady.size.one_spacing):
        return []
    changes = ["no events or movement"] * cued + ["its highest Doppler on every path"] * mixed
    return [f"It fits with {' and '.join(changes)}, which lets the core save block RAMs."]


def _would_fit(chosen: Fit, smaller: CoreSize) -> bool:
    """Without the cues, which cannot be worked out for a core that is too small for them."""
    return replace(chosen, size=smaller, program=replace(chosen.program, cues=CueList())).fits


def _round_cut(samples: int, leeway: int, rate: float) -> str:
    """A time of whole samples, so that each path keeps its fraction and needs no more taps."""
    for digits in range(2, 6):
        cut = rounded_up(samples / rate, digits)
        if cut * rate <= samples + leeway and abs(math.remainder(cut * rate, 1)) < 1e-6:
            return format_quantity(cut, "s")
    return f"{samples:,} samples"


def _fast_fading(chosen: Fit) -> tuple[str, list[str]] | None:
    """Likewise, if only the fading engine is short. Its load halves when the Doppler does."""
    program = chosen.program
    short = [need for need in chosen.needs if not need.met]
    if [need.name for need in short] != ["fading engine"]:
        return None
    halvings = math.ceil(math.log2(short[0].share))
    if program.min_spacing + halvings > program.frame_bits:  # knots are at most a frame apart
        return None
    cause = f"so high a Doppler on {program.tables.taps:,} taps runs"
    return cause, [f"It fits with Dopplers and frequency shifts {1 << halvings} times lower."]


def _taps(chosen: Fit) -> tuple[str, list[str]]:
    program = chosen.program
    hurried = any(need.unit == "Hz" and not need.met for need in chosen.needs)
    rate = f" at {format_quantity(program.sample_rate, 'S/s')}" if hurried else ""
    cause = f"{program.tables.taps:,} taps{rate}"
    # Shorter lines alone would not do, but these take most of the block RAMs.
    shortest = replace(chosen.size, delay_bits=min(chosen.size.delay_bits, _FEWEST_DELAY_BITS))
    rams, fewest = chosen.usage.block_rams, replace(chosen, size=shortest).usage.block_rams
    if rams > max(2 * fewest, chosen.board.chip.block_rams):
        delay = format_quantity(program.max_delay / program.sample_rate, "s", digits=3)
        cause = f"a delay of {delay} and {cause}"
    return f"{cause} run", []


def _fits(chosen: Fit, program: Program) -> bool:
    """Whether another Program does, with the same transport and clock."""
    clock = chosen.clock if chosen.fixed else None
    return fit(program, chosen.board, chosen.transport, clock).fits


def _other_flags(chosen: Fit) -> list[str]:
    if chosen.fixed_parallel and _fits(chosen, chosen.program):
        return ["It fits with another number of samples a clock. Leave out --samples-per-clock."]
    serial = transport_for(chosen.board, "serial", baud=chosen.transport.baud)
    for remedy, other in (
        ("It fits on another clock. Leave out --clock.", replace(chosen, fixed=None)),
        ("It fits with --transport serial.", replace(chosen, transport=serial)),
        (
            "It fits with --transport serial and no --clock.",
            replace(chosen, transport=serial, fixed=None),
        ),
    ):
        changed = (other.fixed, other.transport) != (chosen.fixed, chosen.transport)
        if changed and _fits(other, chosen.program):
            return [remedy]
    return []


def _optimal(chosen: Fit, plan: Plan) -> list[str]:
    budget = NetworkShape.of(plan.network).most_taps(chosen.board)
    for _ in range(ATTEMPTS if budget else 0):
        try:
            other = all_optimal(plan, budget)
        except InputError:
            break
        if _fits(chosen, compile_plan(other)):
            return [what_optimal_would_fit(plan, budget)]
        budget = int(SHRINK * min(budget, other.taps))
    return []


def _more_boards(chosen: Fit, program: Program) -> list[str]:
    def enough(boards: int) -> bool:
        parts = parts_of(program, boards)
        quick = all(holds(part, chosen.board) for part in parts)
        return quick and all(_fits(chosen, part) for part in parts)

    receivers = len({port.node for port in program.outputs})
    if receivers < 2 or not enough(receivers):
        return []
    boards = next(boards for boards in range(2, receivers + 1) if enough(boards))
    return [f"It fits as it is on {boards} of these boards: build it with --boards {boards}."]
