"""What a board that stands alone can keep up with. Its samples cannot wait for the core."""

import math
from dataclasses import replace

from fadeforge.device.board import ConnectedBoard
from fadeforge.hw.sizing import largest_cue
from fadeforge.hw.transports.protocol import FLAGS_SHIFT, BoardRegister
from fadeforge.hw.transports.transport import RATE_TOLERANCE
from fadeforge.model.compiler.frequencies import KNOTS_PER_CYCLE
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.program.cues import CueList
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.runtime.true_rate import at_true_rate, warn_of_noise
from fadeforge.runtime.warning import warn


def for_board(
    board: ConnectedBoard, program: Program, plan: Plan | None
) -> tuple[Program, Plan | None]:
    """Made for the board's own sample rate, if it has one."""
    if (rate := board.sample_rate) is None:
        return program, plan
    transport = board.traits
    if transport.nominal_rate(program.sample_rate) > rate / (1 - RATE_TOLERANCE):
        raise _too_fast(program, rate)
    warn_of_noise(plan, rate)
    program, plan = at_true_rate(program, plan, rate, transport.real_band)
    if transport.real_band:
        for warning in transport().warnings(program):
            warn(warning)
        return program, plan
    band = 2 * max(map(abs, program.notes.get("band", [0])))
    if board.bandwidth and band > 1.01 * board.bandwidth:
        warn(
            f"this scenario is {_rounded(band, 'Hz')} wide, and the board's filters pass "
            f"{_rounded(board.bandwidth, 'Hz')}. Build a bitstream for it to have the whole band."
        )
    return program, plan


def with_room(board: ConnectedBoard, program: Program) -> Program:
    """As it is to be loaded: with room for live changes. One that cannot keep up is refused."""
    if not board.free_running:
        return program
    from fadeforge.hw import real_time  # loads Amaranth, which other boards' drivers do without

    size, cycles = board.size, _cycles(board, program)
    fastest = cycles * program.sample_rate / board.port_cycles
    if not board.sample_cycles and board.port_rate:
        fastest = min(fastest, board.port_rate + 0.5)  # the register is rounded
    if program.sample_rate > fastest:
        raise _too_fast(program, fastest)
    _require_engine(board, program, largest_cue(size, program), "scenario")
    if not board.reports_round:  # it could not tell a later `device set` of the room
        return program
    spacing = real_time.roomy_spacing(size, program, cycles, microcoded=board.microcoded)
    return real_time.with_spacing(program, spacing)


def running_spacing(board: ConnectedBoard, program: Program) -> int:
    """log2 of the round that the core has now, for the Program that it holds."""
    samples = board.read(BoardRegister.ROUND)[0] % (1 << FLAGS_SHIFT)
    return samples.bit_length() - 1 if samples else program.min_spacing


def require_room(
    board: ConnectedBoard, changed: Program, spacing: int, frame: int, cue_words: int
) -> None:
    """Refuse a live change, whole from this frame on, that the running core cannot follow."""
    from fadeforge.hw import real_time

    if changed.min_spacing < spacing:
        fastest = changed.sample_rate / (KNOTS_PER_CYCLE << spacing)
        raise InputError(
            "this needs closer knots than the board is running with: a link's Doppler and shift "
            f"may add up to {format_quantity(fastest, 'Hz')}. Put it in the scenario, and load "
            "that."
        )
    after = replace(changed, tables=changed.tables_before(frame), cues=CueList())
    _require_engine(board, real_time.with_spacing(after, spacing), cue_words, "change")


def _cycles(board: ConnectedBoard, program: Program) -> float:
    """Of the core's clock, for each sample. Bitstreams with no instruments have no margin."""
    from fadeforge.hw.capacity import SLACK

    margin = board.traits.rate_margin * board.has_instruments
    rounded_clock = (board.clock + 0.5) * SLACK
    return board.sample_cycles or rounded_clock / (program.sample_rate * (1 + margin))


def _require_engine(board: ConnectedBoard, program: Program, cue_words: int, what: str) -> None:
    from fadeforge.hw import real_time
    from fadeforge.hw.capacity import SLACK

    needed = real_time.engine_cycles(board.size, program, cue_words, microcoded=board.microcoded)
    if needed > (cycles := _cycles(board, program)) * SLACK:
        raise InputError(
            f"the board cannot keep up with this {what}: its fading takes {math.ceil(needed):,} "
            f"clock cycles a sample, and the board has {int(cycles):,}. Lower the Doppler or the "
            "number of taps, or build a bitstream for it."
        )


def _too_fast(program: Program, fastest: float) -> InputError:
    return InputError(
        f"sample_rate: the board cannot keep up with {format_quantity(program.sample_rate, 'S/s')}"
        f": it runs at about {_rounded(fastest, 'S/s')} at most. Lower the rate, or build a "
        "bitstream for it. `device run` takes recordings at any rate."
    )


def _rounded(value: float, unit: str) -> str:
    return format_quantity(value, unit, digits=4)
