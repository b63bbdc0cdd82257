"""What a core can give up to fit a full chip. None changes a bit. No Amaranth here.

Each costs logic, or room for other Programs, so it is made only when something has run out.
"""

from collections.abc import Callable
from dataclasses import replace

from fadeforge.hw.primitives import LUT_ROWS
from fadeforge.hw.schedule import has_one_spacing, least_mix_lead
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program

Economy = Callable[[CoreSize, Program], CoreSize]


def _mix_early(size: CoreSize, program: Program) -> CoreSize:
    lead = least_mix_lead(program.tables)
    return replace(size, mix_lead=lead) if lead < program.tables.processes else size


def _multiply_in_logic(size: CoreSize, program: Program) -> CoreSize:
    return replace(size, lut_multipliers=True)


def _one_spacing(size: CoreSize, program: Program) -> CoreSize:
    """A shallow lane's segments take no block RAM to begin with."""
    suits = not size.cue_words and size.samples_per_clock == 1 and size.fold > LUT_ROWS // 2
    return replace(size, one_spacing=suits and has_one_spacing(program, size.min_spacing))


def _loop_in_logic(size: CoreSize, program: Program) -> CoreSize:
    """Shorter loops are in logic anyway, and longer ones make good use of their block RAMs."""
    return replace(size, lut_loops=2 * LUT_ROWS < size.fold - 2 <= 8 * LUT_ROWS)


# With what each one saves, in the order to try them.
ECONOMIES: tuple[tuple[str, Economy], ...] = (
    ("fading engine", _mix_early),
    ("multipliers", _multiply_in_logic),
    ("block RAMs", _one_spacing),
    ("block RAMs", _loop_in_logic),
)
