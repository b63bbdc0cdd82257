"""Which core a simulation runs: the board's own if there is a board, or else a general one."""

from fadeforge.boards.catalogue import Board, all_boards
from fadeforge.boards.fit import fit
from fadeforge.boards.misfit import require_fit
from fadeforge.hw.core import SizedCore
from fadeforge.hw.sizing import general_size
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.runtime.loading import board_of, program_and_plan
from fadeforge.sim.rtl import Rtl


def core_for(source: Scenario | Program, samples_per_clock: int | None = None) -> SizedCore:
    """A scenario that does not fit its board is refused."""
    board = _listed_board(source) if isinstance(source, Program) else board_of(source)
    program, plan = program_and_plan(source)
    if board is None:
        return SizedCore(general_size(program, samples_per_clock or 1), program)
    chosen = fit(program, board, samples_per_clock=samples_per_clock)
    require_fit(chosen, program, plan)
    return chosen.core()


def rtl_engine(program: Program, start: int = 0) -> Rtl:
    """The bits do not depend on the core, so a Program too large for its board runs too.

    A run may stop at any sample, so it takes a core of one sample a clock.
    """
    board = _listed_board(program)
    if board is not None and program.cues.end == 0:
        chosen = fit(program, board, samples_per_clock=1)
        if chosen.fits:
            return Rtl(program, start, chosen.size, chosen.parts)
    return Rtl(program, start)


def _listed_board(program: Program) -> Board | None:
    name = program.scenario.get("board")
    return next((board for board in all_boards() if board.name == name), None)
